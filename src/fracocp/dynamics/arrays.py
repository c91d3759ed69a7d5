"""The types of the arrays that all numerical code passes around."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.intp]


Curve = Callable[[ArrayLike], Any]
"""A function of a time, or of an array of times."""
