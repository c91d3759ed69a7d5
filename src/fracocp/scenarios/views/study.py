"""The page of a study: figures that suit its design, a table of its runs, and the failures first."""

import datetime as dt
import itertools
import json
from collections import Counter
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from fracocp.dynamics.dates import as_date
from fracocp.dynamics.expressions import split_key
from fracocp.dynamics.plotting import MAX_PANELS, Line, Titles, draw_lines, moves
from fracocp.policies.evaluation import TRUSTED
from fracocp.scenarios.output import Cell, Page, Plot, Section, Sheet, Table, briefly, number, shown
from fracocp.scenarios.studies import Store, flat

from .explorer import explorer_section, status_of, totals
from .further import Case, further_plots
from .setup import setup_section
from .study_plots import responses

_FIXED = ("run", "variant", "policy", "status", "message", "error", "violations", "warnings")
_MOST_DRAWN, _MOST_OVERLAID, _MOST_TOLD = 20_000, 12, 20
_MOST_WARNINGS = 50
Row = dict[str, Any]


def _cell(value: Any) -> Cell:
    return value if isinstance(value, str | int | float | None) and not isinstance(value, bool) else json.dumps(value)


def _rows(store: Store) -> Iterator[dict[str, Cell]]:
    for run, (variant, settings, summary) in enumerate(store.rows("summary"), 1):
        own = {
            "run": run,
            **({} if variant is None else {"variant": variant}),
            **{key: _cell(value) for key, value in settings.items()},
        }
        warnings = {"warnings": " ".join(summary.get("warnings", ()))}
        yield from (
            own | {f"{key} (outcome)" if key in own | warnings else key: value for key, value in row.items()} | warnings
            for row in summary["rows"]
        )


def _name(run: dict[str, Any], keys: list[str]) -> str:
    values = run.get("settings", run)
    return ", ".join(
        shown(run[key]) if key == "variant" else f"{key.split('.')[-1]} = {shown(_cell(values.get(key)))}"
        for key in keys
    )


