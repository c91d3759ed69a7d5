"""R0 of a periodic model at order 1 (Bacaër and Guernaoui 2006; Wang and Zhao 2008).

It is the number by which transmission must be divided for an infection neither to grow nor to fade over one period.
That is not the mean of the momentary R0.
"""

import math
from fractions import Fraction
from functools import cache
from typing import Any

import numpy as np
import scipy
from scipy import linalg, optimize

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.compilation import CompiledModel, Scope, forcing_events, knots
from fracocp.dynamics.expressions import NUMPY, Batch, Call, Expression, Name, Node, at_rows, evaluate, split_key
from fracocp.dynamics.rules import gauss_legendre, merged

from .next_generation import NextGeneration


def _own_period(model: CompiledModel, node: Node) -> set[float] | None:
    """The periods of a sine, cosine or remainder of something that is linear in time."""
    if not (isinstance(node, Call) and node.function in ("sin", "cos", "mod")):
        return None
    if model.varying(Expression(node, "")) != ["t"]:
        return None
    scope = Scope(model, model.definitions, NUMPY)
    scope["t"] = times = np.array([0.0, 1.0, math.e, 1e3 * math.pi])
    with np.errstate(all="ignore"):
        phase, *span = (evaluate(part, scope, NUMPY) for part in node.arguments)
        turns = np.reshape(phase / (span[0] if span else 2 * math.pi), (len(times), -1))
    slopes = (turns[1:] - turns[0]) / times[1:, None]
    return (
        {1 / abs(slope) for slope in slopes[-1].tolist() if slope} if np.allclose(slopes, slopes[0], atol=0) else None
    )


def period_of(model: CompiledModel) -> float | None:
    """The least common period of all the ways in which time enters the rates, if each of them is periodic."""
    periods: set[float | None] = set()
    waiting, seen = [rate.tree for rate in model.rates], set()
    while waiting:
        if not isinstance(node := waiting.pop(), Name):
            own = _own_period(model, node)
            periods |= own or set()
            waiting += getattr(node, "arguments", ()) if own is None else ()
        elif node.name not in seen:
            seen.add(name := node.name)
            if name == "t" or split_key(name)[0] in model.series:
                periods.add(None if name == "t" else model.series[split_key(name)[0]].period)
            elif name in model.definitions:
                waiting.append(model.definitions[name].tree)
    if not periods or len(known := [period for period in periods if period]) < len(periods):
        return None
    ratios = [(max(known) / period, Fraction(max(known) / period).limit_denominator(50)) for period in known]
    exact = all(math.isclose(ratio, fraction) for ratio, fraction in ratios)
    return max(known) * math.lcm(*(fraction.denominator for _, fraction in ratios)) if exact else None


class Monodromy:
    """The linearised infected states over one period, by the Magnus method of order 4."""

    def __init__(self, split: NextGeneration, period: float, state: FloatArray) -> None:
        self.split, self.rhs, self.period, model = split, split.rhs, period, split.rhs.model
        even = np.linspace(0, period, 201)
        moves = at_rows(split.matrices, np.tile(self.rhs.whole(state), (201, 1)), self.rhs.values_at(even))[1]
        fastest = np.abs(np.diagonal(moves, axis1=1, axis2=2)).max()
        marks = forcing_events(model, model.definitions, model.rates, period).marks
        marks = merged(marks, *(knots(one, 0, period)[0] for one in model.series.values()))
        steps = int(np.clip(2 * period * fastest, 400, 20_000))
        mesh = merged(np.linspace(0, period, steps + 1), marks[(marks > 0) & (marks < period)])
        self.widths = np.diff(mesh)[:, None, None]
        self.times = (mesh[:-1, None] + self.widths[:, 0] * gauss_legendre(2)[0]).ravel()

    def _orbit(self, state: FloatArray, values: FloatArray) -> FloatArray:
        """The disease-free states at the nodes. Where those are forced too, the periodic solution, by shooting."""
        rhs, batch, healthy = self.rhs, Batch(self.rhs.rate_function, 1), ~self.rhs.infected
        states = np.tile(state, (len(self.times), 1))
        if (
            np.abs(at_rows(rhs.rate_function, states, rhs.values_at(self.times, values))[0]).max() * self.period
            < 1e-9 * rhs.size
        ):
            return states

        def rates(time: float, x: FloatArray) -> FloatArray:
            return batch(x, rhs.values_at(np.array([time]), values))[0].flatten()

        def course(first: FloatArray) -> Any:
            x = np.zeros(len(state))
            x[healthy] = first * rhs.size
            accuracy = {"rtol": 1e-10, "atol": 1e-13 * rhs.size, "max_step": self.period / 100}
            return scipy.integrate.solve_ivp(rates, (0, self.period), x, "LSODA", dense_output=True, **accuracy)

        found = optimize.least_squares(
            lambda x: course(x).y[healthy, -1] / rhs.size - x, state[healthy] / rhs.size, diff_step=1e-5, gtol=1e-14
        )
        return course(found.x).sol(self.times).T if np.abs(found.fun).max() < 1e-8 else states * np.nan

    def number(self, state: FloatArray, values: FloatArray, guess: float | None = None) -> float | None:
        """From the disease-free `state` of the rates at t = 0."""
        states = np.tile(self.rhs.model.start, (len(self.times), 1))
        states[:, self.rhs.kept] = self._orbit(state, values) if np.isfinite(state).all() else np.nan
        new, moves, _ = at_rows(self.split.matrices, states, self.rhs.values_at(self.times, values))
        if not np.isfinite([new, moves]).all() or new.min() < -1e-12 * np.abs(new).max():
            return None
        if not new.any():
            return 0.0

        @cache
        def growth(log: float) -> float:
            slopes = new * math.exp(-log) - moves
            first, second = self.widths * slopes[::2], self.widths * slopes[1::2]
            steps, total = linalg.expm((first + second) / 2 + 3**0.5 / 12 * (second @ first - first @ second)), 0.0
            while len(steps) > 1:  # multiplied in pairs, each scaled so that nothing overflows
                sizes = np.abs(steps).max(axis=(1, 2), keepdims=True)
                steps, total = steps / sizes, total + float(np.log(sizes).sum())
                even = len(steps) // 2 * 2
                steps = np.concatenate([steps[1:even:2] @ steps[:even:2], steps[even:]])
            return total + math.log(np.abs(np.linalg.eigvals(steps[0])).max())

        mean = np.linalg.lstsq(moves.mean(axis=0).T, new.mean(axis=0).T, rcond=None)[0]
        centre = math.log(guess or np.abs(np.linalg.eigvals(mean)).max() or 1.0)
        for reach in (1e-4, 0.1, 1, 3, 8)[not guess :]:
            if growth(centre - reach) > 0 > growth(centre + reach):
                return math.exp(optimize.brentq(growth, centre - reach, centre + reach, xtol=1e-13))
        return None
