"""The page of a scenario's run."""

import math
from collections.abc import Iterator, Mapping, Sequence

from fracocp.dynamics.compilation import EFFECTIVE
from fracocp.dynamics.expressions import NAME
from fracocp.dynamics.simulation import Trajectory, is_fractional_flow
from fracocp.policies.evaluation import TRUSTED, Evaluation, outcome_measure
from fracocp.scenarios.output import Cell, Page, Plot, Section, Table, briefly, listed, number
from fracocp.scenarios.running import Findings, has_effective_number
from fracocp.scenarios.views import optima

from .courses import caps, over_time, total_of, when
from .data import add_fit
from .decisions import add_decisions
from .economics import add_economics
from .groups import add_gains_by_group, add_outcomes_by_group, by_group, outcome_axes
from .noise import add_noise
from .parameters import add_parameters
from .setup import setup_section
from .sheets import run_sheets


def _known(value: float, error: float) -> str:
    """With no more digits than the error supports."""
    return number(value, min(max(1 - math.floor(math.log10(error)), 3), 7) if 0 < error < math.inf else 6)


def _against(best: float, name: str, other: Evaluation) -> str:
    flag = ", but breaks a constraint" if other.violations else ""
    if not other.objective > 0 <= best:
        return f"{name} has {number(other.objective)}{flag}"
    share = 100 * (1 - best / other.objective)
    if abs(share) < 100 * max(other.error, 1e-9):
        return f"the same as {name} to {number(100 * max(other.error, 1e-9), 1)}%{flag}"
    return f"{number(abs(share), 3)}% {'below' if share >= 0 else 'above'} {name} ({number(other.objective)}{flag})"


def _end(course: Trajectory) -> str:
    return when(course.horizon, course.model) if course.model.start else f"t = {number(course.horizon)}"


def _worth(policy: str, best: Evaluation) -> Iterator[str]:
    """What the constraints that bind cost, if their author named them."""
    prices = {name: one.shadow_price for name, one in best.constraints.items() if NAME.fullmatch(name)}
    parts = [f'{number(price, 3)} for "{name}"' for name, price in prices.items() if abs(price) > 0]
    if parts:
        yield f'One more unit of room would lower the objective of "{policy}" by {briefly(parts)}.'


def _answer(policies: Mapping[str, Evaluation], free_horizon: bool) -> Iterator[str]:
    trusted = {name: one for name, one in policies.items() if one.status in TRUSTED}
    scored = {name: one for name, one in trusted.items() if not math.isnan(one.objective)}
    allowed = [name for name in scored if not scored[name].violations]
    if not trusted:
        yield "No policy has an answer that can be trusted."
    elif not allowed:
        error = max(one.error for one in trusted.values())
        end = _end(next(iter(trusted.values())).trajectory)
        yield f"Simulated {listed(list(trusted)[:8])} to {end}; the states' relative error is about {error:.0e}."
    else:
        name = min(allowed, key=lambda name: scored[name].objective)
        best = scored[name]
        rivals = sorted((other for other in scored if other != name), key=lambda other: scored[other].objective)
        value = f"{_known(best.objective, best.error)}, with a relative error of about {best.error:.0e}"
        among = " of those that keep the constraints" if len(allowed) < len(scored) else ""
        yield f'The policy "{name}" has the ' + (
            f"lowest objective{among}: {value}." if rivals else f"objective {value}."
        )
        if rivals:
            parts = [
                _against(best.objective, f'"{other}"', scored[other])
                for other in dict.fromkeys([rivals[0], rivals[-1]])
            ]
            yield f"{'That is ' if '%' in parts[0] else 'By comparison, '}{listed(parts)}."
        if free_horizon:
            yield f"It ends at {_end(best.trajectory)}."
        yield from _worth(name, best)
    for message in dict.fromkeys(one.message for one in trusted.values() if one.message):
        names = [f'"{name}"' for name, one in trusted.items() if one.message == message]
        yield f"{briefly(names)}: {message}"
    for name, one in trusted.items():
        if (free := one.unrestricted) and free.status == "optimal":
            extra = one.objective - free.objective
            share = f" ({number(100 * extra / abs(free.objective), 2)}%)" if free.objective else ""
            yield (
                f'For "{name}", hold and levels cost {number(extra, 3)}{share} over the unrestricted optimum of '
                f"{number(free.objective)}."
            )


def _integrated_flows(result: Findings) -> Iterator[str]:
    model = result.scenario.model
    outcomes = result.scenario.outcomes.items()
    integrals = {name: outcome_measure(model, name, one).expression for name, one in outcomes if one.integral}
    flows = (f'"{name}"' for name, part in integrals.items() if is_fractional_flow(model, part))
    if result.policies and (name := next(flows, None)):
        yield (
            f"Below order 1 an ordinary integral of a flow, such as {name}, does not add up with the compartments. "
            "Its total does."
        )


