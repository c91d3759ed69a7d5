"""The options of a solve, and the methods that they choose from."""

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, fields
from functools import partial
from typing import Any

from fracocp.dynamics.rules import RULES
from fracocp.dynamics.simulation import Settings, check_steps
from fracocp.dynamics.validation import InputError, finite, one_of, positive, whole
from fracocp.ocp.problem import BolzaProblem
from fracocp.ocp.solvers import (
    MAX_DECISIONS,
    Automatic,
    Backend,
    Newton,
    accelerated_sweep,
    casadi_backend,
    direct,
    has_many_decisions,
    relaxed_sweep,
    suits_presolve,
    sweep_obstacle,
)
from fracocp.ocp.transcription import Optimiser, check_entries

AUTO = "auto"
MAX_STEPS = 100_000
MAX_STARTS = 1000


def _pyomo_backend(options: "SolverOptions") -> Backend:
    from fracocp.ocp.pyomo import pyomo_backend

    return partial(pyomo_backend, solver=options.pyomo_solver)


def _remeshings(options: "SolverOptions") -> int:
    return 25 if options.steps is None and options.rule == "gauss" else 0


def _sweep(options: "SolverOptions") -> Optimiser:
    return partial(relaxed_sweep, relaxation=options.relaxation) if options.relaxation else accelerated_sweep


@dataclass(frozen=True)
class Method:
    """A choice of `solver.method`. `obstacle` names what it cannot handle in a problem, or is empty.

    `presolves` says whether the sweep should first find the mesh and a start for it.
    """

    optimiser: Callable[["SolverOptions"], Optimiser]
    builds_nlp: bool = True
    obstacle: Callable[[BolzaProblem], str] = lambda _: ""
    presolves: Callable[[BolzaProblem], bool] = suits_presolve


def _many_decisions_alone(ocp: BolzaProblem) -> bool:
    return has_many_decisions(ocp) and not any(one.path for one in ocp.functionals) and suits_presolve(ocp)


METHODS = {
    AUTO: Method(lambda options: Automatic(_remeshings(options)), builds_nlp=False, presolves=_many_decisions_alone),
    "casadi": Method(lambda _: partial(direct, casadi_backend)),
    "pyomo": Method(lambda options: partial(direct, _pyomo_backend(options))),
    "sweep": Method(_sweep, builds_nlp=False, obstacle=sweep_obstacle, presolves=lambda _: False),
    "newton": Method(lambda options: Newton(_remeshings(options)), builds_nlp=False, presolves=lambda _: False),
}


@dataclass(frozen=True)
class SolverOptions(Settings):
    """How to solve: the arguments of `solve`. `presolve` lets the sweep find the mesh and a start for IPOPT."""

    method: str = AUTO
    starts: int = 1
    seed: int = 0
    relaxation: float | None = None
    pyomo_solver: str | None = None
    presolve: bool = True
    executor: Executor | None = None
    seconds: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("solver.method", self.method, METHODS, "a method")
        if self.seconds is not None:
            positive("solver.seconds", self.seconds)
        whole("solver.starts", self.starts, 1, MAX_STARTS)
        whole("solver.seed", self.seed, 0, 2**63 - 1)
        if self.relaxation is not None and not 0 < finite("solver.relaxation", self.relaxation) <= 1:
            raise InputError("solver.relaxation", f"is {self.relaxation:g}. Give a share above 0 and at most 1.")
        for key, method in (("relaxation", "sweep"), ("pyomo_solver", "pyomo")):
            if getattr(self, key) is not None and self.method != method:
                raise InputError(f"solver.{key}", f'belongs to method = "{method}". Choose that method, or remove it.')

    @classmethod
    def of(cls, entries: Mapping[str, Any]) -> "SolverOptions":
        for key in entries:
            one_of(
                "solver",
                key,
                [field.name for field in fields(cls) if field.name not in ("scouting", "executor")],
                "an option",
            )
        return cls(**entries)

    def refuse_obstacles(self, ocp: BolzaProblem) -> None:
        if self.rule not in RULES:
            raise InputError(
                "solver.rule", f'is "{self.rule}", which only simulates. To optimise, choose from: {", ".join(RULES)}.'
            )
        if found := METHODS[self.method].obstacle(ocp):
            raise InputError("solver.method", f'is "{self.method}", which cannot handle {found}. Use "auto".')
        if self.steps and self.steps > MAX_STEPS:
            raise InputError("solver.steps", f"is {self.steps:,}. To optimise, take at most {MAX_STEPS:,}.")
        check_steps(self.steps, len(ocp.model.states))
        points = (self.steps or 0) * len({node % 1 for node in RULES[self.rule].nodes})
        if METHODS[self.method].builds_nlp or (self.method == AUTO and points * (~ocp.held).sum() > MAX_DECISIONS):
            check_entries(ocp, points)

    @property
    def backend(self) -> Backend | None:
        """For the nonlinear programs of a search among levels. None stands for Newton's method."""
        return _pyomo_backend(self) if self.method == "pyomo" else casadi_backend if self.method == "casadi" else None
