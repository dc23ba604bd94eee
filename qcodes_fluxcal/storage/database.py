"""Opening a QCoDeS database without touching the user's QCoDeS configuration."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any
from urllib.parse import quote

import qcodes
from qcodes.dataset import AtomicConnection, connect, load_by_guid, load_by_id

from ..errors import StorageError

Database = str | PathLike[str] | None
"""A path, or None for the database that QCoDeS is configured with."""
RunKey = int | str
"""A run id or a GUID."""

_REMEDIES = {
    "locked": "Close the program that is writing to it, then try again.",
    "readonly": "Make the file and its folder writable, or choose another database.",
    "full": "Free some disk space, then try again.",
    "not a database": "Give the path of a QCoDeS database.",
    "unable to open": "Check that its folder exists and is writable.",
}


def database_path(database: Database) -> Path:
    """Return the absolute path of a database."""
    path = qcodes.config["core"]["db_location"] if database is None else database
    return Path(path).expanduser().resolve()


@contextmanager
def storage_errors(path: Path | str) -> Iterator[None]:
    """Turn SQLite's errors, also when QCoDeS has wrapped them, into ones with a remedy."""
    try:
        yield
    except StorageError:
        raise
    except (sqlite3.Error, RuntimeError) as error:
        cause: BaseException | None = error
        while cause is not None and not isinstance(cause, sqlite3.Error):
            cause = cause.__cause__
        if cause is None:
            raise
        remedy = next((text for key, text in _REMEDIES.items() if key in str(cause)), "")
        raise StorageError(
            f"The database {path} cannot be used: {cause}. {remedy} What it held is kept, and "
            "an interrupted run continues with resume=True."
        ) from cause


@contextmanager
def open_database(database: Database, *, read_only: bool = False) -> Iterator[AtomicConnection]:
    """Yield a connection of our own. For writing, a missing database is created."""
    path = database_path(database)
    if read_only and not path.is_file():
        raise StorageError(f"There is no database at {path}. Check the path.")
    with storage_errors(path):
        connection = _connect(path, read_only)
    with closing(connection):
        if read_only:
            with storage_errors(path):
                yield connection
        else:
            # Instruments run inside this block; writers translate their own errors.
            yield connection


def _connect(path: Path, read_only: bool) -> AtomicConnection:
    # QCoDeS passes the path on as a URI, in which "#", "?" and "%" have a meaning.
    uri = quote(path.as_posix(), safe="/:")
    try:
        return connect(uri, read_only=read_only)
    except sqlite3.OperationalError:
        # Only a writer can roll back the journal that a killed process left behind.
        if read_only and Path(f"{path}-journal").exists():
            return connect(uri)
        raise


def load_dataset(connection: AtomicConnection, run: RunKey) -> Any:
    """Return the QCoDeS dataset with this run id or GUID."""
    try:
        if isinstance(run, Integral) or str(run).isdecimal():
            return load_by_id(int(run), conn=connection)
        return load_by_guid(str(run), conn=connection)
    except (NameError, ValueError, OverflowError):
        raise StorageError(
            f"There is no run {run!r} in {connection.path_to_dbfile}. Give a run id or a GUID; "
            "`fluxcal runs` lists them."
        ) from None
