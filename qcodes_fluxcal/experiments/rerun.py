"""Reanalysing, repeating or continuing a stored run."""

from typing import Any

from ..errors import StorageError
from ..model.calibration import Calibration
from ..parsing.names import require_known
from ..storage.database import Database, RunKey
from ..storage.measurements import Measurement, load_measurement
from ..storage.results import Result
from .analysis import FluxData
from .base import FluxExperiment
from .calibrate import calibrate, recalibrate
from .check import CheckRun
from .direct import DirectCrosstalkRun
from .fast_flux import FastFluxTrainingRun
from .jobs import job_name
from .live import Live
from .ramsey import RamseyRun
from .resonator_sweep import ResonatorSweep
from .setup import Setup
from .spectroscopy import SpectroscopySweep
from .tracking import TrackingRun
from .training import CrosstalkTrainingRun
from .validation import ValidationRun

EXPERIMENTS: tuple[type[FluxExperiment], ...] = (
    SpectroscopySweep,
    CrosstalkTrainingRun,
    ValidationRun,
    FastFluxTrainingRun,
    RamseyRun,
    DirectCrosstalkRun,
    CheckRun,
    ResonatorSweep,
    TrackingRun,
)
"""Every kind of run. A recipe's kind is looked up here, and never imported."""


def _class_of(measurement: Measurement) -> Any:
    for experiment in EXPERIMENTS:
        if experiment.kind == measurement.recipe.kind:
            return experiment
    raise StorageError(
        f"Run {measurement.run_id} is a {measurement.recipe.kind!r} run, which this release does "
        "not know. Upgrade qcodes-fluxcal."
    )


def experiment_of(measurement: Measurement, setup: Setup, **changes: Any) -> Any:
    """Return the experiment that a stored recipe describes, on today's set-up."""
    experiment, recipe = _class_of(measurement), measurement.recipe
    stored = experiment.analysis_class.record.from_recipe(recipe.options)
    require_known(changes, dict(stored), "option")
    return experiment(setup, recipe.calibration, **dict(stored) | changes)


def reanalyse(run: RunKey, database: Database = None, **options: Any) -> Result:
    """Analyse a run's raw traces again, also if it is incomplete. No instruments are needed.

    The result becomes a new child run; the raw data are not touched.

    Args:
        run: The id or GUID of a measurement, or of one of its analyses.
        database: Default: the one that QCoDeS is configured with.
        **options: Options of the analysis to change, such as ``zz=False`` or ``method="paper"``.
    """
    measurement = load_measurement(run, database)
    analysis = _class_of(measurement).analysis_class()
    analysis.set_options(**options)
    return analysis.store(measurement, FluxData.of(measurement, database))


def result_so_far(measurement: Measurement) -> Result:
    """Return what the traces of a run give, also while it is under way. Nothing is stored."""
    result: Result = _class_of(measurement).analysis_class().result_of(measurement)
    return result


def rerun(
    run: RunKey,
    setup: Setup,
    *,
    database: Database = None,
    restore: bool = True,
    progress: bool = False,
    live: Live = False,
    **changes: Any,
) -> Result:
    """Measure a stored run's recipe again, on today's set-up and within today's limits.

    Args:
        run: The id or GUID of a measurement, or of one of its analyses.
        setup: What to run on. The new runs go into its database.
        database: Where the old run is. Default: the set-up's.
        restore: Ramp the rack back to where it was found.
        progress: Show a progress bar.
        live: Show the run as it goes, as for an experiment's ``run``.
        **changes: Options of the recipe to change, such as ``seed``.
    """
    measurement = load_measurement(run, database or setup.database, traces=False)
    return experiment_of(measurement, setup, **changes).run(
        restore=restore, progress=progress, live=live
    )


def resume(
    run: RunKey, setup: Setup, *, restore: bool = True, progress: bool = False, live: Live = False
) -> Result | Calibration:
    """Continue the call that a run belongs to, and return what that call returns."""
    measurement = load_measurement(run, setup.database, traces=False)
    calls: dict[str, Any] = {"calibrate": calibrate, "recalibrate": recalibrate}
    if call := calls.get(job_name(measurement.header.job)):
        calibration: Calibration = call(
            setup, resume=run, restore=restore, progress=progress, live=live
        )
        return calibration
    return experiment_of(measurement, setup).run(
        resume=run, restore=restore, progress=progress, live=live
    )
