"""bench/exec-cost: what preloading an allocator adds to starting a program."""

import os
import statistics
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

from race import allocators, page, system_calls, table
from race.allocators import SUBJECT, Allocator, plain_environment
from race.cli import new_parser, note, positive_count, require_program
from race.process import PROBE_SECONDS, RunFailure, check_binding, check_exit, execute
from race.results import describe_machine
from race.schedule import rotated

TARGET_MS = 0.3
TARGET_FAULTS = 25
NO_OUTPUT = (os.POSIX_SPAWN_OPEN, 1, os.devnull, os.O_WRONLY, 0)

DESCRIPTION = f"""\
Time `true` from spawn to exit with each allocator preloaded, and with an empty library preloaded.
Also count its page faults and system calls.

On a machine with one NUMA node, nodalloc may add {TARGET_MS} ms to `true`, and {TARGET_FAULTS} page
faults to either program. The exit status is 1 if it adds more, or if the program fails with one of
the libraries.
"""
EXAMPLES = """\
examples:
  bench/exec-cost -a nodalloc,baseline,jemalloc
  bench/exec-cost -a glibc,nodalloc --program ls
  bench/exec-cost --variant 'by-l3=nodalloc NODALLOC_ARENAS=l3'
"""


@dataclass(frozen=True)
class Cost:
    ms: float
    faults: float  # the mean, since they vary with where each file happens to be mapped
    calls: int | None


def build_empty_library(folder: Path) -> Allocator:
    library = str(folder / "empty.so")
    execute([require_program("cc", "gcc"), "-shared", "-x", "c", os.devnull, "-o", library], {},
            PROBE_SECONDS)
    return Allocator("empty library", library, False)


def spawn(program: str, environment: dict[str, str]) -> tuple[float, int]:
    """Milliseconds and page faults."""
    start = time.perf_counter()
    _, status, usage = os.wait4(os.posix_spawn(program, [program], environment,
                                               file_actions=[NO_OUTPUT]), 0)
    elapsed = time.perf_counter() - start
    check_exit(os.waitstatus_to_exitcode(status), "")
    return elapsed * 1e3, usage.ru_minflt + usage.ru_majflt


def count_calls(program: str, allocator: Allocator) -> int:
    return system_calls.count(allocator.variables(), kinds=system_calls.ALL,
                              run=lambda tracer: execute([*tracer, program], {}, PROBE_SECONDS))


def measure(program: str, entrants: list[Allocator], runs: int) -> dict[str, Cost]:
    environments = {each.name: plain_environment() | each.variables() for each in entrants}
    samples: dict[str, list[tuple[float, int]]] = {each.name: [] for each in entrants}
    for turn in range(runs):
        for each in rotated(entrants, turn, runs):
            samples[each.name].append(spawn(program, environments[each.name]))
    if obstacle := system_calls.obstacle():
        note(f"system calls are not counted: {obstacle}")
    return {each.name: Cost(statistics.median(ms for ms, _ in samples[each.name]),
                            statistics.fmean(faults for _, faults in samples[each.name]),
                            None if obstacle else count_calls(program, each)) for each in entrants}


def cells(value: float | None, empty: float | None, digits: int) -> list[str]:
    if value is None or empty is None:
        return ["-", "-"]
    return [f"{value:.{digits}f}", f"{value - empty:+.{digits}f}"]


def cost_rows(costs: dict[str, Cost], empty: Cost) -> list[list[str]]:
    titles = ["Preloaded", "Page faults", "added", "System calls", "added", "Median ms", "added"]
    return [titles, *([name, *cells(cost.faults, empty.faults, 0),
                       *cells(cost.calls, empty.calls, 0), *cells(cost.ms, empty.ms, 3)]
                      for name, cost in costs.items())]


def meets(title: str, added: float, most: float) -> bool:
    print(f"{'met' if added <= most else 'MISSED'}: at most {most} {title} over empty, on one node")
    return added <= most


def can_run(program: str, allocator: Allocator) -> bool:
    try:
        check_binding(allocator, program)
        execute([program], allocator.variables(), PROBE_SECONDS)
    except RunFailure as failure:
        print(f"{allocator.name}: {failure}")
        return False
    return True


def main() -> int:
    parser = new_parser(DESCRIPTION, EXAMPLES)
    allocators.add_arguments(parser, SUBJECT)
    parser.add_argument("-r", "--runs", type=positive_count, default=1000, metavar="N",
                        help="execs with each library (default: %(default)s)")
    parser.add_argument("-p", "--program", choices=("true", "ls"), default="true",
                        help="what to start (default: %(default)s)")
    page.add_argument(parser)
    arguments = parser.parse_args()
    program = require_program(arguments.program, "coreutils")
    chosen = allocators.select(arguments, [SUBJECT])
    working = [allocator for allocator in chosen if can_run(program, allocator)]
    with tempfile.TemporaryDirectory() as folder:
        empty = build_empty_library(Path(folder))
        costs = measure(program, [empty, *working], arguments.runs)
    least = costs[empty.name]
    rows = cost_rows(costs, least)
    print(*table.aligned(rows), sep="\n")
    if arguments.publish:
        page.fill(arguments.publish, {"start": page.table(rows)})
    is_met = True
    if SUBJECT in costs and describe_machine()["nodes"] in ("0", "unknown"):
        is_met = meets("page faults", round(costs[SUBJECT].faults - least.faults), TARGET_FAULTS)
        if arguments.program == "true":
            is_met &= meets("ms", costs[SUBJECT].ms - least.ms, TARGET_MS)
    return int(not is_met or len(working) < len(chosen))
