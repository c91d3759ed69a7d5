import math

import pytest
from known import scalar, seair, sirs

from fracocp.dynamics import Control, InputError, SimulationError
from fracocp.ocp import Constraint, Problem
from fracocp.policies import Outcome, evaluate

RAMP = Problem(scalar("u", 1, 0, u=Control(0.5, 2)), 4, running="u")


@pytest.mark.parametrize(
    ("policy", "objective"), [({}, 2), ({"u": 1}, 4), ({"u": "t"}, 0.25 + 1.875 + 4), ({"u": "optimal"}, 2)]
)
def test_a_policy_obeys_the_bounds(policy, objective):
    assert evaluate(RAMP, policy).objective == pytest.approx(objective, rel=1e-6)


def test_a_number_outside_the_bounds_is_an_error():
    with pytest.raises(InputError, match=r"policy\.u is 3, outside"):
        evaluate(RAMP, {"u": 3})


@pytest.mark.parametrize("law", [0.5, "optimal"])
def test_outcomes_between_the_nodes(law):
    outcomes = {
        "window": Outcome(integral="x*step(t - 1.3)*step(1.301 - t)"),
        "peak": Outcome(max="x*exp(-t)"),
        "kinked": Outcome(integral="max(x - 0.77, 0)"),
        "end": Outcome(final="x"),
    }
    expected = {"window": 0.0005 * 1.3005, "peak": 0.5 / math.e, "kinked": 1.23**2, "end": 2}
    assert evaluate(RAMP, {"u": law}, outcomes).outcomes == pytest.approx(expected, rel=1e-6)


def test_a_fixed_policy_lists_what_it_breaks():
    limits = [Constraint(name="budget", integral="u <= 4"), Constraint(name="cap", path="x <= 3")]
    assert evaluate(RAMP.replace(constraints=limits), {"u": 1}).violations == ("cap",)


def test_one_control_is_optimised_beside_a_feedback_rule():
    both, mixed, rules = (
        evaluate(sirs(), {"k1": k1, "k2": k2}).objective for k1, k2 in [("optimal",) * 2, ("I", "optimal"), ("I", "I")]
    )
    assert both < mixed < rules


def test_the_cost_of_a_hold():
    found = evaluate(seair(control=Control(0, 1, hold=7)), {"c": "optimal"}, unrestricted=True)
    assert found.unrestricted.objective == pytest.approx(1666.90321, rel=1e-6)
    assert found.objective > 1.001 * found.unrestricted.objective


def test_an_undefined_outcome_is_a_failure():
    with pytest.raises(SimulationError, match=r"outcomes\.root is undefined"):
        evaluate(RAMP, {}, {"root": Outcome(integral="sqrt(1 - x)")})
