"""A job is one thing to time. These are the jobs that nodalloc-bench provides."""

import json
from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path

from race import system_calls
from race.allocators import Allocator
from race.cli import MIB, usable_cpus
from race.process import FAILED, PROBE_SECONDS, RunFailure, check_provider, execute
from race.results import LATENCY, PAGE_FAULTS, PAPER_WORKLOADS, WORKLOADS, Sample

# Enough of a run to touch all its memory, where the scale changes only the number of rounds.
WARM_UP_SHARE = 0.1
PAPER_MOST_THREADS = 32
OTHER_THREADS = (1, 2, 8, PAPER_MOST_THREADS)


@dataclass(frozen=True)
class Job(ABC):
    name: str
    group: str
    threads: int
    scale: float

    @abstractmethod
    def run(self, allocator: Allocator, limit: float) -> Sample:
        """Raises RunFailure, at the latest after `limit` seconds."""

    def warm_up(self, allocator: Allocator, limit: float) -> None:
        """Leaves the kernel's free pages as this allocator, and not the last one, would."""
        self.run(allocator, limit)

    def count_system_calls(self, allocator: Allocator, limit: float) -> int | None:
        """Those that manage memory, in a run that can stand for a warm-up."""
        self.warm_up(allocator, limit)
        return None

    def admits(self, allocator: Allocator) -> bool:
        return True

    def reports_wall_time(self) -> bool:
        """Whether being stopped after some seconds says that the result would have been higher."""
        return True

    def needed_bytes(self) -> float:
        """Roughly, or 0 for a job that is small or not known."""
        return 0


def workload_argv(bench: Path, name: str, threads: int, scale: float) -> list[str]:
    return [str(bench), name, "--json", f"--threads={threads}", f"--scale={scale}"]


def run_workload(bench: Path, name: str, threads: int, scale: float, allocator: Allocator,
                 limit: float) -> Sample:
    argv = workload_argv(bench, name, threads, scale)
    output = execute(argv, allocator.variables(), limit).output
    # An allocator may print lines of its own.
    reports = [line for line in output.splitlines() if '"workload":' in line]
    if not reports:
        raise RunFailure(FAILED, "it ended without a report")
    report = json.loads(reports[-1])
    check_provider(allocator, report["malloc"])
    return Sample(report["seconds"], report["peak_bytes"],
                  {"calls": report["calls"], PAGE_FAULTS: report["page_faults"],
                   **report["metrics"]})


@dataclass(frozen=True)
class Workload(Job):
    bench: Path
    thread_mib: int
    memory_scales: bool

    def run(self, allocator: Allocator, limit: float) -> Sample:
        return run_workload(self.bench, self.name, self.threads, self.scale, allocator, limit)

    def warm_up(self, allocator: Allocator, limit: float) -> None:
        scale = self.scale * (1 if self.memory_scales else WARM_UP_SHARE)
        run_workload(self.bench, self.name, self.threads, scale, allocator, limit)

    def count_system_calls(self, allocator: Allocator, limit: float) -> int:
        argv = workload_argv(self.bench, self.name, self.threads, self.scale)
        return system_calls.count(allocator.variables(),
                                  lambda tracer: execute(tracer + argv, {}, limit))

    def needed_bytes(self) -> float:
        return self.threads * self.thread_mib * MIB * (self.scale if self.memory_scales else 1)


def default_threads(name: str) -> list[int]:
    cpus = usable_cpus()
    if name not in PAPER_WORKLOADS:
        return [*OTHER_THREADS, cpus]
    most = max(cpus, PAPER_MOST_THREADS)
    return [1 << power for power in range(most.bit_length())] + [cpus]


def workload_jobs(bench: Path, threads: list[int] | None, scale: float,
                  full_work: bool) -> list[Job]:
    """Unless `full_work` is set, threads beyond the number of CPUs share the CPUs' work."""
    jobs: list[Job] = []
    for line in execute([str(bench), "--list", "--json"], {}, PROBE_SECONDS).output.splitlines():
        listed = json.loads(line)
        name, fewest = listed["name"], listed["fewest_threads"]
        if listed["probe"]:
            continue
        group = LATENCY if name == LATENCY else WORKLOADS
        for count in sorted({max(count, fewest) for count in threads or default_threads(name)}):
            share = 1 if full_work else min(1, max(usable_cpus(), fewest) / count)
            jobs.append(Workload(name, group, count, scale * share, bench, listed["thread_mib"],
                                 listed["memory_scales"]))
    return jobs
