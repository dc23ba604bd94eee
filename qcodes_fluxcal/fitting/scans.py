"""What was measured at one bias setting, and the lines seen in it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from ..model.arrays import Floats, Integers, Mask, Signal
from .lines import fit_lines

MOST_CANDIDATES = 4
Purpose = Literal["layout", "sweep", "probe", "arc", "element", "scan"]
"""Why a bias setting was measured.

A "layout" aims every qubit at a frequency (training, validation, Ramsey, fast flux). A "sweep"
finds qubits in a training run, and a "probe" tries the pulse lines in a fast flux run. An "arc"
follows one qubit along its own line, an "element" is part of a direct sweep, and a "scan" is
spectroscopy at the present bias.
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

    @cached_property
    def peaks(self) -> list[list[tuple[float, float, float, float]]]:
        """Per trace, the centre, its error, the width and the height of every line."""
        fits = fit_lines([t.axis.values() for t in self.traces], [t.signal for t in self.traces])
        return [[(p.center, p.center_error, p.width, p.height) for p in fit.peaks] for fit in fits]


@dataclass(eq=False)
class BiasSetting:
    """The voltages of every line, and the scans taken there.

    Attributes:
        targets: Where each qubit was meant to be (Hz), or NaN.
        group: 0 for a layout. Settings that share another number lie along one sweep.
        time: When the voltages were reached, in seconds on the set-up's clock; NaN if unknown.
    """

    voltages: Floats
    targets: Floats
    group: int = 0
    scans: list[Scan] = field(default_factory=list)
    purpose: Purpose = "layout"
    time: float = float("nan")

    def sightings(self) -> "Sightings":
        """Return the lines seen in all scans so far."""
        sightings = Sightings.empty(len(self.targets))
        counts = np.zeros(len(self.targets), dtype=int)
        for index, scan in enumerate(self.scans):
            for (qubit, axis, *_), peaks in zip(scan.traces, scan.peaks, strict=True):
                sightings.low[qubit] = np.fmin(sightings.low[qubit], axis.start)
                sightings.high[qubit] = np.fmax(sightings.high[qubit], axis.stop)
                for centre, error, width, height in peaks:
                    slot = qubit, counts[qubit]
                    # Overlapping scans show one line twice.
                    known = slot[1] and (abs(sightings.centre[qubit] - centre) < width / 2).any()
                    if slot[1] < MOST_CANDIDATES and not known:
                        sightings.centre[slot], sightings.error[slot] = centre, error
                        sightings.width[slot], sightings.height[slot] = width, height
                        sightings.scan[slot] = index
                        counts[qubit] += 1
        return sightings


class Sightings(NamedTuple):
    """Candidate lines (Hz), as (..., qubit, candidate) arrays padded with NaN.

    Any of them may be a spur or a two-photon line. ``scan`` tells which were taken together.
    ``low`` and ``high`` are (..., qubit): the range searched, NaN if the qubit was not scanned.
    """

    centre: Floats
    error: Floats
    width: Floats
    height: Floats
    scan: Integers
    low: Floats
    high: Floats

    @classmethod
    def empty(cls, qubits: int) -> "Sightings":
        """Return the sightings of one setting at which nothing was scanned."""
        centre, error, width, height = np.full((4, qubits, MOST_CANDIDATES), np.nan)
        low, high = np.full((2, qubits), np.nan)
        return cls(centre, error, width, height, np.zeros(centre.shape, np.intp), low, high)

    @classmethod
    def from_frequencies(cls, frequencies: Floats, errors: Floats | float = 0.0) -> "Sightings":
        """Return one candidate per known frequency. NaN counts as not scanned."""
        centre = frequencies[..., None]
        unknown = np.broadcast_to(np.nan, centre.shape)
        error = np.broadcast_to(errors, frequencies.shape)[..., None]
        scan = np.broadcast_to(np.intp(0), centre.shape)
        return cls(centre, error, unknown, unknown, scan, frequencies, frequencies)

    @classmethod
    def stack(cls, settings: Sequence["Sightings"]) -> "Sightings":
        """Return the sightings of several settings along a new first axis."""
        return cls(*map(np.stack, zip(*settings, strict=True)))

    @property
    def scanned(self) -> Mask:
        """Which qubits were looked for."""
        return np.isfinite(self.low)


def pick(candidates: Signal, choice: Integers) -> Floats:
    """Return the chosen candidate's value for every qubit; NaN where ``choice`` is -1."""
    if candidates.shape[-1] > 1:
        candidates = np.take_along_axis(candidates, choice.clip(min=0)[..., None], axis=-1)
    return np.where(choice >= 0, candidates[..., 0], np.nan)


def nearest(centres: Floats, expected: Floats) -> Integers:
    """Return the index of the candidate closest to ``expected``; -1 where there is none."""
    distance = np.abs(centres - expected[..., None])
    known = np.isfinite(distance)
    return np.where(known.any(axis=-1), np.where(known, distance, np.inf).argmin(axis=-1), -1)
