"""The command line as a whole: help, usage errors, `options`, `topology` and completion."""

import json
import re
import shlex

import product
from product import NODALLOC, ROOT, run

USAGE_ERRORS = {
    "": "a subcommand is missing",
    "rnu": '"rnu" is not a subcommand',
    "run": "the command to run is missing",
    "run --stats --": "the command to run is missing",
    "run --cache-max lots -- PROGRAM": '--cache-max "lots" is not valid: expected a size',
    "run --cache-max -1 -- PROGRAM": '"-1" is not valid',
    "run --check maybe -- PROGRAM": "expected on or off",
    "run --cache-max -- PROGRAM": "--cache-max needs a value",
    "run --cache-max": "--cache-max needs a value",
    "run --cahce-max 1M -- PROGRAM": "the nearest is --cache-max",
    "run --baseline=no -- PROGRAM": "--baseline takes no value",
    "run --profile PROGRAM": "put -- before it",
    "compare --check PROGRAM": "put -- before it",
    "run --json -- PROGRAM": 'unknown flag "--json"',
    "compare --runs 0 -- PROGRAM": '--runs "0" is not valid',
    "compare --runs 3x -- PROGRAM": '--runs "3x" is not valid',
    "compare --json --csv -- PROGRAM": "either --json or --csv",
    "compare --set cache_max -- PROGRAM": "expected OPTION=A,B,C",
    "compare --set cachemax=1M -- PROGRAM": "the nearest is cache_max",
    "compare --set cache_max=1M,lots -- PROGRAM": '"lots" is not valid',
    "compare --set cache_max=1M, -- PROGRAM": '"" is not valid',
    "compare --with nothing -- PROGRAM": "no such allocator",
    "compare --with '' -- PROGRAM": "no such allocator",
    "compare --with ./nothing.so -- PROGRAM": "No such file",
    "compare --with /bin/sh -- PROGRAM": "defines malloc",
    "compare --ready true -- PROGRAM": "need --load",
    "compare --metric x -- PROGRAM": "need --load",
    "compare --load '' -- PROGRAM": "--load needs a command",
    "compare --load true --load false -- PROGRAM": "--load is given twice",
    "compare --load true --metric '(' -- PROGRAM": "expected an extended regular expression",
    "compare --load true --lower-is-better -- PROGRAM": "needs --metric",
    "compare --load true --idle never -- PROGRAM": "expected a duration",
    "compare --against nothing -- PROGRAM": '--against "nothing": no such allocator',
    "compare --against system --against glibc -- PROGRAM": "--against is given twice",
    "compare --with-env A=1 --with system -- PROGRAM": "the --with or --against before it",
    "compare --with system --with-env A -- PROGRAM": "expected NAME=VALUE",
    "compare --with system --with-env LD_PRELOAD=a -- PROGRAM": "cannot set LD_PRELOAD",
    "compare --with nodalloc --with-env NODALLOC_CHECK=x -- PROGRAM": "expected on or off",
    "compare --also a=b -- PROGRAM": "need --load",
    "compare --load true --also b -- PROGRAM": "expected NAME=PATTERN",
    "compare --load true --also 'a=(' -- PROGRAM": "expected an extended regular expression",
    "compare --load true --also a=b --also a=c -- PROGRAM": 'names "a" twice',
    "compare --runs 3 --time 1min -- PROGRAM": "--time is for --runs auto",
    "compare --runs auto --time 0 -- PROGRAM": "above zero",
    "compare --for time -- PROGRAM": 'unknown flag "--for"',
    "tune": "the command to run is missing",
    "tune --for both -- PROGRAM": "expected time or memory",
    "tune --time soon -- PROGRAM": "expected a duration",
    "compare --timeout soon -- PROGRAM": "expected a duration",
    "compare --timeout 0 -- PROGRAM": "above zero",
    "compare --set memory_limit=1G,512 -- PROGRAM": "it means 512 bytes",
    "run --memory-limit 512 -- PROGRAM": "it means 512 bytes",
    "topology extra": "takes no argument",
    "stats": "the process id is missing",
    "stats redis": '"redis" is not a process id',
    "stats 0": "not a process id",
    "stats 4294967297": "not a process id",
    "stats NO_PID redis": '"redis" is not a process id',
    "stats NO_PID,x": "not a process id",
    "stats --tree redis": '--tree "redis" is not a process id',
    "stats NO_PID --full": "needs --prometheus",
    "purge --cgroup ''": "--cgroup needs a value",
    "purge --unit ''": "--unit needs a value",
    "purge --all": "unknown flag",
    "set --tree NO_PID": "what to set is missing",
    "stats NO_PID --json --prometheus": "either --json or --prometheus",
    "stats NO_PID --cache-max 1M": "unknown flag",
    "top NO_PID --json": "unknown flag",
    "set NO_PID": "what to set is missing",
    "set NO_PID cache_max": "expected OPTION=VALUE",
    "set NO_PID cachemax=1M": "the nearest is cache_max",
    "set NO_PID cache_max=lots": '"lots" is not valid',
    "set NO_PID memory_limit=512": "it means 512 bytes",
    "set NO_PID arenas=1": "fixed at start-up",
    "purge NO_PID --wait never": "expected a duration",
}


