"""The forward-backward sweep: states forwards, costates backwards, and controls that minimise the Hamiltonian.

Plain averaging of old and new controls stalls or cycles, so by default the iteration is accelerated (Anderson 1965;
Walker and Ni 2011), and damped whenever it would raise the objective.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.models import bernstein
from fracocp.dynamics.stepping import Breakdown, DenseOutput, crosses_falsely, march
from fracocp.dynamics.validation import InputError
from fracocp.ocp.adjoint import adjoint
from fracocp.ocp.problem import BolzaProblem, control_scales, evaluate_functional, functional_value
from fracocp.ocp.stopwatch import stopped
from fracocp.ocp.transcription import Candidate, Grid, WarmStart

from .hamiltonian_step import step_by_slope
from .multipliers import multipliers

MAX_SWEEPS = 400
_MANY_STATES = 20
_DEPTH = 8


def sweep_obstacle(ocp: BolzaProblem) -> str:
    """What the sweep cannot handle in a problem, or nothing."""
    found = [f'the constraint "{functional.name}"' for functional in ocp.functionals[1:]]
    found += ["a peak in the objective"] if ocp.functionals[0].peak else []
    found += ["a free horizon"] if ocp.free_horizon else []
    found += [f'the levels of "{name}"' for name, control in zip(ocp.free, ocp.controls, strict=True) if control.levels]
    return " or ".join(found)


def suits_presolve(ocp: BolzaProblem) -> bool:
    """Whether the sweep is likely to come near the optimum sooner than IPOPT.

    It prices integral and final limits one at a time, which for several pays only in a large model. It ignores path
    limits, and so helps only until one turns out to bind.
    """
    if sum(not functional.path for functional in ocp.functionals[1:]) > 1 and len(ocp.model.states) < _MANY_STATES:
        return False
    return not (ocp.free_horizon or (ocp.affine & (~ocp.held | (len(ocp.functionals) > 1))).any())


@dataclass(frozen=True)
class _Iterate:
    """Controls as one vector and their simulation.

    By functional: its value, its gradient in the coefficients, its part of H's curvature at the nodes, and its weight.
    """

    values: FloatArray
    path: DenseOutput
    functionals: FloatArray
    gradients: FloatArray
    curvatures: FloatArray
    weights: FloatArray

    @property
    def objective(self) -> float:
        """With the limits at their prices."""
        return float(self.weights @ self.functionals)

    @property
    def gradient(self) -> FloatArray:
        return self.weights @ self.gradients


class Sweeper:
    """The functionals on one grid as functions of the controls' coefficients."""

    def __init__(self, grid: Grid, path: DenseOutput) -> None:
        self.grid, sizes, functionals = grid, [basis.size for basis in grid.bases], grid.ocp.functionals
        self.cuts = np.cumsum(sizes)[:-1]
        self.scales = np.array([evaluate_functional(path, functional, None).scale for functional in functionals])
        self.scale = self.scales[0]
        self.bounds = np.array(
            [
                (-np.inf, np.inf) if functional.path else (functional.lower, functional.upper)
                for functional in functionals
            ]
        ).T
        self.lower, self.upper = np.repeat(grid.ocp.lower, sizes), np.repeat(grid.ocp.upper, sizes)
        self.ranges = np.repeat(control_scales(path, len(sizes)), sizes)
        self.reach = np.concatenate([basis.reach for basis in grid.bases])
        self._shapes = [bernstein(basis.degree, np.array(grid.rule.nodes)) for basis in grid.bases]
        parts = zip(grid.ocp.free, grid.bases, strict=True)
        values = np.concatenate([basis.fit(path.system.schedules[name]) for name, basis in parts])
        self.first = self._iterate(values, path, np.eye(len(functionals))[0])

    def candidate(self, now: _Iterate, iterations: int, trouble: str = "") -> Candidate:
        return Candidate(self.grid, np.split(now.values, self.cuts), now.weights, iterations, trouble, method="sweep")

    def at(self, values: FloatArray, near: _Iterate) -> _Iterate | None:
        """None where the model cannot be simulated."""
        values, grid = np.clip(values, self.lower, self.upper), self.grid
        try:
            system = grid.ocp.system.driven_by(self.candidate(replace(near, values=values), 0).schedules)
            found = self._iterate(values, march(system, grid.rule, grid.mesh, near.path.states, 1e-11), near.weights)
        except (Breakdown, InputError):
            return None
        if crosses_falsely(found.path) and not crosses_falsely(near.path):
            return None
        return found if np.isfinite(found.functionals.sum() + found.gradients.sum()) else None

    def _iterate(self, values: FloatArray, path: DenseOutput, weights: FloatArray) -> _Iterate:
        totals: list[float] = []
        gradients: list[FloatArray] = []
        curvatures: list[FloatArray] = []
        for functional, alone in zip(self.grid.ocp.functionals, np.eye(len(weights)), strict=True):
            if functional.path:  # not priced
                totals.append(0.0)
                gradients.append(np.zeros(gradients[0].shape))
                curvatures.append(np.zeros(curvatures[0].shape))
                continue
            found = adjoint(Candidate(self.grid, [], alone, 0), path)
            parts = [
                np.bincount(basis.index.ravel(), ((path.quadrature * found.slope[:, :, k]) @ shape).ravel())
                for k, (basis, shape) in enumerate(zip(self.grid.bases, self._shapes, strict=True))
            ]
            totals.append(functional_value(path, functional, None))
            gradients.append(np.concatenate(parts))
            curvatures.append(np.diagonal(found.curvature, axis1=2, axis2=3))
        return _Iterate(values, path, np.array(totals), np.array(gradients), np.array(curvatures), weights)

    def _by_slope(self, now: _Iterate, damping: float) -> Callable[[FloatArray], FloatArray]:
        curvature = np.tensordot(now.weights, now.curvatures, 1)
        values = np.split(now.values, self.cuts)
        units = self.scale / self.grid.mesh[-1] / self.ranges[np.append(0, self.cuts)] ** 2
        steps = [
            step_by_slope(basis, self._shapes[k], now.path.quadrature, curvature[:, :, k], values[k], damping, units[k])
            for k, basis in enumerate(self.grid.bases)
        ]
        return lambda slope: np.concatenate(
            [step(part) for step, part in zip(steps, np.split(slope, self.cuts), strict=True)]
        )

    def step(self, now: _Iterate, damping: float) -> FloatArray:
        """Towards the controls that minimise H."""
        return self._by_slope(now, damping)(now.gradient)

    def priced(self, now: _Iterate, damping: float) -> _Iterate | None:
        """With the weights at which the step meets the limits; a damped step mends its share of what is broken."""
        if len(now.functionals) == 1:
            return now
        low, high = self.bounds - now.functionals
        room = np.minimum(low, low / max(damping, 1)), np.maximum(high, high / max(damping, 1))
        found = multipliers(self._by_slope(now, damping), now.gradients, room, now.weights, self.scale / self.scales)
        return None if found is None else replace(now, weights=found)

    def off_limits(self, now: _Iterate) -> float:
        """How far the limits that have a price are from their bounds, against their own size or the objective's."""
        priced = np.flatnonzero(now.weights[1:]) + 1
        apart = np.abs(self.bounds - now.functionals).min(axis=0)[priced]
        return float((apart * np.maximum(1 / self.scales, np.abs(now.weights) / self.scale)[priced]).max(initial=0))

    def remaining(self, now: _Iterate, step: FloatArray, tolerance: float) -> float:
        """At most 1 when the undamped `step` would neither gain nor change anything that the tolerance can see."""
        gain = -float(now.gradient @ step) / self.scale
        sizes = np.concatenate([np.full(len(part), np.abs(part).max()) for part in np.split(now.values, self.cuts)])
        smooth = np.repeat(~self.grid.ocp.affine, [basis.size for basis in self.grid.bases])
        change = float((np.abs(step) * smooth / np.maximum(sizes, 1e-3 * self.ranges)).max())
        return max(gain / (0.02 * tolerance), change**2 / (0.02 * tolerance))


