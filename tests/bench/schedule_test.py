#!/usr/bin/python3
"""The order of the runs, with a job whose times are given."""

import unittest
from dataclasses import dataclass, field

from bench_case import main
from race.allocators import Allocator
from race.jobs import Job
from race.process import TIMED_OUT, RunFailure
from race.results import OK, WORKLOADS, Sample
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
