"""The virtual chip's resonators move, and a qubit's line needs its tone."""

import numpy as np
import pytest

from qcodes_fluxcal.fitting.resonators import fit_resonator
from qcodes_fluxcal.simulation import virtual_chip


def below_f_max(device, depth):
    return np.array([device.truth.voltages({"q0": device.truth.f_max[0] - depth})["q0"]])


def height(device, voltages, detuning):
    axis = device.frequencies(voltages) + np.array([0, 2e8])
    tones = {"q0": device.resonator_frequencies(voltages)[0] + detuning}
    return abs(np.diff(device.traces(voltages, {"q0": axis}, tones=tones)["q0"])[0])


def test_the_pull_and_the_contrast_have_the_published_sizes():
    design = {"coupling": 1.1e8, "wander": 0}
    device = virtual_chip(1, seed=2, resonators=design, noise=0, signal_to_noise=1e4)
    top, foot = below_f_max(device, 1e3), below_f_max(device, 1e9)
    upper, lower = (device.resonator_frequencies(each)[0] for each in (top, foot))
    assert upper - lower == pytest.approx(2.5e6, rel=0.2)
    assert abs(device.chip.qubits["q0"].resonator - upper) < 2e7
    axis = lower + np.linspace(-3e6, 4e6, 31)
    trace = device.resonator_traces(foot, {"q0": axis})["q0"]
    assert fit_resonator(axis, trace).center == pytest.approx(lower, abs=1e3)
    assert 0.5 < height(device, foot, 0) / height(device, top, 0) < 0.8
    assert height(device, foot, upper - lower) < 0.1 * height(device, foot, 0)
