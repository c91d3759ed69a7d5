"""Multipliers for the sweep: the prices at which a step meets the linearised integral and final limits."""

from collections.abc import Callable

import numpy as np
from scipy import optimize

from fracocp.dynamics.arrays import FloatArray


def _price(value: Callable[[float], float], lower: float, upper: float, size: float) -> float | None:
    """The price nearest zero that brings a `value`, which falls with it, within bounds. None if none does."""
    free = value(0.0)
    if lower <= free <= upper:
        return 0.0
    bound, sign = (upper, 1) if free > upper else (lower, -1)
    near, far = 0.0, sign * size
    for _ in range(12):
        if sign * (value(far) - bound) <= 0:
            return float(
                optimize.brentq(lambda price: value(price) - bound, near, far, xtol=1e-300, rtol=1e-10, disp=False)
            )
        near, far = far, 4 * far
    return None


def multipliers(
    step: Callable[[FloatArray], FloatArray],
    gradients: FloatArray,
    room: tuple[FloatArray, FloatArray],
    guess: FloatArray,
    units: FloatArray,
) -> FloatArray | None:
    """Weights for the functionals, at which `step(weights @ gradients)` changes each limit by no more than its `room`.

    The first functional is the objective. `units` are the weights' likely sizes. None if some limit is out of reach.
    """
    weights, others = guess.copy(), np.arange(len(guess))
    for _ in range(1 if len(weights) == 2 else 30):  # coordinate ascent on the dual function
        before = weights.copy()
        for k in range(1, len(weights)):
            rest = (weights * (others != k)) @ gradients

            def change(price: float, rest: FloatArray = rest, normal: FloatArray = gradients[k]) -> float:
                return float(normal @ step(rest + price * normal))

            found = _price(change, room[0][k], room[1][k], 1.1 * abs(weights[k]) or units[k])
            if found is None:
                return None
            weights[k] = found
        if np.allclose(weights, before, rtol=1e-8, atol=0):
            break
    return weights
