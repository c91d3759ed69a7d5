"""Evidence on global stability. It comes from samples, and is no proof."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import casadi as ca
import numpy as np
from scipy import linalg

from fracocp.dynamics.arrays import FloatArray, finite_or_zero
from fracocp.dynamics.compilation import as_tables
from fracocp.dynamics.expressions import at_rows
from fracocp.dynamics.models import Model
from fracocp.dynamics.reproduction import VectorField
from fracocp.dynamics.simulation import simulate

from .equilibria import Equilibrium, starred


@dataclass(frozen=True)
class Convergence:
    """Simulations from random starts, and their `distances` from an equilibrium over `times`, against the first.

    `converged` counts those that came within a twentieth. All of them stay below `constant` times the `envelope`,
    which is the Mittag-Leffler function E(-rate t^order).
    """

    equilibrium: Mapping[str, float]
    starts: int
    converged: int
    rate: float
    constant: float | None
    times: FloatArray
    distances: FloatArray
    envelope: FloatArray


@dataclass(frozen=True)
class Lyapunov:
    """Whether on all samples V is above its value at the equilibrium, has grad V . f <= 0, and is convex.

    Below order 1 it is convexity that carries the second over to V's Caputo derivative.
    """

    samples: int
    positive: bool
    decreasing: bool
    convex: bool
    supports: bool
    counterexample: Mapping[str, float] | None


def on_level(points: FloatArray, laws: FloatArray, state: FloatArray) -> FloatArray:
    """Points moved to the conserved totals of `state`, and then towards it until none is negative."""
    if not len(laws):
        return points
    for law in laws[(laws >= 0).all(axis=1)]:
        points = np.where(law > 0, points * (law @ state) / (points @ law).clip(1e-300)[:, None], points)
    moves = (points - state) @ (null := linalg.null_space(laws)) @ null.T
    room = np.where(moves < 0, state / -moves.clip(None, -1e-300), np.inf).min(axis=1, keepdims=True)
    return (state + moves * np.minimum(room, 1)).clip(0)


def convergence(
    model: Model, rhs: VectorField, target: Equilibrium, points: FloatArray, sizes: FloatArray
) -> Convergence:
    state = rhs.vector(target.states)
    order = float(rhs.orders.min())
    eigenvalues = np.array(target.eigenvalues)
    eigenvalues = eigenvalues[eigenvalues != 0] if eigenvalues.any() else np.array([-1.0])
    # A mode decays like exp(λ^(1/order) t) while that oscillates, and like t^-order / |λ| in the end.
    swinging = np.abs(np.angle(eigenvalues)) < order * math.pi
    damping = np.abs(np.cos(np.angle(eigenvalues) / order)).clip(1e-3) ** order
    rate = 0.9 * float((np.abs(eigenvalues) * np.where(swinging, damping, 1)).min())
    # A time is a rate to the power -1/order, which a small order takes far beyond the range of a float.
    latest = np.clip(math.log(max(15, 1000 * (1 - order)) / rate) / order, -200, 200)
    earliest = math.log(1e-3) / order + min(latest, -math.log(np.abs(eigenvalues).max()) / order)
    times = np.exp(np.linspace(max(earliest, latest - 400), latest, 200))
    horizon = float(times[-1])
    relaxation = Model(order=order, parameters={"k": rate}, equations={"y": "-k*y"}, initial={"y": 1})
    envelope = np.exp(-rate * times) if order == 1 else simulate(relaxation, horizon, check=False).state("y")(times)
    distances = np.full((len(points), len(times)), np.nan)
    for k, point in enumerate(points):
        course = simulate(
            model.replace(initial=as_tables(rhs.model, rhs.whole(point))), horizon, tolerance=1e-4, check=False
        )
        if course.status != "failed" and course.dense is not None:
            apart = np.linalg.norm((course.dense.states_at(times)[:, rhs.kept] - state) / sizes, axis=1)
            distances[k] = apart / (np.linalg.norm((point - state) / sizes) or 1.0)
    converged = int((distances[:, -1] < 0.05).sum())
    visible = envelope > 1e-3  # below that the simulations' own error shows
    constant = float((distances[:, visible] / envelope[visible]).max()) if converged == len(points) else None
    return Convergence(target.states, len(points), converged, rate, constant, times, distances, envelope)


def lyapunov(rhs: VectorField, text: str, target: Equilibrium, points: FloatArray) -> Lyapunov:
    state, model = rhs.vector(target.states), rhs.model
    stars = starred(rhs, state)
    value = rhs.symbolic([model.parse(text, "analysis.lyapunov", stars)], stars)
    hessian, gradient = ca.hessian(value, rhs.x)
    near = state + (points - state) * np.random.default_rng(1).uniform(0, 1, (len(points), 1)) ** 3
    points = np.vstack([points, near])
    function = rhs.function(value, gradient * rhs.rates, hessian)
    least = at_rows(function, (state + 1e-13 * (points[0] - state))[None], rhs.values)[0].item()
    values, terms, curvatures = at_rows(function, points, rhs.values)
    with np.errstate(all="ignore"):
        far = np.abs(points - state).max(axis=1) > 1e-4 * np.abs(points - state).max()
        positive = (values[:, 0, 0] > least) | ~far
        decreasing = (terms.sum(axis=(1, 2)) <= 1e-9 * np.abs(terms).sum(axis=(1, 2))) | ~far
        bends = np.linalg.eigvalsh(finite_or_zero(curvatures))
        convex = bends[:, 0] >= -1e-9 * np.abs(bends).max(axis=1)
    good = positive & decreasing & (convex | (rhs.orders.min() == 1))
    example = None if good.all() else rhs.named(points[good.argmin()])
    supports = bool(good.all() and not np.ptp(rhs.orders))
    return Lyapunov(len(points), bool(positive.all()), bool(decreasing.all()), bool(convex.all()), supports, example)
