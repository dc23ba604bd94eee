"""Find steps in a trace's baseline."""

import numpy as np

from ..model.arrays import Integers, Mask, Signal
from .lorentzians import Components
from .noise import Noise
from .traces import Batch, detrend, masked_median, power

# An abrupt and a sheer jump are this many times any of the next few changes on either side.
_ABRUPT, _SHEER, _BESIDE = 1.7, 3.0, 4
# One that is not sheer must last this many times as long.
_LASTS = 3
# Either is also this many times the median change, which noise is not.
_RARE = 5.5
# In noise variances: what the further parameters of a Fano line may gain over a step by chance.
_STEP_ADVANTAGE = 15

# The size of a step between the middle two points, by least squares with a straight line.
_OFFSETS = np.arange(-_BESIDE, _BESIDE + 2)
_SIZE = np.linalg.pinv(np.column_stack([_OFFSETS > 0, _OFFSETS, np.ones(len(_OFFSETS))]))[0]


def abrupt_jumps(batch: Batch) -> tuple[Integers, Signal, Mask]:
    """Return the rows whose largest change between neighbours is abrupt, and those steps.

    The mask tells which are so abrupt that the flank of a flat-topped line would not be.
    """
    change = power(np.diff(batch.y, axis=1)) * batch.valid[:, 1:]
    last = change.argmax(axis=1)
    near = (last[:, None] + _OFFSETS[:-1]).clip(0, change.shape[1] - 1)
    second, first = np.sort(np.take_along_axis(change, near, axis=1), axis=1)[:, -2:].T
    inside = (last >= _BESIDE) & (last + _BESIDE + 1 < batch.count)
    sheer = first > _SHEER**2 * second
    # The flank of a sharp line is abrupt too, but does not last.
    later = np.where(sheer, 1, _LASTS)[:, None] * _OFFSETS[[1, -2]] + last[:, None]
    before, after = np.take_along_axis(batch.y, later.clip(0, batch.count[:, None] - 1), axis=1).T
    lasts = 4 * power(after - before) > first
    rows = np.flatnonzero(inside & lasts & (first > _ABRUPT**2 * second))
    rows = rows[first[rows] > _RARE**2 * masked_median(change[rows], batch.valid[rows, 1:])]
    size = (batch.y[rows[:, None], last[rows, None] + _OFFSETS] * _SIZE).sum(axis=1, keepdims=True)
    steps = size * (np.arange(batch.x.shape[1]) > last[rows, None]) * batch.valid[rows]
    return rows, steps, sheer[rows]


def baseline_jumps(batch: Batch, fit: Components, noise: Noise) -> Mask:
    """Return the traces that a step in the baseline explains about as well as their lines do."""
    signal = detrend(batch.x, batch.y, batch.valid)
    count = batch.count[:, None]
    centred = (batch.x - batch.x.sum(axis=1, keepdims=True) / count) * batch.valid
    before = np.arange(1, batch.x.shape[1] + 1)
    tilt = np.cumsum(centred, axis=1) ** 2 / (centred**2).sum(axis=1, keepdims=True)
    norm = np.maximum(before * (1 - before / count) - tilt, 0.1)
    gain = power(np.cumsum(signal, axis=1)) / norm
    explained = power(signal).sum(axis=1) - noise.cost
    central = np.abs(before / count - 0.5) < 0.35
    dominant = (gain * central).max(axis=1) > 0.85 * explained
    # A Fano line is much like a step, so there the step must be about as likely.
    fano = fit.shape[:, 4].any(axis=1)
    slack = fano * _STEP_ADVANTAGE * noise.variance
    return np.asarray((dominant & ~fano) | (gain.max(axis=1) + slack > explained))
