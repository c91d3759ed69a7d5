"""The comparison of kinds of memory: their fits, their schedules, and what each loses if another is true."""

from typing import Any

import numpy as np

from fracocp.dynamics.plotting import legend, line_style, on_axis, panels, time_panels
from fracocp.dynamics.simulation import Trajectory
from fracocp.policies.design import MemoryComparison
from fracocp.scenarios.output import Cell, Page, Plot, Section, Sheet, Table, listed, number
from fracocp.scenarios.running import Findings

from .courses import moving, over_time, total_of

_CLOSE = 2.0
"""A model whose AIC is within this of the best has about as much support (Burnham and Anderson 2002)."""


def _answer(found: MemoryComparison) -> list[str]:
    best, *others = found.models
    close = [f'"{name}"' for name in others if found.models[name].delta < _CLOSE + 1e-6]
    sentences = [
        f'Of {len(found.models)} kinds of memory, "{best}" fits best by AIC'
        + (f", but the data do not tell it from {listed(close)}." if close else ".")
    ]
    worst = {name: max(one.regrets.values()) for name, one in found.models.items() if len(one.regrets) > 1}
    if safe := [name for name in worst if not any(found.models[name].violations.values())]:
        name = min(safe, key=worst.__getitem__)
        sentences.append(
            f'The plan for "{name}" risks least: whichever is true, it loses at most {number(worst[name], 3)}.'
        )
    elif worst:
        sentences.append("Every plan breaks a constraint if another kind of memory is true.")
    return sentences


def _fits(found: MemoryComparison) -> Plot:
    fits = {name: one.fit for name, one in found.models.items() if one.fit.region}

    def draw(figure: Any) -> None:
        first = next(iter(fits.values()))
        assert first.region is not None
        series, start = first.region.search.series[:12], first.model.start
        names = [one.name for one in series]
        for axis, one in zip(
            time_panels(figure, names, start) if start else panels(figure, names), series, strict=False
        ):
            times = on_axis(one.times, start)
            lines = [
                (axis.plot(times, fit.fitted[one.name], **line_style(k))[0], name)
                for k, (name, fit) in enumerate(fits.items())
            ]
            lines.append((axis.plot(times, one.values, "o", color="black", markersize=3)[0], "data"))
        legend(figure, lines)

    return Plot("memory-fits", "The data, and the fit with each kind of memory.", draw)


def add_kinds_of_memory(page: Page, result: Findings) -> None:
    if not (found := result.memory) or not np.isfinite(next(iter(found.models.values())).fit.aic):
        return
    page.answer += _answer(found)
    ranks: list[list[Cell]] = [
        [
            name,
            one.fit.aic,
            number(one.delta, 3),
            f"{one.weight:.2f}",
            ", ".join(f"{k} = {number(v, 3)}" for k, v in one.fit.parameters.items()),
        ]
        for name, one in found.models.items()
    ]
    tables = [Table("Kinds of memory", ["memory", "AIC", "above the best", "weight", "fitted"], ranks, brief=True)]
    plots, text = [_fits(found)], ["A lower AIC is better. The weights share out the support of the data."]
    if planned := {name: one for name, one in found.models.items() if one.regrets}:
        truths = list(next(iter(planned.values())).regrets)
        rows: list[list[Cell]] = [
            [name, one.objective, *(number(one.regrets[k], 3) + "*" * bool(one.violations[k]) for k in truths)]
            for name, one in planned.items()
        ]
        tables.append(
            Table("What each plan loses if another memory is true", ["plan for", "expects", *truths], rows, brief=True)
        )
        text.append("A row is a plan and a column the truth. A star marks a plan that then breaks a constraint.")
        designs = {name: one.design for name, one in planned.items() if one.design}
        model, caption = result.scenario.model, "The optimal schedule under each kind of memory."
        controls = [total_of(model, name) for name in moving(model.compiled.inputs, designs)]
        plots += over_time("memory-plans", caption, designs, controls, Trajectory.curve)
        page.sheets["regrets"] = Sheet(
            ["plan", "truth", "regret"],
            lambda: ([name, truth, value] for name, one in planned.items() for truth, value in one.regrets.items()),
        )
    page.sections.append(Section("Which memory?", text, tables, plots))
