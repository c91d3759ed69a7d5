"""Switching-time optimisation: what is gained by moving a switch where the mesh holds it in place.

Where effort has increasing returns, a value between two levels costs more than either, so a program cannot move a
switch across an interval. The Hamiltonian's gap misses this: the states answer so quickly that the switching function
crosses zero right beside the switch, wherever that is. But the adjoint also gives the objective's slope in the switch's
time, and a second slope gives the curvature.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fracocp.dynamics.models import Schedule
from fracocp.dynamics.rules import merged
from fracocp.dynamics.stepping import Breakdown

from .error_estimate import SwitchShift, Verification, verify_schedules
from .switch_detection import Switch, find_switches, leaps

_MOST = 4
"""How many switches are tried, each at the price of a simulation and its adjoint."""


class _Descent(NamedTuple):
    """A switch may move by up to `room`, which has the sign that gains."""

    control: str
    switch: Switch
    slope: float
    room: float


def _slope(found: Verification, control: str, switch: Switch) -> float:
    """The objective's relative slope in the switch's time, with the limits priced by their multipliers."""
    path, schedule = found.path, found.schedules[control]
    switching = found.adjoint.slope[:, :, found.candidate.grid.ocp.free.index(control)]
    knots, nodes = schedule.times[1:-1], path.times[:, 1:-1]
    after = (path.mesh[:-1] + path.widths / 2).searchsorted(knots).clip(max=len(path.widths) - 1)
    total = (leaps(schedule) * switch.share(knots)) @ (switching[after] @ path.rule.at_ends[0])
    if degree := schedule.values.shape[1] - 1:
        pace = Schedule(schedule.times, degree * np.diff(schedule.values) / np.diff(schedule.times)[:, None])
        total += (switching * pace(nodes) * switch.share(nodes) * path.quadrature).sum()
    return -float(total) / found.readings[0].scale


def _descents(found: Verification) -> Iterator[_Descent]:
    grid, touched = found.candidate.grid, found.candidate.touches.interval
    fixed = merged(grid.ocp.jumps[grid.ocp.jumps < grid.mesh[-1]], grid.mesh[touched], grid.mesh[touched + 1])
    for name, held in zip(grid.ocp.free, grid.ocp.held, strict=True):
        for switch in [] if held else find_switches(found.schedules[name], fixed):
            if found.adjoint.singular.any() and grid.mesh[-1] - switch.end < switch.end - switch.start:
                continue  # it follows a costate that is singular at the horizon, so its slope is mostly error
            slope = _slope(found, name, switch)
            yield _Descent(
                name, switch, slope, 0.9 * (switch.last - switch.end if slope < 0 else switch.first - switch.start)
            )


def _shift(found: Verification, descent: _Descent, tolerance: float) -> SwitchShift | None:
    name, switch = descent.control, descent.switch
    trial = float(np.sign(descent.room)) * min(abs(descent.room), switch.start) / 10
    try:
        schedules = found.schedules | {name: switch.moved(found.schedules[name], trial)}
        there = verify_schedules(found.candidate, schedules, tolerance)
    except Breakdown:
        return None
    curvature = max((_slope(there, name, switch.after(trial)) - descent.slope) / trial, 0.0)
    step = descent.room if curvature * abs(descent.room) <= abs(descent.slope) else -descent.slope / curvature
    return SwitchShift(name, switch, step, -step * (descent.slope + curvature * step / 2))


def _undone(descent: _Descent, tried: Sequence[SwitchShift]) -> bool:
    """Whether the switch has been moved from about here, and has come back."""
    middle = (descent.switch.start + descent.switch.end) / 2
    return any(
        shift.control == descent.control
        and abs(middle - (shift.switch.start + shift.switch.end) / 2) < 0.3 * abs(shift.step)
        for shift in tried
    )


def with_switch_shifts(found: Verification, tolerance: float, tried: Sequence[SwitchShift]) -> Verification:
    """The verification with the switches that are worth moving. What the others would gain joins the losses.

    A binding limit can hold a switch too, and its multiplier is then inexact. That shows when a move is undone.
    """
    if found.candidate.extended:
        return found
    tried = tried if found.candidate.weights[1:].any() else ()
    descents = [descent for descent in _descents(found) if not _undone(descent, tried)]
    losses, shifts = found.losses.copy(), []
    for descent in sorted(descents, key=lambda one: one.slope * one.room)[:_MOST]:
        if -descent.slope * descent.room > max(found.error, tolerance / 30) and (
            shift := _shift(found, descent, tolerance)
        ):
            if shift.gain > max(found.error, 0.1 * tolerance):
                shifts.append(shift)
            else:
                cell = found.candidate.grid.mesh.searchsorted(descent.switch.end) - 1
                losses[cell] += max(shift.gain - found.losses.sum(), 0.0)
    return replace(found, losses=losses, shifts=tuple(shifts))
