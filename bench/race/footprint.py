"""bench/footprint: resident memory, as the kernel counts it, against the project's targets."""

import argparse
import statistics
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from race import allocators, page, programs, servers, table
from race.allocators import GLIBC, REPEAT, SUBJECT, Allocator
from race.cli import (KIB, MIB, MissingProgram, UsageError, built_file, name_list, new_parser,
                      note, number_or_zero, positive_count, positive_number, require_program)
from race.commands import Command
from race.jobs import Job, run_workload
from race.process import RunFailure
from race.results import PROGRAMS, Sample

TIMEOUT_SECONDS = 600
THREADS = 2
PHASE_RIVALS = ("jemalloc", "mimalloc", "tcmalloc")
FLAT_PERCENT = 5
POSTGRES_FACTOR = 1.1
SERVER_FACTOR = 1.25
SERVER_SLACK_BYTES = MIB

DESCRIPTION = f"""\
Measure resident memory, and check nodalloc's against its targets.

  programs     peak of python3, perl, lua5.4 and Redis: at most 1.10 times glibc's
  ls           peak: at most 1 MiB over glibc's
  idle         1,000 nearly idle threads: at most 64 KiB each
  phases       peak when sizes change by phase: no more than jemalloc, mimalloc or TCMalloc
  postgres     {servers.CONNECTIONS} connections, idle after one large sort each:
               the backends' anonymous memory
  redis-flush  Redis, idle after about 300 MiB of keys and FLUSHALL: its resident memory
  prefork      pre-forked Python workers, idle after some requests: the private memory of each
  fragmented   a heap and one ten times as large: the same time per call within 20%, and under
               1% resident beyond the blocks' usable size, which bounds the metadata
  soak         mixed sizes and thread churn: flat, within {FLAT_PERCENT}%, after the first tenth

PostgreSQL may hold {POSTGRES_FACTOR} times what it does under glibc. The other two servers may hold
{SERVER_FACTOR} times, plus 1 MiB. One that is not installed is skipped.

The last two are slow, so they run under nodalloc and its variants alone unless --allocators is
given. The exit status is 1 if nodalloc misses a target.
"""
EXAMPLES = """\
examples:
  bench/footprint --checks ls,idle,phases
  bench/footprint --checks postgres,redis-flush,prefork -a nodalloc,glibc,jemalloc
  bench/footprint --checks soak --soak-seconds 600
"""

Figures = dict[str, float]


@dataclass(frozen=True)
class Row:
    title: str
    figures: Figures  # by allocator; one that failed has none
    limit: float | None = None
    skipped: bool = False

    def verdict(self) -> str:
        if self.skipped:
            return "skipped"
        if SUBJECT not in self.figures:
            return "MISSED"
        if self.limit is None:
            return ""
        return "met" if self.figures[SUBJECT] <= self.limit else "MISSED"


@dataclass(frozen=True)
class Survey:
    bench: Path
    entrants: list[Allocator]
    slow_entrants: list[Allocator]
    arguments: argparse.Namespace

    def probe(self, name: str, scale: float, allocator: Allocator, threads: int = 1) -> Sample:
        limit = TIMEOUT_SECONDS + self.arguments.soak_seconds
        return run_workload(self.bench, name, threads, scale, allocator, limit)

    def medians(self, measure: Callable[[Allocator], float]) -> Figures:
        samples = repeat(self.entrants, self.arguments.runs, measure)
        return {name: statistics.median(values) for name, values in samples.items()}

    def slow_probe(self, name: str, scale: float, threads: int) -> dict[str, Figures]:
        """Each metric's figures."""
        metrics: dict[str, Figures] = {}
        for allocator in self.slow_entrants:
            try:
                for metric, value in self.probe(name, scale, allocator, threads).metrics.items():
                    metrics.setdefault(metric, {})[allocator.name] = value
            except RunFailure as failure:
                note(f"{allocator.name}: {failure}")
        return metrics


def repeat(entrants: list[Allocator], runs: int,
           measure: Callable[[Allocator], float]) -> dict[str, list[float]]:
    samples = {}
    for allocator in entrants:
        try:
            samples[allocator.name] = [measure(allocator) for _ in range(runs)]
        except RunFailure as failure:
            note(f"{allocator.name}: {failure}")
    return samples


def peak_mib(job: Job, allocator: Allocator) -> float:
    return job.run(allocator, TIMEOUT_SECONDS).peak_bytes / MIB


def times(figures: Figures, factor: float) -> Figures:
    return {name: value * factor for name, value in figures.items()}


def percent_change(before: Figures, after: Figures) -> Figures:
    return {name: 100 * (after[name] / before[name] - 1) for name in before if name in after}


def check_programs(survey: Survey) -> Iterator[Row]:
    for job in programs.program_jobs(1):
        if job.name in programs.LARGE_NAMES:
            peaks = survey.medians(partial(peak_mib, job))
            yield Row(f"{job.name}, peak MiB", peaks,
                      1.10 * peaks[GLIBC] if GLIBC in peaks else None)


def check_ls(survey: Survey) -> Iterator[Row]:
    job = Command("ls", PROGRAMS, 1, 1, [require_program("ls", "coreutils"), "/"])
    peaks = survey.medians(partial(peak_mib, job))
    yield Row("ls, peak MiB", peaks, peaks[GLIBC] + 1 if GLIBC in peaks else None)


