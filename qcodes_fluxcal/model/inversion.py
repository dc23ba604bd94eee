"""From wanted fluxes back to voltages, and the checks of what users ask for by name."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import InputError, LimitError
from ..parsing.names import require_known
from ..parsing.units import format_frequency
from .arrays import Floats
from .parameters import LINES, predict_flux, spectrum_of
from .transmon import transmon_frequency

# Beyond this condition number, a DAC's rounding would decide the frequencies.
_WORST_CONDITION = 1e6


def solve_voltages(parameters: Floats, rows: list[int], flux: Floats, held: Floats) -> Floats:
    """Return the ``held`` voltages, with the own lines of ``rows`` set to give them ``flux``."""
    from scipy.linalg import lapack

    vector = held.copy()
    if not rows:
        return vector
    vector[rows] = 0
    # In flux per period of each line, so that volts beside amperes do not look singular.
    block = parameters[:, LINES][np.ix_(rows, rows)]
    period = 1 / np.diag(block)
    factors, pivots, _ = lapack.dgetrf(block * period)
    if not lapack.dgecon(factors, np.linalg.norm(block * period, 1))[0] > 1 / _WORST_CONDITION:
        raise InputError(
            "The crosstalk matrix is singular for these qubits, so no voltages set them "
            "independently. Check for two lines wired to one source, then calibrate again."
        )
    wanted = flux - predict_flux(parameters, vector)[rows]
    vector[rows] = lapack.dgetrs(factors, pivots, wanted)[0] * period
    return vector


def require_on_arc(names: list[str], parameters: Floats, targets: Floats) -> None:
    """Raise unless each of these qubits' arcs holds its target (Hz), to within rounding."""
    highest, lowest = (transmon_frequency(flux, *spectrum_of(parameters)) for flux in (0, 0.5))
    for name, low, target, high in zip(names, lowest, targets, highest, strict=True):
        if not low - 1 <= target <= high + 1:
            raise LimitError(
                f"{name} cannot reach {format_frequency(target)}: choose a target from "
                f"{format_frequency(max(low, 0))} to its f_max, {format_frequency(high)}."
            )


def require_by_name(values: Any, known: tuple[str, ...], what: str) -> None:
    """Raise unless ``values`` maps some of the ``known`` names to values."""
    if not isinstance(values, Mapping):
        raise InputError(
            f"Give values by name, as {{{what}: value}}; got a {type(values).__name__}."
        )
    require_known(values, known, what)


def finite_numbers(values: Mapping[str, float], what: str) -> Floats:
    """Return the values, each of which must be one finite number."""
    for name, value in values.items():
        if np.ndim(value) or np.asarray(value).dtype.kind not in "iuf" or not np.isfinite(value):
            raise InputError(f"The {what} of {name} must be one finite number, got {value!r}.")
    return np.array(list(values.values()), dtype=float)
