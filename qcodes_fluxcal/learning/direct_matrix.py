"""Many direct sweeps together: their common noise, their outliers and their error bars."""

from typing import NamedTuple

import numpy as np

from ..model.arrays import Floats, Integers
from ..model.calibration import Calibration
from ..model.parameters import FIRST_LINE, SPECTRUM, predict, predict_flux, spectrum_of
from ..model.thresholds import OUTLIER
from ..model.uncertainty import Uncertainty, compress
from .direct import Element, direct_element

# A sweep keeps a point more than its two parameters, and a clear majority of its points.
_LEAST_POINTS, _LEAST_SHARE = 3, 0.6
# The weight, in points, of the noise known beforehand, and how often noise and fits alternate.
_EARLIER_POINTS, _NOISE_ROUNDS = 4, 4


class SweepPoints(NamedTuple):
    """The (element, 2) indices, (element, point, line) voltages, and what the parked qubit did.

    ``frequency`` is uncoupled (Hz), and ``error`` leaves out the noise common to all points.
    """

    elements: Integers
    voltages: Floats
    frequency: Floats
    error: Floats


class ElementFits(NamedTuple):
    """Per element, S and its error (NaN if it could not be measured), and (point) residuals (Hz).

    ``inherited`` is (element, factor): how S follows the errors of the spectrum that was held.
    """

    value: Floats
    error: Floats
    scatter_error: Floats
    inherited: Floats
    residual: Floats
    noise: float


def fit_sweeps(start: Calibration, sweeps: SweepPoints, noise: float) -> ElementFits:
    """Fit every element. ``noise`` (Hz) is the scatter expected; the residuals correct it."""
    earlier = noise
    for _ in range(_NOISE_ROUNDS):
        errors = np.hypot(sweeps.error, noise)
        fits = [_fit(start, sweeps, index, errors[index]) for index in range(len(errors))]
        residual = np.array([fit.residual for fit in fits])
        used = np.isfinite(residual)
        share = (used.sum(axis=1, keepdims=True) - 2) / used.sum(axis=1, keepdims=True).clip(min=1)
        # The residuals' excess over their fit errors, each weighted by 1 / variance².
        weight = (noise / errors[used]) ** 4
        excess = (residual**2 - share * sweeps.error**2)[used]
        spare = weight @ np.broadcast_to(share, used.shape)[used]
        variance = max(weight @ excess, 0) + _EARLIER_POINTS * earlier**2
        noise = float(np.sqrt(variance / (spare + _EARLIER_POINTS)))
    value, error = np.array([fit[:2] for fit in fits]).T
    inherited = np.array([_inherited(start, sweeps, i, errors[i], f) for i, f in enumerate(fits)])
    total = np.sqrt(error**2 + (inherited**2).sum(axis=1))
    return ElementFits(value, total, error, inherited, residual, noise)


def _fit(start: Calibration, sweeps: SweepPoints, index: int, errors: Floats) -> Element:
    """Fit one sweep, without its outliers. Too many of those leave the element unmeasured."""
    (row, column), voltages = sweeps.elements[index], sweeps.voltages[index]
    frequency = sweeps.frequency[index].copy()
    f_max, charging_energy, asymmetry = map(float, spectrum_of(start.parameters[row]))
    flux = float(predict_flux(start.parameters, voltages)[:, row].mean())
    while np.isfinite(frequency).sum() >= max(_LEAST_POINTS, _LEAST_SHARE * len(frequency)):
        fit = direct_element(
            voltages[:, column],
            frequency,
            f_max=f_max,
            charging_energy=charging_energy,
            asymmetry=asymmetry,
            period=start.period[row],
            flux=flux,
            errors=errors,
        )
        size = np.nan_to_num(np.abs(fit.residual) / errors)
        if size.max() < OUTLIER:
            return fit
        frequency[size.argmax()] = np.nan
    return Element(np.nan, np.nan, np.nan, np.full(len(frequency), np.nan))


def _inherited(
    start: Calibration, sweeps: SweepPoints, index: int, errors: Floats, fit: Element
) -> Floats:
    if start.uncertainty is None:
        return np.zeros(0)
    (row, column), used = sweeps.elements[index], np.isfinite(fit.residual)
    factors, period = start.uncertainty.factors[row], start.period[row]
    if not used.any():
        return np.zeros(factors.shape[1])
    swept = sweeps.voltages[index, used, column] / period
    line = np.concatenate([start.parameters[row, SPECTRUM], [fit.flux, fit.value]])
    _, by_spectrum, slope = predict(line[None], swept[:, None])
    weight = 1 / errors[used, None]
    gain = np.linalg.pinv(np.column_stack([np.ones(len(swept)), swept]) * slope * weight)[1]
    from_spectrum = -gain @ (by_spectrum[:, 0] * weight) @ factors[SPECTRUM]
    return np.asarray(from_spectrum - fit.value * period * factors[FIRST_LINE + row])


def with_elements(start: Calibration, elements: Integers, measured: ElementFits) -> Calibration:
    """Return ``start`` with the elements that could be measured, and their error bars."""
    known = np.isfinite(measured.value)
    rows, columns = elements[known].T
    matrix = start.matrix.copy()
    matrix[rows, columns] = measured.value[known]
    count, size = start.parameters.shape
    earlier = np.zeros((count, size, 0))
    if start.uncertainty is not None:
        earlier = start.uncertainty.factors.copy()
    period = start.period[rows, None]
    own = measured.value[known, None] * earlier[rows, FIRST_LINE + rows]
    earlier[rows, FIRST_LINE + columns] = measured.inherited[known] / period + own
    fresh = np.zeros((count, size, len(start.lines)))
    fresh[rows, FIRST_LINE + columns, columns] = measured.scatter_error[known] / period[:, 0]
    factors = compress(np.concatenate([earlier, fresh], axis=2))
    return Calibration.from_parameters(
        start.chip,
        start.replace(matrix=matrix).parameters,
        uncertainty=Uncertainty(factors),
        method="direct",
        zones=start.zones,
        linewidths=start.linewidths,
        **start.effects,
    )
