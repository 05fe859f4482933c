"""nodalloc profile, on processes and on files."""

import gzip
import os
import random
import re
import shutil
import signal
import struct
from xml.etree import ElementTree

import product
import profiles
from product import BASELINE, EXTENDED, NODALLOC, run
from profiles import BUILT, HOLDERS, SHARE, SOURCE, SUBJECT, Profile, holders_in


def line_of(words):
    lines = SOURCE.read_text().splitlines()
    return f"subject.cpp:{next(at for at, line in enumerate(lines, 1) if words in line)}\n"


def boxes_in(path):
    """The width of each function's widest box, as a share of the whole."""
    boxes = sorted((float(box[1].get("width")), box[0].text.rsplit(" (", 1)[0])
                   for box in ElementTree.parse(path).findall("{*}g"))
    return {name: width / boxes[-1][0] for width, name in boxes}


class TestCase(profiles.TestCase):
    def profile(self, *words):
        return self.output_of(NODALLOC, "profile", *map(str, words), cwd=self.folder)

    def assert_refused(self, words, *parts):
        result = run(NODALLOC, "profile", *map(str, words), cwd=self.folder, timeout=60)
        self.assertEqual((result.returncode, result.stdout), (1, ""))
        self.assert_one_line(result.stderr, *parts)


