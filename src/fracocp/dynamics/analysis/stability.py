"""Local stability of a fractional system, from its Jacobian."""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import linalg

from fracocp.dynamics.arrays import FloatArray

_MOST_FOR_POLYNOMIAL = 12
_MOST_FOR_MOMENTS = 40


@dataclass(frozen=True)
class Stability:
    """`stable` is None where linearisation does not decide. `roots` counts the unstable ones, if they were counted."""

    stable: bool | None
    critical_order: float | None
    reason: str
    eigenvalues: np.ndarray
    roots: int | None = None


def without_totals(matrix: FloatArray, laws: FloatArray) -> tuple[FloatArray, np.ndarray]:
    """The Jacobian on a level of the conserved totals, and the states that remain."""
    if not len(laws):
        return matrix, np.arange(len(matrix))
    order = linalg.qr(laws, pivoting=True)[2]
    gone, left = order[: len(laws)], np.sort(order[len(laws) :])
    return matrix[np.ix_(left, left)] - matrix[np.ix_(left, gone)] @ np.linalg.solve(laws[:, gone], laws[:, left]), left


def _unstable_roots(jacobian: FloatArray, orders: FloatArray, sizes: FloatArray) -> int | None:
    """The roots of det(diag(s^order) - J) with Re s > 0, by the argument principle. None if one is on the axis."""
    balanced = linalg.matrix_balance(jacobian)[0]
    smallest = max(np.linalg.svd(balanced, compute_uv=False).min(), 1e-6 * sizes.min())
    largest = np.linalg.norm(balanced, 2)
    low = math.log(smallest / 100 / len(orders))
    high = math.log(largest * 100 * len(orders))
    logs = np.linspace((low / orders).min(), (high / orders).max(), 2000)

    def phases(at: FloatArray) -> np.ndarray:
        powers = np.exp(np.clip(at[:, None] * orders, -300, 300) + 0.5j * np.pi * orders)
        return np.array([np.linalg.slogdet(np.diag(row) - balanced)[0] for row in powers])

    values = phases(logs)
    for _ in range(32):
        turns = np.angle(values[1:] * values[:-1].conj())
        coarse = np.flatnonzero(np.abs(turns) > 0.4)
        if not len(coarse):
            return round((orders.sum() * np.pi / 2 - turns.sum()) / np.pi)
        middles = (logs[coarse] + logs[coarse + 1]) / 2
        logs = np.insert(logs, coarse + 1, middles)
        values = np.insert(values, coarse + 1, phases(middles))
    return None


def verdict(jacobian: FloatArray, orders: FloatArray, usual_rate: float) -> Stability:
    """An eigenvalue counts as zero when it is negligible beside the largest and the model's `usual_rate`."""
    if not np.isfinite(jacobian).all() or not len(jacobian):
        return Stability(
            None, None, "The rates have no finite slope here, or nothing can move.", np.zeros(0, dtype=complex)
        )
    eigenvalues = np.sort_complex(np.linalg.eigvals(jacobian))[::-1]
    sizes = np.abs(eigenvalues)
    zero = sizes <= max(1e-14 * sizes.max(), 1e-11 * min(usual_rate, sizes.max()), 1e-15 * usual_rate)
    eigenvalues = np.where(zero, 0, eigenvalues)
    undecided = "An eigenvalue is zero, so linearisation does not decide."
    if np.ptp(orders):
        if zero.any():
            return Stability(None, None, undecided, eigenvalues)
        count = _unstable_roots(jacobian, orders, sizes)
        if count is None:
            return Stability(
                None,
                None,
                "A characteristic root is on the imaginary axis, so linearisation does not decide.",
                eigenvalues,
            )
        return Stability(
            count == 0,
            None,
            f"det(diag(s^order) - J) has {count or 'no'} root{'s' * (count != 1)} with a positive real part.",
            eigenvalues,
        )
    critical = float(np.abs(np.angle(eigenvalues[~zero])).min() * 2 / np.pi) if not zero.all() else None
    if critical is not None and critical < orders[0] - 1e-9:
        return Stability(False, critical, "An eigenvalue's angle is below order × π/2.", eigenvalues)
    if zero.any() or critical is None:
        return Stability(None, critical, undecided, eigenvalues)
    if critical <= orders[0] + 1e-9:
        return Stability(
            None, critical, "An eigenvalue's angle is order × π/2, so linearisation does not decide.", eigenvalues
        )
    return Stability(True, critical, "Every eigenvalue's angle is above order × π/2 (Matignon).", eigenvalues)


def polynomial(eigenvalues: np.ndarray) -> tuple[tuple[float, ...], float | None]:
    """The characteristic polynomial's coefficients from the highest power, which is 1, and its discriminant."""
    if not 0 < len(eigenvalues) <= _MOST_FOR_POLYNOMIAL:
        return (), None
    with np.errstate(all="ignore"):
        discriminant = np.prod([(a - b) ** 2 for a, b in combinations(eigenvalues, 2)])
    return tuple(np.poly(eigenvalues).real.tolist()), float(np.real(discriminant))


def routh_hurwitz(coefficients: tuple[float, ...], discriminant: float | None, order: float) -> dict[str, bool]:
    """Whether each condition holds, for λ^n + a1 λ^(n-1) + ... + an."""
    if not coefficients or discriminant is None:
        return {}
    a, n = coefficients, len(coefficients) - 1
    unit = max(abs(a[k]) ** (1 / k) for k in range(1, n + 1)) or 1.0
    hurwitz = np.array(
        [[a[k] / unit**k if 0 <= (k := 2 * j - i + 1) <= n else 0.0 for j in range(n)] for i in range(n)]
    )
    found = {
        f"a{n} > 0, which is necessary at any order": a[n] > 0,
        "every Hurwitz determinant > 0, which suffices at any order up to 1": all(
            np.linalg.slogdet(hurwitz[:k, :k])[0] > 0 for k in range(1, n + 1)
        ),
    }
    if n == 2:
        turning = discriminant < 0 and math.atan2(math.sqrt(-discriminant), -a[1]) > order * math.pi / 2
        found["D < 0 and atan2(sqrt(-D), -a1) > order × π/2, which suffices"] = turning
    if n == 3:
        found["D > 0, a1 > 0, a3 > 0 and a1 a2 > a3, which suffices"] = (
            min(discriminant, a[1], a[3], a[1] * a[2] - a[3]) > 0
        )
        found["D < 0, a1 ≥ 0, a2 ≥ 0, a3 > 0 and order < 2/3, which suffices"] = (
            min(-discriminant, a[3], 2 / 3 - order) > 0 <= min(a[1:3])
        )
    return {text: bool(holds) for text, holds in found.items()}


def moment_abscissa(jacobian: FloatArray, noises: list[FloatArray]) -> float | None:
    """The growth rate of the second moments of dx = J x dt + sum of G x dW. Below zero it is mean-square stable."""
    if not 0 < len(jacobian) <= _MOST_FOR_MOMENTS or not np.isfinite([jacobian, *noises]).all():
        return None
    identity = np.eye(len(jacobian))
    generator = np.kron(identity, jacobian) + np.kron(jacobian, identity) + sum(np.kron(g, g) for g in noises)
    return float(np.linalg.eigvals(generator).real.max())
