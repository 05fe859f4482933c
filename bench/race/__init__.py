"""The code behind bench/run, bench/footprint, bench/instructions and bench/exec-cost."""
