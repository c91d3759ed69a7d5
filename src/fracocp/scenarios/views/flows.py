"""The model as boxes and arrows, in SVG."""

from collections.abc import Hashable, Iterator
from itertools import accumulate, pairwise
from statistics import fmean
from xml.sax.saxutils import escape

import numpy as np
from scipy import optimize, sparse

from fracocp.dynamics.expressions import split_key
from fracocp.dynamics.models import Model, Transfer, transfers_of
from fracocp.dynamics.plotting import COLOURS, GREY, label, printable
from fracocp.scenarios.output import Cell, Page, Section, Table

from .layering import layered

MOST_COMPARTMENTS, MOST_ARROWS = 40, 80
_BOX, _SIDE, _LINE = 46.0, 44.0, 22.0
"""The heights of a box, of an arrow into or out of the model with its words, and of an arrow that passes."""
_LETTER, _BEND = 6.8, 60.0
"""The width of a letter, and the room in which an arrow bends on both sides of its words."""
_HEAD = (
    '<svg xmlns="http://www.w3.org/2000/svg" width="{0:.0f}" height="{1:.0f}" viewBox="0 0 {0:.0f} {1:.0f}" '
    'font-family="Helvetica, Arial, sans-serif" font-size="12" text-anchor="middle">'
    '<marker id="tip" viewBox="0 0 10 10" refX="9" refY="5" markerWidth="7" markerHeight="7" orient="auto">'
    '<path d="M0 0L10 5L0 10z" fill="#444"/></marker><rect width="100%" height="100%" fill="white"/>'
)
Arrows = dict[tuple[str | None, str | None], str]


def _text(x: float, y: float, words: str, style: str = "") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}"{style}>{escape(printable(words))}</text>'


def _arrow(path: str) -> str:
    return f'<path d="{path}" fill="none" stroke="#444" stroke-width="1.2" marker-end="url(#tip)"/>'


def _arrows(model: Model, transfers: list[Transfer]) -> Arrows:
    """The words on each. A flow between the groups of one compartment is only in the table."""
    words: dict[tuple[str | None, str | None], list[str]] = {}
    for one in transfers:
        source, target = (end and split_key(end)[0] for end in (one.source, one.target))
        if source != target:
            words.setdefault((source, target), []).append(model.titles.label(one.flow) if one.flow else one.size)
    texts = {ends: ", ".join(own).replace("*", "·") for ends, own in words.items()}
    return {ends: text if len(text) <= 26 else text[:25] + "…" for ends, text in texts.items()}


