"""Stepping many noisy paths at once, by Euler-Maruyama and its fractional form.

Each step's increment f h + g dW is weighted by the kernel's average over the step. Over the latest step the kernel is
singular, and that average misses much of its variance, so an independent draw makes it up (the hybrid scheme of
Bennedsen, Lunde and Pakkanen 2017). At order 1 that part is zero.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from ._algebra import NUMPY, Algebra, FloatArray, IntArray, evaluate
from ._convolution import BLOCK, RECTANGLE, Convolution
from ._explicit import inputs_at
from ._model import Model
from ._syntax import Expression
from ._system import Law, System

Measure = tuple[str, Expression]
"""An "integral", "max", "min" or "final" of an expression."""


@dataclass(frozen=True)
class Job:
    """What every batch of paths shares. `kept` lists the steps to store, and `floored` the states held above zero."""

    model: Model
    horizon: float
    laws: Mapping[str, Law]
    steps: int
    kept: IntArray
    measures: Sequence[Measure]
    floored: np.ndarray
    seed: int


@dataclass(frozen=True)
class Paths:
    """`values` has the states and then the controls, by kept step and path. The rest are by path as well."""

    values: FloatArray
    measures: FloatArray
    touched: np.ndarray
    rooted: np.ndarray
    lost_at: FloatArray


class _Roots:
    """An algebra in which the root of a negative number is zero, and which notes the paths where that happened."""

    def __init__(self, count: int) -> None:
        self.used = np.zeros(count, dtype=bool)
        self.algebra: Algebra = {**NUMPY, "sqrt": lambda x: np.sqrt(self._floor(x)), "pow": self._power}

    def _floor(self, x: Any) -> Any:
        self.used |= x < 0
        return np.maximum(x, 0.0)

    def _power(self, base: Any, power: Any) -> Any:
        return base**power if np.ndim(power) == 0 and power == round(power) else self._floor(base) ** power


def floored_states(system: System, states: FloatArray) -> np.ndarray:
    """The states that the exact process keeps non-negative: at zero their noise vanishes, and they do not fall."""
    model, found = system.model, []
    times = np.linspace(0, system.horizon, len(states))
    for k, name in enumerate(model.states):
        face = states.clip(0) * (np.arange(len(model.states)) != k)
        inputs = system.scheduled(times)
        noises = [system.numbers(part[name], times, face, inputs) for part in model._noise.values() if name in part]
        found.append(
            model._start[k] >= 0
            and not np.any(noises)
            and (system.numbers(model._rates[k], times, face, inputs) >= 0).all()
        )
    return np.array(found)


def run_paths(job: Job, batch: int, count: int) -> Paths:
    """One batch, whose random numbers depend on the seed and its own number alone."""
    model, steps, width = job.model, job.steps, job.horizon / job.steps
    system, orders, roots = System(model, job.horizon, job.laws), model._orders, _Roots(count)
    random = np.random.default_rng([job.seed, batch])
    times = np.linspace(0, job.horizon, steps + 1)
    given, flags = inputs_at(system, times)
    sums = Convolution(RECTANGLE, orders, width, steps, count)
    start = model._start[:, None]
    factors = model.time_scale ** (1 - orders)
    missed = (
        np.maximum(1 / (2 * orders - 1).clip(1e-9) - orders**-2, 0) ** 0.5
        * width ** (orders - 0.5)
        / special.gamma(orders)
    )
    loadings = [
        (j, model.states.index(name), part)
        for j, source in enumerate(model._noise.values())
        for name, part in source.items()
    ]
    rates = np.zeros((len(orders), BLOCK, count))
    x = np.tile(start, count)
    held = np.zeros((len(system.inputs), count))
    values = np.empty((len(job.kept), len(orders) + len(model.controls), count))
    measures = np.tile([[{"max": -np.inf, "min": np.inf}.get(kind, 0.0)] for kind, _ in job.measures], count).reshape(
        -1, count
    )
    touched = np.zeros(x.shape, dtype=bool)
    lost_at = np.full(count, np.inf)
    slots = {step: k for k, step in enumerate(job.kept.tolist())}
    floor = np.where(job.floored, 0.0, -np.inf)[:, None]
    backwards = np.ascontiguousarray(sums.near[:, None, ::-1])
    on = {name: np.zeros(count, dtype=bool) for name in system.relays}
    with np.errstate(all="ignore"):
        for step in range(steps + 1):
            for name, law in system.sampled.items():
                if flags[step, column := system.inputs.index(name)]:
                    held[column] = evaluate(
                        law.tree,
                        system.scope(times[step], x, given[step, :, None] + held, roots.algebra),
                        roots.algebra,
                    )
            for name, relay in system.relays.items():
                column = system.inputs.index(name)
                if name not in system.periods or flags[step, column]:
                    watched = system.numbers(relay.watch, times[step], x.T, (given[step, :, None] + held).T)
                    on[name] ^= relay.pressure(watched, on[name]) >= 0
                held[column] = np.where(on[name], relay.values[1], relay.values[0])
            scope = system.scope(times[step], x, given[step, :, None] + held, roots.algebra)
            for row, name in enumerate((*model.states, *model.controls) if step in slots else ()):
                values[slots[step], row] = scope[name]
            for total, (kind, expression) in zip(measures, job.measures, strict=True):
                if kind == "integral":  # the left rectangle, which is exact for a control that changes on a step
                    total += width * (step < steps) * evaluate(expression.tree, scope, roots.algebra)
                elif kind != "final" or step == steps:
                    value = evaluate(expression.tree, scope, roots.algebra)
                    total[:] = value if kind == "final" else NUMPY[kind](total, value)
            if step == steps:
                break
            if (k := step % BLOCK) == 0:
                base = start[:, None] + sums.following(rates)
                draws = random.standard_normal((BLOCK, 1 + bool(missed.any()), len(model._noise), count))
            for row, rate in enumerate(system.rates(scope, roots.algebra)):
                rates[row, k] = rate
            for source, row, expression in loadings:
                size = factors[row] * evaluate(expression.tree, scope, roots.algebra)
                rates[row, k] += size * (draws[k, 0, source] / width**0.5)
                base[row, k] += size * (missed[row] * draws[k, -1, source])
            x = base[:, k] + (backwards[:, :, -k - 1 :] @ rates[:, : k + 1])[:, 0]
            touched |= x < floor
            x = np.maximum(x, floor)
            if not np.isfinite(x.sum()):
                lost_at = np.minimum(lost_at, np.where(np.isfinite(x).all(axis=0), np.inf, times[step + 1]))
    return Paths(values, measures, touched, roots.used, lost_at)
