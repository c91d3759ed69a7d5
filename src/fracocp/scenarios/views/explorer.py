"""A study's runs as data for the report, in which the reader chooses each setting and sees that run."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from fracocp.dynamics.expressions import split_key
from fracocp.dynamics.plotting import COLOURS, Titles, moves
from fracocp.policies.evaluation import TRUSTED
from fracocp.scenarios.output import Cell, Section, shown
from fracocp.scenarios.studies import Store

from .courses import status_text

MOST_RUNS, MOST_NUMBERS = 2000, 1_500_000
_MOST_POINTS, _MOST_PANELS, _MOST_POLICIES = 220, 12, 8
Run = dict[str, Any]


def status_of(row: Mapping[str, Any]) -> str:
    return status_text(row["status"], row.get("violations"))


def totals(document: Mapping[str, Any], kind: str) -> dict[str, Any]:
    """A policy's states or controls, with the groups of each name added up."""
    found: dict[str, Any] = {}
    for key, values in document[kind].items():
        name = f"sum({split_key(key)[0]})" if split_key(key)[1] else key
        found[name] = found.get(name, 0.0) + np.array(values, dtype=float)
    return found


def _rounded(values: Any) -> list[float | None]:
    return [float(f"{value:.5g}") if abs(value) < np.inf else None for value in values.tolist()]


def _lines(run: Run) -> list[dict[str, Any]]:
    found = []
    for policy, one in list(run["policies"].items())[:_MOST_POLICIES]:
        order = np.argsort(one["t"])
        kept = order[np.unique(np.linspace(0, len(order) - 1, _MOST_POINTS).round().astype(int))]
        curves = {
            (kind, name): values[kept] for kind in ("controls", "states") for name, values in totals(one, kind).items()
        }
        curves = dict(list(curves.items())[: 2 * _MOST_PANELS])
        found.append(
            {"policy": policy, "t": np.array(one["t"])[kept], "curves": curves, "trusted": one["status"] in TRUSTED}
        )
    return found


def _panel(key: tuple[str, str], lines: list[dict[str, Any]], titles: Titles) -> dict[str, Any]:
    curves = [line["curves"][key] for line in lines if key in line["curves"] and line["trusted"]]
    known = np.concatenate([np.zeros(1), *curves])
    low, high = np.nanmin(known), np.nanmax(known)
    steps = key[0] == "controls" and all(
        len(np.unique(one)) < len(one) / 3 and (np.diff(one) == 0).mean() > 0.7 for one in curves
    )
    margin = 0.04 * (high - low)
    return {"title": titles(key[1]), "held": bool(steps), "range": [low - margin, high + margin] if margin else None}


def _settings(
    runs: list[Run], keys: Sequence[str], sampled: Sequence[str], name: Callable[[Run, list[str]], str]
) -> list[dict[str, Any]]:
    """A slider for each setting of numbers, a menu for any other, and one slider through the samples."""
    found = []
    for own in [*([key] for key in keys), *([list(sampled)] if sampled else [])]:
        values = [[run["variant"] if key == "variant" else run["settings"].get(key) for key in own] for run in runs]
        numeric = all(isinstance(one, int | float) and not isinstance(one, bool) for row in values for one in row)
        levels = list({repr(row): (row, run) for row, run in zip(values, runs, strict=True)}.items())
        levels = sorted(levels, key=lambda level: level[1][0]) if numeric else levels
        texts = [name(run, own).removeprefix(f"{own[0].split('.')[-1]} = " * (len(own) == 1)) for _, (_, run) in levels]
        places = {key: k for k, (key, _) in enumerate(levels)}
        for run, row in zip(runs, values, strict=True):
            run["at"].append(places[repr(row)])
        found.append({"name": own[0] if len(own) == 1 else "sample", "slider": numeric, "values": texts})
    return found


def explorer_section(
    store: Store,
    keys: Sequence[str],
    sampled: Sequence[str],
    name: Callable[[Run, list[str]], str],
    table: Mapping[str, str],
) -> list[Section]:
    """`name` words a run's settings. `table` has the heading of each number that is shown beside the curves."""
    runs, count, titles = list[Run](), 0, Titles()
    for run, (_, _, summary) in itertools.islice(zip(store.runs(), store.rows("summary"), strict=False), MOST_RUNS):
        lines, titles = _lines(run), Titles(run["labels"], run["units"]) if "labels" in run else titles
        if (count := count + sum(len(line["t"]) * (1 + len(line["curves"])) for line in lines)) > MOST_NUMBERS:
            break
        cells: list[list[Cell]] = [[row["policy"], status_of(row), *map(row.get, table)] for row in summary["rows"]]
        doubts = [text for text in (run["message"], *run.get("warnings", ())) if text]
        own = {"at": [], "lines": lines, "doubts": doubts, "rows": [list(map(shown, row)) for row in cells]}
        runs.append(own | {"variant": run.get("variant"), "settings": run["settings"]})
    lines = [line for run in runs for line in run["lines"]]
    if not lines:
        return []
    curves = dict.fromkeys(
        key for line in lines for key, one in line["curves"].items() if key[0] == "states" or moves(one)
    )
    panels, policies = (
        sorted(curves, key=lambda key: key[0])[:_MOST_PANELS],
        list(dict.fromkeys(line["policy"] for line in lines)),
    )
    data = {
        "settings": _settings(runs, keys, sampled, name),
        "panels": [_panel(key, lines, titles) for key in panels],
        "policies": policies,
        "columns": ["policy", "status", *table.values()],
        "colours": COLOURS,
        "start": store.fact("scenario")["time"].get("start"),
    }
    for run in runs:
        run["lines"] = [
            {
                "policy": policies.index(line["policy"]),
                "t": line["t"].round(9).tolist(),
                "values": [_rounded(line["curves"][key]) if key in line["curves"] else None for key in panels],
            }
            for line in run["lines"]
        ]
    data["runs"] = [{key: run[key] for key in ("at", "lines", "doubts", "rows")} for run in runs]
    stored = store.counts()[0]
    text = "Choose the settings, and point at a curve to read its values."
    text += f" The first {len(runs):,} of the {stored:,} runs are here." * (len(runs) < stored)
    return [Section("Explore the runs", [text], explorer=data)]
