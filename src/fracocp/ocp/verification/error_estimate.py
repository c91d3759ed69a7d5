"""Checking a candidate with code that is not the solver: a fresh adaptive simulation, and its adjoint."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fracocp.dynamics.expressions.evaluation import FloatArray
from fracocp.dynamics.models.schedule import Schedule
from fracocp.dynamics.rules.mesh import merged
from fracocp.dynamics.simulation.error_control import coarse_solve, solve_to_tolerance
from fracocp.dynamics.stepping.dense_output import DenseOutput
from fracocp.ocp.adjoint.costates import Adjoint, adjoint
from fracocp.ocp.adjoint.duality_gap import Gap, gap
from fracocp.ocp.problem.functionals import Reading, control_scales, evaluate_functional, excesses
from fracocp.ocp.transcription.bang_bang import sharpened, with_jump_moved
from fracocp.ocp.transcription.candidate import Candidate

from .switch_detection import Switch


class SwitchShift(NamedTuple):
    """A control's switch that would `gain` by moving a `step` in time."""

    control: str
    switch: Switch
    step: float
    gain: float


@dataclass(frozen=True)
class Verification:
    """What is known of a candidate. All errors are relative.

    `losses` is the objective's excess by interval of the grid, `mismatch` the part of its error that comes from
    the rule's own error, and `drift` how far that error moves a limit. `overshoot` is the path limits' excess by
    interval, which peaks at the times `peaks`. `chattering` is what finer meshes may gain beyond the `losses`
    and the `shifts`.
    """

    candidate: Candidate
    schedules: dict[str, Schedule]
    path: DenseOutput
    readings: list[Reading]
    adjoint: Adjoint
    gap: Gap
    losses: FloatArray
    mismatch: float
    drift: float
    overshoot: FloatArray
    peaks: FloatArray
    state_error: float = 0.0
    quadrature_error: float = 0.0
    chattering: float = 0.0
    shifts: tuple[SwitchShift, ...] = ()

    @property
    def error(self) -> float:
        error = float(self.losses.sum()) + self.mismatch + self.quadrature_error + self.chattering
        error += sum(shift.gain for shift in self.shifts)
        return error if np.isfinite(error + self.readings[0].value) else np.inf

    @property
    def violation(self) -> float:
        return float(np.nan_to_num([0.0, *(reading.excess for reading in self.readings[1:])], nan=np.inf).max())

    def shortfall(self, tolerance: float) -> float:
        """At most 1 if the candidate meets the tolerance."""
        return max(self.error, self.violation / 6, self.state_error) / tolerance


def _precision(readings: list[Reading], tolerance: float) -> float:
    """The states' tolerance, which is tighter when a bound is small beside the quantity that it limits."""
    return max(tolerance / 2 * min(min(one.scale / (one.size or one.scale), 1) for one in readings), 1e-12)


def verify(candidate: Candidate, tolerance: float, sharpen: bool) -> Verification:
    """Raises `Breakdown` if the candidate's controls cannot be simulated.

    With `sharpen`, quick passages between bounds become jumps. Unless a limit holds those in place, they then
    move to where the switching function vanishes.
    """
    ocp, schedules = candidate.grid.ocp, dict(candidate.schedules)
    jumping = [(k, name) for k, name in enumerate(ocp.free) if sharpen and ocp.affine[k] and not ocp.held[k]]
    for k, name in jumping:
        schedules[name] = sharpened(schedules[name], ocp.lower[k], ocp.upper[k])
    found = verify_schedules(candidate, schedules, tolerance)
    for _ in range(0 if candidate.weights[1:].any() or found.error > 1e-2 else 4):
        schedules = dict(found.schedules)
        for k, name in jumping:
            zeros = found.gap.kinks[k]
            for jump in schedules[name]._jumps().tolist() if len(zeros) else []:
                zero = float(zeros[np.abs(zeros - jump).argmin()])
                if jump not in ocp.jumps and 1e-7 < abs(zero - jump) / found.path.mesh[-1] < 0.02:
                    schedules[name] = with_jump_moved(schedules[name], jump, zero)
        if schedules == found.schedules:
            break
        moved = verify_schedules(candidate, schedules, tolerance)
        if not moved.shortfall(tolerance) < found.shortfall(tolerance):
            break
        found = moved
    return found


