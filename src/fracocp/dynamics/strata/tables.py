"""Tables of numbers by group, and bringing them into the order and the bands of a model's strata."""

import itertools
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.expressions import Axes
from fracocp.dynamics.validation import InputError, one_of

from .bands import band, membership, tidy_label
from .contacts import reciprocal
from .groups import Strata


@dataclass(frozen=True, eq=False)
class Table:
    """Numbers for the groups of the strata in `over`. A contact matrix is over one stratum twice.

    `values` are nested lists or a NumPy array in the order of `over`, or else go by label: a dictionary, or a pandas
    series or table. `labels` gives a list's own labels, where those are not the stratum's. Finer ages are summed into
    the model's bands. With a `population`, which is a parameter's name or its values by the same finer ages, they are
    averaged instead, as rates must be; so are a matrix's rows, while its columns are summed. `transpose` turns a matrix
    whose columns are the persons, and `reciprocal` makes its contacts balance. `merge="sum"` insists on a sum.
    """

    over: str | Sequence[str]
    values: Any
    _: KW_ONLY
    labels: Sequence[Any] | None = None
    population: Any = None
    merge: str | None = None
    transpose: bool = False
    reciprocal: bool = False

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Table) and all(np.array_equal(v, getattr(other, k)) for k, v in vars(self).items())


Labels = list[list[str] | None]
"""For each axis of an array, its labels if it has any."""


def _flattened(values: Any, key: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Any]]:
    for label, part in values.items():
        own = (*key, *map(tidy_label, label if isinstance(label, tuple) else [label]))
        yield from _flattened(part, own) if isinstance(part, Mapping) else [(own, part)]


def _by_label(entry: str, cells: list[tuple[tuple[str, ...], Any]]) -> tuple[Any, Labels]:
    if len({len(key) for key, _ in cells}) != 1:
        raise InputError(entry, "needs one label of each stratum for every value.")
    found, labels = dict(cells), [list(dict.fromkeys(part)) for part in zip(*(key for key, _ in cells), strict=True)]
    for key, count in Counter(key for key, _ in cells).items():
        if count > 1:
            raise InputError(
                entry, f'has {count} values for "{",".join(key)}". Remove all but one, or choose with where.'
            )
    if absent := next((key for key in itertools.product(*labels) if key not in found), None):
        counts = Counter((k, label) for key in found for k, label in enumerate(key))
        rarest = min(counts, key=lambda one: counts[one] * len(labels[one[0]]))[1]
        advice = f'Add one, be it 0, or check the spelling of "{rarest[:40]}".'
        raise InputError(entry, f'has no value for "{",".join(absent)}". {advice}')
    values = np.array([found[key] for key in itertools.product(*labels)], dtype=object)
    return values.reshape([len(part) for part in labels]), list(labels)


def _unpacked(entry: str, values: Any) -> tuple[FloatArray, Labels]:
    """A pandas index that only counts from 0 has no labels."""
    labels: Labels = []
    if hasattr(values, "axes") and all(axis.nlevels == 1 for axis in values.axes):
        plain = [type(axis).__name__ == "RangeIndex" and axis.name is None for axis in values.axes]
        labels = [None if no else list(map(tidy_label, axis)) for no, axis in zip(plain, values.axes, strict=True)]
    elif hasattr(values, "columns"):
        cells = [(key, value) for column in values for key, value in _flattened(values[column])]
        ends = [end for column in values for end in [column if isinstance(column, tuple) else (column,)] * len(values)]
        values, labels = _by_label(
            entry, [((*k, *map(tidy_label, e)), v) for (k, v), e in zip(cells, ends, strict=True)]
        )
    elif hasattr(values, "items"):
        values, labels = _by_label(entry, list(_flattened(values)))
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(entry, "is not a table of numbers. Give lists of numbers that are all as long.") from None
    if not np.isfinite(array).all():
        at = np.argwhere(~np.isfinite(array))[0].tolist() if array.ndim else []
        place = [own[k] if own else str(k + 1) for k, own in zip(at, labels or [None] * len(at), strict=True)]
        raise InputError(entry, f"has no finite number at [{','.join(place)}]. Fill it in.")
    return array, labels or [None] * array.ndim


def labelled_values(entry: str, values: Any) -> Any:
    """A pandas object as nested dictionaries by label or, if it lacks labels, as nested lists."""

    def nested(part: Any, labels: Labels) -> Any:
        if not labels or not all(labels):
            return part.tolist()
        if len(set(own := labels[0] or ())) < len(own):
            raise InputError(entry, f'has the label "{Counter(own).most_common(1)[0][0]}" twice. Remove one.')
        return {label: nested(row, labels[1:]) for label, row in zip(own, part, strict=True)}

    array, labels = _unpacked(entry, values)
    if any(labels) and not all(labels):
        raise InputError(entry, "has labels on one side only. Label both its rows and its columns, or neither.")
    return nested(array, labels)


def fit_of(own: Sequence[str] | None, labels: Sequence[str]) -> float:
    """The share of a table's `own` labels that are a stratum's, or ages where that has bands."""
    known, ages = {label.casefold() for label in labels}, all(map(band, labels))
    return float(np.mean([one.casefold() in known or 0.9 * bool(ages and band(one)) for one in own])) if own else 0.0


