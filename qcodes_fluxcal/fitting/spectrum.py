"""Fit the transmon spectrum to line centres measured against bias."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..model.arrays import Floats, Mask
from .arc_result import ArcFit
from .arc_search import (
    LARGEST_ASYMMETRY_SQUARED,
    Points,
    charging_energy_guess,
    check_guess,
    evaluate,
    search,
)
from .traces import as_numbers

# The chance that a good point is rejected. It is tiny, so that clean data lose nothing.
_FALSE_REJECTION = 1e-4
# The least error of a centre, in Hz.
_RESOLUTION = 100.0
_MOST_ROUNDS = 20
# The least ratio of the frequency range covered to the scatter about the curve.
_LEAST_CONTRAST = 12

FLAT = "the line does not move with the bias; check the wiring or sweep further"
NO_TOP = "the sweep does not locate the sweet spot; extend it over the top of the arc"
NO_ARC = (
    "the lines do not follow a transmon arc; they may be a coupler's avoided crossings, "
    "spurious lines or noise"
)


def fit_spectrum(
    bias: Any, frequency: Any, error: Any = None, *, guess: Mapping[str, float] | None = None
) -> ArcFit:
    """Fit f_max, E_C, d, period and offset to line centres, rejecting a few outliers.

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
    usable = np.where(np.isfinite(center) & np.isfinite(errors), center, np.nan)
    fit = fit_points(Points(biases, usable[:, None], errors[:, None]), known)
    if not fit.found or fit.used.sum() < 0.6 * np.isfinite(usable).sum():
        fit = refusal(fit.reason or NO_ARC, fit)
    return replace(fit, centers=center, center_errors=errors.copy())


def check_bias(bias: Any) -> Floats:
    """Return the biases as a 1-D array of finite floats."""
    values = as_numbers(bias, "bias").astype(float)
    if values.ndim != 1 or not np.isfinite(values).all():
        raise InputError(
            f"bias must be 1-D and finite, one value a row; its shape is {values.shape}."
        )
    return values


def check_hertz(frequency: Floats) -> None:
    """Refuse frequencies that must be in GHz or MHz."""
    finite = np.abs(frequency[np.isfinite(frequency)])
    if len(finite) and finite.max() < 1e5:
        raise InputError(f"frequency reaches only {finite.max():g}. Give Hz, not GHz or MHz.")


def refusal(reason: str, fit: ArcFit) -> ArcFit:
    """Return "not found", keeping the centres for plots."""
    unused = np.zeros(len(fit.centers), bool)
    return ArcFit(False, reason, centers=fit.centers, center_errors=fit.center_errors, used=unused)


def fit_points(points: Points, guess: Mapping[str, float]) -> ArcFit:
    """Fit the best supported arc through at most one candidate a row.

    If the best curve is no arc, ``used`` still marks its points, so that they can be set aside.
    """
    blank = ArcFit(False, centers=points.center[:, 0], center_errors=points.error[:, 0])
    present = np.isfinite(points.center)
    fewest = 5 if "period" in guess else 6
    count = len(np.unique(points.bias[present.any(axis=1)]))
    if count < fewest:
        return refusal(f"a line was found at {count} biases, and an arc needs {fewest}", blank)
    if np.ptp(points.center[present]) <= 8 * np.median(points.error[present]) + _RESOLUTION:
        return refusal(FLAT, blank)
    if np.median(points.center[present]) <= 0:
        return refusal("the frequencies are negative; add the local oscillator's", blank)
    start = search(points, guess)
    if start is None:
        return refusal(NO_ARC, blank)
    curve, reach = start
    _, center, error = points.nearest(curve)
    used = np.abs(center - evaluate(curve, points.bias)[0]) <= 3 * np.maximum(reach, error)
    seen = set()
    for _ in range(_MOST_ROUNDS):
        if len(np.unique(points.bias[used])) < fewest:
            return refusal(NO_ARC, blank)
        seen.add(used.tobytes())
        error = np.maximum(error, _RESOLUTION)
        curve, covariance, scatter = _fit_curve(
            curve, points.bias[used], center[used], error[used], guess
        )
        fit = ArcFit(True, scatter=scatter, centers=center, center_errors=error, used=used)
        _, center, error = points.nearest(curve)
        used = _reselect(curve, covariance, points.bias, center, error, fit)
        if used.tobytes() in seen:
            break
    return _describe(curve, covariance, points.bias, fit, guess)


