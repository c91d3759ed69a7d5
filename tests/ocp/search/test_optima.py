"""Optima that are known in closed form or from the literature."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import random_problems
from known import scalar, seair, sir
from scipy import integrate, special

from fracocp import ocp
from fracocp.dynamics import Control, InputError, Model, simulate
from fracocp.ocp import Constraint, Problem, SolveError, solve


def test_riccati_gives_the_objective_control_and_costate():
    gain = integrate.solve_ivp(
        lambda _, p: p**2 + 2 * p - 1, (3, 0), [2.0], dense_output=True, rtol=1e-12, atol=1e-13
    ).sol
    found = solve(Problem(scalar("-x + u", u=Control()), 3, running="(x^2 + u^2)/2", final="x^2"), tolerance=1e-9)
    times = np.linspace(0, 3, 31)
    costate = gain(times)[0] * found.state("x")(times)
    assert found.objective == pytest.approx(gain(0)[0] / 2, rel=1e-9)
    assert found.control("u")(times) == pytest.approx(-costate, abs=1e-9**0.5 * costate.max())
    assert found.costate("x")(times) == pytest.approx(costate, abs=1e-6)


@pytest.mark.parametrize("method", ["casadi", "pyomo", "sweep"])
def test_the_costate_is_a_right_sided_integral(method):
    found = solve(Problem(scalar("u", 0.6, 0, u=Control(-5, 5)), 2, running="x + u^2/2"), method=method)
    times = np.linspace(0, 2, 41)
    costate = (2 - times) ** 0.6 / special.gamma(1.6)
    assert found.objective == pytest.approx(-(2**2.2) / 2.2 / special.gamma(1.6) ** 2 / 2, rel=1e-6)
    assert found.costate("x")(times) == pytest.approx(costate, abs=1e-4)
    assert found.control("u")(times) == pytest.approx(-costate, abs=3e-3)
    assert found.switching_function("u")(times) == pytest.approx(0 * times, abs=3e-3)


@pytest.mark.parametrize("order", [0.6, 0.8, 0.95])
def test_a_final_cost_whose_costate_diverges_is_solved_or_called_inaccurate(order):
    found = solve(Problem(scalar("u", order, 0, u=Control()), 1, running="u^2/2", final="x"), check=False)
    error = abs(found.objective * 2 * (2 * order - 1) * special.gamma(order) ** 2 + 1) / 3
    assert found.status == ("optimal" if order > 0.7 else "inaccurate")
    assert error <= 2 * found.error
    assert math.isnan(found.costate("x")(1.0))


def test_at_order_one_half_that_problem_has_no_minimiser():
    with pytest.raises(SolveError, match="no minimiser") as caught:
        solve(Problem(scalar("u", 0.5, 0, u=Control()), 1, running="u^2/2", final="x"))
    assert pickle.loads(pickle.dumps(caught.value)).solution.status == "failed"


def test_an_optimum_of_zero():
    running = "(x - t^2)^2 + (u - t^2 - 2*t^(2 - order)/gamma(3 - order))^2"
    found = solve(Problem(scalar("-x + u", 0.7, 0, u=Control()), 1, running=running))
    assert found.objective < 1e-9
    assert found.state("x")(0.5) == pytest.approx(0.25, abs=1e-5)


def test_an_objective_without_a_lower_bound_fails():
    assert solve(Problem(scalar("u", u=Control()), 1, running="x"), check=False).status == "failed"


@pytest.mark.parametrize("order", [0.3, 0.8, 1])
def test_bang_bang_has_one_clean_switch_at_the_known_time(order):
    model = Model(
        order=order, controls={"u": Control(0, 1)}, equations={"a": "b - u", "b": "-u"}, initial={"a": 0, "b": 1}
    )
    found = solve(Problem(model, 2, running="a - b + u"))
    assert found.switching_times("u") == pytest.approx([2 - special.gamma(2 * order + 1) ** (0.5 / order)], abs=1e-4)
    assert set(found.control("u")(np.linspace(0, 2, 10_001))) == {0, 1}


def test_a_singular_arc_does_not_ring():
    found = solve(Problem(scalar("u", u=Control(-1, 1)), 2, running="x^2"))
    assert found.objective == pytest.approx(1 / 3, rel=2e-6)
    assert np.abs(np.diff(found.control("u")(np.linspace(0, 2, 2001)))).sum() < 1.05


def test_lotka_volterra_fishing():
    """Sager's benchmark, whose relaxed optimum has a singular arc and the value 1.34408."""
    equations = {"x": "x - x*y - 0.4*x*w", "y": "-y + x*y - 0.2*y*w"}
    model = Model(controls={"w": Control(0, 1)}, equations=equations, initial={"x": 0.5, "y": 0.7})
    assert solve(Problem(model, 12, running="(x - 1)^2 + (y - 1)^2")).objective == pytest.approx(1.34408, abs=5e-6)


