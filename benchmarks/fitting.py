"""The fit of fit-billion.toml against SciPy over pycaputo."""

import numpy as np
from measuring import REFERENCE, timed
from scipy import optimize
from simulation import by_pycaputo

from fracocp import scenarios

TRUTH = np.array([0.62, 0.21, 0.83])


def rival(series, parts: int = 10) -> np.ndarray:
    """From the same start, with `parts` steps a day."""

    def residuals(x: np.ndarray) -> np.ndarray:
        def rates(_: float, y: np.ndarray) -> np.ndarray:
            return np.array([-x[0] * y[0] * y[1] / 1.4e9, x[0] * y[0] * y[1] / 1.4e9 - x[1] * y[1]])

        infected = by_pycaputo(rates, [1.4e9 - 1e4, 1e4], x[2], 120, 120 * parts)[:, 1]
        return (infected[np.round(series.times * parts).astype(int)] - series.values) / 1e8

    return optimize.least_squares(residuals, [1, 0.5, 1], bounds=([0.01, 0.01, 0.5], [5, 2, 1])).x


def main() -> None:
    scenario = scenarios.load(REFERENCE / "fit-billion.toml")
    bare = scenarios.load(REFERENCE / "fit-billion.toml", {"fit.starts": 1, "fit.holdout": 0, "fit.intervals": "none"})
    scenarios.run(bare)  # imports are not counted
    theirs, found = timed(lambda: rival(scenario.compiled.observed.observations["infected"]))
    print(f"the rival is off by {np.abs(found / TRUTH - 1).max():.0e}")
    for name, one in (
        ("from the same start alone", bare),
        ("with 4 starts, intervals and the test of memory", scenario),
    ):
        seconds, result = timed(lambda one=one: scenarios.run(one))
        error = np.abs(np.array(list(result.fit.parameters.values())) / TRUTH - 1).max()
        print(f"{name}: off by {error:.0e}, {seconds:.2f} s against {theirs:.1f} s (target 10 times)")
