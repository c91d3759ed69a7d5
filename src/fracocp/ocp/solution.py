"""The result of an optimisation, whichever solver found it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fracocp.dynamics.arrays import Curve, FloatArray
from fracocp.dynamics.compilation import span
from fracocp.dynamics.dates import as_times
from fracocp.dynamics.models import Schedule
from fracocp.dynamics.rules import locate
from fracocp.dynamics.simulation import Settings, Trajectory, warnings_about
from fracocp.dynamics.validation import INTERNAL, one_of
from fracocp.ocp.problem import Problem, Reading, evaluate_functional
from fracocp.ocp.refinement import Attempt
from fracocp.ocp.transcription import Arc, arcs, junctions, runs
from fracocp.ocp.verification import Verification


@dataclass(frozen=True)
class ConstraintResult:
    """How a constraint fares. `value` is its quantity; for a path constraint, the worst at any instant.

    `shadow_price` is how much the objective falls for each unit by which the bound is loosened (for an equality,
    raised); it is NaN where no control is free to answer. `active` lists the spans in which a path constraint binds.
    """

    value: float
    bound: float
    shadow_price: float = math.nan
    active: tuple[tuple[float, float], ...] = ()


@dataclass(frozen=True, eq=False)
class Solution(Trajectory):
    """A schedule and the course that it gives, checked by a separate simulation.

    `status` is "optimal" (locally), "inaccurate", "infeasible" or "failed". `error` estimates the objective's
    relative error. `conflicts` maps the constraints that cannot all hold to the nearest value that each can reach
    while the others hold. `alternatives` are the other local optima that a multi-start found, best first.
    """

    problem: Problem = field(repr=False)
    objective: float = math.nan
    method: str = ""
    iterations: int = 0
    seconds: float = 0.0
    schedules: Mapping[str, Schedule] = field(default_factory=dict, repr=False)
    constraints: Mapping[str, ConstraintResult] = field(default_factory=dict)
    conflicts: Mapping[str, float] = field(default_factory=dict)
    alternatives: tuple["Solution", ...] = field(default=(), repr=False)
    verification: Verification | None = field(default=None, repr=False, metadata=INTERNAL)

    def costate(self, name: str) -> Curve:
        """A state's costate p, for H = running + p.f. It is NaN at the horizon if it diverges there."""
        column = self.model.states.index(one_of("state", name, self.model.states, "a state"))
        found = self.verified
        form, order = found.path.system.form, self.model.compiled.orders[column]
        end = math.nan if found.adjoint.singular[column] else 0.0 if order < 1 and not form.instant[column] else None
        return _interpolant(found, found.adjoint.costates[:, :, column] * self.model.compiled.kernel(order).gain, end)

    def switching_function(self, name: str) -> Curve:
        """H's slope in a control. Where it is positive the control is at its lower bound; where negative, its upper."""
        found = self.verified
        column = found.path.system.inputs.index(one_of("control", name, self.schedules, "an optimised control"))
        return _interpolant(
            found, found.adjoint.switching[:, :, column], math.nan if found.adjoint.singular.any() else None
        )

    def arcs(self, name: str) -> tuple[Arc, ...]:
        """The spans (start, end, kind) in which a control is at its "lower" or "upper" bound or "between" them."""
        schedule = self.schedules[one_of("control", name, self.schedules, "an optimised control")]
        bounds, kinks = span(self.model.compiled.controls[name]), np.empty(0)
        if self.verification and name in (ocp := self.verification.candidate.grid.ocp).free and name not in ocp.periods:
            k = ocp.free.index(name)
            kinks = (
                np.array([one.time for one in junctions(schedule, *bounds)])
                if ocp.affine[k]
                else self.verification.gap.kinks[k]
            )
        return arcs(schedule, *bounds, kinks)

    def switching_times(self, name: str) -> tuple[float, ...]:
        """The times at which a control reaches or leaves a bound."""
        if name not in self.schedules:
            return super().switching_times(name)
        return tuple(arc.start for arc in self.arcs(name)[1:])

    @property
    def verified(self) -> Verification:
        """Internal: the verification, which a failed solve does not have."""
        if self.verification is None:
            raise SolveError(self)
        return self.verification


class SolveError(RuntimeError):
    """An optimisation cannot be trusted. `solution` holds what was found."""

    def __init__(self, solution: Solution) -> None:
        super().__init__(solution)
        self.solution = solution

    def __str__(self) -> str:
        return f"{self.solution.status}: {self.solution.message}"


def _interpolant(found: Verification, values: FloatArray, at_end: float | None) -> Curve:
    """A curve through values at the nodes, and `at_end` at the horizon if that is known.

    Where a path limit binds, its multiplier is lumped at points, so there the curve is a local average.
    """
    path, grid = found.path, found.candidate.grid
    totals = np.append(0.0, np.cumsum((values * path.quadrature).sum(axis=1)))
    binding = np.bincount(found.candidate.touches.interval, minlength=len(grid.widths)) > 0
    first, last = np.zeros((2, len(binding)))
    for start, end, _ in runs(binding):
        first[start:end], last[start:end] = grid.mesh[start], grid.mesh[end]

    def curve(time: ArrayLike) -> Any:
        at = as_times("The time", time, path.system.model.start)
        (interval, place), cell = locate(path.mesh, at), locate(grid.mesh, at)[0]
        reach = np.maximum(grid.widths[cell], 2e-3 * grid.mesh[-1])
        low, high = np.maximum(at - reach, first[cell]), np.minimum(at + reach, last[cell])
        mean = (np.interp(high, path.mesh, totals) - np.interp(low, path.mesh, totals)) / (high - low)
        value = np.where(binding[cell], mean, (path.rule.basis(place) * values[interval]).sum(axis=-1))
        return np.where(at >= path.mesh[-1], value if at_end is None else at_end, value)[()]

    return curve


