"""Spectroscopy: a scan at the present bias, or arcs that follow each qubit's line."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import model_validator

from ..data.scans import BiasSetting, Trace
from ..errors import InputError
from ..fitting.arc_result import ArcFit
from ..fitting.arcs import fit_arc
from ..fitting.lines import fit_lines
from ..fitting.observe import lines_of, observations_of
from ..fitting.spectrum import fit_spectrum
from ..learning.checking import Checker
from ..learning.prior import Prior
from ..learning.solver import local_index
from ..learning.tracker import Tracker
from ..model.arrays import Floats, Integers
from ..model.calibration import Calibration
from ..model.calibration_file import PER_QUBIT
from ..model.checks import require_count, require_hertz, selected
from ..model.parameters import FIRST_LINE, LINES, OFFSET
from ..model.provenance import Provenance, guess_variances
from ..model.uncertainty import Uncertainty, compress
from ..model.verdict import Findings, Verdict
from ..parsing.names import require_known
from ..parsing.units import check_qubit_frequency
from ..planning.ladder import scan_ladder
from ..planning.sweeps import require_flux_range, sweep_ends, sweep_ladder
from ..planning.windows import Windows, search
from ..storage.results import Result
from .analysis import FluxAnalysis
from .base import FluxExperiment
from .bench import Bench
from .dry_run import DryRun
from .loop import Procedure, Request
from .options import Options, Qubits, Voltages, checked, notes_arguments, spelled_out
from .results import labelled
from .setup import Setup

PAPER_ARC_POINTS = 15
# An arc runs this far each way (Φ0), about to the band's foot, with a point over its five unknowns.
ARC_FLUX, _FEWEST_ARC_POINTS = 0.35, 6
# For the dry run: the frequency steps of an arc's setting, and of a single scan.
_ARC_STEPS, _SCAN_STEPS = 220, 400
_FITTED = ("sweet_spot", *PER_QUBIT)
_ECHO = "its only line leaks in from another qubit's readout"
_UNSCANNED = "it was left out, or the readout cannot drive its frequency"
# How well a line is placed (Hz) by the chip file alone.
_GUESS_ERROR = 5e7
# How well a resting neighbour's frequency is known (Hz), with and without an arc of its own.
_RESTING_ERROR, _GUESSED_ERROR = 3e6, 6e7


class SpectroscopyOptions(Options):
    """The options of ``SpectroscopySweep``."""

    kind = "spectroscopy"
    qubits: Qubits = None
    arc: bool = False
    points: int = PAPER_ARC_POINTS
    bias: Any = None
    hold: Voltages = None
    center: Any = None
    span: Annotated[float | None, checked(require_hertz, 1e2, "60e6")] = None
    step: Annotated[float | None, checked(require_hertz, 1e2, "0.5e6")] = None

    @model_validator(mode="before")
    @classmethod
    def _bias_implies_arc(cls, given: dict[str, Any]) -> dict[str, Any]:
        return given if given.get("bias") is None else given | {"arc": True}


class _Spectroscopy(Procedure[SpectroscopyOptions]):
    """What a single scan and arcs share: the qubits, and the windows that the user asked for."""

    def begin(self) -> None:
        self.start.require_regime("dc", "Spectroscopy")
        self.wanted = selected(self.start.chip, self.options.qubits)
        self.rows: list[int] = np.flatnonzero(self.wanted).tolist()

    def check(self, setup: Setup) -> None:
        for row in self.rows if self.options.center is not None else ():
            check_qubit_frequency(self._of_qubit("center", row), "center")

    def _of_qubit(self, name: str, row: int) -> Any:
        """Return an option that is given for all qubits or by name."""
        option, qubit = getattr(self.options, name), self.start.qubits[row]
        if not isinstance(option, Mapping):
            return option
        require_known(option, self.start.qubits, "qubit")
        if qubit not in option:
            raise InputError(f"{name} has no entry for {qubit}. Add one, or set qubits.")
        return option[qubit]

    def _as_asked(self, ladder: list[Windows]) -> list[Windows]:
        """Return scans with the user's centre, span and step. A fixed window is not widened."""
        center, span, step = self.options.center, self.options.span, self.options.step
        if center is not None or span is not None:
            low, high, spacing = ladder[0]
            middle, half = (low + high) / 2, (high - low if span is None else span) / 2
            for row in np.flatnonzero(np.isfinite(low)).tolist() if center is not None else ():
                middle[row] = self._of_qubit("center", row)
            ladder = [Windows(middle - half, middle + half, spacing)]
        if step is not None:
            ladder = [rung._replace(step=np.full(len(rung.step), step)) for rung in ladder]
        return ladder

    def _held(self, setup: Setup) -> Floats:
        voltages = setup.rack.setpoints() | (self.options.hold or {})
        return np.array([voltages[line] for line in self.start.lines])


