"""The sample average approximation: one schedule for several variants of a problem.

It is least on average, or in the mean of the worst tail. Every constraint holds in every variant.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.models import Schedule
from fracocp.dynamics.rules import RULES, merged, subdivided
from fracocp.dynamics.simulation import COARSE
from fracocp.dynamics.stepping import Breakdown, march
from fracocp.dynamics.validation import InputError
from fracocp.ocp.adjoint import adjoint, gap
from fracocp.ocp.problem import BolzaProblem, Problem, control_scales
from fracocp.ocp.refinement import InitialGuess, Refiner, solve_verify_refine
from fracocp.ocp.solution import Solution
from fracocp.ocp.solvers import INFEASIBLE, casadi_backend
from fracocp.ocp.transcription import (
    MAX_NONZEROS,
    Answer,
    Candidate,
    Grid,
    Touches,
    Transcription,
    WarmStart,
    on_grid,
    stacked_program,
)
from fracocp.ocp.verification import Verification, verify


@dataclass(frozen=True)
class RobustSchedule:
    """`value` is the mean or the tail's mean over the variants, and `error` its relative error."""

    schedules: dict[str, Schedule]
    status: str
    message: str
    value: float = math.nan
    error: float = math.nan


def tail_mean(values: FloatArray, tail: float) -> float:
    """The mean of the largest `tail` share of the values."""
    shares = np.diff(np.minimum(np.arange(len(values) + 1) / len(values), tail))
    return float(shares @ np.sort(values)[::-1] / tail)


def _solved(parts: list[Transcription], tail: float, warm_start: WarmStart) -> tuple[list[Candidate], FloatArray]:
    """Each variant's candidate, with multipliers as if its objective counted in full, and how much it does count."""
    if sum(part.program.linear.nnz for part in parts) > MAX_NONZEROS / 2:
        raise InputError("robust.samples", "makes too large a program. Take fewer samples, or loosen the tolerance.")
    program, picks, starts = stacked_program(parts, tail)
    answer = casadi_backend(program, warm_start)(program.guess, program.lower, program.upper)
    shares = answer.multipliers[starts[:-1]].clip(1e-12) if tail < 1 else np.full(len(parts), 1 / len(parts))
    candidates = []
    for part, pick, first, last, share in zip(parts, picks, starts, starts[1:], shares, strict=False):
        multipliers = answer.multipliers[first:last] * program.row_scales[0] / part.program.row_scales[0] / share
        own = Answer(pick @ answer.values, answer.rows[first:last], multipliers, answer.iterations, answer.trouble)
        candidates.append(part.candidate(own))
    return [replace(one, coefficients=candidates[0].coefficients) for one in candidates], shares


def _pooled(candidates: list[Candidate], shares: FloatArray, tolerance: float) -> tuple[Verification, FloatArray]:
    """A verification whose gap is that of the variants' weighted Hamiltonian, and each variant's objective."""
    first, grid = candidates[0], candidates[0].grid
    verifications = [verify(one, tolerance, sharpen=False) for one in candidates]
    mesh = merged(subdivided(grid.mesh, 2), grid.mesh[-1] - grid.widths[-1] * 0.15 ** np.arange(1, 4))
    paths = [march(one.path.system, COARSE, mesh, accuracy=1e-10) for one in verifications]
    parts = [adjoint(one, path) for one, path in zip(candidates, paths, strict=True)]
    slope, curvature = (np.tensordot(shares, [getattr(one, key) for one in parts], 1) for key in ("slope", "curvature"))
    touched = replace(first, touches=Touches(np.concatenate([one.touches.interval for one in candidates])))
    found = gap(
        touched,
        paths[0],
        replace(parts[0], slope=slope, curvature=curvature),
        control_scales(paths[0], len(grid.bases)),
        tolerance,
    )
    scales = np.array([one.readings[0].scale for one in verifications])
    slack = sum(
        share * (one.losses * scale - one.gap.gains)
        for share, one, scale in zip(shares, verifications, scales, strict=True)
    )
    mismatch = sum(
        share * (one.mismatch * scale - one.gap.held)
        for share, one, scale in zip(shares, verifications, scales, strict=True)
    )
    worst, scale = max(verifications, key=lambda one: one.violation), float(shares @ scales)
    pooled = replace(worst, gap=found, losses=(found.gains + slack) / scale, mismatch=(found.held + mismatch) / scale)
    return pooled, np.array([one.readings[0].value for one in verifications])


class _SampleAverage:
    """The variants as one problem for the refinement loop, and its stopping rule. `result` is the latest round's."""

    def __init__(self, variants: Sequence[BolzaProblem], tail: float, refiner: Refiner) -> None:
        self.variants, self.tail, self.refiner, self.tolerance = variants, tail, refiner, refiner.tolerance
        self.result = RobustSchedule(refiner.schedules, "failed", "No mesh was found that suits every sample.")

    def solve(self, mesh: FloatArray, schedules: Mapping[str, Schedule], warm_start: WarmStart) -> Candidate:
        grids = [Grid(ocp, RULES["gauss"], mesh) for ocp in self.variants]
        parts = [Transcription(grid, on_grid(grid, schedules), self.tolerance) for grid in grids]
        free = len(self.variants[0].functionals) == 1 and self.tail == 1
        self.candidates, self.shares = _solved(parts, self.tail, warm_start if free else WarmStart.COLD)
        return self.candidates[0]

    def verify(self, candidate: Candidate) -> Verification:
        found, values = _pooled(self.candidates, self.shares, self.tolerance)
        error = max(found.error, found.violation)
        message = f"The error is about {error:.1e}, above the tolerance of {self.tolerance:g}. Loosen it."
        status, message = ("optimal", "") if found.shortfall(self.tolerance) <= 1 else ("inaccurate", message)
        self.result = RobustSchedule(candidate.schedules, status, message, tail_mean(values, self.tail), found.error)
        return found

    def allows_another_round(self) -> bool:
        return self.refiner.rounds < 6

    def stops_at(self, found: Verification) -> bool:
        return self.result.status == "optimal"


def solve_robust(problems: Sequence[Problem], start: Solution, tail: float, tolerance: float) -> RobustSchedule:
    """`start` is the optimum of a typical variant."""
    variants = [BolzaProblem.of(problem) for problem in problems]
    first = variants[0]
    if (
        first.free_horizon
        or any(c.levels for c in first.controls)
        or any(f.lower == f.upper for f in first.functionals)
    ):
        raise InputError("robust", "cannot handle a free horizon, levels or an equality. Remove them.")
    mesh = merged(start.verified.candidate.grid.mesh, *(ocp.marks for ocp in variants))
    refiner = Refiner(InitialGuess(start.schedules, start.horizon, mesh, WarmStart.WARM), tolerance)
    problem = _SampleAverage(variants, tail, refiner)
    try:
        failed = solve_verify_refine(problem, refiner, problem)
    except Breakdown as breakdown:
        return RobustSchedule(refiner.schedules, "failed", f"In one sample: {breakdown}")
    if failed and problem.result.status != "inaccurate":
        status = "infeasible" if failed.trouble == INFEASIBLE else "failed"
        return RobustSchedule(refiner.schedules, status, f"{failed.trouble}, over all samples.")
    return problem.result
