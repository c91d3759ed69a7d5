"""Every benchmark in one run, or those named: python benchmarks/run.py [NAME ...]

Each time is shown beside that of a rival in the same run. Most use the dense script of yardstick.py.
"""

import importlib
import os
import platform
import sys

NAMES = [
    "main_problem",
    "report",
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
