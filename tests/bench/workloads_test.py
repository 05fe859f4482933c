#!/usr/bin/python3
"""nodalloc-bench on its own."""

import json

from bench_case import BUILD, BenchCase, main

BENCH = BUILD / "nodalloc-bench"


class Workloads(BenchCase):
    def report(self, name, threads, scale, library=""):
        done = self.call(BENCH, name, "--json", "-t", threads, "-s", scale,
                         variables={"LD_PRELOAD": str(library)})
        self.assertEqual(done.stderr, "")
        return json.loads(done.stdout)

    def test_each_workload_does_the_same_work_under_any_allocator(self):
        listed = list(map(json.loads, self.call(BENCH, "--list", "--json").stdout.splitlines()))
        raced = [entry["name"] for entry in listed if not entry["probe"]]
        self.assertIn("latency", raced)
        for name in raced:
            with self.subTest(name):
                calls = self.report(name, 2, 0.002)["calls"]
                self.assertGreater(calls, 0)
                for library in (BUILD / "libnodalloc.so", BUILD / "libnodalloc-baseline.so"):
                    report = self.report(name, 2, 0.002, library)
                    self.assertEqual((report["calls"], report["malloc"]), (calls, str(library)))

    def test_the_papers_workloads_have_the_papers_sizes(self):
        blocks_per_thread = {"linux-scalability": 10_000_000, "threadtest": 100 * 100_000,
                             "larson": 3 * 10_000_000}
        for name, blocks in blocks_per_thread.items():
            self.assertEqual(self.report(name, 3, 0.01)["calls"], 3 * 2 * blocks // 100, name)

    def test_every_producer_has_a_consumer(self):
        self.assertEqual(self.report("producer-consumer", 3, 0.001)["threads"], 4)

    def test_latency_has_more_threads_than_cpus_and_ordered_percentiles(self):
        report = self.report("latency", 1, 0.01)
        self.assertGreaterEqual(report["threads"], 16)
        figures = [report["metrics"][name] for name in ("median_ns", "p999_ns", "worst_ns")]
        self.assertEqual(figures, sorted(figures))
        self.assertGreater(figures[-1], 0)

    def test_bad_arguments_are_named(self):
        for arguments in (["nothing"], ["larson", "-t", "0"], ["larson", "-t", "2x"],
                          ["larson", "-s", "nan"], ["larson", "-s", "-1"]):
            self.assertIn(f"'{arguments[-1]}'", self.call(BENCH, *arguments, status=2).stderr)


if __name__ == "__main__":
    main()
