"""Checks of the options that users pass."""

from numbers import Integral, Real
from typing import Any

import numpy as np

from ..errors import InputError
from ..parsing.names import require_known
from .arrays import Mask
from .chip import Chip


def require_choice(name: str, value: Any, choices: tuple[Any, ...]) -> None:
    """Raise unless ``value`` is one of ``choices``."""
    if value not in choices:
        raise InputError(f"{name} is one of {', '.join(map(repr, choices))}; got {value!r}.")


def require_type(name: str, value: Any, kind: type, remedy: str) -> None:
    """Raise unless ``value`` is a ``kind``; ``remedy`` is the call that makes one."""
    if not isinstance(value, kind):
        got = type(value).__name__
        raise InputError(f"{name} must be a {kind.__name__}, not a {got}. Use {remedy}.")


def require_count(name: str, value: Any, least: int, why: str = "") -> None:
    """Raise unless ``value`` is a whole number of at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(f"{name} must be a whole number, got {value!r}.")
    if int(value) < least:
        raise InputError(f"{name}={value} is too few{why}: use at least {least}.")


def require_hertz(name: str, value: Any, least: float, example: str) -> None:
    """Raise unless ``value`` is a plausible frequency in Hz."""
    if not isinstance(value, Real) or not least <= float(value) < 1e11:
        raise InputError(f"{name} is in Hz, such as {example}; got {value!r}.")


def selected(chip: Chip, qubits: Any) -> Mask:
    """Return which qubits are among ``qubits``: a name, some names, or None for all."""
    if qubits is None:
        return np.ones(len(chip.qubits), dtype=bool)
    names = [qubits] if isinstance(qubits, str) else list(qubits)
    require_known(names, chip.qubits, "qubit")
    if not names:
        raise InputError("qubits is empty. Name at least one, or leave it out for all.")
    return np.isin(chip.qubit_names, names)
