"""A model: Caputo equations written as expressions, with parameters and controls."""

import dataclasses
import graphlib
import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from fracocp.dynamics.expressions.evaluation import NUMPY, FloatArray, evaluate
from fracocp.dynamics.expressions.parser import NAME, Call, Expression, parse, walk
from fracocp.dynamics.rules.memory import Memory, shared_memory
from fracocp.dynamics.validation.arguments import check_fields
from fracocp.dynamics.validation.errors import InputError, at_most, finite, one_of, positive, suggestion

MAX_STATES = MAX_CONTROLS = 1000
MAX_NAMES = 50_000
MAX_TEXT = 2_000_000
MAX_PERIODS = 20_000
_LEAST_ORDER = 1e-9


@dataclass(frozen=True)
class Control:
    """What values a control may take.

    `hold` keeps it constant over periods of that length, counted from t = 0. `levels` lists the only
    values allowed. A `Model` checks its controls, since it knows their names.
    """

    lower: float = -math.inf
    upper: float = math.inf
    hold: float | None = None
    levels: Sequence[float] | None = None


def _checked_control(entry: str, control: object) -> Control:
    if not isinstance(control, Control):
        raise InputError(entry, f"is {control!r}. Give a Control, as in Control(lower=0, upper=1).")
    lower = -math.inf if control.lower == -math.inf else finite(f"{entry}.lower", control.lower)
    upper = math.inf if control.upper == math.inf else finite(f"{entry}.upper", control.upper)
    if lower > upper:
        raise InputError(entry, f"has lower = {lower:g} above upper = {upper:g}. Swap them or correct one.")
    hold = None if control.hold is None else positive(f"{entry}.hold", control.hold)
    if control.levels is None:
        return Control(lower, upper, hold)
    levels = sorted({finite(f"{entry}.levels", level) for level in control.levels})
    if not 1 <= len(levels) <= 1000:
        raise InputError(f"{entry}.levels", f"has {len(levels)} values. List from 1 to 1,000.")
    if levels[0] < lower or levels[-1] > upper:
        raise InputError(f"{entry}.levels", f"goes outside the bounds {lower:g} to {upper:g}. Widen them.")
    return Control(lower, upper, hold, tuple(levels))


def check_values(entry: str, values: FloatArray, control: Control) -> None:
    for value in (values.min(), values.max()):
        if not control.lower <= value <= control.upper:
            bounds = f"{control.lower:g} to {control.upper:g}"
            raise InputError(entry, f"is {value:g}, outside the control's bounds. Give a value from {bounds}.")
    if control.levels and not np.isin(values, control.levels).all():
        levels = ", ".join(f"{level:g}" for level in control.levels)
        raise InputError(entry, f"is not one of the control's levels. Choose from: {levels}.")


def span(control: Control) -> tuple[float, float]:
    """The least and the greatest allowed value."""
    return (control.levels[0], control.levels[-1]) if control.levels else (control.lower, control.upper)


def resting_value(control: Control) -> float:
    """The allowed value nearest zero."""
    return min(control.levels, key=abs) if control.levels else min(max(0.0, control.lower), control.upper)


def period_ends(name: str, control: Control, horizon: float) -> FloatArray:
    """The times from 0 to `horizon` at which a held control may change. The last period may be short."""
    hold = control.hold or horizon
    count = horizon / hold * (1 - 1e-12)
    if count > MAX_PERIODS:
        raise InputError(f"model.controls.{name}.hold", f"makes more than {MAX_PERIODS:,} periods. Lengthen it.")
    return np.append(hold * np.arange(max(math.ceil(count), 1)), horizon)


