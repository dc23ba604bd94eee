"""The result of a run that may still be measuring. Nothing here writes to the database."""

from dataclasses import replace

import xarray as xr

from ..errors import AnalysisError
from ..model.verdict import Finding, Verdict
from ..storage.database import Database, RunKey, database_path
from ..storage.measurements import load_measurement
from ..storage.results import Result, load_result
from .listing import find_entry


def present_result(run: RunKey, database: Database) -> Result:
    """Return a run's stored result, or else what its traces give so far; perhaps no array yet."""
    entry = find_entry(run, database)
    header = entry.run.header
    if header.role == "analysis" or (entry.quality and header.status != "running"):
        return load_result(run, database)
    # Only now, since the analyses take seconds to import.
    from ..experiments.rerun import result_so_far

    measurement = load_measurement(run, database)
    try:
        result = result_so_far(measurement)
    except AnalysisError as error:
        if header.status == "finished":
            raise
        count = len(measurement.settings)
        cause = f" {error}" if count else ""
        text = f"Its {count} bias settings give no result yet.{cause}"
        verdict = Verdict(findings=[Finding("incomplete", (), header.kind, "note", text)])
        summary = {"bias_settings": count, "frequency_steps": measurement.frequency_steps}
        result = Result(header.kind, verdict, xr.Dataset(), summary, simulated=header.simulated)
    path = str(database_path(database))
    return replace(result, database=path, run_id=measurement.run_id, guid=measurement.guid)