def _binding_spans(found: Verification, k: int, reading: Reading, tolerance: float) -> tuple[tuple[float, float], ...]:
    """From the first to the last multiplier in each stretch of time in which a path limit is met."""
    grid, touches, functional = found.candidate.grid, found.candidate.touches, reading.functional
    if functional.path and functional.lower == functional.upper:
        return ((0.0, float(grid.mesh[-1])),)
    if not functional.path or not len(touches.place):
        return ()
    times = (grid.mesh[touches.interval] + grid.widths[touches.interval] * touches.place)[touches.masses[:, k] != 0]
    clear = found.path.times[
        np.abs(found.path.values(functional.path) - functional.bound) > 100 * tolerance * reading.scale
    ]
    return tuple((float(times[first]), float(times[last - 1])) for first, last, _ in runs(clear.searchsorted(times)))


def _constraint(found: Verification, k: int, reading: Reading, tolerance: float) -> ConstraintResult:
    ocp, functional, weight = found.candidate.grid.ocp, reading.functional, found.candidate.weights[k]
    # If every control rests on one bound, nothing answers a change of the limit, and any large multiplier fits.
    kinds = [arcs(found.schedules[name], ocp.lower[c], ocp.upper[c], np.empty(0)) for c, name in enumerate(ocp.free)]
    answers = ocp.free_horizon or any(len(one) > 1 or one[0].kind == "between" for one in kinds)
    known = answers or (ocp.free and weight == 0)
    price = float(weight if functional.lower == functional.upper else abs(weight)) if known else math.nan
    return ConstraintResult(reading.value, functional.bound, price, _binding_spans(found, k, reading, tolerance))


def failure(problem: Problem, status: str, message: str) -> Solution:
    horizon = math.nan if problem.compiled.free_horizon else problem.compiled.horizon
    return Solution(problem.model, status, message, math.nan, horizon, (), None, None, problem)


_PULSING = (
    "The controls have not settled, and a finer mesh gained more than was foreseen, as happens where quick pulses pay. "
    "Give the controls a hold."
)


def _complaint(found: Verification, settings: Settings) -> str:
    tolerance, worst = settings.tolerance, max(found.readings, key=lambda one: one.excess)
    advice = "Loosen the tolerance" + (
        ", or give the controls a hold." if settings.rule == "gauss" else ' or use "gauss".'
    )
    if found.violation > 10 * tolerance:
        return (
            f'The constraint "{worst.functional.name}" is off by {worst.excess:.1e} of its size, '
            f"at t = {worst.time:.6g}. {advice}"
        )
    if found.error > tolerance:
        advice = _PULSING if found.chattering > found.error / 2 else advice
        return f"The objective's error is about {found.error:.1e}, above the tolerance of {tolerance:g}. {advice}"
    if found.state_error > tolerance:
        return f"The states' error is about {found.state_error:.1e}, above the tolerance of {tolerance:g}. {advice}"
    return ""


def solution_from(problem: Problem, attempt: Attempt, settings: Settings) -> Solution:
    found, path = attempt.verification, attempt.path
    if found is None or path is None:
        return failure(problem, "failed", f"{attempt.trouble}.")
    readings, error, message = found.readings, found.error, ""
    if settings.steps is None:
        message = _complaint(found, settings)
    else:
        readings = [evaluate_functional(path, reading.functional, None) for reading in readings]
        error += abs(readings[0].value - found.readings[0].value) / found.readings[0].scale
    if attempt.stopped:
        broken = f" {_complaint(found, settings).split('. ')[0]}." * (found.violation > 10 * settings.tolerance)
        message = (
            f"{attempt.stopped}. This is the best schedule so far, and its error is only a rough estimate.{broken}"
        )
    warnings = warnings_about(path, 1e-3 if settings.steps else 0.1 * settings.tolerance**0.5)
    if found.chattering > found.error / 2 and not message:
        warnings += (f"The error is only a rough estimate. {_PULSING}",)
    if settings.steps is not None and found.violation > 10 * settings.tolerance:
        warnings += (f"{_complaint(found, settings).split('. ')[0]}, when the schedule is simulated finely.",)
    return Solution(
        problem.model,
        "inaccurate" if message else "optimal",
        message,
        error,
        float(path.mesh[-1]),
        warnings,
        path,
        settings.tolerance if settings.steps is None else None,
        problem,
        readings[0].value,
        schedules={
            name: path.system.schedules[name]
            for name in problem.model.compiled.controls
            if name not in problem.compiled.given
        },
        constraints={
            one.functional.name: _constraint(found, k, one, settings.tolerance) for k, one in enumerate(readings) if k
        },
        verification=found,
    )
