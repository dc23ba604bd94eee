"""Tell asymmetric (Fano) lines, whose top lies beside the resonance, from Lorentzians."""

from collections.abc import Iterator

import numpy as np

from ..model.arrays import Integers, Mask
from .lorentzians import SAMPLED, Components, chance_gain, decompose, freedom
from .traces import FEWEST_POINTS, NOISE_FLOOR, Batch, detrend, power

# What a Fano phase must gain in -2 ln(likelihood): noise gives as much once in 10,000 traces.
_PRICE = 15.0
# A score test only approximates that gain.
_WORTH_A_FIT = 0.7 * _PRICE
_MOST_LINES = 3
# Where the tails of a line begin, in half-widths.
_TAIL = 3.5


def fano_fits(
    batch: Batch, plain: Components, margin: float
) -> Iterator[tuple[Integers, Components]]:
    """Yield the rows that Fano lines explain better than their ``plain`` Lorentzians, and how."""
    # Its tails tell a Fano line from a step or a ragged line, and drift hides them.
    if batch.whitening.size or not len(tried := np.flatnonzero(_lopsided(batch, plain))):
        return
    size = plain.gain.shape[1]
    most = min(size, _MOST_LINES)
    for some, fano in decompose(batch.take(tried), margin + _PRICE / 2, most, fano=True):
        rows, count = tried[some], fano.gain.shape[1]
        part = batch.take(rows)
        ratio = (plain.cost[rows] + NOISE_FLOOR**2) / (fano.cost + NOISE_FLOOR**2)
        # The Lorentzians that mend an asymmetry are strong, and so cost more than a marginal one.
        price = _PRICE * count - (chance_gain(part) + 2 * margin) * (size - count)
        better = (freedom(part, count) * np.log(ratio) > price) & _has_fano_tails(part, fano)
        if better.any():
            yield rows[better], fano.take(np.flatnonzero(better))


def _lopsided(batch: Batch, fit: Components) -> Mask:
    """Return the traces that may hold a Fano line: a score test says so, or it drew more parts."""
    rows, lead = np.arange(len(fit.cost)), fit.gain.argmax(axis=1)
    variance = fit.cost / freedom(batch, 1)
    clear = fit.gain > 2 * _PRICE * variance[:, None]
    several = (clear & (fit.shape[:, 1] > SAMPLED * fit.shape[:, 3])).sum(axis=1) > 1
    detuning = (batch.x - fit.shape[rows, 0, lead, None]) / fit.shape[rows, 1, lead, None]
    line = batch.valid / (1 + detuning * detuning)
    # The dispersive curve, without the part that a shift of the centre makes up for.
    tails = detrend(batch.x, detuning * line * (1 - 2 * line), batch.valid).real
    along = (tails * fit.residual).sum(axis=1) * np.exp(-1j * np.angle(fit.height[rows, lead]))
    score = along.real**2 / (tails * tails).sum(axis=1)
    return np.asarray(several | (score > _WORTH_A_FIT * variance))


def _has_fano_tails(batch: Batch, fit: Components) -> Mask:
    """Return where the lines are resolved, and the strongest has most of its dispersive tails.

    The top of a ragged line is often lopsided too, but only a Fano line falls off as 1 / detuning.
    """
    rows, lead = np.arange(len(fit.cost)), fit.gain.argmax(axis=1)
    center, half_width, _, _, phase = fit.shape[rows, :, lead].T[:, :, None]
    detuning = (batch.x - center) / half_width
    far = batch.valid & (np.abs(detuning) > _TAIL)
    enough = far.sum(axis=1) >= FEWEST_POINTS
    far[~enough] = batch.valid[~enough]
    tails = fit.height[rows, lead, None] * np.sin(phase) * detuning / (1 + detuning * detuning)
    tails = detrend(batch.x * far, tails * far, far)
    missing = -(tails.conj() * fit.residual).real.sum(axis=1)
    resolved = (fit.shape[:, 1] > SAMPLED * fit.shape[:, 3]).all(axis=1)
    return np.asarray(enough & resolved & (missing < 0.4 * power(tails).sum(axis=1)))
