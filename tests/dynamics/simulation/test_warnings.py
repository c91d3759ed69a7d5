"""Models that are valid as written, but do not say what their author meant."""

import pytest

from fracocp.dynamics import Control, InputError, Model, analyse, builtin, simulate

SIR = Model(
    parameters={"beta": 0.6, "gamma": 0.2},
    controls={"v": Control(0, 0.7)},
    equations={"S": "-beta*(1 - v)*S*I", "I": "beta*(1 - v)*S*I - gamma*I"},
    initial={"S": 0.99, "I": 0.01},
    infected=["I"],
)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"equations": {"I": "beta*S*I - gamma(1 - v)*I"}}, 'write "gamma*(...)"'),
        ({"equations": {"I": "beta*S*I - gamma(1 + beta)*I"}}, 'write "gamma*(...)"'),
        ({"parameters": {"alpha": 0.9}}, 'no equation uses "alpha"'),
    ],
)
def test_a_slip_is_named_by_simulation_and_analysis(changes, words):
    model = SIR.replace(**changes)
    (warning,) = simulate(model, 5).warnings
    assert words in warning
    assert analyse(model).warnings == (warning,)


@pytest.mark.parametrize("order", ["order", "alpha"])
def test_the_gamma_function_of_the_order_is_no_slip(order):
    model = SIR.replace(order=0.9, parameters={"alpha": 0.9}, equations={"I": f"S*I - gamma*gamma({order} + 1)*I"})
    assert simulate(model, 5).warnings == ()


def test_a_compartment_that_starts_negative_is_named():
    assert "S is negative from t = 0. If it counts people, correct its initial value." in (
        simulate(SIR.replace(initial={"S": -0.5}), 5).warnings
    )


def test_an_analysis_keeps_to_the_bounds_of_a_control():
    assert analyse(SIR, {"v": 0.7}).r0 == pytest.approx(0.99 * 0.9)
    with pytest.raises(InputError, match="outside the control's bounds"):
        analyse(SIR, {"v": 50})


def test_a_latent_class_left_out_of_the_infected_is_named():
    assert analyse(builtin("seair")).warnings == ()
    assert "E feeds I where nobody is infected" in analyse(builtin("seair", infected=["I"])).warnings[0]


def test_r0_without_mosquitoes_is_not_taken_for_the_answer():
    model = Model(
        equations={
            "S": "-0.2*S*Y/1000",
            "I": "0.2*S*Y/1000 - 0.14*I",
            "X": "0.2*(X + Y)*(1 - (X + Y)/4000) - 0.2*X*I/1000 - 0.1*X",
            "Y": "0.2*X*I/1000 - 0.1*Y",
        },
        initial={"S": 1000, "I": 1, "X": 500, "Y": 0},
        infected=["I", "Y"],
    )
    assert "Nobody can be infected" in analyse(model).message
    given = analyse(model.replace(new_infections={"I": "0.2*S*Y/1000", "Y": "0.2*X*I/1000"}))
    assert "unstable even without the disease" in given.warnings[0]
    nearer = analyse(model.replace(initial={"X": 1500}))
    assert (nearer.r0, nearer.warnings) == (pytest.approx((0.08 / 0.014) ** 0.5), ())
