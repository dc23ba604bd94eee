"""A first estimate from a whole table of frequencies, good enough for the joint fit to finish.

With a guessed spectrum, each frequency gives its flux up to a sign. As in phase retrieval,
alternating between the signs and a ridge regression converges once most signs are right. A point
of leverage h takes its sign from the leave-one-out prediction, fit − residual · h / (1 − h).
"""

import numpy as np

from ..model.arrays import Floats, Integers
from ..model.parameters import ASYMMETRY_SQUARED, F_MAX, ROW, SPECTRUM, design_matrix, spectrum_of
from ..model.transmon import transmon_derivatives, transmon_flux
from .prior import Prior

# What a guessed spectrum costs, in flux quanta. It has the tails of Student's t with this ν.
_FLUX_ERROR, _TAILS = 0.01, 3
# A line above the guessed f_max raises it, but by no more than this (Hz): it may be a spur.
_MOST_RAISED = 3e8
# Restarts cover a period of offsets, each also with random crosstalk. They trade time against
# missed rows: with few points every row gets them, and with many layouts none is random.
_OFFSETS, _STARTS_PER_OFFSET = np.linspace(-0.45, 0.45, 19), 4
_FEW_POINTS, _MANY_LAYOUTS = 30_000, 500
_FIRST_ROUNDS, _RESTART_ROUNDS, _SPECTRUM_ROUNDS = 3, 12, 3
# Residuals are clipped near 3σ, and σ is √(π/2) mean absolute residuals, or float32's rounding.
_CLIP_MEANS, _CLIP_SIGMAS, _SIGMA_PER_MEAN, _LEAST_SCATTER = 4, 3, 1.25, 1e-6
# Leaving a point out magnifies its residual by 1 / (1 − h), which this holds to five.
_MOST_LEVERAGE = 0.8
# E_C changes an arc much as d does, so it is left to the joint fit. At d² = 1 no flux can be read.
_SHAPE, _MOST_ASYMMETRY_SQUARED = [F_MAX, ASYMMETRY_SQUARED], 0.9
# In f_max per flux quantum. Nearer the sweet spot, flux is not linear in a frequency's error.
_FLATTEST = 0.15


def bootstrap(voltages: Floats, frequencies: Floats, prior: Prior) -> Floats:
    """Return (qubit, parameter) values for (layout, line) and (layout, qubit) data."""
    parameters = prior.mean.copy()
    if prior.free[0, F_MAX]:
        highest = np.sort(np.nan_to_num(frequencies), axis=0)[-min(2, len(frequencies))]
        parameters[:, F_MAX] += (highest - parameters[:, F_MAX]).clip(0, _MOST_RAISED)
    magnitude = transmon_flux(frequencies, *spectrum_of(parameters))
    search = _SignSearch(design_matrix(voltages), prior)
    every = np.arange(len(parameters))
    parameters[:, ROW], scatter, _ = search.run(magnitude, parameters[:, ROW], every, _FIRST_ROUNDS)

    restart = (scatter > 2 * _FLUX_ERROR) | (magnitude.size < _FEW_POINTS)
    random = np.random.default_rng(0)
    for row in np.flatnonzero(restart & prior.free[:, ROW][:, 0]):
        repeats = _STARTS_PER_OFFSET if len(voltages) < _MANY_LAYOUTS else 1
        starts = np.tile(prior.mean[row, ROW], (len(_OFFSETS) * repeats, 1))
        starts[:, 0] += np.tile(_OFFSETS, repeats)
        crosstalk = starts[len(_OFFSETS) :, 1:]
        crosstalk += random.normal(0, 1, crosstalk.shape) * np.sqrt(search.variance[row, 1:])
        rows = np.full(len(starts), row)
        found, _, cost = search.run(magnitude[:, rows], starts, rows, _RESTART_ROUNDS)
        parameters[row, ROW] = found[cost.argmin()]

    for _ in range(_SPECTRUM_ROUNDS if prior.free[0, F_MAX] else 0):
        parameters[:, _SHAPE] += search.spectrum_step(magnitude, parameters, prior)
        asymmetry = parameters[:, ASYMMETRY_SQUARED]
        asymmetry.clip(0, _MOST_ASYMMETRY_SQUARED, out=asymmetry)
        magnitude = transmon_flux(frequencies, *spectrum_of(parameters))
        parameters[:, ROW] = search.run(magnitude, parameters[:, ROW], every, 1)[0]
    return parameters


