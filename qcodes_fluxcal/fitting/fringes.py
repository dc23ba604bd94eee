"""Ramsey fringes: the oscillation in one trace, and the qubit frequency behind several.

One trace gives only how far the qubit is from the drive, folded by the sampling of the delays.
The side and the fold follow from traces with other drives and other steps. A periodogram of damped
waves starts a least-squares fit of a + bt + A cos(2πft + φ) exp(−αt − βt²).
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import leastsq

from ..errors import InputError
from ..model.arrays import Floats, Signal
from ..model.thresholds import OUTLIER

LEAST_POINTS = 16
"""Over twice the fit's seven parameters."""
SEARCH_RANGE = 1.2e8
"""How far from the drives (Hz) a qubit is considered."""
# The periodogram: decays in e-folds over the trace, and cycles oversampled fourfold. It stops short
# of half the sampling rate, where the sine vanishes.
_DECAYS, _CYCLE_STEP, _NYQUIST_MARGIN = (0.0, 1.5, 4.0, 10.0), 0.25, 0.2
# The chance that noise passes for a fringe, and the independent tries per point allowed for.
_FALSE_ALARM, _TRIES_PER_POINT = 1e-5, 4
# Fewer cycles than this, in the e-folds before a fringe fades to 8%, could be a drifting baseline.
_LEAST_CYCLES, _VISIBLE_DECAYS = 1.5, 2.5
# A second fringe with this share of the first one's power is a beat, not a misshapen envelope.
_BEAT_POWER = 0.15
# Delays may be uneven by this share of a step, as rounding leaves them.
_UNEVEN = 1e-3
# The fit starts close, so it is kept short. Its envelope's exponent is capped against overflow.
_TOLERANCE, _MOST_EVALUATIONS, _LARGEST_EXPONENT = 1e-6, 40, 20
_OPEN = "its fringes leave the sign or the alias open"
# The χ² by which the best alias must beat the next: odds of 3,000 to 1.
_DECISIVE = 16.0
# Between traces a qubit wanders by up to this share of its linewidth, and at least this (Hz).
_WANDER, _LEAST_WANDER = 0.15, 1e4


class Fringe(NamedTuple):
    """An oscillation between zero and half the sampling rate. ``reason`` says why there is none.

    Attributes:
        frequency: In Hz, like its standard ``error``.
        decay_rate: One over T2* (1/s); zero if no decay shows.
    """

    frequency: float = np.nan
    error: float = np.nan
    decay_rate: float = np.nan
    reason: str = ""

    @property
    def found(self) -> bool:
        """Whether there is a fringe."""
        return not self.reason


class Beat(NamedTuple):
    """A fringe, with the ``drive`` (Hz) and the ``step`` of the delays (s) that it was taken at."""

    drive: float
    step: float
    fringe: Fringe


def fit_fringe(delays: Floats, signal: Signal) -> Fringe:
    """Fit a decaying oscillation to a real or complex signal over evenly spaced delays (s)."""
    delays, signal = np.asarray(delays, dtype=float), np.asarray(signal, dtype=complex)
    if delays.ndim != 1 or delays.shape != signal.shape or len(delays) < LEAST_POINTS:
        raise InputError(f"A fringe needs one value per delay, and {LEAST_POINTS} delays or more.")
    span, points = delays[-1] - delays[0], len(delays)
    if not span > 0 or not np.allclose(np.diff(delays) / span * (points - 1), 1, atol=_UNEVEN):
        raise InputError("The delays of a fringe must rise in even steps.")
    if not np.isfinite(signal).all():
        return Fringe(reason="the trace holds NaN or infinite values")
    values = _oscillating_part(signal)
    cycles, decay, explained = _strongest(values)
    if not _is_significant(explained, points):
        return Fringe(reason="no fringe stands out of the noise")
    cycles, error, decay, residual = _refine(values, cycles, decay)
    visible = min(1.0, _VISIBLE_DECAYS / max(decay, 1e-9))
    if not min(cycles, (points - 1) / 2 - cycles) * visible >= _LEAST_CYCLES or not error < 0.5:
        return Fringe(reason="too few oscillations show")
    second, left = _strongest(residual)[2], residual @ residual
    if _is_significant(second, points) and second * left > _BEAT_POWER * (values @ values - left):
        return Fringe(reason="two frequencies beat, as with a TLS or a resonant neighbour")
    return Fringe(cycles / span, error / span, decay / span)


def _oscillating_part(signal: Signal) -> Floats:
    """Return the quadrature that varies most, without its baseline and in units of its spread."""
    baseline = _bases(len(signal))[0]
    centred = signal - baseline @ (baseline.T @ signal)
    values = (centred * np.exp(-0.5j * np.angle(centred @ centred))).real
    spread = values.std()
    return values / spread if spread > 1e-12 * np.abs(signal).max() else np.zeros(len(signal))


