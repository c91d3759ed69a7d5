"""The reference cases with holds, tiers, budgets, caps and switches, through the command, start-up included."""

import shlex
import subprocess
import sys
import tomllib
from functools import partial

import yardstick
from measuring import REFERENCE, timed


def main() -> None:
    dense = yardstick.measure()
    for name, case in tomllib.loads((REFERENCE / "expected.toml").read_text())["control"].items():
        words = [sys.executable, "-m", "fracocp", *shlex.split(case["args"]), "--json"]
        seconds, done = timed(partial(subprocess.run, words, cwd=REFERENCE, capture_output=True))
        assert done.returncode == case.get("exit", 0)
        print(f"{name:20} {seconds:.1f} s, {seconds / dense:.2f} of the dense script's time (target 1.5)")
