"""Decide which Lorentzian components of a trace are parts of one line."""

import numpy as np

from ..model.arrays import Floats
from .lorentzians import Components
from .traces import Batch


def merge_components(batch: Batch, fit: Components, row: int, noise: float) -> Floats | None:
    """Return a starting shape with one component a line, or None if it is so already."""
    center, half, least = fit.shape[row]
    group = np.arange(len(center))
    for i in range(len(center)):
        for j in range(i):
            if (
                abs(center[i] - center[j]) < 0.8 * (half[i] + half[j])
                and max(half[i], half[j]) < 0.6
            ):
                group[group == group[i]] = group[j]
    if len(set(group)) == len(group):
        return None
    best = [np.argmax(fit.gain[row] * (group == g)) for g in np.unique(group)]
    return fit.shape[row][:, best]
