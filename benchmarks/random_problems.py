"""Seeded random control problems. Their constraints can be met, since a constant policy meets them."""

import numpy as np

import dynamics
import ocp
from dynamics import Control, Model


def _sir(random: np.random.Generator) -> tuple[Model, str, float]:
    people, recovery = 10 ** random.uniform(0, 9), random.uniform(0.1, 0.4)
    model = Model(
        parameters={"N": people, "gamma": recovery, "beta": recovery * random.uniform(1.2, 4)},
        controls={"v": Control(0, 0.7)},
        equations={"S": "-beta*(1 - v)*S*I/N", "I": "beta*(1 - v)*S*I/N - gamma*I"},
        initial={"S": "N", "I": people * 10 ** random.uniform(-5, -1)},
    )
    return model, "I", random.uniform(40, 120)


def _seair(random: np.random.Generator) -> tuple[Model, str, float]:
    model, people = _varied("seair", random), 10 ** random.uniform(-2, 7)
    rates = {
        name: model.parameters[name] * people**power for name, power in (("Lambda", 1), ("beta", -1), ("alpha", -1))
    }
    start = {name: value * people for name, value in model.initial.items()}
    return model.replace(parameters=rates | {"k": random.uniform(0.3, 0.9)}, initial=start), "I", random.uniform(10, 80)


def _sirs(random: np.random.Generator) -> tuple[Model, str, float]:
    model, people = _varied("sirs", random), 10 ** random.uniform(0, 9)
    rates = {"Lambda": model.parameters["Lambda"] * people, "a1": model.parameters["a1"] / people}
    start = {name: value * people for name, value in model.initial.items()}
    return model.replace(parameters=rates, initial=start), "I", random.uniform(10, 60)


def _varied(name: str, random: np.random.Generator) -> Model:
    model = dynamics.builtin(name)
    return model.replace(parameters={k: v * 2 ** random.uniform(-1, 1) for k, v in model.parameters.items()})


FAMILIES = [_sir, _seair, _sirs]


def problem(seed: int, *, limits: bool = False, lowest_order: float = 0.3) -> ocp.Problem:
    """With `limits`: a budget, a cap, a final target or a weekly hold, and sometimes a cost that is linear."""
    random = np.random.default_rng(seed)
    model, infected, horizon = FAMILIES[seed % len(FAMILIES)](random)
    order = 1.0 if random.random() < 0.2 else random.uniform(lowest_order, 1)
    speed = 10 ** random.uniform(-2, 2)  # the same epidemic in another unit of time
    equations = {name: f"{speed!r}*({rate})" for name, rate in model.equations.items()}
    model, horizon = model.replace(order=order, equations=equations), horizon / speed ** (1 / order)
    effort = {name: control.lower + 0.6 * (control.upper - control.lower) for name, control in model.controls.items()}
    steady, idle = dynamics.simulate(model, horizon, effort), dynamics.simulate(model, horizon)
    weight, power = idle.integral(infected) / horizon * 10 ** random.uniform(-1.5, 1), 2
    constraints, first = [], next(iter(effort))
    if limits:
        kind, power = random.integers(4), 1 if random.random() < 0.3 else 2
        if kind == 0:
            constraints = [ocp.Constraint(integral=f"{first} <= {effort[first] * horizon * random.uniform(0.1, 1)!r}")]
        elif kind == 1:
            constraints = [ocp.Constraint(path=f"{infected} <= {1.05 * steady.max(infected)!r}")]
        elif kind == 2:
            constraints = [
                ocp.Constraint(
                    final=f"{infected} <= {max(1.05 * steady.final(infected), 1e-3 * steady.max(infected))!r}"
                )
            ]
        else:
            held = {
                k: Control(c.lower, c.upper, hold=horizon / random.uniform(4, 12)) for k, c in model.controls.items()
            }
            model = model.replace(controls=held)
    cost = " + ".join(f"{weight!r}*{name}^{power}" for name in effort)
    return ocp.Problem(model, horizon, running=f"{infected} + {cost}", constraints=constraints)
