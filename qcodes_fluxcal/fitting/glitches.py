"""Single points that stand out from a trace: glitches, or lines narrower than the step."""

from collections.abc import Sequence

import numpy as np

from ..model.arrays import Floats, Mask, Signal
from .line_result import Peak

# The two points beside a lone one have under this share of its height. A line that is 1.2 steps
# wide gives them 0.26.
_LONE_SHARE = 0.15
_BASELINE_POINTS = 17
# A lone point's fitted width is under this many steps.
_NARROW_STEPS = 1.5
# So many lone points cannot all be lines.
_MANY = 3
# In median deviations of the trace; about four standard deviations of complex noise.
_STANDS_OUT = 3.5


def _lone(signal: Signal) -> tuple[Mask, Floats]:
    """Return the points whose neighbours lie on the baseline, and each point's distance from it."""
    from scipy.ndimage import median_filter

    parts = (np.real(signal).astype(float), np.imag(signal).astype(float))
    real, imaginary = (part - median_filter(part, _BASELINE_POINTS) for part in parts)
    excess = np.pad(real + 1j * imaginary, 1)
    size = np.abs(excess[1:-1])
    return np.abs(excess[:-2] + excess[2:]) / 2 < _LONE_SHARE * size, size


def lone_peaks(frequency: Floats, signal: Signal, peaks: Sequence[Peak]) -> list[Peak]:
    """Return the peaks of a sorted trace that rest on one point."""
    step = np.ptp(frequency) / (len(frequency) - 1) if peaks else 0
    if not (narrow := [peak for peak in peaks if peak.width < _NARROW_STEPS * step]):
        return []
    lone, size = _lone(signal)
    near = (np.abs(frequency - peak.center) <= max(step, peak.width) for peak in narrow)
    return [peak for peak, at in zip(narrow, near, strict=True) if lone[(size * at).argmax()]]


def without_glitches(
    frequency: Floats, signal: Signal, peaks: Sequence[Peak]
) -> tuple[Floats, Signal] | None:
    """Return the trace with lone points interpolated (a Hampel filter), if ``peaks`` has many."""
    if len(peaks) < _MANY or len(lone_peaks(frequency, signal, peaks)) < _MANY:
        return None
    lone, size = _lone(signal)
    sound = ~(lone & (size > _STANDS_OUT * np.median(size)))
    return frequency, np.interp(frequency, frequency[sound], signal[sound])
