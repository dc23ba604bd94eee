"""Find the transmon curve that passes through most of a cloud of line centres.

At a given period, (f + E_C)⁴ is a constant plus a sinusoid of the bias, which three points fix.
A fourth fixes the period. Many such quadruples are tried, drawn from a fixed seed.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from math import isfinite
from numbers import Real
from typing import Any

import numpy as np

from ..errors import InputError
from ..model.arrays import Floats, Integers, Mask
from ..model.transmon import transmon_derivatives

# Beyond d = 0.98 a qubit tunes by under 1%, and any slow wobble would pass for an arc.
LARGEST_ASYMMETRY_SQUARED = 0.96
_USUAL_CHARGING_ENERGY = 220e6
_GUESSES = ("f_max", "period", "offset", "asymmetry", "charging_energy")
_MOST_ROWS = 150


@dataclass(frozen=True)
class Points:
    """Candidate line centres as [row, candidate] in Hz, NaN where a row has fewer."""

    bias: Floats
    center: Floats
    error: Floats

    def nearest(self, curve: Floats) -> tuple[Integers, Floats, Floats]:
        """Return the index, centre and error of each row's candidate nearest to the curve."""
        distance = np.abs(self.center - evaluate(curve, self.bias)[0][:, None])
        index = np.nan_to_num(distance, nan=np.inf).argmin(axis=1)
        rows = np.arange(len(index))
        return index, self.center[rows, index], self.error[rows, index]

    def without(self, mask: Mask) -> "Points":
        """Return the points that are not masked."""
        return Points(self.bias, np.where(mask, np.nan, self.center), self.error)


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
    known = {name: value for name, value in guess.items() if value is not None}
    for name, value in known.items():
        if not isinstance(value, Real) or not isfinite(value):
            raise InputError(f"guess[{name!r}] must be a finite number, not {value!r}.")
        if name in ("f_max", "charging_energy") and value < 1e6:
            raise InputError(f"guess[{name!r}] is {value}, but must be in Hz, not GHz or MHz.")
    if known.get("period") == 0 or not 0 <= known.get("asymmetry", 0) < 1:
        raise InputError(f"guess needs a non-zero period and an asymmetry in [0, 1): {guess!r}.")
    return {name: float(value) for name, value in known.items()}


def charging_energy_guess(guess: Mapping[str, float]) -> float:
    """Return the guessed E_C in Hz, or a usual one."""
    return guess.get("charging_energy", _USUAL_CHARGING_ENERGY)


def search(points: Points, guess: Mapping[str, float]) -> tuple[Floats, float] | None:
    """Return the best supported curve and how far its points lie from it, or None."""
    present = np.isfinite(points.center)
    rows = np.flatnonzero(present.any(axis=1))
    rows = rows[np.argsort(points.bias[rows], kind="stable")]
    rows = rows[:: len(rows) // _MOST_ROWS + 1]
    bias, center = points.bias[rows], points.center[rows]
    distinct = len(np.unique(bias))
    if distinct < 5:
        return None
    charging_energy = charging_energy_guess(guess)
    # Fewer than four points a period would admit aliases. Gaps between branches do not count.
    steps = np.diff(np.unique(bias))
    fastest = max(0.25 / np.median(steps), 1.3 / abs(guess.get("period", np.inf)))
    fastest = min(fastest, 12 / np.ptp(bias))
    curves = _curves_through(*_draw(bias, center), charging_energy, fastest, 0.003 / np.ptp(bias))
    if not curves.shape[1]:
        return None
    f_max, _, asymmetry_squared, sweet_spot, rate = curves[:, :, None]
    model = transmon_derivatives(
        (bias - sweet_spot) * rate, f_max, charging_energy, asymmetry_squared
    )[0]
    distance = np.full(model.shape, np.inf)
    for column in center.T:
        distance = np.fmin(distance, np.abs(model - column))
    floor = max(float(np.median(points.error[present])), 1.0)
    distance = np.maximum(np.sort(distance, axis=1), floor)
    # How unlikely it is that the nearest m points, beyond the four drawn, are that near by chance.
    swing = np.minimum(np.ptp(model, axis=1), np.nanmax(center) - np.nanmin(center)) + floor
    surprise = (np.arange(len(bias)) - 3) * np.log(swing[:, None] / distance)
    surprise[:, : min(len(bias), max(6, len(bias) // 4)) - 1] = -np.inf
    score = surprise.max(axis=1) - 3 * np.log1p(curves[4] * np.ptp(bias))
    if "period" in guess:
        score -= 2 * np.abs(np.log(curves[4] * abs(guess["period"])))
    best = score.argmax()
    return curves[:, best], float(distance[best, surprise[best].argmax()])


def _draw(bias: Floats, center: Floats) -> tuple[Floats, Floats]:
    """Return the biases and frequencies of quadruples of points, as [point, quadruple]."""
    generator = np.random.default_rng(0)
    count = np.isfinite(center).sum(axis=1)
    draws = 300 if count.max() == 1 else 1200
    rows = np.sort(generator.random((draws, len(bias))).argsort(axis=1)[:, :4], axis=1).T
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
    # Several periods fit four points. Varying the upper limit gives each its turn.
    top = np.log(fastest) - np.log(max(fastest / slowest / 150, 1)) * (draws % 7) / 6
    bottom = np.full(len(top), np.log(slowest))
    for size in (48, 9, 9, 9):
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
            physical = (squared > -0.03) & (squared < LARGEST_ASYMMETRY_SQUARED)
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
