"""Flaws that a virtual chip can be given."""

from typing import NamedTuple


class Defect(NamedTuple):
    """A two-level system at ``frequency`` with ``coupling`` to one qubit (both Hz)."""

    qubit: str
    frequency: float
    coupling: float


class Spur(NamedTuple):
    """A line in one readout that ignores the bias; ``height`` is relative to the qubit's."""

    qubit: str
    frequency: float
    height: float = 2.0
    width: float = 2e6


class Copy(NamedTuple):
    """A further line ``offset`` (Hz) from every qubit's, as a mixer's image or a satellite is.

    ``height`` and ``width`` are relative to the qubit's line.
    """

    offset: float
    height: float
    width: float = 0.8


class Jump(NamedTuple):
    """The offset of ``qubit`` moves by ``size`` (flux quanta) before bias setting ``setting``."""

    qubit: str
    setting: int
    size: float
