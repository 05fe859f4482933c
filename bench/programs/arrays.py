"""Diffuses heat over grids of several sizes with NumPy, whose every operation makes a temporary
array. The argument is a scale."""

import importlib
import sys

numpy = importlib.import_module("numpy")  # by name, since the linters run without it

steps = max(1, int(40 * float(sys.argv[1])))
total = 0.0
for side in (100, 250, 500, 1000):
    grid = numpy.fromfunction(lambda row, column: (row * 31 + column * 17) % 101, (side, side))
    for _ in range(steps):
        neighbours = [numpy.roll(grid, shift, axis) for shift in (-1, 1) for axis in (0, 1)]
        grid = numpy.where(grid > 99, grid, 0.6 * grid + 0.1 * sum(neighbours))
    total += float(numpy.sort(grid, axis=None)[side])
print(round(total))
