"""Two-level systems: fixed modes, each of which repels one qubit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..dressing import repulsion
from ..effects import TLS
from .base import OwnTerm, Shift, State

MOST_TLS = 3
"""The modes that one qubit can have."""
# Within about this (Hz) of a mode, either half of the doublet may be taken for the qubit.
_EITHER_HALF = 3e6


@dataclass(frozen=True, eq=False)
class Defects(OwnTerm):
    """``tls_modes`` is (qubit, 2 × mode): the frequencies, then the couplings g (Hz).

    A mode with g = 0 is not there. ``errors`` has the same shape.
    """

    blocks = ("tls_modes",)
    tls_modes: Floats
    errors: Floats

    @classmethod
    def of(cls, qubits: tuple[str, ...], modes: Sequence[TLS]) -> "Defects":
        """Return the term of stored modes."""
        values, errors = np.zeros((2, len(qubits), 2 * MOST_TLS))
        for row, name in enumerate(qubits):
            for slot, mode in enumerate([each for each in modes if each.qubit == name][:MOST_TLS]):
                values[row, slot::MOST_TLS] = mode.frequency, mode.coupling
                errors[row, slot::MOST_TLS] = mode.frequency_error, mode.coupling_error
        return cls(values, errors)

    def stored(self, qubits: tuple[str, ...]) -> list[TLS]:
        """Return the modes by name."""
        return [
            TLS(
                qubit=qubits[row],
                frequency=self.frequency[row, slot],
                frequency_error=self.errors[row, slot],
                coupling=self.coupling[row, slot],
                coupling_error=self.errors[row, MOST_TLS + slot],
            )
            for row, slot in np.argwhere(self.coupling > 0)
        ]

    @property
    def frequency(self) -> Floats:
        """The (qubit, mode) frequencies (Hz)."""
        return self.tls_modes[:, :MOST_TLS]

    @property
    def coupling(self) -> Floats:
        """The (qubit, mode) couplings (Hz)."""
        return np.abs(self.tls_modes[:, MOST_TLS:])

    def columns(self, state: State) -> Floats:
        """Return the derivatives of ±√(Δ²/4 + g²) − Δ/2."""
        detuning = state.uncoupled[..., None] - self.frequency
        split = np.copysign(np.hypot(detuning, 2 * self.coupling).clip(min=1), detuning)
        by_coupling = 2 * self.tls_modes[:, MOST_TLS:] / split
        return np.concatenate([(1 - detuning / split) / 2, by_coupling], axis=-1)

    def shift(self, state: State) -> Shift:
        """Return the pull, uncertain through the modes, and on which side of one a qubit lies."""
        detuning = state.uncoupled[..., None] - self.frequency
        blur = _EITHER_HALF**2 + self.errors[:, :MOST_TLS] ** 2 + state.spread[..., None] ** 2
        other_half = (2 * self.coupling) ** 2 * np.exp(-(detuning**2) / (2 * blur))
        from_modes = ((self.columns(state) * self.errors) ** 2).sum(axis=-1)
        pull = repulsion(detuning, self.coupling)
        return Shift(pull.sum(axis=-1), other_half.sum(axis=-1) + from_modes)
