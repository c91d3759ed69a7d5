"""The exact derivatives of a simulation's observations in the fitted numbers, by the sensitivity equations.

They are solved on the simulation's own mesh. The order enters through the weights W, so its column comes from their
derivative.
"""

from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca
import numpy as np

from fracocp.dynamics.arrays import FloatArray, IntArray, finite_or_zero
from fracocp.dynamics.compilation import broadest_first
from fracocp.dynamics.expressions import (
    CASADI,
    JUMPING,
    Batch,
    at_rows,
    calls_in,
    compile_function,
    names_in,
    reached,
    split_key,
)
from fracocp.dynamics.rules import across, local_weights, shared_memory
from fracocp.dynamics.stepping import DenseOutput, System
from fracocp.ocp.condensing import Coupling, Factor, applied, pattern_of
from fracocp.ocp.problem import state_scales

from .observations import ObservedSeries

AtPoints = Callable[[IntArray, FloatArray], FloatArray]
"""Gives values at places in intervals."""

_ORDER_STEP = 1e-4


class _Integral:
    """start + I^order of rates on a path's mesh, which are added an interval at a time, by node, state and column."""

    def __init__(self, path: DenseOutput, orders: FloatArray, start: FloatArray) -> None:
        self.path, self.memory = path, shared_memory(tuple(orders.tolist()), float(path.mesh[-1]))
        self.orders, self.kinds = np.unique(orders, return_inverse=True)
        self.pasts = [np.zeros((len(self.memory.rates), *start.shape))]
        self.pasts[0][0] = start
        self.rates: list[FloatArray] = []

    def inherited(self) -> FloatArray:
        """The past's part at the nodes of the next interval."""
        fading = across(self.memory, self.path.rule, self.path.widths[len(self.rates)])[0]
        return np.asarray(np.tensordot(fading[1:-1], self.pasts[-1], 1))

    def add(self, rates: FloatArray) -> None:
        fading, uptake = across(self.memory, self.path.rule, self.path.widths[len(self.rates)])
        taken = (uptake @ rates.reshape(len(rates), -1)).reshape(self.pasts[-1].shape)
        self.pasts.append(fading[-1, :, None, None] * self.pasts[-1] + self.memory.shares[:, :, None] * taken)
        self.rates.append(rates)

    def __call__(self, interval: IntArray, place: FloatArray) -> FloatArray:
        widths, found = self.path.widths[interval], np.empty((len(place), *self.pasts[0].shape[1:]))
        rates, fading = np.array(self.rates)[interval], self.memory.fading(widths * place)
        for kind, order in enumerate(self.orders.tolist()):
            weights = self.path.rule.integrals(order, place) * widths[:, None] ** order
            found[:, self.kinds == kind] = np.einsum("tj,tjsc->tsc", weights, rates[:, :, self.kinds == kind])
        flat = found.reshape(len(place), -1)
        for k in np.unique(interval).tolist():
            flat[interval == k] += fading[interval == k] @ self.pasts[k].reshape(fading.shape[1], -1)
        return found


def _order_slope(path: DenseOutput, states: IntArray) -> AtPoints:
    """Of W F with the rates held, by a one-sided difference of second order, since the order may be 1."""
    orders, lower = path.system.orders[states], []
    step = _ORDER_STEP * orders[0]
    for count in (1, 2):
        lower.append(_Integral(path, orders - count * step, path.system.start[states, None]))
        for rates in path.rates[:, :, states, None]:
            lower[-1].add(rates)

    def slope(interval: IntArray, place: FloatArray) -> FloatArray:
        first, second = (one(interval, place)[:, :, 0] for one in lower)
        return np.asarray((3 * path.states_in(interval, place, states) - 4 * first + second) / (2 * step))

    return slope


