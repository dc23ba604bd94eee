"""The scatter σ of measured frequencies beyond their fit errors, by restricted likelihood.

With leave-one-out residuals r of standard error e, and each point's own variance v, a scoring
step is Δσ² = Σ (r²/e² − 1)/e² / Σ 1/(v e²). Each qubit's σ² is shrunk towards the chip's.
"""

import numpy as np

from ..model.arrays import Floats, Mask
from ..model.thresholds import OUTLIER

# In Hz. Keeps the weights of noise-free data finite.
_LEAST_NOISE = 1e3
# Weights count in clean points: this quantile of the variance, over as many as are quick to sort.
_CLEAN_QUANTILE, _RECENT_POINTS = 0.2, 50_000
# Outliers beyond this share mean that the noise is too low. The spare points allow for chance.
_MOST_OUTLIERS, _SPARE_POINTS = 0.25, 3
# A variance this many times another's is of another kind, and is not pooled with it as usual.
_FAR_NOISIER = 3
# The weight, in points, of the paper's figure in the chip's, and of the chip's in a usual and in
# a far noisier qubit's. More is steadier, and slower to see a difference.
_PAPER_POINTS, _CHIP_POINTS, _CHIP_POINTS_IF_NOISY = 3.0, 40.0, 5.0
# Against a few lucky points: the most that the chip's variance falls in one step, the least share
# of it that a qubit has, and the most that one point weighs.
_MOST_FALL, _LEAST_SHARE, _MOST_WEIGHT = 20, 0.5, 2


def estimate_noise(
    miss: Floats, error: Floats, point_variance: Floats, noise: Floats, usable: Mask, prior: float
) -> Floats:
    """Return a better guess of each qubit's ``noise`` (Hz).

    ``miss`` is (layout, qubit), each from a fit that did not see that point, and ``error`` its
    standard error. ``point_variance`` is what the line fit and the neighbours account for.
    """
    if not usable.any():
        return noise
    own_variance = point_variance + noise**2
    squared = np.where(usable, (miss / error) ** 2, 0)
    before = float(np.median(noise**2))
    clean = np.quantile(own_variance[usable][-_RECENT_POINTS:], _CLEAN_QUANTILE)
    typical = min(clean, 2 * before + prior**2)
    weight = np.where(usable, typical**2 / (own_variance * error**2), 0).clip(max=_MOST_WEIGHT)
    outlier = squared > OUTLIER**2
    if (weight * outlier).sum() > _MOST_OUTLIERS * weight.sum() + _SPARE_POINTS:
        return 2 * noise
    weight *= ~outlier
    points = weight.sum(axis=0)
    squares = (weight * ((squared - 1) * own_variance + noise**2)).sum(axis=0)
    # A qubit that does not follow the model must not raise the noise of the others.
    limit = (points + _SPARE_POINTS) * _FAR_NOISIER
    capped = np.minimum(squares, limit * typical)
    anchor = min(prior**2, _FAR_NOISIER * before)
    chip = (capped.sum() + _PAPER_POINTS * anchor) / (points.sum() + _PAPER_POINTS)
    chip = max(chip, before / _MOST_FALL)
    pooled = np.where(squares > limit * chip, _CHIP_POINTS_IF_NOISY, _CHIP_POINTS)
    own = (squares + pooled * chip) / (points + pooled)
    return np.sqrt(own.clip(min=max(_LEAST_SHARE * chip, _LEAST_NOISE**2)))
