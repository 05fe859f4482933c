"""Runs the named parts of CPython's test suite in this process, and asks nodalloc what it served.

A report at exit would not do: it keeps a descriptor open, and some of the tests count those.
"""

import ctypes
import sys

from test.libregrtest import main

try:
    main()
finally:
    peak = ctypes.c_uint64()
    ctypes.CDLL(None).nodalloc_get_stat(b"memory.peak_committed", ctypes.byref(peak))
    if peak.value < 10 << 20:
        sys.exit("nodalloc did not serve Python's objects")