class Jacobian:
    """For one model's structure. `jumping` lists the numbers that move a jump, which these derivatives cannot see."""

    def __init__(self, system: System, names: Sequence[str], series: Sequence[ObservedSeries]) -> None:
        model, self.order = system.compiled, names.index("order") if "order" in names else None
        sizes = 1, len(model.states), len(system.inputs), len(names)
        symbols = t, x, u, numbers = [ca.SX.sym("z", size) for size in sizes]
        scope = system.scope(t, x, u, CASADI)
        starts: dict[str, ca.SX] = {}
        for key in broadest_first(names):
            (name, labels), number = split_key(key), numbers[names.index(key)]
            if name in model.compartments:
                starts |= dict.fromkeys(model.groups("fit.parameters", key, [name], "a state"), number)
            else:
                scope[name] = ca.SX(scope[name])
                scope[name][model.strata.selected(key, model.over.get(name, ()), labels)[0].tolist()] = number
        start = ca.SX(scope.vector(model.initial))
        for name, number in starts.items():
            start[model.positions[name]] = number
        orders = ca.DM(model.orders) if self.order is None else numbers[self.order]
        rates, seen = (
            scope.vector(model.rates) * model.time_scale ** (1 - orders),
            [scope(one.expression) for one in series],
        )
        self.coupling = Coupling(pattern_of(rates, x), pattern_of(ca.vertcat(*seen), x).sum(axis=0) > 0)
        kept = self.coupling.states.tolist()
        both = ca.vertcat(x[kept], numbers)
        self.start = compile_function([numbers], [ca.jacobian(start[kept], numbers)])
        self.rates = compile_function(symbols, [ca.jacobian(rates[kept], both)])
        self.seen = [compile_function(symbols, [ca.jacobian(one, both)]) for one in seen]
        parts = [*model.rates, *(one.expression for one in series)]
        calls = (call for _, call in calls_in(parts, system.definitions) if call.function in JUMPING)
        used = reached([name for call in calls for name in names_in(call)], system.definitions)
        moving = model.positions.keys() & used.keys()
        self.jumping = [k for k, key in enumerate(names) if moving or split_key(key)[0] in used]

    def _states(self, path: DenseOutput, values: FloatArray) -> AtPoints:
        """The states' slopes, by point, state and number."""
        states, (cells, nodes, _) = self.coupling.states, path.rates.shape
        start = finite_or_zero(at_rows(self.start, values[None])[0][0])
        found, shifts = _Integral(path, path.system.orders[states], start), np.zeros((cells, nodes, *start.shape))
        by_order = None if self.order is None else _order_slope(path, states)
        if by_order:
            inner = np.arange(cells).repeat(nodes), np.tile(path.rule.nodes, cells)
            shifts[..., self.order] = by_order(*inner).reshape(cells, nodes, -1)
        batch, unit = Batch(self.rates, nodes), local_weights(path.rule, found.orders)[1:-1].transpose(2, 0, 1)
        sizes = state_scales(path)[-1, states, None]
        for k, width in enumerate(path.widths.tolist()):
            slopes = finite_or_zero(
                batch(path.times[k, 1:-1, None], path.states[k, 1:-1], path.inputs[k, 1:-1], values)[0]
            )
            jacobian, direct = slopes[:, :, : len(states)], slopes[:, :, len(states) :]
            weights = unit * width ** found.orders[:, None, None]
            right = found.inherited() + shifts[k] + applied(weights, found.kinds, direct)
            factor = Factor(jacobian * (sizes.T / sizes), weights, found.kinds, self.coupling.ends)
            found.add(jacobian @ (factor.solve(right / sizes) * sizes) + direct)

        def at(interval: IntArray, place: FloatArray) -> FloatArray:
            slopes = found(interval, place)
            if by_order:
                slopes[..., self.order] += by_order(interval, place)
            return slopes

        return at

    def __call__(self, path: DenseOutput, values: FloatArray, series: Sequence[ObservedSeries]) -> FloatArray:
        """By observation and number."""
        states, found = self._states(path, values), []
        known: dict[bytes, tuple[Any, ...]] = {}
        for one, function in zip(series, self.seen, strict=True):
            interval, place, combined = one.points(path)
            if (key := interval.tobytes() + place.tobytes()) not in known:
                known[key] = path.sample(interval, place), states(interval, place)
            (times, *point), slopes = known[key]
            own = finite_or_zero(at_rows(function, times[:, None], *point, values)[0])
            found.append(combined((own[:, :, : slopes.shape[1]] @ slopes + own[:, :, slopes.shape[1] :])[:, 0]))
        return np.concatenate(found)
