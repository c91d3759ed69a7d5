"""CasADi functions, called on NumPy arrays without the cost of converting them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from fracocp.dynamics.arrays import FloatArray

from .evaluation import CASADI, Algebra


def compile_function(inputs: Sequence[ca.SX], outputs: Sequence[ca.SX]) -> ca.Function:
    """A function whose dense outputs lie in memory in NumPy's order."""
    return ca.Function("f", list(inputs), [ca.densify(output.T) for output in outputs])


@lru_cache(maxsize=32)
def _kept(function: ca.Function, count: int) -> ca.Function:
    return function.map(count)


def _mapped(function: ca.Function, count: int) -> ca.Function:
    """Small ones are kept for the next sweep. Large ones would hold on to their memory."""
    return _kept(function, count) if count * function.nnz_out() < 200_000 else function.map(count)


class Batch:
    """A `compile_function` function at `count` points at once.

    Every array has one row a point. The results are overwritten by the next call, so one
    instance serves one thread.
    """

    def __init__(self, function: ca.Function, count: int) -> None:
        self._function = _mapped(function, count)
        self._buffer, self.run = self._function.buffer()
        self.inputs = [np.zeros((count, function.numel_in(i))) for i in range(function.n_in())]
        self.outputs = [np.zeros((count, *function.size_out(i)[::-1])) for i in range(function.n_out())]
        for i, array in enumerate(self.inputs):
            if array.size:
                self._buffer.set_arg(i, array.data)
        for i, array in enumerate(self.outputs):
            if array.size:
                self._buffer.set_res(i, array.data)

    def __call__(self, *arguments: ArrayLike) -> list[FloatArray]:
        for array, argument in zip(self.inputs, arguments, strict=True):
            array[:] = argument
        self.run()
        return self.outputs


def at_rows(function: ca.Function, *arguments: FloatArray) -> list[FloatArray]:
    return Batch(function, len(arguments[0]))(*arguments)


@dataclass(frozen=True, eq=False)
class Pointwise:
    """A formula of `arity` values, which can be evaluated in any algebra."""

    formula: Callable[[Sequence[Any], Algebra], list[Any]]
    arity: int

    @cached_property
    def derivatives(self) -> tuple[ca.Function, ca.Function, ca.Function]:
        """The values, their Jacobian, and the Hessian of a weighted sum of them."""
        point = ca.SX.sym("z", self.arity)
        values = ca.densify(ca.vertcat(*self.formula(ca.vertsplit(point), CASADI)))
        weights = ca.SX.sym("w", values.numel())
        return (
            ca.Function("values", [point], [values]),
            ca.Function("jacobian", [point], [ca.jacobian(values, point)]),
            ca.Function("hessian", [point, weights], [ca.hessian(ca.dot(weights, values), point)[0]]),
        )
