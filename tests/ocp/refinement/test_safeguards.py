"""The loop of solve, verify and refine, and each of its safeguards on its own."""

from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from known import scalar, seair

from fracocp.dynamics import Control, Schedule
from fracocp.dynamics.rules import RULES
from fracocp.dynamics.simulation import Settings
from fracocp.dynamics.stepping import Breakdown
from fracocp.ocp import Constraint, Problem, solve
from fracocp.ocp.problem import BolzaProblem
from fracocp.ocp.refinement import InitialGuess, Refiner, optimise
from fracocp.ocp.refinement.refiner import simulated_on
from fracocp.ocp.refinement.stopping import ConvergenceTest, Handover
from fracocp.ocp.solvers import casadi_backend, direct
from fracocp.ocp.solvers.direct_method import avoiding_negative_states
from fracocp.ocp.transcription import Answer, Candidate, Grid, WarmStart, on_grid
from fracocp.ocp.verification import verify
from fracocp.ocp.verification.chattering import chattering_gain
from fracocp.ocp.verification.restoration import restore_feasibility
from fracocp.ocp.verification.switching_times import with_switch_shifts
from fracocp.ocp.verification.verifier import NoMinimiser, require_minimiser

TOLERANCE = 1e-6
TRACKING = Problem(scalar("u", u=Control(-2, 2)), 3, running="(u - sin(t))^2 + 1")


def grid_of(problem, intervals):
    return Grid(BolzaProblem.of(problem), RULES["gauss"], np.linspace(0, problem.horizon, intervals + 1))


def proposal(grid, law):
    """The candidate that follows a function of time as nearly as the grid allows."""
    (basis,) = grid.bases
    times = np.linspace(0, grid.mesh[-1], 60_001)
    ends = law(times) + 0 * times
    values = basis.fit(Schedule(times, np.column_stack([ends[:-1], ends[1:]])))
    return Candidate(grid, [values], np.eye(len(grid.ocp.functionals))[0], 1)


def verified(problem, intervals, law):
    return verify(proposal(grid_of(problem, intervals), law), TOLERANCE, sharpen=True)


def stopping_rule():
    return ConvergenceTest(Refiner(InitialGuess({}, 3, np.array([0.0, 3.0])), TOLERANCE))


def test_a_solver_that_builds_no_program_is_refined_and_verified():
    sizes = []

    def interpolate(grid, path, tolerance, warm_start):
        sizes.append(len(grid.widths))
        return proposal(grid, np.sin)

    start = InitialGuess({"u": Schedule([0, 3], [0])}, 3, np.array([0.0, 3.0]))
    found = optimise(BolzaProblem.of(TRACKING), interpolate, Settings(TOLERANCE), start).verification
    assert sizes[0] == 1 < sizes[-1]
    assert 0 <= found.readings[0].value / 3 - 1 <= 2 * found.error <= 2 * TOLERANCE


def test_refinement_stops_when_it_no_longer_gains():
    rule, found = stopping_rule(), verified(TRACKING, 4, lambda t: 0.5)
    assert [rule.stops_at(found) or rule.allows_another_round() for _ in range(5)] == [True] * 4 + [False]
    assert (rule.best, rule.answer) == (found, None)


def test_the_presolve_hands_over_hot_once_it_meets_the_tolerance():
    rule = stopping_rule()
    assert not Handover(rule).stops_at(verified(TRACKING, 1, np.sin))
    assert Handover(rule).stops_at(verified(TRACKING, 20, np.sin))
    assert (rule.refiner.warm_start, len(rule.refiner.mesh), rule.answer) == (WarmStart.HOT, 21, None)


def test_a_cap_is_checked_between_the_nodes():
    """x = 1 + sin(t) peaks at pi/2, which is no node."""
    found = verified(TRACKING.replace(constraints=[Constraint(path="x <= 1.9")]), 7, np.cos)
    worst = found.constraints.overshoot.argmax()
    assert found.constraints.overshoot[worst] == pytest.approx(0.1 / 1.9, rel=1e-3)
    assert found.constraints.peaks[worst] == pytest.approx(np.pi / 2, rel=1e-3)
    assert Handover(stopping_rule()).stops_at(found)


