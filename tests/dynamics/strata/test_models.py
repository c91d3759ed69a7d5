import datetime as dt
import re

import numpy as np
import pandas as pd
import pytest
from known import AGES, CONTACTS, PEOPLE, aged, written_out
from scipy import integrate, special

from fracocp import dynamics
from fracocp.dynamics import Control, Flow, InputError, Model, Series, Table, simulate

TOWNS = {"age": AGES, "town": ["port", "hill"]}


@pytest.mark.parametrize("order", [1.0, 0.8])
@pytest.mark.parametrize(
    "solver", [{"tolerance": 1e-8}, {"rule": "pece", "steps": 200}, {"rule": "trapezoid", "steps": 50}]
)
def test_strata_and_flows_are_the_equations_written_out(order, solver):
    short = simulate(aged(order), 60, {"doses": [5, 10, 20]}, **solver)
    long = simulate(written_out(order), 60, {"doses0": 5, "doses1": 10, "doses2": 20}, **solver)
    assert short.to_dataframe([7, 60]).values == pytest.approx(long.to_dataframe([7, 60]).values, rel=1e-6)
    assert short.model.states[:4] == ("S[0-19]", "S[20-59]", "S[60+]", "I[0-19]")


@pytest.mark.parametrize("order", [1.0, 0.7])
def test_flows_conserve_people_and_a_total_counts_who_passed(order):
    course = simulate(aged(order), 80, {"doses": 10}, tolerance=1e-8)
    assert course.curve("S + I + R")(80) == pytest.approx(PEOPLE, rel=1e-10)
    left = 0.999 * PEOPLE[2] - course.final("S[60+]")
    assert course.total("infection[60+] + vaccination[60+]") == pytest.approx(left, rel=1e-7)


def test_a_flow_may_lack_an_end_pick_a_group_or_lose_a_stratum():
    model = Model(
        strata={"age": ["child", "adult"]},
        over={"D": []},
        parameters={"mu": [0.1, 0.3]},
        flows={
            "birth": Flow(None, "X[child]", amount=5),
            "ageing": Flow("X[child]", "X[adult]", rate=0.2),
            "death": Flow("X", "D", rate="mu"),
        },
        initial={"X": [10, 20], "D": 0},
    )

    def rates(_, x):
        return [5 - 0.3 * x[0], 0.2 * x[0] - 0.3 * x[1], 0.1 * x[0] + 0.3 * x[1]]

    exact = integrate.solve_ivp(rates, (0, 9), [10, 20, 0], rtol=1e-11, atol=1e-11).y[:, -1]
    assert simulate(model, 9).to_dataframe(9).values[0] == pytest.approx(exact, rel=2e-6)


X, VISITS = np.array([[1.0, 2], [3, 5], [7, 11]]), np.array([[0.9, 0.1], [0.3, 0.7]])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("sum(x)", X.sum()),
        ("sum(x, age)", X.sum(axis=0)),
        ("x/sum(x, town)", (X / X.sum(axis=1, keepdims=True)).ravel()),
        ("N*w", np.outer(PEOPLE, [2, 3]).ravel()),
        ("w*N", np.outer(PEOPLE, [2, 3]).ravel()),
        ("mix(C, x)", (CONTACTS @ X).ravel()),
        ("mix(V, x)", (X @ VISITS.T).ravel()),
        ("mix(V, mix(C, x))", (CONTACTS @ X @ VISITS.T).ravel()),
        ("mix(C*w, N)", np.outer(CONTACTS @ PEOPLE, [2, 3]).ravel()),
        ("mix(C, 1)", CONTACTS.sum(axis=1)),
        ("x[hill]", X[:, 1]),
        ("x[hill,20-59] + x[20-59, port]", 8),
        ("C[0-19,60+]", 0.6),
        ("max(x, 4)[port]", [4, 4, 7]),
    ],
)
def test_arithmetic_lines_strata_up_by_name(text, expected):
    tables = {"N": PEOPLE, "C": CONTACTS, "V": VISITS, "w": [2, 3]}
    model = Model(strata=TOWNS, parameters=tables, equations={"x": 0}, initial={"x": Table(["town", "age"], X.T)})
    assert simulate(model, 1).curve(text)(1) == pytest.approx(np.array(expected))


