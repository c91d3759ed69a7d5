"""The integral form on the next interval of a march: what the past gives, and the weights of its own rates."""

from typing import NamedTuple

import numpy as np

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.rules import Memory, Rule, across, delayed_places, delayed_times, shift

from .integral_form import IntegralForm


class Interval(NamedTuple):
    """At its places, X = base + weights F. The `weights` are by operator, place and node."""

    width: float
    base: FloatArray
    weights: FloatArray


class Intervals:
    """On a `mesh` that is known ahead a delay is the rule's operator. Otherwise the past is sampled at each place."""

    def __init__(self, form: IntegralForm, rule: Rule, memory: Memory, mesh: FloatArray | None) -> None:
        self.form, self.rule, self.memory = form, rule, memory
        self._unit, self._instant = form.weights(rule)
        self._orders = np.array([one.order for one in form.operators])[:, None, None]
        self._shifts = {} if mesh is None else {k: shift(rule, mesh, form.operators[k].delay) for k in form.delayed}
        self._histories = {}
        for kind, one in self._shifts.items():
            assert mesh is not None
            early = mesh[: np.count_nonzero(one.firsts[1:] == 0) + 1, None]
            if len(early) > 1:
                self._histories[kind] = self._history(kind, early[:-1], early[1:])

    def _history(self, kind: int, start: FloatArray | float, end: FloatArray | float) -> FloatArray:
        times = delayed_times(start, end, self.rule.places, self.form.operators[kind].delay)
        return self.form.before(kind, np.minimum(times, -1e-300))

    def __call__(self, mesh: FloatArray, past: FloatArray, rates: FloatArray) -> Interval:
        """The last interval of `mesh`. `rates` are those of the intervals before it."""
        width = float(mesh[-1] - mesh[-2])
        found = Interval(width, across(self.memory, self.rule, width)[0] @ past, self._unit * width**self._orders)
        if self.form.jumps:
            found.weights[:] += self._instant
        for kind, columns in self.form.delayed.items():
            delayed = self._shifted if self._shifts else self._sampled
            found.base[:, columns] = delayed(kind, mesh, rates[:, :, columns], found.weights[kind])
        return found

    def _shifted(self, kind: int, mesh: FloatArray, rates: FloatArray, own: FloatArray) -> FloatArray:
        """What the lags read from earlier intervals. Where the delay is shorter than this one, `own` gets the rest."""
        (_, sources, matrices, firsts), k = self._shifts[kind], len(mesh) - 2
        first, last = firsts[k], firsts[k + 1]
        if first == last:
            return self._histories[kind][k]
        if sources[last - 1] == k:
            own[:], last = matrices[last - 1], last - 1
        return np.asarray((matrices[first:last] @ rates[sources[first:last]]).sum(axis=0))

    def _sampled(self, kind: int, mesh: FloatArray, rates: FloatArray, own: FloatArray) -> FloatArray:
        (start, end), delay, k = mesh[-2:].tolist(), self.form.operators[kind].delay, len(mesh) - 2
        if start + end < 2 * delay:
            return self._history(kind, start, end)
        sources, places = delayed_places(mesh, start, end, self.rule.places, delay)
        basis = self.rule.basis_within(places)
        if sources[-1] == k:
            own[:] = basis * (sources == k)[:, None]
            basis, sources = basis - own, np.minimum(sources, k - 1)
        return np.asarray((basis[:, None] @ rates[sources])[:, 0])
