"""From a problem on a grid to a nonlinear program, and back.

The variables are the states X and the rates F at the nodes, the controls' coefficients, and the stretch of a
free horizon. X = x0 + W F is linear and F = f(t, X, u) is pointwise.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import linalg

from fracocp.dynamics.arrays import FloatArray, IntArray
from fracocp.dynamics.expressions import Pointwise
from fracocp.dynamics.rules import inner_times, integral_operator, shift
from fracocp.dynamics.stepping import DenseOutput
from fracocp.dynamics.validation import InputError
from fracocp.ocp.problem import BolzaProblem, state_scales

from .candidate import Candidate
from .discretisation import Discretisation
from .grid import Grid
from .program import Answer, Builder, Entries

MAX_NONZEROS = 20_000_000
OBJECTIVE_SIZE = 100.0
"""What the objective is scaled to, so that its slope in one node's variables is near 1."""
_FLOOR = -1e-3


class TooLarge(InputError):
    """The program would not fit in memory."""


def check_entries(ocp: BolzaProblem, points: int) -> None:
    """For a program with the states at so many points in time."""
    size = points * len(ocp.orders) * min(points // 2, 80 if ocp.orders.min() < 1 else 8)
    if size > MAX_NONZEROS:
        raise TooLarge(
            "solver.steps",
            f"gives a program with about {size:,} entries, above the limit of {MAX_NONZEROS:,}. "
            'Take fewer steps or periods, loosen the tolerance, or use method = "sweep".',
        )


class Transcription(Discretisation):
    """The program for a grid, started and scaled from `path`, a simulation on that grid."""

    def __init__(self, grid: Grid, path: DenseOutput, tolerance: float) -> None:
        super().__init__(grid, path, tolerance)
        self.build = Builder(self.readings[0].scale / OBJECTIVE_SIZE)
        self.scales = state_scales(path)
        self._add_states()
        self._add_controls()
        self._add_functionals()
        self.program = self.build.program()

    def _add_states(self) -> None:
        build, path, form, places = self.build, self.path, self.ocp.form, self.grid.rule.places
        spacing = 1 if form.integrals_only else 2  # only integrals begin an interval as they ended the last
        cell, slot = (np.concatenate(part) for part in zip(self.nodes, self.checks, self.end, strict=True))
        _, unique, target = np.unique(spacing * cell + places[slot], return_index=True, return_inverse=True)
        self._target = np.zeros(path.times.shape, dtype=int)
        self._target[cell, slot] = target
        cell, slot = cell[unique], slot[unique]
        check_entries(self.ocp, len(cell))
        self.states = build.variables(path.states[cell, slot], self.scales[cell])
        scales = np.repeat(self.scales / form.reach(path.widths[:, None]), len(places) - 2, axis=0)
        rates = path.rates.reshape(scales.shape)
        self.rates, self.rate_rows = build.variables(rates, scales), build.rows(0.0, 0.0, scales)
        build.linear.add(self.rate_rows, self.rates, -1.0)
        memory, before = form.memory_at_start(path.mesh[-1])
        used = before.any(axis=1)
        inherited = (
            np.exp(-np.outer(path.mesh[cell] + path.widths[cell] * places[slot], memory.rates[used])) @ before[used]
        )
        for kind, (order, instant, delay) in enumerate(form.operators):
            alike, accuracy = form.kinds == kind, max(self.tolerance / 1000, 1e-13)
            if delay:
                self._add_lags(alike, delay, cell, slot)
                continue
            found = integral_operator(self.grid.rule, order, self.grid.mesh, cell, places[slot], accuracy)
            past = np.zeros((len(found.summaries), alike.sum()))
            if len(past):
                below = found.matrix.tocsr()[len(cell) :]
                lower = -below[:, len(rates) :]
                # SciPy 1.14 takes only 32-bit indices.
                lower.indices, lower.indptr = lower.indices.astype(np.intc), lower.indptr.astype(np.intc)
                past = linalg.spsolve_triangular(lower, below[:, : len(rates)] @ rates[:, alike], unit_diagonal=True)
            past_scales = self.scales[found.summaries - 1][:, alike]
            summaries, start = build.variables(past, past_scales), inherited[:, alike]
            rows = np.vstack([build.rows(start, start, self.scales[cell][:, alike]), build.rows(0.0, 0.0, past_scales)])
            columns = np.vstack([self.rates[:, alike], summaries])
            build.linear.add(rows, np.vstack([self.states[:, alike], summaries]))
            build.linear.add(rows[found.matrix.row], columns[found.matrix.col], -found.matrix.data[:, None])
            if instant:
                own = self.rates[:, alike].reshape(*path.rates.shape[:2], -1)[cell]
                build.linear.add(
                    rows[: len(cell), None], own, -instant * self.grid.rule.basis(places[slot])[:, :, None]
                )

    def _add_lags(self, alike: np.ndarray, delay: float, cell: IntArray, slot: IntArray) -> None:
        found = shift(self.grid.rule, self.grid.mesh, delay)
        history = self.path.states[cell, slot][:, alike] * (found.firsts[cell + 1] == 0)[:, None]
        rows = self.build.rows(history, history, self.scales[cell][:, alike])
        matrix = found.matrix[cell * len(self.grid.rule.places) + slot].tocoo()
        self.build.linear.add(rows, self.states[:, alike])
        self.build.linear.add(rows[matrix.row], self.rates[:, alike][matrix.col], -matrix.data[:, None])

    def _add_controls(self) -> None:
        build, ocp, horizon = self.build, self.ocp, self.grid.mesh[-1]
        self.controls = []
        for k, basis in enumerate(self.grid.bases):
            guess = basis.fit(self.path.system.schedules[ocp.free[k]])
            scale = self.control_scales[k]
            columns = build.variables(guess, scale, basis.lower, basis.upper)
            self.controls.append(columns)
            if self.may_ring(k):
                change = np.diff(guess)
                parts = build.variables(np.maximum([change, -change], 0) + 1e-3 * scale, scale, 0.0)
                rows = build.rows(np.zeros(len(change)), 0.0, scale)
                build.linear.add(rows, [columns[1:], columns[:-1], *parts], np.array([[1], [-1], [-1], [1]]))
                build.linear.add(0, parts, 0.02 * self.tolerance * self.readings[0].scale / scale)
        self.stretch = build.variables(1.0, 1.0, *np.divide(ocp.horizons, horizon)) if ocp.free_horizon else None

    def state_columns(self, cell: IntArray, slot: IntArray) -> IntArray:
        return np.asarray(self.states[self._target[cell, slot]])

    def _apply(self, function: Pointwise, cell: IntArray, slot: IntArray) -> tuple[Entries, IntArray]:
        mesh, count, place = self.grid.mesh, len(self.ocp.orders), self.grid.rule.places[slot]
        times = inner_times(mesh[cell], mesh[cell + 1], place)
        offset = np.zeros((len(cell), function.arity))
        gather = Entries()
        index = np.arange(offset.size).reshape(offset.shape)
        gather.add(index[:, 1 : 1 + count], self.state_columns(cell, slot))
        for k, (basis, columns) in enumerate(zip(self.grid.bases, self.controls, strict=True)):
            matrix = basis.matrix(cell, place)
            gather.add(index[matrix.row, 1 + count + k], columns[matrix.col], matrix.data)
        free = len(self.controls)
        offset[:, 1 + count + free : -1] = self.path.inputs[cell, slot, free:]
        if self.stretch is None:
            offset[:, 0], offset[:, -1] = times, 1.0
        else:
            gather.add(index[:, 0], self.stretch, times)
            gather.add(index[:, -1], self.stretch)
        return self.build.term(function, gather, offset)

    def _add_functionals(self) -> None:
        build, ocp = self.build, self.ocp
        self.functional_rows = [np.array(0)]
        for reading in self.readings[1:]:
            scale = np.full(len(self.checks[0]) if reading.functional.path else (), reading.scale)
            self.functional_rows.append(build.rows(*self.bounds(reading), scale))
        for part, function, points, weights in (
            ("running", ocp.at_nodes, self.nodes, self.path.quadrature.ravel()),
            ("path", ocp.along, self.checks, 1.0),
            ("final", ocp.at_end, self.end, 1.0),
        ):
            used = [k for k, functional in enumerate(ocp.functionals) if getattr(functional, part)]
            if used or part == "running":
                scatter, outputs = self._apply(function, *points)
                for k in used:
                    scatter.add(self.functional_rows[k], outputs[:, k], weights)
                if part == "running":
                    scatter.add(self.rate_rows, outputs[:, len(ocp.functionals) :])

    def floors(self) -> FloatArray:
        """The lower bounds, with one just below zero for each state that the guess keeps from being negative.

        IPOPT can lose its way among negative infections, which lower the cost.
        """
        lower = self.program.lower.copy()
        lower[self.states[:, (self.program.guess[self.states] > _FLOOR).all(axis=0) & self.ocp.form.whole]] = _FLOOR
        return lower

    def candidate(self, answer: Answer) -> Candidate:
        program = self.program
        values = np.nan_to_num(answer.values * program.scales)
        room = np.minimum(answer.rows - program.row_lower, program.row_upper - answer.rows)
        multipliers = np.where(np.abs(answer.multipliers) > room, answer.multipliers, 0.0)
        multipliers *= program.row_scales[0] / program.row_scales
        found = self.candidate_from(
            [values[columns] for columns in self.controls],
            [multipliers[rows] for rows in self.functional_rows[1:]],
            1.0 if self.stretch is None else float(values[self.stretch]),
            answer.iterations,
        )
        return replace(found, trouble=answer.trouble)
