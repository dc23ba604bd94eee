"""Sharing a database with other programs: waiting for their locks, and writing whole."""

import logging
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from time import monotonic, sleep
from typing import TypeVar

from qcodes.dataset import AtomicConnection
from qcodes.utils import DelayedKeyboardInterrupt

from ..errors import StorageError

PATIENCE = 3600.0
"""How long (s) a lock is waited for: beyond any copy or export, so its holder has hung."""
ATTEMPT = 0.5
"""How long (s) SQLite waits at a stretch. Ctrl-C is not noticed meanwhile."""
# After this long (s) the user wonders why nothing happens.
_SILENCE = 5.0

_REMEDIES = {
    "locked": "Close the program that is holding it, then try again.",
    "readonly": "Make the file and its folder writable, or choose another database.",
    "full": "Free some disk space, then try again.",
    "not a database": "Give the path of a QCoDeS database.",
    "malformed": "Restore it from a backup, together with its -wal file if it has one.",
    "unable to open": "Check that its folder exists and is writable.",
}
_log = logging.getLogger(__name__)
_Value = TypeVar("_Value")


def _sqlite_cause(error: BaseException | None) -> sqlite3.Error | None:
    """Return SQLite's error, which QCoDeS wraps in one RuntimeError for each nested block."""
    while error is not None and not isinstance(error, sqlite3.Error):
        error = error.__cause__
    return error


@contextmanager
def storage_errors(path: Path | str) -> Iterator[None]:
    """Turn SQLite's errors into ones with a remedy."""
    try:
        yield
    except StorageError:
        raise
    except (sqlite3.Error, RuntimeError) as error:
        if (cause := _sqlite_cause(error)) is None:
            raise
        remedy = next((text for key, text in _REMEDIES.items() if key in str(cause)), "")
        raise StorageError(
            f"The database {Path(path)} cannot be used: {cause}. {remedy} What it held is kept, "
            "and an interrupted run continues with resume=True."
        ) from cause


def when_unlocked(attempt: Callable[[], _Value], path: Path | str, *, wait: bool = True) -> _Value:
    """Repeat ``attempt`` while another connection's lock makes it fail, and return its value."""
    began, has_spoken = monotonic(), False
    while True:
        try:
            return attempt()
        except (sqlite3.Error, RuntimeError) as error:
            waited = monotonic() - began
            if "locked" not in str(_sqlite_cause(error)) or waited >= PATIENCE * wait:
                raise
        if waited > _SILENCE and not has_spoken:
            # Not a Python warning: turned into an error, that would cost the data in hand.
            _log.warning("Waiting for another program to unlock %s. Ctrl-C stops.", Path(path))
            has_spoken = True
        sleep(ATTEMPT / 10)  # Some locks make SQLite fail at once.


@contextmanager
def transaction(connection: AtomicConnection, *, wait: bool = True) -> Iterator[None]:
    """Write the block whole or not at all, once the database is free. Blocks may be nested.

    QCoDeS's ``atomic`` reads before it writes, and SQLite does not wait for a lock in the middle
    of such a transaction. Here the lock is taken first, so nothing in the block can be refused.
    """
    if connection.atomic_in_progress:
        yield
        return
    path = connection.path_to_dbfile
    with storage_errors(path):
        try:
            when_unlocked(lambda: connection.execute("BEGIN EXCLUSIVE"), path, wait=wait)
            connection.atomic_in_progress = True
            with DelayedKeyboardInterrupt():
                yield
                connection.commit()
        finally:
            connection.atomic_in_progress = False
            connection.rollback()
