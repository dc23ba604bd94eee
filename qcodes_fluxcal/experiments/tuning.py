"""Readout tones at every bias setting: from what is expected, or else from a resonator scan."""

from collections.abc import Callable, Iterable, Mapping
from typing import Protocol

import numpy as np

from ..data.scans import Axis, BiasSetting
from ..learning.sightings import Expected, Seen, Sightings
from ..model.arrays import Floats, Mask
from ..model.resonator import OFF_RESONANCE
from ..planning.resonator_windows import resonator_axes, resonator_ladder
from .setup import Setup


class Guide(Protocol):
    """What a procedure knows of the resonators."""

    @property
    def sightings(self) -> Sightings:
        """Where they have been seen."""

    def dc_voltages(self, voltages: Floats) -> Floats:
        """Return the DC voltages during a setting."""

    def expected_resonators(self, voltages: Floats) -> Expected:
        """Return where they should be at a setting."""


class Tuner:
    """Keeps the tones on the resonators during one bias setting. ``scan`` adds to its scans.

    A resonator is scanned only once its qubit is about to be, and at most once.
    """

    def __init__(
        self,
        setup: Setup,
        guide: Guide,
        setting: BiasSetting,
        scan: Callable[[Mapping[int, Axis]], object],
    ) -> None:
        self._setup, self._setting, self._scan = setup, setting, scan
        self._sightings, self._bias = guide.sightings, guide.dc_voltages(setting.voltages)
        self._expected = guide.expected_resonators(setting.voltages)
        self._unscanned = self._sightings.sought & setup.readout.supports_resonators
        self._together = setup.simultaneous
        self._tones = np.full(len(self._unscanned), np.nan)

    def seen(self) -> Seen:
        """Return what the scans at this setting have shown so far."""
        return self._sightings.read(self._setting, self._bias)

    def tune(self, rows: Iterable[int]) -> None:
        """Set the tones of these qubits, unless that is done."""
        new = self._mask(rows) & np.isnan(self._tones)
        vague = new & self._unscanned & ~self._expected.trusted
        if vague.any():
            # One more resonator costs nothing if all are scanned at once.
            self.look(np.flatnonzero(new if self._together else vague))
        # A resonator that did not show is most likely where it was expected.
        middle = (self._expected.low + self._expected.high) / 2
        if (unset := new & np.isnan(self._tones) & np.isfinite(middle)).any():
            self._set(middle + self._sightings.last.tone_offset, unset)

    def retune(self, rows: Iterable[int]) -> list[int]:
        """Scan the resonators of qubits that show no line; return those whose tone was off."""
        before = self._tones.copy()
        self.look(rows)
        return np.flatnonzero(
            np.abs(self._tones - before) > OFF_RESONANCE * self._sightings.widths
        ).tolist()

    def look(self, rows: Iterable[int]) -> None:
        """Scan those of these resonators that are not scanned yet, and put the tones on them."""
        if (scanned := self.scan(rows)).any():
            seen = self.seen()
            self._set(seen.centre + seen.tone_offset, scanned)

    def scan(self, rows: Iterable[int]) -> Mask:
        """Do the same but leave the tones alone; return the qubits that were scanned."""
        missing = sought = self._mask(rows) & self._unscanned
        if not sought.any():
            return sought
        self._unscanned &= ~sought
        for rung in resonator_ladder(self._sightings, self._expected):
            if axes := resonator_axes(rung, missing, self._together):
                self._scan(axes)
                missing = missing & np.isnan(self.seen().centre)
        return sought

    def _mask(self, rows: Iterable[int]) -> Mask:
        return np.isin(np.arange(len(self._tones)), list(rows))

    def _set(self, tones: Floats, qubits: Mask) -> None:
        """Change some tones, and send all, since a resonator scan may have moved any of them."""
        self._tones = np.where(qubits & np.isfinite(tones), tones, self._tones)
        every = zip(self._setup.chip.qubit_names, self._tones.tolist(), strict=True)
        if known := {name: tone for name, tone in every if np.isfinite(tone)}:
            with self._setup.readout.blaming("set_tones"):
                self._setup.readout.set_tones(known)
