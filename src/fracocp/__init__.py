"""Optimal control and policy design for epidemic models with memory.

The everyday names are here, and all others in `dynamics`, `ocp`, `policies` and `scenarios`. Each is imported when it
is first used, since the numerical libraries take a second to load.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

_NAMES = {
    "dynamics": (
        "Calibrated",
        "Control",
        "Flow",
        "InputError",
        "Model",
        "Priority",
        "Schedule",
        "Series",
        "Table",
        "Trigger",
        "builtin",
        "ensemble",
        "simulate",
    ),
    "ocp": ("Constraint", "Observations", "Problem", "Solution", "SolveError", "fit", "solve"),
    "policies": ("Outcome", "evaluate"),
    "scenarios": ("Result", "Scenario", "load", "load_study", "read_data", "run"),
}

if TYPE_CHECKING:
    from . import dynamics as dynamics, ocp as ocp, policies as policies, scenarios as scenarios
    from .dynamics import (
        Calibrated as Calibrated,
        Control as Control,
        Flow as Flow,
        InputError as InputError,
        Model as Model,
        Priority as Priority,
        Schedule as Schedule,
        Series as Series,
        Table as Table,
        Trigger as Trigger,
        builtin as builtin,
        ensemble as ensemble,
        simulate as simulate,
    )
    from .ocp import (
        Constraint as Constraint,
        Observations as Observations,
        Problem as Problem,
        Solution as Solution,
        SolveError as SolveError,
        fit as fit,
        solve as solve,
    )
    from .policies import Outcome as Outcome, evaluate as evaluate
    from .scenarios import (
        Result as Result,
        Scenario as Scenario,
        load as load,
        load_study as load_study,
        read_data as read_data,
        run as run,
    )
else:
    __all__ = sorted(["analyse", *(name for names in _NAMES.values() for name in names)])

    def __getattr__(name: str) -> object:
        for part, names in _NAMES.items():
            if name == part or name in names:
                module = import_module(f".{part}", __name__)
                return module if name == part else getattr(module, name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, *_NAMES]


def analyse(subject: "Model | Scenario", /, *arguments: Any, **options: Any) -> Any:
    """`dynamics.analyse` for a model, and `scenarios.analyse` for a scenario."""
    part = import_module(".dynamics", __name__)
    if not isinstance(subject, part.Model):
        part = import_module(".scenarios", __name__)
    return part.analyse(subject, *arguments, **options)
