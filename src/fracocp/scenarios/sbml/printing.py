"""A translated model as the text of a scenario, laid out to be read and edited."""

import json
import re
from typing import Any

from .translation import Translation

_HORIZON = 100


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_value(part)}" for key, part in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_value, value)) + "]"
    if isinstance(value, str):  # JSON's escapes are TOML's
        return json.dumps(re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", value), ensure_ascii=False)
    return repr(value).removesuffix(".0")


def scenario_text(found: Translation) -> str:
    lines = [f"# {note}" for note in found["notes"]]
    lines += [f"# The file has no value for {key}. Add one." for key in found["missing"]]
    lines += [f"title = {_value(found['title'])}"] if found["title"] else []
    lines += ["", "[model]", "order = 1  # below 1, the model has memory"]
    for key, table in found["model"].items():
        lines += ["", f"[model.{key}]", *(f"{name} = {_value(value)}" for name, value in table.items())]
    lines += ["", "[time]", f"horizon = {_HORIZON}  # an SBML file has none: choose your own"]
    return "\n".join(lines).lstrip() + "\n"
