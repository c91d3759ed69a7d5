"""Controls with levels: round the optimum that ignores them, then search its neighbours."""

import itertools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.models import Schedule
from fracocp.dynamics.stepping import Breakdown
from fracocp.dynamics.validation import InputError
from fracocp.ocp.condensing import ReducedProgram
from fracocp.ocp.problem import evaluate_functional
from fracocp.ocp.solvers import Backend, TrustRegion
from fracocp.ocp.stopwatch import stopped
from fracocp.ocp.transcription import Candidate, Transcription, WarmStart, on_grid
from fracocp.ocp.verification import Verification

Choice = tuple[int, ...]
"""For each period of each control with levels, the index of its level."""

_SIMULATED_STEPS = 200_000
_SOLVED_STEPS = 6_000
"""The search's allowance, in intervals simulated or, when other controls are optimised alongside, solved for."""


@dataclass(frozen=True)
class LevelChoice:
    """The best schedules found, whether they meet the limits, and what the search showed."""

    schedules: dict[str, Schedule]
    feasible: bool
    exhaustive: bool
    claim: str


def _by_nlp(transcription: Transcription, backend: Backend) -> Callable[[FloatArray], FloatArray]:
    """From the levels to the objective and the limits' excesses, with the other controls at their best."""
    program, solver = transcription.program, backend(transcription.program, WarmStart.COLD)
    columns = np.concatenate([transcription.controls[k] for k in transcription.ocp.tiered])

    def measure(levels: FloatArray) -> FloatArray:
        guess, lower, upper = program.guess.copy(), program.lower.copy(), program.upper.copy()
        guess[columns] = lower[columns] = upper[columns] = levels / program.scales[columns]
        answer = solver(guess, lower, upper)
        beyond = np.maximum(answer.rows - program.row_upper, program.row_lower - answer.rows)
        objective = math.inf if answer.trouble else answer.rows[0] * program.row_scales[0]
        return np.array([objective, *(beyond[rows].max() for rows in transcription.functional_rows[1:])])

    return measure


def _by_newton(program: ReducedProgram, relaxed: Candidate) -> Callable[[FloatArray], FloatArray]:
    """As `_by_nlp`."""
    columns, base = np.concatenate([program.columns[k] for k in program.ocp.tiered]), program.evaluate(program.guess)
    multipliers = program.multipliers_from(relaxed)

    def measure(levels: FloatArray) -> FloatArray:
        values = program.guess.copy()
        values[columns] = program.lower[columns] = program.upper[columns] = levels / program.scales[columns]
        if (start := program.evaluate(values, base)) is None:
            return np.full(len(program.readings), np.inf)
        search = TrustRegion(program, program.tolerance, multipliers, start)
        objective = math.inf if search.run() else search.at.rows[0] * program.row_scales[0]
        return np.array([objective, *search.excess(search.at.rows)[1:]])

    return measure


