"""The fix for text that stands where a number belongs."""

import math

import numpy as np

from dynamics import InputError
from dynamics._algebra import NUMPY, evaluate
from dynamics._syntax import comma_advice, parse


def number_advice(text: str) -> str:
    """For a number with a comma, or a sum such as 1/5; else empty."""
    try:
        expression = parse(text, "")
    except InputError:
        return comma_advice(text)
    with np.errstate(all="ignore"):
        value = math.nan if expression.names else float(evaluate(expression.tree, {}, NUMPY))
    return f"As a plain number that is {value:.15g}." if math.isfinite(value) else ""
