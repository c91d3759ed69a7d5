"""Least squares in the unit box, by the method of Levenberg and Marquardt.

Each residual costs a simulation. So this stops as soon as the linear model promises too little, and steps right onto a
bound, where SciPy's trust-region method only creeps towards it.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize

from fracocp.dynamics.arrays import FloatArray


def _step(slopes: FloatArray, residuals: FloatArray, x: FloatArray, damping: float) -> FloatArray:
    matrix = np.vstack([slopes, np.sqrt(damping) * np.eye(len(x))])
    return np.asarray(optimize.lsq_linear(matrix, np.append(-residuals, 0 * x), (-x, 1 - x), "bvls", 1e-14).x)


def least_squares(
    residuals: Callable[[FloatArray], FloatArray],
    jacobian: Callable[[FloatArray], FloatArray],
    x: FloatArray,
    effort: int,
    precision: float,
) -> tuple[FloatArray, bool]:
    """The minimiser, and whether the sum of squares settled to a relative `precision` within `effort` evaluations."""
    now, growth, slopes = residuals(x), 2.0, None
    damping: Any = 0.0
    for _ in range(effort):
        if slopes is None:
            orthogonal, slopes = np.linalg.qr(jacobian(x))
            seen, least = orthogonal.T @ now, 1e-15 * np.abs(slopes).max() ** 2 + 1e-300
        cost, damping = now @ now, max(damping, least)
        while np.abs(step := _step(slopes, seen, x, damping)).max() > 0.3:
            damping = max(4 * damping, 1e-3 * cost)
        promised = seen @ seen - np.sum((seen + slopes @ step) ** 2)
        if np.abs(step).max() < 1e-11 or (promised <= precision * cost and damping * (step @ step) <= 0.1 * promised):
            return x, True
        trial = residuals(following := np.clip(x + step, 0, 1))
        fall = cost - trial @ trial
        if not fall > 0:
            if promised <= precision * cost:
                return x, True
            damping, growth = max(growth * damping, promised / (step @ step)), 2 * growth
            continue
        share, x, now, slopes = fall / max(promised, 1e-300), following, trial, None
        if max(fall, promised) <= precision * cost:
            return x, True
        damping = (
            damping / (10 if share > 0.75 else 2) if share > 0.25 else max(2 * damping, promised / (step @ step) / 2)
        )
        growth = 2.0
    return x, False
