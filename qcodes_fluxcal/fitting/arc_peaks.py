"""The peaks of a map's rows, and the tracks that they form from row to row."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..model.arrays import Floats, Mask
from .arc_result import ArcFit
from .arc_search import Candidates
from .lines import MOST_PEAKS, LineFit
from .spectrum import fit_points

# The significance beyond which a peak is surely not noise.
CLEAR = 6.0
# Enough for an arc, its two-photon line, a copy and a neighbour.
_MOST_TRACKS = 4
# A frequency recurs if this many rows have a peak at it.
_RECURRING = 6
# Noise spreads 0.7 times as far as it steps from row to row, and the top of an arc further.
_STILL = 1.0
# Peaks are at one frequency within three errors, kept between these shares of their width.
_SAME_ERRORS, _SAME_WIDTHS = 3, (0.1, 0.3)
# A fixed line is followed over gaps of this many rows, within this many widths. A spread below
# this share of its width is still in any case.
_LONGEST_GAP, _FOLLOWED_WIDTHS, _STILL_WIDTHS = 3, 3, 0.02
# Among strong lines (this quantile), a peak with this share of their significance is likelier
# noise, and could lever the curve.
_STRONG, _MARGINAL = 0.75, 0.3
# Parallel tracks' distance varies by this share of their motion plus noise, and at most the next.
_PARALLEL, _NOISY_PARALLEL = 0.2, 0.6


@dataclass(frozen=True)
class Track:
    """One line followed through a map, whether or not it is an arc.

    Attributes:
        fit: Its curve. ``used`` marks its rows even if it is no arc.
        width: Its full width at half maximum, in Hz.
        strength: The sum of its rows' signal-to-noise ratios.
    """

    fit: ArcFit
    width: float
    strength: float

    @property
    def depth(self) -> float:
        """The range of frequencies that it was followed over."""
        return float(np.ptp(self.fit.centers[self.fit.used]))

    @property
    def signal_to_noise(self) -> float:
        """That of one row."""
        return self.strength / float(self.fit.used.sum())

    def with_f_max_error(self, extra: float) -> "Track":
        """Return it with ``extra`` Hz added in quadrature to the error of f_max."""
        covariance = self.fit.covariance.copy()
        covariance[0, 0] += extra**2
        error = float(np.hypot(self.fit.f_max_error, extra))
        return replace(self, fit=replace(self.fit, f_max_error=error, covariance=covariance))

    def refused(self, reason: str) -> "Track":
        """Return it as no arc."""
        return replace(self, fit=replace(self.fit, found=False, reason=reason))

    def offsets(self, other: "Track", bias: Floats) -> Floats:
        """Return how far its centres lie above the other's curve, in Hz."""
        return np.asarray((self.fit.centers - other.fit.frequency(bias))[self.fit.used])

    def follows(self, other: "Track", bias: Floats) -> bool:
        """Return whether it runs parallel to the other's curve, as a second transition does."""
        noise = np.median(self.fit.center_errors[self.fit.used])
        moves = np.std(self.fit.centers[self.fit.used])
        most = min(_PARALLEL * moves + 2 * noise, _NOISY_PARALLEL * moves)
        return bool(np.std(self.offsets(other, bias)) < most)


@dataclass(frozen=True)
class Peaks:
    """Every row's peaks as [row, peak]. ``points`` has those that could be the qubit's."""

    points: Candidates
    center: Floats
    width: Floats
    significance: Floats
    window: Floats
    any_fixed: bool

    def on(self, track: Track) -> Mask:
        """Return which peaks belong to a track."""
        near = np.abs(self.center - track.fit.centers[:, None]) <= track.width / 2
        return np.asarray(near & track.fit.used[:, None])


def collect(bias: Floats, axes: Sequence[Floats], lines: Sequence[LineFit]) -> Peaks:
    """Tabulate the peaks and set aside those that do not move."""
    table = np.full((len(bias), MOST_PEAKS, 4), np.nan)
    for row, line in zip(table, lines, strict=True):
        for index, peak in enumerate(line.peaks):
            row[index] = peak.center, peak.center_error, peak.width, peak.significance
    center, error, width, significance = table.transpose(2, 0, 1)
    window = np.array([axis[[0, -1]] if len(axis) else [np.nan, np.nan] for axis in axes])
    span = float(np.median(np.nan_to_num(window[:, 1] - window[:, 0])))
    fixed = _fixed_lines(bias, center, error, width)
    points = Candidates(bias, center, error, span).without(fixed)
    moving = np.isfinite(points.center)
    if moving.any():
        usual = np.quantile(significance[moving], _STRONG)
        points = points.without(significance < min(CLEAR, _MARGINAL * usual))
    return Peaks(points, center, width, significance, window, bool(fixed.any()))


def follow(peaks: Peaks, guess: Mapping[str, float]) -> tuple[list[Track], ArcFit]:
    """Return the tracks, the best supported first, and the first attempt at a fit."""
    points, tracks, fits = peaks.points, [], []
    for _ in range(_MOST_TRACKS):
        present = np.isfinite(points.center)
        width = float(np.median(peaks.width[present])) if present.any() else 0.0
        fits.append(fit := fit_points(points, guess, width))
        members = (points.center == fit.centers[:, None]) & fit.used[:, None]
        if not members.any():
            break
        width = float(np.median(peaks.width[members]))
        tracks.append(Track(fit, width, float(peaks.significance[members].sum())))
        points = points.without(members)
    return tracks, fits[0]


def _fixed_lines(bias: Floats, center: Floats, error: Floats, width: Floats) -> Mask:
    """Return the peaks that recur at one frequency, over a stretch of the sweep or all of it."""
    fixed, order = np.zeros(center.shape, bool), np.argsort(bias)
    for index in zip(*np.nonzero(np.isfinite(center)), strict=True):
        least, most = (share * width[index] for share in _SAME_WIDTHS)
        tolerance = np.clip(_SAME_ERRORS * np.hypot(error, error[index]), least, most)
        same = np.abs(center - center[index]) < tolerance
        seen = np.flatnonzero(same.any(axis=1)[order])
        # An arc of several periods returns to a frequency too, but only after many rows.
        if len(seen) < _RECURRING or np.median(np.diff(seen)) > _LONGEST_GAP:
            continue
        # The top of a broad arc recurs too, but it moves smoothly from row to row.
        distance = np.nan_to_num(center[order] - center[index], nan=np.inf)
        track = distance[np.arange(len(bias)), np.abs(distance).argmin(axis=1)]
        track = track[np.abs(track) < _FOLLOWED_WIDTHS * width[index]]
        if track.std() < max(_STILL * np.diff(track).std(), _STILL_WIDTHS * width[index]):
            fixed |= same
    return fixed
