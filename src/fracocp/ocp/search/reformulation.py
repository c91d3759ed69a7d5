"""Problems that IPOPT cannot take as written, turned into ones that it can. The answer is then judged as written."""

import math
from dataclasses import replace
from functools import reduce
from typing import Any

import casadi as ca
import numpy as np

from fracocp.dynamics.expressions import (
    CASADI,
    KINKED,
    Batch,
    Call,
    Chain,
    Expression,
    Name,
    Node,
    calls_in,
    compile_function,
    evaluate,
    names_in,
    parse,
    parse_relation,
    transformed,
    unparse,
    walk,
)
from fracocp.dynamics.simulation import Settings, solve_to_tolerance
from fracocp.dynamics.stepping import MANY_STATES, DenseOutput
from fracocp.ocp.problem import KINDS, BolzaProblem, Constraint, Problem, evaluate_functional, with_slacks
from fracocp.ocp.solution import Solution

from .initial_guesses import typical_path


def concave_controls(ocp: BolzaProblem) -> list[str]:
    """Bounded controls that act linearly and have a concave cost, judged on samples. They rest on their bounds."""
    running, system, found = ocp.functionals[0].running, ocp.system, []
    if running is None or ocp.model.strata or not ocp.form.integrals_only:
        return []
    (t, x, u), random = system.derivatives.symbols, np.random.default_rng(0)
    cost = evaluate(running.tree, system.derivatives.scope, CASADI)
    limits = [
        evaluate(part.tree, system.derivatives.scope, CASADI)
        for functional in ocp.functionals[1:]
        for part in functional.expressions
    ]
    for k, name in enumerate(ocp.free):
        bounded = 0 < ocp.upper[k] - ocp.lower[k] < math.inf
        if (
            bounded
            and not ocp.held[k]
            and not ocp.affine[k]
            and ca.is_linear(ca.vertcat(system.derivatives.rates, *limits), u[k])
        ):
            times, inputs = random.uniform(0, system.horizon, (64, 1)), np.zeros((64, u.numel()))
            inputs[:, : len(ocp.free)] = random.uniform(
                ocp.lower.clip(-1e3), ocp.upper.clip(None, 1e9), (64, len(ocp.free))
            )
            states = random.uniform(0, 1, (64, x.numel())) * np.where(system.start, system.start, 1)
            bend = Batch(compile_function([t, x, u], [ca.hessian(cost, u[k])[0]]), 64)(times, states, inputs)[0]
            if (bend <= 0).all() and (bend < 0).any():
                found.append(name)
    return found


def with_chords(problem: Problem, ocp: BolzaProblem, names: list[str]) -> Problem:
    """Each concave cost replaced by the chord between its bounds, which is below it and meets it there."""
    definitions = ocp.system.definitions

    def at(node: Node, name: str, value: float) -> Node:
        def put(part: Node) -> Node:
            if isinstance(part, Name) and part.name in definitions and name in ocp.uses([part.name]):
                return at(definitions[part.name].tree, name, value)
            return problem.model.compiled.parse(value, name).tree if part == Name(name) else part

        return transformed(node, put)

    for name in names:
        running, k = problem.compiled.objective.running, ocp.free.index(name)
        assert running is not None
        lower, upper = float(ocp.lower[k]), float(ocp.upper[k])
        low, high = (unparse(at(running.tree, name, bound)) for bound in (lower, upper))
        problem = problem.replace(
            running=f"({low}*({upper!r} - {name}) + {high}*({name} - ({lower!r})))/{upper - lower!r}"
        )
    return problem


def _bends(ocp: BolzaProblem, node: Node) -> bool:
    varying = {*ocp.free, *ocp.model.states}
    return isinstance(node, Call) and node.function in KINKED and bool(varying & ocp.uses(names_in(node)).keys())


def has_kinks(ocp: BolzaProblem) -> bool:
    parts = [*ocp.model.compiled.rates, *ocp.model.compiled.definitions.values(), *ocp.expressions]
    return any(_bends(ocp, node) for part in parts for node in walk(part.tree))


