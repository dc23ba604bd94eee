"""Find the centre of a well-sampled pattern of any shape from its mirror symmetry.

The overlap of a signal s with its mirror image about c, the sum of s(c + d) s(c - d), is its
autoconvolution at 2c. Noise adds nothing to it on average. Lengths are in a batch's ``x``.
"""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from ..model.arrays import Floats, Signal
from .rabi import Pattern

_FEWEST_POINTS = 40
# The share of the trace, at each end, that sets the baseline.
_ENDS = 0.1
_UPSAMPLING = 4
# The overlap over the energy. Fringes that alias reach 2/3, from their envelope alone.
_SYMMETRIC = 0.9
# The energy, in noise variances a point, from which that ratio is known well enough.
_CLEAR = 3.0
# The inner over the outer radius of the energy, above which the two halves are two lines.
_HOLLOW = 0.45
# The least mean signal within the outer radius, over the tallest. Separate lines fill less.
_FILLED = 0.3
# The shares of the energy within those radii.
_INNER, _OUTER = 0.1, 0.9
# The outer radius spans at least so many steps, and the nearer edge is so many radii away.
_RESOLVED, _CLEARANCE = 7.0, 2.7
# A Lorentzian has the outer share of its energy within this many half-widths.
_OUTER_HALF_WIDTHS = 1.37
# In steps: how far interpolation between the samples may move the centre.
_GRID_ERROR = 0.2


def mirror_pattern(x: Floats, y: Signal, noise: float) -> tuple[Pattern, float] | None:
    """Return the trace as one pattern, if it is its own mirror image and has no wide gaps.

    Also return the energy of its antisymmetric part. ``noise`` is the variance of one quadrature.
    """
    count, step = len(x), 2 / (len(x) - 1)
    if count < _FEWEST_POINTS or np.ptp(np.diff(x)) > 0.1 * step:
        return None
    ends = np.abs(x) > 1 - 2 * _ENDS
    y = y - np.polyval(np.polyfit(x[ends], y[ends], 1), x)
    turn = np.exp(1j * np.angle(y.sum()))
    signal = (y / turn).real
    energy = signal @ signal - count * noise
    if energy < _CLEAR * count * noise:
        return None
    size = next_fast_len(2 * count, real=True)
    spectrum = rfft(signal, size)
    overlap = _UPSAMPLING * irfft(spectrum**2, _UPSAMPLING * size)
    center = overlap.argmax() * step / (2 * _UPSAMPLING) - 1
    if overlap.max() < _SYMMETRIC * energy:
        return None

    order = np.abs(x - center).argsort()
    within = np.cumsum(signal[order] ** 2 - noise) / energy
    inner, outer = (abs(x[order[(within > share).argmax()]] - center) for share in (_INNER, _OUTER))
    core = signal[np.abs(x - center) <= outer]
    whole = _RESOLVED * step < outer < (1 - abs(center)) / _CLEARANCE
    if not whole or inner > _HOLLOW * outer or core.mean() < _FILLED * core.max():
        return None
    # Only the slopes that stand above the noise place the centre.
    slopes = max((np.diff(signal) ** 2).sum() - 3 * count * noise, 0) / step**2
    slopes = max(slopes, energy / (2 * outer) ** 2)
    error = np.hypot(np.sqrt(2 * noise / slopes), _GRID_ERROR * step)
    half_width = outer / _OUTER_HALF_WIDTHS
    return Pattern(center, error, half_width, energy, signal * turn), (energy - overlap.max()) / 2
