"""Our runs among a user's own: creating them, and finding them again by their header."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any

from qcodes.dataset import (
    AtomicConnection,
    InterDependencies_,
    get_default_experiment_id,
    new_data_set,
)
from qcodes.dataset.experiment_container import Experiment
from qcodes.dataset.sqlite.queries import get_runid_from_guid
from qcodes.parameters import ParamSpecBase

from ..errors import StorageError
from .database import Database, RunKey, load_dataset, open_database
from .locks import transaction

VERSION = 2
# Every tag adds a column to the user's runs table, so there are only two: a small one for
# listings, and a large one for the recipe or the result.
HEADER_TAG = "fluxcal"
CONTENT_TAG = "fluxcal_content"
# A header from before ``simulated`` existed: the snapshot tells, by the classes that it names.
_MOCKED = (
    f"""CASE WHEN instr({HEADER_TAG}, '"simulated":') THEN 0 """
    "ELSE instr(snapshot, 'qcodes_fluxcal.simulation.mocks.') END"
)


@dataclass(frozen=True)
class Header:
    """What a listing shows of a run.

    Attributes:
        role: "measurement" (raw traces) or "analysis" (a result, child of a measurement).
        kind: The experiment, such as "training".
        job: Shared by the runs of one call to ``calibrate`` or ``run``, resumed parts included.
        status: "running" (under way, or killed), "interrupted" or "finished".
        parent: The GUID of the run that this one analyses or continues.
        quality: An analysis's verdict.
        regime: "dc" or "pulsed" if an analysis holds a calibration for the whole chip.
        measured: For an analysis, when its measurement began, in seconds since 1970. It dates a
            result that was copied to another database without its traces.
        simulated: Whether a mock instrument took part, or the result builds on such a run.
    """

    role: str
    kind: str
    chip: str
    job: str
    status: str = "running"
    parent: str | None = None
    quality: str | None = None
    regime: str | None = None
    measured: float | None = None
    simulated: bool = False

    def to_json(self) -> str:
        """Return the stored form."""
        return json.dumps({"version": VERSION, **asdict(self)})


@dataclass(frozen=True)
class Run:
    """One of our runs in a database."""

    run_id: int
    guid: str
    started: datetime
    header: Header


def parse_json(text: Any, run: RunKey) -> dict[str, Any]:
    """Return a stored, versioned JSON object."""
    if text is None:
        raise StorageError(
            f"Run {run} was not made by qcodes-fluxcal. `fluxcal runs` lists those that were; "
            "`fluxcal fit` fits a trace or an arc from any run."
        )
    try:
        content = json.loads(text)
        version = content.pop("version")
    except (AttributeError, KeyError, RecursionError, TypeError, ValueError):
        raise StorageError(f"The record of run {run} is damaged. Restore the database.") from None
    if version not in range(1, VERSION + 1):
        raise StorageError(
            f"Run {run} has format version {version!r}, and this release reads up to version "
            f"{VERSION}. Upgrade qcodes-fluxcal."
        )
    return dict(content)


def _parse_header(text: Any, run: RunKey, mocked: object) -> Header:
    try:
        header = Header(**parse_json(text, run))
        measured = None if header.measured is None else float(header.measured)
        return replace(header, measured=measured, simulated=bool(header.simulated or mocked))
    except (TypeError, ValueError):
        raise StorageError(f"The header of run {run} is damaged. Restore the database.") from None


def load_run(connection: AtomicConnection, run: RunKey) -> tuple[Any, Header]:
    """Return one of our runs as a QCoDeS dataset, and its header."""
    dataset = load_dataset(connection, run)
    text, query = dataset.metadata.get(HEADER_TAG), f"SELECT {_MOCKED} FROM runs WHERE run_id = ?"
    mocked = text and connection.execute(query, (dataset.run_id,)).fetchone()[0]
    return dataset, _parse_header(text, run, mocked)


def load_parent(connection: AtomicConnection, run_id: int, header: Header) -> tuple[Any, Header]:
    """Return the run that the one with this id and header analyses or continues."""
    if get_runid_from_guid(connection, str(header.parent)) is None:
        raise StorageError(
            f"Run {run_id} builds on the traces of run {header.parent}, which "
            f"{Path(connection.path_to_dbfile)} does not hold. Copy that run there too, with "
            "qcodes.dataset.extract_runs_into_db, or use the database that it was measured into."
        )
    return load_run(connection, str(header.parent))


def stored_version(dataset: Any) -> int:
    """Return the format version of a run that ``load_run`` gave."""
    return int(json.loads(dataset.metadata[HEADER_TAG])["version"])


def list_runs(database: Database = None) -> list[Run]:
    """Return our runs, oldest first. Those that cannot be read are passed over.

    The order is that of their start times: run ids follow the order in which runs were copied in.
    """
    with open_database(database, read_only=True) as connection:
        columns = [row[1] for row in connection.execute("PRAGMA table_info(runs)")]
        if HEADER_TAG not in columns:
            return []
        rows = connection.execute(
            f"SELECT run_id, guid, run_timestamp, {HEADER_TAG}, {_MOCKED} FROM runs "
            f"WHERE {HEADER_TAG} IS NOT NULL AND run_timestamp IS NOT NULL "
            "ORDER BY run_timestamp, run_id"
        ).fetchall()
    runs, simulated = [], set()
    for run_id, guid, started, text, mocked in rows:
        try:
            header = _parse_header(text, run_id, mocked)
        except StorageError:
            continue
        if header.simulated or header.parent in simulated:
            header = replace(header, simulated=True)
            simulated.add(guid)
        runs.append(Run(run_id, guid, datetime.fromtimestamp(started).astimezone(), header))
    return runs


def create_run(
    connection: AtomicConnection,
    header: Header,
    content: Mapping[str, Any],
    dependencies: Mapping[ParamSpecBase, Sequence[ParamSpecBase]],
    snapshot: Mapping[str, Any],
    shapes: dict[str, tuple[int, ...]] | None = None,
) -> Any:
    """Start a run, linked to its parent. It appears whole or not at all.

    ``dependencies`` gives each parameter's setpoints, which may be none.
    """
    links = []
    if header.parent is not None:
        edge = "analysis" if header.role == "analysis" else "continuation"
        links.append({"tail": header.parent, "edge_type": edge, "description": header.kind})
    metadata = {
        HEADER_TAG: header.to_json(),
        CONTENT_TAG: json.dumps({"version": VERSION, **content}, allow_nan=False),
    }
    name = f"fluxcal {header.kind}" + (" analysis" if header.role == "analysis" else "")
    interdependencies = InterDependencies_(
        {key: tuple(axes) for key, axes in dependencies.items() if axes},
        standalones=tuple(key for key, axes in dependencies.items() if not axes),
    )
    with transaction(connection):
        dataset = new_data_set(
            name,
            exp_id=_experiment_id(connection, header.chip),
            metadata=metadata,
            conn=connection,
            in_memory_cache=False,
        )
        dataset.prepare(
            snapshot=snapshot,
            interdeps=interdependencies,
            shapes=shapes,
            parent_datasets=links,
        )
    return dataset


def close_run(dataset: Any, header: Header, status: str) -> None:
    """Record how a run ended, and mark it complete."""
    with transaction(dataset.conn):
        dataset.add_metadata(HEADER_TAG, replace(header, status=status).to_json())
        dataset.mark_completed()


def _experiment_id(connection: AtomicConnection, chip: str) -> int:
    # A new experiment would become the default of the user's next process and capture their runs,
    # so ours join the default one, like any other measurement.
    try:
        return get_default_experiment_id(connection)
    except ValueError:
        return Experiment(conn=connection, name="fluxcal", sample_name=chip).exp_id
