import numpy as np
import pytest

import qcodes_fluxcal as fc
from qcodes_fluxcal.errors import InputError, StorageError
from tests.experiments.calibrated_chips import check_life_cycle, dc_calibration, off_diagonal, rig

ELEMENTS = [("q2", "q10"), ("q10", "q2"), ("a", "b")]


def test_all_elements_of_a_planar_chip_from_arcs_alone(tmp_path):
    with rig(tmp_path, kind="planar") as (device, setup):
        arcs = fc.SpectroscopySweep(setup, arc=True).run().calibration
        result = fc.DirectCrosstalkRun(setup, arcs, points=5).run()
        assert fc.latest_calibration(device.chip, setup.database) == result.calibration
    direct = result.calibration
    deviation = off_diagonal((direct.crosstalk - device.truth.matrix) / direct.crosstalk_error)
    assert result.summary["bias_settings"] == 30 * 5
    assert len(deviation) == 30
    assert 0.6 < np.sqrt(np.mean(deviation**2)) < 1.4
    assert result.summary["element_error"] < 5e-4
    np.testing.assert_allclose(
        off_diagonal(direct.crosstalk_error), off_diagonal(result.data.crosstalk_error), rtol=1e-6
    )


def test_a_spot_check_agrees_and_is_no_calibration(tmp_path):
    with rig(tmp_path) as (device, setup):
        run = fc.DirectCrosstalkRun(setup, dc_calibration(), ELEMENTS)
        result, _ = check_life_cycle(run, setup, 13)
        with pytest.raises(StorageError, match="no good dc"):
            fc.latest_calibration(device.chip, setup.database)
        assert "could not be measured" in fc.reanalyse(1, setup.database).verdict.reasons[0]
    true = [device.truth.crosstalk.sel(qubit=qubit, line=line) for qubit, line in ELEMENTS]
    assert result.calibration is None
    assert (np.abs(result.data.measured - true) < 3 * result.data.measured_error).all()


def test_a_spot_check_names_the_wrong_element(tmp_path):
    start = dc_calibration()
    matrix = start.matrix.copy()
    matrix[1, 0] += 3e-3
    with rig(tmp_path) as (_, setup):
        result = fc.DirectCrosstalkRun(setup, start.replace(matrix=matrix), ELEMENTS).run()
    assert result.verdict.reasons[0].startswith("q2: measured and learned S[q2, q10] differ")


def test_a_silent_qubit_fails_its_check(tmp_path):
    with rig(tmp_path) as (device, setup):
        device.dead = ["a"]
        result = fc.DirectCrosstalkRun(setup, dc_calibration(), ELEMENTS[2:], points=3).run()
    assert "S[a, b] could not be measured" in result.verdict.reasons[0]


@pytest.mark.parametrize(
    ("elements", "message"),
    [([], "pairs"), (("a", "b"), "pairs"), ([("a", "a")], "by definition"), ([("a", "z")], "z")],
)
def test_bad_elements_are_refused(tmp_path, elements, message):
    with rig(tmp_path) as (_, setup), pytest.raises(InputError, match=message):
        fc.DirectCrosstalkRun(setup, dc_calibration(), elements)
