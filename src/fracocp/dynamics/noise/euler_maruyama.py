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

from fracocp.dynamics.arrays import FloatArray, IntArray
from fracocp.dynamics.expressions import NUMPY, Algebra, Expression, evaluate
from fracocp.dynamics.models import Model
from fracocp.dynamics.rules import BLOCK, RECTANGLE, Convolution
from fracocp.dynamics.stepping import Law, System, inputs_at

Measure = tuple[str, Expression]
"""An "integral", "max", "min" or "final" of an expression."""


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
        noises = [
            system.numbers(part[name], times, face, inputs) for part in model.compiled.noise.values() if name in part
        ]
        found.append(
            model.compiled.start[k] >= 0
            and not np.any(noises)
            and (system.numbers(model.compiled.rates[k], times, face, inputs) >= 0).all()
        )
    return np.array(found)


class _Controls:
    """The inputs on every path: those that are scheduled, and those that held rules and triggers have set."""

    def __init__(self, system: System, times: FloatArray, count: int, algebra: Algebra) -> None:
        self.system, self.times, self.algebra = system, times, algebra
        self.given, self.flags = inputs_at(system, times)
        self.held = np.zeros((len(system.inputs), count))
        self.on = {name: np.zeros(count, dtype=bool) for name in system.relays}

    def _scope(self, step: int, x: FloatArray) -> dict[str, Any]:
        return self.system.scope(self.times[step], x, self.given[step, :, None] + self.held, self.algebra)

    def decided(self, step: int, x: FloatArray) -> dict[str, Any]:
        """The value of every name, once the rules have seen the states `x`."""
        system = self.system
        for name, law in system.sampled.items():
            if self.flags[step, column := system.inputs.index(name)]:
                self.held[column] = evaluate(law.tree, self._scope(step, x), self.algebra)
        for name, relay in system.relays.items():
            column, on = system.inputs.index(name), self.on[name]
            if name not in system.periods or self.flags[step, column]:
                on ^= relay.pressure(evaluate(relay.watch.tree, self._scope(step, x), self.algebra), on) >= 0
            self.held[column] = np.where(on, relay.values[1], relay.values[0])
        return self._scope(step, x)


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
        self.shape = BLOCK, 2 if self.missed.any() else 1, len(model.compiled.noise), count
        self.loadings = [
            (source, model.states.index(name), part)
            for source, parts in enumerate(model.compiled.noise.values())
            for name, part in parts.items()
        ]

    def after(self, step: int, scope: Mapping[str, Any]) -> FloatArray:
        rates, k = self.rates, step % BLOCK
        if k == 0:
            self.base = self.system.start[:, None, None] + self.sums.following(rates)
            self.draws = self.random.standard_normal(self.shape)
        for row, rate in enumerate(self.system.rates(scope, self.algebra)):
            rates[row, k] = rate
        for source, row, expression in self.loadings:
            size = self.factors[row] * evaluate(expression.tree, scope, self.algebra)
            rates[row, k] += size * (self.draws[k, 0, source] / self.width**0.5)
            self.base[row, k] += size * (self.missed[row] * self.draws[k, -1, source])
        return self.base[:, k] + (self.backwards[:, :, -k - 1 :] @ rates[:, : k + 1])[:, 0]


def _measure(job: Sampler, totals: FloatArray, step: int, scope: Mapping[str, Any], algebra: Algebra) -> None:
    for total, (kind, expression) in zip(totals, job.measures, strict=True):
        if kind in ("max", "min"):
            total[:] = NUMPY[kind](total, evaluate(expression.tree, scope, algebra))
        elif kind == "final" and step == job.steps:
            total[:] = evaluate(expression.tree, scope, algebra)
        elif kind == "integral" and step < job.steps:  # exact for a control that changes on a step
            total += job.horizon / job.steps * evaluate(expression.tree, scope, algebra)


def run_paths(job: Sampler, batch: int, count: int) -> Paths:
    """One batch, whose random numbers depend on the seed and its own number alone."""
    system, roots = System(job.model, job.horizon, job.laws), _Roots(count)
    times, names = np.linspace(0, job.horizon, job.steps + 1), (*job.model.states, *job.model.controls)
    controls = _Controls(system, times, count, roots.algebra)
    increments = _Increments(system, job, batch, count, roots.algebra)
    x, floor = np.tile(job.model.compiled.start[:, None], count), np.where(job.floored, 0.0, -np.inf)[:, None]
    values = np.empty((len(job.kept), len(names), count))
    slots = dict(zip(job.kept.tolist(), values, strict=True))
    totals = np.outer([{"max": -np.inf, "min": np.inf}.get(kind, 0.0) for kind, _ in job.measures], np.ones(count))
    touched, lost_at = np.zeros(x.shape, dtype=bool), np.full(count, np.inf)
    with np.errstate(all="ignore"):
        for step in range(job.steps + 1):
            scope = controls.decided(step, x)
            for row, name in zip(slots.get(step, ()), names, strict=False):
                row[:] = scope[name]
            _measure(job, totals, step, scope, roots.algebra)
            if step == job.steps:
                break
            x = increments.after(step, scope)
            touched |= x < floor
            x = np.maximum(x, floor)
            if not np.isfinite(x.sum()):
                lost_at = np.minimum(lost_at, np.where(np.isfinite(x).all(axis=0), np.inf, times[step + 1]))
    return Paths(values, totals, touched, roots.used, lost_at)
