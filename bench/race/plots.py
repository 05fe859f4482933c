"""The figures. Only this module needs matplotlib."""

from pathlib import Path
from typing import Any

import matplotlib  # type: ignore
from matplotlib import figure, ticker

from race.allocators import BASELINE, REPEAT, SUBJECT
from race.means import least, mean_ratio
from race.results import (COMMANDS, LATENCY, LATENCY_METRICS, PAPER_WORKLOADS, PROGRAMS, WORKLOADS,
                          Entry, Heat, Results)
from race.table import has_comparisons

COLOURS = ("tab:blue", "tab:orange", "tab:green", "tab:purple", "tab:brown", "tab:pink",
           "tab:olive", "tab:cyan", "tab:gray")
MARKERS = "s^vDPX<>ph"
DOTS_PER_INCH = 110
DARKEST_RATIO = 4
WIDEST_RATIO = 2
INTERVALS_INCHES = 3.6


def styles(results: Results) -> dict[str, dict[str, Any]]:
    """Each allocator looks the same in every figure. The self-race is left out."""
    own: dict[str, dict[str, Any]] = {
        SUBJECT: {"color": "tab:red", "marker": "o", "linewidth": 2.8, "zorder": 3},
        BASELINE: {"color": "black", "marker": "o", "linewidth": 1.2},
    }
    others = [name for name in results.names() if name not in (*own, REPEAT)]
    return {name: style for name, style in own.items() if name in results.names()} | {
        name: {"color": COLOURS[index % len(COLOURS)], "marker": MARKERS[index % len(MARKERS)],
               "linewidth": 1.2} for index, name in enumerate(others)}


def new_figure(width: float, height: float) -> Any:
    return figure.Figure(figsize=(width, height), dpi=DOTS_PER_INCH, layout="constrained")


def label_plainly(axis: Any, steps: tuple[float, ...] = (1, 2, 5)) -> None:
    axis.set_major_locator(ticker.LogLocator(subs=steps))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:,g}"))
    axis.set_minor_formatter(ticker.NullFormatter())
    axis.grid(alpha=0.3)


def add_legend(axes: Any) -> None:
    """The names go in afterwards, since matplotlib leaves out one that starts with "_"."""
    legend = axes.legend(axes.lines, ["name"] * len(axes.lines), loc="center left",
                         bbox_to_anchor=(1, 0.5), frameon=False)
    for text, line in zip(legend.get_texts(), axes.lines):
        text.set_text(line.get_label())


def throughput(entry: Entry) -> float | None:
    calls, seconds = entry.metric("calls"), entry.seconds()
    return calls / seconds / 1e6 if calls and seconds else None


def paper_panel(axes: Any, heats: list[Heat], results: Results) -> None:
    is_rate = heats[0].name == "larson"
    measure = throughput if is_rate else Entry.seconds
    threads = [heat.threads for heat in heats]
    for name, style in styles(results).items():
        values = [measure(heat.entries[name]) or float("nan") for heat in heats]
        axes.plot(threads, values, label=name, markersize=5, **style)
    shared = [heat.threads for heat in heats if heat.scale < heats[0].scale]
    axes.set_xscale("log", base=2)
    axes.set_xticks(threads, [str(count) for count in threads])
    axes.set(title=heats[0].name, yscale="log",
             xlabel=f"threads (total work is constant past {results.machine['cpus']})"
             if shared else "threads",
             ylabel="million calls/s (higher is better)" if is_rate
             else "seconds (lower is better)")
    label_plainly(axes.yaxis, (1, 2, 3, 5, 7))


def paper_figure(results: Results) -> Any:
    panels = [heats for name in PAPER_WORKLOADS
              if (heats := [heat for heat in results.group(WORKLOADS) if heat.name == name])
              and any(least(heat, results.names(), Entry.seconds) for heat in heats)]
    if not panels:
        return None
    drawing = new_figure(4.2 * len(panels) + 1.5, 4.4)
    for axes, heats in zip(drawing.subplots(1, len(panels), squeeze=False)[0], panels):
        paper_panel(axes, heats, results)
    add_legend(drawing.axes[-1])
    return drawing


def time_memory_figure(results: Results) -> Any:
    groups = [group for group in (WORKLOADS, PROGRAMS, COMMANDS) if results.group(group)]
    if not groups:
        return None
    drawing = new_figure(4.8 * len(groups) + 1.5, 4.6)
    names = list(styles(results))
    for axes, group in zip(drawing.subplots(1, len(groups), squeeze=False)[0], groups):
        for name, style in styles(results).items():
            memory = mean_ratio(results.group(group), name, names, Entry.peak_bytes)
            time = mean_ratio(results.group(group), name, names, Entry.seconds_or_bound)
            axes.plot(memory or float("nan"), time or float("nan"), label=name, linestyle="",
                      markersize=12 if name == SUBJECT else 8, **style)
        axes.set(title=f"{group}: geometric means, lower left is better",
                 xlabel="peak memory over the leanest", ylabel="time over the fastest")
        axes.margins(0.1)
        axes.grid(alpha=0.3)
    add_legend(drawing.axes[-1])
    return drawing


