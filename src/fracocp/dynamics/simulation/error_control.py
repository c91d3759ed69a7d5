"""Global error control: solve, solve again with a rule of higher order, and compare."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.expressions import Expression
from fracocp.dynamics.models import Schedule
from fracocp.dynamics.rules import Rule, gauss, merged
from fracocp.dynamics.stepping import DEEP, Breakdown, DenseOutput, System, adapt, march, troughs

COARSE, FINE = gauss(7), gauss(11)
"""Both have a node at the middle of an interval, where the coarse rule's error is largest."""


@dataclass(frozen=True)
class Estimate:
    """A solution with an estimate of its states' error, each against its largest size."""

    path: DenseOutput
    error: float


def first_floor(system: System) -> FloatArray:
    """Sizes for states that start at zero: that of the smallest state that does not."""
    start = np.abs(system.compiled.start)
    return np.where(system.start != 0, 0.0, start[start > 0].min() if start.any() else 1e-3)


def coarse_solve(system: System, tolerance: float, marks: FloatArray | None = None, rule: Rule = COARSE) -> DenseOutput:
    """A first solution, whose error has not been checked."""
    stops = system.events.marks if marks is None else merged(system.events.marks, marks)
    return _followed(system, rule, tolerance / 2, first_floor(system), stops, 0.1)


def _followed(
    system: System, rule: Rule, tolerance: float, floor: FloatArray, marks: FloatArray, depth: float
) -> DenseOutput:
    """An adaptive solution, in which a state that may grow back keeps its relative accuracy however low it gets."""
    deep = np.zeros(len(floor), dtype=bool)
    while True:
        try:
            path = adapt(system, rule, tolerance / (10 if deep.any() else 1), floor, marks, np.where(deep, DEEP, depth))
        except Breakdown as breakdown:  # a state that was lost in a trough can come out of it negative, and blow up
            if breakdown.path is None or not (troughs(breakdown.path) & ~deep).any():
                raise
            path = breakdown.path
        if not ((found := troughs(path)) & ~deep).any():
            break
        deep |= found
        floor = np.where(deep, np.minimum(floor, path.sizes / 2), floor)
    for column in np.flatnonzero(deep).tolist():
        sizes = np.abs(path.states[:, -1, column])
        if (lost := (sizes < 10 * DEEP * path.sizes[column]) & (np.maximum.accumulate(sizes) > 0)).any():
            name, time = system.form.names[column], path.mesh[1:][lost.argmax()]
            raise Breakdown(
                f"{name} falls too low to follow at t = {time:.6g}, and may grow back. Give it a small inflow.", path
            )
    return path


def relative(difference: FloatArray, sizes: FloatArray) -> float:
    return float((np.abs(difference) / np.where(sizes > 0, sizes, 1.0)).max(initial=0.0))


def _checked(first: DenseOutput, tolerance: float, integrands: Sequence[Expression]) -> Estimate:
    guess = COARSE.basis(FINE.places) @ first.states[:, 1:-1]
    path = march(first.system, FINE, first.mesh, guess, max(tolerance * 1e-4, 1e-14))
    # Right after a jump, floats are too coarse to resolve (t - jump)^order; no one can ask for such a time.
    seen = first.widths > 1e-11 * first.mesh[1:]
    middles = len(COARSE.places) // 2, len(FINE.places) // 2
    rough, fine = (one.model_states[seen][:, [middle, -1]] for one, middle in zip((first, path), middles, strict=True))
    error = relative(rough - fine, path.model_sizes)
    if integrands:
        (rough, _), (values, sizes) = (part.integrals(integrands, tolerance / 10) for part in (first, path))
        broad = sizes > 1e-4 * path.mesh[-1] * np.array([np.abs(path.values(one)).max() for one in integrands])
        error = max(error, relative(values[broad] - rough[broad], sizes[broad]))
    return Estimate(path, max(error, 1e-14))


def solve_to_tolerance(
    system: System, tolerance: float, integrands: Sequence[Expression] = (), first: DenseOutput | None = None
) -> Estimate:
    """Tighten the local tolerance until the states and the integrals meet `tolerance`, or stop improving."""
    first = first or coarse_solve(system, tolerance)
    best, local, depth = None, tolerance / 2, 0.1
    marks = merged(system.events.marks, first.mesh[1:-1][first.mesh[1:-1] > 0.999 * system.horizon])
    for attempt in range(5):
        try:
            found = _checked(first, tolerance, integrands)
        except Breakdown:
            found = Estimate(first, 1.0)
        if best is None or found.error < best.error:
            best = found
        if best.error <= tolerance or attempt == 4:
            break
        # An error made while a state is small grows with it, so small values are now followed more closely.
        local = max(local * max(0.2 * tolerance / found.error, 1e-2), 1e-14)
        depth = depth * 1e-4
        floor = np.minimum(first_floor(system), found.path.sizes) * depth**0.5
        try:
            first = _followed(system, COARSE, local, floor, marks, depth)
        except Breakdown:
            if best.error > 1e-3:
                raise
            break  # a solution that two rules nearly agree on exists, so the steps have stalled on rounding errors
    assert best is not None
    return best


def with_switches_located(system: System, tolerance: float) -> tuple[System, float]:
    """The system with each trigger replaced by the schedule that it produces, and the error that this brings."""
    if not system.relays:
        return system, 0.0
    rough, fine = (coarse_solve(system, max(tolerance * share, 1e-13)) for share in (1e-2, 1e-4))
    schedules = {}
    for name in system.relays:
        values = fine.inputs[:, 0, system.columns[name]]
        fresh = np.append(True, values[1:] != values[:-1])
        schedules[name] = Schedule(fine.mesh[np.append(fresh, True)], values[fresh])
    times = np.linspace(0, system.horizon, 200)
    return system.with_laws(schedules), relative(rough.states_at(times) - fine.states_at(times), fine.model_sizes)
