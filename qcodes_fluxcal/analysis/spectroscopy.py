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
from ..model.uncertainty import Uncertainty, compress
from ..model.verdict import Verdict
from ..parsing.names import list_names
from ..storage.measurements import Measurement
from ..storage.results import Result
from .base import FluxAnalysis, labelled, starting_point

_FITTED = ("sweet_spot", *PER_QUBIT)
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
    reasons = []
    for row in np.flatnonzero(wanted).tolist():
        traces = _traces_of(setting, row)
        fits = fit_lines([t.axis.values() for t in traces], [t.signal for t in traces])
        if found := [fit for fit in fits if fit.found]:
            best = max(found, key=lambda fit: fit.peaks[0].height)
            values[:, row] = best.center, best.center_error, best.width
        else:
            why = fits[-1].reason if fits else "the readout does not reach its frequency"
            reasons.append(f"{start.qubits[row]}: {why}.")
    names = ("center", "center_error", "width")
    data = labelled(
        start.chip, **{n: ("qubit", v, "Hz") for n, v in zip(names, values, strict=True)}
    )
    return Result("spectroscopy", Verdict(tuple(reasons)), data, {"not_found": len(reasons)})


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
    parameters = np.array(start.parameters)
    factors = np.zeros((*parameters.shape, FIRST_LINE + 1))
    measured_before = start.uncertainty is not None
    excluded = (
        dict(start.excluded) if measured_before else dict.fromkeys(start.qubits, "no arc was taken")
    )
    if start.uncertainty is not None:
        factors = np.concatenate([factors, start.uncertainty.factors], axis=2)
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
        scale = np.sqrt(np.diag(fit.covariance))
        values, vectors = np.linalg.eigh(fit.covariance / np.outer(scale, scale))
        factors[row] = 0
        root = scale[:, None] * vectors * np.sqrt(values.clip(min=0))
        factors[row, local_index(np.array([row]))[0], : len(root)] = root
    return Calibration.from_parameters(
        start.chip,
        parameters,
        uncertainty=Uncertainty(compress(factors)),
        method="arcs",
        excluded=excluded,
        zones=start.zones,
        verdict=Verdict(notes=("Arcs alone do not measure crosstalk: train the matrix next.",)),
    )


def _verdict(start: Calibration, fits: Mapping[int, ArcFit]) -> Verdict:
    reasons = [f"{start.qubits[row]}: {fit.reason}." for row, fit in fits.items() if not fit.found]
    notes = []
    for name in _FITTED:
        open_on = [
            start.qubits[r] for r, fit in fits.items() if fit.found and name in fit.undetermined
        ]
        if open_on:
            notes.append(f"The data do not determine {name} of {list_names(open_on)}.")
    return Verdict(tuple(reasons), tuple(notes))
