"""Repeating or continuing a stored run."""

import inspect
from typing import Any

from ..errors import StorageError
from ..model.calibration import Calibration
from ..parsing.names import require_known
from ..storage.database import Database, RunKey
from ..storage.measurements import Measurement, load_measurement
from ..storage.results import Result
from .base import FluxExperiment
from .calibrate import calibrate, recalibrate
from .direct import DirectCrosstalkRun
from .fast_flux import FastFluxTrainingRun
from .jobs import job_name
from .ramsey import RamseyRun
from .setup import Setup
from .spectroscopy import SpectroscopySweep
from .training import CrosstalkTrainingRun
from .validation import ValidationRun

_CLASSES: tuple[type[FluxExperiment], ...] = (
    SpectroscopySweep,
    CrosstalkTrainingRun,
    ValidationRun,
    FastFluxTrainingRun,
    RamseyRun,
    DirectCrosstalkRun,
)
EXPERIMENTS = {experiment.kind: experiment for experiment in _CLASSES}


def experiment_of(measurement: Measurement, setup: Setup, **changes: Any) -> FluxExperiment:
    """Return the experiment that a stored recipe describes, on today's set-up."""
    recipe = measurement.recipe
    if recipe.kind not in EXPERIMENTS:
        raise StorageError(
            f"Run {measurement.run_id} is a {recipe.kind!r} run, which this release does not "
            "know. Upgrade qcodes-fluxcal."
        )
    experiment: Any = EXPERIMENTS[recipe.kind]
    options = {**recipe.options, **changes}
    require_known(options, list(inspect.signature(experiment.__init__).parameters)[3:], "option")
    built: FluxExperiment = experiment(setup, recipe.calibration, **options)
    return built


def rerun(
    run: RunKey,
    setup: Setup,
    *,
    database: Database = None,
    restore: bool = True,
    progress: bool = False,
    **changes: Any,
) -> Result:
    """Measure a stored run's recipe again, on today's set-up and within today's limits.

    Args:
        run: The id or GUID of a measurement, or of one of its analyses.
        setup: What to run on. The new runs go into its database.
        database: Where the old run is. Default: the set-up's.
        restore: Ramp the rack back to where it was found.
        progress: Show a progress bar.
        **changes: Options of the recipe to change, such as ``seed``.
    """
    measurement = load_measurement(run, database or setup.database, traces=False)
    return experiment_of(measurement, setup, **changes).run(restore=restore, progress=progress)


def resume(
    run: RunKey, setup: Setup, *, restore: bool = True, progress: bool = False
) -> Result | Calibration:
    """Continue the call that a run belongs to, and return what that call returns."""
    measurement = load_measurement(run, setup.database, traces=False)
    calls: dict[str, Any] = {"calibrate": calibrate, "recalibrate": recalibrate}
    if call := calls.get(job_name(measurement.header.job)):
        calibration: Calibration = call(setup, resume=run, restore=restore, progress=progress)
        return calibration
    return experiment_of(measurement, setup).run(resume=run, restore=restore, progress=progress)
