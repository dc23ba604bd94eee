"""Tell a drifting or rippled background from lines, by restricted maximum likelihood.

The background is a stationary Gaussian process. In units of the white noise, the k-th cosine
mode of a trace then has the variance 1 + A / (1 + (k / k0)^p). A line is in one place, and drift
is everywhere: the likelihood weighs the few numbers of a line against the many modes that drift
would need to imitate it.
"""

from functools import lru_cache

import numpy as np
from scipy.fft import dct

from ..model.arrays import Floats, Integers, Mask, Signal
from .lorentzians import BROADEST, Components, profiles
from .traces import NOISE_FLOOR, Batch, detrend, power

# p: a random walk, the process behind a smoothing spline, and a ripple of limited bandwidth.
_SLOPES = (2, 4, 8)
_AMPLITUDES = np.geomspace(2, 2e8, 17)
# k0 is at most this share of the modes, and drift has sunk into the noise at twice as many.
# Anything faster is as sharp as a line.
_FASTEST = 1 / 8
# The price of A, k0 and p in -2 ln(likelihood): Akaike's two for each.
_PRICE = 6.0
# The price of a further term in the shape of a line.
_SHAPE_PRICE = 3.0
# Drift may be this many times as strong in one part of a trace as in the rest.
_UNEQUAL = 2.0
# In half-widths: how far from a line its misfit lies.
_FRINGE_REACH = 2.5
# Cosine modes need even steps. A scan that is refined around its line would take it for drift.
_UNEVEN = 2.5
# A half-width, in half spans, from which drift can imitate a line.
_BROAD = 0.04
# In standard deviations of the rest of the trace: no Gaussian process strays so far.
_PROMINENT = 7.0


def prominent(batch: Batch, fit: Components) -> Mask:
    """Return the traces that one broad line dominates, with its top inside the window.

    Whatever its shape, such a line is no drift, though a smooth background would follow it.
    """
    rows, lead = np.arange(len(fit.cost)), fit.gain.argmax(axis=1)
    center, half_width, height = *fit.shape[rows, :2, lead].T, fit.height[rows, lead]
    line = height[:, None] * profiles(batch.x, fit.shape)[rows, lead]
    rest = detrend(batch.x, (batch.y - line) * batch.valid, batch.valid)
    rest = (rest * np.exp(-1j * np.angle(height))[:, None]).real
    variance = (rest * rest).sum(axis=1) / batch.count
    broad = (half_width > _BROAD) & (half_width < BROADEST) & (np.abs(center) + half_width / 2 < 1)
    return np.asarray(broad & (power(height) > _PROMINENT**2 * variance))


def drift_weights(
    batch: Batch, row: int, lines: Floats, residual: Signal, price: float
) -> Floats | None:
    """Return the factor on each cosine mode that whitens a trace, or None if it has no drift.

    The shapes of the ``lines``, whose fit left the ``residual``, compete with the background.
    Each is kept only if it lowers -2 ln(likelihood) by ``price``.
    """
    count = int(batch.count[row])
    x, y, residual = batch.x[row, :count], batch.y[row, :count], residual[:count]
    fine, coarse = np.quantile(np.diff(x), [0.2, 0.8])
    if coarse > _UNEVEN * fine:
        return None
    starts, bins, variance, volume = _spectra(count)
    curves, owners = _curves(x, lines)
    size = len(curves)
    gram = _gram(x, y - _fringes(x, lines, residual), curves, starts, 1 / variance)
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

    # Backward elimination: the least needed curve goes first. Column 0 is the tilt.
    path, kept = [deviance(cost[:, None])[:, 0]], list(range(1, size + 1))
    saved = [0.0]
    while kept:
        without = cost[:, None] + height[:, kept] ** 2 / np.abs(inverse[:, kept, kept, None])
        scores = deviance(without)
        present = [owners[k - 1] for k in kept]
        refund = np.array([price if present.count(k) == 1 else _SHAPE_PRICE for k in present])
        least = (scores.min(axis=0).sum(axis=1) - refund).argmin()
        path.append(scores[:, least])
        saved.append(saved[-1] + refund[least])
        cost, gone = without[:, least], kept.pop(least)
        share = inverse[:, :, gone, None] / inverse[:, gone, gone, None, None]
        height = height - share * height[:, None, gone]
        inverse = inverse - share * inverse[:, None, gone]
    totals = np.array(path).min(axis=1).sum(axis=1) - saved
    chosen = path[int(np.argmin(totals))].argmin(axis=0)
    if not chosen.any():
        return None
    # One fit serves both quadratures, so the louder drift counts.
    weights = np.ones(batch.x.shape[1])
    weights[1:count] = np.repeat(variance[chosen].max(axis=0), bins) ** -0.5
    return weights


def _fringes(x: Floats, lines: Floats, residual: Signal) -> Signal:
    """Return the part of the residual around the lines that exceeds its level elsewhere."""
    center, half_width, _, step, _ = lines[:, lines[1] < BROADEST, None]
    distance = (np.abs(x - center) / (half_width + step)).min(axis=0, initial=np.inf)
    # The furthest third of the points always tells the level.
    near = distance < min(_FRINGE_REACH, np.sort(distance)[2 * len(x) // 3])
    if not near.any():
        return 0 * residual
    inner, outer = (power(residual[part]).mean() + NOISE_FLOOR**2 for part in (near, ~near))
    return np.asarray(residual * near * max(1 - np.sqrt(_UNEQUAL * outer / inner), 0))


def _curves(x: Floats, lines: Floats) -> tuple[Floats, list[int]]:
    """Return the curves that compete with drift, and the line that each belongs to.

    Real lines have steeper tails than a Lorentzian. So that this does not count as drift, each may
    take on a Gaussian of any width nearby: the Gauss-Hermite functions of order 0 and 2.
    """
    if lines.shape[1] > 1:
        lines = lines[:, lines[1] < BROADEST]
    curves = profiles(x, lines)
    whole = np.flatnonzero((np.abs(lines[0]) + lines[1] < 1) & (lines[1] > lines[3]))
    square = np.minimum(((x - lines[0, whole, None]) / lines[1, whole, None]) ** 2, 100)
    gaussian = np.exp(-square / 2)
    owners = [*range(len(curves)), *whole, *whole]
    return np.vstack([curves, gaussian, square * gaussian]), owners


def _gram(x: Floats, y: Signal, curves: Floats, starts: Integers, weights: Floats) -> Floats:
    """Return, for each spectrum, the weighted products of I, Q, the tilt and the curves."""
    y = detrend(x[None], y[None], np.ones((1, len(x)), bool))[0]
    # Drift often moves one quadrature only: turn the slowest modes onto I.
    y = y * np.exp(-0.5j * np.angle(np.sum(dct(y)[: len(y) // 8 + 2] ** 2)))
    columns = np.vstack([y.real, y.imag, x, curves])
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
