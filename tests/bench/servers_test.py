#!/usr/bin/python3
"""The real servers of bench/footprint."""

import argparse
import contextlib
import io
import os
import re
import subprocess
import time
from pathlib import Path
from unittest import mock

from bench_case import BUILD, FAULTY, BenchCase, main
from race import footprint, servers
from race.allocators import Allocator
from race.cli import BENCH_FOLDER, MIB, MissingProgram


def survey_of(*names):
    entrants = [Allocator(name, "", False) for name in names]
    return footprint.Survey(Path(), entrants, [], argparse.Namespace(runs=1, idle_seconds=0))


class Rows(BenchCase):
    def test_the_limit_is_a_quarter_over_glibc_and_a_mib(self):
        row = footprint.server_row(survey_of("glibc"), "", lambda *_: 40 * MIB, MIB)
        self.assertEqual(row.limit, 51)

    def test_the_limit_of_postgres_is_a_tenth_over_glibc(self):
        with mock.patch("race.servers.postgres_backends", return_value=70 * MIB):
            row, = footprint.check_postgres(survey_of("glibc"))
        self.assertAlmostEqual(row.limit, 77)

    def test_a_missing_program_is_named_and_its_row_is_skipped(self):
        with mock.patch("shutil.which", return_value=None), \
                contextlib.redirect_stderr(io.StringIO()) as errors:
            row, = footprint.check_redis_flush(survey_of("nodalloc", "glibc"))
        self.assertEqual(row.verdict(), "skipped")
        self.assertIn("install the package 'redis-server'", errors.getvalue())


class ServerCase(BenchCase):
    def setUp(self):
        super().setUp()
        self.need("setpriv")
        self.folder.chmod(0o755)  # PostgreSQL may run as another user
        self.variables = {"TMPDIR": str(self.folder)}

    def processes(self):
        """The command lines of those that work in this test's folder."""
        found = []
        for process in Path("/proc").glob("[0-9]*"):
            with contextlib.suppress(OSError):
                if (process / "cwd").readlink().is_relative_to(self.folder):
                    found.append((process / "cmdline").read_text())
        return found

    def wait_for(self, condition):
        deadline = time.monotonic() + 60
        while not condition():
            self.assertLess(time.monotonic(), deadline, self.processes())
            time.sleep(0.02)

    def measure(self, check):
        """glibc's figure. The faulty library has no malloc, so it must get none."""
        done = self.tool("footprint", "-a", f"glibc,idle={FAULTY}", "--checks", check,
                         "--idle-seconds", 0, variables=self.variables)
        self.assertIn("idle: not loaded", done.stderr)
        self.assertEqual((self.processes(), list(self.folder.iterdir())), ([], []))
        _, glibc, faulty, _ = re.split(r"\s{2,}", done.stdout.splitlines()[1])
        self.assertEqual(faulty, "-")
        return float(glibc)


class Postgres(ServerCase):
    def setUp(self):
        super().setUp()
        try:
            servers.postgres_folder()
        except MissingProgram as missing:
            self.skipTest(str(missing))

    def test_the_backends_are_measured_and_nothing_is_left(self):
        self.assertGreater(self.measure("postgres"), 5)

    def test_the_server_ends_when_the_command_is_killed(self):
        argv = [BENCH_FOLDER / "footprint", "-b", BUILD, "-a", "glibc", "-c", "postgres",
                "--idle-seconds", "60"]
        with subprocess.Popen(argv, env=os.environ | self.variables) as command:
            try:
                self.wait_for(lambda: any(self.folder.glob("*/data/.s.PGSQL.*")))
            finally:
                command.kill()
        # The server removes this file last, after its children have ended.
        self.wait_for(lambda: not any(self.folder.glob("*/data/postmaster.pid")))
        self.wait_for(lambda: not self.processes())


class Redis(ServerCase):
    def test_the_server_is_measured_and_nothing_is_left(self):
        self.need("redis-server", "redis-benchmark")
        self.assertGreater(self.measure("redis-flush"), 1)


class Prefork(ServerCase):
    def test_the_workers_are_measured_and_nothing_is_left(self):
        self.assertGreater(self.measure("prefork"), 100)


if __name__ == "__main__":
    main()
