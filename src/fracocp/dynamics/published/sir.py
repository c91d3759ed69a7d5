"""Influenza with treatment and vaccination, in shares of the population: Demir and Vural (2024)."""

from fracocp.dynamics.models import Model

MODEL = Model(
    parameters={"mu": 0.1, "gamma": 0.6, "kappa": 0.3, "beta": 0.5, "a": 0.2, "b": 0.7, "c": 0.4},
    equations={
        "S": "mu - (1 - a*b)*beta*S*I - (mu + a*b)*S",
        "I": "(1 - a*b)*beta*S*I - (mu + c*gamma + (1 - c)*kappa)*I",
        "R": "a*b*S + (c*gamma + (1 - c)*kappa)*I - mu*R",
    },
    initial={"S": 0.8, "I": 0.2, "R": 0},
    infected=("I",),
    labels={"S": "Susceptible", "I": "Infectious", "R": "Recovered"},
    units=dict.fromkeys("SIR", "share"),
)
