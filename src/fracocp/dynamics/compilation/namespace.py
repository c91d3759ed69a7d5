"""The names of a model, and reading an expression that uses them."""

import datetime as dt
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.dates import with_days
from fracocp.dynamics.expressions import (
    NUMPY,
    ArrayCall,
    Axes,
    Constant,
    Expression,
    Name,
    Number,
    parse,
    reached,
    split_key,
)
from fracocp.dynamics.strata import Broadcaster, Strata, Table, aligned
from fracocp.dynamics.validation import InputError, finite, one_of, suggestion

from .parameters import as_table, broadest_first
from .scope import Scope

EFFECTIVE = "R_eff"
"""The effective reproduction number, which outcomes and curves may use unless the model has that name itself."""


class Namespace:
    """`names` has every name that an expression may use, as an ordered set, and `over` the strata of those with any.

    `members` has the groups of each compartment, control and series, which are the `variables` along with the time.
    Among the `definitions`, each after those that it uses, such a name stands for the vector of its groups.
    """

    def __init__(self, strata: Strata, calendar: dt.date | None, names: Iterable[str]) -> None:
        self.strata, self.calendar, self.names = strata, calendar, dict.fromkeys(names)
        self.over: dict[str, Axes] = {}
        self.members: dict[str, list[str]] = {}
        self.variables = {"t"}
        self.constants: dict[str, Any] = {}
        self.positions: dict[str, int | slice] = {}
        self.definitions: dict[str, Expression] = {}
        self.broadcast = Broadcaster(strata, self.over, self.members, self._delays)

    def add_variable(self, name: str, axes: Axes) -> list[str]:
        groups = self.members[name] = self.strata.names(name, axes)
        self.variables.update(groups)
        if axes:
            self.over[name] = axes
            self.definitions[name] = Expression(ArrayCall("stack", tuple(map(Name, groups))), name, axes)
        return groups

    def groups(self, entry: str, key: str, among: Collection[str], kind: str) -> list[str]:
        """The variables that a key such as S, S[old] or S[old,hill] stands for."""
        name, labels = split_key(key)
        members = self.members[one_of(entry, name, among, kind)]
        picked = self.strata.selected(f"{entry}.{key}", self.over.get(name, ()), labels)[0] if labels else None
        return members if picked is None else [members[k] for k in picked]

    def undated(self, text: Any, entry: str) -> Any:
        """Text without dates, which would else be read as subtractions."""
        return with_days(text, entry, self.calendar) if self.calendar and isinstance(text, str) else text

    def written(self, value: Any, entry: str, also: Collection[str] = ()) -> Expression:
        """Parsed, with its names checked but its strata not yet lined up."""
        return self.checked(parse(self.undated(value, entry), entry), also)

    def checked(self, expression: Expression, also: Collection[str] = ()) -> Expression:
        for name in expression.names:
            if name not in self.names and name not in also:
                raise InputError(expression.entry, f'uses "{name}", which is not defined. {self._meant(name)}')
        return expression

    def _meant(self, name: str) -> str:
        """A guess at what an unknown name stands for."""
        if name == "order":
            return "The orders differ, so use a parameter."
        if name == EFFECTIVE:
            return "The effective reproduction number is only for outcomes and curves, in a model with infected states."
        advice = suggestion(name, self.names)
        if name == "e":
            return f'For the exponential write "exp(...)". {advice}'
        for cut in range(1, min(len(name), 40)):
            if name[:cut] in self.names and name[cut:] in self.names:
                return f'For a product write "{name[:cut]}*{name[cut:]}". {advice}'
        return advice

    def resolve(self, value: Any, entry: str, also: Collection[str] = ()) -> Expression:
        """A number, an expression's text or a table, over whatever strata it has."""
        if isinstance(value, Expression):
            return value
        if isinstance(table := as_table(entry, value, self.strata), Table):
            table = aligned(entry, table, self.strata)
            axes, numbers = self.strata.axes(entry, table.over, 2), table.values.ravel()
            return Expression(ArrayCall("table", (), Constant(numbers)) if axes else Number(numbers[0]), entry, axes)
        return self.broadcast(self.written(value, entry, also))

    def parse(self, text: object, entry: str, also: Collection[str] = ()) -> Expression:
        """An expression that must be one number."""
        return self.broadcast.fitted(self.resolve(text, entry, also), (), "")

    def over_groups(self, name: str, value: Any, entry: str, also: Collection[str] = ()) -> Expression:
        """A value for each group of the variable `name`. A bare list or array goes by that variable's strata."""
        axes = self.over.get(name, ())
        if (
            axes
            and isinstance(value, list | tuple | np.ndarray)
            and np.shape(np.array(value, dtype=object)) == self.strata.shape(axes)
        ):
            value = Table(tuple(map(self.strata.name, axes)), value)
        return self.broadcast.fitted(self.resolve(value, entry, also), axes, name)

    def assembled(self, name: str, values: Mapping[str, Any], entry: str, also: Collection[str] = ()) -> Expression:
        """For the variable `name`, from values under keys such as S and S[old]. A group that none covers gets 0.

        In `entry`, {} stands for the key.
        """
        keys = broadest_first(values)
        parts = [self.over_groups(name, values[key], entry.replace("{}", key), also) for key in keys]
        if keys == [name]:
            return parts[0]
        axes, size = self.over.get(name, ()), len(self.members[name])
        picks = np.zeros(size, dtype=int)
        for k, (key, part) in enumerate(zip(keys, parts, strict=True)):
            groups = self.strata.selected(part.entry, axes, split_key(key)[1])[0]
            picks[groups] = 1 + k * size + groups
        joined = ArrayCall("join", (ArrayCall("repeat", (Number(0.0),), 1), *(part.tree for part in parts)))
        return Expression(ArrayCall("gather", (joined,), Constant(picks)), parts[0].entry, axes)

    def table_of(self, name: str, values: ArrayLike) -> float | Table:
        """The values of a variable's groups, as a model's entry."""
        axes = self.over.get(name, ())
        numbers = np.reshape(values, self.strata.shape(axes))
        return Table(tuple(map(self.strata.name, axes)), numbers) if axes else float(numbers)

    def varying(self, expression: Expression) -> list[str]:
        """The variables on which an expression depends, through any definitions."""
        return [name for name in reached(expression.names, self.definitions) if name in self.variables]

    def values(self, expression: Expression) -> FloatArray:
        """An expression of parameters, for each of its groups."""
        if isinstance(expression.tree, Number):
            return np.array([expression.tree.value])
        if varying := self.varying(expression):
            raise InputError(expression.entry, f'depends on "{varying[0]}". Use only numbers and parameters here.')
        with np.errstate(all="ignore"):
            found = Scope(self, self.definitions, NUMPY).vector([expression])
        for value in found[~np.isfinite(found)][:1].tolist():
            finite(expression.entry, value)
        return found

    def _delays(self, delay: Expression) -> FloatArray:
        if varying := self.varying(delay) or [name for name in delay.names if name not in self.names]:
            raise InputError(
                delay.entry,
                f'has a delay that depends on "{varying[0]}". In lag(x, d), d is a number or an expression of '
                "parameters that do not change with time.",
            )
        if (times := self.values(delay)).min() < 0:
            raise InputError(
                delay.entry, f"has a delay of {times.min():g}, which looks into the future. Give one of at least 0."
            )
        return times

    def constant(self, expression: Expression) -> float:
        return float(self.values(expression)[0])
