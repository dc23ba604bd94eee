"""A calibration's numbers with their labels and error bars."""

from typing import Any

import numpy as np
import xarray as xr

from .arrays import Floats, Mask
from .calibration_file import PER_QUBIT
from .parameters import (
    ASYMMETRY_SQUARED,
    F_MAX,
    FIRST_LINE,
    LINES,
    OFFSET,
    ROW,
    SPECTRUM,
    design_matrix,
    predict,
)
from .provenance import Provenance, guess_variances


def _known(calibration: Any) -> Mask:
    return np.asarray(
        (calibration.provenance == Provenance.MEASURED) & calibration.calibrated[:, None]
    )


def measured_groups(calibration: Any) -> xr.DataArray:
    """Return ``Calibration.measured``."""
    known = _known(calibration)
    groups = {
        "spectrum": known[:, F_MAX],
        "offsets": known[:, OFFSET],
        "periods": np.diag(known[:, LINES]),
        "matrix": known[:, LINES].all(axis=1),
    }
    return xr.DataArray(
        np.column_stack(list(groups.values())),
        coords={"qubit": list(calibration.qubits), "group": list(groups)},
        name="measured",
    )


def labelled_matrix(calibration: Any, values: Floats, name: str) -> xr.DataArray:
    """Return (qubit, line) values, with NaN off the diagonal of an excluded qubit's row."""
    known = calibration.calibrated[:, None] | (np.eye(*values.shape) > 0)
    return xr.DataArray(
        np.where(known, values, np.nan),
        coords={"qubit": list(calibration.qubits), "line": list(calibration.lines)},
        name=name,
        attrs={"regime": calibration.regime},
    )


def crosstalk_errors(calibration: Any) -> Floats:
    """Return the values of ``Calibration.crosstalk_error``."""
    if calibration.uncertainty is None:
        return np.full(calibration.matrix.shape, np.nan)
    variances = guess_variances(calibration.chip, calibration.parameters)
    errors = np.where(
        calibration.provenance[:, LINES] == Provenance.MEASURED,
        calibration.uncertainty.crosstalk_errors(calibration.parameters),
        np.sqrt(variances[:, LINES]) * np.abs(calibration.period[:, None]),
    )
    np.fill_diagonal(errors, 0)
    return errors


def parameter_table(calibration: Any) -> xr.Dataset:
    """Return ``Calibration.table``."""
    errors, known = np.full(calibration.parameters.shape, np.nan), _known(calibration)
    if calibration.uncertainty is not None:
        variances = calibration.uncertainty.variances()
        fitted = (variances > 0) & (calibration.provenance != Provenance.GUESSED)
        # Beside an arc shape d² may have been held, which is no measurement of it.
        fitted[:, ASYMMETRY_SQUARED] &= [
            name not in calibration.arc_shapes for name in calibration.qubits
        ]
        guessed = guess_variances(calibration.chip, calibration.parameters)
        errors = np.sqrt(np.where(fitted, variances, guessed))
    f_max, charging_energy, squared, offset = errors[:, :FIRST_LINE].T
    # From d² to d by the width of the interval, which stays finite at d = 0.
    lower = np.sqrt((calibration.asymmetry**2 - squared).clip(min=0))
    asymmetry = (np.sqrt(calibration.asymmetry**2 + squared) - lower) / 2
    period = np.diag(errors[:, LINES]) * calibration.period**2
    columns: dict[str, Any] = {}
    for (name, unit), error, determined in zip(
        PER_QUBIT.items(),
        (f_max, charging_energy, asymmetry, offset, period),
        (*known[:, :FIRST_LINE].T, np.diag(known[:, LINES])),
        strict=True,
    ):
        columns[f"{name}_determined"] = "qubit", determined
        for label, values in ((name, getattr(calibration, name)), (f"{name}_error", error)):
            columns[label] = (
                "qubit",
                np.where(calibration.calibrated, values, np.nan),
                {"units": unit},
            )
    return xr.Dataset(columns, coords={"qubit": list(calibration.qubits)})


def frequency_errors(calibration: Any, voltages: Floats) -> Floats:
    """Return ``Calibration.errors_at``: those of the fit, of its terms, and of what is guessed."""
    if calibration.uncertainty is None:
        return np.full((len(voltages), len(calibration.qubits)), np.nan)
    variance = calibration.uncertainty.frequency_errors(calibration.parameters, voltages) ** 2
    variance += (
        np.array([calibration.model_errors.get(name, 0.0) for name in calibration.qubits]) ** 2
    )
    for term in calibration.model.own.values():
        variance += term.shift(calibration.model.state(voltages)).variance
    if (guessed := calibration.provenance == Provenance.GUESSED).any():
        _, by_spectrum, slope = predict(calibration.parameters, voltages)
        guesses = guess_variances(calibration.chip, calibration.parameters) * guessed
        variance += (by_spectrum**2 * guesses[:, SPECTRUM]).sum(axis=-1)
        variance += slope**2 * (design_matrix(voltages) ** 2 @ guesses[:, ROW].T)
    return np.sqrt(variance)


def coupling_table(calibration: Any) -> dict[tuple[str, str], tuple[float, float]]:
    """Return each pair's coupling and its error (Hz). NaN is unknown."""
    table = {(a, b): (strength or np.nan, np.nan) for a, b, strength in calibration.chip.couplings}
    for each in calibration.learned_couplings:
        pair = each.first, each.second
        table[pair[::-1] if pair[::-1] in table else pair] = each.strength, each.error
    return table
