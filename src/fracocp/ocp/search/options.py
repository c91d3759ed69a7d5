"""The options of a solve."""

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, fields
from functools import partial
from typing import Any

from fracocp.dynamics.rules.product_integration import RULES
from fracocp.dynamics.simulation.settings import Settings, check_steps
from fracocp.dynamics.validation.errors import InputError, finite, one_of, whole
from fracocp.ocp.problem.bolza import BolzaProblem
from fracocp.ocp.solvers import casadi_nlp as _casadi
from fracocp.ocp.solvers import sweep as _sweep
from fracocp.ocp.transcription.collocation import check_entries
from fracocp.ocp.transcription.program import Program, Solver, WarmStart

MAX_STEPS = 100_000
METHODS = ("casadi", "pyomo", "sweep")
MAX_STARTS = 1000


@dataclass(frozen=True)
class SolverOptions(Settings):
    """How to solve: the arguments of `solve`. `presolve` lets the sweep find the mesh and a start for IPOPT."""

    method: str = "casadi"
    starts: int = 1
    seed: int = 0
    relaxation: float | None = None
    pyomo_solver: str | None = None
    presolve: bool = True
    executor: Executor | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("solver.method", self.method, METHODS, "a method")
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
        if self.method == "sweep" and (found := _sweep.obstacle(ocp)):
            raise InputError("solver.method", f'is "sweep", which cannot handle {found}. Use "casadi" or "pyomo".')
        if self.steps and self.steps > MAX_STEPS:
            raise InputError("solver.steps", f"is {self.steps:,}. To optimise, take at most {MAX_STEPS:,}.")
        check_steps(self.steps, len(ocp.model.states))
        if self.steps and self.method != "sweep":
            check_entries(ocp.model, self.steps * len({node % 1 for node in RULES[self.rule].nodes}))

    @property
    def prepare(self) -> Callable[[Program, WarmStart], Solver]:
        if self.method != "pyomo":
            return _casadi.prepare
        from fracocp.ocp.solvers import pyomo_nlp as _pyomo

        return partial(_pyomo.prepare, solver=self.pyomo_solver)
