"""Fit a coupler's curve to the peaks of a map, from many starts and despite outliers."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, least_squares

from ..model.arrays import Floats, Mask
from .arc_search import LARGEST_ASYMMETRY_SQUARED, RESOLUTION, SIGMA_PER_MAD
from .coupler_curve import Curve
from .coupler_search import CHARGING_ENERGY, reshaped, starts

LOWEST_MODE = 1e9
"""No qubit, and no coupler at its sweet spot, lies lower (Hz)."""
# A miss of more errors than this is an outlier, and none costs more than its square.
_OUTLIER = 5.0
# The shares of the rows, nearest to resonance, that some starts leave out.
_NEAR_CROSSINGS = (0.15, 0.3)
# Starts are first fitted as if centres scattered by this share of their range, to widen valleys.
_FIRST_SCATTER = 0.02
# These trade time against missed fits: shapes tried in a valley, fits carried on, and steps.
_SHAPES_TRIED, _CARRIED_ON, _FIRST_STEPS, _STEPS = 2, 4, 25, 80
# The qubit's own curvature is admitted if it lowers χ² by this much: five standard errors.
_CURVATURE_GAIN = 25.0
# Misses leave nothing to explain while fewer rows than this count as one.
_WHITE = 2.0
# Published couplers have g of 35 to 110 MHz. Their f_max lies within 3 GHz of the qubit.
_COUPLING, _LOG_COUPLING_WIDTH, _LARGEST_COUPLING, _F_MAX_WIDTH = 7e7, 1.0, 4e8, 3e9
# How far guesses are trusted: of f_max (Hz), of the period (relative) and of d².
_GUESSED_F_MAX, _GUESSED_PERIOD, _GUESSED_ASYMMETRY = 3e8, 0.3, 0.1
# The parameters that a map's points usually determine, which they lose as degrees of freedom.
_FREE = 7
# A cap on the serial correlation of the misses, which keeps the errors finite.
_MOST_CORRELATION = 0.8
_DIFFERENCE = 1e-6


class Solution(NamedTuple):
    """A curve, and its cost in units of χ²."""

    curve: Curve
    cost: float


@dataclass(frozen=True)
class Problem:
    """The peaks as [row, peak], strongest first, of the rows that have any, and the priors.

    Attributes:
        guess: As for ``fit_coupler``, but with "periods" in the sweep in place of "period".
        scatter: The noise on the centres beyond their own errors (Hz).
        curved: Whether the qubit's own curvature is free.
    """

    position: Floats
    centers: Floats
    errors: Floats
    most_periods: float
    guess: Mapping[str, float]
    scatter: float = 0.0
    curved: bool = True

    def chosen(self, curve: Curve) -> tuple[Floats, Floats]:
        """Return the centre and the error of each row's peak nearest to a curve."""
        misses = np.abs(curve.misses(self.position[:, None], self.centers))
        index = np.arange(len(misses)), np.nan_to_num(misses, nan=np.inf).argmin(axis=1)
        return self.centers[index], self.errors[index]

    def scores(self, curve: Curve) -> Floats:
        """Return each row's miss, in standard errors."""
        center, error = self.chosen(curve)
        return np.asarray(curve.misses(self.position, center) / np.hypot(error, self.scatter))

    def used(self, curve: Curve) -> Mask:
        """Return the rows that are no outliers."""
        return np.abs(self.scores(curve)) < _OUTLIER

    def rescaled(self, curve: Curve) -> "Problem":
        """Return it with the scatter that the misses of this curve show."""
        center, error = self.chosen(curve)
        misses = np.abs(curve.misses(self.position, center)) / np.sqrt(1 - _FREE / len(center))

        def excess(scatter: float) -> float:
            return float(SIGMA_PER_MAD * np.median(misses / np.hypot(error, scatter)) - 1)

        needed = excess(RESOLUTION) > 0
        return replace(
            self, scatter=brentq(excess, RESOLUTION, 2 * misses.max()) if needed else RESOLUTION
        )

    def _prior(self) -> tuple[Floats, Floats]:
        """Return the parameters' means and widths."""
        middle, guess = float(np.median(self.centers[:, 0])), self.guess
        periods, asymmetry = guess.get("periods", np.inf), guess.get("asymmetry")
        pairs = Curve(
            qubit=(middle, np.inf),
            slope=(0, np.inf),
            curvature=(0, np.inf if self.curved else RESOLUTION),
            log_coupling=(np.log(_COUPLING), _LOG_COUPLING_WIDTH),
            growth=(1, 0.3),
            f_max=(
                guess.get("f_max", middle),
                _GUESSED_F_MAX if "f_max" in guess else _F_MAX_WIDTH,
            ),
            asymmetry_squared=(0.05, 0.3)
            if asymmetry is None
            else (asymmetry**2, _GUESSED_ASYMMETRY),
            charging_energy=(guess.get("charging_energy", CHARGING_ENERGY), 6e7),
            flux=(0, np.inf),
            periods=(guess.get("periods", 0), _GUESSED_PERIOD * periods),
        )
        means, widths = np.array(pairs).T
        return means, widths

    @property
    def units(self) -> Floats:
        """A change of each parameter that moves the curve noticeably."""
        depth = float(np.ptp(self.centers[:, 0]))
        return np.array(Curve(depth, depth, depth, 1, 1, 1e9, 1, 1e8, 0.1, 0.1))

    def _residuals(self, start: Curve) -> Callable[[Floats], Floats]:
        """Return the function from (..., parameter) to what is squared and summed."""
        center, error = self.chosen(start)
        sigma, (means, widths) = np.hypot(error, self.scatter), self._prior()

        def residuals(values: Floats) -> Floats:
            curve = Curve(*values.T[..., None])
            scores = softened(curve.misses(self.position, center) / sigma)
            return np.concatenate([scores, (values - means) / widths], axis=-1)

        return residuals

    def cost(self, curve: Curve) -> float:
        """Return χ², with outliers softened and the priors added."""
        return float(np.sum(self._residuals(curve)(np.array(curve)) ** 2))

    def slopes(self, function: Callable[[Floats], Floats], values: Floats) -> Floats:
        """Return the derivatives of a function of (..., parameter), by parameter in ``units``."""
        moved = function(values + _DIFFERENCE * np.vstack([0 * values, np.diag(self.units)]))
        return np.asarray((moved[1:] - moved[0]).T / _DIFFERENCE)

    def refined(self, start: Curve, steps: int = _STEPS) -> Solution:
        """Return the best curve near a start."""
        free = np.inf
        low = Curve(-free, -free, -free, 0, 0, LOWEST_MODE, 0, 5e7, -free, 0.02)
        high = Curve(
            *(free, free, free, np.log(_LARGEST_COUPLING), 2, 3e10),
            *(LARGEST_ASYMMETRY_SQUARED, 5e8, free, 1.1 * max(self.most_periods, 1)),
        )
        start = start if self.curved else start._replace(curvature=0.0)
        origin, units, residuals = np.clip(start, low, high), self.units, self._residuals(start)
        # Steps are counted from one, since the solver takes its first radius from their size.
        origin = origin - units
        step = least_squares(
            lambda step: residuals(origin + units * step),
            np.ones(len(units)),
            lambda step: self.slopes(residuals, origin + units * step),
            bounds=(np.minimum((low - origin) / units, 1), np.maximum((high - origin) / units, 1)),
            x_scale="jac",
            ftol=1e-5,
            max_nfev=steps,
        ).x
        curve = Curve(*(origin + units * step))
        return Solution(curve, self.cost(curve))

    def covariance(self, curve: Curve) -> Floats:
        """Return the covariance in ``units``, widened if neighbouring rows miss alike."""
        slopes = self.slopes(self._residuals(curve), np.array(curve))
        slopes[: len(self.position)] /= np.sqrt(self.redundancy(curve))
        return np.asarray(np.linalg.inv(slopes.T @ slopes + 1e-9 * np.eye(len(curve))), float)

    def redundancy(self, curve: Curve) -> float:
        """Return how many rows count as one independent one."""
        scores = softened(self.scores(curve))[np.argsort(self.position)]
        alike = np.clip(scores[1:] @ scores[:-1] / (scores @ scores + 1e-12), 0, _MOST_CORRELATION)
        return float((1 + alike) / (1 - alike))


