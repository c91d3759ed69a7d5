"""Simulating a country by age, against SciPy on equations vectorised by hand, and then by age and region."""

from functools import partial

import country
import numpy as np
from measuring import peak_megabytes, timed
from scipy.integrate import solve_ivp

import fracocp

FIXED = {"nothing": {}, "pro_rata": {"doses": "supply*N/sum(N)", "distancing": 0.3}}
ENDS = [28, 84, 182]


def by_hand(method: str, tolerance: float) -> np.ndarray:
    """The states at the ENDS, by policy. It reads the tables, and starts afresh where the supply jumps."""
    people, contacts, home, severe, fatal = country.tables()
    found = []
    for distancing, share in ((0, 0), (0.3, 1)):
        mixing = 0.035 * ((1 - distancing) * contacts + distancing * home) / people

        def rates(_: float, x: np.ndarray, protection: float, mixing: np.ndarray = mixing) -> np.ndarray:
            s, e, i, h = x[:64].reshape(4, 16)
            new, protected, ending = s * (mixing @ i), protection * s, i / 5
            admitted = severe * ending
            recovered = ending - admitted + h / 8 + protected
            return np.concatenate(
                [-new - protected, new - e / 4, e / 4 - ending, admitted - h / 8, recovered, new, [fatal @ ending]]
            )

        x = np.append(np.outer([0.9998, 1e-4, 1e-4, 0, 0, 0], people), 0)
        for start, end, supply in country.SUPPLY:
            given = [share * 0.9 * supply / people.sum()]
            course = solve_ivp(
                rates, (start, end), x, method, dense_output=True, args=given, rtol=tolerance, atol=tolerance
            )
            course.sol(np.arange(start, end, 0.25))[48:64].sum(axis=0).max()
            found.append(x := course.y[:, -1])
    return np.array(found)[:, :80]


def ours(order: float) -> np.ndarray:
    result = fracocp.run(country.load({"policies": FIXED, "model.order": order, "solver.tolerance": 1e-6}), workers=1)
    assert result.trusted
    return np.vstack([one.trajectory.to_dataframe(ENDS).values[:, 1:81] for one in result.policies.values()]).astype(
        float
    )


def regions(count: int) -> None:
    assert fracocp.run(country.load(country.in_regions(count) | {"solver.tolerance": 1e-6}), workers=1).trusted


def main() -> None:
    if not country.DATA.is_dir():
        print("Skipped: the tables in ../shared/data are not here.")
        return
    exact = by_hand("DOP853", 1e-13)

    def error(states: np.ndarray) -> float:
        return float((np.abs(states - exact) / np.abs(exact).max(axis=0)).max())

    ours(1)
    rivals = {}
    for method in ("RK45", "DOP853", "LSODA"):
        tolerance = next(one for one in 10 ** -np.arange(5, 12, 0.5) if error(by_hand(method, one)) <= 1e-6)
        rivals[method] = timed(partial(by_hand, method, tolerance), 15)[0]
    (plain, states), (fractional, _) = (timed(partial(ours, order), 15) for order in (1, 0.9))
    print(f"order 1: {plain:.3f} s, with an error of {error(states):.0e}; order 0.9: {fractional:.3f} s")
    print("solve_ivp:", ", ".join(f"{method} {seconds:.3f} s" for method, seconds in rivals.items()))
    few, many = (timed(partial(regions, count))[0] for count in (20, 200))
    megabytes = [peak_megabytes(f"import populations; populations.regions({count})") for count in (20, 200)]
    print(f"20 regions at order 0.9: {few:.2f} s, in {megabytes[0]:.0f} MB (target 2,000)")
    print(f"in 200 regions: {many:.1f} s, in {megabytes[1]:.0f} MB")