def _prior(guess: Mapping[str, float]) -> tuple[Floats, Floats]:
    """Return the prior means and inverse widths of a curve's parameters."""
    energy, rate = charging_energy_guess(guess), 1 / abs(guess.get("period", np.inf))
    mean = [guess.get("f_max", 0), energy, guess.get("asymmetry", 0.3) ** 2, 0, rate]
    weight = [("f_max" in guess) / 5e8, 4 / energy, 1 / 0.3, 0, 2 / rate if rate else 0]
    return np.array(mean), np.array(weight)


def _fit_curve(
    curve: Floats, bias: Floats, center: Floats, error: Floats, guess: Mapping[str, float]
) -> tuple[Floats, Floats, float]:
    """Return the curve, its covariance and the scatter that makes the residuals plausible."""
    import lmfit

    mean, weight = _prior(guess)
    curve = curve.copy()
    curve[3] += np.rint((bias.mean() - curve[3]) * curve[4]) / curve[4]
    unit = np.array([1e9, 1e9, 1, np.ptp(bias), 1 / np.ptp(bias)])
    # The sweet spot is fitted from the middle of the sweep, which may lie far from zero.
    origin = np.array([0, 0, 0, bias.mean(), 0])
    lower = [0, mean[1] / 4e9, 0, -np.inf, 1e-4]
    upper = [np.inf, mean[1] * 2.5 / 1e9, LARGEST_ASYMMETRY_SQUARED, np.inf, np.inf]
    parameters = lmfit.Parameters()
    for index, value in enumerate((curve - origin) / unit):
        parameters.add(f"p{index}", value, min=lower[index], max=upper[index])

    def unpack(parameters: Any) -> Floats:
        return np.array([parameter.value for parameter in parameters.values()]) * unit + origin

    def residual(parameters: Any) -> Floats:
        values = unpack(parameters)
        return np.append((evaluate(values, bias)[0] - center) / sigma, (values - mean) * weight)

    def jacobian(parameters: Any) -> Floats:
        slopes = evaluate(unpack(parameters), bias)[1] / sigma[:, None]
        return np.vstack([slopes, np.diag(weight)]) * unit

    degrees = max(len(bias) - 4, 1)
    scatter = _scatter(evaluate(curve, bias)[0] - center, error, degrees)
    for _ in range(5):
        sigma = np.hypot(error, scatter)
        options = {"jac": jacobian, "x_scale": "jac", "max_nfev": 150, "ftol": 1e-6}
        # lmfit's own errors, which are not used, can be roots of negative rounding residues.
        with np.errstate(invalid="ignore", divide="ignore"):
            parameters = lmfit.minimize(residual, parameters, "least_squares", **options).params
        curve = unpack(parameters)
        scatter = _scatter(evaluate(curve, bias)[0] - center, error, degrees)
        if np.allclose(np.hypot(error, scatter), sigma, rtol=0.15):
            break
    sigma = np.hypot(error, scatter)
    inverse = np.linalg.pinv(jacobian(parameters), rcond=1e-13) * unit[:, None]
    return curve, inverse @ inverse.T, scatter


def _scatter(residual: Floats, error: Floats, degrees: int) -> float:
    """Return the noise to add in quadrature for a reduced chi-squared of at most one."""
    from scipy.optimize import brentq

    def excess(scatter: float) -> float:
        return float(np.sum(residual**2 / (error**2 + scatter**2)) - degrees)

    if excess(0) <= 0:
        return 0.0
    return float(brentq(excess, 0, 2 * np.sqrt(residual @ residual / degrees), rtol=1e-4))


