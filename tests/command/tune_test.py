"""nodalloc tune, on real processes. What is judged is memory, or a figure that the load prints."""

import json
import signal
import subprocess
from itertools import takewhile

import product
from compare_case import COUNT, PROGRAMS, Case
from product import NODALLOC, run

CHURN = PROGRAMS / "command_churn"
LARGER = "NODALLOC_CACHE_MAX=32M"


class TuneCase(Case):
    def tune(self, *words, status=0, env=None):
        """Returns the lines of standard output."""
        (self.folder / "temporary").mkdir(exist_ok=True)
        env = {"TMPDIR": self.folder / "temporary", **(env or {})}
        result = run(NODALLOC, "tune", *words, cwd=self.folder, env=env)
        self.said = result.stderr
        self.assertEqual(result.returncode, status, self.said)
        self.assertEqual((self.survivors(), list(env["TMPDIR"].iterdir())), ([], []))
        return result.stdout.splitlines()

    def server(self, rules, *flags, then=": >ready; exec sleep 1000"):
        """`rules` may change the rate, $n."""
        script = f"{COUNT} n=100; {rules}; echo rate $n >said; {then}"
        return ("--runs=2", "--idle=0", "--ready=rm ready", "--load=cat said",
                r"--metric=rate (\d+)", *flags, "sh", "-c", script)


class Programs(TuneCase):
    def test_it_advises_nothing_for_sleep(self):
        for goal in ["time", "memory"] * 10:
            self.assertEqual(self.tune("--for", goal, "sleep", "0.01"), [])
            self.assertIn("The defaults are as good: the report shows nothing", self.said)

    def test_it_finds_the_memory_that_caches_hold(self):
        lines = self.tune("--for=memory", "--runs=3", CHURN)
        self.assertTrue(any(line.startswith("NODALLOC_CACHE_MAX=") for line in lines), self.said)
        self.assertRegex(self.said, r"Gain: peak memory [3-9]\d\.\d% lower.*\n.*ost: wall time")
        pasted = " ".join([*lines, f'"{NODALLOC}" options'])
        self.assertEqual(self.output_of("sh", "-c", pasted).count("(set)"), len(lines))

    def test_a_child_that_ends_at_once_is_read_too(self):
        self.tune("--runs=1", "--purge-delay=1s", "--huge-pages=never", "sh", "-c",
                  '"$0" && test ! -e ran && : >ran', CHURN, status=1)
        self.assertRegex(self.said, r"caches hit their (limit|budget) .* times:\n +cache_max=")
        self.assertIn("the program failed with the defaults", self.said)

    def test_a_program_that_fails_or_escapes_the_library_gets_no_advice(self):
        static = PROGRAMS / "command_static"
        for command, reason in (("false", "exit status 1"), (static, "not loaded")):
            self.assertEqual(self.tune(command, status=1), [])
            self.assertIn(reason, self.said)

    def test_the_time_ends_even_the_first_run(self):
        self.assertEqual(self.tune("--time=200ms", "sleep", "1000", status=1), [])
        self.assertIn("did not end within 0.2 s", self.said)

    def test_it_can_be_interrupted(self):
        script = f"{COUNT} test $count -lt 4 || {{ sleep 1000 & echo now; wait; }}"
        command = [NODALLOC, "tune", "--show-output", "--set=cache_pool=1,2,3", "sh", "-c", script]
        with subprocess.Popen(command, cwd=self.folder, env=product.environment(), text=True,
                              stdout=subprocess.PIPE, stderr=subprocess.PIPE) as child:
            progress = "".join(takewhile(lambda line: line != "now\n", child.stderr))
            child.send_signal(signal.SIGINT)
            output, said = child.communicate(timeout=60)
        self.assertEqual((child.returncode, output, self.survivors()), (-signal.SIGINT, "", []))
        self.assertIn("Racing 3 settings against the defaults", progress)
        self.assertIn("Interrupted", said)


class Servers(TuneCase):
    def test_it_reads_a_living_server_and_finds_a_large_gain(self):
        rules = 'test "$NODALLOC_CACHE_MAX" != 32M || n=300'
        words = self.server(rules, "--purge-delay=1s", "--huge-pages=never", "--cache-total=32M",
                            "--background-thread=off", "--arenas=1", "--numa=off",
                            then=f'exec "{CHURN}" serve')
        lines = self.tune(*words)
        self.assertRegex(self.said, r"caches hit their (limit|budget) .* times:\n")
        self.assertIn(LARGER, lines)
        self.assertIn("NODALLOC_PURGE_DELAY=1s", lines)
        self.assertIn("NODALLOC_PURGE_DELAY=1s stays as you set it", self.said)
        self.assertRegex(self.said, r"Gain: metric 200.0% higher.*\n.*ost: peak memory.*idle")

    def test_gains_are_combined_without_what_does_not_pay(self):
        rules = ('case $NODALLOC_CACHE_POOL in 2) n=200;; 1) n=50;; 3) exit 3;; esac;'
                 'test -z "$NODALLOC_CACHE_MAX" || n=$((n * 2));'
                 'test -z "$NODALLOC_ARENAS" || n=$((n * 9 / 10))')
        flags = ("--set=cache_pool=1,2,3,8", "--set=cache_max=32M", "--set=arenas=1")
        self.assertEqual(self.tune(*self.server(rules, *flags)), [LARGER, "NODALLOC_CACHE_POOL=2"])
        self.assertIn("dropped after 2 runs: cache_pool=1\n", self.said)
        self.assertEqual(self.said.count("cache_pool=3 failed"), 1)
        self.assertNotIn("cache_pool=on", self.said)

    def test_a_gain_that_does_not_come_again_is_not_advised(self):
        rules = 'test "$NODALLOC_CACHE_POOL" = 2 && test $count -le 7 && n=200'
        self.assertEqual(self.tune(*self.server(rules, "--set=cache_pool=1,2")), [])
        self.assertIn("cache_pool=2 led, but fresh runs did not confirm it", self.said)

    def test_a_far_slower_run_is_given_up(self):
        rules = 'test "$NODALLOC_CACHE_POOL" != 1 || sleep 1000'
        self.assertEqual(self.tune(*self.server(rules, "--set=cache_pool=1")), [])
        self.assertIn("dropped as far slower: cache_pool=1", self.said)

    def test_json_and_a_peer(self):
        rules = "case $LD_PRELOAD/$NODALLOC_CACHE_POOL in */2) n=50;; *peer*) n=200;; esac"
        peer = PROGRAMS / "libcommand_peer.so"
        [line] = self.tune(*self.server(rules, "--set=cache_pool=2", "--lower-is-better", "--json",
                                        f"--against={peer}"))
        report = json.loads(line)
        self.assertEqual(report["verdict"]["outcome"], "setting")
        self.assertEqual(report["best"]["environment"][1:], ["NODALLOC_CACHE_POOL=2"])
        self.assertIn(f"Against {peer}: metric 75.0% lower", self.said)


product.main()
