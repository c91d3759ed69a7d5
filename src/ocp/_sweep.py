"""The forward-backward sweep: states forwards, costates backwards, and controls that minimise the Hamiltonian.

Plain averaging of old and new controls stalls or cycles, so by default the iteration is accelerated (Anderson 1965;
Walker and Ni 2011), and damped whenever it would raise the objective.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from dynamics import InputError
from dynamics._algebra import FloatArray
from dynamics._march import Breakdown, march
from dynamics._path import Path
from dynamics._schedule import bernstein

from ._candidate import Candidate
from ._costates import adjoint
from ._grid import Basis, Grid
from ._measure import control_scales, read
from ._program import Nearness
from ._task import Task

MAX_SWEEPS = 400
_DEPTH = 8


def obstacle(task: Task) -> str:
    """What the sweep cannot handle in a task, or nothing."""
    found = [f'the constraint "{goal.name}"' for goal in task.goals[1:]] + ["a free horizon"] * task.stretches
    found += [
        f'the levels of "{name}"' for name, control in zip(task.free, task.controls, strict=True) if control.levels
    ]
    return " or ".join(found)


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
        pull = slope + _banded_product(bands, step)
        aim = step - 0.1 * pull / bands[0]  # one that is about to reach its bound must not steer the others
        free = (aim > low) & (aim < high)
        reduced = np.array([band * free * np.roll(free, -offset) for offset, band in enumerate(bands)])
        reduced[0] = bands[0]
        direction = linalg.solveh_banded(reduced, -pull, lower=True, check_finite=False)
        for length in 0.25 ** np.arange(10):
            trial = np.clip(step + length * direction, low, high)
            if (lower := float(trial @ (slope + _banded_product(bands, trial) / 2))) < value:
                break
        if not lower < value * (1 + 1e-9):
            break
        step, value = trial, lower
    return step


@dataclass(frozen=True)
class _Iterate:
    """Controls as one vector, their simulation, and H's gradient in the coefficients and curvature at the nodes."""

    values: FloatArray
    path: Path
    objective: float
    gradient: FloatArray
    curvature: FloatArray


class Sweeper:
    """The objective on one grid as a function of the controls' coefficients."""

    def __init__(self, grid: Grid, path: Path) -> None:
        self.grid, sizes = grid, [basis.size for basis in grid.bases]
        self.cuts, self.scale = np.cumsum(sizes)[:-1], read(path, grid.task.goals[0], None).scale
        self.lower, self.upper = np.repeat(grid.task.lower, sizes), np.repeat(grid.task.upper, sizes)
        self.ranges = np.repeat(control_scales(path, len(sizes)), sizes)
        self.reach = np.concatenate([basis.reach for basis in grid.bases])
        self._shapes = [bernstein(basis.degree, np.array(grid.rule.nodes)) for basis in grid.bases]
        parts = zip(grid.task.free, grid.bases, strict=True)
        self.first = self._iterate(np.concatenate([basis.fit(path.system.schedules[k]) for k, basis in parts]), path)

    def candidate(self, values: FloatArray, iterations: int = 0, trouble: str = "") -> Candidate:
        return Candidate(self.grid, np.split(values, self.cuts), np.ones(1), iterations, trouble, swept=True)

    def at(self, values: FloatArray, near: _Iterate) -> _Iterate | None:
        """None where the model cannot be simulated."""
        values, grid = np.clip(values, self.lower, self.upper), self.grid
        try:
            system = grid.task.system.driven_by(self.candidate(values).schedules)
            found = self._iterate(values, march(system, grid.rule, grid.mesh, near.path.states, 1e-11))
        except (Breakdown, InputError):
            return None
        return found if np.isfinite(found.objective + found.gradient.sum()) else None

    def _iterate(self, values: FloatArray, path: Path) -> _Iterate:
        goal, found = self.grid.task.goals[0], adjoint(self.candidate(values), path)
        objective = path.integral(goal.running, None)[0] if goal.running else 0.0
        gradient = [
            np.bincount(basis.index.ravel(), ((path.quadrature * found.slope[:, :, k]) @ shape).ravel())
            for k, (basis, shape) in enumerate(zip(self.grid.bases, self._shapes, strict=True))
        ]
        curvature = np.diagonal(found.curvature, axis1=2, axis2=3)
        objective += path.final(goal.final) if goal.final else 0.0
        return _Iterate(values, path, objective, np.concatenate(gradient), curvature)

    def _bands(self, basis: Basis, shape: FloatArray, weights: FloatArray) -> FloatArray:
        bands = np.zeros((basis.degree + 1, basis.size))
        for offset in range(basis.degree + 1):
            pairs = shape[:, offset:] * shape[:, : basis.degree + 1 - offset]
            np.add.at(bands[offset], basis.index[:, : pairs.shape[1]], weights @ pairs)
        return bands

    def step(self, now: _Iterate, damping: float) -> FloatArray:
        """Towards the controls that minimise H. Where H is straight, `damping` alone limits the step."""
        rows = (now.gradient, self.lower - now.values, self.upper - now.values, self.ranges)
        steps = []
        for k, (slope, low, high, ranges) in enumerate(zip(*(np.split(row, self.cuts) for row in rows), strict=True)):
            basis, curvature = self.grid.bases[k], now.curvature[:, :, k]
            unit = damping * self.scale / self.grid.mesh[-1] / ranges[0] ** 2
            if curvature.max() <= 0:
                steps.append(np.clip(-slope / (unit * basis.reach), low, high))
                continue
            bend = np.where(curvature > 0, max(damping, 1) * curvature, unit)
            bands = self._bands(basis, self._shapes[k], now.path.quadrature * np.clip(bend, 1e-12 * unit, 1e12 * unit))
            bands[0] *= 1 + 1e-12
            steps.append(_minimiser(slope, bands, low, high))
        return np.concatenate(steps)

    def remaining(self, now: _Iterate, step: FloatArray, tolerance: float) -> float:
        """At most 1 when the undamped `step` would neither gain nor change anything that the tolerance can see."""
        gain = -float(now.gradient @ step) / self.scale
        sizes = np.concatenate([np.full(len(part), np.abs(part).max()) for part in np.split(now.values, self.cuts)])
        smooth = np.repeat(~self.grid.task.affine, [basis.size for basis in self.grid.bases])
        change = float((np.abs(step) * smooth / np.maximum(sizes, 1e-3 * self.ranges)).max())
        return max(gain / (0.02 * tolerance), change**2 / (0.02 * tolerance))


