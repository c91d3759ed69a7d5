"""Observed series, and what a simulation says that they should have been."""

from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.expressions import Chain, Expression
from fracocp.dynamics.models import Model
from fracocp.dynamics.rules import locate
from fracocp.dynamics.stepping import DenseOutput
from fracocp.dynamics.validation import InputError, one_of, positive

KINDS = ("prevalence", "count", "cumulative")


@dataclass(frozen=True, eq=False)
class Observations:
    """One series. A NaN among the `values` is missing.

    A "prevalence" is `expression` at `times`. A "count" is its ordinary integral from `starts` to `times`, and a
    "cumulative" count that from t = 0. Each is multiplied by the `reporting` fraction, a number or an expression.
    `weight` multiplies the series' squared residuals in least squares.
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
class Series:
    """Observations that have been checked, without the missing ones."""

    name: str
    kind: str
    expression: Expression
    starts: FloatArray
    times: FloatArray
    values: FloatArray
    weight: float

    def until(self, time: float) -> "Series":
        kept = self.times <= time
        return Series(
            self.name, self.kind, self.expression, self.starts[kept], self.times[kept], self.values[kept], self.weight
        )

    def predicted(self, path: DenseOutput) -> FloatArray:
        if self.kind == "prevalence":
            return path.values_in(self.expression, *locate(path.mesh, self.times))
        whole = np.append(0.0, np.cumsum((path.values(self.expression)[:, 1:-1] * path.quadrature).sum(axis=1)))
        ends, which = np.unique(np.append(self.starts, self.times), return_inverse=True)
        interval, place = locate(path.mesh, ends)
        inner = path.values_in(self.expression, interval[:, None], place[:, None] * np.array(path.rule.nodes))
        before, after = (whole[interval] + inner @ path.rule.quadrature * place * path.widths[interval])[which].reshape(
            2, -1
        )
        return after - before


def checked_series(model: Model, name: str, given: Observations, counts: bool) -> Series:
    entry = f"data.observe.{name}"
    kind = one_of(entry, given.kind, KINDS, "a kind of observation")
    times, values = (np.array(part, dtype=float, ndmin=1) for part in (given.times, given.values))
    if (kind == "count") != (given.starts is not None):
        raise InputError(entry, 'takes the starts of its periods if, and only if, it is a "count".')
    starts = np.zeros(len(times)) if given.starts is None else np.array(given.starts, dtype=float, ndmin=1)
    if (
        not times.shape == values.shape == starts.shape
        or times.ndim != 1
        or not ((starts >= 0) & (starts <= times) & (times < np.inf)).all()
    ):
        raise InputError(entry, "needs one value for each time, and finite times from 0 on.")
    known = np.isfinite(values)
    if not known.any():
        raise InputError(entry, "has no values in the span of the fit. Check data.start, data.end and the horizon.")
    if counts and (values[known] < 0).any():
        raise InputError(
            entry, f'has the negative count {values[known].min():g}. Mark it as missing, or use loss = "squares".'
        )
    parts = (
        model.compiled.parse(given.reporting, f"{entry}.reporting").tree,
        model.compiled.parse(given.expression, entry).tree,
    )
    return Series(
        name,
        kind,
        Expression(Chain("**", parts), entry),
        starts[known],
        times[known],
        values[known],
        positive(f"{entry}.weight", given.weight),
    )
