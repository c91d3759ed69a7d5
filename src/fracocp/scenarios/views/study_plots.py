"""How a study's results answer to what it varies: lines for one key, heat maps for two, and else tornadoes."""

from functools import partial
from typing import Any

import numpy as np

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.plotting import COLOURS, Titles, bars, label, legend, line_style, panels
from fracocp.policies.uncertainty import partial_rank_correlations
from fracocp.scenarios.output import Plot, number, shown

Rows = list[dict[str, Any]]


def _column(rows: Rows, key: str) -> FloatArray:
    return np.array([row.get(key) for row in rows], dtype=float)


def _levels(rows: Rows, key: str) -> list[Any]:
    return list(dict.fromkeys(row.get(key) for row in rows))


def _lines(rows: Rows, key: str, measures: dict[str, str], figure: Any) -> None:
    numeric, lines = all(isinstance(value, int | float) for value in _levels(rows, key)), {}
    for axis, measure in zip(panels(figure, list(measures.values()), key), measures, strict=True):
        for k, policy in enumerate(_levels(rows, "policy")):
            own = sorted((row for row in rows if row["policy"] == policy), key=lambda row: row[key] if numeric else 0)
            across = [row[key] if numeric else label(shown(row[key]), 16) for row in own]
            style = line_style(k) | ({} if numeric else {"linestyle": ""})
            (lines[policy],) = axis.plot(across, _column(own, measure), marker="o", markersize=3.5, **style)
        axis.tick_params("x", labelrotation=0 if numeric else 40)
    legend(figure, ((line, policy) for policy, line in lines.items()))


def _without_common_words(texts: list[str]) -> list[str]:
    """Of "H <= 25" and "H <= 250", only the numbers tell."""
    while texts[1:] and all(" " in text for text in texts) and len({text.split(" ")[0] for text in texts}) == 1:
        texts = [text.partition(" ")[2] for text in texts]
    return texts


def _heat_maps(rows: Rows, levels: dict[str, list[Any]], measures: dict[str, str], figure: Any) -> None:
    up, across = levels
    cells = tuple([values.index(row.get(key)) for row in rows] for key, values in levels.items())
    for axis, measure in zip(panels(figure, list(measures.values()), across, 2), measures, strict=True):
        table = np.full([len(values) for values in levels.values()], np.nan)
        table[cells] = _column(rows, measure)
        figure.colorbar(axis.imshow(table, origin="lower", aspect="auto"))
        for values, side in zip(levels.values(), (axis.yaxis, axis.xaxis), strict=True):
            ticks = range(0, len(values), -(-len(values) // 6))
            texts = [number(values[k], 3) if isinstance(values[k], float) else shown(values[k]) for k in ticks]
            side.set_ticks(ticks, [label(text, 12) for text in _without_common_words(texts)])
        axis.set_ylabel(label(up))
        axis.grid(False)


def _correlations(rows: Rows, keys: list[str], measures: dict[str, str], figure: Any) -> None:
    for axis, measure in zip(panels(figure, list(measures.values()), "rank correlation", 2), measures, strict=True):
        known = [row for row in rows if row.get(measure) is not None]
        if len(known) > len(keys) + 2:
            inputs = np.column_stack([_column(known, key) for key in keys])
            found = partial_rank_correlations(inputs, _column(known, measure))
            bars(axis, {keys[k].split(".")[-1]: found[k] for k in np.abs(found).argsort()}, color=COLOURS[0])


def _ranges(rows: Rows, keys: list[str], measures: dict[str, str], figure: Any) -> None:
    for axis, measure in zip(panels(figure, list(measures.values()), "range of the mean", 2), measures, strict=True):
        if not (known := [row for row in rows if row.get(measure) is not None]):
            continue
        values = _column(known, measure)
        means = {
            key: [values[[row.get(key) == level for row in known]].mean() for level in _levels(known, key)]
            for key in keys
        }
        ranked = sorted(means, key=lambda key: np.ptp(means[key]))
        widths, starts = ([find(means[key]) for key in ranked] for find in (np.ptp, np.min))
        axis.barh(range(len(ranked)), widths, left=starts, color=COLOURS[0])
        axis.set_yticks(range(len(ranked)), [label(key.split(".")[-1], 22) for key in ranked])


def responses(
    rows: Rows, policy: str, keys: list[str], numbers: list[str], sampled: list[str], titles: Titles
) -> list[Plot]:
    """`keys` are those of the grid and the variants."""
    measures = {name: titles(name) for name in numbers}
    first = [row for row in rows if row["policy"] == policy]
    if sampled or len(keys) > 1:  # these figures show one policy
        varying = [name for name in numbers if len({row.get(name) for row in first}) > 1] or numbers
        measures = {name: titles(name) + f", {policy}" * (len(first) < len(rows)) for name in varying}
    if sampled or len(keys) > 2:
        draw = partial(_correlations if sampled else _ranges, first, sampled or keys, measures)
        return [Plot("tornado", f'What moves each result, for the policy "{policy}".', draw)]
    if len(keys) == 2:
        draw = partial(_heat_maps, first, {key: _levels(rows, key) for key in keys}, measures)
        return [Plot("heat-map", f'The policy "{policy}" over the grid. A blank is a run that failed.', draw)]
    return [Plot("response", f"Each result against {key}.", partial(_lines, rows, key, measures)) for key in keys]
