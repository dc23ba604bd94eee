"""Least squares of one transmon curve through line centres, with outliers left out."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..model.arrays import Floats, Mask
from .arc_search import (
    FEWEST_BIASES,
    LARGEST_ASYMMETRY_SQUARED,
    RATE,
    RESOLUTION,
    SWEET_SPOT,
    Candidates,
    charging_energy_guess,
    evaluate,
    search,
)

# The chance that a good point is rejected. It is tiny, so that clean data lose nothing.
_FALSE_REJECTION = 1e-4
# The chance that random residuals are taken for a misfit.
_FALSE_MISFIT = 2e-3
# A point with more leverage than this draws the curve to itself, wherever it lies.
_UNCHECKED = 0.9
# A point is far from the others at this many times their usual spacing.
_FAR = 4.5
# The gain in -2 log likelihood for which scatter is put down to flux noise: two sigma.
_FLUX_NOISE_EVIDENCE = 4.0
# The part of flux noise that stays at the top, where the slope vanishes.
_TOP_NOISE = 0.1
# The first fit takes the points within this many times the search's distance. A round drops one
# in so many points at most. Student's limit is capped: with very few points it lets anything in.
_FIRST_GATE, _POINTS_PER_DROP, _MOST_ROUNDS, _LARGEST_LIMIT = 3, 20, 20, 15
# The parameters that the data fix; E_C is left to its prior. A point keeps some 1 − leverage.
_FITTED, _LEAST_FREEDOM = 4, 1e-3
# A misfit is sought in this many Legendre terms at most. It is compared with no less than this
# reduced χ², since noise-free points would make any trifle significant.
_MOST_TERMS, _LEAST_CHI_SQUARED = 6, 0.1
# Weak priors: the widths of a guessed f_max (Hz), of E_C (relative) and of d², and a usual d.
_F_MAX_WIDTH, _ENERGY_WIDTH, _ASYMMETRY_WIDTH, _USUAL_ASYMMETRY = 5e8, 0.25, 0.3, 0.3
# Bounds on E_C over its guess, and on the periods swept. A start is moved just inside them.
_ENERGY_RANGE, _FEWEST_PERIODS, _INSIDE = (0.25, 2.5), 1e-4, 1e-6
# Curve and noise alternate until the errors change by this share. Closer costs time, to no use.
_NOISE_ROUNDS, _NOISE_CHANGE, _NOISE_TOLERANCE = 5, 0.15, 1e-4
_OPTIONS: dict[str, Any] = {"x_scale": "jac", "max_nfev": 100, "ftol": 1e-5}


@dataclass(frozen=True)
class ArcSolution:
    """A fitted curve, with the candidate nearest to it in each row.

    Attributes:
        curve: f_max, E_C, d², the sweet spot and 1 / period.
        prior: The inverse widths of their priors.
        bias: Of each row.
        center: In Hz; NaN in a row with no candidate.
        error: The centre's own standard error, in Hz.
        extra: The further noise that the residuals show, in Hz.
        used: The rows that were fitted.
    """

    curve: Floats
    prior: Floats
    bias: Floats
    center: Floats
    error: Floats
    extra: Floats
    used: Mask

    @cached_property
    def model(self) -> Floats:
        """The curve's frequency in each row."""
        return evaluate(self.curve, self.bias)[0]

    @property
    def residual(self) -> Floats:
        """The centres minus the curve."""
        return self.center - self.model

    @property
    def sigma(self) -> Floats:
        """The whole standard deviation of each centre."""
        return np.hypot(self.error, self.extra)

    @property
    def scatter(self) -> float:
        """The rms of the extra noise."""
        return float(np.sqrt(np.mean(self.extra[self.used] ** 2)))

    @property
    def depth(self) -> float:
        """The range of frequencies that the curve was followed over."""
        return float(np.ptp(self.model[self.used]))

    @cached_property
    def design(self) -> Floats:
        """The Jacobian of the used points, then of the priors, in standard deviations."""
        slopes = evaluate(self.curve, self.bias[self.used])[1] / self.sigma[self.used, None]
        return np.vstack([slopes, np.diag(self.prior)])

    @cached_property
    def gain(self) -> Floats:
        """The design's pseudoinverse: how each point and prior moves each parameter."""
        size = np.linalg.norm(self.design, axis=0) + 1e-100
        return np.asarray(np.linalg.pinv(self.design / size, rcond=1e-13) / size[:, None])

    @property
    def degrees(self) -> float:
        """The number of points, less the parameters that they rather than the priors fix."""
        leverage = np.einsum("ij,ji->i", self.design, self.gain)[: self.used.sum()]
        return max(float(np.sum(1 - leverage)), 1.0)

    @cached_property
    def misfit(self) -> float:
        """The rms in Hz of what is smooth in the residuals, or 0 if an F-test finds nothing."""
        from scipy.special import fdtrc

        bias, sigma = self.bias[self.used], self.sigma[self.used]
        # A polynomial's first three terms are the curve's own; at most half of the rest is used.
        terms = min((len(np.unique(bias)) - 3) // 2, _MOST_TERMS)
        place = 2 * (bias - bias.min()) / np.ptp(bias) - 1
        design = np.polynomial.legendre.legvander(place, terms + 2) / sigma[:, None]
        values = self.residual[self.used] / sigma
        smooth = design @ np.linalg.lstsq(design, values, rcond=None)[0]
        left = len(bias) - terms - 3
        rough = max(np.sum((values - smooth) ** 2) / left, _LEAST_CHI_SQUARED)
        ratio = (smooth @ smooth / terms) / rough
        if fdtrc(terms, left, ratio) > _FALSE_MISFIT:
            return 0.0
        return float(np.sqrt(np.mean((smooth * sigma) ** 2) * max(1 - 1 / ratio, 0)))


def regress(points: Candidates, guess: Mapping[str, float]) -> ArcSolution | None:
    """Search for a curve, then fit it and choose its points in turn. None if too few remain."""
    start = search(points, guess) if np.isfinite(points.center).any() else None
    if start is None:
        return None
    curve, distance = start
    _, center, error = points.nearest(curve)
    miss = np.abs(center - evaluate(curve, points.bias)[0])
    used = miss <= _FIRST_GATE * np.maximum(distance, error)
    seen = set()
    for _ in range(_MOST_ROUNDS):
        if len(np.unique(points.bias[used])) < FEWEST_BIASES:
            return None
        seen.add(used.tobytes())
        solution = _fit(curve, points.bias, center, np.maximum(error, RESOLUTION), used, guess)
        curve = solution.curve
        _, center, error = points.nearest(curve)
        used = _reselect(solution, center, np.maximum(error, RESOLUTION))
        if used.tobytes() in seen:
            break
    return solution


def _prior(guess: Mapping[str, float]) -> tuple[Floats, Floats]:
    """Return the prior means and inverse widths of a curve's parameters."""
    energy, rate = charging_energy_guess(guess), 1 / abs(guess.get("period", np.inf))
    mean = [guess.get("f_max", 0), energy, guess.get("asymmetry", _USUAL_ASYMMETRY) ** 2, 0, rate]
    f_max_width = _F_MAX_WIDTH if "f_max" in guess else np.inf
    widths = [f_max_width, _ENERGY_WIDTH * energy, _ASYMMETRY_WIDTH, np.inf, rate / 2 or np.inf]
    return np.array(mean), 1 / np.array(widths)


def _fit(
    curve: Floats,
    bias: Floats,
    center: Floats,
    error: Floats,
    used: Mask,
    guess: Mapping[str, float],
) -> ArcSolution:
    """Fit the curve, and the extra noise that makes its residuals plausible."""
    import lmfit

    mean, weight = _prior(guess)
    middle, span = bias[used].mean(), np.ptp(bias[used])
    # The sweet spot is fitted from the middle of the sweep, which may lie far from zero.
    unit, origin = np.array([1e9, 1e9, 1, span, 1 / span]), np.array([0, 0, 0, middle, 0])
    least, most = (mean[1] * share / unit[1] for share in _ENERGY_RANGE)
    lower = np.array([0, least, 0, -np.inf, _FEWEST_PERIODS])
    upper = np.array([np.inf, most, LARGEST_ASYMMETRY_SQUARED, np.inf, np.inf])
    free = (curve - origin) / unit
    free[SWEET_SPOT] -= np.rint(free[SWEET_SPOT] * free[RATE]) / free[RATE]
    # The top fixes only sqrt(1 - d²) / period. Fitting that straightens the valley of the cost.
    free[RATE] *= np.sqrt(1 - free[2])
    parameters = lmfit.Parameters()
    for index, value in enumerate(free.clip(lower + _INSIDE, upper - _INSIDE)):
        parameters.add(f"p{index}", value, min=lower[index], max=upper[index])

    def unpack(parameters: Any) -> Floats:
        values = np.array([parameter.value for parameter in parameters.values()])
        values[RATE] /= np.sqrt(1 - values[2])
        return np.asarray(values * unit + origin)

    def residual(parameters: Any) -> Floats:
        values = unpack(parameters)
        miss = evaluate(values, bias[used])[0] - center[used]
        return np.append(miss / sigma, (values - mean) * weight)

    def jacobian(parameters: Any) -> Floats:
        values = unpack(parameters)
        slopes = np.vstack([evaluate(values, bias[used])[1] / sigma[:, None], np.diag(weight)])
        slopes[:, 2] += slopes[:, RATE] * values[RATE] / (2 * (1 - values[2]))
        slopes[:, RATE] /= np.sqrt(1 - values[2])
        return np.asarray(slopes * unit)

    extra = _extra_noise(curve, bias, center, error, used)
    options = {"jac": jacobian, **_OPTIONS}
    for _ in range(_NOISE_ROUNDS):
        sigma = np.hypot(error, extra)[used]
        # lmfit's own errors, which are not used, can be roots of negative rounding residues.
        with np.errstate(invalid="ignore", divide="ignore"):
            parameters = lmfit.minimize(residual, parameters, "least_squares", **options).params
        curve = unpack(parameters)
        extra = _extra_noise(curve, bias, center, error, used)
        if np.allclose(np.hypot(error, extra)[used], sigma, rtol=_NOISE_CHANGE):
            break
    return ArcSolution(curve, weight, bias, center, error, extra, used)


def _extra_noise(curve: Floats, bias: Floats, center: Floats, error: Floats, used: Mask) -> Floats:
    """Return the noise to add in quadrature for a reduced chi-squared of at most one.

    It is the same in every row unless the residuals grow with the slope, as flux noise does.
    """
    from scipy.optimize import brentq

    model, slopes = evaluate(curve, bias)
    squares, own = (center - model)[used] ** 2, error[used] ** 2
    degrees = max(used.sum() - _FITTED, 1)

    def excess(variance: float, shape: Floats) -> float:
        return float(np.sum(squares / (own + variance * shape)) - degrees)

    if np.sum(squares / own) <= degrees:
        return np.zeros(len(bias))
    steepness = slopes[:, SWEET_SPOT] ** 2 / (np.mean(slopes[used, SWEET_SPOT] ** 2) + 1e-100)
    options = []
    for shape, cost in ((np.ones(len(bias)), 0.0), (_TOP_NOISE + steepness, _FLUX_NOISE_EVIDENCE)):
        most = 2 * np.sum(squares / shape[used]) / degrees
        variance = shape * brentq(
            excess, 0, most, (shape[used],), rtol=_NOISE_TOLERANCE, disp=False
        )
        options.append((cost + np.log(own + variance[used]).sum(), variance))
    return np.asarray(np.sqrt(min(options, key=lambda option: option[0])[1]))


def _reselect(solution: ArcSolution, center: Floats, error: Floats) -> Mask:
    """Drop the worst outliers, or else admit what fits, by their studentised deleted residuals."""
    from scipy.special import stdtrit

    used, bias = solution.used, solution.bias
    variance = error**2 + solution.extra**2
    slopes = evaluate(solution.curve, bias)[1]
    leverage = np.sum((slopes @ solution.gain) ** 2, axis=1) / variance
    # The variance of a point's miss, were it left out of the fit, over the point's own.
    spread = np.where(used, 1 / np.maximum(1 - leverage, _LEAST_FREEDOM), 1 + leverage)
    squares = (center - solution.model) ** 2 / variance
    deleted = np.where(used, squares * spread, squares / spread)
    degrees = np.maximum(used.sum() - _FITTED - used, 1)
    others = np.maximum((squares[used].sum() - used * deleted) / degrees, error**2 / variance)
    limit = np.minimum(stdtrit(degrees, 1 - _FALSE_REJECTION / 2), _LARGEST_LIMIT)
    excess = np.nan_to_num(deleted / others / limit**2, nan=np.inf)
    excess[_unchecked(solution, spread)] = np.inf
    worst = np.argsort(-np.where(used, excess, 0))[: 1 + used.sum() // _POINTS_PER_DROP]
    worst = worst[used[worst] & (excess[worst] > 1)]
    if len(worst) and used.sum() > FEWEST_BIASES:
        return used & ~np.isin(np.arange(len(bias)), worst)
    return np.asarray(used | (excess <= 1))


def _unchecked(solution: ArcSolution, spread: Floats) -> Mask:
    """Return the rows far from the others whose point nothing shows to be the same line.

    Some curve passes through any one far point, and some period through any two on another branch.
    """
    used, bias = solution.used, solution.bias
    gaps = np.abs(bias[:, None] - np.unique(bias[used]))
    # The distance to the second nearest point, so that two strays cannot vouch for each other.
    gaps = np.partition(np.where(gaps > 0, gaps, np.inf), 1, axis=1)[:, 1]
    branch = np.rint((bias - solution.curve[SWEET_SPOT]) * solution.curve[RATE])
    company = (branch[:, None] == branch[used]).sum(axis=1) - used
    alone = (spread > 1 / (1 - _UNCHECKED)) | (company < 2)
    return np.asarray(alone & (gaps > _FAR * np.median(gaps[used])))
