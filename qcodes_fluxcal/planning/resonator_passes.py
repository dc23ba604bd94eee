"""The biases and the windows of a resonator's sweep against its qubit's line."""

from collections.abc import Sequence

import numpy as np

from ..data.scans import Axis
from ..fitting.line_result import Peak
from ..model.arrays import Floats

# How far each pass reaches to either side, in guessed periods. The first shows a top and a bottom
# of the guessed period and resolves a quarter of it; the last shows both of four times the guess.
_REACHES = (0.65, 1.4, 2.7)
# The biases lie up to this share of a step off an even grid, so that no short period aliases.
_UNEVEN = 0.25
# (Half span, step) in Hz of the scans for a resonator that has not shown yet: around a guess that
# is good to 10 MHz, then for a narrow one, and then for a poor guess.
_SEARCHES = ((2.5e7, 2e5), (1.5e7, 5e4), (8e7, 4e5))
# A window extends so many widths, and so many of the last moves, past the last resonances.
_MARGIN_WIDTHS, _MARGIN_MOVES, _POINTS_PER_WIDTH, _WIDENING = 5.0, 2.0, 4.0, 4.0
FEWEST_STEPS, _MOST_STEPS = 41, 801
SEARCH_STEPS = tuple(round(2 * half / step) + 1 for half, step in _SEARCHES)


def bias_passes(middle: float, period: float, limits: Floats, points: int) -> list[Floats]:
    """Return the rising biases of ever wider passes around ``middle``, within the ``limits``."""
    passes: list[Floats] = []
    for reach in _REACHES:
        half = min(reach * abs(period), np.ptp(limits) / 2)
        centre = np.clip(middle, limits[0] + half, limits[1] - half)
        places = np.linspace(-1, 1, points)
        places[1:-1] += np.random.default_rng(0).uniform(-2, 2, points - 2) * _UNEVEN / (points - 1)
        biases = (centre + half * places).clip(*limits)
        if passes:
            done = np.concatenate(passes)
            biases = biases[np.abs(biases - biases.clip(done.min(), done.max())) > half / points]
        passes += [biases] * bool(len(biases))
    return passes


def window(centre: float, half: float, step: float) -> Axis:
    """Return an axis that reaches ``half`` (Hz) to each side, in steps of at most ``step``."""
    points = max(int(np.ceil(2 * half / step - 1e-6)) + 1, FEWEST_STEPS)
    return Axis(centre - half, 2 * half / (points - 1), points)


def resonator_ladder(guess: float, seen: Sequence[Sequence[Peak]]) -> list[Axis]:
    """Return ever wider scans, from the resonances ``seen`` at earlier biases that showed any."""
    if not seen:
        return [window(guess, *search) for search in _SEARCHES]
    # Until it is known which of several resonances moves, all stay in view.
    last = [peak.center for peaks in seen[-2:] for peak in peaks]
    every = [peak.center for peaks in seen for peak in peaks]
    width = float(np.median([peaks[0].width for peaks in seen]))
    move = abs(seen[-1][0].center - seen[-2:][0][0].center)
    margin = _MARGIN_WIDTHS * width + _MARGIN_MOVES * move
    ladder = []
    for centres, beyond in ((last, margin), (every, _WIDENING * margin)):
        half = np.ptp(centres) / 2 + beyond
        step = max(width / _POINTS_PER_WIDTH, 2 * half / (_MOST_STEPS - 1))
        ladder.append(window((min(centres) + max(centres)) / 2, half, step))
    return ladder
