"""The public names, and the classes that their results lead to."""

import functools
import importlib
import inspect
import typing
from collections.abc import Iterator
from typing import Any

from fracocp.dynamics.expressions import Expression
from fracocp.scenarios.output import Presentable

PACKAGES = ["dynamics", "ocp", "policies", "scenarios"]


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
