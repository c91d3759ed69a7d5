"""Placing a directed graph in columns, by the method of Sugiyama, Tagawa and Toda (1981).

Vertices stand in the even columns. An edge has a slot in every column that it crosses, so that it runs through nothing.
"""

from collections.abc import Hashable, Sequence
from itertools import pairwise
from statistics import fmean

Edge = tuple[str, str]


def _ranks(vertices: Sequence[str], edges: Sequence[Edge]) -> dict[str, int]:
    """By the longest path, once the edges that close a cycle are left out."""
    finished: list[str] = []
    seen: set[str] = set()

    def visit(vertex: str) -> None:
        seen.add(vertex)
        for target in [b for a, b in edges if a == vertex]:
            if target not in seen:
                visit(target)
        finished.append(vertex)

    for vertex in vertices:
        if vertex not in seen:
            visit(vertex)
    ranks: dict[str, int] = {}
    for vertex in reversed(finished):
        ranks[vertex] = max((ranks[a] + 1 for a, b in edges if b == vertex and a in ranks), default=0)
    return ranks


def _crossings(columns: list[list[Hashable]], links: list[tuple[Hashable, Hashable]]) -> int:
    place = {slot: (at, k) for at, column in enumerate(columns) for k, slot in enumerate(column)}
    pairs = [sorted((place[a], place[b])) for a, b in links]
    return sum(a[0] == c[0] and a < c and b > d for a, b in pairs for c, d in pairs)


def layered(vertices: Sequence[str], edges: Sequence[Edge]) -> tuple[list[list[Hashable]], list[list[Hashable]]]:
    """The slots of each column from the top, and each edge's slots from its source to its target."""
    ranks = _ranks(vertices, edges)
    columns: list[list[Hashable]] = [[] for _ in range(2 * max(ranks.values()) + 1)]
    routes: list[list[Hashable]] = []
    for vertex in vertices:
        columns[2 * ranks[vertex]].append(vertex)
    for k, (source, target) in enumerate(edges):
        first, last = 2 * ranks[source], 2 * ranks[target]
        between = range(first + 1, last) if first < last else range(first - 1, last, -1)
        for at in between:
            columns[at].insert(len(columns[at]) if first < last else 0, (k, at))
        routes.append([source, *((k, at) for at in between), target])
    links = [pair for route in routes for pair in pairwise(route)]
    best = columns
    for sweep in range(8):
        columns = [list(column) for column in columns]
        ordered = columns if sweep % 2 == 0 else columns[::-1]
        for fixed, free in pairwise(ordered):
            heights = {slot: (k + 0.5) / len(fixed) for k, slot in enumerate(fixed)}
            near = {
                slot: [heights[b] for pair in links for a, b in (pair, pair[::-1]) if a == slot and b in heights]
                for slot in free
            }
            keys = {slot: fmean(near[slot] or [(k + 0.5) / len(free)]) for k, slot in enumerate(free)}
            free.sort(key=keys.__getitem__)
        best = min(best, columns, key=lambda one: _crossings(one, links))
    return best, routes
