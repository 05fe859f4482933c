"""The project's targets for speed and memory, checked against a race."""

import math
from dataclasses import dataclass, field

from race.allocators import BASELINE, FIRST_RELEASE, GLIBC, INSTALLED, REPEAT, SUBJECT
from race.means import Figure, mean_ratio
from race.paired import Comparison
from race.results import (CALLS, COMMANDS, LATENCY, OK, PAPER_WORKLOADS, PROGRAMS, WORKLOADS,
                          Entry, Heat, Results)

EXTENSION_WORKLOADS = ("thread-churn", "producer-consumer", "random-32k", "random-256k",
                       "random-1m")
MEMORY_RIVALS = ("jemalloc", "mimalloc")
PAPER_THREADS = (1, 2, 8)
PAPER_RIVALS = (BASELINE, *INSTALLED)
AUTHORS_BUILD = "lrmalloc"
FIRST_RELEASE_WORKLOADS = ("linux-scalability", "phases")

# For single jobs, the most that nodalloc's time may be over a rival's.
WORKLOAD_LIMIT = 1.10
PROGRAM_LIMIT = 1.03
FIRST_RELEASE_LIMIT = 1.05
CALL_LIMIT = 2
RIVAL_MEMORY = 2  # a peer whose peak is more times nodalloc's is no rival in a workload


@dataclass(frozen=True)
class Verdict:
    title: str
    limit: float
    ratios: dict[str, float]  # one figure over a rival's, by what was compared
    unfinished: list[str]
    comparisons: dict[str, Comparison] = field(default_factory=dict)  # for single jobs' ratios

    def certainty(self, label: str) -> str:
        """Only words: the ratio alone decides a verdict, so that noise cannot excuse a miss."""
        if label not in self.comparisons:
            return ""
        comparison = self.comparisons[label]
        if (interval := comparison.interval()) is None:
            return f"; too few turns ({comparison.turns}) for an interval"
        low, high = interval
        place = ("is wholly over" if low > self.limit else "is wholly under" if high < self.limit
                 else "includes")
        return f"; {low:.3f} to {high:.3f} in {comparison.turns} turns {place} the limit"

    def misses(self) -> list[str]:
        ordered = sorted(self.ratios.items(), key=lambda item: -item[1])
        return [f"{label}: did not finish" for label in self.unfinished] + [
            f"{label}: {value:.3f}{self.certainty(label)}"
            for label, value in ordered if value > self.limit]

    def was_raced(self) -> bool:
        return bool(self.ratios or self.unfinished)

    def lines(self) -> list[str]:
        if not self.was_raced():
            return [f"{'-':<7}{self.title}: not raced"]
        line = f"{'MISSED' if self.misses() else 'met':<7}{self.title}, at most {self.limit:.2f}"
        if self.ratios:
            worst = max(self.ratios, key=self.ratios.__getitem__)
            line += f": {self.ratios[worst]:.3f} ({worst}){self.certainty(worst)}"
        details = self.misses() if len(self.misses()) > 1 or self.unfinished else []
        return [line] + [f"         {miss}" for miss in details]


def unfinished(heats: list[Heat], name: str) -> list[str]:
    return [heat.label() for heat in heats if heat.entries[name].status != OK]


def in_the_mean(title: str, limit: float, heats: list[Heat], rivals: list[str],
                figure: Figure) -> Verdict:
    ratios = {f"against {rival}": value for rival in rivals
              if (value := mean_ratio(heats, SUBJECT, [rival], figure))}
    return Verdict(title, limit, ratios, unfinished(heats, SUBJECT))


def lean_enough(heat: Heat, name: str, rivals: list[str], most_memory: float) -> list[str]:
    """A rival that was cut off has no peak, and stays."""
    own = heat.entries[name].peak_bytes() or math.inf
    return [rival for rival in rivals
            if (heat.entries[rival].peak_bytes() or 0) <= most_memory * own]


def in_each(title: str, limit: float, heats: list[Heat], rivals: list[str],
            name: str = SUBJECT, most_memory: float = math.inf) -> Verdict:
    comparisons = {f"{heat.label()} against {found.rival}": found for heat in heats
                   if (found := heat.over_best(name, lean_enough(heat, name, rivals, most_memory)))}
    ratios = {label: found.ratio for label, found in comparisons.items()}
    return Verdict(title, limit, ratios, unfinished(heats, name), comparisons)


