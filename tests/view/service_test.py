"""`stats`, `top`, `set` and `purge` on many processes at once."""

import json
import os
import re
import resource
import shutil
import signal
import unittest
from collections import Counter
from pathlib import Path

import product
import subjects
from product import NODALLOC, run
from subjects import DAMAGED, FOUR_NODES, MIB, ON_BASELINE, SUBJECT

ROOM_FOR_A_TITLE = "x" * 100
ODD_NAME = 'a"\\b\033[2J é'


class TestCase(subjects.TestCase):
    def nodalloc(self, *words, **how):
        return self.output_of(NODALLOC, *map(str, words), **how)

    def service(self, *words, **how):
        return json.loads(self.nodalloc("stats", "--json", *words, **how))

    def pids(self, *words, **how):
        return [each["pid"] for each in self.service(*words, **how)["processes"]]

    def damaged(self, kind):
        subject = subjects.Subject(DAMAGED, kind)
        self.addCleanup(subject.end)
        subject.stdout.readline()
        return subject


class Targets(TestCase):
    def test_several_ids_however_they_are_written(self):
        first, second = sorted(self.start().pid for _ in range(2))
        for words in ([second, first], [f"{first},{second}"], [f"{first}\n{second} ", first]):
            self.assertEqual(self.pids(*words), [first, second])

    def test_a_tree_has_all_descendants_under_nodalloc_and_no_others(self):
        shell = self.start("sh", "-c", """sh -c '"$0"; :' "$0"; :""", SUBJECT)
        self.start()
        family = [shell.do("json")["pid"], shell.do("fork", 1), shell.do("fork", 1)]
        self.assertEqual(self.pids("--tree", shell.pid), sorted(family))
        self.assertEqual(self.pids("--tree", family[1]), [family[1]])
        self.assertIn("Left out: 2 without", self.nodalloc("top", "--tree", shell.pid))

    def group(self, name, *pids):
        (self.folder / name).mkdir(parents=True, exist_ok=True)
        (self.folder / name / "cgroup.procs").write_text("".join(f"{pid}\n" for pid in pids))
        return self.folder / name

    def test_a_control_group_with_those_below_it(self):
        pids = [self.start().pid for _ in range(3)]
        self.group("other", pids[2])
        self.group("web/a/b", pids[1], 0, 2**31 - 1)
        self.assertEqual(self.pids("--cgroup", self.group("web", pids[0])), sorted(pids[:2]))

    def test_groups_and_units_by_name(self):
        mounts = ["unshare", "--mount"]
        if not shutil.which("unshare") or run(*mounts, "true").returncode != 0:
            self.skipTest("only root can have mounts of its own")
        web, database = self.start().pid, self.start().pid
        self.group("groups/system.slice/web.service/worker", web)
        self.group("groups/system.slice/web.service")
        self.group("groups/db.slice/db@1.service", database)
        systemctl = self.folder / "systemctl"
        variables = {"PATH": f"{self.folder}:{os.environ['PATH']}"}

        def stats(*words):
            script = 'mount --bind "$0" /sys/fs/cgroup && exec "$@"'
            result = run(*mounts, "sh", "-c", script, self.folder / "groups", NODALLOC, "stats",
                         "--json", *words, env=variables)
            return result.stderr or [each["pid"] for each in json.loads(result.stdout)["processes"]]

        systemctl.write_text('#!/bin/sh\n[ "$4" = db@1 ] && group=/db.slice/db@1.service\n'
                             'echo "ControlGroup=$group"\n')
        systemctl.chmod(0o755)
        self.assertEqual(stats("--unit", "db@1"), [database])
        self.assertIn('the unit "web" is not running', stats("--unit", "web"))
        for name in ("/system.slice/web.service", "system.slice/web.service/"):
            self.assertEqual(stats("--cgroup", name), [web])
        self.assertIn("there is no control group", stats("--cgroup", "none"))
        systemctl.write_text("#!/bin/sh\necho Failed to connect to bus >&2; exit 1\n")
        for name in ("web", "web.service"):
            self.assertEqual(stats("--unit", name), [web])
        self.assertIn("Failed to connect", stats("--unit", "db@1"))

    def test_all_that_it_may_read(self):
        script = """"$1" stats --all --json
                    for program in "$2" "$3"; do
                        { echo nothing; sleep 600; } | "$program" >"$4" & read -r _ <"$4"
                    done; "$1" stats --all --json"""
        os.mkfifo(self.folder / "ready")
        lines = self.output_of(*self.container(), "sh", "-c", script, "sh", NODALLOC, SUBJECT,
                               ON_BASELINE, self.folder / "ready").splitlines()
        builds = [[each["build"] for each in json.loads(line)["processes"]] for line in lines]
        self.assertEqual(builds, [[], ["extended", "baseline"]])

    def test_a_target_with_nothing_to_read_is_a_failure(self):
        plain = self.start("sed", "-u", "s/.*/0/").pid
        for verb in ("stats", "top", "purge"):
            self.assert_fails([verb, "--tree", plain], "runs under nodalloc")
            self.assert_fails([verb, "--tree", 2**31 - 1], "there is no process")
            self.assert_fails([verb, "--cgroup", self.group("empty")], "has no processes")

    def test_processes_that_come_and_go_are_no_error(self):
        script = 'read -r _; echo 0; while :; do "$0" </dev/null & "$0" </dev/null; wait; done'
        shell = self.start("sh", "-c", script, SUBJECT)
        steady = self.start()
        words = [steady.pid, "--tree", shell.pid]
        for _ in range(30):
            self.assertLessEqual({each["reason"] for each in self.service(*words)["unread"]},
                                 {"starting"})
            self.assertNotIn("failed", self.nodalloc("purge", *words, "--wait", 0))
        shell.end()
        result = run(NODALLOC, "purge", str(steady.pid), str(shell.pid), "--wait", "0")
        self.assertEqual(result.returncode, 0)
        self.assertRegex(result.stdout, f"{shell.pid} +has exited")

    def test_one_that_is_still_starting_is_named_and_is_no_error(self):
        os.mkfifo(self.folder / "slow.so")
        script = 'LD_PRELOAD=./slow.so cat 2>/dev/null & exec "$0"'
        parent = self.start("sh", "-c", script, SUBJECT, cwd=self.folder)
        self.addCleanup(os.close, os.open(self.folder / "slow.so", os.O_WRONLY))
        self.assertEqual([each["reason"] for each in self.service("--tree", parent.pid)["unread"]],
                         ["starting"])
        self.assertIn("1 still starting", self.nodalloc("purge", "--tree", parent.pid, "--wait", 0))


