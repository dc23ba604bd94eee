"""A SQUID transmon diagonalised in the charge basis: a truth that shares no formula with the fits.

H = 4 E_C n² − Σ E_j [cos φ_j + r cos 2φ_j], summed over both junctions, with φ_j = φ ± π flux.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from ..model.arrays import Floats

# The charge states and flux points that bring the 0-1 frequency to within a kilohertz.
_CHARGES = np.arange(-16, 17)
_FLUXES = np.linspace(0, 0.5, 101)


def _transition(flux: Any, josephson: float, asymmetry: float, harmonic: float) -> Floats:
    """Return the 0-1 frequency over E_C, for a total E_J / E_C of ``josephson``."""
    hamiltonian = np.diag(4.0 * _CHARGES**2) + 0j
    for order, weight in ((1, 1.0), (2, harmonic)):
        angle = order * np.pi * np.asarray(flux)[..., None, None]
        hop = -josephson * weight * (np.cos(angle) + 1j * asymmetry * np.sin(angle)) / 2
        hamiltonian = hamiltonian + hop * np.eye(len(_CHARGES), k=-order)
    levels = np.linalg.eigvalsh(hamiltonian, UPLO="L")
    return np.asarray(levels[..., 1] - levels[..., 0])


@lru_cache(maxsize=1024)
def _arc(f_max: float, charging_energy: float, asymmetry: float, harmonic: float) -> Any:
    from scipy.interpolate import CubicSpline
    from scipy.optimize import brentq

    wanted = f_max / charging_energy
    rough = (wanted + 1) ** 2 / 8
    josephson = brentq(
        lambda each: _transition(0.0, each, asymmetry, harmonic) - wanted, rough / 2, 2 * rough
    )
    frequencies = charging_energy * _transition(_FLUXES, josephson, asymmetry, harmonic)
    return CubicSpline(_FLUXES, frequencies, bc_type="clamped")


def exact_frequencies(
    flux: Floats, f_max: Floats, charging_energy: Floats, asymmetry: Floats, harmonic: float
) -> Floats:
    """Return (..., qubit) 0-1 frequencies (Hz). ``harmonic`` is r, the second harmonic's share."""
    folded = np.abs(flux - np.round(flux))
    arcs = (_arc(*each, harmonic) for each in zip(f_max, charging_energy, asymmetry, strict=True))
    return np.stack([arc(folded[..., row]) for row, arc in enumerate(arcs)], axis=-1)
