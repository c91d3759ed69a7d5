"""A [model] table that names an SBML file, with that file's entries filled in."""

from typing import Any

from fracocp.dynamics.validation import InputError
from fracocp.scenarios import schema

from .values import Values

_NAMED = ("parameters", "controls", "definitions", "flows")
"""A name is in only one of these, so the scenario's use of it replaces the file's."""


def _overriding(table: schema.Model, first_values: dict[str, str]) -> dict[str, dict[str, Any]]:
    """The scenario's own tables. An initial value that other formulas use is changed for those too."""
    own = {key: dict(getattr(table, key)) for key in (*_NAMED, "equations", "initial", "labels")}
    for state, constant in first_values.items():
        if isinstance(value := own["initial"].get(state), str | int | float) and constant not in str(value):
            own["definitions" if isinstance(value, str) else "parameters"].setdefault(constant, value)
            del own["initial"][state]
    return own


def with_file(table: schema.Model, values: Values) -> tuple[schema.Model, set[str]]:
    """The whole table, and the names that came from the file."""
    if table.file is None:
        return table, set()
    if table.name:
        raise InputError("model", "has both a name and a file. Keep one of them.")
    found = values.sources.model(table.file)
    base = schema.validated(schema.Model, found["model"])
    own = _overriding(table, found["first_values"])
    moved = {name for key in (*_NAMED, "equations") for name in own[key]}
    for key in found["missing"]:
        if (name := key.rpartition(".")[2]) not in (own["initial"] if ".initial." in key else moved):
            raise InputError(key, f'has no value in "{table.file}". Give it one, as in {name} = 1.')
    merged = {
        key: {k: v for k, v in getattr(base, key).items() if key not in _NAMED or k not in moved or k in given} | given
        for key, given in own.items()
    }
    values.notes["model"] = table.file, ["It is an SBML model.", *found["notes"]]
    values.warnings += [
        f'The scenario replaces "{name}" for all time, so the events of "{table.file}" that set it no longer do: '
        f"{', '.join(events[:8])}."
        for name, events in found["events"].items()
        if name in moved and events
    ]
    return table.model_copy(update=merged | {"file": None}), {name for key in _NAMED for name in getattr(base, key)}