class _Search:
    def __init__(self, relaxed: Verification, backend: Backend | None, tolerance: float) -> None:
        self.candidate, self.grid, self.tolerance = relaxed.candidate, relaxed.candidate.grid, tolerance
        ocp, self.scales = self.grid.ocp, [reading.scale for reading in relaxed.readings]
        self.tiered = ocp.tiered
        self.owner = np.concatenate([np.full(self.grid.bases[k].size, k) for k in self.tiered])
        self.levels = [np.array(ocp.controls[k].levels) for k in self.owner]
        self.relaxed = np.concatenate([self.candidate.coefficients[k] for k in self.tiered])
        self.lengths = np.concatenate([self.grid.bases[k].reach for k in self.tiered])
        self.seen: dict[Choice, FloatArray] = {}
        self.solver: Callable[[FloatArray], FloatArray] | None = None
        if len(self.tiered) < len(ocp.free) or ocp.free_horizon:
            path = on_grid(self.grid, self.candidate.schedules)
            self.solver = (
                _by_nlp(Transcription(self.grid, path, tolerance), backend)
                if backend
                else _by_newton(ReducedProgram(self.grid, path, tolerance), self.candidate)
            )
        allowance = _SOLVED_STEPS if self.solver else _SIMULATED_STEPS
        self.allowance = max(allowance // len(self.grid.widths), 4 * len(self.levels))

    def values(self, choice: Choice) -> FloatArray:
        return np.array([levels[k] for levels, k in zip(self.levels, choice, strict=True)])

    def schedules(self, choice: Choice) -> dict[str, Schedule]:
        values = self.values(choice)
        return {self.grid.ocp.free[k]: self.grid.bases[k].schedule(values[self.owner == k]) for k in self.tiered}

    def _measure(self, choice: Choice) -> FloatArray:
        """The objective, and how far each limit is exceeded."""
        functionals = self.grid.ocp.functionals
        if self.solver is None:
            try:
                path = on_grid(self.grid, self.schedules(choice))
            except Breakdown:
                return np.full(len(functionals), np.inf)
            readings = [
                evaluate_functional(path, functional, self.tolerance if functional.path else None)
                for functional in functionals
            ]
            return np.array([readings[0].value, *(reading.excess for reading in readings[1:])])
        return self.solver(self.values(choice))

    def rank(self, measured: FloatArray) -> tuple[float, float]:
        """Meeting the limits comes first."""
        measured = np.where(np.isnan(measured), np.inf, measured)
        return float(np.maximum(measured[1:] - 3 * self.tolerance, 0).sum()), float(measured[0])

    def best_of(self, choices: Iterable[Choice]) -> Choice:
        """The best of all that have been tried, after trying these as far as the allowance goes."""
        for choice in choices:
            if choice not in self.seen and len(self.seen) < (1 if stopped() else self.allowance):
                self.seen[choice] = self._measure(choice)
        return min(self.seen, key=lambda choice: self.rank(self.seen[choice]))

    def roundings(self) -> list[Choice]:
        """To the nearest level, down, up, and with each remainder carried on (Sager's sum-up rounding)."""
        pairs = list(zip(self.levels, self.relaxed, strict=True))
        down = [max(int(levels.searchsorted(value + 1e-6 * np.ptp(levels))) - 1, 0) for levels, value in pairs]
        up = [min(int(levels.searchsorted(value - 1e-6 * np.ptp(levels))), len(levels) - 1) for levels, value in pairs]
        carried, owed = [], dict.fromkeys(self.tiered, 0.0)
        for (levels, value), owner, length in zip(pairs, self.owner.tolist(), self.lengths, strict=True):
            carried.append(int(np.abs(levels - value - owed[owner] / length).argmin()))
            owed[owner] += (value - levels[carried[-1]]) * length
        found = [
            tuple(int(np.abs(levels - value).argmin()) for levels, value in pairs),
            tuple(carried),
            tuple(down),
            tuple(up),
        ]
        either = [sorted({low, high}) for low, high in zip(down, up, strict=True)]
        return found + list(itertools.product(*either) if math.prod(map(len, either)) <= self.allowance // 20 else [])

    def improved(self, choice: Choice) -> Choice:
        """The best change of one period by one level; failing that, of two periods."""
        moves = [(k, by) for k, levels in enumerate(self.levels) for by in (-1, 1) if 0 <= choice[k] + by < len(levels)]

        def moved(*changes: tuple[int, int]) -> Choice:
            return tuple(level + dict(changes).get(k, 0) for k, level in enumerate(choice))

        self.best_of(moved(move) for move in moves)
        effects = {move: self.seen[moved(move)] for move in moves if moved(move) in self.seen}
        better = [move for move in effects if self.rank(effects[move]) < self.rank(self.seen[choice])]
        if better:
            better.sort(key=lambda move: self.rank(effects[move]))
            return self.best_of(moved(*better[:count]) for count in (2, 4, 8, 16, len(better)))
        pairs = [(a, b) for a, b in itertools.combinations(effects, 2) if a[0] != b[0]]
        with np.errstate(invalid="ignore"):
            pairs.sort(key=lambda pair: self.rank(effects[pair[0]] + effects[pair[1]] - self.seen[choice]))
        neighbours = [pair for pair in pairs if pair[1][0] - pair[0][0] == 1 and pair[0][1] != pair[1][1]]
        return self.best_of(moved(*pair) for pair in pairs[: 20 if self.solver else 100] + neighbours)


def refuse_unheld(relaxed: Verification) -> None:
    """Levels without a hold are met only by a schedule that jumps between them of its own accord."""
    ocp = relaxed.candidate.grid.ocp
    for name, control in zip(ocp.free, ocp.controls, strict=True):
        values = relaxed.schedules[name].values
        if (
            control.levels
            and not control.hold
            and (np.ptp(values, axis=1).any() or not np.isin(values, control.levels).all())
        ):
            raise InputError(
                f"model.controls.{name}",
                "has levels but no hold, so it would gain by switching ever faster. Add a period, as in hold = 7.",
            )


def best_levels(relaxed: Verification, backend: Backend | None, tolerance: float) -> LevelChoice:
    search = _Search(relaxed, backend, tolerance)
    count = math.prod(map(len, search.levels))
    if exhaustive := count <= search.allowance // 8:
        best = search.best_of(itertools.product(*(range(len(levels)) for levels in search.levels)))
        claim = f"All {count:,} schedules of levels were compared."
    else:
        best = search.best_of(search.roundings())
        while (following := search.improved(best)) != best:
            best = following
        claim = f"The levels are the best of {len(search.seen):,} schedules tried"
        complete = len(search.seen) < search.allowance
        claim += ": no change of one period by one level is better." if complete else "; the search was cut short."
    violation, objective = search.rank(search.seen[best])
    return LevelChoice(search.schedules(best), violation == 0 and math.isfinite(objective), exhaustive, claim)
