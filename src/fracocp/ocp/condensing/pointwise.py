"""A problem's rates and functionals at one point, and their derivatives, in the form that condensing needs."""

from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import casadi as ca
import numpy as np

from fracocp.dynamics.arrays import IntArray
from fracocp.dynamics.expressions import CASADI, compile_function
from fracocp.ocp.problem import BolzaProblem

from .sensitivities import Coupling


class Part(NamedTuple):
    """The running, path or final part of some `functionals`, as functions of (t, x, u, stretch).

    `slopes` are in the states that are `read` and then the decisions. `curvature` also takes the functionals' weights
    and the costates, and is in the states that are `bent` and then the decisions; it is None if that is zero.
    """

    functionals: IntArray
    values: ca.Function
    read: IntArray
    slopes: ca.Function
    bent: IntArray
    curvature: ca.Function | None


def pattern_of(values: ca.SX, symbols: ca.SX) -> np.ndarray:
    found = np.zeros((values.numel(), symbols.numel()), dtype=bool)
    found[*ca.jacobian_sparsity(values, symbols).get_triplet()] = True
    return found


class PointwiseDerivatives:
    """The decisions at a point are the free controls and, if the horizon is free, its stretch."""

    def __init__(self, ocp: BolzaProblem) -> None:
        count, functionals = len(ocp.orders), ocp.functionals
        self.symbols = t, x, u, stretch = [ca.SX.sym("z", size) for size in (1, count, len(ocp.system.inputs), 1)]
        self.decisions = ca.vertcat(u[: len(ocp.free), 0], stretch if ocp.free_horizon else ca.SX(0, 1))
        point = [stretch * t if ocp.free_horizon else t, *ca.vertsplit(x), *ca.vertsplit(u)[: u.numel()], stretch]
        formulas = {"running": ocp.at_nodes, "path": ocp.along, "final": ocp.at_end}
        used = {part: [k for k, one in enumerate(functionals) if getattr(one, part)] for part in formulas}
        outputs = {
            k: ca.vertcat(*one.formula(point, CASADI)) for k, one in formulas.items() if used[k] or k == "running"
        }
        rates, values = outputs["running"][len(functionals) :], {k: v[used[k], 0] for k, v in outputs.items()}
        self.coupling = Coupling(pattern_of(rates, x), pattern_of(ca.vertcat(*values.values()), x).sum(axis=0) > 0)
        self.states, self.rates = x[self.coupling.states.tolist()], rates[self.coupling.states.tolist()]
        self.parts = {name: self._part(used[name], own, name == "running") for name, own in values.items()}

    def _part(self, functionals: list[int], values: ca.SX, with_rates: bool) -> Part:
        weights, costates = ca.SX.sym("w", len(functionals)), ca.SX.sym("p", self.rates.numel() * with_rates)
        total = ca.dot(weights, values) + (ca.dot(costates, self.rates) if with_rates else 0)
        read, count = np.flatnonzero(pattern_of(values, self.states).any(axis=0)), self.states.numel()
        slopes = ca.jacobian(values, ca.vertcat(self.states[read.tolist(), 0], self.decisions))
        whole = ca.hessian(total, ca.vertcat(self.states, self.decisions))[0]
        bent = np.unique([row for row in whole.sparsity().row() if row < count]).astype(int)
        rows = [*bent.tolist(), *range(count, whole.shape[0])]
        return Part(
            np.array(functionals, dtype=int),
            compile_function(self.symbols, [values]),
            read,
            compile_function(self.symbols, [slopes]),
            bent,
            compile_function([*self.symbols, weights, costates], [whole[rows, rows]]) if whole.nnz() else None,
        )

    @cached_property
    def by_states(self) -> ca.Function:
        return compile_function(self.symbols, [ca.jacobian(self.rates, self.states)])

    @cached_property
    def by_decisions(self) -> ca.Function:
        return compile_function(self.symbols, [ca.jacobian(self.rates, self.decisions)])


_KNOWN: WeakKeyDictionary[BolzaProblem, PointwiseDerivatives] = WeakKeyDictionary()


def pointwise_derivatives(ocp: BolzaProblem) -> PointwiseDerivatives:
    if ocp not in _KNOWN:
        _KNOWN[ocp] = PointwiseDerivatives(ocp)
    return _KNOWN[ocp]