def _marks(candidate: Candidate) -> FloatArray:
    """The grid's points, and more before the times at which costates are singular, which a simulation cannot know.

    Those are the horizon and, where every control is held and so cannot follow a path limit, the times that touch one.
    Held controls give the grid no cause to shrink there, so at low orders these points must come far nearer.
    """
    grid, touches, ocp = candidate.grid, candidate.touches, candidate.grid.ocp
    horizon, order = grid.mesh[-1], float(ocp.model._orders.min())
    shares = 0.15 ** np.arange(1, 1 + (np.clip(round(2.5 / order), 4, 12) if ocp.held.all() else 4))
    left = grid.widths[-1] * (shares if any(functional.final for functional in ocp.functionals) else shares[:1])
    marks = merged(grid.mesh[1:-1], horizon - left[left > 5e-14 * horizon])
    if ocp.held.all() and order < 1:
        times = merged(grid.mesh[touches.interval] + grid.widths[touches.interval] * touches.place)
        times = times[times > 0]
        room = times - grid.mesh[grid.mesh.searchsorted(times * (1 - 1e-13)) - 1]
        left = np.outer(room, shares)
        marks = merged(marks, (times[:, None] - left)[left > 5e-14 * horizon])
    return marks


def verify_schedules(candidate: Candidate, schedules: dict[str, Schedule], tolerance: float) -> Verification:
    """The verification of `schedules`, with the candidate's grid and multipliers."""
    grid, ocp = candidate.grid, candidate.grid.ocp
    path = coarse_solve(ocp.system.driven_by(schedules, grid.mesh[-1]), tolerance / 2, _marks(candidate))
    readings = [evaluate_functional(path, functional, tolerance / 20) for functional in ocp.functionals]
    found, scale = adjoint(candidate, path), readings[0].scale
    gaps = gap(candidate, path, found, control_scales(path, len(ocp.free)), tolerance)
    cell, count = grid.cell_of(path.mesh), len(grid.widths)
    losses, mismatch, overshoot, peaks = gaps.gains.copy(), gaps.held, np.zeros(count), np.zeros(count)
    drift, touches = 0.0, candidate.touches
    for k, reading in enumerate(readings[1:], 1):
        functional = reading.functional
        if not functional.path:
            mismatch += abs(candidate.weights[k] * reading.excess) * reading.scale
            drift = max(drift, reading.excess)
        else:
            _, beyond, times = excesses(path, functional, True)
            for at in np.argsort(beyond):
                if beyond[at] / reading.scale > overshoot[cell[at]]:
                    overshoot[cell[at]], peaks[cell[at]] = beyond[at] / reading.scale, times[at]
            if len(touches.place):
                binding = touches.masses[:, k] != 0
                off = np.abs(path.values_in(functional.path, *touches.on(grid, path)) - functional.bound) * binding
                mismatch += float(np.abs(touches.masses[:, k]) @ off)
                drift = max(drift, float(off.max()) / reading.scale)
                # A limit that binds in an interval should be met all through it; any room costs its multiplier.
                mass = np.bincount(candidate.touches.interval, np.abs(candidate.touches.masses[:, k]), count)
                room = np.abs(path.values(functional.path)[:, 1:-1] - functional.bound)
                if ocp.held.all():
                    losses += mass * overshoot * reading.scale
                else:
                    losses += mass * np.bincount(cell, (room * path.quadrature).sum(axis=1), count) / grid.widths
    return Verification(
        candidate, schedules, path, readings, found, gaps, losses / scale, mismatch / scale, drift, overshoot, peaks
    )


def confirmed(first: Verification, tolerance: float) -> tuple[Verification, DenseOutput]:
    """The verification with its values from a second, better simulation, which is returned beside it."""
    functionals = first.candidate.grid.ocp.functionals
    integrands = [functional.running for functional in functionals if functional.running]
    estimate = solve_to_tolerance(first.path.system, _precision(first.readings, tolerance), integrands, first.path)
    readings = [evaluate_functional(estimate.path, functional, tolerance / 100) for functional in functionals]
    change = sum(
        abs(weight * (new.value - old.value))
        for weight, new, old in zip(first.candidate.weights, readings, first.readings, strict=True)
    )
    error = change / readings[0].scale + 1e-12
    return replace(first, readings=readings, state_error=estimate.error, quadrature_error=error), estimate.path
