"""Comparisons between runs of the same turn.

The machine's speed drifts, so a run is only ever divided by one that was made beside it.
"""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass

# One allocator's figures by turn. Lower is better.
Scores = Mapping[int, float]

# The true median is below the interval once in 40 times at most, and above it as often: 95%.
TAIL_ODDS = 40
# For the numbers of turns that give no interval: losing each of them by this factor is clear.
CLEAR_LOSS = {1: 3, 2: 1.5, 3: 1.2, 4: 1.1, 5: 1.05}


@dataclass(frozen=True)
class Comparison:
    rival: str
    ratio: float  # the median of the turns' ratios
    low: float | None  # its 95% interval, if there are turns enough
    high: float | None
    turns: int

    def interval(self) -> tuple[float, float] | None:
        return None if self.low is None or self.high is None else (self.low, self.high)


@functools.cache
def interval_rank(count: int) -> int:
    """The largest K for which the Kth least and Kth greatest of `count` values bound the median.
    Each value is below the median as a fair coin is heads, whatever the distribution."""
    rank, outcomes = 0, 1
    while outcomes * TAIL_ODDS <= 1 << count:
        rank += 1
        outcomes += math.comb(count, rank)
    return rank


def turn_ratios(own: Scores, other: Scores) -> list[float]:
    return sorted(own[turn] / other[turn] for turn in own.keys() & other.keys())


def compare(own: Scores, other: Scores, rival: str = "") -> Comparison | None:
    ratios = turn_ratios(own, other)
    if not ratios:
        return None
    count, rank = len(ratios), interval_rank(len(ratios))
    # The geometric middle, so that swapping the two sides gives the reciprocal.
    middle = math.sqrt(ratios[(count - 1) // 2] * ratios[count // 2])
    low, high = (ratios[rank - 1], ratios[-rank]) if rank else (None, None)
    return Comparison(rival, middle, low, high, count)


def is_outlasted(own: Scores, other: Scores) -> bool:
    """Whether the other won the turns that they shared, and went on to take more."""
    found = compare(own, other) if len(other) > len(own) else None
    return found is not None and found.ratio > 1


def against_best(own: Scores, rivals: Mapping[str, Scores]) -> Comparison | None:
    """Against the rival that does best against `own`. One that another rival outlasted is passed
    over, or luck in its few turns would outweigh the many turns of a rival that beat it."""
    found = [comparison for name, scores in rivals.items()
             if not any(is_outlasted(scores, other) for other in rivals.values())
             and (comparison := compare(own, scores, name))]
    return max(found, key=lambda comparison: comparison.ratio) if found else None


def is_clearly_behind(own: Scores, other: Scores) -> bool:
    ratios = turn_ratios(own, other)
    if rank := interval_rank(len(ratios)):
        return ratios[rank - 1] > 1
    return bool(ratios) and ratios[0] > CLEAR_LOSS[len(ratios)]


def contenders(rivals: Mapping[str, Scores]) -> list[str]:
    """Those that could still be the best. They leave one by one, so that one always stays."""
    left = {name: scores for name, scores in rivals.items() if scores}
    for name, scores in list(left.items()):
        if any(is_clearly_behind(scores, other) for other in left.values()):
            del left[name]
    return list(left)
