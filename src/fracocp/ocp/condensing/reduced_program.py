"""A problem on a grid as a program in the controls' coefficients alone.

The states follow from a simulation. With Z their derivatives in the decisions, the Lagrangian's exact Hessian is the
sum over the nodes of Z' Q Z, where Q is the Hessian of the Hamiltonian there.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from fracocp.dynamics.arrays import FloatArray, IntArray, finite_or_zero
from fracocp.dynamics.expressions import Batch, at_rows
from fracocp.dynamics.models import bernstein
from fracocp.dynamics.stepping import Breakdown, DenseOutput, crosses_falsely, foldings, march
from fracocp.ocp.problem import state_scales
from fracocp.ocp.transcription import Candidate, Discretisation, Grid

from .pointwise import Part, pointwise_derivatives
from .sensitivities import Linearisation, Operator

_VARIATION, _SMOOTHING = 0.05, 0.002
"""The price on a control's total variation, against the tolerance, and the step below which that is rounded off."""


class Iterate(NamedTuple):
    """`rows` has the objective and then the limits. `size` is how large the objective's terms are."""

    values: FloatArray
    rows: FloatArray
    size: float
    paths: Any
    outgrown: bool = False
    """Whether the mesh has become too coarse for a trough, so that further steps would exploit the rule's error."""


@dataclass(frozen=True)
class _Term:
    """A part at its points. Its values, times `weights`, add to the `rows`, which are by point and functional."""

    part: Part
    cell: IntArray
    slot: IntArray
    rows: IntArray
    weights: FloatArray


