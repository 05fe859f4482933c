"""What the tests of the command, the options and the reports share.

Each is run as: python3 NAME_test.py BUILD_FOLDER [TEST...]
"""

import json
import os
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
BUILD = Path(sys.argv.pop(1)).resolve()
NODALLOC = BUILD / "nodalloc"
EXTENDED = BUILD / "libnodalloc.so"
BASELINE = BUILD / "libnodalloc-baseline.so"


def environment(**variables):
    """Nothing of the caller's own settings."""
    return {"PATH": os.environ["PATH"], **{name: str(value) for name, value in variables.items()}}


def run(*command, env=None, **how):
    how = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **how}
    if "input" not in how:
        how.setdefault("stdin", subprocess.DEVNULL)
    return subprocess.run(command, env=environment(**env or {}), encoding="utf-8", **how)


def with_options(library=EXTENDED, **options):
    """The variables that preload a library, even from a folder with a space in its name."""
    variables = {f"NODALLOC_{name.upper()}": value for name, value in options.items()}
    return {"LD_LIBRARY_PATH": library.parent, "LD_PRELOAD": library.name, **variables}


def option_table():
    return json.loads(run(NODALLOC, "options", "--json", check=True).stdout)


class TestCase(unittest.TestCase):
    def setUp(self):
        folder = tempfile.TemporaryDirectory()
        self.addCleanup(folder.cleanup)
        self.folder = Path(folder.name).resolve()

    def output_of(self, *command, **how):
        """Of a command that must succeed in silence."""
        result = run(*command, **how)
        self.assertEqual((result.returncode, result.stderr), (0, ""))
        return result.stdout

    def assert_one_line(self, text, *parts):
        self.assertEqual(text.count("\n"), 1, text)
        for part in parts:
            self.assertIn(str(part), text)


def main():
    result = unittest.main(exit=False, verbosity=2).result
    if not result.wasSuccessful():
        sys.exit(1)
    sys.exit(77 if len(result.skipped) == result.testsRun else 0)
