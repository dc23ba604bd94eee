"""The training run: simultaneous spectroscopy at one layout after another."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any

import numpy as np

from ..data.observations import Observations
from ..data.progress import Standing
from ..data.scans import BiasSetting
from ..errors import FluxcalWarning, InputError
from ..fitting.observe import observations_of
from ..learning.conclusion import conclude, predicted_errors
from ..learning.estimator import (
    DEFAULT_TOLERANCE,
    METHODS,
    OPTIMIZERS,
    Estimator,
    least_layouts,
    zz_option,
)
from ..learning.leaks import leak_notes
from ..learning.prior import GROUPS, Prior
from ..learning.tracker import Tracker
from ..model.arrays import Floats, Mask
from ..model.calibration import NOT_TRAINED, Branch, Calibration
from ..model.checks import require_choice, require_count, require_hertz, selected
from ..model.parameters import F_MAX, predict
from ..model.policy import DEFAULT_POLICY, Policy
from ..model.region import PAPER_BAND, Reach
from ..model.terms.zz import ZZShift
from ..model.verdict import Findings
from ..parsing.units import format_frequency
from ..planning.design import ONE_SIDED_DEPTH, Designer
from ..planning.detuning import LOCAL_DISTANCE, DetuningRules
from ..planning.ladder import VAGUE_ERROR, scan_ladder
from ..planning.layouts import random_layout
from ..planning.regions import make_region, require_room
from ..planning.sweeps import (
    LONGEST_SWEEP,
    SHORTEST_SWEEP,
    require_flux_range,
    sweep_ladder,
    sweep_voltages,
)
from ..planning.windows import Windows, search
from ..storage.recipes import Recipe
from ..storage.results import Result
from .analysis import FluxAnalysis
from .base import FluxExperiment
from .bench import Bench
from .dry_run import DryRun
from .loop import Procedure, Request
from .options import Layout, LayoutOptions, Qubits, checked, notes_arguments, spelled_out
from .results import fit_table
from .setup import Setup

# The layouts between updates of the estimate that aims the paper's method.
_PAPER_BATCH = 5
# The default budget, in layouts per unknown and on top. More is more accurate, and costs time.
# The paper's comes to its 50 for 16 qubits. With a target error it is only a cap, and larger.
_PER_GROUP, _PAPER, _WARM, _COLD, _CAP = (4, 2), (3, 2), (1, 12), (2, 16), 4
# A run stops early only once these points, or a quarter of a small budget, have shown the noise.
_SPARE_POINTS, _SPARE_SHARE = 6, 0.25
# Qubits swept alone: this many, or one in so many. More would cost as much as the paper's arcs.
_MOST_ALONE, _QUBITS_PER_ALONE = 4, 4
# The ZZ pole's shift is rounded to 10 MHz, so that the detuning rules are seldom rebuilt.
_POLE_DIGITS = -7
# No line is sought above f_max by more than so many errors and linewidths, plus a push (Hz).
_CEILING_ERRORS, _CEILING_WIDTHS, _CEILING_PUSH = 4, 4, 3e7
# One miss is more likely a weak line than a lost qubit; this many mean that it cannot be seen.
_MOST_MISSES = 3
# The dry run's rough frequency steps, at this linewidth (Hz): of a cold start's search, and its
# growth with the lines; of any run's first scans; and of a layout of each method.
_LINEWIDTH, _SEARCH_STEPS, _STEPS_GROWTH, _FIRST_STEPS = 3e6, 1500, 30, 200
_PAPER_STEPS, _JOINT_STEPS = 170, 45


def _require_parts(name: str, retrain: Any) -> None:
    if not retrain:
        raise InputError(f"retrain is empty. Give 'all' or some of {GROUPS}.")
    for part in retrain if isinstance(retrain, list) else [retrain]:
        require_choice(name, part, ("all", *GROUPS))


Method = Annotated[str, checked(require_choice, METHODS)]
Optimizer = Annotated[str, checked(require_choice, OPTIMIZERS)]
Retrain = Annotated[str | list[str], checked(_require_parts)]
TargetError = Annotated[float | None, checked(require_hertz, 1e2, "200e3")]


class TrainingOptions(LayoutOptions):
    """The options of ``CrosstalkTrainingRun``."""

    kind = "training"
    method: Method = "joint"
    optimizer: Optimizer = "lbfgs"
    retrain: Retrain = "all"
    qubits: Qubits = None
    one_sided: bool = False
    around: Layout = None
    target_error: TargetError = None
    batch: Annotated[int | None, checked(require_count, 1)] = None
    warm: bool | None = None

    @property
    def trained(self) -> tuple[str, ...]:
        """The parameters that are trained."""
        if self.method == "paper":
            return ("matrix",)
        parts = (self.retrain,) if isinstance(self.retrain, str) else tuple(self.retrain)
        return GROUPS if "all" in parts else parts

    def warn_of_unused_optimizer(self) -> None:
        """Say so if an optimizer was chosen that the method has no use for."""
        if self.method == "joint" and self.optimizer != "lbfgs":
            text = f"optimizer={self.optimizer!r} has no effect. It is for method='paper'."
            warnings.warn(text, FluxcalWarning, stacklevel=4)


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
            start = self.start = start.replace(zones=())  # TLSs move between cooldowns.
        self.region = make_region(start, self.limits, options.branch, options.band, options.around)
        require_room(start, self.region)
        self.estimator = Estimator(options.method, options.optimizer, options.tolerance)
        self._paper = options.method == "paper"
        wanted = selected(start.chip, options.qubits)
        if warm and options.qubits is None:
            untrained = np.isin(start.qubits, list(start.verdict.qubits_with(NOT_TRAINED)))
            wanted &= start.calibrated | (untrained & (trained == GROUPS))
        prior = Prior(start, self.limits, warm=warm, retrain=trained, widths=options.policy.priors)
        if warm and trained == GROUPS and not options.around and start.method != "arcs":
            prior.allow_new_cooldown()
        learned, strength = start.summary if warm else {}, zz_option(options.zz)
        # A few layouts could not improve on what an earlier run found of the ZZ shift.
        strength = learned.get("zz_strength") if strength is None else strength
        zz = ZZShift.of(start.chip, strength, learned.get("anharmonicity_correction"))
        self._has_zz = strength != 0
        batch = options.batch or (_PAPER_BATCH if self._paper else None)
        self.tracker = Tracker(start, prior, wanted, zz, batch=batch, policy=options.policy)
        self._rules: dict[float, DetuningRules] = {}
        self._designer: Designer | None = None
        one_sided = self._paper or options.one_sided or options.around
        self._two_sided = prior.learns_matrix and not one_sided
        self.learning_curve: dict[int, float] = {}

    @cached_property
    def layouts(self) -> int:
        """The bias settings that may be spent. Asking raises if they are too few."""
        options, lines, trained = self.options, len(self.start.lines), self.options.trained
        unknowns = lines
        if "matrix" not in trained or (self.warm and options.around):
            least, (each, extra), unknowns = len(trained) + 1, _PER_GROUP, len(trained)
        elif self._paper:
            least, (each, extra) = least_layouts(lines, "paper"), _PAPER
        elif self.warm:
            least, (each, extra) = lines + 1, _WARM
        else:
            least, (each, extra) = least_layouts(lines, "joint"), _COLD
        if options.layouts is None:
            return (each * unknowns + extra) * (_CAP if options.target_error else 1)
        require_count("layouts", options.layouts, least, f" to learn this on {lines} lines")
        return options.layouts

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
        # Until there are as many layouts as lines, windows follow the unknown crosstalk.
        searching = 0 if self.warm else _SEARCH_STEPS + _STEPS_GROWTH * len(self.start.lines) ** 1.5
        steps = (searching + _FIRST_STEPS) * _LINEWIDTH / self.linewidth.min() / self.layouts
        steps += _PAPER_STEPS if self._paper else _JOINT_STEPS
        qubits = int(self.tracker.wanted.sum())
        return DryRun.of(setup, self.typical_voltages(), self.layouts, steps, qubits)

    def next_request(self) -> Request | None:
        """Return a point of a sweep while qubits are lost, and otherwise a layout."""
        tracker = self.tracker
        if tracker.sweep is not None and self._sweep_is_over():
            tracker.close_sweep()
        if tracker.sweep is None and not self._paper:
            self._sweep_the_lost()
        if (sweep := tracker.sweep) is not None:
            index, one_sided = len(tracker.voltages) - sweep.first, self.options.one_sided
            voltages = sweep_voltages(self.start, self.region, sweep.rows, index, one_sided)
            return Request(voltages, None, sweep.number, "sweep")
        if self.spent >= self.layouts or not tracker.fit.tracked.any() or self._is_precise(tracker):
            return None
        voltages = self._next_layout(self.options.random(len(tracker.voltages)))
        targets = predict(tracker.fit.parameters, voltages)[0]
        return Request(voltages, np.where(tracker.fit.tracked, targets, np.nan))

    def measure(self, request: Request, bench: Bench) -> None:
        """Scan for the qubits, widening on a miss."""
        linewidth = self.tracker.linewidths(self.linewidth)
        if request.purpose == "sweep":
            ladder = sweep_ladder(self.tracker, request.voltages, linewidth)
        else:
            ladder = self._layout_ladder(request.voltages, linewidth)
        share_length = bench.simultaneous and not self._paper
        groups = np.zeros(len(linewidth), dtype=np.intp)
        if self.options.around and request.targets is not None and self._has_zz:
            # The user's layout may lie at a ZZ pole, whose shift would then pass for an offset.
            groups = self._rules_with(self._pole_shift()).drive_groups(request.targets)
        for group in np.unique(groups):
            own = [rung.only(groups == group) for rung in ladder]
            search(bench.scan, own, self.tracker.is_seen, share_length=share_length)

    def observe(self, setting: BiasSetting) -> None:
        """Learn from the lines in one setting's traces."""
        super().observe(setting)
        self.learn(setting.voltages, setting.sweep, observations_of(setting))

    def learn(self, voltages: Floats, sweep: int, observations: Observations) -> None:
        """Learn from one setting's lines, wherever they come from."""
        self.tracker.observe(voltages, sweep, observations)
        fit = self.tracker.fit
        if len(fit.voltages) == len(self.tracker.voltages) and fit.tracked.any():
            errors = predicted_errors(fit.parameters, fit.uncertainty, self.region, self._idle())
            self.learning_curve[len(fit.voltages)] = float(np.median(errors[fit.tracked]))

    def standing(self) -> Standing:
        """Return the learning curve, and the qubits that the fit does not hold."""
        unheld = np.array(self.start.qubits)[self.tracker.wanted & ~self.tracker.fit.tracked]
        return Standing(dict(self.learning_curve), unidentified=tuple(unheld.tolist()))

    def analyse(self) -> Result:
        """Return the calibration that the settings so far give."""
        final = self.tracker.finished()
        found = conclude(final.fit, self.start, final.wanted, self.region, self.estimator)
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
        calibration = found.calibration.replace(verdict=verdict)
        curve = "predicted_error", self.learning_curve, "Hz"
        data = fit_table(calibration, found, final.fit.voltages, curve)
        return Result("training", verdict, data, calibration.summary, calibration)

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

    def _layout_ladder(self, voltages: Floats, linewidth: Floats) -> list[Windows]:
        tracker, fit = self.tracker, self.tracker.fit
        centre, error = fit.expect(voltages)
        f_max = fit.parameters[:, F_MAX]
        everywhere = Windows.everywhere(f_max, linewidth)
        ceiling = f_max + _CEILING_ERRORS * np.sqrt(fit.uncertainty.variances()[:, F_MAX])
        ceiling = ceiling + _CEILING_PUSH + _CEILING_WIDTHS * linewidth
        likely = Windows.around(centre, error, linewidth).only(fit.tracked)
        likely = likely.within(everywhere._replace(low=f_max / 2, high=ceiling))
        likely = likely.with_companions(tracker.spread() * (error > VAGUE_ERROR), linewidth)
        if self._paper:
            likely = likely.as_in_paper()
        misses = sum(
            (seen.scanned & np.isnan(seen.centre[:, 0])).astype(int)
            for seen in tracker.observations[-_MOST_MISSES:]
        ) + np.zeros(len(centre))
        far = ((misses > 0) | (error > VAGUE_ERROR)) & (misses < _MOST_MISSES)
        return scan_ladder(likely, everywhere.only(far), bounds=everywhere._replace(low=f_max / 2))


