"""Problems and places that several tests share."""

from pathlib import Path

import pytest

from fracocp import dynamics, ocp
from fracocp.dynamics import Control, Model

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
