import math

import numpy as np
import pytest
from hypothesis import given, strategies as st
from known import scalar

from fracocp.dynamics import Control
from fracocp.ocp import Constraint, Problem
from fracocp.policies import (
    Distribution,
    Economics,
    Outcome,
    Uncertainty,
    appraise,
    cost_effectiveness,
    evaluate,
    sensitivity,
)

LINE = Problem(scalar("u", 1, 0, u=Control(0, 1)).replace(parameters={"a": 1, "b": 1}, equations={"x": "a*u"}), 1)
OUTCOMES = {"effort": Outcome(integral="u"), "gain": Outcome(final="x")}
POLICIES = {"none": {"u": 0}, "all": {"u": 1}}


@given(st.lists(st.tuples(st.integers(-9, 9), st.integers(-9, 9)), min_size=1, max_size=8, unique=True))
def test_the_frontier_is_what_maximises_net_benefit(points):
    ratios = {(a[0] - b[0], a[1] - b[1]) for a in points for b in points if a[0] > b[0] and a[1] > b[1]}
    best = set()
    for cost, effect in [*ratios, (1, 1000), (1000, 1)]:
        benefits = [cost * point[1] - effect * point[0] for point in points]
        best |= {str(k) for k, benefit in enumerate(benefits) if benefit == max(benefits)}
    assert set(cost_effectiveness({str(k): point for k, point in enumerate(points)}).frontier) == best


def test_ties_savings_harm_and_differences_within_the_error():
    table = {"usual": (10, 5), "twin": (10, 5), "saving": (8, 6), "harmful": (12, 4), "blur": (20, 6.001)}
    found = cost_effectiveness(table, comparator="usual", errors={"blur": (0, 0.01)})
    assert found.frontier == ("saving",)
    assert [one.versus_comparator for one in found.strategies.values()] == [
        "same",
        "same",
        "cost-saving",
        "harmful",
        "trade-off",
    ]
    assert [one.icer for one in found.strategies.values()] == [None] * 5
    assert cost_effectiveness({"b": (1, 1), "a": (1, 1)}).frontier == ("b",)


def test_discounting():
    found = appraise(
        LINE,
        POLICIES,
        OUTCOMES,
        Economics(cost="100*effort", effect="gain", discount=0.1, effect_discount=0.05, year=0.5),
    )
    assert found.strategies["all"].icer == pytest.approx(100 * (1 - 1.1**-2) / (2 * math.log(1.1)) * 1.05**2)
    assert found.strategies["all"].averted["gain"] == pytest.approx(-1)


def test_acceptability_and_the_value_of_information():
    economics, doubt = (
        Economics(cost="effort", effect="gain", willingness_to_pay=1),
        Uncertainty({"a": Distribution(lower=0, upper=2.5)}),
    )
    found = appraise(LINE, POLICIES, OUTCOMES, economics, doubt, samples=100).probabilistic
    at = found.willingness_to_pay.searchsorted(1)
    assert (found.acceptability["all"][at], found.best[at], found.evpi[at]) == (
        pytest.approx(0.6),
        "all",
        pytest.approx(0.2, abs=0.002),
    )


@pytest.mark.parametrize("kind", ["normal", "lognormal", "gamma", "beta"])
def test_a_distribution_has_its_mean_and_sd(kind):
    values = [row["a"] for row in Uncertainty({"a": Distribution(kind, mean=0.3, sd=0.05)}).sample(4000)]
    assert (np.mean(values), np.std(values)) == pytest.approx((0.3, 0.05), rel=0.005)


def test_sobol_indices_of_a_sum():
    doubt = Uncertainty(dict.fromkeys("ab", Distribution(lower=0, upper=1)))
    found = sensitivity(LINE, {"u": 1}, {"y": Outcome(final="x - 2*b")}, doubt, samples=64).indices["y"]
    assert [found["a"].first_order, found["a"].total, found["b"].total] == pytest.approx([0.2, 0.2, 0.8], abs=0.05)
    assert found["b"].prcc < -0.9 < 0.9 < found["a"].prcc


def test_a_policy_under_noise():
    problem = Problem(scalar("-u", u=Control(0, 1)).replace(noise={"x": 1}), 1, running="x^2")
    found = evaluate(problem, {"u": 0}, {"end": Outcome(final="x^2")}, paths=4000)
    assert abs(found.objective - 1.5) < 3.5 * found.standard_errors["objective"]
    assert abs(found.outcomes["end"] - 2) < 3.5 * found.standard_errors["end"]
    assert found.noise_free.objective == pytest.approx(1)


def test_fixed_policies_end_when_the_optimal_one_does():
    """The objective T + 1/T is least at T = 1."""
    limit = Constraint(final="x >= 1")
    problem = Problem(scalar("u", start=0, u=Control(0, 5)), (0.1, 4), running="1 + u^2", constraints=[limit])
    outcomes = {"time": Outcome(integral="1"), "gain": Outcome(final="x")}
    found = appraise(problem, {"none": {}, "best": {"u": "optimal"}}, outcomes, Economics(cost="time", effect="gain"))
    assert [one.cost for one in found.strategies.values()] == pytest.approx([1, 1], rel=1e-3)
