"""Databases as labs have them: shared, merged, old, new, or someone else's."""

import os
import sqlite3
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path

import pytest
import qcodes
from qcodes.dataset import (
    Measurement,
    connect,
    extract_runs_into_db,
    initialised_database_at,
    load_or_create_experiment,
)
from qcodes.parameters import ManualParameter

import qcodes_fluxcal as fc
from qcodes_fluxcal.errors import FluxcalWarning, StorageError
from qcodes_fluxcal.simulation import virtual_chip
from qcodes_fluxcal.storage import database, locks
from qcodes_fluxcal.storage.measurements import load_measurement
from qcodes_fluxcal.storage.runs import list_runs
from qcodes_fluxcal.ui.listing import analyses_in_job
from tests.bench import at_zero, distinct_settings, make_setup, watch
from tests.storage.synthetic import dips_at, store, writing

NOBODY = 65534
SETTINGS = [dips_at([4.2e9, 4.9e9]), dips_at([4.4e9])]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "lab.db"


@pytest.fixture
def setup(tmp_path, monkeypatch):
    monkeypatch.setattr(database, "ATTEMPT", 0.001)
    return make_setup(virtual_chip(1, seed=1), tmp_path)


def execute(path, statement):
    with closing(sqlite3.connect(path, isolation_level=None)) as connection:
        return connection.execute(statement).fetchall()


