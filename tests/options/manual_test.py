"""The manual and the man pages against the option table, the command and the header."""

import re
import shutil

import product
from product import NODALLOC, ROOT, run

TABLE = product.option_table()
HEADER = (ROOT / "src/nodalloc.h").read_text()


def page(name):
    return (ROOT / "docs" / name).read_text()


def man_page(section):
    """Without its escapes, and with each run of spaces as one."""
    source = page(f"man/nodalloc.{section}").replace("\\-", "-")
    return " ".join(re.sub(r"\\f[BIRP]|\\&", "", source).split())


def changeable_in(text):
    listed = re.search(r"These can change: (.*?)\.", text, re.S)[1]
    return {word for word in re.findall(r"\w+", listed) if word != "and"}


class Manual(product.TestCase):
    maxDiff = None

    def test_tuning_has_a_row_for_each_option(self):
        rows = re.findall(r"^\| `NODALLOC_.*", page("tuning.md").replace("\\|", "|"), re.M)
        row = "| `{variable}` | {accepts} | {default} | {meaning} |"
        self.assertEqual(rows[: len(TABLE)], [row.format(**entry) for entry in TABLE.values()])

    def test_the_man_page_has_an_entry_for_each_option(self):
        for name, entry in TABLE.items():
            expected = "--{flag}, {variable} {meaning} Takes {accepts}. Default: {default}."
            expected = expected.format(flag=name.replace("_", "-"), **entry)
            self.assertTrue(expected in man_page(1), f"nodalloc.1 lacks: {expected}")

    def test_no_page_names_a_variable_that_does_not_exist(self):
        known = {entry["variable"] for entry in TABLE.values()}
        for name in ("tuning.md", "statistics.md", "command.md", "man/nodalloc.1"):
            self.assertLessEqual(set(re.findall(r"(?<!-D)NODALLOC_[A-Z_]+", page(name))), known)

    def test_the_options_that_can_change_are_listed(self):
        changeable = {name for name, entry in TABLE.items() if entry["changeable"]}
        for text in (HEADER, man_page(3), page("tuning.md")):
            self.assertEqual(changeable_in(text), changeable)

    def test_each_flag_of_the_command_is_described(self):
        for subcommand in ("run", "compare", "tune", "topology", "options", "stats", "top", "set",
                           "purge"):
            own_part = self.output_of(NODALLOC, subcommand, "--help").split("\nOPTIONS")[0]
            for flag in re.findall(r"--[a-z-]+", own_part):
                self.assertTrue(flag in man_page(1) and flag in page("command.md"), flag)

    def test_each_function_is_in_the_man_page_as_it_is_declared(self):
        declarations = re.findall(r"^\w.*nodalloc_\w+\(.*\);", HEADER, re.M)
        self.assertGreater(len(declarations), 10)
        for declaration in declarations:
            self.assertTrue(declaration in man_page(3), declaration)

    def test_the_man_pages_format_without_a_warning(self):
        if not shutil.which("groff"):
            self.skipTest("groff is not installed")
        for source in (ROOT / "docs/man").iterdir():
            self.assertEqual(run("groff", "-man", "-ww", "-z", "-Tutf8", source).stderr, "")


product.main()
