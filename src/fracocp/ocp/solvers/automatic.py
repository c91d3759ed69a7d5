"""The default method: Newton's on the controls alone where that suits a grid, and else the full nonlinear program."""

from dataclasses import replace

from fracocp.dynamics.stepping import MANY_STATES, DenseOutput
from fracocp.ocp.problem import BolzaProblem
from fracocp.ocp.transcription import Candidate, Grid, TooLarge, WarmStart

from .casadi_nlp import casadi_backend
from .direct_method import direct
from .newton import MAX_DECISIONS, Newton
from .trust_region import NO_FEASIBLE_POINT

_FEW_DECISIONS = 1600


def suits_newton(grid: Grid) -> bool:
    """Its cost grows with the cube of the decisions, and the full program's with the cube of the states."""
    return grid.decisions <= min(_FEW_DECISIONS * max(len(grid.ocp.model.states) / 5, 1), MAX_DECISIONS)


def has_many_decisions(ocp: BolzaProblem) -> bool:
    """Before there is a grid, on which a control without a hold has some 60 coefficients."""
    return sum(len(ocp.periods[name]) if name in ocp.periods else 60 for name in ocp.free) > 400


class Automatic:
    """An `Optimiser`. Once Newton's method has lost its way on a problem, it is not tried on that again."""

    def __init__(self, remeshings: int) -> None:
        self.newton: Newton | None = Newton(remeshings)

    def __call__(self, grid: Grid, path: DenseOutput, tolerance: float, warm_start: WarmStart) -> Candidate:
        first = None
        if self.newton and suits_newton(grid):
            first = self.newton(grid, path, tolerance, warm_start)
            if not first.trouble or (first.trouble == NO_FEASIBLE_POINT and len(path.sizes) >= MANY_STATES):
                return first
        try:
            second = direct(casadi_backend, grid, path, tolerance, warm_start)
        except TooLarge:
            return first or Newton()(grid, path, tolerance, warm_start)
        if first and not second.trouble:
            self.newton = None
        return replace(second, method="casadi", iterations=second.iterations + (first.iterations if first else 0))
