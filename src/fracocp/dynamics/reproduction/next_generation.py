"""R0 by the next-generation matrix F V^-1 (van den Driessche and Watmough 2002)."""

from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs, splu

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.compilation import CompiledModel, FlowEnd, Scope
from fracocp.dynamics.expressions import (
    CASADI,
    ArrayCall,
    Batch,
    Chain,
    Expression,
    Node,
    Number,
    Term,
    at_rows,
    compile_function,
    evaluate,
    lags_in,
    split_key,
    terms_of,
)

from .memory_parts import long_run_weights
from .vector_field import VectorField

MOST_DENSE = 100
"""With more infected states, V is kept sparse and F is only multiplied with."""
_SLOW, _SMALL, VAST = 3e-8, 1e-10, 1e5
"""Stand-ins for zero in a limit, and the number beyond which that limit is infinite."""


def long_run_flows(model: CompiledModel) -> list[FlowEnd]:
    weights = long_run_weights(model, _SMALL) if model.flow_orders else {}
    return [
        end._replace(amount=Chain("**", (Number(weight), end.amount)))
        if (weight := weights.get((end.flow, end.compartment)))
        else end
        for end in model.flows
    ]


class NextGeneration:
    """The infected states' rates, as new infections less transitions. `inflows` has the first by compartment."""

    def __init__(
        self,
        rhs: VectorField,
        inflows: dict[str, Expression],
        others: Sequence[Expression] | None = None,
        in_transit: bool = False,
    ) -> None:
        """`others` are the rest of the rates. Without them the difference is taken, which is as dense as the mixing.

        With `in_transit`, the time spent in a delay counts: both are those of an infection that grows very slowly.
        """
        self.rhs, self.inflows = rhs, inflows
        self.columns = rhs.kept[rhs.infected]
        self.infected = rhs.everything[self.columns.tolist()]
        model, scope, growth = rhs.model, rhs.scope, 0.0
        if in_transit:
            scope, growth = rhs.new_scope(), _SLOW / max(lag.detail.time for lag in model.lags)
            scope.lagged = partial(self._slowly_grown, scope, growth)
        self.new = scope.vector([inflows[name] for name in model.infected_compartments])
        if others is None:
            ends = long_run_flows(model)
            self.rest = self.new - scope.vector([model.rate_of(name, ends) for name in model.infected_compartments])
        else:
            self.rest = -scope.vector(others)
        self.rest += growth * self.infected
        self.in_the_limit = in_transit or bool(model.flow_orders)
        """Whether a small number in F and V stands for one that goes to zero."""

    def _slowly_grown(self, scope: Scope, growth: float, lag: ArrayCall) -> ca.SX:
        now, delay = (evaluate(argument, scope, CASADI) for argument in lag.arguments)
        return now - growth * delay * (now - ca.substitute(now, self.infected, 0 * self.infected))

    @cached_property
    def matrices(self) -> ca.Function:
        """F, V and the new infections, of all the states and the parameters."""
        outputs = [ca.jacobian(self.new, self.infected), ca.jacobian(self.rest, self.infected), self.new]
        return compile_function([self.rhs.everything, self.rhs.p], outputs)

    @cached_property
    def _sparse(self) -> tuple[ca.Function, Batch]:
        point, direction = [self.rhs.everything, self.rhs.p], ca.SX.sym("v", len(self.columns))
        product = compile_function([*point, direction], [ca.jtimes(self.new, self.infected, direction), self.new])
        return ca.Function("V", point, [ca.jacobian(self.rest, self.infected)]), Batch(product, 1)

    def transitions(self, state: FloatArray, values: FloatArray) -> Any:
        """V as a sparse matrix, at all the states."""
        return self._sparse[0](state, values).sparse()

    def _by_products(self, state: FloatArray, values: FloatArray, factors: FloatArray | float = 1.0) -> float | None:
        """The spectral radius by Arnoldi's method, with F's rows multiplied by `factors`."""
        moves, size = self.transitions(state, values), len(self.columns)

        def generation(cases: FloatArray) -> FloatArray:
            return factors * self._sparse[1](state, values, solve(cases))[0].ravel()

        try:
            solve = splu(moves).solve
            first, leaks = generation(np.ones(size)), (moves - sparse.diags(moves.diagonal())).max()
            if not (
                solve(np.ones(size)).min() > 0 >= leaks - 1e-13 * moves.max() and first.min() >= -1e-12 * first.max()
            ):
                return None
            operator = LinearOperator((size, size), generation, dtype=float)
            return float(eigs(operator, 1, which="LR", v0=first, tol=1e-13)[0][0].real) if first.any() else 0.0
        except (RuntimeError, ArpackError):  # V is singular
            return None

    def number(self, state: FloatArray, values: FloatArray) -> float | None:
        """None unless F is non-negative, V a non-singular M-matrix, and the number finite."""
        found = self.radius(state, values)
        return None if found and self.in_the_limit and not 1 / VAST < found < VAST else found

    def radius(self, state: FloatArray, values: FloatArray) -> float | None:
        if len(self.columns) > MOST_DENSE:
            return self._by_products(self.rhs.whole(state), values) if np.isfinite(state).all() else None
        new, moves, _ = (part[0] for part in at_rows(self.matrices, self.rhs.whole(state)[None], values))
        if not np.isfinite([new, moves]).all() or new.min() < -1e-12 * np.abs(new).max():
            return None
        if self.in_the_limit and np.diag(moves).min() > 0:
            new, moves = new / np.diag(moves), moves / np.diag(moves)
        rounding = 1e-13 * (not self.in_the_limit) * (np.abs(new) + np.abs(moves))
        leaks = (moves - np.diag(np.diag(moves)) > rounding).any()
        if leaks or np.linalg.eigvals(moves).real.min() <= np.diag(rounding).max():
            return None
        return float(np.abs(np.linalg.eigvals(np.linalg.solve(moves.T, new.T))).max())

    def transfers(self) -> list[str]:
        """The states whose new infections include a term that another infected state loses."""
        model = self.rhs.model
        rates = (part.tree for name, part in model.equations.items() if name in self.inflows)
        lost = {term for rate in rates for sign, term in terms_of(rate, model.definitions, False) if sign < 0}
        return [
            name
            for name, part in self.inflows.items()
            if lost & {term for _, term in terms_of(part.tree, model.definitions, False)}
        ]

    @np.errstate(all="ignore")
    def effective(self, states: FloatArray, values: FloatArray) -> FloatArray:
        """The number at rows of all the states. F is scaled to give the true incidence, so it is 1 where endemic."""
        cases, healthy = states[:, self.columns], states * ~np.isin(np.arange(states.shape[1]), self.columns)
        if len(self.columns) > MOST_DENSE:
            numbers = []
            for state, free, row, sick in zip(states, healthy, values, cases, strict=True):
                incidence, linear = (self._sparse[1](x, row, sick)[k].flatten() for k, x in ((1, state), (0, free)))
                numbers.append(self._by_products(free, row, np.where(np.abs(linear) > 1e-280, incidence / linear, 1.0)))
            return np.array(numbers, dtype=float)
        incidence = at_rows(self.matrices, states, values)[2]
        new, moves, _ = at_rows(self.matrices, healthy, values)
        linear = new @ cases[:, :, None]
        new = new * np.where(np.abs(linear) > 1e-280, incidence / linear, 1.0)
        usable = np.asarray(np.isfinite(new + moves).all(axis=(1, 2)))
        usable[usable] = np.linalg.slogdet(moves[usable])[0] > 0
        found, entered = np.full(len(states), np.nan), new.any(axis=(0, 2)) | ~new.any()
        generation = (new[usable] @ np.linalg.inv(moves[usable]))[:, entered][:, :, entered]
        found[usable] = np.abs(np.linalg.eigvals(generation)).max(axis=1)
        return np.where(self.in_the_limit & (found > VAST), np.nan, found)


