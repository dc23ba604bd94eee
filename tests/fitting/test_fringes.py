import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qcodes_fluxcal.data.scans import Trace
from qcodes_fluxcal.errors import InputError
from qcodes_fluxcal.fitting.fringes import Beat, fit_fringe, resolve_fringes
from qcodes_fluxcal.planning.ramsey import FringeSearch
from qcodes_fluxcal.simulation import virtual_chip

DELAYS = 20e-9 * np.arange(51)
SEARCH = FringeSearch(virtual_chip(1).chip.coupling_graph(), 51, 1e-5, (0, np.inf))
SHAPES = {
    "real": np.cos,
    "phase": lambda angle: 1j * np.sin(angle),
    "clockwise": lambda angle: np.exp(-1j * angle),
    "anticlockwise": lambda angle: np.exp(1j * angle),
}


def measure(frequency, random, shape="real", noise=0.1, decay=2e-6, power=1):
    def trace(row, drive, axis):
        delay = axis.values()
        signal = SHAPES[shape](2 * np.pi * (frequency - drive) * delay + 0.7)
        signal = 3 + signal * np.exp(-((delay / decay) ** power))
        signal = signal + random.normal(0, noise, (len(delay), 2)) @ [1, 1j]
        return Trace(row, axis, signal.real if shape == "real" else signal, drive)

    def scan(requests):
        return [trace(row, *request) for row, request in requests.items()]

    return SEARCH.run(scan, np.array([5e9]))


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.floats(-9e7, 9e7) | st.sampled_from([4.46e6, -4.46e6]), st.sampled_from(list(SHAPES)))
def test_sign_and_alias_come_from_the_data(detuning, shape):
    found = measure(5e9 + detuning, np.random.default_rng(1), shape)
    # Far beyond the reach of a π/2 pulse the answer may be "not found", but never a wrong image.
    refused = abs(detuning) > 4e7 and found.reasons[0]
    assert refused or found.frequency[0] == pytest.approx(5e9 + detuning, abs=4e4)


@pytest.mark.parametrize("options", [{}, {"noise": 0.4}, {"decay": 3e-7, "power": 2}])
def test_errors_are_honest(options):
    random = np.random.default_rng(2)
    true = 5e9 + random.uniform(-2e7, 2e7, 60)
    frequency, error = np.array([measure(each, random, **options)[:2] for each in true])[..., 0].T
    deviation = ((frequency - true) / error)[np.isfinite(error)]
    assert len(deviation) > 54
    assert 0.7 < deviation.std() < 1.3


def test_noise_and_drift_are_not_fringes():
    random = np.random.default_rng(3)
    for slope in np.linspace(0, 3e7, 300):
        signal = slope * DELAYS + random.normal(size=(51, 2)) @ [1, 1j]
        assert "noise" in fit_fringe(DELAYS, signal).reason
    assert not fit_fringe(DELAYS, np.ones(51)).found
    assert not fit_fringe(DELAYS, np.exp(-DELAYS / 2e-7)).found


def test_a_beat_is_not_taken_for_one_frequency():
    signal = np.cos(2 * np.pi * 5e6 * DELAYS) + 0.7 * np.cos(2 * np.pi * 9e6 * DELAYS)
    assert "beat" in fit_fringe(DELAYS, signal).reason


def test_one_drive_leaves_the_sign_open():
    beat = Beat(5e9, 20e-9, fit_fringe(DELAYS, np.cos(2 * np.pi * 5e6 * DELAYS)))
    assert "sign" in resolve_fringes([beat, beat]).reason
    assert "agree on no" in resolve_fringes([beat, beat._replace(drive=5.001e9)]).reason


def test_uneven_delays_are_refused():
    with pytest.raises(InputError, match="even steps"):
        fit_fringe(DELAYS**2, np.ones(51))
