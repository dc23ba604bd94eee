"""The analysis of a spectroscopy run: lines at one bias, or each qubit's arc."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..fitting.arc_result import ArcFit
from ..fitting.arcs import fit_arc
from ..fitting.lines import fit_lines
from ..fitting.scans import BiasSetting, Trace
from ..fitting.spectrum import fit_spectrum
from ..learning.shifts import Neighbours
from ..learning.solver import local_index
from ..model.arrays import Floats, Mask
from ..model.calibration import Calibration
from ..model.calibration_file import PER_QUBIT
from ..model.checks import selected
from ..model.parameters import FIRST_LINE, LINES, OFFSET, predict
from ..model.provenance import Provenance, guess_variances
from ..model.uncertainty import Uncertainty, compress
from ..model.verdict import Findings, Verdict
from ..storage.measurements import Measurement
from ..storage.results import Result
from .base import FluxAnalysis, labelled, starting_point

_FITTED = ("sweet_spot", *PER_QUBIT)
_ECHO = "its only line leaks in from another qubit's readout"
# How well a resting neighbour's frequency is known (Hz), with and without an arc of its own.
_RESTING_ERROR, _GUESSED_ERROR = 3e6, 6e7


class SpectroscopyAnalysis(FluxAnalysis):
    """Fits Lorentzians, and along arcs the transmon spectrum.

    For a single scan, ``data`` holds each qubit's ``center``, ``center_error`` and ``width``. For
    arcs it holds ``voltage``, ``frequency`` and ``used`` per setting, and per qubit the fitted
    parameters, each with ``_error`` and ``_determined``.
    """

    changeable = ("qubits",)

    def analyse(self, measurement: Measurement, options: Mapping[str, Any], state: Any) -> Result:
        """Fit a scan or arcs, whichever was measured."""
        start = starting_point(measurement)
        wanted = selected(start.chip, options["qubits"])
        if options["arc"]:
            return _analyse_arcs(measurement.settings, start, wanted)
        return _analyse_scan(measurement.settings[0], start, wanted)


def _traces_of(setting: BiasSetting, row: int) -> list[Trace]:
    return [trace for scan in setting.scans for trace in scan.traces if trace.qubit == row]


def _analyse_scan(setting: BiasSetting, start: Calibration, wanted: Mask) -> Result:
    values = np.full((3, len(wanted)), np.nan)
    findings, lines = Findings("spectroscopy"), setting.lines()
    for row in np.flatnonzero(wanted).tolist():
        traces = _traces_of(setting, row)
        fits = fit_lines([t.axis.values() for t in traces], [t.signal for t in traces])
        # An echo from another channel is no longer among the setting's lines.
        own = [line.peak.center for line in lines.get(row, ())]
        if found := [fit for fit in fits if fit.found and fit.center in own]:
            best = max(found, key=lambda fit: fit.peaks[0].height)
            values[:, row] = best.center, best.center_error, best.width
        else:
            why = fits[-1].reason if fits else "the readout does not reach its frequency"
            findings.fault("no_line", [start.qubits[row]], f"{why or _ECHO}.")
    names = ("center", "center_error", "width")
    data = labelled(
        start.chip, **{n: ("qubit", v, "Hz") for n, v in zip(names, values, strict=True)}
    )
    return Result(
        "spectroscopy", findings.verdict, data, {"not_found": len(findings.verdict.findings)}
    )


def _analyse_arcs(settings: Sequence[BiasSetting], start: Calibration, wanted: Mask) -> Result:
    voltages = np.array([setting.voltages for setting in settings])
    swept = np.array([setting.group - 1 for setting in settings])
    centres, errors = np.full((2, len(settings), len(wanted)), np.nan)
    fits: dict[int, ArcFit] = {}
    for row in np.flatnonzero(wanted).tolist():
        pairs = [
            (i, t)
            for i in np.flatnonzero(swept == row).tolist()
            for t in _traces_of(settings[i], row)
        ]
        if not pairs:
            fits[row] = ArcFit(False, "it was not measured")
            continue
        index = np.array([i for i, _ in pairs])
        axes, signals = zip(*((t.axis.values(), t.signal) for _, t in pairs), strict=True)
        fits[row] = fit = fit_arc(voltages[index, row], axes, signals, guess=_guess(start, row))
        if len(fit.centers):
            # A setting may have several traces; the one on the arc is written last.
            order = [i for i in np.argsort(fit.used, kind="stable") if np.isfinite(fit.centers[i])]
            centres[index[order], row] = fit.centers[order]
            errors[index[order], row] = fit.center_errors[order]

    # Each arc passes its resting neighbours, whose own arcs now say where they rest.
    first = _calibration(start, fits, voltages, swept)
    known = np.isin(np.arange(len(wanted)), [row for row, fit in fits.items() if fit.found])
    resting = np.where(known | (start.uncertainty is not None), _RESTING_ERROR, _GUESSED_ERROR)
    shifts = Neighbours(start.chip).shifts(
        np.where(np.isfinite(centres), centres, predict(first.parameters, voltages)[0]),
        np.where(np.isfinite(centres), errors, resting),
        np.full(centres.shape, -1),
    )
    centres -= shifts.dispersive
    errors = np.hypot(errors, shifts.dispersive_error)
    used = np.zeros(centres.shape, dtype=bool)
    for row in np.flatnonzero(known).tolist():
        own = swept == row
        fits[row] = fit_spectrum(
            voltages[own, row], centres[own, row], errors[own, row], guess=_guess(start, row)
        )
        used[own, row] = fits[row].used

    calibration = _calibration(start, fits, voltages, swept)
    columns: dict[str, tuple[str, Any, str]] = {}
    every = [fits.get(row, ArcFit(False)) for row in range(len(wanted))]
    for name in _FITTED:
        for label in (name, f"{name}_error"):
            columns[label] = "qubit", [getattr(f, label) for f in every], PER_QUBIT.get(name, "")
        columns[f"{name}_determined"] = "qubit", [name not in f.undetermined for f in every], ""
    data = labelled(
        start.chip,
        voltage=("setting line", voltages, ""),
        frequency=("setting qubit", centres, "Hz"),
        used=("setting qubit", used, ""),
        **columns,
    )
    verdict = _verdict(start, fits)
    missing = sum(not fit.found for fit in fits.values())
    found_any = missing < len(fits)
    return Result(
        "spectroscopy", verdict, data, {"not_found": missing}, calibration if found_any else None
    )


def _guess(start: Calibration, row: int) -> dict[str, float]:
    qubit = start.chip.qubits[start.qubits[row]]
    given = [name for name in PER_QUBIT if start.uncertainty or getattr(qubit, name) is not None]
    return {name: float(getattr(start, name)[row]) for name in given}


def _calibration(
    start: Calibration, fits: Mapping[int, ArcFit], voltages: Floats, swept: Any
) -> Calibration:
    """Return ``start`` with the fitted arcs. Qubits with no measured spectrum are excluded."""
    parameters, provenance = np.array(start.parameters), np.array(start.provenance)
    earlier = start.uncertainty or Uncertainty(np.zeros((*parameters.shape, 0)))
    # One column for each parameter of an arc, and one for the crosstalk that is only guessed.
    factors = np.pad(earlier.factors, ((0, 0), (0, 0), (FIRST_LINE + 2, 0)))
    excluded = dict(start.excluded)
    if start.uncertainty is None:
        excluded = dict.fromkeys(start.qubits, "no arc was taken")
    guessed = guess_variances(start.chip, parameters) * (provenance == Provenance.GUESSED)
    for row, fit in fits.items():
        name = start.qubits[row]
        if not fit.found:
            excluded[name] = fit.reason
            continue
        excluded.pop(name, None)
        parameters[row, LINES] = start.matrix[row] / fit.period
        others = np.where(np.arange(len(start.lines)) == row, 0, voltages[swept == row][0])
        offset = fit.offset - parameters[row, LINES] @ others
        parameters[row, : OFFSET + 1] = fit.f_max, fit.charging_energy, fit.asymmetry**2, offset
        factors[row] = _arc_factors(start, row, fit, factors[row], others)
        factors[row, OFFSET, FIRST_LINE + 1] = np.sqrt(guessed[row, LINES] @ others**2)
        provenance[row, local_index(np.array([row]))[0]] = [
            Provenance.ASSUMED if each in fit.undetermined else Provenance.MEASURED
            for each in PER_QUBIT
        ]
    # An arc says nothing of the row's crosstalk, nor therefore of what a validation found.
    findings = Findings("spectroscopy")
    findings.note("arcs_only", (), "Arcs alone do not measure crosstalk: train the matrix next.")
    return Calibration.from_parameters(
        start.chip,
        parameters,
        uncertainty=Uncertainty(compress(factors), earlier.shared, earlier.scale),
        method="arcs",
        excluded=excluded,
        zones=start.zones,
        verdict=start.verdict + findings.verdict,
        linewidths=start.linewidths,
        provenance=provenance,
    )


def _arc_factors(start: Calibration, row: int, fit: ArcFit, old: Floats, others: Floats) -> Floats:
    """Return a row's error factors: its new arc's, and those that its elements of S had before."""
    scale = np.sqrt(np.diag(fit.covariance))
    values, vectors = np.linalg.eigh(fit.covariance / np.outer(scale, scale))
    root = scale[:, None] * vectors * np.sqrt(values.clip(min=0))
    elements = start.matrix[row, :, None]
    new = np.zeros_like(old)
    new[LINES] = (old[LINES] - elements * old[FIRST_LINE + row]) * start.period[row] / fit.period
    new[:FIRST_LINE, : len(root)] = root[:FIRST_LINE]
    new[LINES, : len(root)] = elements * root[FIRST_LINE]
    new[OFFSET] -= others @ new[LINES]
    return new


def _verdict(start: Calibration, fits: Mapping[int, ArcFit]) -> Verdict:
    findings = Findings("spectroscopy")
    for row, fit in fits.items():
        if not fit.found:
            findings.fault("no_arc", [start.qubits[row]], f"{fit.reason}.")
    for name in _FITTED:
        open_on = [
            start.qubits[r] for r, fit in fits.items() if fit.found and name in fit.undetermined
        ]
        if open_on:
            findings.note("undetermined", open_on, f"the data do not determine {name}.")
    return findings.verdict
