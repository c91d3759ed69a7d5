"""From an entry such as { over, file } to a `Table`, a `Series` or a `Calibrated` parameter."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from fracocp.dynamics.compilation import Calibrated, Series
from fracocp.dynamics.strata import Strata, Table, band
from fracocp.dynamics.validation import InputError, whole
from fracocp.scenarios import schema
from fracocp.scenarios.reading import by_group_from
from fracocp.scenarios.schema import entries_of

from .sources import Sources, hints_from, is_series, within

_MERGING = {"over", "labels", "band_width", "population", "merge", "transpose", "reciprocal"}
_READING = {*schema.Source.model_fields, "column"}


class Values:
    """`notes` has, for each entry that was read from a file, the file's name and what was assumed."""

    def __init__(self, sources: Sources, strata: Strata) -> None:
        self.sources, self.strata = sources, strata
        self.notes: dict[str, tuple[str, list[str]]] = {}
        self.warnings: list[str] = []

    def __call__(self, entry: str, given: Any) -> Any:
        """Anything but a table of entries stays as it is."""
        if not isinstance(given, schema.Values):
            return given
        keys, series = entries_of(given).keys(), is_series(given)
        allowed = {"over", "between", "period"} if series else _MERGING
        allowed = {"r0"} if "r0" in keys else allowed | (_READING if given.file else {"times", "values"})
        for key in sorted(keys - allowed):
            kind = "r0" if "r0" in keys else f"a {'series' if series else 'table'}{' from a file' * bool(given.file)}"
            raise InputError(f"{entry}.{key}", f"does not go with {kind}. Remove one of them.")
        if given.r0 is not None:
            return Calibrated(given.r0)
        if given.values is None and not given.file:
            raise InputError(entry, 'needs values or a file, as in { over = "age", values = [1, 2] }.')
        return self._series(entry, given) if series else self._table(entry, given)

    def _table(self, entry: str, given: schema.Values) -> Any:
        values, labels = given.values, given.labels
        if given.over is None and not entries_of(given).keys() - {"values"}:
            return values
        if given.over is None:
            raise InputError(f"{entry}.over", 'is missing. Name the strata, as in over = "age".')
        axes = self.strata.axes(f"{entry}.over", given.over, 2)
        if given.file:
            grid, over = (
                self.sources.grid(entry, given),
                [(self.strata.name(k), self.strata.labels_of(k)) for k in axes],
            )
            with within(entry, str(self.sources.folder / given.file)):
                values, said = by_group_from(grid, over, given.column, hints_from(given, entry))
            self.notes[entry] = given.file, said
        if given.band_width is not None:
            width = whole(f"{entry}.band_width", given.band_width, 1, 100)
            ages = [k for k, axis in enumerate(axes) if all(map(band, self.strata.labels_of(axis)))]
            shape = np.shape(np.array(values, dtype=object))
            if labels or not ages or len(shape) < len(axes):
                raise InputError(f"{entry}.band_width", "is only for ages that have no labels. Remove it.")
            *closed, last = range(0, width * shape[ages[0]], width)
            labels = [*(f"{age}-{age + width - 1}" for age in closed), f"{last}+"]
        options = {
            key: value for key, value in entries_of(given).items() if key in ("merge", "transpose", "reciprocal")
        }
        return Table(given.over, values, labels=labels, population=given.population, **options)

    def _series(self, entry: str, given: schema.Values) -> Series:
        found = Series(given.times, given.values, between=given.between or "constant", period=given.period)
        if not given.file:
            return replace(found, over=given.over or ())
        try:
            data = self.sources.series(entry, given)
        except InputError as error:
            advice = ' For a table by group, and no series in time, name its strata, as in over = "age".'
            raise InputError(
                error.entry, error.complaint + advice * (not given.groups and bool(self.strata.labels))
            ) from None
        self.notes[entry] = given.file, [one for one in data.assumptions if "missing" not in one]
        rows = zip(data.times, zip(*data.series.values(), strict=True), strict=True)
        known = {time: row for time, row in rows if not all(map(math.isnan, row))}
        if not given.groups:
            return replace(found, times=list(known), values=[row[0] for row in known.values()])
        groups = [tuple(name[name.rindex("[") + 1 : -1].split(",")) for name in data.series]
        values = [dict(zip(groups, row, strict=True)) for row in known.values()]
        return replace(found, times=list(known), values=values, over=list(given.groups))
