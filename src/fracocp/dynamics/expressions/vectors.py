"""The operations on flat vectors that arithmetic over strata comes down to, for each kind of value.

Each takes its node's detail and then its arguments:

- "table" makes a vector of constants, "repeat" one of a number, "stack" one of numbers, and "join" one of vectors.
- "element" takes one entry, and "gather" those at some indices.
- "linear" multiplies by a constant sparse matrix, which is how groups are added up.
- "product" multiplies n × n matrices by n × m ones, block by block. Its detail is (blocks, n, m).

In NumPy the vector is the last axis, and any axes before it stand for points in time or for sample paths.
"""

from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from .trees import Constant


def _join(_: None, *vectors: Any) -> Any:
    points = np.broadcast_shapes(*(vector.shape[:-1] for vector in vectors))
    return np.concatenate([np.broadcast_to(vector, (*points, vector.shape[-1])) for vector in vectors], axis=-1)


def _linear(matrix: Constant, x: Any) -> Any:
    return (matrix.values @ x.reshape(-1, x.shape[-1]).T).T.reshape(*x.shape[:-1], -1)


def _product(sizes: tuple[int, int, int], matrices: Any, x: Any) -> Any:
    blocks, n, m = sizes
    found = matrices.reshape(*matrices.shape[:-1], blocks, n, n) @ x.reshape(*x.shape[:-1], blocks, n, m)
    return found.reshape(*found.shape[:-3], blocks * n * m)


ON_ARRAYS: dict[str, Callable[..., Any]] = {
    "table": lambda numbers: numbers.values,
    "repeat": lambda count, x: np.asarray(x)[..., None].repeat(count, axis=-1),
    "stack": lambda _, *numbers: np.stack(np.broadcast_arrays(*numbers), axis=-1),
    "join": _join,
    "element": lambda k, x: x[..., k][()],
    "gather": lambda indices, x: x[..., indices.values],
    "linear": _linear,
    "product": _product,
}


def _objects(_: None, *symbols: Any) -> Any:
    vector = np.empty(len(symbols), dtype=object)
    for k, symbol in enumerate(symbols):
        vector[k] = symbol
    return vector


def _linear_on_objects(matrix: Constant, x: Any) -> Any:
    """The matrices hold only ones."""
    return _objects(
        None, *(sum(x[row], 0 * x[0]) for row in np.split(matrix.values.indices, matrix.values.indptr[1:-1]))
    )


ON_OBJECTS: dict[str, Callable[..., Any]] = {
    **ON_ARRAYS,
    "repeat": lambda count, x: _objects(None, *[x] * count),
    "stack": _objects,
    "element": lambda k, x: x[k],
    "linear": _linear_on_objects,
}


def casadi_matrix(matrix: Any) -> ca.DM:
    columns = sparse.csc_array(matrix)
    columns.sort_indices()
    return ca.DM(ca.Sparsity(*columns.shape, columns.indptr.tolist(), columns.indices.tolist()), columns.data.tolist())


def _product_on_symbols(sizes: tuple[int, int, int], matrices: ca.SX, x: ca.SX) -> ca.SX:
    """CasADi lays matrices out by columns, so each one here is the transpose."""
    _, n, m = sizes
    pairs = zip(ca.vertsplit(matrices, n * n), ca.vertsplit(x, n * m), strict=True)
    return ca.vertcat(*(ca.vec(ca.reshape(part, m, n) @ ca.reshape(matrix, n, n)) for matrix, part in pairs))


ON_SYMBOLS: dict[str, Callable[..., Any]] = {
    "table": lambda numbers: ca.SX(ca.DM(numbers.values.tolist())),
    "repeat": lambda count, x: ca.repmat(x, count, 1),
    "stack": lambda _, *numbers: ca.vertcat(*numbers),
    "join": lambda _, *vectors: ca.vertcat(*vectors),
    "element": lambda k, x: x[k],
    "gather": lambda at, x: ca.vec(x[at.values if isinstance(at.values, slice) else at.values.tolist()]),
    "linear": lambda matrix, x: ca.densify(casadi_matrix(matrix.values) @ x),
    "product": _product_on_symbols,
}
