"""The ZZ shift between coupled qubits that are driven together."""

import numpy as np

from .arrays import Floats, Mask
from .dressing import Couplings, repulsion


def zz_pair_shifts(frequencies: Floats, couplings: Couplings, anharmonicity: Floats) -> Floats:
    """Return each pair's shift (Hz) for a partner saturated to 50%, as in arXiv:2303.03347.

    The paper's formula is the repulsion of |11> by |20> and |02> to second order. Taking each
    repulsion exactly gives the same value away from the poles, and stays finite on them.
    """
    detuning = couplings.detuning(frequencies)
    coupling = np.sqrt(2) * couplings.strength
    return (
        repulsion(-detuning - anharmonicity[couplings.first], coupling)
        + repulsion(detuning - anharmonicity[couplings.second], coupling)
    ) / 2


def zz_shift(
    frequencies: Floats,
    couplings: Couplings,
    anharmonicity: Floats,
    together: Mask | None = None,
) -> Floats:
    """Return each qubit's total shift (Hz). ``together`` marks the pairs driven at one time."""
    shifts = np.nan_to_num(zz_pair_shifts(frequencies, couplings, anharmonicity))
    if together is not None:
        shifts = shifts * together
    return couplings.sum_over_pairs(shifts, shifts)
