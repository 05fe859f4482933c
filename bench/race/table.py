"""A race as text: a row per job and a column per allocator."""

import textwrap
from itertools import zip_longest

from race import targets
from race.allocators import BASELINE, GLIBC, REPEAT, SUBJECT
from race.cli import MIB
from race.means import Figure, mean_ratio, ratio
from race.results import (CALLS, COMMANDS, JUDGED_LATENCY, LATENCY, LATENCY_METRICS, OK,
                          PROGRAMS, WORKLOADS, Entry, Heat, Results)

TEXT_WIDTH = 100
OVER_MARK = "!"
COMPARISON_TITLES = ["fastest peer", "ratio", "95% interval", "turns"]
COMPARISON_LEGEND = (f"The medians leave out the final. The ratio, of {SUBJECT} to that peer, "
                     "is taken turn by turn and includes it.")


def aligned(rows: list[list[str]]) -> list[str]:
    """A row may lack its last cells."""
    widths = [max(map(len, column)) for column in zip_longest(*rows, fillvalue="")]
    return ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
            for row in rows]


def number(value: float | None, digits: int, unit: float = 1) -> str:
    return "-" if value is None else f"{value / unit:.{digits}f}"


def time_cell(entry: Entry, heat: Heat) -> str:
    if entry.at_least_seconds is not None:
        return f">{entry.at_least_seconds:.1f}"
    if entry.status != OK:
        return entry.status
    seconds, spread = entry.seconds(), entry.spread()
    is_best = seconds == min(filter(None, map(Entry.seconds, heat.entries.values())), default=None)
    spread_text = "" if spread is None else f"{spread:.0%}"
    return f"{'*' if is_best else ''}{number(seconds, 3)} {spread_text:>4}"


def mean_row(heats: list[Heat], names: list[str], figure: Figure) -> list[str]:
    return ["mean over the best",
            *(number(mean_ratio(heats, name, names, figure), 2) for name in names)]


def has_comparisons(results: Results) -> bool:
    return SUBJECT in results.names() and bool(results.peers())


def comparison_titles(results: Results) -> list[str]:
    return COMPARISON_TITLES if has_comparisons(results) else []


def comparison_cells(results: Results, heat: Heat) -> list[str]:
    found = results.over_fastest_peer(heat, SUBJECT) if has_comparisons(results) else None
    if found is None:
        return ["-"] * len(comparison_titles(results))
    interval = "-".join(number(end, 3) for end in found.interval() or ())
    return [found.rival, number(found.ratio, 3), interval or "too few", str(found.turns)]


def time_table(results: Results) -> list[str]:
    names = results.names()
    times = [["Seconds, spread", *names, *comparison_titles(results)]]
    for heats in filter(None, map(results.group, (WORKLOADS, PROGRAMS, COMMANDS))):
        for heat in heats:
            entries = [heat.entries[name] for name in names]
            times.append([heat.label(), *(time_cell(entry, heat) for entry in entries),
                          *comparison_cells(results, heat)])
        label, *means = mean_row(heats, names, Entry.seconds_or_bound)
        times.append([label, *(f"{mean}     " for mean in means)])
    legend = ["Medians. The spread is the range over the median; * least; > cut off at that time."]
    if has_comparisons(results):
        legend += textwrap.wrap(COMPARISON_LEGEND, TEXT_WIDTH)
    return aligned(times) + legend if len(times) > 1 else []


def figure_table(results: Results, title: str, figure: Figure, digits: int = 0,
                 unit: float = 1) -> list[str]:
    """Empty for a figure that the race did not take."""
    names = results.names()
    rows = []
    for heats in map(results.group, (WORKLOADS, PROGRAMS, COMMANDS)):
        if any(figure(entry) is not None for heat in heats for entry in heat.entries.values()):
            rows += [[heat.label(), *(number(figure(heat.entries[name]), digits, unit)
                                      for name in names)] for heat in heats]
            rows.append(mean_row(heats, names, figure))
            if GLIBC in names:
                rows.append(["mean over glibc's", *(
                    number(mean_ratio(heats, name, [GLIBC], figure), 2) for name in names)])
    return aligned([[title, *names], *rows]) if rows else []


