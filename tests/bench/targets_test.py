#!/usr/bin/python3
"""The arithmetic of the report, on given figures."""

import unittest

from bench_case import main
from race import table, targets
from race.allocators import Allocator
from race.results import COMMANDS, LATENCY, PROGRAMS, WORKLOADS, Entry, Heat, Results, Sample

OWN = ("nodalloc", "nodalloc-again", "baseline", "variant")


def heat(name, group=WORKLOADS, threads=1, **figures):
    """Each figure is the time, the peak and the percentile at once. None is a crash."""
    return Heat(name, group, threads, 1, {
        allocator.replace("_", "-"): Entry("crashed") if value is None
        else Entry(samples=[Sample(value, value, {"p999_ns": value})])
        for allocator, value in figures.items()})


def race(*heats):
    return Results({}, [Allocator(name, "", name not in OWN) for name in heats[0].entries], heats)


def verdict(title, *heats):
    [found] = [each for each in targets.verdicts(race(*heats)) if each.title.startswith(title)]
    return found


class Targets(unittest.TestCase):
    def test_time_is_the_median_and_spread_is_the_range_over_it(self):
        entry = Entry(samples=[Sample(seconds, 1) for seconds in (9, 1, 2)])
        self.assertEqual((entry.seconds(), entry.spread()), (2, 4))

    def test_the_mean_is_geometric_and_against_single_peers(self):
        found = verdict("workloads", heat("x", nodalloc=1, a=1, b=16),
                        heat("y", nodalloc=1, a=4, b=1))
        self.assertAlmostEqual(found.ratios["against a"], 0.5)
        self.assertAlmostEqual(found.ratios["against b"], 0.25)
        self.assertEqual(found.misses(), [])

    def test_a_workload_weighs_the_same_at_any_number_of_thread_counts(self):
        many = [heat("x", threads=count, nodalloc=1, a=4) for count in (1, 2, 4)]
        found = verdict("workloads", *many, heat("y", nodalloc=4, a=1))
        self.assertAlmostEqual(found.ratios["against a"], 1)

    def test_each_target_is_met_below_its_limit_and_missed_above(self):
        for title, limit, name, group, rival in (
            ("workloads", 0.80, "x", WORKLOADS, "a"),
            ("each workload", 1.10, "x", WORKLOADS, "a"),
            ("extra commands", 1.00, "x", COMMANDS, "a"),
            ("each real program", 1.02, "x", PROGRAMS, "a"),
            ("churn", 0.50, "random-32k", WORKLOADS, "baseline"),
            ("99.9th", 1.00, "latency", LATENCY, "a"),
            ("mean peak memory", 1.00, "x", WORKLOADS, "mimalloc3"),
            ("the paper's three", 1.00, "larson", WORKLOADS, "glibc"),
        ):
            for step, word in ((-0.005, "met"), (0.005, "MISSED")):
                found = verdict(title, heat(name, group, nodalloc=limit + step, **{rival: 1}))
                self.assertEqual(found.lines()[0].split()[0], word, title)

    def test_the_baseline_is_held_to_the_authors_build(self):
        found = verdict("the baseline", heat("larson", nodalloc=1, baseline=3, lrmalloc=2))
        self.assertEqual(found.misses(), ["larson/1 against lrmalloc: 1.500"])

    def test_own_builds_are_not_peers(self):
        found = verdict("each workload", heat("x", nodalloc=2, baseline=1, variant=1, a=4))
        self.assertEqual(found.ratios, {"x/1 against a": 0.5})

    def test_a_crash_of_nodalloc_misses_the_target(self):
        found = verdict("workloads", heat("x", nodalloc=1, a=9), heat("y", nodalloc=None, a=9))
        self.assertEqual(found.misses(), ["y/1: did not finish"])

    def test_a_target_with_no_rival_left_is_not_called_met(self):
        [line] = verdict("each workload", heat("x", nodalloc=1, a=None)).lines()
        self.assertIn("not raced", line)

    def test_the_self_race_gives_the_noise(self):
        [line] = targets.noise_lines(race(heat("x", nodalloc=4, nodalloc_again=5)))
        self.assertIn("25.0%", line)

    def test_variants_are_shown_over_the_default(self):
        lines = table.variants_table(race(heat("x", nodalloc=1, variant=8),
                                          heat("y", nodalloc=2, variant=1)))
        self.assertEqual([line.split()[-1] for line in lines[:4]],
                         ["variant", "8.00", "0.50", "2.00"])


if __name__ == "__main__":
    main()
