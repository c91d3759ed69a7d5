"""The page of a study: figures that suit its design, a table of its runs, and the failures first."""

import itertools
import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from policies._evaluation import TRUSTED
from policies._sensitivity import partial_rank_correlations

from .._figures import COLOURS, MAX_PANELS, label, legend, line_style, panels
from .._page import Cell, Page, Plot, Section, Sheet, Table, number, shown
from .._studies.design import flat
from .._studies.result import StudyResult
from .analysis import bars
from .setup import setup_section

_FIXED = ("policy", "status", "message", "error", "violations")
_MOST_DRAWN, _MOST_OVERLAID = 20_000, 12


def _cell(value: Any) -> Cell:
    return value if isinstance(value, str | int | float | None) and not isinstance(value, bool) else json.dumps(value)


def _rows(result: StudyResult) -> Iterator[dict[str, Cell]]:
    for run, (variant, settings, summary) in enumerate(result._store.rows("summary"), 1):
        own = {
            "run": run,
            **({} if variant is None else {"variant": variant}),
            **{key: _cell(value) for key, value in settings.items()},
        }
        yield from (
            own | {f"{key} (outcome)" if key in own else key: value for key, value in row.items()}
            for row in summary["rows"]
        )


def _name(run: dict[str, Any], keys: list[str]) -> str:
    values = run.get("settings", run)
    return ", ".join(
        shown(run[key]) if key == "variant" else f"{key.split('.')[-1]} = {shown(_cell(values.get(key)))}"
        for key in keys
    )


