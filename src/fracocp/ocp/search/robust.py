"""One schedule for several variants of a problem: least on average, or in the mean of the worst tail (CVaR).

The variants' programs are stacked, and share the controls' variables. The tail is minimised in the form of
Rockafellar and Uryasev (2000). Every limit holds in every variant.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from fracocp.dynamics.expressions.evaluation import FloatArray
from fracocp.dynamics.models.schedule import Schedule
from fracocp.dynamics.rules.mesh import merged, subdivided
from fracocp.dynamics.rules.product_integration import RULES
from fracocp.dynamics.simulation.error_control import COARSE
from fracocp.dynamics.stepping.marching import Breakdown, march
from fracocp.dynamics.validation.errors import InputError
from fracocp.ocp.adjoint.costates import adjoint
from fracocp.ocp.adjoint.duality_gap import gap
from fracocp.ocp.problem.bolza import BolzaProblem
from fracocp.ocp.problem.functionals import control_scales
from fracocp.ocp.problem.statement import Problem
from fracocp.ocp.refinement.loop import on_grid
from fracocp.ocp.refinement.mesh_selection import allowed_defect, defects, refined
from fracocp.ocp.solution import Solution
from fracocp.ocp.solvers import casadi_nlp as _casadi
from fracocp.ocp.transcription.candidate import Candidate, Touches
from fracocp.ocp.transcription.collocation import MAX_NONZEROS, Transcription
from fracocp.ocp.transcription.grid import Grid
from fracocp.ocp.transcription.program import Answer, Program, Term, WarmStart
from fracocp.ocp.verification.error_estimate import Verification, verify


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


def _stacked(parts: list[Transcription], tail: float) -> tuple[Program, list[sparse.csc_array], list[int]]:
    """The program, each part's variables in terms of its own, and the row at which each part begins.

    Its variables are each part's, the tail's threshold, and each part's excess over that.
    """
    programs, count = [part.program for part in parts], len(parts)
    firsts = np.cumsum([0, *(len(program.guess) for program in programs)])
    size = firsts[-1] + 1 + count
    controls = [np.concatenate(part.controls) for part in parts]
    lower, upper, guess = (
        np.concatenate([getattr(one, key) for one in programs]) for key in ("lower", "upper", "guess")
    )
    picks = []
    unit = float(np.mean([program.row_scales[0] for program in programs]))
    for k, program in enumerate(programs):
        columns, weights = firsts[k] + np.arange(len(program.guess)), np.ones(len(program.guess))
        if k:
            lower[columns[controls[k]]] = upper[columns[controls[k]]] = guess[columns[controls[k]]]
            columns[controls[k]] = controls[0]
            weights[controls[k]] = programs[0].scales[controls[0]] / program.scales[controls[k]]
        picks.append(sparse.csc_array((weights, (np.arange(len(columns)), columns)), (len(columns), size)))
    starts = np.cumsum([1, *(len(program.row_scales) for program in programs)])
    linear, terms = sparse.lil_array((starts[-1], size)), []
    row_lower, row_upper = (
        np.concatenate([[0.0], *(getattr(one, key) for one in programs)]) for key in ("row_lower", "row_upper")
    )
    costs = np.array([part.readings[0].value for part in parts]) / unit
    threshold = float(np.quantile(costs, 1 - tail))
    if tail < 1:
        linear[0, firsts[-1] :] = np.append(1, np.full(count, 1 / (tail * count)))
        linear[starts[:-1], firsts[-1]] = linear[starts[:-1], firsts[-1] + 1 + np.arange(count)] = -1.0
        row_upper[starts[:-1]] = 0.0
    total = sparse.csc_array(linear)
    for first, program, pick in zip(starts, programs, picks, strict=False):
        rows = first + np.arange(len(program.row_scales))
        weights = np.ones(len(program.row_scales))
        rows[0], weights[0] = (
            (first, program.row_scales[0] / unit) if tail < 1 else (0, program.row_scales[0] / unit / count)
        )
        place = sparse.csc_array((weights, (rows, np.arange(len(rows)))), (starts[-1], len(rows)))
        total += place @ program.linear @ pick
        terms += [
            Term(one.function, sparse.csc_array(one.gather @ pick), one.offset, sparse.csc_array(place @ one.scatter))
            for one in program.terms
        ]
    extra = np.append(threshold, np.maximum(costs - threshold, 0) + 1e-3)
    free = (np.append(-np.inf, np.zeros(count)), np.full(count + 1, np.inf)) if tail < 1 else (extra, extra)
    bounds = (
        np.append(lower, free[0]),
        np.append(upper, free[1]),
        np.ones(size),
        row_lower,
        row_upper,
        np.full(starts[-1], unit),
    )
    return Program(sparse.csc_array(total), terms, np.append(guess, extra), *bounds), picks, starts.tolist()


def _solved(parts: list[Transcription], tail: float, warm_start: WarmStart) -> tuple[list[Candidate], FloatArray]:
    """Each variant's candidate, with multipliers as if its objective counted in full, and how much it does count."""
    if sum(part.program.linear.nnz for part in parts) > MAX_NONZEROS / 2:
        raise InputError("robust.samples", "makes too large a program. Take fewer samples, or loosen the tolerance.")
    program, picks, starts = _stacked(parts, tail)
    answer = _casadi.prepare(program, warm_start)(program.guess, program.lower, program.upper)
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


def solve_robust(problems: Sequence[Problem], start: Solution, tail: float, tolerance: float) -> RobustSchedule:
    """`start` is the optimum of a typical variant."""
    variants = [BolzaProblem.of(problem) for problem in problems]
    rule = RULES["gauss"]
    schedules = dict(start.schedules)
    if (
        variants[0].stretches
        or any(control.levels for control in variants[0].controls)
        or any(functional.lower == functional.upper for functional in variants[0].functionals)
    ):
        raise InputError("robust", "cannot handle a free horizon, levels or an equality. Remove them.")
    mesh = merged(start._reviewed().candidate.grid.mesh, *(ocp.marks for ocp in variants))
    result = RobustSchedule(schedules, "failed", "No mesh was found that suits every sample.")
    try:
        for _ in range(6):
            grids = [Grid(ocp, rule, mesh) for ocp in variants]
            parts = [Transcription(grid, on_grid(grid, schedules), tolerance) for grid in grids]
            candidates, shares = _solved(
                parts, tail, WarmStart.WARM if len(variants[0].functionals) == 1 and tail == 1 else WarmStart.COLD
            )
            if trouble := candidates[0].trouble:
                status = "infeasible" if "no point that meets" in trouble else "failed"
                return (
                    result
                    if result.status == "inaccurate"
                    else RobustSchedule(schedules, status, f"{trouble}, over all samples.")
                )
            (found, values), schedules = _pooled(candidates, shares, tolerance), candidates[0].schedules
            message = (
                f"The error is about {max(found.error, found.violation):.1e}, above the tolerance of {tolerance:g}. "
                "Loosen it."
            )
            result = RobustSchedule(schedules, "inaccurate", message, tail_mean(values, tail), found.error)
            if found.shortfall(tolerance) <= 1:
                return replace(result, status="optimal", message="")
            local = np.max([defects(grid.ocp, on_grid(grid, schedules)) for grid in grids], axis=0)
            mesh = refined(found, local / allowed_defect(found, float(local.max()), tolerance), tolerance)
    except Breakdown as breakdown:
        return RobustSchedule(schedules, "failed", f"In one sample: {breakdown}")
    return result