def softened(scores: Floats) -> Floats:
    """Return misses that level off, so that no outlier pulls (Geman and McClure's cost)."""
    return np.asarray(scores / np.sqrt(1 + (scores / _OUTLIER) ** 2))


def solve(problem: Problem) -> tuple[Problem, list[Solution]]:
    """Return the problem with its scatter, and every curve that was reached, the best first.

    The qubit's own curvature can cancel much of a coupler's push, so it is freed only on evidence.
    """
    straight, found = _explore(replace(problem, curved=False))
    if found:
        best, freed = found[0], replace(straight, curved=True)
        is_white = straight.redundancy(best.curve) < _WHITE
        if is_white and best.cost - freed.refined(best.curve).cost < _CURVATURE_GAIN:
            return straight, found
    curved, others = _explore(replace(problem, curved=True), [curve for curve, _ in found[:1]])
    if found and others:
        gain = replace(curved, curved=False).cost(found[0].curve) - others[0].cost
        if gain / curved.redundancy(others[0].curve) < _CURVATURE_GAIN:
            return straight, found
    return (curved, others) if others else (straight, found)


def _explore(problem: Problem, known: Sequence[Curve] = ()) -> tuple[Problem, list[Solution]]:
    position, strongest = problem.position, problem.centers[:, 0]
    # A weaker peak may be a parallel satellite, so the strongest choose the curve.
    rough = replace(problem, centers=problem.centers[:, :1], errors=problem.errors[:, :1])
    rough = replace(rough, scatter=_FIRST_SCATTER * float(np.ptp(strongest)))
    valleys = starts(position, strongest, problem.most_periods, problem.curved)
    tried = [start for each in valleys for start in sorted(each, key=rough.cost)[:_SHAPES_TRIED]]
    if not (found := _ranked(rough, [*known, *tried], _FIRST_STEPS)[:_CARRIED_ON]):
        return problem, []
    best = found[0].curve
    found += _ranked(rough, reshaped(position, strongest, best, problem.curved), _FIRST_STEPS)
    # A stray point beside a crossing has much leverage, so some starts come from the other rows.
    detuning = np.abs(np.subtract(*best.uncoupled(position)))
    for share in _NEAR_CROSSINGS:
        errors = np.where((detuning < np.quantile(detuning, share))[:, None], np.inf, rough.errors)
        found.append(replace(rough.rescaled(best), errors=errors).refined(best))
    rough = min((rough.rescaled(curve) for curve, _ in found), key=lambda each: each.scatter)
    found = _ranked(rough, [curve for curve, _ in found])
    problem = problem.rescaled(found[0].curve)
    problem = problem.rescaled(problem.refined(found[0].curve).curve)
    return problem, _ranked(problem, [curve for curve, _ in found])


def _ranked(problem: Problem, curves: Sequence[Curve], steps: int = _STEPS) -> list[Solution]:
    return sorted((problem.refined(curve, steps) for curve in curves), key=lambda each: each.cost)
