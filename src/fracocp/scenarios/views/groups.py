"""What a model with strata adds to a page: columns for the strata, and figures and tables by group."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from fracocp.dynamics.expressions import Axes, split_key
from fracocp.dynamics.models import Model
from fracocp.dynamics.plotting import COLOURS, GREY, MAX_PANELS, draw_heat_maps, label, legend, panels
from fracocp.dynamics.simulation import Trajectory, heat_map
from fracocp.ocp.problem import Problem
from fracocp.policies.economics import CostEffectiveness
from fracocp.policies.evaluation import Outcome, outcome_measure
from fracocp.scenarios.output import Cell, Page, Plot, Section, Sheet, Table
from fracocp.scenarios.running import Findings

from .courses import caps, moving, over_time

_MOST_PANELS = 9
"""With more groups than this, a heat map shows them."""
_MOST_FIGURES = 4
_OWN_COLUMNS = {"policy", "status", "t", "date", "kind", "name", "value", "outcome", "control", "from", "to"}


class Labels:
    """Splits a name such as I[old,hill] into the cells of a tidy table: the name, and a label for each stratum."""

    def __init__(self, model: Model, over: Mapping[str, Axes] | None = None) -> None:
        self.strata, self.over = model.compiled.strata, model.compiled.over if over is None else over
        self.columns = [f"{name} (stratum)" if name in _OWN_COLUMNS else name for name in model.strata]

    def __call__(self, key: str) -> list[Cell]:
        name, labels = (key, ()) if self.over.get(key) == () else split_key(key)
        own = dict(zip(self.over.get(name, ()), labels, strict=False))
        return [name, *map(own.get, self.strata.everything)] if own else [key, *[None] * len(self.columns)]


def _heat_maps(stem: str, name: str, courses: Mapping[str, Trajectory]) -> list[Plot]:
    drawable = {key: course for key, course in courses.items() if course.dense is not None}
    title = next(iter(courses.values())).model.titles(name) if courses else name

    def draw(figure: Any) -> None:
        shown = itertools.islice(drawable.items(), MAX_PANELS)
        maps = {key: heat_map(one, name, np.linspace(0, one.horizon, 400)) for key, one in shown}
        draw_heat_maps(figure, maps, next(iter(drawable.values())).model.start, one_scale=True, title=title)

    return [Plot(stem, f"{title} in each group, under each policy.", draw)] if drawable else []


def by_group(kind: str, names: Iterable[str], courses: Mapping[str, Trajectory], problem: Problem) -> list[Plot]:
    """A figure for each of the first names that have groups: small multiples for a few groups, and else heat maps.

    A control is always a heat map, of the policies in which it changes: who gets what, and when.
    """
    model, plots = problem.model.compiled, []
    for k, name in enumerate([name for name in names if name in model.over][:_MOST_FIGURES]):
        stem, groups = f"{kind}-by-group" + (f"-{k + 1}" if k else ""), model.members[name]
        if name in model.inputs:
            plots += _heat_maps(stem, name, {key: one for key, one in courses.items() if moving([name], {key: one})})
        elif len(groups) > _MOST_PANELS:
            plots += _heat_maps(stem, name, courses)
        else:
            plots += over_time(
                stem, f"{problem.model.titles(name)} in each group.", courses, groups, Trajectory.curve, caps(problem)
            )
    return plots


def outcome_title(name: str, outcome: Outcome) -> str:
    return (outcome.label or name) + (f" ({outcome.unit})" if outcome.unit else "")


def outcome_axes(result: Findings) -> dict[str, Axes]:
    scenario = result.scenario.compiled
    return {name: outcome_measure(scenario.model, name, one).expression.over for name, one in scenario.measured.items()}


def _dots(figure: Any, tables: Sequence[Table]) -> None:
    """A panel for each table, with a row for each group and a mark for each column."""
    rows, handles = max(len(table.rows) for table in tables), {}
    axes = panels(figure, [table.caption for table in tables], "", 2)
    figure.set_figheight(0.6 + math.ceil(len(tables) / 2) * (0.9 + 0.17 * min(max(rows, 6), 24)))
    for axis, table in zip(axes, tables, strict=True):
        ticks = range(0, len(table.rows), -(-len(table.rows) // 24))
        axis.set_yticks(ticks, [label(str(table.rows[k][0]), 20) for k in ticks])
        for k, column in enumerate(table.columns[1:]):
            values, style = [row[k + 1] for row in table.rows], {"color": COLOURS[k % len(COLOURS)], "markersize": 4.5}
            (handles[column],) = axis.plot(values, range(len(values)), "os^Dv"[k % 5], fillstyle="none", **style)
        axis.axvline(0, color=GREY, linewidth=0.8)
    legend(figure, ((handle, name) for name, handle in handles.items()))


def add_outcomes_by_group(page: Page, result: Findings) -> None:
    model, over, policies = result.scenario.model, outcome_axes(result), result.policies
    strata, tables, drawn = model.compiled.strata, [], []
    for name, outcome in result.scenario.outcomes.items() if policies else ():
        if axes := over[name]:
            values = np.array([[one.outcomes[key] for one in policies.values()] for key in strata.names(name, axes)])
            groups = [key[1:-1] for key in strata.names("", axes)]
            rows = [[group, *row] for group, row in zip(groups, values.tolist(), strict=True)]
            total = [["sum", *values.sum(axis=0).tolist()]] if outcome.max is None else []
            caption, columns = (
                f"{outcome_title(name, outcome)} by {strata.described(axes)}",
                [strata.described(axes), *policies],
            )
            tables.append(Table(caption, columns, total + rows, brief=len(rows) <= 20 and len(policies) <= 8))
            drawn.append(Table(caption, columns, rows))
    if not tables:
        return
    plot = Plot("outcomes-by-group", "Each outcome by group.", lambda figure: _dots(figure, drawn[:6]))
    page.sections.append(Section("Outcomes by group", [], tables, [plot]))
    labels = Labels(model, over)
    page.sheets["outcomes"] = Sheet(
        ["policy", "outcome", *labels.columns, "value"],
        lambda: (
            [policy, *labels(key), value] for policy, one in policies.items() for key, value in one.outcomes.items()
        ),
    )


def add_gains_by_group(page: Page, found: CostEffectiveness) -> None:
    others = {name: one.groups for name, one in found.strategies.items() if name != found.comparator and one.groups}
    if not others:
        return
    keys, tables = list(next(iter(others.values()))), []
    for stratum, side in itertools.product(dict.fromkeys(key.partition("=")[0] for key in keys), ("effect", "cost")):
        own = [key for key in keys if key.partition("=")[0] == stratum]
        rows: list[list[Cell]] = [[key.partition("=")[2], *(one[key][side] for one in others.values())] for key in own]
        if any(cell for row in rows for cell in row[1:]):
            tables.append(Table(f"{side.capitalize()} over {found.comparator}, by {stratum}", [stratum, *others], rows))
    text = "A group's part is the change from the comparator if only that group's outcomes changed."
    plots = [Plot("gains-by-group", "Who gains, and who costs.", lambda figure: _dots(figure, tables[:6]))]
    page.sections += [Section("Who gains?", [text], tables, plots)] if tables else []
    page.sheets["gains"] = Sheet(
        ["strategy", "stratum", "label", "cost", "effect"],
        lambda: ([name, *key.split("="), *one.values()] for name, own in others.items() for key, one in own.items()),
    )
