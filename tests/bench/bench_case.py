"""What the tests of the benchmark tools share."""

import os
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

from race.cli import BENCH_FOLDER, find_program

BUILD = Path(os.environ["BUILD_FOLDER"])
FAULTY = os.environ["FAULTY_LIBRARY"]
EXIT_SKIPPED = 77


class BenchCase(unittest.TestCase):
    def setUp(self):
        folder = tempfile.TemporaryDirectory()
        self.addCleanup(folder.cleanup)
        self.folder = Path(folder.name)

    def need(self, *programs):
        for program in programs:
            if find_program(program) is None:
                self.skipTest(f"{program} is not installed")

    def call(self, *argv, status=0, variables=None):
        done = subprocess.run(list(map(str, argv)), cwd=self.folder, capture_output=True, text=True,
                              env=os.environ | (variables or {}))
        self.assertEqual(done.returncode, status, done.stdout + done.stderr)
        self.assertNotIn("Traceback", done.stderr)
        return done

    def tool(self, name, *arguments, **options):
        return self.call(BENCH_FOLDER / name, "--build", BUILD, *arguments, **options)


def main():
    result = unittest.main(exit=False, verbosity=2).result
    sys.exit(1 if not result.wasSuccessful() else EXIT_SKIPPED if result.skipped else 0)
