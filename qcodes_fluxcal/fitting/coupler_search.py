"""Where to start a coupler's fit: a search over every period and sweet spot.

A coupler at u = (its frequency / the qubit's)² pushes the line by a constant times u / (1 - u).
Multiplied by 1 - u, that has no pole, and at a given period and sweet spot it is linear in all
that is unknown. So a coarse grid over these two finds every valley.
"""

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import minimum_filter

from ..model.arrays import Floats
from ..model.transmon import transmon_frequency
from .coupler_curve import Curve

_Pair = tuple[float, float]

CHARGING_ENERGY = 2e8
"""A usual coupler's, in Hz."""
# The periods that a sweep may span. With fewer rows a period than this, aliases fit as well.
_FEWEST_PERIODS, _MOST_PERIODS, _ROWS_PER_PERIOD = 0.15, 12.0, 7
# The grid's steps in flux: of the sweet spot, and between the sweep's ends. A U between two
# crossings is seldom under a tenth of a period wide.
_FLUX_STEP, _PERIODS_STEP = 0.025, 0.05
# These trade time against missed valleys: rows searched, reweightings, and valleys kept.
_MOST_ROWS, _REWEIGHTINGS, _VALLEYS = 120, 3, 6
# A point's weight halves at this many times the typical miss.
_OUTLIER = 3.0
_SEARCHED_ASYMMETRY = 0.2
# Without crossings the grid says little of the coupler's range. These are tried too, as f_max over
# the qubit's frequency and d²: three below it, two that cross it, and three above.
_SHAPES = (
    *((ratio, 0.05) for ratio in (0.7, 0.88, 0.97, 1.1, 1.45)),
    *((1.15, 0.75), (1.3, 0.45), (1.6, 0.2)),
)


def most_periods(position: Floats) -> float:
    """Return how many periods a sweep with these rows can resolve."""
    return min(_MOST_PERIODS, 1 / (_ROWS_PER_PERIOD * np.median(np.diff(np.unique(position)))))


def starts(position: Floats, center: Floats, most: float, curved: bool) -> Iterator[list[Curve]]:
    """Yield curves of several shapes for each of the best valleys, with up to ``most`` periods.

    ``curved`` lets the bias bend the qubit itself, besides tilting it.
    """
    degree = 1 + curved
    rows = np.argsort(position)[:: 1 + len(position) // (_MOST_ROWS + 1)]
    x, y = position[rows], (center[rows] - np.median(center)) / np.ptp(center)
    periods = np.arange(_FEWEST_PERIODS, max(most, 1.0) + _PERIODS_STEP, _PERIODS_STEP)
    fluxes = np.arange(-0.5, 0.5, _FLUX_STEP)
    scores, tops = np.array([_scores(x, y, fluxes, each, degree) for each in periods]).transpose(
        1, 0, 2
    )
    valleys = np.argwhere(scores == minimum_filter(scores, 3, mode=("nearest", "wrap")))
    for row, column in sorted(valleys, key=lambda at: scores[tuple(at)])[:_VALLEYS]:
        own = (
            [(np.sqrt(tops[row, column]), _SEARCHED_ASYMMETRY**2)] if tops[row, column] > 0 else []
        )
        # A gentle wave fits the linear form as well upside down.
        places = [(fluxes[column] + turn, periods[row]) for turn in (0, 0.5)]
        yield [
            curve
            for place in places
            for shape in (*own, *_SHAPES)
            for curve in _shaped(position, center, place, shape, degree)
        ]


def reshaped(position: Floats, center: Floats, curve: Curve, curved: bool) -> list[Curve]:
    """Return curves with this one's period and sweet spot, and the coupler elsewhere."""
    place = curve.flux, curve.periods
    return [
        each for shape in _SHAPES for each in _shaped(position, center, place, shape, 1 + curved)
    ]


def _shaped(
    position: Floats, center: Floats, place: _Pair, shape: _Pair, degree: int
) -> list[Curve]:
    """Return the curve for a coupler of this (flux, periods) and (ratio, d²), if one suits."""
    middle = float(np.median(center))
    curve = Curve(middle, 0, 0, 0, 1, shape[0] * middle, shape[1], CHARGING_ENERGY, *place)
    u = (curve.uncoupled(position)[1] / center) ** 2
    terms = np.column_stack([u, *((1 - u) * position**power for power in range(degree + 1))])
    push, qubit, slope, *bend = _robust(terms[None], ((center - middle) * (1 - u))[None])[0][0]
    if push <= 0:
        return []
    return [Curve(middle + qubit, slope, sum(bend), np.log(push * middle / 2) / 2, *curve[4:])]


def _scores(
    x: Floats, y: Floats, fluxes: Floats, periods: float, degree: int
) -> tuple[Floats, Floats]:
    """Return, for each flux, the typical miss and u at the sweet spot."""
    shape = transmon_frequency(fluxes[:, None] + periods * x, 1.0, 0.0, _SEARCHED_ASYMMETRY) ** 2
    plain = [np.broadcast_to(x**power, shape.shape) for power in range(degree + 1)]
    terms = np.stack([shape * y, *plain, *(shape * each for each in plain)], axis=-1)
    solution, misses = _robust(terms, np.broadcast_to(y, shape.shape))
    top = solution[:, 0]
    return np.median(np.abs(misses / (1 - top[:, None] * shape + 1e-12)), axis=1), top


def _robust(terms: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Solve a stack of linear fits despite outliers; return the solutions and the misses."""
    weights = np.ones(values.shape)
    for _ in range(1 + _REWEIGHTINGS):
        weighted = (terms * weights[..., None]).swapaxes(1, 2)
        normal = weighted @ terms + 1e-12 * np.eye(terms.shape[-1])
        solution = np.linalg.solve(normal, weighted @ values[..., None])
        misses = values - (terms @ solution)[..., 0]
        typical = np.median(np.abs(misses), axis=1, keepdims=True) + 1e-12
        weights = 1 / (1 + (misses / (_OUTLIER * typical)) ** 2)
    return np.asarray(solution[..., 0], float), misses
