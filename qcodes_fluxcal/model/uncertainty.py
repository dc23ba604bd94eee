"""The covariance of every qubit's parameters, in a form that scales to large chips."""

from dataclasses import dataclass

import numpy as np

from .arrays import Floats
from .parameters import FIRST_LINE, LINES, OFFSET, ROW, SPECTRUM, design_matrix, predict

MEDIAN_PER_DEVIATION = 0.6745
"""The median size of a normal error, in standard deviations."""


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Qubit k's covariance is ``factors[k] @ factors[k].T``, plus ``scale[k] * shared``.

    Small chips keep a full factor per qubit. On large ones that would take gigabytes, so the
    offsets and sensitivities share one matrix and the factors hold only each qubit's spectrum,
    offset and own line.
    """

    factors: Floats
    shared: Floats | None = None
    scale: Floats | None = None

    def __post_init__(self) -> None:
        for array in (self.factors, self.shared, self.scale):
            if array is not None:
                array.flags.writeable = False

    def variances(self) -> Floats:
        """Return the (qubit, parameter) variances."""
        variances = np.einsum("kpr,kpr->kp", self.factors, self.factors)
        if self.shared is not None and self.scale is not None:
            variances[:, ROW] += self.scale[:, None] * np.diag(self.shared)
        return np.asarray(variances)

    def project(self, voltages: Floats, by_spectrum: Floats, by_flux: Floats) -> Floats:
        """Return the (qubit, layout, factor) product of the given gradients with the factors."""
        projected = (design_matrix(voltages) @ self.factors[:, ROW]) * by_flux.T[..., None]
        return np.asarray(projected + by_spectrum.swapaxes(0, 1) @ self.factors[:, SPECTRUM])

    def variance_along(self, voltages: Floats, by_spectrum: Floats, by_flux: Floats) -> Floats:
        """Return the (layout, qubit) variance of a quantity with the given gradients."""
        design = design_matrix(voltages)
        projected = self.project(voltages, by_spectrum, by_flux)
        variance = np.einsum("kmr,kmr->mk", projected, projected)
        if self.shared is not None and self.scale is not None:
            leverage = np.einsum("mp,mp->m", design @ self.shared, design).clip(min=0)
            variance += by_flux**2 * leverage[:, None] * self.scale
        return np.asarray(variance)

    def frequency_errors(self, parameters: Floats, voltages: Floats) -> Floats:
        """Return the (layout, qubit) standard error of predicted frequencies (Hz)."""
        _, by_spectrum, slope = predict(parameters, voltages)
        return np.sqrt(self.variance_along(voltages, by_spectrum, slope))

    def flux_errors(self, voltages: Floats) -> Floats:
        """Return the (layout, qubit) standard error of predicted flux (flux quanta)."""
        shape = (len(voltages), len(self.factors))
        return np.sqrt(self.variance_along(voltages, np.zeros((*shape, OFFSET)), np.ones(shape)))

    def crosstalk_errors(self, parameters: Floats) -> Floats:
        """Return the (qubit, line) standard error of S, each row over its own sensitivity."""
        own = np.arange(len(parameters))
        sensitivity = parameters[own, FIRST_LINE + own][:, None]
        ratio = parameters[:, LINES] / sensitivity
        own_factor = self.factors[own, FIRST_LINE + own][:, None]
        variance = ((self.factors[:, LINES] - ratio[..., None] * own_factor) ** 2).sum(axis=-1)
        if self.shared is not None and self.scale is not None:
            block = self.shared[1:, 1:]
            diagonal = np.diag(block)
            spread = diagonal - 2 * ratio * block[own] + ratio**2 * diagonal[own, None]
            variance += self.scale[:, None] * spread.clip(min=0)
        return np.asarray(np.sqrt(variance) / np.abs(sensitivity))

    def rounded(self) -> "Uncertainty":
        """Return six significant digits, which keeps calibration files small."""
        values, shared = self.factors, self.shared
        exponent = np.floor(np.log10(np.abs(values), out=np.zeros_like(values), where=values != 0))
        power, small = 10.0 ** np.abs(5 - exponent.clip(min=-300)), exponent <= 5
        digits = np.round(np.where(small, values * power, values / power))
        factors = np.where(small, digits / power, digits * power)
        return Uncertainty(factors, None if shared is None else (shared + shared.T) / 2, self.scale)

    def widened(self, columns: Floats) -> "Uncertainty":
        """Return the covariance with further (qubit, parameter, factor) columns."""
        factors = compress(np.concatenate([self.factors, columns], axis=2))
        return Uncertainty(factors, self.shared, self.scale)


def constrained(step: Floats, factors: Floats, parameter: int, wanted: Floats | float) -> Floats:
    """Return the likeliest (qubit, parameter) step in which one parameter moves as ``wanted``.

    The others make up for it, as far as the covariance ties them to it. Clipping would not.
    """
    along = np.einsum("qpk,qk->qp", factors, factors[:, parameter])
    ratio = (wanted - step[:, parameter]) / along[:, parameter].clip(min=1e-300)
    return np.asarray(step + along * np.where(along[:, parameter] > 0, ratio, 0)[:, None])


def holding(factors: Floats, parameter: int) -> Floats:
    """Return the factors of the covariance that is left once a parameter is held."""
    unit = factors[:, [parameter]]
    unit = unit / np.linalg.norm(unit, axis=2, keepdims=True).clip(min=1e-300)
    return np.asarray(factors - (factors @ unit.swapaxes(1, 2)) * unit)


def compress(factors: Floats) -> Floats:
    """Return lower-triangular factors of the same covariance, with at most one column a row."""
    return np.asarray(np.linalg.qr(factors.swapaxes(1, 2), mode="r")).swapaxes(1, 2)
