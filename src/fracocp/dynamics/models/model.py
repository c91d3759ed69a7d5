"""A model: Caputo equations and flows written as expressions, with parameters, controls and strata."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fracocp.dynamics.compilation import Calibrated, CompiledModel, ModelEntries, refuse_negative_contacts
from fracocp.dynamics.expressions import split_key
from fracocp.dynamics.plotting import Titles
from fracocp.dynamics.reproduction import calibrated
from fracocp.dynamics.strata import Table
from fracocp.dynamics.validation import InputError, one_of


@dataclass(frozen=True, kw_only=True)
class Model(ModelEntries):
    """The system D^order x = time_scale^(1 - order) f(t, x, controls), with D the Caputo derivative from 0.

    A state's f is its entry in `equations` plus its `flows`, and `initial` maps it to a number or an expression of
    parameters. A parameter is a number, a `Table`, a `Series` or `Calibrated`. `definitions` names expressions for use
    in others. `order` is in (0, 1], one number or one a state. `noise` maps a state to what multiplies its own white
    noise, or to a table of that by shared source; it may use S_star, ... for the stable equilibrium. `new_infections`
    overrides the terms that R0 takes as such.

    `strata` maps each stratum to its labels. Every state is split over all of them, unless `over` lists fewer for it.
    A key such as "I[old]" speaks of some groups only. `start` is the date of t = 0, and time is then in days.

    `kernel` replaces Caputo's derivative by "atangana-baleanu" or "caputo-fabrizio". In an expression, lag(x, d) is x,
    d ago. `history` maps a state or a control to its value before t = 0, as a number or an expression of t.

    `labels` and `units` give the words by which figures and reports call a state, a control or any other name.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        targets = {name: value.r0 for name, value in self.parameters.items() if isinstance(value, Calibrated)}
        if len(targets) > 1:
            raise InputError("model.parameters", f"sets {' and '.join(targets)} from R0. Only one can be set so.")
        for name, r0 in targets.items():

            def at(value: float, name: str = name) -> CompiledModel:
                object.__setattr__(self, "parameters", {**self.parameters, name: value})
                return CompiledModel(self)

            object.__setattr__(self, "parameters", {**self.parameters, name: calibrated(at, name, r0)})
        refuse_negative_contacts(self.compiled)

    @cached_property
    def compiled(self) -> CompiledModel:
        """Internal: the model as the numerical code reads it."""
        return CompiledModel(self)

    @property
    def states(self) -> tuple[str, ...]:
        """The states' names, as in "S" or "S[old]", in the order of the equations or, with flows, of `initial`."""
        return self.compiled.states

    @property
    def titles(self) -> Titles:
        """Internal: what figures call each name."""
        return Titles(self.labels, self.units)

    def replace(self, **changes: Any) -> "Model":
        """A copy with other entries. A table is merged, so `parameters={"beta": 0.4}` keeps the other rates.

        A name that is given in another table moves there, as when a parameter becomes a control.
        """
        tables = ("parameters", "controls", "definitions", "flows")
        moved = {name for key in (*tables, "equations") for name in changes.get(key, ())}
        entries: dict[str, Any] = {
            key: {
                k: v for k, v in getattr(self, key).items() if split_key(k)[0] not in moved or k in changes.get(key, ())
            }
            for key in tables
        }
        fixed = {name for key in ("parameters", "definitions") for name in changes.get(key, ())}
        entries["history"] = {k: v for k, v in self.history.items() if split_key(k)[0] not in fixed}
        for key, value in changes.items():
            one_of("model", key, [entry.name for entry in dataclasses.fields(self)], "an entry of a model")
            present = entries.get(key, getattr(self, key))
            if isinstance(present, Mapping) and isinstance(value, Mapping):  # a new S replaces S[old] too
                present = {k: v for k, v in present.items() if not (split_key(k)[1] and split_key(k)[0] in value)}
            entries[key] = (
                {**present, **value} if isinstance(value, Mapping) and isinstance(present, Mapping) else value
            )
        return dataclasses.replace(self, **entries)


def with_values(model: Model, values: Mapping[str, float]) -> Model:
    """The model with other parameters, initial values (by the state's name) or another order.

    A name may pick groups. Without labels it sets all those of a table, which keeps its strata.
    """
    parameters, initial = {}, {}
    for key, value in values.items():
        name = split_key(key)[0]
        if name in model.parameters:
            over = getattr(model.parameters[name], "over", ()) if key == name else ()
            parameters[key] = Table(over, value) if over else value
        elif name in model.compiled.compartments:
            initial[key] = value
    return model.replace(
        parameters=parameters, initial=initial, **({"order": values["order"]} if "order" in values else {})
    )


def value_of(model: Model, entry: str, key: str, states: bool = False) -> float:
    """The present value of something that `with_values` can set; for several groups, their mean."""
    (name, labels), compiled = split_key(key), model.compiled
    known = [
        *(k for k in model.parameters if k not in compiled.series),
        *(compiled.compartments if states else ()),
        "order",
    ]
    one_of(entry, name, known, 'a parameter, a state or "order"' if states else "a parameter")
    if name == "order" and not labels:
        return float(compiled.orders.mean())
    values = (
        compiled.start[compiled.spans[name]] if name in compiled.spans else np.ravel(compiled.constants.get(name, 1))
    )
    strictly = name not in model.parameters
    return float(
        values[compiled.strata.selected(f"{entry}.{key}", compiled.over.get(name, ()), labels, strictly)[0]].mean()
    )
