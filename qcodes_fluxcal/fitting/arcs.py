"""Follow a qubit's line through a map of spectroscopy against bias, and fit its arc."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..model.arrays import Floats, Mask, Signal
from .arc_result import ArcFit
from .arc_search import Points, check_guess
from .lines import MOST_PEAKS, LineFit, fit_traces
from .spectrum import FLAT, NO_ARC, NO_TOP, check_bias, check_hertz, fit_points, refusal
from .traces import clean_trace

__all__ = ["ArcFit", "fit_arc"]

# The detection margin of the second attempt: the other rows weed out its false peaks.
_FAINT_MARGIN = 4.0
# The significance beyond which a peak is surely not noise.
_CLEAR = 6.0
# The two-photon 0-2 line lies E_C / 2 below the qubit's: this range, in Hz.
_TWO_PHOTON = (40e6, 250e6)
# A fixed qubit pushed by a coupler traces a dome a few MHz deep, so such arcs must fit closely.
_SHALLOW = 15e6
# The top of such a dome is a parabola like any arc's. Only a guess of the period vouches for it.
_SHALLOWEST = 3e6
# The swept qubit moves at least this many times further than its neighbours.
_DEEPER = 3

_Trace = tuple[Floats, Signal]


@dataclass(frozen=True)
class _Peaks:
    """Every row's peaks as [row, peak]. ``points`` has those that could be the qubit's."""

    points: Points
    center: Floats
    width: Floats
    significance: Floats
    window: Floats
    any_fixed: bool

    def on(self, fit: ArcFit) -> Mask:
        """Return which peaks an arc was fitted to."""
        return np.asarray((self.center == fit.centers[:, None]) & fit.used[:, None])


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
    peaks = _collect(biases, traces, fit_traces(traces))
    fit = _follow(peaks, known)
    moving = np.isfinite(peaks.points.center).any(axis=1)
    # Many clear lines that form no arc are a verdict; only a lack of lines earns a second look.
    if fit.used.sum() >= 10 or moving.sum() > max(len(biases) / 2, 9):
        return fit
    lines = fit_traces(_without_background(traces), _FAINT_MARGIN)
    faint = _follow(_collect(biases, traces, lines), known)
    return faint if faint.used.sum() >= max(1.3 * fit.used.sum(), 10) else fit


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


def _collect(bias: Floats, traces: list[_Trace], lines: Sequence[LineFit]) -> _Peaks:
    """Tabulate the peaks and set aside those that do not move."""
    table = np.full((len(bias), MOST_PEAKS, 5), np.nan)
    for row, line in zip(table, lines, strict=True):
        for index, peak in enumerate(line.peaks):
            row[index] = astuple(peak)
    center, error, width, _, significance = table.transpose(2, 0, 1)
    window = np.array([axis[[0, -1]] if len(axis) else [np.nan, np.nan] for axis, _ in traces])
    fixed = _fixed_lines(bias, center, error, width, window)
    points = Points(bias, center, error).without(fixed)
    moving = np.isfinite(points.center)
    if moving.any():
        # Among strong lines, a marginal peak is likelier noise, and could lever the curve.
        usual = np.quantile(significance[moving], 0.75)
        points = points.without(significance < min(_CLEAR, 0.3 * usual))
    return _Peaks(points, center, width, significance, window, bool(fixed.any()))


def _follow(peaks: _Peaks, guess: Mapping[str, float]) -> ArcFit:
    """Pick the qubit's arc from every row's peaks."""
    points, rows = peaks.points, len(peaks.center)
    fit = fit_points(points, guess)
    rest = points.without(peaks.on(fit))
    other = fit_points(rest, guess) if fit.used.any() else fit
    if not fit.found:
        # A neighbour's line, which drifts a little through crosstalk, may have hidden the arc.
        if not (other.found and _depth(other) > _DEEPER * _depth(fit)):
            still = peaks.any_fixed and np.isfinite(points.center).any(axis=1).sum() < max(
                6, rows / 5
            )
            strongest = replace(fit, centers=peaks.center[:, 0], center_errors=points.error[:, 0])
            return refusal(FLAT if still else fit.reason, strongest)
        fit, other = other, fit
    elif other.found and other.used.sum() > 0.4 * fit.used.sum():
        chosen = _prefer(fit, other, peaks, guess)
        if chosen is None:
            return refusal("two arcs are too alike to choose between; give a guess of f_max", fit)
        fit, other = chosen, (other if chosen is fit else fit)
    rest = points.without(peaks.on(fit))
    # Another transition of the qubit, or a neighbour's unbroken line, is no evidence against it.
    if other.used.sum() > 0.7 * rows or (other.found and _parallel(fit, other, points.bias)):
        rest = rest.without(peaks.on(other))
    reason = _objection(fit, peaks, np.isfinite(rest.center), "period" in guess)
    return refusal(reason, fit) if reason else fit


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
            distance = np.nan_to_num(center[order] - center[index], nan=np.inf)
            track = distance[np.arange(len(bias)), np.abs(distance).argmin(axis=1)]
            track = track[np.abs(track) < width[index]]
            if track.std() < max(1.3 * np.diff(track).std(), 0.02 * width[index]):
                fixed |= same
    return fixed


def _parallel(one: ArcFit, other: ArcFit, bias: Floats) -> bool:
    """Return whether two arcs keep their distance, as the transitions of one qubit do."""
    curve = one.frequency(bias[other.used])
    return bool(np.ptp(curve - other.centers[other.used]) < 0.15 * np.ptp(curve))


def _prefer(one: ArcFit, other: ArcFit, peaks: _Peaks, guess: Mapping[str, float]) -> ArcFit | None:
    """Return the qubit's own of two arcs, or None if nothing tells."""
    lower, upper = sorted((one, other), key=lambda fit: fit.f_max)
    parallel = _parallel(one, other, peaks.points.bias)
    if parallel and _TWO_PHOTON[0] < upper.f_max - lower.f_max < _TWO_PHOTON[1]:
        return upper
    slow, fast = sorted((one, other), key=_depth)
    if not parallel and _depth(fast) > _DEEPER * _depth(slow):
        return fast
    if "f_max" in guess and not parallel:
        near, far = sorted((one, other), key=lambda fit: abs(fit.f_max - guess["f_max"]))
        if abs(far.f_max - guess["f_max"]) > 2 * abs(near.f_max - guess["f_max"]):
            return near
    first, second = (peaks.significance[peaks.on(fit)].sum() for fit in (one, other))
    if min(first, second) > 0.7 * max(first, second):
        return None
    return one if first > second else other


