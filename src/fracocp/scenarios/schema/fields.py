"""The kinds of entry in a scenario file, and their validation errors in plain words."""

import datetime as dt
import math
import re
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ConfigDict, Discriminator, Field, PlainValidator, ValidationError, model_validator
from pydantic_core import PydanticCustomError

from fracocp.dynamics.dates import as_date
from fracocp.dynamics.simulation import ORDER_NAMES
from fracocp.dynamics.validation import InputError, suggestion

from .typed_numbers import number_advice


class Table(BaseModel):
    """Keys may be typed in any letter case, and with - for _."""

    model_config = ConfigDict(defer_build=True, extra="forbid", strict=True, frozen=True, use_attribute_docstrings=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        entries, known = {}, [one.alias or name for name, one in cls.model_fields.items()]
        for key, value in given.items():
            name = str(key).strip().lower().replace("-", "_")
            if name not in known or name in entries:
                nearest = suggestion("order" if name in ORDER_NAMES else name, known)
                fault = "is given twice. Remove one." if name in entries else f"is not a known entry. {nearest}"
                raise PydanticCustomError("key", "{fault}", {"key": key, "fault": fault})
            entries[name] = value
        return entries


def _formula(value: Any) -> str | float:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise PydanticCustomError("formula", "")
    return value


def _number(value: Any) -> float:
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if math.isnan(number):
        raise PydanticCustomError("number", "")
    return number


def _whole(value: Any) -> int:
    if isinstance(value, int) and not isinstance(value, bool):
        return value
    if not _number(value).is_integer():
        raise PydanticCustomError("whole", "")
    return int(float(value))


def _word(value: Any) -> str:
    if not isinstance(value, str):
        raise PydanticCustomError("string_type", "")
    return value.strip().lower()


def _time(value: Any) -> dt.date | float:
    if isinstance(value, dt.date):
        return value
    if isinstance(value, str) and re.match(r"\s*\d{4}-\d\d?-\d", value):
        try:
            return (dt.datetime if ":" in value else dt.date).fromisoformat(value.strip())
        except ValueError:
            raise PydanticCustomError("date", "") from None
    return _number(value)


When = Annotated[dt.date | float, PlainValidator(_time, json_schema_input_type=dt.date | float)]
Today = Annotated[
    dt.date | float | str,
    PlainValidator(lambda one: one if as_date(one) else _formula(one), json_schema_input_type=dt.date | float | str),
]
Formula = Annotated[str | float, PlainValidator(_formula, json_schema_input_type=str | float)]
Number = Annotated[float, PlainValidator(_number, json_schema_input_type=float)]
Whole = Annotated[int, PlainValidator(_whole, json_schema_input_type=int)]
Word = Annotated[str, PlainValidator(_word, json_schema_input_type=str)]
_SHAPES = ("<table>", "<value>", "<values>")
BY_SHAPE = Discriminator(lambda value: "<table>" if isinstance(value, dict | Table) else "<value>")
"""For an entry that is either a table or a single value."""

_WANTED = {
    "formula": "a number, or an expression in quotes",
    "number": "a number, with a decimal point if any",
    "date": "a date, as in 2023-05-21",
    "whole": "a whole number",
    "string_type": "text in quotes",
    "bool_type": "true or false",
    "list_type": "a list in square brackets",
    "dict_type": "a table of name = value",
    "model_type": "a table, as in { key = value }",
}

T = TypeVar("T", bound=Table)


def validated(table: type[T], entries: Any) -> T:
    try:
        return table.model_validate(entries)
    except ValidationError as failure:
        error = failure.errors()[0]
    kind, context = error["type"], error.get("ctx", {})
    place = [str(part + 1) if isinstance(part, int) else part for part in error["loc"] if part not in _SHAPES]
    if kind == "key":
        raise InputError(".".join([*place, str(context["key"])]), context["fault"])
    if kind == "missing":
        raise InputError(
            ".".join(place),
            f"is missing. Add {place[-1]} = ... under [{'.'.join(place[:-1])}]."
            if place[1:]
            else f"is missing. Add a [{place[0]}] table.",
        )
    shown = str(error["input"]) if isinstance(error["input"], dt.date) else repr(error["input"])
    shown = shown if len(shown) <= 60 else shown[:57] + "..."
    wanted = "tables, each under [[constraints]]" if place == ["constraints"] else _WANTED.get(kind)
    advice = f"Give {wanted}." if wanted else f"{error['msg']}."
    if kind == "number" and isinstance(error["input"], str):
        derived = "An expression goes under [model.definitions]." if place[:2] == ["model", "parameters"] else ""
        advice = f"Give a number. {number_advice(error['input']) or derived}"
    raise InputError(".".join(place) or "The scenario", f"is {shown}. {advice}")


class Range(Table):
    lower: Number
    upper: Number


def choice(words: Any, default: str | None) -> Any:
    """A field that an editor offers these words for."""
    return Field(default, json_schema_extra={"enum": list(words)})


def entries_of(table: Table) -> dict[str, Any]:
    """A table as plain values, without the entries that are absent."""
    return table.model_dump(exclude_none=True, by_alias=True, warnings=False)
