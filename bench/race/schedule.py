"""The order of the runs, when a slow allocator has been given enough time, and the final."""

import sys
import time
from collections.abc import Callable
from dataclasses import dataclass

from race.allocators import FIRST_RELEASE, REPEAT, SUBJECT, Allocator
from race.jobs import Job
from race.paired import contenders
from race.process import TIMED_OUT, RunFailure
from race.results import CALLS, OK, SYSTEM_CALLS, Entry, Heat, Sample
from race.targets import PAPER_RIVALS, is_first_release_target, is_paper_target

# Below this, a cut-off would catch a hiccup of the machine as often as a slow allocator.
SHORTEST_CUT_OFF = 2.0


@dataclass(frozen=True)
class Rules:
    runs: int
    timeout: float
    cut_off: float  # a run is stopped at this many times the best time so far
    repeat_within: float  # an allocator this many times behind the best is not run again
    final: float = 0  # seconds of further turns for the allocator being judged and its close rivals
    count_system_calls: bool = False  # in each allocator's first untimed run
    warm_up: bool = True


class Progress:
    """One line that is rewritten on a terminal, and one line per job elsewhere."""

    def __init__(self, total: int) -> None:
        self.total = total
        self.done = 0
        self.start = time.monotonic()
        self.on_terminal = sys.stderr.isatty()

    def write(self, text: str, end: str) -> None:
        erase = "\r\033[K" if self.on_terminal else ""
        print(f"{erase}[{self.done}/{self.total}, {time.monotonic() - self.start:.0f} s] {text}",
              end=end, file=sys.stderr, flush=True)

    def running(self, heat: Heat, allocator: Allocator) -> None:
        if self.on_terminal:
            self.write(f"{heat.label()} {allocator.name}", "")

    def finished(self, heat: Heat) -> None:
        self.done += 1
        self.write(heat.label(), "" if self.on_terminal and self.done < self.total else "\n")


def rotated(allocators: list[Allocator], turn: int, turns: int) -> list[Allocator]:
    first = turn * max(1, len(allocators) // turns) % len(allocators)
    return allocators[first:] + allocators[:first]


def best_seconds(heat: Heat) -> float | None:
    return min(filter(None, (entry.seconds() for entry in heat.entries.values())), default=None)


def is_always_measured(allocator: Allocator) -> bool:
    """A bound flatters whoever gets it, so the allocator being judged never gets one."""
    return allocator.name in (SUBJECT, REPEAT)


def is_far_behind(entry: Entry, heat: Heat, rules: Rules) -> bool:
    best = best_seconds(heat)
    return best is not None and bool(entry.samples) and all(
        sample.seconds > rules.repeat_within * best for sample in entry.samples)


def time_limit(job: Job, allocator: Allocator, heat: Heat, rules: Rules) -> float:
    """Only a first run is cut off: one that has finished once is known not to be that slow."""
    best = best_seconds(heat)
    if best is None or heat.entries[allocator.name].samples or is_always_measured(allocator) \
            or not job.reports_wall_time():
        return rules.timeout
    return min(rules.timeout, max(SHORTEST_CUT_OFF, rules.cut_off * best))


def take_turn(job: Job, allocator: Allocator, heat: Heat, rules: Rules,
              samples: list[Sample]) -> None:
    entry = heat.entries[allocator.name]
    limit = time_limit(job, allocator, heat, rules)
    is_cut_off = limit < rules.timeout
    system_calls = None
    try:
        try:
            if rules.count_system_calls and not entry.samples:
                system_calls = job.count_system_calls(allocator, limit)
            elif rules.warm_up:
                job.warm_up(allocator, limit)
        except RunFailure as failure:
            # A cold start can be slow, so only the timed run is held to the cut-off.
            if failure.status != TIMED_OUT or not is_cut_off:
                raise
        samples.append(job.run(allocator, limit))
        if system_calls is not None:
            samples[-1].metrics[SYSTEM_CALLS] = system_calls
    except RunFailure as failure:
        entry.status, entry.detail = failure.status, failure.detail
        if failure.status == TIMED_OUT and is_cut_off:
            entry.at_least_seconds = limit


def final_order(finalists: list[Allocator], turn: int) -> list[Allocator]:
    """Each rotation is run forwards and then backwards, so that of any two allocators, each is the
    earlier as often as the other."""
    order = rotated(finalists, turn // 2, len(finalists))
    return order[::-1] if turn % 2 else order


def rival_sets(heat: Heat, allocators: list[Allocator]) -> list[list[str]]:
    """The sets whose fastest member a target for this job is measured against."""
    sets = [[each.name for each in allocators if each.is_peer]]
    if is_paper_target(heat):
        sets.append([name for name in PAPER_RIVALS if name in heat.entries])
    if FIRST_RELEASE in heat.entries and is_first_release_target(heat):
        sets.append([FIRST_RELEASE])
    return sets


def run_final(job: Job, allocators: list[Allocator], heat: Heat, rules: Rules, progress: Progress,
              clock: Callable[[], float]) -> None:
    """Who stays depends on the rivals' runs alone, and when it ends on the clock alone. So nothing
    in it can favour the allocator being judged. Turns are whole, and nobody returns."""
    sets = rival_sets(heat, allocators)
    start, spent, turn = clock(), 0.0, 0
    while spent < rules.final and SUBJECT in heat.entries and heat.entries[SUBJECT].status == OK:
        sets = [contenders({name: heat.scores(name) for name in names
                            if heat.entries[name].status == OK}) for names in sets]
        if not any(sets):
            return
        finalists = [each for each in allocators if heat.entries[each.name].status == OK
                     and (is_always_measured(each) or any(each.name in names for names in sets))]
        for allocator in final_order(finalists, turn):
            progress.running(heat, allocator)
            take_turn(job, allocator, heat, rules, heat.entries[allocator.name].final_samples)
        spent, turn = clock() - start, turn + 1


def run_heat(job: Job, allocators: list[Allocator], rules: Rules, progress: Progress,
             clock: Callable[[], float] = time.monotonic) -> Heat:
    heat = Heat(job.name, job.group, job.threads, job.scale,
                {allocator.name: Entry() for allocator in allocators})
    allocators = list(filter(job.admits, allocators))
    for turn in range(rules.runs if allocators else 0):
        for allocator in rotated(allocators, turn, rules.runs):
            entry = heat.entries[allocator.name]
            # One that has missed a turn stays out, or its runs would be paired with the wrong ones.
            if entry.status == OK and len(entry.samples) == turn and (
                    is_always_measured(allocator) or not is_far_behind(entry, heat, rules)):
                progress.running(heat, allocator)
                take_turn(job, allocator, heat, rules, entry.samples)
    if job.group != CALLS:
        run_final(job, allocators, heat, rules, progress, clock)
    progress.finished(heat)
    return heat
