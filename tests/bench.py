"""Set-ups on virtual chips, for the tests that run whole experiments."""

import numpy as np

import qcodes_fluxcal as fc
from qcodes_fluxcal.simulation import mock_instruments
from qcodes_fluxcal.simulation.scoring import true_median_error, true_worst_error

SHUFFLED = ["q10", "q2", "Q 1", "q11", "a", "q3", "0", "q20", "z", "q4", "b#", "q1"]


def make_setup(device, folder, rack=None, **options):
    rack, readout = mock_instruments(device, **(rack or {}))
    return fc.Setup(device.chip, rack, readout, database=folder / "lab #1 é.db", **options)


def true_error(setup, calibration, branch=None):
    return true_median_error(setup.readout.device, calibration, setup.limits(), branch)


def worst_error(setup, calibration):
    return true_worst_error(setup.readout.device, calibration, setup.limits())


def codes(verdict, severity=None):
    return {each.code for each in verdict.findings if severity in (None, each.severity)}


def watch(setup, before_scan=None):
    """Return a list that gets the voltages and axes of every scan. ``before_scan`` may raise."""
    scans, measure = [], setup.readout.measure

    def recording(axes):
        if before_scan:
            before_scan(len(scans))
        scans.append((setup.readout.voltages(), axes))
        return measure(axes)

    setup.readout.measure = recording
    return scans


def distinct_settings(scans):
    return len({voltages.tobytes() for voltages, _ in scans})


def at_zero(setup):
    return np.allclose(list(setup.rack.read().values()), 0, atol=1e-4)
