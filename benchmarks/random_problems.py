"""Seeded random control problems. They are feasible, since a constant policy meets them."""

import re
from typing import NamedTuple

import numpy as np

from fracocp import dynamics, ocp
from fracocp.dynamics import Calibrated, Control, Flow, Model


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


def _kinked(seed: int, random: np.random.Generator) -> ocp.Problem:
    """A cost of the infected beyond some beds, of effort away from the usual, or of the peak."""
    base, infected = (
        problem(seed, limits=random.random() < 0.3, lowest_order=0.5),
        FAMILIES[seed % len(FAMILIES)].infected,
    )
    name, control = next(iter(base.model.controls.items()))
    idle = dynamics.simulate(base.model, base.horizon)
    burden, kind = idle.integral(infected), random.integers(3)
    if kind == 0:
        beds = random.uniform(0.1, 0.7) * idle.max(infected)
        return base.replace(running=f"{base.running} + {10 ** random.uniform(0, 1.5)!r}*max({infected} - {beds!r}, 0)")
    if kind == 1:
        price, usual = burden / base.horizon * 10 ** random.uniform(-2, 0), random.uniform(0.1, 0.6) * control.upper
        return base.replace(running=f"{base.running} + {price!r}*abs({name} - {usual!r})")
    return base.replace(max=f"{burden / idle.max(infected) * 10 ** random.uniform(0, 1.5)!r}*{infected}")


def _stratified(random: np.random.Generator) -> ocp.Problem:
    """Doses by age within a supply and an uptake, and distancing, under a hospital cap or with a cost of its peak."""
    count, people = int(random.integers(2, 6)), 10 ** random.uniform(4, 8)
    sizes, meetings = people * random.dirichlet(np.full(count, 4)), random.random((count, count)) + np.eye(count)
    horizon, order = random.uniform(80, 200), 1.0 if random.random() < 0.3 else random.uniform(0.7, 1)
    supply, hold = people * random.uniform(0.1, 0.8) / horizon, horizon / random.uniform(5, 16)
    model = Model(
        order=order,
        strata={"age": [f"a{k}" for k in range(count)]},
        parameters={
            "N": sizes,
            "C": (meetings + meetings.T) * sizes / people,
            "severe": 10 ** random.uniform(-3, -0.7, count),
            "beta": Calibrated(random.uniform(1.3, 3.5)),
        },
        controls={"doses": Control(0, supply, hold=hold, over="age"), "distancing": Control(0, 0.8, hold=hold)},
        flows={
            "infection": Flow("S", "E", rate="beta*(1 - distancing)*mix(C, I/N)"),
            "onset": Flow("E", "I", rate=1 / random.uniform(2, 6)),
            "admission": Flow("I", "H", rate="severe/5"),
            "recovery": Flow("I", rate="(1 - severe)/5"),
            "discharge": Flow("H", rate=1 / random.uniform(5, 12)),
            "vaccination": Flow("S", rate="0.9*doses/N"),
        },
        initial={"S": "N", "E": 0, "I": f"{10 ** random.uniform(-5, -2)!r}*N", "H": 0},
        infected=["E", "I"],
    )
    steady = dynamics.simulate(model, horizon, {"distancing": random.uniform(0.1, 0.5)})
    burden, peak = steady.integral("sum(admission)"), steady.max("sum(H)")
    limits = [ocp.Constraint(path=f"sum(doses) <= {supply!r}"), ocp.Constraint(integral="doses <= 0.8*N")]
    running = f"sum(admission) + {burden / horizon * 10 ** random.uniform(0, 2)!r}*distancing^2"
    if random.random() < 0.3:
        return ocp.Problem(model, horizon, running=running, max=f"{3 * burden / peak!r}*sum(H)", constraints=limits)
    return ocp.Problem(
        model, horizon, running=running, constraints=[*limits, ocp.Constraint(path=f"sum(H) <= {1.02 * peak!r}")]
    )


def any_problem(seed: int) -> ocp.Problem:
    """Three in ten have no limits and three have, two have a kink or a peak, and two have strata."""
    random = np.random.default_rng([seed, 1])
    kind = random.random()
    return (
        problem(seed, limits=kind > 0.3) if kind < 0.6 else _kinked(seed, random) if kind < 0.8 else _stratified(random)
    )


MEMORIES = ("atangana-baleanu", "caputo-fabrizio", "flow", "latency", "slow control", "mixed")


def _remembering(kind: str, random: np.random.Generator) -> tuple[Model, float]:
    """An epidemic with waning, by days. One in five has two groups."""
    gamma, groups = 10 ** random.uniform(-1.1, -0.4), random.random() < 0.2
    horizon, people = random.uniform(12, 35) / gamma, 10 ** random.uniform(0, 8)
    kinds = set(random.choice(MEMORIES[:5], 2, replace=False)) if kind == "mixed" else {kind}
    kernel = min(kinds & set(MEMORIES[:2]), default="caputo")
    order = random.uniform(0.6, 0.98) if kernel != "caputo" or (kind != "flow" and random.random() < 0.6) else 1.0
    hold = horizon / random.uniform(4, 14) if random.random() < 0.5 else None
    delay = min(10 ** random.uniform(-1.5, 0.3) / gamma, horizon / 5)
    infectious = f"lag(I, {delay!r})" if "latency" in kinds else "I"
    effort = f"lag(u, {horizon * random.uniform(0.01, 0.2)!r})" if "slow control" in kinds else "u"
    meeting = f"mix(C, {infectious}/N)" if groups else f"{infectious}/N"
    parameters = {"beta": gamma * random.uniform(1.4, 3), "N": people}
    if groups:
        parameters |= {"N": people * random.dirichlet([4, 4]), "C": random.dirichlet([3, 3], 2)}
    return Model(
        order=order,
        kernel=kernel,
        strata={"group": ["a", "b"]} if groups else {},
        parameters=parameters,
        controls={"u": Control(0, random.uniform(0.4, 0.9), hold=hold)},
        flows={
            "infection": Flow("S", "I", rate=f"beta*(1 - {effort})*{meeting}"),
            "recovery": Flow(
                "I", "R", rate=gamma, order=random.uniform(0.5, 0.95) * order if "flow" in kinds else None
            ),
            "waning": Flow("R", "S", rate=gamma * 10 ** random.uniform(-2.5, -0.7)),
        },
        definitions={"ill": "sum(I)"},
        initial={"S": "N", "I": f"{10 ** random.uniform(-4, -1.5)!r}*N", "R": 0},
    ), horizon


def with_memory(seed: int) -> ocp.Problem:
    """Another kernel, a flow's own order, a delay in a state or in the control, or two of those. Half have limits."""
    random = np.random.default_rng([seed, 2])
    model, horizon = _remembering(MEMORIES[seed % len(MEMORIES)], random)
    weight = dynamics.simulate(model, horizon).integral("ill") / horizon * 10 ** random.uniform(-1, 1)
    steady = dynamics.simulate(model, horizon, {"u": random.uniform(0.1, 0.7) * model.controls["u"].upper})
    limits = _limits(steady, "ill", random) if random.random() < 0.5 else []
    if model.kernel != "caputo" and not model.controls["u"].hold:  # one instant's control would meet a final limit
        limits = [one for one in limits if not one.final]
    power = 1 if random.random() < 0.15 else 2
    return ocp.Problem(model, horizon, running=f"ill + {weight!r}*u^{power}", constraints=limits)
