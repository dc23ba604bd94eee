"""Find and fit the lines in spectroscopy traces, with no hint of sign, IQ angle, scale or width."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from math import nan
from typing import Any

import numpy as np

from ..errors import InputError
from ..model.arrays import Floats, Integers, Signal
from .grouping import merge_components
from .lorentzians import Components, chance_gain, decompose, freedom, lorentzian, refine
from .traces import FEWEST_POINTS, NOISE_FLOOR, Batch, batches, clean_trace, detrend, power

MOST_PEAKS = 5
# Added to the gain that noise typically reaches; sets false alarms below 1e-3 a trace.
_DETECTION_MARGIN = 16.5
# A runner-up with more than this share of the best line's strength leaves the choice open.
_RIVAL = 0.8
# A feature cut by the edge that is this much stronger than the best line may be the real one.
_EDGE_RIVAL = 1.4
# A half-width beyond this share of the half-span cannot be told from a curved baseline.
_BROADEST = 0.6

_NOISE = "no line stands out from the noise; widen the scan, or raise the drive or the averaging"
_EDGE = "the strongest feature is cut by the edge of the scan; move or widen the window"
_BROAD = "the only feature is about as wide as the scan; widen the window or lower the drive"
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
    peaks: tuple[Peak, ...] = field(default=())


def fit_line(frequency: Any, signal: Any) -> LineFit:
    """Fit the line in one trace.

    Args:
        frequency: The drive frequencies in Hz, in any order and spacing.
        signal: The real or complex response at each. Points that are not finite are skipped.

    Raises:
        InputError: If the two are not equally long 1-D arrays of numbers.
    """
    return _fit_traces([clean_trace(frequency, signal)])[0]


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
    return _fit_traces([clean_trace(*pair, f"[{index}]") for index, pair in enumerate(pairs)])


def line_curves(frequency: Any, signal: Any) -> tuple[Floats, Floats, Floats]:
    """Return the sorted frequencies, the projected signal and the fitted curve, for plots.

    The signal is projected on the strongest feature's direction in the IQ plane, so that this
    feature points up. It keeps its units and loses its mean.
    """
    axis, values = clean_trace(frequency, signal)
    for _, batch in batches([(axis, values)]):
        residual = detrend(batch.x, batch.y, batch.valid)[0]
        direction = np.exp(0.5j * np.angle(np.sum(residual**2)))
        for _, fit, _ in _separate_lines(batch):
            residual, direction = fit.residual[0], fit.height[0, fit.gain[0].argmax()]
        turn = batch.scale[0] * np.exp(-1j * np.angle(direction))
        data, model = (np.stack([batch.y[0], batch.y[0] - residual]) * turn).real[:, : len(axis)]
        return axis, data, model
    return axis, np.abs(values), np.full(len(axis), nan)


def _fit_traces(traces: Sequence[tuple[Floats, Signal]]) -> list[LineFit]:
    nothing, short = LineFit(False, reason=_NOISE), LineFit(False, reason=_SHORT)
    results = [nothing if len(axis) >= FEWEST_POINTS else short for axis, _ in traces]
    for positions, batch in batches(traces):
        for rows, fit, noise in _separate_lines(batch):
            for row, result in zip(rows, _judge(batch.take(rows), fit, noise), strict=True):
                results[positions[row]] = result
    return results


def _separate_lines(batch: Batch) -> Iterator[tuple[Integers, Components, Floats]]:
    """Yield rows with a fit of one component a line, and their noise variance."""
    merged: dict[int, list[tuple[int, Floats, float]]] = {}
    for rows, fit in decompose(batch):
        part, size = batch.take(rows), fit.height.shape[1]
        noise = fit.cost / freedom(part, size) + NOISE_FLOOR**2
        final = np.ones(len(rows), bool)
        for index in range(len(rows) if size > 1 else 0):
            shape = merge_components(part, fit, index, noise[index])
            if shape is not None:
                final[index] = False
                merged.setdefault(shape.shape[1], []).append((rows[index], shape, noise[index]))
        if final.any():
            yield rows[final], fit.take(np.flatnonzero(final)), noise[final]
    for entries in merged.values():
        rows, shapes, noise = (np.array(column) for column in zip(*entries, strict=True))
        yield rows, refine(batch.take(rows), shapes), noise


def _judge(batch: Batch, fit: Components, noise: Floats) -> Iterator[LineFit]:
    """Turn fitted components into peaks with errors, and choose among them."""
    center, half_width, least = fit.shape.transpose(1, 0, 2)
    variance, error = _uncertainties(batch, fit, noise)
    degrees = freedom(batch, center.shape[1])[:, None]
    ratio = fit.gain / variance
    # The likelihood ratio allows for the noise level being itself an estimate.
    needed = chance_gain(batch)[:, None] + _DETECTION_MARGIN
    significant = degrees * np.log1p(ratio / degrees) > needed
    inside = np.abs(center) + np.maximum(half_width, 3 * least) < 1
    kind = np.select([~significant, half_width > _BROADEST, ~inside], [0, 1, 2], 3)
    profile = lorentzian(batch.x[:, None], center[:, :, None], half_width[:, :, None])
    strength = np.sqrt(power(fit.height) * (profile**2 * batch.valid[:, None]).sum(axis=2))
    hertz = batch.half_span[:, None]
    columns = (
        strength,
        kind,
        batch.middle[:, None] + center * hertz,
        error * hertz,
        2 * half_width * hertz,
        np.abs(fit.height) * batch.scale[:, None],
        np.sqrt(ratio),
    )
    for features in np.stack(columns, axis=2).tolist():
        yield _choose(sorted(features, reverse=True))


def _uncertainties(batch: Batch, fit: Components, noise: Floats) -> tuple[Floats, Floats]:
    """Return the noise variance that each component competes with, and its centre's error."""
    center, half_width, _ = fit.shape.transpose(1, 0, 2)
    variance = noise[:, None] * np.ones_like(center)
    misfit = fit.cost / freedom(batch, center.shape[1]) + NOISE_FLOOR**2
    return variance, np.sqrt(fit.center_variance * misfit[:, None])


def _choose(features: list[list[float]]) -> LineFit:
    """Return the verdict on features given as strength, kind and a peak's fields."""
    lines = [feature for feature in features if feature[1] == 3]
    cut = max((feature[0] for feature in features if feature[1] == 2), default=0.0)
    peaks = tuple(Peak(*line[2:]) for line in lines[:MOST_PEAKS])
    if cut > (_EDGE_RIVAL * lines[0][0] if lines else 0):
        return LineFit(False, reason=_EDGE, peaks=peaks)
    if not lines:
        return LineFit(False, reason=_BROAD if any(f[1] == 1 for f in features) else _NOISE)
    if len(lines) > 1 and lines[1][0] > _RIVAL * lines[0][0]:
        reason = (
            f"the lines at {peaks[0].center:.7g} Hz and {peaks[1].center:.7g} Hz are too alike "
            "to choose between; narrow the window or lower the drive"
        )
        return LineFit(False, reason=reason, peaks=peaks)
    return LineFit(True, peaks[0].center, peaks[0].center_error, peaks[0].width, "", peaks)
