"""The next pulse amplitudes of a fast flux run, and the calibration that they give."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from ..errors import AnalysisError, InputError, LimitError
from ..fitting.scans import Sightings
from ..learning.checking import Checker
from ..learning.conclusion import Conclusion, conclude
from ..learning.diagnosis import NO_LINE, Failure
from ..learning.estimator import Estimator, zz_option
from ..learning.pulses import PulsePrior, at_operating_point, probe_lines, with_neighbour_errors
from ..learning.tracker import Tracker
from ..model.arrays import Floats, Mask
from ..model.calibration import Calibration
from ..model.checks import require_count
from ..model.parameters import predict
from ..model.region import Reach, Region
from ..model.verdict import Findings, Verdict
from ..parsing.names import list_names, require_known
from .detuning import DetuningRules
from .pulse_layouts import PROBES, probe_amplitudes, pulse_layout
from .training import Request
from .windows import DEFAULT_LINEWIDTH, Scanner, Windows, known_linewidths, search

BROKEN = Failure("broken_pulse_line", "its pulse line is broken or too weak: pulses hardly move it")
_UNWIRED = Failure("no_pulse_line", "it has no pulse line")
_BAND = (1e8, 1.2e9)
_USUAL_LAYOUTS, _SPARE_LAYOUTS = 128, 8
# A working line moves its qubit by this much (Hz). One that gives less than this share of the
# others' flux is probed once more, with the sound lines off.
_LEAST_EXCURSION, _SUSPECT_SHARE = 2e7, 0.5
# Nearer to a sweet spot than this (flux quanta), drift may have put a qubit on either side.
_CLEAR_SIDE = 0.02


def operating_voltages(dc: Calibration, given: Any) -> dict[str, float]:
    """Return every line's DC voltage: as ``given``, or with all qubits at their sweet spots."""
    dc.require_regime("dc", "The operating point of a fast flux run")
    if given is None:
        return dc.voltages_for_flux({name: 0.0 for name in dc.qubits if name not in dc.excluded})
    if not isinstance(given, Mapping):
        raise InputError(f"operating_point maps lines to DC voltages; got {given!r}.")
    require_known(given, dc.lines, "line")
    return dc.voltages_for_flux({}, hold=given)


