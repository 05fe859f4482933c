"""nodalloc compare: --against, --with-env, --also, intervals and --runs auto.

The server says what the load will print, so the figures that are judged are exact."""

import csv
import io
import re
import shutil

import product
from compare_case import COUNT, FIXED, PLAIN, PROGRAMS, Case
from product import EXTENDED, NODALLOC

PEER = str(PROGRAMS / "libcommand_peer.so")
AGAINST = ("--against", PEER)


class RatedCase(Case):
    def words(self, cases, *flags):
        """`cases` match LIBRARY/$MODE$NODALLOC_CACHE_POOL, and set the rate $n."""
        script = (f"{COUNT} case ${{LD_PRELOAD##*[:/]}}/$MODE$NODALLOC_CACHE_POOL in {cases} "
                  "*) n=100;; esac; echo rate $n p99 $((1000 / n))ms >said; : >ready;"
                  "exec sleep 1000")
        return ("--idle=0", "--ready=rm ready", "--load=cat said", r"--metric=rate (\d+)",
                *flags, "sh", "-c", script)

    def rate(self, cases, *flags, **how):
        rows = self.compare(*self.words(cases, *flags), **how)
        self.verdict = self.report["verdict"]
        return rows

    def text(self, cases, *flags):
        return self.output_of(NODALLOC, "compare", *self.words(cases, *flags), cwd=self.folder)


class Against(RatedCase):
    def test_no_switch_is_advised_from_something_faster(self):
        text = self.text("libnodalloc.so/) n=150;; *peer*) n=200;;", "--runs=2", *AGAINST)
        self.assertIn(f"{PEER} wins on the metric: keep it", " ".join(text.split()))
        self.assertRegex(text, r"\nnodalloc +150 +0% +0.75 0.75-0.75\n")
        self.assertNotIn("LD_PRELOAD=", text.split("change nothing")[1])

    def test_it_runs_with_its_own_settings_and_ratios_are_to_it(self):
        cases = "*peer*/a=b) n=125;; */a=b) n=1;; libnodalloc.so/) n=150;;"
        rows = self.rate(cases, "--runs=2", "--with", PEER, *AGAINST, "--with-env=MODE=a=b")
        self.assertEqual(self.report["against"], f"{PEER} MODE=a=b")
        self.assertEqual([row["metric"]["ratio"] for row in rows.values()], [.8, .8, 1.2, .8, 1])
        self.assertEqual(rows[self.report["against"]]["with_env"], ["MODE=a=b"])
        self.assertEqual(self.verdict["outcome"], "default")

    def test_a_tie_keeps_what_is_run_today(self):
        self.rate("/slow) n=150;; libnodalloc.so/) n=150;;", "--runs=2", "--against=system",
                  "--with-env=MODE=slow")
        self.assertEqual(self.verdict["outcome"], "undecided")
        self.assertEqual(self.report["best"],
                         {"name": "system MODE=slow", "environment": ["MODE=slow"]})

    def test_nothing_is_advised_if_it_fails(self):
        script = "case $LD_PRELOAD in *peer*) exit 1;; esac"
        self.compare("--runs=2", *AGAINST, "sh", "-c", script, status=1)
        self.assertIsNone(self.report["best"])

    def test_nodalloc_and_glibc_go_by_their_names(self):
        rows = self.compare("--runs=1", "--against=nodalloc", "--with=glibc", "--", PLAIN)
        self.assertEqual(list(rows), [*FIXED, "glibc"])
        self.assertEqual(rows["glibc"]["same_as"], "system")
        self.assertIn("already", self.report["verdict"]["summary"])


class Repeats(Case):
    def assert_runs(self, count, *flags, **how):
        """Of each configuration there is a warm-up and one run."""
        rows = self.compare("--runs=1", *flags, "--", "sh", "-c", COUNT, **how)
        self.assertEqual(len(self.lines_of("runs")), 2 * count)
        return rows

    def test_one_library_under_several_names(self):
        (self.folder / "link.so").symlink_to(PEER)
        rows = self.assert_runs(4, "--with", PEER, "--with=./link.so", *AGAINST, "--with", EXTENDED)
        self.assertEqual([row["same_as"] for row in rows.values()][3:], [None, PEER, "nodalloc"])
        self.assertEqual(rows["./link.so"]["wall_seconds"]["values"],
                         rows[PEER]["wall_seconds"]["values"])

    def test_settings_that_are_the_default_or_are_run_today(self):
        total = product.option_table()["cache_total"]["value"]
        rows = self.assert_runs(5, "--set=cache_max=8192k,1M,2M", f"--set=cache_total={total}",
                                "--against=nodalloc", "--with-env=NODALLOC_CACHE_MAX=1024K")
        self.assertEqual([row["same_as"] for row in rows.values()][4:],
                         ["nodalloc", self.report["against"], None])

    def test_variables_in_another_order_or_that_are_set_already(self):
        self.assert_runs(4, "--with", PEER, "--with-env=A=1", "--with-env=B=2", *AGAINST,
                         "--with-env=B=2", "--with-env=A=1", "--with=system", "--with-env=C=3",
                         env={"C": 3})

    def test_the_allocator_that_the_program_has_anyway(self):
        rows = self.assert_runs(3, *AGAINST, env={"LD_PRELOAD": PEER})
        self.assertEqual(rows[PEER]["same_as"], "system")

    def test_redis_has_jemalloc_anyway(self):
        redis = shutil.which("redis-server")
        if not redis or "jemalloc" not in product.run("ldd", redis).stdout:
            self.skipTest("there is no Redis that is linked with jemalloc")
        rows = self.compare("--runs=1", "--against=jemalloc", "--", redis, "--version")
        self.assertEqual(rows["jemalloc"]["same_as"], "system")


