"""Minimising a loss over parameters, each mapped to [0, 1] and on a log scale if it spans decades."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from fracocp.dynamics.arrays import FloatArray, finite_or_zero
from fracocp.dynamics.expressions import is_lag, walk
from fracocp.dynamics.models import Law, Model, with_values
from fracocp.dynamics.rules import merged
from fracocp.dynamics.simulation import COARSE, coarse_solve
from fracocp.dynamics.stepping import Breakdown, DenseOutput, System, march, new_times
from fracocp.dynamics.validation import InputError

from .jacobian import Jacobian
from .least_squares import least_squares
from .likelihood import Likelihood
from .observations import ObservedSeries, predicted


@dataclass(frozen=True)
class Optimum:
    shares: FloatArray
    means: FloatArray
    likelihood: Likelihood
    deviance: float
    converged: bool


def _mesh_like(near: DenseOutput, system: System) -> FloatArray | None:
    """Its points move along with the breaking points of the delays. None if the events differ in another way."""
    if not np.array_equal(system.forcing.marks, near.system.forcing.marks):
        return None
    if not system.form.lags:
        return near.mesh
    old, new = (np.concatenate([[0], one.events.marks, [one.horizon]]) for one in (near.system, system))
    if len(old) == len(new) and np.abs(new - old).max() < 1e-3 * system.horizon:
        return merged(np.interp(near.mesh, old, new))
    return merged(near.mesh, new_times(new, near.mesh, system.horizon))


@dataclass(frozen=True)
class Estimation:
    model: Model
    laws: Mapping[str, Law]
    series: Sequence[ObservedSeries]
    ranges: Mapping[str, tuple[float, float]]
    loss: str
    tolerance: float = 1e-8
    jacobians: dict[tuple[str, ...], Jacobian] = field(default_factory=dict, compare=False)
    """Shared with the copies of this one."""

    @property
    def likelihood(self) -> Likelihood:
        weights = np.concatenate([np.full(len(one.times), one.weight) for one in self.series])
        return Likelihood(self.loss, np.concatenate([one.values for one in self.series]), weights)

    def values(self, shares: FloatArray) -> dict[str, float]:
        found = {}
        for (name, (low, high)), share in zip(self.ranges.items(), shares.tolist(), strict=True):
            value = low * (high / low) ** share if 0 < 10 * low < high else low + (high - low) * share
            found[name] = high if share >= 1 else min(max(value, low), high)
        return found

    def shares(self, values: Mapping[str, float]) -> FloatArray:
        clipped = [(min(max(values[name], low), high), low, high) for name, (low, high) in self.ranges.items()]
        return np.array(
            [
                math.log(x / low) / math.log(high / low) if 0 < 10 * low < high else (x - low) / (high - low)
                for x, low, high in clipped
            ]
        )

    def path(self, shares: FloatArray, near: DenseOutput | None = None) -> DenseOutput | None:
        """On the mesh of `near`, if given, so that differences are smooth. None if there is no solution."""
        try:
            horizon = max(one.times.max() for one in self.series)
            watched = [one.expression for one in self.series]
            system = System(
                with_values(self.model, self.values(shares)), horizon, self.laws, watched=watched, entry="past"
            )
            if near is None or (mesh := _mesh_like(near, system)) is None:
                return coarse_solve(system, self.tolerance)
            alike = near.states.shape[::2] == (len(mesh) - 1, len(system.orders))
            return march(system, COARSE, mesh, near.states if alike else None, 1e-14)
        except (Breakdown, InputError):
            return None

    def means(self, path: DenseOutput | None) -> FloatArray:
        return predicted(self.series, path) if path else np.full(sum(len(one.times) for one in self.series), np.nan)

    def slopes(self, shares: FloatArray, path: DenseOutput, columns: Sequence[int]) -> FloatArray:
        """The means' derivatives in some of the shares. Those in a number that moves a jump are differences.

        So are all of them under another kernel, a delay or a flow's own order.
        """
        lagging = any(is_lag(node) for part in path.system.written for node in walk(part.tree))
        if lagging or not self.model.compiled.always_caputo:
            return self.differences(shares, path, columns, 1e-6)
        if (key := (*self.ranges, *(one.name for one in self.series))) not in self.jacobians:
            self.jacobians[key] = Jacobian(path.system, list(self.ranges), self.series)
        jacobian, values = self.jacobians[key], np.array(list(self.values(shares).values()))
        low, high = np.array(list(self.ranges.values())).T
        logarithmic = (low > 0) & (10 * low < high)
        stretch = np.where(
            logarithmic, values * np.log(np.divide(high, low, where=logarithmic, out=np.ones(len(low)))), high - low
        )
        found = jacobian(path, values, self.series) * stretch
        if jumping := [k for k in jacobian.jumping if k in columns]:
            found[:, jumping] = self.differences(shares, path, jumping)
        return finite_or_zero(found[:, columns])

    def differences(
        self, shares: FloatArray, path: DenseOutput, columns: Sequence[int], step: float = 1e-7
    ) -> FloatArray:
        """The means' derivatives, by differences on a frozen mesh."""
        here, found = self.means(self.path(shares, path)), []
        for k in columns:
            move = math.copysign(step, 0.5 - shares[k])
            found.append((self.means(self.path(shares + move * (np.arange(len(shares)) == k), path)) - here) / move)
        return finite_or_zero(np.array(found).T)

    def minimise(
        self,
        start: FloatArray,
        likelihood: Likelihood,
        fixed: int | None = None,
        effort: int = 100,
        precision: float = 1e-10,
    ) -> Optimum:
        """A damped Gauss-Newton search, and for a negative binomial its size by turns."""
        columns, shares = [k for k in range(len(start)) if k != fixed], start.clip(0, 1)
        latest: dict[bytes, tuple[DenseOutput | None, FloatArray]] = {}

        def at(x: FloatArray) -> tuple[DenseOutput | None, FloatArray]:
            shares[columns] = x
            if x.tobytes() not in latest:
                for key in list(latest)[:-3]:
                    del latest[key]
                latest[x.tobytes()] = (path := self.path(shares)), self.means(path)
            return latest[x.tobytes()]

        def residuals(x: FloatArray) -> FloatArray:
            return likelihood.residuals(at(x)[1]) / unit

        def jacobian(x: FloatArray) -> FloatArray:
            path, means = at(x)
            assert path is not None
            return residual_slopes(likelihood, means)[:, None] * self.slopes(shares, path, columns) / unit

        x, converged = shares[columns], True
        with np.errstate(all="ignore"):
            for _ in range(4):
                unit = float(np.linalg.norm(likelihood.residuals(at(x)[1])))
                if not math.isfinite(unit):
                    return Optimum(shares, at(x)[1], likelihood, math.inf, False)
                if columns and unit:
                    x, converged = least_squares(residuals, jacobian, x, effort, precision)
                before, likelihood = likelihood, likelihood.resized(at(x)[1])
                if abs(math.log(likelihood.size / before.size)) < 0.02:
                    break
            means = at(x)[1]
            return Optimum(shares, means, likelihood, likelihood.deviance(means), converged)

    def best(self, starts: Sequence[FloatArray], more: int = 0, seed: int = 0) -> Optimum:
        """From the given starts, and from the `more` most promising of a scan. The winner is then polished."""
        from scipy.stats import qmc

        rough = replace(self, tolerance=max(self.tolerance, 1e-5))
        likelihood = self.likelihood
        scan = (
            qmc.Sobol(len(self.ranges), seed=seed).random_base2(math.ceil(math.log2(4 * more + 4 * len(self.ranges))))
            if more
            else []
        )
        with np.errstate(all="ignore"):
            ranked = sorted(
                scan, key=lambda shares: np.nan_to_num(likelihood.loss(rough.means(rough.path(shares))), nan=np.inf)
            )
        found = min(
            (rough.minimise(one, likelihood, effort=40, precision=1e-4) for one in [*starts, *ranked[:more]]),
            key=lambda one: one.deviance,
        )
        return self.minimise(found.shares, found.likelihood, effort=100 + 30 * len(self.ranges))


def residual_slopes(likelihood: Likelihood, means: FloatArray) -> FloatArray:
    """Each residual's derivative in its mean."""
    step = 1e-4 * np.maximum(np.abs(means), 1e-10 * (np.abs(likelihood.observed).max() or 1.0))
    return (likelihood.residuals(means + step) - likelihood.residuals(means - step)) / (2 * step)
