"""A problem as a Pyomo model that its user extends and then solves."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from fracocp.dynamics.rules import merged, subdivided
from fracocp.dynamics.simulation import Settings
from fracocp.dynamics.stepping import Breakdown
from fracocp.dynamics.validation import InputError, checks_arguments
from fracocp.ocp.problem import BolzaProblem, Problem
from fracocp.ocp.refinement import Attempt
from fracocp.ocp.solution import Solution, solution_from
from fracocp.ocp.solvers import INFEASIBLE
from fracocp.ocp.transcription import Grid, Transcription, WarmStart, on_grid
from fracocp.ocp.verification import confirmed, verify

from .driver import checked, solve
from .reformulation import without_kinks

_UNREFINED = "The mesh was not refined for what was added to the Pyomo model, and added constraints hold at its nodes."


@checks_arguments
def pyomo_model(problem: Problem, *, tolerance: float = 1e-6, rule: str = "gauss", steps: int | None = None) -> Any:
    """The problem as a `ConcreteModel`, on a mesh that meets the tolerance, with its optimum as the initial values.

    Write constraints in `state[name, k]`, `control[name, k]` and `time[k]` for k in `nodes`, in `final[name]` and in
    `horizon`, all in the model's own units. The sum of `weight[k]` times an expression is its integral.
    """
    import pyomo.environ as pyo

    from fracocp.ocp.pyomo import PYOMO, combinations, concrete_model

    for name, control in problem.model.compiled.controls.items():
        if control.levels and name not in problem.compiled.given:
            raise InputError(f"model.controls.{name}", "has levels, which a Pyomo model does not carry. Remove them.")
    problem = without_kinks(problem, BolzaProblem.of(problem))
    candidate = solve(problem, tolerance=tolerance, rule=rule, steps=steps).verified.candidate
    grid = candidate.grid
    if steps is None:  # room for the schedule to answer the added constraints
        grid = Grid(
            grid.ocp, grid.rule, merged(subdivided(grid.mesh, np.ceil(grid.widths * 24 / grid.mesh[-1]).astype(int)))
        )
    source = Transcription(grid, on_grid(grid, candidate.schedules), tolerance)
    model, scales, (cell, slot) = concrete_model(source.program), source.program.scales, source.nodes
    real = [scale * variable for scale, variable in zip(scales.tolist(), model.scaled.values(), strict=True)]
    stretch = 1.0 if source.stretch is None else real[int(source.stretch)]
    *states, last = (
        grid.ocp.form.model_states(PYOMO["stack"](None, *(real[k] for k in columns)), PYOMO)
        for columns in np.vstack([source.state_columns(cell, slot), source.state_columns(*source.end)])
    )
    names = problem.model.states
    controls = {
        name: combinations(
            basis.matrix(cell, grid.rule.places[slot]), [model.scaled[k] for k in columns.tolist()], np.zeros(len(cell))
        )
        for name, basis, columns in zip(grid.ocp.free, grid.bases, source.controls, strict=True)
    }
    sizes = dict(zip(grid.ocp.free, source.control_scales.tolist(), strict=True))
    weights = source.path.quadrature.ravel()
    model.nodes = pyo.RangeSet(0, len(cell) - 1)
    model.horizon = pyo.Expression(expr=stretch * float(grid.mesh[-1]))
    times = dict(enumerate(source.path.times[cell, slot].tolist()))
    for name, values in (("time", times), ("weight", dict(enumerate(weights.tolist())))):
        stretched = {k: stretch * value for k, value in values.items()}
        setattr(
            model, name, (pyo.Param if source.stretch is None else pyo.Expression)(model.nodes, initialize=stretched)
        )
    model.state = pyo.Expression(names, model.nodes, rule=lambda _, name, k: states[k][names.index(name)])
    model.control = pyo.Expression(list(controls), model.nodes, rule=lambda _, name, k: sizes[name] * controls[name][k])
    model.final = pyo.Expression(names, rule=lambda _, name: last[names.index(name)])
    model.fracocp_origin = lambda: (
        problem,
        source,
        Settings(tolerance, rule, steps),
    )  # a function survives Pyomo's clone
    return model


def solve_pyomo(model: Any, *, solver: str | None = None, check: bool = True) -> Solution:
    """Solve a model from `pyomo_model`, with the bundled IPOPT or any `solver` that Pyomo finds, and verify it.

    The mesh is fixed, so the error is estimated but, as with `steps`, does not decide the status.
    """

    from fracocp.ocp.pyomo import solve_concrete

    if not hasattr(model, "fracocp_origin"):
        raise InputError("The Pyomo model", "does not come from ocp.pyomo_model. Build it with that.")
    began, (problem, source, settings) = time.perf_counter(), model.fracocp_origin()
    candidate = replace(source.candidate(solve_concrete(model, solver, WarmStart.COLD)), extended=True)
    found = Attempt(None, None, candidate.iterations, candidate.trouble)
    if not candidate.trouble:
        try:
            first = verify(candidate, settings.tolerance, sharpen=False)
            own = (
                (first, on_grid(candidate.grid, candidate.schedules))
                if settings.steps
                else confirmed(first, settings.tolerance)
            )
            found = Attempt(*own, candidate.iterations)
        except Breakdown as breakdown:
            found = replace(found, trouble=str(breakdown).rstrip("."))
    solution = solution_from(problem, found, settings)
    if found.verification and (settings.steps or found.verification.violation <= 10 * settings.tolerance):
        solution = replace(solution, status="optimal", message=_UNREFINED)
    elif candidate.trouble == INFEASIBLE:
        solution = replace(solution, status="infeasible")
    seconds = time.perf_counter() - began
    return checked(
        replace(solution, method="pyomo", iterations=candidate.iterations, seconds=seconds, verification=None), check
    )
