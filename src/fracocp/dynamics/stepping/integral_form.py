"""A system's equations in the one form that every solver reads: X = start + A F(t, X, u), with A linear.

X begins with the model's states. Each flow that has an order of its own adds the number who have passed along it, and
the states at its ends leave those out. Each lag adds its value, whose "rate" is what is lagged. A acts on each column
by itself, as an integral, with the kernel's instant part if there is one, or as a delay.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.compilation import CompiledModel, Scope
from fracocp.dynamics.expressions import NUMPY, Algebra, ArrayCall, Chain, Constant, Expression, Name, lags_in, outline
from fracocp.dynamics.rules import Memory, Rule, local_weights, misfit_effects, shared_memory
from fracocp.dynamics.validation import InputError

from .history import History

MAX_DELAYS = 200


class Operator(NamedTuple):
    """The integral of an `order` plus `instant` times the rate itself, or else a `delay`."""

    order: float
    instant: float = 0.0
    delay: float = 0.0


class _Layout(NamedTuple):
    constants: Mapping[str, Any]
    positions: Mapping[str, Any]


class IntegralForm:
    """`expressions` are all that is evaluated while stepping, so that their lags get columns.

    `kinds` says which of the `operators` is a column's. A lag has the lowest order of the others, since it is as rough.
    F is the model's right-hand side times the `gains`.
    """

    def __init__(
        self, model: CompiledModel, definitions: Mapping[str, Expression], expressions: Sequence[Expression]
    ) -> None:
        self.model, self.count, self.names = model, len(model.states), list(model.states)
        ordinary = [end for end in model.flows if end.flow not in model.flow_orders]
        self._rates = (
            [model.rate_of(name, ordinary) for name in model.compartments] if model.flow_orders else model.rates
        )
        self._places: dict[Any, Any] = {name: model.positions[name] for name in model.compartments}
        orders = model.orders.tolist()
        for name, order in model.flow_orders.items():
            flow = Expression(Name(name), f"model.flows.{name}", model.over.get(name, ()))
            orders += [order] * self._add(name, flow, model.strata.names(name, flow.over))
        distinct, which = np.unique(orders, return_inverse=True)
        instant, gain, integral = np.array([model.kernel(order) for order in distinct.tolist()]).T[:, which]
        self.lags = lags_in([*model.rates, *expressions], definitions)
        self.integrated, delays = len(orders), [0.0] * len(orders)
        """How many columns are no lags."""
        for lag in sorted(self.lags, key=lambda one: one.detail.time):
            lagged = Expression(lag.arguments[0], self.lags[lag], (0,) if lag.detail.groups else ())
            delays += [lag.detail.time] * self._add(lag, lagged, [outline(lag)] * (lag.detail.groups or 1))
        more, self.delays = len(delays) - len(orders), np.array(delays)
        self.orders = np.append(integral, np.full(more, integral.min()))
        self.instant = np.append(instant / gain, np.zeros(more))
        self.gains = np.append(gain * model.time_scale ** (1 - np.array(orders)), np.ones(more))
        table, kinds = np.unique(np.column_stack([self.orders, self.instant, delays]), axis=0, return_inverse=True)
        self.operators, self.kinds = [Operator(*row) for row in table.tolist()], kinds.ravel()
        self.delayed = {
            k: slice(*np.flatnonzero(self.kinds == k)[[0, -1]] + [0, 1])
            for k, one in enumerate(self.operators)
            if one.delay
        }
        """The columns of each operator that is a delay."""
        if len(self.delayed) > MAX_DELAYS:
            raise InputError("model", f"has {len(self.delayed):,} different delays, above {MAX_DELAYS}. Merge some.")
        self.jumps = bool(self.instant.any())
        self.integrals_only = not (self.jumps or self.lags)
        self._effects: dict[Rule, FloatArray] = {}

    def _add(self, key: str | ArrayCall, rate: Expression, names: list[str]) -> int:
        first = len(self.names)
        self._places[key] = slice(first, first + len(names)) if rate.over else first
        self._rates, self.names = [*self._rates, rate], self.names + names
        return len(names)

    @cached_property
    def history(self) -> History:
        return History(self.model, self.model.earlier.course if self.model.earlier else None)

    @cached_property
    def start(self) -> FloatArray:
        earlier, model = self.model.earlier, self.model
        start = earlier.start if earlier else np.append(model.start, np.zeros(self.integrated - self.count))
        before = [self.before(kind, np.array([-self.operators[kind].delay]))[0] for kind in self.delayed]
        return np.concatenate([start, *before])

    @cached_property
    def _lagged(self) -> dict[int, list[Expression]]:
        rates = self._rates[len(self._rates) - len(self.lags) :]
        pairs = list(zip(sorted(lag.detail.time for lag in self.lags), rates, strict=True))
        return {k: [rate for time, rate in pairs if time == self.operators[k].delay] for k in self.delayed}

    def before(self, kind: int, times: FloatArray) -> FloatArray:
        """What the lags of one delay read at times before 0, along a new last axis."""
        return self.history.values(self._lagged[kind], times)

    @cached_property
    def _moved(self) -> list[Expression]:
        """Each compartment, with those who have come and gone by the flows that have an order of their own."""
        found = []
        for name in self.model.compartments:
            ends = [end for end in self.model.flows if end.compartment == name and end.flow in self.model.flow_orders]
            tree = Chain("+" + "".join(end.sign for end in ends), (Name(name), *(end.amount for end in ends)))
            found.append(Expression(tree, name, self.model.over.get(name, ())))
        return found

    @cached_property
    def whole(self) -> np.ndarray:
        """Which columns are states of the model just as they stand."""
        found = np.arange(len(self.names)) < self.count
        for end in self.model.flows:
            found[self.model.spans[end.compartment]] &= end.flow not in self.model.flow_orders
        return found

    def model_states(self, columns: Any, algebra: Algebra = NUMPY) -> Any:
        """The model's own states, from a vector of all the columns."""
        if self.model.flow_orders:
            return Scope(_Layout({}, self._places), {}, algebra, columns).vector(self._moved)
        return algebra["gather"](Constant(slice(0, self.count)), columns) if self.lags else columns

    def lag_in(self, columns: Any, algebra: Algebra, lag: ArrayCall) -> Any:
        if not lag.detail.time:
            return None
        at = self._places[lag]
        return algebra["gather"](Constant(at), columns) if lag.detail.groups else algebra["element"](at, columns)

    def rates_in(self, scope: Scope) -> Any:
        rates = scope.vector(self._rates)
        return rates if (self.gains == 1).all() else rates * scope.algebra["table"](Constant(self.gains))

    def memory(self, horizon: float) -> Memory:
        return shared_memory(tuple((self.orders * (self.delays == 0)).tolist()), float(horizon))

    def memory_at_start(self, horizon: float) -> tuple[Memory, FloatArray]:
        if (earlier := self.model.earlier) is None:
            memory = self.memory(horizon)
            return memory, memory.start(self.start * (self.delays == 0))
        past = np.pad(earlier.past, ((0, 0), (0, len(self.names) - self.integrated)))
        return self.memory(earlier.horizon), past

    def weights(self, rule: Rule) -> tuple[FloatArray, FloatArray]:
        """By operator, place and node: the integral's weights within a unit interval, and the instant part's."""
        order, instant, delay = np.array(self.operators).T[:, :, None, None]
        return local_weights(rule, order.ravel()).transpose(2, 0, 1) * (delay == 0), instant * rule.basis(rule.places)

    def reach(self, width: Any) -> FloatArray:
        """How far a unit rate moves each column within a `width`, roughly."""
        reach = width**self.orders
        return np.asarray(reach if self.integrals_only else np.where(self.delays > 0, 1.0, reach + self.instant))

    def error_effects(self, rule: Rule, width: Any, instantly: bool = True) -> FloatArray:
        """Each column's error in an interval if its rate is off its polynomial by 1 at an end.

        What is wrong in a lag counts only as far as it is integrated later, unless the kernel passes it on at once.
        """
        if rule not in self._effects:
            self._effects[rule] = misfit_effects(rule, np.array([one.order for one in self.operators]))[self.kinds]
        if self.integrals_only:
            return np.asarray(self._effects[rule] * width**self.orders)
        lagging = self.delays > 0
        effects = self._effects[rule] * (width / np.where(lagging, np.maximum(self.delays, width), 1.0)) ** self.orders
        return np.asarray(effects + instantly * (self.instant + lagging * self.instant.max()))
