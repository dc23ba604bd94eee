"""A first estimate from a whole table of frequencies, good enough for the joint fit to finish.

With a guessed spectrum, each frequency gives its flux up to a sign. Guessing the signs, solving
the linear problem and guessing again converges once most signs are right.
"""

import numpy as np

from ..model.arrays import Floats, Integers
from ..model.parameters import ASYMMETRY_SQUARED, F_MAX, ROW, SPECTRUM, design_matrix, spectrum_of
from ..model.transmon import transmon_derivatives, transmon_flux
from .prior import Prior

# What a guessed spectrum costs, in flux quanta.
_FLUX_ERROR = 0.01
_OFFSETS = np.linspace(-0.45, 0.45, 19)
_RANDOM_STARTS = 4
# E_C changes an arc much as d does, so it is left to the joint fit.
_SHAPE = [F_MAX, ASYMMETRY_SQUARED]
_SPECTRUM_ROUNDS = 3
_FLATTEST = 0.15


def bootstrap(voltages: Floats, frequencies: Floats, prior: Prior) -> Floats:
    """Return (qubit, parameter) values for (layout, line) and (layout, qubit) data."""
    parameters = prior.mean.copy()
    if prior.free[0, F_MAX]:
        highest = np.sort(np.nan_to_num(frequencies), axis=0)[-min(2, len(frequencies))]
        parameters[:, F_MAX] += (highest - parameters[:, F_MAX]).clip(0, 3e8)
    magnitude = transmon_flux(frequencies, *spectrum_of(parameters))
    search = _SignSearch(design_matrix(voltages), prior)
    parameters[:, ROW], scatter, _ = search.run(
        magnitude, parameters[:, ROW], np.arange(len(parameters)), 3
    )

    # The guessed offsets may be far out. On a small chip it is cheap to doubt them all.
    doubtful = (scatter > 2 * _FLUX_ERROR) | (magnitude.size < 30_000)
    random = np.random.default_rng(0)
    for row in np.flatnonzero(doubtful & prior.free[:, ROW][:, 0]):
        repeats = _RANDOM_STARTS if len(voltages) < 500 else 1
        starts = np.tile(prior.mean[row, ROW], (len(_OFFSETS) * repeats, 1))
        starts[:, 0] += np.tile(_OFFSETS, repeats)
        jolt = starts[len(_OFFSETS) :, 1:]
        jolt += random.normal(0, 1, jolt.shape) * np.sqrt(search.variance[row, 1:])
        rows = np.full(len(starts), row)
        found, _, cost = search.run(magnitude[:, rows], starts, rows, 12)
        parameters[row, ROW] = found[cost.argmin()]

    for _ in range(_SPECTRUM_ROUNDS if prior.free[0, F_MAX] else 0):
        parameters[:, _SHAPE] += search.spectrum_step(magnitude, parameters, prior)
        parameters[:, ASYMMETRY_SQUARED] = parameters[:, ASYMMETRY_SQUARED].clip(0, 0.9)
        magnitude = transmon_flux(frequencies, *spectrum_of(parameters))
        parameters[:, ROW] = search.run(
            magnitude, parameters[:, ROW], np.arange(len(parameters)), 1
        )[0]
    return parameters


class _SignSearch:
    """Alternates between signs and a ridge regression whose matrix all qubits share."""

    def __init__(self, design: Floats, prior: Prior) -> None:
        # Single precision is plenty for a first estimate.
        self._design, self._mean = design.astype(np.float32), prior.mean[:, ROW]
        self.variance = np.where(prior.free, prior.total_variance(), 1e-12)[:, ROW]
        ridge = _FLUX_ERROR**2 / self.variance.max(axis=0)
        self._gain = np.linalg.solve(design.T @ design + np.diag(ridge), design.T).astype(
            np.float32
        )
        leverage = np.einsum("mp,pm->m", design, self._gain).clip(max=0.8)[:, None]
        self._odds = leverage / (1 - leverage)

    def run(
        self, magnitude: Floats, rows_now: Floats, qubits: Integers, rounds: int
    ) -> tuple[Floats, Floats, Floats]:
        """Return the rows found, their scatter (flux quanta) and their cost."""
        flux = (self._design @ rows_now.T.astype(np.float32)).astype(float)
        unbiased = flux
        for done in range(rounds):
            miss = _miss(magnitude, flux, unbiased)
            if done > 1:
                most = 4 * np.abs(miss).mean(axis=0)
                miss = miss.clip(-most, most)
            target = flux + miss
            change = self._gain @ miss.astype(np.float32)
            rows_now = rows_now + change.T
            flux = flux + self._design @ change
            # A point pulls the fit to its own sign, so the next signs come from the others.
            unbiased = flux - (target - flux) * self._odds
        miss = _miss(magnitude, flux, flux)
        cost = 4 * np.log1p((miss / _FLUX_ERROR) ** 2 / 3).sum(axis=0)
        # Crosstalk has heavy tails; an own line and an offset do not stray far from their guess.
        strain = (rows_now - self._mean[qubits]) ** 2 / self.variance[qubits]
        return rows_now, np.abs(miss).mean(axis=0), cost + strain.sum(axis=1)

    def spectrum_step(self, magnitude: Floats, parameters: Floats, prior: Prior) -> Floats:
        """Return the change of f_max and d² that best explains what the rows cannot."""
        flux = (self._design @ parameters[:, ROW].T.astype(np.float32)).astype(float)
        miss = _miss(magnitude, flux, flux)
        scatter = 1.25 * np.abs(miss).mean(axis=0) + 1e-6
        miss = miss.clip(-3 * scatter, 3 * scatter) / scatter
        single = (x.astype(np.float32) for x in (flux, *parameters[:, SPECTRUM].T))
        _, by_f_max, _, by_asymmetry, slope = transmon_derivatives(*single)
        usable = np.isfinite(magnitude) & (np.abs(slope) > _FLATTEST * parameters[:, F_MAX])
        per_hertz = np.divide(1, slope * scatter, out=np.zeros_like(flux), where=usable)
        effects = (np.stack([by_f_max, by_asymmetry]) * per_hertz).astype(np.float32)
        effects -= self._design @ (self._gain @ effects)
        precision = 1 / prior.total_variance()[:, _SHAPE]
        normal = np.einsum("imk,jmk->kij", effects, effects) + precision[:, None] * np.eye(2)
        strain = precision * (parameters - prior.mean)[:, _SHAPE]
        pull = np.einsum("imk,mk->ki", effects, miss) - strain
        step = np.linalg.solve(normal, pull[..., None])[..., 0]
        return np.asarray(step.clip(-2 / np.sqrt(precision), 2 / np.sqrt(precision)))


def _miss(magnitude: Floats, flux: Floats, sides_from: Floats) -> Floats:
    period = np.round(sides_from)
    miss = period + np.copysign(magnitude, sides_from - period) - flux
    return np.where(np.isnan(miss), 0, miss)
