"""Puts results into a Markdown page, in place of what stands between a pair of marks:

    <!-- begin NAME -->
    <!-- end NAME -->
"""

import argparse
import re
from pathlib import Path

from race.cli import UsageError


def add_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--publish", type=Path, metavar="PAGE",
                        help="also put the results into this page, such as docs/benchmarks.md")


def table(rows: list[list[str]]) -> list[str]:
    """The first row is the titles, and all columns but the first hold figures."""
    titles, *body = ["| " + " | ".join(cell.replace("|", "\\|") for cell in row) + " |"
                     for row in rows]
    return [titles, "|---|" + "--:|" * (len(rows[0]) - 1), *body]


def bold_if(condition: bool, cell: str) -> str:
    return f"**{cell}**" if condition else cell


def fill(page: Path, sections: dict[str, list[str]]) -> None:
    """A section with no lines keeps what it has. The page is unchanged if any mark is missing."""
    text = page.read_text()
    for name, lines in sections.items():
        if not lines:
            continue
        found = re.search(rf"<!-- begin {name} -->\n(.*?)<!-- end {name} -->", text, re.DOTALL)
        if found is None:
            raise UsageError(f"{page} lacks the marks <!-- begin {name} --> and "
                             f"<!-- end {name} -->")
        text = "\n".join([text[:found.start(1)], *lines, "", text[found.end(1):]])
    page.write_text(text)
