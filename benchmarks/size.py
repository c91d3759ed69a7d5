"""Large problems: many steps, many states, and many decisions."""

from functools import partial

import numpy as np
import yardstick
from measuring import REFERENCE, peak_megabytes, timed

from fracocp import ocp, scenarios
from fracocp.dynamics import Control, Model


def even_steps(steps: int) -> ocp.Solution:
    return ocp.solve(scenarios.load(REFERENCE / "seair-control.toml").problem, rule="trapezoid", steps=steps)


def age_groups(count: int = 16, budget: float | None = None) -> ocp.Solution:
    contacts, equations, initial = np.random.default_rng(0).uniform(0.2, 1, (count, count)) + 3 * np.eye(count), {}, {}
    forces = {
        f"force{g}": " + ".join(f"{1e-6 * contacts[g, h] / 12:.6g}*(I{h} + A{h}/2)" for h in range(count))
        for g in range(count)
    }
    for g in range(count):
        rates = [
            f"-(force{g} + v{g})*S{g}",
            f"force{g}*S{g} - 0.4*E{g}",
            f"0.2*E{g} - 0.3*A{g}",
            f"0.2*E{g} - 0.25*I{g}",
            f"0.3*A{g} + 0.25*I{g} + v{g}*S{g}",
        ]
        equations |= {f"{name}{g}": rate for name, rate in zip("SEAIR", rates, strict=True)}
        initial |= {f"{name}{g}": value for name, value in zip("SEAIR", (1e6, 500, 200, 200, 0), strict=True)}
    controls = {f"v{g}": Control(0, 0.05) for g in range(count)}
    model = Model(order=0.9, definitions=forces, equations=equations, initial=initial, controls=controls)
    running = " + ".join(f"{1 + g / 4}*I{g} + 2e7*v{g}^2" for g in range(count))
    limits = [ocp.Constraint(name="doses", integral=f"{' + '.join(controls)} <= {budget}")] if budget else []
    return ocp.solve(ocp.Problem(model, 100, running=running, constraints=limits), tolerance=1e-4)


def ten_years() -> ocp.Solution:
    model = Model(
        order=0.9,
        controls={"v": Control(0, 0.5, hold=7)},
        definitions={"new": "0.4*(1 + 0.2*cos(2*pi*t/365))*(1 - v)*S*I"},
        equations={"S": "0.01*(1 - S - I) - new", "I": "new - 0.2*I"},
        initial={"S": 0.6, "I": 0.02},
    )
    return ocp.solve(ocp.Problem(model, 3650, running="I + 0.1*v^2"), tolerance=1e-4)


def main() -> None:
    yardstick.measure()
    short, long = (timed(partial(even_steps, steps))[0] for steps in (300, 3000))
    print(
        f"trapezoid, 300 to 3,000 steps: {short:.1f} and {long:.1f} s, {long / short:.1f} times as long (target 20), "
        f"{peak_megabytes('import size; size.even_steps(3000)'):.0f} MB (target 2,000)"
    )
    seconds, megabytes = timed(partial(peak_megabytes, "import size; size.age_groups()"))
    print(f"16 age groups: {seconds:.1f} s, {megabytes:.0f} MB (target 4,000)")
    print(f"the same with a budget: {timed(partial(age_groups, budget=8))[0]:.1f} s")
    print(f"ten years of weekly decisions: {timed(ten_years)[0]:.1f} s")
