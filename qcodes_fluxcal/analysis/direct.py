"""The analysis of a direct run: one element of S from each sweep."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import ndtri

from ..errors import AnalysisError
from ..fitting.scans import Sightings
from ..learning.checking import Checker
from ..learning.direct_matrix import Measured, Sweeps, fit_sweeps, with_elements
from ..model.arrays import Floats, Integers
from ..model.calibration import Calibration
from ..model.parameters import LINES
from ..model.provenance import Provenance
from ..model.verdict import Finding, Findings, Verdict
from ..parsing.names import list_names
from ..parsing.units import format_frequency
from ..planning.direct import element_indices
from ..storage.measurements import Measurement
from ..storage.results import Result
from .base import FluxAnalysis, labelled, starting_point

# The chance that a spot check fails a correct matrix, however many elements it has.
_FALSE_ALARM = 1e-3
_LARGEST_NOISE = 2e6
_KEPT = ("linewidth", "zz_strength", "anharmonicity_correction")


class DirectCrosstalkAnalysis(FluxAnalysis):
    """Measures elements of S. Only a run of all elements gives a ``calibration``.

    ``data`` holds, per element: ``element_qubit`` and ``element_line`` (indices into the
    coordinates ``qubit`` and ``line``), ``measured`` and ``learned`` with their ``_error``, and
    their ``deviation`` in standard errors. Per (element, point): ``swept_voltage``, the uncoupled
    ``frequency`` and its ``residual``. Per (qubit, line): ``crosstalk`` and ``crosstalk_error``,
    NaN where nothing was measured.
    """

    def analyse(self, measurement: Measurement, options: Mapping[str, Any], state: Any) -> Result:
        """Fit the sweeps that are complete."""
        start = starting_point(measurement)
        checker, planned = Checker(start), element_indices(start, options["elements"])
        sweeps = _sweeps(measurement, checker, planned, options["points"])
        fit = fit_sweeps(start, sweeps, checker.noise)
        rows, columns = sweeps.elements.T
        learned = start.matrix[rows, columns]
        was_measured = start.provenance[:, LINES] == Provenance.MEASURED
        learned_error = np.where(was_measured, start.crosstalk_error, np.nan)[rows, columns]
        deviation = (fit.value - learned) / np.hypot(fit.error, np.nan_to_num(learned_error))
        matrix, errors = np.full((2, *start.matrix.shape), np.nan)
        matrix[rows, columns], errors[rows, columns] = fit.value, fit.error
        data = labelled(
            start.chip,
            element_qubit=("element", rows.astype(float), ""),
            element_line=("element", columns.astype(float), ""),
            measured=("element", fit.value, ""),
            measured_error=("element", fit.error, ""),
            learned=("element", learned, ""),
            learned_error=("element", learned_error, ""),
            deviation=("element", deviation, ""),
            swept_voltage=("element point", sweeps.voltages[np.arange(len(rows)), :, columns], ""),
            frequency=("element point", sweeps.frequency, "Hz"),
            residual=("element point", fit.residual, "Hz"),
            crosstalk=("qubit line", matrix, ""),
            crosstalk_error=("qubit line", errors, ""),
        )
        missing = planned[np.isnan(matrix[tuple(planned.T)])]
        verdict, known = _verdict(start, missing, fit), np.isfinite(fit.value)
        summary = {"noise": fit.noise, "elements": float(known.sum())}
        if known.any():
            summary["element_error"] = float(np.median(fit.error[known]))
        if options["elements"] is not None:
            summary["largest_deviation"] = float(np.fmax.reduce(np.abs(deviation)))
            verdict += _agreement(start, sweeps.elements, deviation, fit.value - learned)
            return Result("direct", verdict, data, summary)
        unknown = {start.qubits[row]: "its row was not measured in full" for row in missing[:, 0]}
        calibration = with_elements(start, sweeps.elements, fit).replace(
            # Offsets and spectra are as they were, and so is whatever was wrong with them.
            verdict=verdict + Verdict(findings=filter(_outlives_matrix, start.verdict.findings)),
            excluded={**start.excluded, **unknown},
            summary=summary | {key: start.summary[key] for key in _KEPT if key in start.summary},
        )
        return Result("direct", verdict, data, summary, calibration)


def _outlives_matrix(finding: Finding) -> bool:
    return finding.severity == "fault" and finding.stage != "direct"


def _sweeps(measurement: Measurement, checker: Checker, planned: Integers, points: int) -> Sweeps:
    count = len(measurement.settings) // points
    if not count:
        raise AnalysisError(f"Run {measurement.run_id} holds no complete sweep. Resume it.")
    settings = measurement.settings[: count * points]
    voltages = np.array([setting.voltages for setting in settings])
    seen = checker.compare(voltages, Sightings.stack([each.sightings() for each in settings]))
    parked = np.arange(len(settings)), np.repeat(planned[:count, 0], points)
    error = np.hypot(seen.line_error, seen.shifts.dispersive_error)
    return Sweeps(
        planned[:count],
        voltages.reshape(count, points, -1),
        *(values[parked].reshape(count, points) for values in (seen.measured, error)),
    )


def _names(start: Calibration, elements: Integers) -> str:
    return list_names([f"S[{start.qubits[row]}, {start.lines[line]}]" for row, line in elements])


def _verdict(start: Calibration, missing: Integers, fit: Measured) -> Verdict:
    findings = Findings("direct")
    if missing.size:
        findings.fault(
            "not_measured",
            _qubits(start, missing),
            f"{_names(start, missing)} could not be measured: too few lines were found on a "
            "smooth curve. Look at the traces.",
        )
    if fit.noise > _LARGEST_NOISE:
        text = f"The sweeps scatter by {format_frequency(fit.noise)}. Look for drift or hysteresis."
        findings.fault("scatter", (), text)
    for name, why in start.excluded.items():
        findings.note("excluded", [name], f"{why}.")
    return findings.verdict


def _qubits(start: Calibration, elements: Integers) -> list[str]:
    return [start.qubits[row] for row in np.unique(elements[:, 0])]


def _agreement(start: Calibration, elements: Integers, deviation: Floats, gap: Floats) -> Verdict:
    findings = Findings("direct")
    if (off := np.abs(deviation) > -ndtri(_FALSE_ALARM / 2 / len(elements))).any():
        findings.fault(
            "element_differs",
            _qubits(start, elements[off]),
            f"measured and learned {_names(start, elements[off])} differ by up to "
            f"{np.abs(gap[off]).max():.3%} ({np.abs(deviation[off]).max():.0f} standard errors). "
            "Retrain the matrix.",
        )
    return findings.verdict
