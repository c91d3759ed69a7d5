"""Simulation against pycaputo, and how its cost grows with the steps."""

from functools import partial

import numpy as np
from measuring import REFERENCE, peak_megabytes, timed
from pycaputo.controller import make_fixed_controller
from pycaputo.derivatives import CaputoDerivative
from pycaputo.events import StepCompleted
from pycaputo.fode import caputo
from pycaputo.stepping import evolve

import dynamics
import scenarios


def pece(rates, start: list[float], order: float, horizon: float, steps: int) -> np.ndarray:
    """pycaputo's states at every step."""
    control = make_fixed_controller(horizon / steps, tstart=0.0, nsteps=steps)
    orders = tuple(CaputoDerivative(order) for _ in start)
    method = caputo.PECE(
        ds=orders, control=control, source=rates, y0=(np.array(start, dtype=float),), corrector_iterations=1
    )
    return np.array([event.y for event in evolve(method, dtinit=horizon / steps) if isinstance(event, StepCompleted)])


def _seair(_: float, y: np.ndarray) -> np.ndarray:
    s, e, a, i, r = y
    new = 0.3 * s * i / (1 + 1.56 * i)
    return np.array(
        [
            3.4 - new - 0.02 * s + 0.45 * r,
            new - 0.37 * e,
            0.245 * e - 0.77 * a,
            0.105 * e + 0.25 * a - 0.52 * i,
            0.5 * a + 0.3 * i - 0.47 * r,
        ]
    )


def ours(**solver) -> float:
    model = scenarios.load(REFERENCE / "seair-builtin.toml").model
    return dynamics.simulate(model, 50, **solver).final("I")


def main() -> None:
    exact, rival = ours(tolerance=1e-12), partial(pece, _seair, [100, 50, 40, 30, 20], 0.9, 50)
    (theirs, states), (seconds, value) = (
        timed(partial(rival, 10_000)),
        timed(partial(ours, rule="pece", steps=10_000), 5),
    )
    print(
        f"pece, 10,000 steps: {theirs / seconds:.0f} times as fast as pycaputo (target 50); "
        f"they differ by {abs(value / states[-1, 3] - 1):.0e}"
    )
    print(f"pycaputo at 10,000 steps is off by {abs(states[-1, 3] / exact - 1):.0e}")
    for tolerance in (1e-3, 1e-6, 1e-9):
        seconds, value = timed(partial(ours, tolerance=tolerance), 5)
        print(
            f"default at {tolerance:.0e}: off by {abs(value / exact - 1):.0e}, "
            f"{theirs / seconds:.0f} times as fast as that"
        )
    short, long = (timed(partial(ours, rule="pece", steps=steps), 3)[0] for steps in (20_000, 200_000))
    print(f"ten times the steps take {long / short:.1f} times as long (target 13)")
    code = "import dynamics; dynamics.simulate(dynamics.builtin('seair', order=0.9), 50, rule='pece', steps=10**6)"
    print(f"a million steps take {peak_megabytes(code):.0f} MB (target 1,000)")
