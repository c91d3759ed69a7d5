"""The groups that strata split a population into: their names, and where each lies in a flat vector."""

import itertools
import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from fracocp.dynamics.arrays import IntArray
from fracocp.dynamics.expressions import NAME, Axes, Constant
from fracocp.dynamics.validation import InputError, at_most, one_of, suggestion

from .bands import check_bands, tidy_label

MAX_STRATA = 10
MAX_GROUPS = 5_000_000
"""In any one value, such as a contact matrix for each region."""


class Strata:
    """Each stratum's labels. In a vector, the groups run in the order of the strata, the last changing fastest."""

    def __init__(self, labels: Mapping[str, Iterable[Any]]) -> None:
        at_most("model.strata", labels, MAX_STRATA, "Merge some.")
        self.labels = {name: _checked_labels(name, given) for name, given in labels.items()}
        self.everything: Axes = tuple(range(0, 2 * len(labels), 2))
        self._spreads: dict[tuple[Axes, Axes], Constant] = {}

    def name(self, axis: int) -> str:
        return list(self.labels)[axis // 2]

    def labels_of(self, axis: int) -> tuple[str, ...]:
        return self.labels[self.name(axis)]

    def shape(self, axes: Axes) -> tuple[int, ...]:
        return tuple(len(self.labels_of(axis)) for axis in axes)

    def size(self, axes: Axes) -> int:
        return math.prod(self.shape(axes))

    def described(self, axes: Axes) -> str:
        """As in "is over age and town"."""
        return " and ".join(map(self.name, axes)) or "no stratum"

    def axes(self, entry: str, over: str | Sequence[str], most: int = 1) -> Axes:
        """In the order given. A stratum may be named at `most` so often."""
        names, found = [over] if isinstance(over, str) else list(over), []
        for k, name in enumerate(names):
            position = list(self.labels).index(one_of(entry, name, self.labels, "a stratum in [model.strata]"))
            if (earlier := names[:k].count(name)) >= most:
                raise InputError(entry, f'has "{name}" {earlier + 1} times. Remove one.')
            found.append(2 * position + earlier)
        return tuple(found)

    def union(self, entry: str, *axes: Axes) -> Axes:
        found = tuple(sorted({axis for part in axes for axis in part}))
        if len(found) > 1 and self.size(found) > MAX_GROUPS:
            raise InputError(
                entry, f"has a value for {self.size(found):,} groups, above the limit of {MAX_GROUPS:,}. Sum it sooner."
            )
        return found

    def names(self, name: str, axes: Axes) -> list[str]:
        """Such as I[old,hill]."""
        groups = itertools.product(*map(self.labels_of, axes))
        return [f"{name}[{','.join(group)}]" for group in groups] if axes else [name]

    def spread(self, source: Axes, target: Axes) -> Constant:
        """For each group over `target`, which has all the axes of `source` in any order, its index over `source`."""
        if (source, target) not in self._spreads:
            indices = np.arange(self.size(source)).reshape(self.shape(source))
            turned = indices.transpose([source.index(axis) for axis in target if axis in source])
            shape = [size if axis in source else 1 for axis, size in zip(target, self.shape(target), strict=True)]
            self._spreads[source, target] = Constant(np.broadcast_to(turned.reshape(shape), self.shape(target)).ravel())
        return self._spreads[source, target]

    def chosen(self, entry: str, axes: Axes, labels: Sequence[str]) -> dict[int, int]:
        """By axis, the position that a label picks. A label that several strata have is written stratum=label."""
        found: dict[int, int] = {}
        for k, given in enumerate(labels):
            stratum, _, label = (part.strip() for part in given.rpartition("="))
            among = self.axes(entry, stratum) if stratum else self.everything
            having = [axis for axis in among if label in self.labels_of(axis)]
            if not having:
                known = [one for axis in among for one in self.labels_of(axis)]
                advice = (
                    suggestion(label, known) if known else "Declare strata in [model.strata], or use round brackets."
                )
                raise InputError(entry, f'names "{label}", which is not a label of {self.described(among)}. {advice}')
            own = [axis for axis in axes if axis - axis % 2 in having]
            free = [axis for axis in own or having if axis not in found]
            if len(labels) == len(axes) and axes[k] in free:
                free = [axes[k]]
            if not free:
                raise InputError(entry, f"picks two labels of {self.name(having[0])}. Pick one, and add the groups up.")
            if len({axis // 2 for axis in free}) > 1:
                advice = f"Write {self.name(free[0])}={label}."
                raise InputError(entry, f'names "{label}", which is a label of {self.described(tuple(free))}. {advice}')
            found[free[0]] = self.labels_of(free[0]).index(label)
        return found

    def selected(self, entry: str, axes: Axes, labels: Sequence[str], strictly: bool = True) -> tuple[IntArray, Axes]:
        """The indices of the groups that have the labels, and the axes that are left."""
        picks = self.chosen(entry, axes, labels)
        if strictly and (absent := tuple(axis for axis in picks if axis not in axes)):
            raise InputError(
                entry,
                f"picks a label of {self.described(absent)}, but is over {self.described(axes)}. "
                "Remove the label, or split it over that stratum.",
            )
        indices = np.arange(self.size(axes)).reshape(self.shape(axes))[tuple(picks.get(a, slice(None)) for a in axes)]
        return np.ravel(indices), tuple(axis for axis in axes if axis not in picks)


def _checked_labels(name: object, given: Iterable[Any]) -> tuple[str, ...]:
    entry = f"model.strata.{name}"
    if not isinstance(name, str) or not NAME.fullmatch(name):
        raise InputError(entry, "is not a usable name. Use letters, digits and _, and begin with a letter.")
    if isinstance(given, str) or not isinstance(given, Iterable) or not (labels := [tidy_label(one) for one in given]):
        raise InputError(entry, 'needs a list of labels, as in ["young", "old"].')
    for label, count in Counter(labels).items():
        if not label or re.search(r"[\[\],=]", label):
            raise InputError(
                entry, f'has the label "{label}". Give one that is not empty, and has none of [ ] , and =.'
            )
        if count > 1:
            raise InputError(entry, f'has the label "{label}" {count} times. Remove or rename all but one.')
    if all(label[0].isdigit() and not label.isdigit() for label in labels):
        check_bands(entry, labels)
    return tuple(labels)
