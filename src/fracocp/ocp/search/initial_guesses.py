"""First guesses."""

from collections.abc import Iterator, Mapping

import numpy as np

from fracocp.dynamics.expressions.evaluation import FloatArray
from fracocp.dynamics.models.schedule import Schedule
from fracocp.dynamics.validation.errors import InputError, finite, one_of
from fracocp.ocp.problem.bolza import Task
from fracocp.ocp.refinement.loop import Start
from fracocp.ocp.transcription.program import Nearness


def _box(task: Task) -> tuple[FloatArray, FloatArray]:
    """The bounds, with a missing one put a unit away from the value nearest zero."""
    rest = np.clip(0.0, task.lower, task.upper)
    return np.where(np.isfinite(task.lower), task.lower, rest - 1), np.where(
        np.isfinite(task.upper), task.upper, rest + 1
    )


def usual_starts(task: Task) -> Iterator[Start]:
    """Constant controls: about halfway, then nearly none, then nearly all.

    None is exactly central or alike for two controls, since symmetry can make that a saddle with no slope to leave by.
    """
    (low, high), (shortest, longest) = _box(task), task.horizons
    rest = np.clip(0.0, low, high)
    middle = low + (high - low) * (0.52 + 0.02 * np.sin(np.arange(len(low))))
    horizon = float(np.sqrt(shortest * longest)) if task.stretches else longest
    for values, end in (
        (middle, horizon),
        (rest + 1e-3 * (middle - rest), horizon),
        (high - 0.02 * (high - low), longest),
    ):
        yield Start(task.constant(values, end), end)


def random_starts(task: Task, count: int, seed: int) -> Iterator[Start]:
    """Constant controls and controls in four steps by turns, drawn evenly within the bounds."""
    random, (low, high) = np.random.default_rng(seed), _box(task)
    for k in range(count):
        horizon, pieces = random.uniform(*task.horizons), 4 if k % 2 else 1
        values = random.uniform(low, high, (pieces, len(low)))
        times = np.linspace(0, horizon, pieces + 1)
        yield Start(
            {name: Schedule(times, values[:, c]) for c, name in enumerate(task.free)}, horizon, nearness=Nearness.NEAR
        )


def chosen_start(task: Task, guess: Mapping[str, float | Schedule], horizon: float, mesh: FloatArray | None) -> Start:
    """A user's guess, with the usual one for the controls that it leaves out. A schedule is stretched to fit."""
    horizon = float(np.clip(horizon, *task.horizons))
    schedules = {name: Schedule([0, horizon], one.values) for name, one in next(usual_starts(task)).schedules.items()}
    for name, value in guess.items():
        k = task.free.index(one_of("guess", name, task.free, "an optimised control"))
        given = value if isinstance(value, Schedule) else Schedule([0, horizon], [finite(f"guess.{name}", value)])
        if given.times[0] != 0:
            raise InputError(f"guess.{name}", "does not begin at t = 0. Extend the schedule.")
        schedules[name] = Schedule(
            given.times / given.times[-1] * horizon, np.clip(given.values, task.lower[k], task.upper[k])
        )
    usable = mesh is not None and mesh[-1] == horizon and np.isin(task.marks[task.marks < horizon], mesh).all()
    return Start(schedules, horizon, mesh if usable else None, nearness=Nearness.NEAR)
