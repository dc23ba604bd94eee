"""Measure each fitted component of a trace, and say whether it is a whole line."""

from collections.abc import Iterator

import numpy as np

from ..model.arrays import Floats, Mask
from .envelopes import RESOLVED, cells, measure_ragged, misshapen
from .grouping import background, side_lobes
from .jumps import baseline_jumps
from .line_choice import Feature, Kind
from .line_result import Peak
from .lorentzians import Components, chance_gain, profiles
from .noise import Noise, may_drift
from .traces import Batch

# Under this many steps, a width may be that of one fringe. For each step that it lacks, the centres
# of simulated lines scatter by about this many steps.
_WELL_SAMPLED, _GRID_ERROR = 1.5, 0.5
# A width of fewer points says too little of a shape for another model to be tried.
_SHOWS_SHAPE = 3.0


def features(batch: Batch, fit: Components, noise: Noise, margin: float) -> Iterator[list[Feature]]:
    """Yield the features of each trace, the strongest first."""
    step = fit.shape[:, 3]
    points = 2 * fit.shape[:, 1] / step
    profile = profiles(batch.x, fit.shape) * batch.valid[:, None]
    # As [trace, component, point], along each component's own IQ direction.
    left = (fit.residual[:, None] * np.exp(-1j * np.angle(fit.height))[:, :, None]).real
    signal = left + np.abs(fit.height)[:, :, None] * profile
    variance, white = noise.against(fit.height, points), noise.against(fit.height, 0 * points)
    ratio = fit.gain / variance
    # The likelihood ratio allows for the noise level being itself an estimate.
    evidence = noise.degrees[:, None] * np.log1p(ratio / noise.degrees[:, None])
    significant, wide = evidence > chance_gain(batch)[:, None] + margin, background(fit)
    (center, error, half_width, height), ragged = _measure(
        batch, fit, left, signal, variance, white, significant & ~wide
    )

    # A ragged line near the edge may be some of the fringes of a line beyond it.
    reach = np.maximum(fit.shape[:, 1] * np.where(ragged, 1.6, 1), 1.4 * step)
    inside = np.maximum(np.abs(center), np.abs(fit.shape[:, 0])) + reach < 1
    # The signal itself must have come down at the nearer end, whatever the model says.
    end = np.where(center < 0, 0, batch.count[:, None] - 1)
    at_end = np.take_along_axis(signal, end[:, :, None], axis=2)[:, :, 0]
    fallen = at_end < 0.6 * height * profile.max(axis=2)
    inside &= fallen | (np.abs(center) + 3 * half_width + step < 1)
    cut = side_lobes(fit, profile, signal, ragged, significant & ~wide & ~inside)
    jump = np.zeros((len(cut), 1), bool)
    # One sharp Lorentzian that fits is nothing like a step.
    unusual = ragged.any(axis=1) | may_drift(fit, noise) | fit.shape[:, 4].any(axis=1)
    if len(rows := np.flatnonzero(unusual)):
        jump[rows, 0] = baseline_jumps(batch.take(rows), fit.take(rows), noise.take(rows))
    kind = np.select(
        [~significant, wide, cut, jump], [Kind.FAINT, Kind.WIDE, Kind.CUT, Kind.JUMP], Kind.LINE
    )

    strength = np.sqrt(fit.gain)
    if batch.whitening.size:
        # Whitening takes more from a broad line than from a sharp one, which is no stronger for it.
        plain = height * np.sqrt((profile**2).sum(axis=2))
        strength = np.where(kind == Kind.LINE, plain, strength)
    hertz = batch.half_span[:, None]
    columns = (
        strength,
        kind,
        points,
        batch.middle[:, None] + center * hertz,
        error * hertz,
        2 * half_width * hertz,
        height * batch.scale[:, None],
        np.sqrt(ratio),
        (ragged & (points > _SHOWS_SHAPE)) | bool(batch.whitening.size),
    )
    for table in np.stack(columns, axis=2).tolist():
        table.sort(reverse=True)
        yield [Feature(r[0], int(r[1]), r[2], Peak(*r[3:-1]), bool(r[-1])) for r in table]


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
    width = half_width + values[2]
    values[1] = np.hypot(values[1], _GRID_ERROR * (_WELL_SAMPLED * step - width).clip(min=0))
    return values, ragged
