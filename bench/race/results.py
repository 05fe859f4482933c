"""The record of a race, and its JSON and CSV forms."""

import csv
import json
import os
import platform
import re
import statistics
import time
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

from race.allocators import Allocator
from race.cli import KIB, UsageError, usable_cpus

FORMAT = 1
OK = "ok"

# The groups of jobs. Each has its own means and targets.
WORKLOADS = "workloads"
LATENCY = "latency"
PROGRAMS = "programs"
COMMANDS = "commands"

PAPER_WORKLOADS = ("linux-scalability", "threadtest", "larson")
LATENCY_METRICS = ("median_ns", "p999_ns", "worst_ns")


@dataclass(frozen=True)
class Sample:
    seconds: float
    peak_bytes: int
    metrics: dict[str, float] = field(default_factory=dict)


@dataclass
class Entry:
    """One allocator's runs of one job. After a failure, its samples no longer count."""

    status: str = OK
    detail: str = ""
    samples: list[Sample] = field(default_factory=list)
    at_least_seconds: float | None = None  # set when it was cut off for being slow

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

    def spread(self) -> float | None:
        """The range of the times, as a fraction of their median."""
        times = [sample.seconds for sample in self.valid_samples()]
        return (max(times) - min(times)) / statistics.median(times) if len(times) > 1 else None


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
    saved = {"format": FORMAT, **asdict(replace(results, allocators=named))}
    path.write_text(json.dumps(saved) + "\n")


def read_json(path: Path) -> Results:
    try:
        saved = json.loads(path.read_text())
        if saved["format"] != FORMAT:
            raise UsageError(f"{path} has format {saved['format']}, and only {FORMAT} is known")
        results = Results(saved["machine"], [Allocator(**fields) for fields in saved["allocators"]])
        for heat in saved["heats"]:
            entries = {name: Entry(**heat["entries"][name]) for name in results.names()}
            for name, entry in entries.items():
                entry.samples = [Sample(**fields) for fields in heat["entries"][name]["samples"]]
            results.heats.append(replace(Heat(**heat), entries=entries))
    except (ValueError, KeyError, TypeError) as error:
        raise UsageError(f"{path} is not a saved race ({error!r})") from error
    return results


def merge(paths: list[Path]) -> Results:
    """Joins the parts of a race. A job that comes twice keeps its last heat, whole, so that the
    figures in any row were taken side by side."""
    first, *others = map(read_json, paths)
    for path, part in zip(paths[1:], others):
        if part.allocators != first.allocators:
            raise UsageError(f"{path} and {paths[0]} raced different allocators")
        if part.machine | {"date": ""} != first.machine | {"date": ""}:
            raise UsageError(f"{path} and {paths[0]} come from different machines")
    heats = {(heat.group, heat.name, heat.threads): heat
             for part in (first, *others) for heat in part.heats}
    names = [name for _, name, _ in heats]
    ordered = sorted(heats.values(), key=lambda heat: (names.index(heat.name), heat.threads))
    return replace(first, heats=ordered)


def write_csv(results: Results, path: Path) -> None:
    with path.open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["format", "group", "workload", "threads", "scale", "allocator", "status",
                         "runs", "median_seconds", "spread", "at_least_seconds", "peak_bytes",
                         *LATENCY_METRICS])
        for heat in results.heats:
            for name, entry in heat.entries.items():
                writer.writerow([FORMAT, heat.group, heat.name, heat.threads, heat.scale, name,
                                 entry.status, len(entry.samples), entry.seconds(), entry.spread(),
                                 entry.at_least_seconds, entry.peak_bytes(),
                                 *map(entry.metric, LATENCY_METRICS)])
