"""One element of S from a sweep of one line: the direct method of arXiv:2303.03347."""

from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..model.arrays import Floats
from ..model.transmon import transmon_derivatives, transmon_flux

_STEPS = 8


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
    magnitude = transmon_flux(measured, f_max, charging_energy, asymmetry)
    line = np.linalg.lstsq(design, whole + np.copysign(magnitude, flux - whole))[0]
    for _ in range(_STEPS):
        fitted, *_, slope = transmon_derivatives(
            design @ line, f_max, charging_energy, asymmetry**2
        )
        jacobian = design * (slope * weight)[:, None]
        step, _, rank, _ = np.linalg.lstsq(jacobian, (measured - fitted) * weight)
        if rank < 2:
            return Element(np.nan, np.nan, np.nan, residual)
        line += step
        if np.abs(design @ step).max() < 1e-10:
            break
    residual[used] = measured - fitted
    variance = np.linalg.inv(jacobian.T @ jacobian)[1, 1]
    if errors is None:
        spare = used.sum() - 2
        variance *= np.nansum(residual**2) / spare if spare else np.nan
    return Element(float(line[1]), float(np.sqrt(variance)), float(line[0]), residual)
