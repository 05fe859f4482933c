"""The record of a race, and its JSON and CSV forms."""

import csv
import json
import os
import platform
import re
import statistics
import time
from dataclasses import asdict, astuple, dataclass, field, replace
from pathlib import Path
from typing import Any

from race.allocators import Allocator
from race.cli import KIB, UsageError, usable_cpus
from race.paired import Comparison, Scores, against_best

FORMAT = 1
OK = "ok"

# The groups of jobs. Each has its own means and targets.
WORKLOADS = "workloads"
LATENCY = "latency"
PROGRAMS = "programs"
COMMANDS = "commands"
CALLS = "calls"

PAPER_WORKLOADS = ("linux-scalability", "threadtest", "larson")
LATENCY_METRICS = ("median_ns", "p999_ns", "worst_ns")
JUDGED_LATENCY = "p999_ns"
# Among a sample's metrics. Only the first has the system calls, from the untimed run before it.
PAGE_FAULTS = "page_faults"
SYSTEM_CALLS = "system_calls"
COUNTS = (PAGE_FAULTS, SYSTEM_CALLS)

# Written for other readers, and worked out afresh from the samples when a race is loaded.
COMPARISON_KEY = "over_fastest_peer"
COMPARISON_COLUMNS = ("fastest_peer", "ratio", "ratio_low", "ratio_high", "ratio_turns")


@dataclass(frozen=True)
class Sample:
    seconds: float
    peak_bytes: int
    metrics: dict[str, float] = field(default_factory=dict)


@dataclass
class Entry:
    """One allocator's runs of one job. After a failure, its samples no longer count.

    In either list, the Nth sample is from the Nth turn. Medians leave the final out, as it is run
    later and only by some: they would set one stretch of the machine's time against another.
    """

    status: str = OK
    detail: str = ""
    samples: list[Sample] = field(default_factory=list)
    at_least_seconds: float | None = None  # set when it was cut off for being slow
    final_samples: list[Sample] = field(default_factory=list)

    def valid_samples(self) -> list[Sample]:
        return self.samples if self.status == OK else []

    def seconds(self) -> float | None:
        return median([sample.seconds for sample in self.valid_samples()])

    def seconds_or_bound(self) -> float | None:
        return self.seconds() or self.at_least_seconds

    def peak_bytes(self) -> float | None:
        return median([sample.peak_bytes for sample in self.valid_samples()])

    def metric(self, name: str) -> float | None:
        return median([sample.metrics[name] for sample in self.valid_samples()
                       if name in sample.metrics])

    def page_faults(self) -> float | None:
        return self.metric(PAGE_FAULTS)

    def system_calls(self) -> float | None:
        return self.metric(SYSTEM_CALLS)

    def spread(self) -> float | None:
        """The range of the times, as a fraction of their median."""
        times = [sample.seconds for sample in self.valid_samples()]
        return (max(times) - min(times)) / statistics.median(times) if len(times) > 1 else None

    def samples_by_turn(self) -> dict[int, Sample]:
        """The ordinary turns count up from 0, and those of the final down from -1."""
        final = {-1 - turn: sample for turn, sample in enumerate(self.final_samples)}
        return dict(enumerate(self.samples)) | final if self.status == OK else {}


@dataclass
class Heat:
    """One job at one thread count, run by every allocator."""

    name: str
    group: str
    threads: int
    scale: float
    entries: dict[str, Entry]

    def label(self) -> str:
        return self.name if self.group == PROGRAMS else f"{self.name}/{self.threads}"

    def scores(self, name: str) -> Scores:
        """What the job is judged by. A cut-off stands for the time of the first turn."""
        entry = self.entries[name]
        if entry.at_least_seconds and self.group != LATENCY:
            return {0: entry.at_least_seconds}
        return {turn: score for turn, sample in entry.samples_by_turn().items()
                if (score := sample.metrics.get(JUDGED_LATENCY) if self.group == LATENCY
                    else sample.seconds)}

    def over_best(self, name: str, rivals: list[str]) -> Comparison | None:
        return against_best(self.scores(name), {rival: self.scores(rival) for rival in rivals})


@dataclass
class Results:
    machine: dict[str, str]
    allocators: list[Allocator]
    heats: list[Heat] = field(default_factory=list)

    def names(self) -> list[str]:
        return [allocator.name for allocator in self.allocators]

    def peers(self) -> list[str]:
        return [allocator.name for allocator in self.allocators if allocator.is_peer]

    def group(self, group: str) -> list[Heat]:
        return [heat for heat in self.heats if heat.group == group]

    def whole_runs(self) -> list[Heat]:
        """The heats whose time is that of a whole run, and not of single calls."""
        return [heat for heat in self.heats if heat.group not in (LATENCY, CALLS)]

    def over_fastest_peer(self, heat: Heat, name: str) -> Comparison | None:
        return heat.over_best(name, [peer for peer in self.peers() if peer != name])


def median(values: list[float]) -> float | None:
    return statistics.median(values) if values else None


