"""The rest of a problem, from some time on, and joining its schedule to what went before."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import special

from fracocp.dynamics.expressions.evaluation import FloatArray
from fracocp.dynamics.expressions.parser import parse
from fracocp.dynamics.models.model import Model
from fracocp.dynamics.models.schedule import Schedule
from fracocp.dynamics.simulation.restart import time_shifted
from fracocp.dynamics.stepping.system import Law
from fracocp.dynamics.validation.errors import InputError

from .statement import Constraint, Problem


def _piece(row: FloatArray, low: float, high: float) -> FloatArray:
    """The Bernstein coefficients of a polynomial on part of its interval, by de Casteljau's algorithm."""
    found = []
    for k in range(len(row)):
        points = row
        for share in [low] * (len(row) - 1 - k) + [high] * k:
            points = points[:-1] + share * np.diff(points)
        found.append(points[0])
    return np.array(found)


def part_of(schedule: Schedule, start: float, end: float) -> Schedule:
    """The schedule from `start` to `end`, on a clock that starts at `start`."""
    inner = schedule.times[(schedule.times > start + 1e-12 * end) & (schedule.times < end * (1 - 1e-12))]
    times = np.concatenate([[start], inner, [end]])
    pieces = (schedule.times.searchsorted((times[:-1] + times[1:]) / 2) - 1).clip(0, len(schedule.values) - 1)
    shares = (np.array([times[:-1], times[1:]]) - schedule.times[pieces]) / np.diff(schedule.times)[pieces]
    return Schedule(
        times - start, [_piece(schedule.values[k], *ends) for k, ends in zip(pieces, shares.clip(0, 1).T, strict=True)]
    )


def joined(first: Schedule, second: Schedule) -> Schedule:
    """One schedule after another."""
    degree = max(first.values.shape[1], second.values.shape[1]) - 1
    rows = []
    for values in (first.values, second.values):
        own, (j, k) = values.shape[1] - 1, np.ogrid[: values.shape[1], : degree + 1]
        raised = values @ (special.comb(own, j) * special.comb(degree - own, k - j) / special.comb(degree, k))
        rows.append(raised.clip(values.min(axis=1, keepdims=True), values.max(axis=1, keepdims=True)))
    times = np.append(first.times, first.times[-1] + second.times[1:])
    kept = np.diff(times) > 0
    return Schedule(times[np.append(True, kept)], np.vstack(rows)[kept])


def check_restart(problem: Problem, entry: str, time: float) -> None:
    if problem._free_horizon:
        raise InputError(entry, "needs a fixed horizon. Give time.horizon as a number.")
    for name, control in problem.model.controls.items():
        if control.hold and abs(time / control.hold - round(time / control.hold)) > 1e-9:
            raise InputError(entry, f'is {time:g}, within a period of "{name}". Give a multiple of {control.hold:g}.')


def remaining_problem(problem: Problem, model: Model, now: float, end: float, spent: Mapping[str, float]) -> Problem:
    """The problem from `now` to `end`, for a `model` that goes on from there.

    Each budget loses what has been `spent`. Short of the horizon it is shared out by time, and final targets wait.
    """
    share, limits = (end - now) / (problem._horizons[1] - now), []
    for functional in problem._limits:
        relation = "==" if functional.lower == functional.upper else "<=" if functional.upper < np.inf else ">="
        kind, bound = "path" if functional.path else "final", functional.bound
        if functional.running:
            kind, left = "integral", bound - spent[functional.name]
            bound = share * (0.0 if abs(left) < 1e-6 * abs(bound) else left)
        if kind != "final" or share > 1 - 1e-12:
            limits.append(
                Constraint(
                    name=functional.name,
                    **{kind: f"{time_shifted(functional.expressions[0], now)} {relation} {bound!r}"},
                )
            )

    def moved(law: Law) -> Law:
        if isinstance(law, Schedule):
            return part_of(law, now, end)
        return time_shifted(parse(law, "given"), now) if isinstance(law, str) else law

    running, final = (
        time_shifted(part, now) if part else 0 for part in (problem._objective.running, problem._objective.final)
    )
    given = {name: moved(law) for name, law in problem.given.items()}
    return replace(
        problem, model=model, horizon=end - now, running=running, final=final, constraints=limits, given=given
    )