def _drawn_runs(store: Store) -> list[dict[str, Any]]:
    stride = -(-store.counts()[0] // _MOST_OVERLAID) or 1
    return [run for run in itertools.islice(store.runs(), 0, _MOST_DRAWN, stride) if run["policies"]]


def _overlay(runs: list[dict[str, Any]], policy: str, keys: list[str], count: int, start: dt.date | None) -> list[Plot]:
    titles = Titles(runs[0].get("labels", {}), runs[0].get("units", {}))
    courses = [(run, one) for run in runs if (one := run["policies"].get(policy, {})).get("status") in TRUSTED]
    curves = [
        {name: values for name, values in totals(one, "controls").items() if moves(values)} | totals(one, "states")
        for _, one in courses
    ]
    names = list(dict.fromkeys(name for own in curves for name in own))[:MAX_PANELS]

    def line(k: int) -> Line:
        run, one = courses[k]
        own, times = totals(one, "controls") | curves[k], np.array(one["t"])
        return Line(_name(run, keys), k, times, lambda name: own.get(name, times * np.nan))

    def draw(figure: Any) -> None:
        draw_lines(figure, names, list(map(line, range(len(courses)))), start=start, titles=titles)

    return [Plot("overlay", f'The policy "{policy}" in {len(courses)} of the {count:,} runs.', draw)] if courses else []


def _courses(store: Store, policy: str, keys: list[str]) -> list[Plot]:
    runs, scenario = _drawn_runs(store), store.fact("scenario")
    if not runs:
        return []
    start = as_date(scenario["time"].get("start"))
    plots = _overlay(runs, policy, keys, store.counts()[0], start)
    if table := scenario.get("figures"):
        cases = [Case(_name(run, keys), *item) for run in runs for item in run["policies"].items()]
        plots = further_plots(table, cases, Titles(runs[0].get("labels", {}), runs[0].get("units", {})), start) + plots
    return plots


def study_verdict(store: Store) -> tuple[list[str], list[str]]:
    """The sentences on how far the runs can be trusted, and the alerts: failures first, then each warning once."""
    stored, planned = store.counts()
    failed, warned, failures, warnings = 0, 0, list[str](), dict[str, list[int]]()
    for run, (variant, settings, summary) in enumerate(store.rows("summary"), 1):
        failed += bool(summary["message"])
        warned += bool(summary.get("warnings")) and not summary["message"]
        if summary["message"] and failed <= _MOST_TOLD:
            own = settings if variant is None else {"variant": variant, **settings}
            failures.append(f"Run {run} ({_name(own, list(own)[:4])}): {summary['message']}")
        for text in summary.get("warnings", ()):
            if text in warnings or len(warnings) <= _MOST_WARNINGS:
                warnings.setdefault(text, []).append(run)
    alerts = failures + [f"... and {failed - _MOST_TOLD:,} more; see runs.csv."] * (failed > _MOST_TOLD)
    alerts += [f"{planned - stored:,} runs are not finished. Run the study again."] * (stored < planned)
    for text, runs in list(warnings.items())[:_MOST_WARNINGS]:
        alerts.append(f"Run{'s' * (len(runs) > 1)} {briefly(list(map(str, runs)))}: {text}")
    alerts += ["There are more warnings; see runs.csv."] * (len(warnings) > _MOST_WARNINGS)
    but = f", but {warned:,} of those {'has' if warned == 1 else 'have'} warnings, which follow" if warned else ""
    return [f"{stored - failed:,} of {planned:,} runs can be trusted{but}."], alerts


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


def _ranges(spans: dict[str, tuple[Row, Row]], keys: list[str], titles: Titles, some_break: bool) -> Iterator[str]:
    among = "Among the policies that keep their limits, the" if some_break else "The"
    wide = [(key, ends) for key, ends in spans.items() if number(ends[0][key], 4) != number(ends[1][key], 4)]
    for key, ends in wide[:2]:
        low, high = (f"{number(row[key])} ({row['policy']}; {_name(row, keys) or 'the only run'})" for row in ends)
        name = key if key == "objective" else f'outcome "{titles.label(key)}"'
        yield f"{among} {name} runs from {low} to {high}."


def _main_policy(rows: list[Row]) -> str:
    """The one that is most often best, for the figures that can show only one."""
    allowed = [row for row in rows if row["objective"] is not None and not row["violations"]]
    runs = itertools.groupby(allowed, lambda row: row["run"])
    winners = Counter(min(own, key=lambda row: row["objective"])["policy"] for _, own in runs)
    return str(winners.most_common(1)[0][0] if winners else rows[0]["policy"] if rows else "")


def study_page(store: Store) -> Page:
    scenario = store.fact("scenario")
    study, made = scenario.get("study", {}), Page(scenario.get("title", "Study"), *study_verdict(store))
    varied = dict.fromkeys(key for _, settings, _ in store.rows("summary") for key in settings)
    grid = list(flat(study.get("grid", {})))
    listed = {*grid, *(key for variant in study.get("variants", {}).values() for key in flat(variant))}
    sampled, spans = [key for key in varied if key not in listed], _extremes(store, varied)
    rows = list(itertools.islice(_rows(store), _MOST_DRAWN))
    keys = [key for key in ["variant", *grid] if len({row.get(key) for row in rows}) > 1]
    outcomes = scenario.get("outcomes", {})
    titles = Titles(*({k: one[key] for k, one in outcomes.items() if key in one} for key in ("label", "unit")))
    made.answer += _ranges(spans, keys + sampled[:3], titles, any(row.get("violations") for row in rows))
    brief = ["run", *keys, *sampled[:4], "policy", "status", *list(spans)[:6]]
    cells = [[status_of(row) if key == "status" else row.get(key) for key in brief] for row in rows[:1001]]
    table = Table("Runs", list(map(titles, brief)), cells, brief=True)
    good = [row for row in rows if row["status"] in TRUSTED]
    policy = _main_policy(good)
    plots = responses(good, policy, keys, list(spans)[:6], sampled, titles) if good and spans else []
    made.sections += explorer_section(store, keys, sampled, _name, {key: titles(key) for key in list(spans)[:8]})
    made.sections += [
        Section("Across the runs", plots=plots + _courses(store, policy, keys + sampled[:2])),
        Section("Every run", ["Click a heading to sort."], [table]),
        setup_section(scenario),
    ]
    if diagram := store.fact("diagram"):
        made.drawings["flows"] = diagram
        made.sections.insert(-1, Section("The model", ["As it is before the study's settings."], drawing="flows"))
    columns = list(dict.fromkeys(key for row in _rows(store) for key in row))
    made.sheets["runs"] = Sheet(columns, lambda: ([row.get(key) for key in columns] for row in _rows(store)))
    return made
