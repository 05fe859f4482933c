#!/usr/bin/python3
"""bench/run, as a user runs it."""

import csv
import importlib.util
import json
import re
from pathlib import Path

from bench_case import BUILD, FAULTY, BenchCase, main
from race import system_calls
from race.cli import BENCH_FOLDER
from race.programs import NAMES, installed_path

TINY = ("--threads", 1, "--runs", 1, "--scale", 0.002, "--no-plots", "--cut-off", 1e9,
        "--final", 0)
RELEASED = Path(__file__).resolve().parent / "released"


def csv_rows(path):
    return list(csv.reader(path.read_text().splitlines()))


class RaceCase(BenchCase):
    def race(self, *arguments, output="out", **options):
        return self.tool("run", *TINY, "--output", output, *arguments, **options)

    def saved(self, output="out"):
        return json.loads((self.folder / output / "race.json").read_text())

    def entries(self):
        return {(heat["name"], name): entry for heat in self.saved()["heats"]
                for name, entry in heat["entries"].items()}

    def statuses(self):
        return [entry["status"] for entry in self.entries().values()]


class Race(RaceCase):
    def commands(self, *commands):
        self.need("time")
        (self.folder / "list.json").write_text(json.dumps({"format": 1, "commands": commands}))
        return "--commands", "list.json", "-w", "commands"

    def test_json_csv_and_text_hold_the_same_race(self):
        done = self.race("-a", "nodalloc,glibc", "-w", "fast-path", "--runs", 3)
        self.assertEqual((self.folder / "out/race.txt").read_text(), done.stdout)
        self.assertEqual(self.saved()["format"], 1)
        rows = list(csv.DictReader((self.folder / "out/race.csv").read_text().splitlines()))
        self.assertEqual([(row["format"], row["allocator"]) for row in rows],
                         [("1", "nodalloc"), ("1", "glibc")])
        samples = self.entries()["fast-path", "nodalloc"]["samples"]
        self.assertEqual(float(rows[0]["median_seconds"]),
                         sorted(sample["seconds"] for sample in samples)[1])
        self.assertEqual(self.tool("run", "--load", "out/race.json").stdout, done.stdout)

    def test_the_csv_holds_no_formula(self):
        (self.folder / "=1+1.so").symlink_to(BUILD / "libnodalloc.so")
        names = ("=A1", "+1", "-1", "@SUM", "007")
        self.race("--peers", ".", "-a", "nodalloc,=1+1",
                  *self.commands(*({"name": name, "argv": ["sh", "-c", ":"]} for name in names)))
        rows = list(csv.DictReader((self.folder / "out/race.csv").read_text().splitlines()))
        self.assertEqual({row["workload"] for row in rows}, {"'" + name for name in names})
        self.assertEqual((rows[0]["fastest_peer"], rows[1]["allocator"]), ("'=1+1", "'=1+1"))

    def test_a_failing_rival_is_reported_and_the_race_goes_on(self):
        done = self.race("-a", f"idle={FAULTY},glibc", "--variant", "dies=idle FAULT=crash",
                         "--variant", "quits=idle FAULT=exit", "-w", "fast-path")
        self.assertEqual(self.statuses(), ["not loaded", "ok", "crashed", "failed"])
        self.assertIn("dies on fast-path/1: crashed", done.stdout)

    def test_a_library_that_hangs_times_out_and_fails_the_race_if_it_is_nodalloc(self):
        self.race("-a", f"nodalloc={FAULTY}", "-w", "fast-path", "--timeout", 0.2,
                  variables={"FAULT": "hang"}, status=1)
        self.assertEqual(self.statuses(), ["timed out"])

    def test_a_command_is_checked_like_a_workload(self):
        self.race("-a", f"idle={FAULTY},glibc", *self.commands(
            {"name": "killed", "argv": ["sh", "-c", "kill -KILL $$"]},
            {"name": "silent", "argv": ["sh", "-c", ":"], "throughput": "(1)"}))
        self.assertEqual(self.statuses(), ["not loaded", "crashed", "not loaded", "failed"])

    def test_a_command_that_reports_a_rate_is_scored_by_it(self):
        self.race("-a", "glibc", *self.commands(
            {"name": "rate", "argv": ["sh", "-c", "echo {threads}0 per second"],
             "throughput": r"(\d+) per", "work": 100}), "--threads", 4)
        self.assertEqual(self.entries()["rate", "glibc"]["samples"][0]["seconds"], 2.5)

    def test_the_final_and_the_ratio_are_saved_and_loaded(self):
        # The shortest of finals is one turn.
        rate = {"name": "rate", "throughput": r"(\d+)",
                "argv": ["sh", "-c", "case $LD_PRELOAD in *libc.so.6) echo 4;; *) echo 2;; esac"]}
        done = self.race("-a", "nodalloc,glibc", *self.commands(rate), "--runs", 5, "--final", 1e-9)
        entry = self.entries()["rate", "nodalloc"]
        self.assertEqual((len(entry["samples"]), len(entry["final_samples"])), (5, 1))
        self.assertEqual(entry["over_fastest_peer"],
                         {"rival": "glibc", "ratio": 2, "low": 2, "high": 2, "turns": 6})
        self.assertEqual([row[-8:-2] for row in csv_rows(self.folder / "out/race.csv")], [
            ["final_runs", "fastest_peer", "ratio", "ratio_low", "ratio_high", "ratio_turns"],
            ["1", "glibc", "2.0", "2.0", "2.0", "6"], ["1", "", "", "", "", ""]])
        self.assertEqual(self.race("--load", "out/race.json", output="again").stdout, done.stdout)
        self.assertEqual(self.saved("again"), self.saved())

    def test_a_brief_report_is_one_table_of_time_faults_and_peak(self):
        done = self.race("-a", "glibc,nodalloc", "-w", "fast-path", "--brief")
        titles, names, row, means = (line.split() for line in done.stdout.splitlines())
        self.assertEqual((titles, names), ("seconds page faults peak MiB".split(),
                                           ["glibc", "nodalloc"] * 3))
        [sample] = self.entries()["fast-path", "nodalloc"]["samples"]
        self.assertEqual(int(row[4]), sample["metrics"]["page_faults"])
        self.assertEqual(means[2::2], ["1.00"] * 3)

    def test_publishing_replaces_only_what_is_between_the_marks(self):
        manual = (BENCH_FOLDER.parent / "docs/benchmarks.md").read_text()
        page = self.folder / "page.md"
        page.write_text(manual)
        jobs = ("-a", "nodalloc,glibc", "-w", "fast-path", "--publish", page)
        self.race(*jobs)
        self.assertRegex(page.read_text(), r"workloads -->\n\n.*\n.*\n\| `fast-path/1`.*\n\n<")
        raced = re.compile(r"(?s)<!-- begin (machine|targets|means|workloads) .*?end \1 -->")
        self.assertEqual(raced.sub("", page.read_text()), raced.sub("", manual))

        page.write_text(damaged := manual.replace("<!-- end workloads -->", ""))
        self.assertIn("<!-- end workloads -->", self.race(*jobs, status=2).stderr)
        self.assertEqual(page.read_text(), damaged)

    def test_a_quick_race_has_no_final(self):
        self.tool("run", "--quick", "-a", "nodalloc,glibc", "-w", "fast-path", "--scale", 0.002,
                  "--no-plots", "--output", "out")
        self.assertEqual(self.entries()["fast-path", "nodalloc"]["final_samples"], [])

    def test_only_a_variant_runs_with_settings(self):
        probe = {"name": "probe", "argv": ["sh", "-c", "echo ${NODALLOC_CACHE_POOL:-1}"],
                 "throughput": r"(\d+)", "work": 8}
        self.race("-a", "nodalloc", "--variant", "four=nodalloc NODALLOC_CACHE_POOL=4",
                  *self.commands(probe), variables={"NODALLOC_CACHE_POOL": "2"})
        self.assertEqual([entry["samples"][0]["seconds"] for entry in self.entries().values()],
                         [8, 2])

    def test_parts_join_into_the_whole_race(self):
        jobs = ("-a", "glibc", "-w", "paper,fast-path", "-x", "threadtest")
        self.race(*jobs, "--part", "1/2", output="one")
        self.race(*jobs, "--part", "2/2", output="two")
        self.race("--load", "one/race.json", "two/race.json", "two/race.json")
        self.assertEqual([heat["name"] for heat in self.saved()["heats"]],
                         ["linux-scalability", "larson", "fast-path"])
        self.race("-a", "baseline", "-w", "fast-path", output="two")
        self.assertIn("different allocators",
                      self.race("--load", "one/race.json", "two/race.json", status=2).stderr)

    def test_a_part_may_leave_out_an_allocator(self):
        self.race("-a", "nodalloc", "-w", "fast-path", output="one")
        self.race("-a", "glibc,nodalloc", "-w", "larson", output="two")
        self.race("--load", "one/race.json", "two/race.json")
        self.assertEqual([len(entry["samples"]) for entry in self.entries().values()], [0, 1, 1, 1])

    def test_a_job_too_large_for_the_machine_is_left_out(self):
        done = self.race("--list", "-w", "random-1m", "--threads", "1,65536")
        self.assertEqual(done.stdout.split()[-1], "random-1m/1")
        self.assertIn("random-1m/65536 may need", done.stderr)

    def test_bad_input_gets_a_message_that_names_it(self):
        (self.folder / "future.json").write_text('{"format": 2}')
        (self.folder / "text").write_text("text")
        for *arguments, named in (("-a", "nobody", "nobody"), ("-a", "x=gone.so", "gone.so"),
                                  ("-a", "glibc,glibc", "glibc"), ("-w", "nothing", "nothing"),
                                  ("-t", "1,0", "'0'"), ("--part", "3/2", "3/2"),
                                  ("--variant", "x=glibc A", "'A'"), ("--commands", "text", "text"),
                                  ("--final", "-1", "'-1'"), ("--final", "nan", "'nan'"),
                                  ("--load", "future.json", "format 2"),
                                  ("--load", "text", "text")):
            self.assertIn(named, self.race(*arguments, status=2).stderr.splitlines()[-1])


