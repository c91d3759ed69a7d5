"""The Pyomo back end: a program as a ConcreteModel, solved by the bundled IPOPT or by any solver that Pyomo finds."""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression
from scipy import sparse

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.expressions import NUMPY, Algebra, shifted_stirling, with_vectors
from fracocp.dynamics.validation import InputError
from fracocp.ocp.solvers import INFEASIBLE
from fracocp.ocp.transcription import Answer, Program, Solver, WarmStart

from .nl_file import solve_with_bundled_ipopt


def _function(name: str, symbolic: Callable[..., Any] | None) -> Callable[..., Any]:
    def call(*arguments: Any) -> Any:
        if all(isinstance(argument, float) for argument in arguments):
            return float(NUMPY[name](*arguments))
        if symbolic is None:
            raise InputError("solver.method", f'is "pyomo", which has no {name}() of a variable. Use "casadi".')
        return symbolic(*arguments)

    return call


_ALIKE = ["exp", "log", "log10", "sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh", "asin", "acos", "atan"]
_SYMBOLIC: dict[str, Callable[..., Any]] = {name: getattr(pyo, name) for name in _ALIKE} | {
    "pow": operator.pow,
    "abs": abs,
    "min": lambda a, b: (a + b - abs(a - b)) / 2,
    "max": lambda a, b: (a + b + abs(a - b)) / 2,
    "gamma": lambda x: shifted_stirling(x, PYOMO),
}
PYOMO: Algebra = with_vectors({name: _function(name, _SYMBOLIC.get(name)) for name in NUMPY} | {"number": float})


def combinations(matrix: Any, variables: list[Any], offset: FloatArray) -> list[Any]:
    """matrix @ variables + offset, row by row."""
    rows, found = sparse.csr_array(matrix), []
    for k, constant in enumerate(offset.tolist()):
        part = slice(rows.indptr[k], rows.indptr[k + 1])
        used = [variables[column] for column in rows.indices[part].tolist()]
        found.append(
            LinearExpression(constant=constant, linear_coefs=rows.data[part].tolist(), linear_vars=used)
            if used
            else constant
        )
    return found


def _bound(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def concrete_model(program: Program) -> Any:
    """The program, with the variables `scaled`, the constraints `rows` and the scaled `objective`."""
    model = pyo.ConcreteModel("fracocp")
    model.scaled = pyo.Var(range(len(program.guess)))
    _restart(model, program.guess, program.lower, program.upper)
    variables = list(model.scaled.values())
    parts = [[row] for row in combinations(program.linear, variables, np.zeros(program.linear.shape[0]))]
    for term in program.terms:
        inputs = combinations(term.gather, variables, term.offset.ravel())
        arity = term.function.arity
        with np.errstate(all="ignore"):
            outputs = [
                y for k in range(0, len(inputs), arity) for y in term.function.formula(inputs[k : k + arity], PYOMO)
            ]
        entries = term.scatter.tocoo()
        for row, column, weight in zip(entries.row.tolist(), entries.col.tolist(), entries.data.tolist(), strict=True):
            parts[row].append(weight * outputs[column])
    rows = [reduce(operator.add, part) for part in parts]
    model.objective, model.rows = pyo.Objective(expr=rows[0]), pyo.Constraint(range(1, len(rows)))
    for k in range(1, len(rows)):
        lower, upper = _bound(program.row_lower[k]), _bound(program.row_upper[k])
        body = rows[k] + 0 * variables[0] if isinstance(rows[k], float) else rows[k]
        model.rows[k] = (body, lower) if lower == upper else (lower, body, upper)
    return model


def _restart(model: Any, guess: FloatArray, lower: FloatArray, upper: FloatArray) -> None:
    for variable, value, low, high in zip(model.scaled.values(), guess.tolist(), lower, upper, strict=True):
        variable.bounds = _bound(low), _bound(high)
        variable.set_value(value, skip_validation=True)


def _solve_elsewhere(model: Any, name: str) -> tuple[dict[Any, float], int, str]:
    from pyomo.common.log import LoggingIntercept

    with LoggingIntercept(module="pyomo"):
        solver = pyo.SolverFactory(name)
        if not solver.available(exception_flag=False):
            raise InputError(
                "solver.pyomo_solver", f'is "{name}", which Pyomo cannot find. Install it, or leave this out.'
            )
        if not hasattr(model, "dual"):
            model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        try:
            results = solver.solve(model, load_solutions=False)
        except Exception as error:  # each plug-in has its own exceptions for a model that it cannot take
            return {}, 0, f'The solver "{name}" refused the program ({str(error).strip().splitlines()[0][:200]})'
        ending = results.solver.termination_condition
        if not pyo.check_optimal_termination(results):
            return (
                {},
                0,
                INFEASIBLE
                if ending == pyo.TerminationCondition.infeasible
                else f'The solver "{name}" ended with {ending}',
            )
        model.solutions.load_from(results)
    return {row: -dual for row, dual in model.dual.items()}, 0, ""


def solve_concrete(model: Any, solver: str | None, warm_start: WarmStart) -> Answer:
    """Solve a model from `concrete_model`, perhaps since extended."""
    multipliers, iterations, trouble = (
        _solve_elsewhere(model, solver) if solver else solve_with_bundled_ipopt(model, warm_start)
    )
    values = np.array([variable.value for variable in model.scaled.values()], dtype=float)
    bodies = [model.objective.expr, *(row.body for row in model.rows.values())]
    rows = np.array([pyo.value(body, exception=False) for body in bodies], dtype=complex).real
    return Answer(
        values, rows, np.array([1.0, *(multipliers.get(row, 0.0) for row in model.rows.values())]), iterations, trouble
    )


def pyomo_backend(program: Program, warm_start: WarmStart, solver: str | None = None) -> Solver:
    model = concrete_model(program)

    def solve(guess: FloatArray, lower: FloatArray, upper: FloatArray) -> Answer:
        _restart(model, guess, lower, upper)
        return solve_concrete(model, solver, warm_start)

    return solve
