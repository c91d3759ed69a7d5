"""Solve, verify and refine, until the tolerance holds or no longer comes nearer."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from fracocp.dynamics.expressions.evaluation import FloatArray
from fracocp.dynamics.models.schedule import Schedule
from fracocp.dynamics.rules.mesh import merged, subdivided
from fracocp.dynamics.rules.product_integration import RULES
from fracocp.dynamics.simulation.settings import Settings
from fracocp.dynamics.stepping.dense_output import DenseOutput
from fracocp.dynamics.stepping.marching import Breakdown, march
from fracocp.ocp.problem.bolza import BolzaProblem
from fracocp.ocp.problem.functionals import require_defined
from fracocp.ocp.transcription.candidate import Candidate
from fracocp.ocp.transcription.collocation import TooLarge, Transcription
from fracocp.ocp.transcription.grid import Grid
from fracocp.ocp.transcription.program import Program, Solver, WarmStart
from fracocp.ocp.verification.error_estimate import SwitchShift, Verification, confirmed, verify
from fracocp.ocp.verification.restoration import restore_feasibility
from fracocp.ocp.verification.switching_times import with_switch_shifts

from .mesh_selection import allowed_defect, control_error, defects, even_grid, first_mesh, refined

_LOG = logging.getLogger("fracocp")
_ROUND = "%d intervals, %d iterations: objective %.10g, gap %.1e, mismatch %.1e, violation %.1e, roughness %.1e"
MAX_ROUNDS = 14
MAX_INTERVALS = 20_000
_COSTLY = 1e6
"""Above this in intervals × states^3, IPOPT takes minutes to confirm a sweep that has been verified anyway."""

Method = Callable[[Grid, DenseOutput, float, WarmStart], Candidate]
"""Optimises on a grid from a simulation on it, to a tolerance; given how near the optimum that is."""


def by_program(prepare: Callable[[Program, WarmStart], Solver]) -> Method:
    def method(grid: Grid, path: DenseOutput, tolerance: float, warm_start: WarmStart) -> Candidate:
        transcription = Transcription(grid, path, tolerance)
        program = transcription.program
        solver = prepare(program, warm_start)
        answer = solver(program.guess, program.lower, program.upper)
        floors = transcription.floors()
        if answer.trouble and (answer.values < floors).any():
            again = solver(program.guess, floors, program.upper)
            iterations = answer.iterations + again.iterations
            if not again.trouble and (again.values < floors / 2)[floors > program.lower].any():
                again = solver(again.values, program.lower, program.upper)  # an optimum may not rest on a floor
                iterations += again.iterations
            answer = replace(answer if again.trouble else again, iterations=iterations)
        return transcription.candidate(answer)

    return method


@dataclass(frozen=True)
class InitialGuess:
    """Where a solve begins. With a `mesh`, the schedules are taken to be nearly optimal on it.

    From a far start, the barrier first pulls the controls towards the middle of the bounds.
    """

    schedules: Mapping[str, Schedule]
    horizon: float
    mesh: FloatArray | None = None
    warm_start: WarmStart = WarmStart.COLD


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

    @property
    def restart(self) -> InitialGuess:
        assert self.verification is not None
        candidate = self.verification.candidate
        return InitialGuess(candidate.schedules, float(candidate.grid.mesh[-1]), candidate.grid.mesh, WarmStart.WARM)


def on_grid(grid: Grid, schedules: Mapping[str, Schedule]) -> DenseOutput:
    """The rule's own simulation of the schedules, as the grid represents them."""
    ocp = grid.ocp
    fitted = {
        name: basis.schedule(basis.fit(schedules[name])) for name, basis in zip(ocp.free, grid.bases, strict=True)
    }
    return march(ocp.system.driven_by(fitted, grid.mesh[-1]), grid.rule, grid.mesh, accuracy=1e-10)


def _simulable(grid: Grid, schedules: Mapping[str, Schedule], tolerance: float) -> tuple[Grid, DenseOutput]:
    """The grid and its simulation, with more points if the rule's steps have no solution."""
    try:
        return grid, on_grid(grid, schedules)
    except Breakdown:
        system = grid.ocp.system.driven_by(schedules, grid.mesh[-1])
        mesh = merged(grid.mesh, subdivided(first_mesh(grid.ocp, grid.rule, system, tolerance / 100), 2))
        grid = Grid(grid.ocp, grid.rule, mesh)
        return grid, on_grid(grid, schedules)


