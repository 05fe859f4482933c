"""nodalloc run"""

import json
import os
import random
import shutil
import signal
import sys

import product
from product import BASELINE, BUILD, EXTENDED, NODALLOC, run

PROGRAMS = BUILD / "tests/command"


def report_of(*flags, command=NODALLOC, **how):
    return json.loads(run(command, "run", *flags, "--stats=json", "true", **how).stderr)


class Run(product.TestCase):
    def test_it_preloads_the_build_that_is_asked_for(self):
        self.assertEqual(report_of()["build"], "extended")
        self.assertEqual(report_of("--baseline")["build"], "baseline")

    def test_flags_set_options_and_win_over_the_environment(self):
        variables = {"NODALLOC_CACHE_MAX": "1M", "NODALLOC_CACHE_POOL": "3"}
        flags = ("--cache-max", "2 MiB", "--check", "--cache-adaptive", "off")
        options = report_of(*flags, env=variables)["options"]
        expected = {"cache_max": "2M", "cache_pool": "3", "check": "on", "cache_adaptive": "off"}
        self.assertEqual({name: options[name] for name in expected}, expected)

    def test_it_warns_of_a_flag_that_the_baseline_ignores(self):
        result = run(NODALLOC, "run", "--baseline", "--cache-max=1M", "--check", "--", "true")
        self.assert_one_line(result.stderr, "ignores --cache-max")

    def test_arguments_and_input_arrive_as_they_are(self):
        words = ["", "a b", "--help", "--", "*", "$HOME", "'\"", "é\n"]
        for separator in (["--"], []):
            output = self.output_of(NODALLOC, "run", *separator, "printf", "[%s]", *words)
            self.assertEqual(output, "".join(f"[{word}]" for word in words))
        self.assertEqual(self.output_of(NODALLOC, "run", "--", "cat", input="text"), "text")

    def test_the_exit_status_and_the_process_are_the_programs(self):
        self.assertEqual(run(NODALLOC, "run", "--", "sh", "-c", "exit 7").returncode, 7)
        result = run(NODALLOC, "run", "--", "sh", "-c", "echo $PPID; kill -TERM $$")
        self.assertEqual((result.returncode, int(result.stdout)), (-signal.SIGTERM, os.getpid()))

    def test_ignored_and_blocked_signals_stay_so(self):
        def prepare():
            signal.signal(signal.SIGHUP, signal.SIG_IGN)
            signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGUSR1})

        command = ("grep", "^Sig[BI]", "/proc/self/status")
        self.assertEqual(
            self.output_of(NODALLOC, "run", "--", *command, preexec_fn=prepare),
            self.output_of(*command, preexec_fn=prepare),
        )

    def test_an_existing_preload_is_kept_behind_nodalloc(self):
        variables = {"LD_PRELOAD": "libm.so.6 libdl.so.2"}
        output = self.output_of(NODALLOC, "run", "--", "printenv", "LD_PRELOAD", env=variables)
        self.assertRegex(output, r"^[^:]*libnodalloc\.so:libm\.so\.6 libdl\.so\.2\n")

    def test_a_nested_run_replaces_the_outer_library(self):
        self.assertEqual(report_of("--", NODALLOC, "run", "--baseline")["build"], "baseline")

    def test_a_program_that_cannot_run_gives_the_shells_status(self):
        (self.folder / "data").touch()
        for name, status in (("missing", 127), ("./missing", 127), ("./data", 126), ("/", 126)):
            result = run(NODALLOC, "run", "--", name, cwd=self.folder)
            self.assertEqual(result.returncode, status)
            self.assert_one_line(result.stderr, "cannot run", name)


class Obstacles(product.TestCase):
    def assert_warns_and_runs(self, program, reason, **how):
        result = run(NODALLOC, "run", "--", program, **how)
        self.assertEqual(result.returncode, 0)
        self.assert_one_line(result.stderr, "warning", reason)

    def test_a_static_program(self):
        self.assert_warns_and_runs("command_static", "statically linked", env={"PATH": PROGRAMS})

    def test_a_program_with_its_own_malloc(self):
        self.assert_warns_and_runs(PROGRAMS / "command_own_malloc", "its own malloc")

    def test_a_set_user_id_program(self):
        program = shutil.copy(PROGRAMS / "command_plain", self.folder)
        os.chmod(program, 0o4700)
        self.assert_warns_and_runs(program, "set-user-ID")

    def test_a_script_whose_interpreter_is_static(self):
        shutil.copy(PROGRAMS / "command_static", self.folder)
        script = self.folder / "script"
        script.write_text("#! ./command_static 1\n")
        script.chmod(0o700)
        self.assert_warns_and_runs(script, "statically linked", cwd=self.folder)

    def test_an_ordinary_program_gets_no_warning(self):
        self.output_of(NODALLOC, "run", "--", PROGRAMS / "command_plain")
        self.output_of(NODALLOC, "run", "--", sys.executable, "-c", "")

    def test_a_damaged_file_is_inspected_safely(self):
        chance = random.Random(1)
        whole = (PROGRAMS / "command_plain").read_bytes()
        damaged = self.folder / "damaged"
        for attempt in range(100):
            content = bytearray(whole)
            for _ in range(40):  # the tables are at the two ends
                content[chance.choice([chance.randrange(24, 64), -chance.randrange(2500)])] ^= 255
            damaged.write_bytes(content[: chance.randrange(len(whole))] if attempt % 2 else content)
            result = run(NODALLOC, "compare", "--with", damaged, "--", "true")
            self.assertIn(result.returncode, (1, 2), result.stderr)


class Places(product.TestCase):
    def install(self, prefix):
        """The command as it installs itself, and the libraries where it put the probe."""
        run("cmake", "--install", BUILD / "tools/command", "--prefix", prefix, check=True)
        libraries = next(prefix.rglob("libnodalloc-probe.so")).parent
        for library in (EXTENDED, BASELINE):
            shutil.copy(library, libraries)

    def test_a_prefix_works_after_a_move_to_a_name_with_a_space_and_through_a_link(self):
        self.install(self.folder / "first")
        moved = (self.folder / "first").rename(self.folder / "my apps")
        link = self.folder / "link"
        link.symlink_to(moved / "bin/nodalloc")
        self.assertIn(f"{moved}/lib", self.output_of(link, "run", "cat", "/proc/self/maps"))
        self.assertEqual(report_of("--baseline", command=link)["build"], "baseline")
        self.output_of(link, "compare", "--runs=1", "true")

    def test_a_path_that_the_loader_would_split_is_refused(self):
        self.install(self.folder / "a:b")
        result = run(self.folder / "a:b/bin/nodalloc", "run", "--", "true")
        self.assertEqual(result.returncode, 1)
        self.assert_one_line(result.stderr, "would split")

    def test_a_missing_library_is_named(self):
        result = run(shutil.copy(NODALLOC, self.folder), "run", "--", "true")
        self.assertEqual(result.returncode, 1)
        self.assert_one_line(result.stderr, "cannot find libnodalloc.so", self.folder)


product.main()
