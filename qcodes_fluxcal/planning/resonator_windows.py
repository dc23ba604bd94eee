"""The ever wider scans for a resonator."""

import numpy as np

from ..data.scans import Axis
from ..learning.sightings import GUESS_ERROR, Expected, Sightings
from ..model.arrays import Floats, Mask

# A resonator never seen is sought this far each way, at this step (Hz), which shows one of 0.3 MHz.
# The first time, a wider scan and a finer one follow.
_FIRST_SCANS = ((3 * GUESS_ERROR, 2.5e5), (10 * GUESS_ERROR, 3e5), (2.5 * GUESS_ERROR, 8e4))
# After that a scan has this many linewidths to spare each way, and on a miss that many more Hz.
_MARGIN, _WIDER = 2.5, (0.0, 6e6, 4e7)
# The points a linewidth, which are more where it takes them to reach this significance.
_POINTS_PER_WIDTH, _MOST_PER_WIDTH, _SIGNIFICANCE = 4.0, 40.0, 32.0
# A long scan is meant to find the resonator, and has fewer.
_LONG_SCAN, _FEWEST_PER_WIDTH = 100, 2.0
_POINTS = (25, 1501)


def resonator_ladder(sightings: Sightings, expected: Expected) -> list[Floats]:
    """Return rungs of (low, high, step) by qubit, in Hz. NaN leaves a qubit out."""
    width, low, high = sightings.widths, expected.low, expected.high
    needed = np.fmin(sightings.last.strength / _SIGNIFICANCE**2, width / _FEWEST_PER_WIDTH)
    needed, new, ladder = np.maximum(needed, width / _MOST_PER_WIDTH), np.isnan(low + width), []
    for rung, (wider, (half, first_step)) in enumerate(zip(_WIDER, _FIRST_SCANS, strict=True)):
        margin = _MARGIN * width * (1 + rung) + wider
        # A resonator that moves as far as its neighbour lies is told from it by their order.
        below, above = margin + sightings.crowd_reach() * (~expected.predicted | (rung > 0))
        step = np.maximum(width / _POINTS_PER_WIDTH, (high + above - low + below) / _LONG_SCAN)
        guess = np.where((sightings.searches == 0) | (rung == 0), sightings.guess, np.nan)
        first = guess - half, guess + half, np.full(len(guess), first_step)
        ladder.append(np.where(new, first, (low - below, high + above, np.minimum(step, needed))))
    return ladder


def resonator_axes(rung: Floats, qubits: Mask, share_length: bool) -> dict[int, Axis]:
    """Return a rung's axes for some qubits. With ``share_length``, short ones become finer."""
    rows = np.flatnonzero(qubits & np.isfinite(rung[0]))
    low, high, step = (values[rows] for values in rung)
    points = (np.ceil((high - low) / step - 1e-6) + 1).clip(*_POINTS)
    if share_length and rows.size:
        points[:] = points.max()
    steps = (high - low) / (points - 1)
    return {
        int(row): Axis(float(first), float(size), int(count))
        for row, first, size, count in zip(rows, low, steps, points, strict=True)
    }
