"""Time against accuracy for the four solvers on the SEAIR problem."""

from functools import partial

import yardstick
from measuring import REFERENCE, timed

from fracocp import ocp, scenarios


def main() -> None:
    yardstick.measure()
    problem = scenarios.load(REFERENCE / "seair-control.toml").problem
    exact = ocp.solve(problem, tolerance=1e-11, method="sweep").objective
    ocp.solve(problem, tolerance=1e-2, method="pyomo")  # imports are not counted
    methods = {name: {"method": name} for name in ("newton", "casadi", "pyomo", "sweep")}
    print("method    tolerance  true error  reported  seconds")
    for name, options in (methods | {"textbook": {"method": "sweep", "relaxation": 0.5}}).items():
        for tolerance in (1e-3, 1e-6, 1e-9):
            seconds, found = timed(partial(ocp.solve, problem, tolerance=tolerance, **options), 3)
            print(
                f"{name:9} {tolerance:9.0e} {abs(found.objective / exact - 1):11.0e} {found.error:9.0e} {seconds:7.3f}"
            )
