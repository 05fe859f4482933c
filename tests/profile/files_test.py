"""Saved profiles: the released version's, those that were cut short, and large ones.

Those in released/ are as version 0.1.0 wrote them, and are never made again: at_exit.pb by its
library, and with_lines.pb by its command. The program held 16 blocks of 2 MiB from load_table and 8
of 1 MiB from add_entry, which is inlined in fill_cache. Its function serve had freed 6 of 4 MiB.
"""

import gzip
import random
import resource
from pathlib import Path

import product
import profiles
from product import NODALLOC, run
from profiles import MIB, holders_in

RELEASED = Path(__file__).resolve().parent / "released"


def varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)


def number(field, value):
    return varint(field << 3) + varint(value)


def message(field, *parts):
    contents = b"".join(parts)
    return varint(field << 3 | 2) + varint(len(contents)) + contents


HEAD = message(6) + message(6, b"inuse_space") + message(1, number(1, 1))


def places(names, lines=1):
    """A function and a location for each name, with ids from 1."""
    return b"".join(message(6, name) + message(5, number(1, at), number(2, at + 1))
                    + message(4, number(1, at), message(4, number(1, at)) * lines)
                    for at, name in enumerate(names, 1))


def samples(count, depth, place_count):
    ids = [varint(at + 1) for at in range(place_count)]
    chance = random.Random(1)
    return b"".join(message(2, message(1, *chance.choices(ids, k=depth)), number(2, 4096))
                    for _ in range(count))


def ends_of_fields(contents):
    stream = iter(contents)
    while (tag := profiles.varint(stream)) is not None:
        size = profiles.varint(stream)
        for _ in range(size if tag & 7 else 0):
            next(stream)
        yield len(contents) - stream.__length_hint__()


class TestCase(profiles.TestCase):
    def read(self, contents, *words, most_mib=400, most_seconds=20):
        def limit():
            resource.setrlimit(resource.RLIMIT_AS, (most_mib * MIB,) * 2)
            resource.setrlimit(resource.RLIMIT_CPU, (most_seconds,) * 2)

        if contents is not None:
            (self.folder / "heap").write_bytes(contents)
        return run(NODALLOC, "profile", "heap", *words, cwd=self.folder, preexec_fn=limit)


class Released(TestCase):
    def test_they_open_whole(self):
        for name, cache in (("at_exit.pb", "fill_cache"), ("with_lines.pb", "add_entry")):
            text = self.output_of(NODALLOC, "profile", RELEASED / name, "--svg", "svg",
                                  "--output", "again", cwd=self.folder)
            self.assertIn("512 KiB.\nIn use: 40.0 MiB in 24 blocks. Allocated while sampling: 64.0",
                          text)
            self.assertEqual(holders_in(text), {"load_table": 32 * MIB, cache: 8 * MIB, "serve": 0})
            again = self.output_of(NODALLOC, "profile", self.folder / "again")
            self.assertEqual(again.split("\n", 1)[1], text.split("\n", 1)[1])
        self.assertRegex(text, r"add_entry  shop.c:5\n.* from fill_cache  shop.c:6\n")

    def test_one_that_has_lost_its_last_stack_is_doubted(self):
        whole = (RELEASED / "with_lines.pb").read_bytes()
        result = self.read(whole[:list(ends_of_fields(whole))[-2]])
        self.assert_one_line(result.stderr, "may be cut short")


class Cut(TestCase):
    def test_no_part_of_a_profile_passes_for_whole(self):
        self.subject("large", "small", "write=by_call", profile="on")
        self.subject(profile="1T", profile_file="empty")
        self.output_of(NODALLOC, "profile", "by_call", "--output", "saved", cwd=self.folder)
        for name in ("by_call", "empty", "saved"):
            whole = (self.folder / name).read_bytes()
            self.assertEqual(self.read(whole).returncode, 0)
            ends = list(ends_of_fields(whole))[:-1]
            parts = [whole[:end] for end in {*ends, *range(len(whole) - 30, len(whole))}]
            padded = whole[:ends[-5]].ljust(len(whole), b"\0")
            for part in (*parts, padded, gzip.compress(parts[0])):
                result = self.read(part)
                self.assertEqual((result.returncode, result.stdout), (1, ""), (name, len(part)))
                self.assert_one_line(result.stderr, "cut short")


class Large(TestCase):
    def assert_reads(self, contents, total, **limits):
        result = self.read(contents, "--svg", "flame.svg", "--output", "saved", **limits)
        self.assertEqual((result.returncode, result.stderr), (0, ""))
        self.assertIn(f"In use: {total}", result.stdout)

    def test_as_many_stacks_as_the_profiler_holds(self):
        names = [b"function%d" % at for at in range(5000)]
        self.assert_reads(HEAD + places(names) + samples(150000, 40, 5000), "586 MiB", most_mib=150)

    def test_small_files_that_stand_for_much(self):
        deep = places([b"f%d" % at for at in range(20)], lines=1000) + samples(2000, 10, 20)
        long = places([b"x" * MIB + bytes([65 + at]) for at in range(4)]) + samples(2000, 9, 4)
        wide = message(5, number(1, 1), number(9, 0) * 200000) + message(
            4, number(1, 1), message(4, number(1, 1)) * 200000) + samples(2000, 0, 1)
        shared = message(6, b"/" * MIB) + samples(2000, 0, 1) + b"".join(
            message(3, number(1, at), number(5, 2)) for at in range(1, 50000))
        for contents in (deep, long, wide, shared):
            self.assert_reads(HEAD + contents, "7.8 MiB", most_mib=150)

    def test_one_past_a_limit_is_refused_without_taking_memory(self):
        def refused(contents, limit):
            result = self.read(contents, most_mib=100)
            self.assertEqual(result.returncode, 1)
            self.assert_one_line(result.stderr, limit)

        with (self.folder / "heap").open("wb") as sparse:
            sparse.write(HEAD)
            sparse.truncate(513 * MIB)
        refused(None, "the limit for a profile is 512 MiB")
        refused(gzip.compress(HEAD) + gzip.compress(bytes(MIB)) * 513, "is 512 MiB")
        refused(HEAD + message(2) * 8000001, "8 million stacks")
        refused(HEAD + places([b"f"], lines=100000) + samples(1, 2501, 1), "250 million frames")
        (self.folder / "heap").unlink()
        (self.folder / "heap").symlink_to("/dev/zero")
        refused(None, "not a heap profile")


product.main()
