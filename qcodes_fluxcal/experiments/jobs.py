"""The runs that belong to one call, and finding them again to resume it."""

import uuid
import warnings
from dataclasses import dataclass, field

import numpy as np

from ..errors import FluxcalWarning, InputError
from ..model.calibration import Calibration
from ..model.origin import warn_if_foreign
from ..storage.database import RunKey
from ..storage.measurements import load_measurement
from ..storage.runs import Run, list_runs
from .options import Options
from .setup import Setup


@dataclass(frozen=True)
class Job:
    """One call of an experiment's ``run``, of ``calibrate`` or of ``recalibrate``.

    Attributes:
        identifier: The call's name and a random part.
        options: The call's, with a seed drawn. A resumed job has those it was started with.
        start: The calibration that it started from, if any.
        runs: What the database already holds of it.
        simulated: Whether it measures a virtual chip.
    """

    identifier: str
    options: Options
    start: Calibration | None
    runs: list[Run] = field(default_factory=list)
    simulated: bool = False

    def last_measurement(self, kind: str) -> Run | None:
        """Return the newest run with traces of this kind, if any."""
        runs = [r for r in self.runs if r.header.role == "measurement" and r.header.kind == kind]
        return runs[-1] if runs else None

    def warn_if_complete(self, last_kind: str, stacklevel: int = 3) -> None:
        """Say so if a resumed job has nothing left to measure."""
        last = self.last_measurement(last_kind)
        if last is not None and last.header.status == "finished":
            warnings.warn(
                f"Nothing is left to resume: this is the result of run {last.run_id}, started "
                f"{last.started:%Y-%m-%d %H:%M}. Leave out resume to measure afresh.",
                FluxcalWarning,
                stacklevel=stacklevel,
            )


def job_name(identifier: str) -> str:
    """Return the name of the call behind a header's ``job``."""
    return identifier.partition(":")[0]


def open_job(setup: Setup, start: Calibration | None, given: Options, resume: bool | RunKey) -> Job:
    """Return a new job, or with ``resume`` the newest of this kind, or that of a given run.

    Raise if resuming would ignore ``start``, or an option that was spelled out. Warn if ``start``
    belongs to another bench.
    """
    name = given.kind
    runs = list_runs(setup.database) if resume is not False and setup.path.exists() else []
    if isinstance(resume, bool):
        alike = [
            r for r in runs if (job_name(r.header.job), r.header.role) == (name, "measurement")
        ]
        ours = [run for run in alike if run.header.chip == setup.chip.name]
        # Another chip's unfinished run most likely means that the chip file was edited.
        stranded = alike[-1:] if alike and alike[-1].header.status != "finished" else []
        identifier = next((run.header.job for run in reversed(ours or stranded)), None)
    else:
        identifier = load_measurement(resume, setup.database, traces=False).header.job
        if job_name(identifier) != name:
            raise InputError(f"Run {resume} belongs to {job_name(identifier)}, not to {name}.")
    if identifier is None:
        if start is not None:
            warn_if_foreign(start, setup.wiring(), setup.simulated)
        return Job(f"{name}:{uuid.uuid4().hex}", given.seeded(), start, simulated=setup.simulated)

    runs = [run for run in runs if run.header.job == identifier]
    recipe = load_measurement(runs[0].run_id, setup.database, traces=False).recipe
    recipe.require_same_bench(setup.chip, setup.wiring())
    if runs[0].header.simulated != setup.simulated:
        then, now = ("real", "mock") if setup.simulated else ("mock", "real")
        raise InputError(
            f"Cannot resume run {runs[0].run_id}: it was measured on {then} instruments, and these "
            f"are {now}. Start a new run."
        )
    stored = given.from_recipe(recipe.options if recipe.job is None else recipe.job)
    for option, value in given:
        # A seed of None asks for any seed, and the stored one is one.
        spelled = option in given.model_fields_set and (option, value) != ("seed", None)
        if spelled and value != getattr(stored, option):
            raise InputError(
                f"Cannot resume run {runs[0].run_id} with {option}={value!r}: it was started with "
                f"{option}={getattr(stored, option)!r}. Repeat that, or start a new run."
            )
    if start is not None and not _is_same(start, recipe.calibration):
        raise InputError(
            f"Cannot resume run {runs[0].run_id} with this calibration: it was started from "
            f"{'another one' if recipe.calibration else 'the chip file'}. Pass what it was "
            "started with, or start a new run."
        )
    return Job(identifier, stored, recipe.calibration, runs, setup.simulated)


def _is_same(given: Calibration, stored: Calibration | None) -> bool:
    return (
        stored is not None
        and given.excluded.keys() == stored.excluded.keys()
        and np.allclose(given.parameters, stored.parameters, rtol=1e-12, atol=0)
    )
