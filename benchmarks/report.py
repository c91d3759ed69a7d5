"""From the command to the report, against release 0.1.0."""

import os
import statistics
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from measuring import first_release, timed

import fracocp


def main() -> None:
    with first_release() as source, tempfile.TemporaryDirectory() as folder:
        for code in (source, Path(fracocp.__file__).parent):  # as pip does when it installs
            subprocess.run([sys.executable, "-m", "compileall", "-q", code], check=True)
        words = [sys.executable, "-m", "scenarios", "run", "seair-control", "--out"]
        run = partial(subprocess.run, cwd=folder, check=True, capture_output=True)
        works = [
            partial(run, [*words, "then"], env=os.environ | {"PYTHONPATH": source}),
            partial(run, [*words, "now"]),
            partial(run, [*words, "now", "--workers=1"]),
        ]
        rounds = [[timed(work)[0] for work in works] for _ in range(8)][1:]
    then, now, alone = map(statistics.median, zip(*rounds, strict=True))
    print(f"release 0.1.0 takes {then:.1f} s, and this one {now:.1f} s: {then / now:.1f} times as fast (target 1.5)")
    print(f"on one core {alone:.1f} s: {then / alone:.1f} times as fast")
