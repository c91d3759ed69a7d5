"""All the equilibria of a model, and the disease-free one that R0 belongs to."""

from functools import cached_property

import numpy as np

from fracocp.dynamics.arrays import FloatArray

from .continuation import DiseaseFree, settled, sparse_linearised
from .root_finding import Root, RootFinder
from .vector_field import VectorField

MOST_FOR_JACOBIAN = 600


class SteadyStates:
    """The search is made when its result is first asked for."""

    def __init__(self, rhs: VectorField) -> None:
        self.rhs = rhs
        self.complete = not rhs.large or len(rhs.states) <= MOST_FOR_JACOBIAN
        """Whether the whole Jacobian is formed. If not, only the disease-free equilibrium is sought."""

    @cached_property
    def finder(self) -> RootFinder:
        rhs = self.rhs
        return RootFinder(rhs, rhs.conserved(rhs.values) if self.complete else np.zeros((0, len(rhs.states))))

    @cached_property
    def _relaxed(self) -> DiseaseFree:
        return DiseaseFree(self.rhs)

    @cached_property
    def roots(self) -> list[Root]:
        """Under any forcing, those of the rates at t = 0."""
        rhs = self.rhs
        if not rhs.large:
            starts = int(np.clip(3_000_000 // len(rhs.states) ** 3, 48, 1200))
            return self.finder.described(self.finder.search(rhs.values[None], starts)[0], rhs.values)
        found = [self.disease_free] if self.disease_free else []
        if self.complete:
            state = settled(sparse_linearised(rhs.rates, rhs.x, rhs.p), rhs.start, rhs.values)
            if np.isfinite(state).all() and (state[rhs.infected].sum() > 1e-11 * rhs.size or not found):
                found.append(Root(state, np.zeros((0, len(state)))))
        return found

    def nearest_disease_free(self, states: list[FloatArray]) -> FloatArray | None:
        """Of these, the disease-free one nearest the initial state."""
        free = [state for state in states if self.rhs.infected.any() and not state[self.rhs.infected].any()]
        return min(free, key=lambda state: float(np.linalg.norm(state - self.rhs.start)), default=None)

    @cached_property
    def disease_free(self) -> Root | None:
        if self.rhs.large:
            state = self._relaxed(self.rhs.values) if self.rhs.infected.any() else np.full(1, np.nan)
            return Root(state, np.zeros((0, len(state)))) if np.isfinite(state).all() else None
        nearest = self.nearest_disease_free([root.state for root in self.roots])
        return next((root for root in self.roots if root.state is nearest), None)

    def moved(self, rows: FloatArray) -> FloatArray:
        """The disease-free equilibrium, followed to other values of the parameters."""
        assert self.disease_free is not None
        if self.rhs.large:
            return np.array([self._relaxed(row) for row in rows])
        base, finder = self.disease_free, self.finder
        found = finder.newton(np.tile(base.state, (len(rows), 1)), rows, fixed=self.rhs.infected)
        if len(base.directions):
            return np.array(
                [
                    finder.nearest_in_family(np.nan_to_num(x), base.directions, row)
                    for x, row in zip(found, rows, strict=True)
                ]
            )
        return found
