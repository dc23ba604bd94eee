"""Find and fit the lines in spectroscopy traces, with no hint of sign, IQ angle, scale or width."""

from collections.abc import Iterator, Sequence
from math import nan
from typing import Any

import numpy as np

from ..errors import InputError
from ..model.arrays import Floats, Mask, Signal
from .envelopes import RESOLVED, cells, measure_ragged, misshapen
from .grouping import background, side_lobes
from .jumps import baseline_jumps
from .line_choice import MOST_PEAKS, REASONS, Feature, Kind, choose
from .line_result import LineFit, Peak
from .line_search import find_lines, without_jumps
from .lorentzians import Components, chance_gain, profiles
from .noise import Noise, may_drift
from .traces import FEWEST_POINTS, Batch, batches, clean_trace, detrend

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
        for _, part, fit, _ in find_lines(without_jumps(batch)[0], _DETECTION_MARGIN):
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
    nothing, short = LineFit(False, reason=REASONS[Kind.FAINT]), LineFit(False, reason=_SHORT)
    results = [nothing if len(axis) >= FEWEST_POINTS else short for axis, _ in traces]
    for positions, batch in batches(traces):
        levelled, jumped = without_jumps(batch)
        for rows, part, fit, noise in find_lines(levelled, margin):
            verdicts = _judge(part, fit, noise, margin)
            for row, result in zip(rows, verdicts, strict=True):
                results[positions[row]] = result
        for row in jumped:
            if results[positions[row]].reason == nothing.reason:
                results[positions[row]] = LineFit(False, reason=REASONS[Kind.JUMP])
    return results


def _judge(batch: Batch, fit: Components, noise: Noise, margin: float) -> Iterator[LineFit]:
    """Turn fitted components into peaks with errors, and choose among them."""
    step = fit.shape[:, 3]
    profile = profiles(batch.x, fit.shape) * batch.valid[:, None]
    left = (fit.residual[:, None] * np.exp(-1j * np.angle(fit.height))[:, :, None]).real
    signal = left + np.abs(fit.height)[:, :, None] * profile
    variance = noise.against(fit.height, 2 * fit.shape[:, 1] / step)
    ratio = fit.gain / variance
    # The likelihood ratio allows for the noise level being itself an estimate.
    evidence = noise.degrees[:, None] * np.log1p(ratio / noise.degrees[:, None])
    significant = evidence > chance_gain(batch)[:, None] + margin
    wide = background(fit)
    (center, error, half_width, height), ragged = _measure(
        batch, fit, left, signal, variance, noise.against(fit.height, 0 * step), significant & ~wide
    )
    # A ragged line near the edge may be some of the fringes of a line beyond it.
    reach = np.maximum(fit.shape[:, 1] * np.where(ragged, 1.6, 1), 1.4 * step)
    inside = np.maximum(np.abs(center), np.abs(fit.shape[:, 0])) + reach < 1
    # The signal itself must have come down at the nearer end, whatever the model says.
    end = np.where(center < 0, 0, batch.count[:, None] - 1)
    at_end = np.take_along_axis(signal, end[:, :, None], axis=2)[:, :, 0]
    top = height * profile.max(axis=2)
    inside &= (at_end < 0.6 * top) | (np.abs(center) + 3 * half_width + step < 1)
    kind = np.select([~significant, wide, ~inside], [Kind.FAINT, Kind.WIDE, Kind.CUT], Kind.LINE)
    # One sharp Lorentzian that fits is nothing like a step.
    if len(
        rows := np.flatnonzero(
            ragged.any(axis=1) | may_drift(fit, noise) | fit.shape[:, 4].any(axis=1)
        )
    ):
        jumps = rows[baseline_jumps(batch.take(rows), fit.take(rows), noise.take(rows))]
        kind[jumps] = np.where(kind[jumps] == Kind.LINE, Kind.JUMP, kind[jumps])
    strength = np.sqrt(fit.gain)
    kind[
        (kind == Kind.LINE)
        & side_lobes(
            fit,
            (signal * (profile > 0.2 * profile.max(axis=2, keepdims=True))).max(axis=2),
            ragged,
            kind == Kind.CUT,
        )
    ] = Kind.CUT
    if batch.whitening.size:
        # Whitening takes more from a broad line than from a sharp one, which is no stronger for it.
        plain = height * np.sqrt((profile**2).sum(axis=2))
        strength = np.where(kind == Kind.LINE, plain, strength)
    hertz = batch.half_span[:, None]
    columns = (
        strength,
        kind,
        2 * fit.shape[:, 1] / step,
        batch.middle[:, None] + center * hertz,
        error * hertz,
        2 * half_width * hertz,
        height * batch.scale[:, None],
        np.sqrt(ratio),
    )
    for features in np.stack(columns, axis=2).tolist():
        features.sort(reverse=True)
        yield choose([Feature(row[0], int(row[1]), row[2], Peak(*row[3:])) for row in features])


def _measure(
    batch: Batch,
    fit: Components,
    left: Floats,
    signal: Floats,
    variance: Floats,
    white: Floats,
    lines: Mask,
) -> tuple[Floats, Mask]:
    """Return centre, error, half-width and height, and which of the ``lines`` are ragged."""
    center, half_width, _, step, phase = fit.shape.transpose(1, 0, 2)
    error = np.sqrt(fit.center_variance * variance)
    values = np.stack([center, error, half_width, np.abs(fit.height)])
    ragged = lines & (phase == 0)
    rows, columns = np.nonzero(ragged)
    shape = fit.shape[rows, :, columns]
    odd, white = misshapen(batch.x[rows], batch.valid[rows], left[ragged], shape, white[ragged])
    ragged[rows, columns] = odd
    if odd.any():
        x, shape = batch.x[rows[odd]], shape[odd]
        line = x, cells(x, batch.valid[rows[odd]]), signal[ragged]
        measured = measure_ragged(*line, shape, white[odd])
        resolved = shape[:, 1] > RESOLVED * shape[:, 3]
        values[:, ragged] = np.where(resolved, values[:, ragged], measured)
        values[1, ragged] = measured[1]
    # Between the samples, a line hardly wider than the step is placed by its assumed shape alone.
    values[1] = np.hypot(values[1], 0.4 * np.maximum(1.7 * step - half_width - values[2], 0))
    return values, ragged
