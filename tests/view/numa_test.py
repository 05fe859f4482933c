"""`nodalloc numa` and `place` on this machine. tests/numa has the cases of several nodes."""

import json
import shutil
import unittest
from pathlib import Path

import product
import subjects
from product import BUILD, NODALLOC
from subjects import MIB

SERVER = BUILD / "tests/numa/numa_server"
VECTORS = """
#include <cstdio>
#include <vector>
namespace store {
__attribute__((noinline)) std::vector<char> load(int size) { return std::vector<char>(size, 1); }
}
int main() { auto kept = store::load(8 << 20); while (getchar() > 0) puts("0"), fflush(stdout); }
"""


class Commands(subjects.TestCase):
    def serve(self, *flags, program=SERVER):
        server = self.start(NODALLOC, "run", *flags, "--", program)
        result = product.run(NODALLOC, "numa", str(server.pid))
        for excuse in ("move_pages is forbidden", "no NUMA support", "cannot name functions"):
            if excuse in result.stderr:
                self.skipTest(excuse)
        return server

    def numa(self, server):
        return json.loads(self.output_of(NODALLOC, "numa", str(server.pid), "--json"))

    def sites(self, server):
        return {site["function"]: sum(node["bytes"] for node in site["nodes"])
                for site in self.numa(server)["sites"]}

    def test_it_counts_resident_pages_and_threads(self):
        for flags in ([], ["--baseline"]):
            with self.subTest(flags):
                server = self.serve(*flags)
                server.do("table", 24)
                found = self.numa(server)
                self.assertEqual((found["format"], found["sites"]), (1, []))
                self.assertAlmostEqual(sum(node["resident"] for node in found["nodes"]), 24 * MIB,
                                       delta=3 * MIB)
                self.assertEqual(sum(node["threads"] for node in found["nodes"]), 1)

    def test_mappings_are_found_wherever_they_start(self):
        server = self.serve("--profile")
        for _ in range(8):
            server.do("table", 32)
        self.assertEqual(self.sites(server)["load_table"], 256 * MIB)

    def test_small_blocks_are_estimated_from_their_samples(self):
        server = self.serve("--profile")
        server.do("index", 40)
        self.assertAlmostEqual(self.sites(server)["make_index"], 40 * MIB, delta=8 * MIB)

    def test_a_heap_of_100_gib_is_sampled_and_no_page_is_faulted_in(self):
        server = self.serve("--profile", "--huge-pages=never")
        if server.do("reserve", 1024, 100) < 100:
            self.skipTest("the kernel does not overcommit")
        server.do("table", 96)

        def footprint():
            lines = Path(f"/proc/{server.pid}/status").read_text().splitlines()
            return [line for line in lines if line.startswith("RssAnon")]

        before = footprint()
        self.assertAlmostEqual(sum(node["resident"] for node in self.numa(server)["nodes"]),
                               97 * MIB, delta=4 * MIB)
        self.assertEqual(self.sites(server)["load_table"] // MIB, 96)
        self.assertEqual(footprint(), before)

    def test_a_function_of_cpp_goes_by_its_own_name(self):
        if not shutil.which("c++"):
            self.skipTest("there is no C++ compiler")
        program = self.folder / "vectors"
        self.output_of("c++", "-g", "-O1", "-xc++", "-", "-o", program, input=VECTORS)
        server = self.serve("--profile", program=program)
        self.assertEqual(self.sites(server)["store::load(int)"], 8 * MIB)
        for name in ("load", "store::load", "store::load(int)", "main"):
            self.assertIn("_MIN=8M", self.output_of(NODALLOC, "place", str(server.pid), name, "+0"))
        for name in ("oad", "store", "int"):
            self.assert_fails(["place", server.pid, name, "+0"], "holds no sampled block")

    def test_place_says_why_it_cannot(self):
        server = self.serve()
        self.assert_fails(["place", server.pid, "load_table", "all"], "nodalloc run --profile")
        self.assert_fails(["place", server.pid, "load_table", 1023], "there is no node 1023")
        for words in (["place", server.pid], ["place", server.pid, "f"], ["place", "f", "g", 0],
                      ["place", server.pid, "f", "0-"], ["place", server.pid, "f", 0, 1],
                      ["numa"], ["numa", server.pid, server.pid]):
            with self.subTest(words):
                self.assertEqual(product.run(NODALLOC, *map(str, words)).returncode, 2)


unittest.main()
