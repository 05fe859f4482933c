"""What the profiler's tests share: the program with known holders, and a reader of profiles."""

import re
import subprocess
from collections import Counter, defaultdict

import product
from product import BUILD, ROOT

BUILT = BUILD / "tests/profile"
SUBJECT = BUILT / "profile_subject"
SOURCE = ROOT / "tests/profile/subject.cpp"
MIB = 1 << 20
SHARE = 32 * MIB
HOLDERS = """by_malloc by_calloc by_large_calloc by_aligned_alloc by_memalign by_large_malloc
    by_middling_malloc by_new by_new_array by_aligned_new""".split()
UNITS = {"B": 1, "KiB": 1 << 10, "MiB": MIB, "GiB": 1 << 30}
ROW = re.compile(r"^ *([-+\d.]+) (\w+) +\S+% +\S+ +([-+\d.]+) (\w+)  (\S.*?)(?:  \S+)?$", re.M)


def holders_in(text, column=0):
    """The bytes in use, or with column 2 those allocated."""
    rows = ROW.findall(text.split("\nFunctions")[0])
    return {row[4]: float(row[column]) * UNITS[row[column + 1]] for row in rows}


def varint(stream):
    number = shift = 0
    for byte in stream:
        number |= (byte & 127) << shift
        shift += 7
        if byte < 128:
            return number
    return None


def fields(message):
    found, stream = defaultdict(list), iter(message)
    while (tag := varint(stream)) is not None:
        value = varint(stream)
        found[tag >> 3].append(bytes(next(stream) for _ in range(value)) if tag & 7 else value)
    return found


class Profile:
    """`samples` holds pairs: the functions of a stack, innermost first, and its values by name."""

    def __init__(self, path):
        top = fields(path.read_bytes())
        strings = [string.decode() for string in top[6]]
        types = [strings[fields(each)[1][0]] for each in top[1]]
        names = {each[1][0]: strings[each[2][0]] for each in map(fields, top[5])}
        locations = {each[1][0]: [names[fields(line)[1][0]] for line in each[4]]
                     for each in map(fields, top[4])}
        self.interval = top[12][0]
        self.samples = []
        for sample in map(fields, top[2]):
            stream = iter(sample[1][0])
            stack = [name for at in iter(lambda: varint(stream), None) for name in locations[at]]
            self.samples.append((stack, dict(zip(types, sample[2]))))

    def holders(self, kind="inuse_space"):
        totals = Counter()
        for stack, values in self.samples:
            totals[stack[0]] += values[kind]
        return totals

    def stack_of(self, holder):
        return next(stack for stack, _ in self.samples if stack[0] == holder)


class TestCase(product.TestCase):
    def subject(self, *steps, program=SUBJECT, **options):
        """Runs it in the test's folder, and returns what it prints."""
        variables = {f"NODALLOC_{name.upper()}": value for name, value in options.items()}
        return self.output_of(program, *steps, env=variables, cwd=self.folder, timeout=100)

    def profile_after(self, *steps, profile="on", **how):
        self.subject(*steps, "write=profile", profile=profile, **how)
        return Profile(self.folder / "profile")

    def paused(self, *steps, program=SUBJECT, **variables):
        """Runs it up to its first step "pause"."""
        process = subprocess.Popen([program, *steps], stdin=subprocess.PIPE, stdout=subprocess.PIPE,
                                   bufsize=0, cwd=self.folder, env=product.environment(**variables))
        self.addCleanup(process.communicate)
        self.addCleanup(process.kill)
        if process.stdout.read(1) != b"\n":
            if process.wait() == 77:
                self.skipTest("the program cannot be set up")
            self.fail(f"it ended with {process.returncode}")
        return process

    def resume(self, process):
        process.stdin.write(b"\n")
        self.assertEqual(process.stdout.read(1), b"\n")

    def assert_near(self, estimate, truth, what=None):
        self.assertAlmostEqual(estimate / truth, 1, delta=0.15, msg=what)
