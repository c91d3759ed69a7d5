"""How do I ask, and see the answer? Scenario files, data files, studies, reports and the command."""

from importlib import import_module
from typing import TYPE_CHECKING

__all__ = ["Result", "Scenario", "StudyResult", "analyse", "load", "load_study", "read_data", "run"]

if TYPE_CHECKING:
    from .files import Scenario, load
    from .results import Result, StudyResult, analyse, load_study, read_data, run
else:

    def __getattr__(name: str) -> object:
        # The command lives in this package, and its help should not wait for the numerical libraries.
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(".files" if name in ("Scenario", "load") else ".results", __name__), name)

    def __dir__() -> list[str]:
        return __all__
