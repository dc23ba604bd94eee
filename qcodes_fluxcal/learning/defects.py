"""Lines that are not the qubit's, and frequencies at which the qubit strays from its spectrum.

A spur is a cluster of lines at one frequency. A TLS is found by a likelihood-ratio test of the
residuals against an avoided crossing, ±√(Δ²/4 + g²) − Δ/2, on a grid of its frequency and g.
"""

from typing import Any, NamedTuple

import numpy as np

from ..data.observations import Observations
from ..model.arrays import Floats, Mask
from ..model.dressing import repulsion

LARGEST_TLS_SHIFT = 3e7
"""A crossing shifts a line by g at most, so a larger residual (Hz) has another cause."""
# Lines are one spur within four errors or a third of their width. It must show in most scans that
# cover it, and by default three times: two lines may coincide by chance.
_SAME_ERRORS, _SAME_PER_WIDTH, _LEAST_SEEN_SHARE, _LEAST_SEEN = 4, 3, 0.55, 3
# The grid (Hz): g from a few times the noise, and frequencies around a point in steps of that g.
_TLS_COUPLINGS, _TLS_DETUNINGS = np.geomspace(1.5e6, 2.5e7, 11), np.arange(-7e7, 7.1e7, 2e6)
# A qubit is searched if a residual exceeds the largest of n normal ones, √(2 ln n), with n at least
# this. To save time on long runs the bar also rises by 1σ per so many layouts.
_LEAST_LAYOUTS, _LAYOUTS_PER_SIGMA = 30, 1500
# Limits on the effort for one qubit, and the points that a crossing needs beside the arc's five.
_WORST_POINTS, _NEAR_POINTS, _LEAST_POINTS = 3, 150, 8
# Student's ν, so that one wild point is no proof; the Δχ² of a detection, and what must be left
# of it without its best line.
_TAILS, _TLS_EVIDENCE, _CONFIRMATION = 15, 17.0, 6.0
# A zone ends where g²/Δ falls to this many times the noise, within bounds (Hz) that leave most of
# the band.
_EDGE_NOISES, _HALF_WIDTHS = 1.5, (1.5e7, 1.5e8)


class FixedMode(NamedTuple):
    """A spur, a TLS or an avoid zone: a range (Hz) of one qubit's band that no bias moves."""

    qubit: int
    centre: float
    half_width: float


class Crossing(NamedTuple):
    """A first estimate of a TLS (Hz). One that is not ``confirmed`` rests on a single line."""

    qubit: int
    frequency: float
    coupling: float
    confirmed: bool


def find_spurs(
    observations: Observations, unexplained: Mask, *, least: int = _LEAST_SEEN
) -> list[FixedMode]:
    """Return the lines that stay put whatever the bias, among ``unexplained`` candidates.

    It takes ``least`` observations, or one fewer when each came with a second line.
    """
    spurs = []
    accompanied = np.isfinite(observations.centre).sum(axis=-1) > 1
    for qubit in np.flatnonzero(unexplained.sum(axis=(0, 2)) >= max(least - 1, 1)):
        settings, slots = np.nonzero(unexplained[:, qubit])
        centre, error, width = (
            values[settings, qubit, slots]
            for values in (observations.centre, observations.error, observations.width)
        )
        tolerance = np.fmax(_SAME_ERRORS * error, width / _SAME_PER_WIDTH)
        left = np.ones(len(centre), dtype=bool)
        for index in np.argsort(error):
            same = left & (np.abs(centre - centre[index]) < np.hypot(tolerance, tolerance[index]))
            seen = np.unique(settings[same])
            if not left[index] or len(seen) < least - accompanied[seen, qubit].all():
                continue
            where, size = float(np.median(centre[same])), float(np.median(width[same]))
            low, high = observations.low[:, qubit], observations.high[:, qubit]
            if len(seen) > _LEAST_SEEN_SHARE * ((low + size < where) & (where < high - size)).sum():
                spurs.append(FixedMode(int(qubit), where, size))
                left &= ~same
    return spurs


def find_tls(solution: Any, residual: Floats, error: Floats) -> list[Crossing]:
    """Return for each qubit the avoided crossing, if any, that best explains its residuals.

    ``solution`` is the fit. ``residual`` and its ``error`` are (layout, qubit), each from a fit
    without that point.
    """
    usable = np.abs(residual) < LARGEST_TLS_SHIFT
    size = np.where(usable, np.abs(residual / error), 0)
    striking = np.sqrt(2 * np.log(max(len(residual), _LEAST_LAYOUTS)))
    striking += len(residual) / _LAYOUTS_PER_SIGMA
    found = []
    for qubit in np.flatnonzero(size.max(axis=0, initial=0) > striking):
        keep = usable[:, qubit]
        frequency, left, scale, weight, leverage = (
            each[keep, qubit]
            for each in (solution.predicted, residual, error, solution.weight, solution.leverage)
        )
        worst = frequency[np.argsort(-size[keep, qubit])[:_WORST_POINTS]]
        rows = np.zeros((len(left), 0))
        if solution.projected is not None:
            # The fit has taken up much of a crossing's pull, so both are compared after the fit.
            rows, left, scale = (
                solution.projected[qubit, keep],
                left * (1 - leverage),
                scale * np.sqrt(1 - leverage),
            )
        if crossing := _best_crossing(worst, frequency, left, scale, rows, weight):
            found.append(Crossing(int(qubit), *crossing))
    return found


def tls_half_width(coupling: float, noise: float, frequency_error: float) -> float:
    """Return half the width (Hz) of the zone in which a TLS matters."""
    return float(np.clip(coupling**2 / (_EDGE_NOISES * noise) + 2 * frequency_error, *_HALF_WIDTHS))


def _best_crossing(
    worst: Floats, frequency: Floats, residual: Floats, error: Floats, rows: Floats, weight: Floats
) -> tuple[float, float, bool] | None:
    """Return the frequency and g (Hz) of a crossing near the ``worst``, and if it is confirmed."""
    if len(frequency) < _LEAST_POINTS:
        return None
    centres = (worst[:, None] + _TLS_DETUNINGS).ravel()
    near = np.argsort(np.abs(frequency[:, None] - worst).min(axis=1))[:_NEAR_POINTS]
    frequency, residual, error, rows, weight = (
        each[near] for each in (frequency, residual, error, rows, weight)
    )
    shift = repulsion(frequency - centres[:, None], _TLS_COUPLINGS[:, None, None])
    shift -= (shift * weight) @ rows @ rows.T

    def cost(miss: Floats) -> Floats:
        return np.asarray((_TAILS + 1) * np.log1p((miss / error) ** 2 / _TAILS))

    gains = cost(residual) - cost(residual - shift)
    evidence = gains.sum(axis=-1)
    if evidence.max() < _TLS_EVIDENCE:
        return None
    strength, place = np.unravel_index(evidence.argmax(), evidence.shape)
    others = evidence.max() - gains[strength, place].max()
    return float(centres[place]), float(_TLS_COUPLINGS[strength]), bool(others > _CONFIRMATION)
