"""The real programs."""

import contextlib
import os
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from race import system_calls
from race.allocators import Allocator
from race.cli import BENCH_FOLDER, KIB, find_program, require_program
from race.commands import Command
from race.jobs import Job
from race.process import (FAILED, PROBE_SECONDS, TIMED_OUT, RunFailure, check_binding, check_exit,
                          execute, started)
from race.results import PAGE_FAULTS, PROGRAMS, Sample, search_file

# Each program, and the Debian packages that it takes.
PACKAGES = {
    "python3": "python3", "numpy": "python3-numpy", "perl": "perl", "ruby": "ruby",
    "lua5.4": "lua5.4", "php": "php-cli", "node": "nodejs", "jq": "jq", "g++": "g++",
    "clang++": "clang", "z3": "z3", "xmllint": "libxml2-utils", "db_bench": "rocksdb-tools",
    "redis-server": "redis-server",
}
NAMES = tuple(PACKAGES)
# At scale 1 these hold over 100 MiB.
LARGE_NAMES = ("python3", "perl", "lua5.4", "redis-server")
SCRIPTS = {"python3": "records.py", "numpy": "arrays.py", "perl": "hashes.pl", "ruby": "words.rb",
           "lua5.4": "trees.lua", "php": "orders.php", "node": "buffers.js"}
# Python and PHP are to call malloc and not their own allocators, and every run is to be alike.
SCRIPT_ENVIRONMENT = {"PYTHONMALLOC": "malloc", "USE_ZEND_ALLOC": "0", "PYTHONHASHSEED": "0",
                      "PERL_HASH_SEED": "0", "OPENBLAS_NUM_THREADS": "1"}
XML_RECORDS = 120_000
QUEENS = 26
ROCKSDB_KEYS = 100_000
REDIS_REQUESTS = 60_000
# redis-benchmark replaces __rand_int__ with a number below its -r.
REDIS_COMMANDS = (
    ["set", "string:__rand_int__", "x" * 1200],
    ["hset", "hash:__rand_int__", "field", "x" * 200, "other:__rand_int__", "y" * 90],
    ["flushall"],
)
POLL_SECONDS = 0.005


def wait_until(is_ready: Callable[[], bool], server: "subprocess.Popen[str]",
               deadline: float) -> None:
    while server.poll() is None:
        if is_ready():
            return
        if time.monotonic() > deadline:
            raise RunFailure(TIMED_OUT, "the server never listened")
        time.sleep(POLL_SECONDS)
    check_exit(server.returncode, server.communicate()[1])
    raise RunFailure(FAILED, "the server ended at once")


def wait_until_listening(server: "subprocess.Popen[str]", address: str, deadline: float) -> None:
    def accepts() -> bool:
        with socket.socket(socket.AF_UNIX) as client:
            return client.connect_ex(address) == 0

    wait_until(accepts, server, deadline)


def redis_argv(server: str, address: str, folder: str) -> list[str]:
    return [server, "--port", "0", "--unixsocket", address, "--save", "", "--dir", folder,
            "--logfile", os.devnull]


def fill_and_flush_redis(address: str, scale: float, deadline: float) -> None:
    client = [require_program("redis-benchmark", "redis-tools"), "-s", address, "-q", "-c", "4"]
    requests = max(1, int(REDIS_REQUESTS * scale))
    for command in REDIS_COMMANDS:
        load = ["-n", str(requests), "-r", str(4 * requests), "-P", "64"]
        execute(client + (load if len(command) > 1 else ["-n", "1"]) + command, {},
                max(0, deadline - time.monotonic()))


def cpu_seconds(pid: int) -> float:
    """Of all the process's threads, as the scheduler counts them."""
    threads = Path(f"/proc/{pid}/task").glob("*/schedstat")
    return sum(int(path.read_text().split()[0]) for path in threads) / 1e9


def page_faults(pid: int) -> int:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return int(fields[7]) + int(fields[9])  # minor and major


