"""Runs a program to its end, and says how it failed if it did."""

import contextlib
import os
import re
import signal
import subprocess
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from race.allocators import Allocator, plain_environment
from race.cli import BenchError

CRASHED = "crashed"
FAILED = "failed"
TIMED_OUT = "timed out"
NOT_LOADED = "not loaded"

PROBE_SECONDS = 30


class RunFailure(BenchError):
    def __init__(self, status: str, detail: str) -> None:
        super().__init__(f"{status}: {detail}")
        self.status = status
        self.detail = detail


@dataclass(frozen=True)
class Finished:
    output: str
    errors: str
    seconds: float


@contextlib.contextmanager
def started(argv: list[str], variables: dict[str, str],
            folder: Path | None = None) -> Iterator["subprocess.Popen[str]"]:
    """A process in a group of its own. If it outlives the block, the whole group is killed."""
    with subprocess.Popen(argv, env=plain_environment() | variables, cwd=folder,
                          stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.PIPE,
                          text=True, errors="replace", start_new_session=True) as process:
        try:
            yield process
        finally:
            if process.returncode is None:
                os.killpg(process.pid, signal.SIGKILL)


def check_exit(code: int, errors: str) -> None:
    """A wrapper reports its child's signal as an exit code above 128."""
    last_line = "".join(f": {line}" for line in errors.strip().splitlines()[-1:])
    number = -code if code < 0 else code - 128
    if number in signal.valid_signals():
        raise RunFailure(CRASHED, f"{signal.strsignal(number)}{last_line}")
    if code != 0:
        raise RunFailure(FAILED, f"exit status {code}{last_line}")


def execute(argv: list[str], variables: dict[str, str], limit: float,
            folder: Path | None = None) -> Finished:
    start = time.perf_counter()
    with started(argv, variables, folder) as process:
        try:
            output, errors = process.communicate(timeout=limit)
        except subprocess.TimeoutExpired:
            raise RunFailure(TIMED_OUT, f"stopped after {limit:.1f} s") from None
    seconds = time.perf_counter() - start
    check_exit(process.returncode, errors)
    return Finished(output, errors, seconds)


def check_provider(allocator: Allocator, provider: str) -> None:
    if not allocator.is_file(provider):
        raise RunFailure(NOT_LOADED, f"malloc came from {provider}")


def check_binding(allocator: Allocator, program: str) -> None:
    """Asks the dynamic loader, as `ldd -r` does, whose malloc the program would call."""
    tracing = {"LD_TRACE_LOADED_OBJECTS": "1", "LD_WARN": "1", "LD_BIND_NOW": "1",
               "LD_DEBUG": "bindings"}
    trace = execute([program], allocator.variables() | tracing, PROBE_SECONDS).errors
    providers = set(re.findall(r" to (.+) \[\d+\]: normal symbol `malloc'", trace))
    # An executable that takes malloc's address stands in for it, and forwards the calls.
    for provider in providers - {program} or {program}:
        check_provider(allocator, provider)
