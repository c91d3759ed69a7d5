"""The figures that [figures] asks for, from the documents of one run's policies or of a study's runs."""

import datetime as dt
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fracocp.dynamics.plotting import (
    COLOURS,
    MAX_PANELS,
    Titles,
    label,
    legend,
    line_style,
    logarithmic,
    on_axis,
    panels,
    time_panels,
)
from fracocp.policies.evaluation import TRUSTED
from fracocp.scenarios.output import Plot

MOST_CASES = 24
_MOST_COLUMNS = 3


class Case(NamedTuple):
    """One policy in one run. A scenario without a study has one run, which has no name."""

    run: str
    policy: str
    document: Mapping[str, Any]


def _numbers(values: Any) -> Any:
    return np.array(values, dtype=float)


class _Figures:
    def __init__(self, cases: Sequence[Case], titles: Titles, start: dt.date | None) -> None:
        self.cases, self.titles, self.start = cases, titles, start
        self.runs = list(dict.fromkeys(case.run for case in cases))
        self.policies = list(dict.fromkeys(case.policy for case in cases))

    def name(self, case: Case, with_run: bool = True) -> str:
        parts = [case.run] * (with_run and bool(case.run)) + [case.policy] * (len(self.policies) > 1 or not case.run)
        status = case.document["status"]
        return ", ".join(parts) + f" ({status})" * (status not in TRUSTED)

    def curves(self, texts: list[str], log: bool, figure: Any) -> None:
        """A line for each case or, with several runs and several policies, a panel for each run."""
        split = len(self.runs) > 1 < len(self.policies)
        slots = [(text, run) for text in texts for run in (self.runs if split else [None])][:MAX_PANELS]
        headings = [self.titles(text) + f", {run}" * split for text, run in slots]
        handles = {}
        for axis, (text, run) in zip(time_panels(figure, headings, self.start), slots, strict=True):
            for k, case in enumerate(self.cases):
                if not split or case.run == run:
                    data, style = case.document["figures"], line_style(self.policies.index(case.policy) if split else k)
                    times = on_axis(_numbers(data["t"]), self.start)
                    values = _numbers(data["curves"].get(text, [None] * len(times)))
                    (handles[self.name(case, not split)],) = axis.plot(times, values, **style)
            axis.margins(x=0)
            if log and axis.dataLim.y1 > 30 * axis.dataLim.minposy:  # a narrower range would have hardly a tick
                logarithmic(axis)
                low, high = axis.get_ylim()
                axis.set_ylim(max(low, high * 1e-8), high)
        legend(figure, ((handle, name) for name, handle in handles.items()))

    def phase(self, pairs: list[list[str]], figure: Any) -> None:
        handles = {}
        for axis, pair in zip(panels(figure, [self.titles(up) for _, up in pairs], ""), pairs, strict=True):
            axis.set_xlabel(label(self.titles(pair[0])))
            for k, case in enumerate(self.cases):
                data, colour = case.document["figures"], COLOURS[k % len(COLOURS)]
                if set(pair) <= data.get("paths", {}).keys():
                    axis.plot(
                        *(_numbers(data["paths"][name][0]) for name in pair), color=colour, linewidth=0.6, alpha=0.6
                    )
                if set(pair) <= data["curves"].keys():
                    across, up = (_numbers(data["curves"][name]) for name in pair)
                    (handles[self.name(case)],) = axis.plot(
                        across, up, marker="o", markevery=[0], markersize=4, **line_style(k)
                    )
        legend(figure, ((handle, name) for name, handle in handles.items()))

    def paths(self, names: list[str], figure: Any) -> None:
        """A row for each name, and a column for each case."""
        cases = [case for case in self.cases if set(names) <= case.document["figures"].get("paths", {}).keys()][
            :_MOST_COLUMNS
        ]
        slots = [(name, case) for name in names for case in cases][:MAX_PANELS]
        headings = [
            f"{self.titles.label(name)}, {self.name(case)}" if self.cases[1:] else self.titles(name)
            for name, case in slots
        ]
        axes = time_panels(figure, headings, self.start, len(cases) if cases[1:] else 3, exact=bool(cases[1:]))
        for axis, (name, case) in zip(axes, slots, strict=True):
            times = _numbers(case.document["t"])
            for k, path in enumerate(case.document["figures"]["paths"][name]):
                axis.plot(
                    on_axis(np.sort(times), self.start),
                    _numbers(path)[times.argsort()],
                    color=COLOURS[k],
                    linewidth=0.7,
                )
            axis.margins(x=0)

    def histograms(self, names: list[str], figure: Any) -> None:
        handles = {}
        for axis, name in zip(panels(figure, list(map(self.titles, names)), ""), names, strict=True):
            for k, case in enumerate(self.cases):
                if len((found := case.document["figures"].get("histograms", {}).get(name, {"edges": []}))["edges"]):
                    handles[self.name(case)] = axis.stairs(
                        found["density"], found["edges"], linewidth=1.2, **line_style(k)
                    )
        legend(figure, ((handle, name) for name, handle in handles.items()))


def further_plots(table: Mapping[str, Any], cases: Sequence[Case], titles: Titles, start: dt.date | None) -> list[Plot]:
    cases = [case for case in cases if case.document.get("figures")][:MOST_CASES]
    made = _Figures(cases, titles, start)
    noisy = any(set(table["paths"]) <= case.document["figures"].get("paths", {}).keys() for case in cases)
    at = next((case.document["figures"]["at"] for case in cases if "at" in case.document["figures"]), 0.0)
    kinds: dict[str, tuple[str, Callable[..., None]]] = {
        "curves": (
            "The curves that were asked for, without noise.",
            lambda *a: made.curves(a[0], table["logarithmic"], a[1]),
        ),
        "phase": ("Phase plots, from the dot on. Any thin lines are sample paths.", made.phase),
        "paths": (f"Sample paths, for up to {_MOST_COLUMNS} cases.", made.paths),
        "histograms": (f"The density over the paths at t = {at:.4g}, without the outer 5%.", made.histograms),
    }
    return [
        Plot(key, caption, partial(draw, table[key]))
        for key, (caption, draw) in kinds.items()
        if cases and table[key] and (noisy or key != "paths")
    ]
