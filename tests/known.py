"""Problems and places that several tests share."""

from pathlib import Path

import numpy as np
import pytest

from fracocp import dynamics, ocp
from fracocp.dynamics import Control, Flow, Model

ROOT = Path(__file__).parents[1]
REFERENCE = ROOT / "tests" / "reference"
DATA = ROOT.parent / "shared" / "data"
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="the agencies' files in ../shared/data are not here")


def seair(order=0.9, horizon=50, control=None, **more):
    model = dynamics.builtin("seair", order=order, controls={"c": control or Control(0, 1)})
    return ocp.Problem(model, horizon, running="E + A + I + 25*c^2", **more)


def sirs(order=0.8, **more):
    return ocp.Problem(dynamics.builtin("sirs", order=order), 30, running="10*I + (k1^2 + k2^2)/2", **more)


def sir(order=1.0, people=1.0, infected=0.01, control=None):
    return Model(
        order=order,
        parameters={"beta": 0.5, "gamma": 0.25, "N": people},
        controls={"v": control or Control(0, 0.5)},
        definitions={"incidence": "beta*(1 - v)*S*I/N"},
        equations={"S": "-incidence", "I": "incidence - gamma*I"},
        initial={"S": (1 - infected) * people, "I": infected * people},
        infected=["I"],
    )


def scalar(rate, order=1.0, start=1.0, **controls):
    return Model(order=order, equations={"x": rate}, initial={"x": start}, controls=controls)


AGES = ["0-19", "20-59", "60+"]
PEOPLE = np.array([3000.0, 5000.0, 2000.0])
CONTACTS = np.array([[8, 5, 0.6], [3, 7, 1.2], [0.9, 3, 2.5]])
FATAL = np.array([1e-4, 4e-3, 0.06])


def aged(order=1.0, hold=None, **more):
    """An SIR model of three ages, whose contacts are reciprocal but not symmetric."""
    model = Model(
        order=order,
        strata={"age": AGES},
        parameters={"beta": 0.035, "gamma": 0.2, "N": PEOPLE, "C": CONTACTS, "fatal": FATAL, "supply": 100},
        controls={"doses": Control(0, 200, hold=hold, over="age")},
        flows={
            "infection": Flow("S", "I", rate="beta*mix(C, I/N)"),
            "recovery": Flow("I", "R", rate="gamma"),
            "vaccination": Flow("S", "R", rate="doses/N"),
        },
        initial={"S": "0.999*N", "I": "0.001*N", "R": 0},
        infected=["I"],
    )
    return model.replace(**more)


def written_out(order=1.0, hold=None):
    """The same model equation by equation, with the ages numbered."""
    force = [" + ".join(f"{CONTACTS[i, j]}*I{j}/{PEOPLE[j]}" for j in range(3)) for i in range(3)]
    rates = {"S": "-new{i} - doses{i}*S{i}/{n}", "I": "new{i} - 0.2*I{i}", "R": "0.2*I{i} + doses{i}*S{i}/{n}"}
    shares = {"S": 0.999, "I": 0.001, "R": 0.0}
    return Model(
        order=order,
        controls={f"doses{i}": Control(0, 200, hold=hold) for i in range(3)},
        definitions={f"new{i}": f"0.035*({force[i]})*S{i}" for i in range(3)},
        equations={f"{x}{i}": rate.format(i=i, n=n) for x, rate in rates.items() for i, n in enumerate(PEOPLE)},
        initial={f"{x}{i}": share * n for x, share in shares.items() for i, n in enumerate(PEOPLE)},
        infected=["I0", "I1", "I2"],
    )


def remembering(kind, hold=None, **more):
    """An SIRS model with one kind of memory beside or in place of Caputo's."""
    effort = {"slow control": "lag(v, 4)", "all": "lag(v, 4)"}.get(kind, "v")
    ill = {"latency": "lag(I, 2.3)", "short latency": "lag(I, 0.05)", "all": "lag(I, 2.3)"}.get(kind, "I")
    model = Model(
        order=1.0 if kind in ("flow", "short latency") else 0.8,
        kernel=kind if "-" in kind else "atangana-baleanu" if kind == "all" else "caputo",
        parameters={"beta": 0.7, "gamma": 0.25},
        controls={"v": Control(0, 0.6, hold=hold)},
        flows={
            "infection": Flow("S", "I", rate=f"beta*(1 - {effort})*{ill}"),
            "recovery": Flow("I", "R", rate="gamma", order=0.65 if kind in ("flow", "all") else None),
            "waning": Flow("R", "S", rate=0.02),
        },
        initial={"S": 0.98, "I": 0.02, "R": 0},
        infected=["I"],
    )
    return model.replace(**more)


MEMORIES = ["atangana-baleanu", "caputo-fabrizio", "flow", "latency", "short latency", "slow control", "all"]
