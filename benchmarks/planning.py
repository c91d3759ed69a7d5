"""The default solver against multiple shooting and against release 0.1.0, and how its cost grows with a problem.

The earlier release is taken from the repository's history, and the baseline from ../shared/sketches.
"""

import os
import subprocess
import sys
from functools import partial
from typing import Any

import country
from measuring import REFERENCE, first_release, peak_megabytes, timed

import fracocp

BASELINE = country.DATA.parent / "sketches" / "country_shooting.py"
CASES = {
    "seair-control": ({}, 7, 3),
    "small-cap": ({"model.order": 0.9}, 1, 8),
    "fit-italy": ({"data.file": str(country.DATA / "italy" / "national-2020.csv")}, 1, 8),
}
"""By file: its overrides, how often it is timed, and the speed-up that is wanted."""
TIMING = """
import statistics, sys, time, scenarios
def once(*given):
    began = time.perf_counter()
    assert scenarios.run(scenarios.load(*given), workers=1).trusted
    return time.perf_counter() - began
once("seair-control")
print(statistics.median(once({file!r}, {overrides!r}) for _ in range({repeats})))
"""


def _seconds(code: str, source: str | None = None) -> float:
    """From the last line that a fresh Python prints."""
    environment = os.environ | ({"PYTHONPATH": source} if source else {})
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True, check=True)
    return float(done.stdout.split()[-1])


def plan(order: float, **overrides: Any) -> None:
    assert fracocp.run(
        country.load({"model.order": order, "solver.unrestricted": False} | overrides), workers=1
    ).trusted


def against_shooting() -> None:
    code = f"import runpy, time; solve = runpy.run_path({str(BASELINE)!r})['solve']; began = time.perf_counter()"
    baseline = _seconds(f"{code}; solve(); print(time.perf_counter() - began)")
    for order, wanted in ((1, 10), (0.9, 5)):
        seconds = timed(partial(plan, order), 3)[0]
        print(f"country at order {order}: {seconds:.1f} s against {baseline:.0f} s by shooting (target {wanted} times)")
    print(f"country at order 0.9: {peak_megabytes('import planning; planning.plan(0.9)'):.0f} MB (target 1,500)")


def against_the_release() -> None:
    with first_release() as source:
        for name, (overrides, repeats, wanted) in CASES.items():
            code = TIMING.format(file=str(REFERENCE / f"{name}.toml"), overrides=overrides, repeats=repeats)
            then, now = _seconds(code, source), _seconds(code)
            print(
                f"{name}: {now:.2f} s against {then:.2f} s, {then / now:.1f} times as fast (target {wanted})",
                flush=True,
            )


def growth() -> None:
    """Ten times the periods in the same half year, and ten regions in place of one, at order 1."""
    optimal = {"policies": {"best": {"doses": "optimal", "distancing": "optimal"}}}
    few, many = (
        timed(partial(plan, 1, **optimal, **{f"model.controls.{k}.hold": hold for k in ("doses", "distancing")}))[0]
        for hold in (26, 2.6)
    )
    print(f"70 periods against 7: {many:.1f} s against {few:.1f} s", flush=True)
    few, many = (timed(partial(plan, 1, **country.in_regions(count) | optimal))[0] for count in (1, 10))
    print(f"10 regions against 1: {many:.1f} s against {few:.1f} s")


def main() -> None:
    if not BASELINE.is_file():
        print("Skipped: ../shared is not here.")
        return
    against_shooting()
    against_the_release()
    growth()