class Figures(RatedCase):
    NOISY = "libnodalloc.so/) n=$((count % 2 * 20 + 95));;"

    def test_every_ratio_has_its_interval(self):
        rows = self.rate(self.NOISY, "--runs=3", r"--also=p99=p99 (\d+)")
        for row in rows.values():
            figures = [each for each in row.values() if isinstance(each, dict) and "ratio" in each]
            self.assertEqual(len(figures), 6)
            for each in [*figures, row["also"]["p99"]]:
                self.assertTrue(each["ratio_low"] <= each["ratio"] <= each["ratio_high"], each)
        figure = rows["nodalloc"]["metric"]
        self.assertTrue(figure["ratio_low"] < 1 < figure["ratio_high"] and figure["within_noise"])
        self.assertGreater(self.verdict["runs_needed"], 3)
        self.assertIn(f"About {self.verdict['runs_needed']} runs would", self.verdict["summary"])

    def test_a_further_figure_is_shown_but_not_judged(self):
        flags = ("--runs=2", r"--also=p99=p99 (\d+)", "--also=lost=lost (.*)")
        text = self.text("libnodalloc.so/) n=200;;", *flags)
        self.assertRegex(text, r"\nnodalloc +5ms +0% +0.50 0.50-0.50 +-\n")
        self.assertIn("p99 50.0% lower", text)
        self.assertIn("--also lost matches nothing", text)
        self.assertIn("nodalloc beats the system allocator on the metric (ratio 2.00, 95% interval "
                      "2.00-2.00).", " ".join(text.split()))
        self.assertLessEqual(max(map(len, text.splitlines()[1:-1])), 80)

    def test_csv_has_the_same(self):
        text = self.text("*peer*) n=50;;", "--runs=2", "--csv", *AGAINST, r'--also=a,"b=p99 (\d+)')
        row = list(csv.DictReader(io.StringIO(text), strict=True))[2]
        self.assertEqual([row[name] for name in ("against", "metric_ratio_low", 'also_a,"b_ratio')],
                         [PEER, "2", "0.5"])


class UntilClear(RatedCase):
    def test_it_stops_once_the_verdict_is_clear(self):
        for cases, outcome in (("libnodalloc.so/) n=150;;", "default"), ("", "undecided")):
            rows = self.rate(cases, "--runs=auto")
            self.assert_counts(rows, system=(5, 0), baseline=(5, 0), nodalloc=(5, 0))
            self.assertEqual((self.verdict["outcome"], self.report["runs"]), (outcome, 5))
        self.assertIn("within 2% of each other", self.verdict["summary"])

    def test_it_goes_on_while_it_is_not(self):
        cases = "libnodalloc.so/) echo >>own; n=$(($(wc -l <own) % 2 * 10 + 110));;"
        self.rate(cases, "--runs=auto")
        self.assertEqual((self.verdict["outcome"], self.report["runs"]), ("default", 6))

    def test_a_sweep_is_confirmed_afresh(self):
        rows = self.rate("*/2) n=150;;", "--runs=auto", "--set=cache_pool=2")
        self.assertEqual(self.verdict["outcome"], "setting")
        self.assertEqual(rows["nodalloc cache_pool=2"]["fresh"]["runs"], 5)

    def test_the_time_ends_even_a_run(self):
        result = product.run(NODALLOC, "compare", "--time=200ms", "sleep", "1000", cwd=self.folder)
        self.assertEqual((result.returncode, self.survivors()), (1, []))
        self.assertIn("The time of 0.2 s is up", result.stdout)
        self.assertEqual(len(re.findall("not run", result.stdout)), 12)


product.main()
