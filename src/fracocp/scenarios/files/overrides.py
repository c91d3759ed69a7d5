"""Changing one entry of a scenario by its dotted key."""

import copy
from collections.abc import Mapping
from typing import Any

from fracocp.dynamics.published import MODELS
from fracocp.dynamics.validation import InputError, suggestion

from .toml_text import MAX_NESTING, TOO_DEEP, key_parts


def plain(value: Any, depth: int = 0) -> Any:
    """A copy in TOML's own types, from Python's and NumPy's."""
    if depth > MAX_NESTING:
        raise InputError("", TOO_DEEP)
    if isinstance(value, Mapping):
        return {key: plain(part, depth + 1) for key, part in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(part, depth + 1) for part in value]
    return value.tolist() if hasattr(value, "tolist") else value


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
    built_in, own = MODELS.get(str(model.get("name")).lower()), model.get("equations")
    states = [*(built_in.states if built_in else ()), *(own if isinstance(own, dict) else ())]
    return dict.fromkeys(states, model.get("order", 1.0))


def overridden(entries: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    result = copy.deepcopy(dict(entries))
    for key, value in overrides.items():
        parts: list[Any] = key_parts(str(key))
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
                elif present is None or parts[:depth] == ["time", "horizon"]:
                    table[part] = {}
                else:
                    above = ".".join(map(str, parts[:depth]))
                    raise InputError(key, f"cannot be set, since {above} is not a table. Set {above} itself.")
            table = table[part]
        if not isinstance(table, dict | list):
            raise InputError("constraints", "is not a list of tables. Write each under [[constraints]].")
        table[parts[-1]] = plain(value)
    return result
