import numpy as np
import pytest
from known import AGES, PEOPLE, aged

from fracocp import ocp, policies
from fracocp.dynamics import Control, Flow, InputError, Priority, Series, simulate


def listed(*order, **more):
    return {"doses": Priority(order=order, supply="supply", population="N", **more)}


def test_each_tier_is_served_in_turn_up_to_its_uptake():
    course = simulate(aged(parameters={"supply": Series([0, 5], [100, 200])}), 60, listed("60+", "rest", uptake=0.9))
    assert course.control("doses")([1, 11.4, 11.6, 47.6]) == pytest.approx(
        np.array([[0, 0, 100], [0, 0, 200], [75, 125, 0], [0, 0, 0]])
    )
    assert [course.integral(f"doses[{age}]") for age in AGES] == pytest.approx(0.9 * PEOPLE)


def test_a_held_list_passes_on_what_a_tier_leaves_within_a_period():
    course = simulate(aged(hold=7), 28, listed("60+", "0-19", uptake=0.5))
    assert course.control("doses")([1, 8, 22]) == pytest.approx(np.array([[0, 0, 700], [400, 0, 300], [400, 0, 0]]) / 7)


def test_a_bound_sends_doses_to_the_next_tier_and_a_band_spans_labels():
    model = aged(controls={"doses": Control(0, [200, 200, 30], over="age")})
    assert simulate(model, 5, listed("60+", "0-59")).control("doses")(1) == pytest.approx([26.25, 43.75, 30])


@pytest.mark.parametrize("order", [1.0, 0.8])
@pytest.mark.parametrize("hold", [None, 7])
def test_doses_never_drive_a_compartment_below_zero(order, hold):
    model = aged(order, hold, flows={"vaccination": Flow("S", "R", amount="doses")}, parameters={"beta": 0.06})
    course = simulate(model, 120, listed("20-59", "0-19", "60+"))
    assert min(-course.max(f"-S[{age}]") for age in AGES) > -1e-5 * PEOPLE.max()
    assert 2000 < course.integral("sum(doses)") < 0.9 * PEOPLE.sum()
    assert course.max("sum(doses)") <= 100 + 1e-9


def test_the_best_order_beats_the_others_and_loses_to_the_free_optimum():
    problem = ocp.Problem(aged(hold=20), 60, running="sum(fatal*recovery)")
    found = policies.best_order(problem, listed(*AGES, uptake=0.8), tolerance=1e-5)
    assert (found.order[0], len(found.orders), found.exhaustive) == ("60+", 6, True)
    for order, objective in found.orders[::5]:
        assert policies.evaluate(problem, listed(*order, uptake=0.8)).objective == pytest.approx(objective, rel=1e-4)
    free = found.optimum.trajectory
    assert 0 < found.loss == pytest.approx(found.orders[0][1] - found.optimum.objective)
    assert free.max("sum(doses)") < 100.01
    assert free.integral("doses[60+]") < 1600.2


def test_past_doses_count_towards_the_uptake():
    found = policies.evaluate(
        ocp.Problem(aged(), 40), listed("60+", "rest", uptake=0.5), today=10, past={"doses[60+]": 60}
    )
    assert found.trajectory.control("doses[60+]")([5, 13.9, 14.1]) == pytest.approx([60, 100, 0])


@pytest.mark.parametrize(
    ("policy", "words"),
    [
        (listed("65+"), "cuts through the band"),
        (listed("old"), "not a label of age"),
        (listed("60+", "60+"), "all come earlier"),
        (listed("60+", uptake=90), "Write 90% as 0.9"),
        ({"doses": Priority(order=AGES, supply="sum(I)", population="N")}, "only time and parameters"),
    ],
)
def test_a_bad_list(policy, words):
    with pytest.raises(InputError, match=words):
        simulate(aged(), 10, policy)
