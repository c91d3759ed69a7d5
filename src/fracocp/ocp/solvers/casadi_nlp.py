"""The CasADi back end: exact sparse derivatives, assembled from those of the pointwise functions."""

import casadi as ca
from scipy import sparse

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.expressions import casadi_matrix
from fracocp.ocp.transcription import Answer, Program, Solver, WarmStart

from .ipopt import ipopt_options, run_ipopt


def _constant(matrix: sparse.csc_array) -> ca.MX:
    return ca.MX(casadi_matrix(matrix))


def _blocks(function: ca.Function, count: int, *arguments: ca.MX) -> ca.MX:
    """A function's matrices at `count` points, along the diagonal."""
    pattern = ca.kron(ca.Sparsity.diag(count), function.sparsity_out(0))
    return ca.sparsity_cast(function.map(count)(*arguments), pattern)


def casadi_backend(program: Program, warm_start: WarmStart) -> Solver:
    size, count = program.linear.shape[1], program.linear.shape[0] - 1
    v, none = ca.MX.sym("v", size), ca.MX.sym("p", 0)
    sigma, multipliers = ca.MX.sym("sigma"), ca.MX.sym("multipliers", count)
    cost_slope, jacobian = _constant(program.linear[:1]), _constant(program.linear[1:])
    cost, rows, hessian = cost_slope @ v, jacobian @ v, ca.MX(size, size)
    for term in program.terms:
        values, slopes, curvatures = term.function.derivatives
        gather, points = _constant(term.gather), len(term.offset)
        to_cost, to_rows = _constant(term.scatter[:1]), _constant(term.scatter[1:])
        at = ca.reshape(gather @ v + ca.DM(term.offset.ravel().tolist()), -1, points)
        outputs, inner = ca.vec(values.map(points)(at)), _blocks(slopes, points, at) @ gather
        cost, rows = cost + to_cost @ outputs, rows + to_rows @ outputs
        cost_slope, jacobian = cost_slope + to_cost @ inner, jacobian + to_rows @ inner
        weights = ca.reshape(sigma * to_cost.T + to_rows.T @ multipliers, -1, points)
        hessian += gather.T @ (_blocks(curvatures, points, at, weights) @ gather)
    cost, rows = ca.densify(cost), ca.densify(rows)
    derivatives = {
        "grad_f": ca.Function("grad_f", [v, none], [cost, ca.densify(cost_slope.T)]),
        "jac_g": ca.Function("jac_g", [v, none], [rows, jacobian]),
        "hess_lag": ca.Function("hess_lag", [v, none, sigma, multipliers], [ca.triu(hessian)]),
    }
    solver = ca.nlpsol("fracocp", "ipopt", {"x": v, "f": cost, "g": rows}, ipopt_options(warm_start) | derivatives)

    def solve(guess: FloatArray, lower: FloatArray, upper: FloatArray) -> Answer:
        return run_ipopt(solver, guess, lower, upper, program.row_lower[1:], program.row_upper[1:])

    return solve
