"""The libraries and the command on synthetic machines: end_to_end.py BUILD_DIR."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

BUILD = Path(sys.argv.pop(1))
COMMAND = BUILD / "nodalloc"
FOUR_PACKAGES = "pack:4 [numa] l3:2 core:2 pu:2"
SPARSE = "numa:3(indexes=72,2,33) pu:2"

ASK_FOR_NODES = """
import ctypes, errno
library = ctypes.CDLL(None, use_errno=True)
library.nodalloc_malloc_on_node.restype = ctypes.c_void_p
for node in (2, 33, 72, 0, 73):
    block = library.nodalloc_malloc_on_node(ctypes.c_size_t(100), node)
    if block:
        print(library.nodalloc_node_of(ctypes.c_void_p(block)))
    else:
        print(errno.errorcode[ctypes.get_errno()])
"""


def run(command, layout, library=None, **options):
    environment = {"PATH": os.environ["PATH"], "HWLOC_SYNTHETIC": layout}
    environment |= {f"NODALLOC_{name.upper()}": value for name, value in options.items()}
    if library:
        environment["LD_PRELOAD"] = str(BUILD / library)
    return subprocess.run(command, env=environment, capture_output=True, text=True, check=True)


def reported_arenas(layout, library="libnodalloc.so", **options):
    return json.loads(run(["ls"], layout, library, stats="json", **options).stderr)["arenas"]


def shown(layout, **options):
    return json.loads(run([COMMAND, "topology", "--json"], layout, **options).stdout)


def places(entries, key="node"):
    return [(entry[key], entry["cpus"]) for entry in entries]


class Library(unittest.TestCase):
    def test_each_unit_gives_its_number_of_arenas(self):
        for unit, count in {"node": 4, "l3": 8, "cpu": 32, "1": 1, "6": 6, "auto": 32}.items():
            with self.subTest(unit):
                self.assertEqual(len(reported_arenas(FOUR_PACKAGES, arenas=unit)), count)

    def test_arenas_name_their_node_and_cpus(self):
        self.assertEqual(places(reported_arenas(SPARSE, arenas="node")),
                         [(2, "2-3"), (33, "4-5"), (72, "0-1")])
        self.assertEqual(places(reported_arenas(SPARSE, arenas="1")), [(-1, "0-5")])

    def test_the_baseline_has_one_arena(self):
        arenas = reported_arenas(FOUR_PACKAGES, "libnodalloc-baseline.so", arenas="cpu")
        self.assertEqual(len(arenas), 1)

    def test_a_program_runs_on_128_nodes_and_2048_cpus(self):
        arenas = reported_arenas("pack:128 [numa] core:8 pu:2")
        self.assertEqual(len(arenas), 2048)
        self.assertEqual(places(arenas)[-1], (127, "2047"))

    def test_the_node_interface_goes_by_the_kernels_ids(self):
        result = run([sys.executable, "-c", ASK_FOR_NODES], SPARSE, "libnodalloc.so")
        self.assertEqual(result.stdout.split(), ["2", "33", "72", "EINVAL", "EINVAL"])

    def test_a_bad_layout_is_passed_over_in_silence(self):
        self.assertEqual(run(["ls"], "pack:lots", "libnodalloc.so").stderr, "")


class Command(unittest.TestCase):
    def test_it_shows_the_arenas_that_the_library_makes(self):
        for unit in ("auto", "node", "l3", "3"):
            with self.subTest(unit):
                self.assertEqual(places(shown(FOUR_PACKAGES, arenas=unit)["arenas"]),
                                 places(reported_arenas(FOUR_PACKAGES, arenas=unit)))

    def test_it_shows_the_nodes_even_with_numa_off(self):
        for mode in ("auto", "off"):
            with self.subTest(mode):
                self.assertEqual(places(shown(SPARSE, numa=mode)["nodes"], "id"),
                                 [(2, "2-3"), (33, "4-5"), (72, "0-1")])

    def test_its_text_has_a_row_for_each_node_and_arena(self):
        layout = "pack:2 [numa(memory=2147483648)] pu:2"
        text = run([COMMAND, "topology"], layout, arenas="1").stdout
        rows = [" ".join(line.split()) for line in text.splitlines()]
        for row in ("0 2.0 GiB yes 0-1", "1 2.0 GiB yes 2-3", "0 any 0-3", "distances are unknown"):
            self.assertIn(row, rows)

    def test_it_shows_free_memory_for_this_machine_only(self):
        self.assertNotIn("free", shown(SPARSE)["nodes"][0])
        if not Path("/sys/devices/system/node/online").exists():
            self.skipTest("/sys lists no nodes")
        nodes = shown("")["nodes"]
        self.assertTrue(0 < sum(n["free"] for n in nodes) < sum(n["memory"] for n in nodes))
        self.assertRegex(run([COMMAND, "topology"], "").stdout,
                         r"node +free\n +\d+ +[\d.]+ \w*B\n")

    def test_it_names_the_kinds_of_memory(self):
        nodes = shown("pack:2 [numa] [numa] pu:2")["nodes"]
        self.assertEqual([node["kind"] for node in nodes], ["DRAM", "unknown"] * 2)
        if not shutil.which("lstopo-no-graphics"):
            self.skipTest("lstopo is not installed")
        xml = subprocess.check_output(
            ["lstopo-no-graphics", "-i", "pack:1 [numa] [numa] pu:2", "--of", "xml"], text=True)
        with tempfile.NamedTemporaryFile("w") as file:
            second = '"NUMANode" os_index="1"'
            file.write(xml.replace(second, second + ' subtype="HBM"'))
            file.flush()
            text = run(["env", "-u", "HWLOC_SYNTHETIC", f"HWLOC_XMLFILE={file.name}", COMMAND,
                        "topology"], "").stdout
        self.assertRegex(text, r"kind of memory\n +0 +DRAM\n +1 +HBM\n")


class Lists(unittest.TestCase):
    def homes(self, value, layout=FOUR_PACKAGES):
        arenas = reported_arenas(layout, arenas="node", numa=value)
        return [arena["node"] for arena in arenas]

    def test_only_listed_nodes_have_arenas(self):
        for nodes, homes in {"1": [1], "0,2-3": [0, 2, 3], "all": [0, 1, 2, 3], "!0": [1, 2, 3],
                             "!1-2": [0, 3]}.items():
            with self.subTest(nodes):
                self.assertEqual(self.homes(f"bind:{nodes}"), homes)
        self.assertEqual(self.homes("prefer:72,2", SPARSE), [2, 72])
        self.assertEqual(self.homes("prefer:+1", SPARSE), [33])
        self.assertEqual(self.homes("prefer:!+1", SPARSE), [2, 72])

    def test_reports_give_the_list_in_one_spelling(self):
        for typed, usual in {"Interleave: 3, 0-1 ": "interleave:0-1,3",
                             "BIND=ALL": "bind:all", '"prefer:!+0"': "prefer:!+0"}.items():
            with self.subTest(typed):
                report = run(["ls"], FOUR_PACKAGES, "libnodalloc.so", stats="json", numa=typed)
                self.assertEqual(json.loads(report.stderr)["options"]["numa"], usual)
                listed = run([COMMAND, "options", "--json"], FOUR_PACKAGES, numa=typed)
                self.assertEqual(json.loads(listed.stdout)["numa"]["value"], usual)

    def test_a_list_that_is_wrong_gets_one_line_and_the_program_runs(self):
        for value, words in {
                "bind:9": "there is no node 9 (usable nodes: 0-3); using the default",
                "interleave:1,7-8": "there is no node 7-8 (usable nodes: 0-3); using the rest",
                "bind:+4": "there is no node +4", "bind:!0-3": "none of its nodes",
                "bind:": "not valid", "bind:3-1": "not valid", "bind:1,": "not valid",
                "bind:1024": "not valid", "bind:!all": "not valid", "bind:1 2": "not valid",
                "auto:1": "not valid", "off:1": "not valid"}.items():
            with self.subTest(value):
                lines = run(["ls"], FOUR_PACKAGES, "libnodalloc.so", numa=value).stderr.splitlines()
                self.assertEqual(len(lines), 1)
                self.assertIn("NODALLOC_NUMA", lines[0])
                self.assertIn(words, lines[0])


class Handover(unittest.TestCase):
    def start(self, variable, layout="", **options):
        """What a bare preload says as it starts, and the arenas that it makes."""
        lines = run(["ls"], layout, "libnodalloc.so", topology=variable, verbose="on", stats="json",
                    **options).stderr.splitlines()
        return "\n".join(lines[:-1]), places(json.loads(lines[-1])["arenas"])

    def variable(self, layout):
        name, value = run([COMMAND, "topology", "--env"], layout).stdout.strip().split("=")
        self.assertEqual(name, "NODALLOC_TOPOLOGY")
        return value

    def test_no_process_under_run_loads_hwloc(self):
        for layout in ("", FOUR_PACKAGES):
            with self.subTest(layout):
                tree = ["env", "LD_DEBUG=files", "sh", "-c", "ls; ls"]
                said = run([COMMAND, "run", "--arenas=l3", "--verbose", "--", *tree], layout).stderr
                handed = said.count("through NODALLOC_TOPOLOGY")
                self.assertEqual(handed, said.count("usable, through"))
                self.assertGreaterEqual(handed, 3)
                self.assertNotIn("libhwloc", said)

    def test_the_variable_gives_the_arenas_that_hwloc_does(self):
        for layout in (FOUR_PACKAGES, SPARSE, "pack:2 [numa] [numa] l3:2 pu:2"):
            for unit in ("node", "l3", "cpu"):
                with self.subTest(layout=layout, unit=unit):
                    self.assertEqual(self.start(self.variable(layout), arenas=unit)[1],
                                     places(reported_arenas(layout, arenas=unit)))

    def test_a_variable_from_the_first_release_that_had_it_is_read(self):
        kept = "v1/cpus:4/nodes:0,2/chosen:1/memory:0,2/online:0-3/node0:0-2/node2:3/l3:0/l3:1-3"
        self.assertEqual(self.start(kept, arenas="l3")[1], [(0, "0"), (0, "1-2"), (2, "3")])

    def test_a_child_may_choose_another_machine(self):
        arenas = self.start(self.variable(FOUR_PACKAGES), SPARSE, arenas="node")[1]
        self.assertEqual(arenas, [(2, "2-3"), (33, "4-5"), (72, "0-1")])

    def test_a_stale_or_damaged_variable_has_no_effect(self):
        if not Path("/sys/devices/system/node/online").exists():
            self.skipTest("/sys lists no nodes")
        own = self.variable("")
        elsewhere = "v1/cpus:2/nodes:5-6/memory:5-6/online:0-1/node5:0/node6:1"
        for value in (elsewhere, "v2" + own[2:], own + "/node999:0", own + "/l3:8000", "v1/cpus:0"):
            with self.subTest(value):
                said, arenas = self.start(value)
                self.assertIn("does not describe this machine", said)
                self.assertEqual(arenas, places(reported_arenas("")))
                self.assertEqual(run(["ls"], "", "libnodalloc.so", topology=value).stderr, "")
                renewed = run([COMMAND, "run", "printenv", "NODALLOC_TOPOLOGY"], "", topology=value)
                self.assertEqual(renewed.stdout.strip(), own)


unittest.main()
