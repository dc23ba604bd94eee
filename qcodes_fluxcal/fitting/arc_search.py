"""Find the transmon curve that passes through most of a cloud of line centres.

At a given period, (f + E_C)⁴ is a constant plus a sinusoid of the bias, which three points fix.
A fourth fixes the period. Many such quadruples are tried, drawn from a fixed seed (RANSAC).
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, cast

import numpy as np

from ..errors import InputError
from ..model.arrays import Floats, Integers, Mask
from ..model.transmon import transmon_derivatives, transmon_frequency

# The places in a curve, after f_max, E_C and d², of the sweet spot and of 1 / period.
SWEET_SPOT, RATE = 3, 4
# Beyond d = 0.98 a qubit tunes by under 1%, and any slow wobble would pass for an arc.
LARGEST_ASYMMETRY_SQUARED = 0.96
# Three points fix the top of an arc, and it takes two more to tell that one of them is astray.
FEWEST_BIASES = 5
# A resonator, or a fixed qubit pushed by a coupler, traces a dome up to this deep, in Hz.
SHALLOW = 15e6
# The least error of a centre, in Hz.
RESOLUTION = 100.0
# No bias, frequency or guess is larger in any unit in use, and its powers cannot overflow.
LARGEST = 1e15
# The standard deviation of normal noise over its median absolute deviation.
SIGMA_PER_MAD = 1.4826
_USUAL_CHARGING_ENERGY = 220e6
_GUESSES = ("f_max", "period", "offset", "asymmetry", "charging_energy")
# These trade time against missed arcs: the rows searched, and the draws if a row has one candidate
# or several. One draw in three keeps to a stretch of the rows, with a half-length in this range.
_MOST_ROWS, _DRAWS, _DRAWS_IF_SEVERAL = 150, 400, 1200
_STRETCH_EVERY, _STRETCH = 3, (0.1, 0.3)
# The periods that a sweep may span, and the most per step: under four points a period admit
# aliases. A guessed period allows a little shorter than itself in any case.
_FEWEST_PERIODS, _MOST_PERIODS, _PERIODS_PER_STEP, _GUESS_MARGIN = 0.003, 12, 0.25, 1.3
# The prior falls as this power of the periods spanned.
_PERIODS_PENALTY = 3
# The period is found on a coarse grid and three finer ones. Several periods fit four points, so
# the grid's upper limit takes this many values in turn, down to this multiple of the lower.
_GRID_SIZES, _UPPER_LIMITS, _NARROWEST_GRID = (48, 9, 9, 9), 7, 150
# Noise may make the d² of a symmetric SQUID this negative.
_LEAST_ASYMMETRY_SQUARED = -0.03
# A smaller guess was given in MHz or GHz.
_LEAST_HERTZ = 1e6


@dataclass(frozen=True)
class Candidates:
    """Candidate line centres as [row, candidate] in Hz, NaN where a row has fewer.

    ``span`` is the range in Hz that each row was searched over, or 0 if that is not known.
    """

    bias: Floats
    center: Floats
    error: Floats
    span: float = 0.0

    def nearest(self, curve: Floats) -> tuple[Integers, Floats, Floats]:
        """Return the index, centre and error of each row's candidate nearest to the curve."""
        distance = np.abs(self.center - evaluate(curve, self.bias)[0][:, None])
        index = np.nan_to_num(distance, nan=np.inf).argmin(axis=1)
        rows = np.arange(len(index))
        return index, self.center[rows, index], self.error[rows, index]

    def without(self, mask: Mask) -> "Candidates":
        """Return the points that are not masked."""
        return replace(self, center=np.where(mask, np.nan, self.center))


def evaluate(curve: Floats, bias: Floats) -> tuple[Floats, Floats]:
    """Return frequencies and their Jacobian for f_max, E_C, d², sweet spot and 1 / period."""
    f_max, charging_energy, asymmetry_squared, sweet_spot, rate = curve
    frequency, *by_spectrum, slope = transmon_derivatives(
        (bias - sweet_spot) * rate, f_max, charging_energy, asymmetry_squared
    )
    return frequency, np.stack([*by_spectrum, -slope * rate, slope * (bias - sweet_spot)], axis=-1)


