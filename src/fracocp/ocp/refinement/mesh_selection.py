"""Choosing the first mesh, and the next one from a verification of the last."""

import math
from collections.abc import Iterator

import numpy as np

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.expressions import Batch
from fracocp.dynamics.rules import RULES, Rule, among, locate, merged, subdivided
from fracocp.dynamics.simulation import coarse_solve
from fracocp.dynamics.stepping import DenseOutput, System, new_times, troughs
from fracocp.ocp.adjoint import limit_corners
from fracocp.ocp.problem import BolzaProblem, state_scales
from fracocp.ocp.transcription import Grid, junctions, ramps
from fracocp.ocp.verification import Verification, control_error

SHORTEST = 3e-13
"""No interval is shorter than this share of the time at which it ends."""
_GRADING = 0.2


def first_defect(tolerance: float) -> float:
    """The rule's local error that is allowed at first. The objective's excess goes with its square."""
    return 0.3 * math.sqrt(tolerance)


def first_mesh(ocp: BolzaProblem, rule: Rule, system: System, tolerance: float) -> FloatArray:
    """Steps that follow a first simulation, and shrink towards the horizon, where the costates move fastest."""
    path = coarse_solve(system, 2 * first_defect(tolerance), ocp.marks[ocp.marks < system.horizon], RULES["gauss"])
    mesh, order = path.mesh, float(ocp.orders.min())
    if not ocp.held.all():
        diagonal = Batch(system.derivatives.diagonal, 1)(mesh[-1], path.states[-1, -1], path.inputs[-1, -1])[1]
        speed = max(float(np.nan_to_num(np.abs(diagonal), posinf=0).max()), mesh[-1] ** -order)
        change = min(1.0, 10 * math.sqrt(tolerance) / max(1 - order, 1e-9))
        left = path.widths[-1] * np.cumprod([0.4, 0.3, *[_GRADING] * 8])
        left = left[np.append(path.widths[-1], left[:-1]) > max((change / speed) ** (1 / order), 1e-5 * mesh[-1])]
        mesh = merged(mesh, mesh[-1] - left)
    return mesh if len(rule.nodes) > 2 else subdivided(mesh, 4)


def defects(ocp: BolzaProblem, path: DenseOutput) -> FloatArray:
    """The rule's local error by interval, from how far the rates and integrands are off their polynomials."""
    rule, ends, reach = path.rule, [0, -1], ocp.form.reach(path.widths[:, None])
    cells, _, count = path.rates.shape
    if {0.0, 1.0} & set(rule.nodes):  # such a rule is exact at an end, so the slope between intervals must do
        means = np.einsum("j,kjs->ks", rule.quadrature, path.rates)
        change = (
            np.gradient(means, axis=0) if len(rule.nodes) == 1 else np.gradient(np.gradient(means, axis=0), axis=0) / 8
        )
        return np.asarray((np.abs(change) * reach / state_scales(path)).max(axis=1))
    point = [part[:, ends].reshape(2 * cells, -1) for part in (path.times, path.states, path.inputs)]
    rates, diagonal = Batch(path.system.derivatives.diagonal, 2 * cells)(*point)
    misfit = np.nan_to_num(np.abs(rates.reshape(cells, 2, count) - rule.at_ends @ path.rates), posinf=0).max(axis=1)
    # What a kernel passes on at once averages out in an integral, but not at a point.
    effect = ocp.form.error_effects(rule, path.widths[:, None], any(one.path or one.final for one in ocp.functionals))
    damping = np.maximum(-np.nan_to_num(diagonal[1::2, :, 0], neginf=0), 0)
    sizes = np.maximum(np.abs(path.states).max(axis=1), 0.1 * state_scales(path) * ~troughs(path)).clip(1e-300)
    lags = slice(ocp.form.integrated, None)
    sizes[:, lags] = np.maximum(sizes[:, lags], np.abs(path.rates[:, :, lags]).max(axis=1))
    worst = (effect * misfit / (1 + effect * damping) / sizes).max(axis=1)
    for functional in ocp.functionals:
        if functional.running:
            values = path.values(functional.running)
            misfit = np.nan_to_num(np.abs(values[:, ends] - values[:, 1:-1] @ rule.at_ends.T), posinf=0).max(axis=1)
            size = float((np.abs(values[:, 1:-1]) * path.quadrature).sum()) or 1.0
            worst = np.maximum(worst, 0.03 * misfit * path.widths / size)
    return np.asarray(worst)