def check_idle(survey: Survey) -> Iterator[Row]:
    yield Row("idle threads, KiB each", survey.medians(
        lambda each: survey.probe("idle-threads", 1, each).metrics["bytes_per_thread"] / KIB), 64)


def check_phases(survey: Survey) -> Iterator[Row]:
    peaks = survey.medians(lambda each: survey.probe("phases", 1, each, THREADS).peak_bytes / MIB)
    rivals = [peak for name, peak in peaks.items() if name.startswith(PHASE_RIVALS)]
    yield Row("phases, peak MiB", peaks, min(rivals, default=None))


def server_row(survey: Survey, title: str, measure: Callable[[Allocator, float], float],
               unit: int, factor: float = SERVER_FACTOR, slack: int = SERVER_SLACK_BYTES) -> Row:
    try:
        held = survey.medians(lambda each: measure(each, survey.arguments.idle_seconds) / unit)
    except MissingProgram as missing:
        note(f"skipped, because {missing}")
        return Row(title, {}, skipped=True)
    return Row(title, held, factor * held[GLIBC] + slack / unit if GLIBC in held else None)


def check_postgres(survey: Survey) -> Iterator[Row]:
    yield server_row(survey, f"postgres, {servers.CONNECTIONS} idle backends, MiB",
                     servers.postgres_backends, MIB, POSTGRES_FACTOR, 0)


def check_redis_flush(survey: Survey) -> Iterator[Row]:
    yield server_row(survey, "redis-server after FLUSHALL, MiB", servers.flushed_redis, MIB)


def check_prefork(survey: Survey) -> Iterator[Row]:
    yield server_row(survey, "pre-forked workers, KiB each", servers.prefork_worker, KIB)


def check_fragmented(survey: Survey) -> Iterator[Row]:
    speeds = []
    for gib in (survey.arguments.heap_gib, 10 * survey.arguments.heap_gib):
        metrics = survey.slow_probe("fragmented", gib, 1)
        speeds.append(metrics.get("ns_per_call", {}))
        yield Row(f"{gib:g} GiB heap, % overhead", times(metrics.get("overhead", {}), 100), 1)
        yield Row(f"{gib:g} GiB heap, ns per call", speeds[-1])
    yield Row("larger heap, % slower", percent_change(*speeds), 20)


def check_soak(survey: Survey) -> Iterator[Row]:
    seconds = survey.arguments.soak_seconds
    metrics = survey.slow_probe("soak", seconds / 60, THREADS)
    first, highest, last = (times(metrics.get(f"{part}_bytes", {}), 1 / MIB)
                            for part in ("first_tenth", "highest_later", "last_tenth"))
    yield Row(f"soak, MiB in the first {seconds / 10:g} s", first)
    yield Row(f"soak, MiB in the last {seconds / 10:g} s", last)
    yield Row("soak, highest % over the first", percent_change(first, highest), FLAT_PERCENT)


CHECKS = {"programs": check_programs, "ls": check_ls, "idle": check_idle, "phases": check_phases,
          "postgres": check_postgres, "redis-flush": check_redis_flush, "prefork": check_prefork,
          "fragmented": check_fragmented, "soak": check_soak}


def parse_arguments() -> argparse.Namespace:
    parser = new_parser(DESCRIPTION, EXAMPLES)
    allocators.add_arguments(parser, "all that are built, installed or in --peers")
    parser.add_argument("-c", "--checks", type=name_list, default=list(CHECKS), metavar="LIST",
                        help="which of the above to run (default: all)")
    parser.add_argument("-r", "--runs", type=positive_count, default=1, metavar="N",
                        help="take the median of this many, in all but the last two (default: 1)")
    parser.add_argument("--idle-seconds", type=number_or_zero, default=2, metavar="SECONDS",
                        help="how long a server is idle before it is measured "
                             "(default: %(default)s)")
    parser.add_argument("--heap-gib", type=positive_number, default=1, metavar="GIB",
                        help="the smaller fragmented heap (default: %(default)s)")
    parser.add_argument("--soak-seconds", type=positive_number, default=30, metavar="SECONDS",
                        help="the target is stated for 600 (default: %(default)s)")
    page.add_argument(parser)
    return parser.parse_args()


def main() -> int:
    arguments = parse_arguments()
    for name in arguments.checks:
        if name not in CHECKS:
            raise UsageError(f"there is no check '{name}'; there are: {', '.join(CHECKS)}")
    entrants = [each for each in allocators.select(arguments) if each.name != REPEAT]
    slow = [each for each in entrants
            if arguments.allocators or each.name == SUBJECT or each.settings]
    survey = Survey(built_file(arguments.build, "nodalloc-bench"), entrants, slow, arguments)
    rows: list[Row] = []
    for name in arguments.checks:
        note(f"measuring {name}")
        rows += CHECKS[name](survey)

    names = [each.name for each in entrants]
    verdicts = [row.verdict() if SUBJECT in names or row.skipped else "" for row in rows]
    cells = [[row.title, *(table.number(row.figures.get(name), 2) for name in names),
              table.number(row.limit, 2), verdict] for row, verdict in zip(rows, verdicts)]
    print(*table.aligned([["", *names, "at most", ""], *cells]), sep="\n")
    if arguments.publish:
        page.fill(arguments.publish, {"memory": page.table([["", *names, "At most"], *(
            [*row[:-2], page.bold_if(row[-1] == "MISSED", row[-2])] for row in cells)])})
    return int("MISSED" in verdicts)