def files_in(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


@contextmanager
def rival(path, begin):
    """Yield another program's connection, and a function with which it takes its lock."""
    with closing(sqlite3.connect(path, isolation_level=None)) as connection:

        def lock(*_):
            if not connection.in_transaction:
                connection.execute(begin)
                connection.execute("SELECT * FROM runs").fetchone()

        yield connection, lock


def train(setup, **options):
    return fc.CrosstalkTrainingRun(setup, layouts=8, seed=1).run(**options)


def test_a_new_database_is_like_qcodes_own_and_an_old_one_keeps_its_mode(tmp_path):
    ours, theirs = tmp_path / "ours.db", tmp_path / "theirs.db"
    connect(theirs).close()
    for path in (ours, theirs):
        store(path, SETTINGS)
    for query in ("SELECT name, sql FROM sqlite_master ORDER BY 1", "PRAGMA user_version"):
        assert execute(ours, query) == execute(theirs, query)
    assert execute(ours, "PRAGMA journal_mode") == [("wal",)]
    assert execute(theirs, "PRAGMA journal_mode") == [("delete",)]


@pytest.mark.parametrize("mode", ["WAL", "DELETE"])
@pytest.mark.parametrize("begin", ["BEGIN", "BEGIN IMMEDIATE", "BEGIN EXCLUSIVE"])
def test_another_programs_lock_costs_no_setting(setup, monkeypatch, mode, begin):
    store(setup.path, SETTINGS)
    execute(setup.path, f"PRAGMA journal_mode = {mode}")
    waits = []
    with rival(setup.path, begin) as (connection, lock):
        # The rival holds its lock before the run and after every scan, until it is waited for.
        monkeypatch.setattr(locks, "sleep", lambda _: waits.append(connection.rollback()))
        scans = watch(setup, lock)
        lock()
        result = train(setup)
        lock()
        stored = load_measurement(result.run_id, setup.database)
    assert len(stored.settings) == distinct_settings(scans) == 8
    assert stored.header.status == "finished"
    assert (len(waits) == 0) if (mode, begin) == ("WAL", "BEGIN") else (len(waits) > 8)


@pytest.mark.parametrize("stop", [StorageError, KeyboardInterrupt])
def test_a_lock_that_never_ends_leaves_the_rack_restored_and_the_run_resumable(
    setup, monkeypatch, caplog, stop
):
    store(setup.path, [])
    waits = []

    def sleep(_):
        waits.append(600)
        if stop is KeyboardInterrupt and len(waits) == 3:
            raise KeyboardInterrupt

    with rival(setup.path, "BEGIN IMMEDIATE") as (_, lock), monkeypatch.context() as patch:
        patch.setattr(locks, "sleep", sleep)
        patch.setattr(locks, "monotonic", lambda: sum(waits))
        settings = iter(range(100))
        setup.readout.prepare = lambda _: next(settings) == 5 and lock()
        with pytest.raises(stop, match="locked" if stop is StorageError else None):
            train(setup)
    assert len(waits) == (6 if stop is StorageError else 3)
    assert caplog.text.count("Waiting for another program") == 1
    assert at_zero(setup)
    assert len(load_measurement(2, setup.database).settings) == 5
    assert train(setup, resume=True).summary["bias_settings"] == 8


def test_several_writers_may_start_on_a_new_database_at_once(path):
    gate = threading.Barrier(4)

    def write(_):
        gate.wait()
        return store(path, SETTINGS)

    with ThreadPoolExecutor(4) as pool:
        runs = sorted(pool.map(write, range(4)))
    assert runs == [1, 2, 3, 4]
    assert [len(load_measurement(run, path).settings) for run in runs] == [2] * 4


@pytest.mark.parametrize("background", [False, True])
def test_a_users_measurement_may_surround_ours_or_lie_within_it(path, monkeypatch, background):
    monkeypatch.setitem(qcodes.config.dataset, "write_in_background", background)
    fridge = ManualParameter("fridge")
    with initialised_database_at(path):
        experiment = load_or_create_experiment("mine", "sample")
        measurement = Measurement(experiment).register_parameter(fridge)
        with measurement.run() as outer:
            outer.add_result((fridge, 1))
            with writing(path) as writer:
                writer.add(0, SETTINGS[0])
                assert len(load_measurement(writer.run_id, path).settings) == 1  # On disk by now.
                writer.close("finished")
            outer.add_result((fridge, 2))
        with writing(path) as writer, measurement.run() as inner:
            inner.add_result((fridge, 3))
            writer.add(0, SETTINGS[0])
            writer.close("finished")
        theirs = [each.dataset.get_parameter_data()["fridge"]["fridge"] for each in (outer, inner)]
    assert [values.tolist() for values in theirs] == [[1, 2], [3]]
    assert [run.header.status for run in list_runs(path)] == ["finished"] * 2


def test_the_latest_goes_by_measurement_time_however_runs_were_merged(tmp_path):
    setup = make_setup(virtual_chip(1, seed=1), tmp_path)
    setup.database = tmp_path / "lab.db"
    old, new = (fc.calibrate(setup, layouts=8, validation=4, seed=seed) for seed in (1, 2))
    reanalysis = fc.reanalyse(1, setup.database, zz=False)
    assert reanalysis.database == str(setup.path)
    merge = partial(extract_runs_into_db, setup.path)

    merge(tmp_path / "backwards.db", *range(8, 0, -1))
    assert fc.latest_calibration(database=tmp_path / "backwards.db") == new
    assert fc.calibration_history(database=tmp_path / "backwards.db") == [old, new]
    kinds = [run.header.kind for run in analyses_in_job(new.guid, tmp_path / "backwards.db")]
    assert kinds == ["training", "validation"]

    merge(tmp_path / "results.db", 8, reanalysis.analysis_run_id)
    assert fc.latest_calibration(database=tmp_path / "results.db") == new
    with pytest.raises(StorageError, match="Copy that run there too"):
        fc.reanalyse(1, tmp_path / "results.db")


@pytest.mark.parametrize(
    ("version", "message"), [(0, "older QCoDeS"), (8, "older QCoDeS"), (99, "newer QCoDeS")]
)
def test_another_schema_is_named_and_left_as_it_is(path, version, message):
    connect(path, version=min(version, 9)).close()
    execute(path, f"PRAGMA user_version = {version}")
    before = files_in(path.parent)
    for read in (list_runs, partial(fc.read_spectroscopy, run=1), partial(fc.load_result, 1)):
        with pytest.raises(StorageError, match=f"{message}: its schema is version {version},"):
            read(path)
    assert files_in(path.parent) == before


def test_measuring_upgrades_an_older_schema_and_says_so(path):
    connect(path, version=5).close()
    with pytest.warns(FluxcalWarning, match="older QCoDeS"):
        run = store(path, SETTINGS)
    assert len(load_measurement(run, path).settings) == 2


@pytest.mark.parametrize(
    ("statement", "message"),
    [("CREATE TABLE runs (miles)", "another program's"), ("PRAGMA user_version = 99", "newer")],
)
def test_what_qcodes_cannot_use_is_never_written_to(path, statement, message):
    if message == "newer":
        connect(path).close()
    execute(path, statement)
    before = files_in(path.parent)
    for use in (list_runs, partial(store, settings=SETTINGS)):
        with pytest.raises(StorageError, match=message):
            use(path)
    assert files_in(path.parent) == before


@pytest.mark.parametrize("kept", [10, 100, 5000, 30_000])
def test_a_file_that_was_cut_short_gets_a_remedy(path, kept):
    store(path, SETTINGS)
    path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(StorageError, match=r"backup|path of a QCoDeS database"):
        load_measurement(1, path)
    assert path.stat().st_size == kept


@pytest.mark.parametrize("kind", ["WAL", "DELETE", "empty", "killed"])
def test_reading_changes_no_file_and_adds_none(tmp_path, kind):
    source, path = tmp_path / "source.db", tmp_path / "folder" / "lab #1?.db"
    path.parent.mkdir()
    if kind == "empty":
        path.touch()
    elif kind == "killed":
        with writing(source) as writer:
            writer.add(0, SETTINGS[0])
            for suffix in ("", "-wal"):
                (path.parent / f"{path.name}{suffix}").write_bytes(
                    (tmp_path / f"source.db{suffix}").read_bytes()
                )
    else:
        store(path, SETTINGS[:1])
        execute(path, f"PRAGMA journal_mode = {kind}")
    before = files_in(path.parent)
    stored = [len(load_measurement(run.run_id, path).settings) for run in list_runs(path)]
    assert stored == ([] if kind == "empty" else [1])
    after = files_in(path.parent)
    if kind == "killed":
        del after[f"{path.name}-shm"]  # SQLite's index of the log, which holds no data.
    assert after == before


@pytest.mark.skipif(not hasattr(os, "seteuid"), reason="needs POSIX permissions")
@pytest.mark.parametrize("mode", ["WAL", "DELETE"])
def test_a_database_in_a_read_only_folder_opens(mode):
    # Not under tmp_path, which only its owner may enter.
    with tempfile.TemporaryDirectory() as folder:
        path, user = Path(folder) / "lab.db", os.geteuid()
        store(path, SETTINGS)
        execute(path, f"PRAGMA journal_mode = {mode}")
        expected = list_runs(path)
        path.parent.chmod(0o555)
        os.seteuid(user or NOBODY)  # Root may write anywhere.
        try:
            found = list_runs(path)
        finally:
            os.seteuid(user)
            path.parent.chmod(0o700)
    assert found == expected != []