def call_cells(heat: Heat) -> list[str]:
    found = heat.over_best(SUBJECT, [GLIBC]) if {SUBJECT, GLIBC} <= heat.entries.keys() else None
    mark = OVER_MARK if found and found.ratio > targets.CALL_LIMIT else ""
    return [*(number(heat.entries.get(name, Entry()).seconds(), 1, 1e-9)
              for name in (SUBJECT, GLIBC)), mark + number(found.ratio if found else None, 2)]


def calls_rows(results: Results) -> list[list[str]]:
    """A row for each call, with three columns for each number of threads."""
    heats = {(heat.name, heat.threads): heat for heat in results.group(CALLS)}
    counts = sorted({threads for _, threads in heats})
    titles = [title for count in counts for title in (f"{SUBJECT}/{count}", GLIBC, "ratio")]
    rows = [[name, *(cell for count in counts for cell in (
                call_cells(heats[name, count]) if (name, count) in heats else ["-"] * 3))]
            for name in dict.fromkeys(name for name, _ in heats)]
    return [["Calls, ns", *titles], *rows] if rows else []


def calls_table(results: Results) -> list[str]:
    rows = calls_rows(results)
    legend = ("With the free that follows, at the size in the name and the threads after the /. "
              f"{OVER_MARK} over {targets.CALL_LIMIT:g} times glibc's time.")
    return aligned(rows) + textwrap.wrap(legend, TEXT_WIDTH) if rows else []


def latency_table(results: Results) -> list[str]:
    names = results.names()
    rows = [[f"{heat.label()} {metric}",
             *(number(heat.entries[name].metric(metric), 0) for name in names),
             *(comparison_cells(results, heat) if metric == JUDGED_LATENCY else [])]
            for heat in results.group(LATENCY) for metric in LATENCY_METRICS]
    return aligned([["Single calls", *names, *comparison_titles(results)], *rows]) if rows else []


def variants_rows(results: Results) -> list[list[str]]:
    """What each setting, or other build of nodalloc, costs beside the default."""
    names = [name for name in results.names() if name not in (SUBJECT, BASELINE, *results.peers())]
    heats = results.whole_runs()
    if SUBJECT not in results.names() or set(names) <= {REPEAT} or not heats:
        return []
    rows = [[heat.label(), *(number(ratio(heat, name, [SUBJECT], Entry.seconds_or_bound), 2)
                             for name in names)] for heat in heats]
    for title, figure in (("time", Entry.seconds_or_bound), ("peak memory", Entry.peak_bytes)):
        rows.append([f"mean {title}", *(number(mean_ratio(heats, name, [SUBJECT], figure), 2)
                                        for name in names)])
    return [[f"Time over {SUBJECT}'s", *names], *rows]


def variants_table(results: Results) -> list[str]:
    return aligned(variants_rows(results))


def machine_lines(results: Results) -> list[str]:
    facts = ", ".join(f"{name} {value}" for name, value in results.machine.items())
    return textwrap.wrap(f"Machine: {facts}", TEXT_WIDTH)


def failure_lines(results: Results) -> list[str]:
    return [f"{name} on {heat.label()}: {entry.status} ({entry.detail})"
            for heat in results.heats for name, entry in heat.entries.items() if entry.status != OK]


def render(results: Results) -> str:
    sections = [machine_lines(results), time_table(results),
                figure_table(results, "Peak MiB", Entry.peak_bytes, 1, MIB),
                figure_table(results, "Page faults", Entry.page_faults),
                figure_table(results, "System calls for memory", Entry.system_calls),
                latency_table(results), calls_table(results),
                variants_table(results), failure_lines(results), targets.report(results)]
    return "\n\n".join("\n".join(lines) for lines in sections if lines)
