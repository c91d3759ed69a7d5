"""A system's rates and their derivatives as CasADi functions of (t, x, u), each compiled when it is first needed."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from fracocp.dynamics.compilation import Scope
from fracocp.dynamics.expressions import CASADI, Expression, calls_in, compile_function, evaluate

from .integral_form import IntegralForm

_THRESHOLDS = {"step": 0.0, "sign": 0.0, "tanh": 0.0, "erf": 0.0, "exp": -5.0}


class Derivatives:
    """`scope_of(t, x, u, algebra)` gives the values of the names. `watched` are the expressions that a mesh follows."""

    def __init__(
        self, form: IntegralForm, inputs: int, scope_of: Callable[..., Scope], watched: Sequence[Expression]
    ) -> None:
        self.form, self._scope_of, self._watched = form, scope_of, watched
        self.symbols = ca.SX.sym("t"), ca.SX.sym("x", len(form.orders)), ca.SX.sym("u", inputs)
        self.scope = scope_of(*self.symbols, CASADI)

    @cached_property
    def rates(self) -> ca.SX:
        return self.form.rates_in(self.scope)

    @cached_property
    def values(self) -> ca.Function:
        return compile_function(self.symbols, [self.rates])

    @cached_property
    def linearised(self) -> ca.Function:
        """The rates and their dense Jacobian."""
        return compile_function(self.symbols, [self.rates, ca.jacobian(self.rates, self.symbols[1])])

    @cached_property
    def diagonal(self) -> ca.Function:
        """The rates and the Jacobian's diagonal. What reaches a state through `mix` or `sum` is left out of that."""
        frozen: list[tuple[ca.SX, ca.SX]] = []

        def freezing(name: str) -> Callable[..., ca.SX]:
            def call(detail: Any, *arguments: ca.SX) -> ca.SX:
                value = CASADI[name](detail, *arguments)
                if name == "linear" and np.diff(detail.values.indptr).max() <= 1:
                    return value
                frozen.append((ca.SX.sym("z", value.numel()), value))
                return frozen[-1][0]

            return call

        scope = self._scope_of(*self.symbols, {**CASADI, "linear": freezing("linear"), "product": freezing("product")})
        diagonal = ca.diag(ca.jacobian(self.form.rates_in(scope), self.symbols[1]))
        for symbol, value in reversed(frozen):
            diagonal = ca.substitute(diagonal, symbol, value)
        return compile_function(self.symbols, [self.rates, diagonal])

    @cached_property
    def input_slopes(self) -> ca.Function:
        """How the inputs move the rates that are integrated, at once or through a lag."""
        slopes, count = ca.jacobian(self.rates, self.symbols[2]), self.form.integrated
        if self.form.lags:
            slopes = slopes[:count, :] + ca.jacobian(self.rates[:count], self.symbols[1][count:]) @ slopes[count:, :]
        return compile_function(self.symbols, [slopes])

    @cached_property
    def event_functions(self) -> ca.Function | None:
        """The values whose signs say where a function of the states jumps or rises steeply."""
        found = {}
        usable = [one for one in self._watched if not set(self.form.model.derived) & set(one.names)]
        for _, call in calls_in(usable, self.scope.definitions):
            if call.function in _THRESHOLDS:
                value = evaluate(call.arguments[0], self.scope, CASADI) - _THRESHOLDS[call.function]
                if ca.depends_on(value, self.symbols[1]):
                    found[call] = value
        return compile_function(self.symbols, [ca.vertcat(*found.values())]) if found else None
