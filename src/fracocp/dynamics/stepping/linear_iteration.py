"""The block Jacobi iteration, which solves a large model's implicit step without forming its matrix."""

from collections.abc import Callable

import numpy as np

from fracocp.dynamics.arrays import FloatArray

LARGE = 300
"""Above this many unknowns, iterating is quicker than factorising."""


def block_jacobi(
    coupling: Callable[[FloatArray], FloatArray], own: FloatArray, right: FloatArray, floor: FloatArray | float
) -> FloatArray | None:
    """The x, by node and state, for which x - coupling(x) = right. None if the iteration does not converge.

    `own` is each state's coupling with itself, by state, node and node. That is solved exactly, so a state that
    decays quickly does no harm (block Jacobi). Each state is good to rounding against its size plus its `floor`.
    """
    try:
        inverses = np.linalg.inv(np.eye(len(right)) - own)
    except np.linalg.LinAlgError:
        return None
    x, previous = np.zeros(right.shape), np.inf
    for iteration in range(60):
        step = (inverses @ (right + coupling(x) - x).T[:, :, None])[:, :, 0].T
        x += step
        change = (np.abs(step) / (np.abs(x).max(axis=0) + floor + 1e-300)).max()
        if change < 1e-14 or previous <= change < 1e-12:
            return x
        if iteration > 10 and not change < previous:
            break
        previous = change
    return None