def test_sum_mix_and_lag_are_still_ordinary_names():
    model = Model(parameters={"mix": 2, "lag": 3}, equations={"sum": "mix*lag"}, initial={"sum": 1})
    assert simulate(model, 1).final("sum") == pytest.approx(7)


def test_what_is_said_of_one_group_wins():
    model = aged(
        parameters={"gamma[60+]": 0.1},
        initial={"I[0-19]": 50},
        controls={"doses": Control(0, "N/100", over="age"), "doses[0-19]": Control(upper=0)},
        order={"S": 1, "I": 1, "I[60+]": 0.9, "R": 1},
    )
    assert list(model.parameters["gamma"].values) == [0.2, 0.2, 0.1]
    course = simulate(model, 1, {"doses": "1000 + t"})
    assert list(course.state("I")(0)) == [50, 5, 2]
    assert list(course.control("doses")(0.5)) == [0, 50, 20]


@pytest.mark.parametrize(
    "table",
    [
        PEOPLE,
        dict(zip(AGES[::-1], PEOPLE[::-1], strict=True)),
        pd.Series(PEOPLE, AGES).iloc[[1, 2, 0]],
        pd.Series([150.0] * 20 + [125.0] * 40 + [100.0] * 20, pd.RangeIndex(80, name="age")),
        Table("age", [1000, 2000, 5000, 1500, 500], labels=["0 to 4", "5–19", "20-59", "60-79", "80 and over"]),
    ],
)
def test_a_population_in_any_form(table):
    assert aged(parameters={"N": table}).parameters["N"].values == pytest.approx(PEOPLE)


def test_finer_contacts_are_summed_over_those_met_and_averaged_over_persons():
    labels, fine = ["0-19", "20-59", "60-79", "80+"], np.array([3000, 5000, 1500, 500])
    contacts = np.arange(1.0, 17).reshape(4, 4)
    frame = pd.DataFrame(contacts, labels, labels).iloc[::-1, [2, 0, 3, 1]]
    rates = Table("age", [1, 2, 3, 7], labels=labels, population="N")
    found = aged(parameters={"N": Table("age", fine, labels=labels), "C": frame, "fatal": rates}).parameters
    assert found["C"].values == pytest.approx(np.array([[1, 2, 7], [5, 6, 15], [10, 11, 25]]))
    assert found["fatal"].values == pytest.approx([1, 2, 4])


@pytest.mark.parametrize(
    ("contacts", "warning"),
    [(CONTACTS, None), (CONTACTS.T, "transpose = true"), (CONTACTS / PEOPLE, "divided by the population")],
)
def test_a_doubtful_matrix_is_flagged(contacts, warning):
    found = " ".join(simulate(aged(parameters={"C": contacts}), 1).warnings)
    assert (warning in found) if warning else not found


def test_a_matrix_can_be_turned_and_made_reciprocal():
    assert aged(parameters={"C": Table(["age"] * 2, CONTACTS.T, transpose=True)}).parameters[
        "C"
    ].values == pytest.approx(CONTACTS)
    uneven = CONTACTS * [[1, 1.5, 1], [0.5, 1, 1], [1, 1, 1]]
    assert aged(parameters={"C": Table(["age"] * 2, uneven, reciprocal=True)}).parameters["C"].values == pytest.approx(
        CONTACTS
    )


@pytest.mark.parametrize("order", [1.0, 0.6])
def test_a_series_jumps_on_its_date(order):
    supply = Series(["2027-03-02", dt.date(2027, 3, 4), pd.Timestamp("2027-03-11")], [1, 5, 2])
    model = Model(
        order=order, start=dt.date(2027, 3, 1), parameters={"u": supply}, equations={"x": "u"}, initial={"x": 0}
    )
    course = simulate(model, dt.date(2027, 3, 21), tolerance=1e-8)
    assert course.final("x") == pytest.approx((20**order + 4 * 17**order - 3 * 10**order) / special.gamma(1 + order))
    assert course.curve("u*step(t - 2027-03-06)")(["2027-03-05", "2027-03-07"]).tolist() == [0, 5]
    assert str(course.to_dataframe()["date"].iloc[-1].date()) == "2027-03-21"


