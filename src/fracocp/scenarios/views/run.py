"""The page of a scenario's run."""

import math
from collections.abc import Callable, Iterator, Mapping

from fracocp.dynamics.arrays import Curve
from fracocp.dynamics.simulation import Trajectory, is_fractional_flow
from fracocp.policies.evaluation import TRUSTED, Evaluation, outcome_measure
from fracocp.scenarios.output import Cell, Page, Plot, Section, Sheet, Table, listed, number
from fracocp.scenarios.running import Findings
from fracocp.scenarios.views import optima

from .courses import caps, over_time
from .data import add_fit
from .decisions import add_decisions
from .economics import add_economics
from .noise import add_noise
from .setup import setup_section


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


def _answer(policies: Mapping[str, Evaluation], free_horizon: bool) -> Iterator[str]:
    trusted = {name: one for name, one in policies.items() if one.status in TRUSTED}
    scored = {name: one for name, one in trusted.items() if not math.isnan(one.objective)}
    allowed = [name for name in scored if not scored[name].violations]
    if not trusted:
        yield "No policy has an answer that can be trusted."
    elif not allowed:
        error = max(one.error for one in trusted.values())
        yield (
            f"Simulated {listed(list(trusted)[:8])} to t = "
            f"{number(next(iter(trusted.values())).trajectory.horizon)}; "
            f"the states' relative error is about {error:.0e}."
        )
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
            yield f"It ends at t = {number(best.trajectory.horizon)}."
    for name, one in trusted.items():
        if one.message:
            yield f'"{name}": {one.message}'
        if (free := one.unrestricted) and free.status == "optimal":
            extra = one.objective - free.objective
            share = f" ({number(100 * extra / abs(free.objective), 2)}%)" if free.objective else ""
            yield (
                f'For "{name}", hold and levels cost {number(extra, 3)}{share} over the unrestricted optimum of '
                f"{number(free.objective)}."
            )


def _integrated_flows(result: Findings) -> Iterator[str]:
    model = result.scenario.model
    measures = {name: outcome_measure(model, name, one) for name, one in result.scenario.outcomes.items()}
    integrals = {name: one.expression for name, one in measures.items() if one.kind == "integral"}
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
            yield f'"{name}" breaks the constraint{"s" if len(one.violations) > 1 else ""} {listed(one.violations)}.'
        if one.unrestricted and one.unrestricted.status != "optimal":
            yield f'"{name}": the cost of hold and levels is not known. Without them: {one.unrestricted.message}'
        for warning in (*one.trajectory.warnings, *(one.ensemble.warnings if one.ensemble else ())):
            warnings.setdefault(warning, []).append(f'"{name}"')
    yield from (f"{listed(names)}: {warning}" for warning, names in warnings.items())


def _final(one: Evaluation, state: str) -> float | None:
    if one.status == "failed" or (one.ensemble and one.ensemble.times.max() < one.trajectory.horizon):
        return None
    return float(one.ensemble.mean(state)[one.ensemble.times.argmax()]) if one.ensemble else one.trajectory.final(state)


def _overview(result: Findings) -> Table:
    problem, outcomes = result.scenario.problem, list(result.scenario.outcomes)
    scored = problem.compiled.has_objective
    finals = () if outcomes or scored else problem.model.states[:6]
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


def _sheets(result: Findings) -> dict[str, Sheet]:
    def series() -> Iterator[list[Cell]]:
        for policy, document in result.documents.items():
            noisy = document.get("ensemble", {})
            kinds = {
                kind: document.get(f"{kind}s", {}) for kind in ("state", "control", "costate", "switching_function")
            }
            kinds |= {"sd": noisy.get("sd", {})} | {
                f"quantile {share}": one for share, one in noisy.get("quantiles", {}).items()
            }
            for kind, curves in kinds.items():
                for name, values in curves.items():
                    pairs = zip(document["t"].tolist(), values.tolist(), strict=True)
                    yield from ([policy, document["status"], time, kind, name, value] for time, value in pairs)

    def summary() -> Iterator[list[Cell]]:
        for policy, one in result.policies.items():
            yield [
                policy,
                one.status,
                one.objective,
                one.error,
                one.trajectory.horizon,
                "; ".join(one.violations),
                *one.outcomes.values(),
            ]

    held = [
        [policy, *row] for policy, one in optima.solutions(result.policies).items() for row in optima.decisions(one)
    ]
    sheets = {
        "trajectories": Sheet(["policy", "status", "t", "kind", "name", "value"], series),
        "policies": Sheet(
            ["policy", "status", "objective", "error", "horizon", "violations", *result.scenario.compiled.measured],
            summary,
        ),
    }
    return sheets | ({"decisions": Sheet(["policy", "control", "from", "to", "value"], lambda: held)} if held else {})


def run_page(result: Findings) -> Page:
    scenario, policies = result.scenario.compiled, result.policies
    courses = {name: one.trajectory for name, one in policies.items()}
    found = optima.solutions(policies)
    limits = caps(scenario.problem)

    def figure(kind: str, names: list[str], curve: Callable[[Trajectory, str], Curve]) -> list[Plot]:
        capped = " Grey lines are path constraints." if limits.keys() & names else ""
        return over_time(kind, f"{kind.capitalize()} under each policy.{capped}", courses, names, curve, limits)

    controls = figure("controls", list(scenario.model.controls), Trajectory.control)
    states = figure("states", list(scenario.model.states), Trajectory.state)
    constraints = optima.constraint_tables(policies)
    notes = (
        ["An optimum is local: no small change of the schedule is better. Errors are relative estimates."]
        if found
        else []
    )
    if constraints and found:
        notes.append("A shadow price is how far the objective falls for each unit by which a bound is loosened.")
    sections = [Section("Comparison", notes, [_overview(result), *constraints])]
    if controls:
        sections.append(Section("Schedules", tables=optima.schedule_tables(found), plots=controls))
    if states:
        sections.append(Section("Course of the model", plots=states))
    sections += [optima.solver_section(name, k, one) for k, (name, one) in enumerate(result.solvers.items())]
    made = Page(scenario.title, [], list(_alerts(result)), [], _sheets(result))
    if result.fit and scenario.observed:
        add_fit(made, result.fit, scenario.observed, scenario.problem.compiled.horizon)
    made.answer += [*_answer(policies, scenario.problem.compiled.free_horizon), *_integrated_flows(result)]
    made.sections += sections if policies else []
    add_noise(made, policies)
    if result.economics:
        add_economics(made, result.economics)
    add_decisions(made, result)
    made.sections += [*optima.costate_sections(found, list(policies)), setup_section(scenario.to_dict())]
    return made
