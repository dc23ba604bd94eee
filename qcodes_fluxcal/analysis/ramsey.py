"""The analysis of a Ramsey run: frequencies from fringes, then a trim or a fine training."""

from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

import numpy as np
import xarray as xr

from ..fitting.scans import BiasSetting
from ..model.arrays import Floats
from ..model.calibration import Calibration
from ..model.verdict import Findings, Verdict
from ..parsing.names import list_names
from ..parsing.units import format_frequency
from ..planning.fine_training import FineTrainer
from ..planning.ramsey import FringeLog, Readings
from ..planning.trimming import Trimmer
from ..storage.measurements import Measurement
from ..storage.results import Result
from .base import FluxAnalysis, labelled, starting_point, stored_limits
from .training import CrosstalkTrainingAnalysis

_MOST_MISSING = 0.25
# What a validation said of the calibration before its offsets moved.
_STALE = ("median_error", "percentile_5", "percentile_95", "x_gate_fidelity", "expected_error")


class RamseyAnalysis(FluxAnalysis):
    """Trims one layout, or refines a calibration.

    ``data`` always holds, per (setting, qubit): the ``observed`` frequency, its
    ``observed_error`` and the ``dephasing_time``; and per (setting, line) the ``voltage``.

    A trim adds ``error`` per (setting, qubit), which is measured minus wanted; ``target``,
    ``offset_change`` and ``on_target`` per qubit; and ``trimmed_voltage`` per line.
    Fine training adds the variables of ``CrosstalkTrainingAnalysis``.
    """

    changeable = ("tolerance", "retrain", "qubits")

    def analyse(self, measurement: Measurement, options: Mapping[str, Any], state: Any) -> Result:
        """Play the settings back, unless the live run has seen them all."""
        start = starting_point(measurement)
        if state is None:
            options = {**options, "layouts": None}
            state = learner_for(start, stored_limits(measurement), options), []
            for setting in measurement.settings:
                state[1].append(readings_of(setting))
                state[0].observe(setting.voltages, state[1][-1])
        learner, readings = state
        frequency, error, times = np.stack([each[:3] for each in readings], axis=1)
        data = labelled(
            start.chip,
            voltage=("setting line", [each.voltages for each in measurement.settings], ""),
            observed=("setting qubit", frequency, "Hz"),
            observed_error=("setting qubit", error, "Hz"),
            dephasing_time=("setting qubit", times, "s"),
        )
        if isinstance(learner, Trimmer):
            return _trim(learner, readings[-1], data)
        trained = CrosstalkTrainingAnalysis().analyse(
            measurement, {"method": "joint"}, learner.trainer
        )
        assert trained.calibration is not None
        often = learner.wanted & (np.isnan(frequency).mean(axis=0) > _MOST_MISSING)
        findings = Findings("ramsey")
        for row in np.flatnonzero(often):
            why = [each.reasons[row] for each in readings if each.reasons[row]]
            text = f"gave no frequency {len(why)} times: {why[-1]}."
            findings.note("no_fringe", [start.qubits[row]], text)
        if trained.summary["predicted_error"] > start.summary.get("predicted_error", np.inf):
            text = "This is no more precise than the start: frequency noise sets the limit."
            findings.note("no_gain", (), text)
        verdict = trained.verdict + findings.verdict
        calibration = learner.relabelled(trained.calibration).replace(verdict=verdict)
        return Result(
            "ramsey", verdict, data.assign(trained.data), calibration.summary, calibration
        )


def learner_for(
    start: Calibration, limits: Floats, options: Mapping[str, Any]
) -> Trimmer | FineTrainer:
    """Return what plans, and learns from, a Ramsey run with these options."""
    start.require_regime("dc", "A Ramsey run")
    return (FineTrainer if options["frequencies"] is None else Trimmer)(start, limits, options)


def readings_of(setting: BiasSetting) -> Readings:
    """Return the frequencies in a stored setting's fringes."""
    traces = (trace for scan in setting.scans for trace in scan.traces)
    return FringeLog(len(setting.targets), traces).readings()


def _trim(trimmer: Trimmer, last: Readings, data: xr.Dataset) -> Result:
    start, voltages, miss = trimmer.start, trimmer.voltages(), np.abs(trimmer.misses[-1])
    trimmed = set(np.array(start.qubits)[trimmer.wanted])
    standing = start.verdict.cleared_for(trimmed, False, lambda finding: finding.stage == "ramsey")
    verdict = standing + _trim_verdict(trimmer, last, voltages)
    summary = {
        "largest_error": float(np.fmax.reduce(miss)),
        "measurement_error": float(np.fmax.reduce(last.error)),
        "tolerance": float(trimmer.options["tolerance"]),
    }
    if not trimmer.options["dressed"]:
        summary["coupling_error"] = float(trimmer.coupling_error()[trimmer.wanted].max())
    calibration = trimmer.calibration.replace(
        uncertainty=trimmer.uncertainty(),
        # Arcs know nothing of crosstalk, and a trim does not change that.
        method="arcs" if start.method == "arcs" else "trimmed",
        verdict=verdict,
        summary={key: value for key, value in start.summary.items() if key not in _STALE},
        created=datetime.now(UTC).isoformat(timespec="seconds"),
    )
    trim = labelled(
        start.chip,
        error=("setting qubit", np.array(trimmer.misses), "Hz"),
        target=("qubit", trimmer.targets, "Hz"),
        offset_change=("qubit", calibration.offset - start.offset, ""),
        on_target=("qubit", trimmer.on_target(), ""),
        trimmed_voltage=("line", voltages, ""),
    )
    return Result("ramsey", verdict, data.assign(trim), summary, calibration)


def _trim_verdict(trimmer: Trimmer, last: Readings, voltages: Floats) -> Verdict:
    names, miss = np.array(trimmer.start.qubits), np.abs(trimmer.misses[-1])
    lost, findings = trimmer.wanted & np.isnan(miss), Findings("ramsey")
    for why in dict.fromkeys(np.array(last.reasons)[lost]):
        findings.fault(
            "no_fringe",
            names[lost & (np.array(last.reasons) == why)],
            f"gave no frequency: {why}. Check the π/2 pulses, or recalibrate first.",
        )
    if lines := trimmer.beyond_limits(voltages):
        findings.fault(
            "beyond_limits",
            names[trimmer.wanted],
            f"the trim takes {list_names(lines)} outside the limits. Move the targets.",
        )
    elif (off := trimmer.wanted & ~lost & ~trimmer.on_target()).any():
        findings.fault(
            "off_target",
            names[off],
            f"ended up to {format_frequency(miss[off].max())} off target, measured to "
            f"{format_frequency(last.error[off].max())}. Frequency noise or the DAC's resolution "
            "may allow no better: raise tolerance or rounds.",
        )
    return findings.verdict
