"""Stepping by an explicit rule, on even steps. A block of steps runs as one CasADi function."""

import math
from typing import Any

import casadi as ca
import numpy as np
from scipy import special

from fracocp.dynamics.arrays import FloatArray, IntArray, finite_or_zero
from fracocp.dynamics.expressions import CASADI, Batch, at_rows, compile_function, evaluate
from fracocp.dynamics.rules import BLOCK, TRAPEZOID, Convolution, Scheme

from .dense_output import DenseOutput
from .system import System


class EvenStepOutput(DenseOutput):
    """States are known at the steps alone. Between them they are linear in t^order, as solutions are at first."""

    def states_in(self, interval: IntArray, place: FloatArray, columns: Any = slice(None)) -> FloatArray:
        start, orders = interval[:, None].astype(float), self.system.orders[columns]
        share = ((start + place[:, None]) ** orders - start**orders) / ((start + 1) ** orders - start**orders)
        return self.states[interval, 0][:, columns] * (1 - share) + self.states[interval, -1][:, columns] * share


def inputs_at(system: System, times: FloatArray) -> tuple[FloatArray, FloatArray]:
    """By time and input: the scheduled value from then on, and 1 at the first step of each period of a held rule."""
    flags = np.zeros((len(times), len(system.inputs)))
    for name, ends in system.periods.items():
        flags[np.minimum(times.searchsorted(ends[:-1] * (1 - 1e-12)), len(times) - 1), system.columns[name]] = 1
    return system.scheduled(np.minimum(times * (1 + 1e-14), system.horizon)), flags


def _step(system: System, near: FloatArray, newest: FloatArray) -> ca.Function:
    """One step. Column k of its `sums` is what the rates so far make of the state k steps on, by each rule."""
    t, x, u = system.derivatives.symbols
    count, rates = x.numel(), ca.Function("rates", [t, x, u], [system.derivatives.rates])
    sums, following = ca.SX.sym("sums", *near.shape), ca.SX.sym("following")
    before, given, flags, given_next = (ca.SX.sym(name, u.numel()) for name in ("held", "given", "flags", "next"))
    held = ca.SX(before)
    for name, law in system.sampled.items():
        column, value = system.columns[name], evaluate(law.tree, system.derivatives.scope, CASADI)
        held[column] = ca.if_else(flags[column], ca.substitute(value, u, given + held), held[column])
    found = rates(t, x, given + held)
    totals = sums + ca.repmat(found, len(near) // count, BLOCK) * ca.DM(near)
    state = totals[:count, 0]
    if len(near) > count:
        state = totals[count:, 0] + ca.DM(newest) * rates(following, state, given_next + held)
    shifted = ca.horzcat(totals[:, 1:], ca.DM.zeros(len(near)))
    return ca.Function(
        "step", [x, before, sums, t, following, given, given_next, flags], [state, held, shifted, found, given + held]
    )


def _block(system: System, near: FloatArray, newest: FloatArray) -> ca.Function:
    """From the state before a block and the past's part in each step: the states after, the rates, and the inputs."""
    count, inputs = len(system.orders), len(system.inputs)
    first, before, times = ca.SX.sym("x", count), ca.SX.sym("held", inputs), ca.SX.sym("t", 1, BLOCK + 1)
    given, flags = ca.SX.sym("u", inputs, BLOCK + 1), ca.SX.sym("flags", inputs, BLOCK)
    base = ca.SX.sym("base", len(near) // count * BLOCK, count)
    steps = _step(system, near, newest).mapaccum("block", BLOCK, 3, {"base": -1})
    states, held, _, rates, used = steps(
        first,
        before,
        ca.horzcat(*ca.vertsplit(base, BLOCK)).T,
        times[:-1],
        times[1:],
        given[:, :-1],
        given[:, 1:],
        flags,
    )
    return compile_function([first, before, times, given, flags, base], [states.T, rates, used.T, held[:, -1]])


def _start_correction(orders: FloatArray, width: float, steps: int) -> FloatArray:
    """The trapezoid's weight on f(0), less that of the convolution: the half of its hat that lies before t = 0."""
    nodes, weights = np.polynomial.legendre.leggauss(10)
    distinct, which = np.unique(orders, return_inverse=True)
    lags = np.arange(1.0, steps + 1)[:, None]
    half = sum(w * (1 - s) / 4 * (lags + (s + 1) / 2) ** (distinct - 1) for s, w in zip(nodes, weights, strict=True))
    return (-half * width**distinct / special.gamma(distinct))[:, which]


def run_explicit(system: System, scheme: Scheme, steps: int) -> DenseOutput:
    """The scheme's own solution. Where it overflows or is undefined, the states are not finite."""
    orders, start, width = system.orders, system.start, system.horizon / steps
    padded = BLOCK * math.ceil(steps / BLOCK)
    times = np.append(np.linspace(0, system.horizon, steps + 1), np.full(padded - steps, system.horizon))
    weights = [scheme.predictor, TRAPEZOID] if scheme.corrects else [scheme.predictor]
    sums = Convolution(weights, orders, width, steps, 1)
    block = Batch(_block(system, sums.near, width**orders / special.gamma(orders + 2)), 1)
    given, flags = inputs_at(system, times)
    states = np.full((padded + 1, len(start)), np.nan)
    inputs = np.zeros((padded + 1, len(system.inputs)))
    state, held, now, driven, deciding, base = (array[0] for array in block.inputs)
    after, rates, used, still_held = (array[0] for array in block.outputs)
    states[0], base, correction = start, base.reshape(len(start), -1), None
    if scheme.corrects:
        state[:], now[:], driven[:], deciding[:] = start, 0.0, given[: BLOCK + 1].ravel(), flags[:BLOCK].ravel()
        block.run()
        correction = (_start_correction(orders, width, padded) * rates[:, 0]).T
        rates[:] = 0.0
    with np.errstate(all="ignore"):
        for k in range(0, padded, BLOCK):
            np.add(sums.following(rates[:, :, None])[:, :, 0], start[:, None], out=base)
            if correction is not None:
                base[:, BLOCK:] += correction[:, k : k + BLOCK]
            state[:], now[:] = states[k], times[k : k + BLOCK + 1]
            driven[:], deciding[:] = given[k : k + BLOCK + 1].ravel(), flags[k : k + BLOCK].ravel()
            block.run()
            states[k + 1 : k + BLOCK + 1], inputs[k : k + BLOCK], held[:] = after, used, still_held[:, 0]
    index = np.arange(steps)[:, None] + scheme.rule.places.astype(int)
    ends = inputs[:steps, None] + given[index] - given[:steps, None]
    return EvenStepOutput(
        system, scheme.rule, times[: steps + 1], states[index], np.empty((steps, 0, len(start))), ends, None
    )


def stable_steps(scheme: Scheme, reference: DenseOutput) -> float:
    """How many even steps the scheme needs to stay stable along a solution, judged by its fastest decay."""
    system, orders = reference.system, reference.system.orders
    rows = reference.spread(200)
    point = reference.times[rows, -1:], reference.states[rows, -1], reference.inputs[rows, -1]
    if len(orders) <= 40:
        jacobians = finite_or_zero(at_rows(system.derivatives.linearised, *point)[1])
        decays = np.linalg.eigvals(jacobians).real
    else:
        decays = finite_or_zero(at_rows(system.derivatives.diagonal, *point)[1])
    fastest = max(-float(decays.min()), 1e-300)
    order = float(orders.min())
    return system.horizon * math.exp(min(math.log(fastest / scheme.limit(order)) / order, 200))
