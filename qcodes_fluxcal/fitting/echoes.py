"""Lines that may have leaked in from another channel of a multiplexed readout.

All channels step together, so a leak puts a weak echo of one qubit's line into another's trace at
the same step, whatever frequency that trace has there.
"""

from typing import NamedTuple

import numpy as np

from ..model.arrays import Floats, Integers

# Leaks of up to 15% are reported, and channels differ in gain and noise by a factor of about three.
_TALLEST_ECHO = 0.45
# Echoes of several neighbours merge, so their centre may lie this many source widths off.
_NEAR_WIDTHS = 0.7
# An echo alone lies within this many of its standard errors, or half a step, of its source.
_EXACT_ERRORS, _EXACT_STEPS = 3.0, 0.5
# In a short scan lines meet by chance too often for a meeting to say anything.
_LARGEST_CHANCE = 0.15


class Places(NamedTuple):
    """The lines of one scan: each one's trace, its centre, error and width in steps, its size."""

    trace: Integers
    step: Floats
    error: Floats
    width: Floats
    height: Floats
    significance: Floats


class Coincidence(NamedTuple):
    """A weak line in ``trace`` at the very step of a strong one in ``source``.

    ``ratio`` is that of their heights.
    """

    trace: int
    source: int
    ratio: float


def _weaker(places: Places, lines: Integers) -> np.ndarray:
    """Return, for (line, source), whether one is weak enough to be the other's echo."""
    weak = places.height[lines, None] < _TALLEST_ECHO * places.height
    weak |= places.significance[lines, None] < _TALLEST_ECHO * places.significance
    return np.asarray(weak & (places.trace[lines, None] != places.trace))


def _weak_lines(places: Places) -> Integers:
    sizes = np.array([places.height, places.significance])
    weak = sizes < _TALLEST_ECHO * sizes.max(axis=1, keepdims=True, initial=0)
    return np.flatnonzero(weak.any(axis=0))


def possible_echoes(places: Places) -> Integers:
    """Return the lines that lie at the step of a far stronger one in another trace."""
    lines = _weak_lines(places)
    near = np.abs(places.step[lines, None] - places.step) < _NEAR_WIDTHS * places.width + 1
    return lines[(near & _weaker(places, lines)).any(axis=1)]


def coincidences(places: Places, points: Integers) -> tuple[list[Coincidence], Floats]:
    """Return the exact meetings of a weak and a strong line, given the traces' lengths.

    Also return how many meetings with one unrelated line each trace should have by chance.
    """
    lines = _weak_lines(places)
    tolerance = np.maximum(_EXACT_ERRORS * places.error[lines], _EXACT_STEPS)
    # Windows are planned around their lines, which therefore crowd the middle third.
    chance = 6 * tolerance / points[places.trace[lines]]
    lines, tolerance, chance = (v[chance < _LARGEST_CHANCE] for v in (lines, tolerance, chance))
    meet = np.abs(places.step[lines, None] - places.step) < tolerance[:, None]
    weak, strong = np.nonzero(meet & _weaker(places, lines))
    ratios = places.height[lines[weak]] / places.height[strong]
    found = list(map(Coincidence, places.trace[lines[weak]], places.trace[strong], ratios))
    return found, np.bincount(places.trace[lines], chance, len(points)).astype(float)
