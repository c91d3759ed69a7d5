"""Cost-effectiveness: the table, the plane, and the probabilistic analysis."""

from typing import Any

import numpy as np

from fracocp.dynamics.expressions import split_key
from fracocp.dynamics.plotting import COLOURS, GREY, label, legend, line_style, panels
from fracocp.policies.economics import CostEffectiveness, Probabilistic
from fracocp.scenarios.output import Cell, Page, Plot, Section, Sheet, Table, briefly, listed, number

_MARKERS = {"frontier": "o", "extended": "s", "dominated": "x"}


def _plane(found: CostEffectiveness, figure: Any) -> None:
    (axis,) = panels(figure, [f"cost over {found.comparator}"], f"effect over {found.comparator}")
    base = found.strategies[found.comparator]
    lines = {}
    figure.set_figheight(3.8)
    points = {name: (one.effect - base.effect, one.cost - base.cost) for name, one in found.strategies.items()}
    axis.plot(*np.transpose([points[name] for name in found.frontier]), color=GREY, zorder=1)
    for k, (name, one) in enumerate(found.strategies.items()):
        if cloud := found.probabilistic:
            samples = (side[name][:1000] - side[found.comparator][:1000] for side in (cloud.effects, cloud.costs))
            axis.plot(*samples, ".", color=COLOURS[k % len(COLOURS)], alpha=0.25, markersize=3, zorder=0)
        lines[one.status] = axis.plot(
            *points[name], _MARKERS[one.status], color="black", fillstyle="full" if one.status == "frontier" else "none"
        )[0]
        if len(points) <= 30 or one.status == "frontier":
            axis.annotate(
                label(name, 24), points[name], xytext=(-4, 5), textcoords="offset points", ha="right", fontsize=8
            )
    axis.margins(0.16)
    legend(figure, ((line, status) for status, line in lines.items()))


def _acceptability(cloud: Probabilistic, figure: Any) -> None:
    left, right = panels(figure, ["probability of being best", "value of perfect information"], "willingness to pay")
    lines = [
        (left.plot(cloud.willingness_to_pay, shares, **line_style(k))[0], name)
        for k, (name, shares) in enumerate(cloud.acceptability.items())
    ]
    right.fill_between(
        cloud.willingness_to_pay, cloud.evpi - 2 * cloud.evpi_error, cloud.evpi + 2 * cloud.evpi_error, color="#dddddd"
    )
    right.plot(cloud.willingness_to_pay, cloud.evpi, color="black")
    legend(figure, lines)


def add_economics(page: Page, found: CostEffectiveness) -> None:
    price = found.willingness_to_pay
    cloud = found.probabilistic
    ordered = sorted(found.strategies.items(), key=lambda item: item[1].cost)
    steps = [
        f'"{name}" at {number(icer, 4)}' for name in found.frontier if (icer := found.strategies[name].icer) is not None
    ]
    more = (
        f" Each further unit of effect costs, in turn: {listed(steps[:6])}." if steps else " No other has more effect."
    )
    page.answer.append(f'The efficient frontier starts at "{found.frontier[0]}".{more}')
    if found.best is not None:
        broken = found.strategies[found.best].violations
        page.answer.append(
            f'At a willingness to pay of {number(price)}, "{found.best}" has the greatest net benefit'
            + (f", but it breaks the constraint{'s' * (len(broken) > 1)} {briefly(broken)}." if broken else ".")
        )
    if cloud and cloud.best and price is not None:
        k = int(cloud.willingness_to_pay.searchsorted(price))
        chance = cloud.acceptability[cloud.best[k]][k]
        worth = f"{number(cloud.evpi[k], 3)} ± {number(2 * cloud.evpi_error[k], 2)}"
        page.answer.append(
            f'Under uncertainty "{cloud.best[k]}" is best on average, and in {chance:.0%} of samples; '
            f"perfect information is worth {worth}."
        )
    rows: list[list[Cell]] = []
    for name, one in ordered:
        status = "extended dominance" if one.status == "extended" else one.status
        status = f"dominated by {one.dominated_by}" if one.dominated_by else status
        versus = (
            number(one.acer) if one.acer is not None else "–" if name == found.comparator else one.versus_comparator
        )
        rows.append(
            [
                name,
                one.cost,
                one.effect,
                status + (", breaks a limit" if one.violations else ""),
                one.icer,
                versus,
                *([one.net_benefit] if price is not None else []),
            ]
        )
    tables = [
        Table(
            "Cost-effectiveness",
            [
                "strategy",
                "cost",
                "effect",
                "status",
                "ICER",
                f"ACER vs {found.comparator}",
                *(["net benefit"] if price is not None else []),
            ],
            rows,
            brief=True,
        )
    ]
    if averted := [name for name in ordered[0][1].averted if not split_key(name)[1]]:
        tables.append(
            Table(
                f"Averted against {found.comparator}",
                ["strategy", *averted],
                [[name, *map(one.averted.get, averted)] for name, one in ordered],
            )
        )
    plots = [
        Plot(
            "plane",
            "The cost-effectiveness plane and its frontier." + (" Dots are samples." if cloud else ""),
            lambda figure: _plane(found, figure),
        )
    ]
    if cloud and cloud.best:
        caption = "Acceptability curves, and the expected value of perfect information with two standard errors."
        plots.append(Plot("acceptability", caption, lambda figure: _acceptability(cloud, figure)))
    text = (
        "The ICER is the cost per unit of effect over the previous strategy on the frontier, "
        "and the ACER over the comparator. A difference within the solver's error counts as none."
    )
    page.sections.append(Section("Is it worth its cost?", [text], tables, plots))
    keys = ["cost", "effect", "status", "icer", "acer", "net_benefit"]
    page.sheets["strategies"] = Sheet(
        ["strategy", *keys], lambda: ([name, *(getattr(one, key) for key in keys)] for name, one in ordered)
    )
