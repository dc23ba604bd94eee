"""What a frequency error costs a single-qubit gate."""

import numpy as np

from .arrays import Floats

PAPER_RABI_FREQUENCY = 1e7


def x_gate_fidelity(
    frequency_error: Floats | float,
    *,
    rabi_frequency: float = PAPER_RABI_FREQUENCY,
    angle: Floats | float = np.pi,
) -> Floats:
    """Return |Tr(U†V)|²/4 of a rotation about X by ``angle``, driven ``frequency_error`` off (Hz).

    A train of n gates is one rotation by n times the angle.
    """
    faster = np.hypot(1, np.asarray(frequency_error) / rabi_frequency)
    wanted, actual = np.asarray(angle) / 2, faster * np.asarray(angle) / 2
    overlap = np.cos(wanted) * np.cos(actual) + np.sin(wanted) * np.sin(actual) / faster
    return np.asarray(overlap**2)
