"""What a command works on when nothing is named: the last result, or the last calibration."""

from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from ...errors import InputError, StorageError
from ..defaults import RESULTS
from ..terminal import say
from .inputs import database_in, find_database, load_calibration, names_a_run, usual_database

if TYPE_CHECKING:
    from ...experiments.setup import Setup
    from ...model.calibration import Calibration


class NoCalibration(InputError):
    """Nothing was named, and there is no calibration to fall back on."""


class Found(NamedTuple):
    """A calibration, and the run id or the file by which a command can name it."""

    calibration: "Calibration"
    source: str

    def __str__(self) -> str:
        from ...model.origin import identify

        where = f"run {self.source}" if names_a_run(self.source) else self.source
        return f"the calibration in {where}, {identify(self.calibration)}"


def last_result(database: Path | None) -> tuple[str, Path | None]:
    """Return the newest run and its database, or the file of a later ``fluxcal learn``."""
    from ...storage.runs import list_runs

    files = [] if database else RESULTS.glob("calibration*.json")
    file = max(files, key=lambda path: path.stat().st_mtime, default=None)
    if file and usual_database() is None:
        return str(file), None
    database = find_database(database)
    runs = list_runs(database)
    later = file and not (runs and runs[-1].started.timestamp() > file.stat().st_mtime)
    if later and (not runs or load_calibration(str(file), None).guid is None):
        return str(file), None
    if not runs:
        raise InputError(f"{database} holds no run made by qcodes-fluxcal. See `fluxcal --help`.")
    return str(runs[-1].run_id), database


def calibration_to_read(source: str | None, database: Path | None) -> "Calibration":
    """Return the calibration that is named, or else the last one, and then say which that is."""
    if source is not None:
        return load_calibration(source, database)
    path = database_in(database) if database else usual_database()
    folders = [RESULTS, path.parent] if path else [RESULTS]
    found = last_calibration(folders, path, named=database is not None)
    say(f"Using {found}.", err=True)
    return found.calibration


def last_calibration(
    folders: list[Path],
    database: Path | None,
    setup: "Setup | None" = None,
    *,
    named: bool = False,
    newest: bool = False,
    partial: bool = True,
) -> Found:
    """Return the calibration in a folder of results, unless the database has one to displace it.

    Args:
        folders: Where to look for calibration.json. The first that has one counts.
        database: It need not exist.
        setup: Count only this chip's, and simulated ones only if its instruments are mocks.
        named: The user named the database, so a file counts only if it was made from that.
        newest: The database's newest good one, even if no validation has checked it yet.
        partial: Failing all else, take a calibration of some of the qubits.
    """
    from ...storage.results import latest_calibration
    from ...storage.runs import list_runs
    from ..outputs import CALIBRATION, worse_than

    runs = list_runs(database) if database and database.exists() else []
    run_ids: dict[str | None, int] = {run.guid: run.run_id for run in runs}

    def saved_as(name: str) -> Found | None:
        for path in filter(Path.is_file, (folder / name for folder in folders)):
            each = load_calibration(str(path), None)
            if named and each.guid not in run_ids:
                continue
            if not setup or (each.chip.name, each.simulated) == (setup.chip.name, setup.simulated):
                return Found(each, str(path))
        return None

    saved = saved_as(CALIBRATION)
    chip = setup.chip if setup else saved and saved.calibration.chip
    try:
        if not runs:
            raise StorageError(f"There is no database of runs at {database or RESULTS}.")
        latest = latest_calibration(chip, database, simulated=setup.simulated if setup else None)
    except StorageError as error:
        if error.__cause__ is not None:
            raise
        if saved := saved or (saved_as("calibration-partial.json") if partial else None):
            return saved
        raise NoCalibration(
            f"{error} Name a calibration or the --database, or run `fluxcal calibrate` first."
        ) from None
    stored = Found(latest, str(run_ids[latest.guid]))
    if saved is None:
        return stored
    old = saved.calibration
    if newest:
        displaced = latest.created > old.created or old.guid in run_ids or not old.verdict.good
    else:
        displaced = latest.created > old.created and not worse_than(latest, old)
    return stored if displaced else saved