def allowed_defect(verification: Verification, worst: float, tolerance: float, stalled: bool = False) -> float:
    """The local error to refine to: below the `worst` if the rule's own error shows, or if nothing else has helped."""
    unexplained = max(verification.mismatch, verification.constraints.drift / 10) / tolerance
    if unexplained > 0.3 or stalled:
        return max(min(first_defect(tolerance), worst) / float(np.clip(3 * unexplained**0.7, 4, 100)), 1e-15)
    return first_defect(tolerance)


def _loss_excess(losses: FloatArray, allowed: float) -> FloatArray:
    """How many times too large each loss is, if the small ones stay and the rest share what is left."""
    ranked = np.argsort(losses)
    large = ranked[np.cumsum(losses[ranked]) > allowed / 2]
    excess = np.zeros(len(losses))
    excess[large] = np.maximum(losses[large] * len(large) / (allowed / 2), 1.01)
    return excess


def _inside(times: FloatArray, start: float, end: float) -> FloatArray:
    """The times well within an interval, unless there are too many to be true kinks."""
    margin = 1e-3 * (end - start)
    found = times[(times > start + margin) & (times < end - margin)]
    return found if len(found) <= 3 else found[:0]


def _grading(width: float, depth: float) -> FloatArray:
    """Distances from a singular point that shorten its interval about `depth` times."""
    levels = math.ceil(min(math.log(max(depth, 1.01)) / -math.log(_GRADING), 5))
    return width * _GRADING ** np.arange(1, levels + 1)


def _fresh_corners(verification: Verification) -> tuple[FloatArray, np.ndarray]:
    """Where controls run into a path limit between mesh points, and which intervals have such a corner."""
    grid = verification.candidate.grid
    corners = limit_corners(grid.ocp, verification.path, verification.adjoint)
    cell, place = locate(grid.mesh, corners)
    fresh = np.minimum(place, 1 - place) > 1e-4
    return corners[fresh], np.bincount(cell[fresh], minlength=len(grid.widths)) > 0


def _where_limits_bind(verification: Verification) -> np.ndarray:
    """Which intervals hold a point at which a path limit or a final one binds, other than their start."""
    candidate = verification.candidate
    touches, functionals = candidate.touches, candidate.grid.ocp.functionals
    binding = np.bincount(touches.interval[touches.place > 0], minlength=len(candidate.grid.widths)) > 0
    binding[-1] |= any(
        functional.final and weight for functional, weight in zip(functionals[1:], candidate.weights[1:], strict=True)
    )
    return binding


def _around_shifts(verification: Verification) -> Iterator[FloatArray]:
    """Points for the switches at the times to which they move."""
    for name, switch, step, _ in verification.shifts:
        times, reach = verification.schedules[name].times, abs(step) * np.array([0.003, 0.02, 0.1, 0.3])
        inside = times[(times >= switch.start) & (times <= switch.end)]
        yield step + np.concatenate([switch.start - reach, inside, switch.end + reach])


def _around_switches(verification: Verification, wanting: np.ndarray) -> Iterator[FloatArray]:
    """Points that close in on the switches of the controls that enter linearly."""
    ocp, mesh = verification.candidate.grid.ocp, verification.candidate.grid.mesh
    for k in np.flatnonzero(ocp.affine & ~ocp.held).tolist():
        bounded = verification.candidate.schedules[ocp.free[k]], ocp.lower[k], ocp.upper[k]
        coarse = [one for one in junctions(*bounded) if wanting[slice(*mesh.searchsorted(one[:2]))].any()]
        for ramp in ramps(*bounded) + coarse:
            if ramp.end - ramp.start > 1e-6 * (mesh[-1] - ramp.start):
                yield ramp.time + (ramp.end - ramp.start) * np.array([-0.2, -0.03, 0.03, 0.2])


