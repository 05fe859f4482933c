#!/usr/bin/python3
"""bench/footprint, bench/instructions and bench/exec-cost."""

import re
from pathlib import Path

from bench_case import BUILD, FAULTY, BenchCase, main
from race.allocators import known_allocators
from race.footprint import Row
from race.instructions import library_costs, per_pair

PROFILE = """\
ob=/bench
fn=main
0 7
cob=/library
cfn=malloc
calls=1 0
0 120
ob=/library
fn=malloc
10 15
cfn=refill
calls=1 30
11 100
12 5
fn=refill
30 100
"""


class Probes(BenchCase):
    def test_footprint_is_met_only_by_a_figure_within_the_limit(self):
        self.assertEqual([Row("", figures, 64).verdict()
                          for figures in ({"nodalloc": 64}, {"nodalloc": 65}, {"glibc": 1})],
                         ["met", "MISSED", "MISSED"])

    def test_footprint_gives_a_figure_in_every_row(self):
        self.need("time")
        done = self.tool("footprint", "-a", "glibc", "--checks", "ls,idle,fragmented,soak",
                         "--heap-gib", 0.002, "--soak-seconds", 0.01)
        rows = [re.split(r"\s{2,}", line) for line in done.stdout.splitlines()[1:]]
        self.assertEqual(len(rows), 10)
        for title, figure, *_ in rows:
            self.assertRegex(figure, r"^-?\d+\.\d\d$", title)

    def test_footprint_fails_when_nodalloc_was_not_loaded(self):
        done = self.tool("footprint", "-a", f"nodalloc={FAULTY}", "--checks", "idle", status=1)
        self.assertIn("not loaded", done.stderr)

    def test_an_instruction_is_counted_once_and_only_outside_the_benchmark(self):
        self.assertEqual(library_costs(PROFILE, Path("/bench")), {"malloc": 20, "refill": 100})

    def test_exec_cost_is_over_an_empty_library_and_refuses_one_that_is_not_loaded(self):
        done = self.tool("exec-cost", "-a", f"baseline,idle={FAULTY}", "--runs", 3, status=1)
        self.assertIn("idle: not loaded", done.stdout)
        empty, own = (line.split() for line in done.stdout.splitlines()[-2:])
        self.assertEqual((empty[0], own[0]), ("empty", "baseline"))
        self.assertAlmostEqual(float(own[-1]), float(own[-2]) - float(empty[-2]), delta=0.002)


class Callgrind(BenchCase):
    def test_callgrind_gives_a_count_per_pair(self):
        self.need("valgrind")
        report = self.tool("instructions", "-a", "glibc").stdout
        count = float(re.match(r"glibc: ([\d.]+) instructions", report)[1])
        self.assertTrue(20 < count < 400, report)


class FastPath(BenchCase):
    def test_a_malloc_and_free_that_hit_the_cache_take_at_most_42_instructions(self):
        self.need("valgrind")
        costs = per_pair(BUILD / "nodalloc-bench", known_allocators(BUILD, None)["nodalloc"])
        self.assertLessEqual(round(sum(costs.values()), 2), 42)


if __name__ == "__main__":
    main()
