"""A qubit's period and sweet spot from a map of its resonator against bias."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from ..errors import InputError
from ..model.arrays import Floats, Mask, Signal
from .arc_search import check_guess
from .arcs import rows_of
from .line_result import LineFit, Peak
from .resonator_arc_result import ResonatorArcFit
from .resonator_tracks import FEWEST_ROWS, Rows, tracks_through
from .resonator_verdict import FLAT, judged
from .resonators import fit_resonators
from .spectrum import check_bias, check_hertz

__all__ = ["ResonatorArcFit", "fit_resonances", "fit_resonator_arc", "fit_resonator_points"]

EMPTY = (
    f"a resonance shows at fewer than {FEWEST_ROWS} biases; check the window and the readout "
    "power, or take more biases"
)
TWO = "two resonators move with the bias; guess the resonator's frequency, or narrow the window"
# A period may be this many times shorter than its guess. It is sought down to two steps of bias.
_SHORTER, _FEWEST_STEPS = 4.5, 2.0
_MOST_CANDIDATES, _MOST_RESONATORS, _MOST_PERIODS = 4, 3, 200
# What a first resonator leaves over is another if it shows in this share of as many rows.
_ANOTHER = 0.5
# A line moves its own qubit at least so many times as fast as any other.
_CROSSTALK_PERIODS = 2.0
# Beside a resonance, one that is so many times broader is a standing wave in the cables.
_BACKGROUND_WIDTHS = 3.5
# No centre is trusted to better than this share of its width, as its shape is never exact.
# Within a width of the window's edge, a resonance seems to stop or even turn back.
_LEAST_ERROR, _EDGE_ERROR = 0.003, 0.2
# The width that stands in for a table's, as a share of its range of frequencies.
_TABLE_WIDTH = 0.3
# Rows are added up if no more than this share of them shows a resonance, and if their steps of bias
# differ by no more than that share.
_MOSTLY_SEEN, _UNEVEN = 0.7, 0.1
# A source has stalled if so many rows at an end of the sweep agree within so many errors, and the
# other rows fit a curve that misses them by this many of its usual misses.
_STALLED_ROWS, _STILL, _MISSED = 4, 4.0, 10.0


def fit_resonator_arc(
    bias: Any, frequency: Any, signal: Any, *, guess: Mapping[str, float] | None = None
) -> ResonatorArcFit:
    """Fit a map of a readout resonator against its qubit's bias.

    Args:
        bias: The bias of each row, in any unit and order.
        frequency: The readout tones in Hz: one axis for all rows, or one for each.
        signal: The complex response, or its magnitude, as ``signal[bias, frequency]``.
        guess: None is needed. ``period`` gives the sign, ``offset`` chooses among several sweet
            spots, and ``resonator`` (Hz) among several resonators.

    Raises:
        InputError: For shapes that do not match, frequencies not in Hz or a bad guess.
    """
    known, biases = _checked(guess), check_bias(bias)
    axes, signals = zip(*rows_of(len(biases), frequency, signal), strict=True)
    fit = fit_resonances(biases, axes, fit_resonators(axes, signals), known)
    if fit.found or np.isfinite(fit.centers).mean() > _MOSTLY_SEEN:
        return fit
    sums = _summed(biases, axes, signals)
    axes = tuple(axis[: len(total)] for axis, total in zip(axes, sums, strict=True))
    summed = fit_resonances(biases, axes, fit_resonators(axes, sums), known)
    return summed if summed.found or fit.reason == EMPTY else fit


def _summed(bias: Floats, axes: Sequence[Floats], signals: Sequence[Signal]) -> list[Signal]:
    """Return every third row with its two neighbours added, and the others empty."""
    sums: list[Signal] = [np.empty(0)] * len(bias)
    for rows in np.argsort(bias)[: len(bias) // 3 * 3].reshape(-1, 3):
        first, second = np.diff(bias[rows])
        is_centred = abs(first - second) <= _UNEVEN * first
        if is_centred and all(np.array_equal(axes[row], axes[rows[1]]) for row in rows):
            sums[rows[1]] = np.mean([signals[row] for row in rows], axis=0)
    return sums


def fit_resonator_points(
    bias: Floats, frequency: Floats, error: Floats | None, guess: Mapping[str, float]
) -> ResonatorArcFit:
    """Return `fit_resonator_arc` of a table of resonances (Hz), NaN where there is none."""
    check_hertz(frequency)
    span = np.ptp(frequency[np.isfinite(frequency)]) if np.isfinite(frequency).any() else 0
    errors = np.nan_to_num(np.zeros(len(bias)) if error is None else error)
    # A table gives no width and no window. The width sets the least error, and nothing is missed.
    width = max(_TABLE_WIDTH * span, 1.0)
    peaks = [Peak(centre, own, width, 1, 1) for centre, own in zip(frequency, errors, strict=True)]
    fits = [LineFit(True, peaks=(peak,)) for peak in peaks]
    fit = fit_resonances(bias, [np.empty(0)] * len(bias), fits, _checked(guess))
    return replace(fit, linewidth=np.nan)


def fit_resonances(
    bias: Floats, axes: Sequence[Floats], fits: Sequence[LineFit], guess: Mapping[str, float]
) -> ResonatorArcFit:
    """Return `fit_resonator_arc` of rows whose resonances are fitted already."""
    order = np.argsort(bias, kind="stable")
    rows = Rows(*(values[order] for values in _table(bias, axes, fits)))
    found = _resonators_in(rows, guess)
    nothing = np.zeros(len(bias), bool)
    fit = _chosen(found, guess) if found else ResonatorArcFit(False, EMPTY)
    if not found:
        fit = replace(fit, centers=rows.center[:, 0], center_errors=rows.error[:, 0])
    back = np.argsort(order)
    return replace(
        fit,
        centers=fit.centers[back],
        center_errors=fit.center_errors[back],
        used=fit.used[back] if fit.found else nothing,
    )


def _checked(guess: Any) -> dict[str, float]:
    if not isinstance(guess, Mapping):
        return check_guess(guess)
    known = check_guess({name: value for name, value in guess.items() if name != "resonator"})
    if (resonator := guess.get("resonator")) is None:
        return known
    if not isinstance(resonator, Real) or not np.isfinite(float(resonator)):
        raise InputError(f"guess['resonator'] must be a frequency in Hz, not {resonator!r}.")
    check_hertz(np.array([resonator]))
    return known | {"resonator": float(resonator)}


def _table(bias: Floats, axes: Sequence[Floats], fits: Sequence[LineFit]) -> Rows:
    center, error, width = values = np.full((3, len(bias), _MOST_CANDIDATES), np.nan)
    margin = np.median([min(peak.width for peak in fit.peaks) for fit in fits if fit.peaks] or 0)
    for row, fit in enumerate(fits):
        narrow = [peak for peak in fit.peaks if peak.width < _BACKGROUND_WIDTHS * margin]
        for slot, peak in enumerate((narrow or fit.peaks)[:_MOST_CANDIDATES]):
            values[:, row, slot] = peak.center, peak.center_error, peak.width
    low, high = np.array([axis[[0, -1]] if len(axis) else [np.nan] * 2 for axis in axes]).T
    low, high = low + margin, high - margin
    at_edge = (center < low[:, None]) | (high[:, None] < center)
    error = np.hypot(error, np.where(at_edge, _EDGE_ERROR, _LEAST_ERROR) * margin)
    return Rows(bias, center, error, width, low, high)


def _count(rows: Rows) -> int:
    return len(np.unique(rows.bias[rows.seen]))


def _resonators_in(rows: Rows, guess: Mapping[str, float]) -> list[ResonatorArcFit]:
    """Return a fit or a refusal for each resonator that runs through the map."""
    found: list[ResonatorArcFit] = []
    fewest = max(FEWEST_ROWS, _ANOTHER * _count(rows))
    while _count(rows) >= fewest and len(found) < _MOST_RESONATORS:
        found.append(fit := _fit_despite_stalls(rows, guess))
        rows = rows.without(np.abs(rows.center - fit.centers[:, None]) < fit.linewidth / 2)
    return found


def _fit(rows: Rows, guess: Mapping[str, float]) -> ResonatorArcFit:
    span, step = np.ptp(rows.bias), np.median(np.diff(np.unique(rows.bias)))
    fastest = span * max(1 / (_FEWEST_STEPS * step), _SHORTER / abs(guess.get("period", np.inf)))
    return judged(tracks_through(rows, min(fastest, _MOST_PERIODS)), guess)


def _fit_despite_stalls(rows: Rows, guess: Mapping[str, float]) -> ResonatorArcFit:
    """Fit the rows, but for those at which the source clipped: they would pass for a turn."""
    fit = _fit(rows, guess)
    stalled = _still_ends(fit)
    rest = rows.without(stalled[:, None])._replace(low=np.where(stalled, np.nan, rows.low))
    if not stalled.any() or _count(rest) < FEWEST_ROWS:
        return fit
    other = _fit(rest, guess)
    centers = np.where(stalled, fit.centers, other.centers)
    if other.found:
        misses = np.abs(other.frequency(rows.bias) - centers)
        is_missed = np.nanmax(misses[stalled]) > _MISSED * np.median(misses[other.used])
        return replace(other, centers=centers) if is_missed else fit
    return fit if fit.found or other.reason == FLAT else replace(fit, reason=other.reason)


def _still_ends(fit: ResonatorArcFit) -> Mask:
    """Return the rows at either end over which the resonance does not move."""
    still, seen = np.zeros(len(fit.centers), bool), np.flatnonzero(np.isfinite(fit.centers))
    for inwards in (seen, seen[::-1]):
        centres, error = fit.centers[inwards], np.median(fit.center_errors[seen])
        moved = np.abs(centres - np.median(centres[:_STALLED_ROWS])) > _STILL * error
        # Two in a row, so that one stray point does not end the stretch.
        length = np.append(moved[1:] & moved[:-1], True).argmax()
        still[inwards[:length]] |= length >= _STALLED_ROWS
    return still


def _agree(first: ResonatorArcFit, second: ResonatorArcFit) -> bool:
    """Return whether both tell the same, as the halves do into which a warm qubit splits one."""
    return all(
        abs(getattr(first, name) - getattr(second, name))
        < _STILL * np.hypot(getattr(first, f"{name}_error"), getattr(second, f"{name}_error"))
        for name in ("sweet_spot", "period")
    )


def _is_slower(other: ResonatorArcFit, own: ResonatorArcFit) -> bool:
    """Return whether ``other`` moves as a neighbour's resonator does, by crosstalk."""
    return not own.undetermined and abs(other.period) > _CROSSTALK_PERIODS * abs(own.period)


def _chosen(found: list[ResonatorArcFit], guess: Mapping[str, float]) -> ResonatorArcFit:
    """Return the resonator nearest to the guess, or else the one that the line moves most."""
    moving = [fit for fit in found if fit.found]
    if "resonator" in guess:
        among = [fit for fit in found if fit.found or fit.reason == FLAT] or found
        return min(among, key=lambda fit: np.nanmin(np.abs(fit.centers - guess["resonator"])))
    moving.sort(key=lambda fit: (bool(fit.undetermined), abs(fit.period)))
    if not all(_agree(moving[0], other) or _is_slower(other, moving[0]) for other in moving[1:]):
        first = found[0]
        return ResonatorArcFit(False, TWO, centers=first.centers, center_errors=first.center_errors)
    return (moving or [fit for fit in found if fit.reason != FLAT] or found)[0]
