"""A readout resonator, which its qubit pulls.

Two coupled modes obey (resonator − bare) · (bare − qubit) = g² at any detuning, if ``qubit`` is
where the qubit is seen. A capacitance couples them, so g² grows with the qubit's frequency.
"""

from typing import NamedTuple

import numpy as np

from .arrays import Floats

OFF_RESONANCE = 0.25
"""In linewidths. A tone this far from its resonator loses a fifth of the contrast."""


class Resonator(NamedTuple):
    """One qubit's resonator. Every field is in Hz, and a calibration file stores them by name.

    Attributes:
        bare: Its frequency with no qubit.
        coupling: g, if the qubit were resonant with it.
        linewidth: κ.
        error: The standard error of ``frequency`` over the qubit's band.
        tone_offset: How far above it the qubit is read out. Zero, unless traces are real.
    """

    bare: float
    coupling: float
    linewidth: float
    error: float = 0.0
    tone_offset: float = 0.0

    def frequency(self, qubit: Floats | float) -> Floats | float:
        """Return where it lies (Hz) while its qubit is at this frequency."""
        return self.bare + self.coupling**2 * unit_pull(qubit, self.bare)


def unit_pull(qubit: Floats | float, bare: Floats | float) -> Floats:
    """Return the pull over the coupling squared (1/Hz). It rises with the qubit on either side."""
    return np.asarray(qubit / (bare * np.subtract(bare, qubit)))


def pulling_frequency(pull: Floats, bare: Floats, above: np.ndarray) -> Floats:
    """Invert ``unit_pull`` for resonators ``above`` their qubits or below.

    A pull that no qubit on that side exerts gives zero or infinity.
    """
    scaled = pull * bare
    possible = np.where(above, scaled > 0, scaled < -1)
    frequency = bare * scaled / np.where(possible, 1 + scaled, 1)
    return np.where(possible, frequency, np.where(above, 0, np.inf))
