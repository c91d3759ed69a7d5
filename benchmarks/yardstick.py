"""What a careful user writes without fracocp: the dense product trapezoid in CasADi's Opti.

Its time on the SEAIR problem with 400 steps is the baseline of several benchmarks.
"""

import functools
import math
import time

import casadi as ca
import numpy as np


def trapezoid_weights(order: float, steps: int, width: float) -> np.ndarray:
    """Diethelm, Ford and Freed (2002), the corrector's weights."""
    n, j = np.ogrid[: steps + 1, : steps + 1]
    lag = np.maximum(n - j, 1).astype(float)
    weights = np.where(j < n, (lag + 1) ** (order + 1) - 2 * lag ** (order + 1) + (lag - 1) ** (order + 1), j == n)
    later = np.arange(1.0, steps + 1)
    weights[:, 0] = np.append(0, (later - 1) ** (order + 1) - (later - 1 - order) * later**order)
    return weights * width**order / math.gamma(order + 2)


def dense_script(steps: int = 400, order: float = 0.9) -> float:
    """The SEAIR optimum, with the rates as variables and the states bounded below by zero."""
    start, width = np.array([100.0, 50, 40, 30, 20]), 50 / steps
    opti = ca.Opti()
    states, rates, c = opti.variable(steps + 1, 5), opti.variable(steps + 1, 5), opti.variable(steps + 1)
    s, e, a, i, r = ca.horzsplit(states)
    incidence = 0.3 * s * i / (1 + 1.56 * i)
    equations = ca.horzcat(
        3.4 - incidence - 0.02 * s + 0.45 * r,
        incidence - (0.35 + c + 0.02) * e,
        0.7 * 0.35 * e - (0.25 + 0.5 + c + 0.02) * a,
        (1 + c - 0.7) * 0.35 * e + 0.25 * a - (0.3 + 0.02 + 0.2) * i,
        (0.5 + c) * a + 0.3 * i - (0.45 + 0.02) * r,
    )
    weights = ca.sparsify(ca.DM(trapezoid_weights(order, steps, width)))
    opti.subject_to(ca.vec(rates - equations) == 0)
    opti.subject_to(ca.vec(states - weights @ rates) == np.repeat(start, steps + 1))
    opti.subject_to(ca.vec(states) >= 0)
    opti.subject_to(opti.bounded(0, c, 1))
    running = e + a + i + 25 * c**2
    opti.minimize(width * (ca.sum1(running) - (running[0] + running[-1]) / 2))
    opti.set_initial(states, np.tile(start, (steps + 1, 1)))
    opti.set_initial(c, 0.5)
    opti.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes"})
    return float(opti.solve().value(opti.f))


@functools.cache
def measure() -> float:
    """The dense script's time in seconds. A small solve comes first, so that loading IPOPT does not count."""
    dense_script(10)
    began = time.perf_counter()
    objective = dense_script()
    seconds = time.perf_counter() - began
    print(f"the dense script takes {seconds:.1f} s, for the objective {objective:.4f}")
    return seconds
