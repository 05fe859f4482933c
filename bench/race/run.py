"""bench/run: from the flags to the report."""

import argparse
import importlib.util
import math
import re
import shutil
from fnmatch import fnmatchcase
from pathlib import Path

from race import allocators, calls, commands, page, programs, summary, system_calls, table
from race.cli import (GIB, UsageError, built_file, count_list, name_list, new_parser, note,
                      number_or_zero, positive_count, positive_number, usable_cpus)
from race.jobs import Job, workload_jobs
from race.results import (CALLS, OK, PAPER_WORKLOADS, PROGRAMS, Results, available_bytes,
                          describe_machine, merge, write_csv, write_json)
from race.schedule import Progress, Rules, run_heat

DEFAULT_RUNS = 3
DEFAULT_FINAL = 10
QUICK_SCALE = 0.15

DESCRIPTION = """\
Race allocators on the workloads of nodalloc-bench and on real programs, for time, peak memory,
page faults and system calls. The group "calls" times each call of the malloc interface under
nodalloc and glibc, with 1 and 1,000 threads.

They take turns in rotating order, with an untimed run before each timed one. nodalloc also
races itself, as nodalloc-again, to show the noise. Each job ends with a final: more turns for
those two and the rivals that could still be the fastest. Targets for single jobs compare runs of
the same turn, and six turns or more give a 95% interval.

The whole race takes 45 minutes or more: --quick, the choice of jobs and --part make it shorter.
The exit status is 1 if nodalloc did not finish a job, and 2 after bad input.
"""
EXAMPLES = f"""\
examples:
  bench/run --quick
  bench/run -w calls
  bench/run -a nodalloc,glibc -w programs --counts
  bench/run -a nodalloc,jemalloc,mine=./mine.so -w 'larson,random-*' -t 2
  bench/run -a nodalloc --ablation --variant 'small=nodalloc NODALLOC_CACHE_MAX=256k'
  bench/run --peers ~/peers --output results
  bench/run --peers ~/peers -w programs --final 120
  bench/run --part 1/2 -o one; bench/run --part 2/2 -o two
  bench/run --load one/race.json two/race.json --output results

{commands.FILE_HELP}"""


def fraction(text: str) -> tuple[int, int]:
    found = re.fullmatch(r"(\d+)/(\d+)", text)
    if found is None or not 1 <= int(found[1]) <= int(found[2]):
        raise argparse.ArgumentTypeError(f"expected a part such as 2/5, not '{text}'")
    return int(found[1]), int(found[2])


def parse_arguments() -> argparse.Namespace:
    parser = new_parser(DESCRIPTION, EXAMPLES)
    allocators.add_arguments(parser, "all that are built, installed or in --peers")
    jobs = parser.add_argument_group("jobs")
    jobs.add_argument("-w", "--workloads", type=name_list, metavar="LIST",
                      help="names or patterns, or the groups paper, workloads, latency, programs, "
                      "calls and commands")
    jobs.add_argument("-x", "--exclude", type=name_list, default=[], metavar="LIST",
                      help="leave these out of them")
    jobs.add_argument("-t", "--threads", type=count_list, metavar="LIST",
                      help="thread counts (default: 1, 2, 8, 32 and the number of CPUs; for the "
                      "paper's three, every power of two as well)")
    jobs.add_argument("--commands", type=Path, metavar="FILE", help="also race these commands")
    jobs.add_argument("--part", type=fraction, default=(1, 1), metavar="K/N",
                      help="race only the Kth of N parts, for --load to join")
    jobs.add_argument("--list", action="store_true", help="show what would be raced, and stop")
    method = parser.add_argument_group("method")
    method.add_argument("-q", "--quick", action="store_true",
                        help=f"about a minute: one run at scale {QUICK_SCALE} and one thread count")
    method.add_argument("--counts", action="store_true",
                        help="only for page faults and peaks: one run, with no untimed one")
    method.add_argument("-r", "--runs", type=positive_count, metavar="N",
                        help=f"timed runs of each (default: {DEFAULT_RUNS})")
    method.add_argument("--final", type=number_or_zero, metavar="SECONDS",
                        help="the length of each job's final, which follows those runs "
                        f"(default: {DEFAULT_FINAL}, or 0 with --quick)")
    method.add_argument("-s", "--scale", type=positive_number, metavar="FACTOR",
                        help="multiply the work (default: 1)")
    method.add_argument("--ablation", action="store_true",
                        help="also race nodalloc with each extension's option turned off")
    method.add_argument("--full-work", action="store_true",
                        help="do not divide the work among threads that outnumber the CPUs")
    method.add_argument("--timeout", type=positive_number, default=120, metavar="SECONDS",
                        help="for any run (default: %(default)s)")
    method.add_argument("--cut-off", type=positive_number, default=8, metavar="FACTOR",
                        help="stop a rival's first run at this many times the best time, and count "
                        "that as its time (default: %(default)s)")
    method.add_argument("--repeat-within", type=positive_number, default=4, metavar="FACTOR",
                        help="run a rival only once if it is this many times slower than the best "
                        "(default: %(default)s)")
    output = parser.add_argument_group("output")
    output.add_argument("-o", "--output", type=Path, metavar="DIR",
                        help="write race.txt, race.json, race.csv and the plots there")
    output.add_argument("--brief", action="store_true",
                        help="print one table of time, page faults and peak memory, and no targets")
    output.add_argument("--no-plots", action="store_true", help="leave out the plots")
    output.add_argument("--load", type=Path, nargs="+", metavar="JSON",
                        help="report a saved race, or join its parts, instead of running one")
    page.add_argument(parser)
    return parser.parse_args()


