"""The analysis of a validation run: how far fresh layouts land from their targets."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..fitting.scans import Sightings
from ..learning.budget import error_budget
from ..learning.checking import Checker
from ..learning.estimator import zz_option
from ..model.arrays import Floats, Mask
from ..model.calibration import Calibration
from ..model.checks import require_hertz
from ..model.fidelity import x_gate_fidelity
from ..model.parameters import predict
from ..model.uncertainty import MEDIAN_PER_DEVIATION
from ..model.verdict import Verdict
from ..parsing.names import list_names
from ..parsing.units import format_frequency
from ..storage.measurements import Measurement
from ..storage.results import Result
from .base import FluxAnalysis, labelled, starting_point

_PREFIX = "Validation: "
_QUBIT_TOLERANCES = 2.5
_MOST_MISSING, _MOST_MISSING_PER_QUBIT = 0.1, 0.5
_MOST_FAR_OUT, _FAR_OUT_TOLERANCES = 0.05, 10
# Errors this many times what the error bars and the noise explain, and above this floor (Hz).
_BIAS_ERRORS = 4.7
_SURPRISE, _SURPRISE_FLOOR = 2.0, 2e5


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
        voltages = np.array([setting.voltages for setting in measurement.settings])
        sightings = Sightings.stack([setting.sightings() for setting in measurement.settings])
        measured, target, line_error, shifts = checker.compare(voltages, sightings)
        sought = np.isfinite([setting.targets for setting in measurement.settings])
        error, found = measured - target, np.isfinite(measured)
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
        expected = np.full(error.shape, np.inf)
        if calibration.uncertainty is not None and "noise" in calibration.summary:
            expected = MEDIAN_PER_DEVIATION * checker.expect(voltages, sought)[1]
            summary["expected_error"] = float(np.median(expected[sought]))
        verdict = _verdict(calibration, error, sought, per_qubit, options["tolerance"], expected)
        data = labelled(
            calibration.chip,
            voltage=("setting line", voltages, ""),
            target=("setting qubit", np.where(sought, target, np.nan), "Hz"),
            error=("setting qubit", error, "Hz"),
            uncompensated_error=("setting qubit", uncompensated, "Hz"),
            not_found=("qubit", (sought & ~found).sum(axis=0).astype(float), ""),
            **{name: ("qubit", values, "Hz") for name, values in per_qubit.items()},
        )
        # A new validation replaces what an earlier one said.
        earlier = (calibration.verdict.reasons, calibration.verdict.notes)
        learned = Verdict(
            *(tuple(t for t in part if not t.startswith(_PREFIX)) for part in earlier)
        )
        checked = calibration.replace(
            verdict=learned + verdict, summary={**calibration.summary, **summary}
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


def _verdict(
    calibration: Calibration,
    error: Floats,
    sought: Mask,
    per_qubit: Mapping[str, Floats],
    tolerance: float,
    expectation: Floats,
) -> Verdict:
    names, found = np.array(calibration.qubits), np.isfinite(error)
    missing, size = sought & ~found, np.abs(error[found])
    reasons, notes = [], []
    unseen = missing.sum(axis=0) > _MOST_MISSING_PER_QUBIT * sought.sum(axis=0)
    if unseen.any() or missing.sum() > _MOST_MISSING * sought.sum():
        worst = names[unseen if unseen.any() else missing.any(axis=0)]
        reasons.append(
            f"{missing.sum()} of {sought.sum()} lines were not found, on {list_names(worst)}. "
            "Check the readout, then recalibrate."
        )
    elif missing.any():
        notes.append(f"{missing.sum()} of {sought.sum()} lines were not found.")
    median = float(np.median(size)) if size.size else 0.0
    # The median of a few points is itself noisy.
    slack = 1 + 2 / np.sqrt(found.sum(axis=0).clip(min=1))
    off = per_qubit["median_error"] > tolerance * np.maximum(slack, _QUBIT_TOLERANCES)
    expected = np.median(expectation[sought])
    unexplained = np.maximum((slack + 0.1) * _SURPRISE * np.median(expectation, axis=0), tolerance)
    off |= per_qubit["median_error"] > unexplained
    # Drift moves all of a qubit's lines one way, which shows sooner than in their size.
    bias = np.abs(np.ma.median(np.ma.masked_invalid(error), axis=0).filled(0))
    spread = np.median(expectation, axis=0) / MEDIAN_PER_DEVIATION
    noise = np.minimum(calibration.summary.get("noise", 0.0), spread)
    averaged = np.pi / 2 / found.sum(axis=0).clip(min=1)
    chance = np.sqrt(spread**2 - (1 - averaged) * noise**2)
    off |= bias > np.maximum(_BIAS_ERRORS * chance, 0.5 * tolerance)
    if median > tolerance:
        reasons.append(
            f"the median error, {format_frequency(median)}, exceeds the tolerance of "
            f"{format_frequency(tolerance)}. Recalibrate, or measure more layouts."
        )
    elif off.any():
        reasons.append(
            f"the median error of {list_names(names[off])} reaches "
            f"{format_frequency(per_qubit['median_error'][off].max())}. Retrain those qubits."
        )
    elif median > max((_SURPRISE + 2 / np.sqrt(size.size + 1)) * expected, _SURPRISE_FLOOR):
        reasons.append(
            f"the median error is {format_frequency(median)}, and the error bars and the noise "
            f"explain only {format_frequency(expected)}. The chip has drifted: recalibrate."
        )
    elif (far := (size > _FAR_OUT_TOLERANCES * tolerance).sum()) > _MOST_FAR_OUT * size.size + 1:
        reasons.append(
            f"{far} of {size.size} lines lie far from their targets. Look at those traces for "
            "TLSs and spurious lines."
        )
    return Verdict(*(tuple(_PREFIX + text for text in part) for part in (reasons, notes)))
