"""Between the [model] table and a `Model`."""

import contextlib
import dataclasses
import datetime as dt
import math
import re
from collections.abc import Collection, Mapping
from typing import Any

from fracocp.dynamics.compilation import Control
from fracocp.dynamics.expressions import NAME, split_key
from fracocp.dynamics.models import Model
from fracocp.dynamics.published import builtin
from fracocp.dynamics.validation import InputError, suggestion
from fracocp.scenarios import schema
from fracocp.scenarios.schema import entries_of

from .values import Values


def _bound(given: Any) -> Any:
    with contextlib.suppress(ValueError):
        return float(given) if isinstance(given, str | int) else given
    return given


def model_from(table: schema.Model, start: dt.date | None, values: Values) -> Model:
    entries: dict[str, Any] = entries_of(table) | {"start": start}
    base = builtin(entries.pop("name")) if table.name else None
    for key in ("parameters", "initial", "history"):
        entries[key] = {name: values(f"model.{key}.{name}", one) for name, one in getattr(table, key).items()}
    for name, control in table.controls.items():
        sides = (side for side in ("lower", "upper") if getattr(control, side) is not None)
        bounds = {side: _bound(values(f"model.controls.{name}.{side}", getattr(control, side))) for side in sides}
        present = base.controls.get(name, Control()) if base else Control()
        entries["controls"][name] = dataclasses.replace(present, **entries["controls"][name] | bounds)
    return base.replace(**entries) if base else Model(**entries)


def table_from(table: schema.Model, model: Model) -> dict[str, Any]:
    """The entries with any built-in model written out, so that a stored result does not depend on what is built in."""
    entries: dict[str, Any] = entries_of(table) | {"infected": list(model.infected)}
    base = builtin(entries.pop("name")) if table.name else None
    tables = "equations", "initial", "parameters", "definitions", "noise", "new_infections", "labels", "units"
    for key in tables if base else ():
        entries[key] = {k: v for k, v in getattr(base, key).items() if k in getattr(model, key)} | entries[key]
    written, entries["controls"] = entries["controls"], {}
    for name, control in model.controls.items():
        own = vars(control) | {k: v for k, v in written.get(name, {}).items() if isinstance(v, dict)}
        entries["controls"][name] = {k: v for k, v in own.items() if v not in (None, math.inf, -math.inf, ())}
    if model.kernel == "caputo":
        entries.pop("kernel", None)
    optional = "strata", "over", "flows", "history", "labels", "units"
    return {key: value for key, value in entries.items() if value or key not in optional}


def _words(value: Any) -> set[str]:
    if isinstance(value, str):
        return set(NAME.findall(re.sub(r"(?<![\w.])[0-9.]+[eE][-+]?[0-9]+|\w+\s*\(", " ", value)))
    if isinstance(value, Mapping) and "priority" in value:
        value = {"supply": "supply", "population": "N", **value}
    parts = value.values() if isinstance(value, Mapping) else value if isinstance(value, list) else ()
    return {word for part in parts for word in _words(part)}


def refuse_unused(entries: Mapping[str, Any], original: Collection[str]) -> None:
    """A name that was added to a model and that nothing uses is a misspelt attempt to change one of the `original`."""
    model = {key: value for key, value in entries["model"].items() if key not in ("labels", "units")}
    used = _words({key: value for key, value in entries.items() if key not in ("title", "stored")} | {"model": model})
    for table in ("parameters", "controls", "definitions"):
        for name in model[table]:
            if name not in used and name not in original and not split_key(name)[1]:
                advice = suggestion(name, [known for known in model[table] if known in original])
                raise InputError(f"model.{table}.{name}", f"is not in the model, and no expression uses it. {advice}")
