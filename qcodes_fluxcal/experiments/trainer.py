"""The procedure of a training run: find the qubits, then one chosen layout after another."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ..data.observations import Observations
from ..data.progress import Standing
from ..data.scans import BiasSetting
from ..errors import AnalysisError
from ..fitting.observe import observations_of
from ..learning.conclusion import conclude, predicted_errors
from ..learning.estimator import (
    Estimator,
    zz_option,
)
from ..learning.leaks import leak_notes
from ..learning.prior import GROUPS, Prior
from ..learning.sightings import Expected
from ..learning.survey import OPEN
from ..learning.tracker import Tracker
from ..model.arrays import Floats, Mask
from ..model.calibration import NOT_TRAINED
from ..model.checks import selected
from ..model.parameters import predict
from ..model.policy import Priors
from ..model.region import Reach
from ..model.terms.zz import ZZShift
from ..model.verdict import Findings
from ..parsing.units import format_frequency
from ..planning.design import ONE_SIDED_DEPTH, Designer
from ..planning.detuning import LOCAL_DISTANCE, DetuningRules
from ..planning.ladder import layout_ladder
from ..planning.layouts import random_layout
from ..planning.locator import Locator
from ..planning.regions import make_region, require_room
from ..planning.resonator_sweep import ResonatorSweep
from ..planning.sweeps import (
    LONGEST_SWEEP,
    SHORTEST_SWEEP,
    require_flux_range,
    sweep_ladder,
    sweep_voltages,
)
from ..planning.windows import Windows, search
from ..storage.results import Result
from .bench import Bench
from .dry_run import DryRun
from .loop import Procedure, Request
from .results import fit_table
from .setup import Setup
from .training_options import TrainingOptions

# The layouts between updates of the estimate that aims the paper's method.
_PAPER_BATCH = 5
# A run stops early only once these points, or a quarter of a small budget, have shown the noise.
_SPARE_POINTS, _SPARE_SHARE = 6, 0.25
# Qubits swept alone: this many, or one in so many. More would cost as much as the paper's arcs.
_MOST_ALONE, _QUBITS_PER_ALONE = 4, 4
# The ZZ pole's shift is rounded to 10 MHz, so that the detuning rules are seldom rebuilt.
_POLE_DIGITS = -7
# For the dry run: the settings of the resonators' sweep.
_RESONATOR_SETTINGS = 10
# A period from resonators holds the crosstalk of all other lines, and is good to this share.
_RESONATOR_PERIOD_ERROR = 0.4


class Trainer(Procedure[TrainingOptions]):
    """Finds the qubits along a sweep, then chooses each layout from everything measured so far.

    Attributes:
        warm: Whether ``start`` is trusted as measured, or taken as rough guesses.
        estimator: How the final matrix is learned from the lines that ``tracker`` identified.
        learning_curve: The predicted median error (Hz), by the number of settings fitted.
    """

    def begin(self) -> None:
        """Build the prior from the start, or from the chip file's guesses."""
        start, options, trained = self.start, self.options, self.options.trained
        start.require_regime("dc", "Training on DC biases")
        require_flux_range(start, self.limits)
        measured = start.uncertainty is not None or trained != GROUPS
        warm = self.warm = measured if options.warm is None else options.warm
        if not warm:
            # TLSs and resonators move between cooldowns.
            start = self.start = start.replace(zones=(), resonators={})
        self.region = make_region(start, self.limits, options.branch, options.band, options.around)
        require_room(start, self.region)
        self.estimator = Estimator(options.method, options.optimizer, options.tolerance)
        self._paper = options.method == "paper"
        wanted = selected(start.chip, options.qubits)
        if warm and options.qubits is None:
            untrained = np.isin(start.qubits, list(start.verdict.qubits_with(NOT_TRAINED)))
            wanted &= start.calibrated | (untrained & (trained == GROUPS))
        self._swept_as = start
        self._track(wanted, options.policy.priors)
        self._resonator_sweep = None
        if not (warm or self._paper) and (self.sightings.sought & wanted).any():
            self._resonator_sweep = ResonatorSweep(
                start, self.region, wanted, options.one_sided, self.sightings
            )
        self._scans_resonators = False

    def _track(self, wanted: Mask, widths: Priors) -> None:
        """Start the fit from ``start``."""
        start, options, trained, warm = self.start, self.options, self.options.trained, self.warm
        prior = Prior(start, self.limits, warm=warm, retrain=trained, widths=widths)
        if warm and trained == GROUPS and not options.around and start.method != "arcs":
            prior.allow_new_cooldown()
        learned, strength = start.summary if warm else {}, zz_option(options.zz)
        # A few layouts could not improve on what an earlier run found of the ZZ shift.
        strength = learned.get("zz_strength") if strength is None else strength
        zz = ZZShift.of(start.chip, strength, learned.get("anharmonicity_correction"))
        self._has_zz = strength != 0
        batch = options.batch or (_PAPER_BATCH if self._paper else None)
        self.tracker = Tracker(start, prior, wanted, zz, batch=batch, policy=options.policy)
        self._locator = Locator(start, self.tracker)
        deepest = [
            start.f_max[start.qubits.index(q)] - hz for q, hz in (options.around or {}).items()
        ]
        self.tracker.fit.foot = max([options.band[1], *deepest])
        self._rules: dict[float, DetuningRules] = {}
        self._designer: Designer | None = None
        one_sided = self._paper or options.one_sided or options.around
        self._two_sided = prior.learns_matrix and not one_sided
        self.learning_curve: dict[int, float] = {}

    @cached_property
    def layouts(self) -> int:
        """The bias settings that may be spent. Asking raises if they are too few."""
        return self.options.budget(len(self.start.lines), self.warm)

    @property
    def spent(self) -> int:
        """The bias settings that count towards ``layouts``. Fallback sweeps come on top."""
        sweeps = self.tracker.sweep_numbers
        return sum(sweep in (0, sweeps[0]) for sweep in sweeps)

    @property
    def rules(self) -> DetuningRules:
        """The detuning rules. Over a band, they keep clear of the ZZ pole as it is known by now."""
        # Keeping clear of it would push the training away from the user's layout.
        return self._rules_with(-np.inf if self.options.around else self._pole_shift())

    def _pole_shift(self) -> float:
        # The paper's one-sided layouts get too alike when neighbours must be further apart.
        return round(self.tracker.fit.model.zz.pole_shift(cautious=not self._paper), _POLE_DIGITS)

    def _rules_with(self, shift: float) -> DetuningRules:
        if shift not in self._rules:
            chip, avoid = self.start.chip, self.start.avoid
            self._rules[shift] = DetuningRules(
                chip,
                avoid,
                everywhere=self._paper,
                pole_shift=shift,
                spacing=self.options.policy.spacing,
            )
        return self._rules[shift]

    def check(self, setup: Setup) -> None:
        """Raise if the layouts are too few."""
        _ = self.layouts
        self._scans_resonators = setup.readout.supports_resonators

    def typical_voltages(self) -> Floats:
        """Return (setting, line) voltages like the run's."""
        parameters, idle = self.tracker.fit.parameters, ~self.start.calibrated
        reach = Reach(self.region, parameters, idle)
        voltages = reach.sample()
        voltages[:2, reach.free] = reach.free_range().T
        if self._two_sided:
            mirrored = replace(self.region, signs=-self.region.signs)
            voltages[3::2] = Reach(mirrored, parameters, idle).sample()[3::2]
        return voltages

    def estimate(self, setup: Setup) -> DryRun:
        """Return the cost of typical layouts."""
        qubits, sweep = int(self.tracker.wanted.sum()), self._resonator_sweep
        plan = DryRun.of(setup, self.typical_voltages(), self.layouts, 0, qubits)
        if sweep is not None and self._scans_resonators:
            plan += DryRun.of(setup, sweep.ends(), _RESONATOR_SETTINGS, 0, qubits)
        return plan.as_training(
            setup,
            self.linewidth.min(),
            cold=not self.warm,
            paper=self._paper,
            resonators=plan.bias_settings > self.layouts,
            may_stop=self.options.target_error is not None,
        )

    def next_request(self) -> Request | None:
        """Return a point of a sweep while qubits are lost, and otherwise a layout."""
        first = self._resonator_sweep if self._scans_resonators else None
        if first is not None and (voltages := first.next_voltages()) is not None:
            return Request(voltages, purpose="resonator")
        self._end_resonator_sweep()
        tracker = self.tracker
        if tracker.sweep is not None and self._sweep_is_over():
            tracker.close_sweep()
        if tracker.sweep is None and not self._paper:
            self._sweep_the_lost()
        if (sweep := tracker.sweep) is not None:
            index, one_sided = len(tracker.voltages) - sweep.first, self.options.one_sided
            voltages = sweep_voltages(self._swept_as, self.region, sweep.rows, index, one_sided)
            return Request(voltages, None, sweep.number, "sweep")
        if self.spent >= self.layouts or not tracker.fit.tracked.any() or self._is_precise(tracker):
            return None
        voltages = self._next_layout(self.options.random(len(tracker.voltages)))
        targets = predict(tracker.fit.parameters, voltages)[0]
        return Request(voltages, np.where(tracker.fit.tracked, targets, np.nan))

    def measure(self, request: Request, bench: Bench) -> None:
        """Scan for the qubits, widening on a miss."""
        tuner, linewidth = bench.tuner, self.tracker.linewidths(self.linewidth)
        if request.purpose == "resonator":
            assert tuner is not None
            tuner.scan(np.flatnonzero(self.tracker.wanted))
            return
        if request.purpose == "sweep":
            ladder = sweep_ladder(self.tracker, request.voltages, linewidth)
        else:
            ladder = layout_ladder(self.tracker, request.voltages, linewidth, self._paper)
        share_length = bench.simultaneous and not self._paper
        groups = np.zeros(len(linewidth), dtype=np.intp)
        if self.options.around and request.targets is not None and self._has_zz:
            # The user's layout may lie at a ZZ pole, whose shift would then pass for an offset.
            groups = self._rules_with(self._pole_shift()).drive_groups(request.targets)
        for group in np.unique(groups):
            rungs: Iterable[Windows] = ladder
            if tuner is not None and not self._paper:
                tuner.tune(np.flatnonzero(np.isfinite(ladder[0].low)))
                rungs = self._locator.narrowed(ladder, request.voltages, tuner.seen, linewidth)
            own = map(partial(Windows.only, qubits=groups == group), rungs)
            search(bench.scan, own, self.tracker.is_seen, share_length=share_length)

    def expected_resonators(self, voltages: Floats) -> Expected:
        """Return where the fit so far puts them."""
        widths, lines = self.sightings.widths, self.tracker.linewidths(self.linewidth)
        return self._locator.expect(voltages, self.sightings.expect(voltages), widths, lines)

    def observe(self, setting: BiasSetting) -> None:
        """Learn from the lines in one setting's traces."""
        super().observe(setting)
        if setting.purpose == "resonator":
            if self._resonator_sweep is not None:
                self._resonator_sweep.observe(setting, self.sightings.latest)
            return
        self._end_resonator_sweep()
        self._locator.observe(self.sightings.latest)
        observations = observations_of(setting)
        if not (setting.sweep or self._paper):
            observations = self._locator.with_hints(setting.voltages, observations)
        self.learn(setting.voltages, setting.sweep, observations)

    def _end_resonator_sweep(self) -> None:
        """Start the fit afresh, from the sweet spots and periods that the resonators showed."""
        sweep, self._resonator_sweep = self._resonator_sweep, None
        if sweep is None or not sweep.count:
            return
        guessed, widths = self.start.period, self.options.policy.priors
        self.start, self._swept_as = sweep.guesses()
        if (self.start.period != guessed).any():
            error = max(widths.guess.period, _RESONATOR_PERIOD_ERROR)
            guess = widths.guess.model_copy(update={"period": error})
            widths = widths.model_copy(update={"guess": guess})
        self._track(self.tracker.wanted, widths)
        self.tracker.belief = OPEN

    def learn(self, voltages: Floats, sweep: int, observations: Observations) -> None:
        """Learn from one setting's lines, wherever they come from."""
        self.tracker.observe(voltages, sweep, observations)
        fit = self.tracker.fit
        if len(fit.voltages) == len(self.tracker.voltages) and fit.tracked.any():
            errors = predicted_errors(fit.parameters, fit.uncertainty, self.region, self._idle())
            self.learning_curve[len(fit.voltages)] = float(np.median(errors[fit.tracked]))

    @property
    def _before_fit(self) -> int:
        """The settings of the resonator sweep, which the tracker never sees."""
        return max(len(self.settings) - len(self.tracker.voltages), 0)

    def standing(self) -> Standing:
        """Return the learning curve, and the qubits that the fit does not hold."""
        unheld = np.array(self.start.qubits)[self.tracker.wanted & ~self.tracker.fit.tracked]
        curve = {self._before_fit + count: error for count, error in self.learning_curve.items()}
        return Standing(curve, unidentified=tuple(unheld.tolist()))

    def analyse(self) -> Result:
        """Return the calibration that the settings so far give."""
        if self.settings and not self.tracker.voltages:
            raise AnalysisError("The run ended before any qubit was scanned. Resume it.")
        final = self.tracker.finished()
        found = conclude(final.fit, self.start, final.wanted, self.region, self.estimator)
        frequency, residual = map(self._locator.without_hints, (found.frequency, found.residual))
        used = found.used & np.isfinite(frequency)
        found = found._replace(frequency=frequency, residual=residual, used=used)
        findings, target = Findings("training"), self.options.target_error
        if self._paper and not self.rules.everywhere:
            findings.note(
                "local_rule",
                (),
                f"The 50 MHz rule cannot hold across {len(final.wanted)} qubits. It was applied "
                f"within {LOCAL_DISTANCE} lattice spacings.",
            )
        if target is not None and not self._is_precise(final):
            text = f"The layouts ran out before the error fell to {format_frequency(target)}."
            findings.note("target_missed", (), text)
        verdict = found.calibration.verdict + findings.verdict
        verdict += leak_notes(self.settings, self.start.qubits, "training")
        verdict += self.sightings.verdict("training")
        calibration = self._locator.conclude(
            found.calibration.replace(verdict=verdict),
            np.where(found.used, final.likely_frequencies(), np.nan),
        )
        curve = "predicted_error", self.learning_curve, "Hz"
        data = fit_table(calibration, found, final.fit.voltages, curve)
        if self._before_fit:
            # The settings of the resonator sweep keep their numbers.
            data = data.pad(setting=(self._before_fit, 0))
            data["voltage"].values, data["used"].values = self.voltages, data.used.values == 1
        return Result("training", calibration.verdict, data, calibration.summary, calibration)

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
        most_alone = max(_MOST_ALONE, len(tracker.wanted) // _QUBITS_PER_ALONE)
        if together.size:
            tracker.open_sweep(len(tracker.voltages) + 1, together)
        elif lost.size and tracker.swept_alone.sum() < most_alone:
            tracker.open_sweep(len(tracker.voltages) + 1, lost[:1])

    def _is_precise(self, tracker: Tracker) -> bool:
        fit, target = tracker.fit, self.options.target_error
        if target is None or not self.learning_curve:
            return False
        spare = (fit.admitted.sum(axis=0) - fit.solution.leverage.sum(axis=0))[fit.tracked]
        budget = self.options.layouts or self.layouts  # A reanalysis does not ask if it is enough.
        enough = np.median(spare) >= min(_SPARE_POINTS, _SPARE_SHARE * budget)
        return bool(enough and self.learning_curve[max(self.learning_curve)] <= target)

    def _idle(self) -> Mask:
        tracker = self.tracker
        unknown = ~tracker.fit.tracked & (tracker.wanted | (not self.warm))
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
