"""The adjoint equation, and the Hamiltonian's slope and curvature in the controls.

With H = running + p.f, the costates solve the right-sided equation p = I_T^order H_x. That is a forward problem in
reversed time, and Gauss nodes are symmetric, so it is solved at a simulation's own nodes. A final cost or a binding
path limit adds a point source, around which p behaves like (time - t)^(order - 1).

A kernel's instant part adds that share of H_x to p. A lag's costate is H's slope in the lag, one delay later: the
advanced term.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.linalg import lapack

from fracocp.dynamics.arrays import FloatArray, IntArray, finite_or_zero
from fracocp.dynamics.expressions import Batch
from fracocp.dynamics.rules import Shift, across, delayed_places, shift
from fracocp.dynamics.stepping import LARGE, MANY_STATES, DenseOutput, block_jacobi
from fracocp.ocp.transcription import Candidate, Grid


@dataclass(frozen=True)
class Adjoint:
    """At a path's nodes: the costates, and H's gradient and Hessian in the free controls.

    `singular` says which costates have no value at the horizon. `switching` is the gradient in all inputs.
    `unlimited` is `slope` without the part that path limits on the controls themselves add to it.
    """

    costates: FloatArray
    slope: FloatArray
    curvature: FloatArray
    singular: np.ndarray
    switching: FloatArray
    unlimited: FloatArray


def _from_points(
    path: DenseOutput, interval: IntArray, place: FloatArray, sources: FloatArray, signed: bool
) -> FloatArray:
    """The point sources' part of the costates, projected onto each interval's polynomials to keep its integral.

    The first source is the one at the horizon.
    """
    rule, memory, orders = path.rule, path.memory, path.system.orders
    result, future = np.zeros(path.rates.shape), np.zeros(memory.shares.shape)
    if not sources.any():
        return result
    distinct, kinds = np.unique(orders, return_inverse=True)
    sources = sources * (path.system.form.delays == 0)
    near = np.stack([rule.integrals(order, place) for order in distinct.tolist()], axis=-1)[..., kinds]
    if signed:
        # At the horizon the projection swings in sign, and would pass for a wrong control. Pointwise values do not.
        total = near[0].sum(axis=0)
        rest = (1 - np.array(rule.nodes)[:, None]) ** (orders - 1) / special.gamma(orders)
        near[0] = rule.quadrature[:, None] * rest
        near[0, -1] += total - near[0].sum(axis=0)
    np.add.at(result, interval, near * (sources * path.widths[interval, None] ** orders)[:, None])
    for k in range(int(interval.max()), -1, -1):
        width, here = path.widths[k], interval == k
        fading, uptake = across(memory, rule, width)
        result[k] += uptake.T @ (memory.shares * future)
        future = fading[-1, :, None] * future + memory.fading(width * place[here]).T @ sources[here]
    return result / path.quadrature[:, :, None]


def _passed_on(path: DenseOutput, interval: IntArray, place: FloatArray, sources: FloatArray) -> FloatArray:
    """What the kernel's instant part and the delays make of point sources: point sources again, and so projected."""
    rule, form, result = path.rule, path.system.form, np.zeros(path.rates.shape)
    np.add.at(result, interval, rule.basis(place)[:, :, None] * (form.instant * sources)[:, None])
    ends = path.mesh[interval], path.mesh[interval + 1]
    for kind, columns in form.delayed.items():
        delay = form.operators[kind].delay
        (source, within), late = delayed_places(path.mesh, *ends, place, delay), ends[0] + ends[1] > 2 * delay
        masses = rule.basis_within(within)[:, :, None] * sources[:, None, columns]
        np.add.at(result[:, :, columns], source[late], masses[late])
    return result / path.quadrature[:, :, None]


def _at_nodes(turned: FloatArray, weights: FloatArray, right: FloatArray) -> FloatArray:
    """The p for which p - W turned p = right in one interval."""
    size = right.size
    if size > LARGE:
        own = np.einsum("ijs,jss->sij", weights, turned)
        found = block_jacobi(lambda p: (weights * (turned @ p[:, :, None])[:, :, 0]).sum(axis=1), own, right, 0.0)
        if found is not None:
            return found
    matrix = -(weights.transpose(0, 2, 1)[:, :, :, None] * turned.transpose(1, 0, 2)).reshape(size, size)
    matrix.ravel()[:: size + 1] += 1.0
    return lapack.dgesv(matrix, right.ravel())[2].reshape(right.shape)


def _advance(path: DenseOutput, delay: float) -> Shift:
    """The delay's adjoint: each piece takes the nodes of its target to those of its source."""
    found, weights = shift(path.rule, path.mesh, delay), path.quadrature
    turned = found.matrices[:, 1:-1].transpose(0, 2, 1)
    return found._replace(matrices=turned * weights[found.targets, None] / weights[found.sources, :, None])


