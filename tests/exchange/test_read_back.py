"""The real consumers read our exports, each in its own environment. Run with `make read-back`."""

import json
import subprocess
from pathlib import Path

import numpy as np
import pytest

from qcodes_fluxcal.errors import FluxcalWarning
from qcodes_fluxcal.exchange.exports import export
from qcodes_fluxcal.simulation.devices import virtual_chip
from tests.exchange.test_exports import (
    OPX,
    PULSED,
    SQUARE,
    check_compensated,
    check_qibocal,
    emitted,
)

HERE = Path(__file__).parent
pytestmark = pytest.mark.read_back


def read_by(consumer, path, *arguments):
    python = HERE.parent.parent / ".venv" / "consumers" / consumer / "bin" / "python"
    assert python.exists(), "`make read-back` installs it."
    command = [python, "-I", HERE / "consumers" / f"read_{consumer}.py", path, *arguments]
    done = subprocess.run(command, cwd=path.parent, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.splitlines()[-1])


def test_qibocal_reads_it(tmp_path):
    read = read_by("qibocal", export(SQUARE, "qibocal", tmp_path / "calibration.json"))
    assert read["names"] == sorted(SQUARE.qubits)
    check_qibocal(read["names"], np.array(read["matrix"]), read["sweetspots"])


def test_qm_reads_it(tmp_path):
    with pytest.warns(FluxcalWarning, match="largest crosstalk left"):
        outputs = read_by("qm", export(PULSED, "qm", tmp_path / "qm.json", ports=OPX))
    check_compensated(emitted(lambda port: outputs[str(port)], OPX), OPX)


def test_qblox_compensates_a_square_pulse_and_fails_as_we_warn(tmp_path):
    chip = virtual_chip(3, kind="planar", names=["q10", "q2", "q1"], seed=3)
    calibration = chip.truth.replace(regime="pulsed")
    with pytest.warns(FluxcalWarning) as caught:
        path = export(calibration, "qblox", tmp_path / "qblox.json")
    played = {
        case: np.array([levels[line] for line in calibration.lines])
        for case, levels in read_by("qblox", path, "0.2").items()
    }
    gain_step = 2**-15
    right = played.pop("square")
    assert calibration.matrix @ right == pytest.approx([0.2, 0, 0], abs=2 * gain_step)
    for case in ("SuddenNetZeroPulse", "StaircasePulse", "RampPulse"):
        assert played[case] == pytest.approx([0.2, 0.2, 0.2], abs=gain_step)
    for case in ("LoopOperation", "VoltageOffset"):
        assert played[case] == pytest.approx([0.2, 0, 0], abs=gain_step)
    assert played["repeated pulse"][0] == pytest.approx(0.2 * (right[0] / 0.2) ** 5, abs=gain_step)
    assert played["repeated schedule"][1] == pytest.approx(2 * right[1], rel=0.05)
    assert all(word in str(caught[0].message) for case in played for word in case.split())
