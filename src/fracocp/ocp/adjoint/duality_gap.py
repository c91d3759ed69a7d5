"""How much a better control could still gain: the Hamiltonian's distance from its minimum, integrated.

By Pontryagin's principle this is zero at an optimum, and for a convex problem it bounds the objective's excess.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fracocp.dynamics.arrays import FloatArray, IntArray
from fracocp.dynamics.stepping import DenseOutput
from fracocp.ocp.problem import BolzaProblem
from fracocp.ocp.transcription import Basis, Candidate, ramps, sides

from .costates import Adjoint

_RINGING = 0.005
"""The overshoot after a jump, against the control's range, that counts as much as the allowed error."""


@dataclass(frozen=True)
class Gap:
    """By interval of the grid: the objective to be gained, and the smooth controls' largest relative error.

    `held` is the gain in the held controls, and `kinks` has the times at which each control should meet a bound or,
    if it enters linearly, switch. `unattained` names a control that gains for ever by a taller spike at the horizon.
    """

    gains: FloatArray
    errors: FloatArray
    held: float
    kinks: list[FloatArray]
    unattained: str


def best_step(slope: FloatArray, curvature: FloatArray, low: FloatArray, high: FloatArray) -> FloatArray:
    """The step from `low` to `high` that minimises slope*step + curvature*step^2/2."""
    with np.errstate(all="ignore"):
        end = np.where(slope + curvature * (low + high) / 2 > 0, low, high)
        return np.where(
            curvature > 0, np.clip(-slope / curvature, low, high), np.where((slope == 0) & (curvature == 0), 0.0, end)
        )


def _roughness(basis: Basis, coefficients: FloatArray) -> FloatArray:
    """How far a control may be from the true one in each interval, judged by the corners between its pieces."""
    rows, widths = coefficients[basis.index], np.diff(basis.mesh)
    if basis.degree == 0:
        corners = np.abs(np.diff(rows[:, 0]))
        return np.maximum(np.append(corners, 0), np.append(0, corners))
    first, last = (basis.degree * np.diff(rows)[:, end] / widths for end in (0, -1))
    joined = basis.index[1:, 0] == basis.index[:-1, -1]
    corners = np.abs(first[1:] - last[:-1]) * np.minimum(widths[1:], widths[:-1]) * joined
    return np.minimum(np.maximum(np.append(corners, 0), np.append(0, corners)), np.ptp(rows, axis=1))


def _ringing(basis: Basis, coefficients: FloatArray) -> FloatArray:
    """How far the control turns back sharply in and around each interval."""
    rows = np.pad(coefficients[basis.index], ((1, 1), (0, 0)), mode="edge")
    rows[0], rows[-1] = rows[1, 0], rows[-2, -1]
    changes = np.diff(np.hstack([rows[:-2], rows[1:-1], rows[2:]]))
    return (
        np.minimum(np.abs(changes).sum(axis=1) - np.abs(changes.sum(axis=1)), 4 * _roughness(basis, coefficients)) / 2
    )


def _crossings(times: FloatArray, values: FloatArray, bounds: tuple[float, ...]) -> FloatArray:
    found = []
    for bound in bounds:
        beyond = values - bound
        at = np.flatnonzero((np.sign(beyond[1:]) * np.sign(beyond[:-1]) < 0) & np.isfinite(beyond[1:] + beyond[:-1]))
        found.append(times[at] + np.diff(times)[at] * beyond[at] / (beyond[at] - beyond[at + 1]))
    return np.sort(np.concatenate(found))


