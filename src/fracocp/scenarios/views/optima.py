"""What there is to say about an optimal policy beyond its numbers."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from fracocp.dynamics.expressions import split_key
from fracocp.dynamics.plotting import MAX_PANELS, HeatMap, Line, draw_lines, legend, line_style, logarithmic, panels
from fracocp.dynamics.simulation import plot_times
from fracocp.ocp.search import SolverComparison
from fracocp.ocp.solution import Solution
from fracocp.policies.evaluation import Evaluation
from fracocp.scenarios.output import Cell, Plot, Section, Table, number

from .courses import over_time, when

_COSTATES = (
    "The costates are the multipliers of the model's equations: "
    "what a little more inflow to a state adds to the objective."
)
_WORDS = {"lower": "at its lower bound", "upper": "at its upper bound", "between": "between its bounds"}


def solutions(policies: Mapping[str, Evaluation]) -> dict[str, Solution]:
    courses = {name: one.trajectory for name, one in policies.items()}
    return {name: one for name, one in courses.items() if isinstance(one, Solution) and one.verification is not None}


def decisions(solution: Solution) -> list[tuple[str, float, float, float]]:
    """Control, start, end and value, for every period of every held control."""
    return [
        (name, float(start), float(end), float(value))
        for name, schedule in solution.schedules.items()
        if solution.model.compiled.controls[name].hold
        for start, end, value in zip(schedule.times, schedule.times[1:], schedule.values[:, 0], strict=False)
    ]


def schedule_tables(found: Mapping[str, Solution]) -> list[Table]:
    held: list[list[Cell]] = [
        [policy, name, *(when(time, one.model) if one.model.start else time for time in ends), value]
        for policy, one in found.items()
        for name, *ends, value in decisions(one)
    ]
    arcs: list[list[Cell]] = [
        [policy, name, when(arc.start, solution.model), when(arc.end, solution.model), _WORDS[arc.kind]]
        for policy, solution in found.items()
        for name in solution.schedules
        if not solution.model.compiled.controls[name].hold and len(solution.arcs(name)) > 1
        for arc in solution.arcs(name)
    ]
    others: list[list[Cell]] = [
        [policy, one.objective, f"{one.error:.0e}"]
        for policy, solution in found.items()
        for one in solution.alternatives
    ]
    tables = [
        Table("Decisions", ["policy", "control", "from", "to", "value"], held, brief=len(held) <= 15),
        Table("Switching times", ["policy", "control", "from", "to", "the control is"], arcs, brief=len(arcs) <= 8),
        Table("Other local optima", ["policy", "objective", "error"], others, brief=True),
    ]
    return [table for table in tables if table.rows]


def constraint_tables(policies: Mapping[str, Evaluation]) -> list[Table]:
    rows: list[list[Cell]] = []
    for policy, evaluation in policies.items():
        model, holding = evaluation.trajectory.model, Counter[str]()
        for name, one in evaluation.constraints.items():
            spans = ", ".join(" to ".join(dict.fromkeys(when(time, model) for time in span)) for span in one.active[:4])
            binds = one.shadow_price != 0 and not math.isnan(one.shadow_price)
            state = "BROKEN" if name in evaluation.violations else f"binds {spans}".strip() if binds else "holds"
            if state == "holds" and model.strata and split_key(name)[1]:
                holding[split_key(name)[0]] += 1
            else:
                rows.append([policy, name, one.value, one.bound, state, number(one.shadow_price, 4)])
        rows += [[policy, name, None, None, f"holds in {count:,} groups", None] for name, count in holding.items()]
    return (
        [Table("Constraints", ["policy", "constraint", "value", "bound", "state", "shadow price"], rows, brief=True)]
        if rows
        else []
    )


def _maps(stem: str, caption: str, solution: Solution, keys: Iterable[str], curve: Any) -> list[Plot]:
    """A panel for each name, which is a heat map if it has groups."""
    groups: dict[str, list[str]] = {}
    for key in keys:
        groups.setdefault(split_key(key)[0], []).append(key)

    def draw(figure: Any) -> None:
        times = np.linspace(0, solution.horizon, 300)
        values = {name: np.column_stack([curve(solution, key)(times) for key in own]) for name, own in groups.items()}
        maps = {
            name: HeatMap([key[len(name) + 1 : -1] for key in own], times, values[name])
            for name, own in groups.items()
            if own != [name]
        }
        draw_lines(
            figure,
            list(groups),
            [Line("", 0, times, lambda name: values[name][:, 0])],
            None,
            solution.model.start,
            maps,
        )

    return [Plot(stem, caption, draw)] if groups else []


def costate_sections(found: Mapping[str, Solution], order: list[str]) -> list[Section]:
    if not found:
        return []
    model = next(iter(found.values())).model

    def short_of_the_end(solution: Solution, curve: Any) -> Any:
        singular = solution.verified.adjoint.singular.any()
        return lambda times: np.where(singular & (times > 0.995 * solution.horizon), np.nan, curve(times))

    def switching(solution: Solution, name: str) -> Any:
        return (
            short_of_the_end(solution, solution.switching_function(name))
            if name in solution.schedules
            else lambda t: t * np.nan
        )

    def costate(solution: Solution, name: str) -> Any:
        return short_of_the_end(solution, solution.costate(name))

    names = list(dict.fromkeys(name for solution in found.values() for name in solution.schedules))
    if model.strata and max(len(model.states), len(names)) > MAX_PANELS:
        policy, first = min(found.items(), key=lambda item: item[1].objective)
        plots = _maps("costates", f'Costates of "{policy}".', first, model.states, costate)
        caption = f'Switching functions of "{policy}": positive at the lower bound, and negative at the upper.'
        return [
            Section(
                "Why this schedule",
                [_COSTATES],
                plots=plots + _maps("switching", caption, first, first.schedules, switching),
            )
        ]
    plots = over_time("costates", "Costates.", found, model.states, costate, styles=order, bare=True)
    caption = (
        "Switching functions: positive where the control is at its lower bound, negative at its upper, "
        "and zero between."
    )
    plots += over_time("switching", caption, found, names, switching, dict.fromkeys(names, (0.0,)), order, bare=True)
    return [Section("Why this schedule", [_COSTATES], plots=plots)]


def solver_section(policy: str, position: int, comparison: SolverComparison) -> Section:
    rows: list[list[Cell]] = [
        [
            method,
            one.status,
            number(one.objective, 10),
            f"{one.error:.0e}",
            number(comparison.control_differences.get(method), 2),
            one.iterations,
            f"{one.seconds:.2f}",
        ]
        for method, one in comparison.solutions.items()
    ]
    rows += [[method, "refused", None, None, None, None, None] for method in comparison.refused]
    agreed = {method: comparison.solutions[method] for method in comparison.control_differences}

    def draw(figure: Any) -> None:
        first, lines = next(iter(agreed.values())), {}
        names = list(first.schedules)[:4]
        axes = panels(
            figure,
            [title for name in names for title in (name, f"{name}: difference from {first.method}")],
            most_columns=2,
        )
        for k, (method, solution) in enumerate(agreed.items()):
            shares = plot_times(solution) / solution.horizon
            for name, own, apart in zip(names, axes[::2], axes[1::2], strict=True):
                values, reference = (one.control(name)(shares * one.horizon) for one in (solution, first))
                lines[method] = own.plot(shares * solution.horizon, values, **line_style(k))[0]
                if k:
                    apart.plot(
                        shares * solution.horizon, np.maximum(np.abs(values - reference), 1e-16), **line_style(k)
                    )
                    logarithmic(apart)
        legend(figure, ((line, method) for method, line in lines.items()))

    columns = ["method", "status", "objective", "error", "control difference", "iterations", "seconds"]
    plot = Plot(
        "solvers" + (f"-{position + 1}" if position else ""), "Each solver's controls, and their difference.", draw
    )
    drawable = bool(agreed) and bool(next(iter(agreed.values())).schedules)
    return Section(
        f"The solvers on {policy}",
        list(comparison.refused.values()),
        [Table(f"Solvers on {policy}", columns, rows, brief=True)],
        [plot] if drawable else [],
    )
