"""Find and fit the lines in spectroscopy traces, with no hint of sign, IQ angle, scale or width."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import nan
from typing import Any

import numpy as np

from ..errors import InputError
from ..model.arrays import Floats, Integers, Signal
from .drift import drift_weights
from .grouping import background, merge_components
from .lorentzians import Components, chance_gain, decompose, lorentzian, refine
from .noise import Noise, baseline_jumps, center_errors, may_drift, measure_noise
from .traces import FEWEST_POINTS, Batch, batches, clean_trace, detrend

MOST_PEAKS = 5
# Added to the gain that noise typically reaches; sets false alarms below 1e-3 a trace.
_DETECTION_MARGIN = 17.0
# A feature too faint to report is still modelled, so that it does not pull its neighbours.
_MODEL_MARGIN = 9.0
# The background is judged again with the lines that the first whitening uncovers.
_DRIFT_ATTEMPTS = 2
# A runner-up with more than this share of the best line's strength leaves the choice open.
_RIVAL = 0.8
# Less is enough within a few widths, where the two may be the halves of one over-driven line.
_CLOSE_RIVAL = 0.5
# A feature cut by the edge that is this much stronger than the best line may be the real one.
_EDGE_RIVAL = 1.2
# Two more bumps with this share of a line's strength, unless it is this significant, mean drift.
_CROWD, _UNMISTAKABLE = 0.35, 15

_FAINT, _WIDE, _CUT, _JUMP, _LINE = range(5)
_REASONS = {
    _FAINT: "no line stands out from the noise; widen the scan, drive harder or average more",
    _WIDE: "the strongest feature is about as wide as the scan; widen it or lower the drive",
    _JUMP: "the baseline jumps during the scan; measure again",
    _CUT: "the strongest feature is cut by the edge of the scan; move or widen the window",
}
_SHORT = f"the trace has fewer than {FEWEST_POINTS} finite points at distinct frequencies"


@dataclass(frozen=True)
class Peak:
    """One resolved feature of a trace, peak or dip.

    Attributes:
        center: In Hz.
        center_error: One standard deviation, in Hz.
        width: The full width at half maximum, in Hz.
        height: The absolute contrast, in signal units.
        significance: The whole feature's signal-to-noise ratio.
    """

    center: float
    center_error: float
    width: float
    height: float
    significance: float


@dataclass(frozen=True)
class LineFit:
    """The line of one trace.

    Attributes:
        found: Whether one line clearly leads. If not, the three numbers are NaN.
        center: In Hz.
        center_error: One standard deviation, in Hz.
        width: The full width at half maximum, in Hz.
        reason: Why no line was found; empty if one was.
        peaks: Every significant, resolved feature inside the window, the strongest first,
            even if none was chosen.
    """

    found: bool
    center: float = nan
    center_error: float = nan
    width: float = nan
    reason: str = ""
    peaks: tuple[Peak, ...] = ()


def fit_line(frequency: Any, signal: Any) -> LineFit:
    """Fit the line in one trace.

    Args:
        frequency: The drive frequencies in Hz, in any order and spacing.
        signal: The real or complex response at each. Points that are not finite are skipped.

    Raises:
        InputError: If the two are not equally long 1-D arrays of numbers.
    """
    return fit_traces([clean_trace(frequency, signal)])[0]


def fit_lines(
    frequencies: Sequence[Any] | Floats, signals: Sequence[Any] | Signal
) -> list[LineFit]:
    """Fit many traces, of any lengths, at once. Each result equals that of `fit_line`."""
    try:
        pairs = list(zip(frequencies, signals, strict=True))
    except (TypeError, ValueError) as error:
        raise InputError(
            "fit_lines needs two equally long sequences: one frequency axis for each signal."
        ) from error
    return fit_traces([clean_trace(*pair, f"[{index}]") for index, pair in enumerate(pairs)])


def line_curves(frequency: Any, signal: Any) -> tuple[Floats, Floats, Floats]:
    """Return the sorted frequencies, the projected signal and the fitted curve, for plots.

    The signal is projected on the strongest feature's direction in the IQ plane, so that this
    feature points up. It keeps its units and loses its mean.
    """
    axis, values = clean_trace(frequency, signal)
    for _, batch in batches([(axis, values)]):
        residual = detrend(batch.x, batch.y, batch.valid)[0]
        direction = np.exp(0.5j * np.angle(np.sum(residual**2)))
        for _, part, fit, _ in _find_lines(batch, _DETECTION_MARGIN):
            # Whitening twice leaves the noise, so that the curve follows the background.
            residual, direction = part.whiten(fit.residual)[0], fit.height[0, fit.gain[0].argmax()]
        turn = batch.scale[0] * np.exp(-1j * np.angle(direction))
        data, model = (np.stack([batch.y[0], batch.y[0] - residual]) * turn).real[:, : len(axis)]
        return axis, data, model
    return axis, np.abs(values), np.full(len(axis), nan)


def fit_traces(
    traces: Sequence[tuple[Floats, Signal]], margin: float = _DETECTION_MARGIN
) -> list[LineFit]:
    """Fit cleaned traces. A lower ``margin`` admits fainter lines, and more false ones."""
    nothing, short = LineFit(False, reason=_REASONS[_FAINT]), LineFit(False, reason=_SHORT)
    results = [nothing if len(axis) >= FEWEST_POINTS else short for axis, _ in traces]
    for positions, batch in batches(traces):
        for rows, part, fit, noise in _find_lines(batch, margin):
            verdicts = _judge(part, fit, noise, margin)
            for row, result in zip(rows, verdicts, strict=True):
                results[positions[row]] = result
    return results


def _find_lines(batch: Batch, margin: float) -> Iterator[tuple[Integers, Batch, Components, Noise]]:
    """Yield rows with their traces, whitened if they drift, their lines and their noise."""
    margin = min(margin, _MODEL_MARGIN)
    price = chance_gain(batch) + margin
    work = [(np.arange(len(batch.x)), batch, 0)]
    while work:
        origin, part, attempt = work.pop()
        fits, drifting = [], dict[int, list[tuple[int, Floats]]]()
        for rows, fit in decompose(part, margin):
            noise, settled = measure_noise(part.take(rows), fit), np.ones(len(rows), bool)
            doubtful = may_drift(fit, noise) | (attempt > 0)
            for index in np.flatnonzero(doubtful & (attempt < _DRIFT_ATTEMPTS)):
                row = origin[rows[index]]
                weights = drift_weights(batch, row, fit.shape[index], price[row])
                if weights is not None:
                    settled[index] = False
                    drifting.setdefault(batch.count[row], []).append((row, weights))
            if len(kept := np.flatnonzero(settled)):
                fits.append((rows[kept], fit.take(kept), noise.take(kept)))
        for rows, fit, noise in _separate_lines(part, fits):
            yield origin[rows], part.take(rows), fit, noise
        for alike in drifting.values():
            rows, whitening = map(np.array, zip(*alike, strict=True))
            work.append((rows, replace(batch.take(rows), whitening=whitening), attempt + 1))


def _separate_lines(
    batch: Batch, fits: list[tuple[Integers, Components, Noise]]
) -> Iterator[tuple[Integers, Components, Noise]]:
    """Yield rows with a fit of one component a line, and the noise that the fullest fit left."""
    pending: dict[int, list[tuple[int, Floats]]] = {}
    noise = Noise.empty(len(batch.x))

    def settle(rows: Integers, fit: Components, merged: bool) -> Iterator[Any]:
        part, final = batch.take(rows), np.ones(len(rows), bool)
        for index in range(len(rows) if fit.height.shape[1] > 1 else 0):
            shape = merge_components(part, fit, index, merged)
            if shape is not None:
                final[index] = False
                pending.setdefault(shape.shape[1], []).append((rows[index], shape))
        if final.any():
            yield rows[final], fit.take(np.flatnonzero(final)), noise.take(rows[final])

    for rows, fit, left in fits:
        noise.store(rows, left)
        yield from settle(rows, fit, False)
    while pending:
        rows, shapes = map(np.array, zip(*pending.pop(max(pending)), strict=True))
        yield from settle(rows, refine(batch.take(rows), shapes), True)


def _judge(batch: Batch, fit: Components, noise: Noise, margin: float) -> Iterator[LineFit]:
    """Turn fitted components into peaks with errors, and choose among them."""
    center, half_width, _, step = fit.shape.transpose(1, 0, 2)
    profile = lorentzian(batch.x[:, None], center[:, :, None], half_width[:, :, None])
    profile *= batch.valid[:, None]
    variance = noise.against(fit.height, 2 * half_width / step)
    ratio = fit.gain / variance
    # The likelihood ratio allows for the noise level being itself an estimate.
    evidence = noise.degrees[:, None] * np.log1p(ratio / noise.degrees[:, None])
    significant = evidence > chance_gain(batch)[:, None] + margin
    error, ragged = center_errors(batch, fit, profile, variance)
    # A ragged line near the edge may be some of the fringes of a line beyond it.
    inside = np.abs(center) + np.maximum(half_width * np.where(ragged, 1.6, 1), 1.4 * step) < 1
    # The signal itself must have come down at the nearer end, whatever the model says.
    rows = np.arange(len(center))[:, None]
    end = np.where(center < 0, 0, batch.count[:, None] - 1)
    at_end = profile[rows, np.arange(center.shape[1]), end] * np.abs(fit.height)
    at_end += (fit.residual[rows, end] * np.exp(-1j * np.angle(fit.height))).real
    top = np.abs(fit.height) * profile.max(axis=2)
    inside &= (at_end < 0.6 * top) | (np.abs(center) + 3 * half_width + step < 1)
    kind = np.select([~significant, background(fit), ~inside], [_FAINT, _WIDE, _CUT], _LINE)
    kind[(kind == _LINE) & baseline_jumps(batch, noise)[:, None]] = _JUMP
    hertz = batch.half_span[:, None]
    columns = (
        np.sqrt(fit.gain),
        kind,
        batch.middle[:, None] + center * hertz,
        error * hertz,
        2 * half_width * hertz,
        np.abs(fit.height) * batch.scale[:, None],
        np.sqrt(ratio),
    )
    for features in np.stack(columns, axis=2).tolist():
        yield _choose([(row[0], row[1], Peak(*row[2:])) for row in sorted(features, reverse=True)])


def _choose(features: list[tuple[float, int, Peak]]) -> LineFit:
    """Return the verdict on features, strongest first, each a strength, a kind and a peak."""
    lines = [(strength, peak) for strength, kind, peak in features if kind == _LINE]
    if not lines:
        return LineFit(False, reason=_REASONS[max(kind for _, kind, _ in features)])
    peaks = tuple(peak for _, peak in lines[:MOST_PEAKS])
    lead, best = lines[0]
    bumps = [s for s, _, p in features if s > _CROWD * lead and 1 / 3 < p.width / best.width < 12]
    if len(bumps) > 2 and best.significance < _UNMISTAKABLE:
        reason = "the baseline wanders as much as any line stands out; average more or scan faster"
        return LineFit(False, reason=reason, peaks=peaks)
    for strength, kind, peak in features:
        if peak is best:
            continue
        if kind == _WIDE and strength > 2 * lead and peak.width < 12 * best.width:
            return LineFit(False, reason=_REASONS[_WIDE], peaks=peaks)
        close = abs(peak.center - best.center) < 2 * (peak.width + best.width)
        if kind == _CUT and strength > (_CLOSE_RIVAL / 2 if close else _EDGE_RIVAL) * lead:
            return LineFit(False, reason=_REASONS[_CUT], peaks=peaks)
        if kind == _LINE and strength > (_CLOSE_RIVAL if close else _RIVAL) * lead:
            reason = (
                f"the lines at {best.center:.7g} Hz and {peak.center:.7g} Hz are too alike "
                "to choose between; narrow the window or lower the drive"
            )
            return LineFit(False, reason=reason, peaks=peaks)
    return LineFit(True, best.center, best.center_error, best.width, "", peaks)