def _unconverged(count: int) -> str:
    return f'The sweep has not converged after {count} iterations. Use method = "casadi"'


def textbook(grid: Grid, path: Path, tolerance: float, nearness: Nearness, *, relaxation: float) -> Candidate:
    """Move a fixed share of the way to the Hamiltonian's minimiser, as in Lenhart and Workman (2007)."""
    sweeper = Sweeper(grid, path)
    now = sweeper.first
    for count in range(1, MAX_SWEEPS + 1):
        step = sweeper.step(now, 1e-9)
        if sweeper.remaining(now, step, tolerance) <= 1:
            return sweeper.candidate(now.values, count)
        following = sweeper.at(now.values + relaxation * step, now)
        if following is None:
            break
        now = following
    return sweeper.candidate(now.values, count, _unconverged(count))


def _improves(sweeper: Sweeper, now: _Iterate, trial: _Iterate | None, expected: float, damping: float) -> bool:
    """The safeguard: the objective must fall by a share of the `expected` gain.

    The adjoint matches the rule only up to its error, which swamps a very small gain. Then the next gain must be less.
    """
    if trial is None:
        return False
    rise, mismatch = trial.objective - now.objective, 0.01 if len(sweeper.grid.rule.nodes) > 2 else 0.5
    if expected > 0.1 * mismatch**2 * sweeper.scale or rise <= -0.05 * expected:
        return rise <= -0.05 * expected
    return (
        rise < mismatch * (expected * sweeper.scale) ** 0.5
        and -float(trial.gradient @ sweeper.step(trial, damping)) < expected
    )


def accelerated(grid: Grid, path: Path, tolerance: float, nearness: Nearness, *, most: int = MAX_SWEEPS) -> Candidate:
    sweeper = Sweeper(grid, path)
    now, damping, count = sweeper.first, 1.0, 1
    straight, norm = bool(grid.task.affine.any()), np.sqrt(sweeper.reach) / sweeper.ranges
    history: list[tuple[FloatArray, FloatArray]] = []
    while count < most:
        step = sweeper.step(now, damping)
        full = step if damping == 1 and not straight else sweeper.step(now, 1e-9)
        expected = -float(now.gradient @ step)
        if sweeper.remaining(now, full, tolerance) <= 1 or expected < 1e-6 * tolerance * sweeper.scale:
            return sweeper.candidate(now.values, count)  # as far as this grid can lead; verification decides
        history = [*history[-_DEPTH:], (now.values + step, step * norm)]
        if len(history) > 1:
            images, residuals = (np.diff(part, axis=0) for part in zip(*history, strict=True))
            mixture = np.linalg.lstsq(residuals.T, history[-1][1], rcond=1e-10)[0]
            trial, count = sweeper.at(history[-1][0] - mixture @ images, now), count + 1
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
    return sweeper.candidate(now.values, count, _unconverged(count))
