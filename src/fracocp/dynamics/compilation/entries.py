"""The entries of a model, and the checks that need no expression to be parsed."""

import datetime as dt
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from fracocp.dynamics.dates import as_date
from fracocp.dynamics.expressions import NAME, Axes, split_key
from fracocp.dynamics.kernels import KERNELS
from fracocp.dynamics.strata import Strata
from fracocp.dynamics.validation import InputError, at_most, check_fields, finite, one_of, positive

from .controls import Control
from .flows import Flow, checked_flow
from .parameters import checked_parameters

MAX_STATES = 20_000
"""Counting every group. The controls have the same limit."""
MAX_EQUATIONS = 1000
MAX_NAMES = 50_000
MAX_TEXT = 2_000_000
_LEAST_ORDER = 1e-9


@dataclass(frozen=True, kw_only=True)
class ModelEntries:
    """What the author of a `Model` writes. Making one checks the entries, and keeps tidy copies of them."""

    equations: Mapping[str, Any] = field(default_factory=dict)
    initial: Mapping[str, Any]
    parameters: Mapping[str, Any] = field(default_factory=dict)
    controls: Mapping[str, Control] = field(default_factory=dict)
    definitions: Mapping[str, Any] = field(default_factory=dict)
    order: float | Mapping[str, float] = 1.0
    infected: Sequence[str] = ()
    time_scale: float = 1.0
    noise: Mapping[str, Any] = field(default_factory=dict)
    new_infections: Mapping[str, Any] = field(default_factory=dict)
    flows: Mapping[str, Flow] = field(default_factory=dict)
    strata: Mapping[str, Sequence[str]] = field(default_factory=dict)
    over: Mapping[str, str | Sequence[str]] = field(default_factory=dict)
    start: dt.date | None = None
    kernel: str = "caputo"
    history: Mapping[str, Any] = field(default_factory=dict)
    labels: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_fields(self, "model.")
        keep, strata = partial(object.__setattr__, self), Strata(self.strata)
        keep("flows", {name: checked_flow(f"model.flows.{name}", flow) for name, flow in self.flows.items()})
        self._check_names()
        self._check_size(strata)
        keep("start", _checked_start(self.start))
        keep("strata", strata.labels)
        keep("parameters", checked_parameters(self.parameters, strata, self.start))
        for table in ("equations", "initial", "definitions", "new_infections", "over", "controls", "history"):
            keep(table, dict(getattr(self, table)))
        for name, control in self.controls.items():
            if not isinstance(control, Control):
                raise InputError(f"model.controls.{name}", f"is {control!r}. Give a Control, as in Control(0, 1).")
        keep("noise", {k: dict(v) if isinstance(v, Mapping) else v for k, v in self.noise.items()})
        keep("order", self._checked_order())
        one_of("model.kernel", self.kernel, KERNELS, "a kernel")
        infected = [self.infected] if isinstance(self.infected, str) else self.infected
        names = (one_of("model.infected", name, compartments(self), "a state") for name in infected)
        keep("infected", tuple(dict.fromkeys(names)))
        keep("time_scale", positive("model.time_scale", self.time_scale))
        self._check_one_a_state("initial", self.initial, "0")
        self._check_labels()
        for name in self.new_infections:
            one_of("model.new_infections", name, self.infected, "listed in model.infected")

    def _check_labels(self) -> None:
        known = {**compartments(self), **self.controls, **self.definitions, **self.flows, **self.parameters}
        for table in ("labels", "units"):
            object.__setattr__(self, table, dict(getattr(self, table)))
            for name, text in getattr(self, table).items():
                one_of(f"model.{table}", name, known, "a name of the model")
                if not isinstance(text, str):
                    raise InputError(f"model.{table}.{name}", f"is {text!r}. Give text, in quotes.")

    def _check_size(self, strata: Strata) -> None:
        states = compartments(self)
        if not 1 <= len(states) <= MAX_EQUATIONS:
            raise InputError(
                "model.equations",
                f"has {len(states):,} states. Give from 1 to {MAX_EQUATIONS:,}, by equations or flows, or name a "
                "built-in model. For groups of a population, use strata.",
            )
        for name in self.over:
            one_of("model.over", name, states, "a state")
        sizes = {
            "states": sum(strata.size(state_axes(self, name, strata)) for name in states),
            "controls": sum(
                strata.size(strata.axes(f"model.controls.{name}.over", getattr(control, "over", ())))
                for name, control in self.controls.items()
            ),
        }
        for kind, size in sizes.items():
            if size > MAX_STATES:
                raise InputError(
                    "model.strata", f"makes {size:,} {kind}, above the limit of {MAX_STATES:,}. Merge groups."
                )
        whole = [name for name in self.controls if not split_key(name)[1]]
        at_most("model.controls", whole, MAX_EQUATIONS, "For a control that changes in steps, use hold.")
        for table in ("parameters", "definitions", "flows"):
            at_most(f"model.{table}", getattr(self, table), MAX_NAMES, "Write some of them into the equations.")
        tables = self.equations, self.definitions, self.initial, self.noise, self.new_infections, self.history
        texts = [text for table in tables for text in table.values() if isinstance(text, str | dict)]
        texts += [str(flow.rate or flow.amount) for flow in self.flows.values() if isinstance(flow.rate, str | None)]
        if (length := sum(len(str(text)) for text in texts)) > MAX_TEXT:
            raise InputError(
                "model",
                f"has {length:,} characters of expressions, above the limit of {MAX_TEXT:,}. "
                "Give repeated parts a name in model.definitions.",
            )

    def _check_names(self) -> None:
        seen: dict[str, str] = {}
        tables = {"initial" if self.flows else "equations": compartments(self)}
        tables |= {table: getattr(self, table) for table in ("parameters", "controls", "definitions", "flows")}
        for table, names in tables.items():
            for name in names:
                entry = f"model.{table}.{name}"
                if table in ("parameters", "controls") and split_key(name)[1]:
                    continue
                if not isinstance(name, str) or not NAME.fullmatch(name):
                    raise InputError(entry, "is not a usable name. Use letters, digits and _, and begin with a letter.")
                if name in ("t", "order"):
                    advice = "The order goes directly under [model]." if name == "order" else "Rename it."
                    raise InputError(entry, f'takes the name "{name}", which is reserved. {advice}')
                if name in seen:
                    raise InputError(entry, f"has the same name as {seen[name]}. Rename one of them.")
                seen[name] = entry

    def _check_one_a_state(self, table: str, given: Collection[str], example: str) -> None:
        states, named = compartments(self), [split_key(key)[0] for key in given]
        for name in named:
            if name not in states and (typed := {f"d{name}", f"D{name}", f"d{name}dt"} & set(states)):
                raise InputError(f"model.equations.{min(typed)}", f'goes by its state\'s name. Write "{name} = ...".')
            one_of(f"model.{table}", name, states, "a state with an equation or a flow" if self.flows else "a state")
        for name in states:
            if name not in named:
                raise InputError(f"model.{table}.{name}", f"is missing. Every state needs one: add {name} = {example}.")

    def _checked_order(self) -> float | dict[str, float]:
        if not isinstance(self.order, Mapping):
            return checked_order("model.order", self.order)
        self._check_one_a_state("order", self.order, "1")
        return {name: checked_order(f"model.order.{name}", order) for name, order in self.order.items()}


