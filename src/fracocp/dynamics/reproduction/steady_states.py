"""All the equilibria of a model, and the two that the rest of the analysis refers to."""

from functools import cached_property

import numpy as np

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.models import Model

from .equilibria import local_stability
from .root_finding import Root, RootFinder
from .vector_field import VectorField


class SteadyStates:
    """Of a model without controls. The search is made when its result is first asked for."""

    def __init__(self, model: Model) -> None:
        self.rhs = VectorField(model)
        self.finder = RootFinder(self.rhs, self.rhs.conserved(self.rhs.values))

    @cached_property
    def roots(self) -> list[Root]:
        rhs = self.rhs
        starts = int(np.clip(3_000_000 // len(rhs.states) ** 3, 48, 1200))
        return [] if rhs.forced else self.finder.described(self.finder.search(rhs.values[None], starts)[0], rhs.values)

    def nearest_disease_free(self, states: list[FloatArray]) -> FloatArray | None:
        """Of these, the disease-free one nearest the initial state."""
        free = [state for state in states if self.rhs.infected.any() and not state[self.rhs.infected].any()]
        return min(free, key=lambda state: float(np.linalg.norm(state - self.rhs.start)), default=None)

    @cached_property
    def disease_free(self) -> Root | None:
        nearest = self.nearest_disease_free([root.state for root in self.roots])
        return next((root for root in self.roots if root.state is nearest), None)

    def moved(self, rows: FloatArray) -> FloatArray:
        """The disease-free equilibrium, followed to other values of the parameters."""
        assert self.disease_free is not None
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

    @cached_property
    def reference(self) -> FloatArray | None:
        """The equilibrium that starred names mean: a stable one, else the most infected; the nearest of equals."""
        rhs = self.rhs

        def rank(state: FloatArray) -> tuple[bool, bool, float]:
            stable = local_stability(rhs, self.finder.laws, state, rhs.values).stable
            return (
                not stable,
                not stable and not state[rhs.infected].any(),
                float(np.linalg.norm(state - rhs.start)),
            )

        return min((root.state for root in self.roots), key=rank, default=None)
