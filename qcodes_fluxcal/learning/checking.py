"""Comparing lines with a finished calibration: its model, with no parameter free."""

from typing import NamedTuple

import numpy as np

from ..data.observations import Observations, nearest, pick
from ..model.arrays import Floats, Integers, Mask
from ..model.calibration import Calibration
from ..model.forward import Prediction
from ..model.policy import DEFAULT_POLICY
from .companions import plausible_centres, without_spurs
from .defects import FixedMode
from .model_fit import UNSEEN_SPREAD

SPUR_ZONE_WIDTHS = 3
"""The half width of a spur's avoid zone, in its linewidths."""
# The error (Hz) of a calibration that has no error bars: what 0.3% of crosstalk would cause.
_UNSTATED_ERROR = 6e6


class Comparison(NamedTuple):
    """The (setting, qubit) candidate nearest to each prediction, with its miss and error (Hz).

    They are -1 and NaN where no line was found.
    """

    prediction: Prediction
    choice: Integers
    miss: Floats
    line_error: Floats


class Checker:
    """Where a calibration expects lines, and how far measured ones lie from that.

    ``zz`` is the strength of the ZZ shift; by default, the one that was learned.
    """

    def __init__(self, calibration: Calibration, zz: float | None = None) -> None:
        self.calibration, model = calibration, calibration.model
        self.model = model if zz is None else model.with_block("zz_strength", zz)
        self.noise = calibration.summary.get("noise", DEFAULT_POLICY.priors.noise)
        self._spurs = [
            spur._replace(half_width=spur.half_width / SPUR_ZONE_WIDTHS)
            for spur in zones_of(calibration, "spur")
        ]

    def predict(self, voltages: Floats, scan: Integers | int = -1) -> Prediction:
        """Return the prediction at (setting, line) voltages; ``scan`` is as in a ``State``."""
        calibration, spread = self.calibration, np.full(1, _UNSTATED_ERROR)
        if calibration.uncertainty is not None:
            fitted = calibration.uncertainty.frequency_errors(calibration.parameters, voltages)
            spread = np.where(calibration.tested, fitted, spread)
        spread = np.where(calibration.calibrated, spread, UNSEEN_SPREAD)
        return self.model.predict(self.model.state(voltages, spread, scan))

    def expect(self, voltages: Floats, driven: Mask) -> tuple[Floats, Floats]:
        """Return where lines show at one setting when ``driven`` together, and the error (Hz)."""
        prediction = self.predict(voltages[None], np.where(driven, 0, -1))
        return prediction.observed[0], prediction.error(self.noise)[0]

    def centres(self, observations: Observations) -> Floats:
        """Return the candidates' centres, with NaN for known spurs."""
        return without_spurs(observations, self._spurs)

    def plausible_centres(self, observations: Observations) -> Floats:
        """Return ``centres`` without two-photon lines and other companions."""
        return plausible_centres(observations, self._spurs, self.model.zz.anharmonicity)

    def is_seen(self, observations: Observations) -> Mask:
        """Return the qubits for which a line shows that may be theirs."""
        return np.asarray(np.isfinite(self.centres(observations)).any(axis=-1))

    def compare(self, voltages: Floats, observations: Observations) -> Comparison:
        """Return how the lines at these settings lie against their predictions."""
        together = self.predict(voltages, np.where(observations.scanned, 0, -1))
        choice = nearest(self.centres(observations), together.observed)
        scan = np.nan_to_num(pick(observations.scan, choice)).astype(np.intp)
        state = together.state._replace(scan=np.where(observations.scanned, scan, -1))
        prediction = self.model.predict(state)
        miss = pick(observations.centre, choice) - prediction.observed
        return Comparison(prediction, choice, miss, pick(observations.error, choice))


def zones_of(calibration: Calibration, kind: str | None = None) -> list[FixedMode]:
    """Return a calibration's zones of one ``kind``, or all of them and the chip file's."""
    zones = [(zone.qubit, zone.low, zone.high) for zone in calibration.zones if zone.kind == kind]
    if kind is None:
        zones = [(name, *ends) for name, own in calibration.avoid.items() for ends in own]
    index = calibration.qubits.index
    return [FixedMode(index(name), (low + high) / 2, (high - low) / 2) for name, low, high in zones]
