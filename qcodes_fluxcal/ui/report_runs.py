"""Finding the results that belong in one report."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from numbers import Integral

import numpy as np

from ..errors import InputError, StorageError
from ..model.calibration import Calibration
from ..model.verdict import Finding, Severity, Verdict
from ..storage.database import Database, RunKey, database_path
from ..storage.measurements import load_measurement
from ..storage.recipes import Recipe
from ..storage.results import Result, analyses_of, load_result
from ..storage.runs import Run, list_runs
from .interim import present_result

# Notes on arcs, which the training that follows them answers.
_OUTDATED = ("arcs_only", "undetermined")


@dataclass(frozen=True)
class Subject:
    """What a report is about.

    Attributes:
        results: In the order measured, each built on the one before.
        calibration: The one that they end in, if any.
        runs: Every run of the calls that made them.
        remarks: What the report itself has to say about missing or later runs.
    """

    results: list[Result]
    calibration: Calibration | None
    runs: list[Run] = field(default_factory=list)
    database: str | None = None
    remarks: Verdict = field(default_factory=Verdict)

    @property
    def verdict(self) -> Verdict:
        """The last word on the result, with the notes of the runs that led to it."""
        verdict = self.calibration.verdict if self.calibration else Verdict()
        if self.results:
            verdict += self.results[-1].verdict
        return verdict + self.remarks

    @property
    def summary(self) -> Mapping[str, float]:
        """The single figures. A calibration's count the settings of all its runs."""
        last = self.results[-1].summary if self.results else {}
        return {**last, **(self.calibration.summary if self.calibration else {})}

    @property
    def simulated(self) -> bool:
        """Whether any part comes from a virtual chip."""
        return any(each and each.simulated for each in (self.calibration, *self.results))

    @property
    def unfinished(self) -> Run | None:
        """The measurement whose traces so far give the last result, if it has not finished."""
        last = self.results[-1] if self.results else None
        guid = last.guid if last and last.analysis_guid is None else None
        return next(
            (r for r in self.runs if r.guid == guid and r.header.status != "finished"), None
        )

    def recipe(self, result: Result) -> Recipe:
        """Return how one of the stored ``results`` was measured."""
        return _recipe(result.guid, self.database)

    def result(self, kind: str) -> Result | None:
        """Return the last result of a kind, if any."""
        return next((each for each in reversed(self.results) if each.kind == kind), None)


def gather(source: Calibration | Result | RunKey, database: Database) -> Subject:
    """Return ``source`` with the runs that it was built on and those that built on it."""
    if isinstance(source, Calibration):
        return _from_calibration(source, database)
    if isinstance(source, Result):
        database = source.database if database is None else database
        if database is None or source.guid is None:
            return Subject([source], source.calibration)
        return _from_result(source, database)
    if isinstance(source, bool) or not isinstance(source, Integral | str):
        raise InputError(
            f"A report needs a Calibration, a Result, or a run id or GUID; got "
            f"{type(source).__name__}. Read a calibration file with Calibration.load."
        )
    return _from_result(present_result(source, database), database)


def _from_calibration(calibration: Calibration, database: Database) -> Subject:
    if database is None:
        return Subject([], calibration)
    if not any(run.guid == calibration.guid for run in list_runs(database)):
        note = f"{database_path(database).name} holds no run of this calibration."
        return Subject([], calibration, remarks=_remark("not_stored", note))
    result = load_result(str(calibration.guid), database)
    if not _same_numbers(result.calibration, calibration):
        note = "This calibration was edited after its run, whose figures no longer describe it."
        return Subject([], calibration.replace(summary={}), remarks=_remark("edited", note))
    subject = _from_result(result, database)
    faults = Verdict(findings=_findings(calibration.verdict, "fault"))
    return replace(subject, remarks=subject.remarks + faults)


def _remark(code: str, detail: str) -> Verdict:
    return Verdict(findings=[Finding(code, (), "report", "note", detail)])


def _findings(verdict: Verdict, severity: Severity) -> list[Finding]:
    return [each for each in verdict.findings if each.severity == severity]


def _same_numbers(first: Calibration | None, second: Calibration | None) -> bool:
    if first is None or second is None:
        return False
    return first.lines == second.lines and np.array_equal(first.parameters, second.parameters)


def _recipe(guid: str | None, database: Database) -> Recipe:
    return load_measurement(str(guid), database, traces=False).recipe


def _from_result(result: Result, database: Database) -> Subject:
    runs = list_runs(database)
    by_guid = {run.guid: run for run in runs}
    if result.guid not in by_guid:
        raise StorageError(
            f"{database_path(database)} does not hold the run {result.guid}. Give the database "
            "that the result was stored in."
        )
    anchor = by_guid[result.guid]
    results, jobs = [result], {anchor.header.job}
    # Back to what was learned. An earlier call counts only if this one just validated it.
    while start := _recipe(results[0].guid, database).calibration:
        origin = by_guid.get(start.guid or "")
        if origin is None or origin.guid in [each.analysis_guid for each in results]:
            break
        if origin.header.job not in jobs and results[0].kind != "validation":
            break
        earlier = load_result(origin.guid, database)
        if not _same_numbers(earlier.calibration, start):
            break
        results.insert(0, earlier)
        jobs.add(origin.header.job)
    # On to the end of the call, but not past a reanalysis whose numbers nothing has used.
    later = [r for r in runs if r.header.role == "measurement" and r.started > anchor.started]
    for run in later:
        analyses = analyses_of(run.guid, runs) if run.header.job == anchor.header.job else []
        if analyses and _started_from(run, results[-1].calibration, database):
            results.append(load_result(analyses[-1].run_id, database))
    calibration = results[-1].calibration
    others = [run for run in later if run.header.job not in jobs]
    remarks = _overruled(calibration, others, runs, database)
    for each in (earlier for earlier in results[:-1] if earlier.kind != "validation"):
        notes = _findings(each.verdict, "note")
        remarks += Verdict(findings=(note for note in notes if note.code not in _OUTDATED))
    ours = [run for run in runs if run.header.job in jobs]
    return Subject(results, calibration, ours, str(database_path(database)), remarks)


def _started_from(run: Run, calibration: Calibration | None, database: Database) -> bool:
    return _same_numbers(_recipe(run.guid, database).calibration, calibration)


def _overruled(
    calibration: Calibration | None, later: list[Run], runs: list[Run], database: Database
) -> Verdict:
    """Return a bad verdict if the newest later validation of the same numbers gave one."""
    if calibration is None:
        return Verdict()
    for run in reversed(later):
        # A call that trains first validates numbers of its own.
        alone = (
            run.header.job.startswith("validation:") and run.header.chip == calibration.chip.name
        )
        analyses = analyses_of(run.guid, runs) if alone else []
        if analyses and _started_from(run, calibration, database):
            faults = _findings(load_result(analyses[-1].run_id, database).verdict, "fault")
            later_run = f"(Found later, in run {run.run_id}.)"
            return Verdict(findings=(replace(f, detail=f"{f.detail} {later_run}") for f in faults))
    return Verdict()
