"""The analysis of a fast flux run: the pulsed matrix, and which lines are broken."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..planning.pulses import BROKEN, PulseTrainer
from ..storage.measurements import Measurement
from ..storage.results import Result
from .base import FluxAnalysis, labelled, starting_point, stored_limits


class FastFluxAnalysis(FluxAnalysis):
    """Learns a pulsed calibration.

    ``data`` holds, per (setting, line), the pulse amplitude as ``voltage``; per (setting, qubit),
    the uncoupled ``frequency``, its ``residual`` and whether it was ``used``; per setting, the
    median ``element_error`` reached by then; per (qubit, line), ``crosstalk`` and
    ``crosstalk_error``, NaN where nothing was measured; and per qubit, ``broken``.
    """

    changeable = ("zz",)

    def analyse(self, measurement: Measurement, options: Mapping[str, Any], state: Any) -> Result:
        """Play the settings back through the trainer, unless the live one has seen them all."""
        trainer: PulseTrainer | None = state
        if trainer is None:
            trainer = PulseTrainer(starting_point(measurement), stored_limits(measurement), options)
            for setting in measurement.settings:
                trainer.observe(setting.voltages, setting.sightings())
        calibration, frequency, residual, used, _ = trainer.conclude()
        count, pulsed = len(measurement.settings), trainer.pulsed_lines()
        curve = {**trainer.learning_curve, count: calibration.summary["element_error"]}
        data = labelled(
            calibration.chip,
            voltage=("setting line", [each.voltages for each in measurement.settings], ""),
            frequency=("setting qubit", frequency, "Hz"),
            residual=("setting qubit", residual, "Hz"),
            used=("setting qubit", used, ""),
            element_error=("setting", [curve.get(n + 1, np.nan) for n in range(count)], ""),
            crosstalk=("qubit line", np.where(pulsed, calibration.crosstalk, np.nan), ""),
            crosstalk_error=(
                "qubit line",
                np.where(pulsed, calibration.crosstalk_error, np.nan),
                "",
            ),
            broken=(
                "qubit",
                np.isin(calibration.qubits, list(calibration.verdict.qubits_with(BROKEN.code))),
                "",
            ),
        )
        return Result("fast_flux", calibration.verdict, data, calibration.summary, calibration)
