"""Seeded random control problems on every built-in model. They are feasible, since a constant policy meets them."""

import re
from typing import NamedTuple

import numpy as np

from fracocp import dynamics, ocp
from fracocp.dynamics import Control, Model


class Family(NamedTuple):
    """A built-in model: which parameters are rates, which become controls, and how long an outbreak takes."""

    names: tuple[str, ...]
    rates: str
    controls: dict[str, Control]
    infected: str
    horizon: float


FAMILIES = [
    Family(("seair", "seair-conserving"), "Lambda beta d sigma delta p q nu u", {}, "I", 50),
    Family(("sirs", "sirs-conserving"), "Lambda a1 theta e c p mu epsilon", {}, "I", 30),
    Family(("sir",), "mu gamma kappa beta", {"a": Control(0, 1), "c": Control(0, 1)}, "I", 30),
    Family(("sirv-game",), "mu beta gamma phi k", {"sigma": Control(0, 1.6)}, "i", 30),
    Family(
        ("seirvqd",), "alpha beta1 beta2 delta mu nu eta epsilon k p gamma1 gamma2", {"lambda": Control(0, 2)}, "I", 20
    ),
]


def _in_other_units(model: Model, people: float, speed: float) -> Model:
    """The same epidemic with `people` at the start, and all rates times `speed`. The game's x stays a share."""
    counts = [name for name in model.states if name != "x"]
    factor, pattern = people / sum(model.initial[name] for name in counts), re.compile(rf"\b({'|'.join(counts)})\b")

    def counted(text: str) -> str:
        return pattern.sub(rf"(\1/{factor!r})", text)

    return model.replace(
        definitions={name: counted(text) for name, text in model.definitions.items()},
        equations={k: f"{speed * factor ** (k in counts)!r}*({counted(v)})" for k, v in model.equations.items()},
        initial={name: model.initial[name] * factor for name in counts},
    )


def _model(family: Family, random: np.random.Generator, lowest_order: float) -> tuple[Model, float]:
    """Each rate is drawn on its own from half a decade, two or four. Then all change with the unit of time."""
    model, decades = dynamics.builtin(str(random.choice(family.names))), random.choice([0.5, 2, 4])
    rates = {k: model.parameters[k] * 10 ** (decades * random.uniform(-0.5, 0.5)) for k in family.rates.split()}
    order, speed = 1.0 if random.random() < 0.2 else random.uniform(lowest_order, 1), 10 ** random.uniform(-2, 2)
    model = model.replace(order=order, parameters=rates).replace(controls=family.controls)
    horizon = family.horizon * 2 ** random.uniform(-1, 1) / speed ** (1 / order)
    return _in_other_units(model, 10 ** random.uniform(0, 9), speed), horizon


def _limits(steady: dynamics.Trajectory, infected: str, random: np.random.Generator) -> list[ocp.Constraint]:
    """One or two limits that the `steady` policy meets, some only just."""
    first, horizon = next(iter(steady.model.controls)), steady.horizon
    floor, later = 1e-3 * steady.max(infected), f"step(t - {horizon * random.uniform(0.1, 0.5)!r})*{infected}"
    choices = [
        ocp.Constraint(integral=f"{first} <= {1.01 * steady.integral(first)!r}"),
        ocp.Constraint(path=f"{infected} <= {1.02 * steady.max(infected)!r}"),
        ocp.Constraint(path=f"{later} <= {max(1.02 * steady.max(later), floor)!r}"),
        ocp.Constraint(path=f"{first}*{infected} <= {1.02 * steady.max(f'{first}*{infected}')!r}"),
        ocp.Constraint(final=f"{infected} <= {max(1.02 * steady.final(infected), floor)!r}"),
    ]
    return [choices[k] for k in random.choice(len(choices), 1 + (random.random() < 0.3), replace=False)]


def problem(seed: int, *, limits: bool = False, lowest_order: float = 0.2) -> ocp.Problem:
    """With `limits`: budgets, caps and final targets, and sometimes a hold or a cost that is linear."""
    random, family = np.random.default_rng(seed), FAMILIES[seed % len(FAMILIES)]
    (model, horizon), infected = _model(family, random, lowest_order), family.infected
    burden = dynamics.simulate(model, horizon).integral(infected)
    weight, power, constraints = burden / horizon * 10 ** random.uniform(-2, 0.5), 2, []
    if limits:
        effort = {name: random.uniform(0.1, 0.7) * control.upper for name, control in model.controls.items()}
        constraints = _limits(dynamics.simulate(model, horizon, effort), infected, random)
        power = 1 if random.random() < 0.3 else 2
        if random.random() < 0.25:
            held = {k: Control(0, c.upper, hold=horizon / random.uniform(4, 12)) for k, c in model.controls.items()}
            model = model.replace(controls=held)
    cost = " + ".join(f"{weight!r}*{name}^{power}" for name in model.controls)
    final = f"{horizon / 10!r}*{infected}" if random.random() < 0.2 else 0
    return ocp.Problem(model, horizon, running=f"{infected} + {cost}", final=final, constraints=constraints)