class Released(RaceCase):
    """The files in released/ are as version 0.1.0 wrote them, and are never made again."""

    def assert_extends(self, new, old):
        """Only keys are added, and only at the end."""
        if isinstance(old, dict):
            self.assertEqual(list(new)[:len(old)], list(old))
            for key in old:
                self.assert_extends(new[key], old[key])
        elif isinstance(old, list):
            for pair in zip(new, old, strict=True):
                self.assert_extends(*pair)
        else:
            self.assertEqual(new, old)

    def test_every_key_and_column_keeps_its_place_and_value(self):
        for name in ("race", "race-with-final"):
            saved = RELEASED / f"{name}.json"
            self.race("--load", saved)
            self.assert_extends(self.saved(), json.loads(saved.read_text()))
            old, new = csv_rows(RELEASED / f"{name}.csv"), csv_rows(self.folder / "out/race.csv")
            self.assertEqual([row[:len(old[0])] for row in new], old)

    def test_its_turns_are_paired_and_its_failures_reported(self):
        text = self.race("--load", RELEASED / "race.json").stdout
        for job in ("larson/2", "lua5.4", "latency/32"):
            self.assertRegex(text, rf"\({job} against \w+\); too few turns \([1-3]\)")
            self.assertIn(f"dies on {job}: ", text)


