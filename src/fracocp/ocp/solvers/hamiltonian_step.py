"""The change of a control's coefficients that minimises a quadratic model of the Hamiltonian, within its bounds."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import linalg

from fracocp.dynamics.arrays import FloatArray
from fracocp.ocp.transcription import Basis


def _banded_product(bands: FloatArray, vector: FloatArray) -> FloatArray:
    product = bands[0] * vector
    for offset in range(1, len(bands)):
        product[offset:] += bands[offset, :-offset] * vector[:-offset]
        product[:-offset] += bands[offset, :-offset] * vector[offset:]
    return product


def _minimiser(slope: FloatArray, bands: FloatArray, low: FloatArray, high: FloatArray) -> FloatArray:
    """The step within bounds that minimises a quadratic with a banded matrix, by projected Newton steps."""
    step, value = np.zeros(len(slope)), 0.0
    for _ in range(30):
        gradient = slope + _banded_product(bands, step)
        aim = step - 0.1 * gradient / bands[0]  # one that is about to reach its bound must not steer the others
        free = (aim > low) & (aim < high)
        reduced = np.array([band * free * np.roll(free, -offset) for offset, band in enumerate(bands)])
        reduced[0] = bands[0]
        direction = linalg.solveh_banded(reduced, -gradient, lower=True, check_finite=False)
        for length in 0.25 ** np.arange(10):
            trial = np.clip(step + length * direction, low, high)
            if (lower := float(trial @ (slope + _banded_product(bands, trial) / 2))) < value:
                break
        if not lower < value * (1 + 1e-9):
            break
        step, value = trial, lower
    return step


def _bands(basis: Basis, shape: FloatArray, weights: FloatArray) -> FloatArray:
    bands = np.zeros((basis.degree + 1, basis.size))
    for offset in range(basis.degree + 1):
        pairs = shape[:, offset:] * shape[:, : basis.degree + 1 - offset]
        np.add.at(bands[offset], basis.index[:, : pairs.shape[1]], weights @ pairs)
    bands[0] *= 1 + 1e-12
    return bands


def step_by_slope(
    basis: Basis,
    shape: FloatArray,
    quadrature: FloatArray,
    curvature: FloatArray,
    values: FloatArray,
    damping: float,
    unit: float,
) -> Callable[[FloatArray], FloatArray]:
    """The step from `values` as a function of H's slope in them. `shape` has the basis functions at the nodes.

    Where H is straight, `damping` times the `unit` of curvature alone limits the step.
    """
    low, high, unit = basis.lower - values, basis.upper - values, damping * unit
    if curvature.max() <= 0:
        return lambda slope: np.clip(-slope / (unit * basis.reach), low, high)
    bend = np.where(curvature > 0, max(damping, 1) * curvature, unit).clip(1e-12 * unit, 1e12 * unit)
    return partial(_minimiser, bands=_bands(basis, shape, quadrature * bend), low=low, high=high)