def is_paper_target(heat: Heat) -> bool:
    return heat.group == WORKLOADS and heat.name in PAPER_WORKLOADS \
        and heat.threads in PAPER_THREADS


def is_first_release_target(heat: Heat) -> bool:
    return heat.group == PROGRAMS or heat.name in FIRST_RELEASE_WORKLOADS


def verdicts(results: Results) -> list[Verdict]:
    peers, workloads = results.peers(), results.group(WORKLOADS)
    programs = results.group(PROGRAMS)
    paper = list(filter(is_paper_target, workloads))
    time = Entry.seconds_or_bound

    def present(*names: str) -> list[str]:
        return [name for name in names if name in results.names()]

    return [
        in_the_mean("workloads, mean time over the best peer's", 0.62, workloads, peers, time),
        in_each("each workload over its fastest peer of at most twice the memory", WORKLOAD_LIMIT,
                workloads, peers, most_memory=RIVAL_MEMORY),
        in_the_mean("extra commands, mean time over the best peer's", 1.00,
                    results.group(COMMANDS), peers, time),
        in_the_mean("real programs, mean time over the best peer's", 0.88, programs, peers, time),
        in_each("each real program over its fastest peer", PROGRAM_LIMIT, programs, peers),
        in_the_mean("page faults of real programs, mean over glibc's", 0.15, programs,
                    present(GLIBC), Entry.page_faults),
        in_the_mean("peak memory of real programs, mean over glibc's", 1.05, programs,
                    present(GLIBC), Entry.peak_bytes),
        in_the_mean("time of real programs, mean over the first release's", 1.00, programs,
                    present(FIRST_RELEASE), time),
        in_each("time of each real program over the first release's", FIRST_RELEASE_LIMIT,
                programs, present(FIRST_RELEASE)),
        in_each("linux-scalability and phases over the first release", 1.00,
                list(filter(is_first_release_target, workloads)), present(FIRST_RELEASE)),
        in_each("each call of the malloc interface over glibc's", CALL_LIMIT, results.group(CALLS),
                present(GLIBC)),
        in_each("churn, producer and consumer, large sweeps over the baseline", 0.50,
                [heat for heat in workloads if heat.name in EXTENSION_WORKLOADS],
                present(BASELINE)),
        in_each("99.9th percentile over the lowest peer's", 1.00, results.group(LATENCY), peers),
        in_the_mean("mean peak memory over jemalloc's and mimalloc's", 1.00,
                    workloads + programs,
                    [name for name in peers if name.startswith(MEMORY_RIVALS)], Entry.peak_bytes),
        in_each("the paper's three over the baseline, glibc and Debian's peers", 1.00, paper,
                present(*PAPER_RIVALS)),
        in_each("the baseline on the paper's three over the authors' LRMalloc", 1.00,
                paper if present(BASELINE) else [], present(AUTHORS_BUILD), BASELINE),
    ]


def noise_lines(results: Results) -> list[str]:
    if REPEAT not in results.names():
        return []
    repeats = [(found, heat.label()) for heat in results.heats
               if (found := heat.over_best(SUBJECT, [REPEAT]))]
    if not repeats:
        return []
    gaps = sorted((max(found.ratio, 1 / found.ratio) - 1, label) for found, label in repeats)
    line = (f"noise  {SUBJECT} differs from itself by {gaps[len(gaps) // 2][0]:.1%} in the median "
            f"job, and by {gaps[-1][0]:.1%} at most ({gaps[-1][1]})")
    if intervals := [interval for found, _ in repeats if (interval := found.interval())]:
        including = sum(low <= 1 <= high for low, high in intervals)
        line += f"; {including} of {len(intervals)} intervals include 1"
    return [line]


def report(results: Results) -> list[str]:
    if SUBJECT not in results.names():
        return []
    return ["Targets, over the jobs and peers of this race. Intervals are 95%.",
            *(line for verdict in verdicts(results) for line in verdict.lines()),
            *noise_lines(results)]