class Programs(RaceCase):
    def test_the_real_programs_run(self):
        self.need("time", "redis-benchmark")
        done = self.race("-a", "nodalloc", "-w", "programs")
        absent = [name for name in NAMES if installed_path(name) is None]
        self.assertEqual(self.statuses(), ["ok"] * (len(NAMES) - len(absent)))
        for entry in self.entries().values():
            self.assertGreater(entry["samples"][0]["metrics"]["page_faults"], 50)
        self.assertEqual(re.findall(r"(\S+) is not installed", done.stderr), absent)
        if absent:
            self.skipTest(f"not installed: {absent}")


class Counts(RaceCase):
    def test_faults_and_system_calls_follow_what_the_allocator_does(self):
        """glibc maps each large block afresh, unless it is told to keep them in its heap."""
        self.need("time", "perl")
        if obstacle := system_calls.obstacle():
            self.skipTest(obstacle)
        command = {"name": "strings", "argv": [
            "perl", "-e", "for (1..200) { my $s = 'x'; $s x= 300000 + $_; undef $s }"]}
        (self.folder / "list.json").write_text(json.dumps({"format": 1, "commands": [command]}))
        self.race("-a", "glibc", "--variant", "maps=glibc MALLOC_MMAP_THRESHOLD_=1000", "--runs", 2,
                  "--commands", "list.json", "-w", "commands,medium-blocks", "--repeat-within", 1e9)
        rows = list(csv.DictReader((self.folder / "out/race.csv").read_text().splitlines()))
        self.assertEqual(len(rows), 4)
        for kept, mapped in (rows[:2], rows[2:]):
            self.assertGreater(float(mapped["system_calls"]), float(kept["system_calls"]) + 300)
        self.assertGreater(float(rows[3]["page_faults"]), float(rows[2]["page_faults"]) + 10000)