def search_file(path: str, pattern: str) -> str:
    found = re.search(pattern, Path(path).read_text()) if os.path.exists(path) else None
    return found[1] if found else "unknown"


def available_bytes() -> int:
    return int(search_file("/proc/meminfo", r"MemAvailable:\s*(\d+)")) * KIB


def describe_machine() -> dict[str, str]:
    return {
        "cpu": search_file("/proc/cpuinfo", r"model name\s*: (.+)"),
        "cpus": str(usable_cpus()),
        "nodes": search_file("/sys/devices/system/node/online", r"(.+)"),
        "memory": search_file("/proc/meminfo", r"MemTotal:\s*(.+)"),
        "huge_pages": search_file("/sys/kernel/mm/transparent_hugepage/enabled", r"\[(\w+)\]"),
        "numa_balancing": search_file("/proc/sys/kernel/numa_balancing", r"(.+)"),
        "governor": search_file("/sys/devices/system/cpu/cpu0/cpufreq/scaling_governor", r"(.+)"),
        "kernel": f"{platform.release()} {platform.machine()}",
        "libc": " ".join(platform.libc_ver()),
        "date": time.strftime("%Y-%m-%d"),
    }


def write_json(results: Results, path: Path) -> None:
    """Keeps only the libraries' file names, so that a result can be shared as it is."""
    named = [replace(each, library=Path(each.library).name) for each in results.allocators]
    saved: dict[str, Any] = {"format": FORMAT, **asdict(replace(results, allocators=named))}
    for heat, saved_heat in zip(results.heats, saved["heats"]):
        for name, entry in saved_heat["entries"].items():
            comparison = results.over_fastest_peer(heat, name)
            entry[COMPARISON_KEY] = asdict(comparison) if comparison else None
    path.write_text(json.dumps(saved) + "\n")


def read_entry(saved: dict[str, Any]) -> Entry:
    fields: dict[str, Any] = dict(saved, samples=[Sample(**each) for each in saved["samples"]])
    fields["final_samples"] = [Sample(**each) for each in saved.get("final_samples", [])]
    fields.pop(COMPARISON_KEY, None)
    return Entry(**fields)


def read_json(path: Path) -> Results:
    try:
        saved = json.loads(path.read_text())
        if saved["format"] != FORMAT:
            raise UsageError(f"{path} has format {saved['format']}, and only {FORMAT} is known")
        results = Results(saved["machine"], [Allocator(**fields) for fields in saved["allocators"]])
        for heat in saved["heats"]:
            entries = {name: read_entry(heat["entries"][name]) for name in results.names()}
            results.heats.append(replace(Heat(**heat), entries=entries))
    except (ValueError, KeyError, TypeError) as error:
        raise UsageError(f"{path} is not a saved race ({error!r})") from error
    return results


def merge(paths: list[Path]) -> Results:
    """Joins the parts of a race. A job that comes twice keeps its last heat, whole, so that the
    figures in any row were taken side by side. A part may leave out some of the allocators."""
    parts = [(path, read_json(path)) for path in paths]
    first_path, first = max(parts, key=lambda part: len(part[1].allocators))
    for path, part in parts:
        if any(allocator not in first.allocators for allocator in part.allocators):
            raise UsageError(f"{path} and {first_path} raced different allocators")
        if part.machine | {"date": ""} != first.machine | {"date": ""}:
            raise UsageError(f"{path} and {first_path} come from different machines")
    heats = {(heat.group, heat.name, heat.threads): heat
             for _, part in parts for heat in part.heats}
    for heat in heats.values():
        heat.entries = {name: heat.entries.get(name, Entry()) for name in first.names()}
    names = [name for _, name, _ in heats]
    ordered = sorted(heats.values(), key=lambda heat: (names.index(heat.name), heat.threads))
    return replace(first, heats=ordered)


def guarded(cell: object) -> object:
    """Text that a spreadsheet would take for a formula, a number or a date gets an apostrophe."""
    return f"'{cell}" if isinstance(cell, str) and re.match(r"[-=+@\s\d]", cell) else cell


def write_csv(results: Results, path: Path) -> None:
    with path.open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["format", "group", "workload", "threads", "scale", "allocator", "status",
                         "runs", "median_seconds", "spread", "at_least_seconds", "peak_bytes",
                         *LATENCY_METRICS, "final_runs", *COMPARISON_COLUMNS, *COUNTS])
        for heat in results.heats:
            for name, entry in heat.entries.items():
                comparison = results.over_fastest_peer(heat, name)
                compared = astuple(comparison) if comparison else [None] * len(COMPARISON_COLUMNS)
                cells = [FORMAT, heat.group, heat.name, heat.threads, heat.scale, name,
                         entry.status, len(entry.samples), entry.seconds(), entry.spread(),
                         entry.at_least_seconds, entry.peak_bytes(),
                         *map(entry.metric, LATENCY_METRICS), len(entry.final_samples), *compared,
                         *map(entry.metric, COUNTS)]
                writer.writerow(map(guarded, cells))
