"""Find a tunable coupler in a map of one qubit's line against the coupler's bias."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from ..model.arrays import Floats, Mask
from .arc_peaks import Peaks, collect
from .arc_result import FLAT
from .arc_search import RESOLUTION, SHALLOW, Candidates, check_guess
from .arcs import rows_of
from .coupler_regression import LOWEST_MODE, Problem, Solution, softened, solve
from .coupler_result import CouplerFit, Sweep, describe
from .coupler_search import most_periods
from .lines import fit_traces
from .spectrum import check_bias, fit_points

__all__ = ["CouplerFit", "fit_coupler"]

_NO_COUPLER = (
    "the lines do not follow a coupler's push; they may be noise, or the sweep may have too few "
    "biases a period"
)
_SMOOTH = (
    "the line only tilts or bends, as crosstalk alone would make it; sweep further, to a crossing "
    "or over a whole period"
)
_OWN_ARC = "the line follows a transmon's own arc; use fit_arc, or check which line was swept"
# Twice the parameters that a map determines.
_FEWEST_BIASES = 14
# Peaks are at one frequency within this share of their width.
_SAME_WIDTHS = 0.3
# A spur shows in more than this share of the rows with a moving peak. It may seem to move itself
# where the qubit's line merges with it, and then it takes the larger share.
_SPUR_SHARE, _SPUR_SHARE_IF_MOVING = 0.5, 0.8
# The curve must pass this share of the rows' peaks, with a scatter below these shares of their
# width and of the range that it covers.
_LEAST_SHARE, _SCATTER_WIDTHS, _SCATTER_DEPTHS = 0.7, 0.5, 0.1
# It must beat a parabola by this much χ², which noise does not reach over all periods searched.
_LEAST_GAIN = 60.0
# A transmon's arc explains the line if it passes this share of the rows within so many errors.
_ARC_SHARE, _ARC_MISS = 0.9, 4.0


def fit_coupler(
    bias: Any, frequency: Any, signal: Any, *, guess: Mapping[str, float] | None = None
) -> CouplerFit:
    """Fit a tunable coupler's push on a qubit, in a map of that qubit against the coupler's bias.

    The coupler may cross the qubit, or stay above or below it. Every period is searched.

    Args:
        bias: The coupler's bias in each row, in any unit and order.
        frequency: The drive frequencies in Hz: one axis for all rows, or one for each.
        signal: The real or complex response, as ``signal[bias, frequency]``.
        guess: Rough values of any of the coupler's ``f_max``, ``period``, ``offset``,
            ``asymmetry`` and ``charging_energy``. They are weak priors, and set the period's sign.

    Raises:
        InputError: For shapes that do not match, frequencies not in Hz or a bad guess.
    """
    known = check_guess(guess)
    biases = check_bias(bias)
    traces = rows_of(len(biases), frequency, signal)
    peaks = collect(biases, [axis for axis, _ in traces], fit_traces(traces))
    centers, errors = _without_spurs(peaks)
    seen = np.isfinite(centers[:, 0])

    def refusal(reason: str) -> CouplerFit:
        unused = np.zeros(len(biases), bool)
        return CouplerFit(
            False, reason, centers=centers[:, 0], center_errors=errors[:, 0], used=unused
        )

    if (count := len(np.unique(biases[seen]))) < _FEWEST_BIASES:
        return refusal(
            f"a line was found at {count} biases, and it takes {_FEWEST_BIASES}; measure more, or "
            "check the drive and the window"
        )
    if np.ptp(centers[seen, 0]) <= RESOLUTION:
        return refusal(FLAT)
    if centers[seen, 0].min() <= LOWEST_MODE:
        return refusal("the frequencies lie below any qubit's; add the local oscillator's")
    sweep = Sweep((biases.min() + biases.max()) / 2, float(np.ptp(biases)))
    position = sweep.position(biases)
    priors = known | ({"periods": sweep.span / abs(known["period"])} if "period" in known else {})
    problem = Problem(position[seen], centers[seen], errors[seen], most_periods(position), priors)
    problem, solutions = solve(problem)
    width = float(np.nanmedian(peaks.width))
    if reason := _objection(problem, solutions[0], width) if solutions else _NO_COUPLER:
        return refusal(reason)
    fit = describe(problem, solutions, sweep, known)
    if {"sweet_spot", "period"} <= set(fit.undetermined) and not len(fit.crossings):
        return refusal(_SMOOTH)
    chosen, used = np.full((2, len(biases)), np.nan), np.zeros(len(biases), bool)
    chosen[:, seen], used[seen] = (
        problem.chosen(solutions[0].curve),
        problem.used(solutions[0].curve),
    )
    return replace(fit, centers=chosen[0], center_errors=chosen[1], used=used)


def _without_spurs(peaks: Peaks) -> tuple[Floats, Floats]:
    """Return the centres and errors as [row, peak], those that remain first in each row.

    A qubit far from the coupler stands still too. A spur also shows in the rows where it has moved.
    """
    moving = np.isfinite(peaks.points.center)
    others = peaks.center[moving.any(axis=1)]
    dropped: Mask = np.isnan(peaks.center)
    for index in zip(*np.nonzero(~dropped), strict=True):
        same = np.abs(others - peaks.center[index]) < _SAME_WIDTHS * peaks.width[index]
        share = _SPUR_SHARE_IF_MOVING if moving[index] else _SPUR_SHARE
        dropped[index] = same.any(axis=1).sum() > share * max(len(others), _FEWEST_BIASES / 2)
    if (~dropped).any(axis=1).sum() < _FEWEST_BIASES:
        dropped = np.isnan(peaks.center)
    order = np.argsort(dropped, axis=1, kind="stable")
    centers = np.where(dropped, np.nan, peaks.center)
    return np.take_along_axis(centers, order, 1), np.take_along_axis(peaks.points.error, order, 1)


def _objection(problem: Problem, solution: Solution, width: float) -> str:
    """Return why the best curve is no evidence of a coupler; empty if it is."""
    curve, position = solution.curve, problem.position
    (center, error), used = problem.chosen(curve), problem.used(curve)
    sigma, depth = np.hypot(error, problem.scatter), np.ptp(center)
    if depth > SHALLOW:
        arc = fit_points(Candidates(position, center[:, None], error[:, None]), {}, width)
        if (
            arc.found
            and np.quantile(np.abs(arc.frequency(position) - center) / sigma, _ARC_SHARE)
            < _ARC_MISS
        ):
            return _OWN_ARC
    if problem.scatter > _SCATTER_WIDTHS * width or used.mean() < _LEAST_SHARE:
        return _NO_COUPLER
    relative = center - np.median(center)
    bent = least_squares(
        lambda terms: softened((np.polyval(terms, position) - relative) / sigma),
        np.polyfit(position[used], relative[used], 2),
        x_scale=depth + RESOLUTION,
    )
    if (2 * bent.cost - solution.cost) / problem.redundancy(curve) < _LEAST_GAIN:
        return FLAT if np.ptp(np.polyval(bent.x, position)) < 3 * np.median(sigma) else _SMOOTH
    return _NO_COUPLER if problem.scatter > _SCATTER_DEPTHS * depth else ""
