"""Dense output: a numerical solution on one mesh, and its values at and between the nodes."""

import weakref
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from fracocp.dynamics.arrays import FloatArray, IntArray
from fracocp.dynamics.compilation import EFFECTIVE, Scope
from fracocp.dynamics.expressions import ArrayCall, Expression, reached
from fracocp.dynamics.rules import Archive, Memory, Rule, delayed_places, delayed_times, gauss, inner_times, locate

from .iterated_step import MANY_STATES
from .system import System, numbers_in


@dataclass(frozen=True, eq=False)
class DenseOutput:
    """`states` and `inputs` are indexed by interval, place (`rule.places`) and name; `rates` by node for place.

    `states` and `rates` have all the columns of the system's integral form.
    """

    system: System
    rule: Rule
    mesh: FloatArray
    states: FloatArray
    rates: FloatArray
    inputs: FloatArray
    archive: Archive | None

    def __getstate__(self) -> dict[str, Any]:
        return {one.name: getattr(self, one.name) for one in fields(self)}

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

    @cached_property
    def model_states(self) -> FloatArray:
        return np.asarray(self.system.form.model_states(self.states))

    @cached_property
    def model_sizes(self) -> FloatArray:
        return self.sizes if self.model_states is self.states else np.abs(self.model_states).max(axis=(0, 1))

    def spread(self, count: int) -> IntArray:
        """Up to `count` intervals, evenly spaced from the first to the last."""
        return np.unique(np.linspace(0, len(self.widths) - 1, count).astype(int))

    def states_in(self, interval: IntArray, place: FloatArray, columns: Any = slice(None)) -> FloatArray:
        """The states at places in intervals (flat arrays), by the same formula as at the nodes."""
        form, widths, rates = self.system.form, self.widths[interval], self.rates[:, :, columns]
        kinds = form.kinds[columns]
        result = np.empty((len(place), len(kinds)))
        for kind in np.unique(kinds).tolist():
            (order, instant, delay), source = form.operators[kind], interval
            if delay:
                ends = self.mesh[interval], self.mesh[interval + 1]
                source, within = delayed_places(self.mesh, *ends, place, delay)
                weights = self.rule.basis_within(within)
            else:
                weights = self.rule.integrals(order, place) * widths[:, None] ** order
                weights += instant and instant * self.rule.basis(place)
            found = np.einsum("tj,tjs->ts", weights, rates[:, :, kinds == kind][source])
            if delay and (early := ends[0] + ends[1] < 2 * delay).any():
                found[early] = form.before(kind, np.minimum(delayed_times(*ends, place, delay)[early], -1e-300))
            result[:, kinds == kind] = found
        assert self.archive is not None
        ranked = np.argsort(interval, kind="stable")
        used, firsts = np.unique(interval[ranked], return_index=True)
        delays = widths * place
        for past, group in zip(
            self.archive.pasts(used.tolist(), self.widths, self.rates, columns),
            np.split(ranked, firsts[1:]),
            strict=False,
        ):
            result[group] += self.memory.fading(delays[group]) @ past
        return result

    def states_at(self, time: ArrayLike) -> FloatArray:
        """The model's own states."""
        interval, place = locate(self.mesh, time)
        found = self.states_in(interval.ravel(), place.ravel()).reshape(*place.shape, self.states.shape[2])
        return np.asarray(self.system.form.model_states(found))

    def sample(
        self, interval: IntArray, place: FloatArray, columns: Any = slice(None)
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Times, states and inputs at places in intervals. The states that are not in `columns` are left at zero."""
        interval, place = np.broadcast_arrays(interval, place)
        times = inner_times(self.mesh[interval], self.mesh[interval + 1], place)
        inputs = self.system.scheduled(times)
        for name in (*self.system.sampled, *self.system.relays):
            column = self.system.columns[name]
            inputs[..., column] = self.inputs[interval, 0, column]
        states = np.zeros((place.size, self.states.shape[2]))
        states[:, columns] = self.states_in(interval.ravel(), place.ravel(), columns)
        return times, states.reshape(*place.shape, self.states.shape[2]), inputs

    def _scope_for(self, expressions: Sequence[Expression], interval: IntArray, place: FloatArray) -> Scope:
        """With only those states that the expressions use."""
        columns: Any = slice(None)
        names = dict.fromkeys(name for one in expressions for name in one.names)
        if len(self.system.orders) >= MANY_STATES and EFFECTIVE not in names and not self.system.compiled.flow_orders:
            positions = self.system.compiled.positions
            used = (positions.get(name) for name in reached(names, self.system.definitions))
            columns = np.array([k for k in used if isinstance(k, int)], dtype=int)
        return self.scope_in(interval, place, columns)

    def _looking_back(self, scope: Scope, interval: Any, place: Any) -> Scope:
        """The scope, with any lag read from this solution itself, so that it need not be one of the system's."""
        mesh, path = self.mesh, weakref.proxy(self)

        @cache
        def lagged(lag: ArrayCall) -> FloatArray | None:
            if not lag.detail.time:
                return None
            times = delayed_times(mesh[interval], mesh[interval + 1], place, lag.detail.time)
            part = Expression(lag.arguments[0], "an expression", (0,) if lag.detail.groups else ())
            found, early = np.empty((*times.shape, lag.detail.groups or 1)), times < 0
            if early.any():
                found[early] = path.system.form.history.values([part], times[early])
            if not early.all():
                found[~early] = path.values_in(part, *locate(mesh, times[~early])).reshape(-1, found.shape[-1])
            return found if part.over else found[..., 0]

        scope.lagged = lagged
        return scope

    def values_in(self, expression: Expression, interval: IntArray, place: FloatArray) -> FloatArray:
        return numbers_in(self._scope_for([expression], interval, place), expression)

    def scope_at(self, time: ArrayLike) -> Scope:
        return self.scope_in(*locate(self.mesh, time))

    def scope_in(self, interval: IntArray, place: FloatArray, columns: Any = slice(None)) -> Scope:
        return self._looking_back(self.system.scope(*self.sample(interval, place, columns)), interval, place)

    @cached_property
    def _scope(self) -> Scope:
        at = np.arange(len(self.widths))[:, None], self.rule.places
        return self._looking_back(self.system.scope(self.times, self.states, self.inputs), *at)

    def values(self, expression: Expression) -> FloatArray:
        """An expression by interval and place."""
        return numbers_in(self._scope, expression)

    def final(self, expression: Expression) -> float:
        scope = self.system.scope(self.mesh[-1], self.states[-1, -1], self.inputs[-1, -1])
        return float(numbers_in(self._looking_back(scope, len(self.widths) - 1, 1.0), expression))

    def _weights(
        self, rule: Rule, order: float, discount: float, interval: IntArray, low: Any, share: float
    ) -> FloatArray:
        """Of the nodes in a `share` of some intervals, from `low` on."""
        widths = share * self.widths[interval]
        if order == 1 and not discount:
            return widths[:, None] * rule.quadrature
        reach = ((self.mesh[-1] - self.mesh[interval]) / self.widths[interval] - low) / share
        weights = rule.unit_weights(order, np.maximum(reach, 1.0)) * widths[:, None] ** order
        left = widths[:, None] * (reach[:, None] - np.array(rule.nodes))
        # Discounting what passes at each time, d/dt of the integral, multiplies the kernel by Kummer's function.
        return weights * special.hyp1f1(1, order, discount * left) * np.exp(-discount * self.mesh[-1])

    def integral(self, expression: Expression, tolerance: float | None) -> tuple[float, float]:
        totals, sizes = self.integrals([expression], tolerance)
        return float(totals[0]), float(sizes[0])

    def integrals(
        self, expressions: Sequence[Expression], tolerance: float | None, order: float = 1.0, discount: float = 0.0
    ) -> tuple[FloatArray, FloatArray]:
        """The integrals of expressions over the horizon, and those of their sizes. `discount` is a continuous rate.

        With a tolerance, intervals are halved where an integrand is rougher than the states, as at the
        kink of max(I - beds, 0). Without one, the values are the rule's own.
        """
        values, rule = np.array([self.values(one) for one in expressions]), self.rule
        interval = np.arange(len(self.widths))
        low, share, totals = np.zeros(len(interval)), 1.0, np.zeros(len(values))
        weights = self._weights(rule, order, discount, interval, low, share)
        with np.errstate(all="ignore"):
            sizes = np.abs(values[..., 1:-1] * weights).sum(axis=(1, 2))
            for level in range(45):
                pieces = (values[..., 1:-1] * weights).sum(axis=2)
                sizes = np.maximum(sizes, np.abs(pieces).sum(axis=1))
                misfit = np.abs(values[..., [0, -1]] - values[..., 1:-1] @ rule.at_ends.T)
                misfit = np.where(np.isfinite(misfit), misfit, np.abs(values[..., [1, -2]])).max(axis=2)
                rough = (misfit * weights.sum(axis=1) > (tolerance or np.inf) * sizes[:, None]).any(axis=0)
                rough &= level < 44 and len(interval) < 20_000
                totals += pieces[:, ~rough].sum(axis=1)
                if not rough.any():
                    break
                share, rule = share / 2, gauss(7)
                interval, low = np.tile(interval[rough], 2), np.append(low[rough], low[rough] + share)
                scope = self._scope_for(expressions, interval[:, None], low[:, None] + share * rule.places)
                values = np.array([numbers_in(scope, one) for one in expressions])
                weights = self._weights(rule, order, discount, interval, low, share)
        return totals, sizes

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