def refined(verification: Verification, defect_excess: FloatArray, tolerance: float, polish: bool = True) -> FloatArray:
    """The next mesh. `defect_excess` says how many times too large the rule's local error is.

    With `polish` it serves the controls' own accuracy too, beside the objective's.
    """
    grid, ocp = verification.candidate.grid, verification.candidate.grid.ocp
    mesh, widths, nodes = grid.mesh, grid.widths, len(grid.rule.nodes)
    order, singular = float(ocp.orders.min()), verification.adjoint.singular.any()
    losses = _loss_excess(verification.losses, 0.5 * tolerance) * (verification.losses.sum() > 0.3 * tolerance)
    errors = 2 * control_error(verification, tolerance) * (control_error(verification, tolerance) > 0.5) * polish
    overshoot = (
        verification.constraints.overshoot / tolerance * (verification.constraints.overshoot.max() > 3 * tolerance)
    )
    need = np.maximum(losses ** (1 / (nodes + 2)), np.max([errors, defect_excess, overshoot], axis=0) ** (1 / nodes))
    need[widths < 10 * SHORTEST * mesh[1:]] = 0.0
    parts = np.clip(np.ceil(np.nan_to_num(need)), 1, 4).astype(int)
    if ocp.held.all() and verification.mismatch > 0.3 * tolerance:
        # The rule's error counts most where a limit binds, but the largest defects are those after the jumps.
        parts = np.maximum(parts, 1 + _where_limits_bind(verification))
    corners, cornered = _fresh_corners(verification)
    points = [
        corners,
        verification.constraints.peaks[(overshoot > 1) & ~cornered],
        *_around_switches(verification, need > 1),
    ]
    points += _around_shifts(verification)
    kinks = merged([], *(times for times, affine in zip(verification.gap.kinks, ocp.affine, strict=True) if not affine))
    for k in np.flatnonzero(parts > 1).tolist():
        points.append(_inside(kinks, mesh[k], mesh[k + 1]))
        if order == 1:
            continue
        # Next to a break, the error falls like a low power of the width.
        opens = grid.breaks[k]
        closes = k == len(widths) - 1 or (grid.breaks[k + 1] and not ocp.held.all())
        closes = closes and max(losses[k], errors[k]) > 1
        power = max(2 * order - 1, 0.3) if singular and not opens else 1 + 2 * order
        with np.errstate(over="ignore"):  # an infinite depth gets the finest grading
            depth = max(losses[k] ** (1 / power), errors[k] ** (1 / order), defect_excess[k] ** (0.5 / order))
        if opens:
            points.append(mesh[k] + _grading(widths[k], depth))
        if closes:
            points.append(mesh[k + 1] - _grading(widths[k], depth))
        if opens or closes:
            parts[k] = min(parts[k] - 1, 2)
    if singular and losses.any():  # a costate that is ill resolved at the horizon misleads the controls long before it
        points.append(mesh[-1] - _grading(widths[-1], verification.losses.sum() / tolerance))
    return _with_points(subdivided(mesh, parts), np.concatenate(points))


def _with_points(mesh: FloatArray, points: FloatArray) -> FloatArray:
    """The mesh with further points, but for those that would leave a sliver."""
    points = points[(points > 0) & (points < mesh[-1])]
    after = mesh.searchsorted(points)
    clear = np.minimum(mesh[after] - points, points - mesh[after - 1]) > SHORTEST * points
    result = merged(mesh, points[clear])
    return result[among(result, mesh) | (np.diff(result, prepend=-np.inf) > SHORTEST * result)]


def even_grid(ocp: BolzaProblem, rule: Rule, horizon: float, steps: int) -> Grid:
    """Even steps, cut where a held control may change and where a lag leaves its history."""
    ends = [times[times < horizon] for times in ocp.periods.values()]
    ends = [merged([0, horizon], *ends)]
    ends.append(new_times(ocp.form.delays, ends[0], horizon))
    return Grid(ocp, rule, _with_points(merged(*ends), np.linspace(0, horizon, steps + 1)))
