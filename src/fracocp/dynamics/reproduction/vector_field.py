"""The right-hand side of a model, as a function of its states and its parameters."""

import copy
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
from scipy import linalg

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.compilation import CompiledModel, Scope, series_at
from fracocp.dynamics.expressions import CASADI, Constant, Expression, at_rows, compile_function, reached
from fracocp.dynamics.validation import finite, one_of

from .memory_parts import MemoryParts

_MANY_STATES = 20


class VectorField:
    """`states` leaves out counters, on which no equation depends.

    `values` has those of `parameters`: the model's own, where a table has a factor of 1, and then its controls, its
    series, the time and the order. A `large` model has strata, and is analysed by methods that keep it sparse.
    """

    def __init__(self, model: CompiledModel, controls: Mapping[str, float] | None = None) -> None:
        own = {name: model.constants[name] for name in model.parameters if name not in model.series}
        known = {name: 1.0 if np.ndim(value) else value for name, value in own.items()}
        known |= {name: (controls or {}).get(name, 0.0) for name in model.controls}
        self.model, self.adjustable = model, tuple(known)
        forcing = [*(group for name in model.series for group in model.members[name]), "t"]
        self.parameters = (*known, *forcing, "order")
        self.values = np.array([*known.values(), *np.zeros(len(forcing)), model.orders[0]])
        self.values = self.values_at(np.zeros(1))[0]
        self.p, self.everything = ca.SX.sym("p", len(self.values)), ca.SX.sym("x", len(model.states))
        self.columns = {name: k for k, name in enumerate(self.parameters)}
        self._tables = {name: value for name, value in own.items() if np.ndim(value)}
        self.scope = self.new_scope()
        orders = self.scope["order"] if "order" in model.constants else model.orders
        self.all_rates = self.scope.vector(model.rates) * model.time_scale ** (1 - orders)
        self.kept = np.flatnonzero(self._needed())
        self.states = tuple(model.states[k] for k in self.kept)
        self.large = bool(model.strata.labels) and len(self.kept) > _MANY_STATES
        self.x, self.rates = self.everything[self.kept.tolist()], self.all_rates[self.kept.tolist()]
        self.orders, self.start = model.orders[self.kept], model.start[self.kept]
        self.infected = np.isin(self.states, model.infected)
        self.size = float(np.abs(self.start).sum()) or 1.0
        if model.flow_orders:
            self.rates = self._long_run_rates()

    def new_scope(self) -> Scope:
        scope = Scope(self.model, self.model.definitions, CASADI, self.everything, self.p, self.columns)
        for name, table in self._tables.items():
            scope[name] *= CASADI["table"](Constant(table))
        return scope

    @cached_property
    def memory(self) -> MemoryParts:
        return MemoryParts(self.model, self.new_scope)

    def _long_run_rates(self) -> ca.SX:
        """Rates that vanish where a model with orders on its flows can come to rest.

        The terms of the highest order outgrow the others, so they must vanish by themselves. Those of the next order
        must vanish in the totals that the first leave unchanged, and so on.
        """
        model, kept, levels = self.model, self.kept.tolist(), dict[float, ca.SX]()
        orders = [
            model.orders,
            *(np.full(len(model.states), model.constant(one)) for one in model.written_orders.values()),
        ]
        for part, own in zip(self.memory.parts, orders, strict=True):
            for order in np.unique(own[kept]).tolist():
                terms = model.kernel(order)
                weights = terms.gain * model.time_scale ** (1 - order) * (own[kept] == order)
                levels[terms.order] = levels.get(terms.order, 0) + self.memory.at_rest(part.rates)[kept] * weights
        rates, *lower = (levels[order] for order in sorted(levels, reverse=True))
        for more in lower:
            if len(laws := self._laws(rates, self.values, np.zeros(len(kept)))):
                projection = np.linalg.pinv(laws) @ laws
                rates = rates + ca.sparsify(ca.DM(projection), 1e-13) @ more
        return rates

    def _needed(self) -> np.ndarray:
        model = self.model
        if model.strata.labels:
            owners = [k for k, name in enumerate(model.compartments) for _ in model.members[name]]
            used = [reached(rate.names, model.definitions).keys() for rate in model.rates]
            needs = np.array([[not one.isdisjoint(model.members[k]) for k in model.compartments] for one in used])
        else:
            owners = list(range(len(model.states)))
            needs = ca.DM(ca.jacobian_sparsity(self.all_rates, self.everything), 1).full() > 0
        kept = np.ones(len(needs), dtype=bool)
        for _ in range(len(kept)):
            kept = needs[kept].any(axis=0) | np.isin(model.compartments, model.infected_compartments)
        return (kept if kept.any() else ~kept)[owners]

    @cached_property
    def forced(self) -> bool:
        """Whether the rates depend on time, other than through a control that is zero."""
        time, names = self.p[len(self.adjustable) : -1], reached(self.model.used_by_rates, self.model.definitions)
        if not any(name in names for name in self.parameters[len(self.adjustable) : -1]):
            return False
        idle = [k for name in self.model.controls if not self.values[k := self.columns[name]]]
        rates = ca.substitute(self.all_rates, self.p[idle], ca.SX.zeros(len(idle))) if idle else self.all_rates
        return bool(ca.depends_on(rates, time))

    def values_at(self, times: FloatArray, values: FloatArray | None = None) -> FloatArray:
        """A row of parameter values for each time."""
        rows = np.tile(self.values if values is None else values, (len(times), 1))
        series = [series_at(one, times) for one in self.model.series.values()]
        rows[:, len(self.adjustable) : -1] = np.column_stack([*series, times])
        return rows

    def symbolic(self, expressions: Sequence[Expression], more: Mapping[str, Any] | None = None) -> ca.SX:
        scope = copy.copy(self.scope) if more else self.scope
        if more:
            scope.update(more)
            scope.memo = {}
        return scope.vector(expressions)

    def function(self, *outputs: ca.SX) -> ca.Function:
        """Of the states and the parameters, with the counters at their initial values."""
        counters = np.setdiff1d(np.arange(len(self.model.states)), self.kept).tolist()
        if counters and ca.depends_on(ca.veccat(*outputs), self.everything[counters]):
            fixed = self.everything[counters], ca.SX(self.model.start[counters])
            outputs = tuple(ca.substitute(part, *fixed) for part in outputs)
        return compile_function([self.x, self.p], outputs)

    def whole(self, state: FloatArray) -> FloatArray:
        """With the counters at their initial values."""
        found = self.model.start.copy()
        found[self.kept] = state
        return found

    @cached_property
    def rate_function(self) -> ca.Function:
        return self.function(self.rates)

    @cached_property
    def linearised(self) -> ca.Function:
        return self.function(self.rates, ca.jacobian(self.rates, self.x))

    @cached_property
    def _initial(self) -> ca.Function:
        return self.function(self.symbolic(self.model.initial)[self.kept.tolist()])

    def starts(self, values: FloatArray) -> FloatArray:
        """The initial state for each row of parameter values."""
        return at_rows(self._initial, np.zeros((len(values), len(self.states))), values)[0][:, :, 0]

    def jacobian(self, state: FloatArray, values: FloatArray | None = None) -> FloatArray:
        return at_rows(self.linearised, state[None], self.values if values is None else values)[1][0]

    def conserved(self, values: FloatArray) -> FloatArray:
        """Rows c for which c.x never changes, each among states of one order, in reduced echelon form.

        People who are on their way through a delay are in no state, so a total that they leave is none of these.
        """
        if not self.model.flow_orders and not self.model.lags:
            return self._laws(self.rates, values, self.orders)
        rates, lags, orders = [part.rates for part in self.memory.parts], self.memory.lags, self.orders
        rates = rates if self.model.flow_orders else [sum(rates)]
        drawn = np.random.default_rng(1).uniform(0.01, 1, (lags.numel() + 1, lags.numel())) * self.size / len(orders)
        columns = [
            ca.substitute(one[self.kept.tolist()], lags, ca.SX(ca.DM(row))) for one in rates for row in drawn[:8]
        ]
        return self._laws(ca.horzcat(*columns), values, orders)

    def _laws(self, columns: ca.SX, values: FloatArray, orders: FloatArray) -> FloatArray:
        """The totals that none of some vectors of rates changes."""
        random, count = np.random.default_rng(0), len(self.states)
        points = self.size * random.uniform(0.01, 1, (2 * count + 10, count)) / count
        if columns is self.rates and not self.model.flow_orders:
            functions = self.rate_function, self.linearised
        else:
            slopes = ca.horzcat(*(ca.jacobian(one, self.x) for one in ca.horzsplit(columns)))
            functions = self.function(columns), self.function(columns, slopes)
        rates, jacobians = at_rows(functions[0], points, values)[0], at_rows(functions[1], points[:3], values)[1]
        samples = np.vstack([*rates.transpose(0, 2, 1), *jacobians.transpose(0, 2, 1)])
        samples = samples[np.isfinite(samples).all(axis=1)]
        sizes = np.abs(samples).max(axis=0, initial=0.0).clip(1e-300)
        laws = [np.zeros((0, count))]
        samples = samples / sizes
        samples /= np.abs(samples).max(axis=1, keepdims=True).clip(1e-300)
        for order in np.unique(orders) if len(samples) else ():
            alike = np.flatnonzero(orders == order)
            null = linalg.null_space(samples[:, alike], rcond=1e-13).T
            if len(null):
                pivots = linalg.qr(null, pivoting=True)[2][: len(null)]
                null = np.linalg.solve(null[:, pivots], null)
                laws.append(np.zeros((len(null), count)))
                laws[-1][:, alike] = np.where(np.abs(null) > 1e-11, null, 0) * sizes[alike][pivots, None] / sizes[alike]
        return np.vstack(laws)

    def named(self, state: FloatArray) -> dict[str, float]:
        return dict(zip(self.states, state.tolist(), strict=True))

    def vector(self, states: Mapping[str, float]) -> FloatArray:
        for name in states:
            one_of("states", name, self.model.states, "a state")
        return np.array([finite(f"states.{name}", states.get(name)) for name in self.states])
