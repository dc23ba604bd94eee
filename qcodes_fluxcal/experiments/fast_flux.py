"""The fast flux run: the crosstalk of pulses, on top of a DC operating point."""

import math
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from ..data.observations import Observations
from ..data.progress import Standing
from ..data.scans import BiasSetting
from ..errors import AnalysisError, InputError, LimitError
from ..fitting.observe import observations_of
from ..instruments.rack import FluxRack
from ..learning.checking import Checker
from ..learning.conclusion import conclude
from ..learning.diagnosis import NO_LINE, Failure
from ..learning.estimator import Estimator, zz_option
from ..learning.pulses import PulsePrior, at_operating_point, probe_lines, with_neighbour_errors
from ..learning.tracker import Tracker
from ..model.arrays import Floats, Mask
from ..model.calibration import Calibration
from ..model.checks import require_count
from ..model.parameters import predict
from ..model.region import Reach, Region
from ..model.terms.zz import ZZShift
from ..model.verdict import Findings, Verdict
from ..parsing.names import list_names, require_known
from ..planning.detuning import DetuningRules
from ..planning.ladder import FIRST_PULSE, VAGUE_ERROR, scan_ladder
from ..planning.pulse_layouts import PROBES, probe_amplitudes, pulse_layout
from ..planning.windows import Windows, search
from ..storage.results import Result
from .analysis import FluxAnalysis
from .base import FluxExperiment
from .bench import Bench
from .dry_run import DryRun
from .loop import Procedure, Request
from .options import ZZ, SeededOptions, Voltages, notes_arguments, spelled_out
from .results import fit_table
from .setup import Setup

_BROKEN = Failure(
    "broken_pulse_line", "its pulse line is broken or too weak: pulses hardly move it"
)
_UNWIRED = Failure("no_pulse_line", "it has no pulse line")
# The band (Hz below f_max) that pulses use, the default budget, and the settings beyond one a line.
_BAND = (1e8, 1.2e9)
_USUAL_LAYOUTS, _SPARE_LAYOUTS = 128, 8
# A working line moves its qubit by this much (Hz). One that gives less than this share of the
# others' flux is probed once more, with the sound lines off.
_LEAST_EXCURSION, _SUSPECT_SHARE = 2e7, 0.5
# The others' flux is this quantile, so that broken lines do not set it, and at most this (Φ0).
_SOUND_QUANTILE, _SOUND_FLUX = 0.75, 0.4
# In Hz: how well a resting qubit is placed, and how far above f_max a neighbour may push it.
_RESTING_ERROR, _ABOVE_F_MAX = 1e7, 5e7
# An error bar is itself uncertain, so a target is missed only by this factor.
_TARGET_MARGIN = 1.2
# An amplitude below this share of the largest is a DAC's rounding of zero.
_OFF = 1e-3
# Nearer to a sweet spot than this (flux quanta), drift may have put a qubit on either side.
_CLEAR_SIDE = 0.02
# What one setting tells of an element per hertz of noise, and the steps of a probe and a layout.
_ERROR_PER_NOISE = 7e-10
_SEARCH_STEPS, _TYPICAL_STEPS = 4500, 50


class FastFluxOptions(SeededOptions):
    """The options of ``FastFluxTrainingRun``."""

    kind = "fast_flux"
    operating_point: Voltages = None
    target_error: Annotated[
        float | None, Field(gt=0, lt=0.1, description="is a part of 1, such as 3e-5")
    ] = 3.3e-5
    zz: ZZ = "auto"