def check_guess(guess: Mapping[str, Any] | None) -> dict[str, float]:
    """Return the given guesses as floats."""
    if guess is None:
        return {}
    if not isinstance(guess, Mapping) or not set(guess) <= set(_GUESSES):
        raise InputError(f"guess must be a mapping with any of {_GUESSES}, not {guess!r}.")
    known: dict[str, Any] = {name: value for name, value in guess.items() if value is not None}
    for name, value in known.items():
        if not isinstance(value, Real) or not -LARGEST < cast(float, value) < LARGEST:
            raise InputError(
                f"guess[{name!r}] must be a finite number below {LARGEST:g}, not {value!r}."
            )
        if name in ("f_max", "charging_energy") and value < _LEAST_HERTZ:
            raise InputError(f"guess[{name!r}] is {value}, but must be in Hz, not GHz or MHz.")
    if abs(known.get("period", 1)) < 1 / LARGEST or not 0 <= known.get("asymmetry", 0) < 1:
        raise InputError(f"guess needs a non-zero period and an asymmetry in [0, 1): {guess!r}.")
    return {name: float(value) for name, value in known.items()}


def charging_energy_guess(guess: Mapping[str, float]) -> float:
    """Return the guessed E_C in Hz, or a usual one."""
    return guess.get("charging_energy", _USUAL_CHARGING_ENERGY)


def frequencies(curves: Floats, bias: Floats) -> Floats:
    """Return the frequencies of curves given as [parameter, curve], as [curve, bias]."""
    f_max, charging_energy, asymmetry_squared, sweet_spot, rate = curves[:, :, None]
    flux = (bias - sweet_spot) * rate
    return transmon_frequency(flux, f_max, charging_energy, np.sqrt(asymmetry_squared))


def log_choices(total: Any, chosen: Any) -> Floats:
    """Return the logarithm of the binomial coefficient."""
    from scipy.special import gammaln

    return np.asarray(gammaln(total + 1) - gammaln(chosen + 1) - gammaln(total - chosen + 1))


