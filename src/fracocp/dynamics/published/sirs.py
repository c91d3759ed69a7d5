"""SIRS with isolation k1 and cure k2: Xue, Fan and Zhu (2022), model (41)."""

from fracocp.dynamics.compilation import Control
from fracocp.dynamics.models import Model

MODEL = Model(
    parameters={"Lambda": 0.2, "a1": 0.8, "theta": 0.05, "e": 0.14, "c": 0.15, "p": 0.06, "mu": 0.2, "epsilon": 0.1},
    controls={"k1": Control(0, 0.9), "k2": Control(0, 1)},
    equations={
        "S": "Lambda - a1*S*I + theta*I + e*R - (mu + p)*S",
        "I": "(1 - k1)*a1*S*I - (mu + epsilon + c + theta + k2)*I",
        "R": "c*I + p*S - (mu + e)*R",
    },
    initial={"S": 1, "I": 0.4, "R": 0},
    infected=("I",),
    labels={"S": "Susceptible", "I": "Infectious", "R": "Removed", "k1": "Isolation", "k2": "Cure"},
    units=dict.fromkeys("SIR", "relative size") | {"k1": "share", "k2": "rate"},
)

CONSERVING = MODEL.replace(
    equations={"S": "Lambda - (1 - k1)*a1*S*I + theta*I + e*R - (mu + p)*S", "R": "(c + k2)*I + p*S - (mu + e)*R"}
)
"""Those whom isolation spares stay in S, and the cured go to R."""
