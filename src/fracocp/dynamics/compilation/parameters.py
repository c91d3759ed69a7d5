"""A model's parameters: numbers, tables by group, series in time, and one that is set by its R0."""

import datetime as dt
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from fracocp.dynamics.dates import as_date, days
from fracocp.dynamics.expressions import split_key
from fracocp.dynamics.strata import Strata, Table, aligned, strata_of
from fracocp.dynamics.validation import InputError, finite, one_of, positive

from .series import Series, checked_series


@dataclass(frozen=True)
class Calibrated:
    """The value that gives a model this `r0`, with its controls at zero. It is found once, when the model is made."""

    r0: float


Parameter = float | Table | Series | Calibrated


def as_table(entry: str, given: Any, strata: Strata) -> Any:
    """A dictionary as in a file, a list, an array or a pandas object as a `Table`, `Series` or `Calibrated`."""
    if isinstance(given, Mapping) and given.keys() & {"over", "values", "times", "r0"}:
        kind: Any = Calibrated if "r0" in given else Series if "times" in given else Table
        keys = [one.name for one in fields(kind)]
        for key in given:
            one_of(entry, key, keys, f"an entry beside {keys[0]}")
        if absent := [key for key in keys[:2] if key not in given]:
            raise InputError(f"{entry}.{absent[0]}", 'is missing. A table is as in { over = "age", values = [1, 2] }.')
        return kind(**given)
    if hasattr(given, "axes") and len(given) and as_date(given.index[0]):
        return Series(given.index, given, over=strata_of(entry, given.iloc[0], strata) if given.ndim > 1 else ())
    if isinstance(given, Mapping | list | tuple) or np.ndim(given) > 0:
        return Table(strata_of(entry, given, strata), given)
    return given


def _with_group(entry: str, present: Any, labels: Sequence[str], value: float, strata: Strata) -> Table | Series:
    """A parameter with another value for some groups. It gains the strata that it lacks."""
    if isinstance(present, Calibrated):
        raise InputError(entry, "sets one group of a parameter that R0 sets. Multiply that by a table of its own.")
    own = strata.axes(entry, getattr(present, "over", ()), 2)
    axes = strata.union(entry, own, tuple(strata.chosen(entry, own, labels)))
    values = np.reshape(getattr(present, "values", present), (-1, strata.size(own)))[:, strata.spread(own, axes).values]
    values[:, strata.selected(entry, axes, labels)[0]] = value
    over, shape = tuple(map(strata.name, axes)), strata.shape(axes)
    if isinstance(present, Series):
        return replace(present, over=over, values=values.reshape(-1, *shape))
    return Table(over, values.reshape(shape))


def checked_parameters(given: Mapping[str, Any], strata: Strata, start: dt.date | None) -> dict[str, Parameter]:
    """Tables are aligned with the strata, and a key such as severe[old] is written into its table."""
    kinds = {key: as_table(f"model.parameters.{key}", value, strata) for key, value in given.items()}
    tables = {key: value for key, value in kinds.items() if isinstance(value, Table)}
    found: dict[str, Parameter] = {}
    for key in broadest_first(kinds):
        entry, value, (name, labels) = f"model.parameters.{key}", kinds[key], split_key(key)
        if labels:
            present = found[one_of(entry, name, found, "a parameter")]
            found[name] = _with_group(entry, present, labels, finite(entry, days(entry, value, start)), strata)
        elif isinstance(value, Table):
            found[name] = aligned(entry, value, strata, tables)
        elif isinstance(value, Series):
            found[name] = checked_series(entry, value, strata, start)
        elif isinstance(value, Calibrated):
            found[name] = Calibrated(positive(f"{entry}.r0", value.r0))
        else:
            found[name] = finite(entry, days(entry, value, start))
    return found


def broadest_first(keys: Iterable[str]) -> list[str]:
    """So that what is said of one group comes after what is said of all, and wins."""
    return sorted(keys, key=lambda key: len(split_key(key)[1]))
