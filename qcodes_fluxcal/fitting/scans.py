"""What was measured at one bias setting, and the lines seen in it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from ..model.arrays import Floats, Integers, Mask, Signal
from .echoes import Places, possible_echoes
from .lines import Peak, fit_lines

MOST_CANDIDATES = 4
# A possible echo under this share of a taller line in its trace needs no second scan to go.
_OVERSHADOWED = 0.5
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

    @property
    def is_spectroscopy(self) -> bool:
        """Whether its axes are frequencies, and not Ramsey delays."""
        return bool(np.isnan(self.traces[0].drive))

    @cached_property
    def peaks(self) -> list[tuple[Peak, ...]]:
        """Every line of each trace."""
        fits = fit_lines([t.axis.values() for t in self.traces], [t.signal for t in self.traces])
        return [fit.peaks for fit in fits]

    @property
    def places(self) -> Places:
        """Every line of the scan, by the step at which it showed."""
        table = [
            (index, p.center - axis.start, p.center_error, p.width, p.height, p.significance)
            for index, (_, axis, *_) in enumerate(self.traces)
            for p in self.peaks[index]
        ]
        columns = np.reshape(table, (-1, len(Places._fields))).T
        traces = columns[0].astype(np.intp)
        columns[1:4] /= np.array([trace.axis.step for trace in self.traces])[traces]
        return Places(traces, *columns[1:])

    @cached_property
    def echoes(self) -> set[Peak]:
        """The lines that may have leaked in from another trace."""
        every = [peak for peaks in self.peaks for peak in peaks]
        return {every[line] for line in possible_echoes(self.places)}


class Line(NamedTuple):
    """A line, the scan that first showed it, and whether it may still be an echo."""

    peak: Peak
    scan: int
    suspect: bool

    def is_like(self, other: Peak) -> bool:
        """Return whether another scan's line is this one again."""
        own = self.peak
        errors = 3 * (own.center_error + other.center_error)
        return abs(own.center - other.center) < max(min(own.width, other.width), errors)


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
    _lines: dict[tuple[int, bool], dict[int, list[Line]]] = field(
        default_factory=dict, init=False, repr=False
    )

    def lines(self, *, alone: bool = False) -> dict[int, list[Line]]:
        """Return each scanned qubit's lines, the strongest first.

        A possible echo stands or falls with the next scan that passes over it. With ``alone``,
        only scans of a single qubit count.
        """
        if (key := (len(self.scans), alone)) not in self._lines:
            self._lines = {key: self._merge_lines(alone)}
        return self._lines[key]

    def _merge_lines(self, alone: bool) -> dict[int, list[Line]]:
        lines: dict[int, list[Line]] = {}
        for index, scan in self._scans(alone):
            for (qubit, axis, *_), peaks in zip(scan.traces, scan.peaks, strict=True):
                earlier, kept = lines.get(qubit, []), []
                for line in earlier:
                    centre, width = line.peak.center, line.peak.width
                    if again := [peak for peak in peaks if line.is_like(peak)]:
                        kept.append(line._replace(suspect=line.suspect and again[0] in scan.echoes))
                    elif not (line.suspect and axis.start + width < centre < axis.stop - width):
                        kept.append(line)
                for peak in peaks:
                    suspect = peak in scan.echoes
                    faint = suspect and any(peak.height < _OVERSHADOWED * p.height for p in peaks)
                    if not (faint or any(line.is_like(peak) for line in earlier)):
                        kept.append(Line(peak, index, suspect))
                lines[qubit] = sorted(
                    kept, key=lambda line: -(line.peak.height**2) * line.peak.width
                )
        return lines

    def sightings(self, *, alone: bool = False) -> "Sightings":
        """Return ``lines`` as arrays, with the ranges that were searched."""
        sightings = Sightings.empty(len(self.targets))
        for _, scan in self._scans(alone):
            rows = [trace.qubit for trace in scan.traces]
            starts, stops = zip(*((t.axis.start, t.axis.stop) for t in scan.traces), strict=True)
            sightings.low[rows] = np.fmin(sightings.low[rows], starts)
            sightings.high[rows] = np.fmax(sightings.high[rows], stops)
        for qubit, lines in self.lines(alone=alone).items():
            for slot, (peak, index, _) in enumerate(lines[:MOST_CANDIDATES]):
                place = qubit, slot
                sightings.centre[place], sightings.error[place] = peak.center, peak.center_error
                sightings.width[place], sightings.height[place] = peak.width, peak.height
                sightings.scan[place] = index
        return sightings

    def _scans(self, alone: bool) -> list[tuple[int, Scan]]:
        return [
            (i, scan) for i, scan in enumerate(self.scans) if not alone or len(scan.traces) == 1
        ]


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
    def strength(self) -> Floats:
        """Each line's height × √width, which is what a matched filter sees."""
        return self.height * np.sqrt(self.width)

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
