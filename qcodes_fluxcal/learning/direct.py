"""One element of S from a sweep of one line: the direct method of arXiv:2303.03347."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from ..errors import InputError
from ..model.arrays import Floats
from ..model.transmon import transmon_derivatives, transmon_flux, transmon_frequency

# Far below any noise, so that the result does not depend on the start.
_TOLERANCE = 1e-12


class Element(NamedTuple):
    """An element of S with its standard error; all NaN if the points do not determine it.

    Attributes:
        flux: The qubit's flux with the swept line at zero.
        residual: Measured minus fitted frequency (Hz) of each point.
    """

    value: float
    error: float
    flux: float
    residual: Floats


def direct_element(
    voltages: Floats,
    frequencies: Floats,
    *,
    f_max: float,
    charging_energy: float,
    asymmetry: float,
    period: float,
    flux: float,
    errors: Floats | float | None = None,
) -> Element:
    """Fit S[i, j] to qubit i's frequencies along a sweep of line j, with its spectrum held fixed.

    Args:
        voltages: The values of line j.
        frequencies: The uncoupled frequencies of qubit i (Hz). NaN is left out.
        f_max: Of qubit i (Hz), like ``charging_energy`` (Hz), ``asymmetry`` and ``period``.
        charging_energy: See ``f_max``.
        asymmetry: See ``f_max``.
        period: See ``f_max``.
        flux: Roughly where qubit i was parked. It picks the slope, and so the element's sign.
        errors: The standard errors of the frequencies (Hz). Default: from their scatter.
    """
    voltages, frequencies = np.asarray(voltages, float), np.asarray(frequencies, float)
    if voltages.ndim != 1 or voltages.shape != frequencies.shape:
        raise InputError(
            f"Give one frequency per voltage; got shapes {voltages.shape} and {frequencies.shape}."
        )
    weight = np.broadcast_to(1.0 if errors is None else 1 / np.asarray(errors), voltages.shape)
    used = np.isfinite(voltages + frequencies + weight)
    residual = np.full(len(voltages), np.nan)
    if len(np.unique(voltages[used])) < 2:
        return Element(np.nan, np.nan, np.nan, residual)
    measured, weight = frequencies[used], weight[used]
    design = np.column_stack([np.ones(used.sum()), voltages[used] / period])
    whole = np.round(flux)
    spectrum = f_max, charging_energy, asymmetry
    rough = whole + np.copysign(transmon_flux(measured, *spectrum), flux - whole)

    def misfit(line: Floats) -> Floats:
        return np.asarray((transmon_frequency(design @ line, *spectrum) - measured) * weight)

    def jacobian(line: Floats) -> Floats:
        slope = transmon_derivatives(design @ line, f_max, charging_energy, asymmetry**2)[-1]
        return np.asarray(design * (slope * weight)[:, None])

    start = np.linalg.lstsq(design, rough)[0]
    fit = least_squares(misfit, start, jacobian, method="lm", ftol=_TOLERANCE)
    gain, _, rank, _ = np.linalg.lstsq(fit.jac, np.eye(len(measured)))
    if rank < 2:
        return Element(np.nan, np.nan, np.nan, residual)
    residual[used] = measured - transmon_frequency(design @ fit.x, *spectrum)
    variance = gain[1] @ gain[1]
    if errors is None:
        spare = used.sum() - 2
        variance *= np.nansum(residual**2) / spare if spare else np.nan
    return Element(float(fit.x[1]), float(np.sqrt(variance)), float(fit.x[0]), residual)
