"""What was measured at one bias setting."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from ..model.arrays import Floats, Signal

Purpose = Literal["layout", "sweep", "resonator", "probe", "arc", "element", "scan"]
"""Why a bias setting was measured.

A "layout" aims every qubit at a frequency (training, validation, Ramsey, fast flux). A "sweep"
finds qubits in a training run, after the "resonator" settings, at which no qubit is driven. A
"probe" tries the pulse lines in a fast flux run. An "arc" follows one qubit along its own line, an
"element" is part of a direct sweep, and a "scan" is spectroscopy at the present bias.
"""


class Axis(NamedTuple):
    """Evenly spaced drive frequencies (Hz), or Ramsey delays (s)."""

    start: float
    step: float
    points: int

    @property
    def stop(self) -> float:
        """The last value."""
        return self.start + self.step * (self.points - 1)

    def values(self) -> Floats:
        """Return every value."""
        return self.start + self.step * np.arange(self.points, dtype=float)


class Trace(NamedTuple):
    """One qubit's signal along an axis. A Ramsey trace also has its ``drive`` frequency (Hz)."""

    qubit: int
    axis: Axis
    signal: Signal
    drive: float = float("nan")


def as_stored(signal: Signal) -> Signal:
    """Return a signal as the database gives it back, so a reanalysis sees what the run saw."""
    stored = np.asarray(signal, dtype=np.complex64)
    return stored if stored.imag.any() else stored.real


@dataclass(frozen=True, eq=False)
class Scan:
    """The traces of one simultaneous scan."""

    traces: Sequence[Trace]

    @property
    def steps(self) -> int:
        """What the scan costs: its longest axis."""
        return max(trace.axis.points for trace in self.traces)

    @property
    def is_spectroscopy(self) -> bool:
        """Whether its axes are frequencies, and not Ramsey delays."""
        return bool(np.isnan(self.traces[0].drive))


@dataclass(eq=False)
class BiasSetting:
    """The voltages of every line, and the scans taken there.

    Attributes:
        targets: Where each qubit was meant to be (Hz), or NaN.
        sweep: Settings that share this number lie along one sweep; 0 is none.
        time: When the voltages were reached, in seconds on the set-up's clock; NaN if unknown.
        resonator_scans: Sweeps of the readout tones, with no drive. ``scans`` holds none of them.
    """

    voltages: Floats
    targets: Floats
    sweep: int = 0
    scans: list[Scan] = field(default_factory=list)
    purpose: Purpose = "layout"
    time: float = float("nan")
    resonator_scans: list[Scan] = field(default_factory=list)

    @property
    def steps(self) -> int:
        """What all its scans cost."""
        return sum(scan.steps for scan in (*self.scans, *self.resonator_scans))
