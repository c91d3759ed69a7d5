"""Dense output: a numerical solution on one mesh, and its values at and between the nodes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from fracocp.dynamics.arrays import FloatArray, IntArray
from fracocp.dynamics.expressions import Expression
from fracocp.dynamics.rules import Archive, Memory, Rule, gauss, inner_times, locate

from .system import System


@dataclass(frozen=True, eq=False)
class DenseOutput:
    """`states` and `inputs` are indexed by interval, place (`rule.places`) and name; `rates` by node for place."""

    system: System
    rule: Rule
    mesh: FloatArray
    states: FloatArray
    rates: FloatArray
    inputs: FloatArray
    archive: Archive | None

    @property
    def memory(self) -> Memory:
        assert self.archive is not None
        return self.archive.memory

    @cached_property
    def widths(self) -> FloatArray:
        return np.diff(self.mesh)

    @cached_property
    def times(self) -> FloatArray:
        return inner_times(self.mesh[:-1, None], self.mesh[1:, None], self.rule.places)

    @cached_property
    def quadrature(self) -> FloatArray:
        return self.widths[:, None] * self.rule.quadrature

    @cached_property
    def sizes(self) -> FloatArray:
        """Each state's largest size."""
        return np.maximum(self.states.max(axis=(0, 1)), -self.states.min(axis=(0, 1)))

    def spread(self, count: int) -> IntArray:
        """Up to `count` intervals, evenly spaced from the first to the last."""
        return np.unique(np.linspace(0, len(self.widths) - 1, count).astype(int))

    def states_in(self, interval: IntArray, place: FloatArray) -> FloatArray:
        """The states at places in intervals (flat arrays), by the same formula as at the nodes."""
        orders, result = self.system.orders, np.empty((len(place), self.states.shape[2]))
        widths = self.widths[interval]
        for order in np.unique(orders).tolist():
            weights = self.rule.integrals(order, place) * widths[:, None] ** order
            result[:, orders == order] = np.einsum("tj,tjs->ts", weights, self.rates[interval][:, :, orders == order])
        assert self.archive is not None
        ranked = np.argsort(interval, kind="stable")
        used, firsts = np.unique(interval[ranked], return_index=True)
        delays = widths * place
        for past, group in zip(
            self.archive.pasts(used.tolist(), self.widths, self.rates), np.split(ranked, firsts[1:]), strict=False
        ):
            result[group] += self.memory.fading(delays[group]) @ past
        return result

    def states_at(self, time: ArrayLike) -> FloatArray:
        interval, place = locate(self.mesh, time)
        return self.states_in(interval.ravel(), place.ravel()).reshape(*place.shape, self.states.shape[2])

    def sample(self, interval: IntArray, place: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Times, states and inputs at places in intervals."""
        interval, place = np.broadcast_arrays(interval, place)
        times = inner_times(self.mesh[interval], self.mesh[interval + 1], place)
        inputs = self.system.scheduled(times)
        for name in (*self.system.sampled, *self.system.relays):
            column = self.system.inputs.index(name)
            inputs[..., column] = self.inputs[interval, 0, column]
        states = self.states_in(interval.ravel(), place.ravel())
        return times, states.reshape(*place.shape, self.states.shape[2]), inputs

    def values_in(self, expression: Expression, interval: IntArray, place: FloatArray) -> FloatArray:
        return self.system.numbers(expression, *self.sample(interval, place))

    def values(self, expression: Expression) -> FloatArray:
        """An expression by interval and place."""
        return self.system.numbers(expression, self.times, self.states, self.inputs)

    def final(self, expression: Expression) -> float:
        return float(self.system.numbers(expression, self.mesh[-1], self.states[-1, -1], self.inputs[-1, -1]))

    def integral(self, expression: Expression, tolerance: float | None) -> tuple[float, float]:
        """The ordinary integral of an expression, and that of its size.

        With a tolerance, intervals are halved where the integrand is rougher than the states, as at the
        kink of max(I - beds, 0). Without one, the value is the rule's own.
        """
        values, rule = self.values(expression), self.rule
        size = float((np.abs(values[:, 1:-1]) * self.quadrature).sum())
        if tolerance is None or not np.isfinite(size):
            return float((values[:, 1:-1] * self.quadrature).sum()), size
        interval = np.arange(len(values))
        low, share, total = np.zeros(len(values)), 1.0, 0.0
        for level in range(45):
            widths = share * self.widths[interval]
            pieces = values[:, 1:-1] @ rule.quadrature * widths
            size = max(size, float(np.abs(pieces).sum()))
            misfit = np.abs(values[:, [0, -1]] - values[:, 1:-1] @ rule.at_ends.T)
            misfit = np.where(np.isfinite(misfit), misfit, np.abs(values[:, [1, -2]])).max(axis=1)
            rough = (misfit * widths > tolerance * size) & (level < 44) & (len(values) < 20_000)
            total += float(pieces[~rough].sum())
            if not rough.any():
                break
            share, rule = share / 2, gauss(7)
            interval, low = np.tile(interval[rough], 2), np.append(low[rough], low[rough] + share)
            values = self.values_in(expression, interval[:, None], low[:, None] + share * rule.places)
        return total, size

    def peaks(self, expression: Expression) -> tuple[FloatArray, FloatArray]:
        """An expression's greatest value in each interval, and its time.

        Intervals that could hold the greatest of all are searched between the nodes.
        """
        values, places = self.values(expression), self.rule.places
        best = values.argmax(axis=1)
        peaks, where = values.max(axis=1), places[best]
        close = np.flatnonzero(peaks + 0.2 * np.ptp(values, axis=1) > peaks.max())
        low = places[np.maximum(best[close] - 2, 0)]
        high = places[np.minimum(best[close] + 2, len(places) - 1)]
        rows = np.arange(len(close))
        for _ in range(7 if len(close) else 0):
            grid = np.linspace(low, high, 17, axis=1)
            found = self.values_in(expression, close[:, None], grid)
            top = found.argmax(axis=1)
            peaks[close], where[close] = found[rows, top], grid[rows, top]
            low, high = grid[rows, np.maximum(top - 1, 0)], grid[rows, np.minimum(top + 1, 16)]
        return peaks, self.mesh[:-1] + self.widths * where
