import itertools

import numpy as np
import pytest
import random_problems
import robustness
import size
from known import scalar, seair, sir, sirs

from fracocp.dynamics import Control, InputError, Model, Schedule, simulate
from fracocp.ocp import Constraint, Problem, SolveError, solve

BACK_ENDS = pytest.mark.parametrize("method", ["casadi", "pyomo"])


@pytest.mark.parametrize(
    ("kind", "text", "bound"),
    [
        ("integral", "c <=", 15),
        ("final", "I <=", 4.5),
        ("path", "I <=", 32),
        ("integral", "c >=", 30),
        ("integral", "c ==", 30),
    ],
)
def test_a_shadow_price_agrees_with_solving_again(kind, text, bound):
    def solved(at, guess=None):
        return solve(
            seair(1 if kind == "path" else 0.9, constraints=[Constraint(name="limit", **{kind: f"{text} {at}"})]),
            guess=guess,
        )

    found = solved(bound)
    slope = (solved(bound - 0.01, found).objective - solved(bound + 0.01, found).objective) / 0.02
    assert abs(slope) > 0.1
    assert found.constraints["limit"].shadow_price == pytest.approx(-slope if ">=" in text else slope, rel=3e-3)


@BACK_ENDS
def test_a_cap_holds_at_every_instant_and_the_schedule_does_not_ring(method):
    found = solve(
        Problem(sir(), 100, running="v", constraints=[Constraint(name="beds", path="I <= 0.1")]), method=method
    )
    times = np.linspace(0, 100, 20_001)
    effort, (start, end) = found.control("v")(times), found.switching_times("v")
    assert simulate(sir(), 100, found.schedules, tolerance=1e-10).max("I") <= 0.1 * (1 + 1e-5)
    assert effort.min() == 0
    assert np.abs(np.diff(effort)).sum() <= 2.02 * effort.max()
    arc = times[(times > start + 0.1) & (times < end - 0.1)]
    assert found.control("v")(arc) == pytest.approx(1 - 0.5 / found.state("S")(arc), abs=1e-3)
    assert np.ravel(found.constraints["beds"].active) == pytest.approx([start, end], abs=0.1)


@BACK_ENDS
def test_doses_a_day(method):
    found = solve(
        seair(0.9 if method == "casadi" else 1, constraints=[Constraint(path="c*E <= 12")]),
        method=method,
        tolerance=1e-5,
    )
    assert found.max("c*E") == pytest.approx(12, rel=1e-4)


def test_a_path_equality():
    found = solve(sirs(constraints=[Constraint(path="k1 + k2 == 0.5")]), tolerance=1e-5)
    assert found.max("abs(k1 + k2 - 0.5)") < 1e-5


@BACK_ENDS
def test_controls_with_different_periods_and_a_short_last_one(method):
    problem = sirs()
    problem = problem.replace(
        model=problem.model.replace(controls={"k1": Control(0, 0.9, hold=7), "k2": Control(0, 1, hold=4)})
    )
    found = solve(problem, method=method)
    assert found.schedules["k1"].times.tolist() == [0, 7, 14, 21, 28, 30]
    assert found.schedules["k2"].times.tolist() == [*range(0, 30, 4), 30]
    assert found.objective == pytest.approx(solve(problem, method="sweep").objective, rel=1e-6)
    assert found.objective > solve(problem.unrestricted()).objective


def test_a_weekly_schedule_under_a_cap():
    problem = Problem(
        sir(0.9, control=Control(0, 0.5, hold=7)), 70, running="v^2", constraints=[Constraint(path="I <= 0.08")]
    )
    assert solve(problem).max("I") == pytest.approx(0.08, rel=1e-5)


