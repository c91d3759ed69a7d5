"""The fix for text that stands where a number belongs."""

import math
import re

import numpy as np

from fracocp.dynamics.expressions import NUMPY, comma_advice, evaluate, parse
from fracocp.dynamics.validation import InputError


def number_advice(text: str) -> str:
    """For a number with a comma, or a sum such as 1/5; else empty."""
    try:
        expression = parse(text, "")
    except InputError:
        return comma_advice(text)
    with np.errstate(all="ignore"):
        value = (
            math.nan
            if expression.names or re.search(r"sum|mix|\[", text)
            else float(evaluate(expression.tree, {}, NUMPY))
        )
    return f"As a plain number that is {value:.15g}." if math.isfinite(value) else ""