def matches(job: Job, *patterns: str) -> bool:
    return any(fnmatchcase(job.name, pattern) or pattern == job.group
               or (pattern == "paper" and job.name in PAPER_WORKLOADS) for pattern in patterns)


def fits_in_memory(job: Job) -> bool:
    if job.needed_bytes() <= available_bytes():
        return True
    note(f"{job.name}/{job.threads} may need {job.needed_bytes() / GIB:.0f} GiB, and is left out")
    return False


def select_jobs(arguments: argparse.Namespace) -> list[Job]:
    scale = arguments.scale or (QUICK_SCALE if arguments.quick else 1)
    threads = arguments.threads or ([usable_cpus()] if arguments.quick else None)
    bench = built_file(arguments.build, "nodalloc-bench")
    jobs = workload_jobs(bench, threads, scale, arguments.full_work) + programs.program_jobs(scale)
    jobs += calls.call_jobs(built_file(arguments.build, "nodalloc-calls"))
    if arguments.commands:
        jobs += commands.command_jobs(arguments.commands, threads or [usable_cpus()])
    names = list(dict.fromkeys(job.group if job.group == CALLS else job.name for job in jobs))
    patterns = arguments.workloads or ["*"]
    for pattern in patterns + arguments.exclude:
        if pattern not in programs.NAMES and not any(matches(job, pattern) for job in jobs):
            raise UsageError(f"no job matches '{pattern}'; there are: {', '.join(names)}")
    for name, package in programs.PACKAGES.items():
        if name not in names and {"*", PROGRAMS, name} & set(patterns):
            note(f"{name} is not installed, and is left out: it is in the package '{package}'")
    chosen = [job for job in jobs
              if matches(job, *patterns) and not matches(job, *arguments.exclude)]
    if not chosen:
        raise UsageError("no job is left to race")
    part, parts = arguments.part
    return [job for job in chosen[(part - 1) * len(chosen) // parts:part * len(chosen) // parts]
            if fits_in_memory(job)]


def rules_of(arguments: argparse.Namespace) -> Rules:
    if arguments.counts:
        return Rules(arguments.runs or 1, arguments.timeout, math.inf, math.inf, warm_up=False)
    wants_calls = arguments.output is not None or not arguments.brief
    obstacle = system_calls.obstacle() if wants_calls else None
    if obstacle:
        note(f"system calls are not counted: {obstacle}")
    default_final = 0 if arguments.quick else DEFAULT_FINAL
    return Rules(arguments.runs or (1 if arguments.quick else DEFAULT_RUNS), arguments.timeout,
                 arguments.cut_off, arguments.repeat_within,
                 default_final if arguments.final is None else arguments.final,
                 count_system_calls=wants_calls and not obstacle)


def race(jobs: list[Job], entrants: list[allocators.Allocator],
         arguments: argparse.Namespace) -> Results:
    rules = rules_of(arguments)
    results = Results(describe_machine(), entrants)
    progress = Progress(len(jobs))
    for job in jobs:
        results.heats.append(run_heat(job, entrants, rules, progress))
        if arguments.output:
            # Saved as it goes, so that --load can report a race that was interrupted.
            write_json(results, arguments.output / "race.json")
    return results


def save(results: Results, folder: Path, with_plots: bool) -> None:
    (folder / "race.txt").write_text(table.render(results) + "\n")
    write_json(results, folder / "race.json")
    write_csv(results, folder / "race.csv")
    if with_plots:
        from race import plots
        plots.draw(results, folder)


def publish(results: Results, path: Path, plots: Path | None) -> None:
    """Also replaces the figures that the page shows, in the folder "figures" beside it."""
    page.fill(path, summary.sections(results))
    for name in re.findall(r"\]\(figures/([^)]+)\)", path.read_text()):
        if plots is not None and (plots / name).is_file():
            shutil.copyfile(plots / name, path.parent / "figures" / name)


def main() -> int:
    arguments = parse_arguments()
    if arguments.output:
        if not arguments.no_plots and importlib.util.find_spec("matplotlib") is None:
            raise UsageError("the plots need the package 'python3-matplotlib'; or give --no-plots")
        arguments.output.mkdir(parents=True, exist_ok=True)
    if arguments.load:
        results = merge(arguments.load)
    else:
        entrants = allocators.select(arguments)
        if arguments.ablation:
            entrants += allocators.ablations(entrants)
        jobs = select_jobs(arguments)
        if arguments.list:
            print(*table.aligned([[each.name, each.library] for each in entrants]), sep="\n")
            print(*(f"{job.name}/{job.threads}" for job in jobs), sep="\n")
            return 0
        results = race(jobs, entrants, arguments)
    print(summary.brief(results) if arguments.brief else table.render(results))
    if arguments.output:
        save(results, arguments.output, not arguments.no_plots)
    if arguments.publish:
        publish(results, arguments.publish, None if arguments.no_plots else arguments.output)
    return int(any(entry.status != OK for heat in results.heats
                   for name, entry in heat.entries.items() if name == allocators.SUBJECT))