def test_a_control_gives_way_where_it_overshoots():
    problem = TRACKING.replace(running="(u - sin(t))^2 + 1e3", constraints=[Constraint(path="u <= 0.9999")])
    before = verified(problem, 20, np.sin)
    assert before.violation > 50 * TOLERANCE
    assert restore_feasibility(before, TOLERANCE).shortfall(TOLERANCE) < 1


def test_a_switch_that_the_mesh_holds_is_counted_in_the_error():
    model = scalar("300*(u - x)", u=Control(0, 1))
    found = verified(Problem(model, 1, running="1 - x^2 + (0.7 + 0.4*t)*u"), 50, lambda t: 1.0 * (t < 0.7))
    (shift,) = with_switch_shifts(found, TOLERANCE, []).shifts
    assert shift.switch.start + shift.step == pytest.approx(0.75, abs=0.01)
    assert shift.gain == pytest.approx(0.2 * shift.step**2 / found.readings[0].scale, rel=0.1)


def test_a_gain_that_the_last_round_did_not_foresee_is_taken_for_chattering():
    coarse, fine = verified(TRACKING, 4, lambda t: 0.5), verified(TRACKING, 20, np.sin)
    assert chattering_gain(coarse, fine, TOLERANCE) == 0
    blind = replace(coarse, losses=0 * coarse.losses)
    assert chattering_gain(blind, fine, TOLERANCE) == pytest.approx(coarse.readings[0].value - 3, rel=1e-4)


def test_a_spike_at_the_horizon_is_no_minimiser():
    require_minimiser(verified(TRACKING, 4, np.sin))
    with pytest.raises(NoMinimiser, match='spike of "u"'):
        require_minimiser(verified(Problem(scalar("u", 0.5, u=Control()), 1, running="u^2", final="x"), 4, np.sin))


def test_a_mesh_on_which_the_steps_have_no_solution_gains_points():
    grid = grid_of(Problem(scalar("u*x^2", u=Control(0, 1)), 0.999, running="x"), 1)
    schedules = {"u": Schedule([0, 0.999], [1])}
    with pytest.raises(Breakdown):
        on_grid(grid, schedules)
    assert simulated_on(grid, schedules, TOLERANCE)[1].states[-1, -1] == pytest.approx([1000], rel=1e-2)


@pytest.mark.parametrize(("floored", "calls", "kept"), [(0.5, 2, 0.5), (-1e-3, 3, -0.1)])
def test_a_solver_lost_among_negative_states_gets_floors_but_may_not_rest_on_them(floored, calls, kept):
    program = SimpleNamespace(guess=np.ones(1), lower=np.full(1, -np.inf), upper=np.full(1, np.inf))
    answers = iter([(-5, "lost"), (floored, ""), (-0.1, "")])

    def solver(guess, lower, upper):
        value, trouble = next(answers)
        return Answer(np.array([value]), guess, guess, 1, trouble)

    found = avoiding_negative_states(solver, program, np.full(1, -1e-3))
    assert (found.iterations, found.values[0], found.trouble) == (calls, kept, "")


def test_a_warm_start_that_fails_is_followed_by_a_cold_one():
    def backend(program, warm_start):
        solver = casadi_backend(program, warm_start)
        return lambda *bounds: replace(solver(*bounds), trouble="" if warm_start is WarmStart.COLD else "lost")

    problem = seair(1, 5)
    start = InitialGuess({"c": Schedule([0, 5], [0.5])}, 5, warm_start=WarmStart.WARM)
    found = optimise(BolzaProblem.of(problem), partial(direct, backend), Settings(1e-4), start)
    assert found.verification.readings[0].value == pytest.approx(solve(problem).objective, rel=2e-4)
