"""The page of a scenario's run."""

from collections.abc import Iterator, Mapping, Sequence

from fracocp.dynamics.compilation import EFFECTIVE
from fracocp.dynamics.simulation import Trajectory, is_fractional_flow
from fracocp.ocp.problem import Problem
from fracocp.policies.evaluation import Evaluation, outcome_measure
from fracocp.scenarios.output import Cell, Page, Plot, Section, Table, briefly, number
from fracocp.scenarios.running import Findings, has_effective_number
from fracocp.scenarios.schema import entries_of
from fracocp.scenarios.views import optima

from .answer import best_policy, known_digits, remarks, summary_of
from .courses import caps, moving, over_time, status_text, total_of
from .data import add_fit
from .decisions import add_decisions
from .economics import add_economics
from .flows import add_flow_diagram
from .further import Case, further_plots
from .groups import add_gains_by_group, add_outcomes_by_group, by_group, outcome_axes, outcome_title
from .limits import limit_plots
from .noise import add_noise
from .parameters import add_parameters
from .schedules import schedule_sheet, schedule_table
from .setup import setup_section
from .sheets import run_sheets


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
        status = status_text(one.status, one.violations)
        cells: dict[str, Cell] = {
            "objective": known_digits(one.objective, one.error),
            "error": number(one.error, 1),
            "horizon": one.trajectory.horizon,
        }
        ends = [_final(one, state) for state in finals]
        rows.append([name, status, *(cells[key] for key in numbers), *(one.outcomes[key] for key in outcomes), *ends])
    columns = ["policy", "status", *numbers, *(outcome_title(key, result.scenario.outcomes[key]) for key in outcomes)]
    columns += [f"final {state}" for state in finals]
    return Table("Policies", columns, rows, brief=True)


def _controls(result: Findings, courses: Mapping[str, Trajectory]) -> Section:
    scenario, best = result.scenario.compiled, best_policy(result.policies)
    names = moving(scenario.model.compiled.inputs, courses)
    still = [f'"{scenario.model.titles.label(name)}"' for name in scenario.model.compiled.inputs if name not in names]
    text = [f"No policy changes {briefly(still)} over time; schedule.csv has the values."] if still else []
    tables = [] if best is None else schedule_table(best, courses[best], scenario.today)
    tables += optima.schedule_tables(optima.solutions(result.policies))
    return Section("Schedules", text, tables, _courses("controls", names, names, courses, scenario.problem))


def _courses(
    kind: str, names: Sequence[str], detailed: Sequence[str], courses: Mapping[str, Trajectory], problem: Problem
) -> list[Plot]:
    limits, totals = caps(problem), [total_of(problem.model, name) for name in names]
    caption = f"{kind.capitalize()} under each policy." + " Grey lines are limits." * bool(limits.keys() & totals)
    plots = over_time(kind, caption, courses, totals, Trajectory.curve, limits)
    return plots + by_group(kind, detailed, courses, problem)


def _states(result: Findings, courses: Mapping[str, Trajectory]) -> Section:
    scenario, model = result.scenario.compiled, result.scenario.model.compiled
    detailed = model.infected_compartments[-2:] or model.compartments
    plots = _courses("states", model.compartments, detailed, courses, scenario.problem)
    plots += limit_plots(scenario.problem, courses, best_policy(result.policies))
    if has_effective_number(scenario.model):
        caption = "The effective reproduction number, with the states and the controls of each moment."
        plots += over_time("effective-number", caption, courses, [EFFECTIVE], Trajectory.curve, {EFFECTIVE: [1.0]})
    if table := scenario.file.figures:
        cases = [Case("", name, document) for name, document in result.documents.items()]
        plots += further_plots(entries_of(table), cases, scenario.model.titles, scenario.model.start)
    return Section("Course of the model", plots=plots)


def _comparison(result: Findings) -> Section:
    found, constraints = optima.solutions(result.policies), optima.constraint_tables(result.policies)
    notes = [f'"{name}" was solved by the method {one.method}.' for name, one in list(found.items())[:8]]
    if constraints and found:
        notes.append("A shadow price is how far the objective falls for each unit by which a bound is loosened.")
    if any(one.sides[1:] for one in result.scenario.problem.compiled.constraints):
        notes.append("Where both sides of a limit vary, its value is the left less the right, and its bound is 0.")
    return Section("Comparison", [" ".join(notes)] if notes else [], [_overview(result), *constraints])


def run_page(result: Findings) -> Page:
    scenario, policies = result.scenario.compiled, result.policies
    courses = {name: one.trajectory for name, one in policies.items()}
    made = Page(scenario.title, [], [*result.doubts(), *result.warnings], [], run_sheets(result), summary_of(result))
    made.on_request += _courses("controls", scenario.model.compiled.inputs, (), courses, scenario.problem)
    made.sheets |= schedule_sheet(courses, scenario.today)
    if result.fit and scenario.observed:
        add_fit(made, result.fit, scenario.observed, scenario.problem.compiled.horizon)
    made.answer += [*remarks(policies), *_integrated_flows(result)]
    if policies:
        sections = _controls(result, courses), _comparison(result), _states(result, courses)
        made.sections += [one for one in sections if one.tables or one.plots]
    made.sections += [optima.solver_section(name, k, one) for k, (name, one) in enumerate(result.solvers.items())]
    add_outcomes_by_group(made, result)
    add_noise(made, policies)
    if result.economics:
        add_economics(made, result.economics)
        add_gains_by_group(made, result.economics)
    add_decisions(made, result)
    add_flow_diagram(made, scenario.model)
    made.sections += optima.costate_sections(optima.solutions(policies), list(policies))
    add_parameters(made, scenario, result.fit)
    made.sections.append(setup_section(scenario.to_dict()))
    return made