def test_a_series_may_be_linear_repeat_and_differ_by_group():
    season = Series([0, 1], [[0, 4], [2, 0]], between="linear", period=4, over="town")
    model = Model(strata={"town": ["a", "b"]}, parameters={"u": season}, equations={"x": "u"}, initial={"x": 0})
    assert simulate(model, 9).state("x")(9) == pytest.approx([9, 18])


def test_noise_by_group_is_independent_unless_shared():
    def sd_of_sum(noise):
        model = Model(
            strata={"age": AGES},
            parameters={"s": [1, 2, 2]},
            equations={"x": 0},
            initial={"x": 500},
            noise={"x": noise},
        )
        return dynamics.ensemble(model, 1, paths=4000, steps=20, times=[1]).sd("x")[0]

    assert sd_of_sum("s") == pytest.approx(3, rel=0.04)
    assert sd_of_sum({"weather": "s"}) == pytest.approx(5, rel=0.04)


def test_many_groups_agree_with_scipy():
    random = np.random.default_rng(0)
    contacts, visits, people = (
        random.random((8, 8)),
        random.dirichlet(np.ones(12), 12),
        1e3 + 1e4 * random.random((8, 12)),
    )
    model = aged().replace(
        strata={"age": list("abcdefgh"), "town": [f"t{k}" for k in range(12)]},
        parameters={"N": people, "C": contacts, "V": visits, "fatal": 0, "beta": 0.2},
        flows={"infection": Flow("S", "I", rate="beta*mix(V, mix(C, I/N))")},
    )

    def rates(_, x):
        s, i = x.reshape(2, 8, 12)
        new = 0.2 * s * (contacts @ (i / people) @ visits.T)
        return np.ravel([-new, new - 0.2 * i])

    exact = integrate.solve_ivp(rates, (0, 30), np.ravel([0.999 * people, 0.001 * people]), "DOP853", rtol=1e-11).y[
        :96, -1
    ]
    assert (np.abs(simulate(model, 30).state("S")(30) - exact) < 2e-6 * people.ravel()).all()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"parameters": {"N": Table("age", [1, 2])}}, "parameters.N ... 2 values ... over age ... needs 3"),
        (
            {"parameters": {"N": Table("age", {"0-19": 1, "20-59": 1, "old": 1})}},
            'parameters.N ... "old" ... not a label of age',
        ),
        ({"parameters": {"N": Table("age", pd.Series([1, 2, 3, 4], [*AGES, "60+"]))}}, '"60+" 2 times'),
        ({"parameters": {"N": Table("age", {"0-24": 1, "25-59": 1, "60+": 1})}}, '"0-24", which overlaps "0-19"'),
        ({"parameters": {"N": Table("age", {"0-19": 1, "20-29": 1, "40-59": 1, "60+": 1})}}, "leave a gap"),
        ({"parameters": {"N": Table("ages", PEOPLE)}}, 'Did you mean "age"'),
        ({"parameters": {"C": CONTACTS * [[1, -1, 1]] * [[1], [-1], [-1]]}}, "parameters.C ... negative contact rate"),
        ({"strata": {"age": ["0-20", "20-59", "60+"]}}, "model.strata.age ... overlap"),
        ({"strata": {"age": ["a", "b", "a"]}}, '"a" 2 times'),
        ({"strata": {"a": range(200), "b": range(200)}}, "360,000 states, above the limit"),
        ({"over": {"R": []}, "equations": {"R": "S"}}, "equations.R is over age, but R is over no stratum ... sum("),
        ({"definitions": {"x": "I[60]"}}, '"60", which is not a label'),
        ({"definitions": {"x": "mix(N, I)"}}, "must be a matrix"),
        ({"definitions": {"x": "C*I"}, "equations": {"R": "x"}}, "equations.R is over age and age"),
        ({"flows": {"recovery": Flow("I", "Q", rate=1)}}, "initial.Q is missing"),
        ({"flows": {"birth": Flow(None, "S", rate=1)}}, "flows.birth ... comes from no state"),
        ({"parameters": {"supply": Series(["2027-01-01"], [1])}}, "supply.times ... Add start"),
        ({"parameters": {"supply": Series([2, 1], [1, 1])}}, "does not rise"),
    ],
)
def test_bad_input_names_the_entry_and_the_fix(changes, words):
    with pytest.raises(InputError, match=".*".join(map(re.escape, words.split(" ... ")))):
        aged(**changes)
