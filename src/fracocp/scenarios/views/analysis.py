"""The page of a model's analysis."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from fracocp.dynamics.analysis import Analysis, Bifurcation, Equilibrium, StabilityMap
from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.expressions import split_key
from fracocp.dynamics.plotting import COLOURS, GREY, Line, Titles, bars, draw_lines, legend, logarithmic, panels
from fracocp.scenarios.output import Cell, Page, Plot, Section, Sheet, Table, briefly, listed, number
from fracocp.scenarios.running import AnalysisFindings

from .courses import total_of
from .data import add_fit
from .flows import add_flow_diagram
from .groups import Labels
from .parameters import add_parameters
from .setup import setup_section

_STABILITY = {True: "stable", False: "unstable", None: "undecided"}


def _kind(one: Equilibrium, infected: bool) -> str:
    return ("disease-free" if one.disease_free else "endemic" if infected else "equilibrium") + (
        ", one of a family" if one.directions else ""
    )


def _totals(states: Mapping[str, float]) -> dict[str, float]:
    """By compartment."""
    found: dict[str, float] = {}
    for key, value in states.items():
        found[split_key(key)[0]] = found.get(split_key(key)[0], 0.0) + value
    return found


def _reproduction(result: AnalysisFindings) -> Section:
    found, plots = result.analysis, []
    ranked = dict(
        sorted(((k, v) for k, v in found.elasticities.items() if v == v), key=lambda item: abs(item[1]))[-25:]
    )

    def elasticities(figure: Any) -> None:
        bars(
            panels(figure, [""], "elasticity of R0")[0], ranked, color=[COLOURS[value > 0] for value in ranked.values()]
        )
        figure.set_figheight(1 + 0.2 * len(ranked))

    def over_time(name: str, title: str, caption: str, values: FloatArray | None) -> list[Plot]:
        line, start = Line("", 0, result.times, lambda _: np.asarray(values)), found.model.start
        plot = Plot(name, caption, lambda figure: draw_lines(figure, [title], [line], {title: [1.0]}, start))
        return [] if values is None else [plot]

    if ranked:
        plots.append(
            Plot("elasticities", "The relative change in R0 for a relative change in each parameter.", elasticities)
        )
    caption = "What R0 would be if the rates stayed as they are at each time."
    plots += over_time("r0-over-time", "R0 over time", caption, result.r0_over_time)
    caption = "Along the course from the initial state."
    plots += over_time("effective-number", "effective reproduction number", caption, result.effective_number)
    terms: list[list[Cell]] = [[name, text] for name, text in found.new_infections.items() if text != "0"]
    tables = [Table("Taken as new infections", ["state", "terms"], terms, brief=True)] if terms else []
    if ranked:
        tables.append(
            Table(
                "Elasticities of R0",
                ["parameter", "elasticity"],
                [[k, v] for k, v in reversed(ranked.items()) if v],
                brief=True,
            )
        )
    code = f"R0 = {found.r0_text}\n\nLaTeX: R_0 = {found.r0_latex}" if found.r0_text else ""
    return Section("Reproduction number", [found.message or "By the next-generation matrix."], tables, plots, code)


def _equilibria(result: AnalysisFindings) -> Section:
    found, order = result.analysis.equilibria, float(result.analysis.model.compiled.orders.min())
    totals, infected = [_totals(one.states) for one in found], bool(result.analysis.model.infected)
    names = [total_of(result.analysis.model, name) for name in totals[0]]
    rows: list[list[Cell]] = [
        [k, _kind(one, infected), _STABILITY[one.stable], one.critical_order, *list(totals[k - 1].values())[:8]]
        for k, one in enumerate(found, 1)
    ]
    details: list[list[Cell]] = [
        [k, one.reason, ", ".join(map(number, one.polynomial[1:])), one.discriminant, one.mean_square_abscissa]
        for k, one in enumerate(found, 1)
    ]
    conditions: list[list[Cell]] = [
        [k, text, "yes" if holds else "no"]
        for k, one in enumerate(found, 1)
        for text, holds in one.routh_hurwitz.items()
    ]
    tables = [
        Table("Equilibria", ["", "kind", "stability", "critical order", *names[:8]], rows, brief=True),
        Table("Linearisation", ["", "verdict", "a1, a2, ...", "discriminant D", "mean-square abscissa"], details),
        *([Table("Fractional Routh-Hurwitz conditions", ["", "condition", "holds"], conditions)] if conditions else []),
    ]

    def draw(figure: Any) -> None:
        for axis, one in zip(
            panels(figure, [f"equilibrium {k + 1}" for k in range(len(found[:6]))], "real part"), found, strict=False
        ):
            values = np.array(one.eigenvalues, dtype=complex)
            reach = 1.2 * (np.abs(values).max(initial=0) or 1)
            edge = reach * np.exp(0.5j * np.pi * order * np.linspace(-1, 1, 40))
            if not np.ptp(result.analysis.model.compiled.orders):
                axis.fill([0, *edge.real], [0, *edge.imag], color=COLOURS[1], alpha=0.15, linewidth=0)
            axis.plot(values.real, values.imag, "o", color=COLOURS[0], markersize=4)

    text = "Found by Newton's method from many starts, with conserved totals as at the start. Stability is local."
    plots = [Plot("eigenvalues", "Eigenvalues. One in the shaded sector is unstable.", draw)]
    return Section(
        "Equilibria and stability", [text], tables, [] if result.analysis.model.compiled.other_memory else plots
    )


def _evidence(result: AnalysisFindings) -> Section:
    text = ["This is evidence from samples, and no proof."]
    plots = []
    if found := result.convergence:
        bound = (
            f" Their distance stays below {number(found.constant, 3)} E(-{number(found.rate, 3)} t^order), "
            "with E the Mittag-Leffler function."
            if found.constant
            else ""
        )
        text.append(f"{found.converged} of {found.starts} random starts converge to the stable equilibrium.{bound}")

        def draw(figure: Any) -> None:
            (axis,) = panels(figure, ["distance from the equilibrium"])
            lines = axis.plot(
                found.times, found.distances[:50].T.clip(1e-6), color=COLOURS[0], linewidth=0.7, alpha=0.7
            )
            envelope = axis.plot(found.times, ((found.constant or 1) * found.envelope).clip(1e-6), "--", color="black")[
                0
            ]
            logarithmic(axis, "x")
            logarithmic(axis)
            legend(figure, [(lines[0], "random starts"), (envelope, "Mittag-Leffler envelope")])

        plots.append(Plot("convergence", "Decay from random starts, against the first distance.", draw))
    if check := result.lyapunov:
        facts = ", ".join(
            f"{'' if getattr(check, key) else 'not '}{key}" for key in ("positive", "decreasing", "convex")
        )
        where = (
            " It fails at " + listed(f"{k} = {number(v, 3)}" for k, v in check.counterexample.items()) + "."
            if check.counterexample
            else ""
        )
        text.append(
            f"On {check.samples:,} samples the Lyapunov function is {facts}, "
            f"which {'supports' if check.supports else 'does not support'} global stability.{where}"
        )
    return Section("Global stability", text, plots=plots)


def _checks(result: AnalysisFindings) -> Iterator[str]:
    found = result.checks
    yield (
        "These are estimates from samples of "
        + listed(f"{name} in [{number(a, 3)}, {number(b, 3)}]" for name, (a, b) in list(found.region.items())[:12])
        + "."
    )
    yield (
        f"{briefly(list(found.negative))} can go negative."
        if found.negative
        else "No state falls where it is zero. With this memory, that does not prove that none goes negative."
        if result.analysis.model.compiled.jumps or result.analysis.model.compiled.flow_orders
        else "No state falls where it is zero, so none goes negative."
    )
    yield {
        "conserved": "The population is conserved.",
        "bounded": f"The population is bounded by {number(found.bound, 4)}.",
    }.get(found.population, "The sum of the states is not conserved, and no bound on it was found.")
    if not np.isnan(found.lipschitz):
        yield f"The Lipschitz constant is about {number(found.lipschitz, 4)} in the maximum norm."
    if found.ulam_hyers_log10 is not None:
        yield f"So the Ulam-Hyers constant up to the horizon is at most 10^{number(found.ulam_hyers_log10, 4)}."


def _diagram(found: Bifurcation, position: int, names: list[str], titles: Titles) -> Section:
    def draw(figure: Any) -> None:
        lines = {}
        for axis, name in zip(panels(figure, list(map(titles, names)), found.parameter), names, strict=True):
            for stable, colour in ((False, COLOURS[1]), (None, GREY), (True, COLOURS[0])):
                if points := [(one.value, _totals(one.states)[name]) for one in found.points if one.stable is stable]:
                    lines[_STABILITY[stable]] = axis.plot(
                        *np.transpose(points), "o" if stable else "x", color=colour, markersize=2.5, markeredgewidth=0.6
                    )[0]
            for threshold in found.thresholds:
                axis.axvline(threshold.value, color=GREY, linewidth=0.8)
        legend(figure, ((line, name) for name, line in lines.items()))

    table = Table(
        f"Thresholds in {found.parameter}",
        [found.parameter, "kind"],
        [[one.value, one.kind] for one in found.thresholds],
        brief=True,
    )
    plot = Plot(
        "bifurcation" + (f"-{position + 1}" if position else ""),
        f"Equilibria over {found.parameter}. Grey lines are thresholds.",
        draw,
    )
    return Section(
        f"Bifurcations in {found.parameter}",
        ["There is no threshold in this range."] if not table.rows else [],
        [table] if table.rows else [],
        [plot] if names else [],
    )


def _map(found: StabilityMap) -> Section:
    def draw(figure: Any) -> None:
        from matplotlib import colors, patches

        (axis,) = panels(figure, [found.parameters[1]], found.parameters[0])
        kinds = sorted({kind for row in found.stable for kind in row})
        tints = [colors.to_rgba(colour, 0.55) for colour in COLOURS[: len(kinds)]]
        axis.pcolormesh(
            found.x,
            found.y,
            [[kinds.index(kind) for kind in row] for row in found.stable],
            cmap=colors.ListedColormap(tints),
            vmin=-0.5,
            vmax=len(kinds) - 0.5,
            rasterized=True,
        )
        if (found.r0 < 1).any() and (found.r0 > 1).any():
            axis.contour(found.x, found.y, found.r0, [1], colors="black")
        if np.isfinite(found.r0).all() and np.ptp(found.r0) > 0:
            levels = axis.contour(found.x, found.y, found.r0, 6, colors=GREY, linewidths=0.6)
            axis.clabel(levels, fmt="R0 = %g", fontsize=7)
        axis.grid(False)
        figure.set_figheight(3.8)
        legend(figure, [(patches.Patch(color=tint), kind) for tint, kind in zip(tints, kinds, strict=True)])

    return Section(
        "Stability map", plots=[Plot("stability-map", "Which equilibrium is stable. On the black line R0 is 1.", draw)]
    )


def _sensitivity(page: Page, result: AnalysisFindings) -> None:
    if not (found := result.global_sensitivity):
        return
    shown = list(found.indices.items())[:6]

    def draw(figure: Any) -> None:
        axes = panels(
            figure, [f"{name}: {kind}" for name, _ in shown for kind in ("rank correlation", "Sobol indices")], "", 2
        )
        for (_, indices), left, right in zip(shown, axes[::2], axes[1::2], strict=True):
            drawn = [
                bars(
                    axis,
                    {name: getattr(one, key) for name, one in indices.items()},
                    [getattr(one, f"{key}_error") for one in indices.values()],
                    offset,
                    height=height,
                    color=colour,
                )
                for axis, key, offset, height, colour in (
                    (left, "prcc", 0, 0.7, GREY),
                    (right, "first_order", 0.2, 0.4, COLOURS[0]),
                    (right, "total", -0.2, 0.4, COLOURS[4]),
                )
            ]
        legend(figure, [(drawn[1], "first order"), (drawn[2], "total")])

    rows: list[list[Cell]] = [
        [outcome, name, *vars(one).values()]
        for outcome, indices in found.indices.items()
        for name, one in indices.items()
    ]
    columns = ["outcome", "parameter", "prcc", "prcc_error", "first_order", "first_order_error", "total", "total_error"]
    brief: list[list[Cell]] = [[*row[:2], *(f"{row[k]:.2f} ± {row[k + 1]:.2f}" for k in (2, 4, 6))] for row in rows]
    table = Table(
        "Global sensitivity", ["outcome", "parameter", "rank correlation", "first order", "total"], brief, brief=True
    )
    page.sections.append(
        Section(
            "Global sensitivity",
            [f"From {found.runs:,} runs, with 95% intervals."],
            [table],
            [Plot("sensitivity", "Partial rank correlations and Sobol indices.", draw)],
        )
    )
    page.sheets["sensitivity"] = Sheet(columns, lambda: rows)
    if found.failed:
        page.alerts.append(f"{found.failed} of the runs for global sensitivity failed, and are left out.")


def _answer(found: Analysis) -> Iterator[str]:
    short = found.r0_text and len(found.r0_text) < 300
    if found.r0 is not None:
        yield f"R0 is {number(found.r0, 7)}." + (f" R0 = {found.r0_text}." if short else "")
    yield from [found.message] if found.message else []
    kinds = []
    for one in found.equilibria[:8]:
        kind = _kind(one, bool(found.model.infected)).split(",")[0].removesuffix("equilibrium")
        words = "a" if one.stable else "an", _STABILITY[one.stable], kind, "family" if one.directions else "one"
        kinds.append(" ".join(filter(None, words)))
    if kinds or not found.varies_in_time:
        yield f"The equilibria found: {listed(kinds)}." if kinds else "No non-negative equilibrium was found."
    for k, one in enumerate(found.equilibria, 1):
        if (abscissa := one.mean_square_abscissa) is not None:
            verdict = "mean-square stable" if abscissa < 0 else "not mean-square stable"
            yield f"With noise, equilibrium {k} is {verdict} ({number(abscissa)})."


def _sheets(found: Analysis) -> dict[str, Sheet]:
    labels = Labels(found.model)

    def equilibria() -> Iterator[list[Cell]]:
        for k, one in enumerate(found.equilibria, 1):
            verdict = k, _STABILITY[one.stable], one.critical_order
            yield from ([*verdict, *labels(name), value] for name, value in one.states.items())

    return {
        "equilibria": Sheet(["equilibrium", "stable", "critical_order", "state", *labels.columns, "value"], equilibria),
        "elasticities": Sheet(["parameter", "elasticity"], lambda: found.elasticities.items()),
    }


def analysis_page(result: AnalysisFindings) -> Page:
    found, scenario = result.analysis, result.scenario.compiled
    title = f"{scenario.title}: analysis" + (f" under {result.policy}" if result.policy else "")
    made = Page(title, sheets=_sheets(found))
    if result.fit and scenario.observed:
        add_fit(made, result.fit, scenario.observed, scenario.problem.compiled.horizon)
        if result.fit.status != "optimal":
            made.alerts.append(f"The fit ({result.fit.status}): {result.fit.message}")
    made.answer += _answer(found)
    if (values := result.r0_over_time) is not None and np.isfinite(values).any():
        made.answer.append(f"R0 over time runs from {number(np.nanmin(values), 4)} to {number(np.nanmax(values), 4)}.")
    made.alerts += result.warnings
    made.sections.append(_reproduction(result))
    if found.equilibria:
        made.sections.append(_equilibria(result))
    if result.convergence or result.lyapunov:
        made.sections.append(_evidence(result))
        made.answer += [f"As evidence, not proof: {sentence}" for sentence in made.sections[-1].text[1:]]
    for k, diagram in enumerate(result.bifurcations):
        names = list(_totals(diagram.points[0].states)) if diagram.points else []
        made.sections.append(
            _diagram(
                diagram, k, sorted(names, key=lambda name: name not in found.model.infected)[:6], found.model.titles
            )
        )
    if result.stability_map:
        made.sections.append(_map(result.stability_map))
    _sensitivity(made, result)
    made.sections.append(Section("Checks of the model", [" ".join(_checks(result))]))
    add_flow_diagram(made, scenario.model)
    add_parameters(made, scenario, result.fit)
    made.sections.append(setup_section(scenario.to_dict()))
    return made
