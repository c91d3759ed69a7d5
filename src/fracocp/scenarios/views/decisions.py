"""The trade-off, elimination, tuning, the game, re-planning, robust design and regret."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fracocp.dynamics.expressions import split_key
from fracocp.dynamics.plotting import COLOURS, GREY, label, legend, line_style, panels
from fracocp.dynamics.simulation import Trajectory
from fracocp.policies.evaluation import Evaluation
from fracocp.scenarios.files import TRADE_OFF
from fracocp.scenarios.output import Cell, Page, Plot, Section, Sheet, Table, listed, number
from fracocp.scenarios.running import Findings

from .courses import moving, over_time
from .groups import by_group
from .memory import add_kinds_of_memory


def _mark(axis: Any, name: str, x: float, y: float, marker: str = "o") -> None:
    axis.plot(x, y, marker, color="black", markersize=5, clip_on=False, zorder=5)
    axis.annotate(label(name, 24), (x, y), xytext=(5, 4), textcoords="offset points", fontsize=8)


def _tradeoff(page: Page, result: Findings) -> None:
    table = result.scenario.compiled.file.tradeoff
    points = [one for one in result.tradeoff if one.status == "optimal"]
    if not table or not points:
        return

    def draw(figure: Any) -> None:
        (axis,) = panels(figure, [f"integral of {table.harm}"], f"integral of {table.cost}")
        axis.plot([one.cost for one in points], [one.harm for one in points], ".-", color=COLOURS[0])
        for name, one in result.policies.items():
            _mark(axis, name, one.outcomes[TRADE_OFF[0]], one.outcomes[TRADE_OFF[1]], "x" if one.violations else "o")
        axis.margins(0.1)

    keys = ["budget", "cost", "harm", "price", "status", "error"]
    rows: list[list[Cell]] = [[getattr(one, key) for key in keys] for one in result.tradeoff]
    first, last = points[0], points[-1]
    page.answer.append(
        f"Raising the budget from {number(first.cost, 3)} to {number(last.cost, 4)} lowers the least harm from "
        f"{number(first.harm, 4)} to {number(last.harm, 4)}."
    )
    text = (
        "No schedule lies below the curve, unless at a better local optimum. "
        "The price is the harm that one more unit of budget averts."
    )
    page.sections.append(
        Section(
            "What each budget buys",
            [text],
            [Table("Trade-off", keys, rows)],
            [Plot("tradeoff", "The least harm for each budget, and the policies.", draw)],
        )
    )
    page.sheets["tradeoff"] = Sheet(keys, lambda: rows)


def _elimination(page: Page, result: Findings) -> None:
    if not (found := result.elimination):
        return
    names = list(found.axes)

    def draw(figure: Any) -> None:
        (axis,) = panels(figure, [names[1] if names[1:] else "R0"], names[0])
        if names[1:]:
            figure.set_figheight(3.8)
            figure.colorbar(axis.contourf(*found.axes.values(), found.r0.T, 12, cmap="Blues", alpha=0.7), label="R0")
            if np.nanmin(found.r0) < 1 < np.nanmax(found.r0):
                axis.contour(*found.axes.values(), found.r0.T, [1], colors=COLOURS[1])
        else:
            axis.plot(found.axes[names[0]], found.r0, color=COLOURS[0])
            axis.axhline(1, color=COLOURS[1])
        for name, one in found.policies.items():
            _mark(
                axis,
                name,
                one.values[names[0]],
                one.values[names[1]] if names[1:] else one.r0,
                "o" if one.verdict == "eliminates" else "x",
            )

    if best := found.cheapest:
        gains = listed(f"{name} = {number(value, 4)}" for name, value in best.values.items())
        page.answer.append(f"The cheapest constant gains that bring R0 to {number(best.r0, 4)} are {gains}.")
    else:
        page.answer.append(f"No constant gains within the bounds bring R0 down to {number(1 - found.margin)}.")
    if weak := [
        f'"{name}"' for name, one in found.policies.items() if one.verdict != "eliminates" and any(one.values.values())
    ]:
        page.answer.append(f"{listed(weak)}: too weak to eliminate the disease.")
    rows: list[list[Cell]] = []
    for name, document in result.documents.items():
        one = found.policies.get(name)
        rows.append(
            [
                name,
                one.r0 if one else None,
                one.verdict if one else "varies in time",
                one.cost if one else None,
                *([document.get("time_below")] if found.threshold else []),
            ]
        )
    table = Table(
        "Elimination",
        [
            "policy",
            "R0",
            "verdict",
            "cost of gains",
            *([f"below {number(found.threshold)} at"] if found.threshold else []),
        ],
        rows,
        brief=True,
    )
    page.sections.append(
        Section(
            "Eliminating the disease",
            [],
            [table],
            [Plot("elimination", "R0 under constant gains. Beyond the orange line it is below 1.", draw)],
        )
    )


def _beside(page: Page, name: str, title: str, text: str, cases: Mapping[str, Evaluation], curves: list[str]) -> None:
    """A section that sets a few courses side by side."""
    model = next(iter(cases.values())).trajectory.model
    outcomes = list(dict.fromkeys(key for one in cases.values() for key in one.outcomes))
    outcomes = [key for key in outcomes if not (model.strata and split_key(key)[1])]
    rows: list[list[Cell]] = [
        [
            key,
            one.status + (", breaks a limit" if one.violations else ""),
            one.objective,
            *map(one.outcomes.get, outcomes),
        ]
        for key, one in cases.items()
    ]

    def curve(course: Trajectory, key: str) -> Any:
        return course.curve(f"sum({key})") if key in course.model.compiled.names else lambda times: times * np.nan

    plots = over_time(name, text, {key: one.trajectory for key, one in cases.items()}, curves, curve)
    page.sections.append(
        Section(title, [], [Table(title, ["case", "status", "objective", *outcomes], rows, brief=True)], plots)
    )


def _game(page: Page, result: Findings) -> None:
    found, table, model = result.game, result.scenario.compiled.file.game, result.scenario.model
    if not found or not table:
        return
    cases = {"voluntary": found.voluntary, "planner": found.planner} | (
        {"subsidised": found.subsidised} if found.subsidised else {}
    )
    page.answer.append(
        f"Left to imitation, the objective is {number(found.voluntary.objective)}: "
        f"{number(found.gap, 4)} above the planner's."
    )
    if found.subsidised:
        page.answer.append(f"The best subsidy brings it to {number(found.subsidised.objective)}, its outlay included.")
    curves = [
        table.control,
        *(["subsidy"] if found.subsidised else []),
        *(model.infected or model.compiled.compartments)[:3],
    ]
    _beside(page, "game", "Voluntary vaccination", "Uptake by imitation, beside the planner's schedule.", cases, curves)


def _replanning(page: Page, result: Findings) -> None:
    if not (found := result.replanning):
        return
    closed, model = found.closed_loop, result.scenario.model
    page.answer.append(
        f"On the real system, {len(found.times)} plans give {number(closed.objective)}, "
        f"and the first plan alone {number(found.open_loop.objective)}."
    )
    cases = {"re-planned": closed, "first plan": found.open_loop}
    _beside(
        page,
        "replanning",
        "Re-planning",
        "The real system under each.",
        cases,
        [
            *moving(model.compiled.inputs, {k: one.trajectory for k, one in cases.items()}),
            *(model.infected or model.compiled.compartments)[:3],
        ],
    )


def _robust(page: Page, result: Findings) -> None:
    found = result.robust
    if not found or not found.robust or not found.nominal:
        return
    cases = {"robust": found.robust, "nominal": found.nominal}
    tail = found.tail if found.tail < 1 else 0.1
    gains = found.nominal.values - found.robust.values

    def draw(figure: Any) -> None:
        left, right = panels(figure, ["objective", "gain of the robust schedule"], "share of fresh samples below")
        shares = (np.arange(len(gains)) + 0.5) / len(gains)
        legend(
            figure,
            [
                (left.plot(shares, np.sort(one.values), **line_style(k))[0], name)
                for k, (name, one) in enumerate(cases.items())
            ],
        )
        right.plot(shares, np.sort(gains), color="black")
        right.axhline(0, color=GREY, linewidth=0.8)

    mean = f"{number(gains.mean(), 3)} ± {number(2 * gains.std() / len(gains) ** 0.5, 2)}"
    worst = found.nominal.tail_mean - found.robust.tail_mean
    page.answer.append(
        f"On {len(gains)} fresh samples the robust schedule gains {mean} on average over the nominal one, "
        f"and {number(worst, 3)} in the worst {tail:.0%}."
    )
    rows: list[list[Cell]] = [
        [name, one.mean, one.mean_error, one.tail_mean, f"{one.broken:.0%}"] for name, one in cases.items()
    ]
    table = Table(
        "On fresh samples",
        ["schedule", "mean", "standard error", f"worst {tail:.0%}", "breaks a limit"],
        rows,
        brief=True,
    )
    page.sections.append(
        Section("Robust design", [], [table], [Plot("robust", "The objective over fresh samples.", draw)])
    )


def _regret_and_tuning(page: Page, result: Findings) -> None:
    if (found := result.regret) and found.status == "optimal":
        broken = f" It also breaks {listed(found.violations)}." if found.violations else ""
        page.answer.append(
            f"A plan made without memory expects {number(found.expected)} and gets {number(found.applied)}: "
            f"a regret of {number(found.regret, 3)}.{broken}"
        )
        table = Table(
            "Planning at order 1",
            ["expected", "applied", "optimum", "regret"],
            [[found.expected, found.applied, found.optimum, found.regret]],
        )
        page.sections.append(
            Section("The cost of ignoring memory", ['The plan is drawn above as "without memory".'], [table])
        )
    if result.tuned:
        rows: list[list[Cell]] = [
            [policy, name, number(value, 4)]
            for policy, values in result.tuned.items()
            for name, value in values.items()
        ]
        text = "The best values that a scan and a local search found. The tuned rules are drawn above."
        page.sections.append(
            Section("Tuned rules", [text], [Table("Tuned rules", ["policy", "number", "value"], rows, brief=True)])
        )


def _in_turn(order: Sequence[Any]) -> str:
    return ", then ".join(
        " and ".join(map(str, tier)) if isinstance(tier, list | tuple) else str(tier) for tier in order
    )


def _rankings(page: Page, result: Findings) -> None:
    for k, (name, found) in enumerate(result.rankings.items()):
        search = "all" if found.exhaustive else "a search through"
        page.answer.append(
            f'Of {search} {len(found.orders):,} orders, the best for "{name}" is {_in_turn(found.order)}.'
        )
        if (best := found.optimum).status == "optimal":
            share = f" ({number(100 * found.loss / abs(best.objective), 2)}%)" if best.objective else ""
            broken = ", and breaks a constraint that this keeps" if found.evaluation.violations else ""
            page.answer.append(
                f"It loses {number(found.loss, 4)}{share} against the free optimum of {number(best.objective)}{broken}."
            )
        rows: list[list[Cell]] = [[_in_turn(order), value] for order, value in found.orders]
        courses = {"the list": found.evaluation.trajectory, "free optimum": best.trajectory}
        control = split_key(result.scenario.compiled.lists_to_order[name])[0]
        plots = by_group("list" + (f"-{k + 1}" if k else ""), [control], courses, result.scenario.problem)
        text = "The free optimum may give any dose to anyone, within the list's supply and uptake."
        table = Table(f"Orders for {name}", ["order", "objective"], rows, brief=len(rows) <= 6)
        page.sections.append(Section(f"The best order for {name}", [text], [table], plots))


def add_decisions(page: Page, result: Findings) -> None:
    for add in (
        _rankings,
        _tradeoff,
        _elimination,
        _regret_and_tuning,
        add_kinds_of_memory,
        _game,
        _replanning,
        _robust,
    ):
        add(page, result)
