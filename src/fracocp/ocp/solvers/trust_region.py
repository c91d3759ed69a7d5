"""Sequential quadratic programming in a trust region.

Each limit is elastic, at a penalty on its largest excess, so every quadratic program can be met (Fletcher's Sl1QP).
Second-order corrections keep the steps long where a limit is curved.
"""

import logging
from typing import NamedTuple, Protocol

import numpy as np

from fracocp.dynamics.arrays import FloatArray, IntArray
from fracocp.ocp.condensing import Iterate
from fracocp.ocp.stopwatch import note_interrupt, report, stopped

from .quadratic import InteriorPoint, QuadraticProgram

MAX_ITERATIONS = 150
NO_FEASIBLE_POINT = "Newton's method found no point that meets the constraints"
_STALLED = 'Newton\'s method did not converge. Try several starts, a hold, or method = "casadi"'
_MOST_PENALTY = 1e6
_STEP = "merit %.10g, radius %.2g, step %.2g, promised %.2e, fall %.2e, penalty %.2g, shift %.1e"
_LOG = logging.getLogger("fracocp.newton")


class Program(Protocol):
    """As a `ReducedProgram`. Row 0 is the objective, and rows with the same owner share a penalty."""

    guess: FloatArray
    lower: FloatArray
    upper: FloatArray
    shares: FloatArray
    owners: IntArray
    row_lower: FloatArray
    row_upper: FloatArray

    def evaluate(self, values: FloatArray, near: Iterate | None = None) -> Iterate | None: ...

    def derivatives(self, at: Iterate, multipliers: FloatArray) -> tuple[FloatArray, FloatArray]: ...


class _Step(NamedTuple):
    """`fall` is what the merit should fall by, and `excess` what should be left of each limit's excess."""

    change: FloatArray
    fall: float
    excess: FloatArray
    multipliers: np.ndarray
    solver: InteriorPoint
    rows: IntArray
    signs: np.ndarray
    free: IntArray


