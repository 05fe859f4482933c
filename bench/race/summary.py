"""A race in short: for a first look on a terminal, and as the tables of docs/benchmarks.md."""

import textwrap

from race import page, table, targets
from race.allocators import FIRST_RELEASE, GLIBC, REPEAT, SUBJECT
from race.cli import GIB, KIB, MIB, UsageError
from race.means import Figure, mean_ratio
from race.paired import Comparison
from race.results import CALLS, COMMANDS, PROGRAMS, WORKLOADS, Entry, Heat, Results
from race.table import number

# A title, and the digits and unit of a cell.
FIGURES: list[tuple[str, Figure, int, float]] = [
    ("seconds", Entry.seconds_or_bound, 2, 1),
    ("page faults", Entry.page_faults, 0, 1),
    ("peak MiB", Entry.peak_bytes, 0, MIB),
]
MEANS: list[tuple[str, Figure]] = [
    ("time", Entry.seconds_or_bound), ("peak memory", Entry.peak_bytes),
    ("page faults", Entry.page_faults), ("system calls", Entry.system_calls),
]
GROUP_TITLES = {PROGRAMS: "Real programs", WORKLOADS: "Workloads", COMMANDS: "Commands"}


def brief(results: Results) -> str:
    """Each figure has a column for each allocator. Means are over the first allocator's."""
    names, heats = results.names(), results.whole_runs()
    rows = [["", *(title if name == names[0] else "" for title, *_ in FIGURES for name in names)],
            ["", *names * len(FIGURES)]]
    rows += [[heat.label(), *(number(figure(heat.entries[name]), digits, unit)
                              for _, figure, digits, unit in FIGURES for name in names)]
             for heat in heats]
    rows.append([f"over {names[0]}", *(number(mean_ratio(heats, name, names[:1], figure), 2)
                                       for _, figure, *_ in FIGURES for name in names)])
    return "\n".join(table.aligned(rows) + table.failure_lines(results))


def machine(results: Results) -> list[str]:
    facts = results.machine
    gib = int(facts["memory"].split()[0]) * KIB / GIB
    noise = "".join(line.removeprefix("noise  ") + "." for line in targets.noise_lines(results))
    return textwrap.wrap(
        f"Raced on {facts['date']}, on {facts['cpus']} CPUs ({facts['cpu']}) with {gib:.0f} GiB, "
        f"Linux {facts['kernel']}, {facts['libc']} and transparent huge pages on "
        f"`{facts['huge_pages']}`. {noise}", table.TEXT_WIDTH)


def target_row(verdict: targets.Verdict) -> list[str]:
    worst = max(verdict.ratios, key=verdict.ratios.__getitem__, default="")
    misses = len(verdict.misses())
    return [verdict.title[0].upper() + verdict.title[1:], number(verdict.limit, 2),
            page.bold_if(misses > 0, number(verdict.ratios.get(worst), 2)), worst,
            f"{misses} of {len(verdict.comparisons) + len(verdict.unfinished)}"
            if verdict.comparisons or verdict.unfinished else ""]


def target_table(results: Results) -> list[str]:
    return page.table([["Target", "At most", "Measured", "Where", "Jobs over"],
                       *(target_row(verdict) for verdict in targets.verdicts(results)
                         if verdict.was_raced())])


def mean_table(results: Results) -> list[str]:
    names = [name for name in results.names() if name not in (REPEAT, GLIBC)]
    rows = [[f"{group_title}: {title}", *(
                number(mean_ratio(results.group(group), name, [GLIBC], figure), 2)
                for name in names)]
            for group, group_title in GROUP_TITLES.items() if results.group(group)
            for title, figure in MEANS]
    return page.table([["Over glibc's", *names], *rows]) if rows else []


def ratio_cell(found: Comparison | None, limit: float) -> str:
    return "-" if found is None else page.bold_if(found.ratio > limit, number(found.ratio, 2))


def rival_cell(found: Comparison | None, limit: float) -> str:
    return "-" if found is None else f"{ratio_cell(found, limit)} {found.rival}"


def pair_cell(heat: Heat, figure: Figure, unit: float = 1) -> str:
    values = (figure(heat.entries[name]) for name in (SUBJECT, GLIBC))
    return " / ".join("-" if value is None else f"{value / unit:,.0f}" for value in values)


def count_cells(heat: Heat) -> list[str]:
    return [pair_cell(heat, Entry.peak_bytes, MIB), pair_cell(heat, Entry.page_faults),
            pair_cell(heat, Entry.system_calls)]


def program_table(results: Results) -> list[str]:
    release = [name for name in results.names() if name == FIRST_RELEASE]
    rows = [[f"`{heat.name}`", number(heat.entries[SUBJECT].seconds(), 2),
             ratio_cell(heat.over_best(SUBJECT, [GLIBC]), float("inf")),
             ratio_cell(heat.over_best(SUBJECT, release), targets.FIRST_RELEASE_LIMIT),
             rival_cell(heat.over_best(SUBJECT, results.peers()), targets.PROGRAM_LIMIT),
             *count_cells(heat)] for heat in results.group(PROGRAMS) + results.group(COMMANDS)]
    titles = ["Program", "Seconds", "Over glibc", "Over the first release", "Over the fastest peer",
              "Peak MiB", "Page faults", "System calls"]
    return page.table([titles, *rows]) if rows else []


def workload_table(results: Results) -> list[str]:
    rows = []
    for heat in results.group(WORKLOADS):
        rivals = targets.lean_enough(heat, SUBJECT, results.peers(), targets.RIVAL_MEMORY)
        rows.append([f"`{heat.label()}`", number(heat.entries[SUBJECT].seconds(), 3),
                     ratio_cell(heat.over_best(SUBJECT, [GLIBC]), float("inf")),
                     rival_cell(heat.over_best(SUBJECT, rivals), targets.WORKLOAD_LIMIT),
                     *count_cells(heat)])
    titles = ["Workload/threads", "Seconds", "Over glibc", "Over the fastest peer", "Peak MiB",
              "Page faults", "System calls"]
    return page.table([titles, *rows]) if rows else []


def call_table(results: Results) -> list[str]:
    """Only the calls that are over the limit."""
    if not results.group(CALLS):
        return []
    titles, *rows = table.calls_rows(results)
    over = [[f"`{name}`", *(page.bold_if(cell.startswith(table.OVER_MARK),
                                         cell.removeprefix(table.OVER_MARK)) for cell in cells)]
            for name, *cells in rows if any(cell.startswith(table.OVER_MARK) for cell in cells)]
    line = (f"{len(rows) - len(over)} of the {len(rows)} calls take at most "
            f"{targets.CALL_LIMIT:g} times glibc's time.")
    return [f"{line} These take more:", "", *page.table([titles, *over])] if over else [line]


def sections(results: Results) -> dict[str, list[str]]:
    """A race of nodalloc against its own variants has a section to itself."""
    if not results.peers() and (variants := table.variants_rows(results)):
        return {"extensions": page.table(variants)}
    if not {SUBJECT, GLIBC} <= set(results.names()):
        raise UsageError("--publish needs a race of nodalloc against glibc, or against variants")
    return {"machine": machine(results), "targets": target_table(results),
            "means": mean_table(results), "programs": program_table(results),
            "workloads": workload_table(results), "calls": call_table(results)}
