"""A right-hand side taken apart by its memory: a symbol for each lag, and a part for each flow with its own order."""

from collections.abc import Callable
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from fracocp.dynamics.compilation import CompiledModel, Scope
from fracocp.dynamics.expressions import CASADI, ArrayCall, Expression, evaluate


class Part(NamedTuple):
    """Some terms of every state's rate, and the order of each state's."""

    orders: ca.SX
    rates: ca.SX


class MemoryParts:
    """The symbols `lags` stand for the values that `lagged` had, `delays` ago. `scope_of` gives a fresh scope."""

    def __init__(self, model: CompiledModel, scope_of: Callable[[], Scope]) -> None:
        self._scope, self._lags = scope_of(), dict[ArrayCall, tuple[ca.SX, ca.SX, ca.SX]]()
        scope, size = self._scope, len(model.states)
        scope.lagged = self._symbol

        def rates(expressions: list[Expression]) -> ca.SX:
            return ca.densify(scope.vector(expressions))

        orders = ca.repmat(scope["order"], size) if "order" in model.constants else ca.SX(model.orders)
        plain = [end for end in model.flows if end.flow not in model.written_orders]
        self.parts = [Part(orders, rates([model.rate_of(name, plain) for name in model.compartments]))]
        for flow, order in model.written_orders.items():
            ends = [end for end in model.flows if end.flow == flow]
            own = [model.rate_of(name, ends, with_equation=False) for name in model.compartments]
            self.parts.append(Part(ca.repmat(scope(order), size), rates(own)))
        self.lags, self.lagged, self.delays = (
            ca.vertcat(ca.SX(0, 1), *(one[k] for one in self._lags.values())) for k in range(3)
        )

    def _symbol(self, lag: ArrayCall) -> Any:
        if lag not in self._lags:
            lagged, delay = (evaluate(argument, self._scope, CASADI) for argument in lag.arguments)
            self._lags[lag] = ca.SX.sym("q", lagged.numel()), lagged, ca.repmat(delay, lagged.numel())
        return self._lags[lag][0]

    def at_rest(self, values: ca.SX) -> ca.SX:
        """With each lag at the present value of what it reads. One may lie within another."""
        for symbols, lagged, _ in reversed(self._lags.values()):
            values = ca.substitute(values, symbols, lagged)
        return values


def long_run_weights(model: CompiledModel, small: float) -> dict[tuple[str, str], float]:
    """By flow with an order of its own and by its end: how much it counts in the long run beside that end's own terms.

    An integral of a lower order grows more slowly, so each step down in order counts for a `small` share.
    """
    terms = {order: model.kernel(order) for order in {*model.orders.tolist(), *model.flow_orders.values()}}
    levels, found = sorted({one.order for one in terms.values()}), {}
    least = float(np.diff(levels).min()) if len(levels) > 1 else 1.0
    for end in (end for end in model.flows if end.flow in model.flow_orders):
        own, other = model.flow_orders[end.flow], float(model.orders[model.spans[end.compartment]].max())
        steps = float(np.clip((terms[other].order - terms[own].order) / least, -10, 10))
        gain = terms[own].gain / terms[other].gain * model.time_scale ** (other - own)
        found[end.flow, end.compartment] = gain * small**steps
    return found
