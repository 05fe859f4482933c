"""bench/instructions: callgrind's count for a malloc and free that hit the cache."""

import json
import re
import tempfile
from collections import Counter
from pathlib import Path

from race import allocators
from race.allocators import SUBJECT, Allocator
from race.cli import built_file, new_parser, require_program
from race.process import RunFailure, check_provider, execute

TARGET = 38
SCALES = (0.1, 0.3)
TIMEOUT_SECONDS = 300
SMALLEST_SHOWN = 0.005

DESCRIPTION = f"""\
Count the instructions that a library executes for one malloc and free that hit its cache.

The count is the difference between a long run and a short one, so start-up drops out, and work
that an allocator does every so many calls stays in, as do its calls into other libraries.
The exit status is 1 if nodalloc takes more than {TARGET}, or if a library could not be counted:
valgrind cannot run those that reserve hundreds of GiB.
"""
EXAMPLES = """\
examples:
  bench/instructions
  bench/instructions -a nodalloc,jemalloc,mine=./mine.so
"""


def library_costs(profile: str, bench: Path) -> Counter[str]:
    """Instructions per function, for all outside the benchmark itself: callgrind cannot name the
    file of code that lies outside a .text section, as TCMalloc's does."""
    costs: Counter[str] = Counter()
    inside, function, previous = False, "", ""
    for line in profile.splitlines():
        if line.startswith("ob="):
            inside = line != f"ob={bench}"
        elif line.startswith("fn="):
            function = line.removeprefix("fn=")
        elif inside and not previous.startswith("calls=") and re.fullmatch(r"\d+ \d+", line):
            costs[function] += int(line.split()[1])
        previous = line
    return costs


def profile_run(bench: Path, allocator: Allocator, scale: float) -> tuple[int, Counter[str]]:
    """The number of pairs, and what they cost."""
    with tempfile.TemporaryDirectory() as folder:
        profile = Path(folder) / "profile"
        argv = [require_program("valgrind", "valgrind"), "--quiet", "--tool=callgrind",
                "--compress-strings=no", "--compress-pos=no", f"--callgrind-out-file={profile}",
                str(bench), "cache-hit", "--json", f"--scale={scale}"]
        output = execute(argv, allocator.variables(), TIMEOUT_SECONDS).output
        report = json.loads(output.splitlines()[-1])
        check_provider(allocator, report["malloc"])
        return report["calls"] // 2, library_costs(profile.read_text(), bench)


def per_pair(bench: Path, allocator: Allocator) -> dict[str, float]:
    (few, short), (many, long) = (profile_run(bench, allocator, scale) for scale in SCALES)
    return {function: cost / (many - few) for function, cost in (long - short).most_common()}


def main() -> int:
    parser = new_parser(DESCRIPTION, EXAMPLES)
    allocators.add_arguments(parser, SUBJECT)
    arguments = parser.parse_args()
    bench = built_file(arguments.build, "nodalloc-bench")
    status = 0
    for allocator in allocators.select(arguments, [SUBJECT]):
        try:
            costs = per_pair(bench, allocator)
        except RunFailure as failure:
            print(f"{allocator.name}: {failure}")
            status = 1
            continue
        total = sum(costs.values())
        parts = ", ".join(f"{function} {cost:.2f}" for function, cost in costs.items()
                          if cost >= SMALLEST_SHOWN)
        print(f"{allocator.name}: {total:.2f} instructions ({parts})")
        if allocator.name == SUBJECT and round(total, 2) > TARGET:
            print(f"MISSED: the target is at most {TARGET}")
            status = 1
    return status
