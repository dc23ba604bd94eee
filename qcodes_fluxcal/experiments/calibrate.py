"""The calls that chain experiments, from a chip file or an old calibration to a validated one."""

import logging
import sys
import warnings
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from typing import Any

from tqdm.auto import tqdm

from ..errors import AnalysisError, FluxcalWarning
from ..learning.estimator import DEFAULT_TOLERANCE
from ..model.calibration import Branch, Calibration
from ..model.origin import identify
from ..model.policy import DEFAULT_POLICY, Policy
from ..model.region import PAPER_BAND
from ..storage.database import RunKey
from ..storage.results import Result
from .base import FluxExperiment
from .chain import (
    CalibrateOptions,
    RecalibrateOptions,
    open_call,
    paper_arcs,
    takes_arcs,
    training_keywords,
    validation_keywords,
)
from .jobs import Job
from .live import Live, live_view
from .options import notes_arguments, spelled_out
from .setup import Setup
from .training import CrosstalkTrainingRun
from .validation import ValidationRun

_log = logging.getLogger(__name__)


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


def _rehearse(job: Job, setup: Setup) -> list[FluxExperiment]:
    """Build every experiment on the first guess, so that bad options fail before anything moves."""
    options: Any = job.options
    training = CrosstalkTrainingRun(setup, job.start, **training_keywords(options))
    experiments: list[FluxExperiment] = [training]
    if options.validation:
        start = training.start.replace(excluded={})
        experiments.append(ValidationRun(setup, start, **validation_keywords(options)))
    if takes_arcs(options):
        experiments.insert(0, paper_arcs(setup, job.start, options))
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
