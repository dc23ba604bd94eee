"""Find and fit the lines in spectroscopy traces, with no hint of sign, IQ angle, scale or width."""

from collections.abc import Sequence
from math import nan
from typing import Any

import numpy as np

from ..errors import InputError
from ..model.arrays import Floats, Signal
from .glitches import without_glitches
from .line_choice import MOST_PEAKS, REASONS, Kind, choose
from .line_features import features
from .line_result import LineFit, Peak
from .line_search import find_lines, without_jumps
from .pulse_lines import may_be_pulsed, pulse_features
from .traces import FEWEST_POINTS, batches, clean_trace, detrend

__all__ = ["MOST_PEAKS", "LineFit", "Peak", "fit_line", "fit_lines", "fit_traces", "line_curves"]

# Added to the gain that noise typically reaches; sets false alarms below 1e-3 a trace.
_DETECTION_MARGIN = 17.0
_SHORT = f"the trace has fewer than {FEWEST_POINTS} finite points at distinct frequencies"


def fit_line(frequency: Any, signal: Any) -> LineFit:
    """Fit the line in one trace.

    Args:
        frequency: The drive frequencies in Hz, in any order and spacing.
        signal: The real or complex response at each. Points that are not finite are skipped.

    Raises:
        InputError: If the two are not equally long 1-D arrays of numbers.
    """
    return _fit_despite_glitches([clean_trace(frequency, signal)])[0]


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
    traces = [clean_trace(*pair, f"[{index}]") for index, pair in enumerate(pairs)]
    return _fit_despite_glitches(traces)


def _fit_despite_glitches(traces: Sequence[tuple[Floats, Signal]]) -> list[LineFit]:
    """Fit cleaned traces, and again without its glitches any trace that is full of them."""
    fits = fit_traces(traces, pulses=True)
    mended = {index: without_glitches(*traces[index], fit.peaks) for index, fit in enumerate(fits)}
    again = {index: trace for index, trace in mended.items() if trace is not None}
    for index, fit in zip(again, fit_traces(list(again.values()), pulses=True), strict=True):
        fits[index] = fit
    return fits


def line_curves(frequency: Any, signal: Any) -> tuple[Floats, Floats, Floats]:
    """Return the sorted frequencies, the projected signal and the fitted curve, for plots.

    The signal is projected on the strongest feature's direction in the IQ plane, so that this
    feature points up. It keeps its units and loses its mean.
    """
    axis, values = clean_trace(frequency, signal)
    for _, batch in batches([(axis, values)]):
        residual = detrend(batch.x, batch.y, batch.valid)[0]
        direction = np.exp(0.5j * np.angle(np.sum(residual**2)))
        for _, part, fit, _ in find_lines(without_jumps(batch)[0], _DETECTION_MARGIN):
            # Whitening twice leaves the noise, so that the curve follows the background.
            residual, direction = part.whiten(fit.residual)[0], fit.height[0, fit.gain[0].argmax()]
        turn = batch.scale[0] * np.exp(-1j * np.angle(direction))
        data, model = (np.stack([batch.y[0], batch.y[0] - residual]) * turn).real[:, : len(axis)]
        return axis, data, model
    return axis, np.abs(values), np.full(len(axis), nan)


def fit_traces(
    traces: Sequence[tuple[Floats, Signal]],
    margin: float = _DETECTION_MARGIN,
    *,
    pulses: bool = False,
) -> list[LineFit]:
    """Fit cleaned traces. A lower ``margin`` admits fainter lines, and more false ones.

    ``pulses`` also tries the lines of coherent pulses, which is too slow for the rows of a map.
    """
    nothing, short = LineFit(False, reason=REASONS[Kind.FAINT]), LineFit(False, reason=_SHORT)
    results = [nothing if len(axis) >= FEWEST_POINTS else short for axis, _ in traces]
    for positions, batch in batches(traces):
        levelled, jumped = without_jumps(batch)
        for rows, part, fit, noise in find_lines(levelled, margin):
            for row, found in zip(rows, features(part, fit, noise, margin), strict=True):
                if pulses and may_be_pulsed(found):
                    whole = pulse_features(batch.take(row[None]), found, margin)
                    results[positions[row]] = choose(whole)
                else:
                    results[positions[row]] = choose(found)
        for row in jumped:
            if results[positions[row]].reason == nothing.reason:
                results[positions[row]] = LineFit(False, reason=REASONS[Kind.JUMP])
    return results
