"""Newton's method against the full nonlinear program, and the default's choice between them."""

import numpy as np
import pytest
import random_problems
from known import aged, scalar, seair, sir

from fracocp import ocp
from fracocp.dynamics import Control, Flow
from fracocp.ocp import Constraint, Problem, solve
from fracocp.ocp.solvers import automatic, trust_region
from fracocp.ocp.solvers.quadratic import InteriorPoint, QuadraticProgram

CAP, BUDGET = Constraint(name="limit", path="I <= 0.06"), Constraint(name="limit", integral="v <= 6")
TIERS = Control(0, 0.5, hold=10, levels=[0, 0.25, 0.5])
PROBLEMS = {
    "cap": Problem(sir(0.9), 60, running="I + v^2", constraints=[CAP]),
    "held cap": Problem(sir(0.8, control=Control(0, 0.5, hold=7)), 60, running="I + v^2", constraints=[CAP]),
    "budget": Problem(sir(), 60, running="I + 0.01*v^2", constraints=[BUDGET]),
    "equality": Problem(sir(0.9), 40, running="v^2", constraints=[Constraint(name="limit", final="S == 0.75")]),
    "mixed orders": Problem(sir({"S": 1, "I": 0.7}), 40, running="I + 0.3*v^2", final="10*I"),
    "free horizon": Problem(scalar("u - x", 0.8, 0, u=Control()), (0.1, 5), running="1 + u^2", final="20*(x - 1)^2"),
    "levels": Problem(
        sir(0.9, control=TIERS).replace(controls={"gamma": Control(0.25, 0.4, hold=20)}),
        40,
        running="I + v^2/5 + gamma^2/2",
    ),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_it_agrees_with_the_full_program(name):
    ours, full = (solve(PROBLEMS[name], method=method, tolerance=1e-5) for method in ("newton", "casadi"))
    assert ours.method == "newton"
    assert ours.objective == pytest.approx(full.objective, rel=2e-5)
    for limit, found in ours.constraints.items():
        assert found.shadow_price == pytest.approx(full.constraints[limit].shadow_price, rel=5e-3)
    state, time = ours.model.states[0], 0.1 * ours.horizon
    assert ours.costate(state)(time) == pytest.approx(full.costate(state)(time), rel=5e-3)


def test_the_default_says_what_it_used_and_falls_back(monkeypatch):
    usual = solve(seair())
    monkeypatch.setattr(trust_region, "MAX_ITERATIONS", 1)
    lost = solve(seair())
    monkeypatch.undo()
    monkeypatch.setattr(automatic, "_FEW_DECISIONS", 10)
    large = solve(seair())
    assert [one.method for one in (usual, lost, large)] == ["newton", "casadi", "casadi"]
    assert [lost.objective, large.objective] == pytest.approx([usual.objective] * 2, rel=2e-6)


def test_an_infection_that_nearly_dies_out_and_returns():
    assert solve(random_problems.problem(1096)).objective == pytest.approx(0.9322625, rel=2e-6)


def test_an_impossible_cap_among_many_constraints_is_named():
    model = aged(0.9, 15, strata={"town": ["a", "b"]}, flows={"vaccination": Flow("S", "R", rate="doses/N/2")})
    limits = [Constraint(name="uptake", integral="doses <= 0.9*N"), Constraint(name="beds", path="sum(I) <= 25")]
    limits.append(Constraint(name="supply", path="sum(doses) <= 700"))
    found = solve(Problem(model, 45, running="sum(fatal*I)", constraints=limits), tolerance=1e-4, check=False)
    assert (found.status, list(found.conflicts)) == ("infeasible", ["beds"])
    loose = [*limits[::2], Constraint(path=f"sum(I) <= {1.01 * found.conflicts['beds']}")]
    assert solve(Problem(model, 45, running="sum(fatal*I)", constraints=loose), tolerance=1e-4).status == "optimal"
    assert ocp.solve(
        Problem(model, 45, max="sum(I)", constraints=limits[::2]), tolerance=1e-4
    ).objective == pytest.approx(found.conflicts["beds"], rel=3e-3)


@pytest.mark.parametrize("seed", range(4))
def test_a_quadratic_program_meets_the_optimality_conditions(seed):
    random = np.random.default_rng(seed)
    root, rows, ones = random.normal(size=(5, 12)), random.normal(size=(20, 12)), np.ones(12)
    program = QuadraticProgram(root.T @ root, 5 * random.normal(size=12), rows, random.random(20), -ones, ones, ones)
    found = InteriorPoint(program, -np.inf, 1e-12)
    slope, room = (
        program.gradient + program.hessian @ found.step + found.multipliers @ rows,
        program.room - rows @ found.step,
    )
    assert np.clip(found.step - slope, -1, 1) == pytest.approx(found.step, abs=1e-6)
    assert room.min() > -1e-9
    assert found.multipliers @ room < 1e-9
