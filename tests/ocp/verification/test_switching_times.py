"""Effort with increasing returns, where a mesh holds a switch wherever it first falls."""

import numpy as np
import pytest
from scipy import optimize

from fracocp.dynamics import Control, Model, Schedule, simulate
from fracocp.ocp import Constraint, Problem, solve


def increasing_returns(order, rate, price="(0.7 + 0.4*t)*u", **more):
    model = Model(order=order, equations={"x": f"{rate}*(u - x)"}, initial={"x": 1}, controls={"u": Control(0, 1)})
    return Problem(model, 1, running=f"1 - x^2 + {price}", **more)


def cost(problem, *switches):
    """Of full effort until the first switch, none until the second, and so on. No optimiser takes part."""
    schedule = Schedule([0, *switches, 1], 1 - np.arange(len(switches) + 1) % 2)
    return simulate(problem.model, 1, {"u": schedule}, tolerance=1e-9).integral(problem.running)


def best_switch(problem):
    return optimize.minimize_scalar(lambda time: cost(problem, time), bounds=(0.5, 0.95), method="bounded")


@pytest.mark.parametrize("method", ["casadi", "sweep"])
@pytest.mark.parametrize(("order", "rate"), [(0.3, 30), (0.5, 10), (0.8, 30), (1, 300)])
def test_a_switch_moves_to_the_time_that_a_direct_search_finds(order, rate, method):
    problem = increasing_returns(order, rate)
    found, best = solve(problem, method=method), best_switch(problem)
    assert abs(found.objective / best.fun - 1) <= min(1e-6, max(3 * found.error, 1e-8))
    assert found.switching_times("u") == pytest.approx([best.x], abs=3e-3)


@pytest.mark.parametrize(("order", "rate"), [(0.3, 30), (0.5, 30), (1, 300)])
def test_so_does_a_steep_passage_under_a_small_quadratic_price(order, rate):
    problem = increasing_returns(order, rate, "(0.7 + 0.4*t)*u + 0.02*u^2")
    assert solve(problem).objective == pytest.approx(best_switch(problem).fun, rel=1e-6)


def test_several_switches_move_together():
    """The last comes just before the horizon. Effort without a pause is another local optimum, hence the guess."""
    problem = increasing_returns(0.5, 30, "(1.1 - 2*(t - 0.5)^2)*u")
    best = optimize.minimize(
        lambda z: cost(problem, z[0], z[1], 1 - z[2] / 1000),
        [0.3, 0.7, 0.3],
        bounds=[(0.1, 0.45), (0.55, 0.9), (0.01, 1)],
        options={"eps": 1e-5, "gtol": 1e-6},
    )
    found = solve(problem, guess={"u": Schedule([0, 0.2, 0.85, 1], [1, 0, 1])})
    assert found.objective == pytest.approx(best.fun, rel=1e-6)


@pytest.mark.parametrize("order", [0.4, 0.8])
def test_a_budget_may_hold_a_switch(order):
    problem = increasing_returns(order, 10, constraints=[Constraint(integral="u <= 0.4")])
    assert solve(problem).objective == pytest.approx(cost(problem, 0.4), rel=1e-6)
