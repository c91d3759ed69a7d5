"""R0 as a formula. It is given only if it reproduces the number."""

from typing import Any

import numpy as np
import sympy as sp

from fracocp.dynamics.arrays import FloatArray
from fracocp.dynamics.formulas import Formulas, symbol
from fracocp.dynamics.reproduction import NextGeneration

_MOST_INFECTED, _MOST_UNKNOWNS, _MOST_OPERATIONS = 8, 5, 600


def _exact(formula: Any) -> Any:
    return formula.xreplace({number: sp.Rational(str(float(number))) for number in formula.atoms(sp.Float)})


def _tidy(formula: Any) -> Any:
    if sp.count_ops(formula) > _MOST_OPERATIONS or len(formula.free_symbols) > 24:
        return formula
    return min(sp.factor(formula), formula, key=lambda one: sp.count_ops(one) * (1 if one is formula else 0.7))


def _disease_free(
    split: NextGeneration, formulas: Formulas, state: FloatArray, steady: np.ndarray, laws: FloatArray
) -> dict[Any, Any]:
    """The equilibrium in terms of the parameters where linear equations give it, and else as S_star, ..."""
    rhs, model = split.rhs, split.rhs.model
    symbols = [formulas.scope[name] for name in rhs.states]
    known = {
        x: sp.Integer(round(value))
        for x, value, fixed in zip(symbols, state, steady, strict=True)
        if fixed and value in (0, 1)
    }
    unknown = [x for x in symbols if x not in known]
    solved: dict[Any, Any] = {}
    if 0 < len(unknown) <= _MOST_UNKNOWNS:
        equations = [_exact(formulas(model.rates[k])).subs(known) for k in rhs.kept[~rhs.infected]]
        start = [_exact(formulas(model.initial[k])) for k in rhs.kept]
        equations += [
            sp.Add(*(sp.nsimplify(round(c, 9)) * (x - x0) for c, x, x0 in zip(law, symbols, start, strict=True))).subs(
                known
            )
            for law in laws
        ]
        for x in unknown:  # a logistic equation is linear once its root at zero is divided out
            equations = [
                sp.cancel(one / x)
                if one != 0 and one.free_symbols & set(unknown) == {x} and one.subs(x, 0) == 0
                else one
                for one in equations
            ]
        try:
            answers = sp.linsolve([one for one in equations if one != 0], unknown)
        except ValueError:
            answers = []
        solved = next((dict(zip(unknown, answer, strict=True)) for answer in answers if not answer.has(*unknown)), {})
    return known | {x: _tidy(solved[x]) if solved else symbol(f"{x}_star") for x in unknown}


def _radius(matrix: Any) -> list[Any]:
    """Candidates for the spectral radius."""
    if matrix.is_upper or matrix.is_lower:
        return [
            sp.Max(*(_tidy(entry) for entry in matrix.diagonal()), evaluate=False)
            if matrix.rows > 1
            else _tidy(matrix[0])
        ]
    found = [_tidy(matrix.trace())]
    if matrix.rows == 2:
        a, b, c, d = map(_tidy, matrix)
        found.append(sp.sqrt(_tidy(b * c)) if a == d == 0 else (a + d + sp.sqrt((a - d) ** 2 + 4 * b * c)) / 2)
    return found


def r0_formula(split: NextGeneration, state: FloatArray, steady: np.ndarray, laws: FloatArray, r0: float) -> Any:
    """`steady` marks the states whose equilibrium value no parameter moves. None if there is no short formula."""
    rhs, model = split.rhs, split.rhs.model
    if len(split.columns) > _MOST_INFECTED:
        return None
    formulas, names = Formulas.of(model), model.infected_compartments
    infected = [formulas.scope[name] for name in names]
    new = sp.Matrix([_exact(formulas(split.inflows[name])) for name in names])
    moves = new - sp.Matrix([_exact(formulas(model.rates[model.states.index(name)])) for name in names])
    point = _disease_free(split, formulas, state, steady, laws)
    new, moves = (part.jacobian(infected).subs(dict.fromkeys(infected, 0)).subs(point) for part in (new, moves))
    entered = [k for k in range(len(names)) if any(entry != 0 for entry in new.row(k))]
    if not entered or (len(names) > 5 and not moves.is_lower and not moves.is_upper):
        return None
    moves = moves.applyfunc(_tidy)
    columns = sp.eye(len(names))[:, entered]
    visits = (
        moves.lower_triangular_solve(columns)
        if moves.is_lower
        else moves.adjugate() * columns / moves.det(method="berkowitz")
    )
    numbers = {symbol(name): value for name, value in zip(rhs.parameters, rhs.values, strict=True)}
    numbers |= {symbol(f"{name}_star"): value for name, value in rhs.named(state).items()}
    for candidate in _radius(new[entered, :] * visits):
        value = candidate.xreplace({key: sp.Float(value) for key, value in numbers.items()}).evalf()
        if value.is_real and abs(float(value) - r0) <= 1e-7 * r0:
            return candidate
    return None
