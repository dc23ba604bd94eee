"""Opening a QCoDeS database without touching the user's QCoDeS configuration."""

import os
import sqlite3
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import cache
from numbers import Integral
from pathlib import Path
from typing import Any
from urllib.parse import quote

import qcodes
from qcodes.dataset import AtomicConnection, connect, load_by_guid, load_by_id

from ..errors import FluxcalWarning, StorageError
from .locks import ATTEMPT, storage_errors, transaction, when_unlocked

Database = str | os.PathLike[str] | None
"""A path, or None for the database that QCoDeS is configured with."""
RunKey = int | str
"""A run id or a GUID."""

# How long (s) a query waits for a writer that arrives once reading has begun. Only a database
# without WAL makes it wait, and Ctrl-C is not noticed meanwhile.
_QUERY_PATIENCE = 60


def database_path(database: Database) -> Path:
    """Return the absolute path of a database."""
    path = qcodes.config["core"]["db_location"] if database is None else database
    return Path(path).expanduser().resolve()


@contextmanager
def open_database(database: Database, *, read_only: bool = False) -> Iterator[AtomicConnection]:
    """Yield a connection of our own. For writing, a missing database is created.

    Write within ``locks.transaction``.
    """
    path = database_path(database)
    if read_only and not path.is_file():
        raise StorageError(f"There is no database at {path}. Check the path.")
    with storage_errors(path):
        connection = when_unlocked(lambda: (_reader if read_only else _writer)(path), path)
    with closing(connection):
        if read_only:
            with storage_errors(path):
                yield connection
        else:
            # Instruments run inside this block; transactions translate their own errors.
            yield connection


def _address(path: Path, query: str) -> str:
    # QCoDeS passes the path on as a URI, in which "#", "?" and "%" have a meaning.
    return f"{quote(path.as_posix(), safe='/:')}?{query}"


def _bare_connection(address: str) -> closing[AtomicConnection]:
    """Connect without QCoDeS's ``connect``, which adds its tables to any file and upgrades it."""
    return closing(sqlite3.connect(f"file:{address}", ATTEMPT, factory=AtomicConnection, uri=True))


@cache
def _current_schema() -> tuple[int, list[str]]:
    """Return the installed QCoDeS's schema version, and the statements that create that schema."""
    with closing(connect(":memory:")) as template:
        (version,) = template.execute("PRAGMA user_version").fetchone()
        _begin, *statements, _commit = template.iterdump()
    return version, [*statements, f"PRAGMA user_version = {version}"]


def _schema_version(connection: sqlite3.Connection, path: Path) -> int | None:
    """Return the version of a database that QCoDeS can open; None if the file holds nothing."""
    query = "SELECT name, user_version FROM sqlite_master, pragma_user_version"
    versions = dict(connection.execute(query).fetchall())
    if not versions:
        return None
    if not {"runs", "experiments", "layouts"} <= versions.keys():
        raise StorageError(f"{path} is another program's database. Give the path of a QCoDeS one.")
    if versions["runs"] > (current := _current_schema()[0]):
        raise StorageError(
            f"{path} was written by a newer QCoDeS: its schema is version {versions['runs']}, and "
            f"QCoDeS {qcodes.__version__} knows versions up to {current}. Upgrade QCoDeS."
        )
    return int(versions["runs"])


def _older(path: Path, version: int) -> str:
    return (
        f"{path} was written by an older QCoDeS: its schema is version {version}, and QCoDeS "
        f"{qcodes.__version__} uses version {_current_schema()[0]}."
    )


def _reader(path: Path) -> AtomicConnection:
    if Path(f"{path}-wal").exists():
        query = "mode=ro"  # Any other connection would fold that log into the file as it closes.
    elif os.access(path.parent, os.W_OK, effective_ids=os.access in os.supports_effective_ids):
        # Under mode=ro SQLite could neither remove the -wal and -shm files that reading creates,
        # nor roll back the journal of a killed process.
        query = "mode=rw"
    else:
        query = _query_for_read_only_folder(path)
    address = _address(path, query)
    with _bare_connection(address) as bare:
        version = _schema_version(bare, path)
    if version is not None and version < _current_schema()[0]:
        raise StorageError(
            f"{_older(path, version)} Reading leaves it as it is. Make a copy, upgrade that with "
            "qcodes.dataset.connect(copy).close(), and read the copy."
        )
    connection = connect(":memory:" if version is None else address)
    connection.path_to_dbfile = connection.path_to_dbfile or str(path)
    connection.execute("PRAGMA query_only = ON")
    connection.execute(f"PRAGMA busy_timeout = {1000 * _QUERY_PATIENCE}")
    return connection


def _query_for_read_only_folder(path: Path) -> str:
    try:
        with _bare_connection(_address(path, "mode=ro")) as bare:
            _schema_version(bare, path)
    except sqlite3.OperationalError as error:
        # WAL needs a -shm file beside the database, unless SQLite may take it for unchanging.
        if "locked" not in str(error) and not Path(f"{path}-journal").exists():
            return "mode=ro&immutable=1"
        raise
    return "mode=ro"


def _writer(path: Path) -> AtomicConnection:
    address, (current, statements) = _address(path, "mode=rwc"), _current_schema()
    with _bare_connection(address) as bare:
        if (version := _schema_version(bare, path)) is None:
            # With a write-ahead log, readers and a writer do not block each other.
            bare.execute("PRAGMA journal_mode = WAL")
            with transaction(bare):
                # Another process may have been quicker.
                for statement in statements if _schema_version(bare, path) is None else ():
                    bare.execute(statement)
        elif version < current:
            upgrade = "As for any measurement, QCoDeS now upgrades it."
            warnings.warn(f"{_older(path, version)} {upgrade}", FluxcalWarning, stacklevel=2)
    connection = connect(address)
    connection.execute(f"PRAGMA busy_timeout = {1000 * ATTEMPT:.0f}")
    # QCoDeS makes all runs under one path write in the background, or none. Ours must be on disk
    # before the next bias is set, whatever the user's do, so they go by another spelling of it.
    connection.path_to_dbfile = os.sep.join([str(path.parent), os.curdir, path.name])  # noqa: PTH118
    return connection


def load_dataset(connection: AtomicConnection, run: RunKey) -> Any:
    """Return the QCoDeS dataset with this run id or GUID."""
    try:
        if isinstance(run, Integral) or str(run).isdecimal():
            return load_by_id(int(run), conn=connection)
        return load_by_guid(str(run), conn=connection)
    except (NameError, ValueError, OverflowError):
        raise StorageError(
            f"There is no run {run!r} in {Path(connection.path_to_dbfile)}. Give a run id or a "
            "GUID; `fluxcal runs` lists them."
        ) from None
