"""The opening of a run's page: what to do, what it saves, which limits bind, and how sure that is."""

import math
from collections.abc import Iterator, Mapping, Sequence

from fracocp.dynamics.expressions import split_key
from fracocp.dynamics.models import Model
from fracocp.ocp.solution import ConstraintResult
from fracocp.policies.evaluation import TRUSTED, Evaluation
from fracocp.scenarios.output import briefly, listed, number
from fracocp.scenarios.running import Findings

from .courses import moment
from .groups import outcome_axes
from .schedules import in_words


def known_digits(value: float, error: float) -> str:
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


def _scored(policies: Mapping[str, Evaluation]) -> dict[str, Evaluation]:
    """The trusted policies that have an objective, best first."""
    found = [(name, one) for name, one in policies.items() if one.status in TRUSTED and not math.isnan(one.objective)]
    return dict(sorted(found, key=lambda item: item[1].objective))


def best_policy(policies: Mapping[str, Evaluation]) -> str | None:
    return next((name for name, one in _scored(policies).items() if not one.violations), None)


def _what_to_do(result: Findings, name: str) -> Iterator[str]:
    scored, best = _scored(result.policies), result.policies[name]
    value = known_digits(best.objective, best.error)
    among = " of those that keep the constraints" if any(one.violations for one in scored.values()) else ""
    yield f'The policy "{name}" has the ' + (
        f"lowest objective{among}: {value}." if len(scored) > 1 else f"objective {value}."
    )
    yield from in_words(best.trajectory, result.scenario.compiled.today)
    if result.scenario.problem.compiled.free_horizon:
        yield f"It ends at {moment(best.trajectory.horizon, best.trajectory.model)}."


def _changes(result: Findings, best: Evaluation, other: Evaluation) -> Iterator[str]:
    strata, over = result.scenario.model.compiled.strata, outcome_axes(result)
    for name, outcome in list(result.scenario.outcomes.items())[:4]:
        if over[name] and outcome.max is not None:
            continue
        ours, theirs = (math.fsum(one.outcomes[key] for key in strata.names(name, over[name])) for one in (best, other))
        unit = f" {outcome.unit}" if outcome.unit else ""
        if number(ours, 4) != number(theirs, 4):
            yield f'"{outcome.label or name}" is {number(ours, 4)}{unit} instead of {number(theirs, 4)}'


def _savings(result: Findings, name: str) -> Iterator[str]:
    scored = _scored(result.policies)
    if not (rivals := [other for other in scored if other != name]):
        return
    kept = [other for other in rivals if not scored[other].violations]
    shown = list(dict.fromkeys([(kept or rivals)[0], rivals[-1]]))
    parts = [_against(scored[name].objective, f'"{other}"', scored[other]) for other in shown]
    yield f"{'Its objective is ' if '%' in parts[0] else 'By comparison, '}{listed(parts)}."
    for other in shown:
        if changes := list(_changes(result, scored[name], scored[other])):
            yield f'Against "{other}", {listed(changes)}.'


def _during(spans: Sequence[tuple[float, float]], model: Model) -> str:
    first, last = (moment(time, model) for time in (spans[0][0], spans[-1][1]))
    if first == last:
        return f" at {first}"
    return f" at times between {first} and {last}" if spans[1:] else f" from {first} to {last}"


def _binding(name: str, parts: dict[str, ConstraintResult], model: Model) -> str:
    dearest = max(parts, key=lambda key: abs(parts[key].shadow_price))
    price, spans = parts[dearest].shadow_price, parts[dearest].active
    groups = [key[len(name) + 1 : -1] for key in parts if key != name]
    where = f" for {briefly(groups)}" if groups else ""
    where += _during(spans, model) if spans else ""
    room = f" for {dearest[len(name) + 1 : -1]}" if groups[1:] else ""
    change = f"{'lower' if price > 0 else 'raise'} the objective by {number(abs(price), 3)}"
    return f'The limit "{name}" binds{where}. One more unit of room{room} would {change}.'


