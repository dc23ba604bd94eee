"""The lobes and fringes of a coherent pulse are one line at their centre, with an honest error."""

from functools import cache

import numpy as np
import pytest

from qcodes_fluxcal.fitting.lines import fit_lines

QUBIT, MHZ = 5e9, 1e6


def square(half_turns, visibility=1.0):
    """Return the line of a square pulse, against the detuning in Rabi frequencies."""

    def shape(u):
        return (1 - visibility * np.cos(half_turns * np.pi * np.hypot(1, u))) / (2 + 2 * u**2)

    return shape


@cache
def gaussian(half_turns):
    """Return the line of a Gaussian pulse, against the detuning in peak Rabi frequencies."""
    detuning, time = np.linspace(-12, 12, 2401), np.linspace(-3, 3, 120)
    drive = np.exp(-(time**2) / 2)
    ground, excited = np.ones(len(detuning), complex), np.zeros(len(detuning), complex)
    for rabi in drive:
        rate = np.hypot(rabi, detuning)
        angle = half_turns * np.pi / 2 / drive.sum() * rate
        stay = np.cos(angle) + 1j * np.sin(angle) * detuning / rate
        flip = -1j * np.sin(angle) * rabi / rate
        ground, excited = stay * ground + flip * excited, flip * ground + stay.conj() * excited
    return lambda u: np.interp(u, detuning, np.abs(excited) ** 2)


def scans(shape, step, height, reach=10, count=12):
    """Fit scans whose unit of detuning is 1 MHz; half of them are real."""
    rng = np.random.default_rng(0)
    axes, signals = [], []
    for index in range(count):
        detuning = reach * rng.uniform(-0.15, 0.15) + np.arange(-reach, reach, step)
        signal = height * shape(detuning) + rng.normal(size=(len(detuning), 2)) @ [1, 1j]
        axes.append(QUBIT + MHZ * detuning)
        signals.append(300 + (signal.real if index % 2 else signal * np.exp(7j * rng.random())))
    return fit_lines(axes, signals)


CASES = {
    "half pi": (square(0.5), 0.8, 30, 30),
    "pi": (square(1), 0.25, 100, 10),
    "1.5 pi": (square(1.5), 0.33, 15, 10),
    "2 pi, faint": (square(2), 0.125, 8, 10),
    "2 pi, coarse": (square(2), 0.5, 20, 10),
    "2 pi, fine": (square(2), 0.125, 40, 10),
    "2 pi, decaying": (square(2, 0.6), 0.25, 40, 10),
    "3 pi": (square(3), 0.25, 100, 10),
    "6 pi": (square(6), 0.1, 15, 10),
    "20 pi": (square(20), 0.03, 40, 6),
    "80 pi": (square(80), 0.01, 15, 4),
    "80 pi, decaying": (square(80, 0.3), 0.0125, 15, 6),
    "gaussian 3 pi": (gaussian(3), 0.06, 20, 3),
    "gaussian 1.7 pi": (gaussian(1.7), 0.15, 60, 4),
    "gaussian 5 pi": (gaussian(5), 0.02, 100, 2),
}


@pytest.mark.parametrize("name", CASES)
def test_a_pulse_gives_one_line_at_its_centre(name):
    fits = [fit for fit in scans(*CASES[name]) if fit.found and len(fit.peaks) == 1]
    assert len(fits) >= 11
    miss = np.array([fit.center for fit in fits]) - QUBIT
    assert np.abs(miss).max() < 0.25 * MHZ
    assert np.median(np.abs(miss)) < 0.08 * MHZ
    assert np.abs(miss / [fit.center_error for fit in fits]).max() < 4


@pytest.mark.parametrize("shape", [square(2), square(1), square(0, 0)])
def test_an_equal_copy_stays_a_second_line(shape):
    for fit in scans(lambda u: shape(u - 10) + shape(u + 10), 0.25, 30, reach=25, count=6):
        assert not fit.found
        centres = sorted((peak.center - QUBIT) / MHZ for peak in fit.peaks)
        assert centres == pytest.approx([-10, 10], abs=0.2)