def _on_even_steps(ocp: BolzaProblem, method: Method, settings: Settings, start: InitialGuess) -> Attempt:
    """One solve, whose path is the rule's own."""
    assert settings.steps is not None
    grid = even_grid(ocp, RULES[settings.rule], start.horizon, settings.steps)
    path = on_grid(grid, start.schedules)
    require_defined(path, ocp.functionals)
    candidate = method(grid, path, settings.tolerance, start.warm_start)
    if candidate.trouble:
        return Attempt(None, None, candidate.iterations, candidate.trouble)
    found = verify(candidate, max(settings.tolerance, 1e-8), sharpen=False)
    if found.gap.unattained:
        return Attempt(None, None, candidate.iterations, _no_minimiser(found.gap.unattained), settled=True)
    return Attempt(found, on_grid(candidate.grid, candidate.schedules), candidate.iterations)


def _no_minimiser(control: str) -> str:
    return (
        f'The problem has no minimiser: at order 1/2 or below, an ever taller spike of "{control}" at the horizon '
        "moves the final state at ever less cost. Bound the control, give it a hold, or use a running cost"
    )


def _unforeseen(last: Verification, found: Verification, tolerance: float) -> float:
    """What finer meshes may still gain, if this one gained far more than the `last` verification allowed for.

    The gap holds the states fixed, so it cannot see that pulses pay where they resonate with the states. Each mesh
    then lets the controls pulse faster, and they stay rough. Such gains shrink slowly, so a few more are to come.
    """
    fall = (last.readings[0].value - found.readings[0].value) / found.readings[0].scale
    unsettled = (control_error(found, tolerance).max() > 1 or fall > tolerance) and found.violation <= 10 * tolerance
    foreseen = 0.0 if last.chattering else 3 * last.error
    return 3 * fall if unsettled and fall > max(foreseen, 0.01 * tolerance) else 0.0


