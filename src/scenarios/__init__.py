"""How do I ask, and see the answer? Scenario files, data files, studies, reports and the command."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._analysed import analyse
    from ._dispatch import run
    from ._reading.surveillance import read_data
    from ._result import Result
    from ._scenario import Scenario, load
    from ._studies.result import StudyResult, load_study

__all__ = [
    "Result",
    "Scenario",
    "StudyResult",
    "analyse",
    "load",
    "load_study",
    "read_data",
    "run",
]

_HOMES = {
    "Result": "_result",
    "Scenario": "_scenario",
    "StudyResult": "_studies.result",
    "analyse": "_analysed",
    "load": "_scenario",
    "load_study": "_studies.result",
    "read_data": "_reading.surveillance",
    "run": "_dispatch",
}


def __getattr__(name: str) -> Any:
    # The command lives in this package, and its help should not wait for the numerical libraries.
    if name in _HOMES:
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)
    raise AttributeError(f"module 'scenarios' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