def _reselect(
    curve: Floats, covariance: Floats, bias: Floats, center: Floats, error: Floats, fit: ArcFit
) -> Mask:
    """Drop the worst outlier, or else admit what fits; each is judged by the others' scatter."""
    from scipy.special import stdtrit

    model, slopes = evaluate(curve, bias)
    variance = np.maximum(error, _RESOLUTION) ** 2 + fit.scatter**2
    leverage = np.einsum("ij,jk,ik->i", slopes, covariance, slopes) / variance
    squares = (center - model) ** 2 / variance
    deleted = squares / np.where(fit.used, np.maximum(1 - leverage, 1e-3), 1 + leverage)
    degrees = np.maximum(fit.used.sum() - 4 - fit.used, 1)
    others = (squares[fit.used].sum() - fit.used * deleted) / degrees
    others = np.maximum(others, 1 - fit.scatter**2 / variance)
    # With very few points, Student's limit would let anything in.
    limit = np.minimum(stdtrit(degrees, 1 - _FALSE_REJECTION / 2), 15)
    excess = np.nan_to_num(deleted / others / limit**2, nan=np.inf)
    worst = np.where(fit.used, excess, 0).argmax()
    if fit.used[worst] and excess[worst] > 1 and fit.used.sum() > 6:
        return fit.used & (np.arange(len(bias)) != worst)
    return np.asarray(fit.used | (excess <= 1))


def _describe(
    curve: Floats, covariance: Floats, bias: Floats, fit: ArcFit, guess: Mapping[str, float]
) -> ArcFit:
    """Return the fit in the user's terms, or a refusal if it does not amount to an arc."""
    bias, center = bias[fit.used], fit.centers[fit.used]
    model = evaluate(curve, bias)[0]
    noise = np.sqrt(np.sum((center - model) ** 2) / max(len(bias) - 4, 1))
    if np.ptp(model) < _LEAST_CONTRAST * max(noise, np.median(fit.center_errors[fit.used]) / 2):
        return replace(fit, found=False, reason=NO_ARC)
    if fit.scatter:
        # Student's variance, since the scatter is itself estimated from these few points.
        covariance = covariance * (1 + 2 / max(len(bias) - 6, 1))
    f_max, charging_energy, squared, sweet_spot, rate = curve.tolist()
    sign = -1 if guess.get("period", 1) < 0 else 1
    branch = _branch(bias, sweet_spot, rate, -guess.get("offset", 0) * sign / rate)
    offset = -sign * (sweet_spot * rate + branch)
    change = np.eye(5)
    change[3, 3:], change[4, 4] = (-sign * rate, -sign * sweet_spot), sign
    along = np.array([0, 0, 0, 1, -branch / rate**2])
    sweet_spot_error = float(np.sqrt(along @ covariance @ along))
    sweet_spot += branch / rate
    covariance = change @ covariance @ change.T
    f_max_error, energy_error, squared_error, offset_error, rate_error = np.sqrt(
        np.diag(covariance)
    ).tolist()
    outside = not bias.min() <= sweet_spot <= bias.max()
    if sweet_spot_error > 0.05 * np.ptp(bias) or (outside and f_max_error > 10e6):
        return replace(fit, found=False, reason=NO_TOP)
    # The error of d stays finite at d = 0, where that of d² does not propagate linearly.
    asymmetry_error = min(squared_error**0.5, squared_error / (2 * squared**0.5 + 1e-12))
    # An intermediate frequency places the top of the arc, but not its shape.
    shapeless = f_max < 1e9
    open_period = shapeless or rate_error > 0.05 * rate
    undetermined = {
        "sweet_spot": sweet_spot_error * rate > 0.01,
        "f_max": f_max_error > 3e6,
        "period": open_period,
        "offset": open_period or offset_error > 0.02,
        "asymmetry": shapeless or asymmetry_error > 0.1,
        "charging_energy": shapeless or energy_error * _prior(guess)[1][1] > 0.5,
    }
    return replace(
        fit,
        sweet_spot=sweet_spot,
        sweet_spot_error=sweet_spot_error,
        f_max=f_max,
        f_max_error=f_max_error,
        period=sign / rate,
        period_error=rate_error / rate**2,
        offset=offset,
        offset_error=offset_error,
        asymmetry=squared**0.5,
        asymmetry_error=asymmetry_error,
        charging_energy=charging_energy,
        charging_energy_error=energy_error,
        undetermined=tuple(name for name, is_open in undetermined.items() if is_open),
        covariance=covariance,
    )


def _branch(bias: Floats, sweet_spot: float, rate: float, expected: float) -> int:
    """Return the periods from ``sweet_spot`` to the measured one that is nearest ``expected``."""
    flux = (bias - sweet_spot) * rate
    branches, counts = np.unique(np.rint(flux), return_counts=True)
    inside = branches[(flux.min() <= branches) & (branches <= flux.max())]
    if not len(inside):
        return int(branches[counts.argmax()])
    return int(inside[np.abs(sweet_spot + inside / rate - expected).argmin()])
