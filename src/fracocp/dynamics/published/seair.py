"""Influenza with asymptomatic cases: Zhang, Chen, Wu, Zhao and Wang (2025), model (4.1), with Figure 9's rates."""

from fracocp.dynamics.compilation import Control
from fracocp.dynamics.models import Model

MODEL = Model(
    parameters={
        "Lambda": 3.4,
        "beta": 0.3,
        "alpha": 1.56,
        "d": 0.02,
        "sigma": 0.45,
        "delta": 0.35,
        "k": 0.7,
        "p": 0.25,
        "q": 0.5,
        "nu": 0.3,
        "u": 0.2,
    },
    controls={"c": Control(0, 1)},
    definitions={"incidence": "beta*S*I / (1 + alpha*I)"},
    equations={
        "S": "Lambda - incidence - d*S + sigma*R",
        "E": "incidence - (delta + c + d)*E",
        "A": "k*delta*E - (p + q + c + d)*A",
        "I": "(1 + c - k)*delta*E + p*A - (nu + d + u)*I",
        "R": "(q + c)*A + nu*I - (sigma + d)*R",
    },
    initial={"S": 100, "E": 50, "A": 40, "I": 30, "R": 20},
    infected=("E", "A", "I"),
    labels={
        "S": "Susceptible",
        "E": "Exposed",
        "A": "Asymptomatic",
        "I": "Infectious",
        "R": "Recovered",
        "c": "Vaccination and isolation",
    },
    units=dict.fromkeys("SEAIR", "people") | {"c": "rate"},
)

CONSERVING = MODEL.replace(equations={"R": "c*(1 - delta)*E + (q + c)*A + nu*I - (sigma + d)*R"})
"""Those whom the control takes from E and does not pass to I go to R."""