class Calls(RaceCase):
    def test_every_call_of_glibcs_interface_is_timed_under_nodalloc_and_glibc_alone(self):
        names = self.call(BUILD / "nodalloc-calls", "--list").stdout.split()
        self.assertLessEqual(
            {"malloc", "free", "calloc", "realloc", "reallocarray", "posix_memalign", "memalign",
             "aligned_alloc", "valloc", "pvalloc", "malloc_usable_size", "malloc_trim", "mallopt",
             "mallinfo", "malloc_info", "malloc_stats"}, {name.split("-")[0] for name in names})
        for name in names:
            done = self.call(BUILD / "nodalloc-calls", name, 3,
                             variables={"LD_PRELOAD": str(BUILD / "libnodalloc.so")})
            self.assertGreater(float(done.stdout.split()[-5]), 0, name)
        done = self.race("-a", "nodalloc,baseline,glibc", "-w", "malloc-64")
        self.assertRegex(done.stdout, r"\nmalloc-64( +!?\d+\.\d+){6}\n")
        runs = {heat["threads"]: [len(each["samples"]) for each in heat["entries"].values()]
                for heat in self.saved()["heats"]}
        self.assertEqual(runs, {1: [1, 0, 1], 1000: [1, 0, 1]})


class Plots(RaceCase):
    def setUp(self):
        super().setUp()
        if importlib.util.find_spec("matplotlib") is None:
            self.skipTest("python3-matplotlib is not installed")

    def test_any_name_is_drawn_even_if_every_run_of_a_job_failed(self):
        text = (RELEASED / "race.json").read_text()
        race = json.loads(text.replace("dies", "=$A$1:$B_$2").replace("lua5.4", "=$^$"))
        for entry in race["heats"][0]["entries"].values():
            entry["status"] = "crashed"
        (self.folder / "odd.json").write_text(json.dumps(race))
        self.tool("run", "--load", "odd.json", "--output", "drawn", status=1)
        self.assertEqual(len(list(self.folder.glob("drawn/*.png"))), 3)

    def test_a_saved_race_is_drawn_failures_included(self):
        self.race("-a", f"nodalloc,glibc,idle={FAULTY}", "-w", "larson,latency", "--threads", "1,2")
        self.tool("run", "--load", "out/race.json", "--output", "drawn")
        for name in ("paper", "time-memory", "ratios", "latency"):
            self.assertTrue((self.folder / f"drawn/{name}.png").read_bytes().startswith(b"\x89PNG"))


if __name__ == "__main__":
    main()