class Figures(TestCase):
    def test_each_has_its_own_report_and_the_total_counts_shared_pages_once(self):
        parent = self.start()
        parent.do("hold", MIB, 60)
        parent.do("fork", 4)
        found = self.service("--tree", parent.pid)
        processes = found["processes"]
        own = next(each for each in processes if each["pid"] == parent.pid)
        self.assertEqual({**parent.do("json"), "name": "view_subject", "pss": own["pss"],
                          "resident": own["resident"]}, own)
        self.assertEqual(found["total"]["pss"], sum(each["pss"] for each in processes))
        self.assertEqual(found["total"]["memory"],
                         {key: sum(each["memory"][key] for each in processes)
                          for key in own["memory"]})
        self.assertGreater(sum(each["resident"] for each in processes), 300 * MIB)
        self.assertTrue(60 * MIB < found["total"]["pss"] < 80 * MIB, found["total"])
        for verb in ("stats", "top"):
            table = self.nodalloc(verb, "--tree", parent.pid)
            self.assertRegex(table, r"\A5 processes under nodalloc\n(.*\n){7}  total +[67]\d.\d M")

    def test_a_name_is_the_title_and_never_the_arguments(self):
        titled, path, named, plain = [self.start(SUBJECT, ROOM_FOR_A_TITLE) for _ in range(4)]
        titled.do("title", "postgres: 15/main: checkpointer")
        path.do("title", "/usr/bin/redis-server *:6379")
        named.do("name", "123")
        names = {titled.pid: "postgres: 15/main: checkpointer", path.pid: "redis-server *:6379",
                 named.pid: "123", plain.pid: "view_subject",
                 self.start(ON_BASELINE).pid: "view_subject_baseline"}
        self.assertEqual({each["pid"]: each["name"] for each in self.service(*names)["processes"]},
                         names)
        table = self.nodalloc("top", *names)
        for pid, name in names.items():
            self.assertRegex(table, f"{pid} {re.escape(name)} +\\d")

    def odd_service(self):
        odd = self.start(SUBJECT, ROOM_FOR_A_TITLE, env=FOUR_NODES)
        odd.do("title", ODD_NAME)
        Path(self.folder, os.fsdecode(b"\xff\n}")).symlink_to(SUBJECT)
        broken = self.start(Path(self.folder, os.fsdecode(b"\xff\n}")))
        return odd.pid, broken.pid

    def test_names_stay_text_in_every_format(self):
        pids = self.odd_service()
        names = {each["name"] for each in self.service(*pids)["processes"]}
        self.assertEqual(names, {ODD_NAME, "\ufffd\n}"})
        for words in (["stats"], ["purge", "--wait", 0]):
            self.assertRegex(self.nodalloc(*words, *pids), r"\A[ -~\n]*\Z")
        labels = set(re.findall(r'name=("(?:\\.|[^"\\])*")', self.prometheus(*pids)))
        self.assertEqual(set(map(json.loads, labels)),
                         {ODD_NAME.replace("\033", "\ufffd"), "\ufffd\n}"})

    def prometheus(self, *words):
        return self.nodalloc("stats", "--prometheus", *words)

    def test_prometheus_has_a_few_dozen_series_each_unless_more_are_asked_for(self):
        pids = [self.start(env=FOUR_NODES).pid, self.start().pid]
        text = self.prometheus(*pids)
        series = re.findall(r'^(\w+)\{pid="(\d+)",name="view_subject"(.*)\} (\d+)$', text, re.M)
        self.assertEqual(len(series), len(re.findall("^[^#]", text, re.M)))
        counts = Counter(int(pid) for _, pid, _, _ in series)
        self.assertEqual(sorted(counts), sorted(pids))
        self.assertLess(max(counts.values()), 48)
        names = [name for name, *_ in series]
        self.assertEqual(names, sorted(names, key=names.index))  # a metric's samples lie together
        values = {name: int(value) for name, pid, _, value in series if pid == str(pids[0])}
        self.assertTrue(0 < values["nodalloc_process_pss_bytes"]
                        < values["nodalloc_process_resident_bytes"])
        full = self.prometheus(*pids, "--full").replace(',name="view_subject"', "")
        self.assertLess(set(self.prometheus(pids[0]).splitlines()), set(full.splitlines()))

    @unittest.skipUnless(shutil.which("promtool"), "install prometheus")
    def test_promtool_accepts_every_form(self):
        pids = self.odd_service()
        for words in ([pids[0]], pids, [*pids, "--full"], [*pids, self.damaged("released").pid]):
            text = run(NODALLOC, "stats", "--prometheus", *map(str, words), check=True).stdout
            self.assertEqual(self.output_of("promtool", "check", "metrics", input=text), "")

    def test_the_output_file_is_replaced_whole_or_not_at_all(self):
        pid = self.start().pid
        path, link = self.folder / "heap.prom", self.folder / "link"
        path.write_text("old")
        path.chmod(0o664)
        link.symlink_to(path.name)
        for name in (path, link):
            with path.open() as opened:
                before = path.read_text()
                self.assertEqual(self.prometheus("--tree", pid, "--output", name), "")
                self.assertEqual(opened.read(), before)
            self.assertIn("nodalloc_up", path.read_text())
        self.nodalloc("stats", pid, "--json", "--output", path)
        self.assert_fails(["stats", 2**31 - 1, "--output", path], "no process")
        self.assert_fails(["stats", pid, "--output", path], "too large",
                          preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (99, 99)))
        self.assertEqual(json.loads(path.read_text()), self.stats(pid))
        self.assertEqual((sorted(self.folder.iterdir()), path.stat().st_mode & 0o777),
                         ([path, link], 0o664))