def _solve_backwards(
    path: DenseOutput, jacobian: Callable[[int], FloatArray], forcing: FloatArray, known: FloatArray
) -> FloatArray:
    """p = known + I_T^order (forcing + jacobian' p), an interval at a time with its nodes reversed.

    `known` is overwritten.
    """
    rule, memory, orders, form = path.rule, path.memory, path.system.orders, path.system.form
    unit, instant = (part[form.kinds, 1:-1].transpose(1, 2, 0) for part in form.weights(rule))
    advances = [(columns, _advance(path, form.operators[kind].delay)) for kind, columns in form.delayed.items()]
    costates, future = np.empty(forcing.shape), np.zeros(memory.shares.shape)
    if not forcing.any() and not known.any():
        return known
    for k in range(len(forcing) - 1, -1, -1):
        width, turned, pushed = path.widths[k], jacobian(k)[::-1].transpose(0, 2, 1), forcing[k, ::-1]
        weights = unit * width**orders + instant
        for columns, (_, sources, matrices, firsts) in advances:
            if firsts[k] < firsts[k + 1] and sources[last := firsts[k + 1] - 1] == k:
                weights[:, :, columns] = matrices[last, ::-1, ::-1, None]
        right = known[k, ::-1] + across(memory, rule, width)[0][1:-1] @ future + (weights * pushed).sum(axis=1)
        found = _at_nodes(turned, weights, right)
        slopes = pushed + (turned @ found[:, :, None])[:, :, 0]
        future = memory.advance(future, rule, width, slopes)
        for columns, (_, sources, matrices, firsts) in advances:
            pieces = slice(firsts[k], firsts[k + 1])
            known[sources[pieces], :, columns] += matrices[pieces] @ slopes[::-1, columns]
        costates[k] = found[::-1]
    return costates


def _jacobians(path: DenseOutput, point: list[FloatArray]) -> Callable[[int], FloatArray]:
    """The rates' Jacobians at an interval's nodes. A small model's are worked out for all intervals at once."""
    (cells, nodes, states), function = path.rates.shape, path.system.derivatives.linearised
    if states < MANY_STATES:
        return (
            finite_or_zero(Batch(function, cells * nodes)(*point)[1]).reshape(cells, nodes, states, states).__getitem__
        )
    batch = Batch(function, nodes)
    return lambda k: finite_or_zero(batch(*(part[k * nodes : (k + 1) * nodes] for part in point))[1])


def _densities(grid: Grid, cell: IntArray, at_end: np.ndarray, masses: FloatArray) -> FloatArray:
    """Masses at points, spread over their intervals. One where two intervals join belongs to both."""
    shared = at_end & ~np.append(grid.breaks, True)[cell + 1]
    densities = masses / (grid.widths[cell] + shared * np.append(grid.widths, 0.0)[cell + 1])[:, None]
    found = np.zeros((len(grid.widths), masses.shape[1]))
    np.add.at(found, cell, densities)
    np.add.at(found, cell[shared] + 1, densities[shared])
    return found


def adjoint(candidate: Candidate, path: DenseOutput) -> Adjoint:
    """The adjoint along `path`, a simulation of the candidate's controls, with the candidate's multipliers."""
    grid, touches, weights = candidate.grid, candidate.touches, candidate.weights
    ocp, (cells, nodes, states) = grid.ocp, path.rates.shape
    free, count = len(ocp.free), cells * nodes
    point = [part[:, 1:-1].reshape(count, -1) for part in (path.times, path.states, path.inputs)]
    forcing = finite_or_zero(Batch(ocp.slopes["running"], count)(*point, weights)[0]).reshape(path.rates.shape)
    end = path.mesh[-1], path.states[-1, -1], path.inputs[-1, -1]
    by_state, by_input = (finite_or_zero(part[:, :, 0]) for part in Batch(ocp.slopes["final"], 1)(*end, weights))
    cell, interval, place = np.array([len(grid.widths) - 1]), np.array([cells - 1]), np.ones(1)
    singular = (by_state[0] != 0) & (ocp.orders < 1) & (ocp.form.delays == 0)
    if len(touches.place):
        at = touches.on(grid, path)
        times, *rest = path.sample(*at)
        slopes = Batch(ocp.slopes["path"], len(times))(times[:, None], *rest, touches.masses)
        by_state, by_input = (
            np.vstack([a, finite_or_zero(b[:, :, 0])]) for a, b in zip((by_state, by_input), slopes, strict=True)
        )
        cell = np.append(cell, touches.interval)
        interval = np.append(interval, at[0])
        place = np.append(place, at[1])
    at_end, finer = np.append(0.0, touches.place) == 1, len(path.widths) > len(grid.widths)
    with np.errstate(all="ignore"):
        known = _from_points(path, interval, place, by_state, signed=finer)
        if not ocp.form.integrals_only:
            # Where a control can follow a limit, the masses stand for a density, which is all that it can tell.
            spread = np.outer(np.arange(len(place)) > 0, ocp.form.instant > 0) & (not ocp.held.all())
            known += _passed_on(path, interval, place, by_state * ~spread)
            known += ocp.form.instant * _densities(grid, cell, at_end, by_state * spread)[grid.cell_of(path.mesh), None]
        costates = _solve_backwards(path, _jacobians(path, point), forcing, known)
    slope, curvature = Batch(ocp.hamiltonian, count)(*point, weights, costates.reshape(count, states))
    slope, curvature = (np.nan_to_num(part, posinf=1e100, neginf=-1e100) for part in (slope, curvature))
    direct = _densities(grid, cell, at_end, by_input)
    unlimited = slope.reshape(cells, nodes, by_input.shape[1])
    slope = unlimited + direct[grid.cell_of(path.mesh), None]
    curvature = curvature[:, :free, :free].reshape(cells, nodes, free, free)
    return Adjoint(costates, slope[:, :, :free], curvature, singular, slope, unlimited[:, :, :free])