def ratio_text(heat: Heat, name: str, value: float | None) -> str:
    entry = heat.entries[name]
    if value is None:
        return entry.status
    return f">{value:.0f}" if entry.at_least_seconds else f"{value:.2f}"


def intervals_panel(axes: Any, heats: list[Heat], results: Results) -> None:
    """A row for each heat. What lies beyond the axis is drawn as an arrow at its end."""
    labels = []
    for row, heat in enumerate(heats):
        found = results.over_fastest_peer(heat, SUBJECT)
        labels.append(f"{found.ratio:.2f}  {found.rival}" if found else "")
        if found is None:
            continue
        shown = min(max(found.ratio, 1 / WIDEST_RATIO), WIDEST_RATIO)
        if interval := found.interval():
            axes.plot(interval, (row, row), color="tab:red", linewidth=1.5)
        axes.plot(shown, row, color="tab:red", markersize=4.5, clip_on=False,
                  marker="<" if found.ratio < shown else ">" if found.ratio > shown else "o",
                  markerfacecolor="tab:red" if interval else "white")
    axes.axvline(1, color="black", linewidth=0.8)
    axes.set(xscale="log", xlim=(1 / WIDEST_RATIO, WIDEST_RATIO), ylim=(len(heats) - 0.5, -0.5))
    label_plainly(axes.xaxis, (1, 1.2, 1.5, 2, 5, 6.5, 8))
    axes.set_yticks(range(len(heats)), labels)
    axes.yaxis.tick_right()
    axes.yaxis.grid(alpha=0.15)
    axes.tick_params(which="both", length=0, pad=6, labelsize=8, labeltop=True)
    axes.set_title(f"{SUBJECT} over the fastest peer")
    axes.set_xlabel("95% intervals; hollow: too few turns", fontsize=8)


def ratios_figure(results: Results) -> Any:
    names = list(styles(results))
    heats = [heat for heat in results.whole_runs() if least(heat, names, Entry.seconds)]
    if not heats:
        return None
    widths = [0.75 * len(names) + 1] + ([INTERVALS_INCHES] if has_comparisons(results) else [])
    drawing = new_figure(sum(widths) + 1.3 * len(widths), 0.21 * len(heats) + 1.3)
    axes, *beside = drawing.subplots(1, len(widths), squeeze=False, width_ratios=widths)[0]
    for panel in beside:
        intervals_panel(panel, heats, results)
    values = [[found.ratio if (found := heat.over_best(name, names)) else None for name in names]
              for heat in heats]
    axes.imshow([[value or float("nan") for value in row] for row in values], aspect="auto",
                cmap="Oranges", norm=matplotlib.colors.LogNorm(1, DARKEST_RATIO))
    for row, heat in enumerate(heats):
        for column, (name, value) in enumerate(zip(names, values[row])):
            axes.text(column, row, ratio_text(heat, name, value), ha="center", va="center",
                      fontsize=8, fontweight="bold" if value == 1 else "normal",
                      color="white" if value and value > DARKEST_RATIO * 0.65 else "black")
    axes.set_xticks(range(len(names)), names, fontsize=8)
    axes.set_yticks(range(len(heats)), [heat.label() for heat in heats], fontsize=8)
    axes.xaxis.tick_top()
    axes.set_title("Time over the fastest, by job/threads")
    return drawing


def latency_figure(results: Results) -> Any:
    if not results.group(LATENCY):
        return None
    heat = results.group(LATENCY)[-1]
    looks = styles(results)
    drawing = new_figure(11, 0.3 * len(looks) + 1.4)
    panels = drawing.subplots(1, len(LATENCY_METRICS), sharey=True)
    titles = (("median, ns", 1), ("99.9th percentile, µs", 1e3), ("worst, ms", 1e6))
    for axes, metric, (title, unit) in zip(panels, LATENCY_METRICS, titles):
        values = [heat.entries[name].metric(metric) for name in looks]
        bars = axes.barh(list(looks), [(value or 0) / unit for value in values],
                         color=[style["color"] for style in looks.values()])
        axes.bar_label(bars, [f"{value / unit:.3g}" if value else heat.entries[name].status
                              for name, value in zip(looks, values)], padding=3, fontsize=8)
        axes.set_title(title)
        axes.margins(x=0.15)
    panels[0].invert_yaxis()
    drawing.suptitle(f"Single calls, {heat.threads} threads on {results.machine['cpus']} CPUs")
    return drawing


def draw(results: Results, folder: Path) -> None:
    figures = {"paper": paper_figure, "time-memory": time_memory_figure, "ratios": ratios_figure,
               "latency": latency_figure}
    # Names are the user's text, in which dollar signs do not enclose a formula.
    with matplotlib.rc_context({"text.parse_math": False}):
        for name, make in figures.items():
            if drawing := make(results):
                drawing.savefig(folder / f"{name}.png")
