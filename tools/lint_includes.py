"""lint_includes.py ROOT: fails on an include that points upward among the library's folders."""

import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path

# From the top down. The public header is alone in src/, and topology.h in topology/.
ORDER = ("src/switch", "src/entry", "src/report", "src/heap", "src/loader", "src/secret",
         "src/cache", "src/profile",
         "src/options", "src/text", "src/beacon", "src", "arenas/blocks",
         "arenas/pages", "arenas/base", "topology/layout", "topology/placement",
         "topology/discovery", "topology/kernel", "topology/base", "topology")
INCLUDE = re.compile(r'\s*#\s*include\s*["<]([^">]+)[">]')


def included_folder(root: Path, file: Path, name: str) -> str | None:
    """None for a header of the system."""
    for base in (file.parent, root):
        if (base / name).is_file():
            return os.path.relpath((base / name).parent, root)
    return None


def faults_in(root: Path, file: Path) -> Iterator[str]:
    shown = file.relative_to(root)
    own = str(shown.parent)
    if own not in ORDER:
        yield f"{shown}: {own}/ has no place in the order of tools/lint_includes.py"
        return
    for number, line in enumerate(file.read_text().splitlines(), 1):
        found = INCLUDE.match(line)
        folder = included_folder(root, file, found[1]) if found else None
        if folder is not None and folder not in ORDER[ORDER.index(own):]:
            yield f"{shown}:{number}: an include points upward, from {own}/ to {folder}/"


def main(root: Path) -> str | None:
    files = [file for top in ("src", "arenas", "topology") for file in (root / top).rglob("*.[ch]")]
    return "\n".join(fault for file in sorted(files) for fault in faults_in(root, file)) or None


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]).resolve()))
