"""Follow a qubit's line through a map of spectroscopy against bias, and fit its arc."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple, replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..model.arrays import Floats, Mask, Signal
from .arc_result import ArcFit
from .arc_search import Points, check_guess
from .lines import MOST_PEAKS, LineFit, fit_traces
from .spectrum import FLAT, NO_ARC, check_bias, check_hertz, fit_points, refusal
from .traces import clean_trace

__all__ = ["ArcFit", "fit_arc"]

# The detection margin of the second attempt: the other rows weed out its false peaks.
_FAINT_MARGIN = 4.0
# The two-photon 0-2 line lies E_C / 2 below the qubit's: this range, in Hz.
_TWO_PHOTON = (40e6, 250e6)
# A fixed qubit pushed by a coupler traces a dome a few MHz deep, so such arcs must fit closely.
_SHALLOW = 15e6
# The very top of such a dome is a parabola like any arc's. Only a guess of the period vouches for it.
_SHALLOWEST = 3e6
# The swept qubit moves at least this many times further than its neighbours.
_DEEPER = 3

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
    traces = _rows(len(biases), frequency, signal)
    fit = _follow(biases, traces, fit_traces(traces), known)
    if fit.used.sum() > len(biases) / 2:
        return fit
    faint = _follow(biases, traces, fit_traces(_without_background(traces), _FAINT_MARGIN), known)
    return faint if faint.used.sum() > max(1.3 * fit.used.sum(), 9) else fit


def _rows(count: int, frequency: Any, signal: Any) -> list[_Trace]:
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


def _without_background(traces: list[_Trace]) -> list[_Trace]:
    """Subtract what most rows share at each frequency, if they were measured on one grid."""
    grid = max((axis for axis, _ in traces), key=len)
    if len(traces) < 8 or not all(np.isin(axis, grid).all() for axis, _ in traces):
        return traces
    table = np.full((len(traces), len(grid)), complex(np.nan, np.nan))
    for row, (axis, values) in zip(table, traces, strict=True):
        if len(axis):
            level = np.median(values.real) + 1j * np.median(values.imag)
            row[np.searchsorted(grid, axis)] = values - level
    table -= np.nanmedian(table.real, axis=0) + 1j * np.nanmedian(table.imag, axis=0)
    return [clean_trace(grid, row) for row in table]


def _follow(
    bias: Floats, traces: list[_Trace], lines: Sequence[LineFit], guess: Mapping[str, float]
) -> ArcFit:
    """Pick the qubit's arc from every row's peaks."""
    table = np.full((len(bias), MOST_PEAKS, 5), np.nan)
    for row, line in zip(table, lines, strict=True):
        for index, peak in enumerate(line.peaks):
            row[index] = astuple(peak)
    center, error, width, _, significance = table.transpose(2, 0, 1)
    window = np.array([axis[[0, -1]] if len(axis) else [np.nan, np.nan] for axis, _ in traces])
    fixed = _fixed_lines(bias, center, error, width, window)
    points = Points(bias, center, error).without(fixed)
    fit = fit_points(points, guess)
    if not fit.found and fit.used.any():
        # A neighbour's line, which drifts a little through crosstalk, may hide the arc.
        hidden = fit_points(points.without(_members(fit, center)), guess)
        fit = hidden if hidden.found and _depth(hidden) > _DEEPER * _depth(fit) else fit
    if not fit.found:
        moving = np.isfinite(points.center).any(axis=1).sum()
        reason = FLAT if fixed.any() and moving < max(6, len(bias) / 5) else fit.reason
        return refusal(reason, replace(fit, centers=center[:, 0], center_errors=error[:, 0]))

    rest = points.without(_members(fit, center))
    other = fit_points(rest, guess)
    if other.found and other.used.sum() > 0.4 * fit.used.sum():
        chosen = _prefer(fit, other, bias, center, significance, guess)
        if chosen is None:
            return refusal("two arcs are too alike to choose between; give a guess of f_max", fit)
        # Both arcs are accounted for, unless they may be two domes of one coupler map.
        if _parallel(fit, other, bias) or _depth(chosen) > _SHALLOW:
            rest = rest.without(_members(other, center))
        fit = chosen
    members = _members(fit, center)
    strong = np.isfinite(rest.center) & (significance > 0.5 * np.median(significance[members]))
    strays = (strong & (significance > 6)).any(axis=1) & ~fit.used
    reason = _objection(fit, bias, window, strays, float(np.median(width[members])))
    if not reason and "period" not in guess and _depth(fit) < _SHALLOWEST:
        reason = "the line moves too little to tell an arc from a coupler's pull; sweep further"
    return refusal(reason, fit) if reason else fit


def _members(fit: ArcFit, center: Floats) -> Mask:
    """Return which of the peaks an arc was fitted to."""
    return np.asarray((center == fit.centers[:, None]) & fit.used[:, None])


def _depth(fit: ArcFit) -> float:
    """Return the range of frequencies that an arc was followed over."""
    return float(np.ptp(fit.centers[fit.used]))


def _fixed_lines(
    bias: Floats, center: Floats, error: Floats, width: Floats, window: Floats
) -> Mask:
    """Return the peaks that recur, at one frequency, in most of the rows that look there."""
    fixed, order = np.zeros(center.shape, bool), np.argsort(bias)
    for index in zip(*np.nonzero(np.isfinite(center)), strict=True):
        tolerance = np.clip(
            3 * np.hypot(error, error[index]), 0.1 * width[index], 0.3 * width[index]
        )
        same = np.abs(center - center[index]) < tolerance
        looking = (window[:, 0] < center[index]) & (center[index] < window[:, 1])
        if same.any(axis=1).sum() >= max(5, 0.6 * looking.sum()):
            # The top of a broad arc recurs too, but it moves smoothly from row to row.
            track = center[order][same[order]]
            if track.std() < max(1.3 * np.diff(track).std(), 0.02 * width[index]):
                fixed |= same
    return fixed


def _parallel(one: ArcFit, other: ArcFit, bias: Floats) -> bool:
    """Return whether two arcs keep their distance, as the transitions of one qubit do."""
    curve = one.frequency(bias[other.used])
    return bool(np.ptp(curve - other.centers[other.used]) < 0.15 * np.ptp(curve))


def _prefer(
    one: ArcFit,
    other: ArcFit,
    bias: Floats,
    center: Floats,
    significance: Floats,
    guess: Mapping[str, float],
) -> ArcFit | None:
    """Return the qubit's own of two arcs, or None if nothing tells."""
    lower, upper = sorted((one, other), key=lambda fit: fit.f_max)
    parallel = _parallel(one, other, bias)
    if parallel and _TWO_PHOTON[0] < upper.f_max - lower.f_max < _TWO_PHOTON[1]:
        return upper
    slow, fast = sorted((one, other), key=_depth)
    if not parallel and _depth(fast) > _DEEPER * _depth(slow):
        return fast
    if "f_max" in guess and not parallel:
        near, far = sorted((one, other), key=lambda fit: abs(fit.f_max - guess["f_max"]))
        if abs(far.f_max - guess["f_max"]) > 2 * abs(near.f_max - guess["f_max"]):
            return near
    first, second = (significance[_members(fit, center)].sum() for fit in (one, other))
    if min(first, second) > 0.7 * max(first, second):
        return None
    return one if first > second else other


def _objection(fit: ArcFit, bias: Floats, window: Floats, strays: Mask, width: float) -> str:
    """Return why a fitted curve is not to be trusted as the map's arc, or nothing."""
    model = fit.frequency(bias)
    depth, used = np.ptp(model[fit.used]), fit.used.sum()
    if depth < 0.5 * width:
        return FLAT
    expected = (window[:, 0] + width < model) & (model < window[:, 1] - width)
    if used < 0.3 * expected.sum():
        return "the line is missing along most of the fitted arc; raise the drive or the averaging"
    shallow = depth < _SHALLOW
    # Where the arc has left the window, other lines may show without contradicting it.
    if (strays.sum() > 0.1 * used) if shallow else ((strays & expected).sum() > 0.4 * used):
        return NO_ARC
    residual = (fit.centers - model)[fit.used][np.argsort(bias[fit.used])]
    # Noise changes from row to row; what is smooth in the residual is the wrong shape.
    smooth = np.sqrt(max(np.mean(residual[1:] * residual[:-1]), 0))
    if smooth > max((0.005 if shallow else 0.015) * depth, 0.05 * width, 0.6 * residual.std()):
        return NO_ARC
    return ""
