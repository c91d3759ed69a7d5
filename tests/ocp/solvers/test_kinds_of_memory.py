"""Optimal control under other kernels, flow orders and delays."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from known import MEMORIES, remembering, scalar
from scipy import optimize

from fracocp import ocp, policies
from fracocp.dynamics import Control, InputError, Schedule, simulate


def problem(kind, hold=None, **more):
    return ocp.Problem(remembering(kind, hold), 30, running="I + 0.5*v^2", **more)


@pytest.mark.parametrize("kind", MEMORIES)
def test_the_solvers_agree(kind):
    posed = problem(kind, 6 if kind == "all" else None)
    newton, *others = (ocp.solve(posed, method=method, tolerance=1e-5) for method in ("newton", "sweep", "casadi"))
    assert [one.objective for one in others] == pytest.approx([newton.objective] * 2, rel=1e-5)


@pytest.mark.parametrize("kind", ["caputo-fabrizio", "flow", "latency"])
def test_against_a_search_that_only_simulates(kind):
    least = 0.35 if kind == "flow" else 0.5
    posed = problem(kind, 10, constraints=[ocp.Constraint(final=f"S >= {least}")])

    def course(values):
        return simulate(posed.model, 30, {"v": Schedule([0, 10, 20, 30], values.clip(0, 0.6))}, tolerance=1e-8)

    plain = optimize.minimize(
        lambda values: course(values).integral(posed.running),
        np.full(3, 0.55),
        method="SLSQP",
        bounds=[(0, 0.6)] * 3,
        constraints={"type": "ineq", "fun": lambda values: course(values).final("S") - least},
        options={"eps": 1e-6, "ftol": 1e-9},
    )
    for method in ("newton", "pyomo"):
        assert ocp.solve(posed, method=method).objective == pytest.approx(plain.fun, rel=3e-6)


def test_the_costate_has_the_advanced_term():
    """x' = lag(x, 1) + u with the cost x(2) + u^2/2 has p = 1 after t = 1, and p = 2 - t before."""
    found = ocp.solve(ocp.Problem(scalar("lag(x, 1) + u", u=Control()), 2, running="u^2/2", final="x"))
    assert found.costate("x")([0.25, 1.5]) == pytest.approx([1.75, 1], rel=1e-5)
    assert found.control("u")([0.25, 1.5]) == pytest.approx([-1.75, -1], rel=1e-3)


def test_delays_in_the_state_and_the_control():
    """Göllmann, Kern and Maurer (2009)."""
    found = ocp.solve(ocp.Problem(scalar("lag(x, 1)*lag(u, 2)", u=Control()), 3, running="x^2 + u^2"), tolerance=1e-8)
    assert found.objective == pytest.approx(2 + math.tanh(1), rel=1e-8)


@pytest.mark.parametrize("kind", ["atangana-baleanu", "flow", "slow control"])
def test_a_cap_and_a_peak(kind):
    cap = 0.2 if kind == "flow" else 0.1
    capped = ocp.solve(
        problem(kind, constraints=[ocp.Constraint(path=f"I <= {cap}")]).replace(horizon=20), tolerance=1e-5
    )
    assert simulate(capped.model, 20, capped.schedules).max("I") == pytest.approx(cap, rel=1e-4)
    lowest = ocp.solve(problem(kind, 6, max="5*I"))
    assert policies.evaluate(lowest.problem, lowest.schedules).objective == pytest.approx(lowest.objective, rel=2e-6)


def test_a_lag_in_the_cost_and_in_a_limit():
    model = scalar("u", start=0, u=Control())
    found = ocp.solve(ocp.Problem(model, 2, running="u^2/2 - lag(x, 1)"))
    assert found.objective == pytest.approx(-1 / 6, rel=1e-6)
    limited = ocp.solve(
        ocp.Problem(model, 2, running="(u - 1)^2", constraints=[ocp.Constraint(path="lag(x, 1) <= 0.5")])
    )
    assert limited.objective == pytest.approx(0.25, rel=1e-5)


def test_a_pyomo_model_shows_the_whole_states():
    model = ocp.pyomo_model(problem("flow", 10))
    assert sum(pyo.value(model.final[name]) for name in "SIR") == pytest.approx(1)
    assert pyo.value(model.final["R"]) > 0.01


@pytest.mark.parametrize("kind", ["atangana-baleanu", "flow", "latency", "slow control", "all"])
def test_planning_again_changes_nothing_if_the_model_is_right(kind):
    posed = problem(kind, 5).replace(model=remembering(kind, 5, history={"I": "0.02*exp(t)"}))
    found = policies.replan(posed, 10)
    assert not found.warnings
    assert found.closed_loop.objective == pytest.approx(found.open_loop.objective, rel=2e-6)


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda: ocp.solve(problem("latency").replace(horizon=(5, 30))), "is free, which cannot go with a delay"),
        (lambda: ocp.solve(problem("caputo-fabrizio", final="R")), 'value of "v" at a single instant'),
        (lambda: ocp.solve(problem("none", final="lag(v, 1)")), "at one instant|single instant"),
        (lambda: ocp.optimality_system(problem("flow")), "only written out for Caputo"),
    ],
)
def test_what_has_no_answer_is_refused(attempt, words):
    with pytest.raises(InputError, match=words):
        attempt()
