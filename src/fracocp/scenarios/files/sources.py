"""The files that a scenario reads. What was read is kept, so that a stored result and a worker need no file."""

import datetime as dt
import hashlib
import math
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from fracocp.dynamics.dates import as_date
from fracocp.dynamics.validation import InputError
from fracocp.scenarios import schema
from fracocp.scenarios.reading import (
    MAX_BYTES,
    Cells,
    ReadOptions,
    TimeSeries,
    data_from,
    naming,
    plain_name,
    read_bytes,
    read_grid,
    read_options,
)
from fracocp.scenarios.sbml import MAX_SBML_BYTES, Translation, translated
from fracocp.scenarios.schema import entries_of

Record = dict[str, Any]
"""A file's name as written and in full, what was asked of it, its checksum, and what was read: all plain JSON."""


def hints_from(table: schema.Source, entry: str) -> ReadOptions:
    if not all(isinstance(name, str) for name in (table.time if isinstance(table.time, list) else [table.time or ""])):
        raise InputError(f"{entry}.time", "names the column of times. Give its name, or a list of two.")
    return read_options({key: value for key, value in entries_of(table).items() if key in ReadOptions.__annotations__})


def is_series(table: schema.Values) -> bool:
    return table.times is not None or (table.file is not None and (not table.over or bool(table.groups)))


def _packed(data: TimeSeries) -> dict[str, Any]:
    times = {key: [str(t) if isinstance(t, dt.date) else t for t in getattr(data, key)] for key in ("times", "ends")}
    series = {name: [None if math.isnan(value) else value for value in one] for name, one in data.series.items()}
    return vars(data) | times | {"series": series, "assumptions": list(data.assumptions)}


def _unpacked(read: dict[str, Any]) -> TimeSeries:
    times: dict[str, Any] = {key: [as_date(time) or float(time) for time in read[key]] for key in ("times", "ends")}
    series = {
        name: [math.nan if value is None else float(value) for value in one] for name, one in read["series"].items()
    }
    if not times["times"] or len({len(one) for one in (*times.values(), *series.values())}) != 1:
        raise ValueError
    return replace(TimeSeries(**read), **times, series=series, assumptions=tuple(read["assumptions"]))


def _grid(read: dict[str, Any]) -> Cells:
    grid = Cells(**read)
    if len({len(row) for row in grid.rows}) != 1 or len(grid.rows) != len(grid.lines):
        raise ValueError
    return grid


def _model(read: dict[str, Any]) -> dict[str, Any]:
    if read.keys() != Translation.__annotations__.keys():
        raise ValueError
    return read


def _only_column(content: bytes, name: str, table: schema.Values, hints: ReadOptions) -> str:
    """The column of a series that names none: the one called as the parameter, or the last of two."""
    used = {plain_name(one) for one in (*(table.where or {}), *(table.groups or {}).values())}
    header = [one for one in read_grid(content, {}, hints).header if plain_name(one) not in used]
    if plain_name(name) in map(plain_name, header):
        return name
    if len(header) != 2:
        raise InputError(
            "",
            'Say which column has the series, as in column = "doses".',
        )
    return header[1]


class Sources:
    """Paths are relative to `folder`. A request that one of the `known` records answers reads no file."""

    def __init__(self, folder: Path, known: Sequence[Record] = ()) -> None:
        self.folder, self.known = folder, list(known)
        self.used: list[Record] = []

    def _answer(
        self, entry: str, file: str, asked: Record, read: Callable[[bytes], Any], unpack: Any, limit: int = MAX_BYTES
    ) -> Any:
        matching = (
            one for one in self.known if file in (one.get("file"), one.get("path")) and one.get("asked") == asked
        )
        if (record := next(matching, None)) is None:
            path = self.folder / file
            path = path if os.path.exists(path) else self.folder / file.replace("\\", "/")  # as written on Windows
            with within(entry, str(path)):
                content = read_bytes(path, limit)
                record = {"file": file, "path": os.path.abspath(path), "asked": asked}
                record |= {"checksum": hashlib.sha256(content).hexdigest(), "read": read(content)}
            self.known.append(record)
        self.used += [] if any(one is record for one in self.used) else [record]
        try:
            return record["checksum"] and unpack(record["read"])
        except (KeyError, TypeError, ValueError, AttributeError):
            raise InputError(
                "stored", f'is damaged where it holds "{file}". Remove it, to read the files again.'
            ) from None

    @staticmethod
    def _asked(table: schema.Source) -> Record:
        return {
            key: value
            for key, value in entries_of(table).items()
            if key in schema.Source.model_fields and key != "file"
        }

    def grid(self, entry: str, table: schema.Values) -> Cells:
        hints = hints_from(table, entry)
        found: Cells = self._answer(
            entry,
            table.file or "",
            self._asked(table),
            lambda content: vars(read_grid(content, table.where or {}, hints)),
            _grid,
        )
        return found

    def series(self, entry: str, table: schema.Data | schema.Values) -> TimeSeries:
        hints, source = hints_from(table, entry), str(self.folder / (table.file or ""))
        named = list(table.observe) if isinstance(table, schema.Data) else [table.column] if table.column else []

        def read(content: bytes) -> Record:
            columns = named or [_only_column(content, entry.rpartition(".")[2], table, hints)]  # type: ignore[arg-type]
            groups = list((table.groups or {}).values())
            return _packed(data_from(content, source, columns, table.where or {}, hints, groups))

        asked = self._asked(table) | {"columns": named or entry.rpartition(".")[2]}
        found: TimeSeries = self._answer(entry, table.file or "", asked, read, _unpacked)
        return found

    def model(self, file: str) -> Translation:
        found: Translation = self._answer("model.file", file, {"as": "model"}, translated, _model, MAX_SBML_BYTES)
        return found

    def read_all(self, file: schema.ScenarioFile) -> list[Record]:
        """The records that a scenario needs, without making anything of them."""
        own = Sources(self.folder)
        own.known = self.known
        if file.model.file is not None:
            own.model(file.model.file)
        for entry, table in _with_files(file, ""):
            if isinstance(table, schema.Values) and not is_series(table):
                own.grid(entry, table)
            else:
                own.series(entry, table)
        return own.used


def _with_files(value: Any, entry: str) -> Iterator[tuple[str, Any]]:
    if isinstance(value, schema.Source):
        yield from [(entry, value)] if value.file else []
    elif isinstance(value, schema.Table | dict) and entry not in ("study", "stored"):
        for key, part in dict(value).items():
            yield from _with_files(part, f"{entry}.{key}".lstrip("."))


@contextmanager
def within(entry: str, path: str) -> Iterator[None]:
    """A complaint about a table's file names the entry that reads it. [data] has one file, which speaks for itself."""
    try:
        with naming(path):
            yield
    except InputError as error:
        raise (error if entry == "data" else InputError(entry, f"cannot be read from {error}")) from None
