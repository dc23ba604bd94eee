"""Training on Ramsey frequencies, from a calibration that already places every qubit."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..fitting.scans import Sightings
from ..model.arrays import Floats
from ..model.calibration import Calibration
from ..model.dressing import dress
from ..model.parameters import predict
from .options import TrainingOptions
from .ramsey import Readings
from .training import Trainer

_OPTIONS = ("layouts", "seed", "retrain", "qubits", "branch", "one_sided", "band", "target_error")
# These describe spectroscopy, which later runs go on using.
_KEPT = ("noise", "linewidth", "zz_strength", "anharmonicity_correction")


class FineTrainer:
    """A warm ``Trainer`` that is fed Ramsey frequencies, which carry no ZZ shift."""

    def __init__(self, start: Calibration, limits: Floats, options: Mapping[str, Any]) -> None:
        chosen = {name: options[name] for name in _OPTIONS}
        self.trainer = Trainer(start, limits, TrainingOptions(warm=True, zz=False, **chosen))
        self.start, self.wanted = start, self.trainer.tracker.wanted & start.calibrated
        self._graph = start.chip.coupling_graph()
        if "anharmonicity_correction" in start.summary:
            self.trainer.tracker.fit.neighbours.settle(start.summary["anharmonicity_correction"])

    def expect(self, voltages: Floats) -> Floats:
        """Return the frequencies (Hz) that the trained qubits should show; NaN for the others."""
        bare = predict(self.trainer.tracker.fit.parameters, voltages)[0]
        return np.where(self.wanted, dress(bare, self._graph), np.nan)

    def observe(self, voltages: Floats, readings: Readings) -> None:
        """Learn from one bias setting."""
        sightings = Sightings.from_frequencies(readings.frequency, readings.error)
        apart = np.arange(len(self.wanted))[:, None]
        self.trainer.observe(voltages, 0, sightings._replace(scan=apart))

    def next_request(self) -> tuple[Floats, Floats] | None:
        """Return the next voltages and targets, or None when the run is over."""
        # Fringes reach too short a way to find a lost qubit by a sweep.
        self.trainer.tracker.lost[:] = False
        request = self.trainer.next_request()
        return None if request is None else (request.voltages, request.targets)

    def relabelled(self, learned: Calibration) -> Calibration:
        """Return what ``trainer`` concluded, marked as coming from Ramsey fringes."""
        summary = dict(learned.summary)
        summary["ramsey_noise"] = summary["noise"]
        summary = {key: value for key, value in summary.items() if key not in _KEPT}
        summary |= {key: self.start.summary[key] for key in _KEPT if key in self.start.summary}
        return learned.replace(method="ramsey", summary=summary)
