"""Feasibility restoration: backing controls off a path constraint that they overshoot between the nodes.

Where a control turns a corner at such a constraint, the overshoot falls only in proportion to the mesh, while giving
way costs almost nothing. What it does cost shows in the verification, as room under a constraint that binds.
"""

from dataclasses import replace

import numpy as np

from fracocp.dynamics.arrays import FloatArray, finite_or_zero
from fracocp.dynamics.expressions import Batch
from fracocp.dynamics.rules import locate
from fracocp.ocp.problem import control_scales, excesses
from fracocp.ocp.transcription import Candidate

from .error_estimate import Verification, verify

_TRIES = 5


def _retreats(found: Verification, k: int, tolerance: float) -> FloatArray:
    """By interval of the grid and control, the least change that ends the overshoot of functional `k`."""
    grid, path, reading = found.candidate.grid, found.path, found.readings[k]
    ocp, retreats = grid.ocp, np.zeros((len(grid.widths), len(grid.ocp.free)))
    _, beyond, times = excesses(path, reading.functional, True)
    over = np.flatnonzero(beyond > tolerance * reading.scale)
    if not len(over):
        return retreats
    place = (times[over] - path.mesh[over]) / path.widths[over]
    at, states, inputs = path.sample(over, place.clip(0, 1))
    slopes = Batch(ocp.slopes["path"], len(over))(at[:, None], states, inputs, np.eye(len(ocp.functionals))[k])[1]
    slopes = finite_or_zero(slopes[:, : len(ocp.free), 0])
    slopes *= 1 if reading.functional.upper < np.inf else -1
    values = inputs[:, : len(ocp.free)]
    movable = ~ocp.held & np.where(slopes > 0, values > ocp.lower, values < ocp.upper)
    directions = slopes * movable * control_scales(path, len(ocp.free)) ** 2
    effects = (directions * slopes).sum(axis=1)
    steps = -directions * np.divide(1.1 * beyond[over], effects, out=np.zeros(len(over)), where=effects > 0)[:, None]
    for cell, step in zip(locate(grid.mesh, at)[0], steps, strict=True):
        retreats[cell] = _larger(retreats[cell], step)
    return retreats


def _larger(one: FloatArray, other: FloatArray) -> FloatArray:
    return np.where(np.abs(other) > np.abs(one), other, one)


def _backed_off(found: Verification, tolerance: float) -> Candidate | None:
    candidate = found.candidate
    functionals = candidate.grid.ocp.functionals
    limits = [k for k, functional in enumerate(functionals) if functional.path and functional.lower < functional.upper]
    retreats = np.sum([_retreats(found, k, tolerance) for k in limits], axis=0)
    if not retreats.any():
        return None
    coefficients = []
    for basis, values, retreat in zip(candidate.grid.bases, candidate.coefficients, retreats.T, strict=True):
        change = np.zeros(basis.size)
        for column in basis.index.T:
            change[column] = _larger(change[column], retreat)
        coefficients.append(np.clip(values + change, basis.lower, basis.upper))
    return replace(candidate, coefficients=coefficients)


def restore_feasibility(found: Verification, tolerance: float) -> Verification:
    """The verification of a schedule that has given way, if that is enough to meet the tolerance; else `found`."""
    latest = found
    for _ in range(_TRIES):
        if latest.error > 0.9 * tolerance or latest.shortfall(tolerance) <= 0.9:
            break
        if (candidate := _backed_off(latest, tolerance)) is None:
            break
        latest = verify(candidate, tolerance, sharpen=True)
    return latest if latest.shortfall(tolerance) <= 0.9 else found
