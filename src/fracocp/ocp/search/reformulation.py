"""Problems that IPOPT cannot take as written, turned into ones that it can. The answer is then judged as written."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import reduce

import casadi as ca
import numpy as np

from fracocp.dynamics.expressions.evaluation import CASADI, evaluate
from fracocp.dynamics.expressions.functions import Batch, compiled
from fracocp.dynamics.expressions.parser import (
    KINKED,
    Call,
    Chain,
    Expression,
    Name,
    Node,
    names_in,
    parse_relation,
    unparse,
    walk,
)
from fracocp.dynamics.simulation.error_control import within
from fracocp.dynamics.stepping.dense_output import Path
from fracocp.ocp.problem.bolza import Task
from fracocp.ocp.problem.functionals import read
from fracocp.ocp.problem.statement import KINDS, Constraint, Problem
from fracocp.ocp.solution import Solution


def _mapped(node: Node, change: Callable[[Node], Node]) -> Node:
    """`change` applied to every node, innermost first."""
    if isinstance(node, Call | Chain):
        node = replace(node, arguments=tuple(_mapped(argument, change) for argument in node.arguments))
    return change(node)


def concave_controls(task: Task) -> list[str]:
    """Bounded controls that act linearly and have a concave cost, judged on samples. They rest on their bounds."""
    running, system, found = task.goals[0].running, task.system, []
    if running is None:
        return []
    (t, x, u), random = system.symbols, np.random.default_rng(0)
    cost = evaluate(running.tree, system.symbolic_scope, CASADI)
    limits = [
        evaluate(part.tree, system.symbolic_scope, CASADI) for goal in task.goals[1:] for part in goal.expressions
    ]
    for k, name in enumerate(task.free):
        bounded = 0 < task.upper[k] - task.lower[k] < math.inf
        if (
            bounded
            and not task.held[k]
            and not task.affine[k]
            and ca.is_linear(ca.vertcat(system.symbolic_rates, *limits), u[k])
        ):
            times, inputs = random.uniform(0, system.horizon, (64, 1)), np.zeros((64, u.numel()))
            inputs[:, : len(task.free)] = random.uniform(
                task.lower.clip(-1e3), task.upper.clip(None, 1e9), (64, len(task.free))
            )
            states = random.uniform(0, 1, (64, x.numel())) * np.where(task.model._start, task.model._start, 1)
            bend = Batch(compiled([t, x, u], [ca.hessian(cost, u[k])[0]]), 64)(times, states, inputs)[0]
            if (bend <= 0).all() and (bend < 0).any():
                found.append(name)
    return found


def with_chords(problem: Problem, task: Task, names: list[str]) -> Problem:
    """Each concave cost replaced by the chord between its bounds, which is below it and meets it there."""
    definitions = task.system.definitions

    def at(node: Node, name: str, value: float) -> Node:
        def put(part: Node) -> Node:
            if isinstance(part, Name) and part.name in definitions and name in task.uses([part.name]):
                return at(definitions[part.name].tree, name, value)
            return problem.model._parse(value, name).tree if part == Name(name) else part

        return _mapped(node, put)

    for name in names:
        running, k = problem._objective.running, task.free.index(name)
        assert running is not None
        lower, upper = float(task.lower[k]), float(task.upper[k])
        low, high = (unparse(at(running.tree, name, bound)) for bound in (lower, upper))
        problem = problem.replace(
            running=f"({low}*({upper!r} - {name}) + {high}*({name} - ({lower!r})))/{upper - lower!r}"
        )
    return problem


def _bends(task: Task, node: Node) -> bool:
    varying = {*task.free, *task.model.states}
    return isinstance(node, Call) and node.function in KINKED and bool(varying & task.uses(names_in(node)).keys())


def has_kinks(task: Task) -> bool:
    parts = [*task.model._rates, *task.model._definitions.values(), *task.expressions]
    return any(_bends(task, node) for part in parts for node in walk(part.tree))


def smoothed(problem: Problem, task: Task, path: Path, share: float) -> Problem:
    """abs, min and max rounded off, over `share` of the size that their argument has along `path`."""
    model = problem.model

    def soft(gap: Node) -> str:
        size = float(np.nan_to_num(np.abs(path.values(Expression(gap, ""))), posinf=0).max()) or 1.0
        return f"sqrt({unparse(gap)}^2 + {(share * size) ** 2!r})"

    def pair(sign: str, a: Node, b: Node) -> Node:
        return model._parse(f"({unparse(a)} + {unparse(b)} {sign} {soft(Chain('+-', (a, b)))})/2", "").tree

    def rounded(node: Node) -> Node:
        if not isinstance(node, Call) or not _bends(task, node):
            return node
        if node.function == "abs":
            return model._parse(soft(node.arguments[0]), "").tree
        return reduce(lambda a, b: pair("+" if node.function == "max" else "-", a, b), node.arguments)

    def text(part: Expression | None) -> str | float:
        return unparse(_mapped(part.tree, rounded)) if part else 0

    constraints = []
    for constraint, goal in zip(problem.constraints, problem._limits, strict=True):
        kind = next(kind for kind in KINDS if getattr(constraint, kind))
        left, relation, right = parse_relation(getattr(constraint, kind), "")
        constraints.append(Constraint(name=goal.name, **{kind: f"{text(left)} {relation} {text(right)}"}))
    tables = {"equations": dict(zip(model.states, map(text, model._rates), strict=True))}
    tables["definitions"] = {name: text(part) for name, part in model._definitions.items()}
    running, final = text(problem._objective.running), text(problem._objective.final)
    return problem.replace(model=model.replace(**tables), running=running, final=final, constraints=constraints)


def as_written(found: Solution, problem: Problem, task: Task, tolerance: float, complaint: str) -> Solution:
    """The solution of a rewritten problem, simulated under the original. What the two differ by counts as error."""
    if found._review is None:
        return replace(found, problem=problem, model=problem.model)
    integrands = [goal.running for goal in task.goals if goal.running]
    estimate = within(task.system.driven_by(found.schedules, found.horizon), tolerance / 2, integrands)
    cost, *limits = (read(estimate.path, goal, tolerance / 100) for goal in task.goals)
    error = found.error + abs(cost.value - found.objective) / cost.scale
    good = max(error, estimate.error, *(one.excess / 10 for one in limits)) <= tolerance
    return replace(
        found,
        problem=problem,
        model=problem.model,
        objective=cost.value,
        error=error,
        status=found.status if good else "inaccurate",
        message=found.message if good else f"The objective's error is about {error:.1e}. {complaint}",
        constraints={one.goal.name: replace(found.constraints[one.goal.name], value=one.value) for one in limits},
        _path=estimate.path,
    )
