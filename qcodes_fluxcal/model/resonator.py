"""A readout resonator, which its qubit pulls."""

from typing import NamedTuple

from .arrays import Floats


class Resonator(NamedTuple):
    """A resonator's ``bare`` frequency, its ``coupling`` to the qubit and its ``linewidth`` (Hz).

    Every field is one number, and a calibration file stores them all by name.
    """

    bare: float
    coupling: float
    linewidth: float

    def frequency(self, qubit: Floats | float) -> Floats | float:
        """Return where it lies (Hz) while its qubit is at this frequency."""
        return self.bare + self.coupling**2 / (self.bare - qubit)