def _overlays(result: StudyResult, keys: list[str]) -> list[Plot]:
    stride = -(-len(result) // _MOST_OVERLAID) or 1
    runs = [run for run in itertools.islice(result.runs(), 0, _MOST_DRAWN, stride) if run["policies"]]
    if not runs:
        return []
    policy = next(iter(runs[0]["policies"]))
    runs = [run for run in runs if run["policies"].get(policy, {}).get("status") in TRUSTED]
    curves = list(
        dict.fromkeys(
            (kind, name) for run in runs for kind in ("controls", "states") for name in run["policies"][policy][kind]
        )
    )[:MAX_PANELS]

    level = [
        (kind, name)
        for kind, name in curves
        if kind == "controls"
        and len({value for run in runs for value in run["policies"][policy][kind].get(name, ())}) == 1
    ]
    curves = [curve for curve in curves if curve not in level]

    def draw(figure: Any) -> None:
        axes, lines = panels(figure, [name for _, name in curves]), []
        for k, run in enumerate(runs):
            one = run["policies"][policy]
            for axis, (kind, name) in zip(axes, curves, strict=True):
                line = axis.plot(
                    one["t"],
                    np.array(one[kind].get(name, [None] * len(one["t"])), dtype=float),
                    marker="." if len(one["t"]) < 20 else "",
                    linewidth=1.2,
                    **line_style(k),
                )[0]
            lines.append((line, _name(run, keys)))
        legend(figure, lines)

    return [Plot("overlay", f'The policy "{policy}" in {len(runs)} of the {len(result):,} runs.', draw)] if runs else []


def _response(rows: list[dict[str, Any]], keys: list[str], measures: list[str], sampled: list[str]) -> list[Plot]:
    """Lines for one key, heat maps for two, and tornadoes for more or for samples."""
    levels = {key: list(dict.fromkeys(row.get(key) for row in rows)) for key in keys}
    policies = list(dict.fromkeys(row["policy"] for row in rows))
    first = [row for row in rows if row["policy"] == policies[0]]

    def column(part: list[dict[str, Any]], key: str) -> np.ndarray:
        return np.array([row.get(key) for row in part], dtype=float)

    def lines(figure: Any) -> None:
        key, made = keys[0], {}
        numeric = all(isinstance(value, int | float) for value in levels[key])
        for axis, measure in zip(panels(figure, measures, key), measures, strict=True):
            for k, policy in enumerate(policies):
                own = sorted(
                    (row for row in rows if row["policy"] == policy), key=lambda row: row[key] if numeric else 0
                )
                style = line_style(k) | ({} if numeric else {"linestyle": ""})
                made[policy] = axis.plot(
                    [row[key] if numeric else label(shown(row[key]), 16) for row in own],
                    column(own, measure),
                    marker="o",
                    markersize=3.5,
                    **style,
                )[0]
            axis.tick_params("x", labelrotation=0 if numeric else 40)
        legend(figure, ((line, policy) for policy, line in made.items()))

    def heat(figure: Any) -> None:
        for axis, measure in zip(panels(figure, measures, keys[1], 2), measures, strict=True):
            table = np.full([len(levels[key]) for key in keys], np.nan)
            table[tuple([levels[key].index(row.get(key)) for row in first] for key in keys)] = column(first, measure)
            figure.colorbar(axis.imshow(table, origin="lower", aspect="auto"))
            for key, side in zip(keys, (axis.yaxis, axis.xaxis), strict=True):
                ticks = range(0, len(levels[key]), -(-len(levels[key]) // 6))
                side.set_ticks(
                    ticks,
                    [
                        label(number(one, 3) if isinstance(one := levels[key][k], float) else shown(one), 12)
                        for k in ticks
                    ],
                )
            axis.set_ylabel(label(keys[0]))
            axis.grid(False)

    def tornado(figure: Any) -> None:
        for axis, measure in zip(
            panels(figure, measures, "rank correlation" if sampled else "range of the mean", 2), measures, strict=True
        ):
            known = [row for row in first if row.get(measure) is not None]
            values = column(known, measure)
            if sampled and len(known) > len(sampled) + 2:
                found = partial_rank_correlations(np.column_stack([column(known, key) for key in sampled]), values)
                bars(
                    axis,
                    dict(
                        sorted(
                            zip((key.split(".")[-1] for key in sampled), found, strict=True),
                            key=lambda item: abs(item[1]),
                        )
                    ),
                    color=COLOURS[0],
                )
            elif known and not sampled:
                means = {
                    key: [
                        values[[row.get(key) == level for row in known]].mean()
                        for level in {row.get(key) for row in known}
                    ]
                    for key in keys
                }
                ranked = sorted(means, key=lambda key: np.ptp(means[key]))
                axis.barh(
                    range(len(ranked)),
                    [np.ptp(means[key]) for key in ranked],
                    left=[min(means[key]) for key in ranked],
                    color=COLOURS[0],
                )
                axis.set_yticks(range(len(ranked)), [label(key.split(".")[-1], 22) for key in ranked])

    if sampled or len(keys) > 2:
        return [Plot("tornado", f'What moves each result, for the policy "{policies[0]}".', tornado)]
    if len(keys) == 2:
        return [Plot("heat-map", f'The policy "{policies[0]}" over the grid. A blank is a run that failed.', heat)]
    return [Plot("response", f"Each result against {key}.", lines) for key in keys]


def page(result: StudyResult) -> Page:
    scenario, (stored, planned) = result._store.fact("scenario"), result._store.counts()
    columns, failures, failed, varied = dict[str, None](), [], 0, dict[str, None]()
    for run, (variant, settings, summary) in enumerate(result._store.rows("summary"), 1):
        varied |= dict.fromkeys([*(["variant"] if variant is not None else []), *settings])
        failed += bool(summary["message"])
        if summary["message"] and failed <= 20:
            keys = (["variant"] if variant is not None else []) + list(settings)
            failures.append(f"Run {run} ({_name({'variant': variant, **settings}, keys)}): {summary['message']}")
    spans: dict[str, list[Any]] = {}
    for row in _rows(result):
        columns |= dict.fromkeys(row)
        for key, value in row.items() if row["status"] in TRUSTED and not row["violations"] else ():
            if key not in varied and key not in (*_FIXED, "run") and isinstance(value, int | float):
                low, high = spans.setdefault(key, [row, row])
                spans[key] = [row if value < low[key] else low, row if value > high[key] else high]
    if "horizon" in spans and spans["horizon"][0]["horizon"] == spans["horizon"][1]["horizon"]:
        del spans["horizon"]
    study = scenario.get("study", {})
    grid = list(flat(study.get("grid", {})))
    sampled = [
        key
        for key in varied
        if key not in grid
        and not any(key in flat(one) for one in study.get("variants", {}).values())
        and key != "variant"
    ]
    rows = list(itertools.islice(_rows(result), _MOST_DRAWN))
    keys = [key for key in ["variant", *grid] if len({row.get(key) for row in rows}) > 1]
    made = Page(scenario.get("title", "Study"), [f"{stored - failed:,} of {planned:,} runs can be trusted."], failures)
    made.alerts += ([f"... and {failed - 20:,} more; see runs.csv."] if failed > 20 else []) + (
        [f"{planned - stored:,} runs are not finished. Run the study again."] if stored < planned else []
    )
    for key, (low, high) in list(spans.items())[:2]:
        places = [
            f"{number(row[key])} ({row['policy']}; {_name(row, keys + sampled[:3]) or 'the only run'})"
            for row in (low, high)
        ]
        made.answer.append(f"{'The objective' if key == 'objective' else key} runs from {places[0]} to {places[1]}.")
    listed = ["run", *keys, *sampled[:4], "policy", "status", *list(spans)[:6]]
    table = Table("Runs", listed, [[row.get(key) for key in listed] for row in rows[:1001]], brief=True)
    good = [row for row in rows if row["status"] in TRUSTED]
    plots = (_response(good, keys, list(spans)[:6], sampled) if good and spans else []) + _overlays(
        result, keys + sampled[:2]
    )
    made.sections += [
        Section("Across the runs", plots=plots),
        Section("Every run", ["Click a heading to sort."], [table]),
        setup_section(scenario),
    ]
    made.sheets["runs"] = Sheet(list(columns), lambda: ([row.get(key) for key in columns] for row in _rows(result)))
    return made