class Processes(TestCase):
    def test_the_holders_of_a_stopped_process_and_its_saved_profile(self):
        process = self.paused("hold", "pause", NODALLOC_PROFILE="on")
        process.send_signal(signal.SIGSTOP)
        shown = holders_in(self.profile(process.pid, "--output", "saved"))
        for name in HOLDERS:
            self.assert_near(shown[name], SHARE, name)
        self.assertEqual(holders_in(self.profile("saved")), shown)
        self.assert_near(Profile(self.folder / "saved").holders()["by_new"], SHARE)

    def test_it_can_be_turned_on_in_a_sandbox_that_kills_for_any_other_call(self):
        process = self.paused("sandbox", "pause", "small", "pause")
        request = run(NODALLOC, "set", str(process.pid), "profile=on", "--wait", "0")
        self.assertIn("waiting", request.stdout + request.stderr)
        self.resume(process)
        self.assert_near(holders_in(self.profile(process.pid))["by_malloc"], SHARE)

    def test_growth_since_a_base(self):
        process = self.paused("large", "pause", "release", "small", "pause", NODALLOC_PROFILE="on")
        self.profile("--output", "before", process.pid)
        self.assertEqual(holders_in(self.profile(process.pid, "--base", "before")), {})
        self.resume(process)
        grown = holders_in(self.profile(process.pid, "--base=before", "--svg", "flame.svg"))
        self.assert_near(grown["by_malloc"], SHARE)
        self.assertEqual(grown["by_large_malloc"], -SHARE)
        boxes = boxes_in(self.folder / "flame.svg")
        self.assertGreater(boxes["by_malloc"], 0.9)
        self.assertNotIn("by_large_malloc", boxes)

    def test_a_static_program_and_one_whose_file_is_gone(self):
        for built in (BUILT / "profile_subject_static", SUBJECT):
            program = shutil.copy(built, self.folder / "program")
            process = self.paused("large", "pause", program=program, NODALLOC_PROFILE="on")
            os.unlink(program)
            self.assertEqual(holders_in(self.profile(process.pid))["by_large_malloc"], SHARE)

    def test_a_plugin_that_was_unloaded(self):
        process = self.paused(f"plugin={BUILT}/libprofile_plugin_first.so", "set=off", "pause",
                              NODALLOC_PROFILE="on")
        text = self.profile(process.pid)
        self.assertEqual(holders_in(text)["first_plugin_holder"], SHARE)
        self.assertIn("Sampling is off", text)

    def test_processes_that_have_no_profile(self):
        process = self.paused("pause")
        self.assert_refused([process.pid], f"nodalloc set {process.pid} profile=on")
        self.assert_refused([os.getpid()], "does not run under nodalloc")
        baseline = self.paused("-c", "echo; read x", program="sh", **product.with_options(BASELINE))
        self.assert_refused([baseline.pid], "baseline")
        self.assertIn("no samples yet", self.profile(self.paused("set=1T", "pause").pid))

    def test_a_damaged_table_gets_one_line(self):
        process = self.paused("odd", "pause", NODALLOC_PROFILE="on")
        symbols = self.output_of("nm", EXTENDED)
        offset = int(re.search(r"^(\w+) \w profiler$", symbols, re.M)[1], 16)
        with open(f"/proc/{process.pid}/maps") as maps:
            base = int(next(line for line in maps if "libnodalloc" in line).split("-")[0], 16)
        memory = os.open(f"/proc/{process.pid}/mem", os.O_RDWR)
        self.addCleanup(os.close, memory)
        _, table = struct.unpack("QQ", os.pread(memory, 16, base + offset))
        used_at = table + (4 << 15)
        whole = os.pread(memory, 8 * struct.unpack("I", os.pread(memory, 4, used_at))[0], used_at)

        # Too many words, and a chain that leads back to its first record.
        for at, word in ((used_at, 1 << 30), (used_at + 16, 1)):
            os.pwrite(memory, struct.pack("I", word), at)
            self.assert_refused([process.pid], "damaged")
            os.pwrite(memory, whole, used_at)
        chance = random.Random(1)
        for _ in range(15):
            os.pwrite(memory, chance.randbytes(4), used_at + 4 * chance.randrange(len(whole) // 4))
            self.assertIn(run(NODALLOC, "profile", str(process.pid)).returncode, (0, 1))
            os.pwrite(memory, whole, used_at)


class Services(TestCase):
    def test_the_profiles_of_many_processes_merge_into_one(self):
        first = self.paused("large", "pause", NODALLOC_PROFILE="on")
        second = self.paused("large", "small", "pause", NODALLOC_PROFILE="64K")
        third = self.paused("large", "pause", program=BUILT / "profile_subject_static",
                            NODALLOC_PROFILE="on")
        words = [first.pid, second.pid, "--tree", third.pid]
        text = self.profile(*words, "--output", "merged", "--svg", "flame.svg")
        self.assertIn("Heap profile of 3 processes", text)
        self.assertEqual(holders_in(text)["by_large_malloc"], 3 * SHARE)
        self.assert_near(holders_in(text)["by_malloc"], SHARE)
        self.assertAlmostEqual(boxes_in(self.folder / "flame.svg")["by_malloc"], 1 / 4, 1)
        # The two that run one program have one stack, wherever each has loaded it.
        held = [values["inuse_space"] for stack, values in Profile(self.folder / "merged").samples
                if stack[0] == "by_large_malloc"]
        self.assertEqual(sorted(held), [SHARE, 2 * SHARE])
        self.assertEqual(holders_in(self.profile(*words, "--base", "merged")), {})

    def test_those_that_have_no_profile_are_counted_and_left_out(self):
        sampling = str(self.paused("large", "pause", NODALLOC_PROFILE="on").pid)
        silent = [str(self.paused("pause").pid) for _ in range(2)]
        result = run(NODALLOC, "profile", sampling, *silent)
        self.assertEqual((result.returncode, holders_in(result.stdout)["by_large_malloc"]),
                         (0, SHARE))
        self.assert_one_line(result.stderr, "2 of the processes", "profile=on")
        self.assert_refused(silent, f"nodalloc set {' '.join(silent)} profile=on")

    def test_their_files_merge_too(self):
        self.subject("large", "fork", profile_file="heap.%p")
        text = self.profile(*self.folder.iterdir())
        self.assertIn("Heap profile of 2 files", text)
        self.assertEqual(holders_in(text)["by_large_malloc"], 3 * SHARE)


class Files(TestCase):
    def test_lines_inlined_functions_and_cxx_names(self):
        self.subject("odd", profile_file="heap")
        text = self.profile("heap", "--output", "saved")
        self.assertIn(f"  inlined_holder  {line_of('the inlined line')}", text)
        self.assertIn(f"from inlines_a_holder  {line_of('the inlining line')}", text)
        self.assertEqual(holders_in(text)["recurse"], SHARE)
        self.assertRegex(text.split("\nFunctions")[1], r"32.0 MiB .* recurse\n")
        self.assertEqual(self.profile("saved").split("\n", 1)[1], text.split("\n", 1)[1])
        self.profile_after("odd")
        self.assertRegex(self.profile("profile"),
                         r"MiB  shop::fill\(std::vector<char.*subject.cpp:")

    def test_names_outlive_the_program_and_a_base_may_be_another_process(self):
        program = shutil.copy(SUBJECT, self.folder / "program")
        self.subject("large", program=program, profile_file="before")
        self.subject("large", "large", "large", program=program, profile_file="after")
        os.unlink(program)
        grown = holders_in(self.profile("after", "--base", "before"))
        self.assertEqual(grown["by_large_malloc"], 2 * SHARE)

    def test_all_that_was_allocated(self):
        self.subject("large", "large", "release", "odd", profile_file="heap")
        text = self.profile("heap", "--allocated", "--svg", "flame.svg")
        self.assertEqual(next(iter(holders_in(text, 2).items())), ("by_large_malloc", 2 * SHARE))
        self.assertAlmostEqual(boxes_in(self.folder / "flame.svg")["by_large_malloc"], 2 / 7, 1)

    def test_names_are_escaped(self):
        name = "<script>&\"'\x1b[31m\n\x9b"
        program = self.folder / "odd <name>\x1b"
        run("objcopy", "--strip-debug", "--redefine-sym", f"by_large_malloc={name}", SUBJECT,
            program, check=True)
        process = self.paused("large", "pause", program=program, NODALLOC_PROFILE="on")
        text = self.profile(process.pid, "--svg", "flame.svg")
        shown = r"""<script>&"'\x1b[31m\x0a\xc2\x9b"""
        self.assertEqual(holders_in(text)[shown], SHARE)
        self.assertRegex(text, r"\A[ -~\n]*\Z")
        self.assertGreater(boxes_in(self.folder / "flame.svg")[shown], 0.9)

    def test_compressed_files_and_standard_output(self):
        self.subject("large", profile_file="heap")
        (self.folder / "heap.gz").write_bytes(gzip.compress((self.folder / "heap").read_bytes()))
        self.assertEqual(holders_in(self.profile("heap.gz"))["by_large_malloc"], SHARE)
        self.assertRegex(self.profile("heap", "--svg", "-"), r"(?s)\A<\?xml.*</svg>\n\Z")

    def test_bad_files_get_one_line_and_nothing_is_lost(self):
        self.subject("large", profile_file="heap")
        whole = (self.folder / "heap").read_bytes()
        for contents in (b"", b"some words\n", whole[:-1], gzip.compress(whole)[:-20]):
            (self.folder / "bad").write_bytes(contents)
            self.assert_refused(["bad", "--output", "heap"], '"bad"', "not a heap profile")
        self.assert_refused(["heap", "--base", "none", "--output", "heap"], "No such file")
        self.assert_refused(["."], "Is a directory")
        self.assert_refused(["heap", "--svg", "none/flame.svg"], "No such file")
        self.assert_refused(["heap", "--output", "/dev/full"], "No space")
        self.assertEqual((self.folder / "heap").read_bytes(), whole)

    def test_a_flame_graph_never_replaces_a_profile(self):
        self.subject("large", "write=base", profile_file="heap")
        (self.folder / "link").symlink_to("heap")
        before = {path: path.read_bytes() for path in self.folder.iterdir()}
        for line in ("heap --svg heap", "heap --svg link", "heap --base base --svg ./base",
                     "heap --output base --svg ./base"):
            result = run(NODALLOC, "profile", *line.split(), cwd=self.folder)
            self.assertEqual((result.returncode, result.stdout), (2, ""), line)
        self.assertEqual({path: path.read_bytes() for path in self.folder.iterdir()}, before)
        self.profile("heap", "--base", "base", "--output", "base")

    def test_no_damage_crashes_it(self):
        self.subject("large", program=BUILT / "profile_subject_static", profile_file="heap")
        whole = (self.folder / "heap").read_bytes()
        chance = random.Random(1)
        for _ in range(60):
            damaged = bytearray(whole)
            damaged[chance.randrange(len(whole))] = chance.randrange(256)
            (self.folder / "bad").write_bytes(damaged)
            result = run(NODALLOC, "profile", "bad", "--svg", "flame.svg", cwd=self.folder)
            self.assertIn(result.returncode, (0, 1))

    def test_usage_errors(self):
        for line in ("", "a b", "a --svg", "a --json", ". 2147483647", "a --svg - --output -"):
            self.assertEqual(run(NODALLOC, "profile", *line.split()).returncode, 2, line)


product.main()
