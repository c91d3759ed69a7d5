"""The sample average approximation: one schedule for several variants of a problem.

It is least on average, or in the mean of the worst tail. Every constraint holds in every variant.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.models import Schedule
from fracocp.dynamics.rules import RULES, merged, subdivided
from fracocp.dynamics.simulation import COARSE
from fracocp.dynamics.stepping import Breakdown, march
from fracocp.dynamics.validation import InputError
from fracocp.ocp.adjoint import adjoint, gap
from fracocp.ocp.condensing import ReducedProgram, SharedProgram
from fracocp.ocp.problem import BolzaProblem, Problem, control_scales, with_slacks
from fracocp.ocp.refinement import InitialGuess, Refiner, solve_verify_refine
from fracocp.ocp.solution import Solution
from fracocp.ocp.solvers import MAX_DECISIONS, NO_FEASIBLE_POINT, TrustRegion
from fracocp.ocp.stopwatch import stopped
from fracocp.ocp.transcription import Candidate, Grid, Touches, WarmStart, on_grid
from fracocp.ocp.verification import Verification, verify

from .initial_guesses import typical_path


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


def _solved(parts: list[ReducedProgram], tail: float, slacks: Collection[str]) -> tuple[list[Candidate], FloatArray]:
    """Each variant's candidate, with multipliers as if its objective counted in full, and how much it does count."""
    program = SharedProgram(parts, tail, slacks)
    if len(program.guess) > MAX_DECISIONS or len(program.guess) * len(program.owners) > 1e8:
        raise InputError("robust.samples", "makes too large a program. Take fewer samples, or loosen the tolerance.")
    search = TrustRegion(program, parts[0].tolerance)
    trouble, multipliers = search.run(), program.own_multipliers(search.multipliers)
    counts = np.array([max(one[0], 1e-12) for one in multipliers])
    candidates = [
        part.candidate(at, own / count, search.iterations, trouble)
        for part, at, own, count in zip(parts, search.at.paths, multipliers, counts, strict=True)
    ]
    shared = zip(parts[0].ocp.free, candidates[0].coefficients, strict=True)
    common = [None if name in slacks else values for name, values in shared]
    for k, one in enumerate(candidates):
        candidates[k] = replace(
            one, coefficients=[a if b is None else b for a, b in zip(one.coefficients, common, strict=True)]
        )
    return candidates, counts / program.weights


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

    def __init__(
        self, variants: Sequence[BolzaProblem], tail: float, refiner: Refiner, slacks: Collection[str]
    ) -> None:
        self.slacks = slacks
        self.candidates: list[Candidate] = []
        self.variants, self.tail, self.refiner, self.tolerance = variants, tail, refiner, refiner.tolerance
        self.result = RobustSchedule(refiner.schedules, "failed", "No mesh was found that suits every sample.")

    def solve(self, mesh: FloatArray, schedules: Mapping[str, Schedule], warm_start: WarmStart) -> Candidate:
        grids = [Grid(ocp, RULES["gauss"], mesh) for ocp in self.variants]
        own = [{name: one.schedules[name] for name in self.slacks} for one in self.candidates] or [{}] * len(grids)
        paths = (on_grid(grid, {**schedules, **slacks}) for grid, slacks in zip(grids, own, strict=True))
        parts = [ReducedProgram(grid, path, self.tolerance) for grid, path in zip(grids, paths, strict=True)]
        self.candidates, self.shares = _solved(parts, self.tail, self.slacks)
        return self.candidates[0]

    def verify(self, candidate: Candidate) -> Verification:
        found, values = _pooled(self.candidates, self.shares, self.tolerance)
        error = max(found.error, found.violation)
        message = f"The error is about {error:.1e}, above the tolerance of {self.tolerance:g}. Loosen it."
        status, message = ("optimal", "") if found.shortfall(self.tolerance) <= 1 else ("inaccurate", message)
        if cause := stopped():
            status, message = "inaccurate", f"{cause}. This is the best schedule so far."
        schedules = {name: one for name, one in candidate.schedules.items() if name not in self.slacks}
        self.result = RobustSchedule(schedules, status, message, tail_mean(values, self.tail), found.error)
        return found

    def allows_another_round(self) -> bool:
        return self.refiner.rounds < 6

    def stops_at(self, found: Verification) -> bool:
        return self.result.status == "optimal"


def solve_robust(problems: Sequence[Problem], start: Solution, tail: float, tolerance: float) -> RobustSchedule:
    """`start` is the optimum of a typical variant."""
    path = typical_path(BolzaProblem.of(start.problem))
    variants = [BolzaProblem.of(with_slacks(problem, path)) for problem in problems]
    first, schedules = variants[0], {**start.verified.schedules, **start.schedules}
    if (
        first.free_horizon
        or any(c.levels for c in first.controls)
        or any(f.lower == f.upper for f in first.functionals)
    ):
        raise InputError("robust", "cannot handle a free horizon, levels or an equality. Remove them.")
    mesh = merged(start.verified.candidate.grid.mesh, *(ocp.marks for ocp in variants))
    refiner = Refiner(InitialGuess(schedules, start.horizon, mesh, WarmStart.WARM), tolerance)
    problem = _SampleAverage(variants, tail, refiner, [name for name in first.free if name not in start.schedules])
    try:
        failed = solve_verify_refine(problem, refiner, problem)
    except Breakdown as breakdown:
        return RobustSchedule(dict(start.schedules), "failed", f"In one sample: {breakdown}")
    if failed and problem.result.status != "inaccurate":
        status = "infeasible" if failed.trouble == NO_FEASIBLE_POINT else "failed"
        return RobustSchedule(dict(start.schedules), status, f"{failed.trouble}, over all samples.")
    return problem.result
