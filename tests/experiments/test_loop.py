"""What the one loop promises of every procedure."""

import gzip
import itertools
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
import torch

import qcodes_fluxcal as fc
from qcodes_fluxcal.errors import AnalysisError, InputError, InstrumentError
from qcodes_fluxcal.experiments import base, fast_flux, training
from qcodes_fluxcal.learning.tracker import Tracker
from qcodes_fluxcal.model.calibration import Zone
from qcodes_fluxcal.storage.measurements import load_measurement
from qcodes_fluxcal.storage.runs import list_runs
from tests.bench import at_zero
from tests.experiments.every_kind import FORMATS, START, assert_same, build, every_case, two_qubits


@every_case
def test_concluding_along_the_way_changes_nothing(tmp_path, monkeypatch, case):
    plain = build(case, two_qubits(tmp_path)).run()
    drive, interim = base.drive, []

    def curious(procedure, stored, bench):
        observe = procedure.observe

        def observe_and_conclude(setting):
            observe(setting)
            with suppress(AnalysisError):  # It may be too early for any result.
                if len(procedure.settings) % 2:
                    interim.append(procedure.result())

        procedure.observe = observe_and_conclude
        drive(procedure, stored, bench)
        interim.append(procedure.result())

    monkeypatch.setattr(base, "drive", curious)
    assert_same(build(case, two_qubits(tmp_path)).run(), plain)
    assert len(interim) > 1
    assert interim[-1].data.equals(plain.data)


@pytest.mark.parametrize("case", ["arcs", "direct", "training"])
def test_a_sweep_number_only_tells_which_settings_belong_together(tmp_path, case):
    experiment = build(case, two_qubits(tmp_path))
    live = experiment.run()
    stored = load_measurement(live.run_id, live.database)
    renumbered = [replace(each, sweep=each.sweep and 90 - each.sweep) for each in stored.settings]
    assert_same(experiment.analysis.result_of(replace(stored, settings=renumbered)), live)


@pytest.mark.parametrize("case", ["arcs", "direct"])
def test_a_sweep_is_told_by_what_it_holds_and_not_by_its_place(tmp_path, case):
    experiment = build(case, two_qubits(tmp_path))
    live = experiment.run()
    stored = load_measurement(live.run_id, live.database)
    first, second = np.split(np.array(stored.settings), 2)
    swapped = experiment.analysis.result_of(replace(stored, settings=[*second, *first]))
    assert swapped.calibration.parameters == pytest.approx(live.calibration.parameters, rel=1e-6)


@pytest.mark.parametrize("probes", [3, 7])
def test_stored_probes_do_not_depend_on_how_many_are_taken_today(tmp_path, monkeypatch, probes):
    live = build("fast_flux", two_qubits(tmp_path)).run()
    monkeypatch.setattr(fast_flux, "PROBES", probes)
    assert fc.reanalyse(live.run_id, live.database).data.equals(live.data)


def test_a_fast_flux_fit_leaves_out_the_points_in_a_known_zone(tmp_path):
    experiment = build("fast_flux", two_qubits(tmp_path))
    live = experiment.run()
    centre, stored = live.data.frequency.values[-1, 0], load_measurement(1, live.database)
    start = START.replace(zones=[Zone("q0", centre - 1e7, centre + 1e7, "tls")])
    zoned = replace(stored, recipe=replace(stored.recipe, calibration=start))
    assert live.data.used.values[-1].tolist() == [True, True]
    assert experiment.analysis.result_of(zoned).data.used.values[-1].tolist() == [False, True]


def test_settings_take_their_time_from_the_clock(tmp_path):
    setup = two_qubits(tmp_path, clock=itertools.count(100, 60).__next__)
    build("validation", setup).run()
    assert [each.time for each in load_measurement(1, setup.database).settings] == [100, 160, 220]
    with pytest.raises(InputError, match="clock must be a function"):
        replace(setup, clock=100.0)


def test_a_call_is_planned_once_and_each_run_draws_its_own_seed(tmp_path, monkeypatch):
    setup, begun, begin = two_qubits(tmp_path), [], training.Trainer.begin
    monkeypatch.setattr(training.Trainer, "begin", lambda self: begun.append(begin(self)))
    calibration = fc.recalibrate(setup, START, seed=1, validation=0)
    assert len(begun) == 1
    experiment = fc.ValidationRun(setup, calibration, 1)
    assert not experiment.run().data.voltage.equals(experiment.run().data.voltage)


def test_a_plan_follows_limits_that_change_before_the_run(tmp_path):
    setup = two_qubits(tmp_path)
    experiment = build("arcs", setup)
    setup.rack = two_qubits(tmp_path, rack={"limits": (-4, 4)}).rack
    assert experiment.dry_run().voltages["q0"] == (-4, 4)


@pytest.mark.parametrize(
    "error", [np.linalg.LinAlgError, torch.linalg.LinAlgError, FloatingPointError]
)
@pytest.mark.parametrize("where", ["observe", "is_seen", "sweep_data", "failures"])
def test_a_numerical_failure_names_a_remedy_and_can_be_resumed(tmp_path, monkeypatch, error, where):
    def fail(*arguments, **keywords):
        raise error("singular")

    setup = two_qubits(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(Tracker, where, fail)
        with pytest.raises(AnalysisError, match=r"broke down numerically \(singular.*resume"):
            build("training", setup).run()
    assert at_zero(setup)
    assert list_runs(setup.database)[0].header.status == "interrupted"
    if error is FloatingPointError:
        assert fc.resume(1, setup).verdict.good


def test_numerical_errors_of_the_readout_stay_the_readouts(tmp_path):
    error = np.linalg.LinAlgError("the user's own fit")

    def fail(argument):
        raise error

    setup = two_qubits(tmp_path)
    setup.readout.measure = fail
    with pytest.raises(InstrumentError) as raised:
        build("training", setup).run()
    assert raised.value.__cause__ is error
    setup.readout.prepare = fail
    with pytest.raises(InstrumentError, match="failed in prepare") as raised:
        build("training", setup).run()
    assert raised.value.__cause__ is error


@pytest.mark.parametrize(
    ("run", "stored"),
    list(enumerate([3, 2, 2, 1, 3, 4, 0], 1)),
    ids=["calibrate", "paper", "validation", "trim", "fine", "direct", "scan"],
)
def test_an_interrupted_version_1_run_of_each_kind_resumes(tmp_path, run, stored):
    setup = two_qubits(tmp_path)
    packed = (FORMATS / "runs_v1_each_interrupted.db.gz").read_bytes()
    setup.path.write_bytes(gzip.decompress(packed))
    outcome = fc.resume(run, setup)
    assert outcome.verdict.good
    if calibration := getattr(outcome, "calibration", outcome):
        assert calibration.matrix == pytest.approx(setup.readout.device.truth.matrix, abs=3e-4)
    continued = load_measurement(8, setup.database)
    assert np.isnan([each.time for each in continued.settings]).sum() == stored
    assert_same(fc.reanalyse(8, setup.database), fc.load_result(9, setup.database))
