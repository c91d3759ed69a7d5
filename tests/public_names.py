"""Write api.md from the signatures and docstrings: python docs/write_api.py"""

import functools
import importlib
import inspect
import textwrap
import typing
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import fracocp
from fracocp.dynamics.expressions import Expression
from fracocp.scenarios.output import Presentable

PAGE = Path(__file__).with_name("api.md")
PACKAGES = ["dynamics", "ocp", "policies", "scenarios"]
INTRODUCTION = """\
# Python reference

<!-- Written by write_api.py. Change the docstrings, and run that. -->

Everything on this page keeps working in later releases; other names may change. After `import fracocp`, these
everyday names are at hand, as in `fracocp.solve`:

EVERYDAY

`fracocp.analyse` takes a model or a scenario. The other names are in the four parts below, as in
`fracocp.policies.replan`. The parts can also be imported without the prefix, as in `import ocp`, and
give the same objects.

A class that is shown with arguments is yours to make, and checks itself. The others
are made by fracocp: read their fields. Those under "Parts of results" are reached through a result, and not imported.

An `executor` is any `concurrent.futures.Executor`. `**solver` takes the options of `ocp.solve`. The packages carry type
annotations. The [tutorial](tutorial.md) has an example.
"""
MADE_BY_USERS = {
    "dynamics": {"Calibrated", "Control", "Flow", "Model", "Priority", "Schedule", "Series", "Table", "Trigger"},
    "ocp": {"Constraint", "Observations", "Problem"},
    "policies": {"Distribution", "Economics", "Elimination", "Game", "Outcome", "Uncertainty"},
}


class _Shown(str):
    __repr__ = str.__str__


def _signature(function: Any) -> str:
    shown = []
    for name, one in inspect.signature(function).parameters.items():
        default = _Shown("{}") if repr(one.default) == "<factory>" else one.default
        shown += [] if name == "self" else [one.replace(annotation=one.empty, default=default)]
    return str(inspect.Signature(shown)).replace("'", '"')


def _is_ours(thing: Any) -> bool:
    return getattr(thing, "__module__", "").split(".")[0] == "fracocp"


def _getter(member: Any) -> Any:
    return member.func if isinstance(member, functools.cached_property) else getattr(member, "fget", member)


def _fields(cls: type) -> list[str]:
    names = getattr(cls, "__dataclass_fields__", getattr(cls, "_fields", ()))
    internal = [one.name for one in getattr(cls, "__dataclass_fields__", {}).values() if "public" in one.metadata]
    return [name for name in names if name[0] != "_" and name not in internal]


def _is_public(function: Any) -> bool:
    return inspect.isfunction(function) and not function.__doc__.startswith("Internal:")


def members(cls: type, known: Any = ()) -> dict[str, Any]:
    """The public methods and properties, but for those inherited from a `known` class."""
    owners = [one for one in reversed(cls.__mro__) if _is_ours(one) and (one is cls or one not in known)]
    found = {name: member for owner in owners for name, member in vars(owner).items() if name[0] != "_"}
    return {name: member for name, member in found.items() if _is_public(_getter(member))}


def _classes_in(hint: Any) -> Iterator[type]:
    if isinstance(hint, type) and _is_ours(hint) and hint is not Expression:
        yield hint
    for part in typing.get_args(hint):
        yield from _classes_in(part)


def _returned(thing: Any) -> Iterator[type]:
    hints = typing.get_type_hints(thing)
    if not isinstance(thing, type):
        yield from _classes_in(hints.get("return"))
        return
    for name in _fields(thing):
        yield from _classes_in(hints[name])
    for member in members(thing).values():
        yield from _returned(_getter(member))


def public() -> dict[str, list[Any]]:
    """By heading: each package's names, and then the classes that those lead to."""
    modules = {name: importlib.import_module(f"fracocp.{name}") for name in PACKAGES}
    found = {name: [getattr(module, one) for one in module.__all__] for name, module in modules.items()}
    everything = [thing for things in found.values() for thing in things]
    count = len(everything)
    for thing in everything:
        everything += [one for one in dict.fromkeys(_returned(thing)) if one not in everything]
    everything.append(Presentable)
    return found | {"Parts of results": sorted(everything[count:], key=lambda one: one.__name__)}


def _bullet(name: str, member: Any) -> str:
    arguments = _signature(member) if inspect.isfunction(member) else ""
    return f"- `{name}{arguments}`: {' '.join(_getter(member).__doc__.split())}"


def _entry(thing: Any, made_by_users: bool, known: list[Any]) -> Iterator[str]:
    yield f"### {thing.__name__}"
    if made_by_users or not isinstance(thing, type):
        yield f"`{thing.__name__}{_signature(thing)}`"
    yield inspect.getdoc(thing)
    if not isinstance(thing, type):
        return
    base = thing.__bases__[-1]
    facts = [f"A `{base.__name__}`."] if base in known or issubclass(base, Exception) else []
    own = [f"`{name}`" for name in _fields(thing) if base not in known or name not in _fields(base)]
    facts += [f"Fields: {', '.join(own)}."] if own and not made_by_users else []
    yield " ".join(facts)
    yield "\n".join(_bullet(name, one) for name, one in members(thing, known).items())


def _rank(thing: Any) -> int:
    """Functions, then their results, then their errors."""
    return 1 + issubclass(thing, Exception) if isinstance(thing, type) else 0


def text() -> str:
    everyday = textwrap.fill(", ".join(f"`{name}`" for name in fracocp.__all__), 120)
    sections, parts = public(), [INTRODUCTION.replace("EVERYDAY", everyday)]
    known = [thing for things in sections.values() for thing in things]
    for heading, things in sections.items():
        module = importlib.import_module(f"fracocp.{heading}") if heading in PACKAGES else None
        parts += [f"## {module.__name__}", inspect.getdoc(module)] if module else [f"## {heading}"]
        made = MADE_BY_USERS.get(heading, ())
        for thing in sorted(things, key=lambda one: (one.__name__ not in made, _rank(one))):
            parts += _entry(thing, thing.__name__ in made, known)
    return "\n\n".join(part.strip() for part in parts if part) + "\n"


if __name__ == "__main__":
    PAGE.write_text(text(), encoding="utf-8")