class PulseTrainer(Procedure[FastFluxOptions]):
    """Probes each line for its period, or to find that it is broken, and then trains on layouts.

    In a layout every qubit is pulsed onto a slope at once, while the signs of the other pulses
    change. The voltages of a setting are the pulse amplitudes.

    Attributes:
        rest: The DC calibration at the operating point, with pulses in place of its lines.
        tracker: None until the probes are over, and for good if they moved no qubit.
    """

    def begin(self) -> None:
        """Find the operating point: as given, or with all qubits at their sweet spots."""
        dc, given = self.start, self.options.operating_point
        dc.require_regime("dc", "The operating point of a fast flux run")
        require_known(given or {}, dc.lines, "line")
        at_sweet_spot = [name for name in dc.qubits if given is None and name not in dc.excluded]
        self.operating_point = dc.voltages_for_flux(dict.fromkeys(at_sweet_spot, 0.0), hold=given)
        self.rest = at_operating_point(dc, np.array(list(self.operating_point.values())))
        self._checker = Checker(self.rest)
        self._largest = np.abs(self.limits[: len(dc.qubits)]).max(axis=1)
        self._probed: Mask = dc.calibrated & (self._largest > 0)
        self._least = PROBES + int((np.ptp(self.limits, axis=1) > 0).sum()) + _SPARE_LAYOUTS
        usual = max(_USUAL_LAYOUTS, 2 * self._least)
        self.layouts = usual if self.options.layouts is None else self.options.layouts
        self.learning_curve: dict[int, float] = {}
        self.tracker: Tracker | None = None

    def check(self, setup: Setup) -> None:
        """Raise unless both racks can do their part."""
        require_count("layouts", self.layouts, self._least, " to tell these lines apart")
        if shared := sorted({*setup.rack.wiring().values()} & {*_pulses(setup).wiring().values()}):
            raise InputError(
                f"Both racks have a Parameter named {list_names(shared)}. Pulse amplitudes need "
                "Parameters of their own, with other names."
            )
        if (always_on := (self.limits[:, 0] > 0) | (self.limits[:, 1] < 0)).any():
            lines = list_names(np.array(self.rest.lines)[always_on])
            raise LimitError(f"The pulse limits of {lines} must include zero, which is no pulse.")
        if not self._probed.any():
            raise InputError("No calibrated qubit has a pulse line. Name each after its qubit.")
        for (line, value), ends in zip(self.operating_point.items(), setup.limits(), strict=True):
            if not ends[0] <= value <= ends[1]:
                raise LimitError(
                    f"The operating point needs {value:.4g} on {line}, outside its limits. Give "
                    "another operating_point."
                )

    def estimate(self, setup: Setup) -> DryRun:
        """Return the cost at the noise of the DC calibration, with a row for each pulse line."""
        pulses, settings = _pulses(setup), self.layouts
        if target := self.options.target_error:
            needed = (_ERROR_PER_NOISE * self._checker.noise / target) ** 2
            settings = int(np.clip(needed, self._least, settings))
        dc = DryRun.of(setup, np.array([list(self.operating_point.values())]), 1, 0, 1)
        limits = {line: ends for line, ends in pulses.limits.items() if line in dc.limits}
        move = pulses.duration({}, {line: max(ends, key=abs) for line, ends in limits.items()})
        parts = math.ceil(setup.scans_per_setting())
        steps = parts * (_SEARCH_STEPS + settings * _TYPICAL_STEPS)
        seconds = dc.seconds + settings * move + steps * setup.readout.seconds_per_step
        rows = {f"{line} pulse": ends for line, ends in limits.items()}
        units = dc.units | {f"{line} pulse": unit for line, unit in setup.units(pulses).items()}
        return DryRun(
            dc.voltages | rows, dc.limits | rows, settings, settings * parts, steps, seconds, units
        )

    def prepared(self, bench: Bench) -> AbstractContextManager[None]:
        """Go to the operating point."""
        return bench.pulsing(self.operating_point, _pulses(bench.setup))

    def dc_voltages(self, voltages: Floats) -> Floats:
        """Return the operating point, since a qubit is read out after its pulse."""
        return np.array(list(self.operating_point.values()))

    def next_request(self) -> Request | None:
        """Return a probe, or once they are over a layout."""
        if self.tracker is None:
            if (probe := self._next_probe()) is not None:
                return Request(np.pad(probe, (0, len(self.limits) - len(probe))), purpose="probe")
            self._begin_tracking()
        count, target = len(self.settings), self.options.target_error or 0
        precise = count >= self._least and self.learning_curve.get(count, np.inf) < target
        if self.tracker is None or precise or count >= self.layouts:
            return None
        parameters, wanted = self.tracker.fit.parameters, self.tracker.wanted
        amplitudes = pulse_layout(
            Reach(self._region, parameters, ~wanted),
            self._rules,
            self.voltages[[each.purpose == "layout" for each in self.settings]],
            self._resting_frequencies,
            self.options.random(count),
        )
        return Request(amplitudes, np.where(wanted, predict(parameters, amplitudes)[0], np.nan))

    def measure(self, request: Request, bench: Bench) -> None:
        """Scan for the qubits during these pulses, widening on a miss."""
        amplitudes, f_max, tracker = bench.current.voltages, self.rest.f_max, self.tracker
        if tracker is None:
            wanted, is_seen, linewidth = self._probed, self._checker.is_seen, self.linewidth
            centre, error = self._resting_frequencies, np.full(len(f_max), _RESTING_ERROR)
        else:
            wanted, is_seen = tracker.wanted, tracker.is_seen
            linewidth = tracker.linewidths(self.linewidth)
            centre, error = tracker.fit.expect(amplitudes)
        everywhere = Windows.everywhere(f_max, linewidth).only(wanted)
        everywhere = everywhere._replace(high=f_max + _ABOVE_F_MAX)
        bounds = everywhere._replace(low=f_max / 2)
        likely = Windows.around(centre, error, linewidth).only(wanted).within(bounds)
        if tracker is not None:
            far = everywhere.only((error > VAGUE_ERROR) & ~tracker.lost)
            ladder = scan_ladder(likely, far, bounds=bounds)
        elif len(self.settings) > 1:  # The pulses are by now too strong to leave a line nearby.
            ladder = [everywhere.only(amplitudes[: len(f_max)] != 0)]
        else:
            ladder = scan_ladder(likely, everywhere, FIRST_PULSE, bounds)
        search(bench.scan, ladder, is_seen, share_length=bench.simultaneous)

    def observe(self, setting: BiasSetting) -> None:
        """Keep a probe for later, and learn from a layout."""
        if setting.purpose == "layout" and self.tracker is None:
            self._begin_tracking()
        super().observe(setting)
        if (tracker := self.tracker) is not None:
            tracker.observe(setting.voltages, 0, observations_of(setting))
            if len(tracker.fit.voltages) == len(self.settings):
                errors = tracker.fit.uncertainty.crosstalk_errors(tracker.fit.parameters)
                self.learning_curve[len(self.settings)] = self._typical(errors, tracker.wanted)

    def standing(self) -> Standing:
        """Return the learning curve."""
        return Standing(dict(self.learning_curve), of_elements=True)

    def analyse(self) -> Result:
        """Return the pulsed calibration that the settings so far give."""
        if self.tracker is None or self.settings[-1].purpose == "probe":
            if self._next_probe() is not None or self._probe_result()[2].any():
                raise AnalysisError("The run ended while it was probing the lines. Resume it.")
            raise AnalysisError(
                "The pulses moved no qubit, or no line was found. Check that the readout plays the "
                "amplitudes of the pulse rack during its scans, and that its limits are wide."
            )
        final = self.tracker.finished()
        found = conclude(final.fit, self._guess, final.wanted, self._region, Estimator())
        learned = found.calibration
        assert learned.uncertainty is not None
        learned = learned.replace(uncertainty=with_neighbour_errors(learned.uncertainty, final.fit))
        error = self._typical(learned.crosstalk_error.values, learned.calibrated)
        calibration = learned.replace(
            regime="pulsed",
            operating_point=self.operating_point,
            verdict=learned.verdict + self._verdict(learned, error),
            summary={**learned.summary, "element_error": error},
        )
        # A line that was never pulsed keeps the wide error bars of the prior.
        curve = "element_error", self.learning_curve, ""
        data = fit_table(calibration, found, self.voltages, curve, self._pulsed_lines)
        broken = np.isin(calibration.qubits, list(calibration.verdict.qubits_with(_BROKEN.code)))
        data["broken"] = "qubit", broken, {"units": ""}
        return Result("fast_flux", calibration.verdict, data, calibration.summary, calibration)

    @property
    def _resting_frequencies(self) -> Floats:
        model = self.rest.model
        return model.predict(model.state(np.zeros((1, len(self.limits))))).alone.value[0]

    @property
    def _pulsed_lines(self) -> Mask:
        return np.asarray(np.ptp(self._region.limits, axis=1) > 0)

    def _typical(self, errors: Floats, rows: Mask) -> float:
        """Return the median error of the elements among these qubits, or of a lone one's row."""
        others = (np.eye(len(rows), len(self.limits)) == 0) & self._pulsed_lines
        if rows.sum() > 1:
            others[:, : len(rows)] &= rows
        return float(np.median(errors[rows][others[rows]])) if others[rows].any() else 0.0

    def _fit_probes(self, probes: Sequence[BiasSetting]) -> tuple[Floats, Floats]:
        """Return each own line's flux per amplitude, and how far (Hz) its qubit moved."""
        seen = Observations.stack([observations_of(each) for each in probes])
        seen = seen._replace(centre=self._checker.plausible_centres(seen))
        amplitudes = np.array([each.voltages for each in probes])
        return probe_lines(self.rest, amplitudes, seen, self._largest)

    def _suspects(self, probes: Sequence[BiasSetting]) -> Mask:
        """Return the qubits that moved so little in these probes that it may be crosstalk."""
        sensitivity, excursion = self._fit_probes(probes)
        swing, moved = np.abs(sensitivity) * self._largest, excursion > _LEAST_EXCURSION
        if not moved.any():
            return moved
        weak = swing < _SUSPECT_SHARE * min(np.quantile(swing[moved], _SOUND_QUANTILE), _SOUND_FLUX)
        return np.asarray(np.isfinite(excursion) & (weak | ~moved))

    def _next_probe(self) -> Floats | None:
        """Return the own-line amplitudes of the next probe, if another is needed."""
        probes, count = self.settings, len(self._probed)
        earlier = self.voltages[:, :count]
        if len(probes) < PROBES:
            sensitivity = self._fit_probes(probes)[0] if len(probes) > 1 else np.zeros(count)
            own = probe_amplitudes(earlier, self.limits[:count], self.rest.offset, sensitivity)
            return np.asarray(self._probed * own)
        if len(probes) == PROBES and (suspects := self._suspects(probes)).any():
            return np.asarray(suspects * earlier[np.abs(earlier).argmax(axis=0), np.arange(count)])
        return None

    def _probe_result(self) -> tuple[Floats, Floats, Mask]:
        """Return ``_fit_probes`` of all the probes, and the lines that work."""
        probes = [each for each in self.settings if each.purpose == "probe"]
        sensitivity, excursion = self._fit_probes(probes)
        on = np.abs([each.voltages[: len(excursion)] for each in probes]) > _OFF * self._largest
        if not on[-1, self._probed].all():
            # Only probes with the sound lines off show how far a suspect moves by its own line.
            suspects = self._suspects(probes[:-1])
            if (alone := ~(on & ~suspects).any(axis=1))[-1]:
                by_itself = self._fit_probes([probes[index] for index in np.flatnonzero(alone)])[1]
                excursion = np.where(suspects, by_itself, excursion)
        working = self._probed & (excursion > _LEAST_EXCURSION) & (sensitivity != 0)
        return sensitivity, excursion, working

    def _begin_tracking(self) -> None:
        rest, (sensitivity, excursion, working) = self.rest, self._probe_result()
        if not working.any():
            return
        unwired, unseen = self._largest == 0, np.isnan(excursion)
        broken = self._probed & ~working & ~unseen
        names, findings = np.array(rest.qubits), Findings("fast_flux")
        excluded: dict[str, str] = {}
        for failure, rows in ((_UNWIRED, unwired), (NO_LINE, unseen & ~unwired), (_BROKEN, broken)):
            if (hit := names[rows & rest.calibrated]).size:
                findings.note(failure.code, hit, f"{failure.reason}.")
                excluded |= dict.fromkeys(hit.tolist(), failure.reason)
        typical = np.median(np.abs(sensitivity[working])) * np.sign(rest.period)
        self._guess = rest.replace(
            period=1 / np.where(working, sensitivity, typical),
            excluded=excluded | {**rest.excluded},
            verdict=rest.verdict + findings.verdict,
        )
        limits = self.limits.copy()
        limits[np.flatnonzero(broken)] = 0  # Nothing more is sent down a broken line.
        self._region = Region(limits, rest.chip.branch_signs(), _BAND)
        known = self._checker.model.zz
        self._rules = DetuningRules(rest.chip, rest.avoid, pole_shift=known.pole_shift())
        # Pulsed spectroscopy may excite the neighbours more or less, so the shift is fitted anew.
        correction = known.anharmonicity_correction if known.settled else None
        zz = replace(ZZShift.of(rest.chip, zz_option(self.options.zz), correction), settled=False)
        self.tracker = Tracker(self._guess, PulsePrior(self._guess, limits), working, zz)
        for setting in self.settings:
            self.tracker.observe(setting.voltages, 0, observations_of(setting))

    def _verdict(self, learned: Calibration, error: float) -> Verdict:
        names, good = np.array(learned.qubits), learned.calibrated
        findings = Findings("fast_flux")
        if 2 * good.sum() < self._probed.sum():
            text = "Most qubits did not follow their pulses. Check the pulse rack's wiring."
            findings.fault("pulses_ignored", (), text)
        if len(self.settings) < self._least:
            text = "There are too few settings to tell the lines apart. Resume the run."
            findings.fault("uncertain", (), text)
        if error > _TARGET_MARGIN * (self.options.target_error or np.inf):
            text = f"The elements are known to {error:.4%} only. Allow more layouts."
            findings.note("target_missed", (), text)
        if (unsigned := good & (np.abs(self.rest.offset) < _CLEAR_SIDE)).any():
            findings.note(
                "pulse_sign",
                names[unsigned],
                "a pulse's sign does not show at a sweet spot, and may be opposite to the DC "
                "flux; frequencies and the matrix hold either way.",
            )
        if (moved := good & (np.abs(learned.offset - self.rest.offset) > _CLEAR_SIDE)).any():
            findings.note("drift", names[moved], "drifted since the DC calibration.")
        return findings.verdict