class _SignSearch:
    """Alternates between signs and a ridge regression whose matrix all qubits share."""

    def __init__(self, design: Floats, prior: Prior) -> None:
        # Single precision is plenty for a first estimate.
        self._design, self._mean = design.astype(np.float32), prior.mean[:, ROW]
        self.variance = np.where(prior.free, prior.total_variance(), 1e-12)[:, ROW]
        ridge = _FLUX_ERROR**2 / self.variance.max(axis=0)
        normal = design.T @ design + np.diag(ridge)
        self._gain = np.linalg.solve(normal, design.T).astype(np.float32)
        leverage = np.einsum("mp,pm->m", design, self._gain).clip(max=_MOST_LEVERAGE)[:, None]
        self._leave_out = leverage / (1 - leverage)

    def _flux(self, rows: Floats) -> Floats:
        return (self._design @ rows.T.astype(np.float32)).astype(float)

    def run(
        self, magnitude: Floats, rows_now: Floats, qubits: Integers, rounds: int
    ) -> tuple[Floats, Floats, Floats]:
        """Return the rows found, their scatter (flux quanta) and their cost."""
        flux = left_out = self._flux(rows_now)
        for done in range(rounds):
            miss = _miss(magnitude, flux, left_out)
            if done > 1:
                most = _CLIP_MEANS * np.abs(miss).mean(axis=0)
                miss = miss.clip(-most, most)
            target = flux + miss
            change = self._gain @ miss.astype(np.float32)
            rows_now = rows_now + change.T
            flux = flux + self._design @ change
            left_out = flux - (target - flux) * self._leave_out
        miss = _miss(magnitude, flux, flux)
        cost = (_TAILS + 1) * np.log1p((miss / _FLUX_ERROR) ** 2 / _TAILS).sum(axis=0)
        prior_cost = (rows_now - self._mean[qubits]) ** 2 / self.variance[qubits]
        return rows_now, np.abs(miss).mean(axis=0), cost + prior_cost.sum(axis=1)

    def spectrum_step(self, magnitude: Floats, parameters: Floats, prior: Prior) -> Floats:
        """Return a Gauss-Newton step in f_max and d², with the rows projected out."""
        flux = self._flux(parameters[:, ROW])
        miss = _miss(magnitude, flux, flux)
        scatter = _SIGMA_PER_MEAN * np.abs(miss).mean(axis=0) + _LEAST_SCATTER
        miss = miss.clip(-_CLIP_SIGMAS * scatter, _CLIP_SIGMAS * scatter) / scatter
        single = (x.astype(np.float32) for x in (flux, *parameters[:, SPECTRUM].T))
        _, by_f_max, _, by_asymmetry, slope = transmon_derivatives(*single)
        usable = np.isfinite(magnitude) & (np.abs(slope) > _FLATTEST * parameters[:, F_MAX])
        per_hertz = np.divide(1, slope * scatter, out=np.zeros_like(flux), where=usable)
        effects = (np.stack([by_f_max, by_asymmetry]) * per_hertz).astype(np.float32)
        effects -= self._design @ (self._gain @ effects)
        precision = 1 / prior.total_variance()[:, _SHAPE]
        normal = np.einsum("imk,jmk->kij", effects, effects) + precision[:, None] * np.eye(2)
        prior_gradient = precision * (parameters - prior.mean)[:, _SHAPE]
        direction = np.einsum("imk,mk->ki", effects, miss) - prior_gradient
        step = np.linalg.solve(normal, direction[..., None])[..., 0]
        return np.asarray(step.clip(-2 / np.sqrt(precision), 2 / np.sqrt(precision)))


def _miss(magnitude: Floats, flux: Floats, sides_from: Floats) -> Floats:
    """Return measured minus fitted flux, on the side and in the period of ``sides_from``."""
    period = np.round(sides_from)
    miss = period + np.copysign(magnitude, sides_from - period) - flux
    return np.where(np.isnan(miss), 0, miss)
