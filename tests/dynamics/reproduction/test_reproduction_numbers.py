import numpy as np
import pytest
from known import CONTACTS, PEOPLE, aged, sir, written_out
from scipy import integrate, optimize

from fracocp.dynamics import Calibrated, Flow, InputError, Model, Series, analyse, simulate


def radius(matrix):
    return np.abs(np.linalg.eigvals(matrix)).max()


def test_r0_takes_the_flows_into_the_infected():
    found, long = analyse(aged()), analyse(written_out())
    assert found.r0 == pytest.approx(long.r0, rel=1e-9)
    assert found.r0 == pytest.approx(0.035 / 0.2 * radius(CONTACTS), rel=2e-3)
    assert (found.elasticities["C"], found.elasticities["gamma"]) == pytest.approx((1, -1))


@pytest.mark.parametrize("name", ["beta", "gamma"])
def test_a_parameter_is_set_from_r0(name):
    assert analyse(aged(parameters={name: Calibrated(1.5)})).r0 == pytest.approx(1.5, rel=1e-9)


def test_an_r0_that_no_value_reaches():
    with pytest.raises(InputError, match=r"supply cannot make R0 1\.5: R0 is 2\.0.* whatever"):
        aged(parameters={"supply": Calibrated(1.5)})


def test_r0_of_a_large_model():
    visits = np.random.default_rng(1).random((150, 150)) / 50
    model = aged(
        strata={"town": [f"t{k}" for k in range(150)]},
        parameters={"V": visits},
        flows={"infection": Flow("S", "I", rate="beta*mix(V, mix(C, I/N))")},
    )
    assert analyse(model).r0 == pytest.approx(analyse(aged()).r0 * radius(visits), rel=1e-8)


def test_the_effective_number_follows_states_and_controls():
    course = simulate(aged(), 50)
    shares = course.state("S")(40) / PEOPLE
    assert course.curve("R_eff")(40) == pytest.approx(0.035 / 0.2 * radius(shares[:, None] * CONTACTS))
    halved = simulate(sir(), 10, {"v": "0.5*step(t - 5)"})
    assert halved.curve("R_eff/S")([1, 7]) == pytest.approx([2, 1])


def seasonal(order, **beta):
    flows = {"infection": Flow("S", "E", rate="beta*I"), "onset": Flow("E", "I", rate=1), "end": Flow("I", "S", rate=1)}
    return Model(order=order, flows=flows, initial={"S": 1, "E": 0, "I": 0}, infected=["E", "I"], **beta)


@pytest.mark.parametrize(
    ("entry", "beta"),
    [
        ({"definitions": {"beta": "2 + 1.8*cos(2*pi*t/8)"}}, lambda t: 2 + 1.8 * np.cos(np.pi * t / 4)),
        ({"parameters": {"beta": Series([0, 2], [5, 1], period=8)}}, lambda t: 5 if t < 2 else 1),
    ],
)
def test_the_periodic_r0_makes_the_floquet_multiplier_one(entry, beta):
    def growth(r0):
        def rates(t, x):
            return (np.array([[-1, beta(t) / r0], [1, -1]]) @ x.reshape(2, 2)).ravel()

        return (
            radius(integrate.solve_ivp(rates, (0, 8), [1, 0, 0, 1], rtol=1e-10, atol=1e-12).y[:, -1].reshape(2, 2)) - 1
        )

    found = analyse(seasonal(1, **entry))
    assert found.r0 == pytest.approx(optimize.brentq(growth, 1, 3), rel=1e-6)
    assert found.period == pytest.approx(8)
    assert "periodic R0" in found.message


def test_otherwise_r0_is_given_against_time():
    found = analyse(seasonal(0.9, parameters={"beta": Series([0, 2], [5, 1], period=8)}))
    assert found.r0 is None
    assert "R0 over time" in found.message
    assert found.r0_over_time([1, 3, 9]) == pytest.approx([5, 1, 5])