def limit_corners(ocp: BolzaProblem, path: DenseOutput, found: Adjoint) -> FloatArray:
    """The times at which the controls that minimise H run into a path limit on them, and so turn a corner."""
    own = np.diagonal(found.curvature, axis1=2, axis2=3)
    inputs = path.inputs[:, 1:-1].copy()
    count = len(ocp.free)
    smooth, corners = (own > 0) & ~ocp.held, [np.empty(0)]
    aim = inputs[:, :, :count] - np.divide(found.unlimited, own, out=np.zeros(own.shape), where=smooth)
    inputs[:, :, :count] = np.clip(aim, ocp.lower, ocp.upper)
    moving = {name for k, name in enumerate(ocp.free) if smooth[:, :, k].any()}
    for functional in ocp.functionals:
        if functional.path and moving & ocp.uses(functional.path.names).keys():
            values = path.system.numbers(functional.path, path.times[:, 1:-1], path.states[:, 1:-1], inputs)
            corners.append(_crossings(path.times[:, 1:-1].ravel(), values.ravel(), (functional.bound,)))
    return np.concatenate(corners)


def _unseen_share(order: float, nodes: int) -> float:
    """The squared norm of s^(order - 1) that polynomials miss on [0, 1], against what they catch (Muntz's formula)."""
    missed = float(np.prod([((k + 1 - order) / (k + order)) ** 2 for k in range(nodes)]))
    return missed / (1 - missed)


def _held_gain(
    basis: Basis, values: FloatArray, period: IntArray, terms: FloatArray, scale: float, tolerance: float
) -> float:
    """`terms` has the integrals of H's slope and of its curvature over intervals, each of which lies in a `period`."""
    slope, bend = (np.bincount(period, part).astype(float) for part in terms)
    # The states curve the objective even where H is straight, so a small slope means a small step.
    radius = scale * np.where(bend > 0, np.inf, max(30 * tolerance**0.5, 0.03))
    bend = np.maximum(bend, 0)
    step = best_step(slope, bend, np.maximum(basis.lower - values, -radius), np.minimum(basis.upper - values, radius))
    return -float(step @ (slope + bend * step / 2))


def _binding(candidate: Candidate) -> np.ndarray:
    """The intervals in which a path limit binds, and those whose controls reach one through a lag."""
    mesh, points = candidate.grid.mesh, candidate.grid.ocp.system.breaking_points
    binding = np.bincount(candidate.touches.interval, minlength=len(mesh) - 1) > 0
    bound = np.append(0.0, np.cumsum(binding * np.diff(mesh)))
    for delay in points.delays if points and points.passes_jumps else ():
        binding |= np.diff(np.interp(mesh + delay, mesh, bound)) > 1e-9 * np.diff(mesh)
    return binding


def _radius(candidate: Candidate, k: int, binding: np.ndarray, touched: np.ndarray) -> FloatArray:
    """By interval, how far a step of the control `k` counts.

    On a singular or boundary arc H is flat in the control, and its slope there is the mesh's noise.
    """
    grid, ocp = candidate.grid, candidate.grid.ocp
    basis, coefficients = grid.bases[k], candidate.coefficients[k]
    inside = sides(coefficients[basis.index], basis.lower, basis.upper) == 0
    flat = binding | (inside & (touched | ocp.affine[k]))
    for ramp in ramps(candidate.schedules[ocp.free[k]], basis.lower, basis.upper) if ocp.affine[k] else []:
        flat &= (grid.mesh[1:] <= ramp.start) | (grid.mesh[:-1] >= ramp.end)
    return np.where(flat, _roughness(basis, coefficients) / 2, np.inf)


def _joint_step(found: Adjoint, own: FloatArray, low: FloatArray, high: FloatArray) -> tuple[FloatArray, FloatArray]:
    """At each node, the best step of all controls together, by coordinate descent, and what it takes off H."""
    step = np.zeros(own.shape)
    coupled = np.count_nonzero(found.curvature) > np.count_nonzero(own)
    for _ in range(20 if coupled else 1):
        for k in range(own.shape[2]):
            step[:, :, k] = 0.0
            slope = found.slope[:, :, k] + (found.curvature[:, :, k] * step).sum(axis=2)
            step[:, :, k] = best_step(slope, own[:, :, k], low[:, :, k], high[:, :, k])
    return step, -(step * (found.slope + (found.curvature @ step[..., None])[..., 0] / 2)).sum(axis=2)


