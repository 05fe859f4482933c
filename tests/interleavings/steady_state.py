"""steady_state.py EXTENDED BASELINE: checks the counts of the two programs of bench/contention."""

import subprocess
import sys
import unittest
from typing import NamedTuple

EXTENDED, BASELINE = sys.argv[1:3]
MACHINE = ("2", "2", "4")


class Counts(NamedTuple):
    calls: int
    updates: int
    across_arenas: int
    across_nodes: int
    busiest_line: int
    process_wide: int


def count(program, work, turns, arenas="auto", machine=MACHINE):
    output = subprocess.check_output(
        [program, work, *machine, str(turns)],
        env={"NODALLOC_ARENAS": arenas},
    )
    return Counts(*map(int, output.split()))


class SteadyState(unittest.TestCase):
    def test_process_wide_writes_do_not_grow_with_the_calls(self):
        """Eight times the calls in the same simulated time."""
        for work in ("batches", "sizes", "handover", "churn"):
            for arenas in ("auto", "cpu"):
                with self.subTest(work=work, arenas=arenas):
                    few, many = (count(EXTENDED, work, n, arenas) for n in (50, 400))
                    self.assertLessEqual(many.process_wide, 2 * few.process_wide)

    def test_the_count_shows_the_growth_in_the_baseline(self):
        few, many = (count(BASELINE, "sizes", turns) for turns in (10, 80))
        self.assertGreater(many.process_wide, 4 * few.process_wide)

    def test_only_lines_with_several_writers_count_as_shared(self):
        alone = count(EXTENDED, "sizes", 20, "cpu", ("1", "1", "1"))
        self.assertGreater(alone.updates, 0)
        self.assertEqual((alone.across_arenas, alone.across_nodes), (0, 0))
        one_node = count(EXTENDED, "handover", 20, "cpu", ("1", "1", "2"))
        self.assertGreater(one_node.across_arenas, 0)
        self.assertEqual(one_node.across_nodes, 0)
        self.assertGreater(count(EXTENDED, "handover", 20).across_nodes, 0)


if __name__ == "__main__":
    unittest.main(argv=sys.argv[:1])
