"""The cost of planning as if there were no memory."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

from fracocp.dynamics.validation import InputError, checks_arguments
from fracocp.ocp.problem import Problem
from fracocp.ocp.search import SolverOptions, checked, solve_with
from fracocp.ocp.solution import Solution
from fracocp.policies.evaluation import TRUSTED, Evaluation, Trial, require_trusted


@dataclass(frozen=True)
class Regret:
    """The objective of the `design` for order 1: as `expected` there, and as `applied` to the real model.

    `regret` is by how much that misses the `optimum`. `violations` names the constraints that it then breaks.
    """

    status: str
    message: str
    expected: float
    applied: float
    optimum: float
    regret: float
    violations: tuple[str, ...]
    design: Solution = field(repr=False, metadata={"json": False})


def memoryless_optimum(problem: Problem, options: SolverOptions) -> Solution:
    if problem.compiled.free_horizon:
        raise InputError("memory.regret", "needs a fixed horizon. Give time.horizon as a number.")
    flows = {name: replace(flow, order=None) for name, flow in problem.model.flows.items()}
    return solve_with(problem.replace(model=replace(problem.model, order=1.0, flows=flows)), options)


def regret_of(design: Solution, applied: Evaluation | None, optimum: Evaluation | Solution) -> Regret:
    """There is nothing `applied` if the design failed."""
    calm = applied and (applied.noise_free or applied)
    worst = next((one for one in (design, optimum, calm) if one and one.status not in TRUSTED), design)
    value, violations = (calm.objective, calm.violations) if calm else (math.nan, ())
    numbers = design.objective, value, optimum.objective, value - optimum.objective
    return Regret(worst.status, worst.message, *numbers, violations, design)


@checks_arguments
def memory_regret(problem: Problem, **solver: Any) -> Regret:
    """What it costs to plan as if there were no memory. Raises if a part of that cannot be trusted."""
    options = SolverOptions.of(solver)
    design, optimum = checked(memoryless_optimum(problem, options), True), checked(solve_with(problem, options), True)
    return regret_of(design, require_trusted(Trial(problem, design.schedules).without_noise(options)), optimum)
