#!/usr/bin/python3
"""What preloading adds to a short process, in counts, over an empty preloaded library."""

import os
from unittest import mock

from bench_case import BUILD, BenchCase, main
from race import exec_cost, system_calls
from race.allocators import SUBJECT, known_allocators
from race.cli import find_program
from race.process import PROBE_SECONDS, execute
from race.results import describe_machine

# What the library takes today, and a few more for other builds of ls and the C library.
MOST_FAULTS = 60
# The library's tables and its first pages, less the two calls of glibc's first brk.
MOST_MEMORY_CALLS = 8
# The nodes, the possible and online CPUs, the mode of overcommit, and the mode of huge pages: that
# of their size, which may defer to the general one.
MOST_FILES_OF_THE_MACHINE = 6
# Where huge pages are always on, the mode of one smaller size matters too.
MORE_FILES_IF_ALWAYS = 1


class Start(BenchCase):
    def setUp(self):
        super().setUp()
        self.need("cc", "ls")
        if describe_machine()["nodes"] != "0":
            self.skipTest("the counts are for a machine with one node")
        self.ls = find_program("ls")
        self.empty = exec_cost.build_empty_library(self.folder)
        self.own = known_allocators(BUILD, None)[SUBJECT]
        # The locale's files decide what ls allocates, and so does its folder.
        patch = mock.patch.dict(os.environ, {"LC_ALL": "C.UTF-8"})
        patch.start()
        self.addCleanup(patch.stop)
        self.addCleanup(os.chdir, os.getcwd())
        os.chdir(self.folder)

    def need_strace(self):
        if obstacle := system_calls.obstacle():
            self.skipTest(obstacle)

    def test_ls_takes_few_more_page_faults(self):
        costs = exec_cost.measure(self.ls, [self.empty, self.own], 100)
        added = costs[SUBJECT].faults - costs[self.empty.name].faults
        self.assertTrue(0 < added <= MOST_FAULTS, added)

    def test_ls_makes_few_more_calls_for_memory(self):
        self.need_strace()
        empty, own = (system_calls.count(each.variables(), lambda tracer: execute(
            [*tracer, self.ls], {}, PROBE_SECONDS)) for each in (self.empty, self.own))
        self.assertTrue(0 < own - empty <= MOST_MEMORY_CALLS, own - empty)

    def test_few_files_are_read_and_none_twice(self):
        self.need_strace()
        log = self.call("strace", "--trace=openat", f"--env=LD_PRELOAD={self.own.library}",
                        "true").stderr
        paths = [line.split('"')[1] for line in log.splitlines() if '"/sys/' in line]
        self.assertEqual(len(paths), len(set(paths)), paths)
        of_machine = [path for path in paths if not path.startswith("/sys/fs/cgroup/")]
        more = MORE_FILES_IF_ALWAYS if describe_machine()["huge_pages"] == "always" else 0
        self.assertTrue(0 < len(of_machine) <= MOST_FILES_OF_THE_MACHINE + more, of_machine)


if __name__ == "__main__":
    main()
