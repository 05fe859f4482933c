"""What the reports say, and where they go."""

import json
import os
import re
import subprocess
from xml.etree import ElementTree

import product
from product import BASELINE, BUILD, EXTENDED, ROOT, run, with_options

SCENARIO = BUILD / "tests/reports/reports_scenario"

KEYS = """format version build pid
    memory.allocated memory.cached memory.committed memory.peak_committed memory.mapped
    memory.purged memory.purgeable memory.refaulted
    memory.fragmented memory.metadata memory.large memory.huge
    nodes.N.node nodes.N.committed nodes.N.allocated nodes.N.cached nodes.N.fragmented
    nodes.N.purgeable nodes.N.metadata
    size_classes.N.committed size_classes.N.allocated size_classes.N.cached size_classes.N.free
    size_classes.N.metadata
    cache_pool.parked cache_pool.created cache_pool.reused cache_pool.overflows
    limit_hits.cache_max limit_hits.cache_total
    secret_protection secret.allocated secret.hidden secret.locked
    arenas.N.node arenas.N.cpus arenas.N.threads arenas.N.fills arenas.N.flushes
    arenas.N.remote_frees arenas.N.blocks_filled
    size_classes.N.size size_classes.N.superblocks size_classes.N.fills size_classes.N.flushes
    """.split()


def flattened(value, path=""):
    if not isinstance(value, (dict, list)):
        return {path[1:]: value}
    members = value.items() if isinstance(value, dict) else enumerate(value)
    return {k: v for key, item in members for k, v in flattened(item, f"{path}.{key}").items()}


class Contents(product.TestCase):
    def test_json_is_one_line_with_the_same_keys_in_both_builds(self):
        expected = {*KEYS, *(f"options.{name}" for name in product.option_table())}
        for library, build in ((EXTENDED, "extended"), (BASELINE, "baseline")):
            line = run("ls", env=with_options(library, stats="json")).stderr
            self.assert_one_line(line, '{"format":1,', f'"build":"{build}"')
            figures = flattened(json.loads(line))
            self.assertEqual({re.sub(r"\d+", "N", key) for key in figures}, expected)
            for key, value in figures.items():
                is_text = re.search("^options|cpus|version|build|protection", key)
                self.assertIs(type(value), str if is_text else int, key)

    def test_the_manual_explains_each_key(self):
        manual = (ROOT / "docs/statistics.md").read_text()
        self.assertEqual([key for key in KEYS if f"`{key}`" not in manual], [])

    def test_get_stat_gives_each_figure_of_the_report(self):
        figures = flattened(json.loads(self.output_of(SCENARIO, "prints_figures")))
        names = [name for name, value in figures.items() if isinstance(value, int)]
        report, *values = self.output_of(SCENARIO, "prints_figures", *names).splitlines()
        figures = flattened(json.loads(report))
        self.assertEqual([int(value) for value in values], [figures[name] for name in names])

    def test_text_fits_one_screen_in_human_units(self):
        machine = {"HWLOC_SYNTHETIC": "pack:4 [numa] l3:2 core:2 pu:2"}
        variables = {**machine, **with_options(stats="on", arenas="cpu")}
        report = run(SCENARIO, "many_busy_threads", env=variables).stderr
        for part in ("iB committed", "cache pool", "remote frees", "all 32 arenas", "\n512 B "):
            self.assertIn(part, report)
        self.assertLessEqual(report.count("\n"), 24)
        self.assertLessEqual(max(map(len, report.splitlines())), 80)

    def test_malloc_info_is_xml_with_an_element_for_each_arena(self):
        xml = self.output_of(SCENARIO, "prints_malloc_info", env={"NODALLOC_ARENAS": 2})
        root = ElementTree.fromstring(xml)
        self.assertEqual([heap.get("nr") for heap in root.iter("heap")], ["0", "1"])
        self.assertGreater(int(root.find("aspace").get("size")), 0)


