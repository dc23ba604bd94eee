"""The noise that a fit leaves."""

from dataclasses import dataclass

import numpy as np

from ..model.arrays import Floats, Integers, Mask, Signal
from .lorentzians import Components, freedom, profiles
from .traces import NOISE_FLOOR, Batch, detrend, power

# The gain, in noise variances, below which a broad component may be drift.
_MODEST = 300


@dataclass(frozen=True)
class Noise:
    """The noise of each trace of a batch.

    Attributes:
        variance: Per quadrature, averaged over the IQ directions.
        ellipse: The excess variance along the noisiest direction, at twice that direction's angle.
        correlation: The number of neighbouring points that share their noise.
        wander: How fast the noise variance grows with a line's width in points, from drift.
        degrees: The degrees of freedom behind the estimate.
        cost: The residual's sum of squares.
    """

    variance: Floats
    ellipse: Signal
    correlation: Floats
    wander: Floats
    degrees: Floats
    cost: Floats

    @classmethod
    def empty(cls, traces: int) -> "Noise":
        """Return a table for `store` to fill."""
        return cls(np.ones(traces), np.zeros(traces, complex), *np.ones((4, traces)))

    def store(self, rows: Integers, other: "Noise") -> None:
        """Copy ``other`` into the chosen traces."""
        for name, value in vars(self).items():
            value[rows] = getattr(other, name)

    def take(self, rows: Integers) -> "Noise":
        """Return the noise of the chosen traces."""
        return Noise(**{name: value[rows] for name, value in vars(self).items()})

    def against(self, height: Signal, points: Floats) -> Floats:
        """Return the variance that competes with lines of these heights and widths in points."""
        excess = (self.ellipse[:, None] * np.exp(-2j * np.angle(height))).real
        along = np.maximum(self.variance[:, None] + excess, 0.3 * self.variance[:, None])
        shared = np.minimum(self.correlation[:, None], 1 + 2 * points)
        return np.asarray(along * np.maximum(shared, 1 + self.wander[:, None] * points))


def measure_noise(batch: Batch, fit: Components) -> Noise:
    """Describe the residual. It counts as round and white unless it clearly is not."""
    degrees = freedom(batch, fit.height.shape[1]).astype(float)
    variance = fit.cost / degrees + NOISE_FLOOR**2
    total = fit.cost + NOISE_FLOOR**2
    flattening = (fit.residual**2).sum(axis=1) / total
    elliptic = ~batch.real & (power(flattening) * batch.count > 7)
    degrees /= 1 + elliptic * power(flattening)
    # Drift often moves one quadrature only, so look along the main line's direction as well.
    main = fit.height[np.arange(len(total)), fit.gain.argmax(axis=1)]
    turned = fit.residual * np.exp(-1j * np.angle(main))[:, None]
    size = fit.height.shape[1]
    shared = np.maximum(
        _neighbour_correlation(turned.real, batch.count, batch.count, size),
        _neighbour_correlation(turned, batch.count, degrees, size),
    )
    correlation = (1 + shared) / (1 - shared)
    # Drift draws broad, modest components of its own. Put back, they show its true size.
    half_width, step = fit.shape[:, 1], fit.shape[:, 3]
    modest = (fit.gain < _MODEST * variance[:, None]) & (half_width > 3 * step)
    modest &= fit.gain < fit.gain.max(axis=1, keepdims=True)
    modest &= (modest.sum(axis=1, keepdims=True) > 1) & (
        np.abs(fit.height) ** 2 < 50 * variance[:, None]
    )
    slow = turned.real
    if modest.any():
        bumps = profiles(batch.x, fit.shape)
        height = (fit.height * np.exp(-1j * np.angle(main))[:, None]).real * modest
        slow = slow + detrend(batch.x, (height[:, :, None] * bumps).sum(axis=1), batch.valid)
    wander = _wander(slow, batch.count)
    return Noise(variance, variance * flattening * elliptic, correlation, wander, degrees, fit.cost)


def may_drift(fit: Components, noise: Noise) -> Mask:
    """Return the traces that are more than one sharp or strong line in white noise."""
    half_width, step = fit.shape[:, 1, 0], fit.shape[:, 3, 0]
    broad = (half_width > 0.1) | (half_width > 6 * step)
    modest = fit.gain[:, 0] < _MODEST * noise.variance
    coloured = (noise.correlation > 1) | (noise.wander > 0)
    return np.asarray((fit.gain.shape[1] > 1) | (broad & modest) | coloured)


def _neighbour_correlation(residual: Signal, count: Integers, samples: Signal, size: int) -> Floats:
    """Return the correlation of neighbouring points where it is significant, and else zero."""
    product = (residual[:, 1:] * residual[:, :-1].conj()).real.sum(axis=1)
    # A fit absorbs slow noise, so that even white noise leaves a negative correlation.
    shared = product / (power(residual).sum(axis=1) + NOISE_FLOOR**2) + (2 + size) / count
    significant = shared > 2.3 / np.sqrt(samples)
    return np.asarray(significant * np.clip(shared * (1 + 4 * size / count), 0, 0.9))


def _wander(residual: Floats, count: Integers) -> Floats:
    """Return the excess variance of block sums over that of white noise, per point of a block."""
    variance = (residual**2).sum(axis=1) + NOISE_FLOOR**2
    wander = np.zeros(len(count))
    for block in (4, 8, 16, 64):
        sums = residual.reshape(len(count), -1, block).sum(axis=2)
        excess = (sums**2).sum(axis=1) / variance - 1
        significant = (count >= 10 * block) & (excess > 3 * np.sqrt(2 * (block - 1) / count))
        wander = np.maximum(wander, significant * excess * 4 / block)
    return wander
