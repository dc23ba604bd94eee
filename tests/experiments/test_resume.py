"""Nothing is lost, whatever stops a run."""

import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from qcodes.dataset.data_set import DataSet

import qcodes_fluxcal as fc
from qcodes_fluxcal.errors import InputError, InstrumentError, StorageError
from qcodes_fluxcal.simulation import MockRack, MockReadout, virtual_chip
from qcodes_fluxcal.storage.measurements import load_measurement
from qcodes_fluxcal.storage.runs import list_runs
from tests.bench import at_zero, distinct_settings, make_setup, watch

OPTIONS = {"layouts": 16, "seed": 3, "validation": 4}


def fresh(folder):
    return make_setup(virtual_chip(4, seed=3), folder)


def fail_at(scan, error):
    def fail(index):
        if index == scan:
            raise error

    return fail


def interrupted(folder, scan=9, **options):
    setup = fresh(folder)
    watch(setup, fail_at(scan, KeyboardInterrupt()))
    with pytest.raises(KeyboardInterrupt):
        fc.calibrate(setup, **OPTIONS, **options)
    return setup


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return fc.calibrate(fresh(tmp_path_factory.mktemp("whole")), **OPTIONS)


@pytest.mark.parametrize(
    ("scan", "error"),
    [
        (0, KeyboardInterrupt()),
        (3, KeyboardInterrupt()),
        (5, OSError("cable")),
        (11, KeyboardInterrupt()),
        (18, OSError("cable")),
    ],
)
def test_a_resumed_run_equals_an_uninterrupted_one(tmp_path, whole, scan, error):
    setup = fresh(tmp_path)
    before = watch(setup, fail_at(scan, error))
    with pytest.raises((KeyboardInterrupt, InstrumentError)) as raised:
        fc.calibrate(setup, **OPTIONS)
    assert "resume" in raised.value.__notes__[0]
    assert at_zero(setup)
    setup = fresh(tmp_path)
    after = watch(setup)
    resumed = fc.calibrate(setup, resume=True)
    assert resumed.parameters == pytest.approx(whole.parameters, rel=1e-9)
    assert resumed.summary == pytest.approx(whole.summary)
    assert distinct_settings(before) + distinct_settings(after) <= 20 + 1


def test_the_paper_method_resumes_within_an_arc(tmp_path):
    whole = fc.calibrate(fresh(tmp_path / ".."), **OPTIONS, method="paper")
    interrupted(tmp_path, 25, method="paper")
    resumed = fc.resume(1, fresh(tmp_path))
    assert resumed.parameters == pytest.approx(whole.parameters, rel=1e-9)


@pytest.mark.parametrize("where", ["ramp", "save"])
def test_ctrl_c_during_a_ramp_or_a_save(tmp_path, monkeypatch, whole, where):
    setup = fresh(tmp_path)
    owner, name = (type(setup.rack), "_write") if where == "ramp" else (DataSet, "add_results")
    original, calls = getattr(owner, name), []

    def interrupting(*arguments):
        result = original(*arguments)
        calls.append(None)
        if len(calls) == (70 if where == "ramp" else 7):
            signal.raise_signal(signal.SIGINT)
        return result

    monkeypatch.setattr(owner, name, interrupting)
    with pytest.raises(KeyboardInterrupt):
        fc.calibrate(setup, **OPTIONS)
    assert at_zero(setup)
    resumed = fc.calibrate(fresh(tmp_path), **OPTIONS, resume=True)
    assert resumed.summary["bias_settings"] == 20
    assert resumed.parameters == pytest.approx(whole.parameters, rel=1e-9)


KILLED = """
import sys
from pathlib import Path
import qcodes_fluxcal as fc
from tests.experiments.test_resume import OPTIONS, fresh
setup = fresh(Path(sys.argv[1]))
setup.readout.prepare = lambda voltages: print("setting", flush=True)
fc.calibrate(setup, **OPTIONS, resume=True)
"""


def test_a_process_killed_at_random_points(tmp_path, whole):
    random, begun, kills = np.random.default_rng(0), 0, 3
    for _ in range(kills):
        command = [sys.executable, "-c", KILLED, str(tmp_path)]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            for _ in range(random.integers(2, 6)):
                begun += bool(process.stdout.readline())
            time.sleep(random.uniform(0, 0.04))
            process.kill()
            begun += len(process.stdout.readlines())
    setup = fresh(tmp_path)
    assert list_runs(setup.database)[0].header.status == "running"
    scans = watch(setup)
    resumed = fc.calibrate(setup, **OPTIONS, resume=True)
    assert begun + distinct_settings(scans) <= 20 + kills
    assert resumed.parameters == pytest.approx(whole.parameters, rel=1e-9)


