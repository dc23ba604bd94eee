"""A run vouches only for what it measured."""

import numpy as np
import pytest

import qcodes_fluxcal as fc
from qcodes_fluxcal.errors import InputError, StorageError
from qcodes_fluxcal.model.parameters import predict_flux
from qcodes_fluxcal.simulation import virtual_chip
from qcodes_fluxcal.simulation.scoring import fresh_layouts, true_misses
from tests.bench import codes, make_setup, watch, worst_error

NAMES = ["q10", "a", "q2", "b#"]


def chip():
    return virtual_chip(4, seed=1, names=NAMES)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return fc.calibrate(make_setup(chip(), tmp_path_factory.mktemp("whole")), seed=1)


@pytest.fixture
def setup(tmp_path):
    return make_setup(chip(), tmp_path)


def test_training_one_qubit_from_cold_calibrates_no_other_until_they_are_trained(setup):
    one = fc.CrosstalkTrainingRun(setup, qubits=["a"], seed=1).run().calibration
    assert set(one.excluded) == {"q10", "q2", "b#"}
    assert one.measured.all("group").values.tolist() == [False, True, False, False]
    assert np.isnan(one.frequency_errors({})["q2"])
    with pytest.raises(InputError, match="not trained"):
        one.voltages({"q2": 4.5e9})
    with pytest.raises(StorageError, match="no good"):
        fc.latest_calibration(database=setup.database)
    rest = fc.CrosstalkTrainingRun(setup, one, layouts=32, seed=2).run().calibration
    assert rest.verdict.good
    assert not rest.excluded
    assert not rest.verdict.findings
    assert worst_error(setup, rest) < 500e3


def test_reanalysing_one_qubit_does_not_displace_the_whole_calibration(setup):
    whole = fc.CrosstalkTrainingRun(setup, seed=1).run().calibration
    assert len(fc.reanalyse(1, setup.database, qubits=["a"]).calibration.excluded) == 3
    assert fc.latest_calibration(database=setup.database) == whole


@pytest.mark.filterwarnings("ignore:The verdict is bad")
def test_checking_one_qubit_clears_its_own_finding_and_no_other(setup, whole, tmp_path):
    device = setup.readout.device
    device.truth = device.truth.replace(offset=device.truth.offset + np.array([0, 0, 0, 3e-3]))
    bad = fc.ValidationRun(setup, whole, seed=1).run().calibration
    bad.save(tmp_path / "bad.json")
    bad = fc.Calibration.load(tmp_path / "bad.json")
    assert bad.verdict.qubits_with("qubit_error") == {"b#"}
    checked = fc.ValidationRun(setup, bad, qubits=["a"], seed=2).run().calibration
    retrained = fc.recalibrate(setup, bad, qubits=["a"], seed=2)
    assert checked.verdict.reasons == retrained.verdict.reasons == bad.verdict.reasons
    assert fc.recalibrate(setup, retrained, qubits=["b#"], seed=3).verdict.good


def test_validating_some_qubits_says_that_the_others_were_not(setup):
    trained = fc.CrosstalkTrainingRun(setup, seed=1).run().calibration
    some = fc.ValidationRun(setup, trained, 3, qubits=["a"], seed=1).run().calibration
    assert some.verdict.qubits_with("not_validated") == {"q10", "q2", "b#"}
    assert "not_validated" not in codes(fc.ValidationRun(setup, some, 3).run().calibration.verdict)


def test_arcs_alone_claim_no_knowledge_of_the_crosstalk(setup):
    arcs = fc.SpectroscopySweep(setup, arc=True).run().calibration
    device, others = setup.readout.device, ~np.eye(4, dtype=bool)
    assert arcs.measured.sel(group="spectrum").all()
    assert not arcs.measured.sel(group="matrix").any()
    assert (arcs.crosstalk_error.values > np.abs(device.truth.matrix))[others].all()
    voltages = fresh_layouts(arcs, setup.limits(), 1)
    stated = arcs.frequency_errors(dict(zip(NAMES, voltages[0], strict=True)))
    assert (np.abs(true_misses(device, arcs, voltages)[0]) < list(stated.values())).all()
    with pytest.warns(fc.FluxcalWarning, match="crosstalk was not measured"):
        arcs.voltages(dict.fromkeys(NAMES, 4.4e9))


def test_a_new_arc_leaves_the_errors_of_the_crosstalk_as_they_were(setup, whole):
    again = fc.SpectroscopySweep(setup, whole, arc=True, qubits=["a"]).run().calibration
    assert again.crosstalk_error.values == pytest.approx(whole.crosstalk_error.values, rel=1e-3)


def test_a_parameter_that_is_still_its_prior_is_not_determined(whole):
    table = whole.table
    assert table.f_max_determined.all()
    assert table.period_determined.all()
    assert not table.charging_energy_determined.any()


def test_a_dead_qubit_is_parked_near_its_sweet_spot(tmp_path):
    device = virtual_chip(4, seed=2, kind="planar", dead=1)
    row, content = device.truth.qubits.index(device.dead[0]), device.chip.to_dict()
    truth = device.truth
    device.truth = truth.replace(offset=np.where(np.arange(4) == row, 0.28, truth.offset))
    content["qubits"][device.dead[0]].update(offset=0.28, period=truth.period[row])
    device.chip = fc.Chip.from_dict(content)
    setup = make_setup(device, tmp_path)
    scans = watch(setup)
    fc.calibrate(setup, seed=2)
    own = np.array([voltages for voltages, _ in scans[-15:]]) * np.eye(4)[row]
    assert np.abs(predict_flux(device.truth.parameters, own)[:, row]).max() < 0.07


@pytest.mark.filterwarnings("ignore:The verdict is bad")
def test_a_policy_is_obeyed_stored_and_checked(setup):
    policy = fc.Policy(criteria={"predicted_error": 0.01})
    assert fc.calibrate(setup, seed=1, policy=policy).verdict.qubits_with("uncertain")
    assert not fc.reanalyse(1, setup.database).verdict.good
    assert fc.reanalyse(1, setup.database, policy=fc.Policy()).verdict.good
    with pytest.raises(InputError, match="policy"):
        fc.calibrate(setup, policy=fc.Policy(), resume=True)
    with pytest.raises(InputError, match="Did you mean 'f_max'"):
        fc.Policy(priors={"guess": {"fmx": 2e8}})
