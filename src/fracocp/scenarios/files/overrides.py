"""Changing one entry of a scenario by its dotted key."""

import copy
import itertools
from collections.abc import Mapping
from typing import Any

from fracocp.dynamics.expressions import split_key
from fracocp.dynamics.published import MODELS
from fracocp.dynamics.strata import labelled_values, tidy_label
from fracocp.dynamics.validation import InputError, suggestion
from fracocp.scenarios import schema

from .toml_text import MAX_NESTING, TOO_DEEP, key_parts

_BY_GROUP = ("parameters", "initial", "controls", "order", "noise")


def plain(value: Any, depth: int = 0) -> Any:
    """A copy in TOML's own types, from Python's and NumPy's."""
    if depth > MAX_NESTING:
        raise InputError("", TOO_DEEP)
    if isinstance(value, Mapping):
        return {key: plain(part, depth + 1) for key, part in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(part, depth + 1) for part in value]
    if hasattr(value, "axes"):  # pandas, whose labels must not be lost
        return labelled_values("A pandas table", value)
    if hasattr(value, "tolist"):
        return (value.astype("datetime64[us]") if value.dtype.kind == "M" else value).tolist()
    return value


def _constraint(constraints: list[Any], name: str, key: str) -> int:
    """The position of the constraint with that name or number, which is added if there is none."""
    names = [entry.get("name") if isinstance(entry, dict) else None for entry in constraints]
    if name in names:
        return names.index(name)
    if name.isdecimal() and 1 <= int(name) <= len(constraints):
        return int(name) - 1
    known = [known for known in names if isinstance(known, str)]
    if (advice := suggestion(name, known)).startswith("Did") and name.rstrip("0123456789_-") not in {
        k.rstrip("0123456789_-") for k in known
    }:
        raise InputError(key, f"names no constraint. {advice} To add one, give it a name less like that.")
    constraints.append({"name": name})
    return len(constraints) - 1


def _per_state(model: dict[str, Any]) -> dict[str, Any]:
    built_in, tables = MODELS.get(str(model.get("name")).lower()), (model.get("equations"), model.get("initial"))
    own = [split_key(key)[0] for table in tables if isinstance(table, dict) for key in table]
    return dict.fromkeys([*(built_in.states if built_in else ()), *own], model.get("order", 1.0))


def _place_of_name(parts: list[Any]) -> int | None:
    """Which part of a key names something that may have groups."""
    if parts[0] == "policies" or (parts[0] == "model" and parts[1:2] and parts[1] in _BY_GROUP):
        return 2
    return 1 if parts[0] == "past" else None


def _with_labels(parts: list[Any], entries: Mapping[str, Any]) -> list[Any]:
    """A key such as model.parameters.severe.old, as model.parameters.severe[old]."""
    model, at = entries.get("model"), _place_of_name(parts)
    strata = model.get("strata") if isinstance(model, dict) else None
    if at is None or not isinstance(strata, dict):
        return parts
    known = {tidy_label(label) for labels in strata.values() if isinstance(labels, list) for label in labels}
    known -= {key for table in (schema.Values, schema.Rule, schema.Control) for key in table.model_fields}
    labels = list(itertools.takewhile(known.__contains__, parts[at + 1 :]))
    return [*parts[:at], f"{parts[at]}[{','.join(labels)}]", *parts[at + 1 + len(labels) :]] if labels else parts


def _set(table: Any, parts: list[Any], value: Any) -> None:
    """What is set for a whole name holds for all its groups, and a parameter keeps its strata."""
    name = parts[-1]
    if _place_of_name(parts) == len(parts) - 1:
        for key in [key for key in table if split_key(key)[1] and split_key(key)[0] == name]:
            del table[key]
        present = table.get(name)
        if parts[1] == "parameters" and isinstance(value, int | float | list) and isinstance(present, dict):
            over = present.get("over") or list(present.get("groups") or ())
            value = {"over": over, "values": value} if over else value
    elif _place_of_name(parts) == len(parts) - 2 and name in ("values", "file", "r0"):
        others = {"values": [*schema.Source.model_fields, "column"], "file": ["values", "times"], "r0": list(table)}
        for key in others[name]:
            table.pop(key, None)
    table[name] = value


def overridden(entries: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    result = copy.deepcopy(dict(entries))
    for key, value in overrides.items():
        parts = _with_labels(key_parts(str(key)), result)
        if parts[:2] == ["study", "grid"] and len(parts) > 3:
            parts[2:] = [".".join(parts[2:])]
        table: Any = result
        if parts[0] == "constraints" and len(parts) > 1 and isinstance(result.setdefault("constraints", []), list):
            parts[1] = _constraint(result["constraints"], parts[1], key)
            if len(parts) == 2 and isinstance(value, Mapping):
                value = {"name": result["constraints"][parts[1]].get("name"), **value}
        for depth, part in enumerate(parts[:-1], 1):
            present = table[part] if isinstance(table, list) else table.get(part)
            if not isinstance(present, dict) and parts[:depth] != ["constraints"]:
                if parts[:depth] == ["model", "order"]:
                    table[part] = _per_state(table)
                elif present is None or parts[:depth] == ["time", "horizon"] or parts[depth:] == ["r0"]:
                    table[part] = {}
                else:
                    above = ".".join(map(str, parts[:depth]))
                    raise InputError(key, f"cannot be set, since {above} is not a table. Set {above} itself.")
            table = table[part]
        if not isinstance(table, dict | list):
            raise InputError("constraints", "is not a list of tables. Write each under [[constraints]].")
        _set(table, parts, plain(value))
    return result
