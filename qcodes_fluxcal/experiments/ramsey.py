"""The Ramsey run: precise frequencies, to trim one layout or to refine a calibration."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from typing import Annotated, Any

import numpy as np
import xarray as xr

from ..data.observations import Observations
from ..data.progress import Standing
from ..data.scans import BiasSetting
from ..errors import InputError, LimitError
from ..learning.checking import Checker
from ..model.arrays import Floats, Mask
from ..model.calibration import Branch, Calibration
from ..model.checks import require_count, require_hertz
from ..model.dressing import dress, undress
from ..model.forward import Model
from ..model.parameters import OFFSET, predict, predict_flux, spectrum_of
from ..model.region import PAPER_BAND
from ..model.transmon import transmon_flux
from ..model.uncertainty import Uncertainty, compress
from ..model.verdict import Findings, Verdict
from ..parsing.names import list_names
from ..parsing.units import format_frequency
from ..planning.ramsey import FringeLog, FringeSearch, Readings
from ..storage.results import Result
from .analysis import FluxAnalysis
from .base import FluxExperiment
from .bench import Bench
from .dry_run import DryRun
from .loop import Procedure, Request
from .options import (
    Band,
    Layout,
    Qubits,
    SeededOptions,
    Voltages,
    checked,
    notes_arguments,
    spelled_out,
)
from .results import figures_on, labelled
from .setup import Setup
from .trainer import Trainer
from .training_options import Retrain, TargetError, TrainingOptions

# For the dry run: the rounds of a trim, and the fringes of a reading (two short, one long).
_TYPICAL_ROUNDS, _TYPICAL_FRINGES = 3, 3
# A qubit that gives no frequency at more than this share of the layouts gets a note.
_MOST_MISSING = 0.25
# Closer to f_max (Hz) or flatter (Hz per Φ0) than this, flux has too little hold on a frequency.
_LEAST_DEPTH, _LEAST_SLOPE = 1e7, 1e8
# A qubit is on target only if this many errors fit in the tolerance, so that it is not by luck.
_ERRORS_IN_TOLERANCE = 1.5
# Closer than this many couplings, a pair's fringes belong to neither qubit.
_LEAST_DETUNING = 4.0


class RamseyOptions(SeededOptions):
    """The options of ``RamseyRun``."""

    kind = "ramsey"
    frequencies: Layout = None
    dressed: bool = False
    hold: Voltages = None
    tolerance: Annotated[float, checked(require_hertz, 1e1, "10e3")] = 15e3
    rounds: Annotated[int, checked(require_count, 1)] = 6
    retrain: Retrain = "all"
    qubits: Qubits = None
    one_sided: bool = False
    band: Band = PAPER_BAND
    target_error: TargetError = None
    branch: Any = None
    points: int = 51
    max_delay: float = 10e-6


class _Ramsey(Procedure[RamseyOptions]):
    """What a trim and a fine training share: the ``readings`` of each setting's fringes."""

    fringes = True
    wanted: Mask

    def begin(self) -> None:
        self.start.require_regime("dc", "A Ramsey run")
        self._graph = self.start.model.zz.couplings
        self.readings: list[Readings] = []
        self._just_read: Readings | None = None

    @property
    @abstractmethod
    def model(self) -> Model:
        """The best estimate so far."""

    def _expected(self, voltages: Floats) -> Floats:
        """Return where fringes should show (Hz). They carry no ZZ shift."""
        alone = self.model.predict(self.model.state(voltages[None])).alone
        return dress(alone.value[0], self._graph)

    def _search(self, setup: Setup) -> FringeSearch:
        drives = setup.readout.frequency_range or (0.0, np.inf)
        return FringeSearch(self._graph, self.options.points, self.options.max_delay, drives)

    def check(self, setup: Setup) -> None:
        if not setup.readout.supports_ramsey:
            raise InputError(
                f"The readout {setup.readout.name} cannot measure Ramsey fringes. Implement "
                "measure_ramsey(drives, delays), or pass ramsey= to FunctionReadout."
            )
        trims = self.options.frequencies is not None
        for name in ("layouts", "qubits", "target_error") if trims else ("hold", "dressed"):
            if getattr(self.options, name):
                use = "fine training, not a trim" if trims else "a trim, which needs frequencies"
                raise InputError(f"{name} is for {use}. Leave it out.")
        self._search(setup)

    def _cost(self, setup: Setup, voltages: Floats, settings: int) -> DryRun:
        """Return the cost of typical settings, each delay counted as a step."""
        together = self._search(setup).uncoupled_sets(self.wanted)
        parts = sum(map(setup.scans_per_setting, together))
        scans = int(_TYPICAL_FRINGES * parts)
        cost = DryRun.of(setup, voltages, settings, scans * self.options.points, 1)
        return replace(cost, scans=settings * scans)

    def measure(self, request: Request, bench: Bench) -> None:
        expected = np.where(self.wanted, self._expected(bench.current.voltages), np.nan)
        # The search fits every fringe as it goes, which ``observe`` need not repeat.
        self._just_read = self._search(bench.setup).run(bench.ramsey, expected)

    def observe(self, setting: BiasSetting) -> None:
        super().observe(setting)
        traces = (trace for scan in setting.scans for trace in scan.traces)
        self.readings.append(self._just_read or FringeLog(len(self.wanted), traces).readings())
        self._just_read = None

    def _table(self) -> xr.Dataset:
        frequency, error, times = np.stack([each[:3] for each in self.readings], axis=1)
        return labelled(
            self.start.chip,
            voltage=("setting line", self.voltages, ""),
            observed=("setting qubit", frequency, "Hz"),
            observed_error=("setting qubit", error, "Hz"),
            dephasing_time=("setting qubit", times, "s"),
        )


