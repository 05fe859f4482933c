"""Threads build documents that the main thread frees, while child processes come and go."""

import hashlib
import json
import os
import subprocess
import sys
import zlib
from concurrent.futures import ThreadPoolExecutor


def build(seed):
    records = [{"id": i, "text": "x" * (i * seed % 700), "tags": [seed, i]} for i in range(2000)]
    return json.loads(zlib.decompress(zlib.compress(json.dumps(records).encode())))


def ask_child(seed):
    code = f"print(sum(len(str(i) * {seed}) for i in range(20000)))"
    return subprocess.run([sys.executable, "-S", "-c", code], capture_output=True, check=True)


def digest(value):
    return hashlib.sha256(repr(value).encode()).hexdigest()


with ThreadPoolExecutor(6) as pool:
    children = pool.map(ask_child, range(1, 5))
    for document in pool.map(build, range(1, 13)):
        print(digest(document))
    for child in children:
        print(child.stdout, child.stderr, flush=True)

if os.fork() == 0:
    print(digest(build(99)), flush=True)
    os._exit(0)
print(os.wait()[1])