def _pulses(setup: Setup) -> FluxRack:
    if setup.pulses is None:
        raise InputError(
            "A fast flux run needs Setup(..., pulses=FluxRack(...)), a second rack whose lines "
            "are the pulse amplitudes."
        )
    return setup.pulses


class FastFluxAnalysis(FluxAnalysis):
    """Learns a pulsed calibration.

    ``data`` holds, per (setting, line), the pulse amplitude as ``voltage``; per (setting, qubit),
    the uncoupled ``frequency``, its ``residual`` and whether it was ``used``; per setting, the
    median ``element_error`` reached by then; per (qubit, line), ``crosstalk`` and
    ``crosstalk_error``, NaN where nothing was measured; and per qubit, ``broken``.
    """

    record, procedure, changeable = FastFluxOptions, PulseTrainer, ("zz",)


class FastFluxTrainingRun(FluxExperiment):
    """Learns the pulsed crosstalk matrix and each line's pulsed period.

    Args:
        setup: What to run on. It needs ``pulses``; any amplitude within their limits may be played.
        calibration: The DC calibration, for the spectra and the flux at the operating point.
        layouts: The most settings to spend. Default: 128, or more on a large chip.
        operating_point: The DC voltages by line; lines left out are at zero. Default: every qubit
            at its sweet spot.
        target_error: Stop once the median standard error of the elements is this small. The
            default puts an element of 0.01% three errors from zero. None spends all ``layouts``.
        seed: Fixes the layouts. Default: a random one, which is stored.
        zz: The ZZ shift to correct, as for ``CrosstalkTrainingRun``.
    """

    kind, analysis_class = FastFluxOptions.kind, FastFluxAnalysis

    @notes_arguments
    def __init__(
        self,
        setup: Setup,
        calibration: Calibration,
        layouts: int | None = None,
        *,
        operating_point: Mapping[str, float] | None = None,
        target_error: float | None = 3.3e-5,
        seed: int | None = None,
        zz: str | float = "auto",
    ) -> None:
        super().__init__(setup, calibration, spelled_out(FastFluxOptions))

    @property
    def racks(self) -> tuple[FluxRack, FluxRack]:
        """The DC rack, and the rack of pulse amplitudes."""
        return self.setup.rack, _pulses(self.setup)

    def wiring(self) -> dict[str, str]:
        """Return the Parameters of both racks."""
        pulses = {f"{line} pulse": source for line, source in self.racks[1].wiring().items()}
        return super().wiring() | pulses
