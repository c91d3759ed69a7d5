"""R0 by the next-generation matrix F V^-1 (van den Driessche and Watmough 2002)."""

from collections.abc import Iterator
from functools import cached_property

import casadi as ca
import numpy as np

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.expressions import Chain, Expression, Number, at_rows, compile_function, terms_of

from .vector_field import VectorField


class NextGeneration:
    """The infected states' rates, as new infections less transitions."""

    def __init__(self, rhs: VectorField, inflows: dict[str, Expression]) -> None:
        self.rhs, self.inflows = rhs, inflows
        self.columns = np.flatnonzero(rhs.infected).tolist()
        self.new = rhs.symbolic([inflows[rhs.states[k]] for k in self.columns])
        self.rest = self.new - rhs.symbolic([rhs.model.compiled.rates[rhs.kept[k]] for k in self.columns])

    def _outputs(self) -> list[ca.SX]:
        infected = self.rhs.x[self.columns]
        return [ca.jacobian(self.new, infected), ca.jacobian(self.rest, infected), self.new]

    @cached_property
    def matrices(self) -> ca.Function:
        return self.rhs.function(*self._outputs())

    def number(self, state: FloatArray, values: FloatArray) -> float | None:
        """None unless F is non-negative and V a non-singular M-matrix."""
        new, moves, _ = (part[0] for part in at_rows(self.matrices, state[None], values))
        if not np.isfinite([new, moves]).all() or new.min() < -1e-12 * np.abs(new).max():
            return None
        rounding = 1e-13 * (np.abs(new) + np.abs(moves))
        if (moves - np.diag(np.diag(moves)) > rounding).any() or np.linalg.eigvals(moves).real.min() <= np.diag(
            rounding
        ).max():
            return None
        return float(np.abs(np.linalg.eigvals(np.linalg.solve(moves.T, new.T))).max())

    def transfers(self) -> list[str]:
        """The states whose new infections include a term that another infected state loses."""
        model = self.rhs.model
        rates = (model.compiled.rates[model.states.index(name)].tree for name in model.infected)
        lost = {term for rate in rates for sign, term in terms_of(rate, model.compiled.definitions, False) if sign < 0}
        return [
            name
            for name, part in self.inflows.items()
            if lost & {term for _, term in terms_of(part.tree, model.compiled.definitions, False)}
        ]

    def effective(self, times: FloatArray, states: FloatArray, values: FloatArray) -> FloatArray:
        """The number along a course. F is scaled to give the true incidence, so it is 1 at an endemic equilibrium."""
        rhs, infected = self.rhs, self.rhs.kept[self.columns]
        function = compile_function([rhs.time, rhs.everything, rhs.p], self._outputs())
        incidence = at_rows(function, times[:, None], states, values)[2]
        new, moves, _ = at_rows(
            function, times[:, None], states * ~np.isin(np.arange(states.shape[1]), infected), values
        )
        with np.errstate(all="ignore"):
            linear = new @ states[:, infected, None]
            new = new * np.where(np.abs(linear) > 1e-280, incidence / linear, 1.0)
            usable = np.asarray(np.isfinite(new + moves).all(axis=(1, 2)))
            usable[usable] = np.linalg.slogdet(moves[usable])[0] > 0
        found = np.full(len(times), np.nan)
        found[usable] = np.abs(np.linalg.eigvals(new[usable] @ np.linalg.inv(moves[usable]))).max(axis=1)
        return found


def next_generation_splits(rhs: VectorField) -> Iterator[NextGeneration]:
    """The author's new infections; else the positive nonlinear terms, as written and then with products expanded."""
    model = rhs.model
    if model.new_infections:
        yield NextGeneration(
            rhs,
            {name: model.compiled.new_infections.get(name, Expression(Number(0.0), name)) for name in model.infected},
        )
        return
    for expand in (False, True):
        inflows = {}
        for name in model.infected:
            terms = terms_of(model.compiled.rates[model.states.index(name)].tree, model.compiled.definitions, expand)
            positive = [term for sign, term in terms if sign > 0]
            chosen = [
                term for term in positive if not ca.is_linear(rhs.symbolic([Expression(term, name)]), rhs.everything)
            ]
            inflows[name] = Expression(Chain("+" * len(chosen), tuple(chosen)) if chosen else Number(0.0), name)
        yield NextGeneration(rhs, inflows)
