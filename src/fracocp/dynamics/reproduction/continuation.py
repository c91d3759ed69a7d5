"""The equilibria of a large model, by pseudo-transient continuation (Kelley and Keyes 1998).

That is implicit Euler with ever longer steps. It ends as Newton's method, and keeps every conserved total on the way.
"""

import warnings
from functools import cached_property

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.expressions import Batch, compile_function

from .next_generation import signed_terms, total_of, valid_split
from .vector_field import VectorField


def settled(linearised: ca.Function, state: FloatArray, values: FloatArray) -> FloatArray:
    """The equilibrium to which a state relaxes, or NaN. `linearised` gives the rates and their sparse Jacobian."""
    size, width = np.abs(state).sum() or 1.0, 0.0
    for _ in range(400):
        rates, jacobian = linearised(state, values)
        rates, jacobian = rates.full().ravel(), jacobian.sparse()
        if (np.abs(rates) <= 1e-12 * (abs(jacobian) @ np.abs(state))).all():
            return state
        width = 3 * width or 1 / (abs(jacobian).max() or 1.0)
        while 0 < width < 1e100 and np.isfinite(jacobian.data.sum() + rates.sum()):
            with warnings.catch_warnings(action="ignore"):
                step = spsolve(sparse.identity(len(state), format="csc") / width - jacobian, rates)
            if ((step >= -state - 1e-14 * size) & (step <= 9 * state + 1e-2 * size)).all():
                break
            width /= 4
        else:
            break
        state = np.where(state + step > 1e-14 * size, state + step, 0.0)
    return np.full(len(state), np.nan)


def sparse_linearised(rates: ca.SX, states: ca.SX, parameters: ca.SX) -> ca.Function:
    return ca.Function("linearised", [states, parameters], [ca.densify(rates), ca.jacobian(rates, states)])


class DiseaseFree:
    """The state that the initial one relaxes to without its infected. Those count in it if they become susceptible."""

    def __init__(self, rhs: VectorField) -> None:
        self.rhs, self.healthy = rhs, np.flatnonzero(~rhs.infected).tolist()
        self.split = valid_split(rhs, rhs.start * ~rhs.infected)
        self._at_zero = Batch(rhs.rate_function, 1)

    @cached_property
    def _linearised(self) -> ca.Function:
        rhs, sick = self.rhs, np.flatnonzero(self.rhs.infected).tolist()
        rates = ca.substitute(rhs.rates[self.healthy], rhs.x[sick], ca.SX.zeros(len(sick)))
        return sparse_linearised(rates, rhs.x[self.healthy], rhs.p)

    @cached_property
    def _returns(self) -> Batch:
        """Of the states and the time spent in each infected one: who arrives elsewhere, and who is susceptible."""
        assert self.split is not None
        rhs, model, inflows = self.rhs, self.rhs.model, []
        for name in model.compartments:
            terms = [term for term in signed_terms(model, name, False) if term[0] > 0]
            terms += [(1, end.amount) for end in model.flows if end.compartment == name and end.sign == "+"]
            inflows.append(total_of(model, name, terms))
        kept, spent = rhs.kept[self.healthy].tolist(), ca.SX.sym("z", self.split.infected.numel())
        arrivals = ca.jtimes(rhs.symbolic(inflows)[kept], self.split.infected, spent)
        risks = ca.gradient(ca.sum1(self.split.new), rhs.everything)[kept]
        return Batch(compile_function([rhs.everything, rhs.p, spent], [arrivals, risks]), 1)

    def __call__(self, values: FloatArray) -> FloatArray:
        """NaN if there is none."""
        rhs, found = self.rhs, np.zeros(len(self.rhs.states))
        start = rhs.starts(values[None])[0]
        if self.healthy:
            found[self.healthy] = settled(self._linearised, start[self.healthy], values)
        if self.split and self.healthy and np.isfinite(found).all() and (cases := start[rhs.infected]).any():
            spent = spsolve(self.split.transitions(rhs.whole(found), values), cases)
            susceptible = self._returns(rhs.whole(start), values, spent)[1].ravel() > 0
            arrivals = np.nan_to_num(self._returns(rhs.whole(found), values, spent)[0].ravel())
            after = settled(self._linearised, found[self.healthy] + arrivals, values)
            if (after - found[self.healthy])[susceptible].sum() > 1e-6 * cases.sum():
                found[self.healthy] = after
        return found * np.nan if self._at_zero(found, values)[0].ravel()[rhs.infected].any() else found
