"""Equilibria with what linearisation says of them."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import casadi as ca
import numpy as np

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.expressions import at_rows
from fracocp.dynamics.reproduction import Root, SteadyStates, VectorField

from .characteristic import CharacteristicMatrix, Undecided
from .stability import Stability, moment_abscissa, polynomial, routh_hurwitz, verdict, without_totals


@dataclass(frozen=True)
class Equilibrium:
    """A state at which nothing changes, without the counters.

    `stable` is None where linearisation does not decide, and `reason` says why. Below the `critical_order` it is
    stable; that is None for mixed orders and for other kinds of memory, which have no `eigenvalues` either.
    `directions` span the line or plane of equilibria that it lies on, if any.
    `polynomial` has the characteristic coefficients from the highest power. `mean_square_abscissa` is negative if it
    is mean-square stable, and None unless the order is 1 and the noise vanishes here.
    """

    states: Mapping[str, float]
    disease_free: bool
    stable: bool | None
    critical_order: float | None
    reason: str = field(repr=False)
    r0: float | None = None
    eigenvalues: tuple[complex, ...] = field(default=(), repr=False)
    directions: tuple[Mapping[str, float], ...] = field(default=(), repr=False)
    polynomial: tuple[float, ...] = field(default=(), repr=False)
    discriminant: float | None = field(default=None, repr=False)
    routh_hurwitz: Mapping[str, bool] = field(default_factory=dict, repr=False)
    mean_square_abscissa: float | None = field(default=None, repr=False)


def local_stability(rhs: VectorField, laws: FloatArray, state: FloatArray, values: FloatArray) -> Stability:
    jacobian, left = without_totals(rhs.jacobian(state, values), laws)
    orders = np.full(len(left), values[-1]) if "order" in rhs.model.constants else rhs.orders[left]
    usual = np.nan_to_num(np.abs(np.diag(rhs.jacobian(rhs.start, values))), posinf=0).max()
    if not rhs.model.other_memory and (rhs.model.always_caputo or np.array_equal(values, rhs.values)):
        return verdict(jacobian, orders, float(usual))
    return _by_characteristic_equation(
        rhs, state, values, verdict(jacobian, np.ones(len(left)), float(usual)).eigenvalues
    )


def _by_characteristic_equation(
    rhs: VectorField, state: FloatArray, values: FloatArray, static: np.ndarray
) -> Stability:
    """The `static` eigenvalues say what happens at s = 0, which is too near the origin for the count."""
    nothing = np.zeros(0, dtype=complex)
    try:
        count, sign = CharacteristicMatrix(rhs, state, values).unstable_roots()
    except Undecided as cause:
        return Stability(None, None, str(cause), nothing)
    if not count and not (len(static) and static.all()):
        return Stability(None, None, "A characteristic root is zero, so linearisation does not decide.", nothing, 0)
    count += not count and sign * np.prod(-static / np.abs(static)).real < 0
    roots = f"{count or 'no'} root{'s' * int(count != 1)}"
    reason = f"The characteristic equation of this memory has {roots} with a positive real part."
    return Stability(not count, None, reason, nothing, int(count))


def starred(rhs: VectorField, state: FloatArray) -> dict[str, ca.SX]:
    """The names S_star, ... for an equilibrium's values."""
    whole, spans = rhs.whole(state), rhs.model.spans
    return {star: ca.SX(whole[spans[name]]) for star, name in rhs.model.stars.items() if spans[name].start in rhs.kept}


def _mean_square(rhs: VectorField, laws: FloatArray, state: FloatArray, centre: FloatArray) -> float | None:
    model, noises = rhs.model, []
    if not model.noise or rhs.orders.min() < 1 or len(rhs.states) > 200:
        return None
    stars = {star: ca.SX.zeros(len(model.members[name])) for star, name in model.stars.items()} | starred(rhs, centre)
    for source, k in ((one, k) for one in model.noise for k in range(one.size)):
        whole = ca.SX.zeros(len(model.states))
        for name, size, draws in source.loadings:
            whole[model.spans[name]] = rhs.symbolic([size], stars) * ca.DM(1.0 * (draws == k))
        column = whole[rhs.kept.tolist()]
        value, slope = (
            part[0] for part in at_rows(rhs.function(column, ca.jacobian(column, rhs.x)), state[None], rhs.values)
        )
        if not (np.abs(value[:, 0]) <= 1e-7 * np.nan_to_num(np.abs(slope)) @ np.abs(state)).all():
            return None
        noises.append(slope)
    if any(np.abs(laws @ noise).max(initial=0) > 1e-10 * np.abs(noise).max() for noise in noises):
        laws = laws[:0]  # the noise moves the totals
    return moment_abscissa(without_totals(rhs.jacobian(state), laws)[0], [without_totals(g, laws)[0] for g in noises])


def described(rhs: VectorField, laws: FloatArray, root: Root, r0: float | None, centre: FloatArray) -> Equilibrium:
    """`centre` is the equilibrium that the noise's starred names refer to."""
    found = local_stability(rhs, laws, root.state, rhs.values)
    coefficients, discriminant = polynomial(found.eigenvalues)
    return Equilibrium(
        rhs.named(root.state),
        bool(rhs.infected.any() and not root.state[rhs.infected].any()),
        found.stable,
        found.critical_order,
        found.reason,
        r0,
        tuple(found.eigenvalues.tolist()),
        tuple(rhs.named(direction) for direction in root.directions),
        coefficients,
        discriminant,
        {} if np.ptp(rhs.orders) else routh_hurwitz(coefficients, discriminant, float(rhs.orders[0])),
        _mean_square(rhs, laws, root.state, centre),
    )


def reference_state(steady: SteadyStates) -> FloatArray | None:
    """The equilibrium that starred names mean: a stable one, else the most infected; the nearest of equals."""
    rhs, states = steady.rhs, [] if steady.rhs.forced else [root.state for root in steady.roots]

    def rank(state: FloatArray) -> tuple[bool, bool, float]:
        stable = len(states) == 1 or local_stability(rhs, steady.finder.laws, state, rhs.values).stable
        return not stable, not stable and not state[rhs.infected].any(), float(np.linalg.norm(state - rhs.start))

    return min(states, key=rank, default=None)
