"""Between the [model] table and a `Model`."""

import dataclasses
import math
import re
from collections.abc import Collection, Mapping
from typing import Any

from fracocp.dynamics.compilation import Control
from fracocp.dynamics.expressions import NAME
from fracocp.dynamics.models import Model
from fracocp.dynamics.published import builtin
from fracocp.dynamics.validation import InputError, suggestion
from fracocp.scenarios import schema
from fracocp.scenarios.schema import entries_of


def model_from(table: schema.Model) -> Model:
    entries = entries_of(table)
    base = builtin(entries.pop("name")) if table.name else None
    present = base.controls if base else {}
    entries["controls"] = {
        k: dataclasses.replace(present.get(k, Control()), **v) for k, v in entries["controls"].items()
    }
    return base.replace(**entries) if base else Model(**entries)


def table_from(model: Model) -> dict[str, Any]:
    """The model in full, so that a stored result does not depend on what is built in."""
    entries: dict[str, Any] = dataclasses.asdict(model) | {"infected": list(model.infected)}
    for name, control in entries["controls"].items():
        given = {key: value for key, value in control.items() if value not in (None, math.inf, -math.inf, ())}
        entries["controls"][name] = {key: list(value) if key == "levels" else value for key, value in given.items()}
    return {key: value for key, value in entries.items() if key not in ("start", "flows", "strata", "over")}


def _words(value: Any) -> set[str]:
    if isinstance(value, str):
        return set(NAME.findall(re.sub(r"(?<![\w.])[0-9.]+[eE][-+]?[0-9]+|\w+\s*\(", " ", value)))
    parts = value.values() if isinstance(value, Mapping) else value if isinstance(value, list) else ()
    return {word for part in parts for word in _words(part)}


def refuse_unused(entries: Mapping[str, Any], original: Collection[str]) -> None:
    """A name that was added to a model and that nothing uses is a misspelt attempt to change one of the `original`."""
    used = _words({key: value for key, value in entries.items() if key != "title"})
    model = entries["model"]
    for table in ("parameters", "controls", "definitions"):
        for name in model[table]:
            if name not in used and name not in original:
                advice = suggestion(name, [known for known in model[table] if known in original])
                raise InputError(f"model.{table}.{name}", f"is not in the model, and no expression uses it. {advice}")
