"""One problem from one initial guess to a verified local optimum."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.models import Schedule
from fracocp.dynamics.rules import RULES, Rule
from fracocp.dynamics.simulation import Settings
from fracocp.dynamics.stepping import Breakdown, DenseOutput
from fracocp.ocp.problem import BolzaProblem, require_defined
from fracocp.ocp.solvers import accelerated_sweep
from fracocp.ocp.stopwatch import note_interrupt, stopped
from fracocp.ocp.transcription import Candidate, Grid, Optimiser, TooLarge, WarmStart, on_grid
from fracocp.ocp.verification import NoMinimiser, Verification, Verifier, confirmed, require_minimiser, verify

from .loop import solve_verify_refine
from .mesh_selection import even_grid, first_mesh
from .refiner import InitialGuess, Refiner, restart_from, simulated_on
from .stopping import ConvergenceTest, Handover


@dataclass(frozen=True)
class Attempt:
    """The best verification and its confirming simulation, if there is one, and else the `trouble`.

    A `settled` trouble lies in the problem, so another start will not help.
    """

    verification: Verification | None
    path: DenseOutput | None
    iterations: int
    trouble: str = ""
    settled: bool = False
    stopped: str = ""
    """Why the search was cut short, if it was."""

    @property
    def restart(self) -> InitialGuess:
        assert self.verification is not None
        return restart_from(self.verification)


class _Collocation:
    """One problem under one optimiser, whose `iterations` are counted."""

    def __init__(self, ocp: BolzaProblem, rule: Rule, optimiser: Optimiser, verifier: Verifier, restore: bool) -> None:
        self.variants: Sequence[BolzaProblem] = [ocp]
        self.finished = False
        self.rule, self.optimiser, self.verifier, self.restore, self.iterations = rule, optimiser, verifier, restore, 0

    def solve(self, mesh: FloatArray, schedules: Mapping[str, Schedule], warm_start: WarmStart) -> Candidate:
        grid, path = simulated_on(Grid(self.variants[0], self.rule, mesh), schedules, self.verifier.tolerance)
        require_defined(path, grid.ocp.functionals)
        candidate = self.optimiser(grid, path, self.verifier.tolerance, warm_start)
        self.iterations, self.finished = self.iterations + candidate.iterations, not stopped()
        return candidate

    def verify(self, candidate: Candidate) -> Verification:
        return self.verifier(candidate, self.restore)


def _as_it_stands(grid: Grid, schedules: Mapping[str, Schedule]) -> Candidate:
    coefficients = [basis.fit(schedules[name]) for name, basis in zip(grid.ocp.free, grid.bases, strict=True)]
    return Candidate(grid, coefficients, np.eye(len(grid.ocp.functionals))[0], 0)


def _adaptively(
    ocp: BolzaProblem, optimiser: Optimiser, settings: Settings, start: InitialGuess, presolve: bool
) -> Attempt:
    tolerance, rule = settings.tolerance, RULES[settings.rule]
    if start.mesh is None:
        system = ocp.system.driven_by(start.schedules, start.horizon)
        start = replace(start, mesh=first_mesh(ocp, rule, system, tolerance))
    refiner, verifier = Refiner(start, tolerance), Verifier(tolerance)
    problem, test = _Collocation(ocp, rule, optimiser, verifier, restore=True), ConvergenceTest(refiner)
    try:
        sweep = _Collocation(ocp, rule, partial(accelerated_sweep, most=40), verifier, restore=False)
        if presolve and not stopped() and (failed := solve_verify_refine(sweep, refiner, Handover(test))):
            refiner.mesh, refiner.schedules = failed.grid.mesh, failed.schedules
        failed = None if test.best and stopped() else solve_verify_refine(problem, refiner, test)
        trouble = failed.trouble if failed else ""
    except KeyboardInterrupt:
        note_interrupt()
        trouble = ""
    except (Breakdown, TooLarge) as error:
        if test.best is None and isinstance(error, TooLarge):
            raise
        trouble = str(error).rstrip(".")
    if (cause := stopped()) and not (test.answer and problem.finished):
        best = test.best or verifier(_as_it_stands(Grid(ocp, rule, refiner.mesh), refiner.schedules), False)
        return Attempt(*confirmed(best, tolerance), problem.iterations, stopped=cause)
    if test.best is None or (trouble and test.best.shortfall(tolerance) > 1e3):
        return Attempt(None, None, problem.iterations, trouble)
    return Attempt(*(test.answer or confirmed(test.best, tolerance)), problem.iterations)


def _on_even_steps(ocp: BolzaProblem, optimiser: Optimiser, settings: Settings, start: InitialGuess) -> Attempt:
    """One solve, whose path is the rule's own."""
    assert settings.steps is not None
    grid = even_grid(ocp, RULES[settings.rule], start.horizon, settings.steps)
    path = on_grid(grid, start.schedules)
    require_defined(path, ocp.functionals)
    candidate = optimiser(grid, path, settings.tolerance, start.warm_start)
    if not (cause := stopped()) and candidate.trouble:
        return Attempt(None, None, candidate.iterations, candidate.trouble)
    found = verify(candidate, max(settings.tolerance, 1e-8), sharpen=False)
    require_minimiser(found)
    return Attempt(found, on_grid(candidate.grid, candidate.schedules), candidate.iterations, stopped=cause)


@np.errstate(all="ignore")  # a search that runs off to infinity is reported by its trouble
def optimise(
    ocp: BolzaProblem, optimiser: Optimiser, settings: Settings, start: InitialGuess, presolve: bool = False
) -> Attempt:
    """With `presolve`, the sweep finds the mesh and a warm start for the `optimiser`."""
    try:
        if settings.steps is not None:
            return _on_even_steps(ocp, optimiser, settings, start)
        return _adaptively(ocp, optimiser, settings, start, presolve)
    except (Breakdown, NoMinimiser) as error:
        return Attempt(None, None, 0, str(error).rstrip("."), settled=isinstance(error, NoMinimiser))