class StandardError(product.TestCase):
    def test_the_report_outlives_a_program_that_closes_it(self):
        for library in (EXTENDED, BASELINE):
            self.assertIn("committed", run("ls", env=with_options(library, stats="text")).stderr)

    def test_a_program_can_ask_for_the_report_itself(self):
        self.assertEqual(json.loads(run(SCENARIO, "turns_stats_on").stderr)["format"], 1)

    def test_the_report_never_lands_in_a_file_of_the_programs(self):
        data = self.folder / "data"
        run(SCENARIO, "reuses_descriptors", data, env={"NODALLOC_STATS": "text"}, check=True)
        self.assertEqual(data.read_text(), "")

    def test_one_that_is_closed_or_unread_does_not_change_the_exit_status(self):
        variables = with_options(stats="text", check="bad")
        run("true", env=variables, preexec_fn=lambda: os.close(2), check=True)
        reader, writer = os.pipe()
        os.close(reader)
        run("true", env=variables, stderr=writer, check=True)
        os.close(writer)

    def test_the_copy_of_it_is_not_inherited(self):
        command = ("env", "-i", "ls", "/proc/self/fd")
        listed = self.output_of(*command, env=with_options(stats="text"))
        self.assertEqual(listed, self.output_of(*command))


class StatsFile(product.TestCase):
    def write_to(self, path, *command, **options):
        variables = with_options(stats_file=path, **options)
        self.output_of(*command or ["true"], env=variables, cwd=self.folder)

    def test_alone_it_implies_text_and_it_is_appended_to(self):
        (self.folder / "Report").write_text("earlier\n")
        self.write_to("Report")
        self.assertRegex((self.folder / "Report").read_text(), r"^earlier\nnodalloc .*\nmemory ")

    def test_processes_that_share_it_lose_no_report(self):
        variables = product.environment(**with_options(stats="json", stats_file="all"))
        command = [SCENARIO, "forks"]
        parents = [subprocess.Popen(command, env=variables, cwd=self.folder) for _ in range(5)]
        self.assertEqual([parent.wait() for parent in parents], [0] * 5)
        lines = (self.folder / "all").read_text().splitlines()
        self.assertEqual(len({json.loads(line)["pid"] for line in lines}), 5 * 21)

    def test_percent_p_gives_each_process_a_file_even_after_fork(self):
        self.write_to("%p.%p", SCENARIO, "forks", stats="json")
        files = list(self.folder.iterdir())
        self.assertEqual(len(files), 21)
        for file in files:
            self.assertEqual(file.name, "{pid}.{pid}".format(**json.loads(file.read_text())))

    def test_it_is_no_format_string(self):
        name = 'a%s%n%99999d%%x%P"\\é%'
        self.write_to(name, stats="json")
        report = json.loads((self.folder / name).read_text(encoding="utf-8"))
        self.assertEqual(report["options"]["stats_file"], name)

    def test_a_relative_path_is_from_where_the_program_started(self):
        (self.folder / "elsewhere").mkdir()
        self.write_to("report", SCENARIO, "changes_directory", "elsewhere")
        self.assertTrue((self.folder / "report").exists())

    def test_it_can_be_standard_output(self):
        report = self.output_of("cat", env=with_options(stats="json", stats_file="/dev/stdout"))
        self.assertEqual(json.loads(report)["format"], 1)

    def test_one_that_cannot_be_written_gets_one_line(self):
        os.mkfifo(self.folder / "unread")
        reasons = {
            "missing/report": "No such file",
            ".": "Is a directory",
            "/dev/full": "No space left",
            "unread": "No such device",
            "x" * 4090: "too long",
        }
        for path, reason in reasons.items():
            result = run("ls", env=with_options(stats_file=path), cwd=self.folder, check=True)
            self.assert_one_line(result.stderr, "NODALLOC_STATS_FILE", path[:20], reason)


product.main()
