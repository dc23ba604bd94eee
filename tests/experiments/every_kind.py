"""One short experiment of every procedure, on a chip of two qubits."""

from pathlib import Path

import numpy as np
import pytest

import qcodes_fluxcal as fc
from qcodes_fluxcal.simulation import mock_pulses, virtual_chip
from tests.bench import make_setup

FORMATS = Path(__file__).parents[1] / "formats"
START = fc.Calibration.load(FORMATS / "calibration_v1.json")
# The class, its options, and one of them that is not at its default.
CASES = {
    "scan": (fc.SpectroscopySweep, {"step": 4e5}, "step"),
    "arcs": (fc.SpectroscopySweep, {"arc": True, "points": 6}, "points"),
    "training": (fc.CrosstalkTrainingRun, {"warm": False, "layouts": 10, "seed": 1}, "layouts"),
    "validation": (fc.ValidationRun, {"layouts": 3, "seed": 1}, "layouts"),
    "direct": (fc.DirectCrosstalkRun, {"points": 3}, "points"),
    "fast_flux": (fc.FastFluxTrainingRun, {"layouts": 15, "seed": 1}, "layouts"),
    "trim": (fc.RamseyRun, {"frequencies": {"q0": 4.5e9, "q1": 4.1e9}, "rounds": 3}, "rounds"),
    "tracking": (fc.TrackingRun, {"frequencies": {"q0": 4.5e9}, "hold": {"q1": 1.0}}, "hold"),
    "fine": (fc.RamseyRun, {"layouts": 4, "seed": 1}, "layouts"),
}
every_case = pytest.mark.parametrize("case", CASES)


def two_qubits(folder, **options):
    setup = make_setup(virtual_chip(2, seed=1, quiet=True), folder, **options)
    setup.pulses = mock_pulses(setup.readout)
    return setup


def build(case, setup, start=START):
    experiment, options, _ = CASES[case]
    return experiment(setup, start, **options)


def interrupt(setup, call, after=0):
    prepared = []

    def prepare(voltages):
        prepared.append(voltages)
        if len(prepared) == after + 1:
            raise KeyboardInterrupt

    setup.readout.prepare = prepare
    with pytest.raises(KeyboardInterrupt):
        call()


def assert_same(first, second):
    assert first.verdict == second.verdict
    assert first.data.equals(second.data)
    if first.calibration is not None:
        np.testing.assert_array_equal(first.calibration.parameters, second.calibration.parameters)
