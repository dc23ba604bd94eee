"""The scatter of measured frequencies beyond their fit errors."""

import numpy as np

from ..model.arrays import Floats, Mask

PAPER_NOISE = 5e5
_LEAST_NOISE = 1e3
_OUTLIER = 4.5
# The weight, in points, of the paper's figure in the chip's, and of the chip's in each qubit's.
_PAPER_POINTS, _CHIP_POINTS = 3.0, 40.0


def estimate_noise(
    miss: Floats, error: Floats, point_variance: Floats, noise: Floats, usable: Mask
) -> Floats:
    """Return a better guess of each qubit's ``noise`` (Hz), by a step of restricted likelihood.

    ``miss`` is (layout, qubit), each from a fit that did not see that point, and ``error`` its
    standard error. ``point_variance`` is what the line fit and the neighbours account for.
    """
    if not usable.any():
        return noise
    own_variance = point_variance + noise**2
    squared = np.where(usable, (miss / error) ** 2, 0)
    # A clean point counts for its share of a degree of freedom.
    typical = min(
        np.quantile(own_variance[usable][-50_000:], 0.2), 2 * np.median(noise**2) + PAPER_NOISE**2
    )
    weight = np.where(usable, typical**2 / (own_variance * error**2), 0).clip(max=2)
    outlier = squared > _OUTLIER**2
    if (weight * outlier).sum() > 0.25 * weight.sum() + 3:
        return 2 * noise
    weight *= ~outlier
    points = weight.sum(axis=0)
    evidence = (weight * ((squared - 1) * own_variance + noise**2)).sum(axis=0)
    before = float(np.median(noise**2))
    # A qubit that does not follow the model must not raise the noise of the others.
    capped = np.minimum(evidence, (points + 3) * 3 * typical)
    anchor = min(PAPER_NOISE**2, 3 * before)
    chip = max(
        (capped.sum() + _PAPER_POINTS * anchor) / (points.sum() + _PAPER_POINTS), before / 20
    )
    # A qubit far noisier than the rest is believed sooner.
    trust = np.where(evidence > (points + 3) * 3 * chip, 5.0, _CHIP_POINTS)
    own = (evidence + trust * chip) / (points + trust)
    return np.sqrt(own.clip(min=max(0.5 * chip, _LEAST_NOISE**2)))
