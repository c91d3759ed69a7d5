"""How finely, and by which rule, a model is solved."""

from dataclasses import dataclass

from fracocp.dynamics.rules import RULES, SCHEMES
from fracocp.dynamics.validation import InputError, finite, one_of, whole

MAX_EVEN_STEPS = 5_000_000
MAX_STEPS_BY_STATES = 40_000_000
RULE_NAMES = tuple(RULES | SCHEMES)


@dataclass(frozen=True)
class Settings:
    tolerance: float = 1e-6
    rule: str = "gauss"
    steps: int | None = None

    def __post_init__(self) -> None:
        if not 1e-13 <= finite("solver.tolerance", self.tolerance) <= 0.1:
            raise InputError("solver.tolerance", f"is {self.tolerance:g}. Give a number from 1e-13 to 0.1.")
        one_of("solver.rule", self.rule, RULE_NAMES, "a rule")
        if self.steps is not None:
            whole("solver.steps", self.steps, 1, MAX_EVEN_STEPS)


def check_steps(steps: int | None, states: int) -> None:
    """Every even step is kept, so the more states, the fewer steps fit in memory."""
    if steps is not None and whole("solver.steps", steps, 1, MAX_EVEN_STEPS) * states > MAX_STEPS_BY_STATES:
        most = MAX_STEPS_BY_STATES // states
        raise InputError("solver.steps", f"is {steps:,}. With {states:,} states, take at most {most:,}.")
