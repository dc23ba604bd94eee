"""Following one resonance through the rows of a map, with the curves that might explain it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..model.arrays import Floats, Integers, Mask
from .resonator_curve import HALF_WEIGHT, Curve, refined, rough_curves

FEWEST_ROWS = 8
"""Two more than a curve has parameters."""
# So many of the grid's curves are refined, and so many of those are refined again.
_ROUGH, _FINE = 6, 3
# The scatter, as a share of the points' spread, with which a rough curve is first fitted.
_FIRST_SCATTER = 0.04
# A point further off than so many errors is not of the curve, and costs no more than at that.
_OUTLIER = 4.5
# What a row costs in which the curve expects a resonance and none shows, in -2 ln(likelihood).
_MISSING = 4.0
_MEDIAN_MISS = 0.6745


class Rows(NamedTuple):
    """A map's resonances (Hz), as (row, candidate) arrays padded with NaN, by rising ``bias``.

    ``low`` and ``high`` are the frequencies between which each row could have shown one.
    """

    bias: Floats
    center: Floats
    error: Floats
    width: Floats
    low: Floats
    high: Floats

    @property
    def x(self) -> Floats:
        """The biases, scaled to run from -0.5 to 0.5."""
        return np.asarray((self.bias - self.bias[0]) / np.ptp(self.bias) - 0.5)

    @property
    def seen(self) -> Mask:
        """The rows that hold a resonance."""
        return np.asarray(np.isfinite(self.center).any(axis=1))

    def without(self, gone: Mask) -> "Rows":
        """Return these rows with some (row, candidate) resonances taken out."""
        return self._replace(center=np.where(gone, np.nan, self.center))


@dataclass(frozen=True)
class Track:
    """A curve through rows. Its y counts from ``zero`` in steps of ``unit`` (Hz).

    Attributes:
        scatter: Of the points around the curve, beyond their own errors, in y.
    """

    rows: Rows
    zero: float
    unit: float
    curve: Curve
    scatter: float

    @property
    def fineness(self) -> float:
        """As `Curve.branches` takes it."""
        return self.unit / abs(self.zero)

    def frequency(self, x: Floats) -> Floats:
        """Return the resonator's frequency (Hz)."""
        return np.asarray(self.zero + self.unit * self.curve.branches(x, self.fineness)[0])

    def points(self) -> "Points":
        """Return each row's candidate that is nearest to the curve."""
        x, every = self.rows.x, (self.rows.center - self.zero) / self.unit
        misses = every - self.curve.nearest(x[:, None], every, self.fineness)
        place = np.arange(len(x)), np.nan_to_num(np.abs(misses), nan=np.inf).argmin(axis=1)
        own, y = self.rows.error[place] / self.unit, every[place]
        spread = self.curve.spread(x, y, np.hypot(own, self.scatter), self.fineness)
        return Points(y, own, misses[place], spread, place[1])

    def cost(self) -> float:
        """Return -2 ln(likelihood), up to what all curves of equal ``scatter`` share."""
        rows, points, expected = self.rows, self.points(), self.frequency(self.rows.x)
        absent = ~points.used & (rows.low < expected) & (expected < rows.high)
        widening = 2 * np.log(points.spread / np.hypot(points.error, self.scatter))
        return points.cost(points.miss) + float(
            widening[points.used].sum() + _MISSING * absent.sum()
        )

    def improved(self) -> "Track":
        """Return the curve refitted to its nearest points, with their scatter around it."""
        points, seen = self.points(), self.rows.seen
        error = np.hypot(points.error, self.scatter)[seen]
        curve = refined(self.curve, self.rows.x[seen], points.y[seen], error, self.fineness)
        miss, count = np.abs(replace(self, curve=curve).points().miss[seen]), seen.sum()
        # A robust fit passes through as many points as it has parameters.
        typical = np.median(np.sort(miss)[len(curve) - 1 :]) / _MEDIAN_MISS if count else 0
        excess = np.sqrt(max(typical**2 - np.median(points.error[seen]) ** 2, 0))
        return replace(self, curve=curve, scatter=float(excess))


class Points(NamedTuple):
    """By row, in units of y: a resonance, its own error, its miss, and the ``spread`` expected."""

    y: Floats
    error: Floats
    miss: Floats
    spread: Floats
    candidate: Integers

    @property
    def used(self) -> Mask:
        """The rows whose resonance lies on the curve."""
        return np.asarray(np.abs(self.miss) < _OUTLIER * self.spread)

    def cost(self, miss: Floats) -> float:
        """Return the robust χ² of these misses."""
        size = np.minimum(np.abs(miss / self.spread), _OUTLIER) / HALF_WEIGHT
        return float(HALF_WEIGHT**2 * np.nansum(np.log1p(size**2)))


def tracks_through(rows: Rows, fastest: float) -> list[Track]:
    """Return the best curves of up to ``fastest`` periods, the best first, with its scatter."""
    seen, rough = rows.seen, []
    for centres in _sequences(rows.center[seen]):
        low, zero, high = np.quantile(centres, [0.1, 0.5, 0.9])
        unit = max(high - low, float(np.nanmedian(rows.error)))
        found = rough_curves(rows.x[seen], (centres - zero) / unit, fastest)
        rough += [(cost, Track(rows, zero, unit, curve, _FIRST_SCATTER)) for cost, curve in found]
    tracks = [track.improved() for _, track in sorted(rough, key=lambda each: each[0])[:_ROUGH]]
    return _ranked([track.improved().improved() for track in _ranked(tracks)[:_FINE]])


def _sequences(centres: Floats) -> list[Floats]:
    """Return each row's strongest resonance; if most rows hold several, the outermost too."""
    strongest = centres[np.arange(len(centres)), np.isfinite(centres).argmax(axis=1)]
    if np.median(np.isfinite(centres).sum(axis=1)) < 2:
        return [strongest]
    # A resonator that passes a fixed feature is the farthest from where most lie.
    away = np.nanargmax(np.abs(centres - np.nanmedian(centres)), axis=1)
    farthest = centres[np.arange(len(centres)), away]
    return [np.nanmin(centres, axis=1), np.nanmax(centres, axis=1), strongest, farthest]


def _ranked(tracks: list[Track]) -> list[Track]:
    least = min(track.scatter * track.unit for track in tracks)
    alike = (replace(track, scatter=least / track.unit) for track in tracks)
    order = np.argsort([track.cost() for track in alike])
    return [tracks[index] for index in order]