def search(points: Candidates, guess: Mapping[str, float]) -> tuple[Floats, float] | None:
    """Return the best supported curve and how far its points lie from it, or None."""
    present = np.isfinite(points.center)
    rows = np.flatnonzero(present.any(axis=1))
    rows = rows[np.argsort(points.bias[rows], kind="stable")]
    rows = rows[:: len(rows) // _MOST_ROWS + 1]
    bias, center = points.bias[rows], points.center[rows]
    draws = _DRAWS if present.sum(axis=1).max() == 1 else _DRAWS_IF_SEVERAL
    curves = propose(bias, center, guess, draws)
    if not curves.shape[1]:
        return None
    model = frequencies(curves, bias)
    distance = np.full(model.shape, np.inf)
    for column in center.T:
        distance = np.fmin(distance, np.abs(model - column))
    floor = max(float(np.median(points.error[present])), RESOLUTION)
    distance = np.maximum(np.sort(distance, axis=1), floor)
    # How unlikely it is that the nearest m points, beyond the four drawn, are that near by chance.
    swing = np.minimum(np.ptp(model, axis=1), np.nanmax(center) - np.nanmin(center)) + floor
    count = np.arange(1, len(bias) + 1)
    surprise = (count - 4) * np.log(swing[:, None] / distance) - log_choices(len(bias), count)
    surprise[:, : FEWEST_BIASES - 1] = -np.inf
    best = (surprise.max(axis=1) - implausibility(curves, bias, guess)).argmax()
    return curves[:, best], float(distance[best, surprise[best].argmax()])


def implausibility(curves: Floats, bias: Floats, guess: Mapping[str, float]) -> Floats:
    """Return minus the log prior of curves: one of many periods meets more points by chance."""
    cost = _PERIODS_PENALTY * np.log1p(curves[RATE] * np.ptp(bias))
    if "period" in guess:
        cost += 2 * np.abs(np.log(curves[RATE] * abs(guess["period"])))
    return np.asarray(cost)


def propose(bias: Floats, center: Floats, guess: Mapping[str, float], draws: int) -> Floats:
    """Return curves, as [parameter, curve], through quadruples of ``center[row, candidate]``.

    The biases ascend, and every row has a candidate.
    """
    steps = np.diff(np.unique(bias))
    if len(steps) < FEWEST_BIASES - 1:
        return np.empty((5, 0))
    # The median, so that gaps between branches do not count.
    guessed = _GUESS_MARGIN / abs(guess.get("period", np.inf))
    fastest = min(max(_PERIODS_PER_STEP / np.median(steps), guessed), _MOST_PERIODS / np.ptp(bias))
    quadruples, slowest = _draw(bias, center, draws), _FEWEST_PERIODS / np.ptp(bias)
    return _curves_through(*quadruples, charging_energy_guess(guess), fastest, slowest)


def _draw(bias: Floats, center: Floats, draws: int) -> tuple[Floats, Floats]:
    """Return the biases and frequencies of quadruples of points, as [point, quadruple]."""
    generator = np.random.default_rng(0)
    count = np.isfinite(center).sum(axis=1)
    # An arc may cross only part of the map, so some draws keep to a stretch of rows.
    half = np.where(np.arange(draws) % _STRETCH_EVERY, 1, generator.uniform(*_STRETCH, draws))
    away = np.abs(np.linspace(0, 1, len(bias)) - generator.random((draws, 1))) > half[:, None]
    rows = np.sort((generator.random(away.shape) + away).argsort(axis=1)[:, :4], axis=1).T
    # One line tends to keep its place among the others, so half of the draws keep one rank.
    rank = generator.random((4, draws))
    rank[:, ::2] = rank[0, ::2]
    return bias[rows], np.sort(center, axis=1)[rows, (rank * count[rows]).astype(int)]


def _curves_through(
    bias: Floats, frequency: Floats, charging_energy: float, fastest: float, slowest: float
) -> Floats:
    """Return the physical curves through the quadruples, as [parameter, curve]."""
    origin = bias[0]
    level = (frequency[:, :, None] + charging_energy) ** 4
    rise = level - level[0]
    draws = np.arange(len(origin))
    room = np.log(max(fastest / slowest / _NARROWEST_GRID, 1))
    top = np.log(fastest) - room * (draws % _UPPER_LIMITS) / (_UPPER_LIMITS - 1)
    bottom = np.full(len(top), np.log(slowest))
    for size in _GRID_SIZES:
        grid = np.linspace(bottom, top, size, axis=1)
        angle = 2 * np.pi * np.exp(grid) * (bias - origin)[1:, :, None]
        cosine, sine = np.cos(angle) - 1, np.sin(angle)
        with np.errstate(all="ignore"):
            determinant = cosine[0] * sine[2] - cosine[2] * sine[0]
            even = (rise[1] * sine[2] - rise[3] * sine[0]) / determinant
            odd = (cosine[0] * rise[3] - cosine[2] * rise[1]) / determinant
            swing = np.hypot(even, odd)
            peak = level[0] - even + swing
            squared = 1 - 2 * swing / peak
            physical = (squared > _LEAST_ASYMMETRY_SQUARED) & (squared < LARGEST_ASYMMETRY_SQUARED)
            physical &= peak > 0
            miss = np.where(physical, np.abs(even * cosine[1] + odd * sine[1] - rise[2]), np.inf)
        best = draws, miss.argmin(axis=1)
        step = grid[:, 1] - grid[:, 0]
        bottom, top = grid[best] - step, np.minimum(grid[best] + step, np.log(fastest))
    keep = np.isfinite(miss[best])
    rate, peak, squared, even, odd = (
        v[best][keep] for v in (np.exp(grid), peak, squared, even, odd)
    )
    sweet_spot = origin[keep] + np.arctan2(odd, even) / (2 * np.pi * rate)
    energy = np.full(len(rate), charging_energy)
    return np.stack([peak**0.25 - energy, energy, np.maximum(squared, 0), sweet_spot, rate])
