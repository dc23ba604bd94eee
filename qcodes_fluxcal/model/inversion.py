"""From wanted fluxes back to voltages, and the checks of what users ask for by name."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import InputError, LimitError
from ..parsing.names import require_known
from ..parsing.units import check_qubit_frequency, format_frequency
from .arrays import Floats
from .dressing import undress
from .forward import Model
from .parameters import LINES, predict_flux, spectrum_of
from .transmon import transmon_flux, transmon_frequency

# Beyond this condition number, a DAC's rounding would decide the frequencies.
_WORST_CONDITION = 1e6
# Dressed targets: the passes over the qubits left out, and the miss (Hz) that means no solution.
_PASSES, _UNSOLVED = 4, 1e5


def aim(
    model: Model,
    rows: list[int],
    targets: Mapping[str, float],
    signs: Floats,
    held: Floats,
    dressed: bool,
) -> Floats:
    """Return the voltages that put ``rows`` at their ``targets`` (Hz), on these sides."""
    wanted, spectrum = np.array(list(targets.values()), dtype=float), spectrum_of(model.rows[rows])
    every = np.full(len(model.rows), np.nan)
    # Qubits left out push their neighbours from wherever the last pass put them.
    for _ in range(_PASSES if dressed and len(rows) < len(every) else 1):
        every[rows] = wanted
        uncoupled = undress(every, model.zz.couplings) if dressed else every
        formula = model.by_formula(uncoupled)[rows]
        vector = solve_voltages(model.rows, rows, signs * transmon_flux(formula, *spectrum), held)
        if dressed:
            every = model.predict(model.state(vector[None])).observed[0]
    # A TLS just above the arc pushes its top down a little. f_max still means the sweet spot.
    require_on_arc(
        list(targets),
        model.rows[rows],
        np.minimum(formula, np.maximum(uncoupled[rows], spectrum[0])),
    )
    if dressed and np.abs(every[rows] - wanted).max(initial=0) > _UNSOLVED:
        raise LimitError(
            "Coupled qubits, or a qubit and a TLS, cannot be observed closer together than twice "
            "their coupling. Move the targets, or ask for uncoupled ones with dressed=False."
        )
    return vector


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


def qubit_frequencies(values: Mapping[str, float], what: str) -> Floats:
    """Return the values, each of which must be a qubit's frequency in Hz."""
    numbers = finite_numbers(values, "frequency")
    for name, value in zip(values, numbers, strict=True):
        check_qubit_frequency(value, f"The {what} of {name}")
    return numbers


def standard_errors(errors: Mapping[str, float] | float, qubits: list[str]) -> Floats:
    """Return these qubits' errors (Hz), from one number or from values by name."""
    if isinstance(errors, Mapping):
        require_known(qubits, errors, "qubit in errors:")
    numbers = finite_numbers(
        {name: errors[name] if isinstance(errors, Mapping) else errors for name in qubits}, "error"
    )
    if (numbers < 1).any():
        raise InputError(f"errors are in Hz and above zero, such as 50e3; got {numbers.min():g}.")
    return numbers
