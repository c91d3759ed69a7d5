"""Simulation against pycaputo, and how its cost grows with the steps.

python benchmarks/simulation.py also redraws the figure in docs/benchmarks.md.
"""

from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from measuring import REFERENCE, peak_megabytes, timed
from pycaputo.controller import make_fixed_controller, make_graded_controller
from pycaputo.derivatives import CaputoDerivative
from pycaputo.events import StepCompleted
from pycaputo.fode import caputo
from pycaputo.stepping import evolve

from fracocp import dynamics, scenarios

PECE = partial(caputo.PECE, corrector_iterations=1)
Curves = dict[str, list[tuple[float, float]]]
"""For each setting, the error and the time of its runs."""


def by_pycaputo(
    rates, start: list[float], order: float, horizon: float, steps: int, method=PECE, grading=1.0
) -> np.ndarray:
    """pycaputo's states at every step."""
    if grading == 1:
        control, first = make_fixed_controller(horizon / steps, tstart=0.0, nsteps=steps), horizon / steps
    else:
        control = make_graded_controller(0.0, horizon, steps, r=grading)
        first = control.timesteps[0]
    orders = tuple(CaputoDerivative(order) for _ in start)
    stepper = method(ds=orders, control=control, source=rates, y0=(np.array(start, dtype=float),))
    return np.array([event.y for event in evolve(stepper, dtinit=first) if isinstance(event, StepCompleted)])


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


def _jacobian(_: float, y: np.ndarray) -> np.ndarray:
    by_s, by_i = 0.3 * y[3] / (1 + 1.56 * y[3]), 0.3 * y[0] / (1 + 1.56 * y[3]) ** 2
    return np.array(
        [
            [-by_s - 0.02, 0, 0, -by_i, 0.45],
            [by_s, -0.37, 0, by_i, 0],
            [0, 0.245, -0.77, 0, 0],
            [0, 0.105, 0.25, -0.52, 0],
            [0, 0, 0.5, 0.3, -0.47],
        ]
    )


METHODS = {
    "PECE": PECE,
    "PECE with 2 corrections": partial(caputo.PECE, corrector_iterations=2),
    "trapezoid": partial(caputo.Trapezoidal, source_jac=_jacobian),
}


def ours(**solver) -> float:
    model = scenarios.load(REFERENCE / "seair-builtin.toml").model
    return dynamics.simulate(model, 50, **solver).final("I")


def theirs(steps: int, **setting) -> float:
    return by_pycaputo(_seair, [100, 50, 40, 30, 20], 0.9, 50, steps, **setting)[-1, 3]


def race(unit: float) -> Curves:
    """The error in I(50), and the time over `unit`, as each setting is asked for more."""
    exact = ours(tolerance=1e-12)
    runs = {"fracocp, default": [(partial(ours, tolerance=10.0**-digits), 5) for digits in (2, 4, 6, 8, 10)]}
    for name, method in METHODS.items():
        for mesh, grading in (("even", 1.0), ("graded", 2.0)):
            work = partial(theirs, method=method, grading=grading)
            runs[f"pycaputo, {name}, {mesh}"] = [(partial(work, steps), 1) for steps in (100, 400, 1600, 6400)]
    return {
        name: [(abs(value / exact - 1), seconds / unit) for seconds, value in (timed(*run) for run in series)]
        for name, series in runs.items()
    }


def drawn(curves: Curves) -> Figure:
    figure = Figure(figsize=(8.5, 4), layout="constrained")
    axes = figure.subplots()
    for k, (name, points) in enumerate(curves.items()):
        errors, times = np.array(points).T
        style = {"color": f"C{(k - 1) // 2}", "linestyle": "-" if k % 2 else "--"} if k else {"color": "black"}
        axes.loglog(errors.clip(1e-16), times, marker="o", label=name, **style)
    axes.set(xlabel="Relative error in I(50)", ylabel="Time (pycaputo's PECE on 10,000 steps = 1)")
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right center", frameon=False, fontsize="small")
    return figure


def growth(rule: str) -> None:
    short, long = (timed(partial(ours, rule=rule, steps=steps), 3)[0] for steps in (20_000, 200_000))
    code = f"import dynamics; dynamics.simulate(dynamics.builtin('seair', order=0.9), 50, rule='{rule}', steps=10**6)"
    print(
        f"{rule}: ten times the steps take {long:.2f} s against {short:.2f} s (target 13 times), "
        f"and a million steps {peak_megabytes(code):.0f} MB (target 1,000)"
    )


def main() -> Curves:
    unit, other = timed(partial(theirs, 10_000))
    seconds, value = timed(partial(ours, rule="pece", steps=10_000), 5)
    print(
        f"pece, 10,000 steps: {seconds:.3f} s against pycaputo's {unit:.1f} s (target 50 times); "
        f"they differ by {abs(value / other - 1):.0e}"
    )
    curves = race(unit)
    print("error in I(50), and time over that of pycaputo's run:")
    for name, points in curves.items():
        print(f"  {name}: " + ", ".join(f"{error:.0e} in {time:.2g}" for error, time in points))
    for rule in ("pece", "trapezoid", "gauss"):
        growth(rule)
    return curves


if __name__ == "__main__":
    drawn(main()).savefig(Path(__file__).parents[1] / "docs" / "time-and-accuracy.png", dpi=100)
