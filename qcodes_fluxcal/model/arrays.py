"""Array type names, and a median for arrays with gaps."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.intp]
Mask = NDArray[np.bool_]
Signal = NDArray[Any]
"""A real or complex trace."""


def known_median(values: Floats) -> Floats:
    """Return the median along the first axis, leaving out NaN. NaN, unannounced, if all are."""
    ordered = np.sort(np.concatenate([values, np.full((1, *values.shape[1:]), np.nan)]), axis=0)
    count = np.isfinite(ordered).sum(axis=0)
    return np.asarray(
        np.take_along_axis(ordered, np.array([count - 1, count]) // 2, 0).mean(axis=0)
    )
