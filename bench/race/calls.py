"""The jobs that nodalloc-calls provides: each call of the malloc interface, beside glibc's."""

import re
from dataclasses import dataclass
from pathlib import Path

from race.allocators import GLIBC, SUBJECT, Allocator
from race.jobs import Job
from race.process import FAILED, PROBE_SECONDS, RunFailure, check_provider, execute
from race.results import CALLS, Sample

THREADS = (1, 1000)


@dataclass(frozen=True)
class Call(Job):
    """Its time is that of one call."""

    program: Path

    def admits(self, allocator: Allocator) -> bool:
        """Most peers leave some of these calls to glibc, whose heap is then empty."""
        return allocator.name in (SUBJECT, GLIBC)

    def run(self, allocator: Allocator, limit: float) -> Sample:
        output = execute([str(self.program), self.name, str(self.threads)], allocator.variables(),
                         limit).output
        found = re.search(r"^(.+)\n([\d.]+) ns, peak (\d+) bytes$", output, re.MULTILINE)
        if found is None:
            raise RunFailure(FAILED, "it ended without a report")
        check_provider(allocator, found[1])
        return Sample(float(found[2]) / 1e9, int(found[3]))

    def warm_up(self, allocator: Allocator, limit: float) -> None:
        """The program does that itself."""

    def reports_wall_time(self) -> bool:
        return False


def call_jobs(program: Path) -> list[Job]:
    names = execute([str(program), "--list"], {}, PROBE_SECONDS).output.split()
    return [Call(name, CALLS, count, 1, program) for name in names for count in THREADS]
