import numpy as np
import pytest

from qcodes_fluxcal.fitting.fringes import fit_fringe
from qcodes_fluxcal.simulation import virtual_chip


def test_a_driven_neighbour_shifts_a_fringe_by_the_zz_of_spectroscopy():
    device = virtual_chip(2, quiet=True, signal_to_noise=100, wander=0)
    voltages = np.array(list(device.truth.voltages({"q0": 4.5e9, "q1": 4.1e9}).values()))
    delays, drives = 20e-9 * np.arange(51), {"q0": 4.49e9, "q1": 4.09e9}
    fringes, lines = [], []
    for driven in (["q0"], ["q0", "q1"]):
        traces = device.fringes(voltages, drives, dict.fromkeys(driven, delays))
        fringes.append(drives["q0"] + fit_fringe(delays, traces["q0"]).frequency)
        lines.append(device.line_centres(voltages, np.isin(["q0", "q1"], driven))[0][0])
    assert abs(lines[1] - lines[0]) > 5e4
    assert fringes == pytest.approx(lines, abs=4e3)


def test_pulses_add_flux_except_through_a_broken_line():
    device = virtual_chip(9, broken=["q3"])
    rest, pulses = np.full(9, 5.0), 0.2 * np.eye(9)
    moved = np.array([device.frequencies(rest, each) for each in pulses]) - device.frequencies(rest)
    assert not moved[3].any()
    assert (np.abs(np.delete(np.diag(moved), 3)) > 1e8).all()
    assert 1e3 < np.median(np.abs(moved)) < 1e5
