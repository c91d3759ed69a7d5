"""The non-negative states at which every rate vanishes, by Newton's method from many starts at once."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from fracocp.dynamics.arrays import FloatArray, finite_or_zero
from fracocp.dynamics.expressions import at_rows

from .vector_field import VectorField


@dataclass(frozen=True)
class Root:
    """`directions` span the line or plane of equilibria through `state`, if there is one."""

    state: FloatArray
    directions: FloatArray


class RootFinder:
    """Conserved totals are held at their initial values, since no other level can be reached."""

    def __init__(self, rhs: VectorField, laws: FloatArray) -> None:
        self.rhs, self.laws = rhs, laws

    def _equations(
        self, x: FloatArray, values: FloatArray, totals: FloatArray
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Residuals, their Jacobians, and by row the largest residual against the size of its terms."""
        rates, jacobians = at_rows(self.rhs.linearised, x, values)
        residuals = np.hstack([rates[:, :, 0], x @ self.laws.T - totals])
        jacobians = np.concatenate([jacobians, np.broadcast_to(self.laws, (len(x), *self.laws.shape))], axis=1)
        jacobians = finite_or_zero(jacobians)
        terms = (np.abs(jacobians) @ np.abs(x)[:, :, None])[:, :, 0]
        return residuals, jacobians, np.nan_to_num(np.abs(residuals) / terms.clip(1e-300), nan=np.inf).max(axis=1)

    def totals(self, values: FloatArray) -> FloatArray:
        return self.rhs.starts(values) @ self.laws.T

    def newton(
        self, x: FloatArray, values: FloatArray, inside: np.ndarray | bool = False, fixed: np.ndarray | bool = False
    ) -> FloatArray:
        """Roots from each row of `x`, or NaN. The states marked `fixed` do not move.

        Rows marked `inside` solve rate/state = 0, which has no roots on the boundary to attract them.
        """
        x, count, totals = x.copy(), x.shape[1], self.totals(values)
        inside, fixed = np.broadcast_to(inside, len(x)), np.broadcast_to(fixed, x.shape)
        found, rows, diagonal = np.full(x.shape, np.nan), np.arange(len(x)), np.arange(count)
        with np.errstate(all="ignore"):
            for _ in range(80):
                residuals, jacobians, misfit = self._equations(x, values[rows], totals[rows])
                jacobians[:, diagonal, diagonal] -= np.where(inside[rows, None] & (x > 0), residuals[:, :count] / x, 0)
                scales = (
                    np.where(x > 0, x, 1e-3 * np.maximum(x.max(axis=1, keepdims=True), 1e-6 * self.rhs.size))
                    * ~fixed[rows]
                )
                matrix = jacobians * scales[:, None, :]
                weights = 1 / np.abs(matrix).max(axis=2).clip(1e-150)
                matrix = np.nan_to_num(matrix * weights[:, :, None])
                columns = np.abs(matrix).max(axis=1).clip(1e-6)
                turned = (matrix / columns[:, None, :]).transpose(0, 2, 1)
                normal = turned @ turned.transpose(0, 2, 1) + 3e-15 * count * np.eye(count)
                step = (
                    -np.linalg.solve(normal, turned @ np.nan_to_num(residuals * weights)[:, :, None])[:, :, 0]
                    * scales
                    / columns
                )
                aim = x + step
                settled = (misfit < 1e-10) & ((np.abs(step) <= 1e-9 * x).all(axis=1) | (misfit < 1e-15))
                found[rows[settled]] = x[settled]
                noise = (x == 0) & (aim < 1e-11 * scales)
                x = np.where(aim > 1e-6 * x, aim, np.where(inside[rows, None], 0.1 * x, 0.0))
                x[noise | (x < 1e-30 * self.rhs.size)] = 0.0
                going = ~settled & np.isfinite(misfit + x.sum(axis=1)) & (x.max(axis=1) < 1e20 * self.rhs.size)
                x, rows = x[going], rows[going]
                if not len(rows):
                    break
        return found

    def search(
        self, values: FloatArray, starts: int, known: list[list[FloatArray]] | None = None
    ) -> list[list[FloatArray]]:
        """For each row of parameter values, its distinct roots. `known` adds starts to each row's random ones."""
        rhs, random, count = self.rhs, np.random.default_rng(0), len(self.rhs.states)
        kind = np.arange(starts) % 4
        own = np.where(random.random((starts, 1)) < 0.5, np.where(rhs.start > 0, rhs.start, rhs.size), rhs.size)
        spread = random.choice([0.5, 1.5, 4], (starts, 1))
        guesses = own * np.where(
            spread > 0.5,
            10 ** (spread * random.uniform(-1.3, 0.7, (starts, count))),
            random.uniform(0, 1.5, (starts, count)),
        )
        guesses[kind == 2] *= ~rhs.infected
        guesses[kind == 3] *= random.random(((kind == 3).sum(), count)) < 0.6
        usual = [rhs.start.clip(0) * ~rhs.infected, rhs.start.clip(0), np.zeros(count)]
        lists = [np.vstack([guesses, *usual, *(known[k] if known else ())]) for k in range(len(values))]
        sizes = [len(part) for part in lists]
        inside = np.concatenate([np.append(kind < 2, np.zeros(size - starts, dtype=bool)) for size in sizes])
        inside &= np.concatenate([np.arange(size) % 8 != 1 for size in sizes])
        rank = np.concatenate([np.arange(size) for size in sizes])
        stacked = np.vstack(lists)
        fixed = (stacked == 0) & np.where(
            rhs.infected, rank[:, None] % 8 != 3, (rank[:, None] % 8 == 7) & (rank[:, None] < starts)
        )
        found = self.newton(stacked, np.repeat(values, sizes, axis=0), inside, fixed)
        return [
            self._distinct(part, row) for part, row in zip(np.split(found, np.cumsum(sizes)[:-1]), values, strict=True)
        ]

    def _distinct(self, roots: FloatArray, values: FloatArray) -> list[FloatArray]:
        """One of each, and one of each straight line of them; of near twins, that with more zeros."""
        roots, kept = roots[np.isfinite(roots).all(axis=1)], []
        roots = roots[np.argsort((roots > 0).sum(axis=1), kind="stable")]
        totals = self.totals(values[None])
        while len(roots):
            first = roots[0]
            apart = np.abs(roots - first) > 1e-6 * np.maximum(roots, first) + 1e-13 * max(first.max(), self.rhs.size)
            roots = roots[apart.any(axis=1)]
            if len(roots):
                with np.errstate(all="ignore"):
                    roots = roots[self._equations(0.382 * first + 0.618 * roots, values, totals)[2] > 1e-11]
            kept.append(first)
        return kept

    def _family(self, state: FloatArray, values: FloatArray) -> FloatArray:
        """The directions in which the state can move and stay a root."""
        scales = np.where(state > 0, state, state.max() or self.rhs.size)
        matrix = np.vstack([finite_or_zero(self.rhs.jacobian(state, values)), self.laws]) * scales
        null = linalg.null_space(matrix / np.abs(matrix).max(axis=1, keepdims=True).clip(1e-300), rcond=1e-11).T
        if not len(null):
            return null
        moves = np.vstack([null, -null, null.T @ null]) * scales
        aims = (state + 0.01 * moves).clip(0)
        ends = self.newton(aims, np.tile(values, (len(aims), 1)))
        moved = (ends - state)[np.abs((ends - state) / scales).max(axis=1) > 1e-4] / scales
        if not len(moved):
            return null[:0]
        strengths, directions = np.linalg.svd(moved @ null.T @ null, full_matrices=False)[1:]
        directions = directions[strengths > 0.05 * strengths[0]]
        directions = np.where(np.abs(directions) > 1e-9, directions, 0) * scales
        return directions / np.take_along_axis(directions, np.abs(directions).argmax(axis=1)[:, None], axis=1)

    def nearest_in_family(self, state: FloatArray, directions: FloatArray, values: FloatArray) -> FloatArray:
        """The member nearest the initial state; if disease-free, that state less its infected, where it is one."""
        rhs, rows = self.rhs, values[None]
        start, free = rhs.starts(rows)[0], RootFinder(rhs, self.laws[:0])
        if not state[rhs.infected].any() and (rhs.model.lags or not directions[:, rhs.infected].any()):
            healthy = (start * ~rhs.infected)[None]
            with np.errstate(all="ignore"):
                if free._equations(healthy, values, np.zeros((1, 0)))[2][0] < 1e-12:
                    return healthy[0]
        aim = state + np.linalg.lstsq(directions.T, start - state, rcond=None)[0] @ directions
        found = self.newton(aim.clip(0)[None], rows)[0]
        return found if np.isfinite(found).all() else state

    def described(self, states: list[FloatArray], values: FloatArray) -> list[Root]:
        roots: list[Root] = []
        for state in states:
            directions = self._family(state, values)
            if len(directions):
                support = (state > 0) | directions.any(axis=0)
                if any(
                    len(one.directions) and (support == (one.state > 0) | one.directions.any(axis=0)).all()
                    for one in roots
                ):
                    continue
                state = self.nearest_in_family(state, directions, values)
            roots.append(Root(state, directions))
        return sorted(roots, key=lambda root: (root.state[self.rhs.infected].sum(), root.state.tolist()))
