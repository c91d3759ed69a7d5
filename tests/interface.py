"""What a user's program can rely on, as plain data that can be stored with a release and compared later."""

import importlib
import inspect
import json
import typing
from pathlib import Path

RELEASES = [json.loads(path.read_text()) for path in sorted(Path(__file__).parent.glob("stored/*/interface.json"))]


def keys(value, prefix=""):
    """The dotted path of every key in a JSON document. All the items of a list share one."""
    if isinstance(value, list):
        return {name for part in value for name in keys(part, prefix)}
    parts = value.items() if isinstance(value, dict) else ()
    return {name for key, part in parts for name in (prefix + key, *keys(part, f"{prefix}{key}."))}


def lost_keys(command, document):
    return {key for release in RELEASES for key in release["json"].get(command, ())} - keys(document)


def arguments(function):
    """A * marks a keyword-only argument, ** one that takes any keyword, and = one that has a default."""
    marks = {"KEYWORD_ONLY": "*", "VAR_KEYWORD": "**"}
    found = inspect.signature(function).parameters.values()
    return [marks.get(one.kind.name, "") + one.name + "=" * (one.default is not one.empty) for one in found]


def _classes(hint):
    ours = isinstance(hint, type) and hint.__module__.split(".")[0] in ("fracocp", *PARTS)
    return [hint] * ours + [found for part in typing.get_args(hint) for found in _classes(part)]


PARTS = ("dynamics", "ocp", "policies", "scenarios")


def members(cls):
    """Each public field and property, with None, and each public method, with its arguments."""
    fields = getattr(cls, "__dataclass_fields__", getattr(cls, "_fields", ()))
    own = [name for base in cls.__mro__ if _classes(base) for name in vars(base)]
    found = {name: getattr(cls, name, None) for name in (*fields, *own) if name[0] != "_"}
    return {name: arguments(one) if inspect.isfunction(one) else None for name, one in found.items()}


def python_names():
    """The public names by their old import paths, and the classes that they lead to."""
    modules = [importlib.import_module(part) for part in PARTS]
    names = {f"{module.__name__}.{name}": getattr(module, name) for module in modules for name in module.__all__}
    things = list(names.values())
    for thing in things:
        hints = typing.get_type_hints(thing)
        if isinstance(thing, type):
            hints = {name: hint for name, hint in hints.items() if name in members(thing)}
            for name in members(thing):
                member = getattr(thing, name, None)
                getter = getattr(member, "func", getattr(member, "fget", member))
                hints[f"{name}()"] = typing.get_type_hints(getter).get("return") if inspect.isfunction(getter) else None
        results = hints.values() if isinstance(thing, type) else [hints.get("return")]
        things += [one for one in dict.fromkeys(c for hint in results for c in _classes(hint)) if one not in things]
    return names, [thing for thing in things if isinstance(thing, type)]


def flags(app):
    from typer.main import get_command

    main = get_command(app)
    commands = {"": main, **main.commands}
    return {name: [flag for one in command.params for flag in one.opts] for name, command in commands.items()}
