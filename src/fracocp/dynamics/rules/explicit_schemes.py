"""The explicit rules of the literature, each given by its convolution weights and its limit of stability."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from scipy import special

from .convolution import GRUNWALD, RECTANGLE, Weights
from .product_integration import RULES, Rule


@dataclass(frozen=True)
class Scheme:
    """`limit(order)` is the largest step^order * rate of decay at which it is stable; `rule` gives its integrals."""

    predictor: Weights
    corrects: bool
    limit: Callable[[float], float]
    rule: Rule
    implicit: str


def _euler_limit(order: float) -> float:
    """One over the alternating sum of the rectangle's weights."""
    return float(special.gamma(1 + order) / (2 * (1 - 2 ** (1 + order)) * special.zeta(-order)))


SCHEMES = {
    "euler": Scheme(RECTANGLE, False, _euler_limit, RULES["euler"], "backward-euler"),
    "pece": Scheme(RECTANGLE, True, lambda order: math.gamma(order + 2), RULES["trapezoid"], "trapezoid"),
    "grunwald": Scheme(GRUNWALD, False, lambda order: 2**order, RULES["euler"], "backward-euler"),
}
