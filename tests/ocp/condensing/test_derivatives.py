"""The reduced program's derivatives against differences."""

import numpy as np
import pytest
from known import MEMORIES, aged, remembering, seair, sir

from fracocp import ocp
from fracocp.dynamics import Control, Flow
from fracocp.dynamics.rules import RULES, merged
from fracocp.ocp.condensing import ReducedProgram
from fracocp.ocp.problem import BolzaProblem
from fracocp.ocp.transcription import Grid, on_grid

LIMITS = [
    ocp.Constraint(path="I*(1 + v^2) <= 0.05"),
    ocp.Constraint(integral="v*S <= 3"),
    ocp.Constraint(final="S^2 >= 0.3"),
]


def towns(order, ill="I"):
    model = aged(
        order,
        10,
        strata={"town": ["a", "b"]},
        parameters={"V": [[0.8, 0.2], [0.3, 0.7]], "wait": [1.5, 4, 4]},
        flows={"infection": Flow("S", "I", rate=f"beta*mix(V, mix(C, {ill}/N))")},
        controls={"doses": Control(0, 200, hold=10, over="age")},
    )
    return ocp.Problem(
        model, 30, running="sum(fatal*I)", final="sum(R^2)/1e8", constraints=[ocp.Constraint(path="sum(I, town) <= 90")]
    )


PROBLEMS = {
    "smooth": (lambda: seair(0.8), "gauss"),
    "limits": (lambda: ocp.Problem(sir(0.7), 30, running="I + v^2", constraints=LIMITS), "gauss"),
    "trapezoid": (lambda: ocp.Problem(sir(1.0), 30, running="I + v^2", constraints=LIMITS), "trapezoid"),
    "mixed orders": (lambda: ocp.Problem(sir({"S": 1, "I": 0.6}), 30, running="I + v^2", constraints=LIMITS), "gauss"),
    "free horizon": (
        lambda: ocp.Problem(sir(0.9), (10, 60), running="t*I + v^2", final="t^2*I", constraints=LIMITS),
        "gauss",
    ),
    "groups": (lambda: towns(0.9), "gauss"),
    "groups of mixed orders": (lambda: towns({"S": 0.9, "I": 1, "R": 0.8}), "gauss"),
    "groups with delays": (lambda: towns(0.9, "lag(I, wait)"), "gauss"),
} | {
    kind: (lambda kind=kind: ocp.Problem(remembering(kind), 30, running="I + v^2", constraints=LIMITS[:2]), "gauss")
    for kind in MEMORIES
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_first_and_second_derivatives(name):
    make, rule = PROBLEMS[name]
    problem, random = BolzaProblem.of(make()), np.random.default_rng(0)
    grid = Grid(problem, RULES[rule], merged(np.linspace(0, 30, 25), [1e-6, 1e-3, 0.1]))
    program = ReducedProgram(grid, on_grid(grid, problem.constant(0.4 * problem.upper, 30)), 1e-10)
    at = program.evaluate(program.guess + 0.1 * random.random(len(program.guess)), program.evaluate(program.guess))
    multipliers, direction = random.random(len(at.rows)), random.normal(size=len(at.values))
    jacobian, hessian = program.derivatives(at, multipliers)
    above, below = (program.evaluate(at.values + step * direction, at) for step in (1e-5, -1e-5))
    slopes = (above.rows - below.rows) / 2e-5
    assert jacobian @ direction == pytest.approx(slopes, abs=1e-7 * np.abs(slopes).max())
    bends = (
        multipliers @ (program.derivatives(above, multipliers)[0] - program.derivatives(below, multipliers)[0]) / 2e-5
    )
    assert hessian @ direction == pytest.approx(bends, abs=1e-6 * np.abs(bends).max())
