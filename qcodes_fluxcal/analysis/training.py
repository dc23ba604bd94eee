"""The analysis of a training run: fit the lines, undress them and learn the matrix."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..learning.leaks import leak_notes
from ..planning.options import TrainingOptions
from ..planning.training import Trainer
from ..storage.measurements import Measurement
from ..storage.results import Result
from .base import FluxAnalysis, labelled, starting_point, stored_limits


class CrosstalkTrainingAnalysis(FluxAnalysis):
    """Learns a calibration.

    ``data`` holds, per setting: ``voltage``, the uncoupled ``frequency``, its ``residual``, whether
    it was ``used``, and the ``predicted_error`` that the run had reached by then.
    """

    changeable = ("method", "optimizer", "zz", "retrain", "qubits", "branch", "band", "tolerance")

    def analyse(self, measurement: Measurement, options: Mapping[str, Any], state: Any) -> Result:
        """Play the settings back through the trainer, unless the live one has seen them all."""
        method = options["method"]
        trainer: Trainer | None = state
        if trainer is None:
            # A joint run has no arcs to hold fixed, so its qubits are always tracked jointly.
            joint = "joint" in (measurement.recipe.options["method"], method)
            tracking = {**options, "method": "joint" if joint else "paper", "layouts": None}
            trainer = Trainer(
                starting_point(measurement),
                stored_limits(measurement),
                TrainingOptions.from_dict(tracking),
            )
            for setting in measurement.settings:
                trainer.observe(setting.voltages, setting.group, setting.sightings())
        calibration, frequency, residual, used, _ = trainer.conclude(method)
        leaks = leak_notes(measurement.settings, calibration.qubits, "training")
        calibration = calibration.replace(verdict=calibration.verdict + leaks)
        count = len(measurement.settings)
        curve = {**trainer.learning_curve, count: calibration.summary["predicted_error"]}
        data = labelled(
            calibration.chip,
            voltage=("setting line", trainer.tracker.fit.voltages, ""),
            frequency=("setting qubit", frequency, "Hz"),
            residual=("setting qubit", residual, "Hz"),
            used=("setting qubit", used, ""),
            predicted_error=("setting", [curve.get(n + 1, np.nan) for n in range(count)], "Hz"),
            crosstalk=("qubit line", calibration.crosstalk.values, ""),
            crosstalk_error=("qubit line", calibration.crosstalk_error.values, ""),
        )
        return Result("training", calibration.verdict, data, calibration.summary, calibration)
