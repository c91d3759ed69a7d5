"""How do I ask, and see the answer? Scenario files, results, reports and the command."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._result import Result
    from ._run import run
    from ._scenario import Scenario, load

__all__ = ["Result", "Scenario", "load", "run"]

_HOMES = {"Result": "_result", "Scenario": "_scenario", "load": "_scenario", "run": "_run"}


def __getattr__(name: str) -> Any:
    # The command lives in this package, and its help should not wait for the numerical libraries.
    if name not in _HOMES:
        raise AttributeError(f"module 'scenarios' has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
