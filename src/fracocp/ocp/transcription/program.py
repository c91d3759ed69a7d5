"""A nonlinear program that is linear but for small functions applied point by point.

rows(v) = linear @ v + sum over terms of scatter @ function(gather @ v + offset). Row 0 is the objective.
Both NLP back ends are built from this, and neither differentiates through the linear part.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from fracocp.dynamics.arrays import FloatArray, IntArray
from fracocp.dynamics.expressions import Pointwise


@dataclass(frozen=True)
class Term:
    function: Pointwise
    gather: sparse.csc_array
    offset: FloatArray
    scatter: sparse.csc_array


@dataclass(frozen=True)
class Program:
    """Everything is scaled: the real variables are `scales` * v, and the real rows `row_scales` * rows."""

    linear: sparse.csc_array
    terms: list[Term]
    guess: FloatArray
    lower: FloatArray
    upper: FloatArray
    scales: FloatArray
    row_lower: FloatArray
    row_upper: FloatArray
    row_scales: FloatArray


@dataclass(frozen=True)
class Answer:
    """What a back end found, in the program's scaled units. `trouble` is empty if it converged."""

    values: FloatArray
    rows: FloatArray
    multipliers: FloatArray
    iterations: int
    trouble: str


class WarmStart(Enum):
    """How near the optimum a guess is, as the first barrier parameter and the first distance from the bounds."""

    COLD = 1e-2, 1e-2
    WARM = 1e-7, 1e-5
    HOT = 1e-12, 1e-11


Solver = Callable[[FloatArray, FloatArray, FloatArray], Answer]
"""Solves one program from a guess, within lower and upper bounds on its variables."""


class Entries:
    """A sparse matrix in the making."""

    def __init__(self) -> None:
        self._parts: list[list[np.ndarray]] = [[np.arange(0), np.arange(0), np.zeros(0)]]

    def add(self, rows: ArrayLike, columns: ArrayLike, values: ArrayLike = 1.0) -> None:
        self._parts.append([part.ravel() for part in np.broadcast_arrays(rows, columns, values)])

    def matrix(self, left: FloatArray, right: FloatArray) -> sparse.csc_array:
        """The entries, with rows multiplied by `left` and columns by `right`."""
        rows, columns, values = (np.concatenate(part) for part in zip(*self._parts, strict=True))
        used = values != 0
        rows, columns = rows[used], columns[used]
        return sparse.csc_array((values[used] * left[rows] * right[columns], (rows, columns)), (len(left), len(right)))


class Builder:
    """Collects variables, rows and terms in real units, and scales them at the end."""

    def __init__(self, objective_scale: float) -> None:
        self._variables: list[FloatArray] = []
        self._rows = [np.array([[-math.inf], [math.inf], [objective_scale]])]
        self._terms: list[tuple[Pointwise, Entries, FloatArray, Entries]] = []
        self.linear = Entries()

    @staticmethod
    def _extend(table: list[FloatArray], *columns: ArrayLike) -> IntArray:
        block = np.array(np.broadcast_arrays(*columns), dtype=float)
        start = sum(part.shape[1] for part in table)
        table.append(block.reshape(len(columns), -1))
        return start + np.arange(block[0].size).reshape(block.shape[1:])

    def variables(
        self, guess: ArrayLike, scale: ArrayLike, lower: ArrayLike = -math.inf, upper: ArrayLike = math.inf
    ) -> IntArray:
        return self._extend(self._variables, guess, lower, upper, scale)

    def rows(self, lower: ArrayLike, upper: ArrayLike, scale: ArrayLike) -> IntArray:
        return self._extend(self._rows, lower, upper, scale)

    def term(self, function: Pointwise, gather: Entries, offset: FloatArray) -> tuple[Entries, IntArray]:
        """Apply a function at one point a row of `offset`. Returns the matrix to fill, and its columns by point."""
        scatter, outputs = Entries(), function.derivatives[0].numel_out()
        self._terms.append((function, gather, offset, scatter))
        return scatter, np.arange(len(offset) * outputs).reshape(len(offset), outputs)

    def program(self) -> Program:
        guess, lower, upper, scales = np.hstack(self._variables)
        row_lower, row_upper, row_scales = np.hstack(self._rows)
        terms = [
            Term(
                function,
                gather.matrix(np.ones(offset.size), scales),
                offset,
                scatter.matrix(1 / row_scales, np.ones(len(offset) * function.derivatives[0].numel_out())),
            )
            for function, gather, offset, scatter in self._terms
        ]
        linear = self.linear.matrix(1 / row_scales, scales)
        bounds = row_lower / row_scales, row_upper / row_scales
        return Program(linear, terms, guess / scales, lower / scales, upper / scales, scales, *bounds, row_scales)
