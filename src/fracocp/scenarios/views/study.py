"""The page of a study: figures that suit its design, a table of its runs, and the failures first."""

import itertools
import json
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from fracocp.dynamics.dates import as_date
from fracocp.dynamics.expressions import split_key
from fracocp.dynamics.plotting import MAX_PANELS, legend, line_style, on_axis, time_panels
from fracocp.policies.evaluation import TRUSTED
from fracocp.scenarios.output import Cell, Page, Plot, Section, Sheet, Table, number, shown
from fracocp.scenarios.studies import Store, flat

from .setup import setup_section
from .study_plots import responses

_FIXED = ("run", "variant", "policy", "status", "message", "error", "violations")
_MOST_DRAWN, _MOST_OVERLAID, _MOST_TOLD = 20_000, 12, 20


def _cell(value: Any) -> Cell:
    return value if isinstance(value, str | int | float | None) and not isinstance(value, bool) else json.dumps(value)


def _rows(store: Store) -> Iterator[dict[str, Cell]]:
    for run, (variant, settings, summary) in enumerate(store.rows("summary"), 1):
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


def _totals(curves: dict[str, list[float | None]]) -> dict[str, list[float]]:
    """With the groups of each name added up."""
    found: dict[str, Any] = {}
    for key, values in curves.items():
        name = f"sum({split_key(key)[0]})" if split_key(key)[1] else key
        found[name] = found.get(name, 0.0) + np.array(values, dtype=float)
    return {name: values.tolist() for name, values in found.items()}


def _overlays(store: Store, keys: list[str]) -> list[Plot]:
    stride = -(-store.counts()[0] // _MOST_OVERLAID) or 1
    runs = [run for run in itertools.islice(store.runs(), 0, _MOST_DRAWN, stride) if run["policies"]]
    if not runs:
        return []
    policy = next(iter(runs[0]["policies"]))
    runs = [run for run in runs if run["policies"].get(policy, {}).get("status") in TRUSTED]
    for one, kind in itertools.product((run["policies"][policy] for run in runs), ("controls", "states")):
        one[kind] = _totals(one[kind])
    start = as_date(store.fact("scenario")["time"].get("start"))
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
        axes, lines = time_panels(figure, [name for _, name in curves], start), []
        for k, run in enumerate(runs):
            one = run["policies"][policy]
            for axis, (kind, name) in zip(axes, curves, strict=True):
                line = axis.plot(
                    on_axis(np.array(one["t"]), start),
                    np.array(one[kind].get(name, [None] * len(one["t"])), dtype=float),
                    marker="." if len(one["t"]) < 20 else "",
                    linewidth=1.2,
                    **line_style(k),
                )[0]
            lines.append((line, _name(run, keys)))
        legend(figure, lines)

    return (
        [Plot("overlay", f'The policy "{policy}" in {len(runs)} of the {store.counts()[0]:,} runs.', draw)]
        if runs
        else []
    )


def _failures(store: Store) -> tuple[int, list[str]]:
    """How many runs failed, and why the first ones did."""
    count, told = 0, []
    for run, (variant, settings, summary) in enumerate(store.rows("summary"), 1):
        count += bool(summary["message"])
        if summary["message"] and count <= _MOST_TOLD:
            own = settings if variant is None else {"variant": variant, **settings}
            told.append(f"Run {run} ({_name(own, list(own))}): {summary['message']}")
    if count > _MOST_TOLD:
        told.append(f"... and {count - _MOST_TOLD:,} more; see runs.csv.")
    return count, told


def _extremes(store: Store, varied: Collection[str]) -> dict[str, tuple[dict[str, Any], dict[str, Any]]]:
    """For each number that the runs report, the trusted rows in which it is least and greatest."""
    found: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {}
    for row in _rows(store):
        for key, value in row.items() if row["status"] in TRUSTED and not row["violations"] else ():
            if key not in varied and key not in _FIXED and isinstance(value, int | float):
                low, high = found.get(key, (row, row))
                found[key] = row if value < low[key] else low, row if value > high[key] else high
    whole_first = sorted(found.items(), key=lambda item: bool(split_key(item[0])[1]))
    return {key: pair for key, pair in whole_first if key != "horizon" or pair[0][key] != pair[1][key]}


def study_page(store: Store) -> Page:
    scenario, (stored, planned) = store.fact("scenario"), store.counts()
    study, (failed, alerts) = scenario.get("study", {}), _failures(store)
    if stored < planned:
        alerts.append(f"{planned - stored:,} runs are not finished. Run the study again.")
    made = Page(scenario.get("title", "Study"), [f"{stored - failed:,} of {planned:,} runs can be trusted."], alerts)
    varied = dict.fromkeys(key for _, settings, _ in store.rows("summary") for key in settings)
    grid = list(flat(study.get("grid", {})))
    listed = {*grid, *(key for variant in study.get("variants", {}).values() for key in flat(variant))}
    sampled, spans = [key for key in varied if key not in listed], _extremes(store, varied)
    rows = list(itertools.islice(_rows(store), _MOST_DRAWN))
    keys = [key for key in ["variant", *grid] if len({row.get(key) for row in rows}) > 1]
    for key, ends in list(spans.items())[:2]:
        low, high = (
            f"{number(row[key])} ({row['policy']}; {_name(row, keys + sampled[:3]) or 'the only run'})" for row in ends
        )
        made.answer.append(f"{'The objective' if key == 'objective' else key} runs from {low} to {high}.")
    brief = ["run", *keys, *sampled[:4], "policy", "status", *list(spans)[:6]]
    table = Table("Runs", brief, [[row.get(key) for key in brief] for row in rows[:1001]], brief=True)
    good = [row for row in rows if row["status"] in TRUSTED]
    plots = responses(good, keys, list(spans)[:6], sampled) if good and spans else []
    made.sections += [
        Section("Across the runs", plots=plots + _overlays(store, keys + sampled[:2])),
        Section("Every run", ["Click a heading to sort."], [table]),
        setup_section(scenario),
    ]
    columns = list(dict.fromkeys(key for row in _rows(store) for key in row))
    made.sheets["runs"] = Sheet(columns, lambda: ([row.get(key) for key in columns] for row in _rows(store)))
    return made