@lru_cache(maxsize=4)
def _bases(points: int) -> tuple[Floats, Floats, Floats]:
    """Return an orthonormal baseline, a grid of (cycles, decay), and an orthonormal pair each."""
    time = np.linspace(0, 1, points)
    baseline = np.linalg.qr(np.column_stack([np.ones(points), time]))[0]
    cycles = np.arange(0.5, (points - 1) / 2 - _NYQUIST_MARGIN, _CYCLE_STEP)
    grid = np.stack(np.meshgrid(cycles, _DECAYS), axis=-1).reshape(-1, 2)
    waves = np.exp(np.outer(2j * np.pi * grid[:, 0] - grid[:, 1], time))
    pairs = np.stack([waves.real, waves.imag], axis=-1)
    pairs = np.linalg.qr(pairs - baseline @ (baseline.T @ pairs))[0]
    return baseline, grid, np.ascontiguousarray(pairs.swapaxes(1, 2)).reshape(-1, points)


def _strongest(values: Floats) -> tuple[float, float, float]:
    """Return the cycles and decay of the best fringe on the grid, and its share of the power."""
    _, grid, pairs = _bases(len(values))
    power = ((pairs @ values) ** 2).reshape(-1, 2).sum(axis=1)
    cycles, decay = grid[power.argmax()]
    return cycles, decay, power.max() / max(values @ values, 1e-300)


def _is_significant(explained: float, points: int) -> bool:
    """Apply the F test for a share ``explained`` of the power, with Bonferroni's correction."""
    chance = max(1 - explained, 0) ** ((points - 5) / 2)
    return bool(_TRIES_PER_POINT * points * chance < _FALSE_ALARM)


def _refine(values: Floats, cycles: float, decay: float) -> tuple[float, float, float, Floats]:
    """Return the cycles, their error, the decay and the residual of the full fit."""
    time = np.linspace(0, 1, len(values))

    # The envelope may be exponential, Gaussian or anything between.
    def jacobian(guess: Floats) -> Floats:
        _, _, cosine, sine, frequency, alpha, beta = guess
        exponent = (-alpha * time - beta * time**2).clip(max=_LARGEST_EXPONENT)
        wave = np.exp(2j * np.pi * frequency * time + exponent)
        fringe = (cosine - 1j * sine) * wave
        by_shape = -2 * np.pi * time * fringe.imag, -time * fringe.real, -(time**2) * fringe.real
        return np.column_stack([np.ones(len(time)), time, wave.real, wave.imag, *by_shape])

    def misfit(guess: Floats) -> Floats:
        return np.asarray(jacobian(guess)[:, :4] @ guess[:4] - values)

    guess = np.array([0, 0, 0, 0, cycles, decay, 0])
    guess[:4] = np.linalg.lstsq(jacobian(guess)[:, :4], values)[0]
    best = leastsq(
        misfit, guess, Dfun=jacobian, full_output=True, ftol=_TOLERANCE, maxfev=_MOST_EVALUATIONS
    )[0]
    residual, slopes = misfit(best), jacobian(best)
    variance = np.linalg.pinv(slopes.T @ slopes)[4, 4] * (residual @ residual) / (len(time) - 7)
    faded = best[5] * time + best[6] * time**2
    decay = 1 / time[np.argmax(faded > 1)] if faded.max() > 1 else max(faded[-1], 0)
    return float(best[4]), float(np.sqrt(variance)), float(decay), residual


def resolve_fringes(beats: Sequence[Beat]) -> Fringe:
    """Return the one qubit frequency (Hz) that explains all fringes, or why there is none."""
    found = [beat for beat in beats if beat.fringe.found]
    if not found:
        reasons = [beat.fringe.reason for beat in beats] or ["it was not measured"]
        return Fringe(reason=max(reasons, key=reasons.count))
    if len(found) == 1:
        return Fringe(reason=_OPEN)
    drive, step = np.array([beat[:2] for beat in found]).T
    folded, error, rate = np.array([beat.fringe[:3] for beat in found]).T
    error = error.clip(min=1.0)
    slack = np.hypot(error, max(_WANDER * np.median(rate) / (2 * np.pi), _LEAST_WANDER))
    # Candidates come from the best-sampled trace, whose images lie furthest apart.
    first = step.argmin()
    most = np.ceil(SEARCH_RANGE * step[first]) + 1
    images = drive[first] + np.arange(-most, most + 1) / step[first]
    candidates = np.concatenate([images - folded[first], images + folded[first]])
    distance = np.abs(candidates - drive[0])
    candidates = candidates[distance <= max(SEARCH_RANGE, np.sort(distance)[1])]
    detuning = candidates[:, None] - drive
    detuning -= np.round(detuning * step) / step
    each = candidates[:, None] + np.copysign(folded, detuning) - detuning
    misses = (each - np.average(each, axis=1, weights=slack**-2)[:, None]) / slack
    cost = (misses**2).sum(axis=1)
    best, rival = np.argsort(cost)[:2]
    if np.abs(misses[best]).max() > OUTLIER:
        return Fringe(reason="its fringes agree on no frequency")
    if cost[rival] - cost[best] < _DECISIVE:
        return Fringe(reason=_OPEN)
    frequency = np.average(each[best], weights=error**-2)
    # Traces that differ by more than their errors show a wandering qubit.
    scatter = (((each[best] - frequency) / error) ** 2).sum() / (len(found) - 1)
    standard_error = np.sqrt(max(scatter, 1) / (error**-2).sum())
    return Fringe(float(frequency), float(standard_error), float(rate[error.argmin()]))
