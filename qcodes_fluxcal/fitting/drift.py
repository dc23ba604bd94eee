"""Tell a drifting or rippled background from lines, by restricted maximum likelihood.

The background is a stationary Gaussian process. In units of the white noise, the k-th cosine
mode of a trace then has the variance 1 + A / (1 + (k / k0)^p). A line is in one place, and drift
is everywhere: the likelihood weighs the few numbers of a line against the many modes that drift
would need to imitate it.
"""

from functools import lru_cache

import numpy as np
from scipy.fft import dct

from ..model.arrays import Floats, Integers
from .lorentzians import lorentzian
from .traces import NOISE_FLOOR, Batch, detrend

# p: a random walk, the process behind a smoothing spline, and a ripple of limited bandwidth.
_SLOPES = (2, 4, 8)
_AMPLITUDES = np.geomspace(2, 2e8, 17)
# k0 is at most this share of the modes, and drift has sunk into the noise at twice as many.
# Anything faster is as sharp as a line.
_FASTEST = 1 / 8
# The price of A, k0 and p in -2 ln(likelihood): Akaike's two for each.
_PRICE = 6.0
# Cosine modes need even steps. A scan that is refined around its line would take it for drift.
_UNEVEN = 2.5


def drift_weights(batch: Batch, row: int, shape: Floats, price: float) -> Floats | None:
    """Return the factor on each cosine mode that whitens a trace, or None if it has no drift.

    Each Lorentzian of ``shape`` is kept only if it lowers -2 ln(likelihood) by ``price``, against
    the likeliest background without it.
    """
    count, size = int(batch.count[row]), shape.shape[1]
    fine, coarse = np.quantile(np.diff(batch.x[row, :count]), [0.2, 0.8])
    if coarse > _UNEVEN * fine:
        return None
    starts, bins, variance, volume = _spectra(count)
    gram = _gram(batch, row, shape, starts, 1 / variance)
    inverse = np.linalg.inv(gram[:, 2:, 2:] * (1 + 1e-10 * np.eye(size + 1)))
    data = slice(0, 1 if batch.real[row] else 2)
    height = inverse @ gram[:, 2:, data]
    cost = np.einsum("sqq->sq", gram[:, data, data]) - (height * gram[:, 2:, data]).sum(axis=1)
    volume = volume + np.log(gram[:, 2, 2])

    def deviance(cost: Floats) -> Floats:
        """Return -2 ln(likelihood) as [spectrum, choice of lines, quadrature]."""
        return np.asarray(
            (count - 2) * np.log(np.abs(cost) + NOISE_FLOOR**2) + volume[:, None, None]
        )

    # Backward elimination: the least needed Lorentzian goes first. Column 0 is the tilt.
    path, kept = [deviance(cost[:, None])[:, 0]], list(range(1, size + 1))
    while kept:
        without = cost[:, None] + height[:, kept] ** 2 / np.abs(inverse[:, kept, kept, None])
        scores = deviance(without)
        least = scores.min(axis=0).sum(axis=1).argmin()
        path.append(scores[:, least])
        cost, gone = without[:, least], kept.pop(least)
        share = inverse[:, :, gone, None] / inverse[:, gone, gone, None, None]
        height = height - share * height[:, None, gone]
        inverse = inverse - share * inverse[:, None, gone]
    totals = [scores.min(axis=0).sum() - price * dropped for dropped, scores in enumerate(path)]
    chosen = path[int(np.argmin(totals))].argmin(axis=0)
    if not chosen.any():
        return None
    # One fit serves both quadratures, so the louder drift counts.
    weights = np.ones(batch.x.shape[1])
    weights[1:count] = np.repeat(variance[chosen].max(axis=0), bins) ** -0.5
    return weights


def _gram(batch: Batch, row: int, shape: Floats, starts: Integers, weights: Floats) -> Floats:
    """Return, for each spectrum, the weighted products of I, Q, the tilt and the Lorentzians."""
    x, y = (values[row, : batch.count[row]] for values in (batch.x, batch.y))
    y = detrend(x[None], y[None], np.ones((1, len(x)), bool))[0]
    # Drift often moves one quadrature only: turn the slowest modes onto I.
    y = y * np.exp(-0.5j * np.angle(np.sum(dct(y)[: len(y) // 8 + 2] ** 2)))
    columns = np.vstack([y.real, y.imag, x, lorentzian(x, shape[0, :, None], shape[1, :, None])])
    modes = dct(columns, norm="ortho").T
    products = np.add.reduceat(modes[:, :, None] * modes[:, None], starts)
    return np.tensordot(weights, products, 1)


@lru_cache(maxsize=64)
def _spectra(count: int) -> tuple[Integers, Integers, Floats, Floats]:
    """Return the first mode and the size of each bin, the spectra over the bins, and their prices.

    The first spectrum is white. A price includes the logarithm of the covariance's determinant.
    """
    starts = np.unique(np.geomspace(1, count, 48)[:-1].astype(int))
    bins = np.diff(starts, append=count)
    mode = starts + (bins - 1) / 2
    corners = 2.0 ** np.arange(1 + int(np.log2(count * _FASTEST)))
    forms = np.array([1 / (1 + (mode / corner) ** p) for corner in corners for p in _SLOPES])
    drift = (_AMPLITUDES[:, None, None] * forms).reshape(-1, len(mode))
    sharp = np.searchsorted(starts, 2 * _FASTEST * count)
    drift = drift[drift[:, sharp] < 1]
    variance = 1 + np.vstack([np.zeros(len(mode)), drift])
    return starts, bins, variance, np.log(variance) @ bins + _PRICE * (variance[:, 0] > 1)
