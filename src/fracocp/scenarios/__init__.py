"""How do I ask, and see the answer? Scenario files, data files, studies, reports and the command."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .files.scenario import Scenario, load
    from .reading.surveillance import read_data
    from .results.runs import run
    from .results.study import StudyResult, load_study
    from .running.analysis import analyse
    from .running.findings import Result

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
    "Result": "running.findings",
    "Scenario": "files.scenario",
    "StudyResult": "results.study",
    "analyse": "running.analysis",
    "load": "files.scenario",
    "load_study": "results.study",
    "read_data": "reading.surveillance",
    "run": "results.runs",
}


def __getattr__(name: str) -> Any:
    # The command lives in this package, and its help should not wait for the numerical libraries.
    if name in _HOMES:
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)
    raise AttributeError(f"module 'scenarios' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