def _unconverged(count: int) -> str:
    return f'The sweep has not converged after {count} iterations. Use method = "auto"'


def relaxed_sweep(
    grid: Grid, path: DenseOutput, tolerance: float, warm_start: WarmStart, *, relaxation: float
) -> Candidate:
    """Move a fixed share of the way to the Hamiltonian's minimiser, as in Lenhart and Workman (2007)."""
    sweeper = Sweeper(grid, path)
    now = sweeper.first
    for count in range(1, MAX_SWEEPS + 1):
        step = sweeper.step(now, 1e-9)
        if sweeper.remaining(now, step, tolerance) <= 1 or stopped():
            return sweeper.candidate(now, count)
        following = sweeper.at(now.values + relaxation * step, now)
        if following is None:
            break
        now = following
    return sweeper.candidate(now, count, _unconverged(count))


def _improves(sweeper: Sweeper, now: _Iterate, trial: _Iterate | None, expected: float, damping: float) -> bool:
    """The safeguard: the objective must fall by a share of the `expected` gain.

    The adjoint matches the rule only up to its error, which swamps a very small gain. Then the next gain must be less.
    """
    if trial is None:
        return False
    rise = trial.objective - now.objective
    mismatch = 0.01 if len(sweeper.grid.rule.nodes) > 2 else 0.5
    if expected > 0.1 * mismatch**2 * sweeper.scale or rise <= -0.05 * expected:
        return rise <= -0.05 * expected
    return (
        rise < mismatch * (expected * sweeper.scale) ** 0.5
        and -float(trial.gradient @ sweeper.step(trial, damping)) < expected
    )