def checked_order(entry: str, value: object) -> float:
    if not 0 < finite(entry, value) <= 1:
        raise InputError(entry, f"is {value}, outside (0, 1]. Give a number above 0 and at most 1.")
    if finite(entry, value) < _LEAST_ORDER:
        raise InputError(entry, f"is {value}, too near 0 to compute with. Give at least {_LEAST_ORDER:g}.")
    return finite(entry, value)


def _checked_start(given: object) -> dt.date | None:
    if given is None:
        return None
    if (date := as_date(given)) is None:
        raise InputError("time.start", f"is {given!r}. Give a date, as in 2027-01-04.")
    return dt.date(date.year, date.month, date.day)


def compartments(model: ModelEntries) -> dict[str, None]:
    """The states before any is split, in the order of the equations or, with flows, of the initial values."""
    ends = [split_key(end)[0] for flow in model.flows.values() for end in (flow.source, flow.target) if end]
    named = dict.fromkeys([*model.equations, *ends])
    listed = (split_key(key)[0] for key in (model.initial if model.flows else ()))
    return dict.fromkeys(name for name in listed if name in named) | named


def state_axes(model: ModelEntries, name: str, strata: Strata) -> Axes:
    return (
        tuple(sorted(strata.axes(f"model.over.{name}", model.over[name]))) if name in model.over else strata.everything
    )
