"""The parameter vector of one qubit, shared by the fits and the calibration.

A (qubit, parameter) array holds f_max (Hz), E_C (Hz), d², the offset (flux quanta) and then
one sensitivity per line (flux quanta per volt), which is a row of S over the period.
"""

from typing import Any

import numpy as np

from .arrays import Floats
from .transmon import transmon_derivatives

F_MAX, CHARGING_ENERGY, ASYMMETRY_SQUARED, OFFSET, FIRST_LINE = range(5)
SPECTRUM = slice(0, OFFSET)
ROW = slice(OFFSET, None)
LINES = slice(FIRST_LINE, None)
ROW_BLOCKS: dict[str, int | slice] = {
    "f_max": F_MAX,
    "charging_energy": CHARGING_ENERGY,
    "asymmetry_squared": ASYMMETRY_SQUARED,
    "offset": OFFSET,
    "sensitivity": LINES,
}


def pack(
    f_max: Floats, charging_energy: Floats, asymmetry: Floats, offset: Floats, sensitivity: Floats
) -> Floats:
    """Return the (qubit, parameter) array."""
    return np.column_stack([f_max, charging_energy, asymmetry**2, offset, sensitivity])


def unpack(parameters: Floats) -> dict[str, Any]:
    """Return the arrays of a ``Calibration``, by the names of its fields."""
    period = 1 / np.diag(parameters[:, LINES])
    matrix = parameters[:, LINES] * period[:, None]
    np.fill_diagonal(matrix, 1.0)
    spectrum = zip(("f_max", "charging_energy", "asymmetry"), spectrum_of(parameters), strict=True)
    return {**dict(spectrum), "offset": parameters[:, OFFSET], "period": period, "matrix": matrix}


def spectrum_of(parameters: Floats) -> tuple[Floats, Floats, Floats]:
    """Return f_max, E_C and d, as the functions of ``transmon`` take them."""
    asymmetry = np.sqrt(parameters[..., ASYMMETRY_SQUARED].clip(0, 0.99))
    return parameters[..., F_MAX], parameters[..., CHARGING_ENERGY], asymmetry


def design_matrix(voltages: Floats) -> Floats:
    """Return (layout, 1 + line): what the offset and the sensitivities multiply."""
    return np.column_stack([np.ones(len(voltages)), voltages])


def predict_flux(parameters: Floats, voltages: Floats) -> Floats:
    """Return (..., qubit) flux for (..., line) voltages."""
    return voltages @ parameters[:, LINES].T + parameters[:, OFFSET]


def predict(
    parameters: Floats, voltages: Floats, drifted: Floats | float = 0.0
) -> tuple[Floats, Floats, Floats]:
    """Return the formula's frequencies, their gradient by the spectrum (last axis), and by flux.

    ``drifted`` is how far (Φ0) each offset then lay from its value in ``parameters``.
    """
    frequency, *by_spectrum, slope = transmon_derivatives(
        predict_flux(parameters, voltages) + drifted, *parameters[:, SPECTRUM].T
    )
    return frequency, np.stack(by_spectrum, axis=-1), slope
