"""What a calibration refuses to hold, and the targets that it warns of."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import FluxcalWarning, InputError
from ..parsing.names import list_names, require_known
from ..parsing.units import check_qubit_frequency, format_frequency
from .arrays import Floats
from .provenance import Provenance

BY_QUBIT = ("excluded", "resonators", "arc_shapes", "model_errors")
"""The fields that are mappings by qubit."""
# A target that is uncertain by about a linewidth (Hz) gets a warning.
_VAGUE = 3e6


def require_sound(calibration: Any) -> None:
    """Raise unless a ``Calibration``'s numbers are possible, and its names are the chip's."""
    for qubit, f_max in zip(calibration.qubits, calibration.f_max, strict=True):
        check_qubit_frequency(f_max, f"f_max of {qubit}")
    if not np.allclose(np.diag(calibration.matrix), 1) or (calibration.period == 0).any():
        raise InputError("S needs a unit diagonal and periods other than zero.")
    if ((calibration.asymmetry < 0) | (calibration.asymmetry >= 1)).any():
        raise InputError("An asymmetry lies outside [0, 1).")
    if calibration.regime not in ("dc", "pulsed"):
        raise InputError(f"The regime is 'dc' or 'pulsed', got {calibration.regime!r}.")
    named = [each.qubit for each in calibration.zones] + [each.qubit for each in calibration.tls]
    named += [name for each in calibration.learned_couplings for name in (each.first, each.second)]
    named += [name for field in BY_QUBIT for name in getattr(calibration, field)]
    require_known([*named, *calibration.drift.qubits], calibration.qubits, "qubit")
    require_known(calibration.units, calibration.lines, "line")
    widths = [
        *calibration.linewidths.values(),
        *(r.linewidth for r in calibration.resonators.values()),
    ]
    if not all(0 < width < np.inf for width in widths):
        raise InputError("A linewidth must be a positive number of Hz.")


def warn_of_targets(calibration: Any, targets: Mapping[str, float]) -> None:
    """Warn of a bad verdict, and of targets (Hz) inside an avoid zone."""
    if not calibration.verdict.good:
        message = f"This calibration's verdict is bad: {calibration.verdict.reasons[0]}"
        warnings.warn(message, FluxcalWarning, stacklevel=3)
    inside = [
        name
        for name, zones in calibration.avoid.items()
        if any(low <= targets.get(name, 0) <= high for low, high in zones)
    ]
    if inside:
        message = f"The targets of {list_names(inside)} lie in an avoid zone; see .avoid."
        warnings.warn(message, FluxcalWarning, stacklevel=3)


def warn_if_vague(calibration: Any, rows: list[int], vector: Floats) -> None:
    """Warn if these qubits' frequencies are poorly known at these voltages."""
    if calibration.uncertainty is None or not calibration.verdict.good:
        return
    errors = calibration.errors_at(vector[None])[0, rows]
    if (vague := errors > _VAGUE).any():
        cause = (
            "since their crosstalk was not measured in full. Train the matrix."
            if (calibration.provenance[rows][vague] == Provenance.GUESSED).any()
            else "far from where the calibration was trained. Check the branch, or train in "
            "that region."
        )
        warnings.warn(
            f"The frequencies of {list_names(np.array(calibration.qubits)[rows][vague])} are "
            f"uncertain by up to {format_frequency(errors.max())} there, {cause}",
            FluxcalWarning,
            stacklevel=3,
        )
