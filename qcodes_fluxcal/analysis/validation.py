"""The analysis of a validation run: how far fresh layouts land from their targets."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..learning.budget import error_budget
from ..learning.checking import Checker
from ..learning.estimator import zz_option
from ..learning.leaks import leak_notes
from ..learning.validation import Validation
from ..model.arrays import Floats, Mask
from ..model.calibration import Calibration
from ..model.checks import require_hertz
from ..model.fidelity import x_gate_fidelity
from ..model.parameters import predict
from ..model.uncertainty import MEDIAN_PER_DEVIATION
from ..model.verdict import Findings, Verdict
from ..storage.measurements import Measurement
from ..storage.results import Result
from .base import FluxAnalysis, labelled, starting_point


class ValidationAnalysis(FluxAnalysis):
    """Measures a calibration's error. That includes the noise of the measurement itself.

    ``data`` holds, per setting: ``target``, ``error`` (NaN if not found), and the
    ``uncompensated_error`` that the calibration implies for a diagonal matrix. Per qubit it holds
    ``median_error``, the signed ``percentile_5`` and ``percentile_95``, and ``not_found``.
    """

    changeable = ("tolerance", "zz")

    def analyse(self, measurement: Measurement, options: Mapping[str, Any], state: Any) -> Result:
        """Compare every line with its target."""
        require_hertz("tolerance", options["tolerance"], 1e2, "1e6")
        calibration = starting_point(measurement)
        checker = Checker(calibration, zz_option(options["zz"]))
        validation = Validation(checker, measurement.settings, options["tolerance"])
        voltages, sought = validation.voltages, validation.sought
        error, found = validation.error, validation.found
        _, target, line_error, shifts, _ = validation.comparison
        uncompensated = np.where(sought, _uncompensated(calibration, voltages), np.nan)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # A qubit never found has no median.
            per_qubit, overall = _statistics(error, axis=0), _statistics(error, axis=None)
            before = float(np.nanmedian(np.abs(uncompensated)))
        summary = {name: float(value) for name, value in overall.items()} | {
            "not_found": int((sought & ~found).sum()),
            "uncompensated_error": before,
            "x_gate_fidelity": float(x_gate_fidelity(overall["median_error"])),
        }
        if validation.has_error_bars:
            spread = np.median(validation.spread[sought])
            summary["expected_error"] = float(MEDIAN_PER_DEVIATION * spread)
        verdict = validation.verdict()
        # A training's wide scans have said more of any leak than these can.
        if not calibration.verdict.qubits_with("leak"):
            verdict += leak_notes(measurement.settings, calibration.qubits, "validation")
        data = labelled(
            calibration.chip,
            voltage=("setting line", voltages, ""),
            target=("setting qubit", np.where(sought, target, np.nan), "Hz"),
            error=("setting qubit", error, "Hz"),
            uncompensated_error=("setting qubit", uncompensated, "Hz"),
            not_found=("qubit", (sought & ~found).sum(axis=0).astype(float), ""),
            **{name: ("qubit", values, "Hz") for name, values in per_qubit.items()},
        )
        checked = calibration.replace(
            verdict=_standing(calibration, sought.sum(axis=0) > 0) + verdict,
            summary={**calibration.summary, **summary},
        )
        left = checker.zz * shifts.zz_error if checker.zz else shifts.zz
        budget = error_budget(
            calibration.chip, target, line_error[found], shifts.dispersive_error[found], left[found]
        )
        return Result("validation", verdict, data, summary | budget, checked)


def _statistics(error: Floats, axis: int | None) -> dict[str, Any]:
    return {
        "median_error": np.nanmedian(np.abs(error), axis=axis),
        "percentile_5": np.nanpercentile(error, 5, axis=axis),
        "percentile_95": np.nanpercentile(error, 95, axis=axis),
    }


def _uncompensated(calibration: Calibration, voltages: Floats) -> Floats:
    """Return the error (Hz) of aiming at the same layouts with each qubit's own line alone."""
    count = len(calibration.qubits)
    naive = voltages.copy()
    naive[:, :count] = voltages @ calibration.matrix.T
    wanted, reached = (predict(calibration.parameters, each)[0] for each in (voltages, naive))
    return reached - wanted


def _standing(calibration: Calibration, measured: Mask) -> Verdict:
    """Return the findings that validating the ``measured`` qubits leaves as they are."""
    names, others = np.array(calibration.qubits), calibration.calibrated & ~measured
    verdict = calibration.verdict.cleared_for(
        set(names[measured]), not others.any(), lambda finding: finding.stage == "validation"
    )
    findings = Findings("validation")
    if others.any() and "median_error" not in calibration.summary:
        findings.note("not_validated", names[others], "not checked on fresh layouts.")
    return verdict + findings.verdict
