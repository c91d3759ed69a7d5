"""Checks of the contact matrices in a model, against the population that they are mixed in."""

from collections.abc import Iterator

import numpy as np

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.expressions import ArrayCall, Chain, names_in, reached, walk
from fracocp.dynamics.strata import doubt_about, refuse_negative

from .compiled import CompiledModel


def _mixings(model: CompiledModel) -> Iterator[tuple[str, bool]]:
    """Each table that is part of a matrix in `mix`, and whether what it mixes is divided by something."""
    for node in (node for part in model.expressions for node in walk(part.tree)):
        if isinstance(node, ArrayCall) and node.function == "product":
            used = reached(names_in(node.arguments[1]), model.definitions)
            trees = [node.arguments[1], *(model.definitions[k].tree for k in used if k in model.definitions)]
            shares = any(isinstance(one, Chain) and "/" in one.operators for tree in trees for one in walk(tree))
            for name in reached(names_in(node.arguments[0]), model.definitions):
                if name in model.parameters and any(axis % 2 for axis in model.over.get(name, ())):
                    yield name, shares


def _matrices(model: CompiledModel, name: str) -> tuple[FloatArray, int]:
    """With rows and columns last, and the axis of the rows."""
    axes, values = model.over[name], model.parameters[name].values
    column = next(k for k, axis in enumerate(axes) if axis % 2) - len(axes)
    return np.moveaxis(values, (column - 1, column), (-2, -1)), axes[column] - 1


def refuse_negative_contacts(model: CompiledModel) -> None:
    for name in dict(_mixings(model)) if model.over else ():
        matrices, axis = _matrices(model, name)
        refuse_negative(f"model.parameters.{name}", matrices, model.strata.labels_of(axis))


def doubts_about_contacts(model: CompiledModel) -> Iterator[str]:
    """A group's population is taken as the sum of its initial states."""
    for name in dict.fromkeys(name for name, shares in _mixings(model) if shares) if model.over else ():
        matrices, axis = _matrices(model, name)
        people = np.zeros(matrices.shape[-1])
        for state, span in model.spans.items():
            if axis in model.over.get(state, ()):
                people += np.bincount(model.strata.spread((axis,), model.over[state]).values, model.start[span])
        if matrices.ndim == 2 and (doubt := doubt_about(name, matrices, people)):
            yield doubt
