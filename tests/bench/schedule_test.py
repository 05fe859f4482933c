#!/usr/bin/python3
"""The order of the runs, with a job whose times are given."""

import itertools
import unittest
from dataclasses import dataclass, field

from bench_case import main
from race.allocators import BASELINE, REPEAT, SUBJECT, Allocator
from race.jobs import Job
from race.process import CRASHED, TIMED_OUT, RunFailure
from race.results import LATENCY, OK, WORKLOADS, Sample
from race.schedule import Progress, Rules, run_heat


@dataclass(frozen=True)
class Scripted(Job):
    seconds: dict
    log: list = field(default_factory=list)

    def warm_up(self, allocator, limit):
        self.log.append(f"warm {allocator.name}")

    def run(self, allocator, limit):
        self.log.append(allocator.name)
        if self.seconds[allocator.name] > limit:
            raise RunFailure(TIMED_OUT, "")
        return Sample(self.seconds[allocator.name], 1)


def race(**seconds):
    job = Scripted("job", WORKLOADS, 1, 1, seconds)
    entrants = [Allocator(name, "", True) for name in seconds]
    rules = Rules(runs=3, timeout=100, cut_off=8, repeat_within=4)
    return run_heat(job, entrants, rules, Progress(1)).entries, job.log


@dataclass(frozen=True)
class Varying(Scripted):
    """Each allocator goes round its list of figures. None is a crash."""

    def run(self, allocator, limit):
        figures = self.seconds[allocator.name]
        figure = figures[self.log.count(allocator.name) % len(figures)]
        self.log.append(allocator.name)
        if figure is None:
            raise RunFailure(CRASHED, "")
        return Sample(1 if self.group == LATENCY else figure, 1, {"p999_ns": figure})


def final(turns, figures, job=("job", WORKLOADS), runs=3):
    """The clock moves by a second each time that it is read, which is once a turn."""
    job = Varying(*job, 1, 1, figures)
    entrants = [Allocator(name, "", name not in (SUBJECT, REPEAT, BASELINE, "variant"))
                for name in figures]
    rules = Rules(runs, timeout=100, cut_off=8, repeat_within=4, final=turns)
    return run_heat(job, entrants, rules, Progress(1), itertools.count().__next__), job.log


def final_runs(*arguments, **options):
    entries = final(*arguments, **options)[0].entries
    return {name: len(entry.final_samples) for name, entry in entries.items()
            if entry.final_samples}


class Final(unittest.TestCase):
    def test_nodalloc_its_repeat_and_the_close_peers_run_whole_turns_until_the_time_is_up(self):
        figures = {SUBJECT: [1], REPEAT: [1], BASELINE: [1], "variant": [1], "a": [1, 1.1],
                   "b": [1.1, 1], "slow": [1.5], "run-once": [9]}
        self.assertEqual(final_runs(7.5, figures), {SUBJECT: 8, REPEAT: 8, "a": 8, "b": 8})

    def test_there_is_no_final_without_time_nodalloc_or_a_peer(self):
        self.assertEqual(final_runs(0, {SUBJECT: [1], "a": [1]}), {})
        self.assertEqual(final_runs(5, {"a": [1], "b": [1]}), {})
        self.assertEqual(final_runs(5, {SUBJECT: [1], REPEAT: [1], "a": [None]}), {})

    def test_places_are_shared_evenly_and_an_untimed_run_comes_before_each_timed_one(self):
        log = final(6, {SUBJECT: [1], "a": [1], "b": [1]})[1][18:]
        self.assertEqual(log[0::2], [f"warm {name}" for name in log[1::2]])
        self.assertCountEqual(zip(log[1::6], log[3::6], log[5::6]),
                              itertools.permutations([SUBJECT, "a", "b"]))

    def test_a_peer_slightly_behind_leaves_once_the_interval_shows_it(self):
        self.assertEqual(final_runs(9, {SUBJECT: [1], "a": [1], "b": [1.01]}),
                         {SUBJECT: 9, "a": 9, "b": 3})

    def test_one_bad_run_does_not_put_a_peer_out(self):
        self.assertEqual(final_runs(9, {SUBJECT: [1], "a": [1], "b": [2.5] + [0.9] * 9}, runs=1),
                         {SUBJECT: 9, "a": 8, "b": 9})

    def test_the_runs_of_nodalloc_have_no_say_in_who_stays(self):
        for own in (0.01, 1, 50):
            self.assertEqual(final_runs(5, {"a": [1, 1.1], "b": [1.1, 1], SUBJECT: [own]}, runs=1),
                             {SUBJECT: 5, "a": 5, "b": 5})

    def test_latency_is_judged_by_the_percentile(self):
        self.assertEqual(final_runs(2, {SUBJECT: [5], "a": [9], "b": [2]}, (LATENCY, LATENCY)),
                         {SUBJECT: 2, "b": 2})

    def test_the_papers_three_also_keep_the_best_of_their_own_rivals(self):
        figures = {SUBJECT: [1], "a": [1], BASELINE: [2], "glibc": [3]}
        self.assertEqual(final_runs(2, figures, ("larson", WORKLOADS)),
                         {SUBJECT: 2, "a": 2, BASELINE: 2})

    def test_a_crash_ends_the_final_only_if_it_is_nodallocs(self):
        crashing = [1, 1, 1, 1, None]
        self.assertEqual(final_runs(5, {SUBJECT: [1], "a": [1], "b": crashing}),
                         {SUBJECT: 5, "a": 5, "b": 1})
        heat, _ = final(5, {SUBJECT: crashing, "a": [1]})
        self.assertEqual((len(heat.entries["a"].final_samples), heat.scores(SUBJECT)), (2, {}))

    def test_a_rival_that_missed_an_ordinary_turn_takes_no_later_one(self):
        heat, _ = final(0, {"b": [1, 9, 9], "a": [5]})
        self.assertEqual(len(heat.entries["a"].samples), 1)


class Schedule(unittest.TestCase):
    def test_the_order_rotates_and_an_untimed_run_comes_before_each_timed_one(self):
        _, log = race(a=1, b=1, c=1)
        self.assertEqual(log[1::2], list("abc" "bca" "cab"))
        self.assertEqual(log[0::2], [f"warm {name}" for name in log[1::2]])

    def test_a_rival_far_behind_runs_once(self):
        entries, _ = race(fast=1, slow=3, slower=5)
        self.assertEqual([len(entry.samples) for entry in entries.values()], [3, 3, 1])

    def test_a_rival_that_is_cut_off_gets_the_cut_off_as_a_lower_bound(self):
        entry = race(fast=1, slow=50)[0]["slow"]
        self.assertEqual((entry.status, entry.seconds(), entry.seconds_or_bound()),
                         (TIMED_OUT, None, 8))

    def test_nodalloc_is_measured_in_full_however_slow(self):
        entry = race(fast=1, nodalloc=50)[0]["nodalloc"]
        self.assertEqual((entry.status, entry.seconds(), len(entry.samples)), (OK, 50, 3))

    def test_a_timeout_gives_no_figure(self):
        entry = race(fast=1, nodalloc=500)[0]["nodalloc"]
        self.assertEqual((entry.status, entry.seconds_or_bound()), (TIMED_OUT, None))


if __name__ == "__main__":
    main()
