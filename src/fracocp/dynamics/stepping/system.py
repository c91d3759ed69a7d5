"""The closed-loop system: a model with a law for each control, as the stepper and the optimiser evaluate it."""

import copy
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import casadi as ca
import numpy as np

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.expressions import (
    CASADI,
    NUMPY,
    Algebra,
    Call,
    Chain,
    Expression,
    Node,
    Number,
    calls_in,
    compile_function,
    evaluate,
    reached,
    topologically_sorted,
)
from fracocp.dynamics.models import (
    Control,
    Model,
    Relay,
    Schedule,
    Trigger,
    check_values,
    jump_times,
    period_ends,
    resting_value,
    span,
)
from fracocp.dynamics.rules import among, merged
from fracocp.dynamics.validation import InputError, one_of

from .events import WATCHED, Events, find_events

Law = float | str | Schedule | Trigger
"""How a control is set: a number, an expression of time and states, a schedule, or a trigger."""

_THRESHOLDS = {"step": 0.0, "sign": 0.0, "tanh": 0.0, "erf": 0.0, "exp": -5.0}


def _confined(tree: Node, control: Control) -> Node:
    """`tree` clipped to the control's bounds, or rounded to its nearest level."""
    if control.levels:
        rises = [
            Chain("**", (Number(high - low), Call("step", (Chain("+-", (tree, Number((low + high) / 2))),))))
            for low, high in pairwise(control.levels)
        ]
        tree = Chain("+" * len(control.levels), (Number(control.levels[0]), *rises))
    for function, bound in zip(("max", "min"), span(control), strict=True):
        if np.isfinite(bound):
            tree = Call(function, (tree, Number(bound)))
    return tree


def _relay(model: Model, trigger: Trigger, control: Control, entry: str) -> Relay:
    given = vars(trigger) | ({"otherwise": resting_value(control)} if trigger.otherwise is None else {})
    off, on, idle, value = (
        model.compiled.constant(model.compiled.parse(given[key], f"{entry}.{key}"))
        for key in ("off", "on", "otherwise", "value")
    )
    if on == off:
        raise InputError(entry, f"turns on and off at the same level, {on:g}, and so would chatter. Move them apart.")
    check_values(f"{entry}.value", np.array([idle, value]), control)
    return Relay(model.compiled.parse(trigger.watch, f"{entry}.watch"), (off, on), (idle, value))


