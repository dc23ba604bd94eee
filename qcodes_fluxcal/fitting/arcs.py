"""Follow a qubit's line through a map of spectroscopy against bias, and fit its arc."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..model.arrays import Floats, Signal
from .arc_choice import TWO_PHOTON, UNDECIDED, choose, guess_prefers, is_two_photon_of, objection
from .arc_peaks import Peaks, Track, collect, follow
from .arc_result import FLAT, ArcFit, refusal
from .arc_ridges import Ridges
from .arc_search import check_guess
from .lines import fit_traces
from .spectrum import check_bias, check_hertz
from .traces import clean_trace

__all__ = ["ArcFit", "fit_arc"]

# An arc with peaks in fewer rows than this may be the brightest part of a faint one.
_WELL_SEEN = 12
# Centres from a filter are less precise than fitted ones, so it takes this many times more.
_MORE_ROWS = 1.3
# A map with a fixed line is flat if other peaks show in fewer rows than this, or than one in five.
_FEWEST_MOVING, _ROWS_PER_MOVING = 6, 5

_Trace = tuple[Floats, Signal]


def fit_arc(
    bias: Any, frequency: Any, signal: Any, *, guess: Mapping[str, float] | None = None
) -> ArcFit:
    """Fit the transmon arc in a map of spectroscopy against bias.

    Args:
        bias: The bias of each row, in any unit and order.
        frequency: The drive frequencies in Hz: one axis for all rows, or one for each.
        signal: The real or complex response, as ``signal[bias, frequency]``.
        guess: Rough values, as for `fit_spectrum`.

    Raises:
        InputError: For shapes that do not match, frequencies not in Hz or a bad guess.
    """
    known = check_guess(guess)
    biases = check_bias(bias)
    traces = rows_of(len(biases), frequency, signal)
    peaks = collect(biases, [axis for axis, _ in traces], fit_traces(traces))
    tracks, first = follow(peaks, known)
    best = choose(tracks, peaks, known) if tracks else Track(_no_track(first, peaks), 0, 0)
    ridges = Ridges.of(biases, traces)
    if ridges and _may_hide_a_faint_arc(best, known) and (faint := ridges.follow(known)):
        other = choose([*faint, *(t for t in tracks if not t.fit.found)], peaks, known)
        if not tracks or (other.fit.found and _is_better(other, best, known)):
            best, tracks = other, faint
    if ridges and best.fit.found:
        best = _above_two_photon(best, tracks, ridges, peaks, known)
    return best.fit if best.fit.found else refusal(best.fit.reason, best.fit)


def rows_of(count: int, frequency: Any, signal: Any) -> list[_Trace]:
    """Return the cleaned (axis, signal) of each of a map's ``count`` rows."""
    try:
        signals, axes = list(signal), list(frequency)
    except TypeError as error:
        raise InputError("frequency must be an axis and signal[bias, frequency] a map.") from error
    if axes and np.isscalar(axes[0]):
        axes = [frequency] * count
    if not count or len(signals) != count or len(axes) != count:
        raise InputError(
            f"There are {count} biases, {len(signals)} rows of signal and {len(axes)} frequency "
            "axes. Give signal[bias, frequency], one row for each bias; transpose it if need be."
        )
    rows = zip(axes, signals, strict=True)
    traces = [clean_trace(*row, f" in row {index}") for index, row in enumerate(rows)]
    check_hertz(np.concatenate([axis for axis, _ in traces]))
    return traces


def _no_track(fit: ArcFit, peaks: Peaks) -> ArcFit:
    """Return the refusal for a map whose peaks form no curve, with each row's strongest."""
    moving = np.isfinite(peaks.points.center).any(axis=1)
    fewest = max(_FEWEST_MOVING, len(peaks.center) / _ROWS_PER_MOVING)
    still = peaks.any_fixed and moving.sum() < fewest
    strongest = replace(fit, centers=peaks.center[:, 0], center_errors=peaks.points.error[:, 0])
    return refusal(FLAT if still else fit.reason, strongest)


def _may_hide_a_faint_arc(best: Track, guess: Mapping[str, float]) -> bool:
    """Return whether single rows gave no arc, part of one, or one far from the guess."""
    fit = best.fit
    if not fit.found:
        return fit.reason != UNDECIDED
    far = abs(fit.f_max - guess.get("f_max", fit.f_max)) > TWO_PHOTON[1]
    return bool(far or fit.used.sum() < _WELL_SEEN)


def _is_better(faint: Track, best: Track, guess: Mapping[str, float]) -> bool:
    """Return whether an arc summed across rows is to replace what single rows gave."""
    if not best.fit.found or guess_prefers(faint, best, guess):
        return True
    return bool(faint.fit.used.sum() >= _MORE_ROWS * best.fit.used.sum())


def _above_two_photon(
    best: Track, tracks: list[Track], ridges: Ridges, peaks: Peaks, guess: Mapping[str, float]
) -> Track:
    """Return the qubit's line if the arc is its two-photon line, and else the arc.

    The qubit's line may be too broad and low for any one row to show it.
    """
    upper = ridges.above(best, TWO_PHOTON, guess)
    if not (
        upper and upper.follows(best, peaks.points.bias) and is_two_photon_of(best, upper, guess)
    ):
        return best
    reason = upper.fit.reason or objection(upper, [best, *tracks], peaks)
    if not reason:
        return upper
    reason = (
        "the arc may be the two-photon line of a fainter one above it; "
        "extend the scan upwards, or lower the drive and average more"
    )
    return best.refused(reason)
