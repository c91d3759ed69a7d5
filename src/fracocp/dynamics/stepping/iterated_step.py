"""One implicit step of a model with many states, by iterations that never form its Jacobian."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from fracocp.dynamics.arrays import FloatArray, finite_or_zero
from fracocp.dynamics.expressions import Batch
from fracocp.dynamics.rules import Rule

from .implicit_step import Step, Stepper
from .interval import Interval
from .system import System

MANY_STATES = 16
_MOST_FOR_NEWTON = 400
_ITERATIONS = 60
_VECTORISED = 300
"""From this many states on, a model with strata is quicker in NumPy than in CasADi."""


class _Vectorised(Batch):
    """The rates by NumPy, in which `mix` is a matrix product."""

    def __init__(self, system: System, count: int) -> None:
        self.inputs = [np.zeros((count, size)) for size in (1, len(system.orders), len(system.inputs))]
        self.outputs = [np.zeros((count, len(system.orders), 1))]
        (times, states, inputs), rates = self.inputs, self.outputs[0]

        def run() -> None:
            with np.errstate(all="ignore"):
                rates[:, :, 0] = system.form.rates_in(system.scope(times[:, 0], states, inputs))

        self.run = run


def rates_at(system: System, count: int) -> Batch:
    """The rates at `count` points at once."""
    vectorised = len(system.orders) >= max(_VECTORISED, 10 * len(system.compiled.compartments))
    return _Vectorised(system, count) if vectorised else Batch(system.derivatives.values, count)


class IteratedStepper:
    """Solves F = f(t, past + W F, u) by fixed-point iteration, which converges on any step that is not stiff.

    Where it fails, each state's own decay is solved for exactly (block Jacobi). Newton's method is the last resort.
    """

    def __init__(self, system: System, rule: Rule) -> None:
        self.system, self.rule, self.form = system, rule, system.form
        self._alike = [self.form.kinds == kind for kind in range(len(self.form.operators))]
        self._batch, self._ends = (rates_at(system, count) for count in (len(rule.nodes), 2))
        self._decay: FloatArray | None = None
        self._by_newton, self._stiff = False, 0

    @cached_property
    def _newton(self) -> Stepper:
        return Stepper(self.system, self.rule)

    @cached_property
    def _diagonal(self) -> Batch:
        return Batch(self.system.derivatives.diagonal, 1)

    def _integrated(self, interval: Interval, rows: slice) -> Callable[[FloatArray], FloatArray]:
        """From the rates at the nodes to the states' change at some of the places."""
        parts = list(zip(self._alike, interval.weights[:, rows], strict=True))
        if len(parts) == 1:
            return parts[0][1].dot
        return lambda rates: np.sum([weights @ rates * alike for alike, weights in parts], axis=0)

    def _preconditioner(self, interval: Interval, decay: FloatArray) -> Callable[[FloatArray], FloatArray]:
        stiff = np.flatnonzero(-decay * self.form.reach(interval.width) > 0.3)
        weights = interval.weights[self.form.kinds[stiff], 1:-1]
        inverses = np.linalg.inv(np.eye(len(self.rule.nodes)) - decay[stiff, None, None] * weights)

        def damped(change: FloatArray) -> FloatArray:
            change[:, stiff] = (inverses @ change.T[stiff, :, None])[:, :, 0].T
            return change

        return damped

    def _iterate(self, interval: Interval, guess: FloatArray, floor: FloatArray, accuracy: float) -> Any:
        """The rates, or None."""
        states, values, run = self._batch.inputs[1], self._batch.outputs[0][:, :, 0], self._batch.run
        base, integrated = interval.base[1:-1], self._integrated(interval, slice(1, -1))
        damped = None if self._decay is None else self._preconditioner(interval, self._decay)
        states[:] = base if damped else guess
        rates, changes = np.zeros(values.shape), [np.inf] * 5
        for iteration in range(_ITERATIONS):
            run()
            rates = rates + damped(values - rates) if damped else values
            following = base + integrated(rates)
            if iteration % 2:
                change = (
                    np.abs(following - states).max(axis=0) / np.maximum(np.abs(following).max(axis=0), floor)
                ).max()
                if change <= accuracy or changes[-1] <= change <= 1e-12:
                    return rates.copy()
                if not change < max(changes[-5:]):  # it need not fall in every round
                    break
                changes.append(change)
            states[:] = following
        return None

    def step(
        self,
        interval: Interval,
        times: FloatArray,
        inputs: FloatArray,
        guess: FloatArray,
        floor: FloatArray,
        accuracy: float,
    ) -> Step:
        """As `Stepper.step`."""
        base, self._point = interval.base, (times, inputs)
        self._batch.inputs[0][:, 0], self._batch.inputs[2][:] = times[1:-1], inputs[1:-1]
        nodes, rates = guess[1:-1] if guess.ndim > 1 else guess, None
        self._decay, self._by_newton, self._stiff = None, False, max(self._stiff - 1, 0)
        if not self._stiff:
            rates = self._iterate(interval, nodes, floor, accuracy)
            self._stiff = 10 * (rates is None)
        if rates is None:
            diagonal = self._diagonal(times[1], base[0], inputs[1])[1].ravel()
            self._decay = np.minimum(finite_or_zero(diagonal), 0)
            rates = self._iterate(interval, nodes, floor, accuracy)
        if rates is not None:
            return Step(base + self._integrated(interval, slice(None))(rates), rates, True)
        if len(self.form.orders) <= _MOST_FOR_NEWTON:
            self._by_newton = True
            return self._newton.step(interval, times, inputs, guess, floor, accuracy)
        values = self._batch(times[1:-1, None], base[1:-1], inputs[1:-1])[0][:, :, 0]
        undefined = np.flatnonzero(~np.isfinite(values).all(axis=0))
        return Step(base, values.copy(), False, int(undefined[0]) if len(undefined) else None)

    def local_error(self, width: float, step: Step) -> FloatArray:
        """As `Stepper.local_error`, with the Jacobian's diagonal in the filter."""
        if self._by_newton:
            return self._newton.local_error(width, step)
        ends = slice(None, None, len(self.rule.places) - 1)
        values = self._ends(self._point[0][ends, None], step.states[ends], self._point[1][ends])[0][:, :, 0]
        misfit = np.abs(values - self.rule.at_ends @ step.rates)
        misfit[0, ~np.isfinite(misfit[0])] = 0.0
        effect = self.form.error_effects(self.rule, width)
        return effect * misfit.max(axis=0) / (1 if self._decay is None else 1 - effect * self._decay)


def stepper_for(system: System, rule: Rule) -> Stepper | IteratedStepper:
    return (Stepper if len(system.orders) < MANY_STATES else IteratedStepper)(system, rule)