class System:
    """A model under control laws, from t = 0 to `horizon`.

    A constant or a feedback law becomes a definition. The other controls are `inputs`: `schedules`,
    `relays`, laws that are `sampled` at the start of each period, and `free` ones that `driven_by` fills in.
    `watched` lists further expressions whose jumps a mesh has to meet.
    """

    def __init__(
        self,
        model: Model,
        horizon: float,
        laws: Mapping[str, Law],
        *,
        free: Collection[str] = (),
        watched: Sequence[Expression] = (),
        entry: str = "controls",
    ) -> None:
        self.model, self.horizon, self._recipe = model, horizon, (dict(laws), tuple(free), tuple(watched))
        self.orders, self.start = model.compiled.orders, model.compiled.start
        self.schedules: dict[str, Schedule] = {}
        self.sampled: dict[str, Expression] = {}
        self.relays: dict[str, Relay] = {}
        for name in laws:
            one_of(entry, name, model.controls, "a control")
        definitions = dict(model.compiled.definitions)
        for name, control in model.controls.items():
            if name not in free:
                self._settle(name, laws.get(name, resting_value(control)), f"{entry}.{name}", definitions)
        self.sampled = {k: v for k, v in topologically_sorted(definitions | self.sampled).items() if k in self.sampled}
        self.definitions = topologically_sorted(definitions)
        self.inputs = (*free, *self.schedules, *self.sampled, *self.relays)
        self.periods = {
            name: period_ends(name, model.controls[name], horizon)
            for name in (*self.sampled, *self.relays)
            if model.controls[name].hold
        }
        self.forcing = self._find_events([*model.compiled.rates, *watched])
        self.symbols = ca.SX.sym("t"), ca.SX.sym("x", len(model.states)), ca.SX.sym("u", len(self.inputs))
        t, x, u = self.symbols
        self.symbolic_scope = self.scope(t, ca.vertsplit(x), ca.vertsplit(u), CASADI)
        self.symbolic_rates = ca.vertcat(*self.rates(self.symbolic_scope, CASADI))
        self.linearised = compile_function(self.symbols, [self.symbolic_rates, ca.jacobian(self.symbolic_rates, x)])
        self.event_functions = self._event_functions([*model.compiled.rates, *watched])

    @property
    def written(self) -> list[Expression]:
        """The expressions beside the model's own: feedback laws, and what is watched."""
        laws = [self.definitions[name] for name in self.model.controls if name in self.definitions]
        return [*laws, *self.sampled.values(), *self._recipe[2]]

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuilt, (self.model, self.horizon, *self._recipe, self.schedules)

    def __copy__(self) -> "System":
        twin = object.__new__(System)
        vars(twin).update(vars(self))
        return twin

    def _event_functions(self, expressions: list[Expression]) -> ca.Function | None:
        """The values, of (t, x, u), whose signs say where a function of the states jumps or rises steeply."""
        found = {}
        for _, call in calls_in(expressions, self.definitions):
            if call.function in _THRESHOLDS:
                value = evaluate(call.arguments[0], self.symbolic_scope, CASADI) - _THRESHOLDS[call.function]
                if ca.depends_on(value, self.symbols[1]):
                    found[call] = value
        return compile_function(self.symbols, [ca.vertcat(*found.values())]) if found else None

    @cached_property
    def input_slopes(self) -> ca.Function:
        return compile_function(self.symbols, [ca.jacobian(self.symbolic_rates, self.symbols[2])])

    def _settle(self, name: str, law: Law, entry: str, definitions: dict[str, Expression]) -> None:
        control = self.model.controls[name]
        if isinstance(law, Trigger):
            self.relays[name] = _relay(self.model, law, control, entry)
            return
        if isinstance(law, Schedule):
            check_values(entry, law.values, control)
            if law.times[0] > 0 or law.times[-1] < self.horizon * (1 - 1e-12):
                raise InputError(entry, f"does not cover the time from 0 to {self.horizon:g}. Extend the schedule.")
            if (control.hold or control.levels) and np.ptp(law.values, axis=1).any():
                raise InputError(entry, "varies within a piece. With hold or levels, give one number a piece.")
            jumps = jump_times(law)[jump_times(law) < self.horizon]
            if control.hold and not among(jumps, period_ends(name, control, self.horizon)).all():
                raise InputError(entry, f"changes within a period. Change it at multiples of {control.hold:g} only.")
            self.schedules[name] = law
            return
        if callable(law) or isinstance(law, list | tuple | np.ndarray):
            raise InputError(entry, 'is no control law. Give a number, an expression such as "t/10", or a Schedule.')
        expression = self.model.compiled.parse(law, entry)
        if not expression.names:
            check_values(entry, np.array([self.model.compiled.constant(expression)]), control)
            definitions[name] = expression
        else:
            target = self.sampled if control.hold else definitions
            target[name] = Expression(_confined(expression.tree, control), entry)

    def _find_events(self, expressions: list[Expression]) -> Events:
        names = reached([name for part in expressions for name in part.names], self.definitions)
        calls = {call.function for _, call in calls_in(expressions, self.definitions)}
        if "t" not in names or not calls & WATCHED:
            return Events(np.empty(0), np.empty(0))

        def run(times: FloatArray, algebra: Algebra) -> None:
            unknown = np.float64("nan")
            scope = self.scope(times, [unknown] * len(self.model.states), [unknown] * len(self.inputs), algebra)
            for part in expressions:
                evaluate(part.tree, scope, algebra)

        return find_events(run, self.horizon)

    def driven_by(self, schedules: Mapping[str, Schedule], horizon: float | None = None) -> "System":
        """This system with schedules for its free inputs, perhaps over a shorter horizon."""
        driven = copy.copy(self)
        driven.schedules, driven.horizon = self.schedules | dict(schedules), horizon or self.horizon
        return driven

    def with_laws(self, laws: Mapping[str, Law]) -> "System":
        own, free, watched = self._recipe
        return System(self.model, self.horizon, {**own, **laws}, free=free, watched=watched)

    def events(self) -> Events:
        """Where anything that drives the system jumps or bends."""
        ends = list(self.periods.values())
        marks = merged(self.forcing.marks, *ends, *(schedule.times for schedule in self.schedules.values()))
        jumps = merged(self.forcing.jumps, *ends, *(jump_times(schedule) for schedule in self.schedules.values()))
        last = self.horizon * (1 - 2e-15)
        return Events(marks[(marks > 0) & (marks < last)], jumps[(jumps > 0) & (jumps < last)])

    def scheduled(self, times: FloatArray) -> FloatArray:
        """The inputs at `times`, along a new last axis; zero for those without a schedule."""
        values = np.zeros((*times.shape, len(self.inputs)))
        for name, schedule in self.schedules.items():
            values[..., self.inputs.index(name)] = schedule(times)
        return values

    def scope(
        self, time: Any, states: Any, inputs: Any, algebra: Algebra, only: Collection[str] | None = None
    ) -> dict[str, Any]:
        """The value of every name, or of all but the definitions that are not among `only`."""
        values = {name: algebra["number"](value) for name, value in self.model.compiled.constants.items()}
        values.update(zip(self.model.states, states, strict=True), t=time)
        values.update(zip(self.inputs, inputs, strict=True))
        for name, definition in self.definitions.items():
            if only is None or name in only:
                values[name] = evaluate(definition.tree, values, algebra)
        return values

    def rates(self, scope: Mapping[str, Any], algebra: Algebra) -> list[Any]:
        """Each state's Caputo derivative."""
        factors = (self.model.time_scale ** (1 - self.orders)).tolist()
        parts = zip(factors, self.model.compiled.rates, strict=True)
        return [factor * evaluate(rate.tree, scope, algebra) for factor, rate in parts]

    def numbers(self, expression: Expression, times: FloatArray, states: FloatArray, inputs: FloatArray) -> FloatArray:
        """An expression's value at `times`, given states and inputs along a further last axis."""
        needed = reached(expression.names, self.definitions)
        with np.errstate(all="ignore"):
            scope = self.scope(times, np.moveaxis(states, -1, 0), np.moveaxis(inputs, -1, 0), NUMPY, needed)
            return np.asarray(evaluate(expression.tree, scope, NUMPY) + np.zeros(np.shape(times)))


def _rebuilt(model: Model, horizon: float, laws: Any, free: Any, watched: Any, schedules: Any) -> System:
    """CasADi's symbols cannot be pickled, so a system travels as its recipe."""
    return System(model, horizon, laws, free=free, watched=watched).driven_by(schedules)