def strata_of(entry: str, values: Any, strata: Strata) -> list[str]:
    """The strata of a bare array or pandas object, if its labels or its shape leave no doubt."""
    array, labels = _unpacked(entry, values)
    found = []
    for size, own in zip(array.shape, labels, strict=True):
        fitting = [k for k, v in strata.labels.items() if (fit_of(own, v) > 0.5 if own else len(v) == size)]
        if len(fitting) != 1:
            advice = 'Say which strata it is over, as in { over = "age", values = [...] }.'
            raise InputError(entry, f"has {' × '.join(map(str, array.shape))} values. {advice}")
        found += fitting
    return found


def _labelled(entry: str, table: Table, strata: Strata) -> tuple[FloatArray, list[list[str]], Axes]:
    """The values with an axis for each of `over`, and their own labels."""
    axes, (values, labels) = strata.axes(f"{entry}.over", table.over, 2), _unpacked(entry, table.values)
    wanted = [strata.labels_of(axis) for axis in axes]
    if values.ndim == len(axes) + 1 and values.shape[-1] == 1:
        values, labels = values[..., 0], labels[:-1]
    if values.ndim == 0:
        values, labels = np.full(strata.shape(axes), values), [None] * len(axes)
    if values.ndim == len(axes) <= 5:
        orders = itertools.permutations(range(len(axes)))
        order = max(
            orders, key=lambda one: round(sum(fit_of(labels[k], w) for k, w in zip(one, wanted, strict=True)), 9)
        )
        values, labels = values.transpose(order), [labels[k] for k in order]
    given = None if table.labels is None else list(map(tidy_label, table.labels))
    sides = zip(labels, values.shape, wanted, axes, strict=False)
    same = {axis // 2: own for own, axis in zip(labels, axes, strict=False) if own}
    named = [
        own or (given if given and len(given) == size and fit_of(given, want) else same.get(axis // 2, list(want)))
        for own, size, want, axis in sides
    ]
    if values.ndim != len(axes) or values.shape != tuple(map(len, named)):
        own, needed = (" × ".join(map(str, shape)) for shape in (values.shape, strata.shape(axes)))
        advice = "Nest them in the order of over" if len(axes) > 1 else "Give one for each label"
        raise InputError(
            entry,
            f"has {own} values, but is over {strata.described(axes)}, which needs {needed}. "
            f"{advice}, or list their own ages as labels = [...] to have them merged.",
        )
    return values, named, axes


def _people(entry: str, table: Table, own: Sequence[str], axis: int, strata: Strata, others: Mapping[str, Any]) -> Any:
    """The population by the `own` labels of one stratum."""
    place, name = f"{entry}.population", strata.name(axis)
    given = table.population
    if given is None:
        given = next((key for key in others if key.lower() in ("n", "pop", "population")), None)
    if given is None:
        raise InputError(entry, f'needs the population by {name}. Name its parameter, as in population = "N".')
    if isinstance(given, str):
        given = others[one_of(place, given, others, "a table among the parameters")]
    values, labels, axes = _labelled(
        place, given if isinstance(given, Table) else Table(name, given, labels=own), strata
    )
    if (axis := axis - axis % 2) not in axes or values.min() < 0:
        raise InputError(place, f"is over {strata.described(axes)}. Give one over {name}, with no negative number.")
    totals = np.moveaxis(values, axes.index(axis), 0).reshape(len(labels[axes.index(axis)]), -1).sum(axis=1)
    oldest = max((span[0] for label in own if (span := band(label))), default=None)
    rows = [f"{oldest}+" if band(label) == (oldest, oldest) else label for label in own]
    return membership(place, labels[axes.index(axis)], rows, f"the rows of {entry}") @ totals


def aligned(entry: str, table: Table, strata: Strata, others: Mapping[str, Any] | None = None) -> Table:
    """The table over the model's own groups, in their order. `others` may hold its population."""
    values, labels, axes = _labelled(entry, table, strata)
    column = next((k for k, axis in enumerate(axes) if axis % 2), None)
    if table.merge is not None:
        one_of(f"{entry}.merge", table.merge, ["sum"], "a way to merge")
    if column is None and (table.transpose or table.reciprocal):
        raise InputError(
            entry, f"is over {strata.described(axes)}, so it is no matrix. Remove transpose and reciprocal."
        )
    if column is not None and table.transpose:
        row = axes.index(axes[column] - 1)
        values, labels[row], labels[column] = values.swapaxes(row, column), labels[column], labels[row]
    for k, (axis, own) in enumerate(zip(axes, labels, strict=True)):
        if tuple(own) == strata.labels_of(axis):
            continue
        weights = membership(entry, own, strata.labels_of(axis), strata.name(axis))
        if len(own) > len(weights) and axis % 2 == 0 and table.merge is None:
            if table.population is not None or axis + 1 in axes:
                weights = weights * (_people(entry, table, own, axis, strata, others or {}) + 1e-300)
                weights /= weights.sum(axis=1, keepdims=True)
            elif np.abs(values).max() <= 1 and abs(values.sum() - 1) > 0.01:
                advice = 'For their mean add population = "N", or for their sum merge = "sum".'
                raise InputError(entry, f"has finer ages than {strata.name(axis)}, and looks like rates. {advice}")
        values = np.moveaxis(np.tensordot(weights, values, (1, k)), 0, k)
    ordered = tuple(sorted(axes))
    values = np.ascontiguousarray(values.transpose(np.argsort(axes))).reshape(strata.shape(ordered))
    if column is not None and table.reciprocal:
        people = _people(entry, table, strata.labels_of(axes[column]), axes[column], strata, others or {})
        values = reciprocal(values, people, ordered.index(axes[column]))
    values.flags.writeable = False
    return Table(tuple(map(strata.name, ordered)), values)
