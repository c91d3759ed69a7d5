"""How do I ask, and see the answer? Scenario files, data files, studies, reports and the command."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._analysed import AnalysisResult, analyse
    from ._dispatch import run
    from ._reading.surveillance import Data, read_data
    from ._result import Result
    from ._scenario import Scenario, load
    from ._studies.result import StudyResult, load_study

__all__ = [
    "AnalysisResult",
    "Data",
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
    "_analysed": ("AnalysisResult", "analyse"),
    "_dispatch": ("run",),
    "_reading.surveillance": ("Data", "read_data"),
    "_result": ("Result",),
    "_scenario": ("Scenario", "load"),
    "_studies.result": ("StudyResult", "load_study"),
}


def __getattr__(name: str) -> Any:
    # The command lives in this package, and its help should not wait for the numerical libraries.
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f".{home}", __name__), name)
    raise AttributeError(f"module 'scenarios' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
