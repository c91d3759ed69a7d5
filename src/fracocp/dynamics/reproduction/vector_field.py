"""The right-hand side of a model without controls, as a function of its states and its parameters."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
from scipy import linalg

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.expressions import CASADI, Expression, at_rows, compile_function, evaluate
from fracocp.dynamics.models import Model, check_values
from fracocp.dynamics.validation import finite, one_of


def with_constant_controls(model: Model, values: Mapping[str, float]) -> Model:
    """The controls become parameters, zero unless given."""
    for name in values:
        one_of("controls", name, model.controls, "a control")
    constants = {name: finite(f"controls.{name}", values.get(name, 0.0)) for name in model.controls}
    for name in values:
        control = model.controls[name]
        nearest = min(max(constants[name], control.lower), control.upper)
        if not math.isclose(constants[name], nearest):
            check_values(f"controls.{name}", np.array([constants[name]]), control)
    return model.replace(parameters=constants) if constants else model


class VectorField:
    """`states` leaves out counters, on which no equation depends. `values` has those of `parameters`, order last."""

    def __init__(self, model: Model) -> None:
        self.model, self.parameters = model, (*model.parameters, "order")
        self.values = np.array([*model.parameters.values(), model.compiled.orders[0]])
        self.p, everything = ca.SX.sym("p", len(self.values)), ca.SX.sym("x", len(model.states))
        self.time, self.everything = ca.SX.sym("t"), everything
        self.scope: dict[str, Any] = {"pi": ca.SX(np.pi), "t": self.time}
        self.scope |= dict(
            zip((*self.parameters, *model.states), ca.vertsplit(ca.vertcat(self.p, everything)), strict=True)
        )
        for name, definition in model.compiled.definitions.items():
            self.scope[name] = evaluate(definition.tree, self.scope, CASADI)
        orders = self.scope["order"] if "order" in model.compiled.constants else model.compiled.orders
        self.all_rates = self.symbolic(model.compiled.rates) * model.time_scale ** (1 - orders)
        self.forced = bool(ca.depends_on(self.all_rates, self.time))
        needs = ca.DM(ca.jacobian_sparsity(self.all_rates, everything), 1).full() > 0
        kept = np.ones(len(model.states), dtype=bool)
        for _ in range(len(kept)):
            kept = needs[kept].any(axis=0) | np.isin(model.states, model.infected)
        self.kept = np.flatnonzero(kept if kept.any() else ~kept)
        self.states = tuple(model.states[k] for k in self.kept)
        self.x, self.rates = everything[self.kept.tolist()], self.all_rates[self.kept.tolist()]
        self.orders, self.start = model.compiled.orders[self.kept], model.compiled.start[self.kept]
        self.infected = np.isin(self.states, model.infected)
        self.size = float(np.abs(self.start).sum()) or 1.0

    def symbolic(self, expressions: Sequence[Expression], more: Mapping[str, Any] | None = None) -> ca.SX:
        return ca.vertcat(*(evaluate(part.tree, {**self.scope, **(more or {})}, CASADI) for part in expressions))

    def function(self, *outputs: ca.SX) -> ca.Function:
        """Of the states and the parameters, with time and the counters at their initial values."""
        counters = [k for k in range(len(self.model.states)) if k not in self.kept]
        fixed = ca.vertcat(self.time, *(self.everything[k] for k in counters))
        return compile_function(
            [self.x, self.p],
            [ca.substitute(part, fixed, ca.SX(np.append(0, self.model.compiled.start[counters]))) for part in outputs],
        )

    @cached_property
    def linearised(self) -> ca.Function:
        return self.function(self.rates, ca.jacobian(self.rates, self.x))

    @cached_property
    def _initial(self) -> ca.Function:
        return self.function(self.symbolic([self.model.compiled.initial[k] for k in self.kept]))

    def starts(self, values: FloatArray) -> FloatArray:
        """The initial state for each row of parameter values."""
        return at_rows(self._initial, np.zeros((len(values), len(self.states))), values)[0][:, :, 0]

    def jacobian(self, state: FloatArray, values: FloatArray | None = None) -> FloatArray:
        return at_rows(self.linearised, state[None], self.values if values is None else values)[1][0]

    def conserved(self, values: FloatArray) -> FloatArray:
        """Rows c for which c.x never changes, each among states of one order, in reduced echelon form."""
        random, count = np.random.default_rng(0), len(self.states)
        points = self.size * random.uniform(0.01, 1, (2 * count + 10, count)) / count
        rates, jacobians = at_rows(self.linearised, points, values)
        samples = np.vstack([rates[:, :, 0], *jacobians[:3].transpose(0, 2, 1)])
        samples = samples[np.isfinite(samples).all(axis=1)]
        sizes = np.abs(samples).max(axis=0, initial=0.0).clip(1e-300)
        laws = [np.zeros((0, count))]
        samples = samples / sizes
        samples /= np.abs(samples).max(axis=1, keepdims=True).clip(1e-300)
        for order in np.unique(self.orders) if len(samples) else ():
            alike = np.flatnonzero(self.orders == order)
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
