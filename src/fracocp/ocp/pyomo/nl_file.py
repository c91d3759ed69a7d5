"""Solving any continuous Pyomo model with the IPOPT in CasADi's wheel, so that pip is all that a user needs.

The nonlinear parts travel in an NL file, which Pyomo writes and CasADi reads. Linear constraints go as a
constant matrix, since differentiating through the memory's weights would take far longer than the solve.
"""

import tempfile
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.repn import generate_standard_repn
from pyomo.repn.plugins.nl_writer import NLWriter
from scipy import sparse

from fracocp.dynamics.expressions import Pointwise
from fracocp.dynamics.validation import InputError
from fracocp.ocp.solvers import casadi_backend
from fracocp.ocp.transcription import Entries, Program, Term, WarmStart


def _imported(expressions: list[Any]) -> tuple[ca.Function, list[Any]]:
    """Nonlinear expressions as one function, and the variables that it takes."""
    carrier = pyo.ConcreteModel()
    carrier.nothing = pyo.Objective(expr=0)
    carrier.parts = pyo.Constraint(range(len(expressions)), rule=lambda _, k: (0, expressions[k], None))
    with tempfile.TemporaryDirectory() as folder:
        file, reader = Path(folder, "program.nl"), ca.NlpBuilder()
        with file.open("w", newline="\n") as stream:
            written = NLWriter().write(
                carrier,
                stream,
                linear_presolve=False,
                scale_model=False,
                export_defined_variables=False,
                skip_trivial_constraints=False,
            )
        try:
            reader.import_nl(str(file))
        except RuntimeError:
            raise InputError(
                "The Pyomo model",
                "uses a function that the bundled IPOPT cannot read, such as Expr_if or asinh. Name a solver.",
            ) from None
    # The writer reorders rows, and may move a constant into the bound.
    rows = {
        row.index(): body - bound for row, body, bound in zip(written.constraints, reader.g, reader.g_lb, strict=True)
    }
    return ca.Function(
        "nl", [ca.vertcat(*reader.x)], [ca.vertcat(*(rows[k] for k in range(len(rows))))]
    ).expand(), written.variables


def solve_with_bundled_ipopt(model: Any, warm_start: WarmStart) -> tuple[dict[Any, float], int, str]:
    """Loads the solution into the model. Returns the constraints' multipliers, the iterations and any trouble."""
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        raise InputError("The Pyomo model", f"has {len(objectives)} active objectives. Leave exactly one active.")
    constraints = list(model.component_data_objects(pyo.Constraint, active=True))
    bodies = [objectives[0].expr * int(objectives[0].sense), *(constraint.body for constraint in constraints)]
    forms = [generate_standard_repn(body, quadratic=False) for body in bodies]
    columns, linear = ComponentMap(), Entries()

    def numbered(variables: Any) -> np.ndarray:
        return np.array([columns.setdefault(variable, len(columns)) for variable in variables], dtype=int)

    for row, form in enumerate(forms):
        linear.add(row, numbered(form.linear_vars), np.array(form.linear_coefs, dtype=float))
    curved = [row for row, form in enumerate(forms) if form.nonlinear_expr is not None]
    terms = []
    if curved:
        function, arguments = _imported([forms[row].nonlinear_expr for row in curved])
        used = numbered(arguments)
        gather = sparse.csc_array((np.ones(len(used)), (np.arange(len(used)), used)), (len(used), len(columns)))
        scatter = sparse.csc_array((np.ones(len(curved)), (curved, np.arange(len(curved)))), (len(forms), len(curved)))
        pointwise = Pointwise(lambda point, _: [function(ca.vertcat(*point))], len(used))
        terms.append(Term(pointwise, gather, np.zeros((1, len(used))), scatter))
    for variable in columns:
        if not variable.is_continuous():
            raise InputError(
                "The Pyomo model",
                f"has the integer variable {variable.name}, which IPOPT cannot honour. Name a solver.",
            )
    bounds = [(None, None), *((constraint.lb, constraint.ub) for constraint in constraints)]
    row_lower, row_upper = _limits(bounds) - np.array([form.constant for form in forms], dtype=float)
    lower, upper = _limits([variable.bounds for variable in columns])
    guess = np.array([variable.value or 0.0 for variable in columns])
    ones = np.ones(len(columns))
    row_ones = np.ones(len(forms))
    program = Program(linear.matrix(row_ones, ones), terms, guess, lower, upper, ones, row_lower, row_upper, row_ones)
    found = casadi_backend(program, warm_start)(guess, lower, upper)
    for variable, value in zip(columns, found.values.tolist(), strict=True):
        variable.set_value(value, skip_validation=True)
    return dict(zip(constraints, found.multipliers[1:].tolist(), strict=True)), found.iterations, found.trouble


def _limits(bounds: list[Any]) -> np.ndarray:
    table = np.array(bounds, dtype=float).T
    return np.where(np.isnan(table), [[-np.inf], [np.inf]], table)
