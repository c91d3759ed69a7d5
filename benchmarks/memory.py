"""Other kernels, a flow's own order and delays: their cost beside Caputo's, and random problems with them."""

from functools import partial

import numpy as np
import random_problems
import robustness
from measuring import timed

from fracocp import dynamics, ocp
from fracocp.dynamics import Control, Flow, Model

SEEDS = range(60_000, 60_200)
KINDS = {
    "Caputo": {},
    "Atangana-Baleanu": {"kernel": "atangana-baleanu"},
    "Caputo-Fabrizio": {"kernel": "caputo-fabrizio"},
    "an order on recovery": {"flows": {"recovery": Flow("I", "R", rate=0.2, order=0.7)}},
    "a delay of 3 days": {"definitions": {"infectious": "lag(I, 3)"}},
    "a delay of an hour": {"definitions": {"infectious": "lag(I, 1/24)"}},
    "a control that takes 14 days": {"definitions": {"effort": "lag(u, 14)"}},
}


def model(hold: float | None = None, **changes) -> Model:
    """SEIRS with a season, so that a long horizon has as much to follow as a short one."""
    flows = {
        "infection": Flow("S", "E", rate="0.6*(1 + 0.2*cos(t/20))*(1 - effort)*infectious"),
        "onset": Flow("E", "I", rate=0.3),
        "recovery": Flow("I", "R", rate=0.2),
        "waning": Flow("R", "S", rate=0.02),
    }
    return Model(
        order=0.9,
        flows=flows,
        controls={"u": Control(0, 0.7, hold=hold)},
        definitions={"infectious": "I", "effort": "u"},
        initial={"S": 0.99, "E": 0, "I": 0.01, "R": 0},
    ).replace(**changes)


def _times(changes: dict) -> list[float]:
    def simulated(horizon: float) -> None:
        dynamics.simulate(model(**changes), horizon)

    def solved(hold: float | None) -> None:
        ocp.solve(ocp.Problem(model(hold, **changes), 140, running="I + 0.2*u^2"))

    works = partial(simulated, 1000), partial(solved, None), partial(solved, 7), partial(simulated, 10_000)
    return [timed(work, 7)[0] for work in works]


def _beside_pycaputo() -> None:
    from pycaputo.controller import make_fixed_controller
    from pycaputo.derivatives import CaputoFabrizioOperator
    from pycaputo.events import StepCompleted
    from pycaputo.fode.caputo_fabrizio import AtanganaSeda2
    from pycaputo.stepping import evolve

    def theirs(steps: int) -> float:
        method = AtanganaSeda2(
            ds=(CaputoFabrizioOperator(0.9),),
            control=make_fixed_controller(5 / steps, tstart=0.0, nsteps=steps),
            source=lambda _, y: -0.7 * y,
            y0=(np.ones(1),),
        )
        return float([event.y for event in evolve(method) if isinstance(event, StepCompleted)][-1][0])

    def ours(tolerance: float) -> float:
        decay = Model(order=0.9, kernel="caputo-fabrizio", equations={"y": "-0.7*y"}, initial={"y": 1})
        return dynamics.simulate(decay, 5, tolerance=tolerance).final("y")

    exact, (unit, found) = np.exp(-0.9 * 0.7 * 5 / 1.07) / 1.07, timed(partial(ours, 1e-6), 7)
    print(f"D y = -0.7 y under Caputo-Fabrizio: our relative error is {abs(found / exact - 1):.0e}")
    for steps in (100, 1000, 10_000, 100_000):
        seconds, found = timed(partial(theirs, steps))
        print(
            f"pycaputo on {steps:,} steps: error {abs(found / exact - 1):.0e}, in {seconds / unit:.1f} times our time"
        )


def outcome(seed: int) -> robustness.Outcome:
    return robustness.judged(random_problems.with_memory(seed))


def costs() -> None:
    print("Times against Caputo's (target: at most 2): to simulate, to optimise, and to optimise by weeks.")
    print("Then ten times the horizon against the kind's own time (target: at most 13).")
    _times({})
    base = _times({})
    print("Caputo's times:", ", ".join(f"{seconds:.2f} s" for seconds in base))
    for name, changes in KINDS.items():
        own = _times(changes) if changes else base
        ratios = "  ".join(f"{a / b:4.1f}" for a, b in zip(own[:3], base, strict=False))
        print(f"{name:30} {ratios}  {own[3] / own[0]:5.1f}")
    _beside_pycaputo()


def main() -> None:
    costs()
    robustness.main(SEEDS, outcome)