def signed_terms(model: CompiledModel, name: str, expand: bool) -> list[Term]:
    """Of a compartment's own equation, without its flows."""
    return terms_of(model.equations[name].tree, model.definitions, expand) if name in model.equations else []


def total_of(model: CompiledModel, name: str, terms: Sequence[Term]) -> Expression:
    """The sum of terms of a compartment's rate."""
    if not terms:
        return model.over_groups(name, 0.0, name)
    tree = Chain("".join("+" if sign > 0 else "-" for sign, _ in terms), tuple(term for _, term in terms))
    return Expression(tree, name, model.over.get(name, ()))


def next_generation_splits(rhs: VectorField) -> Iterator[NextGeneration]:
    """The author's new infections. Else the flows into the infected states from outside them, and the equations'
    positive nonlinear terms: as written, and then with products expanded.
    """
    for in_transit in (False, True) if rhs.model.lags and rhs.orders.min() == 1 else (False,):
        yield from _splits(rhs, in_transit)


def _splits(rhs: VectorField, in_transit: bool) -> Iterator[NextGeneration]:
    """Those who leave a fixed time after they were infected count against the new infections."""
    model, names = rhs.model, rhs.model.infected_compartments
    if model.new_infections:
        given = {name: model.new_infections.get(name) or total_of(model, name, []) for name in names}
        yield NextGeneration(rhs, given, None, in_transit)
        return

    def nonlinear(name: str, term: Node, lagged: bool) -> bool:
        part = total_of(model, name, [(1, term)])
        wanted = not lagged or (model.lags and lags_in([part], model.definitions))
        return bool(wanted) and not ca.is_linear(rhs.symbolic([part]), rhs.everything)

    for expand in (False, True):
        inflows, others = {}, []
        for name in names:
            parts: dict[bool, list[Term]] = {True: [], False: []}
            for sign, term in signed_terms(model, name, expand):
                parts[nonlinear(name, term, sign < 0)].append((sign, term))
            for end in (end for end in long_run_flows(model) if end.compartment == name):
                enters = end.sign == "+" and split_key(end.other or "")[0] not in names
                parts[enters or nonlinear(name, end.amount, True)].append((1 if end.sign == "+" else -1, end.amount))
            inflows[name] = total_of(model, name, parts[True])
            others.append(total_of(model, name, parts[False]))
        yield NextGeneration(rhs, inflows, others, in_transit)


def valid_split(rhs: VectorField, state: FloatArray) -> NextGeneration | None:
    """The first split that is valid at a disease-free state."""
    if not rhs.infected.any():
        return None
    numbers = ((split, split.number(state, rhs.values)) for split in next_generation_splits(rhs))
    return next((split for split, r0 in numbers if r0 or (r0 == 0 and rhs.model.new_infections)), None)
