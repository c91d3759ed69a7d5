"""Every benchmark in one run, or those named: python benchmarks/run.py [NAME ...]

Times are shown as ratios to a rival that is timed in the same run. Most use D, from yardstick.py.
"""

import importlib
import os
import platform
import sys

NAMES = [
    "main_problem",
    "planning",
    "solvers",
    "limits",
    "honesty",
    "robustness",
    "size",
    "simulation",
    "populations",
    "memory",
    "noise",
    "decisions",
    "fitting",
    "coverage_of_intervals",
    "studies",
]

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(NAMES):
        sys.exit(f"No benchmark is called {', '.join(unknown)}. Choose from: {', '.join(NAMES)}.")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    for name in sys.argv[1:] or NAMES:
        module = importlib.import_module(name)
        print(f"\n== {name}: {module.__doc__.splitlines()[0]}", flush=True)
        module.main()
