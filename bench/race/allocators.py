"""Which allocators take part, and the environment that selects each."""

import argparse
import os
import re
import shlex
from dataclasses import dataclass, field
from pathlib import Path

from race.cli import UsageError, built_file, name_list

SUBJECT = "nodalloc"
BASELINE = "baseline"
GLIBC = "glibc"
REPEAT = "nodalloc-again"
FIRST_RELEASE = "first-release"  # commit 5e67c24, which some targets are measured against
OWN = (SUBJECT, BASELINE, REPEAT, FIRST_RELEASE)

BUILT = {SUBJECT: "libnodalloc.so", BASELINE: "libnodalloc-baseline.so"}
# glibc is preloaded like the rest, so that it also wins in a program that links another malloc.
INSTALLED = {
    GLIBC: "libc.so.6",
    "jemalloc": "libjemalloc.so.2",
    "mimalloc2": "libmimalloc.so.2",
    "tcmalloc": "libtcmalloc_minimal.so.4",
}
ABLATIONS = {
    "one-arena": {"NODALLOC_ARENAS": "1"},
    "no-pool": {"NODALLOC_CACHE_POOL": "off"},
    "fixed-bins": {"NODALLOC_CACHE_ADAPTIVE": "off"},
    "no-huge": {"NODALLOC_HUGE_PAGES": "never"},
}
TUNING_PREFIXES = ("NODALLOC_", "MALLOC_", "MIMALLOC_", "TCMALLOC_", "GLIBC_TUNABLES", "LD_PRELOAD")


@dataclass(frozen=True)
class Allocator:
    name: str
    library: str
    is_peer: bool  # targets compare with peers, and not with the project's own builds
    settings: dict[str, str] = field(default_factory=dict)

    def variables(self) -> dict[str, str]:
        return {"LD_PRELOAD": self.library, **self.settings}

    def is_file(self, path: str) -> bool:
        return os.path.realpath(path) == os.path.realpath(self.library)


def plain_environment() -> dict[str, str]:
    """The user's environment, less whatever would move an allocator off its defaults."""
    return {name: value for name, value in os.environ.items()
            if not name.startswith(TUNING_PREFIXES)}


def add_arguments(parser: argparse.ArgumentParser, default: str) -> None:
    group = parser.add_argument_group("allocators")
    group.add_argument("-a", "--allocators", type=name_list, metavar="LIST",
                       help=f"names or NAME=PATH, with commas (default: {default})")
    group.add_argument("--library", action="append", default=[], metavar="NAME=PATH",
                       help="add a library to those")
    group.add_argument("--peers", type=Path, metavar="DIR",
                       help="make each NAME.so in this folder known as NAME")
    group.add_argument("--variant", action="append", default=[], metavar="'NAME=BASE VAR=VALUE...'",
                       help="add BASE, a known name or a path, with these variables set")


def system_library_folder() -> Path:
    found = re.search(r"(/\S+)/libc\.so\.6$", Path("/proc/self/maps").read_text(), re.MULTILINE)
    if found is None:
        raise UsageError("the benchmarks need a system with glibc")
    return Path(found[1])


def from_library(name: str, path: Path, is_peer: bool) -> Allocator:
    if not path.is_file():
        raise UsageError(f"{name}: {path} is not a file")
    library = str(path.resolve())
    if re.search(r"[\s:]", library):
        raise UsageError(f"{name}: LD_PRELOAD cannot take a path with a space or colon: {library}")
    return Allocator(name, library, is_peer)


def known_allocators(build: Path, peers: Path | None) -> dict[str, Allocator]:
    paths = {name: build / file for name, file in BUILT.items()}
    paths[REPEAT] = paths[SUBJECT]
    folder = system_library_folder()
    paths |= {name: folder / file for name, file in INSTALLED.items()}
    if peers is not None:
        libraries = sorted(peers.glob("*.so"))
        if not libraries:
            raise UsageError(f"--peers: there is no .so file in {peers}")
        paths |= {path.stem: path for path in libraries}
    return {name: from_library(name, path, name not in OWN)
            for name, path in paths.items() if path.is_file()}


def split_pair(text: str, form: str) -> tuple[str, str]:
    name, _, value = text.partition("=")
    if not name or not value:
        raise UsageError(f"expected {form}, not '{text}'")
    return name, value


def parse_library(text: str) -> Allocator:
    name, path = split_pair(text, "NAME=PATH")
    return from_library(name, Path(path), name not in OWN)


def look_up(name: str, known: dict[str, Allocator], build: Path) -> Allocator:
    if name in known:
        return known[name]
    if name in BUILT:
        built_file(build, BUILT[name])
    raise UsageError(f"there is no allocator '{name}' here; there are: {', '.join(known)}")


def parse_variant(text: str, known: dict[str, Allocator], build: Path) -> Allocator:
    try:
        first, *assignments = shlex.split(text)
    except ValueError as error:
        raise UsageError(f"expected 'NAME=BASE VAR=VALUE...', not '{text}'") from error
    name, base = split_pair(first, "NAME=BASE")
    source = from_library(name, Path(base), False) if "/" in base else look_up(base, known, build)
    settings = dict(split_pair(assignment, "VAR=VALUE") for assignment in assignments)
    return Allocator(name, source.library, False, settings)


def select(arguments: argparse.Namespace, default: list[str] | None = None) -> list[Allocator]:
    """The allocators that the flags ask for. With no default, that is all that are known."""
    known = known_allocators(arguments.build, arguments.peers)
    names = arguments.allocators or default or list(dict.fromkeys([SUBJECT, *known]))
    chosen = [parse_library(name) if "=" in name and name not in known
              else look_up(name, known, arguments.build) for name in names]
    chosen += [parse_library(text) for text in arguments.library]
    known |= {allocator.name: allocator for allocator in chosen}
    chosen += [parse_variant(text, known, arguments.build) for text in arguments.variant]
    taken = [allocator.name for allocator in chosen]
    for name in taken:
        if taken.count(name) > 1:
            raise UsageError(f"two allocators are named '{name}'")
    return chosen


def ablations(chosen: list[Allocator]) -> list[Allocator]:
    for allocator in chosen:
        if allocator.name == SUBJECT:
            return [Allocator(name, allocator.library, False, settings)
                    for name, settings in ABLATIONS.items()]
    raise UsageError(f"--ablation needs {SUBJECT} among the allocators")
