"""`nodalloc stats`: it reads any process under nodalloc, and says why when it cannot."""

import contextlib
import json
import os
import shutil
import signal
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from subprocess import DEVNULL

import product
import subjects
from product import BASELINE, EXTENDED, NODALLOC, run
from subjects import DAMAGED, FOUR_NODES, MIB, ON_BASELINE, PARTS, STATIC, SUBJECT

NOBODY = 65534


class Reading(subjects.TestCase):
    def varied(self, *command, **how):
        subject = self.start(*command, **how)
        for size, count in ((48, 20000), (3000, 2000), (100000, 30), (3 * MIB, 2), (40 * MIB, 1)):
            subject.do("hold", size, count)
        subject.do("thin", 7)
        subject.do("secret", 20000)
        return subject

    def test_it_is_the_process_s_own_report(self):
        options = {"NODALLOC_CACHE_MAX": "1M", "NODALLOC_STATS_FILE": self.folder / "never"}
        for program, variables in ((SUBJECT, {}), (SUBJECT, FOUR_NODES), (SUBJECT, options),
                                   (ON_BASELINE, {}), (STATIC, {})):
            with self.subTest(program=program.name, variables=variables):
                subject = self.varied(program, env=variables)
                self.assertEqual(self.stats(subject.pid), subject.do("json"))
                text = self.output_of(NODALLOC, "stats", str(subject.pid))
                subject.send("text")
                self.assertEqual(subject.stdout.read(len(text)), text)

    def test_a_heap_of_several_regions(self):
        subject = self.start()
        if subject.do("reserve", 30 * MIB, 300) < 9000 * MIB:
            self.skipTest("the kernel does not overcommit")
        subject.do("hold", 48, 100000)
        before = self.stats(subject.pid)["memory"]["purgeable"]
        subject.do("thin", 1000)
        self.assertEqual(self.stats(subject.pid), subject.do("json"))
        self.assertGreater(self.stats(subject.pid)["memory"]["purgeable"], before + 2 * MIB)

    def test_a_stopped_process_stays_stopped(self):
        subject = self.varied()
        own = subject.do("json")
        subject.send_signal(signal.SIGSTOP)
        self.wait_for(lambda: subject.state() == "T")
        self.assertEqual(self.stats(subject.pid), own)
        self.assertEqual(subject.state(), "T")

    def test_a_preloaded_library_whose_file_is_gone(self):
        for library in (EXTENDED, BASELINE):
            shutil.copy(library, self.folder / "any name")
            (self.folder / "link").symlink_to("any name")
            cat = self.start("sed", "-u", "s/.*/0/", env={"LD_PRELOAD": "./link"}, cwd=self.folder)
            for file in self.folder.iterdir():
                file.unlink()
            self.assertGreater(self.stats(cat.pid)["memory"]["allocated"], 0)

    def child_of(self, parent):
        for status in Path("/proc").glob("[0-9]*/status"):
            with contextlib.suppress(OSError):
                if f"\nPPid:\t{parent.pid}\n".encode() in status.read_bytes():
                    return int(status.parent.name)
        self.fail("it has no child")

    def test_from_outside_a_container(self):
        script = 'mount -t tmpfs none "$1" && cp "$2" "$1/lib.so" && LD_PRELOAD=./lib.so && '
        script += 'cd "$1" && export LD_PRELOAD && exec "$3"'
        command = [*self.container(), "sh", "-c", script, "sh", self.folder, EXTENDED]
        subject = self.varied(*command, SUBJECT)
        pid = self.child_of(subject)
        inside = subject.do("json")
        self.assertEqual((inside["pid"], list(self.folder.iterdir())), (1, []))
        self.assertEqual(self.stats(pid), {**inside, "pid": pid})
        subject.do("spin")
        self.assertIn("applied", self.output_of(NODALLOC, "purge", str(pid), "--wait", "1min"))

    def test_of_two_copies_it_reads_the_one_in_use(self):
        subject = self.varied(env=product.with_options(BASELINE))
        self.assertEqual(self.stats(subject.pid)["build"], "baseline")

    def test_a_process_whose_first_thread_has_ended(self):
        subject = self.varied()
        subject.do("end_main")
        self.wait_for(lambda: subject.state() == "Z")
        own = subject.do("json")
        for thread in os.listdir(f"/proc/{subject.pid}/task"):
            self.assertEqual(self.stats(thread), own)

    def test_a_heap_that_changes_is_never_taken_for_damaged(self):
        for variables in ({}, FOUR_NODES):
            subject = self.varied(env=variables)
            subject.do("churn")
            for _ in range(20):
                memory = self.stats(subject.pid)["memory"]
                self.assertEqual(sum(memory[part] for part in PARTS), memory["committed"])
            subject.end()

    def test_the_name_is_escaped(self):
        subject = self.start()
        subject.do("name", "a\033[2Jb")
        self.assertRegex(self.output_of(NODALLOC, "stats", str(subject.pid)), r"a[^\033]+\[2Jb")

    def test_prometheus_s_own_parser_finds_every_figure(self):
        parse = """import json, sys
from prometheus_client.parser import text_string_to_metric_families as parse
print(json.dumps([[s.name, f.type, s.labels, s.value]
                  for f in parse(sys.stdin.read()) for s in f.samples]))"""
        python = "/usr/bin/python3"  # the one that sees the distribution's modules
        if not Path(python).exists() or run(python, "-c", parse).returncode != 0:
            self.skipTest("install python3-prometheus-client")
        subject = self.varied(env=FOUR_NODES)
        text = self.output_of(NODALLOC, "stats", "--prometheus", str(subject.pid))
        found = {}
        samples = json.loads(self.output_of(python, "-c", parse, input=text))
        for name, kind, labels, value in samples:
            self.assertEqual(kind, "counter" if name.endswith("_total") else "gauge")
            self.assertEqual(labels["pid"], str(subject.pid))
            row = labels.get("arena") or labels.get("node") or labels.get("size")
            found[name.removesuffix("_total").removesuffix("_bytes"), row] = value

        own = subject.do("json")
        rows = [(group, None, figures) for group, figures in own.items()
                if isinstance(figures, dict) and group != "options"]
        rows += [("arena", str(index), arena) for index, arena in enumerate(own["arenas"])]
        rows += [("node", str(node["node"]), node) for node in own["nodes"]]
        rows += [("size_class", str(each["size"]), each) for each in own["size_classes"]]
        expected = {(f"nodalloc_{group}_{key}", row): value for group, row, figures in rows
                    for key, value in figures.items() if key not in ("node", "cpus", "size")}
        self.assertEqual(found, {**expected, ("nodalloc_build_info", None): 1})


