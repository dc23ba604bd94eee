"""The runs that belong to one call, and finding them again to resume it."""

import secrets
import uuid
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ..errors import InputError
from ..storage.database import RunKey
from ..storage.measurements import load_measurement
from ..storage.recipes import Recipe, plain
from ..storage.runs import Run, list_runs
from .setup import Setup, require_setup


@dataclass(frozen=True)
class Job:
    """One call of an experiment's ``run``, of ``calibrate`` or of ``recalibrate``.

    Attributes:
        identifier: The call's name and a random part.
        options: The call's arguments, with a seed drawn if it takes one and had none.
        runs: What the database already holds of it.
        recipe: That of its first run, if there is one.
    """

    identifier: str
    options: Mapping[str, Any]
    runs: list[Run] = field(default_factory=list)
    recipe: Recipe | None = None

    @property
    def name(self) -> str:
        """The experiment's kind, "calibrate" or "recalibrate"."""
        return job_name(self.identifier)

    def last_measurement(self, kind: str) -> Run | None:
        """Return the newest run with traces of this kind, if any."""
        runs = [r for r in self.runs if r.header.role == "measurement" and r.header.kind == kind]
        return runs[-1] if runs else None


def job_name(identifier: str) -> str:
    """Return the name of the call behind a header's ``job``."""
    return identifier.partition(":")[0]


def with_seed(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return options as plain data, with a seed drawn where it is None."""
    options = plain(options)
    return options | {"seed": secrets.randbits(32)} if options.get("seed", 0) is None else options


def open_job(
    name: str,
    setup: Setup,
    options: Mapping[str, Any],
    resume: bool | RunKey,
) -> Job:
    """Return a new job, or with ``resume`` the newest of this name, or that of a given run.

    A resumed job has its stored options, not these.
    """
    require_setup(setup)
    runs = list_runs(setup.database) if resume is not False and setup.path.exists() else []
    if isinstance(resume, bool):
        alike = [
            run
            for run in runs
            if job_name(run.header.job) == name and run.header.role == "measurement"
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
        return Job(f"{name}:{uuid.uuid4().hex}", with_seed(options))

    runs = [run for run in runs if run.header.job == identifier]
    recipe = load_measurement(runs[0].run_id, setup.database, traces=False).recipe
    recipe.require_same_bench(setup.chip, setup.wiring())
    return Job(identifier, recipe.options if recipe.job is None else recipe.job, runs, recipe)