class Refinement(_Ramsey):
    """Fine training: a warm training on Ramsey frequencies, which carry no ZZ shift."""

    def begin(self) -> None:
        """Start the training."""
        super().begin()
        shared = self.options.shared_with(TrainingOptions)
        del shared["tolerance"]  # That of a trim.
        start, options = self.start, TrainingOptions(warm=True, zz=False, **shared)
        self.trainer = Trainer(start, self.limits, options)
        self.wanted = self.trainer.tracker.wanted & start.calibrated

    @property
    def model(self) -> Model:
        """The training's estimate so far."""
        return self.trainer.tracker.fit.model

    def check(self, setup: Setup) -> None:
        """Raise unless there can be fringes, and enough layouts."""
        super().check(setup)
        self.trainer.check(setup)

    def estimate(self, setup: Setup) -> DryRun:
        """Return the cost of typical layouts."""
        return self._cost(setup, self.trainer.typical_voltages(), self.trainer.layouts)

    def next_request(self) -> Request | None:
        """Return a layout. Fringes see too narrow a band to find a lost qubit by a sweep."""
        self.trainer.tracker.lost[:] = False
        return self.trainer.next_request()

    def observe(self, setting: BiasSetting) -> None:
        """Learn from one setting's frequencies, each as if from a scan of its own."""
        super().observe(setting)
        observations = Observations.from_frequencies(*self.readings[-1][:2])
        apart = np.arange(len(self.wanted))[:, None]
        self.trainer.learn(setting.voltages, 0, observations._replace(scan=apart))

    def standing(self) -> Standing:
        """Return the training's."""
        return self.trainer.standing()

    def analyse(self) -> Result:
        """Return the training's result, marked as coming from Ramsey fringes."""
        start, data, trained = self.start, self._table(), self.trainer.analyse()
        assert trained.calibration is not None
        often = self.wanted & (np.isnan(data.observed.values).mean(axis=0) > _MOST_MISSING)
        findings = Findings("ramsey")
        for row in np.flatnonzero(often):
            why = [each.reasons[row] for each in self.readings if each.reasons[row]]
            text = f"gave no frequency {len(why)} times: {why[-1]}."
            findings.note("no_fringe", [start.qubits[row]], text)
        if trained.summary["predicted_error"] > start.summary.get("predicted_error", np.inf):
            text = "This is no more precise than the start: frequency noise sets the limit."
            findings.note("no_gain", (), text)
        summary = figures_on(trained.summary, "fit") | {"ramsey_noise": trained.summary["noise"]}
        summary |= figures_on(start.summary, "response")
        verdict = trained.verdict + findings.verdict
        calibration = trained.calibration.replace(method="ramsey", summary=summary, verdict=verdict)
        return Result("ramsey", verdict, data.assign(trained.data), summary, calibration)


