"""Comparing lines with a finished calibration's predictions."""

from typing import NamedTuple

import numpy as np

from ..fitting.scans import Sightings, nearest, pick
from ..model.arrays import Floats, Integers, Mask
from ..model.calibration import Calibration
from ..model.parameters import predict
from .companions import plausible_centres, without_spurs
from .defects import FixedMode
from .noise import PAPER_NOISE
from .shifts import Neighbours, Shifts

SPUR_ZONE_WIDTHS = 3
"""The half width of a spur's avoid zone, in its linewidths."""
# The error (Hz) of a calibration that has no error bars, and of a qubit that it excludes.
_UNSTATED_ERROR, _EXCLUDED_ERROR = 6e6, 6e7


class Comparison(NamedTuple):
    """(layout, qubit) measured and predicted uncoupled frequencies (Hz), NaN if not found."""

    measured: Floats
    predicted: Floats
    line_error: Floats
    shifts: Shifts
    choice: Integers


class Checker:
    """Where a calibration expects lines, and how far measured ones lie from that.

    ``zz`` is the strength of the ZZ shift to correct; by default, the one that was learned.
    """

    def __init__(self, calibration: Calibration, zz: float | None = None) -> None:
        self.calibration, summary = calibration, calibration.summary
        self.zz = summary.get("zz_strength", 0.0) if zz is None else zz
        self.noise = summary.get("noise", PAPER_NOISE)
        self.neighbours = Neighbours(calibration.chip)
        if "anharmonicity_correction" in summary:
            self.neighbours.settle(summary["anharmonicity_correction"])
        self._spurs = [
            FixedMode(
                calibration.qubits.index(name),
                (low + high) / 2,
                (high - low) / 2 / SPUR_ZONE_WIDTHS,
            )
            for name, low, high, kind in calibration.zones
            if kind == "spur"
        ]

    def predict(self, voltages: Floats) -> tuple[Floats, Floats]:
        """Return (layout, qubit) uncoupled frequencies and their standard errors (Hz)."""
        calibration = self.calibration
        frequency = predict(calibration.parameters, voltages)[0]
        error = np.full(frequency.shape, _UNSTATED_ERROR)
        if calibration.uncertainty is not None:
            fitted = calibration.uncertainty.frequency_errors(calibration.parameters, voltages)
            error = np.where(calibration.tested, fitted, error)
        return frequency, np.where(calibration.calibrated, error, _EXCLUDED_ERROR)

    def expect(self, voltages: Floats, driven: Mask) -> tuple[Floats, Floats]:
        """Return where lines should show when ``driven`` together, and the error of that (Hz)."""
        frequency, error = self.predict(voltages)
        scan = np.broadcast_to(np.where(driven, 0, -1), frequency.shape)
        shifts = self.neighbours.shifts(frequency, error, scan)
        variance = error**2 + self.noise**2 + shifts.variance(self.zz)
        return frequency + shifts.total(self.zz), np.sqrt(variance)

    def centres(self, sightings: Sightings) -> Floats:
        """Return the candidates' centres, with NaN for known spurs."""
        return without_spurs(sightings, self._spurs)

    def plausible_centres(self, sightings: Sightings) -> Floats:
        """Return ``centres`` without two-photon lines and other companions."""
        return plausible_centres(sightings, self._spurs, self.neighbours.anharmonicity)

    def is_seen(self, sightings: Sightings) -> Mask:
        """Return the qubits for which a line shows that may be theirs."""
        return np.asarray(np.isfinite(self.centres(sightings)).any(axis=-1))

    def compare(self, voltages: Floats, sightings: Sightings) -> Comparison:
        """Undress the lines nearest to the predictions. A missing one takes its predicted value."""
        predicted, error = self.predict(voltages)
        expected = self.expect(voltages, sightings.scanned)[0]
        choice = nearest(self.centres(sightings), expected)
        observed, found = pick(sightings.centre, choice), choice >= 0
        scan = np.nan_to_num(pick(sightings.scan, choice)).astype(np.intp)
        shifts = self.neighbours.shifts(
            np.where(found, observed, expected),
            np.where(found, self.noise, error),
            np.where(sightings.scanned, scan, -1),
            exact=None,
        )
        measured = observed - shifts.total(self.zz)
        return Comparison(measured, predicted, pick(sightings.error, choice), shifts, choice)
