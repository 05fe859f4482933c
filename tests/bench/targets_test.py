#!/usr/bin/python3
"""The arithmetic of the report, on given figures."""

import unittest

from bench_case import main
from race import paired, summary, table, targets
from race.allocators import Allocator
from race.results import (CALLS, COMMANDS, LATENCY, PROGRAMS, WORKLOADS, Entry, Heat, Results,
                          Sample)

OWN = ("nodalloc", "nodalloc-again", "baseline", "variant", "first-release")


def heat(name, group=WORKLOADS, threads=1, **figures):
    """Each figure is the time, the peak, the faults and the percentile. None is a crash."""
    return Heat(name, group, threads, 1, {
        allocator.replace("_", "-"): Entry("crashed") if value is None
        else Entry(samples=[Sample(value, value, {"p999_ns": value, "page_faults": value})])
        for allocator, value in figures.items()})


def race(*heats):
    return Results({}, [Allocator(name, "", name not in OWN) for name in heats[0].entries], heats)


def verdict(title, *heats):
    [found] = [each for each in targets.verdicts(race(*heats)) if each.title.startswith(title)]
    return found


def turns(ordinary=3, **times):
    """Each allocator's times in order. Those past the ordinary turns are the final's."""
    samples = {name.replace("_", "-"): [Sample(seconds, 1) for seconds in listed]
               for name, listed in times.items()}
    return Heat("x", WORKLOADS, 1, 1, {
        name: Entry(samples=listed[:ordinary], final_samples=listed[ordinary:])
        for name, listed in samples.items()})