class PulseTrainer:
    """Plans a fast flux run and learns from it, in the same turns as ``Trainer``.

    The first ``PROBES`` settings find each line's period, or that it is broken. After them every
    qubit is pulsed onto a slope at once, while the signs of the other pulses change.
    """

    def __init__(
        self,
        dc: Calibration,
        limits: Floats,
        options: Mapping[str, Any],
        linewidth: float = DEFAULT_LINEWIDTH,
    ) -> None:
        self.operating_point = operating_voltages(dc, options["operating_point"])
        self.rest = at_operating_point(dc, np.array(list(self.operating_point.values())))
        self._limits, self._options, self._zz = limits, options, zz_option(options["zz"])
        self._linewidth = known_linewidths(dc, linewidth)
        self._reach = np.abs(limits[: len(dc.qubits)]).max(axis=1)
        self._probed: Mask = dc.calibrated & (self._reach > 0)
        self.least = PROBES + int((np.ptp(limits, axis=1) > 0).sum()) + _SPARE_LAYOUTS
        self.layouts = options["layouts"]
        if self.layouts is None:
            self.layouts = max(_USUAL_LAYOUTS, 2 * self.least)
        self._check()
        self.settings: list[tuple[Floats, Sightings]] = []
        self.learning_curve: dict[int, float] = {}
        self.start, self._probes = self.rest, PROBES
        self.tracker: Tracker | None = None
        self._checker = Checker(self.rest)

    def _check(self) -> None:
        require_count("seed", self._options["seed"], 0)
        require_count("layouts", self.layouts, self.least, " to tell these lines apart")
        target = self._options["target_error"]
        if target is not None and not (isinstance(target, Real) and 0 < float(target) < 0.1):
            raise InputError(f"target_error is a part of 1, such as 3e-5; got {target!r}.")
        if (always_on := (self._limits[:, 0] > 0) | (self._limits[:, 1] < 0)).any():
            lines = list_names(np.array(self.rest.lines)[always_on])
            raise LimitError(f"The pulse limits of {lines} must include zero, which is no pulse.")
        if not self._probed.any():
            raise InputError("No calibrated qubit has a pulse line. Name each after its qubit.")

    def _amplitudes(self) -> Floats:
        return np.reshape([each[0] for each in self.settings], (-1, len(self._limits)))

    def _probe(self, which: slice | list[int] = slice(None)) -> tuple[Floats, Floats]:
        seen = Sightings.stack([each[1] for each in self.settings])
        seen = Sightings._make(values[which] for values in seen)
        seen = seen._replace(centre=self._checker.plausible_centres(seen))
        return probe_lines(self.rest, self._amplitudes()[which], seen, self._reach)

    def observe(self, amplitudes: Floats, sightings: Sightings) -> None:
        """Learn from one setting."""
        self.settings.append((amplitudes, sightings))
        if self.tracker is not None:
            self.tracker.observe(amplitudes, 0, sightings)
            if len(self.tracker.fit.voltages) == len(self.settings):
                fit = self.tracker.fit
                errors = fit.uncertainty.crosstalk_errors(fit.parameters)
                self.learning_curve[len(self.settings)] = self._typical(errors, self.tracker.wanted)
        elif len(self.settings) == PROBES and self._suspects().any():
            self._probes += 1
        elif len(self.settings) == self._probes:
            self._begin_tracking()

    def _typical(self, errors: Floats, rows: Mask) -> float:
        """Return the median error of the elements among these qubits, or of a lone one's row."""
        others = (np.eye(len(rows), len(self._limits)) == 0) & (np.ptp(self._limits, axis=1) > 0)
        if rows.sum() > 1:
            others[:, : len(rows)] &= rows
        return float(np.median(errors[rows][others[rows]])) if others[rows].any() else 0.0

    def _suspects(self) -> Mask:
        """Return the qubits that moved so little in the probes that it may have been crosstalk."""
        sensitivity, excursion = self._probe(slice(PROBES))
        swing, moved = np.abs(sensitivity) * self._reach, excursion > _LEAST_EXCURSION
        if not moved.any():
            return moved
        weak = swing < _SUSPECT_SHARE * min(np.quantile(swing[moved], 0.75), 0.4)
        return np.asarray(np.isfinite(excursion) & (weak | ~moved))

    def _begin_tracking(self) -> None:
        rest, (sensitivity, excursion) = self.rest, self._probe()
        if self._probes > PROBES:
            excursion = np.where(self._suspects(), self._probe([0, PROBES])[1], excursion)
        working = self._probed & (excursion > _LEAST_EXCURSION) & (sensitivity != 0)
        if not working.any():
            return
        unwired, unseen = self._reach == 0, np.isnan(excursion)
        broken = self._probed & ~working & ~unseen
        names, findings = np.array(rest.qubits), Findings("fast_flux")
        excluded: dict[str, str] = {}
        for failure, rows in ((_UNWIRED, unwired), (NO_LINE, unseen & ~unwired), (BROKEN, broken)):
            if (hit := names[rows & rest.calibrated]).size:
                findings.note(failure.code, hit, f"{failure.reason}.")
                excluded |= dict.fromkeys(hit.tolist(), failure.reason)
        typical = np.median(np.abs(sensitivity[working])) * np.sign(rest.period)
        self.start = rest.replace(
            period=1 / np.where(working, sensitivity, typical),
            excluded=excluded | {**rest.excluded},
            verdict=rest.verdict + findings.verdict,
        )
        # Nothing more is sent down a broken line.
        self._limits = self._limits.copy()
        self._limits[np.flatnonzero(broken)] = 0
        prior = PulsePrior(self.start, self._limits)
        tracker = self.tracker = Tracker(rest.chip, prior, working, cold=False, zz=self._zz)
        tracker.fit.silent |= ~working
        tracker.fit.neighbours.known = self._checker.neighbours.known
        self._rules = DetuningRules(
            rest.chip, rest.avoid, pole_shift=self._checker.neighbours.pole_shift()
        )
        for amplitudes, sightings in self.settings:
            tracker.observe(amplitudes, 0, sightings)

    @property
    def _region(self) -> Region:
        return Region(self._limits, self.rest.chip.branch_signs(), _BAND)

    def _is_done(self) -> bool:
        target, count = self._options["target_error"] or 0, len(self.settings)
        reached = count >= self.least and self.learning_curve.get(count, np.inf) < target
        return bool(reached or count >= self.layouts)

    def next_request(self) -> Request | None:
        """Return the next amplitudes and target frequencies, or None when the run is over."""
        count, earlier = len(self.rest.qubits), self._amplitudes()
        if len(earlier) < self._probes:
            amplitudes = np.zeros(len(self._limits))
            amplitudes[:count] = self._next_probe(earlier[:, :count])
            return Request(amplitudes, np.full(count, np.nan), purpose="probe")
        if self.tracker is None or self._is_done():
            return None
        parameters, wanted = self.tracker.fit.parameters, self.tracker.wanted
        amplitudes = pulse_layout(
            Reach(self._region, parameters, ~wanted),
            self._rules,
            earlier[self._probes :],
            predict(self.rest.parameters, 0 * earlier[0])[0],
            np.random.default_rng([self._options["seed"], len(earlier)]),
        )
        return Request(amplitudes, np.where(wanted, predict(parameters, amplitudes)[0], np.nan))

    def _next_probe(self, earlier: Floats) -> Floats:
        count = earlier.shape[1]
        if len(earlier) == PROBES:
            largest = earlier[np.abs(earlier).argmax(axis=0), np.arange(count)]
            return np.asarray(self._suspects() * largest)
        sensitivity = self._probe()[0] if len(earlier) > 1 else np.zeros(count)
        own = probe_amplitudes(earlier, self._limits[:count], self.rest.offset, sensitivity)
        return np.asarray(self._probed * own)

    def search(self, amplitudes: Floats, scanner: Scanner, *, share_length: bool = False) -> None:
        """Scan for the qubits during these pulses, widening on a miss."""
        count = len(self.rest.qubits)
        linewidth, is_seen = self._linewidth, self._checker.is_seen
        if self.tracker is None:
            wanted = self._probed
            centre = predict(self.rest.parameters, 0 * amplitudes)[0]
            error = np.full(count, 1e7)
        else:
            wanted, is_seen = self.tracker.wanted, self.tracker.is_seen
            linewidth = self.tracker.linewidths(self._linewidth)
            centre, error = self.tracker.fit.expect(amplitudes)
        everywhere = Windows.everywhere(self.rest.f_max, linewidth).only(wanted)
        everywhere = everywhere._replace(high=self.rest.f_max + 5e7)
        bounds = everywhere._replace(low=self.rest.f_max / 2)
        likely = Windows.around(centre, error, linewidth).only(wanted).within(bounds)
        if self.tracker is None:
            ladder = [likely, likely.widened(3, 2.5e8).within(bounds), everywhere]
            if len(self.settings) > 1:
                ladder = [everywhere.only(amplitudes[:count] != 0)]
        else:
            far = everywhere.only((error > 5e6) & ~self.tracker.lost)
            ladder = [likely, likely.widened(3, 6e7).within(bounds), far]
        search(scanner, ladder, is_seen, share_length=share_length)

    def conclude(self) -> Conclusion:
        """Return the pulsed calibration that the settings so far give. This ends the run."""
        if len(self.settings) < self._probes + (self.tracker is not None):
            raise AnalysisError("The run ended while it was probing the lines. Resume it.")
        if self.tracker is None:
            raise AnalysisError(
                "The pulses moved no qubit, or no line was found. Check that the readout plays the "
                "amplitudes of the pulse rack during its scans, and that its limits are wide."
            )
        tracker = self.tracker
        tracker.update()
        if (doubtful := tracker.failures(lines_only=True).mean(axis=0) > 0.12).any():
            tracker.fit.challenge(doubtful)
        found = conclude(tracker.fit, self.start, tracker.wanted, self._region, Estimator())
        learned = found.calibration
        assert learned.uncertainty is not None
        # A line that was never pulsed keeps the wide error bars of the prior.
        learned = learned.replace(
            uncertainty=with_neighbour_errors(learned.uncertainty, tracker.fit)
        )
        error = self._typical(learned.crosstalk_error.values, learned.calibrated)
        calibration = learned.replace(
            regime="pulsed",
            operating_point=self.operating_point,
            verdict=learned.verdict + self._verdict(learned, error),
            summary={**learned.summary, "element_error": error},
        )
        return found._replace(calibration=calibration)

    def _verdict(self, learned: Calibration, error: float) -> Verdict:
        names, good = np.array(learned.qubits), learned.calibrated
        findings = Findings("fast_flux")
        if 2 * good.sum() < self._probed.sum():
            text = "Most qubits did not follow their pulses. Check the pulse rack's wiring."
            findings.fault("pulses_ignored", (), text)
        if len(self.settings) < self.least:
            text = "There are too few settings to tell the lines apart. Resume the run."
            findings.fault("uncertain", (), text)
        if error > 1.2 * (self._options["target_error"] or np.inf):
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

    def pulsed_lines(self) -> Mask:
        """Return the lines whose crosstalk the layouts measured."""
        return np.asarray(np.ptp(self._limits, axis=1) > 0)
