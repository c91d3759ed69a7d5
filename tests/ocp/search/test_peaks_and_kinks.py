import numpy as np
import pytest
import random_problems
from known import aged, scalar, sir

from fracocp import ocp, policies
from fracocp.dynamics import Control, InputError
from fracocp.ocp import Constraint, Problem, solve

PUSHED = scalar("u", start=0.0, u=Control())
HELD = sir(0.9, control=Control(0, 0.5, hold=10))


@pytest.mark.parametrize("method", ["newton", "casadi", "pyomo"])
@pytest.mark.parametrize(
    ("costs", "exact"),
    [
        ({"running": "u^2/2 + abs(x - 1)"}, 2 * np.sqrt(2) / 3),  # u falls to 0 as x reaches 1, at t = sqrt(2)
        ({"running": "u^2/2 - min(x - 1, 0)"}, 2 * np.sqrt(2) / 3),
        ({"running": "u^2/2", "final": "max(1 - x, 0)"}, 1 / 6),
        ({"running": "u^2/2", "max": "t - x"}, 3 / 2),
    ],
)
def test_known_optima(method, costs, exact):
    found = solve(Problem(PUSHED, 3, **costs), method=method)
    assert found.objective == pytest.approx(exact, rel=2e-6)
    assert (list(found.schedules), found.constraints, list(found.to_dataframe())) == (["u"], {}, ["x", "u"])


def test_a_concave_kink():
    """Control pays only once x is past 1/2, so u stays at 1 until then and falls to 0 at the horizon."""
    found = solve(Problem(PUSHED, 3, running="u^2/2 + min(0.5 - x, 0)"), guess={"u": 1})
    late = np.linspace(2, 3, 200_001)
    costs = late**2 / 2 * (3 - late) - late**3 / 6
    assert found.objective == pytest.approx(np.interp(0.5, (late * (3 - late))[::-1], costs[::-1]), rel=4e-6)


def test_a_kink_for_each_group_inside_a_definition():
    model = aged(hold=20, parameters={"beds": [100, 300, 40]}, definitions={"overflow": "max(I - beds, 0)"})
    problem = Problem(model, 40, running="sum(overflow + doses^2/N)")
    found = solve(problem, tolerance=1e-4)
    for factor in (0.97, 1.03):
        other = {
            name: type(one)(one.times, (factor * one.values).clip(0, 200)) for name, one in found.schedules.items()
        }
        assert policies.evaluate(problem, other).objective > found.objective * (1 - 2e-4)
    assert policies.evaluate(problem, found.schedules).objective == pytest.approx(found.objective, rel=2e-4)


def test_the_lowest_peak_is_the_lowest_cap_that_can_be_kept():
    budget = Constraint(integral="v <= 5")
    peak = solve(Problem(HELD, 60, max="I", constraints=[budget]), tolerance=1e-5).objective
    least = solve(Problem(HELD, 60, running="v", constraints=[Constraint(path=f"I <= {peak!r}")]), tolerance=1e-5)
    assert least.objective == pytest.approx(5, rel=3e-4)
    with pytest.raises(InputError, match="peak"):
        solve(Problem(HELD, 60, max="I"), method="sweep")


def test_a_peak_beside_the_other_features():
    problem = Problem(HELD, 40, running="v^2/100", max="I")
    best = solve(problem, tolerance=1e-5)
    again = policies.replan(problem, 20, tolerance=1e-5)
    assert again.closed_loop.objective == pytest.approx(best.objective, rel=2e-4)
    doubt = policies.Uncertainty({"beta": policies.Distribution(lower=0.45, upper=0.55)})
    robust = policies.robust_design(problem, doubt, samples=3, fresh=4, tolerance=1e-3)
    models = [HELD.replace(parameters=values) for values in doubt.sample(3, 0)]
    values = [
        [policies.evaluate(problem.replace(model=one), plan).objective for one in models]
        for plan in (robust.schedules, best.schedules)
    ]
    assert robust.value == pytest.approx(np.mean(values[0]), rel=2e-3)
    assert np.mean(values[0]) < np.mean(values[1]) * 1.001
    assert "slack" in str(ocp.optimality_system(problem).text)


@pytest.mark.parametrize(("seed", "objective"), [(20037, 9.049758e9), (30192, 3.0351721e8)])
def test_a_control_that_rests_on_its_kink_throughout_or_runs_into_it(seed, objective):
    assert solve(random_problems.any_problem(seed)).objective == pytest.approx(objective, rel=2e-6)
