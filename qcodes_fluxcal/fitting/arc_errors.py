"""The errors of a fitted arc, and which of its parameters the data determine.

A parameter is determined if it stays within its limit when any one or two points are left out,
and when the line is bent as another mode would bend it.
"""

from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations

import numpy as np

from ..model.arrays import Floats
from .arc_regression import ArcSolution
from .arc_result import NO_TOP, ArcFit

# A line this many standard deviations below the top has clearly fallen.
_CLEAR_DROP = 3
# The order of the parameters here. The errors are of d² and of 1 / period.
_NAMES = ("f_max", "charging_energy", "asymmetry", "offset", "period", "sweet_spot")
# A mode below the arc's end pushes it by g² / Δ: this, in Hz, for 20 MHz and a few hundred MHz.
_USUAL_BEND = 1.5e6
# The push changes little over a shallow arc: by at most this share of its depth.
_STEEPEST_BEND = 0.02
# The fit absorbs a bend but for about one part in this many, which is left in the residuals.
_HIDDEN_BEND = 12
# The pairs left out are drawn from this many points of most leverage, and of most influence.
_INFLUENTIAL = 8
# The largest errors of what is determined: in Hz, flux quanta, relative, flux quanta and of d.
_F_MAX, _SWEET_SPOT, _PERIOD, _OFFSET, _ASYMMETRY = 3e6, 0.01, 0.05, 0.02, 0.1
# The error of a top above every point, as a share of its height above them.
_EXTRAPOLATION = 0.15
# A sweet spot is located if its error, and its distance beyond the sweep, are this share of it.
_LOCATED = 0.1
# The share allowed where the line is seen to fall on both sides.
_BRACKETED = 0.25
# A line has faded if its highest few centres have this many times the error of the best quarter.
_FADED, _TOP_POINTS, _BEST = 1.8, 3, 0.25
# A mode above can level off a flank less deep than this, in Hz, with no misfit to show for it.
_LONG_FLANK = 100e6
# Below this, in Hz, the axis is an intermediate frequency: it places the top, but not the shape.
_LOWEST_QUBIT = 1e9


def describe(solution: ArcSolution, guess: Mapping[str, float]) -> ArcFit:
    """Return the fit in the user's terms; ``found`` says whether it locates the sweet spot."""
    f_max, charging_energy, squared, sweet_spot, rate = solution.curve.tolist()
    sign = -1 if guess.get("period", 1) < 0 else 1
    expected = -guess.get("offset", 0) * sign / rate
    branch = _branch(solution.bias[solution.used], sweet_spot, rate, expected)
    # The Jacobian from the curve's parameters to those named above.
    change = np.eye(6, 5)
    change[3, 3:], change[4, 4] = (-sign * rate, -sign * sweet_spot), sign
    change[5, 3:] = 1, -branch / rate**2
    sweet_spot += branch / rate
    factors, worst = _errors(solution, change)
    undetermined = _undetermined(solution, worst)
    # An open parameter gets the error that showed it to be so.
    error = np.where(np.isin(_NAMES, undetermined), worst, np.linalg.norm(factors, axis=1)).tolist()
    fit = ArcFit(
        True,
        sweet_spot=sweet_spot,
        sweet_spot_error=error[5],
        f_max=f_max,
        f_max_error=error[0],
        period=sign / rate,
        period_error=error[4] / rate**2,
        offset=-sign * sweet_spot * rate,
        offset_error=error[3],
        asymmetry=squared**0.5,
        asymmetry_error=_asymmetry_error(squared, error[2]),
        charging_energy=charging_energy,
        charging_energy_error=error[1],
        undetermined=undetermined,
        covariance=factors[:5] @ factors[:5].T,
        scatter=solution.scatter,
        centers=solution.center,
        center_errors=solution.error,
        used=solution.used,
    )
    return (
        fit if _locates_top(fit, solution, worst[5]) else replace(fit, found=False, reason=NO_TOP)
    )


def turns(fit: ArcFit, bias: Floats) -> bool:
    """Return whether the line lies clearly below its top on both sides of it."""
    drop = fit.f_max - np.fmax(fit.frequency(bias), fit.centers)
    fallen = fit.used & (drop > _CLEAR_DROP * np.hypot(fit.center_errors, fit.scatter))
    flux = (bias[fallen] - fit.sweet_spot) / fit.period
    return len(np.unique(flux < np.rint(flux))) == 2