def _limits(best: Evaluation) -> Iterator[str]:
    model, named = best.trajectory.model, dict[str, dict[str, ConstraintResult]]()
    written = {one.name for one in getattr(getattr(best.trajectory, "problem", None), "constraints", ())}
    for key, one in best.constraints.items():
        grouped = model.strata and key not in written and split_key(key)[1]
        named.setdefault(key[: key.rindex("[")] if grouped else key, {})[key] = one
    binding = {name: {k: v for k, v in parts.items() if abs(v.shadow_price) > 0} for name, parts in named.items()}
    yield from [_binding(name, parts, model) for name, parts in binding.items() if parts][:6]
    if slack := [f'"{name}"' for name, parts in binding.items() if not parts]:
        priced = all(one.shadow_price == 0 for name in named if not binding[name] for one in named[name].values())
        yield f"The policy keeps {briefly(slack)}" + (", and more room there would gain nothing." if priced else ".")
    if (free := best.unrestricted) and free.status == "optimal":
        yield cost_of_holds(best)


def cost_of_holds(found: Evaluation) -> str:
    assert found.unrestricted is not None
    free = found.unrestricted.objective
    share = f" ({number(100 * (found.objective - free) / abs(free), 2)}%)" if free else ""
    controls = found.trajectory.model.compiled.controls.values()
    kinds = ["deciding only once a period"] * any(one.hold for one in controls)
    kinds += ["keeping to the levels"] * any(one.levels for one in controls)
    extra = f"{number(found.objective - free, 3)}{share}"
    return f"The price of {listed(kinds)} is {extra}, over the unrestricted optimum of {number(free)}."


def _confidence(result: Findings, best: Evaluation | None) -> Iterator[str]:
    doubts, warnings = len(list(result.doubts())), len(result.warnings)
    if best and best.ensemble:
        error = number(best.standard_errors["objective"], 2)
        yield f"The objective is a mean over noisy paths, with a standard error of {error}."
    elif best:
        yield f"The objective has a relative error of about {best.error:.0e}, if the model and its rates are right."
    if best and best.status == "optimal":
        yield "No small change of the schedule is better" + (
            f", and it is the best from {starts} starts."
            if (starts := result.scenario.compiled.file.solver.starts) > 1
            else "; solver.starts looks for quite different ones."
        )
    if doubts:
        yield f"{doubts} of the results cannot be trusted, as is said below."
    if warnings:
        yield f"Read the {'warning' if warnings == 1 else f'{warnings} warnings'} below."


def summary_of(result: Findings) -> dict[str, list[str]]:
    policies, found = result.policies, {}
    trusted = {name: one for name, one in policies.items() if one.status in TRUSTED}
    if (name := best_policy(policies)) is not None:
        found["What to do"] = list(_what_to_do(result, name))
        found["What it saves"] = list(_savings(result, name))
        found["What limits it"] = list(_limits(policies[name]))
    elif trusted:
        course, error = next(iter(trusted.values())).trajectory, max(one.error for one in trusted.values())
        advice = 'To look for a schedule that does, add a policy whose controls are "optimal".'
        found["What was done"] = [
            f"Simulated {briefly(list(trusted))} to {moment(course.horizon, course.model)}; the states' relative error "
            f"is about {error:.0e}.",
            *([f"No policy keeps all the constraints. {advice}"] if _scored(policies) else []),
        ]
    else:
        found["What was done"] = ["No policy has an answer that can be trusted."]
    found["How sure it is"] = list(_confidence(result, None if name is None else policies[name]))
    return {heading: sentences for heading, sentences in found.items() if sentences}


def remarks(policies: Mapping[str, Evaluation]) -> Iterator[str]:
    trusted = {name: one for name, one in policies.items() if one.status in TRUSTED}
    for message in dict.fromkeys(one.message for one in trusted.values() if one.message):
        names = [f'"{name}"' for name, one in trusted.items() if one.message == message]
        yield f"{briefly(names)}: {message}"
    best = best_policy(policies)
    for name, one in trusted.items():
        if name != best and one.unrestricted and one.unrestricted.status == "optimal":
            yield f'"{name}": {cost_of_holds(one)}'
