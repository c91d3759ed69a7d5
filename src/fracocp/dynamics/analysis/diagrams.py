"""Equilibria as parameters vary: bifurcation diagrams over one, and stability maps over two."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.expressions import reached
from fracocp.dynamics.reproduction import RootFinder, VectorField
from fracocp.dynamics.validation import InputError, Range, checked_range, one_of, whole

from .equilibria import local_stability


@dataclass(frozen=True)
class Point:
    """An equilibrium at one value of the parameter."""

    value: float
    states: Mapping[str, float]
    stable: bool | None


@dataclass(frozen=True)
class Threshold:
    """`kind` is "transcritical", "fold", "hopf" (where oscillations begin or end), or "change" for any other."""

    value: float
    kind: str


@dataclass(frozen=True)
class Bifurcation:
    """The equilibria over a range of one parameter, and the values at which their number or stability changes."""

    parameter: str
    points: tuple[Point, ...]
    thresholds: tuple[Threshold, ...]


@dataclass(frozen=True)
class StabilityMap:
    """`stable[j][i]` says which equilibria are stable at x[i] and y[j]: "disease-free", "endemic", "several" or "none".

    It is "one" in a model without infected states, and "undecided" where linearisation does not tell.
    """

    parameters: tuple[str, str]
    x: FloatArray
    y: FloatArray
    stable: tuple[tuple[str, ...], ...]
    r0: FloatArray


def axis(rhs: VectorField, entry: str, name: str, ends: Range, points: int) -> tuple[int, FloatArray]:
    numbers = [one for one in rhs.adjustable if not np.ndim(rhs.model.constants.get(one, 0))]
    column = rhs.columns[
        one_of(entry, name, numbers + ["order"] * ("order" in rhs.model.constants), "a parameter that is one number")
    ]
    lower, upper = checked_range(f"{entry}.{name}", ends)
    ordering = reached([k for one in rhs.model.written_orders.values() for k in one.names], rhs.model.definitions)
    if rhs.model.written_orders and name in (*ordering, "order"):
        raise InputError(f"{entry}.{name}", "changes which flows outgrow the others in the long run. Use a study.")
    if name == "order" and not 0 < lower < upper <= 1:
        raise InputError(f"{entry}.order", "goes outside (0, 1]. Narrow it.")
    return column, np.linspace(lower, upper, whole(f"{entry}.points", points, 2, 1001))


def _over(
    rhs: VectorField, rows: FloatArray, strides: list[int], starts: int
) -> tuple[RootFinder, list[list[FloatArray]]]:
    """Roots at every row. Those that one row's search finds are then tried at its neighbours."""
    finder = RootFinder(rhs, rhs.conserved(rows.mean(axis=0) * 0.618 + rows[-1] * 0.382))
    found = finder.search(rows, starts // 8 if rhs.large else starts)
    for _ in range(3):
        near = [[k + sign * step for step in strides for sign in (-1, 0, 1)] for k in range(len(rows))]
        near = [[other for other in dict.fromkeys(others) if 0 <= other < len(rows)] for others in near]
        poorer = [k for k, others in enumerate(near) if len(found[k]) < max(len(found[other]) for other in others)]
        known = [[root for other in near[k] for root in found[other]] for k in poorer]
        for k, roots in zip(poorer, finder.search(rows[poorer], 0, known) if poorer else (), strict=True):
            found[k] = roots
    return finder, found


def _kind(before: list[bool | None], after: list[bool | None], oscillates: bool) -> str:
    gained = abs(len(after) - len(before))
    return {0: "hopf" if oscillates else "transcritical", 1: "transcritical", 2: "fold"}.get(gained, "change")


def bifurcation(rhs: VectorField, name: str, ends: Range, points: int) -> Bifurcation:
    column, grid = axis(rhs, "analysis.bifurcation", name, ends, points)

    def row(value: float) -> FloatArray:
        return np.where(np.arange(len(rhs.values)) == column, value, rhs.values)

    finder, found = _over(rhs, np.array([row(value) for value in grid]), [1], 64)

    def flags(value: float, roots: list[FloatArray]) -> list[bool | None]:
        return sorted((local_stability(rhs, finder.laws, root, row(value)).stable for root in roots), key=str)

    drawn, thresholds = [], []
    for value, roots in zip(grid.tolist(), found, strict=True):
        for root in finder.described(roots, row(value)):
            drawn.append(
                Point(value, rhs.named(root.state), local_stability(rhs, finder.laws, root.state, row(value)).stable)
            )
    # A value that falls exactly on a threshold is passed over, unless nothing is decided anywhere.
    samples = [(value, roots, flags(value, roots)) for value, roots in zip(grid.tolist(), found, strict=True)]
    samples = [one for one in samples if None not in one[2]] or samples
    for (low, left, before), (end, right, last) in pairwise(samples):
        while before != last and end - low > 1e-6 * (grid[1] - grid[0]):
            high, known = end, [*left, *right]
            earlier = [local_stability(rhs, finder.laws, root, row(low)) for root in left]
            for _ in range(30):
                middle = (low + high) / 2
                roots = finder.search(row(middle)[None], 0, [known])[0]
                known = [*roots, *left, *right]
                low, high = (middle, high) if flags(middle, roots) == before else (low, middle)
            value, low = high, min(high + 1e-3 * (grid[1] - grid[0]), end)
            left = finder.search(row(low)[None], 16, [known])[0]
            after = flags(low, left)
            verdicts = [local_stability(rhs, finder.laws, root, row(low)) for root in left]
            edges = [
                one.eigenvalues[np.abs(np.angle(one.eigenvalues)).argmin()] for one in verdicts if len(one.eigenvalues)
            ]
            # Roots that cross the imaginary axis away from zero do so in pairs.
            counted = [one.roots for one in (*earlier, *verdicts) if one.roots is not None]
            oscillates = sum(counted) % 2 == 0 if counted else any(edge.imag for edge in edges)
            if after != before:
                thresholds.append(Threshold(float(f"{value:.9g}"), _kind(before, after, oscillates)))
            before = after
    return Bifurcation(name, tuple(drawn), tuple(thresholds))


def stability_map(
    rhs: VectorField,
    ranges: Mapping[str, Range],
    points: int,
    r0: Callable[[list[FloatArray], FloatArray], float | None],
) -> StabilityMap:
    if len(ranges) != 2:
        raise InputError("analysis.map", f"has {len(ranges)} parameters. Give two.")
    (first, x), (second, y) = (axis(rhs, "analysis.map", name, ends, min(points, 101)) for name, ends in ranges.items())
    rows = np.tile(rhs.values, (len(x) * len(y), 1))
    rows[:, first], rows[:, second] = np.tile(x, len(y)), np.repeat(y, len(x))
    (finder, found), labels = _over(rhs, rows, [1, len(x)], 16), []
    for values, roots in zip(rows, found, strict=True):
        flags = [local_stability(rhs, finder.laws, root, values).stable for root in roots]
        stable = [root for root, flag in zip(roots, flags, strict=True) if flag]
        if len(stable) == 1:
            labels.append(
                "one" if not rhs.infected.any() else "endemic" if stable[0][rhs.infected].any() else "disease-free"
            )
        else:
            labels.append("several" if stable else "undecided" if None in flags else "none")
    numbers = np.array([r0(roots, values) for values, roots in zip(rows, found, strict=True)], dtype=float)
    table = tuple(tuple(labels[k : k + len(x)]) for k in range(0, len(labels), len(x)))
    return StabilityMap((rhs.parameters[first], rhs.parameters[second]), x, y, table, numbers.reshape(len(y), len(x)))