class _Rounds:
    """The state of the refinement. A `scout` is a cheaper method that finds the mesh and a start for the real one."""

    def __init__(
        self, ocp: BolzaProblem, method: Method, scout: Method | None, settings: Settings, start: InitialGuess
    ) -> None:
        self.ocp, self.method, self.scout = ocp, method, scout
        self.tolerance, self.rule, self.schedules = settings.tolerance, RULES[settings.rule], dict(start.schedules)
        system = ocp.system.driven_by(start.schedules, start.horizon)
        self.mesh = first_mesh(ocp, self.rule, system, self.tolerance) if start.mesh is None else start.mesh
        self.warm_start, self.polish, self.roughness = start.warm_start, 2, np.inf
        self.previous, self.iterations = np.inf, 0
        self.best: Verification | None = None
        self.last: Verification | None = None
        self.tried: list[SwitchShift] = []
        self.idle = 0
        """The rounds since the best verification last improved much."""
        self.pulsing = False
        """Whether unforeseen gains go on, and hardly shrink. Further rounds would be slow, and not end them."""

    def propose(self) -> Candidate:
        grid, path = _simulable(Grid(self.ocp, self.rule, self.mesh), self.schedules, self.tolerance)
        require_defined(path, self.ocp.functionals)
        if self.scout:
            candidate = self.scout(grid, path, self.tolerance, self.warm_start)
            if not candidate.trouble:
                return candidate
            _LOG.debug("%s", candidate.trouble)
            self.scout, path = None, on_grid(grid, candidate.schedules)
        for warm_start in dict.fromkeys([self.warm_start, WarmStart.COLD]):
            candidate = self.method(grid, path, self.tolerance, warm_start)
            self.iterations += candidate.iterations
            if not candidate.trouble:
                break
        return candidate

    def refine(self, found: Verification) -> None:
        candidate, tolerance, shortfall = found.candidate, self.tolerance, found.shortfall(self.tolerance)
        grid, path = _simulable(candidate.grid, candidate.schedules, tolerance)
        self.mesh, self.schedules = grid.mesh, dict(found.schedules if found.shifts else candidate.schedules)
        for shift in found.shifts:
            self.schedules[shift.control] = shift.switch.moved(self.schedules[shift.control], shift.step)
        self.tried += found.shifts
        near = shortfall * tolerance < 1e-2 or found.shifts or self.warm_start is not WarmStart.COLD
        self.warm_start = WarmStart.WARM if near else WarmStart.COLD
        if grid is candidate.grid:
            local = defects(self.ocp, path)
            stalled = shortfall > max(self.previous / 2, 0.9) and local.max() > tolerance
            excess = local / allowed_defect(found, float(local.max()), tolerance, stalled)
            self.mesh = refined(found, excess, tolerance, self.worth_polishing(found))
            self.previous, self.roughness = shortfall, control_error(found, tolerance).max()

    def worth_polishing(self, found: Verification) -> bool:
        """Whether the controls are too rough, and a finer mesh may help. Slight roughness that stays is noise."""
        roughness = control_error(found, self.tolerance).max()
        return bool(roughness > 1 and not 0.7 * self.roughness < roughness < 10)

    def suffices(self, found: Verification) -> bool:
        """The objective's tolerance is a promise. The controls' is worth two more rounds."""
        if found.shortfall(self.tolerance) > 0.9:
            return False
        self.polish -= 1
        return self.polish < 0 or not self.worth_polishing(found)

    def scouted(self, found: Verification) -> None:
        if found.overshoot.max() > self.tolerance:
            self.scout = None
            return
        if self.suffices(found):
            self.mesh, self.schedules = found.candidate.grid.mesh, found.candidate.schedules
            self.scout, self.warm_start, self.polish = None, WarmStart.HOT, 0
            return
        if found.shortfall(self.tolerance) > 0.7 * self.previous > 1:
            self.scout = None
        self.refine(found)

    def costly(self, found: Verification) -> bool:
        return len(found.candidate.grid.widths) * len(self.ocp.model.states) ** 3 > _COSTLY

    def reviewed(self, candidate: Candidate) -> Verification:
        found = verify(candidate, self.tolerance, sharpen=True)
        found = found if self.scout else restore_feasibility(found, self.tolerance)
        sizes = len(candidate.grid.widths), candidate.iterations, found.readings[0].value
        errors = found.losses.sum(), found.mismatch, found.violation, control_error(found, self.tolerance).max()
        _LOG.debug(_ROUND, *sizes, *errors)
        found = with_switch_shifts(found, self.tolerance, self.tried)
        for name, switch, step, gain in found.shifts:
            _LOG.debug("Moving the switch of %s at %.6g by %.3g would gain %.1e", name, switch.start, step, gain)
        if self.last and not found.shifts:
            found = replace(found, chattering=_unforeseen(self.last, found, self.tolerance))
        self.pulsing = self.last is not None and found.chattering > 0.3 * self.last.chattering > 0
        self.last = found
        return found

    def finished(self, found: Verification) -> Attempt | None:
        """Keep the best verification so far, and return it once it is confirmed and not worth another round."""
        tolerance, shortfall = self.tolerance, found.shortfall(self.tolerance)
        before = self.best.shortfall(tolerance) if self.best else np.inf
        self.idle = 0 if shortfall < 0.7 * before else self.idle + 1
        if self.best is None or shortfall <= max(before, 0.9) or found.chattering or found.shifts:
            self.best, before = found, shortfall
        if self.pulsing or self.suffices(found) or before <= 0.9 < shortfall:
            checked, path = confirmed(self.best, tolerance)
            if self.pulsing or checked.shortfall(tolerance) <= 1 or checked.state_error > tolerance:
                return Attempt(checked, path, self.iterations)
        return None

    def run(self) -> Attempt:
        tolerance, trouble = self.tolerance, ""
        for count in range(MAX_ROUNDS):
            try:
                self.scout = self.scout if count < MAX_ROUNDS // 2 else None
                candidate = self.propose()
                if trouble := candidate.trouble:
                    break
                found = self.reviewed(candidate)
                if found.gap.unattained:
                    return Attempt(None, None, self.iterations, _no_minimiser(found.gap.unattained), settled=True)
                if self.scout and not (self.costly(found) and found.shortfall(tolerance) <= 0.9):
                    self.scouted(found)
                    continue
                if done := self.finished(found):
                    return done
                self.refine(found)
            except (Breakdown, TooLarge) as error:
                if self.best is None and isinstance(error, TooLarge):
                    raise
                trouble = str(error).rstrip(".")
                break
            if self.idle >= (4 if len(self.mesh) < 300 else 2) or len(self.mesh) > MAX_INTERVALS:
                break
        if self.best is None or (trouble and self.best.shortfall(tolerance) > 1e3):
            return Attempt(None, None, self.iterations, trouble)
        return Attempt(*confirmed(self.best, tolerance), self.iterations)


@np.errstate(all="ignore")  # a search that runs off to infinity is reported by its trouble
def attempt(
    ocp: BolzaProblem, method: Method, settings: Settings, start: InitialGuess, scout: Method | None = None
) -> Attempt:
    try:
        if settings.steps is not None:
            return _on_even_steps(ocp, method, settings, start)
        return _Rounds(ocp, method, scout, settings, start).run()
    except Breakdown as breakdown:
        return Attempt(None, None, 0, str(breakdown).rstrip("."))