def _errors(solution: ArcSolution, change: Floats) -> tuple[Floats, Floats]:
    """Return a square root of the covariance, and each parameter's error in the worst case."""
    used, misfit, depth = solution.used, solution.misfit, solution.depth + 1
    count, highest = used.sum(), solution.model[used].max()
    # Student's variance, where the noise is itself estimated from these few points.
    student = np.sqrt(1 + 2 / max(count - 6, 1)) if solution.scatter else 1.0
    gain = change @ solution.gain
    # What a push does that grows as the squared distance from the top, to 1 Hz at the lowest point.
    bend = gain[:, :count] @ (((highest - solution.model) / depth) ** 2 / solution.sigma)[used]
    push = np.hypot(min(_USUAL_BEND, _STEEPEST_BEND * depth), _HIDDEN_BEND * misfit)
    # A misfit does not average down: the top may be off by as much, upwards or sideways.
    sideways = misfit * np.ptp(solution.bias[used]) / (4 * depth)
    factors = np.column_stack(
        [student * gain, push * bend, misfit * change[:, 0], sideways * change[:, 3]]
    )
    # In few points, a bend cannot be told from scatter. The top's own errors have the scatter.
    unseen = _HIDDEN_BEND * solution.scatter / np.sqrt(solution.degrees) * bend
    unseen[[0, 5]] = _EXTRAPOLATION * (solution.curve[0] - highest), 0
    variance = (factors**2).sum(axis=1) + unseen**2 + student**2 * _without_two(solution, gain)
    return factors, np.sqrt(variance)


def _without_two(solution: ArcSolution, gain: Floats) -> Floats:
    """Return the most that each parameter's mean squared error grows when two points are left out.

    Without the points I, the parameters move by G_I (1 - H_II)⁻¹ r_I and their covariance grows by
    G_I (1 - H_II)⁻¹ G_Iᵀ, for the gain G, the hat matrix H and the residuals r (Cook's formulas).
    """
    count = solution.used.sum()
    design, inverse = solution.design[:count], solution.gain[:, :count]
    residual = (solution.residual / solution.sigma)[solution.used]
    leverage = np.einsum("ij,ji->i", design, inverse)
    ranked = np.argsort([-leverage, -leverage * residual**2])[:, :_INFLUENTIAL]
    pairs = np.array(list(combinations(np.unique(ranked), 2)))
    hat = design[pairs] @ inverse.T[pairs].transpose(0, 2, 1)
    values, vectors = np.linalg.eigh(np.eye(2) - hat)
    root = vectors / np.sqrt(values.clip(min=1e-12))[:, None]
    lever = gain.T[pairs].transpose(0, 2, 1) @ root
    shift = (lever * (residual[pairs][:, None] @ root)).sum(axis=2)
    # The shift is itself a draw from the added variance, so the larger of the two counts.
    return np.asarray(np.maximum((lever**2).sum(axis=2), shift**2).max(axis=0))


def _undetermined(solution: ArcSolution, worst: Floats) -> tuple[str, ...]:
    f_max, _, squared, _, rate = solution.curve
    open_period = f_max < _LOWEST_QUBIT or worst[4] > _PERIOD * rate
    is_open = {
        "sweet_spot": worst[5] * rate > _SWEET_SPOT,
        "f_max": worst[0] > _F_MAX,
        "period": open_period,
        "offset": open_period or worst[3] > _OFFSET,
        "asymmetry": open_period or _asymmetry_error(squared, worst[2]) > _ASYMMETRY,
        "charging_energy": open_period or worst[1] * solution.prior[1] > 0.5,
    }
    return tuple(name for name in is_open if is_open[name])


def _locates_top(fit: ArcFit, solution: ArcSolution, sweet_spot_error: float) -> bool:
    """Return whether the top is seen, or else follows from a flank that can be trusted."""
    bias = solution.bias[fit.used]
    if turns(fit, solution.bias):
        return bool(sweet_spot_error < _BRACKETED * np.ptp(bias))
    if not sweet_spot_error < _LOCATED * np.ptp(bias):
        return False
    beyond = max(bias.min() - fit.sweet_spot, fit.sweet_spot - bias.max()) / np.ptp(bias)
    if beyond > _LOCATED:
        return not {"sweet_spot", "period"} & set(fit.undetermined)
    # A line that a mode levels off fades as it does so.
    error = solution.error[fit.used][np.argsort(solution.model[fit.used])]
    fades = np.median(error[-_TOP_POINTS:]) > _FADED * np.quantile(error, _BEST)
    return bool(solution.depth > _LONG_FLANK or (beyond < 0 and not fades))


def _asymmetry_error(squared: float, squared_error: float) -> float:
    """Return the error of d, which stays finite at d = 0, where that of d² does not propagate."""
    return float(min(squared_error**0.5, squared_error / (2 * squared**0.5 + 1e-12)))


def _branch(bias: Floats, sweet_spot: float, rate: float, expected: float) -> int:
    """Return the periods from ``sweet_spot`` to the measured one that is nearest ``expected``."""
    flux = (bias - sweet_spot) * rate
    branches, counts = np.unique(np.rint(flux), return_counts=True)
    inside = branches[(flux.min() <= branches) & (branches <= flux.max()) & (counts > 2)]
    if not len(inside):
        return int(branches[counts.argmax()])
    return int(inside[np.abs(sweet_spot + inside / rate - expected).argmin()])