@pytest.mark.parametrize(("limit", "optimum"), [(1 / 9, 4), (0.2, 2 + 96 * 0.05**2)])
def test_bryson_denham_with_a_boundary_arc_and_a_touch_point(limit, optimum):
    model = Model(controls={"u": Control()}, equations={"x": "v", "v": "u"}, initial={"x": 0, "v": 1})
    limits = [Constraint(path=f"x <= {limit}"), Constraint(final="x == 0"), Constraint(final="v == -1")]
    found = solve(Problem(model, 1, running="u^2/2", constraints=limits))
    assert found.objective == pytest.approx(optimum, rel=2e-6)
    assert found.max("x") <= limit * (1 + 1e-5)


@pytest.mark.parametrize("order", [0.5, 1])
def test_minimum_time(order):
    problem = Problem(
        scalar("u", order, 0, u=Control(0, 2)), (0.1, 50), final="t", constraints=[Constraint(final="x >= 5")]
    )
    assert solve(problem).horizon == pytest.approx((2.5 * special.gamma(1 + order)) ** (1 / order), rel=2e-6)


@pytest.mark.parametrize(("order", "infected"), [(0.8, 1e-3), (1, 1e-9)])
def test_people_and_fractions_give_the_same_schedule(order, infected):
    few, many = (solve(Problem(sir(order, n, infected), 120, running=f"I + {0.3 * n}*v^2")) for n in (1, 1e9))
    times = np.linspace(0, 120, 200)
    assert many.objective == pytest.approx(1e9 * few.objective, rel=1e-6)
    assert many.control("v")(times) == pytest.approx(few.control("v")(times), abs=5e-4)


def test_an_unbounded_control_counted_in_billions():
    found = solve(Problem(scalar("-x + u", 0.8, 1e9, u=Control()), 1, running="(x^2 + u^2)/2"))
    assert found.objective == pytest.approx(0.16707684e18, rel=1e-6)


def test_the_objective_is_that_of_the_returned_schedule():
    problem = seair(0.6)
    found = solve(problem)
    again = simulate(problem.model, 50, found.schedules, tolerance=1e-10)
    assert again.integral(problem.running) == pytest.approx(found.objective, rel=1e-9)


@pytest.mark.parametrize("seed", range(9))
def test_the_error_is_honest(seed):
    problem = random_problems.problem(seed)
    found, tight = solve(problem, tolerance=1e-5), solve(problem, tolerance=1e-9, method="sweep")
    assert abs(found.objective / tight.objective - 1) <= min(2e-5, max(10 * found.error, 1e-9))


def test_the_trapezoid_is_refined_to_the_tolerance_too():
    assert solve(seair(), rule="trapezoid", tolerance=1e-5).objective == pytest.approx(1666.90321, rel=1e-5)


def test_forcing_that_jumps():
    found = solve(Problem(scalar("-x + u", 0.7, u=Control()), 2, running="(u - step(t - 0.7))^2 + 1"))
    assert found.objective == pytest.approx(2, rel=1e-9)
    assert found.control("u")([0.69999, 0.7]) == pytest.approx([0, 1], abs=1e-6)


def test_threads_and_repeats_give_the_same_answer():
    problem = seair()
    with ThreadPoolExecutor(2) as pool:
        assert len(set(pool.map(lambda _: solve(problem).objective, range(4)))) == 1


def test_a_multi_start_reports_both_optima():
    problem = Problem(scalar("u", 0.9, 0, u=Control(-2, 2)), 2, running="(x^2 - 1)^2 + 0.1*x + 0.1*u^2")
    found = solve(problem, starts=6, guess={"u": 1})
    assert found.final("x") < 0 < found.alternatives[0].final("x")
    assert found.objective < found.alternatives[0].objective


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (Problem(scalar("u*step(x)", u=Control(0, 1)), 1, running="x"), "no slope to follow"),
        (Problem(scalar("u", u=Control(0, 1)), 1, final="u"), "Give it a hold"),
        (Problem(scalar("u", u=Control(0, 1, hold=1)), (1, 5), running="x"), "Fix the horizon"),
        (Problem(scalar("-x"), 1, running="x"), "nothing to optimise"),
        (Problem(scalar("u", u=Control(0, 1)), 1), "objective is missing"),
    ],
)
def test_what_cannot_be_optimised_is_refused(problem, words):
    with pytest.raises(InputError, match=words):
        ocp.solve(problem)


@pytest.mark.parametrize("method", ["casadi", "sweep"])
def test_a_saddle_is_not_called_optimal(method):
    assert solve(Problem(scalar("u", 1, 0, u=Control(-1, 1)), 3, running="u^2 - x^2"), method=method).objective < -6


def test_a_control_that_is_tiny_beside_its_range():
    found = solve(Problem(scalar("-1e9*u", u=Control(0, 1)), 1, running="x^2 + 1e18*u^2"))
    assert pickle.loads(pickle.dumps(found)).integral("x^2 + 1e18*u^2") == pytest.approx(math.tanh(1), rel=1e-6)


@pytest.mark.parametrize(("cost", "bounds"), [("2*u - u^2", (0, 1)), ("sqrt(u)", (0, 1)), ("abs(u)", (-1, 1))])
def test_concave_and_kinked_costs(cost, bounds):
    found = solve(Problem(scalar("-u", 1, 2, u=Control(*bounds)), 2, running=f"x + {cost}"))
    assert found.objective == pytest.approx(3.5, rel=1e-6)
