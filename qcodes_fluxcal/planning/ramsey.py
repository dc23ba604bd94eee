"""Which Ramsey fringes to measure at one bias setting, and what they say."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import NamedTuple

import numpy as np

from ..data.scans import Axis, Trace
from ..errors import InputError
from ..fitting.fringes import LEAST_POINTS, Beat, Fringe, fit_fringe, resolve_fringes
from ..model.arrays import Floats, Mask
from ..model.checks import require_count
from ..model.dressing import Couplings

Measure = Callable[[Mapping[int, tuple[float, Axis]]], Iterable[Trace]]
"""Measures fringes from (drive, delays) by qubit, at the present bias."""

CLOCK = 4e-9
"""Every delay is a multiple of this (s), as most pulse sequencers need."""
# Drive minus expected frequency (Hz), and the step of the delays in clock cycles. The first two
# share no image within 250 MHz, and their mirror images fall as far apart as they can. The rest
# serve qubits that sit on a drive, dephase fast or lie far off.
_COARSE = ((-4.46e6, 5), (4.46e6, 7), (-1.37e7, 3), (1.81e7, 2), (9.3e6, 4))
# The long fringe spans this many T2*. Later delays hold little signal.
_DECAYS_SPANNED = 1.5
# It is sampled at no less than 60 errors of the frequency so far, and detuned by a quarter of that
# rate. The nearest fold is then 15 errors away.
_RATE_IN_ERRORS, _DETUNING_PER_RATE = 60, 0.25
# In seconds. A longer delay was given in the wrong unit.
_LONGEST_DELAY = 1e-2


class Readings(NamedTuple):
    """Per qubit: the observed frequency with its error (Hz), T2* (s), and why one is NaN."""

    frequency: Floats
    error: Floats
    dephasing_time: Floats
    reasons: tuple[str, ...]


class FringeLog:
    """The fringes of one bias setting."""

    def __init__(self, qubits: int, traces: Iterable[Trace] = ()) -> None:
        self._beats: list[list[Beat]] = [[] for _ in range(qubits)]
        self.add(traces)

    def add(self, traces: Iterable[Trace]) -> None:
        """Fit further traces."""
        for row, axis, signal, drive in traces:
            self._beats[row].append(Beat(drive, axis.step, fit_fringe(axis.values(), signal)))

    def qubit(self, row: int) -> Fringe:
        """Return one qubit's frequency so far."""
        return resolve_fringes(self._beats[row])

    def readings(self) -> Readings:
        """Return every qubit's frequency so far."""
        fits = [self.qubit(row) for row in range(len(self._beats))]
        frequency, error, rate = np.array([fit[:3] for fit in fits]).T
        times = 1 / np.where(rate > 0, rate, np.nan)
        return Readings(frequency, error, times, tuple(fit.reason for fit in fits))


@dataclass(frozen=True)
class FringeSearch:
    """Short fringes until sign and alias are settled, then a long one for precision.

    Attributes:
        drives: The lowest and highest drive frequency (Hz).
    """

    couplings: Couplings
    points: int
    max_delay: float
    drives: tuple[float, float]

    def __post_init__(self) -> None:
        require_count("points", self.points, 2 * LEAST_POINTS, " for a fringe")
        least = CLOCK * (self.points - 1)
        if not isinstance(self.max_delay, Real) or not least <= self.max_delay <= _LONGEST_DELAY:
            raise InputError(
                f"max_delay is in seconds, from {least:.3g} to {_LONGEST_DELAY}, such as 10e-6; "
                f"got {self.max_delay!r}."
            )

    def uncoupled_sets(self, wanted: Mask) -> list[list[int]]:
        """Return sets without a coupled pair. Neighbours stay in |0>, so there is no ZZ shift."""
        coupled = self.couplings.matrix() != 0
        sets: list[list[int]] = []
        for row in np.flatnonzero(wanted).tolist():
            if free := [together for together in sets if not coupled[row, together].any()]:
                free[0].append(row)
            else:
                sets.append([row])
        return sets

    def run(self, measure: Measure, expected: Floats) -> Readings:
        """Measure the qubits whose ``expected`` observed frequency (Hz) is not NaN."""
        log = FringeLog(len(expected))
        for together in self.uncoupled_sets(np.isfinite(expected)):
            for offset, cycles in _COARSE:
                if unsettled := [row for row in together if not log.qubit(row).found]:
                    axis = self._delays(cycles * CLOCK * (self.points - 1))
                    log.add(
                        measure({q: (self._drive(expected[q] + offset), axis) for q in unsettled})
                    )
            fits = {row: log.qubit(row) for row in together}
            log.add(measure({row: self._fine(fit) for row, fit in fits.items() if fit.found}))
        return log.readings()

    def _fine(self, fit: Fringe) -> tuple[float, Axis]:
        longest = (self.points - 1) / (_RATE_IN_ERRORS * fit.error)
        axis = self._delays(min(longest, _DECAYS_SPANNED / max(fit.decay_rate, 1.0)))
        return self._drive(fit.frequency - _DETUNING_PER_RATE / axis.step), axis

    def _delays(self, span: float) -> Axis:
        cycles = int(min(span, self.max_delay) / (self.points - 1) / CLOCK + 1e-6)
        return Axis(0.0, max(cycles, 1) * CLOCK, self.points)

    def _drive(self, frequency: float) -> float:
        return float(np.clip(np.round(frequency), *self.drives))
