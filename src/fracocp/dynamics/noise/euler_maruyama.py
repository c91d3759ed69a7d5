"""Stepping many noisy paths at once, by Euler-Maruyama and its fractional form.

Each step's increment f h + g dW is weighted by the kernel's average over the step. Over the latest step the kernel is
singular, and that average misses much of its variance, so an independent draw makes it up (the hybrid scheme of
Bennedsen, Lunde and Pakkanen 2017). At order 1 that part is zero.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from fracocp.dynamics.arrays import FloatArray, IntArray
from fracocp.dynamics.compilation import Scope
from fracocp.dynamics.expressions import NUMPY, Algebra, Expression, evaluate
from fracocp.dynamics.models import Law, Model
from fracocp.dynamics.rules import BLOCK, RECTANGLE, Convolution
from fracocp.dynamics.simulation import Measure
from fracocp.dynamics.stepping import System, inputs_at, numbers_in, rolled_out


@dataclass(frozen=True)
class Sampler:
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

    @classmethod
    def joined(cls, batches: Sequence["Paths"]) -> "Paths":
        return cls(**{key: np.concatenate([getattr(one, key) for one in batches], axis=-1) for key in vars(batches[0])})


class _Roots:
    """An algebra in which the root of a negative number is zero, and which notes the paths where that happened."""

    def __init__(self, count: int) -> None:
        self.used = np.zeros(count, dtype=bool)
        self.algebra: Algebra = {**NUMPY, "sqrt": lambda x: np.sqrt(self._floor(x)), "pow": self._power}

    def _floor(self, x: Any) -> Any:
        if np.any(negative := x < 0):
            self.used |= negative.any(axis=1) if np.ndim(x) == 2 else negative if np.size(x) == len(self.used) else True
        return np.maximum(x, 0.0)

    def _power(self, base: Any, power: Any) -> Any:
        return base**power if np.all(power == np.round(power)) else self._floor(base) ** power


def floored_states(system: System, states: FloatArray) -> np.ndarray:
    """The states that the exact process keeps non-negative: at zero their noise vanishes, and they do not fall.

    The doses of a priority list end where a compartment is empty, so they do not count.
    """
    model, found = system.compiled, system.start >= 0
    times = np.linspace(0, system.horizon, len(states))
    inputs = system.scheduled(times)
    inputs[:, [system.columns[group] for group in rolled_out(system)]] = 0.0
    for (name, span), rate in zip(model.spans.items(), model.rates, strict=True):
        face = states.clip(0)
        face[:, span] = 0.0
        scope = system.scope(times, face, inputs)
        found[span] &= (numbers_in(scope, rate) >= 0).all(axis=0)
        for size in (size for source in model.noise for state, size, _ in source.loadings if state == name):
            found[span] &= ~numbers_in(scope, size).any(axis=0)
    return found


class _Controls:
    """The inputs on every path: those that are scheduled, and those that held rules and triggers have set."""

    def __init__(self, system: System, times: FloatArray, count: int, algebra: Algebra) -> None:
        self.system, self.times, self.algebra = system, times, algebra
        self.given, self.flags = inputs_at(system, times)
        self.held = np.zeros((len(system.inputs), count))
        self.on = {name: np.zeros(count, dtype=bool) for name in system.relays}

    def _scope(self, step: int, x: FloatArray) -> Scope:
        return self.system.scope(self.times[step], x.T, self.given[step] + self.held.T, self.algebra)

    def decided(self, step: int, x: FloatArray) -> Scope:
        """The value of every name, once the rules have seen the states `x`."""
        system = self.system
        for name, law in system.sampled.items():
            if self.flags[step, column := system.columns[name]]:
                self.held[column] = evaluate(law.tree, self._scope(step, x), self.algebra)
        for name, relay in system.relays.items():
            column, on = system.columns[name], self.on[name]
            if name not in system.periods or self.flags[step, column]:
                on ^= relay.pressure(evaluate(relay.watch.tree, self._scope(step, x), self.algebra), on) >= 0
            self.held[column] = np.where(on, relay.values[1], relay.values[0])
        return self._scope(step, x)


def _by_row(scope: Scope, expression: Expression) -> Any:
    """With one row a group, and one column a path if it differs by path."""
    return np.atleast_2d(scope(expression)).T if expression.over else scope(expression)


class _Increments:
    """From the rates and the noise at each step, the states after it."""

    def __init__(self, system: System, job: Sampler, batch: int, count: int, algebra: Algebra) -> None:
        model, orders = system.model, system.orders
        self.system, self.algebra, self.width = system, algebra, job.horizon / job.steps
        self.random = np.random.default_rng([job.seed, batch])
        self.sums = Convolution([RECTANGLE], orders, self.width, job.steps, count)
        self.backwards = np.ascontiguousarray(self.sums.near[:, None, ::-1])
        self.rates = np.zeros((len(orders), BLOCK, count))
        self.factors = model.time_scale ** (1 - orders)
        unseen = np.maximum(1 / (2 * orders - 1).clip(1e-9) - orders**-2, 0)
        self.missed = unseen**0.5 * self.width ** (orders - 0.5) / special.gamma(orders)
        self.shape = BLOCK, 2 if self.missed.any() else 1, sum(source.size for source in model.compiled.noise), count
        firsts = np.cumsum([0, *(source.size for source in model.compiled.noise)])
        self.loadings = [
            (first + draws, model.compiled.spans[name], size)
            for first, source in zip(firsts, model.compiled.noise, strict=False)
            for name, size, draws in source.loadings
        ]

    def after(self, step: int, scope: Scope) -> FloatArray:
        rates, k = self.rates, step % BLOCK
        if k == 0:
            self.base = self.system.start[:, None, None] + self.sums.following(rates)
            self.draws = self.random.standard_normal(self.shape)
        for span, rate in zip(self.system.compiled.spans.values(), self.system.compiled.rates, strict=True):
            rates[span, k] = self.factors[span, None] * _by_row(scope, rate)
        for sources, span, expression in self.loadings:
            size = self.factors[span, None] * _by_row(scope, expression)
            rates[span, k] += size * (self.draws[k, 0, sources] / self.width**0.5)
            self.base[span, k] += size * (self.missed[span, None] * self.draws[k, -1, sources])
        return self.base[:, k] + (self.backwards[:, :, -k - 1 :] @ rates[:, : k + 1])[:, 0]


def _measure(job: Sampler, totals: FloatArray, step: int, scope: Scope) -> None:
    width = job.horizon / job.steps
    for total, (kind, expression, order, factor, discount, _) in zip(totals, job.measures, strict=True):
        if kind in ("max", "min"):
            total[:] = NUMPY[kind](total, scope(expression))
        elif kind == "final" and step == job.steps:
            total[:] = scope(expression)
        elif kind == "integral" and step < job.steps:  # exact for a control that changes on a step
            left = job.steps - step
            weight = factor * width**order * (left**order - (left - 1) ** order) / math.gamma(order + 1)
            if discount:
                weight *= special.hyp1f1(1, order, discount * width * left) * math.exp(-discount * job.horizon)
            total += weight * scope(expression)


def run_paths(job: Sampler, batch: int, count: int) -> Paths:
    """One batch, whose random numbers depend on the seed and its own number alone."""
    system, roots = System(job.model, job.horizon, job.laws), _Roots(count)
    times, names = np.linspace(0, job.horizon, job.steps + 1), (*job.model.states, *job.model.compiled.controls)
    controls = _Controls(system, times, count, roots.algebra)
    increments = _Increments(system, job, batch, count, roots.algebra)
    x, floor = np.tile(job.model.compiled.start[:, None], count), np.where(job.floored, 0.0, -np.inf)[:, None]
    values = np.empty((len(job.kept), len(names), count))
    slots = dict(zip(job.kept.tolist(), values, strict=True))
    totals = np.outer([{"max": -np.inf, "min": np.inf}.get(kind, 0.0) for kind, *_ in job.measures], np.ones(count))
    touched, lost_at = np.zeros(x.shape, dtype=bool), np.full(count, np.inf)
    with np.errstate(all="ignore"):
        for step in range(job.steps + 1):
            scope = controls.decided(step, x)
            for row, name in zip(slots.get(step, ()), names, strict=False):
                row[:] = scope[name]
            _measure(job, totals, step, scope)
            if step == job.steps:
                break
            x = increments.after(step, scope)
            touched |= x < floor
            x = np.maximum(x, floor)
            if not np.isfinite(x.sum()):
                lost_at = np.minimum(lost_at, np.where(np.isfinite(x).all(axis=0), np.inf, times[step + 1]))
    return Paths(values, totals, touched, roots.used, lost_at)
