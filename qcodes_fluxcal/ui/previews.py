"""What a calibration, a rerun or a resumed run would do. Nothing here moves a voltage."""

from collections.abc import Mapping
from typing import Any

from ..experiments.chain import CalibrateOptions, RecalibrateOptions, estimate, open_call
from ..experiments.jobs import job_name
from ..experiments.setup import Setup
from ..model.calibration import Calibration
from ..storage.database import Database, RunKey
from ..storage.measurements import load_measurement

_CALLS = {"calibrate": CalibrateOptions, "recalibrate": RecalibrateOptions}
_WHOLE = "These figures are for the whole run. What it has stored already is not measured again."


def preview_call(
    name: str,
    setup: Setup,
    start: Calibration | None,
    options: Mapping[str, Any],
    resume: bool | RunKey,
) -> str:
    """Return the dry run of "calibrate" or "recalibrate", with the stored options if it resumes."""
    job = open_call(setup, start, _CALLS[name](**options), resume)
    plan = estimate(job, setup)
    return f"{plan}\n{_WHOLE}" if job.runs else str(plan)


def preview_resume(run: RunKey, setup: Setup) -> str:
    """Return the dry run of the call that a run belongs to; raise if it cannot continue here."""
    measurement = load_measurement(run, setup.database, traces=False)
    if (name := job_name(measurement.header.job)) in _CALLS:
        return preview_call(name, setup, None, {}, run)
    from ..experiments.rerun import experiment_of

    experiment = experiment_of(measurement, setup)
    measurement.recipe.require_same_bench(setup.chip, experiment.wiring())
    return f"{experiment.dry_run()}\n{_WHOLE}"


def preview_rerun(
    run: RunKey, setup: Setup, database: Database, changes: Mapping[str, Any] | None = None
) -> str:
    """Return the dry run of a stored recipe on today's set-up."""
    from ..experiments.rerun import experiment_of

    measurement = load_measurement(run, database, traces=False)
    plan = experiment_of(measurement, setup, **(changes or {})).dry_run()
    then, now = measurement.recipe.chip.name, setup.chip.name
    return f"{plan}" + f"\nThat run was made on {then!r}, and this chip is {now!r}." * (then != now)
