"""Observed series, and what a simulation says that they should have been."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fracocp.dynamics.arrays import FloatArray, IntArray
from fracocp.dynamics.compilation import CompiledModel, Scope
from fracocp.dynamics.dates import as_times
from fracocp.dynamics.expressions import Axes, Expression
from fracocp.dynamics.rules import locate
from fracocp.dynamics.stepping import DenseOutput, numbers_in
from fracocp.dynamics.strata import membership, tidy_label
from fracocp.dynamics.validation import InputError, one_of, positive

KINDS = ("prevalence", "count", "cumulative")


@dataclass(frozen=True, eq=False)
class Observations:
    """One series. A NaN among the `values` is missing.

    A "prevalence" is `expression` at `times`. A "count" is its ordinary integral from `starts` to `times`, and a
    "cumulative" count that from t = 0. Each is multiplied by the `reporting` fraction, a number or an expression.
    `weight` multiplies the series' squared residuals in least squares. `times` may be dates. If the expression is over
    strata, `values` has a column for each group, or is a pandas table with the groups' labels as its columns.
    """

    expression: str
    times: ArrayLike
    values: ArrayLike
    _: KW_ONLY
    kind: str = "prevalence"
    starts: ArrayLike | None = None
    reporting: float | str = 1.0
    weight: float = 1.0


@dataclass(frozen=True)
class ObservedSeries:
    """Observations that have been checked, without the missing ones."""

    name: str
    kind: str
    expression: Expression
    starts: FloatArray
    times: FloatArray
    values: FloatArray
    weight: float

    def until(self, time: float) -> "ObservedSeries":
        kept = self.times <= time
        return ObservedSeries(
            self.name, self.kind, self.expression, self.starts[kept], self.times[kept], self.values[kept], self.weight
        )

    def points(self, path: DenseOutput) -> tuple[IntArray, FloatArray, Callable[[FloatArray], FloatArray]]:
        """The intervals and places at which the expression is read, and how its values there give the observations."""
        if self.kind == "prevalence":
            return *locate(path.mesh, self.times), lambda values: values
        ends, which = np.unique(np.append(self.starts, self.times), return_inverse=True)
        (last, reach), cells, nodes = locate(path.mesh, ends), len(path.widths), np.array(path.rule.nodes)
        interval, shares = np.append(np.arange(cells), last), np.append(np.ones(cells), reach)
        weights = (shares * path.widths[interval])[:, None] * path.rule.quadrature

        def counts(values: FloatArray) -> FloatArray:
            pieces = np.einsum("kj,kj...->k...", weights, values.reshape(*weights.shape, *values.shape[1:]))
            totals = (np.cumsum(pieces[:cells], axis=0) - pieces[:cells])[last] + pieces[cells:]
            before, after = np.split(totals[which], 2)
            return after - before

        return interval.repeat(len(nodes)), np.outer(shares, nodes).ravel(), counts


def predicted(series: Sequence[ObservedSeries], path: DenseOutput) -> FloatArray:
    """One series after another. Those with the same times share the states there."""
    scopes: dict[bytes, Scope] = {}
    found = []
    for one in series:
        interval, place, combined = one.points(path)
        if (key := interval.tobytes() + place.tobytes()) not in scopes:
            scopes[key] = path.scope_in(interval, place)
        found.append(combined(numbers_in(scopes[key], one.expression)))
    return np.concatenate(found)


def _columns(model: CompiledModel, entry: str, values: Any, axes: Axes) -> FloatArray:
    """By time and group."""
    if axes and hasattr(values, "columns"):
        own = [tidy_label(",".join(map(str, one)) if isinstance(one, tuple) else one) for one in values.columns]
        groups = [name[1:-1] for name in model.strata.names("", axes)]
        parts, numbers = membership(entry, own, groups, model.strata.described(axes)), np.array(values, dtype=float)
        return np.column_stack([numbers[:, part > 0].sum(axis=1) for part in parts])
    numbers = np.array(values, dtype=float, ndmin=1)
    if numbers[0:1].size != model.strata.size(axes) and len(numbers):
        advice = "Give a column for each group, pick one as in I[label], or add them up with sum(...)."
        raise InputError(entry, f"is over {model.strata.described(axes)}, but has {numbers[0].size} series. {advice}")
    return numbers.reshape(len(numbers), model.strata.size(axes))


def checked_observations(model: CompiledModel, name: str, given: Observations, counts: bool) -> list[ObservedSeries]:
    """One series for each group."""
    entry = f"data.observe.{name}"
    kind = one_of(entry, given.kind, KINDS, "a kind of observation")
    parts = model.resolve(given.expression, entry), model.resolve(given.reporting, f"{entry}.reporting")
    expression, times = (
        model.broadcast.combined("**", *parts),
        np.atleast_1d(as_times(entry, given.times, model.calendar)),
    )
    columns, weight = _columns(model, entry, given.values, expression.over), positive(f"{entry}.weight", given.weight)
    if (kind == "count") != (given.starts is not None):
        raise InputError(entry, 'takes the starts of its periods if, and only if, it is a "count".')
    starts = (
        np.zeros(len(times)) if given.starts is None else np.atleast_1d(as_times(entry, given.starts, model.calendar))
    )
    if (
        not times.shape == columns.shape[:1] == starts.shape
        or not ((starts >= 0) & (starts <= times) & (times < np.inf)).all()
    ):
        raise InputError(entry, "needs one value for each time, and finite times from 0 on.")
    if not (known := np.isfinite(columns)).any():
        raise InputError(entry, "has no values in the span of the fit. Check data.start, data.end and the horizon.")
    if counts and (least := columns[known].min()) < 0:
        raise InputError(entry, f'has the negative count {least:g}. Mark it as missing, or use loss = "squares".')
    groups = zip(model.broadcast.by_group(name, expression).items(), columns.T, known.T, strict=True)
    return [
        ObservedSeries(k, kind, one, starts[at], times[at], values[at], weight)
        for (k, one), values, at in groups
        if at.any()
    ]