def _spikes(ocp: BolzaProblem, found: Adjoint, aims: FloatArray, smooth: np.ndarray) -> Iterator[tuple[int, float]]:
    """The controls that no bound keeps from following a singular costate at the horizon, each with its lowest order."""
    loose = smooth & np.isinf(np.where(aims > 0, ocp.upper, ocp.lower))
    for k in np.flatnonzero(loose.any(axis=0) & ocp.drives[found.singular].any(axis=0)).tolist():
        yield k, float(ocp.orders[found.singular & ocp.drives[:, k]].min())


def gap(candidate: Candidate, path: DenseOutput, found: Adjoint, scales: FloatArray, tolerance: float) -> Gap:
    """`scales` are the controls' sizes."""
    grid, ocp = candidate.grid, candidate.grid.ocp
    cell, count, weights = grid.cell_of(path.mesh), len(grid.widths), path.quadrature
    times, values = path.times[:, 1:-1].ravel(), path.inputs[:, 1:-1, : len(ocp.free)]
    own = np.diagonal(found.curvature, axis1=2, axis2=3)
    low, high = ocp.lower - values, ocp.upper - values
    low, high = (np.where(np.isfinite(room) | (own > 0), room, np.sign(room) * scales) for room in (low, high))
    binding = _binding(candidate) | candidate.extended
    touched = np.convolve(binding, [1, 1, 1])[1:-1] > 0
    smooth = (own > 0) & ~touched[cell, None, None] & ~(ocp.held | ocp.affine)
    aims = values - np.divide(found.slope, own, out=np.full(own.shape, np.nan), where=smooth)
    largest, held, kinks = np.zeros(count), 0.0, []
    for k, (basis, coefficients) in enumerate(zip(grid.bases, candidate.coefficients, strict=True)):
        if ocp.held[k]:
            terms = (weights * [found.slope[:, :, k], own[:, :, k]]).sum(axis=2)
            held += _held_gain(basis, coefficients, basis.index[cell, 0], terms, scales[k], tolerance)
            low[:, :, k] = high[:, :, k] = 0.0
            kinks.append(np.empty(0))
            continue
        radius = _radius(candidate, k, binding, touched)[cell, None]
        low[:, :, k], high[:, :, k] = np.maximum(low[:, :, k], -radius), np.minimum(high[:, :, k], radius)
        if ocp.affine[k]:
            largest = np.maximum(largest, _ringing(basis, coefficients) / scales[k] * tolerance**0.5 / _RINGING)
            kinks.append(_crossings(times, found.slope[:, :, k].ravel(), (0.0,)))
        else:
            with np.errstate(all="ignore"):
                kinks.append(_crossings(times, aims[:, :, k].ravel(), (basis.lower, basis.upper)))
    step, falls = _joint_step(found, own, low, high)
    gains, best, unattained = (weights * falls).sum(axis=1), values + step, ""
    sizes = np.abs(best).max(axis=(0, 1), initial=0.0)
    errors = (np.abs(step) * smooth / np.maximum(sizes, 1e-3 * scales)).max(axis=(1, 2), initial=0.0)
    if found.singular.any():
        errors[path.mesh[1:] > 0.998 * path.mesh[-1]] = 0.0
        for k, order in _spikes(ocp, found, best[-1], smooth[-1]):
            if order <= 0.5:
                unattained = ocp.free[k]
                continue
            tail = weights[-1] @ (own[-1, :, k] * best[-1, :, k] ** 2 / 2)
            gains[-1] += tail * _unseen_share(order, len(path.rule.nodes))
            errors[:] = 0.0
    np.maximum.at(largest, cell, errors)
    return Gap(np.bincount(cell, np.maximum(gains, 0), count).astype(float), largest, held, kinks, unattained)
