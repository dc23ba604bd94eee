"""Measure lines that are not Lorentzian.

A fringed, split or flat-topped line is still symmetric. Its envelope comes from adaptive moments:
those under a Gaussian window that is centred on the line and scaled to it. Its centre is where it
best matches its mirror image. A Lorentzian fit would follow the tallest fringe instead, wherever
the grid happens to sample it.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from ..model.arrays import Floats, Mask
from .lorentzians import lorentzian
from .traces import NOISE_FLOOR

# A half-width in steps, from which the place of the grid no longer matters to a Lorentzian fit.
RESOLVED = 4.0
# The window's standard deviation over the spread under it. At sqrt(2) it would match a Gaussian
# line, but could shrink onto one fringe. At 1.6 a Lorentzian's spread is its half-width.
_WINDOW = 1.6
# In steps. A narrower window would itself be undersampled.
_LEAST_WINDOW = 1.15
_ITERATIONS = 8
# A fit can miss fringes that are a few steps from a line. Anything further off is not its own.
_GROWTH, _GROWTH_STEPS = 1.2, 2.5
# The smoothing of fringes before a line is mirrored: in half-widths, and at least in steps.
_BLUR, _LEAST_BLUR = 0.4, 0.7
# In units of that smoothing: the wavenumbers that outlast it, and the centres tried.
_WAVENUMBERS, _SHIFTS = np.arange(0.075, 2.6, 0.15), np.linspace(-2.5, 2.5, 1001)
_MIRROR = np.exp(-_WAVENUMBERS[:, None] * (_WAVENUMBERS[:, None] + 2j * _SHIFTS))
# The share of true Lorentzians that are called misshapen.
_FALSE_MISFITS = 0.02


class Envelopes(NamedTuple):
    """For each row of a signal, the Lorentzian with the same moments, and the window used."""

    center: Floats
    half_width: Floats
    height: Floats
    window: Floats

    def at(self, x: Floats) -> Floats:
        """Return the envelopes as [row, point]."""
        return self.height[:, None] * lorentzian(x, self.center[:, None], self.half_width[:, None])


def cells(x: Floats, valid: Mask) -> Floats:
    """Return the length of axis that each point stands for."""
    before, after = np.zeros((2, *x.shape))
    before[:, 1:] = after[:, :-1] = (x[:, 1:] - x[:, :-1]) * valid[:, 1:]
    # A point beside a hole in the axis does not speak for all of it.
    return np.asarray(np.minimum((before + after) / 2, 2 * np.minimum(before, after)))


def measure_envelopes(
    x: Floats, cell: Floats, signal: Floats, center: Floats, half_width: Floats, step: Floats
) -> Envelopes:
    """Return the envelope of the upright line in each row, from a rough centre and half-width."""
    area, widest = signal * cell, np.minimum(_GROWTH * half_width + _GROWTH_STEPS * step, 2)
    for _ in range(_ITERATIONS):
        window = np.maximum(_WINDOW * half_width, _LEAST_WINDOW * step)
        detuning = x - center[:, None]
        weight = _gaussian(detuning, window)
        mass = area * weight
        total = np.maximum(mass.sum(axis=1), NOISE_FLOOR * step)
        mass *= detuning
        shift = np.minimum(np.maximum(mass.sum(axis=1) / total, -window), window)
        spread = np.maximum((mass * detuning).sum(axis=1) / total - shift**2, step**2 / 4)
        half_width = np.minimum(np.sqrt(spread), np.minimum(window, widest))
        center = center + shift
    center = center.clip(-1, 1)
    unit = (lorentzian(x, center[:, None], half_width[:, None]) * weight * cell).sum(axis=1)
    return Envelopes(center, half_width, total / (unit + NOISE_FLOOR * step), window)


def _symmetry_centers(
    x: Floats, cell: Floats, signal: Floats, envelopes: Envelopes, step: Floats
) -> Floats:
    """Return the c at which each smoothed line best matches its mirror image.

    The overlap of s(c + d) with s(c - d) is the integral of S(k)^2 exp(-2ikc), where S is the
    Fourier transform. Unlike a centroid, its maximum is not pulled by a shoulder or a satellite.
    """
    blur = np.maximum(_BLUR * envelopes.half_width, _LEAST_BLUR * step)
    detuning = (x - envelopes.center[:, None]) / blur[:, None]
    taper = _gaussian(detuning * detuning, (2 * envelopes.window / blur) ** 2)
    waves = np.exp(1j * detuning[:, :, None] * _WAVENUMBERS)
    spectrum = ((signal * cell * taper)[:, :, None] * waves).sum(axis=1) ** 2
    overlap = (spectrum[:, None] @ _MIRROR)[:, 0].real
    return np.asarray(envelopes.center + blur * _SHIFTS[overlap.argmax(axis=1)])


def measure_ragged(
    x: Floats, cell: Floats, signal: Floats, shape: Floats, variance: Floats
) -> Floats:
    """Return the centre, its error, the half-width and the height of the line in each row.

    Structure that the grid resolves cancels by symmetry. What changes from point to point does
    not: it counts as noise in proportion to the envelope, and is measured by second differences.

    Args:
        x: [line, point].
        cell: The `cells` of the axis.
        signal: The upright line, without baseline and other lines.
        shape: [line, 5], its Lorentzian fit, as in `Components`.
        variance: The noise.
    """
    step = shape[:, 3]
    envelopes = measure_envelopes(x, cell, signal, shape[:, 0], shape[:, 1], step)
    detuning = x - envelopes.center[:, None]
    weight = _gaussian(detuning, envelopes.window) * cell
    # A flat top or a shaped pulse has steep tails: try the Gaussian with the same moments too.
    narrowing = np.maximum(1 - (envelopes.half_width / envelopes.window) ** 2, 0.25)
    deviation = envelopes.half_width / np.sqrt(narrowing)
    tailed, bell = envelopes.at(x), _gaussian(detuning, deviation)
    area = (tailed * weight).sum(axis=1)
    top = area / ((bell * weight).sum(axis=1) + NOISE_FLOOR * step)
    both = np.stack([tailed, top[:, None] * bell])
    steep = ((signal - both) ** 2 * np.sqrt(weight * cell)).sum(axis=2).argmin(axis=0) == 1
    smooth = np.where(steep[:, None], both[1], both[0])

    jagged = np.diff(signal - smooth, 2, axis=1) ** 2 / 6 - variance[:, None]
    expected = (smooth[:, :-2] ** 2 + 4 * smooth[:, 1:-1] ** 2 + smooth[:, 2:] ** 2) / 6
    ragged = (jagged * weight[:, 1:-1]).sum(axis=1).clip(min=0)
    ragged /= (expected * weight[:, 1:-1]).sum(axis=1) + NOISE_FLOOR**4
    scatter = variance[:, None] + ragged[:, None] * smooth**2
    slope = area * narrowing + NOISE_FLOOR**2
    return np.array(
        [
            _symmetry_centers(x, cell, signal, envelopes, step),
            np.sqrt(((weight * detuning) ** 2 * scatter).sum(axis=1)) / slope,
            np.where(steep, np.sqrt(2 * np.log(2)) * deviation, envelopes.half_width),
            np.where(steep, top, envelopes.height),
        ]
    )


def misshapen(
    x: Floats, valid: Mask, left: Floats, shape: Floats, variance: Floats
) -> tuple[Mask, Floats]:
    """Return where a fit leaves more than noise around a line (an F test), and that noise.

    Args:
        x: [line, point].
        valid: False on the padding.
        left: The residual along the line's direction.
        shape: [line, 5], as in `Components`.
        variance: The noise of the whole trace, which a misfit may have raised.
    """
    reach = 3 * shape[:, 1] + 2 * shape[:, 3]
    near = (np.abs(x - shape[:, :1]) < reach[:, None]) & valid
    squares = left * left
    inner, points = (squares * near).sum(axis=1), near.sum(axis=1)
    others = np.maximum(valid.sum(axis=1) - points - 2, 1)
    outer = np.abs(squares.sum(axis=1) - inner) / others + NOISE_FLOOR**2
    apart = (others >= 10) & (outer < variance)
    variance = np.where(apart, outer, variance)
    free = np.maximum(points - 3, 1)
    chance = fdtrc(free, np.where(apart, others, others + free), inner / free / variance)
    return chance < _FALSE_MISFITS, variance


def _gaussian(detuning: Floats, deviation: Floats) -> Floats:
    return np.asarray(np.exp(-0.5 * np.minimum((detuning / deviation[:, None]) ** 2, 100)))
