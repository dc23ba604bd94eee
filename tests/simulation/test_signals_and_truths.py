"""The virtual chip's flaws do what they say."""

import numpy as np
import pytest

from qcodes_fluxcal.model.transmon import transmon_frequency
from qcodes_fluxcal.simulation import Copy, true_median_error, true_worst_error, virtual_chip
from qcodes_fluxcal.simulation.exact_transmon import exact_frequencies

AXIS = np.arange(-100, 101) * 1e6


def contrasts(device, axes):
    traces = device.traces(np.zeros(len(device.truth.lines)), axes)
    size = np.abs(device._contrast)
    return {name: np.abs(traces[name] - traces[name][0]) / size[int(name[1])] for name in axes}


def test_the_diagonalised_transmon_departs_from_the_formula_as_published():
    arc = np.array([[4.887e9], [0.196e9], [0.35]])
    flux = np.array([[0.0], [0.3024]])
    formula = transmon_frequency(flux, *arc)[:, 0]
    assert formula[0] - formula[1] == pytest.approx(1e9, rel=0.02)
    assert exact_frequencies(flux, *arc, 0.0)[:, 0] - formula == pytest.approx([0, -4e6], abs=3e5)
    shift = exact_frequencies(flux, *arc, -0.01)[1, 0] - formula[1]
    assert abs(shift) == pytest.approx(56e6, rel=0.1)


def test_a_leak_keeps_its_step_and_a_copy_its_distance():
    device = virtual_chip(
        2, seed=1, noise=0, signal_to_noise=1e4, leak=0.1, copies=[Copy(6e7, 0.5)]
    )
    lines = device.line_centres(np.zeros(2), np.ones(2, dtype=bool))[0]
    seen = contrasts(device, {"q0": lines[0] + AXIS, "q1": lines[1] + 4e7 + AXIS})["q0"]
    assert seen[[100, 160, 60]] == pytest.approx([1, 0.5, 0.1], abs=0.02)


def test_the_worst_qubits_error_sees_what_the_median_cannot():
    device, limits = virtual_chip(9, seed=1), np.array([[-10, 10]] * 9)
    wrong = device.truth.replace(f_max=device.truth.f_max + 5e6 * np.eye(9)[3])
    assert true_median_error(device, wrong, limits) < 1
    assert true_worst_error(device, wrong, limits) == pytest.approx(4.5e6, rel=0.15)
