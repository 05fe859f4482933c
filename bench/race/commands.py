"""Jobs that run any program, and the file in which a user lists more of them."""

import contextlib
import json
import re
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from race import system_calls
from race.allocators import Allocator
from race.cli import KIB, UsageError, find_program, require_program
from race.jobs import Job
from race.process import FAILED, RunFailure, check_binding, execute
from race.results import COMMANDS, FORMAT, PAGE_FAULTS, Sample

FILE_HELP = """\
a file of commands:
  {"format": 1, "commands": [{"name": "sort", "argv": ["sort", "--parallel={threads}", "in"]}]}
  Commands run in the file's folder. One that mentions {threads} runs at each thread count.
  Optional keys: "environment", an object; "warm_up", a shorter argv for the untimed run; and,
  for a program that runs for a fixed time, "throughput", a regular expression whose one group
  finds the rate in its output, with "work", the number to divide by that rate to give a time.
"""
KEY_TYPES: dict[str, type | tuple[type, ...]] = {
    "name": str, "argv": list, "warm_up": list, "environment": dict, "throughput": str,
    "work": (int, float),
}


@dataclass(frozen=True)
class Command(Job):
    argv: list[str]
    environment: dict[str, str] = field(default_factory=dict)
    folder: Path | None = None
    warm_up_argv: list[str] | None = None
    throughput: re.Pattern[str] | None = None
    work: float = 1

    def run(self, allocator: Allocator, limit: float) -> Sample:
        output, sample = self.launch(self.argv, allocator, limit)
        if self.throughput is None:
            return sample
        found = self.throughput.search(output)
        try:
            return replace(sample, seconds=self.work / float(found[1] if found else ""))
        except (ValueError, TypeError, ZeroDivisionError):
            raise RunFailure(FAILED, f"no rate matches '{self.throughput.pattern}'") from None

    def warm_up(self, allocator: Allocator, limit: float) -> None:
        self.launch(self.warm_up_argv or self.argv, allocator, limit)

    def count_system_calls(self, allocator: Allocator, limit: float) -> int:
        check_binding(allocator, self.argv[0])
        with self.working_folder() as folder:
            return system_calls.count(allocator.variables() | self.environment,
                                      lambda tracer: execute(tracer + self.argv, {}, limit, folder))

    @contextlib.contextmanager
    def working_folder(self) -> Iterator[Path | None]:
        yield self.folder

    def reports_wall_time(self) -> bool:
        return self.throughput is None

    def launch(self, argv: list[str], allocator: Allocator, limit: float) -> tuple[str, Sample]:
        """A child's peak starts at its parent's size, so the parent is GNU time and not Python."""
        check_binding(allocator, argv[0])
        variables = allocator.variables() | self.environment
        with tempfile.NamedTemporaryFile("r") as usage, self.working_folder() as folder:
            wrapper = [require_program("time", "time"), "--format=%M %R %F", "-o", usage.name,
                       "env", *(f"{name}={value}" for name, value in variables.items())]
            finished = execute(wrapper + argv, {}, limit, folder)
            peak_kib, *faults = map(int, usage.read().split())
        return finished.output, Sample(finished.seconds, peak_kib * KIB, {PAGE_FAULTS: sum(faults)})


def check_command(command: Any) -> None:
    if not isinstance(command, dict) or not command.get("name") or not command.get("argv"):
        raise ValueError('each command needs a "name" and an "argv"')
    for key, value in command.items():
        if key not in KEY_TYPES:
            raise ValueError(f'"{key}" is not one of the keys {", ".join(KEY_TYPES)}')
        if not isinstance(value, KEY_TYPES[key]):
            raise ValueError(f'{command["name"]}: "{key}" has the wrong type')
    if "throughput" in command and re.compile(command["throughput"]).groups != 1:
        raise ValueError(f'{command["name"]}: "throughput" needs exactly one group')
    if command.get("work", 1) <= 0:
        raise ValueError(f'{command["name"]}: "work" must be above 0')


def expand(argv: list[object], threads: int, folder: Path) -> list[str]:
    name, *rest = (str(word).replace("{threads}", str(threads)) for word in argv)
    program = find_program(str(folder / name) if "/" in name else name)
    if program is None:
        raise ValueError(f"cannot find the program {name}")
    return [program, *rest]


def jobs_of(command: Any, threads: list[int], folder: Path) -> list[Job]:
    check_command(command)
    threaded = any("{threads}" in str(word) for word in command["argv"])
    warm_up = command.get("warm_up")
    pattern = re.compile(command["throughput"]) if "throughput" in command else None
    return [Command(command["name"], COMMANDS, count, 1, expand(command["argv"], count, folder),
                    command.get("environment", {}), folder,
                    expand(warm_up, count, folder) if warm_up else None,
                    pattern, command.get("work", 1))
            for count in (threads if threaded else [1])]


def command_jobs(path: Path, threads: list[int]) -> list[Job]:
    try:
        listed = json.loads(path.read_text())
        if not isinstance(listed, dict) or listed.get("format") != FORMAT \
                or not isinstance(listed.get("commands"), list):
            raise ValueError(f'expected {{"format": {FORMAT}, "commands": [...]}}')
        return [job for command in listed["commands"]
                for job in jobs_of(command, threads, path.resolve().parent)]
    except (ValueError, re.error) as error:
        raise UsageError(f"{path}: {error}") from error
