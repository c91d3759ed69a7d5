"""The arrays that all numerical code passes around."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.intp]


Curve = Callable[[ArrayLike], Any]
"""A function of a time, or of an array of times."""


def finite_or_zero(slopes: FloatArray) -> FloatArray:
    """A slope may be infinite where a root meets zero. Such points have no extent. Finite slopes are not copied."""
    finite = np.isfinite(slopes)
    return slopes if finite.all() else np.where(finite, slopes, 0.0)