class _Part:
    """Compartments that are connected, with the place of each slot."""

    def __init__(self, model: Model, names: list[str], arrows: Arrows) -> None:
        self.model, self.names, self.arrows = model, names, arrows
        self.edges = [(a, b) for a, b in arrows if a and b and a in names]
        self.columns, self.routes = layered(names, self.edges)
        self.words = {
            route[(len(route) // 2 - 1) | 1]: arrows[ends] for ends, route in zip(self.edges, self.routes, strict=True)
        }
        widths = [max(map(self._width, column), default=20) for column in self.columns]
        self.width = sum(widths) + 20
        self.x = {
            slot: left + width / 2
            for column, left, width in zip(self.columns, accumulate(widths, initial=10.0), widths, strict=False)
            for slot in column
        }
        self.y = self._heights()
        self.height = max(self.y[slot] + self._room(slot)[1] for slot in self.y) + 10

    def _lines(self, name: str) -> list[str]:
        return [label(text, 24) for text in dict.fromkeys([name, self.model.titles.label(name)])]

    def _box(self, name: str) -> float:
        return max(56.0, *(7.2 * len(text) + 16 for text in self._lines(name)))

    def _width(self, slot: Hashable) -> float:
        if not isinstance(slot, str):
            return _LETTER * len(self.words.get(slot, "")) + _BEND
        return max(
            self._box(slot), *(_LETTER * len(self.arrows.get(ends, "")) for ends in ((None, slot), (slot, None)))
        )

    def _room(self, slot: Hashable) -> tuple[float, float]:
        """Above and below its middle."""
        if not isinstance(slot, str):
            return _LINE * 0.8, _LINE * 0.4
        above, below = (_BOX / 2 + (_SIDE if ends in self.arrows else 8) for ends in ((None, slot), (slot, None)))
        return above, below

    def _settle(self, y: dict[Hashable, float], column: list[Hashable], wanted: list[float]) -> None:
        """The heights nearest those wanted that keep the slots in order and apart. Boxes give way least."""
        least = np.array([*accumulate((self._room(a)[1] + self._room(b)[0] for a, b in pairwise(column)), initial=0)])
        weights = [300.0 if isinstance(slot, str) else 1.0 for slot in column]
        found = optimize.isotonic_regression(wanted - least, weights=weights).x + least
        y |= zip(column, found.tolist(), strict=True)

    def _heights(self) -> dict[Hashable, float]:
        """Each slot moves towards its neighbours, as far as the order and the room in its column allow."""
        y = {slot: 0.0 for column in self.columns for slot in column}
        near: dict[Hashable, list[Hashable]] = {slot: [slot] for slot in y}
        for route in self.routes:
            for a, b in pairwise(route):
                # Boxes follow only the short arrows, so that the main chain stays straight.
                near[a] += [b] * (len(route) == 3 or not isinstance(a, str))
                near[b] += [a] * (len(route) == 3 or not isinstance(b, str))
        for column in self.columns * 30:
            self._settle(y, column, [fmean(y[other] for other in near[slot][1:] or near[slot]) for slot in column])
        for _ in range(10):  # a long arrow runs level, as far out as any box has pushed it
            level = dict(y)
            for source, *slots, target in self.routes:
                middle = (y[source] + y[target]) / 2
                level |= dict.fromkeys(slots, middle + max((y[slot] - middle for slot in slots), key=abs))
            for column in self.columns:
                self._settle(y, column, [level[slot] for slot in column])
        top = min(y[slot] - self._room(slot)[0] for slot in y)
        return {slot: height - top + 10 for slot, height in y.items()}

    def _port(self, name: str, towards: Hashable) -> tuple[float, float]:
        """Arrows share a side of a box in the order of their heights."""
        side = 1 if self.x[towards] > self.x[name] else -1
        ends = [b for route in self.routes for a, b in (route[:2], route[:-3:-1]) if a == name]
        ends = sorted((slot for slot in ends if side * (self.x[slot] - self.x[name]) > 0), key=self.y.__getitem__)
        offset = (ends.index(towards) - (len(ends) - 1) / 2) * min(12, 0.8 * _BOX / len(ends))
        return self.x[name] + side * self._box(name) / 2, self.y[name] + offset

    def _route(self, edge: tuple[str, str], route: list[Hashable]) -> Iterator[str]:
        first, last = self._port(edge[0], route[1]), self._port(edge[1], route[-2])
        side, points = 1 if last[0] > first[0] else -1, [first]
        for slot in route[1:-1]:
            half = side * max(map(self._width, self._boxes_beside(slot)), default=self._width(slot) - _BEND) / 2
            points += [(self.x[slot] - half, self.y[slot]), (self.x[slot] + half, self.y[slot])]
            if slot in self.words:
                yield _text(self.x[slot], self.y[slot] - 5, self.words[slot])
        points.append((last[0] - side * 7, last[1]))
        bends = (
            f"C{(a + c) / 2:.1f} {b:.1f} {(a + c) / 2:.1f} {d:.1f} {c:.1f} {d:.1f}"
            for (a, b), (c, d) in pairwise(points)
        )
        yield _arrow(f"M{first[0]:.1f} {first[1]:.1f}{''.join(bends)}H{last[0]:.1f}")

    def _boxes_beside(self, slot: Hashable) -> list[str]:
        return [one for column in self.columns if slot in column for one in column if isinstance(one, str)]

    def shapes(self) -> Iterator[str]:
        for edge, route in zip(self.edges, self.routes, strict=True):
            yield from self._route(edge, route)
        for name in self.names:
            x, y, width = self.x[name], self.y[name], self._box(name)
            colour = COLOURS[1] if name in self.model.infected else COLOURS[0]
            size = f'x="{x - width / 2:.1f}" y="{y - _BOX / 2:.1f}" width="{width:.1f}" height="{_BOX}" rx="7"'
            yield f'<rect {size} fill="{colour}" fill-opacity="0.13" stroke="{colour}" stroke-width="1.5"/>'
            symbol, *words = self._lines(name)
            yield _text(x, y + (-3 if words else 5), symbol, ' font-size="13" font-weight="bold"')
            yield from (_text(x, y + 13, text) for text in words)
            if text := self.arrows.get((None, name)):
                yield _arrow(f"M{x:.1f} {y - _BOX / 2 - 22:.1f}v22") + _text(
                    x, y - _BOX / 2 - 27, text, f' fill="{GREY}"'
                )
            if text := self.arrows.get((name, None)):
                yield _arrow(f"M{x:.1f} {y + _BOX / 2:.1f}v22") + _text(x, y + _BOX / 2 + 35, text, f' fill="{GREY}"')


def flow_diagram(model: Model) -> str:
    """Empty for a model that is too large to read as one."""
    return _drawn(model)[0]


def _drawn(model: Model) -> tuple[str, list[Transfer]]:
    """The diagram, and the transfers that it shows."""
    names = list(model.compiled.compartments)
    if len(names) > MOST_COMPARTMENTS:
        return "", []
    transfers = transfers_of(model)
    if len(arrows := _arrows(model, transfers)) > MOST_ARROWS:
        return "", []
    links = np.array([[(a, b) in arrows for b in names] for a in names])
    count, groups = sparse.csgraph.connected_components(sparse.csr_array(links), directed=False)
    parts = [
        _Part(model, [name for name, own in zip(names, groups, strict=True) if own == k], arrows) for k in range(count)
    ]
    width, x, y, bottom, shapes = max(700.0, *(part.width for part in parts)), 0.0, 0.0, 0.0, []
    right = 0.0
    for part in parts:
        x, y = (x, y) if x + part.width <= width else (0.0, bottom)
        shapes.append(f'<g transform="translate({x:.1f} {y:.1f})">{"".join(part.shapes())}</g>')
        x, bottom = x + part.width, max(bottom, y + part.height)
        right = max(right, x)
    return _HEAD.format(right, bottom) + "\n".join(shapes) + "</svg>\n", transfers


def add_flow_diagram(page: Page, model: Model) -> None:
    diagram, transfers = _drawn(model)
    if not diagram:
        return
    rows: list[list[Cell]] = [
        [
            one.source or "(outside)",
            one.target or "(outside)",
            one.flow or "",
            one.size,
            "for each head" if one.per_head else "in all",
        ]
        for one in transfers
    ]
    text = "Infected compartments are orange. " * bool(model.infected)
    text += "The table says whether a formula is a rate for each head or the whole flow. " * bool(model.equations)
    text += f"Compartments are split by {' and '.join(model.strata)}." * bool(model.strata)
    page.drawings["flows"] = diagram
    tables = [Table("Flows", ["from", "to", "name", "size", "given"], rows)] if rows else []
    page.sections.append(Section("The model", [text] if text else [], tables, drawing="flows"))