class Trimmer(_Ramsey):
    """A trim: measure one layout, move each offset by what is left, and measure again.

    Attributes:
        calibration: The start, with the offsets moved by everything observed so far.
        misses: Per setting, measured minus wanted frequency (Hz) of each qubit.
    """

    def begin(self) -> None:
        """Start from the calibration as it is."""
        super().begin()
        start, layout = self.start, self.options.frequencies
        if not layout:
            raise InputError("frequencies is empty. It maps qubits to Hz: {'q0': 4.5e9}.")
        self.calibration = start
        self.targets = np.array([layout.get(name, np.nan) for name in start.qubits])
        self.wanted = np.isfinite(self.targets)
        self.misses: list[Floats] = []
        self._last_seen = np.zeros((len(start.qubits), len(start.lines)))
        self._last_error = np.full(len(start.qubits), np.nan)

    @property
    def model(self) -> Model:
        """That of ``calibration``."""
        return self.calibration.model

    def _aim(self) -> Floats:
        """Return the voltages that should give the layout, as far as is known by now."""
        options = self.options
        voltages = self.calibration.voltages(
            options.frequencies or {},
            dressed=options.dressed,
            branch=options.branch,
            hold=options.hold,
        )
        return np.array(list(voltages.values()))

    def _beyond_limits(self, voltages: Floats) -> list[str]:
        """Return the lines that cannot take these voltages."""
        outside = voltages != voltages.clip(*self.limits.T)
        return [self.start.lines[column] for column in np.flatnonzero(outside)]

    def check(self, setup: Setup) -> None:
        """Raise unless flux can trim every qubit of the layout, and fringes tell them apart."""
        super().check(setup)
        names, graph, voltages = np.array(self.start.qubits), self._graph, self._aim()
        if lines := self._beyond_limits(voltages):
            raise LimitError(
                f"That layout takes {list_names(lines)} outside the limits. Choose frequencies "
                "closer to the sweet spots, or give hold."
            )
        bare, _, slope = predict(self.start.parameters, voltages)
        flat = (self.start.f_max - bare < _LEAST_DEPTH) | (np.abs(slope) < _LEAST_SLOPE)
        if (flat & self.wanted).any():
            raise InputError(
                f"{list_names(names[flat & self.wanted])} would sit at a sweet spot, where flux "
                f"cannot trim a frequency. Stay {format_frequency(_LEAST_DEPTH)} away, or use hold."
            )
        close = np.abs(graph.detuning(bare)) < _LEAST_DETUNING * np.abs(graph.strength)
        close &= self.wanted[graph.first] | self.wanted[graph.second]
        if close.any():
            pairs = zip(names[graph.first[close]], names[graph.second[close]], strict=True)
            raise InputError(
                f"{list_names([' with '.join(pair) for pair in pairs])} would hybridise, and "
                "Ramsey fringes cannot tell such qubits apart. Trim each with the other detuned."
            )

    def estimate(self, setup: Setup) -> DryRun:
        """Return the cost of the usual rounds."""
        rounds = min(_TYPICAL_ROUNDS, self.options.rounds)
        return self._cost(setup, np.tile(self._aim(), (rounds, 1)), rounds)

    def next_request(self) -> Request | None:
        """Return the next voltages and the targets, or None when trimming can do no more."""
        if len(self.misses) >= self.options.rounds:
            return None
        if self.misses:
            # A qubit that shows no fringe gets one more chance, and then holds up nobody.
            lost = np.isnan(self.misses[-2:]).all(axis=0) & (len(self.misses) > 1)
            if (self._on_target() | lost)[self.wanted].all():
                return None
        voltages = self._aim()
        return None if self._beyond_limits(voltages) else Request(voltages, self.targets)

    def observe(self, setting: BiasSetting) -> None:
        """Move the offsets so that the calibration gives what was measured at this setting."""
        super().observe(setting)
        parameters, voltages, readings = self.model.rows, setting.voltages, self.readings[-1]
        bare = undress(readings.frequency, self._graph, predicted=self._expected(voltages))
        self.misses.append((readings.frequency if self.options.dressed else bare) - self.targets)
        flux = predict_flux(parameters, voltages)
        flux -= np.round(flux)
        wanted = transmon_flux(self.model.by_formula(bare[None])[0], *spectrum_of(parameters))
        change = np.copysign(wanted, flux) - flux
        offset = self.calibration.offset + np.nan_to_num(change)
        self.calibration = self.calibration.replace(offset=offset)
        seen = np.isfinite(bare)
        self._last_seen[seen], self._last_error[seen] = voltages, readings.error[seen]

    def analyse(self) -> Result:
        """Return the calibration with its offsets trimmed, and how close the last round came."""
        start, voltages = self.start, self._aim()
        trimmed = set(np.array(start.qubits)[self.wanted])
        verdict = start.verdict.cleared_for(trimmed, False, lambda each: each.stage == "ramsey")
        verdict += self._verdict(voltages)
        summary = {
            "largest_error": float(np.fmax.reduce(np.abs(self.misses[-1]))),
            "measurement_error": float(np.fmax.reduce(self.readings[-1].error)),
            "tolerance": self.options.tolerance,
        }
        if not self.options.dressed:
            summary["coupling_error"] = float(self._coupling_error()[self.wanted].max())
        calibration = self.calibration.replace(
            uncertainty=self._uncertainty(),
            # Arcs know nothing of crosstalk, and a trim does not change that.
            method="arcs" if start.method == "arcs" else "trimmed",
            verdict=verdict,
            summary=figures_on(start.summary, "response", "fit"),
            drift=start.drift.model_copy(update={"time": None}),
            created=datetime.now(UTC).isoformat(timespec="seconds"),
        )
        trim = labelled(
            start.chip,
            error=("setting qubit", np.array(self.misses), "Hz"),
            target=("qubit", self.targets, "Hz"),
            offset_change=("qubit", calibration.offset - start.offset, ""),
            on_target=("qubit", self._on_target(), ""),
            trimmed_voltage=("line", voltages, ""),
        )
        return Result("ramsey", verdict, self._table().assign(trim), summary, calibration)

    def _verdict(self, voltages: Floats) -> Verdict:
        names, miss, last = np.array(self.start.qubits), np.abs(self.misses[-1]), self.readings[-1]
        lost, findings = self.wanted & np.isnan(miss), Findings("ramsey")
        for why in dict.fromkeys(np.array(last.reasons)[lost]):
            findings.fault(
                "no_fringe",
                names[lost & (np.array(last.reasons) == why)],
                f"gave no frequency: {why}. Check the π/2 pulses, or recalibrate first.",
            )
        if lines := self._beyond_limits(voltages):
            findings.fault(
                "beyond_limits",
                names[self.wanted],
                f"the trim takes {list_names(lines)} outside the limits. Move the targets.",
            )
        elif (off := self.wanted & ~lost & ~self._on_target()).any():
            findings.fault(
                "off_target",
                names[off],
                f"ended up to {format_frequency(miss[off].max())} off target, measured to "
                f"{format_frequency(last.error[off].max())}. Frequency noise or the DAC's "
                "resolution may allow no better: raise tolerance or rounds.",
            )
        return findings.verdict

    def _on_target(self) -> Mask:
        """Return the qubits last measured within the tolerance, precisely enough to tell."""
        worst = np.maximum(np.abs(self.misses[-1]), _ERRORS_IN_TOLERANCE * self._last_error)
        return np.asarray(worst <= self.options.tolerance)

    def _coupling_error(self) -> Floats:
        """Return what the couplings leave uncertain in each uncoupled frequency (Hz)."""
        checker = Checker(self.calibration)
        state = checker.predict(self._aim()[None]).state
        state = state._replace(spread=np.where(self.wanted, 0.0, state.spread))
        return np.asarray(np.sqrt(checker.model.predict(state).shift.variance[0]))

    def _uncertainty(self) -> Uncertainty | None:
        """Return the error bars, with each trimmed offset tied to the layout behind it."""
        earlier, parameters = self.start.uncertainty, self.calibration.parameters
        if earlier is None or earlier.shared is not None:
            return earlier
        factors = np.pad(earlier.factors, ((0, 0), (0, 0), (0, 1)))
        errors = np.hypot(self._last_error, self._coupling_error())
        for row in np.flatnonzero(np.isfinite(errors)):
            voltages, own = self._last_seen[row, None], Uncertainty(factors[row, None])
            _, by_spectrum, slope = predict(parameters[row, None], voltages)
            factors[row, OFFSET] -= own.project(voltages, by_spectrum, slope)[0, 0] / slope.item()
            factors[row, OFFSET, -1] = errors[row] / slope.item()
        return Uncertainty(compress(factors))


