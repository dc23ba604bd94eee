"""The transmon spectrum (Eq. 1 of arXiv:2303.03347), its derivatives and its inverse.

Frequencies are in Hz and flux in flux quanta. All arguments broadcast.
"""

from typing import Any

import numpy as np

from .arrays import Floats

Value = float | Floats

# Keeps the fourth root differentiable at half a flux quantum for a symmetric SQUID.
_SMALLEST_JOSEPHSON = 1e-7


def transmon_frequency(
    flux: Value, f_max: Value, charging_energy: Value, asymmetry: Value
) -> Floats:
    """Return the uncoupled 0-1 frequency."""
    josephson = 1 - (1 - np.square(asymmetry)) * np.sin(np.pi * flux) ** 2
    return np.asarray((f_max + charging_energy) * np.sqrt(np.sqrt(josephson)) - charging_energy)


def transmon_flux(
    frequency: Value, f_max: Value, charging_energy: Value, asymmetry: Value
) -> Floats:
    """Return the flux in [0, 0.5] that gives ``frequency``; negate it for the other side.

    A frequency beyond either sweet spot maps onto that sweet spot.
    """
    ratio = np.clip((frequency + charging_energy) / (f_max + charging_energy), 0, 1)
    sine_squared = (1 - ratio**4) / (1 - np.square(asymmetry))
    return np.asarray(np.arcsin(np.sqrt(np.clip(sine_squared, 0, 1))) / np.pi)


def transmon_derivatives(
    flux: Any, f_max: Any, charging_energy: Any, asymmetry_squared: Any, library: Any = np
) -> tuple[Any, Any, Any, Any, Any]:
    """Return the frequency and its derivatives by f_max, E_C, d² and flux.

    The spectrum depends on d² alone, and fits in d² stay regular at d = 0.
    ``library`` is ``numpy`` or ``torch``, to match the arguments.
    """
    angle = 2 * np.pi * flux
    sine_squared = (1 - library.cos(angle)) / 2
    josephson = (1 - (1 - asymmetry_squared) * sine_squared).clip(min=_SMALLEST_JOSEPHSON)
    root = library.sqrt(library.sqrt(josephson))
    plasma = (f_max + charging_energy) * root
    by_josephson = plasma / (4 * josephson) * (josephson > _SMALLEST_JOSEPHSON)
    slope = by_josephson * library.sin(angle) * (np.pi * (asymmetry_squared - 1))
    return plasma - charging_energy, root, root - 1, by_josephson * sine_squared, slope