@dataclass(frozen=True)
class Redis(Job):
    """Its time is the server's CPU time: the wall clock would mostly measure the client."""

    server: str

    @contextlib.contextmanager
    def after_the_load(self, launcher: list[str], variables: dict[str, str],
                       limit: float) -> Iterator[int]:
        """Yields the id of the process that it started."""
        deadline = time.monotonic() + limit
        with tempfile.TemporaryDirectory() as folder:
            address = f"{folder}/socket"
            with started(launcher + redis_argv(self.server, address, folder), variables) as server:
                wait_until_listening(server, address, deadline)
                try:
                    fill_and_flush_redis(address, self.scale, deadline)
                finally:
                    if server.poll() is not None:
                        check_exit(server.returncode, "")
                yield server.pid

    def run(self, allocator: Allocator, limit: float) -> Sample:
        check_binding(allocator, self.server)
        with self.after_the_load([], allocator.variables(), limit) as pid:
            peak = search_file(f"/proc/{pid}/status", r"VmHWM:\s*(\d+)")
            return Sample(cpu_seconds(pid), int(peak) * KIB, {PAGE_FAULTS: page_faults(pid)})

    def count_system_calls(self, allocator: Allocator, limit: float) -> int:
        def serve(tracer: list[str]) -> None:
            with self.after_the_load(tracer, {}, limit):
                pass

        return system_calls.count(allocator.variables(), serve)

    def reports_wall_time(self) -> bool:
        return False


@dataclass(frozen=True)
class WithInput(Command):
    """Runs in an empty folder, but for a file named "input"."""

    text: Callable[[float], str] = lambda scale: ""

    @contextlib.contextmanager
    def working_folder(self) -> Iterator[Path | None]:
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "input").write_text(self.text(self.scale))
            yield Path(folder)


@cache
def catalogue_xml(scale: float) -> str:
    records = (f'<item id="i{n}" kind="k{n % 17}"><name>item number {n}</name>'
               f'<price unit="cent">{n * 7 % 9973}</price><note>{"word " * (n % 23)}</note></item>'
               for n in range(int(XML_RECORDS * scale)))
    return "\n".join(["<catalogue>", *records, "</catalogue>"])


def queens_smt(scale: float) -> str:
    rows = range(max(4, int(QUEENS * scale ** 0.25)))
    lines = [f"(declare-const q{n} Int) (assert (<= 1 q{n} {len(rows)}))" for n in rows]
    for slope in (0, 1, -1):
        lines.append(f"(assert (distinct {' '.join(f'(+ q{n} {slope * n})' for n in rows)}))")
    return "\n".join([*lines, "(check-sat)"])


def program_job(name: str, path: str, scale: float) -> Job:
    sources = BENCH_FOLDER / "programs"
    if name == "redis-server":
        return Redis(name, PROGRAMS, 1, scale, path)
    if name in ("g++", "clang++"):
        return Command(name, PROGRAMS, 1, 1, [path, "-std=c++17", "-O2", "-S", "-o", os.devnull,
                                              str(sources / "templates.cpp")])
    if name == "z3":
        return WithInput(name, PROGRAMS, 1, scale, [path, "-smt2", "input"], text=queens_smt)
    if name == "xmllint":
        return WithInput(name, PROGRAMS, 1, scale, [path, "--noout", "input"], text=catalogue_xml)
    if name == "db_bench":
        return WithInput(name, PROGRAMS, 1, scale, [
            path, "--db=db", "--benchmarks=fillrandom,compact,readrandom", "--seed=1",
            "--disable_wal", f"--num={max(100, int(ROCKSDB_KEYS * scale))}", "--value_size=400"])
    if name == "jq":
        return Command(name, PROGRAMS, 1, scale, [path, "--null-input", "--argjson", "scale",
                                                  str(scale), "-f", str(sources / "groups.jq")])
    return Command(name, PROGRAMS, 1, scale, [path, str(sources / SCRIPTS[name]), str(scale)],
                   SCRIPT_ENVIRONMENT)


def installed_path(name: str) -> str | None:
    if name != "numpy":
        return find_program(name)
    python = find_program("python3")
    probe = "import importlib.util as util; print(util.find_spec('numpy') is not None)"
    has_numpy = python and execute([python, "-c", probe], {}, PROBE_SECONDS).output == "True\n"
    return python if has_numpy else None


def program_jobs(scale: float) -> list[Job]:
    """For those that are installed."""
    return [program_job(name, path, scale) for name in NAMES if (path := installed_path(name))]