@pytest.mark.parametrize("periods", [3, 7])
def test_tiers_on_a_budget_are_the_best_of_all(periods):
    budget, levels = 0.29 * 7 * periods, [0, 0.3, 1] if periods == 3 else [0, 0.25, 0.5, 0.75, 1]
    problem = seair(1, 7 * periods, Control(0, 1, 7, levels), constraints=[Constraint(integral=f"c <= {budget}")])
    found = solve(problem)
    chosen = found.schedules["c"].values[:, 0]
    near = [[level for level in levels if abs(level - value) <= (1 if periods == 3 else 0.25)] for value in chosen]
    rivals = [
        one
        for one in itertools.product(*near)
        if budget - 1.75 * (periods > 3) - 7 * (periods == 3) < 7 * sum(one) <= budget
    ][:: 1 if periods == 3 else 7]
    costs = [
        simulate(problem.model, 7 * periods, {"c": Schedule(np.arange(periods + 1) * 7, one)}).integral(problem.running)
        for one in rivals
    ]
    assert set(chosen) <= set(levels)
    assert 7 * chosen.sum() <= budget
    assert found.objective <= min(costs) * (1 + 1e-7)
    assert ("All 27" if periods == 3 else "no change of one period") in found.message


@BACK_ENDS
def test_tiers_beside_a_smooth_control(method):
    problem = sirs(1)
    problem = problem.replace(model=problem.model.replace(controls={"k1": Control(0, 0.9, 15, [0, 0.3])}))
    fixed = [
        solve(problem.replace(given={"k1": Schedule([0, 15, 30], one)}))
        for one in itertools.product([0, 0.3], repeat=2)
    ]
    assert solve(problem, method=method).objective == pytest.approx(min(one.objective for one in fixed), rel=1e-6)


def test_levels_need_a_hold_unless_the_optimum_jumps_between_them():
    assert solve(Problem(scalar("u", u=Control(levels=[0, 1])), 2, running="u - x")).switching_times(
        "u"
    ) == pytest.approx([1])
    with pytest.raises(InputError, match="hold = 7"):
        solve(seair(control=Control(levels=[0, 0.5, 1])))


def test_tiers_that_cannot_meet_a_target():
    problem = Problem(
        scalar("u", 1, 0, u=Control(hold=1, levels=[0, 1])),
        2,
        running="u",
        constraints=[Constraint(name="half", final="x == 0.5")],
    )
    found = solve(problem, check=False)
    assert found.status == "infeasible"
    assert "half" in found.message


@BACK_ENDS
def test_a_conflict_names_its_constraints_and_how_near_each_comes(method):
    limits = [
        Constraint(name="budget", integral="u <= 1"),
        Constraint(name="idle", path="x <= 100"),
        Constraint(name="target", final="x >= 3"),
    ]
    with pytest.raises(SolveError, match='"budget" and "target" conflict') as caught:
        solve(Problem(scalar("2*u", 1, 0, u=Control(0, 1)), 5, running="u^2", constraints=limits), method=method)
    assert caught.value.solution.status == "infeasible"
    assert caught.value.solution.conflicts == pytest.approx({"budget": 1.5, "target": 2}, rel=1e-3)


def test_a_cap_below_the_initial_state_is_infeasible():
    found = solve(seair(1, constraints=[Constraint(name="beds", path="I <= 20")]), check=False)
    assert found.conflicts == pytest.approx({"beds": 30}, rel=1e-3)


def test_a_narrow_miss_is_not_called_optimal():
    problem = Problem(
        scalar("u", 1, 0, u=Control(0, 1)), 1, running="u^2", constraints=[Constraint(final="x >= 1.0002")]
    )
    assert solve(problem, check=False).status == "infeasible"


def test_a_large_model_keeps_its_budget_at_the_price_that_it_reports():
    tight, looser = (size.age_groups(7, budget) for budget in (3.0, 3.03))
    assert tight.integral(" + ".join(tight.schedules)) == pytest.approx(3, rel=1e-3)
    price = np.mean([one.constraints["doses"].shadow_price for one in (tight, looser)])
    assert tight.objective - looser.objective == pytest.approx(0.03 * price, rel=0.02)


