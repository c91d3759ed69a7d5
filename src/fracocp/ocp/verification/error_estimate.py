"""The a posteriori error of a candidate, from a fresh adaptive simulation and its adjoint."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.models import Schedule, jump_times
from fracocp.dynamics.rules import merged
from fracocp.dynamics.simulation import coarse_solve, solve_to_tolerance
from fracocp.dynamics.stepping import DenseOutput
from fracocp.ocp.adjoint import Adjoint, Gap, adjoint, gap
from fracocp.ocp.problem import Reading, control_scales, evaluate_functional
from fracocp.ocp.transcription import Candidate, sharpened, with_jump_moved

from .constraints import ConstraintCheck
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
    the rule's own error. `chattering` is what finer meshes may gain beyond the `losses` and the `shifts`.
    """

    candidate: Candidate
    schedules: dict[str, Schedule]
    path: DenseOutput
    readings: list[Reading]
    adjoint: Adjoint
    gap: Gap
    losses: FloatArray
    mismatch: float
    constraints: ConstraintCheck
    state_error: float = 0.0
    quadrature_error: float = 0.0
    chattering: float = 0.0
    chatters_on: bool = False
    """Whether those gains hardly shrink. Further rounds would be slow, and not end them."""
    shifts: tuple[SwitchShift, ...] = ()

    @property
    def error(self) -> float:
        error = float(self.losses.sum()) + self.mismatch + self.quadrature_error + self.chattering
        error += sum(shift.gain for shift in self.shifts)
        return error if np.isfinite(error + self.readings[0].value) else np.inf

    @property
    def violation(self) -> float:
        return float(
            np.nan_to_num(
                [0.0, *(one.excess * one.functional.strictness for one in self.readings[1:])], nan=np.inf
            ).max()
        )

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
    if candidate.touches.place.size and schedules != candidate.schedules:
        # A jump shifts the states all along a binding limit, which the refinement would take for the rule's error.
        found = verify_schedules(candidate, dict(candidate.schedules), tolerance)
        sharp = verify_schedules(candidate, schedules, tolerance) if found.shortfall(tolerance) <= 0.9 else found
        return sharp if sharp.shortfall(tolerance) <= 0.9 else found
    found = verify_schedules(candidate, schedules, tolerance)
    for _ in range(0 if candidate.weights[1:].any() or found.error > 1e-2 else 4):
        schedules = dict(found.schedules)
        for k, name in jumping:
            zeros = found.gap.kinks[k]
            for jump in jump_times(schedules[name]).tolist() if len(zeros) else []:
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
    horizon, order = grid.mesh[-1], float(ocp.orders.min())
    shares = 0.15 ** np.arange(1, 1 + (np.clip(round(2.5 / order), 4, 12) if ocp.held.all() else 4))
    left = grid.widths[-1] * (shares if any(functional.final for functional in ocp.functionals) else shares[:1])
    marks = merged(grid.mesh[1:-1], horizon - left[left > 5e-14 * horizon])
    if ocp.held.all() and order < 1:
        on_states = touches.masses[:, ocp.limits_states].any(axis=1) if touches.place.size else slice(0)
        times = merged((grid.mesh[touches.interval] + grid.widths[touches.interval] * touches.place)[on_states])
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
    check = ConstraintCheck(candidate, path, readings)
    losses, mismatch = (gaps.gains + check.losses) / scale, (gaps.held + check.mismatch) / scale
    return Verification(candidate, schedules, path, readings, found, gaps, losses, mismatch, check)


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


def control_error(verification: Verification, tolerance: float) -> FloatArray:
    """How many times the smooth controls' error exceeds the tolerance's square root, where a mesh can help."""
    grid = verification.candidate.grid
    errors, widths = verification.gap.errors / math.sqrt(tolerance), grid.widths
    # A short interval takes its end values from a long neighbour, so that is the one to split.
    inherited = (
        np.append(0, errors[:-1] * (widths[1:] > 8 * widths[:-1])),
        np.append(errors[1:] * (widths[:-1] > 8 * widths[1:]), 0),
    )
    return np.asarray(
        np.max([errors, *np.minimum(inherited, 4) * (errors.max() > 1)], axis=0) * (widths > 1e-6 * grid.mesh[-1])
    )