class Usage(product.TestCase):
    def test_a_usage_error_exits_2_names_its_cause_and_starts_nothing(self):
        for line, cause in USAGE_ERRORS.items():
            with self.subTest(line):
                words = shlex.split(line.replace("PROGRAM", "touch started")
                                    .replace("NO_PID", str(2**31 - 1)))
                result = run(NODALLOC, *words, cwd=self.folder)
                self.assertEqual((result.returncode, result.stdout), (2, ""))
                self.assertIn(cause, result.stderr)
                self.assertEqual(list(self.folder.iterdir()), [])

    def test_help_has_examples_and_a_flag_for_each_option(self):
        for words in ([], ["run"], ["compare"], ["tune"], ["topology"], ["options"]):
            text = self.output_of(NODALLOC, *words, "--help")
            self.assertRegex(text, r"Examples:\n .*nodalloc ")
            self.assertLessEqual(max(map(len, text.splitlines())), 80)
            for name in product.option_table():
                self.assertIn(f"  --{name.replace('_', '-')} ", text)

    def test_the_version_is_the_projects(self):
        version = re.search(r"nodalloc VERSION (\S+)", (ROOT / "CMakeLists.txt").read_text())[1]
        self.assertEqual(self.output_of(NODALLOC, "--version"), f"nodalloc {version}\n")

    def test_output_that_is_lost_is_a_failure(self):
        for line in ("--help", "options", "options --json", "topology", "compare --csv -- true"):
            with open("/dev/full", "w") as full:
                self.assertEqual(run(NODALLOC, *line.split(), stdout=full).returncode, 1, line)

    def test_options_lists_meaning_default_and_present_value(self):
        text = self.output_of(NODALLOC, "options", env={"NODALLOC_CACHE_MAX": "1024 KiB"})
        self.assertIn("NODALLOC_CACHE_MAX=1M  (set)\n", text)
        for entry in product.option_table().values():
            expected = "{meaning} Takes {accepts}. Default: {default}.".format(**entry)
            self.assertIn(expected, " ".join(text.split()))

    def test_options_flags_a_bad_value_and_an_unknown_name(self):
        result = run(NODALLOC, "options", env={"NODALLOC_CHECK": "maybe"})
        self.assertEqual(result.returncode, 1)
        self.assertRegex(result.stdout, 'NODALLOC_CHECK=off\n +BAD VALUE.*"maybe"')
        result = run(NODALLOC, "options", "--json", env={"NODALLOC_CHEK": "on"})
        self.assertEqual(result.returncode, 1)
        self.assertFalse(json.loads(result.stdout)["check"]["set"])
        self.assert_one_line(result.stderr, "NODALLOC_CHEK", "NODALLOC_CHECK")

    def test_topology_follows_flags_over_the_environment(self):
        machine = {"HWLOC_SYNTHETIC": "pack:4 [numa] l3:2 core:2 pu:2", "NODALLOC_ARENAS": "node"}
        for flags, count in (([], 4), (["--arenas", "l3"], 8)):
            found = json.loads(self.output_of(NODALLOC, "topology", "--json", *flags, env=machine))
            self.assertEqual(len(found["arenas"]), count)


class Completion(product.TestCase):
    def offers(self, *words):
        script = """source "$0"; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1))
                    _nodalloc "$1"; echo "${COMPREPLY[@]}" """
        source = ROOT / "tools/command/completion.bash"
        return self.output_of("bash", "-c", script, source, NODALLOC, *words).split()

    def test_subcommands_and_their_flags(self):
        self.assertEqual(self.offers("co"), ["compare"])
        self.assertEqual(self.offers("run", "--ba"), ["--baseline", "--background-thread"])
        self.assertEqual(self.offers("compare", "--json", "--ru"), ["--runs"])

    def test_values(self):
        self.assertEqual(self.offers("run", "--arenas", ""), ["auto", "node", "l3", "cpu"])
        self.assertEqual(self.offers("run", "--stats", "=", "j"), ["json"])
        self.assertEqual(self.offers("compare", "--with", "j"), ["jemalloc"])
        names = [name + "=" for name in product.option_table()]
        self.assertEqual(self.offers("compare", "--set", ""), names)

    def test_what_can_be_set_in_a_process(self):
        self.assertEqual(self.offers("stats", "42", "--pr"), ["--prometheus"])
        self.assertEqual(self.offers("set", "42", "pu"), ["purge_delay="])
        self.assertEqual(self.offers("set", "42", "purge_delay", "=", "n"), ["never"])

    def test_the_users_command(self):
        self.assertIn("mkdir", self.offers("run", "--stats", "--", "mkdi"))


product.main()
