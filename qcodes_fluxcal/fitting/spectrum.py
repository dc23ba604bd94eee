"""Fit the transmon spectrum to line centres measured against bias, and judge its shape."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..model.arrays import Floats, Mask
from .arc_errors import describe
from .arc_regression import ArcSolution, regress
from .arc_result import FLAT, NO_ARC, NO_TOP, ArcFit, refusal
from .arc_search import (
    FEWEST_BIASES,
    LARGEST,
    RATE,
    RESOLUTION,
    SHALLOW,
    SIGMA_PER_MAD,
    SWEET_SPOT,
    Candidates,
    check_guess,
    log_choices,
)
from .traces import as_numbers

# Above this, in Hz, a shallow dome is far more often a readout resonator's than a qubit's.
_READOUT_BAND = 6.9e9
# Down to about this depth, in Hz, such a dome is a parabola too. A guessed period vouches for it.
_SHALLOWEST = 0.6e6
# A shallow arc is a parabola. Its quartic term may be this share of its depth, to allow for drift.
_MOST_QUARTIC = 0.12
# The standard errors that a larger term needs, and one as large as is usual for a dome.
_QUARTIC_ERRORS, _DOME_ERRORS, _DOME_QUARTIC = 3.5, 2.5, 0.35
# The quartic's terms, its reweightings, Tukey's cut-off in sigma, and a cap on the rows' serial
# correlation, which keeps the error finite.
_TERMS, _REWEIGHTINGS, _TUKEY, _MOST_CORRELATION = 5, 4, 6, 0.7
# The misfit, as a share of the depth, above which the top alone is tried, and the arc refused.
_CLOSE_FIT, _LOOSE_FIT = 0.004, 0.03
# A line's shape and background move its centre smoothly by up to this share of its width.
_CENTERING = 0.05
# The least ratio of the frequency range covered to the scatter about the curve, and the same
# times the root of the number of points.
_LEAST_CONTRAST, _LEAST_SUMMED_CONTRAST = 3, 18
# A qubit's own jumps and drift move its line by up to this share of its width.
_WANDER = 0.25
# The most arcs as good as the one found that unrelated points may be expected to hold.
_FALSE_ALARMS = 0.02
# The share of a table's points that must lie along its arc.
_LEAST_SHARE = 0.6
# An avoided crossing moves a line by up to this share of its distance from the top.
_CROSSING_SHIFT = 0.3
# Centres within this many errors of each other are one flat line. An arc's top is its upper fifth.
_FLAT_ERRORS, _DEPTH_PER_TOP = 4, 5
# Between two crossings a coupler leaves a U, like the bottom of a weakly tunable qubit's arc. So
# above this d, the top may lie only this share of the depth above the points.
_WEAKLY_TUNABLE, _MOST_UNSEEN = 0.8, 0.25
# Smaller frequencies were given in MHz or GHz.
_LEAST_HERTZ = 1e5


def fit_spectrum(
    bias: Any, frequency: Any, error: Any = None, *, guess: Mapping[str, float] | None = None
) -> ArcFit:
    """Fit f_max, E_C, d, period and offset to line centres, rejecting a few outliers.

    This is the fit to a table of points; `fit_arc` finds the points in a map.

    Args:
        bias: The bias of each point, in any unit and order.
        frequency: The line centres in Hz; NaN where no line was found.
        error: Their standard errors in Hz. Any further scatter is estimated from the fit.
        guess: Rough values of any of ``f_max``, ``period``, ``offset``, ``asymmetry`` and
            ``charging_energy``. They are weak priors, and set the sign of the period.

    Raises:
        InputError: For unequal shapes, negative errors, frequencies not in Hz or a bad guess.
    """
    known = check_guess(guess)
    biases = check_bias(bias)
    center = as_numbers(frequency, "frequency").astype(float)
    errors = as_numbers(0 if error is None else error, "error").astype(float)
    if center.shape != biases.shape or errors.shape not in ((), biases.shape):
        raise InputError(
            f"bias, frequency and error have shapes {biases.shape}, {center.shape} and "
            f"{errors.shape}. Give one frequency, and one error or none, for each bias."
        )
    if (errors < 0).any():
        raise InputError("error holds negative values. Give standard errors in Hz.")
    check_hertz(center)
    errors = np.broadcast_to(errors, center.shape)
    usable = np.where(np.isfinite(center) & (errors < LARGEST), center, np.nan)
    points = Candidates(biases, usable[:, None], np.minimum(errors, LARGEST)[:, None])
    fit = fit_points(points, known)
    if not fit.found or _along(fit, points).sum() < _LEAST_SHARE * np.isfinite(usable).sum():
        fit = refusal(fit.reason or NO_ARC, fit)
    return replace(fit, centers=center, center_errors=errors.copy())


def check_bias(bias: Any) -> Floats:
    """Return the biases as a 1-D array of finite floats."""
    values = as_numbers(bias, "bias").astype(float)
    if values.ndim != 1 or not np.isfinite(values).all():
        raise InputError(
            f"bias must be 1-D and finite, one value a row; its shape is {values.shape}."
        )
    if len(values) and (np.abs(values).max() > LARGEST or 0 < np.ptp(values) < 1 / LARGEST):
        raise InputError(
            f"bias runs from {values.min():g} to {values.max():g}. Give it in a unit such as V."
        )
    return values


def check_hertz(frequency: Floats) -> None:
    """Refuse frequencies that must be in GHz or MHz."""
    finite = np.abs(frequency[np.isfinite(frequency)])
    if len(finite) and finite.max() < _LEAST_HERTZ:
        raise InputError(f"frequency reaches only {finite.max():g}. Give Hz, not GHz or MHz.")
    if len(finite) and finite.max() > LARGEST:
        raise InputError(f"frequency reaches {finite.max():g}. Give Hz, and NaN for no value.")


def fit_points(points: Candidates, guess: Mapping[str, float], width: float = 0.0) -> ArcFit:
    """Fit the best supported arc through at most one candidate a row.

    If the best curve is no arc, ``used`` still marks its points, so that they can be set aside.
    ``width`` is that of the lines in Hz, if it is known.
    """
    blank = ArcFit(False, centers=points.center[:, 0], center_errors=points.error[:, 0])
    present = np.isfinite(points.center)
    count = len(np.unique(points.bias[present.any(axis=1)]))
    if count < FEWEST_BIASES:
        reason = (
            f"a line was found at {count} biases, and it takes {FEWEST_BIASES} to tell an arc "
            "from stray points; measure more"
        )
        return refusal(reason, blank)
    noise = _FLAT_ERRORS * np.median(points.error[present]) + RESOLUTION
    if np.ptp(points.center[present]) <= noise:
        return refusal(FLAT, blank)
    if np.median(points.center[present]) <= 0:
        return refusal("the frequencies are negative; add the local oscillator's", blank)
    whole = regress(points, guess)
    if whole is None or _log_false_alarms(whole, points) > np.log(_FALSE_ALARMS):
        return refusal(NO_ARC, blank)
    solution = _undisturbed(whole, points, guess, width)
    fit = describe(solution, guess)
    reason = _objection(solution, fit, guess, width)
    return replace(describe(whole, guess), found=False, reason=reason) if reason else fit


def within_crossing_shift(fit: ArcFit, points: Candidates) -> Mask:
    """Return the candidates that may be the arc's own line, moved by an avoided crossing."""
    model = fit.frequency(points.bias)[:, None]
    return np.asarray(np.abs(points.center - model) < _CROSSING_SHIFT * (fit.f_max - model))


