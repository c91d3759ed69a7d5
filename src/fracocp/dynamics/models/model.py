"""A model: Caputo equations written as expressions, with parameters and controls."""

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from fracocp.dynamics.expressions import NAME
from fracocp.dynamics.validation import InputError, at_most, check_fields, finite, one_of, positive

from .compiled import CompiledModel
from .controls import Control, checked_control

MAX_STATES = MAX_CONTROLS = 1000
MAX_NAMES = 50_000
MAX_TEXT = 2_000_000
_LEAST_ORDER = 1e-9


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
            "controls": {k: checked_control(f"model.controls.{k}", v) for k, v in self.controls.items()},
            "order": self._checked_order(),
            "infected": tuple(
                dict.fromkeys(one_of("model.infected", name, self.states, "a state") for name in infected)
            ),
            "time_scale": positive("model.time_scale", self.time_scale),
        }
        for name, value in copies.items():
            object.__setattr__(self, name, value)
        self._check_one_a_state("initial", self.initial, "0")
        for name in self.new_infections:
            one_of("model.new_infections", name, self.infected, "listed in model.infected")
        _ = self.compiled

    @cached_property
    def compiled(self) -> CompiledModel:
        """Internal: the model as the numerical code reads it."""
        order = self.order
        orders = np.array([order[name] if isinstance(order, Mapping) else order for name in self.states])
        tables = ("equations", "initial", "definitions", "noise", "new_infections")
        return CompiledModel(orders, self.parameters, self.controls, **{key: getattr(self, key) for key in tables})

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


def with_values(model: Model, values: Mapping[str, float]) -> Model:
    """The model with other parameters, initial values (by the state's name) or another order."""
    changes: dict[str, Any] = {
        "parameters": {name: value for name, value in values.items() if name in model.parameters}
    }
    changes["initial"] = {name: value for name, value in values.items() if name in model.equations}
    return model.replace(**changes, **({"order": values["order"]} if "order" in values else {}))
