"""What is gained by moving a control's front where the mesh holds it in place.

Where effort has increasing returns, a value between two levels costs more than either, so a program cannot move a
front across an interval. The Hamiltonian's gap misses this: the states answer so quickly that the switching function
crosses zero right beside the front, wherever that is. But the adjoint also gives the objective's slope in the front's
time, and a second slope gives the curvature.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fracocp.dynamics.models.schedule import Schedule
from fracocp.dynamics.rules.mesh import merged
from fracocp.dynamics.stepping.marching import Breakdown

from .error_estimate import Review, Slip, review_of
from .switch_detection import Front, fronts, leaps

_MOST = 4
"""How many fronts are tried, each at the price of a simulation and its adjoint."""


class _Pull(NamedTuple):
    """A front may move by up to `room`, which has the sign that gains."""

    control: str
    front: Front
    slope: float
    room: float


def _slope(found: Review, control: str, front: Front) -> float:
    """The objective's relative slope in the front's time, with the limits priced by their multipliers."""
    path, schedule = found.path, found.schedules[control]
    switching = found.adjoint.slope[:, :, found.candidate.grid.task.free.index(control)]
    knots, nodes = schedule.times[1:-1], path.times[:, 1:-1]
    after = (path.mesh[:-1] + path.widths / 2).searchsorted(knots).clip(max=len(path.widths) - 1)
    total = (leaps(schedule) * front.share(knots)) @ (switching[after] @ path.rule.at_ends[0])
    if degree := schedule.values.shape[1] - 1:
        pace = Schedule(schedule.times, degree * np.diff(schedule.values) / np.diff(schedule.times)[:, None])
        total += (switching * pace(nodes) * front.share(nodes) * path.quadrature).sum()
    return -float(total) / found.readings[0].scale


def _pulls(found: Review) -> Iterator[_Pull]:
    grid, touched = found.candidate.grid, found.candidate.touches.interval
    fixed = merged(grid.task.jumps[grid.task.jumps < grid.mesh[-1]], grid.mesh[touched], grid.mesh[touched + 1])
    for name, held in zip(grid.task.free, grid.task.held, strict=True):
        for front in [] if held else fronts(found.schedules[name], fixed):
            if found.adjoint.singular.any() and grid.mesh[-1] - front.end < front.end - front.start:
                continue  # it follows a costate that is singular at the horizon, so its slope is mostly error
            slope = _slope(found, name, front)
            yield _Pull(name, front, slope, 0.9 * (front.last - front.end if slope < 0 else front.first - front.start))


def _slip(found: Review, pull: _Pull, tolerance: float) -> Slip | None:
    name, front = pull.control, pull.front
    trial = float(np.sign(pull.room)) * min(abs(pull.room), front.start) / 10
    try:
        schedules = found.schedules | {name: front.moved(found.schedules[name], trial)}
        there = review_of(found.candidate, schedules, tolerance)
    except Breakdown:
        return None
    curvature = max((_slope(there, name, front.after(trial)) - pull.slope) / trial, 0.0)
    step = pull.room if curvature * abs(pull.room) <= abs(pull.slope) else -pull.slope / curvature
    return Slip(name, front, step, -step * (pull.slope + curvature * step / 2))


def _undone(pull: _Pull, tried: Sequence[Slip]) -> bool:
    """Whether the front has been moved from about here, and has come back."""
    middle = (pull.front.start + pull.front.end) / 2
    return any(
        slip.control == pull.control and abs(middle - (slip.front.start + slip.front.end) / 2) < 0.3 * abs(slip.step)
        for slip in tried
    )


def with_slips(found: Review, tolerance: float, tried: Sequence[Slip]) -> Review:
    """The review with the fronts that are worth moving. What the others would gain joins the losses.

    A binding limit can hold a front too, and its multiplier is then inexact. That shows when a move is undone.
    """
    if found.candidate.extended:
        return found
    tried = tried if found.candidate.weights[1:].any() else ()
    pulls = [pull for pull in _pulls(found) if not _undone(pull, tried)]
    losses, slips = found.losses.copy(), []
    for pull in sorted(pulls, key=lambda one: one.slope * one.room)[:_MOST]:
        if -pull.slope * pull.room > max(found.error, tolerance / 1000) and (slip := _slip(found, pull, tolerance)):
            if slip.gain > max(found.error, 0.1 * tolerance):
                slips.append(slip)
            else:
                cell = found.candidate.grid.mesh.searchsorted(pull.front.end) - 1
                losses[cell] += max(slip.gain - found.losses.sum(), 0.0)
    return replace(found, losses=losses, slips=tuple(slips))
