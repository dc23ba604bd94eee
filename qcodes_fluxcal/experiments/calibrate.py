"""The calls that chain experiments, from a chip file or an old calibration to a validated one."""

import logging
import sys
import warnings
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from tqdm.auto import tqdm

from ..errors import AnalysisError, FluxcalWarning
from ..learning.estimator import DEFAULT_TOLERANCE
from ..learning.prior import GROUPS
from ..model.calibration import Branch, Calibration
from ..model.checks import require_count
from ..model.origin import identify, warn_if_foreign
from ..model.policy import DEFAULT_POLICY, Policy
from ..model.region import PAPER_BAND
from ..planning.sweeps import sweep_ends
from ..storage.database import RunKey
from ..storage.results import Result, latest_calibration
from .base import FluxExperiment
from .dry_run import DryRun
from .jobs import Job, open_job
from .live import Live, live_view
from .options import Layout, LayoutOptions, Options, Qubits, checked, notes_arguments, spelled_out
from .setup import Setup, require_setup
from .spectroscopy import ARC_FLUX, PAPER_ARC_POINTS, SpectroscopySweep
from .training import CrosstalkTrainingRun, Method, Optimizer, Retrain, TargetError, TrainingOptions
from .validation import ValidationOptions, ValidationRun

_log = logging.getLogger(__name__)


class CalibrateOptions(LayoutOptions):
    """The options of ``calibrate``."""

    kind = "calibrate"
    method: Method = "joint"
    optimizer: Optimizer = "lbfgs"
    qubits: Qubits = None
    one_sided: bool = False
    target_error: TargetError = None
    validation: Annotated[int, checked(require_count, 0)] = 10


class RecalibrateOptions(LayoutOptions):
    """The options of ``recalibrate``."""

    kind = "recalibrate"
    retrain: Retrain = "offsets"
    qubits: Qubits = None
    around: Layout = None
    one_sided: bool = False
    target_error: TargetError = None
    validation: Annotated[int, checked(require_count, 0)] = 2


@notes_arguments
def calibrate(
    setup: Setup,
    layouts: int | None = None,
    *,
    method: str = "joint",
    seed: int | None = None,
    start: Any = None,
    qubits: Sequence[str] | None = None,
    target_error: float | None = None,
    branch: Branch = None,
    one_sided: bool = False,
    band: tuple[float, float] = PAPER_BAND,
    zz: str | float = "auto",
    optimizer: str = "lbfgs",
    validation: int = 10,
    tolerance: float = DEFAULT_TOLERANCE,
    policy: Policy = DEFAULT_POLICY,
    resume: bool | RunKey = False,
    restore: bool = True,
    progress: bool = False,
    live: Live = False,
) -> Calibration:
    """Go from a chip file to a validated calibration. A bad verdict comes with a warning.

    Args:
        setup: What to run on.
        layouts: The bias settings spent on learning. Default: from the chip's size.
        method: "joint", or "paper", whose one-qubit-at-a-time arcs come on top.
        seed: Fixes the layouts. Default: a random one, which is stored.
        start: A known matrix S, or an old ``Calibration``, as the first guess.
        qubits: Calibrate only these. Every line still moves, so that their crosstalk is learned.
        target_error: Stop once the predicted median error (Hz) is this small.
        branch: The sides to be accurate on: "positive", "negative", or by qubit.
        one_sided: Keep to that side of the guessed sweet spot, as hysteretic chips need.
        band: The least and the most detuning below f_max (Hz) to be accurate in.
        zz: The ZZ shift to correct: "auto" fits its strength, True is the paper's, False none.
        optimizer: For "paper": "lbfgs", "sgd" or "adam".
        validation: The validation layouts that follow.
        tolerance: The largest measured median error (Hz) for a good verdict.
        policy: The priors, gates, spacings and criteria.
        resume: Continue this chip's newest calibration, or the one that a given run is part of.
        restore: Ramp the rack back to where it was found, however the call ends.
        progress: Show progress bars.
        live: Show the run as it goes, as for an experiment's ``run``.
    """
    options = CalibrateOptions(**spelled_out(CalibrateOptions))
    return _run(open_call(setup, start, options, resume), setup, restore, progress, live)


@notes_arguments
def recalibrate(
    setup: Setup,
    calibration: Calibration | None = None,
    *,
    retrain: str | Sequence[str] = "offsets",
    layouts: int | None = None,
    seed: int | None = None,
    qubits: Sequence[str] | None = None,
    around: Mapping[str, float] | None = None,
    band: tuple[float, float] = PAPER_BAND,
    branch: Branch = None,
    one_sided: bool = False,
    target_error: float | None = None,
    zz: str | float = "auto",
    validation: int = 2,
    tolerance: float = DEFAULT_TOLERANCE,
    policy: Policy = DEFAULT_POLICY,
    resume: bool | RunKey = False,
    restore: bool = True,
    progress: bool = False,
    live: Live = False,
) -> Calibration:
    """Bring a calibration up to date with narrow scans. ``compare`` shows what changed.

    The verdict is bad if what was retrained does not explain the data.

    Args:
        setup: What to run on.
        calibration: Default: the chip's newest good one in the database; for a real chip, never a
            simulated one. Which it is, is logged, and shown with the progress bars.
        retrain: "all", or some of "offsets", "periods", "matrix" and "spectrum".
        layouts: The bias settings spent on learning. Default: six for the offsets alone.
        qubits: Retrain only these rows.
        around: Train close to this layout, {qubit: Hz}, instead of over the band.

    The other arguments are those of ``calibrate``.
    """
    options = RecalibrateOptions(**spelled_out(RecalibrateOptions))
    job = open_call(setup, calibration, options, resume)
    if calibration is None and job.start is not None:
        message = f"Starting from the calibration {identify(job.start)}."
        _log.info(message)
        if progress:
            tqdm.write(message, file=sys.stderr)
    return _run(job, setup, restore, progress, live)