def _objection(fit: ArcFit, peaks: _Peaks, unexplained: Mask, period_known: bool) -> str:
    """Return why a fitted curve is not to be trusted as the map's arc, or nothing."""
    bias, members = peaks.points.bias, peaks.on(fit)
    model, width = fit.frequency(bias), np.median(peaks.width[members])
    depth, used = _depth(fit), fit.used.sum()
    if depth < 0.5 * width:
        return FLAT
    if depth < _SHALLOWEST and not period_known:
        return "the line moves too little to tell an arc from a coupler's pull; sweep further"
    # Between two crossings a coupler leaves a U, like the bottom of a weakly tunable qubit's arc.
    if fit.f_max - model[fit.used].max() > (0.25 if fit.asymmetry > 0.8 else 2) * depth:
        return NO_TOP
    expected = (peaks.window[:, 0] + width < model) & (model < peaks.window[:, 1] - width)
    if used < 0.3 * expected.sum():
        return "the line is missing along most of the fitted arc; raise the drive or the averaging"
    strong = peaks.significance > max(_CLEAR, 0.5 * np.median(peaks.significance[members]))
    strays = (unexplained & strong).any(axis=1) & ~fit.used
    shallow = depth < _SHALLOW
    # Where the arc has left the window, other lines contradict it less.
    if strays.sum() > (0.1 if shallow else 0.7) * used or (strays & expected).sum() > 0.3 * used:
        return NO_ARC
    residual = (fit.centers - model)[fit.used][np.argsort(bias[fit.used])]
    # Noise changes from row to row; what is smooth in the residual is the wrong shape.
    smooth = np.sqrt(np.mean(residual[1:] * residual[:-1]).clip(min=0))
    if smooth > max((0.005 if shallow else 0.015) * depth, 0.05 * width, 0.6 * residual.std()):
        return NO_ARC
    return ""
