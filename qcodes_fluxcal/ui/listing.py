"""Our runs as the listings show them: what each is, its verdict, and whether it can go on."""

import json
import reprlib
from dataclasses import dataclass

from ..errors import StorageError
from ..storage.database import Database, RunKey, open_database
from ..storage.runs import Run, list_runs, load_run
from .text import inert


@dataclass(frozen=True)
class Entry:
    """One of our runs, seen among the others.

    Attributes:
        quality: Its verdict; for a measurement, that of its newest analysis.
        status: Empty for an analysis.
        unfinished: Whether the call that it belongs to stopped short, as far as headers tell.
    """

    run: Run
    title: str
    quality: str | None
    status: str
    unfinished: bool


def list_entries(database: Database) -> list[Entry]:
    """Return our runs, oldest first."""
    runs = list_runs(database)
    ids = {run.guid: run.run_id for run in runs}
    measurements = [run for run in runs if run.header.role == "measurement"]
    verdicts = {run.header.parent: run.header.quality for run in runs if run.header.quality}
    continued = {run.header.parent: run.run_id for run in measurements}
    newest = {run.header.job: run for run in measurements}
    entries = []
    for run in runs:
        header, status = run.header, ""
        title = f"{header.kind} analysis of run {ids.get(header.parent or '', '?')}"
        if header.role == "measurement":
            title = header.kind
            status = "running or killed" if header.status == "running" else header.status
            if run.guid in continued:
                status = f"continued in run {continued[run.guid]}"
        title = f"simulated {title}" if header.simulated else title
        last = newest.get(header.job)
        short = last and (last.header.status != "finished" or last.guid not in verdicts)
        quality = header.quality or verdicts.get(run.guid)
        entries.append(Entry(run, title, quality, status, bool(short)))
    return entries


def find_entry(run: RunKey, database: Database) -> Entry:
    """Return the entry of a run id or a GUID."""
    with open_database(database, read_only=True) as connection:
        guid = load_run(connection, run)[0].guid
    for entry in list_entries(database):
        if entry.run.guid == guid:
            return entry
    raise StorageError(f"Run {run} was never started, and holds nothing.")


def analyses_in_job(run: RunKey, database: Database) -> list[Run]:
    """Return the newest analysis of each kind in the call that a run belongs to, up to that run."""
    last = find_entry(run, database).run
    newest = {
        each.header.kind: each
        for each in list_runs(database)
        if (each.header.job, each.header.role) == (last.header.job, "analysis")
        and each.started <= last.started
    }
    return list(newest.values())


def describe_entry(entry: Entry, database: Database) -> str:
    """Return what a run is, and the options that it was measured with."""
    from ..storage.measurements import load_measurement  # A listing alone starts faster without.

    run = entry.run
    recipe = load_measurement(run.run_id, database, traces=False).recipe
    options = ", ".join(
        f"{name} {text if len(text := json.dumps(value)) < 80 else reprlib.repr(value)}"
        for name, value in recipe.options.items()
        if value is not None
    )
    lines = [
        f"Run {run.run_id}: {entry.title}" + (f", {entry.status}" if entry.status else ""),
        f"Chip: {run.header.chip}",
        f"Started: {run.started:%Y-%m-%d %H:%M:%S}",
        f"GUID: {run.guid}",
        f"Recipe: {options}",
    ]
    return "\n".join(map(inert, lines))