class TrustRegion:
    """One solve. `at` is the best iterate so far."""

    def __init__(
        self, program: Program, tolerance: float, multipliers: FloatArray | None = None, start: Iterate | None = None
    ) -> None:
        self.program, self.tolerance, self.iterations = program, tolerance, 0
        start = start or program.evaluate(program.guess)
        assert start is not None
        self.at, self.radius, self.concave, self.fall = start, 0.3, False, 1.0
        self.multipliers = 1.0 * (program.owners == 0) if multipliers is None else multipliers
        self.firsts = np.flatnonzero(np.diff(program.owners, prepend=-1))
        self.penalties = np.maximum(3 * self._by_limit(self.multipliers), 3.0 if multipliers is None else 0.1)
        self.free, self.may_remesh = np.flatnonzero(program.lower < program.upper), False

    def _by_limit(self, multipliers: FloatArray) -> FloatArray:
        return np.add.reduceat(np.abs(multipliers), self.firsts)

    def excess(self, rows: FloatArray) -> FloatArray:
        """By limit, how far its worst row is beyond its bounds."""
        beyond = np.maximum(rows - self.program.row_upper, self.program.row_lower - rows)
        return np.maximum(np.maximum.reduceat(beyond, self.firsts), 0.0)

    def _merit(self, at: Iterate | None) -> float:
        return np.inf if at is None else float(at.rows[0] + self.penalties @ self.excess(at.rows))

    @property
    def size(self) -> float:
        """What the objective's error is measured against."""
        return max(self.at.size, 1e-3)

    def _solved(
        self, jacobian: FloatArray, hessian: FloatArray, wanted: np.ndarray, free: IntArray, box: FloatArray
    ) -> _Step:
        """With the `wanted` sides of the rows. Neighbours that are alike, as under held controls, count as one."""
        program, at, excess = self.program, self.at, self.excess(self.at.rows)
        side, rows = np.nonzero(wanted)
        signs, matrix = 1.0 - 2 * side, jacobian[rows][:, free]
        room = signs * (np.where(side, program.row_lower[rows], program.row_upper[rows]) - at.rows[rows])
        fresh = np.ones(len(rows), dtype=bool)
        fresh[1:] = np.diff(room) != 0
        fresh[1:] |= (
            (np.diff(side) != 0) | (np.diff(program.owners[rows]) != 0) | (matrix[1:] != matrix[:-1]).any(axis=1)
        )
        limits, owner = np.unique(program.owners[rows[fresh]], return_inverse=True)
        curvature = np.zeros((len(free) + len(limits),) * 2)
        curvature[: len(free), : len(free)] = hessian if len(free) == len(hessian) else hessian[np.ix_(free, free)]
        gradient = jacobian[0, free]
        if self.concave:  # springs on the rows that bind make the program convex, and vanish if they go on binding
            springs = 3 / max(self.fall, 1e-8) ** 0.5 * (signs * self.multipliers[rows]).clip(0)
            held = springs > 1e-4 * springs.max(initial=0)
            pulled = springs[held, None] * matrix[held]
            curvature[: len(free), : len(free)] += pulled.T @ matrix[held]
            gradient = gradient - (signs * room)[held] @ pulled
        quadratic = QuadraticProgram(
            curvature,
            np.append(gradient, self.penalties[limits]),
            np.hstack([signs[fresh, None] * matrix[fresh], -np.eye(len(limits))[owner]]),
            room[fresh],
            np.append(box[0, free], np.zeros(len(limits))),
            np.append(
                box[1, free], 1.5 * excess[limits] + 0.1 * min(self.radius, 1) * self.size / self.penalties[limits]
            ),
            np.append(program.shares[free].clip(1e-9), np.full(len(limits), 0.1)),
        )
        solver = InteriorPoint(quadratic, float(self.penalties @ excess), max(1e-5 * self.tolerance, 1e-14) * self.size)
        change, alike = np.zeros(len(at.values)), np.cumsum(fresh) - 1
        change[free] = solver.step[: len(free)]
        multipliers = np.bincount(rows, signs * (solver.multipliers / np.bincount(alike))[alike], len(at.rows)) * 1.0
        multipliers[0], left = 1.0, self.excess(at.rows + jacobian @ change)
        fall = self.penalties @ (excess - left) - change @ (jacobian[0] + hessian @ change / 2)
        return _Step(change, float(fall), left, multipliers, solver, rows[fresh], signs[fresh], free)

    def _step(self, jacobian: FloatArray, hessian: FloatArray) -> _Step:
        """Rows far from their bounds, and decisions pressed against theirs, are left out until they matter."""
        program, at = self.program, self.at
        box = np.clip([program.lower - at.values, program.upper - at.values], -self.radius, self.radius)
        room = np.array([program.row_upper - at.rows, at.rows - program.row_lower])
        floor = self.excess(at.rows)[program.owners]
        reachable = room < np.abs(jacobian) @ np.abs(box).max(axis=0)
        near = 0.03 if self.multipliers[1:].any() else 0.3
        wanted = reachable & ((room < near) | (self.multipliers != 0) | (len(at.rows) < 200) | (floor > 0.3))
        side = 1.0 * (box[0] > -1e-7) - (box[1] < 1e-7)
        pressure = side * (self.multipliers @ jacobian) / program.shares
        fixed = program.lower == program.upper
        if (pressure > 0).any() and (self.concave or len(side) > 60):
            fixed |= pressure > 0.1 * np.median(pressure[pressure > 0])
        fixed[np.argmin(np.where(program.lower < program.upper, pressure, np.inf))] = False
        while True:
            step = self._solved(jacobian, hessian, wanted, np.flatnonzero(~fixed), box)
            if self.concave and step.fall < -1e-3 * self.size:  # the springs pull on rows that no longer bind
                self.concave = False
                continue
            left = room - np.array([[1], [-1]]) * (jacobian @ step.change)
            after = side * (step.multipliers @ jacobian + hessian @ step.change) / program.shares
            missed = (fixed * np.minimum(after, 0) * program.shares).sum() * min(self.radius, 1)
            if not (left[reachable & ~wanted] < 0).any() and -missed <= 0.1 * abs(step.fall):
                self.concave |= step.solver.shift > 0
                return step
            wanted |= reachable & (left < 0.3)
            fixed &= (after > 0.3 * pressure) | (program.lower == program.upper)

    def _steered(self, jacobian: FloatArray, hessian: FloatArray) -> _Step:
        """A penalty rises while it is too low to make the step go towards its limit."""
        step, excess = self._step(jacobian, hessian), self.excess(self.at.rows)
        for _ in range(3):
            low = (step.excess > np.maximum(0.9 * excess, 1e-3 * self.tolerance)) & (self.penalties < _MOST_PENALTY)
            if not (low := low & (self._by_limit(step.multipliers) > 0.9 * self.penalties)).any():
                break
            self.penalties[low] *= 10
            step, before = self._step(jacobian, hessian), step
            if not (step.excess < before.excess - 0.01 * excess)[low].any():
                break
        return step

    def _tried(self, step: _Step, jacobian: FloatArray) -> Iterate | None:
        """The end of the step, after any second-order corrections that lower the merit."""
        program, at = self.program, self.at
        best = latest = program.evaluate(np.clip(at.values + step.change, program.lower, program.upper), at)
        aim = (at.rows + jacobian @ step.change)[step.rows]
        for _ in range(4 if step.multipliers[1:].any() else 0):
            if latest is None or self._merit(at) - self._merit(best) > 0.8 * step.fall:
                break
            values = latest.values.copy()
            change = step.solver.correction(step.signs * (latest.rows[step.rows] - aim))[: len(step.free)]
            if np.abs(change).max() > 2 * self.radius or self.penalties @ (self.excess(latest.rows) - step.excess) <= 0:
                break
            values[step.free] += change
            latest = program.evaluate(np.clip(values, program.lower, program.upper), latest)
            if not self._merit(latest) < self._merit(best):
                break
            best = latest
        return best

    def _lengthened(self, trial: Iterate) -> Iterate:
        """A step that the proximal term has kept short is doubled for as long as that gains."""
        while np.abs(change := trial.values - self.at.values).max() < self.radius and not trial.outgrown:
            longer = self.program.evaluate(
                np.clip(trial.values + change, self.program.lower, self.program.upper), trial
            )
            if longer is None or not self._merit(longer) < self._merit(trial):
                break
            trial = longer
        return trial

    def _iterate(self) -> str | None:
        """One accepted step. Returns the trouble, or empty text at convergence, or None to go on."""
        jacobian, hessian = self.program.derivatives(self.at, self.multipliers)
        if not np.isfinite(jacobian.sum() + hessian.sum()):
            return _STALLED
        blocked = 0
        while self.radius > 1e-9:
            step, before = self._steered(jacobian, hessian), self._merit(self.at)
            length, enough = np.abs(step.change).max(), max(0.01 * self.tolerance, 1e-13) * self.size
            slight = enough * min(max(3 * self.radius, 0.03), 1)  # a wider region might promise that much more
            met = self.excess(self.at.rows).max() <= 0.1 * self.tolerance
            negligible = abs(step.fall) < slight * 1e-2 and length < 0.01 * self.tolerance**0.5
            rounding = -30 * enough < step.fall <= 0 and not step.solver.shift
            if met and (negligible or rounding):
                self.multipliers = step.multipliers
                return ""
            trial = self._tried(step, jacobian) if step.fall > -enough else None
            fall = before - self._merit(trial)
            _LOG.debug(_STEP, before, self.radius, length, step.fall, fall, self.penalties.max(), step.solver.shift)
            full = length < 0.9 * self.radius and not step.solver.shift
            foreseen = abs(fall - step.fall) < 0.1 * enough and step.fall < 300 * enough
            settled = (abs(step.fall) < slight and fall > -enough) or (full and foreseen)
            if trial is not None and (settled or fall > 0.02 * abs(step.fall)):
                creeps = step.solver.shift and fall > 0.7 * step.fall and not settled
                return self._accepted(self._lengthened(trial) if creeps else trial, step, fall, settled)
            self.radius = min(self.radius, length or self.radius) / 4
            if abs(step.fall) < 0.01 * enough and met:
                self.multipliers = step.multipliers
                return ""
            blocked += trial is None and step.fall > 0
            if stopped() or blocked >= 3:  # the mesh is too coarse for what lies ahead, which the verification mends
                return ""
        return _STALLED

    def _accepted(self, trial: Iterate, step: _Step, fall: float, settled: bool) -> str | None:
        before, length = self.excess(self.at.rows), np.abs(step.change).max()
        self.fall = abs(step.fall) / self.size
        self.at, self.multipliers, excess = trial, step.multipliers, self.excess(trial.rows)
        if (settled and excess.max() <= 0.1 * self.tolerance) or (trial.outgrown and self.may_remesh):
            return ""
        stuck = (step.excess > 0.1 * self.tolerance) & (self.penalties >= _MOST_PENALTY)
        if (
            stuck.any()
            and self.penalties @ (before - step.excess) < 0.02 * min(self.radius, 1) * self.penalties @ before
        ):
            return NO_FEASIBLE_POINT
        if np.abs(trial.values).max() > 1e12:
            return "The objective falls without limit. Bound the controls, or give them a cost"
        if fall > 0.6 * step.fall and length > 0.5 * self.radius:
            self.radius *= 3 if fall > 0.9 * step.fall else 2
        elif fall < 0.25 * step.fall and not settled:
            self.radius = min(self.radius, length) / 2
        needed = 2 * self._by_limit(step.multipliers) + 0.01 * self.size
        met = step.excess <= 1e-3 * self.tolerance
        self.penalties = np.where(met, np.maximum(needed, self.penalties / 3), self.penalties)
        return None

    def run(self) -> str:
        """The trouble, or empty text."""
        if not len(self.free):
            return NO_FEASIBLE_POINT * bool(self.excess(self.at.rows).max() > self.tolerance)
        try:
            while self.iterations < MAX_ITERATIONS and not stopped():
                self.iterations += 1
                report(f"Newton step {self.iterations} on {len(self.free):,} decisions")
                if (trouble := self._iterate()) is not None:
                    return trouble
        except KeyboardInterrupt:
            note_interrupt()
        return "" if stopped() else _STALLED