def smoothed(problem: Problem, ocp: BolzaProblem, path: DenseOutput, share: float) -> Problem:
    """abs, min and max rounded off, over `share` of the size that their argument has along `path`."""
    model, compiled = problem.model, problem.model.compiled

    def soft(gap: Node) -> str:
        values = path.values(compiled.broadcast(Expression(gap, "")))
        return (
            f"sqrt({unparse(gap)}^2 + {(share * (float(np.nan_to_num(np.abs(values), posinf=0).max()) or 1.0)) ** 2!r})"
        )

    def pair(sign: str, a: Node, b: Node) -> Node:
        return parse(f"({unparse(a)} + {unparse(b)} {sign} {soft(Chain('+-', (a, b)))})/2", "").tree

    def rounded(node: Node) -> Node:
        if not isinstance(node, Call) or not _bends(ocp, node):
            return node
        if node.function == "abs":
            return parse(soft(node.arguments[0]), "").tree
        return reduce(lambda a, b: pair("+" if node.function == "max" else "-", a, b), node.arguments)

    def text(value: Any) -> Any:
        return unparse(transformed(compiled.written(value, "").tree, rounded)) if isinstance(value, str) else value

    def limit(one: Any) -> Any:
        if not isinstance(one, Constraint):
            return one
        kind = next(kind for kind in KINDS if getattr(one, kind))
        left, relation, right = parse_relation(compiled.undated(getattr(one, kind), ""), "")
        rewritten = f"{text(unparse(left.tree))} {relation} {text(unparse(right.tree))}"
        return replace(one, name=one.name or f"{kind} {getattr(one, kind).strip()}", **{kind: rewritten})

    tables: dict[str, Any] = {
        key: {k: text(v) for k, v in getattr(model, key).items()} for key in ("equations", "definitions")
    }
    tables["flows"] = {k: replace(v, rate=text(v.rate), amount=text(v.amount)) for k, v in model.flows.items()}
    parts = {key: text(getattr(problem, key)) for key in ("running", "final", "max")}
    return problem.replace(model=model.replace(**tables), constraints=list(map(limit, problem.constraints)), **parts)


def as_written(
    found: Solution, problem: Problem, ocp: BolzaProblem, tolerance: float, complaint: str, above: bool = False
) -> Solution:
    """The solution of a rewritten problem, simulated under the original. What the two differ by counts as error.

    A rewritten objective that is `above` the original for every schedule has that difference in its own error already.
    """
    if found.verification is None:
        return replace(found, problem=problem, model=problem.model)
    integrands = [functional.running for functional in ocp.functionals if functional.running]
    estimate = solve_to_tolerance(ocp.system.driven_by(found.schedules, found.horizon), tolerance / 2, integrands)
    cost, *limits = (evaluate_functional(estimate.path, functional, tolerance / 100) for functional in ocp.functionals)
    rise = (cost.value - found.objective) / cost.scale
    error = max(found.error, -rise, found.error + rise) if above else found.error + abs(rise)
    good = max(error, estimate.error, *(one.excess / 10 for one in limits)) <= tolerance
    return replace(
        found,
        problem=problem,
        model=problem.model,
        objective=cost.value,
        error=error,
        status=found.status if good else "inaccurate",
        message=found.message
        if good or (above and found.status != "optimal")
        else f"The objective's error is about {error:.1e}. {complaint}",
        constraints={
            one.functional.name: replace(found.constraints[one.functional.name], value=one.value) for one in limits
        },
        dense=estimate.path,
    )


def without_kinks(problem: Problem, ocp: BolzaProblem) -> Problem:
    """With slacks for any peak and convex kinks, and else the problem itself."""
    costs = problem.compiled.objective.expressions
    kinked = any(call.function in KINKED for _, call in calls_in(costs, problem.model.compiled.definitions))
    return with_slacks(problem, typical_path(ocp)) if kinked or problem.compiled.objective.peak else problem


def without_slacks(found: Solution, problem: Problem, ocp: BolzaProblem, settings: Settings) -> Solution:
    """The solution of the problem `without_kinks`, as one of the problem itself."""
    names = {limit.name for limit in problem.compiled.constraints}
    found = replace(
        found,
        schedules={name: one for name, one in found.schedules.items() if name in ocp.free},
        constraints={name: one for name, one in found.constraints.items() if name in names},
        conflicts={name: one for name, one in found.conflicts.items() if name in names},
        alternatives=tuple(without_slacks(one, problem, ocp, settings) for one in found.alternatives),
    )
    if settings.steps is not None:
        return replace(found, problem=problem, model=problem.model)
    advice = "The optimum rests on a peak or a kink. Loosen the tolerance."
    return as_written(found, problem, ocp, settings.tolerance, advice, above=True)


def is_large(ocp: BolzaProblem) -> bool:
    """Whether solving it again without its holds would take several times as long."""
    limited = any(functional.path for functional in ocp.functionals)
    return len(ocp.free) * (1 + 4 * limited) > 12 or (limited and len(ocp.model.states) >= MANY_STATES)