def accelerated_sweep(
    grid: Grid, path: DenseOutput, tolerance: float, warm_start: WarmStart, *, most: int = MAX_SWEEPS
) -> Candidate:
    sweeper = Sweeper(grid, path)
    now, damping, count = sweeper.first, 1.0, 1
    straight, norm = bool(grid.ocp.affine.any()), np.sqrt(sweeper.reach) / sweeper.ranges
    history: list[tuple[FloatArray, FloatArray]] = []
    while count < most:
        if stopped():
            return sweeper.candidate(now, count)
        if (priced := sweeper.priced(now, damping)) is None:
            return sweeper.candidate(now, count, "The sweep cannot reach the limits")
        now, step = priced, sweeper.step(priced, damping)
        full = step if damping == 1 and not straight else sweeper.step(now, 1e-9)
        expected = -float(now.gradient @ step)
        settled = sweeper.remaining(now, full, tolerance) <= 1 or expected < 1e-6 * tolerance * sweeper.scale
        if settled and sweeper.off_limits(now) <= 0.05 * tolerance:
            return sweeper.candidate(now, count)  # as far as this grid can lead; verification decides
        history = [*history[-_DEPTH:], (now.values + step, step * norm)]
        if len(history) > 1:
            images, residuals = (np.diff(part, axis=0) for part in zip(*history, strict=True))
            mixture = np.linalg.lstsq(residuals.T, history[-1][1], rcond=1e-10)[0]
            trial = sweeper.at(history[-1][0] - mixture @ images, now)
            count = count + 1
            if trial and _improves(sweeper, now, trial, expected, damping):
                now = trial
                continue
        trial, count = sweeper.at(now.values + step, now), count + 1
        if not trial or not _improves(sweeper, now, trial, expected, damping):
            damping, history = 4 * damping, []
            continue
        if now.objective - trial.objective > 0.75 * expected and (damping > 1 or straight):
            damping, history = max(damping / 4, 1e-9), []
        now = trial
    return sweeper.candidate(now, count, _unconverged(count))