def _alerts(result: Findings) -> Iterator[str]:
    yield from result.doubts()
    warnings: dict[str, list[str]] = {}
    for name, one in result.policies.items():
        if one.violations and one.status in TRUSTED:
            yield f'"{name}" breaks the constraint{"s" if len(one.violations) > 1 else ""} {briefly(one.violations)}.'
        if one.unrestricted and one.unrestricted.status != "optimal":
            yield f'"{name}": the cost of hold and levels is not known. Without them: {one.unrestricted.message}'
        for warning in (*one.trajectory.warnings, *(one.ensemble.warnings if one.ensemble else ())):
            warnings.setdefault(warning, []).append(f'"{name}"')
    yield from (f"{listed(names)}: {warning}" for warning, names in warnings.items())


def _final(one: Evaluation, state: str) -> float | None:
    if one.status == "failed" or (one.ensemble and one.ensemble.times.max() < one.trajectory.horizon):
        return None
    return (
        float(one.ensemble.mean(state)[one.ensemble.times.argmax()])
        if one.ensemble
        else one.trajectory.final(f"sum({state})")
    )


def _overview(result: Findings) -> Table:
    problem, over = result.scenario.problem, outcome_axes(result)
    outcomes = [name for name in result.scenario.outcomes if not over[name]]
    scored = problem.compiled.has_objective
    finals = () if outcomes or scored else problem.model.compiled.compartments[:6]
    numbers = ["objective", "error"] if scored else ["error"]
    numbers += ["horizon"] if problem.compiled.free_horizon else []
    rows: list[list[Cell]] = []
    for name, one in result.policies.items():
        status = one.status + (", breaks a limit" if one.violations and one.status in TRUSTED else "")
        cells: dict[str, Cell] = {
            "objective": _known(one.objective, one.error),
            "error": number(one.error, 1),
            "horizon": one.trajectory.horizon,
        }
        ends = [_final(one, state) for state in finals]
        rows.append([name, status, *(cells[key] for key in numbers), *(one.outcomes[key] for key in outcomes), *ends])
    columns = ["policy", "status", *numbers, *outcomes, *(f"final {state}" for state in finals)]
    return Table("Policies", columns, rows, brief=True)


def run_page(result: Findings) -> Page:
    scenario, policies = result.scenario.compiled, result.policies
    courses = {name: one.trajectory for name, one in policies.items()}
    found = optima.solutions(policies)
    limits = caps(scenario.problem)

    model = scenario.model.compiled

    def figure(kind: str, names: Sequence[str], detailed: Sequence[str]) -> list[Plot]:
        totals = [total_of(scenario.model, name) for name in names]
        capped = " Grey lines are path constraints." if limits.keys() & totals else ""
        plots = over_time(
            kind, f"{kind.capitalize()} under each policy.{capped}", courses, totals, Trajectory.curve, limits
        )
        return plots + by_group(kind, detailed, courses, scenario.problem)

    controls = figure("controls", model.inputs, model.inputs)
    states = figure("states", model.compartments, model.infected_compartments[-2:] or model.compartments)
    if has_effective_number(scenario.model):
        caption = "The effective reproduction number, with the states and the controls of each moment."
        states += over_time("effective-number", caption, courses, [EFFECTIVE], Trajectory.curve, {EFFECTIVE: [1.0]})
    constraints = optima.constraint_tables(policies)
    notes = (
        ["An optimum is local: no small change of the schedule is better. Errors are relative estimates."]
        if found
        else []
    )
    notes += [f'"{name}" was solved by the method {one.method}.' for name, one in list(found.items())[:8]]
    if constraints and found:
        notes.append("A shadow price is how far the objective falls for each unit by which a bound is loosened.")
    sections = [Section("Comparison", notes, [_overview(result), *constraints])]
    if controls:
        sections.append(Section("Schedules", tables=optima.schedule_tables(found), plots=controls))
    if states:
        sections.append(Section("Course of the model", plots=states))
    sections += [optima.solver_section(name, k, one) for k, (name, one) in enumerate(result.solvers.items())]
    made = Page(scenario.title, [], list(_alerts(result)), [], run_sheets(result))
    if result.fit and scenario.observed:
        add_fit(made, result.fit, scenario.observed, scenario.problem.compiled.horizon)
    made.answer += [*_answer(policies, scenario.problem.compiled.free_horizon), *_integrated_flows(result)]
    made.sections += sections if policies else []
    add_outcomes_by_group(made, result)
    add_noise(made, policies)
    if result.economics:
        add_economics(made, result.economics)
        add_gains_by_group(made, result.economics)
    add_decisions(made, result)
    made.sections += optima.costate_sections(found, list(policies))
    add_parameters(made, scenario)
    made.sections.append(setup_section(scenario.to_dict()))
    return made
