"""An implicit rule on many even steps, solved a block of steps at a time.

Short steps barely couple, so the fixed-point iteration X = past + W f(X) converges on a whole block, with no linear
system to solve. A block on which it does not is stiff, and is left to Newton's method step by step.
"""

import numpy as np

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.expressions import Batch
from fracocp.dynamics.rules import BLOCK, Rule, inner_times

from .dense_output import DenseOutput
from .marching import TINY, March
from .system import System

_ACCURACY = 1e-13
_ITERATIONS = 40


class _Block:
    """The tables that all blocks share."""

    def __init__(self, run: March, width: float) -> None:
        rule, memory, orders = run.rule, run.memory, run.system.orders
        places = len(rule.places)
        step, place = np.arange(BLOCK).repeat(places), np.tile(rule.places, BLOCK)
        self.run, self.shape = run, (BLOCK, places, len(orders))
        self.weights = []
        for order in np.unique(orders).tolist():
            unit = rule.weights(order, np.arange(BLOCK + 1.0), step, place)
            self.weights.append((orders == order, unit.reshape(len(step), -1) * width**order))
        self.fading = memory.fading(width * (step + place))
        ageing = memory.fading(width * np.arange(BLOCK - 1.0, -1, -1)).T
        self.uptake = (ageing[:, :, None] * memory.uptake(rule, width)[:, None]).reshape(len(ageing), -1)
        self.rates = Batch(run.system.derivatives.values, BLOCK * len(rule.nodes))

    def take(self, ends: FloatArray, times: FloatArray, inputs: FloatArray) -> bool:
        """Add the steps to the march, if the iteration converges."""
        run, (at_times, at_states, at_inputs), rates = self.run, self.rates.inputs, self.rates.outputs[0][:, :, 0]
        at_times[:, 0], at_inputs[:] = times[:, 1:-1].ravel(), inputs[:, 1:-1].reshape(at_inputs.shape)
        base, nodes = self.fading @ run.past, at_states.reshape(BLOCK, -1, len(run.state))
        nodes[:] = run.state
        states, previous = base.copy(), np.inf
        by_step = states.reshape(self.shape)
        for iteration in range(_ITERATIONS):
            self.rates.run()
            for alike, weights in self.weights:
                states[:, alike] = base[:, alike] + weights @ rates[:, alike]
            change = (np.abs(by_step[:, 1:-1] - nodes) / (np.abs(states).max(axis=0) + TINY)).max()
            if change <= _ACCURACY:
                past = self.fading[-1, :, None] * run.past + run.memory.shares * (self.uptake @ rates)
                run.extend(ends.tolist(), by_step, rates.reshape(nodes.shape), inputs, past)
                return True
            if not change < (previous if iteration > 3 else np.inf):
                break
            nodes[:], previous = by_step[:, 1:-1], change
        return False


def march_evenly(system: System, rule: Rule, steps: int) -> DenseOutput:
    """The same solution as `march` gives on even steps. For integrals only, and no held rule or trigger."""
    run = March(system, rule, mesh := np.linspace(0, system.horizon, steps + 1))
    block = _Block(run, system.horizon / steps)
    with np.errstate(all="ignore"):
        for first in range(0, steps, BLOCK):
            points = mesh[first : first + BLOCK + 1]
            times = inner_times(points[:-1, None], points[1:, None], rule.places)
            inputs = system.scheduled(times)
            if len(times) < BLOCK or not block.take(points[1:], times, inputs):
                for end, at, given in zip(points[1:].tolist(), times, inputs, strict=True):
                    run.step_to(end, at, given, None, _ACCURACY)
    return run.path()
