import numpy as np
import pytest

import qcodes_fluxcal as fc
from qcodes_fluxcal.errors import InputError, LimitError, StorageError
from qcodes_fluxcal.model.dressing import dress
from tests.experiments.calibrated_chips import NAMES, check_life_cycle, dc_calibration, layout, rig


@pytest.fixture
def quiet(tmp_path):
    with rig(tmp_path, quiet=True) as (device, setup):
        yield device, setup, dc_calibration(quiet=True)


@pytest.mark.parametrize("dressed", [False, True])
def test_a_drifted_layout_is_trimmed_to_20_khz(quiet, dressed):
    device, setup, start = quiet
    device.shift_offsets(1.5e-3)
    wanted = layout(start)
    shuffled = dict(reversed(wanted.items()))
    result = fc.RamseyRun(setup, start, frequencies=shuffled, dressed=dressed).run()

    true = device.frequencies(result.data.trimmed_voltage.sel(line=list(NAMES)).values)
    if dressed:
        true = dress(true, device.truth.chip.coupling_graph())
    assert result.verdict.good
    assert result.data.error[0].min() < -1e6 < 1e6 < result.data.error[0].max()
    assert np.abs(true - list(wanted.values())).max() < 20e3
    assert result.summary["bias_settings"] <= 3
    voltages = result.calibration.voltages(wanted, dressed=dressed)
    assert voltages == pytest.approx(result.data.trimmed_voltage.to_series().to_dict())
    assert max(result.calibration.frequency_errors(voltages).values()) < 40e3
    np.testing.assert_array_equal(result.calibration.matrix, start.matrix)


def test_a_trim_allows_for_the_arcs_shape(tmp_path):
    options = {"quiet": True, "second_harmonic": -0.024}
    start = dc_calibration(**options)
    assert start.arc_shapes
    wanted = dict(zip(NAMES, start.f_max - [2e8, 8e8] * 3, strict=True))
    with rig(tmp_path, **options) as (device, setup):
        device.shift_offsets(5e-4)
        result = fc.RamseyRun(setup, start, frequencies=wanted).run()
    true = device.frequencies(result.data.trimmed_voltage.sel(line=list(NAMES)).values)
    assert result.verdict.good
    assert np.abs(true - list(wanted.values())).max() < 20e3


def test_coupled_qubits_are_never_driven_together(quiet, monkeypatch):
    device, setup, start = quiet
    scans, measure = [], setup.readout.measure_ramsey
    monkeypatch.setattr(
        setup.readout, "measure_ramsey", lambda *both: scans.append(both[1]) or measure(*both)
    )
    fc.RamseyRun(setup, start, frequencies=layout(start), max_delay=4e-6).run()
    coupled = device.chip.coupling_graph().matrix()
    assert max(map(len, scans)) == 3
    for delays in scans:
        rows = [NAMES.index(name) for name in delays]
        assert not coupled[np.ix_(rows, rows)].any()
        assert max(axis.max() for axis in delays.values()) <= 4.0001e-6


def test_a_silent_qubit_is_named_and_the_others_are_trimmed(quiet):
    device, setup, start = quiet
    device.dead = ["b"]
    result = fc.RamseyRun(setup, start, frequencies=layout(start)).run()
    assert "b: gave no frequency: no fringe" in result.verdict.reasons[0]
    assert result.data.on_target.values.tolist() == [name != "b" for name in NAMES]
    assert result.data.offset_change.sel(qubit="b") == 0


def test_noisy_qubits_do_not_pass_for_trimmed(quiet):
    device, setup, start = quiet
    device.noise = 5e5
    result = fc.RamseyRun(setup, start, frequencies=layout(start), rounds=3).run()
    assert "off target" in result.verdict.reasons[0]
    with pytest.raises(StorageError, match="no good dc calibration"):
        fc.latest_calibration(device.chip, setup.database)


def test_fine_training_beats_spectroscopy(quiet):
    device, setup, start = quiet
    run = fc.RamseyRun(setup, start, layouts=14, seed=3)
    result, _ = check_life_cycle(run, setup, 5)
    targets = start.f_max - np.random.default_rng(0).uniform(1e8, 8e8, (40, len(NAMES)))
    before, after = (
        np.median(np.abs(device.true_errors(each, targets))) for each in (start, result.calibration)
    )
    assert after < min(before / 3, 15e3)
    assert after < 2 * result.summary["predicted_error"]
    assert result.calibration.summary["zz_strength"] == start.summary["zz_strength"]


def test_a_trim_resumes_reruns_and_reanalyses(quiet):
    _, setup, start = quiet
    some = {name: layout(start)[name] for name in ("q1", "q10", "a")}
    run = fc.RamseyRun(setup, start, frequencies=some, hold={"q2": 0.5})
    result, _ = check_life_cycle(run, setup, 1)
    assert result.data.trimmed_voltage.sel(line="q2") == 0.5
    assert not fc.reanalyse(result.run_id, setup.database, tolerance=100).verdict.good


def test_bad_requests_are_refused_before_anything_moves(quiet):
    _, setup, start = quiet
    wanted = layout(start)
    for error, message, options in [
        (InputError, "hybridise", {"frequencies": wanted | {"q10": wanted["q2"]}}),
        (InputError, "sweet spot", {"frequencies": {"q10": start.f_max[0]}}),
        (InputError, "GHz", {"frequencies": {"q10": 4.5}}),
        (
            LimitError,
            "outside the limits",
            {"frequencies": wanted | {"q10": start.f_max[0] - 1.7e9}},
        ),
        (InputError, "not a trim", {"frequencies": wanted, "layouts": 20}),
        (InputError, "in seconds", {"max_delay": 10}),
    ]:
        with pytest.raises(error, match=message):
            fc.RamseyRun(setup, start, **options)
    readout = fc.FunctionReadout("no_fringes", dict)
    try:
        with pytest.raises(InputError, match="cannot measure Ramsey"):
            fc.RamseyRun(fc.Setup(setup.chip, setup.rack, readout), start)
    finally:
        readout.close()
    assert not setup.path.exists()