def test_a_partial_run_can_be_analysed_and_says_that_it_is_partial(tmp_path, whole):
    setup = interrupted(tmp_path, 14)
    result = fc.reanalyse(1, setup.database)
    assert "stopped after" in str(result.verdict)
    assert result.calibration.matrix == pytest.approx(whole.matrix, abs=1e-3)


def test_a_run_stopped_in_its_first_sweep_gives_no_good_calibration(tmp_path):
    setup = interrupted(tmp_path, 5)
    assert not fc.reanalyse(1, setup.database).verdict.good
    with pytest.raises(StorageError, match="no good dc calibration"):
        fc.latest_calibration(database=setup.database)


def test_a_changed_chip_wiring_or_option_is_refused_by_name(tmp_path):
    setup = interrupted(tmp_path)
    with pytest.raises(InputError, match="layouts=16"):
        fc.calibrate(setup, layouts=30, resume=True)
    content = setup.chip.to_dict()
    for changed, name in (
        (content | {"name": "other"}, "other"),
        (content | {"couplings": []}, "couplings"),
        (content | {"qubits": content["qubits"] | {"q2": {"f_max": 5e9, "period": 29}}}, "q2"),
    ):
        other = fc.Setup(fc.Chip.from_dict(changed), setup.rack, setup.readout, setup.database)
        with pytest.raises(InputError, match=f"chip differs.*{name}"):
            fc.calibrate(other, resume=True)
    rack = MockRack("swapped_rack", ["q0", "q2", "q1", "q3"])
    readout = MockReadout("swapped_readout", rack, setup.readout.device)
    with pytest.raises(InputError, match="q1 was on mock_dac_1"):
        fc.calibrate(fc.Setup(setup.chip, rack, readout, setup.database), resume=True)


def test_resuming_a_finished_call_measures_nothing(tmp_path):
    setup = fresh(tmp_path)
    first = fc.calibrate(setup, **OPTIONS, resume=True)
    scans = watch(setup)
    with pytest.warns(fc.FluxcalWarning, match="Nothing is left to resume"):
        assert fc.calibrate(setup, **OPTIONS, resume=True) == first
    assert not scans


def test_restore_false_leaves_the_rack_and_the_default_returns_it(tmp_path):
    setup = fresh(tmp_path)
    setup.rack.apply({"q1": 1.25})
    found = setup.rack.read()
    fc.calibrate(setup, **OPTIONS)
    assert setup.rack.read() == pytest.approx(found)
    fc.calibrate(setup, **OPTIONS, restore=False)
    assert setup.rack.read() != pytest.approx(found)


def test_time_outs_are_retried_and_bad_traces_keep_what_was_measured(tmp_path):
    setup = fresh(tmp_path)
    measure, calls = setup.readout.measure, []

    def unreliable(axes):
        calls.append(None)
        if len(calls) in (2, 3):
            raise TimeoutError
        return {
            name: trace * (np.nan if len(calls) > 9 else 1) for name, trace in measure(axes).items()
        }

    setup.readout.measure = unreliable
    with pytest.raises(InstrumentError, match="NaN"):
        fc.calibrate(setup, **OPTIONS)
    assert len(load_measurement(1, setup.database).settings) >= 6
    assert at_zero(setup)


@pytest.mark.parametrize("fault", ["readonly", "full"])
def test_a_database_that_fails_mid_run(tmp_path, monkeypatch, whole, fault):
    setup = fresh(tmp_path)
    add_results = DataSet.add_results

    def failing(dataset, rows):
        if dataset.number_of_results > 60:
            # SQLite's own switches give the errors of a full disk and a read-only file.
            pragma = {"full": "max_page_count = 1", "readonly": "query_only = 1"}[fault]
            dataset.conn.execute(f"PRAGMA {pragma}")
        add_results(dataset, rows)

    with monkeypatch.context() as patch:
        patch.setattr(DataSet, "add_results", failing)
        with pytest.raises(StorageError, match=fault):
            fc.calibrate(setup, **OPTIONS)
    assert at_zero(setup)
    assert load_measurement(1, setup.database).settings
    resumed = fc.calibrate(setup, resume=True)
    assert resumed.parameters == pytest.approx(whole.parameters, rel=1e-9)


@pytest.mark.parametrize("content", ["missing folder", "not a database"])
def test_an_unusable_database_stops_the_run_before_it_moves(tmp_path, content):
    setup = fresh(tmp_path / "absent" if content == "missing folder" else tmp_path)
    if content == "not a database":
        setup.path.write_text("my notes, " * 100)
    setup.rack.apply = None
    with pytest.raises(StorageError, match=r"folder|not a database"):
        fc.calibrate(setup, **OPTIONS)