@dataclass(frozen=True, kw_only=True)
class Model:
    """The system D^order x = time_scale^(1 - order) f(t, x, controls), with D the Caputo derivative from 0.

    `equations` maps each state to its f, and `initial` to a number or an expression of parameters.
    `definitions` names expressions for use in others. `order` is in (0, 1], one number or one a state.
    `noise` maps a state to what multiplies its own white noise, or to a table of that by shared source; it may use
    S_star, ... for the stable equilibrium. `new_infections` overrides the terms that R0 takes as such.
    """

    equations: Mapping[str, str | float]
    initial: Mapping[str, str | float]
    parameters: Mapping[str, float] = field(default_factory=dict)
    controls: Mapping[str, Control] = field(default_factory=dict)
    definitions: Mapping[str, str | float] = field(default_factory=dict)
    order: float | Mapping[str, float] = 1.0
    infected: Sequence[str] = ()
    time_scale: float = 1.0
    noise: Mapping[str, str | float | Mapping[str, str | float]] = field(default_factory=dict)
    new_infections: Mapping[str, str | float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_fields(self, "model.")
        infected = [self.infected] if isinstance(self.infected, str) else self.infected
        self._check_size()
        self._check_names()
        copies = {
            "equations": dict(self.equations),
            "initial": dict(self.initial),
            "definitions": dict(self.definitions),
            "noise": {k: dict(v) if isinstance(v, Mapping) else v for k, v in self.noise.items()},
            "new_infections": dict(self.new_infections),
            "parameters": {k: finite(f"model.parameters.{k}", v) for k, v in self.parameters.items()},
            "controls": {k: _checked_control(f"model.controls.{k}", v) for k, v in self.controls.items()},
            "order": self._checked_order(),
            "infected": tuple(
                dict.fromkeys(one_of("model.infected", name, self.states, "a state") for name in infected)
            ),
            "time_scale": positive("model.time_scale", self.time_scale),
        }
        for name, value in copies.items():
            object.__setattr__(self, name, value)
        self._check_one_a_state("initial", self.initial, "0")
        _ = self._rates, self._start, self._noise, self._new_infections

    @property
    def states(self) -> tuple[str, ...]:
        """The states' names, in the order of the equations."""
        return tuple(self.equations)

    def replace(self, **changes: Any) -> "Model":
        """A copy with other entries. A table is merged, so `parameters={"beta": 0.4}` keeps the other rates.

        A name that is given in another table moves there, as when a parameter becomes a control.
        """
        tables = ("parameters", "controls", "definitions")
        moved = {name for key in (*tables, "equations") for name in changes.get(key, ())}
        entries: dict[str, Any] = {
            key: {k: v for k, v in getattr(self, key).items() if k not in moved or k in changes.get(key, ())}
            for key in tables
        }
        for key, value in changes.items():
            one_of("model", key, [entry.name for entry in dataclasses.fields(self)], "an entry of a model")
            present = entries.get(key, getattr(self, key))
            entries[key] = (
                {**present, **value} if isinstance(value, Mapping) and isinstance(present, Mapping) else value
            )
        return dataclasses.replace(self, **entries)

    def _check_size(self) -> None:
        if not 1 <= len(self.equations) <= MAX_STATES:
            raise InputError(
                "model.equations",
                f"has {len(self.equations):,} states. Give from 1 to {MAX_STATES:,}, or name a built-in model.",
            )
        at_most("model.controls", self.controls, MAX_CONTROLS, "For a control that changes in steps, use hold.")
        for table in ("parameters", "definitions"):
            at_most(f"model.{table}", getattr(self, table), MAX_NAMES, "Write some of them into the equations.")
        tables = self.equations, self.definitions, self.initial, self.noise, self.new_infections
        if (length := sum(len(str(text)) for table in tables for text in table.values())) > MAX_TEXT:
            raise InputError(
                "model",
                f"has {length:,} characters of expressions, above the limit of {MAX_TEXT:,}. "
                "Give repeated parts a name in model.definitions.",
            )

    def _check_names(self) -> None:
        seen: dict[str, str] = {}
        for table in ("equations", "parameters", "controls", "definitions"):
            for name in getattr(self, table):
                entry = f"model.{table}.{name}"
                if not isinstance(name, str) or not NAME.fullmatch(name):
                    raise InputError(entry, "is not a usable name. Use letters, digits and _, and begin with a letter.")
                if name in ("t", "order"):
                    advice = "The order goes directly under [model]." if name == "order" else "Rename it."
                    raise InputError(entry, f'takes the name "{name}", which is reserved. {advice}')
                if name in seen:
                    raise InputError(entry, f"has the same name as {seen[name]}. Rename one of them.")
                seen[name] = entry

    def _check_one_a_state(self, table: str, given: Collection[str], example: str) -> None:
        for name in given:
            if name not in self.equations and (typed := {f"d{name}", f"D{name}", f"d{name}dt"} & set(self.states)):
                raise InputError(f"model.equations.{min(typed)}", f'goes by its state\'s name. Write "{name} = ...".')
            one_of(f"model.{table}", name, self.states, "a state")
        for name in self.states:
            if name not in given:
                raise InputError(f"model.{table}.{name}", f"is missing. Every state needs one: add {name} = {example}.")

    def _checked_order(self) -> float | dict[str, float]:
        def checked(entry: str, value: object) -> float:
            if not 0 < finite(entry, value) <= 1:
                raise InputError(entry, f"is {value}, outside (0, 1]. Give a number above 0 and at most 1.")
            if finite(entry, value) < _LEAST_ORDER:
                raise InputError(entry, f"is {value}, too near 0 to compute with. Give at least {_LEAST_ORDER:g}.")
            return finite(entry, value)

        if not isinstance(self.order, Mapping):
            return checked("model.order", self.order)
        self._check_one_a_state("order", self.order, "1")
        return {name: checked(f"model.order.{name}", self.order[name]) for name in self.states}

    @cached_property
    def _orders(self) -> FloatArray:
        order = self.order
        return np.array([order[name] if isinstance(order, Mapping) else order for name in self.states])

    @cached_property
    def _constants(self) -> dict[str, float]:
        shared = {"order": float(self._orders[0])} if np.ptp(self._orders) == 0 else {}
        return {"pi": math.pi, **shared, **self.parameters}

    @cached_property
    def _known(self) -> dict[str, None]:
        return dict.fromkeys([*self.states, *self._constants, *self.controls, *self.definitions, "t"])

    def _checked(self, expression: Expression, also: Collection[str] = ()) -> Expression:
        for name in expression.names:
            if name not in self._known and name not in also:
                raise InputError(expression.entry, f'uses "{name}", which is not defined. {self._meant(name)}')
        return expression

    def _meant(self, name: str) -> str:
        """A guess at what an unknown name stands for."""
        if name == "order":
            return "The orders differ, so use a parameter."
        advice = suggestion(name, self._known)
        if name == "e":
            return f'For the exponential write "exp(...)". {advice}'
        for cut in range(1, min(len(name), 40)):
            if name[:cut] in self._known and name[cut:] in self._known:
                return f'For a product write "{name[:cut]}*{name[cut:]}". {advice}'
        return advice

    def _parse(self, text: object, entry: str) -> Expression:
        """Parse an expression in this model's names."""
        return self._checked(parse(text, entry))

    @cached_property
    def _definitions(self) -> dict[str, Expression]:
        return in_working_order({k: self._parse(v, f"model.definitions.{k}") for k, v in self.definitions.items()})

    @cached_property
    def _rates(self) -> list[Expression]:
        return [self._parse(text, f"model.equations.{name}") for name, text in self.equations.items()]

    @cached_property
    def _initial(self) -> list[Expression]:
        return [self._parse(self.initial[name], f"model.initial.{name}") for name in self.states]

    @cached_property
    def _stars(self) -> set[str]:
        return {f"{name}_star" for name in self.states} - self._known.keys()

    @cached_property
    def _noise(self) -> dict[tuple[bool, str], dict[str, Expression]]:
        """By source (whether it is shared, and its name), what multiplies it in each state that it drives."""
        sources: dict[tuple[bool, str], dict[str, Expression]] = {}
        for name, given in self.noise.items():
            order = self._orders[self.states.index(one_of("model.noise", name, self.states, "a state"))]
            if order <= 0.5:
                raise InputError(
                    f"model.noise.{name}",
                    f"needs an order above 1/2, not {order:g}: at 1/2 or below the kernel is not square-integrable, "
                    "so white noise gives an infinite variance. Raise the order, or remove the noise.",
                )
            shared = isinstance(given, Mapping)
            for source, text in given.items() if isinstance(given, Mapping) else [(name, given)]:
                entry = f"model.noise.{name}.{source}" if shared else f"model.noise.{name}"
                sources.setdefault((shared, source), {})[name] = self._checked(parse(text, entry), self._stars)
        return sources

    @cached_property
    def _new_infections(self) -> dict[str, Expression]:
        for name in self.new_infections:
            one_of("model.new_infections", name, self.infected, "listed in model.infected")
        return {name: self._parse(text, f"model.new_infections.{name}") for name, text in self.new_infections.items()}

    def _expressions(self) -> list[Expression]:
        noises = [part for source in self._noise.values() for part in source.values()]
        return [*self._rates, *self._definitions.values(), *self._initial, *noises]

    def _varying(self, expression: Expression) -> list[str]:
        """The states, controls and time on which an expression depends, through any definitions."""
        names = reached(expression.names, self._definitions)
        return [name for name in names if name in self.equations or name in self.controls or name == "t"]

    def _constant(self, expression: Expression) -> float:
        """The value of an expression of parameters."""
        if varying := self._varying(expression):
            raise InputError(expression.entry, f'depends on "{varying[0]}". Use only numbers and parameters here.')
        values: dict[str, Any] = {name: np.float64(value) for name, value in self._constants.items()}
        needed = reached(expression.names, self._definitions)
        with np.errstate(all="ignore"):
            for name, definition in self._definitions.items():
                if name in needed:
                    values[name] = evaluate(definition.tree, values, NUMPY)
            return finite(expression.entry, float(evaluate(expression.tree, values, NUMPY)))

    def _remembered(self, horizon: float) -> tuple[Memory, FloatArray]:
        """The memory's terms at t = 0."""
        memory = shared_memory(tuple(self._orders.tolist()), float(horizon))
        return memory, memory.start(self._start)

    @cached_property
    def _start(self) -> FloatArray:
        return np.array([self._constant(expression) for expression in self._initial])


def reached(names: Iterable[str], definitions: Mapping[str, Expression]) -> dict[str, None]:
    """`names` and every name that they use through `definitions`, as an ordered set."""
    found = dict.fromkeys(names)
    waiting = list(found)
    while waiting:
        name = waiting.pop()
        fresh = [used for used in definitions[name].names if used not in found] if name in definitions else []
        found.update(dict.fromkeys(fresh))
        waiting += fresh
    return found


def in_working_order(definitions: Mapping[str, Expression]) -> dict[str, Expression]:
    """The definitions, each after those that it uses."""
    uses = {name: [used for used in part.names if used in definitions] for name, part in definitions.items()}
    try:
        return {name: definitions[name] for name in graphlib.TopologicalSorter(uses).static_order()}
    except graphlib.CycleError as error:
        cycle = error.args[1][::-1]
        raise InputError(
            definitions[cycle[0]].entry, f"depends on itself: {' -> '.join(cycle)}. Break the cycle."
        ) from None


def with_values(model: Model, values: Mapping[str, float]) -> Model:
    """The model with other parameters, initial values (by the state's name) or another order."""
    changes: dict[str, Any] = {
        "parameters": {name: value for name, value in values.items() if name in model.parameters}
    }
    changes["initial"] = {name: value for name, value in values.items() if name in model.equations}
    return model.replace(**changes, **({"order": values["order"]} if "order" in values else {}))


def calls_in(expressions: Sequence[Expression], definitions: Mapping[str, Expression]) -> Iterator[tuple[str, Call]]:
    """Every call of a function in the expressions and in the definitions that they use, with the entry it is in."""
    used = reached([name for part in expressions for name in part.names], definitions)
    for part in (*expressions, *(part for name, part in definitions.items() if name in used)):
        yield from ((part.entry, node) for node in walk(part.tree) if isinstance(node, Call))
