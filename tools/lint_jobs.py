"""Runs the linters in parallel for tools/lint: lint_jobs.py CONFIGURED_BUILD [PATH...]."""

import json
import os
import shlex
import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
FOLDERS = ("src", "arenas", "topology", "tests", "bench", "tools", "docs", ".ci")
# Targets that compile the library's sources once more.
REPEATED_BUILDS = ("nodalloc-objects", "nodalloc-hooked")
# A test's long loops use up any budget of paths, so a fifth of the default finds about as much.
SHORT_ANALYSIS = [f"--extra-arg={word}"
                  for word in ("-Xclang", "-analyzer-config", "-Xclang", "max-nodes=45000")]

Command = list[str]
CompileEntry = dict[str, str]


def files_under(paths: list[Path]) -> list[Path]:
    found = {file for path in paths for file in (path, *path.rglob("*")) if file.is_file()}
    return sorted(file for file in found if "__pycache__" not in file.parts)


def language(file: Path) -> str:
    with file.open("rb") as stream:
        first_line = stream.readline(100).strip()
    interpreter = first_line if first_line.startswith(b"#") else b""
    if file.suffix in (".c", ".h", ".cpp"):
        return "c"
    if file.suffix in (".sh", ".bash") or interpreter.endswith((b"/sh", b"bash", b" sh")):
        return "shell"
    if file.suffix == ".py" or interpreter.endswith(b"python3"):
        return "python"
    return "other"


def is_test(file: Path) -> bool:
    return file.is_relative_to(ROOT / "tests")


def warning_commands(entries: list[CompileEntry], files: list[Path]) -> Iterator[Command]:
    """Compiles for real, since GCC finds much only while it optimises."""
    for entry in entries:
        words = shlex.split(entry["command"])
        output = words.index("-o") + 1
        repeats_a_build = any(name in words[output] for name in REPEATED_BUILDS)
        if Path(entry["file"]).resolve() in files and "-Werror" in words and not repeats_a_build:
            words[output] = os.devnull
            yield ["gcc", *words[1:], "-g0"]
            yield ["clang", *words[1:], "-fsyntax-only"]


def tidy_commands(build: Path, entries: list[CompileEntry], files: list[Path]) -> list[Command]:
    """clang-tidy would analyse a file once for each target that has it, so keep the first."""
    first = {entry["file"]: entry for entry in reversed(entries)}
    (build / "compile_commands.json").write_text(json.dumps(list(first.values())))
    options = ["--quiet", f"-p={build}", "--extra-arg=-w", "--extra-arg=-Qunused-arguments"]
    # A file that a script compiles has no entry, and borrows the flags of some other.
    options += [f"--extra-arg=-I{ROOT}", "--extra-arg=-D_GNU_SOURCE", "--extra-arg=-UNDEBUG"]
    return [["clang-tidy", *options, *(SHORT_ANALYSIS if is_test(file) else []), str(file)]
            for file in files if file.suffix != ".h"]


def commands(build: Path, files: list[Path]) -> Iterator[Command]:
    c, shell, python = (
        [file for file in files if language(file) == name] for name in ("c", "shell", "python")
    )
    mypy = ["mypy", "--strict", "--scripts-are-modules", f"--cache-dir={os.devnull}"]
    typed = [file for file in python if not is_test(file)]
    for linter, its_files in (
        (["clang-format", "--dry-run", "--Werror"], c),
        (["shellcheck", "--external-sources"], shell),
        (["flake8"], python),
        (mypy, typed),
    ):
        if its_files:
            yield [*linter, *map(str, its_files)]

    yield [sys.executable, str(ROOT / "tools/lint_includes.py"), str(ROOT)]

    entries: list[CompileEntry] = json.loads((build / "compile_commands.json").read_text())
    of_product = [e for e in entries if not Path(e["directory"]).is_relative_to(build / "tests")]
    yield from tidy_commands(build, of_product + entries, c)
    yield from warning_commands(of_product, c)


def passes(command: Command) -> bool:
    try:
        result = subprocess.run(
            command, cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
        )
    except FileNotFoundError:
        print(f"lint: {command[0]} is not installed", flush=True)
        return False
    if result.returncode != 0:
        print(f"--- {command[0]}\n{result.stdout}", end="", flush=True)
    return result.returncode == 0


def main(build: str, *names: str) -> int:
    paths = [Path(name).resolve() for name in names]
    for path in paths:
        if not path.exists():
            print(f"lint: there is no file or folder {path}", file=sys.stderr)
            return 2
    files = files_under(paths or [ROOT / folder for folder in FOLDERS])
    with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        results = list(pool.map(passes, commands(Path(build), files)))
    print(f"lint: {len(results)} checks, {results.count(False)} with findings")
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