class CrosstalkTrainingAnalysis(FluxAnalysis):
    """Learns a calibration.

    ``data`` holds, per setting: ``voltage``, the uncoupled ``frequency``, its ``residual``, whether
    it was ``used``, and the ``predicted_error`` that the run had reached by then.
    """

    record, procedure = TrainingOptions, Trainer
    changeable = (
        "method",
        "optimizer",
        "zz",
        "retrain",
        "qubits",
        "branch",
        "band",
        "tolerance",
        "policy",
    )

    def procedure_for(self, recipe: Recipe, options: TrainingOptions) -> Procedure:
        """Return a trainer that concludes by ``options.method``."""
        options.warn_of_unused_optimizer()
        # A joint run has no arcs to hold fixed, so its qubits are always tracked jointly.
        joint = TrainingOptions.from_recipe(recipe.options).method == "joint"
        trainer: Any = super().procedure_for(
            recipe, options.changed(method="joint") if joint else options
        )
        trainer.estimator = replace(trainer.estimator, method=options.method)
        return trainer


class CrosstalkTrainingRun(FluxExperiment):
    """Learns the crosstalk matrix; with ``method="joint"``, each qubit's spectrum and offset too.

    Args:
        setup: What to run on.
        calibration: Where to start. A measured one is trusted up to its error bars and some drift.
            None, or one from ``Calibration.from_chip``, counts as rough guesses.
        layouts: The bias settings to spend. Default: from the chip's size.
        method: "joint", or "paper", which holds the spectra and offsets as they are given.
        seed: Fixes the layouts. Default: a random one, which is stored.
        retrain: "all", or some of "spectrum", "offsets", "periods" and "matrix".
        qubits: Train only these rows. The other lines still take random values.
        branch: The sides to be accurate on: "positive", "negative", or by qubit.
        one_sided: Keep to that side of the guessed sweet spot, as hysteretic chips need.
        band: The least and the most detuning below f_max (Hz) to be accurate in.
        around: Train close to this layout, {qubit: Hz}, instead of over the band.
        target_error: Stop once the predicted median error (Hz) is this small.
        batch: The layouts between updates of the estimate.
        zz: The ZZ shift to correct: "auto" fits its strength, True is the paper's, False none.
        optimizer: For "paper": "lbfgs", "sgd" or "adam".
        warm: Override whether ``calibration`` is trusted (True) or only a guess (False).
        tolerance: The median error (Hz) that the verdict is judged against.
        policy: The priors, gates, spacings and criteria.
    """

    kind, analysis_class = TrainingOptions.kind, CrosstalkTrainingAnalysis
    starts_cold = True

    @notes_arguments
    def __init__(
        self,
        setup: Setup,
        calibration: Calibration | None = None,
        layouts: int | None = None,
        *,
        method: str = "joint",
        seed: int | None = None,
        retrain: str | Sequence[str] = "all",
        qubits: Sequence[str] | None = None,
        branch: Branch = None,
        one_sided: bool = False,
        band: tuple[float, float] = PAPER_BAND,
        around: Mapping[str, float] | None = None,
        target_error: float | None = None,
        batch: int | None = None,
        zz: str | float = "auto",
        optimizer: str = "lbfgs",
        warm: bool | None = None,
        tolerance: float = DEFAULT_TOLERANCE,
        policy: Policy = DEFAULT_POLICY,
    ) -> None:
        given = spelled_out(TrainingOptions)
        super().__init__(setup, calibration, given)
        TrainingOptions(**given).warn_of_unused_optimizer()