def dry_run(setup: Setup, calibration: Calibration | None = None, **options: Any) -> DryRun:
    """Return the voltage range, scans and time of ``calibrate(setup, **options)``. Moves nothing.

    With a ``calibration``, those of ``recalibrate``.
    """
    for name in ("resume", "restore", "progress", "live"):
        options.pop(name, None)
    start = calibration or options.pop("start", None)
    record = CalibrateOptions if calibration is None else RecalibrateOptions
    return estimate(open_call(setup, start, record(**options), False), setup)


def open_call(setup: Setup, start: Any, options: Options, resume: bool | RunKey) -> Job:
    """Return the job of ``calibrate`` or ``recalibrate``. ``start`` may also be a matrix."""
    require_setup(setup)
    recalibrates = isinstance(options, RecalibrateOptions)
    if not (start is None or isinstance(start, Calibration) or recalibrates):
        start = Calibration.from_chip(setup.chip, start)
    job = open_job(setup, None if start is None else setup.adopt(start), options, resume)
    if recalibrates and job.start is None:
        latest = latest_calibration(setup.chip, setup.database, simulated=setup.simulated)
        warn_if_foreign(latest, setup.wiring(), setup.simulated)
        return replace(job, start=latest)
    return job


def estimate(job: Job, setup: Setup) -> DryRun:
    """Return what the whole of such a job takes."""
    first, *others = (experiment.dry_run() for experiment in _rehearse(job, setup))
    return sum(others, first)


def _arcs(setup: Setup, start: Calibration | None, options: Any) -> SpectroscopySweep:
    chip, limits = setup.chip, setup.limits()
    bias = None
    if options.one_sided:
        signs = chip.branch_signs(options.branch)
        ends = sweep_ends(start or Calibration.from_chip(chip), limits, ARC_FLUX, signs)
        bias = dict(zip(chip.qubits, np.linspace(*ends, PAPER_ARC_POINTS).T, strict=True))
    # An offset is the flux with every line at zero.
    hold = dict(zip(chip.line_names, np.clip(0.0, *limits.T).tolist(), strict=True))
    return SpectroscopySweep(setup, start, qubits=options.qubits, arc=True, bias=bias, hold=hold)


def _training(setup: Setup, start: Calibration | None, options: Any) -> CrosstalkTrainingRun:
    warm = isinstance(options, RecalibrateOptions) or options.method == "paper"
    return CrosstalkTrainingRun(setup, start, warm=warm, **options.shared_with(TrainingOptions))


def _validation(setup: Setup, start: Calibration, options: Any) -> ValidationRun:
    # It corrects the ZZ shift as the training did, which the calibration's summary says.
    own = {"layouts": options.validation, "zz": "auto"}
    # Its layouts move every parameter, so they join only a training that was free to do the same.
    own["join"] = TrainingOptions(**options.shared_with(TrainingOptions)).trained == GROUPS
    return ValidationRun(setup, start, **options.shared_with(ValidationOptions) | own)


def _rehearse(job: Job, setup: Setup) -> list[FluxExperiment]:
    """Build every experiment on the first guess, so that bad options fail before anything moves."""
    options: Any = job.options
    experiments: list[FluxExperiment] = [_training(setup, job.start, options)]
    if options.validation:
        experiments.append(_validation(setup, experiments[0].start.replace(excluded={}), options))
    if isinstance(options, CalibrateOptions) and options.method == "paper":
        experiments.insert(0, _arcs(setup, job.start, options))
    return experiments


def _run(job: Job, setup: Setup, restore: bool, progress: bool, live: Live) -> Calibration:
    def calibration_from(experiment: FluxExperiment) -> Calibration:
        result: Result = experiment.run_in(
            job, experiment.analysis, restore=False, progress=progress, view=view
        )
        if result.calibration is None:
            raise AnalysisError(
                f"No arc was found in run {result.run_id} ({result.verdict.reasons[0]}) Check "
                "the drive power, the readout, and f_max and the period in the chip file."
            )
        return result.calibration

    experiments = _rehearse(job, setup)
    job.warn_if_complete(experiments[-1].kind, stacklevel=5)
    # The rack ramps back once at the end, and not between the runs.
    with (
        live_view(live, *experiments) as view,
        setup.rack.restoring() if restore else nullcontext(),
    ):
        calibration = calibration_from(experiments[0])
        for later in experiments[1:]:
            later.calibration = setup.adopt(calibration)
            calibration = calibration_from(later)
    if not calibration.verdict.good:
        warnings.warn(f"The verdict is {calibration.verdict}", FluxcalWarning, stacklevel=4)
    return calibration
