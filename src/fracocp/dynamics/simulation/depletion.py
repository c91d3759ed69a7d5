"""Ending a group's doses under a priority list when a compartment that they draw on runs empty."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import optimize

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.expressions import Batch
from fracocp.dynamics.stepping import Breakdown, DenseOutput, System

from .error_control import coarse_solve


def _emptied(path: DenseOutput, groups: Sequence[str]) -> dict[str, float]:
    """For each group whose doses drive a state below zero, the time at which that state is empty."""
    system = path.system
    found: dict[str, float] = {}
    below = (path.model_states < -1e-9 * path.model_sizes) & (system.compiled.start >= 0)
    columns, batch = [system.columns[group] for group in groups], Batch(system.derivatives.values, 1)

    def rates(*point: FloatArray) -> FloatArray:
        return np.array(system.form.model_states(batch(*point)[0][0, :, 0]))

    for state in np.flatnonzero(below.any(axis=(0, 1))).tolist():
        first = int(below[:, :, state].argmax(axis=None))
        times, values = path.times.ravel()[: first + 1], path.model_states[:, :, state].ravel()[: first + 1]
        last = max(np.flatnonzero(values > 0), default=-1)
        time = 0.0 if last < 0 else optimize.brentq(lambda t, k=state: path.states_at(t)[k], times[last], times[-1])
        at = np.unravel_index(first, path.times.shape)
        point, inputs = (path.times[at], path.states[at]), path.inputs[at]
        drain = rates(*point, inputs)[state]
        for group, column in zip(groups, columns, strict=True):
            if inputs[column] and rates(*point, inputs * (np.arange(len(inputs)) != column))[state] > drain:
                found[group] = min(time, found.get(group, math.inf))
    return found


def without_depletion(system: System, tolerance: float) -> System:
    """The system in which each group has dropped out of its priority list in time.

    A held dose is spread over its period, so the share of the period that a group gets is found by iteration.
    """
    lists = {
        group: (rollout, tier)
        for rollout in system.rollouts
        for group, tier in zip(rollout.groups, rollout.tiers, strict=True)
    }
    for _ in range(20 + 4 * len(lists) if lists else 0):
        try:
            path = coarse_solve(system, min(tolerance, 1e-8))
        except Breakdown as breakdown:
            if breakdown.path is None:
                break
            path = breakdown.path
        if not (emptied := _emptied(path, list(lists))):
            break
        earliest, closings = lists[min(emptied, key=emptied.__getitem__)], dict(system.closings)
        for group, time in emptied.items():
            if lists[group] == earliest:  # later tiers will now be served at other times
                if hold := earliest[0].hold:
                    opens = hold * math.floor(time / hold)
                    given = min(closings.get(group, math.inf) - opens, hold) / hold
                    time = opens + 0.999 * given * (time - opens)
                closings[group] = time - 1e-8 * system.horizon
        system = system.with_laws({}, closings)
    return system
