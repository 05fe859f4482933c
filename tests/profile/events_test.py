"""PROFILE_AT: a whole, recent profile is there when it is needed."""

import os
import signal
import subprocess
import time

import product
import profiles
from product import NODALLOC, run
from profiles import MIB, SHARE, SUBJECT, Profile


class TestCase(profiles.TestCase):
    def killed(self, *steps, **options):
        variables = {f"NODALLOC_{name.upper()}": value for name, value in options.items()}
        result = run(SUBJECT, *steps, env=variables, cwd=self.folder, timeout=100)
        self.assertEqual(result.returncode, -signal.SIGKILL, result.stderr)

    def held(self, name="heap"):
        self.output_of(NODALLOC, "profile", self.folder / name)  # which refuses a part of one
        return Profile(self.folder / name).holders()

    def series(self):
        count = len(os.listdir(self.folder))
        return [Profile(self.folder / f"heap.{number + 1}").holders() for number in range(count)]


class Peaks(TestCase):
    def test_each_file_is_a_tenth_above_the_last_and_a_second_climb_adds_none(self):
        self.subject("small", "large", "release", "large", profile_file="heap.%n",
                     profile_at="peak")
        totals = [sum(each.values()) for each in self.series()]
        for before, after in zip(totals, totals[1:]):
            self.assertTrue(before * 1.099 <= after <= before * 1.1 + 2 * MIB, totals)
        self.assert_near(totals[-1] * 1.05, 2 * SHARE)

    def test_a_killed_process_leaves_one_file_that_names_the_holder(self):
        for step, holder in (("large", "by_large_malloc"), ("grow", "grow_one_block")):
            self.killed(step, "die", profile_file="heap", profile_at="peak")
            self.assertEqual(os.listdir(self.folder), ["heap"])
            self.assertGreater(self.held()[holder], SHARE / 1.1)

    def test_a_child_counts_its_own_files(self):
        self.subject("large", "fork", profile_file="heap.%p.%n", profile_at="peak,exit")
        self.assertEqual(len(list(self.folder.glob("heap.*.1"))), 2)

    def test_a_file_that_cannot_be_written_gets_one_line(self):
        variables = {"NODALLOC_PROFILE_FILE": self.folder / "none/heap",
                     "NODALLOC_PROFILE_AT": "peak"}
        result = run(SUBJECT, "large", env=variables)
        self.assertEqual(result.returncode, 0)
        self.assert_one_line(result.stderr, "none/heap", "No such file")


class Failures(TestCase):
    def test_at_the_allocator_s_own_limit(self):
        for steps in (["exhaust=3000", "die"], ["exhaust=3000000", "die"], ["exhaust_in_threads"]):
            self.killed(*steps, profile_file="heap", profile_at="failure", memory_limit="64M")
            self.assertGreater(self.held()["hold_all_there_is"], 40 * MIB)
            (self.folder / "heap").unlink()

    def test_with_no_address_space_left(self):
        self.killed("limit", "large", "fence", "exhaust=3000000", "die", profile_file="heap",
                    profile_at="failure")
        self.assertEqual(self.held()["by_large_malloc"], SHARE)

    def test_a_run_of_failures_is_saved_again_only_if_the_heap_has_changed(self):
        start = time.monotonic()
        self.subject("large", "insist", "large", "insist", profile_file="heap.%n",
                     profile_at="failure")
        held = [each["by_large_malloc"] for each in self.series()]
        self.assertEqual((held[0], held[-1]), (SHARE, 2 * SHARE))
        self.assertLessEqual(len(held), 2 + time.monotonic() - start)

    def test_only_what_is_listed_writes_a_file(self):
        self.subject("large", profile_file="heap", profile_at="failure,1h")
        self.killed("large", "insist", "die", profile_file="heap")
        self.subject("large", "insist", profile="off", profile_file="heap",
                     profile_at="failure,1ms")
        self.assertEqual(os.listdir(self.folder), [])


class Timer(TestCase):
    def test_a_process_that_only_hits_its_cache(self):
        start = time.monotonic()
        self.killed("large", "trickle=heap.4", "die", profile_file="heap.%n", profile_at="100ms")
        self.assertGreater(time.monotonic() - start, 0.35)
        self.assertEqual(self.held("heap.4")["by_large_malloc"], SHARE)

    def test_after_a_burst_of_calls_it_is_late_by_only_a_few(self):
        calls = self.subject(*["count=heap"] * 20, profile_file="heap", profile_at="10ms").split()
        self.assertLess(sum(map(int, calls)) / len(calls), 64)

    def test_the_background_thread_writes_for_an_idle_process(self):
        self.paused("large", "pause", NODALLOC_PROFILE_FILE="heap", NODALLOC_PROFILE_AT="50ms",
                    NODALLOC_BACKGROUND_THREAD="on")
        deadline = time.monotonic() + 60
        while not (self.folder / "heap").exists() or self.held()["by_large_malloc"] != SHARE:
            self.assertLess(time.monotonic(), deadline)
            time.sleep(0.05)

    def test_the_file_is_whole_at_any_moment_while_threads_and_children_write_it(self):
        variables = product.environment(NODALLOC_PROFILE_FILE="heap",
                                        NODALLOC_PROFILE_AT="1ms,peak,exit")
        with subprocess.Popen([SUBJECT, "everything"], env=variables, cwd=self.folder) as process:
            while process.poll() is None:
                if (self.folder / "heap").exists():
                    self.output_of(NODALLOC, "profile", self.folder / "heap")
        self.assertEqual((process.returncode, os.listdir(self.folder)), (0, ["heap"]))


product.main()
