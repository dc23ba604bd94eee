"""The calls that chain experiments, from a chip file or an old calibration to a validated one."""

import inspect
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from functools import wraps
from typing import Any, ParamSpec

import numpy as np

from ..errors import AnalysisError, FluxcalWarning
from ..learning.estimator import DEFAULT_TOLERANCE
from ..model.alignment import aligned
from ..model.calibration import Branch, Calibration
from ..model.checks import require_count
from ..model.region import PAPER_BAND
from ..parsing.names import require_known
from ..planning.sweeps import sweep_ends
from ..storage.database import RunKey
from ..storage.results import latest_calibration
from .arguments import given_arguments, require_as_started
from .base import FluxExperiment, options_of, warn_if_complete
from .dry_run import DryRun
from .jobs import Job, open_job, with_seed
from .setup import Setup
from .spectroscopy import ARC_FLUX, PAPER_ARC_POINTS, SpectroscopySweep
from .training import CrosstalkTrainingRun
from .validation import ValidationRun

_P = ParamSpec("_P")
_FOR_VALIDATION = ("seed", "tolerance", "qubits", "branch", "band", "around")


def open_call(name: str, setup: Setup, given: Mapping[str, Any]) -> Job:
    """Return the job of "calibrate" or "recalibrate", with the arguments that were spelled out."""
    job = open_job(name, setup, options_of(given), given.get("resume", False))
    if job.recipe is not None:
        start = _as_guess(given.get("start", given.get("calibration")), setup)
        require_as_started(job, options_of(given), start and aligned(start, setup.chip))
    return job


def _checked_on_resume(call: Callable[_P, Calibration]) -> Callable[_P, Calibration]:
    """Refuse to resume with other arguments. The call itself cannot tell them from defaults."""

    @wraps(call)
    def checked(*args: _P.args, **kwargs: _P.kwargs) -> Calibration:
        if kwargs.get("resume", False) is not False:
            given = given_arguments(call, *args, **kwargs)
            open_call(call.__name__, given["setup"], given)
        return call(*args, **kwargs)

    return checked


@_checked_on_resume
def calibrate(
    setup: Setup,
    layouts: int | None = None,
    *,
    method: str = "joint",
    seed: int | None = None,
    start: Any = None,
    target_error: float | None = None,
    branch: Branch = None,
    one_sided: bool = False,
    band: tuple[float, float] = PAPER_BAND,
    zz: str | float = "auto",
    optimizer: str = "lbfgs",
    validation: int = 10,
    tolerance: float = DEFAULT_TOLERANCE,
    resume: bool | RunKey = False,
    restore: bool = True,
    progress: bool = False,
) -> Calibration:
    """Go from a chip file to a validated calibration. A bad verdict comes with a warning.

    Args:
        setup: What to run on.
        layouts: The bias settings spent on learning. Default: from the chip's size.
        method: "joint", or "paper", whose one-qubit-at-a-time arcs come on top.
        seed: Fixes the layouts. Default: a random one, which is stored.
        start: A known matrix S, or an old ``Calibration``, as the first guess.
        target_error: Stop once the predicted median error (Hz) is this small.
        branch: The sides to be accurate on: "positive", "negative", or by qubit.
        one_sided: Keep to that side of the guessed sweet spot, as hysteretic chips need.
        band: The least and the most detuning below f_max (Hz) to be accurate in.
        zz: The ZZ shift to correct: "auto" fits its strength, True is the paper's, False none.
        optimizer: For "paper": "lbfgs", "sgd" or "adam".
        validation: The validation layouts that follow.
        tolerance: The largest measured median error (Hz) for a good verdict.
        resume: Continue this chip's newest calibration, or the one that a given run is part of.
        restore: Ramp the rack back to where it was found, however the call ends.
        progress: Show progress bars.
    """
    job = open_job("calibrate", setup, options_of(locals()), resume)
    return _run(job, setup, _as_guess(start, setup), restore, progress)


@_checked_on_resume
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
    resume: bool | RunKey = False,
    restore: bool = True,
    progress: bool = False,
) -> Calibration:
    """Bring a calibration up to date with narrow scans. ``compare`` shows what changed.

    The verdict is bad if what was retrained does not explain the data.

    Args:
        setup: What to run on.
        calibration: Default: the chip's newest good one in the database.
        retrain: "all", or some of "offsets", "periods", "matrix" and "spectrum".
        layouts: The bias settings spent on learning. Default: six for the offsets alone.
        qubits: Retrain only these rows.
        around: Train close to this layout, {qubit: Hz}, instead of over the band.

    The other arguments are those of ``calibrate``.
    """
    job = open_job("recalibrate", setup, options_of(locals()), resume)
    if calibration is None and job.recipe is None:
        calibration = latest_calibration(setup.chip, setup.database)
    return _run(job, setup, calibration, restore, progress)