class SingleScan(_Spectroscopy):
    """Scans the qubits together, and moves nothing."""

    def estimate(self, setup: Setup) -> DryRun:
        """Return the cost of the scan."""
        present = self._held(setup).clip(*self.limits.T)
        return DryRun.of(setup, present[None], 1, _SCAN_STEPS, len(self.rows))

    def next_request(self) -> Request | None:
        """Ask once for the present bias."""
        return None if self.settings else Request(np.empty(0), purpose="scan")

    def measure(self, request: Request, bench: Bench) -> None:
        """Scan around the predictions, widening on a miss."""
        checker, voltages = Checker(self.start), bench.current.voltages
        centre, error = checker.expect(voltages, self.wanted)
        if self.start.uncertainty is None:
            error = np.full(len(centre), _GUESS_ERROR)
        likely = Windows.around(centre, error, self.linewidth).only(self.wanted)
        ladder = scan_ladder(likely, Windows.everywhere(self.start.f_max, self.linewidth))
        search(bench.scan, self._as_asked(ladder), checker.is_seen, stagger=False)

    def analyse(self) -> Result:
        """Fit each qubit's tallest line."""
        (setting,), findings = self.settings, Findings("spectroscopy")
        values, lines = np.full((3, len(self.wanted)), np.nan), lines_of(setting)
        for row in self.rows:
            traces = _traces_of(setting, row)
            fits = fit_lines([t.axis.values() for t in traces], [t.signal for t in traces])
            # An echo from another channel is no longer among the setting's lines.
            own = [line.peak.center for line in lines.get(row, ())]
            if found := [fit for fit in fits if fit.found and fit.center in own]:
                best = max(found, key=lambda fit: fit.peaks[0].height)
                values[:, row] = best.center, best.center_error, best.width
            else:
                why = fits[-1].reason if fits else _UNSCANNED
                findings.fault("no_line", [self.start.qubits[row]], f"{why or _ECHO}.")
        columns = zip(("center", "center_error", "width"), values, strict=True)
        data = labelled(self.start.chip, **{name: ("qubit", each, "Hz") for name, each in columns})
        verdict = findings.verdict
        return Result("spectroscopy", verdict, data, {"not_found": len(verdict.findings)})


