"""What every kernel comes down to."""

from collections.abc import Callable
from typing import NamedTuple


class KernelTerms(NamedTuple):
    """D x = f means x = x0 + `instant` f + `gain` I^`order` f, where I is the Riemann-Liouville integral."""

    instant: float
    gain: float
    order: float


Kernel = Callable[[float], KernelTerms]
"""Gives the terms for a derivative's order."""
