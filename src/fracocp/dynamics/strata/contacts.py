"""Contact matrices. Row i is the person and column j those whom they meet, so N_i C_ij should equal N_j C_ji."""

from collections.abc import Sequence

import numpy as np

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.validation import InputError


def reciprocal(contacts: FloatArray, people: FloatArray, column: int) -> FloatArray:
    """The matrices, whose columns lie along that axis, with each pair of groups' contacts set to their mean."""
    rows = np.maximum(people, 1e-300)[:, None]
    totals = np.moveaxis(contacts, (column - 1, column), (-2, -1)) * rows
    return np.moveaxis((totals + totals.swapaxes(-1, -2)) / 2 / rows, (-2, -1), (column - 1, column)).copy()


def imbalance(contacts: FloatArray, people: FloatArray) -> float:
    """How far the contacts between two groups differ by who reports them, against their mean."""
    totals = people[:, None] * contacts * (1 - np.eye(len(people)))
    return float(np.abs(totals - totals.T).sum() / (np.abs(totals).sum() or 1.0))


def refuse_negative(entry: str, contacts: FloatArray, labels: Sequence[str]) -> None:
    """A matrix of migration has negative entries too, but only on its diagonal, where they cancel the others."""
    slack = 1e-9 * np.abs(contacts).max()
    cancels = min(np.abs(contacts.sum(axis=k)).max() for k in (-1, -2)) <= slack
    for *_, row, column in np.argwhere(contacts * (1 - cancels * np.eye(len(labels))) < 0)[:1]:
        raise InputError(
            entry,
            f'has a negative contact rate in row "{labels[row]}" and column "{labels[column]}". Give 0 or more.',
        )


def doubt_about(name: str, contacts: FloatArray, people: FloatArray) -> str:
    """For a matrix that is mixed with shares such as I/N: what looks wrong with it, or nothing."""
    entry, sums = f"model.parameters.{name}", contacts.sum(axis=1)
    if np.abs(sums - 1).max() < 0.01 or contacts.min() < 0 or not people.min() > 0:  # travel, and not contacts
        return ""
    own, turned = imbalance(contacts, people), imbalance(contacts.T, people)
    divided = imbalance(contacts, np.ones(len(people)))
    if people.min() > 100 and sums.max() * people.min() ** 0.5 < 1 < sums.max() * people.sum():
        return (
            f"{entry} looks already divided by the population: nobody has more than {sums.max():.1g} contacts. "
            f"If so, write mix({name}, I) in place of mix({name}, I/N)."
        )
    balance = f"contacts between groups differ by {own:.0%} with who reports them"
    if own > 0.2 and turned < min(0.5 * own, divided):
        return (
            f"{entry} looks transposed: {balance}, and by {turned:.0%} if it is turned. Each row should be a person, "
            "and each column those whom they meet. Add transpose = true, and reciprocal = true to make them balance."
        )
    if own > 0.2 and divided < 0.5 * own:
        return (
            f"{entry} is symmetric, as a matrix is that is already divided by the population: {balance}. If it is, "
            f"write mix({name}, I/sum(N)) in place of mix({name}, I/N). Else reciprocal = true makes them balance."
        )
    return f"In {entry}, {balance}. Check that it is for this population, or add reciprocal = true." * (own > 0.5)
