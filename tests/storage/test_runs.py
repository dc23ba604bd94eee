"""Our runs in a QCoDeS database, beside the user's own."""

import hashlib
import json
import sqlite3
from contextlib import closing

import matplotlib
import numpy as np
import pytest
import qcodes
from qcodes.dataset import (
    Measurement,
    get_default_experiment_id,
    initialised_database_at,
    load_by_id,
    load_or_create_experiment,
    plot_dataset,
    reset_default_experiment_id,
)
from qcodes.parameters import ManualParameter
from qcodes.station import Station

import qcodes_fluxcal as fc
from qcodes_fluxcal.errors import InputError, StorageError
from qcodes_fluxcal.simulation import virtual_chip
from qcodes_fluxcal.storage.database import open_database
from qcodes_fluxcal.storage.measurements import load_measurement
from qcodes_fluxcal.storage.runs import list_runs
from tests.bench import make_setup, true_error, watch


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    setup = make_setup(virtual_chip(4, seed=1), tmp_path_factory.mktemp("a b"))
    scans = watch(setup)
    return setup, fc.calibrate(setup, seed=1), scans


def table_of(path, run_id):
    with closing(sqlite3.connect(path)) as connection:
        query = "SELECT result_table_name FROM runs WHERE run_id = ?"
        (name,) = connection.execute(query, (run_id,)).fetchone()
        rows = connection.execute(f'SELECT * FROM "{name}"').fetchall()
    return hashlib.sha256(repr(rows).encode()).hexdigest()


def edit(setup, run_id, column, change):
    with closing(sqlite3.connect(setup.path)) as connection, connection:
        (text,) = connection.execute(
            f"SELECT {column} FROM runs WHERE run_id = {run_id}"
        ).fetchone()
        connection.execute(f"UPDATE runs SET {column} = ? WHERE run_id = ?", (change(text), run_id))


def test_every_trace_comes_back_as_measured(done):
    setup, _, scans = done
    stored = [
        (s, scan)
        for run in (1, 3)
        for s in load_measurement(run, setup.database).settings
        for scan in s.scans
    ]
    for (setting, scan), (voltages, axes) in zip(stored, scans[: len(stored)], strict=True):
        assert (setting.voltages == voltages).all()
        again = setup.readout.device.traces(voltages, axes)
        for trace in scan.traces:
            name = setup.chip.qubit_names[trace.qubit]
            assert (trace.axis.values() == axes[name]).all()
            assert (trace.signal == again[name].astype(np.complex64)).all()


def test_qcodes_loads_plots_and_exports_every_run(done):
    matplotlib.use("Agg")
    from matplotlib import pyplot

    setup, calibration, _ = done
    with open_database(setup.database, read_only=True) as connection:
        raw, analysis, checked, verdict = (load_by_id(run, connection) for run in (1, 2, 3, 4))
        assert analysis.parent_dataset_links[0].tail == raw.guid
        assert verdict.parent_dataset_links[0].tail == checked.guid
        assert verdict.guid == calibration.guid
        assert setup.rack.name in raw.snapshot["station"]["instruments"]
        assert json.loads(raw.metadata["fluxcal_content"])["options"]["seed"] == 1
        assert raw.to_xarray_dataset().voltage.shape == (24, 4)
        settings = load_measurement(1, setup.database).settings
        samples = [trace.signal for s in settings for scan in s.scans for trace in scan.traces]
        assert (raw.to_xarray_dataset("samples").samples == np.concatenate(samples)).all()
        trained = fc.load_result(2, setup.database).calibration
        assert (analysis.to_xarray_dataset().crosstalk.values == trained.matrix).all()
        for dataset in (raw, analysis, verdict):
            assert dataset.completed
            assert plot_dataset(dataset)[0]
            pyplot.close("all")


def test_the_run_of_a_single_qubit_plots_too(tmp_path):
    matplotlib.use("Agg")
    from matplotlib import pyplot

    setup = make_setup(virtual_chip(1, seed=1), tmp_path)
    fc.CrosstalkTrainingRun(setup, layouts=8, seed=1).run()
    with open_database(setup.database, read_only=True) as connection:
        for run in (1, 2):
            assert plot_dataset(load_by_id(run, connection))[0]
            pyplot.close("all")


