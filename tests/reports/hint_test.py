"""Following a hint improves the count that raised it."""

import json
import os
import re

import product
from product import BUILD, run

SCENARIO = BUILD / "tests/reports/reports_scenario"


def total(key):
    return lambda report: sum(arena[key] for arena in report["arenas"])


def figure(group, key):
    return lambda report: report[group][key]


class Hints(product.TestCase):
    def reports(self, scenario, variables):
        """The JSON report and the hints, of one and the same run."""
        variables = {**variables, "NODALLOC_STATS": "json"}
        result = run(SCENARIO, "--text", *scenario, env=variables, check=True)
        hints = re.findall(r"^hint: .*; try (\w+)=(\S+)$", result.stdout, re.M)
        return json.loads(result.stderr), dict(hints)

    def follow(self, variable, start, scenario, *counts, later=None, **others):
        before, hints = self.reports(scenario, {**others, variable: start})
        self.assertIn(variable, hints)
        after, _ = self.reports(later or scenario, {**others, variable: hints[variable]})
        for count in counts:
            self.assertLess(count(after), count(before) / 2)

    def test_cache_max(self):
        counts = (figure("limit_hits", "cache_max"), total("fills"))
        self.follow("NODALLOC_CACHE_MAX", "128K", ["one_busy_thread"], *counts)

    def test_cache_total(self):
        counts = (figure("limit_hits", "cache_total"), total("fills"))
        self.follow("NODALLOC_CACHE_TOTAL", "1M", ["many_busy_threads"], *counts)

    def test_cache_pool(self):
        counts = (figure("cache_pool", "overflows"), figure("cache_pool", "created"))
        self.follow("NODALLOC_CACHE_POOL", "1", ["waves_of_threads"], *counts, NODALLOC_ARENAS=1)

    def test_arenas(self):
        nodes = json.loads(self.output_of(product.NODALLOC, "topology", "--json"))["nodes"]
        cpus = [str(cpu) for cpu in sorted(os.sched_getaffinity(0))[:2]]
        if len(cpus) < 2 or len(nodes) > 1:
            self.skipTest("this needs two CPUs and a single node")
        scenario = ["producer_and_consumer", *cpus]
        self.follow("NODALLOC_ARENAS", "cpu", scenario, total("remote_frees"))

    def test_a_longer_purge_delay(self):
        self.follow("NODALLOC_PURGE_DELAY", "0", ["repeated_spikes"], figure("memory", "refaulted"))

    def test_a_finite_purge_delay(self):
        count = figure("memory", "purgeable")
        self.follow("NODALLOC_PURGE_DELAY", "never", ["one_spike", "0"], count,
                    later=["one_spike", "30"])

    def test_a_program_that_the_defaults_suit_gets_no_hint(self):
        cpus = os.sched_getaffinity(0)
        self.addCleanup(os.sched_setaffinity, 0, cpus)
        os.sched_setaffinity(0, {min(cpus)})  # a thread that moves frees blocks remotely
        for scenario in ("one_busy_thread", "many_busy_threads", "waves_of_threads"):
            self.assertEqual(self.reports([scenario], {})[1], {}, scenario)


product.main()
