"""Pontryagin's necessary conditions for a problem, written out for a paper."""

import math
from dataclasses import dataclass
from typing import Any

from fracocp.dynamics.compilation import span
from fracocp.dynamics.validation import InputError, checks_arguments
from fracocp.ocp.problem import BolzaProblem, Problem, with_slacks

_MOST_STATES = 100


@dataclass(frozen=True)
class OptimalitySystem:
    """The Hamiltonian, the state and costate equations, their end conditions, and the control laws."""

    text: str
    latex: str

    def __str__(self) -> str:
        return self.text

    def _repr_latex_(self) -> str:
        return self.latex


class _Lines:
    """Lines in both forms. In a template, {0}, {1}, ... stand for formulas."""

    def __init__(self) -> None:
        self.text: list[str] = []
        self.latex: list[str] = []

    def add(self, text: str, latex: str, *formulas: Any) -> None:
        from fracocp.dynamics.formulas import as_latex, as_text

        self.text.append("  " + text.format(*map(as_text, formulas)))
        self.latex.append("&" + latex.format(*map(as_latex, formulas)))

    def heading(self, words: str) -> None:
        self.text.append(words)
        self.latex.append(rf"&\text{{{words}}}")


def _control_law(lines: _Lines, ocp: BolzaProblem, k: int, control: Any, slope: Any) -> None:
    import sympy as sp

    from fracocp.dynamics.formulas import SYMPY

    lower, upper = (
        SYMPY["number"](bound) if math.isfinite(bound) else sp.sympify(bound) for bound in span(ocp.controls[k])
    )
    bend = sp.diff(slope, control)
    lines.add("dH/d{0} = {1}", r"\partial H / \partial {0} = {1}", control, slope)
    if ocp.held[k]:
        words = "minimises the integral of H over each period"
        lines.add("{0} " + words, r"{0} \text{{ " + words + "}}", control)
    elif bend == 0:
        lines.add(
            "{0} = {1} where dH/d{0} > 0, {2} where it is < 0, and singular where it stays 0",
            r"{0} = {1} \text{{ where this is positive, }} {2} \text{{ where negative, and singular where it stays 0}}",
            control,
            lower,
            upper,
        )
    elif not bend.has(control) and not bend.is_negative:
        law = -slope.subs(control, 0) / bend
        text, latex = "{1}", "{1}"
        for function, bound, slot in (("max", lower, "{2}"), ("min", upper, "{3}")):
            if bound.is_finite:
                text = f"{function}({slot}, {text})"
                latex = rf"\{function}\left({slot},\ {latex}\right)"
        proviso = "" if bend.is_positive else " where {4} > 0"
        lines.add(
            "{0} = " + text + proviso,
            "{0} = " + latex + proviso.replace(" where ", r"\text{{ where }}"),
            control,
            law,
            lower,
            upper,
            bend,
        )
    else:
        lines.add(
            "{0} minimises H from {1} to {2}",
            r"{0} \text{{ minimises }} H \text{{ from }} {1} \text{{ to }} {2}",
            control,
            lower,
            upper,
        )


@checks_arguments
def optimality_system(problem: Problem) -> OptimalitySystem:
    """Derive the necessary conditions from the model. The costates' derivative is right-sided (Riemann-Liouville)."""
    import sympy as sp

    from fracocp.dynamics.formulas import SYMPY, Formulas, symbol

    problem = with_slacks(problem, None)
    ocp, model, lines = BolzaProblem.of(problem), problem.model, _Lines()
    if other := model.compiled.other_memory or "a delay" * bool(ocp.form.lags):
        raise InputError("model", f"has {other}, and the conditions are only written out for Caputo equations.")
    formula = Formulas.of(model.compiled, ocp.system.definitions)

    def fresh(*stems: str) -> str:
        return next(
            stem
            for stem in (*stems, "_".join(stems))
            if not any(name.startswith(f"{stem}_") for name in model.compiled.names)
        )

    states = [formula.scope[name] for name in model.states]
    costates = [symbol(f"{fresh('lambda', 'psi', 'p')}_{name}") for name in model.states]
    weights = [sp.Integer(1), *(symbol(f"{fresh('nu', 'eta', 'w')}_{k}") for k in range(1, len(ocp.functionals)))]
    orders = [SYMPY["number"](order) for order in model.compiled.orders.tolist()]
    if len(states) > _MOST_STATES and model.strata:
        raise InputError(
            "model.strata", f"makes {len(states):,} states. The conditions are written for {_MOST_STATES} at most."
        )
    rates, starts = model.compiled.rates_in(formula.scope), formula.scope.vector(model.compiled.initial)
    pairs = list(zip(weights, ocp.functionals, strict=True))
    hamiltonian = sum(w * formula(functional.running or functional.path) for w, functional in pairs) + sum(
        p * f for p, f in zip(costates, rates, strict=True)
    )
    final = sum(w * formula(functional.final) for w, functional in pairs)
    lines.heading("Hamiltonian")
    lines.add("H = {0}", "H = {0}", hamiltonian)
    lines.heading("States (left Caputo derivative)")
    for state, order, rate, start in zip(states, orders, rates, starts, strict=True):
        lines.add(
            "D^{1} {0} = {2},  {0}(0) = {3}",
            r"{{}}^C_0 D_t^{{{1}}} {0} = {2}, \quad {0}(0) = {3}",
            state,
            order,
            rate,
            start,
        )
    lines.heading("Costates (right Riemann-Liouville derivative, which is -d/dt at order 1)")
    for state, costate, order in zip(states, costates, orders, strict=True):
        end, parts = sp.diff(final, state), (costate, order, sp.diff(hamiltonian, state))
        text, latex = (
            ("{0}(T)", "{0}(T)") if order == 1 or end == 0 else ("I_T^{4} {0}(T)", "{{}}_t I_T^{{{4}}} {0}(T)")
        )
        lines.add(
            "D_T^{1} {0} = {2},  " + text + " = {3}",
            r"{{}}_t D_T^{{{1}}} {0} = {2}, \quad " + latex + " = {3}",
            *parts,
            end,
            SYMPY["number"](round(1 - float(order), 12)),
        )
    lines.heading("Controls")
    for k, name in enumerate(ocp.free):
        _control_law(lines, ocp, k, formula.scope[name], sp.diff(hamiltonian, formula.scope[name]))
    if len(pairs) > 1:
        lines.heading("Multipliers (zero where a constraint has room; one of a path constraint varies in time)")
    for weight, functional in pairs[1:]:
        sign = (">= 0", r"\ge 0") if functional.upper < math.inf else ("<= 0", r"\le 0")
        if functional.lower == functional.upper:
            sign = "is free", r"\text{{ is free}}"
        kind = "path" if functional.path else "integral" if functional.running else "final"
        lines.add(
            f"{{0}} {sign[0]}, for the {kind} constraint on {{1}}",
            rf"{{0}} {sign[1]}, \text{{{{ for the {kind} constraint on }}}} {{1}}",
            weight,
            formula(functional.expressions[0]),
        )
    if ocp.free_horizon:
        lines.heading("The horizon is free: the Lagrangian is also stationary in T, or T is on a bound")
    return OptimalitySystem(
        "\n".join(lines.text), "\\begin{align*}\n" + " \\\\\n".join(lines.latex) + "\n\\end{align*}"
    )
