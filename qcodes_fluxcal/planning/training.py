"""The next bias setting of a training run, chosen from everything measured so far."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..fitting.scans import Purpose, Sightings
from ..learning.conclusion import Conclusion, conclude, predicted_errors
from ..learning.defects import Feature
from ..learning.estimator import Estimator, zz_option
from ..learning.prior import GROUPS, Prior
from ..learning.tracker import Tracker
from ..model.arrays import Floats, Mask
from ..model.calibration import NOT_TRAINED, Calibration
from ..model.checks import selected
from ..model.parameters import F_MAX, predict
from ..model.region import Reach
from ..model.verdict import Findings
from ..parsing.units import format_frequency
from .design import ONE_SIDED_DEPTH, Designer
from .detuning import LOCAL_DISTANCE, DetuningRules
from .layouts import random_layout
from .options import TrainingOptions, make_region, require_room
from .sweeps import LONGEST_SWEEP, SHORTEST_SWEEP, require_reach, sweep_ladder, sweep_voltages
from .windows import DEFAULT_LINEWIDTH, Scanner, Windows, known_linewidths, search

_PAPER_BATCH = 5
_SPARE_POINTS = 6


class Request(NamedTuple):
    """A bias setting to measure; the fields are those of ``BiasSetting``."""

    voltages: Floats
    targets: Floats
    group: int = 0
    purpose: Purpose = "layout"


class Trainer:
    """Plans a training run and learns from it. It touches no instrument.

    Call ``next_request``, ``search`` and ``observe`` in turn, then ``conclude``. Feeding stored
    settings to ``observe`` alone restores the state, for a resumed run or a reanalysis.
    """

    def __init__(
        self,
        start: Calibration,
        limits: Floats,
        options: TrainingOptions,
        linewidth: float = DEFAULT_LINEWIDTH,
    ) -> None:
        start.require_regime("dc", "Training on DC biases")
        require_reach(start, limits)
        if not options.is_warm(start):
            # TLSs move between cooldowns.
            start = start.replace(zones=())
        self.start, self.options = start, options
        self.layouts = options.layout_count(start)
        self.region = make_region(start, limits, options.branch, options.band, options.around)
        require_room(start, self.region)
        self._paper = options.method == "paper"
        warm = options.is_warm(start)
        wanted = selected(start.chip, options.qubits)
        if warm and options.qubits is None:
            untrained = np.isin(start.qubits, list(start.verdict.qubits_with(NOT_TRAINED)))
            wanted &= start.calibrated | (untrained & (options.groups == GROUPS))
        prior = Prior(start, limits, warm=warm, retrain=options.groups)
        if warm and options.groups == GROUPS and not options.around and start.method != "arcs":
            prior.allow_new_cooldown()
        self.tracker = Tracker(
            start.chip,
            prior,
            wanted,
            cold=not warm,
            zz=zz_option(options.zz),
            batch=options.batch or (_PAPER_BATCH if self._paper else None),
        )
        if warm and "zz_strength" in start.summary and options.zz == "auto":
            self.tracker.fit.assume_zz(
                start.summary["zz_strength"], start.summary.get("anharmonicity_correction", 0.0)
            )
        self.tracker.fit.zones += [
            Feature(start.qubits.index(name), (low + high) / 2, (high - low) / 2)
            for name, low, high, _ in start.zones
        ]
        self.tracker.lost |= wanted & ~start.calibrated
        self.tracker.fit.silent |= ~wanted & ~start.calibrated
        self._rules: dict[float, DetuningRules] = {}
        self._linewidth = known_linewidths(start, linewidth)
        self._designer: Designer | None = None
        one_sided = self._paper or options.one_sided or options.around
        self._two_sided = prior.learns_matrix and not one_sided
        self.learning_curve: dict[int, float] = {}

    @property
    def spent(self) -> int:
        """The bias settings that count towards ``layouts``. Fallback sweeps come on top."""
        return sum(group <= 1 for group in self.tracker.groups)

    @property
    def rules(self) -> DetuningRules:
        """The detuning rules, clear of the ZZ pole as far as it is known by now."""
        # The paper's one-sided layouts get too alike when neighbours must be further apart.
        shift = round(self.tracker.fit.neighbours.pole_shift(cautious=not self._paper), -7)
        if shift not in self._rules:
            chip, avoid = self.start.chip, self.start.avoid
            self._rules[shift] = DetuningRules(
                chip, avoid, everywhere=self._paper, pole_shift=shift
            )
        return self._rules[shift]

    def preview(self) -> tuple[Floats, float]:
        """Return (setting, line) voltages like the run's, and its mean steps a setting."""
        fit, lines = self.tracker.fit, len(self.start.lines)
        reach = Reach(self.region, fit.parameters, ~self.start.calibrated)
        voltages = reach.sample()
        voltages[:2, reach.free] = reach.free_range().T
        if self._two_sided:
            mirrored = replace(self.region, signs=-self.region.signs)
            voltages[3::2] = Reach(mirrored, fit.parameters, ~self.start.calibrated).sample()[3::2]
        # Until there are as many layouts as lines, windows follow the unknown crosstalk.
        searching = 0 if fit.prior.warm else 1500 + 30 * lines**1.5
        steps = (searching + 200) * 3e6 / self._linewidth.min() / self.layouts
        return voltages, steps + (170 if self._paper else 45)

    def observe(self, voltages: Floats, group: int, sightings: Sightings) -> None:
        """Learn from one bias setting."""
        self.tracker.observe(voltages, group, sightings)
        fit = self.tracker.fit
        if len(fit.voltages) == len(self.tracker.voltages) and fit.tracked.any():
            errors = predicted_errors(fit.parameters, fit.uncertainty, self.region, self._idle())
            self.learning_curve[len(fit.voltages)] = float(np.median(errors[fit.tracked]))

    def next_request(self) -> Request | None:
        """Return the next bias setting, or None when the run is over."""
        tracker = self.tracker
        if tracker.sweep is not None and self._sweep_is_over():
            tracker.close_sweep()
        if tracker.sweep is None and not self._paper:
            self._sweep_the_lost()
        if tracker.sweep is not None:
            index = len(tracker.voltages) - tracker.sweep.first
            voltages = sweep_voltages(
                self.start, self.region, tracker.sweep.rows, index, self.options.one_sided
            )
            return Request(
                voltages, np.full(len(tracker.wanted), np.nan), tracker.sweep.group, "sweep"
            )
        if self.spent >= self.layouts or not tracker.fit.tracked.any() or self._target_reached():
            return None
        voltages = self._next_layout(
            np.random.default_rng([self.options.seed, len(tracker.groups)])
        )
        targets = predict(tracker.fit.parameters, voltages)[0]
        return Request(voltages, np.where(tracker.fit.tracked, targets, np.nan))

    def search(self, request: Request, scanner: Scanner, *, share_length: bool = False) -> None:
        """Scan for the qubits at a requested setting, widening on a miss."""
        linewidth = self.tracker.linewidths(self._linewidth)
        if request.group:
            ladder = sweep_ladder(self.tracker, request.voltages, linewidth)
        else:
            ladder = self._layout_ladder(request.voltages, linewidth)
        search(scanner, ladder, self.tracker.is_seen, share_length=share_length and not self._paper)

    def conclude(self, method: str | None = None) -> Conclusion:
        """Return the calibration that the settings so far give. This ends the run."""
        tracker = self.tracker
        tracker.update()
        if (doubtful := tracker.failures(lines_only=True).mean(axis=0) > 0.12).any():
            tracker.fit.challenge(doubtful)
        options = self.options
        estimator = Estimator(method or options.method, options.optimizer, options.tolerance)
        found = conclude(tracker.fit, self.start, tracker.wanted, self.region, estimator)
        findings, target = Findings("training"), options.target_error
        if self._paper and not self.rules.everywhere:
            findings.note(
                "local_rule",
                (),
                f"The 50 MHz rule cannot hold across {len(tracker.wanted)} qubits. It was applied "
                f"within {LOCAL_DISTANCE} lattice spacings.",
            )
        if target is not None and not self._target_reached():
            findings.note(
                "target_missed",
                (),
                f"The layouts ran out before the error fell to {format_frequency(target)}.",
            )
        verdict = found.calibration.verdict + findings.verdict
        return found._replace(calibration=found.calibration.replace(verdict=verdict))

    def _sweep_is_over(self) -> bool:
        assert self.tracker.sweep is not None
        done = len(self.tracker.voltages) - self.tracker.sweep.first
        if not SHORTEST_SWEEP <= done < LONGEST_SWEEP:
            return done >= LONGEST_SWEEP
        seen = np.isfinite(self.tracker.sweep_data().centres).any(axis=(0, 2))
        return bool((self.tracker.survey().identified | ~seen).all())

    def _sweep_the_lost(self) -> None:
        tracker = self.tracker
        lost = np.flatnonzero(tracker.lost)
        # When many are lost at once the chip has changed, and one sweep finds them together.
        together = lost[tracker.sweeps_joined[lost] == 0]
        if together.size:
            tracker.open_sweep(len(tracker.groups) + 1, together)
        elif lost.size and tracker.swept_alone.sum() < max(4, len(tracker.wanted) // 4):
            tracker.open_sweep(len(tracker.groups) + 1, lost[:1])

    def _target_reached(self) -> bool:
        fit, target = self.tracker.fit, self.options.target_error
        if target is None or not self.learning_curve:
            return False
        # The error bars rest on the noise, which only spare points can show.
        spare = (fit.admitted.sum(axis=0) - fit.solution.leverage.sum(axis=0))[fit.tracked]
        enough = np.median(spare) >= min(_SPARE_POINTS, self.layouts / 4)
        return bool(enough and self.learning_curve[max(self.learning_curve)] <= target)

    def _idle(self) -> Mask:
        tracker = self.tracker
        unknown = ~tracker.fit.tracked & (tracker.wanted | (not tracker.fit.prior.warm))
        return np.asarray(tracker.fit.silent | unknown)

    def _next_layout(self, random: np.random.Generator) -> Floats:
        fit, history, options = self.tracker.fit, self.tracker.voltages, self.options
        if self._designer is None or self._designer.reach.parameters is not fit.parameters:
            # Counted at the last update, so that a resumed run builds the same designer.
            remaining = self.layouts - self.spent + len(history) - len(fit.voltages) - 1
            self._designer = Designer(
                fit,
                Reach(self.region, fit.parameters, self._idle()),
                self.rules,
                len(fit.noise) if options.target_error else remaining,
                self._two_sided,
            )
        if fit.prior.learns_matrix:
            voltages = self._designer.layout(history, random)
        else:
            voltages = random_layout(self._designer.reach, self.rules, random, ONE_SIDED_DEPTH)
        if self._paper or not history:
            return voltages
        return self._designer.tempered(voltages, history[-1], random)

    def _layout_ladder(self, voltages: Floats, linewidth: Floats) -> list[Windows]:
        tracker, fit = self.tracker, self.tracker.fit
        centre, error = fit.expect(voltages)
        f_max = fit.parameters[:, F_MAX]
        everywhere = Windows.everywhere(f_max, linewidth)
        ceiling = f_max + 4 * np.sqrt(fit.uncertainty.variances()[:, F_MAX]) + 3e7 + 4 * linewidth
        likely = Windows.around(centre, error, linewidth).only(fit.tracked)
        likely = likely.within(everywhere._replace(low=f_max / 2, high=ceiling))
        if self._paper:
            likely = likely.as_in_paper()
        # One miss is more likely a weak line than a lost qubit; many mean that it cannot be seen.
        misses = sum(
            (seen.scanned & np.isnan(seen.centre[:, 0])).astype(int)
            for seen in tracker.sightings[-3:]
        ) + np.zeros(len(centre))
        far = ((misses > 0) | (error > 5e6)) & (misses < 3)
        wider = likely.widened(3, 6e7).within(everywhere._replace(low=f_max / 2))
        return [likely, wider, everywhere.only(far)]