class Arcs(_Spectroscopy):
    """Sweeps one qubit's own line after another, while the other lines rest."""

    def begin(self) -> None:
        """Start with no arc."""
        super().begin()
        self._qubit_of: dict[int, int] = {}  # By sweep number.
        self._tracker: Tracker | None = None  # Of the arc under way.

    @cached_property
    def _biases(self) -> dict[int, Floats]:
        """The biases of every arc, in the order in which they are measured."""
        start, ends, biases = self.start, sweep_ends(self.start, self.limits, ARC_FLUX), {}
        for row in self.rows:
            bias = np.linspace(ends[0][row], ends[1][row], self.options.points)
            if self.options.bias is not None:
                bias = np.ravel(self._of_qubit("bias", row)).astype(float)
                require_count("the length of bias", len(bias), _FEWEST_ARC_POINTS, " for an arc")
            # Outwards from the sweet spot, each point predicts the next.
            sweet_spot = -start.offset[row] * start.period[row]
            biases[row] = bias[np.argsort(np.abs(bias - sweet_spot), kind="stable")]
        return biases

    def check(self, setup: Setup) -> None:
        """Raise unless the rack can take every bias."""
        super().check(setup)
        require_flux_range(self.start, self.limits)
        require_count("points", self.options.points, _FEWEST_ARC_POINTS, " for an arc")
        require_known(self.options.hold or {}, self.start.lines, "line")
        setup.rack.check(self.options.hold or {})
        for row, bias in self._biases.items():
            for value in (bias.min(), bias.max()):
                setup.rack.check({self.start.lines[row]: value})

    def estimate(self, setup: Setup) -> DryRun:
        """Return the cost of the arcs."""
        voltages = np.tile(self._held(setup), (2, 1))
        for row, bias in self._biases.items():
            voltages[:, row] = bias.min(), bias.max()
        return DryRun.of(setup, voltages, sum(map(len, self._biases.values())), _ARC_STEPS, 1)

    @contextmanager
    def prepared(self, bench: Bench) -> Iterator[None]:
        """Note where the lines rest."""
        self._resting = self._held(bench.setup)
        # After a crash the lines may be anywhere. Each arc shows where the others rested.
        for sweep in reversed([*self.sweeps][:2]):
            others = np.arange(len(self._resting)) != self._qubit_of[sweep]
            self._resting[others] = self.sweeps[sweep][0].voltages[others]
        yield

    def next_request(self) -> Request | None:
        """Return the next point of the first arc that is not complete."""
        sweep_of = {row: sweep for sweep, row in self._qubit_of.items()}
        for row, biases in self._biases.items():
            done = len(self.sweeps[sweep_of[row]]) if row in sweep_of else 0
            if done < len(biases):
                sweep = sweep_of[row] if done else self.new_sweep()
                self._qubit_of[sweep] = row
                own = np.arange(len(self._resting)) == row
                return Request(np.where(own, biases[done], self._resting), None, sweep, "arc")
        return None

    def measure(self, request: Request, bench: Bench) -> None:
        """Scan where the arc's points so far say that the line should be."""
        start, row, tracker = self.start, self._qubit_of[request.sweep], self._tracker
        if tracker is None or not tracker.wanted[row]:
            prior, own = Prior(start, self.limits, warm=False), np.arange(len(start.qubits)) == row
            tracker = self._tracker = Tracker(start, prior, own, start.model.zz)
            tracker.open_sweep(request.sweep, np.array([row]))
        for setting in self.sweeps.get(request.sweep, [])[len(tracker.voltages) :]:
            tracker.observe(setting.voltages, request.sweep, observations_of(setting))
        ladder = sweep_ladder(tracker, request.voltages, tracker.linewidths(self.linewidth))
        ladder[0] = ladder[0].as_in_paper()
        search(bench.scan, self._as_asked(ladder), tracker.is_seen, stagger=False)

    def observe(self, setting: BiasSetting) -> None:
        """Tell an arc's qubit by its traces. If the readout could take none, it is the next one."""
        super().observe(setting)
        if setting.scans:
            self._qubit_of[setting.sweep] = setting.scans[0].traces[0].qubit
        elif setting.sweep not in self._qubit_of:
            left = (row for row in self.rows if row not in self._qubit_of.values())
            self._qubit_of[setting.sweep] = next(left, -1)

    def analyse(self) -> Result:
        """Fit each arc from scratch, then again without its neighbours' dispersive shifts."""
        settings, start, wanted, voltages = self.settings, self.start, self.wanted, self.voltages
        swept = np.array([self._qubit_of[setting.sweep] for setting in settings])
        centres, errors = np.full((2, len(settings), len(wanted)), np.nan)
        fits: dict[int, ArcFit] = {}
        for row in self.rows:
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
                order = [
                    i for i in np.argsort(fit.used, kind="stable") if np.isfinite(fit.centers[i])
                ]
                centres[index[order], row] = fit.centers[order]
                errors[index[order], row] = fit.center_errors[order]

        # Each arc passes its resting neighbours, whose own arcs now say where they rest.
        first = _calibration(start, fits, voltages, swept)
        known = np.isin(np.arange(len(wanted)), [row for row, fit in fits.items() if fit.found])
        resting = np.where(known | (start.uncertainty is not None), _RESTING_ERROR, _GUESSED_ERROR)
        state = first.model.state(voltages, np.where(np.isfinite(centres), errors, resting))
        shift = first.model.predict(state).shift
        centres, errors = centres - shift.value, np.sqrt(errors**2 + shift.variance)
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
                columns[label] = (
                    "qubit",
                    [getattr(f, label) for f in every],
                    PER_QUBIT.get(name, ""),
                )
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
            "spectroscopy",
            verdict,
            data,
            {"not_found": missing},
            calibration if found_any else None,
        )


