"""Fit the line of a coherent square pulse with Rabi's formula.

With u the detuning in Rabi frequencies, the excitation is (1 - V cos(θ √(1 + u²))) / (1 + u²) / 2.
θ is the pulse's angle on resonance, and decay lowers the visibility V. The fit has many local
minima, so it starts from the best of a bank of matched filters. Lengths are in a batch's ``x``.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import leastsq

from ..model.arrays import Floats, Mask, Signal
from .traces import NOISE_FLOOR, power

# The filters: bins of u, shifts of the centre in u, and angles. Larger angles are left to symmetry.
_BINS_PER_RABI, _REACH = 16, 8
_SHIFTS = np.arange(-2, 2.01, 1 / 12)
_ANGLES = np.pi * np.arange(0.75, 8.1, 0.25)
# The Rabi frequencies tried, in half-widths of the trace's strongest bump.
_RATES = np.geomspace(0.2, 8, 32)
# A pattern whose fringes, or Rabi frequency, span fewer steps than this would draw anything.
_FINEST = 0.9
# Beyond this angle, fringes must span so many steps, or a long pulse's aliases would pass for them.
_FEW_FRINGES, _NYQUIST = 3.1 * np.pi, 2.5
# For each step that its fringes lack of so many, a pattern's centre scatters by this many steps.
_WELL_SAMPLED, _GRID_ERROR = 3.0, 0.15
# A broader pattern has no baseline beside it, and cannot be told from a ripple.
_BROADEST = 0.25
# The best filter of a true pattern misses about this share of its energy, being on a grid.
_GRID_LOSS = 0.03
# Filters within about this share of the best one's energy are as good, however low the noise.
_GRID_BLUR = 0.005
_STARTS = 3


class Pattern(NamedTuple):
    """A fitted pulse line: ``curve`` is its signal, and ``gain`` the sum of squares it explains."""

    center: float
    error: float
    half_width: float
    gain: float
    curve: Signal


def _excitation(detuning: Floats, angle: Floats | float, visibility: float = 1.0) -> Floats:
    rate = 1 + detuning * detuning
    return np.asarray((1 - visibility * np.cos(angle * np.sqrt(rate))) / (2 * rate))


@cache
def _filters() -> tuple[Floats, Floats]:
    """Return the filters as [angle and shift, bin], and their squares."""
    bins = (np.arange(2 * _REACH * _BINS_PER_RABI) + 0.5) / _BINS_PER_RABI - _REACH
    bank = _excitation(bins - _SHIFTS[:, None], _ANGLES[:, None, None]).reshape(-1, len(bins))
    return bank.astype(np.float32), (bank * bank).astype(np.float32)


def fit_pattern(
    x: Floats, y: Signal, bump: Floats, noise: float, least_gain: float
) -> Pattern | None:
    """Return the pulse line that best fits a trace, if it explains ``least_gain`` or more.

    Args:
        x: The axis.
        y: The signal, without its best straight line.
        bump: The shape, as in `Components`, of the trace's strongest bump.
        noise: The variance of one quadrature.
        least_gain: A sum of squares.
    """
    middle, half_width, _, step, _ = bump
    baseline = np.linalg.qr(np.column_stack([np.ones(len(x)), x]))[0]
    rates = half_width * _RATES
    if not len(rates := rates[_is_resolved(rates, _ANGLES[0], step)]):
        return None
    heights, gains = _match((x - middle) / rates[:, None], y, baseline)
    gains *= _is_resolved(rates, _ANGLES[:, None], step)[:, None]
    if gains.max() <= (1 - _GRID_LOSS) * least_gain:
        return None
    turn = np.exp(1j * np.angle(heights.flat[gains.argmax()]))
    upright = (y / turn).real

    def curve(values: Floats) -> Floats:
        center, rabi, angle, decay = values
        return _excitation((x - center) / (abs(rabi) + NOISE_FLOOR), angle, 1 / (1 + decay**2))

    def unit(values: Floats) -> Floats:
        line = curve(values)
        line -= baseline @ (line @ baseline)
        return np.asarray(line / np.sqrt(line @ line + NOISE_FLOOR**4))

    def residual(values: Floats) -> Floats:
        line = unit(values)
        return np.asarray(upright - line * (line @ upright))

    centers, fits = middle + _SHIFTS[:, None] * rates, []
    for angle in gains.max(axis=(1, 2)).argsort()[-_STARTS:]:
        shift, rate = np.unravel_index(gains[angle].argmax(), centers.shape)
        start = [centers[shift, rate], rates[rate], _ANGLES[angle], 0.3]
        fits.append(leastsq(residual, start, full_output=True, ftol=1e-4, maxfev=60)[0])
    best = min(fits, key=lambda values: float(power(residual(values)).sum()))
    line, rabi = unit(best), abs(best[1])
    gain = float(power(line @ y))
    if not (gain > least_gain and _is_resolved(rabi, abs(best[2]), step)):
        return None

    # The centre's error, with the Rabi frequency and the angle free. A misfit counts as noise.
    noise = max(noise, np.average(residual(best) ** 2, weights=line**2))
    nudges = NOISE_FLOOR * np.eye(4)[:3]
    slopes = np.array([unit(best + nudge) - line for nudge in nudges]) / NOISE_FLOOR
    variance = noise / gain * np.linalg.inv(slopes @ slopes.T + NOISE_FLOOR * np.eye(3))[0, 0]
    # Other minima, such as one lobe taken for the whole line, count by their likelihood.
    odds = np.exp((gains - gains.max()) / (2 * (noise + _GRID_BLUR * gain))).sum(axis=0)
    away = (centers - best[0]) * (np.abs(centers - best[0]) > rabi / 4)
    variance += (odds * away**2).sum() / odds.sum()
    variance += (_GRID_ERROR * max(_WELL_SAMPLED * step - _fringe(rabi, abs(best[2])), 0)) ** 2
    signal = curve(best)
    return Pattern(
        best[0], np.sqrt(abs(variance)), rabi, gain, signal * (line @ y) / (line @ signal)
    )


def _fringe(rabi: Floats, angle: Floats) -> Floats:
    """Return the spacing of the outer fringes, which is 1 / duration."""
    return np.asarray(rabi * 2 * np.pi / np.maximum(angle, np.pi))


def _is_resolved(rabi: Floats, angle: Floats, step: float) -> Mask:
    fringe = _fringe(rabi, angle)
    aliased = (fringe < _NYQUIST * step) & (angle > _FEW_FRINGES)
    return (np.minimum(fringe, rabi) > _FINEST * step) & (rabi < _BROADEST) & ~aliased


def _match(detuning: Floats, y: Signal, baseline: Floats) -> tuple[Signal, Floats]:
    """Return each filter's overlap with ``y`` and the squares it explains: [angle, shift, rate]."""
    bank, squares = _filters()
    size = bank.shape[1]
    rates, points = np.nonzero(np.abs(detuning) < _REACH - NOISE_FLOOR)
    bins = rates * size + ((detuning[rates, points] + _REACH) * _BINS_PER_RABI).astype(int)
    sums = np.array(
        [
            np.bincount(bins, column[points], size * len(detuning)).reshape(-1, size).T
            for column in (y.real, y.imag, *baseline.T, np.ones(len(y)))
        ],
        np.float32,
    )
    real, imaginary, level, tilt = bank @ sums[:4]
    whole = squares @ sums[4]
    # A filter that is nearly all baseline is no line.
    norm = np.maximum(whole - level**2 - tilt**2, 0.1 * whole + NOISE_FLOOR)
    shape = len(_ANGLES), len(_SHIFTS), -1
    return (real + 1j * imaginary).reshape(shape), ((real**2 + imaginary**2) / norm).reshape(shape)