def _along(fit: ArcFit, points: Candidates) -> Mask:
    """Return the rows that an arc accounts for. Nothing excuses a shallow one from fitting."""
    deep = np.ptp(fit.centers[fit.used]) > SHALLOW
    return np.asarray(fit.used | (deep & within_crossing_shift(fit, points).any(axis=1)))


def _log_false_alarms(solution: ArcSolution, points: Candidates) -> float:
    """Return the log of the number of arcs this good that randomly placed points would hold.

    It counts the ways to choose the points, times the chance that those beyond the fitted
    parameters fall within two standard deviations of the curve (an a-contrario test).
    """
    candidates, used = np.isfinite(points.center).sum(axis=1), solution.used
    ways = log_choices(np.count_nonzero(candidates), used.sum()) + np.log(candidates[used]).sum()
    extent = max(np.nanmax(points.center) - np.nanmin(points.center), points.span)
    half = 2 * solution.sigma[used]
    # Points crowd at a fixed line. An arc meets each frequency twice, so two are no crowd.
    ordered, center = np.sort(points.center, axis=None), solution.center[used]
    crowd = np.searchsorted(ordered, center + half) - np.searchsorted(ordered, center - half)
    chance = np.maximum(2 * half / (extent + RESOLUTION), (crowd - 2) / candidates.sum())
    return float(ways + solution.degrees * np.log(chance.clip(max=1)).mean())


