"""Numbers with units, as people write them."""

import math
import re

from ..errors import InputError

LOWEST_QUBIT_FREQUENCY = 1e8
HIGHEST_QUBIT_FREQUENCY = 1e11

_PREFIXES = {"G": 1e9, "M": 1e6, "k": 1e3, "": 1.0, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "n": 1e-9}
_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*)")


def parse_quantity(value: object, units: tuple[str, ...]) -> float:
    """Return ``value`` in SI. A plain number is SI already; text may carry one of ``units``."""
    if isinstance(value, bool):
        raise InputError(f"expected a number, got {value!r}")
    match = _QUANTITY.fullmatch(str(value).strip())
    scales = {prefix + unit: scale for unit in units for prefix, scale in _PREFIXES.items()}
    scales[""] = 1.0
    if match is None or match[2] not in scales or not math.isfinite(float(match[1])):
        raise InputError(f"expected a number in {' or '.join(units)}, got {value!r}")
    return float(match[1]) * scales[match[2]]


def check_qubit_frequency(value: float, what: str) -> float:
    """Return ``value`` if it can be a qubit frequency in Hz, else name the likely unit slip."""
    if not LOWEST_QUBIT_FREQUENCY <= value <= HIGHEST_QUBIT_FREQUENCY:
        raise InputError(
            f"{what} is {value:g} Hz, which is no qubit frequency. Plain numbers are in Hz: "
            "write 4.9e9 for 4.9 GHz."
        )
    return value


def format_frequency(value: float) -> str:
    """Return a frequency or a frequency error (Hz) with a readable prefix."""
    if not math.isfinite(value):
        return "n/a"
    if abs(value) >= 1e9:
        return f"{value / 1e9:.4f} GHz"
    if abs(value) >= 999.5e3:
        return f"{value / 1e6:.{2 if abs(value) < 1e7 else 1}f} MHz"
    return f"{value / 1e3:.{1 if abs(value) < 1e4 else 0}f} kHz"