def dry_run(setup: Setup, calibration: Calibration | None = None, **options: Any) -> DryRun:
    """Return the voltage range, scans and time of ``calibrate(setup, **options)``. Moves nothing.

    With a ``calibration``, those of ``recalibrate``.
    """
    call = calibrate if calibration is None else recalibrate
    start = calibration or _as_guess(options.get("start"), setup)
    defaults = options_of({p.name: p.default for p in inspect.signature(call).parameters.values()})
    require_known(options_of(options), defaults, f"option of {call.__name__}")
    chosen = with_seed(defaults | options_of(options))
    runs = _rehearse(call.__name__, setup, start, chosen)
    return sum((run.dry_run() for run in runs[1:]), runs[0].dry_run())


def _as_guess(start: Any, setup: Setup) -> Calibration | None:
    if start is None or isinstance(start, Calibration):
        return start
    return Calibration.from_chip(setup.chip, start)


def _arcs(setup: Setup, start: Calibration | None, options: Mapping[str, Any]) -> SpectroscopySweep:
    chip, limits = setup.chip, setup.limits()
    bias = None
    if options["one_sided"]:
        signs = chip.branch_signs(options["branch"])
        ends = sweep_ends(start or Calibration.from_chip(chip), limits, ARC_FLUX, signs)
        bias = dict(zip(chip.qubits, np.linspace(*ends, PAPER_ARC_POINTS).T, strict=True))
    # An offset is the flux with every line at zero.
    hold = dict(zip(chip.line_names, np.clip(0.0, *limits.T).tolist(), strict=True))
    return SpectroscopySweep(setup, start, arc=True, bias=bias, hold=hold)


def _training(
    name: str, setup: Setup, start: Calibration | None, options: Mapping[str, Any]
) -> CrosstalkTrainingRun:
    chosen = {key: value for key, value in options.items() if key != "validation"}
    warm = name == "recalibrate" or options["method"] == "paper"
    return CrosstalkTrainingRun(setup, start, warm=warm, **chosen)


def _validation(setup: Setup, start: Calibration, options: Mapping[str, Any]) -> ValidationRun:
    chosen = {key: value for key, value in options.items() if key in _FOR_VALIDATION}
    return ValidationRun(setup, start, options["validation"], **chosen)


def _rehearse(
    name: str, setup: Setup, start: Calibration | None, options: Mapping[str, Any]
) -> list[FluxExperiment]:
    """Build every experiment on the first guess, so that bad options fail before anything moves."""
    require_count("validation", options["validation"], 0)
    runs: list[FluxExperiment] = [_training(name, setup, start, options)]
    if options.get("method") == "paper":
        runs.append(_arcs(setup, start, options))
    if options["validation"]:
        guess = runs[0].start.replace(excluded={})
        runs.append(_validation(setup, guess, options))
    return runs


def _run(
    job: Job, setup: Setup, start: Calibration | None, restore: bool, progress: bool
) -> Calibration:
    options = job.options
    start = start if job.recipe is None else job.recipe.calibration
    _rehearse(job.name, setup, start, options)
    warn_if_complete(job, "validation" if options["validation"] else "training")

    def calibration_from(experiment: FluxExperiment) -> Calibration:
        result = experiment.run_in(job, restore=False, progress=progress)
        if result.calibration is None:
            raise AnalysisError(
                f"No arc was found in run {result.run_id} ({result.verdict.reasons[0]}) Check "
                "the drive power, the readout, and f_max and the period in the chip file."
            )
        return result.calibration

    # The rack ramps back once at the end, and not between the runs.
    with setup.rack.restoring() if restore else nullcontext():
        if options.get("method") == "paper":
            start = calibration_from(_arcs(setup, start, options))
        calibration = calibration_from(_training(job.name, setup, start, options))
        if options["validation"]:
            calibration = calibration_from(_validation(setup, calibration, options))
    if not calibration.verdict.good:
        warnings.warn(f"The verdict is {calibration.verdict}", FluxcalWarning, stacklevel=3)
    return calibration