def _undisturbed(
    whole: ArcSolution, points: Candidates, guess: Mapping[str, float], width: float
) -> ArcSolution:
    """Return the fit to the whole arc or, if something bends that, to the part above the bend."""
    solution: ArcSolution | None = whole
    depth = whole.depth
    # Only this line's points may take part, not those of another above it.
    own = points.without(np.abs(points.center - whole.model[:, None]) > _CROSSING_SHIFT * depth / 2)
    while solution is None or not _fits_closely(solution, width):
        depth /= 2
        if depth < 2 * SHALLOW:
            return whole
        top = whole.model[whole.used].max()
        upper = own.without(np.asarray(whole.model < top - depth)[:, None])
        solution = regress(upper, guess)
        if solution and _log_false_alarms(solution, upper) > np.log(_FALSE_ALARMS):
            solution = None
    return solution if solution.depth > SHALLOW else whole


def _fits_closely(solution: ArcSolution, width: float) -> bool:
    """Return whether the residuals are small, and the top was not cast out to get so."""
    depth = solution.depth
    top = solution.model > solution.model[solution.used].max() - depth / _DEPTH_PER_TOP
    top &= np.abs(solution.residual) < _CROSSING_SHIFT * depth / 2
    kept = solution.used[top].sum() >= top.sum() / 2
    allowed = max(_CLOSE_FIT * depth, _CENTERING * width)
    return bool(kept and max(solution.misfit, solution.scatter) <= allowed)


def _objection(solution: ArcSolution, fit: ArcFit, guess: Mapping[str, float], width: float) -> str:
    """Return why a fitted curve does not amount to a transmon's arc, or nothing."""
    depth, used = solution.depth, solution.used
    if depth < 0.5 * width:
        return FLAT
    contrast = depth / np.median(solution.sigma[used])
    if contrast < _LEAST_CONTRAST or contrast * np.sqrt(used.sum()) < _LEAST_SUMMED_CONTRAST:
        return NO_ARC
    if width and solution.scatter > max(width, _LOOSE_FIT * depth):
        return NO_ARC
    if solution.misfit > np.clip(_WANDER * width, _LOOSE_FIT * depth, 2 * _LOOSE_FIT * depth):
        return NO_ARC
    if depth < SHALLOW and _is_dome(solution, width):
        return NO_ARC
    unseen = fit.f_max - solution.model[used].max()
    if not fit.found or unseen > (_MOST_UNSEEN if fit.asymmetry > _WEAKLY_TUNABLE else 2) * depth:
        return NO_TOP
    if depth < _SHALLOWEST and "period" not in guess:
        return "the line moves too little to tell an arc from a coupler's pull; sweep further"
    if depth < SHALLOW and fit.f_max > _READOUT_BAND and "f_max" not in guess:
        return "so shallow an arc this high may be a resonator's; if not, give a guess of f_max"
    return ""


def _is_dome(solution: ArcSolution, width: float) -> bool:
    """Return whether a shallow line is flatter (a coupler's pull) or more pointed (a resonator).

    A shallow arc is a parabola in the flux. The test is on the quartic term of the whole line,
    with the points that the arc rejected, fitted with Tukey's biweight.
    """
    near = solution.used | (
        np.abs(solution.residual) < max(width, _CROSSING_SHIFT * solution.depth)
    )
    flux = (solution.bias[near] - solution.curve[SWEET_SPOT]) * solution.curve[RATE]
    flux -= np.rint(flux)
    # Two points beyond the quartic's five terms are the fewest that show its noise.
    if len(flux) < _TERMS + 2:
        return False
    design = np.vander(2 * (flux - flux.min()) / (np.ptp(flux) + 1e-100) - 1, _TERMS)
    values = solution.center[near] - solution.curve[0]
    weight, floor = np.ones(len(flux)), np.median(solution.error[near])
    for _ in range(_REWEIGHTINGS):
        gain = np.linalg.pinv(design * weight[:, None]) * weight
        miss = values - design @ gain @ values
        noise = max(
            SIGMA_PER_MAD * np.median(np.abs(miss)) / np.sqrt(1 - _TERMS / len(flux)), floor
        )
        weight = (1 - (miss / (_TUKEY * noise)) ** 2).clip(min=0)
    # Drift is shared by neighbouring rows, which makes them fewer independent points.
    ordered = (miss * weight)[np.argsort(solution.bias[near])]
    shared = ordered[1:] @ ordered[:-1] / (ordered @ ordered + floor**2)
    shared = np.clip(shared, 0, _MOST_CORRELATION)
    error = noise * np.linalg.norm(gain[0]) * np.sqrt((1 + shared) / (1 - shared))
    share, ratio = abs(gain[0] @ values) / np.array([solution.depth, error])
    needed = _DOME_ERRORS if share > _DOME_QUARTIC else _QUARTIC_ERRORS
    return bool(share > _MOST_QUARTIC and ratio > needed)