class Requests(TestCase):
    def test_it_says_which_acted_which_are_idle_and_which_could_not_be_read(self):
        idle = self.start()
        idle.do("allocate", 1)
        busy, stopped = idle.do("fork", 1, 1), idle.do("fork", 1)
        os.kill(stopped, signal.SIGSTOP)
        baseline, old = self.start(ON_BASELINE), self.damaged("released")
        result = run(NODALLOC, "set", "--tree", str(idle.pid), str(baseline.pid), str(old.pid),
                     "cache_pool=3", "cache_max=1M")
        self.assertEqual(result.returncode, 1)
        for pid, words in ((busy, "applied"), (idle.pid, "idle"), (stopped, "stopped"),
                           (baseline.pid, "cache_pool is fixed"), (old.pid, "too old")):
            self.assertRegex(result.stdout, f"(?m)^ *{pid} .*{words}$")
        self.assertRegex(result.stdout, "cache_max=1M: 1 applied; 2 waiting .*; 2 failed\n$")
        idle.do("allocate", 1)
        for pid in (busy, idle.pid):
            self.assertEqual(self.stats(pid)["options"]["cache_pool"], "3")

    def test_another_layout_is_named_and_never_written_to(self):
        current = self.start()
        for kind in ("released", "other_sources", "other_build", "other_version"):
            other = self.damaged(kind)
            pids = [str(current.pid), str(other.pid)]
            result = run(NODALLOC, "stats", "--json", *pids)
            found = json.loads(result.stdout)
            for key, subject in (("processes", current), ("unread", other)):
                self.assertEqual([each["pid"] for each in found[key]], [subject.pid])
            self.assert_one_line(result.stderr, other.pid)
            self.assertRegex(run(NODALLOC, "stats", "--prometheus", *pids).stdout,
                             f'nodalloc_up{{pid="{other.pid}",.* 0\n')
            for words in (["purge", *pids], ["set", *pids, "cache_pool=3"], ["purge", pids[1]]):
                self.assertEqual(run(NODALLOC, *words, "--wait", "0").returncode, 1)
            other.stdin.close()
            self.assertEqual(other.wait(), 0)

    def test_more_processes_than_it_may_open_files(self):
        parent = self.start(env={"NODALLOC_PURGE_DELAY": "never"})
        parent.do("hold", 2 * MIB, 2)
        parent.do("thin", 0)
        parent.do("fork", 99, 50)
        parent.do("spin")
        few_files = (resource.RLIMIT_NOFILE, (64, 64))
        said = self.nodalloc("purge", "--tree", parent.pid, "--wait", "1min",
                             preexec_fn=lambda: resource.setrlimit(*few_files))
        total = re.search(r"\npurge: 100 applied, (\d+) MiB given back\n$", said)
        self.assertGreaterEqual(int(total[1]), 400)


product.main()
