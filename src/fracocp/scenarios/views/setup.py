"""The part of a report that says what was asked."""

from typing import Any

import tomli_w

from fracocp.scenarios.output import Section
from fracocp.scenarios.versions import versions

_MOST = 30_000


def _filled(value: Any) -> Any:
    if isinstance(value, list):
        return [_filled(part) for part in value if part is not None]
    return (
        {key: _filled(part) for key, part in value.items() if part not in ({}, [], None)}
        if isinstance(value, dict)
        else value
    )


def setup_section(entries: dict[str, Any]) -> Section:
    text = tomli_w.dumps(_filled({key: value for key, value in entries.items() if key != "stored"}))
    used = ", ".join(f"{name} {version}" for name, version in versions().items())
    note = (
        "The scenario with every default written out. To repeat the run, give result.json to fracocp. "
        f"Versions: {used}."
    )
    return Section("What was asked", [note], code=text if len(text) <= _MOST else text[:_MOST] + "\n...")
