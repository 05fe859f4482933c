"""Ratios between allocators, and their geometric means."""

from collections import defaultdict
from collections.abc import Callable
from statistics import geometric_mean

from race.results import Entry, Heat

Figure = Callable[[Entry], float | None]


def least(heat: Heat, names: list[str], figure: Figure) -> tuple[float, str] | None:
    return min(((value, name) for name in names if (value := figure(heat.entries[name]))),
               default=None)


def ratio(heat: Heat, name: str, rivals: list[str], figure: Figure) -> float | None:
    """One allocator's figure over the least of its rivals'."""
    own, best = figure(heat.entries[name]), least(heat, rivals, figure)
    return own / best[0] if own and best else None


def mean_ratio(heats: list[Heat], name: str, rivals: list[str], figure: Figure) -> float | None:
    """Over the heats that both sides finished. A workload weighs the same as any other, however
    many thread counts it ran at."""
    by_workload = defaultdict(list)
    for heat in heats:
        if value := ratio(heat, name, rivals, figure):
            by_workload[heat.name].append(value)
    return geometric_mean(map(geometric_mean, by_workload.values())) if by_workload else None
