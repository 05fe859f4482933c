"""Counts system calls with strace. That slows a program down, so a counted run is never timed."""

import re
import tempfile
from collections.abc import Callable

from race.cli import find_program
from race.process import PROBE_SECONDS, RunFailure, execute

# mmap, munmap, madvise, brk and their kin. How often a program waits or reads varies by run.
MEMORY = "%memory"
ALL = "all"


def count(variables: dict[str, str], run: Callable[[list[str]], object],
          kinds: str = MEMORY) -> int:
    """`run` gets the start of a command line. The variables reach the program and not strace."""
    # A seccomp filter lets the calls that are not counted run at full speed.
    selection = [] if kinds == ALL else ["--seccomp-bpf", f"--trace={kinds}"]
    with tempfile.NamedTemporaryFile("r") as log:
        run([find_program("strace") or "strace", "--follow-forks", *selection, "-qq", "--raw=all",
             "--signal=none", f"--output={log.name}",
             *(f"--env={name}={value}" for name, value in variables.items())])
        return sum(re.match(r"\d+ +\w+\(", line) is not None for line in log)


def obstacle() -> str | None:
    """Why system calls cannot be counted here, if they cannot."""
    if find_program("strace") is None:
        return "the package 'strace' is missing"
    try:
        count({}, lambda tracer: execute([*tracer, "true"], {}, PROBE_SECONDS))
    except RunFailure as failure:
        return f"strace {failure}"
    return None