class RamseyAnalysis(FluxAnalysis):
    """Trims one layout, or refines a calibration.

    ``data`` always holds, per (setting, qubit): the ``observed`` frequency, its
    ``observed_error`` and the ``dephasing_time``; and per (setting, line) the ``voltage``.

    A trim adds ``error`` per (setting, qubit), which is measured minus wanted; ``target``,
    ``offset_change`` and ``on_target`` per qubit; and ``trimmed_voltage`` per line.
    Fine training adds the variables of ``CrosstalkTrainingAnalysis``.
    """

    record, changeable = RamseyOptions, ("tolerance", "retrain", "qubits")

    @staticmethod
    def procedure(start: Calibration, limits: Floats, options: Any, *linewidth: float) -> Procedure:
        """Return a trim if there is a layout to trim, and otherwise a fine training."""
        return (Refinement if options.frequencies is None else Trimmer)(start, limits, options)


class RamseyRun(FluxExperiment):
    """Trims the layout ``frequencies``; without one, trains the whole calibration more finely.

    Coupled qubits are never driven together, so every frequency is free of the ZZ shift.

    Args:
        setup: What to run on. Its readout must measure Ramsey fringes.
        calibration: It must place each qubit within the bandwidth of a π/2 pulse, some 20 MHz.
        frequencies: The layout to trim, {qubit: Hz}.
        dressed: Trim the frequencies as observed, instead of the uncoupled ones.
        hold: In a trim, the voltages of lines whose qubits are left out. Default: zero.
        tolerance: A trim ends once every qubit is measured this close to its target (Hz).
        rounds: The most bias settings of a trim.
        layouts: The bias settings of fine training. Default: from the chip's size.
        seed: For fine training, as for ``CrosstalkTrainingRun``.
        retrain: Likewise.
        qubits: Likewise.
        one_sided: Likewise.
        band: Likewise.
        target_error: Likewise.
        branch: The sides of the sweet spots: "positive", "negative", or by qubit.
        points: The delays of one fringe.
        max_delay: The longest delay (s). Fringes that decay sooner are cut shorter.
    """

    kind, analysis_class = RamseyOptions.kind, RamseyAnalysis

    @notes_arguments
    def __init__(
        self,
        setup: Setup,
        calibration: Calibration,
        *,
        frequencies: Mapping[str, float] | None = None,
        dressed: bool = False,
        hold: Mapping[str, float] | None = None,
        tolerance: float = 15e3,
        rounds: int = 6,
        layouts: int | None = None,
        seed: int | None = None,
        retrain: str | Sequence[str] = "all",
        qubits: Sequence[str] | None = None,
        one_sided: bool = False,
        band: tuple[float, float] = PAPER_BAND,
        target_error: float | None = None,
        branch: Branch = None,
        points: int = 51,
        max_delay: float = 10e-6,
    ) -> None:
        super().__init__(setup, calibration, spelled_out(RamseyOptions))
