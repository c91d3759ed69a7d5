import pytest

from fracocp import dynamics, ocp, policies, scenarios

MODEL = dynamics.builtin("seair")
PROBLEM = ocp.Problem(MODEL, 5, running="I + c^2")


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: ocp.solve(MODEL), "problem is of type Model. Give an instance of fracocp.ocp.Problem."),
        (lambda: dynamics.simulate("seair", 5), "dynamics.Model"),
        (lambda: ocp.Problem("seair", 5), "dynamics.Model"),
        (lambda: scenarios.run("seair-control"), "scenarios.Scenario"),
        (lambda: policies.evaluate(PROBLEM, policy="optimal"), "policy is 'optimal'. Give a dictionary"),
        (lambda: ocp.fit(MODEL, [ocp.Observations("I", [1], [1])], {"beta": (0, 1)}), "Give a dictionary"),
        (lambda: dynamics.Model(equations={"x": 1}, initial=[1]), "model.initial is [1]. Give a dictionary"),
        (lambda: dynamics.simulate(MODEL, 5, {"c": lambda t: t}), "or a Schedule"),
    ],
)
def test_the_wrong_kind_of_argument_is_told_the_right_one(call, words):
    with pytest.raises(dynamics.InputError) as caught:
        call()
    assert words in str(caught.value)


def test_one_thing_serves_for_a_list_of_one():
    limit = ocp.Constraint(path="I <= 90")
    assert PROBLEM.replace(constraints=limit).constraints == (limit,)
    assert dynamics.Model(equations={"Ia": "-Ia"}, initial={"Ia": 1}, infected="Ia").infected == ("Ia",)
