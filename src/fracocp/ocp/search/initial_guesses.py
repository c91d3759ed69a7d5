"""Initial guesses: the default ones, random ones, and a user's."""

import contextlib
from collections.abc import Iterator, Mapping

import numpy as np

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.expressions import Expression
from fracocp.dynamics.models import Schedule
from fracocp.dynamics.simulation import coarse_solve
from fracocp.dynamics.stepping import Breakdown, DenseOutput
from fracocp.dynamics.validation import InputError, finite, one_of
from fracocp.ocp.problem import BolzaProblem, require_defined
from fracocp.ocp.refinement import InitialGuess
from fracocp.ocp.transcription import WarmStart


def _box(ocp: BolzaProblem) -> tuple[FloatArray, FloatArray]:
    """The bounds, with a missing one put a unit away from the value nearest zero."""
    rest = np.clip(0.0, ocp.lower, ocp.upper)
    return np.where(np.isfinite(ocp.lower), ocp.lower, rest - 1), np.where(np.isfinite(ocp.upper), ocp.upper, rest + 1)


def default_guesses(ocp: BolzaProblem) -> Iterator[InitialGuess]:
    """Constant controls: about halfway, then nearly none, then nearly all.

    None is exactly central or alike for two controls, since symmetry can make that a saddle with no slope to leave by.
    """
    (low, high), (shortest, longest) = _box(ocp), ocp.horizons
    rest = np.clip(0.0, low, high)
    middle = low + (high - low) * (0.52 + 0.02 * np.sin(np.arange(len(low))))
    horizon = float(np.sqrt(shortest * longest)) if ocp.free_horizon else longest
    for values, end in (
        (middle, horizon),
        (rest + 1e-3 * (middle - rest), horizon),
        (high - 0.02 * (high - low), longest),
    ):
        yield InitialGuess(ocp.constant(values, end), end)


def random_guesses(ocp: BolzaProblem, count: int, seed: int) -> Iterator[InitialGuess]:
    """Constant controls and controls in four steps by turns, drawn evenly within the bounds."""
    random, (low, high) = np.random.default_rng(seed), _box(ocp)
    for k in range(count):
        horizon, pieces = random.uniform(*ocp.horizons), 4 if k % 2 else 1
        values = random.uniform(low, high, (pieces, len(low)))
        times = np.linspace(0, horizon, pieces + 1)
        yield InitialGuess(
            {name: Schedule(times, values[:, c]) for c, name in enumerate(ocp.free)}, horizon, warm_start=WarmStart.WARM
        )


def given_guess(
    ocp: BolzaProblem, guess: Mapping[str, float | Schedule], horizon: float, mesh: FloatArray | None
) -> InitialGuess:
    """A user's guess, with the usual one for the controls that it leaves out. A schedule is stretched to fit."""
    horizon = float(np.clip(horizon, *ocp.horizons))
    schedules = {name: Schedule([0, horizon], one.values) for name, one in next(default_guesses(ocp)).schedules.items()}
    for name, value in guess.items():
        k = ocp.free.index(one_of("guess", name, ocp.free, "an optimised control"))
        number = ocp.model.compiled.constant(value) if isinstance(value, Expression) else value
        given = value if isinstance(value, Schedule) else Schedule([0, horizon], [finite(f"guess.{name}", number)])
        if given.times[0] != 0:
            raise InputError(f"guess.{name}", "does not begin at t = 0. Extend the schedule.")
        schedules[name] = Schedule(
            given.times / given.times[-1] * horizon, np.clip(given.values, ocp.lower[k], ocp.upper[k])
        )
    usable = mesh is not None and mesh[-1] == horizon and np.isin(ocp.marks[ocp.marks < horizon], mesh).all()
    return InitialGuess(schedules, horizon, mesh if usable else None, warm_start=WarmStart.WARM)


def typical_path(ocp: BolzaProblem) -> DenseOutput | None:
    """A rough simulation under the first default guess that has one."""
    for start in default_guesses(ocp):
        with contextlib.suppress(Breakdown):
            path = coarse_solve(ocp.system.driven_by(start.schedules, start.horizon), 1e-4)
            require_defined(path, ocp.functionals)
            return path
    return None