@pytest.mark.parametrize("seed", [*range(1, 20, 2), 23, 155, 159, 189, 256, 311])
def test_random_problems(seed):
    """The later seeds have corners at mixed limits, a held control under a cap, a false root, and negative states."""
    assert robustness.judged(random_problems.problem(seed, limits=seed % 2 == 1)).verdict == "optimal"


@pytest.mark.parametrize(("seed", "objective"), [(2049, 5377894497), (2179, 1598.89726)])
def test_held_controls_at_a_low_order(seed, objective):
    """A cap binds at the ends of the periods in the first, and a final target in the second. The values are at 1e-7."""
    assert solve(random_problems.problem(seed, limits=True)).objective == pytest.approx(objective, rel=1e-6)


def test_the_error_allows_for_gains_from_ever_quicker_pulses():
    """A schedule on 457 intervals reaches `better`, though the Hamiltonian's gap is small on every mesh before it."""
    problem, better = random_problems.problem(1025, limits=True), 546659.4
    found = solve(problem, tolerance=1e-4, check=False)
    assert found.status == "inaccurate"
    assert "quick pulses" in found.message
    assert found.error > found.objective / better - 1 > 1e-4
    loose = solve(problem, method="casadi", tolerance=1e-3)
    assert loose.objective == pytest.approx(better, rel=1e-3)
    assert any("quick pulses" in warning for warning in loose.warnings)


@pytest.mark.parametrize("steps", [{}, {"rule": "trapezoid", "steps": 50}])
@pytest.mark.parametrize(
    ("entry", "parts"),
    [
        ("objective.running", {"running": "I + v^2 + 1/0"}),
        ("objective.final", {"running": "v^2", "final": "log(-I)"}),
        ("constraints.cap", {"running": "I + v^2", "constraints": [Constraint(name="cap", path="I <= exp(1e3*t)")]}),
    ],
)
def test_a_cost_or_limit_without_a_value_is_named(entry, parts, steps):
    found = solve(Problem(sir(0.9), 20, **parts), check=False, **steps)
    assert found.status == "failed"
    assert entry in found.message
    assert "undefined or infinite" in found.message


def test_an_order_too_low_to_follow_is_named_as_the_cause():
    with pytest.raises(SolveError, match=r"At order 0\.001 .* at least 0\.02"):
        solve(seair(0.001), method="casadi")


def test_near_order_zero_the_optimum_settles():
    assert solve(seair(1e-9)).objective == pytest.approx(solve(seair(1e-7)).objective, rel=1e-5)


@pytest.mark.parametrize("options", [{"tolerance": 1e-3}, {"steps": 20}])
def test_an_unbounded_problem_is_not_optimal_where_a_state_reaches_zero(options):
    model = Model(order=0.9, equations={"x": "1 - u - 0.1*x"}, initial={"x": 0}, controls={"u": Control(0)})
    assert solve(Problem(model, 5, running="10 + x"), check=False, **options).status == "failed"


def test_a_replay_that_stalls_on_rounding_errors_keeps_its_best_course():
    """The optimum is to do nothing, so the vaccinated are a trace that cannot be followed to 1e-9 of itself."""
    problem = random_problems.problem(2173, limits=True)
    found = solve(problem)
    again = simulate(problem.model, problem.horizon, found.schedules, tolerance=1e-9, check=False)
    assert again.status == "simulated" or "Loosen the tolerance" in again.message
    assert again.horizon == problem.horizon
    assert again.integral(problem.running) == pytest.approx(found.objective, rel=1e-9)


def test_a_tolerance_below_the_rounding_errors_is_not_taken_for_a_blow_up():
    found = solve(random_problems.problem(13), tolerance=1e-10, method="sweep", check=False)
    assert found.status == "optimal" or "Loosen the tolerance" in found.message