def test_reanalysis_repeats_the_live_result_and_leaves_the_raw_data(done):
    setup, calibration, _ = done
    raw, live = table_of(setup.path, 1), fc.load_result(2, setup.database)
    again = fc.reanalyse(live.guid, database=setup.database)
    assert (again.calibration.parameters == live.calibration.parameters).all()
    assert again.data.identical(live.data)
    changed = fc.reanalyse(again.analysis_run_id, setup.database, method="paper", zz=False)
    assert changed.options == {"method": "paper", "zz": False}
    assert changed.run_id == 1
    assert 0 < np.abs(changed.calibration.matrix - calibration.matrix).max() < 2e-3
    assert fc.load_result(1, setup.database).analysis_guid == changed.analysis_guid
    assert not fc.reanalyse(3, setup.database, tolerance=1e4).verdict.good
    assert table_of(setup.path, 1) == raw
    with pytest.raises(InputError, match="Unknown analysis option 'layouts'"):
        fc.reanalyse(1, setup.database, layouts=3)


def test_rerun_uses_todays_set_up_and_limits(done, tmp_path):
    today = make_setup(virtual_chip(4, seed=1), tmp_path, rack={"limits": (-7, 7)})
    scans = watch(today)
    result = fc.rerun(1, today, database=done[0].database)
    assert max(np.abs(voltages).max() for voltages, _ in scans) <= 7
    assert result.summary["bias_settings"] == 24
    assert true_error(today, result.calibration) < 300e3


def test_a_users_database_and_qcodes_state_stay_as_they_were(tmp_path):
    path = tmp_path / "mine.db"
    setup = make_setup(virtual_chip(2, seed=1), tmp_path)
    station = Station(ManualParameter("fridge", initial_value=0.01))
    try:
        with initialised_database_at(path):
            experiment = load_or_create_experiment("mine", "sample")
            measurement = Measurement(experiment).register_parameter(station.components["fridge"])
            with measurement.run() as saver:
                saver.add_result(("fridge", 0.02))
            mine, configuration = table_of(path, 1), dict(qcodes.config.core)
            for database in (setup.database, None):
                setup.database = database
                fc.calibrate(setup, seed=1)
            assert dict(qcodes.config.core) == configuration
            assert Station.default is station
            assert "fridge" in load_by_id(2).snapshot["station"]["parameters"]
            reset_default_experiment_id()  # As in the user's next process.
            assert get_default_experiment_id(experiment.conn) == experiment.exp_id
            assert table_of(path, 1) == mine
            assert load_by_id(1).metadata == {}
            assert [run.run_id for run in list_runs()] == [2, 3, 4, 5]
            with pytest.raises(StorageError, match="not made by qcodes-fluxcal"):
                fc.reanalyse(1)
    finally:
        Station.default = None


def test_unknown_runs_and_databases_are_named(done, tmp_path):
    for run in (999, "no-such-guid", "1; DROP TABLE runs"):
        with pytest.raises(StorageError, match="There is no run"):
            fc.reanalyse(run, done[0].database)
    with pytest.raises(StorageError, match="There is no database"):
        fc.reanalyse(1, tmp_path / "typo.db")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text.replace('"version": 2', '"version": 9', 1), "Upgrade"),
        (lambda text: text.replace('"kind": "training"', '"kind": "os.system"'), "does not know"),
        (lambda text: text[:50], "damaged"),
        (lambda text: text.replace('"method"', '"__class__"'), "damaged|Unknown"),
    ],
)
def test_a_recipe_is_only_ever_data(tmp_path, change, message):
    setup = make_setup(virtual_chip(1, seed=1), tmp_path)
    fc.CrosstalkTrainingRun(setup, layouts=8, seed=1).run()
    edit(setup, 1, "fluxcal_content", change)
    with pytest.raises(fc.FluxcalError, match=message):
        fc.reanalyse(1, setup.database)
    with pytest.raises(fc.FluxcalError, match=message):
        fc.rerun(1, setup)


def test_reanalysing_an_old_run_does_not_make_it_the_newest(tmp_path):
    setup = make_setup(virtual_chip(2, seed=1), tmp_path)
    fc.calibrate(setup, seed=1)
    newest = fc.calibrate(setup, seed=2)
    fc.reanalyse(1, setup.database, zz=False)
    assert fc.latest_calibration(setup.chip.name, setup.database) == newest
    with pytest.raises(StorageError, match="no good dc calibration of 'other'"):
        fc.latest_calibration("other", setup.database)