class Paired(unittest.TestCase):
    def test_the_interval_has_the_ranks_of_the_sign_test(self):
        self.assertEqual([paired.interval_rank(count) for count in (0, 5, 6, 8, 9, 12, 20, 100)],
                         [0, 0, 1, 1, 2, 3, 6, 40])
        found = turns(nodalloc=[9, 1, 8, 2, 7, 3, 6, 4, 5], a=[1] * 9).over_best("nodalloc", ["a"])
        self.assertEqual(found, paired.Comparison("a", 5, 2, 8, 9))

    def test_swapping_the_sides_gives_the_reciprocal(self):
        both = turns(a=[1, 4], b=[1, 1])
        self.assertEqual((both.over_best("a", ["b"]).ratio, both.over_best("b", ["a"]).ratio),
                         (2, 0.5))

    def test_runs_are_divided_turn_by_turn(self):
        found = verdict("each workload", turns(nodalloc=[2, 4, 1], a=[1, 2, 8]))
        self.assertEqual(found.ratios, {"x/1 against a": 2})

    def test_the_final_is_paired_with_the_final_after_missed_turns(self):
        both = turns(nodalloc=[1, 1, 1, 8, 8], a=[2])
        both.entries["a"].final_samples = [Sample(16, 1)] * 2
        self.assertEqual(both.over_best("nodalloc", ["a"]),
                         paired.Comparison("a", 0.5, None, None, 3))

    def test_a_machine_that_slows_down_in_the_final_changes_no_figure(self):
        steady, slowing = (race(turns(nodalloc=[1] * 3 + [late] * 6, a=[2] * 3 + [2 * late] * 6,
                                      b=[3] * 3)) for late in (1, 4))
        self.assertEqual(table.render(slowing), table.render(steady))
        self.assertEqual(table.time_table(slowing)[1].split()[-4:],
                         ["a", "0.500", "0.500-0.500", "9"])

    def test_the_rival_is_the_one_that_does_best_against_nodalloc(self):
        found = verdict("each workload", turns(nodalloc=[2, 4, 8], a=[3, 3, 9], b=[1, 5, 4]))
        self.assertEqual(found.ratios, {"x/1 against b": 2})

    def test_few_turns_count_only_for_a_rival_that_no_finalist_beat(self):
        for early, expected in ((2, {"x/1 against a": 1}), (0.5, {"x/1 against b": 8})):
            found = verdict("each workload",
                            turns(nodalloc=[4] * 3 + [1] * 6, a=[1] * 9, b=[early] * 3))
            self.assertEqual(found.ratios, expected)

    def test_a_rival_that_was_cut_off_counts_with_its_bound(self):
        both = turns(nodalloc=[2] * 9, a=[])
        both.entries["a"] = Entry("timed out", at_least_seconds=16)
        self.assertEqual(verdict("each workload", both).ratios, {"x/1 against a": 0.125})

    def test_rivals_that_beat_each_other_in_a_circle_leave_a_contender(self):
        circle = {name: {turn: (turn + shift) % 3 + 1 for turn in range(300)}
                  for shift, name in enumerate("abc")}
        self.assertTrue(paired.is_clearly_behind(circle["a"], circle["c"]))
        self.assertEqual(len(paired.contenders(circle)), 1)

    def test_the_ratio_decides_the_word_and_the_interval_says_how_sure_it_is(self):
        for times, word, ending in (
            ([1.2] * 5 + [1.3], "MISSED", "1.200 to 1.300 in 6 turns is wholly over the limit"),
            ([1.2] * 5 + [0.5], "MISSED", "0.500 to 1.200 in 6 turns includes the limit"),
            ([1.2] * 5, "MISSED", "too few turns (5) for an interval"),
            ([1.0] * 5 + [1.3], "met", "1.000 to 1.300 in 6 turns includes the limit"),
            ([1.0] * 6, "met", "1.000 to 1.000 in 6 turns is wholly under the limit"),
        ):
            found = verdict("each workload", turns(nodalloc=times, a=[1] * len(times)))
            for line in found.lines() + found.misses():
                self.assertEqual(line.split("; ")[-1], ending)
            self.assertEqual(found.lines()[0].split()[0], word)

    def test_the_noise_is_paired_too(self):
        [line] = targets.noise_lines(race(turns(nodalloc=[2, 4, 1] * 2,
                                                nodalloc_again=[1, 2, 8] * 2)))
        self.assertRegex(line, r"by 100\.0% in the median job.*; 1 of 1 intervals include 1")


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
            ("workloads", 0.62, "x", WORKLOADS, "a"),
            ("each workload", 1.10, "x", WORKLOADS, "a"),
            ("extra commands", 1.00, "x", COMMANDS, "a"),
            ("real programs", 0.88, "x", PROGRAMS, "a"),
            ("each real program", 1.03, "x", PROGRAMS, "a"),
            ("page faults", 0.15, "x", PROGRAMS, "glibc"),
            ("peak memory", 1.05, "x", PROGRAMS, "glibc"),
            ("time of real programs", 1.00, "x", PROGRAMS, "first-release"),
            ("time of each", 1.05, "x", PROGRAMS, "first-release"),
            ("linux-scalability", 1.00, "phases", WORKLOADS, "first-release"),
            ("each call", 2.00, "x", CALLS, "glibc"),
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
        self.assertEqual(found.misses(),
                         ["larson/1 against lrmalloc: 1.500; too few turns (1) for an interval"])

    def test_own_builds_are_not_peers(self):
        found = verdict("each workload", heat("x", nodalloc=2, baseline=1, variant=1, a=4))
        self.assertEqual(found.ratios, {"x/1 against a": 0.5})

    def test_a_peer_with_over_twice_the_memory_is_no_rival_in_a_workload(self):
        job = heat("x", nodalloc=2, greedy=1, lean=4)
        job.entries["greedy"].samples = [Sample(1, 5)]
        self.assertEqual(verdict("each workload", job).ratios, {"x/1 against lean": 0.5})

    def test_a_crash_of_nodalloc_misses_the_target(self):
        found = verdict("workloads", heat("x", nodalloc=1, a=9), heat("y", nodalloc=None, a=9))
        self.assertEqual(found.misses(), ["y/1: did not finish"])

    def test_a_target_with_no_rival_left_is_not_called_met(self):
        [line] = verdict("each workload", heat("x", nodalloc=1, a=None)).lines()
        self.assertIn("not raced", line)

    def test_the_self_race_gives_the_noise(self):
        [line] = targets.noise_lines(race(heat("x", nodalloc=4, nodalloc_again=5)))
        self.assertIn("25.0%", line)

    def test_only_a_call_over_twice_glibcs_time_is_marked_and_published(self):
        results = race(*(heat(name, CALLS, threads, nodalloc=ns * 1e-9, glibc=1e-9)
                         for name, threads, ns in (("a", 1, 1), ("a", 9, 3), ("b", 1, 2))))
        self.assertEqual(table.calls_rows(results)[1:],
                         [["a", "1.0", "1.0", "1.00", "3.0", "1.0", "!3.00"],
                          ["b", "2.0", "1.0", "2.00", "-", "-", "-"]])
        lines = summary.call_table(results)
        self.assertIn("1 of the 2 calls", lines[0])
        self.assertEqual(lines[4:], ["| `a` | 1.0 | 1.0 | 1.00 | 3.0 | 1.0 | **3.00** |"])

    def test_variants_are_shown_over_the_default(self):
        lines = table.variants_table(race(heat("x", nodalloc=1, variant=8),
                                          heat("y", nodalloc=2, variant=1)))
        self.assertEqual([line.split()[-1] for line in lines[:4]],
                         ["variant", "8.00", "0.50", "2.00"])


if __name__ == "__main__":
    main()
