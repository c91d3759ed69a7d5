"""Constant controls that eliminate a disease: which do, which are cheapest, and how long they take."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from fracocp.dynamics.analysis import analyse, constant_controls, with_constant_controls
from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.compilation import span
from fracocp.dynamics.expressions import at_rows
from fracocp.dynamics.models import Model
from fracocp.dynamics.reproduction import ReproductionNumber
from fracocp.dynamics.simulation import Trajectory, simulate
from fracocp.dynamics.validation import InputError, finite, positive

_LONGEST = 1e8


@dataclass(frozen=True)
class Gains:
    """`verdict` is "eliminates", "too weak" (R0 is 1 or more) or "bistable" (an endemic state is stable as well).

    `time_below` is when the infected fall below the threshold for good, if one was given and they do.
    """

    values: Mapping[str, float]
    r0: float
    verdict: str
    cost: float
    time_below: float | None


def time_below(course: Trajectory, threshold: float) -> float | None:
    """The last time at which the infected are at the threshold, if they end below it."""
    if course.dense is None or course.status == "failed":
        return None
    infected = course.curve(" + ".join(f"sum({name})" for name in course.model.infected))
    times = np.append(np.unique(course.dense.times), course.horizon)
    above = np.flatnonzero(infected(times) >= threshold)
    if not len(above) or above[-1] >= len(times) - 2:
        return None if len(above) else 0.0
    return float(
        optimize.brentq(lambda time: infected(time) - threshold, *times[above[-1] : above[-1] + 2], rtol=1e-12)
    )


class Elimination:
    """R0 as a function of constant controls, the gains. `cost` is an expression of them, by default their squares' sum.

    `threshold` is a level of the infected states' sum. Near zero they fall like t^-order, so it can take very long.
    """

    def __init__(self, model: Model, *, cost: str | None = None, threshold: float | None = None) -> None:
        self.model, self._names = model, list(model.compiled.controls)
        self._lower, self._upper = (
            np.array([span(control) for control in model.compiled.controls.values()]).reshape(-1, 2).T
        )
        if not self._names or not np.isfinite([self._lower, self._upper]).all():
            raise InputError("elimination", "needs controls, each with a lower and an upper bound. Add them.")
        self._threshold = None if threshold is None else positive("elimination.threshold", threshold)
        price = model.compiled.parse(
            cost or " + ".join(f"sum({name}^2)" for name in model.compiled.inputs), "elimination.cost"
        )
        if other := [name for name in model.compiled.varying(price) if name not in self._names]:
            raise InputError("elimination.cost", f'depends on "{other[0]}". Use only controls and parameters.')
        weak = dict(zip(self._names, 0.9 * self._lower + 0.1 * self._upper, strict=True))
        self._number = ReproductionNumber(model.compiled, weak)
        if self._number.r0 is None:
            raise InputError("elimination", f"needs R0. {self._number.message}")
        self._price = self._number.rhs.function(self._number.rhs.symbolic([price]))

    def _rows(self, gains: FloatArray) -> FloatArray:
        rhs, gains = self._number.rhs, np.atleast_2d(gains)
        rows = np.tile(rhs.values, (len(gains), 1))
        rows[:, [rhs.parameters.index(name) for name in self._names]] = gains
        return rows

    def _r0(self, gains: FloatArray) -> FloatArray:
        return self._number.at(self._rows(gains))

    def _cost(self, gains: FloatArray) -> FloatArray:
        rows = self._rows(gains)
        return at_rows(self._price, np.zeros((len(rows), len(self._number.rhs.states))), rows)[0].ravel().copy()

    def judge(self, gains: Mapping[str, float]) -> Gains:
        """What these gains do. One left out is at its value nearest zero."""
        rest = dict(zip(self._names, np.clip(0.0, self._lower, self._upper).tolist(), strict=True))
        values = rest | constant_controls(self.model, gains)
        endemic = any(one.stable and not one.disease_free for one in analyse(self.model, values).equilibria)
        vector = np.array(list(values.values()))
        r0, time, horizon = float(self._r0(vector)[0]), None, 10.0
        verdict = "too weak" if not r0 < 1 - 1e-9 else "bistable" if endemic else "eliminates"
        free = with_constant_controls(self.model, values)
        while (
            self._threshold
            and verdict == "eliminates"
            and horizon <= _LONGEST
            and (time is None or time > horizon / 30)
        ):
            start = sum(free.compiled.start[free.states.index(name)] for name in free.compiled.infected)
            course = simulate(
                free,
                horizon := horizon * 30,
                tolerance=float(np.clip(1e-6 * self._threshold / (start or 1), 1e-12, 1e-6)),
                check=False,
            )
            time = time_below(course, self._threshold)
        return Gains(values, r0, verdict, float(self._cost(vector)[0]), time)

    def cheapest(self, margin: float = 0.05) -> Gains | None:
        """The gains of least cost that bring R0 down to 1 - `margin`. None if no allowed gains were found that do."""
        if not 0 <= finite("elimination.margin", margin) < 1:
            raise InputError("elimination.margin", f"is {margin:g}. Give a share from 0 to below 1.")
        count, width = len(self._names), self._upper - self._lower
        shares = np.vstack(
            [np.zeros(count), np.ones(count), np.eye(count), np.random.default_rng(0).random((200, count))]
        )
        costs = self._cost(self._lower + width * shares)
        excess = np.nan_to_num(self._r0(self._lower + width * shares), nan=np.inf) - 1 + margin
        scale, found = np.abs(costs).max() or 1.0, []
        limit = {
            "type": "ineq",
            "fun": lambda x: 1 - margin - 2e-9 - np.nan_to_num(self._r0(self._lower + width * x), nan=1e3),
        }
        for start in shares[np.lexsort((costs, excess.clip(0)))[:4]]:
            options = {
                "method": "SLSQP",
                "jac": "3-point",
                "bounds": [(0, 1)] * count,
                "constraints": limit,
                "tol": 1e-14,
            }
            x = optimize.minimize(lambda x: self._cost(self._lower + width * x)[0] / scale, start, **options).x
            found += [self._lower + width * one for one in (np.where(x < 1e-9, 0, x).clip(0, 1), start)]
        enough = [gains for gains in found if self._r0(gains)[0] <= 1 - margin]
        best = min(enough, key=lambda gains: self._cost(gains)[0], default=None)
        return None if best is None else self.judge(dict(zip(self._names, best.tolist(), strict=True)))

    def region(self, points: int = 41) -> tuple[dict[str, FloatArray], FloatArray]:
        """A grid over the first two controls (or the only one), and R0 on it with one axis a control.

        The gains that eliminate the disease are where it is below 1. Further controls are at their value nearest zero.
        """
        axes = {
            name: np.linspace(low, high, points)
            for name, low, high in zip(self._names[:2], self._lower, self._upper, strict=False)
        }
        grids = np.meshgrid(*axes.values(), indexing="ij")
        gains = np.tile(np.clip(0.0, self._lower, self._upper), (math.prod(grids[0].shape), 1))
        gains[:, : len(axes)] = np.column_stack([grid.ravel() for grid in grids])
        return axes, self._r0(gains).reshape(grids[0].shape)
