"""Files of every released format version must keep opening whole. Never regenerate them."""

import gzip
from pathlib import Path

import pytest

import qcodes_fluxcal as fc
from qcodes_fluxcal.simulation import virtual_chip
from qcodes_fluxcal.storage.measurements import load_measurement
from qcodes_fluxcal.storage.runs import list_runs
from tests.bench import make_setup

FORMATS = Path(__file__).parent.parent / "formats"
KINDS = {"spectroscopy", "training", "validation", "ramsey", "direct", "fast_flux"}


@pytest.fixture
def setup(tmp_path):
    setup = make_setup(virtual_chip(2, seed=1, quiet=True), tmp_path)
    setup.path.write_bytes(gzip.decompress((FORMATS / "runs_v1.db.gz").read_bytes()))
    return setup


@pytest.mark.parametrize("name", ["calibration_v1.json", "calibration_shared_v1.json"])
def test_version_1_calibration_files(name):
    calibration, truth = fc.Calibration.load(FORMATS / name), virtual_chip(2, seed=1).truth
    assert calibration.crosstalk.values == pytest.approx(truth.matrix, abs=2e-4)
    voltages = calibration.voltages({"q0": 4.5e9, "q1": 4.1e9})
    assert truth.frequencies(voltages) == pytest.approx({"q0": 4.5e9, "q1": 4.1e9}, abs=3e5)
    assert 1e3 < calibration.frequency_errors(voltages)["q1"] < 2e5
    assert calibration.verdict.good


def test_version_1_results_load_and_their_traces_give_them_again(setup):
    analyses = [run for run in list_runs(setup.database) if run.header.role == "analysis"]
    assert {run.header.kind for run in analyses} == KINDS
    for run in analyses:
        stored = fc.load_result(run.guid, setup.database)
        again = fc.reanalyse(run.run_id, setup.database)
        assert (
            len(load_measurement(run.run_id, setup.database).settings)
            == stored.summary["bias_settings"]
        )
        assert again.verdict.quality == stored.verdict.quality
        assert set(stored.data) <= set(again.data)
        if stored.calibration is not None:
            assert again.calibration.matrix == pytest.approx(stored.calibration.matrix, abs=2e-4)


def test_version_1_runs_can_be_resumed_and_repeated(setup):
    last = list_runs(setup.database)[-1]
    assert last.header.status == "interrupted"
    assert fc.resume(last.run_id, setup).verdict.good
    assert fc.rerun(1, setup).verdict.good
