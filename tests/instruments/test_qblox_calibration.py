"""Whole runs in which every point comes from executed Q1ASM."""

import re
from pathlib import Path

import numpy as np

import qcodes_fluxcal as fc
from qcodes_fluxcal.simulation.scoring import true_median_error, true_worst_error
from tests.bench import SHUFFLED, at_zero
from tests.instruments.clusters import cabled, left_on

ROOT = Path(__file__).parents[2]


def test_sixteen_qubits_are_calibrated(tmp_path):
    names = [*SHUFFLED, "q7", "D 4", "q5", "q30"]
    drives = {name: f"module{8 - index // 2}.out{index % 2}" for index, name in enumerate(names)}
    feedlines = {name: f"module{10 + index % 3}" for index, name in enumerate(sorted(names))}
    chip, rack, cluster, readout = cabled("qblox", drives, feedlines, {"resonators": False})
    # Fixed tones, since the next test follows resonators at a fraction of the cost.
    described = chip.to_dict()
    for qubit in described["qubits"].values():
        del qubit["resonator"]
    setup = fc.Setup(fc.Chip.from_dict(described), rack, readout, tmp_path / "lab.db")
    calibration = fc.calibrate(setup, seed=1, progress=False)
    assert calibration.verdict.good
    assert readout.simulated
    assert true_median_error(cluster.chip.device, calibration, setup.limits()) < 2e5
    assert true_worst_error(cluster.chip.device, calibration, setup.limits()) < 4e5
    assert calibration.summary["bias_settings"] <= 70
    assert at_zero(setup)
    assert not left_on(cluster, [*range(1, 9), 10, 11, 12])


def test_qubits_on_shared_drives_are_calibrated_with_their_resonators_followed(tmp_path):
    drives = {"q2": "module3.out1", "a": "module3.out1", "q10": "module3.out1"}
    chip, rack, cluster, readout = cabled("qblox", drives, dict.fromkeys(drives, "module1"))
    setup = fc.Setup(chip, rack, readout, tmp_path / "lab.db")
    calibration = fc.calibrate(setup, seed=1, progress=False)
    assert calibration.verdict.good
    assert true_worst_error(cluster.chip.device, calibration, setup.limits()) < 5e5


def test_the_manuals_example_finds_a_resonator(monkeypatch):
    monkeypatch.chdir(ROOT)
    page, names = (ROOT / "docs" / "qblox.md").read_text(encoding="utf-8"), {}
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], names)
    dip = np.linspace(7.03e9, 7.07e9, 81)[np.abs(names["traces"]["q0"]).argmin()]
    assert abs(dip - names["cluster"].chip.device.resonator_frequencies(np.zeros(4))[0]) < 1e6