class ReducedProgram(Discretisation):
    """Decisions and rows are scaled to a size near 1, and the decisions are in the order in which they begin to act.

    `shares` says for what share of the horizon each acts, and `owners` has each row's functional.
    """

    def __init__(self, grid: Grid, path: DenseOutput, tolerance: float) -> None:
        super().__init__(grid, path, tolerance)
        self.functions = pointwise_derivatives(self.ocp)
        self.operator = Operator(grid.rule, grid.mesh, self.ocp.form, self.functions.coupling)
        self._add_decisions()
        self._add_rows()

    def _add_decisions(self) -> None:
        grid, ocp, cells = self.grid, self.ocp, len(self.grid.widths)
        parts: list[Any] = []
        for name, basis, scale in zip(ocp.free, grid.bases, self.control_scales, strict=True):
            begins = basis.index[:, -1].searchsorted(np.arange(basis.size))
            own = basis.fit(self.path.system.schedules[name]), basis.lower, basis.upper, scale
            parts.append(np.broadcast_arrays(begins, basis.reach / grid.mesh[-1], *own))
        if ocp.free_horizon:
            parts.append(np.array([0, 1, 1, *np.divide(ocp.horizons, grid.mesh[-1]), 1])[:, None])
        table = np.hstack(parts)
        ranked = np.argsort(table[0], kind="stable")
        begins, self.shares, guess, lower, upper, self.scales = table[:, ranked]
        self.guess, self.lower, self.upper = guess / self.scales, lower / self.scales, upper / self.scales
        self.columns = np.split(np.argsort(ranked), np.cumsum([len(part[0]) for part in parts])[:-1])
        self.widths = begins.searchsorted([span.stop for span in self.operator.spans]).tolist()
        # By interval, the columns that act in it; by place, how each moves each decision there.
        indices = [own[basis.index] for own, basis in zip(self.columns, grid.bases, strict=False)]
        indices += [np.full((cells, 1), self.columns[-1][0])] * ocp.free_horizon
        self._acting = np.hstack(indices)
        owner = np.concatenate([np.full(index.shape[1], k) for k, index in enumerate(indices)])
        shapes = np.hstack([bernstein(index.shape[1] - 1, grid.rule.places) for index in indices])
        self._shapes = shapes[:, None] * (owner == np.arange(len(indices))[:, None]) * self.scales[self._acting[0]]
        ringing = [own for k, own in enumerate(self.columns[: len(ocp.free)]) if self.may_ring(k)]
        self._neighbours = np.hstack([np.zeros((2, 0), dtype=int), *([own[:-1], own[1:]] for own in ringing)])

    def _add_rows(self) -> None:
        counts = [len(self.checks[0]) if one.path else 1 for one in self.ocp.functionals]
        self.owners, self.firsts = np.repeat(np.arange(len(counts)), counts), np.cumsum([0, *counts])
        self.row_scales = np.array([reading.scale for reading in self.readings])[self.owners]
        self.row_lower, self.row_upper = (
            np.array(list(map(self.bounds, self.readings)))[self.owners].T / self.row_scales
        )
        self._terms = []
        for name, part in self.functions.parts.items():
            cell, slot = {"running": self.nodes, "path": self.checks, "final": self.end}[name]
            rows = self.firsts[part.functionals] + np.arange(len(cell))[:, None] * (name == "path")
            weights = self.path.quadrature.reshape(-1, 1) if name == "running" else 1.0
            self._terms.append(_Term(part, cell, slot, rows, weights / self.row_scales[rows]))

    def _stretch(self, values: FloatArray) -> float:
        return float(values[self.columns[-1][0]]) if self.ocp.free_horizon else 1.0

    def _coefficients(self, values: FloatArray) -> list[FloatArray]:
        return [(values * self.scales)[columns] for columns in self.columns[: len(self.ocp.free)]]

    def _arguments(self, at: Iterate, cell: Any, slot: Any) -> tuple[Any, ...]:
        path, count = at.paths, self.path.times[cell, slot].size
        tables = self.path.times, path.states, path.inputs
        return *(table[cell, slot].reshape(count, -1) for table in tables), self._stretch(at.values)

    def _variation(self, values: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The steps between neighbouring coefficients, and their smoothed sizes."""
        steps = values[self._neighbours[1]] - values[self._neighbours[0]]
        return steps, np.hypot(steps, _SMOOTHING)

    def evaluate(self, values: FloatArray, near: Iterate | None = None) -> Iterate | None:
        """None if the model cannot be simulated, or a row is undefined. Without `near`, the values are the guess."""
        grid, ocp, stretch, path, strain = self.grid, self.ocp, self._stretch(values), self.path, 0.0
        if near is not None:
            parts = zip(ocp.free, grid.bases, self._coefficients(values), strict=True)
            schedules = {name: basis.schedule(own, stretch) for name, basis, own in parts}
            system = ocp.system.driven_by(schedules, stretch * grid.mesh[-1])
            try:
                path = march(system, grid.rule, stretch * grid.mesh, near.paths.states, 1e-4 * self.tolerance)
            except Breakdown:
                return None
            if path.states.min() < 0 and crosses_falsely(path) and not crosses_falsely(near.paths):
                return None
            strain = foldings(path).max() / 2
            if strain > 3 and strain > foldings(near.paths, path).max():
                return None
        at, rows, size = Iterate(values, np.zeros(0), 0.0, path), np.zeros(len(self.owners)), 0.0
        for term in (term for term in self._terms if term.rows.size):
            found = at_rows(term.part.values, *self._arguments(at, term.cell, term.slot))[0][:, :, 0] * term.weights
            rows += np.bincount(term.rows.ravel(), found.ravel(), len(rows))
            size += np.abs(found[term.rows == 0]).sum()
        rows[0] += _VARIATION * self.tolerance * (self._variation(values)[1] - _SMOOTHING).sum()
        return Iterate(values, rows, size, path, strain > 1) if np.isfinite(rows).all() else None

    def _spread(self, span: slice, cell: IntArray, slot: IntArray) -> tuple[IntArray, FloatArray]:
        """The columns that act in some intervals, and by point how each moves each decision."""
        columns, acting = np.unique(self._acting[span], return_inverse=True)
        found = np.zeros((len(cell), self._shapes.shape[1], len(columns)))
        own = acting.reshape(span.stop - span.start, -1)[cell - span.start]
        found[np.arange(len(cell))[:, None], :, own] = self._shapes[slot].transpose(0, 2, 1)
        return columns, found

    def _linearisation(self, at: Iterate, sizes: FloatArray) -> Linearisation:
        """In states that are scaled to their `sizes`, so that pivoting does not mix large errors into small states."""
        batches: dict[int, Batch] = {}

        def jacobian_in(span: slice) -> FloatArray:
            arguments = self._arguments(at, span, slice(1, -1))
            if (count := len(arguments[0])) not in batches:
                batches[count] = Batch(self.functions.by_states, count)
            return finite_or_zero(batches[count](*arguments)[0]) * (sizes / sizes[:, None])

        return Linearisation(self.operator, jacobian_in)

    def _blocks(self, at: Iterate, linear: Linearisation, sizes: FloatArray) -> Iterator[tuple[slice, FloatArray]]:
        """By block, the states' derivatives in the decisions so far, by interval and place."""
        nodes = len(self.grid.rule.nodes)
        direct = (
            finite_or_zero(at_rows(self.functions.by_decisions, *self._arguments(at, *self.nodes))[0]) / sizes[:, None]
        )

        def forcing(span: slice) -> tuple[IntArray, FloatArray]:
            points = slice(span.start * nodes, span.stop * nodes)
            columns, spread = self._spread(span, self.nodes[0][points], self.nodes[1][points])
            return columns, direct[points] @ spread

        return linear.sensitivities(self.widths, forcing)

    def derivatives(self, at: Iterate, multipliers: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The rows' Jacobian, and the Hessian of their sum with the `multipliers`."""
        sizes = state_scales(at.paths)[-1, self.functions.coupling.states]
        linear, units = self._linearisation(at, sizes), np.ones(self._shapes.shape[1])
        sources, slopes = np.zeros((*self.path.times.shape, len(sizes))), []
        for term in self._terms:
            read, arguments = term.part.read, self._arguments(at, term.cell, term.slot)
            found = finite_or_zero(at_rows(term.part.slopes, *arguments)[0]) * np.append(sizes[read], units)
            slopes.append(found * term.weights[:, :, None])
            pull = (multipliers[term.rows][:, None] @ slopes[-1])[:, 0, : len(read)]
            sources[term.cell[:, None], term.slot[:, None], read] += pull
        costates, curvatures = linear.costates(sources) / sizes, []
        for term in self._terms:
            weights: Any = multipliers[term.rows] * term.weights, costates if term.cell is self.nodes[0] else 0.0
            scales, function = np.append(sizes[term.part.bent], units), term.part.curvature
            bend = function and finite_or_zero(
                at_rows(function, *self._arguments(at, term.cell, term.slot), *weights)[0]
            )
            curvatures.append(None if function is None else bend * scales * scales[:, None])
        jacobian, half = np.zeros((len(self.owners), len(at.values))), np.zeros((len(at.values),) * 2)
        pending = _Products(half)
        for span, states in self._blocks(at, linear, sizes):
            for term, slope, curvature in zip(self._terms, slopes, curvatures, strict=True):
                points = slice(*term.cell.searchsorted([span.start, span.stop]))
                if points.start < points.stop:
                    where = term.cell[points, None] - span.start, term.slot[points, None]
                    spread = self._spread(span, term.cell[points], term.slot[points])
                    _add_slopes(jacobian, term.rows[points], slope[points], states[*where, term.part.read], *spread)
                    if curvature is not None:
                        pending.add(curvature[points], states[*where, term.part.bent], *spread)
        hessian = pending.total()
        self._add_variation(at.values, jacobian[0], hessian, multipliers[0])
        return jacobian, hessian

    def _add_variation(self, values: FloatArray, gradient: FloatArray, hessian: FloatArray, weight: float) -> None:
        """With the curvature of the quadratic that lies above it, since its own is next to nothing at a switch."""
        (steps, sizes), (before, after) = self._variation(values), self._neighbours
        stiffness = _VARIATION * self.tolerance / sizes
        for one, other, sign in ((before, after, -1), (after, before, 1)):
            gradient[one] += sign * stiffness * steps
            hessian[one, one] += weight * stiffness
            hessian[one, other] -= weight * stiffness

    def candidate(self, at: Iterate, multipliers: FloatArray, iterations: int, trouble: str) -> Candidate:
        real = np.split(multipliers * self.row_scales[0] / self.row_scales, self.firsts[1:-1])[1:]
        found = self.candidate_from(self._coefficients(at.values), real, self._stretch(at.values), iterations)
        return replace(found, trouble=trouble, method="newton", path=at.paths)

    def multipliers_from(self, other: Candidate) -> FloatArray:
        """The multipliers of a candidate on another grid, each moved to the nearest point of this one."""
        found, touches = other.weights[self.owners] * 1.0, other.touches
        times = self.path.times[self.checks] / self.grid.mesh[-1]
        own = (
            other.grid.mesh[touches.interval] + other.grid.widths[touches.interval] * touches.place
        ) / other.grid.mesh[-1]
        nearest = ((times[1:] + times[:-1]) / 2).searchsorted(own)
        for k in (k for k, functional in enumerate(self.ocp.functionals) if functional.path):
            found[self.owners == k] = np.bincount(nearest, touches.masses[:, k], len(times)) if len(own) else 0.0
        return np.asarray(found * self.row_scales / self.row_scales[0])


def _add_slopes(
    jacobian: FloatArray, rows: IntArray, slopes: FloatArray, states: FloatArray, columns: IntArray, spread: FloatArray
) -> None:
    """The chain rule at some points, which either share their rows or each have their own."""
    count, width = states.shape[1:]
    found = slopes[:, :, :count] @ states
    found[:, :, columns] += slopes[:, :, count:] @ spread
    if len(rows) > 1 and (rows[0] == rows[1]).all():
        rows, found = rows[0], found.sum(axis=0)
    jacobian[rows, :width] += found


class _Products:
    """Adds up Z' Q Z. The products over the states wait until they make one large matrix product."""

    def __init__(self, half: FloatArray) -> None:
        self.half = half
        self.waiting: list[tuple[FloatArray, FloatArray]] = []

    def add(self, curvature: FloatArray, states: FloatArray, columns: IntArray, spread: FloatArray) -> None:
        """`spread` has the decisions' slopes in the `columns`, and `states` those of the states in all so far."""
        count, width = states.shape[1:]
        pulled = curvature[:, :, :count] @ states
        pulled[:, count:, columns] += curvature[:, count:, count:] @ spread / 2
        self.half[columns, :width] += spread.reshape(-1, len(columns)).T @ pulled[:, count:].reshape(-1, width)
        self.waiting.append((states.reshape(-1, width), pulled[:, :count].reshape(-1, width)))
        if sum(len(left) for left, _ in self.waiting) >= 200:
            self._flush()

    def _flush(self) -> None:
        width, at = max((left.shape[1] for left, _ in self.waiting), default=0), 0
        sides = np.zeros((2, sum(len(left) for left, _ in self.waiting), width))
        for left, right in self.waiting:
            sides[0, at : at + len(left), : left.shape[1]], sides[1, at : at + len(left), : left.shape[1]] = left, right
            at += len(left)
        cut = width // 2  # the product is symmetric, so one corner can be left out
        self.half[:cut, :cut] += sides[0, :, :cut].T @ sides[1, :, :cut] / 2
        lower = sides[0, :, cut:].T @ sides[1]
        lower[:, cut:] /= 2
        self.half[cut:width, :width] += lower
        self.waiting = []

    def total(self) -> FloatArray:
        self._flush()
        return np.asarray(self.half + self.half.T)