def _traces_of(setting: BiasSetting, row: int) -> list[Trace]:
    return [trace for scan in setting.scans for trace in scan.traces if trace.qubit == row]


def _guess(start: Calibration, row: int) -> dict[str, float]:
    qubit = start.chip.qubits[start.qubits[row]]
    given = [name for name in PER_QUBIT if start.uncertainty or getattr(qubit, name) is not None]
    return {name: float(getattr(start, name)[row]) for name in given}


def _calibration(
    start: Calibration, fits: Mapping[int, ArcFit], voltages: Floats, swept: Integers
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
    # A fresh arc is the formula's alone.
    refitted, effects = {start.qubits[row] for row, fit in fits.items() if fit.found}, start.effects
    for name in ("arc_shapes", "model_errors"):
        effects[name] = {q: each for q, each in effects[name].items() if q not in refitted}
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
        **effects,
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


class SpectroscopyAnalysis(FluxAnalysis):
    """Fits Lorentzians, and along arcs the transmon spectrum.

    For a single scan, ``data`` holds each qubit's ``center``, ``center_error`` and ``width``. For
    arcs it holds ``voltage``, ``frequency`` and ``used`` per setting, and per qubit the fitted
    parameters, each with ``_error`` and ``_determined``.
    """

    record, changeable = SpectroscopyOptions, ("qubits",)

    @staticmethod
    def procedure(start: Calibration, limits: Floats, options: Any, *linewidth: float) -> Procedure:
        """Return arcs or a single scan, as the options say."""
        return (Arcs if options.arc else SingleScan)(start, limits, options, *linewidth)


class SpectroscopySweep(FluxExperiment):
    """A simultaneous scan at the present bias, or with ``arc=True`` one arc after another.

    Args:
        setup: What to run on.
        calibration: Says where to look. Default: the chip file's guesses.
        qubits: Default: all.
        arc: Sweep each qubit's own line and follow its frequency. ``bias`` implies it.
        points: The bias settings of one arc.
        bias: The arc's biases, for all qubits or by name. Default: ±0.35 flux quanta around the
            guessed sweet spot, within the limits.
        hold: The voltages of the other lines during an arc. Default: where they are.
        center: The middle of the scans (Hz), for all qubits or by name. Default: predicted.
        span: Their width (Hz). Default: from the uncertainty, widened on a miss.
        step: Their step (Hz). Default: from the linewidth, and along arcs at most the paper's.
    """

    kind, analysis_class = SpectroscopyOptions.kind, SpectroscopyAnalysis
    starts_cold = True

    @notes_arguments
    def __init__(
        self,
        setup: Setup,
        calibration: Calibration | None = None,
        *,
        qubits: str | Sequence[str] | None = None,
        arc: bool = False,
        points: int = PAPER_ARC_POINTS,
        bias: Any = None,
        hold: Mapping[str, float] | None = None,
        center: float | Mapping[str, float] | None = None,
        span: float | None = None,
        step: float | None = None,
    ) -> None:
        super().__init__(setup, calibration, spelled_out(SpectroscopyOptions))