class Refusals(subjects.TestCase):
    def setUp(self):
        super().setUp()
        self.start()  # which skips if nothing may be traced

    def assert_all_fail(self, pid, *parts, **how):
        for words in (["stats", pid], ["top", pid], ["purge", pid], ["set", pid, "stats=off"]):
            self.assert_fails(words, pid, *parts, **how)

    def test_no_such_process(self):
        self.assert_all_fail(2**31 - 1, "there is no process")

    def test_one_that_has_exited(self):
        subject = self.start()
        subject.kill()
        self.wait_for(lambda: subject.state() == "Z")
        self.assert_all_fail(subject.pid, "has exited")

    def test_one_without_nodalloc(self):
        self.assert_all_fail(self.start("sed", "-u", "s/.*/0/").pid, "does not run under nodalloc")

    def test_one_of_another_user(self):
        if os.geteuid() != 0:
            self.skipTest("only root can be another user")
        self.folder.chmod(0o755)
        copy = shutil.copy(NODALLOC, self.folder)
        self.assert_all_fail(self.start().pid, "no permission", user=NOBODY, executable=copy)

    def test_what_it_advises_is_what_would_help(self):
        if os.geteuid() != 0 or run("unshare", "--mount", "setpriv", "true").returncode != 0:
            self.skipTest("only root can drop a capability and have mounts of its own")
        self.folder.chmod(0o755)
        command = [shutil.copy(NODALLOC, self.folder), "stats", str(self.start().pid)]
        # A made-up Yama, which only this one command sees.
        script = """mount -t tmpfs none /proc/sys/kernel && mkdir /proc/sys/kernel/yama &&
                    echo "$0" >/proc/sys/kernel/yama/ptrace_scope && exec setpriv "$@" """
        powerless, nobody = "--bounding-set=-sys_ptrace", f"--reuid={NOBODY}"
        for scope, flags, advice in ((0, [nobody], "trace it, so try sudo"),
                                     (1, [nobody], "ptrace_scope is 1.*try sudo"),
                                     (3, [nobody], "ptrace_scope is 3.*nobody"),
                                     (0, [powerless], "root lacks CAP_SYS_PTRACE"),
                                     (2, [powerless], "Yama.* is 2.*root lacks CAP_SYS_PTRACE"),
                                     (0, [powerless, nobody], "root lacks CAP_SYS_PTRACE")):
            wrapper = ["unshare", "--mount", "sh", "-c", script, str(scope), *flags]
            said = run(*wrapper, *command).stderr
            self.assertRegex(said, f"^nodalloc: no permission .*{advice}")
            self.assertEqual("sudo" in said, "sudo" in advice, said)

    def test_one_that_is_still_loading_its_libraries(self):
        os.mkfifo(self.folder / "slow.so")  # the loader waits here, as on a slow file system
        for order in (f"{EXTENDED.name} ./slow.so", f"./slow.so {EXTENDED.name}"):
            variables = {**product.with_options(), "LD_PRELOAD": order}
            subject = subjects.Subject("cat", env=variables, cwd=self.folder, stderr=DEVNULL)
            self.addCleanup(subject.end)
            writer = os.open(self.folder / "slow.so", os.O_WRONLY)
            self.addCleanup(os.close, writer)
            self.wait_for(lambda: subject.state() == "S")
            if run("sh", "-c", f"exec </proc/{subject.pid}/mem").returncode != 0:
                self.skipTest("the kernel lets only an ancestor trace this process")
            self.assert_all_fail(subject.pid, "not finished starting")
            self.assert_fails(["profile", subject.pid], "not finished starting")

    def test_one_that_calls_exec_again_and_again_is_never_called_damaged(self):
        again = 'echo 0; exec sh -c "$0" "$0" >/dev/null'
        subject = self.start("sh", "-c", again, again, env=product.with_options())
        for _ in range(20):
            self.assertRegex(run(NODALLOC, "stats", str(subject.pid)).stderr, "^$|starting")

    def test_any_change_to_the_library_s_sources_makes_another_build(self):
        def header():
            run("cmake", f"-DROOT={self.folder}", f"-DHEADER={self.folder}/hash.h", "-P",
                product.ROOT / "tools/cmake/source_hash.cmake", check=True)
            return (self.folder / "hash.h").read_text()

        for folder in ("src", "arenas", "topology"):
            shutil.copytree(product.ROOT / folder, self.folder / folder)
        seen = {header()}
        self.assertIn(next(iter(seen)).split('"')[1].encode(), EXTENDED.read_bytes())
        for folder in ("src", "arenas", "topology"):
            for pattern in ("*.c", "*.h"):
                with max((self.folder / folder).rglob(pattern)).open("a") as file:
                    file.write("\n")
                seen.add(header())
        self.assertEqual(len(seen), 7)

    def look_at(self, damage, *words):
        with subjects.Subject(DAMAGED, str(damage)) as subject:
            self.assertEqual(subject.stdout.readline(), "\n")
            return run(NODALLOC, *words, str(subject.pid), timeout=100)

    def test_each_kind_of_damage_gets_its_line(self):
        kinds = "cache_loop heap_loop wild_arena wild_region many_arenas wild_count no_magic"
        lines = dict.fromkeys(kinds.split(), "damaged")
        lines["other_version"] = 'runs under nodalloc "99.1\\'
        lines["other_build"] = lines["other_sources"] = "another build"
        lines["released"] = "too old"
        lines["starting"] = "not finished starting"
        with ThreadPoolExecutor(8) as pool:
            results = pool.map(lambda kind: self.look_at(kind, "stats"), lines)
        for (kind, line), result in zip(lines.items(), results):
            self.assertEqual((result.returncode, result.stdout), (1, ""), kind)
            self.assert_one_line(result.stderr, line)

    def test_random_damage_gets_a_report_or_a_line(self):
        ways = (["stats"], ["stats", "--json"], ["stats", "--prometheus"], ["top"])
        seeds = range(1, int(os.environ.get("SEEDS", 96)) + 1)
        with ThreadPoolExecutor(16) as pool:
            results = list(pool.map(lambda seed: self.look_at(seed, *ways[seed % 4]), seeds))
        self.assertEqual({result.returncode for result in results}, {0, 1})
        for result in results:
            if result.returncode != 0:
                self.assert_one_line(result.stderr, "damaged")


product.main()
