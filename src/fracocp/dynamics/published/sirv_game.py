"""Voluntary vaccination, where the share x who choose it changes by imitation: Dai and Wang (2024), Example 1."""

from fracocp.dynamics.models import Model

MODEL = Model(
    parameters={
        "N": 1000,
        "mu": 0.05,
        "beta": 3.5,
        "gamma": 0.6,
        "c_v": 1,
        "b": 0.8,
        "phi": 0.05,
        "c_i": 30,
        "m": 0.9,
        "k": 0.5,
        "sigma": 0.8,
    },
    definitions={"gain": "m*(beta*i*c_i - c_v) + (1 - m)*beta*N*i*s"},
    equations={
        "s": "mu - beta*i*s - sigma*x*s - mu*s + phi*v",
        "i": "beta*i*s - (gamma + mu)*i",
        "v": "sigma*x*s - (phi + mu)*v",
        "x": "k*x*(1 - x)*tanh(b*gain/2)/2",
    },
    initial={"s": 0.99, "i": 0.01, "v": 0, "x": 0.01},
    infected=("i",),
    labels={"s": "Susceptible", "i": "Infectious", "v": "Vaccinated", "x": "Choosing to vaccinate"},
    units=dict.fromkeys("sivx", "share"),
)
