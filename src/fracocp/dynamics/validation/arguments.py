"""A clear error for the wrong kind of argument, such as a model where a problem belongs or a list for a dictionary."""

import dataclasses
import functools
import inspect
import reprlib
from collections.abc import Callable, Mapping
from types import NoneType, UnionType
from typing import Any, ParamSpec, TypeVar, get_args, get_origin

from .errors import InputError

P = ParamSpec("P")
R = TypeVar("R")


def _check(name: str, value: object, annotation: Any) -> None:
    """Only dictionaries and our own classes; numbers and words are checked where their meaning is known."""
    kinds = get_args(annotation) if isinstance(annotation, UnionType) else (annotation,)
    kind, *others = (kind for kind in kinds if kind is not NoneType)
    if others or (value is None and NoneType in kinds):
        return
    if get_origin(kind) is Mapping and not hasattr(value, "items"):
        wanted = 'a dictionary by name, as in {"name": ...}'
    elif isinstance(kind, type) and dataclasses.is_dataclass(kind) and not isinstance(value, kind):
        wanted = f"an instance of {'.'.join(kind.__module__.split('.')[:2])}.{kind.__name__}"
    else:
        return
    shown = f"of type {type(value).__name__}" if dataclasses.is_dataclass(value) else reprlib.repr(value)
    raise InputError(name, f"is {shown}. Give {wanted}.")


def check_fields(instance: Any, prefix: str = "") -> None:
    """Hold a dataclass's fields to their annotations."""
    for field in dataclasses.fields(instance):
        _check(prefix + field.name, getattr(instance, field.name), field.type)


def checks_arguments(function: Callable[P, R]) -> Callable[P, R]:
    """Hold a public function's arguments to their annotations."""
    parameters = inspect.signature(function).parameters

    @functools.wraps(function)
    def checking(*args: P.args, **kwargs: P.kwargs) -> R:
        for name, value in (*zip(parameters, args, strict=False), *kwargs.items()):
            if name in parameters:
                _check(name, value, parameters[name].annotation)
        return function(*args, **kwargs)

    return checking


INTERNAL = {"json": False, "public": False}
"""The metadata of a result's field that other folders read, and that users are not promised."""
