"""The figures add up, and each is what the program is known to have done."""

import product
import subjects
from subjects import FOUR_NODES, MIB, ON_BASELINE, PARTS, SUBJECT

KEEP = {"NODALLOC_PURGE_DELAY": "never"}


class Figures(subjects.TestCase):
    def report(self, subject):
        """Checks the sums. Those by class and by node come from other counts than the totals."""
        report = self.stats(subject.pid)
        memory, nodes, classes = report["memory"], report["nodes"], report["size_classes"]
        for each in (memory, *nodes):
            self.assertEqual(sum(each[part] for part in PARTS), each["committed"])
        for part in ("committed", *PARTS):
            self.assertAlmostEqual(sum(node[part] for node in nodes), memory[part], delta=4096)
        by_class = {key: sum(each[key] for each in classes) for key in classes[0]}
        queued = 16 << 10  # a shedding thread's queue, whose blocks count as allocated by class
        self.assertAlmostEqual(by_class["allocated"] + memory["large"], memory["allocated"],
                               delta=queued)
        self.assertAlmostEqual(by_class["cached"], memory["cached"], delta=queued)
        secret = report["secret"]
        unused_secret = secret["hidden"] + secret["locked"] - secret["allocated"]
        self.assertLessEqual(memory["fragmented"], by_class["free"] + unused_secret)
        self.assertLessEqual(by_class["free"], memory["fragmented"] + memory["purgeable"])
        return report

    def test_a_class_counts_what_the_program_holds(self):
        for program in (SUBJECT, ON_BASELINE):
            subject = self.start(program)
            before = self.report(subject)
            held = {size: subject.do("hold", size, 1000) for size in (16, 112, 640, 3072)}
            large = subject.do("hold", 5 * MIB, 2) + subject.do("hold", 40 * MIB, 1)
            after = self.report(subject)
            staggering = 3 * 4096
            self.assertAlmostEqual(after["memory"]["large"] - before["memory"]["large"], large,
                                   delta=staggering)
            for old, new in zip(before["size_classes"], after["size_classes"]):
                self.assertEqual(new["allocated"] - old["allocated"], held.get(new["size"], 0))

    def test_holes_between_live_blocks_are_fragmented(self):
        for program in (SUBJECT, ON_BASELINE):
            subject = self.start(program)
            held = subject.do("hold", 256, 100000)
            self.assertLess(self.report(subject)["memory"]["fragmented"], MIB)
            subject.do("thin", 4)
            subject.do("purge")
            memory = self.report(subject)["memory"]
            self.assertAlmostEqual(memory["fragmented"], held * 3 // 4, delta=MIB)
            self.assertLess(memory["metadata"], held // 20)

    def test_purgeable_is_what_a_purge_then_gives(self):
        for size, step in ((64, 300), (256, 40), (3000, 9), (10000, 5), (100000, 2), (2 * MIB, 2)):
            with self.subTest(size=size):
                subject = self.start(env=KEEP)
                subject.do("hold", size, 32 * MIB // size)
                subject.do("thin", step)
                subject.do("flush")
                before = self.report(subject)["memory"]
                self.assertGreater(before["purgeable"], 8 * MIB)
                self.assertAlmostEqual(subject.do("purge"), before["purgeable"], delta=3 * MIB)
                after = self.report(subject)["memory"]
                self.assertLess(after["purgeable"], MIB // 4)
                subject.do("hold", size, 16 * MIB // size)
                self.report(subject)
                subject.do("thin", 0)
                subject.do("purge")
                self.assertLess(self.report(subject)["memory"]["fragmented"], MIB // 4)

    def test_each_node_counts_its_own_whoever_frees_them(self):
        subject = self.start(env={**FOUR_NODES, **KEEP})
        subject.do("secret", 20000)
        subject.do("node", 1)
        small = subject.do("hold", 256, 80000)
        subject.do("node", 2)
        large = subject.do("hold", 2 * MIB, 8) + subject.do("hold", 40 * MIB, 4)

        def check(*expected):
            nodes = self.report(subject)["nodes"]
            self.assertEqual([node["node"] for node in nodes], [0, 1, 2, 3])
            for node, allocated in zip(nodes, expected):
                self.assertAlmostEqual(node["allocated"], allocated, delta=MIB // 4)
            return nodes

        check(0, small, large, 0)
        subject.do("node", 3)
        subject.do("thin", 4)
        nodes = check(0, small // 4, large // 4, 0)
        self.assertAlmostEqual(nodes[1]["fragmented"], small * 3 // 4, delta=2 * MIB)
        self.assertAlmostEqual(nodes[2]["purgeable"], (12 + 3 * 40) * MIB, delta=3 * MIB)
        subject.do("thin", 51)
        subject.do("purge")
        self.assertLess(check(0, small // 204, 0, 0)[1]["committed"], small // 5)

    def test_arenas_that_span_nodes_have_one_entry(self):
        subject = self.start(env={**FOUR_NODES, "NODALLOC_ARENAS": 2})
        self.assertEqual([node["node"] for node in self.report(subject)["nodes"]], [-1])


product.main()
