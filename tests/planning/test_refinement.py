"""Faint and imprecise lines get finer scans; strong ones, and a user's own windows, do not."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from qcodes_fluxcal.data.scans import Axis, BiasSetting, Scan, Trace
from qcodes_fluxcal.fitting.observe import lines_of
from qcodes_fluxcal.planning.refinement import fine_enough, refinements
from qcodes_fluxcal.simulation.shapes import lorentzian, rabi_fringes

QUBIT = 5e9


def scan(setting, axis, width, height):
    noise = np.random.default_rng(axis.points).normal(size=(axis.points, 2)) @ [1, 1j]
    signal = height * lorentzian(width)(axis.values() - QUBIT) + noise
    setting.scans.append(Scan([Trace(0, axis, signal)]))


def scanned(width, height, purpose="layout"):
    setting = BiasSetting(np.zeros(1), np.zeros(1), 0, purpose=purpose)
    axes = {0: Axis(QUBIT - 8.3 * width, width / 2.2, 41)}
    scan(setting, axes[0], width, height)
    return axes, setting


def test_a_strong_line_costs_nothing():
    axes, setting = scanned(3e6, 15)
    assert not list(refinements(axes, setting, []))
    assert fine_enough(axes, setting, [setting]) == axes


def test_an_imprecise_line_is_replaced_by_that_of_a_finer_scan():
    axes, setting = scanned(4e7, 15)
    finer = next(refinements(axes, setting, []))
    assert finer[0].points <= 801
    scan(setting, finer[0], 4e7, 15)
    (line,) = lines_of(setting)[0]
    assert line.scan == 1
    assert line.peak.center == pytest.approx(QUBIT, abs=7e5)
    assert not list(refinements(axes, setting, []))


@pytest.mark.parametrize("seed", range(3))
def test_a_forest_of_fringes_is_scanned_until_all_of_it_shows(seed):
    random, shape = np.random.default_rng(seed), rabi_fringes(2e7, 2e-6)
    setting = BiasSetting(np.zeros(1), np.zeros(1), 0, purpose="layout")

    def measure(axis):
        noise = random.normal(size=(axis.points, 2)) @ [1, 1j]
        setting.scans.append(Scan([Trace(0, axis, 15 * shape(axis.values() - QUBIT) + noise)]))

    axes = {0: Axis(QUBIT - random.uniform(7e7, 1.1e8), 4.6e6, 41)}
    measure(axes[0])
    for finer in refinements(axes, setting, []):
        measure(finer[0])
    assert lines_of(setting)[0][0].peak.center == pytest.approx(QUBIT, abs=3e5)


def test_a_finer_scan_replaces_a_blend_by_its_two_lines():
    _, setting = scanned(2e7, 15)
    axis, shape = Axis(QUBIT - 4e7, 2e5, 401), lorentzian(2e6)
    detuning, noise = axis.values() - QUBIT, np.random.default_rng(0).normal(size=axis.points)
    signal = 30 * shape(detuning + 7e6) + 15 * shape(detuning - 14e6) + noise
    setting.scans.append(Scan([Trace(0, axis, signal)]))
    centres = [line.peak.center - QUBIT for line in lines_of(setting)[0]]
    assert centres == pytest.approx([-7e6, 14e6], abs=1e5)


def test_a_faint_line_makes_later_scans_finer_over_the_same_range():
    axes, setting = scanned(3e6, 6)
    finer = fine_enough(axes, setting, [setting])[0]
    assert 1.2 < finer.points / axes[0].points <= 6
    assert (finer.start, finer.stop) == pytest.approx((axes[0].start, axes[0].stop), abs=1)


def test_drift_asks_for_no_finer_scans():
    setting = BiasSetting(np.zeros(1), np.zeros(1), 0, purpose="layout")
    axis, random = Axis(QUBIT - 6e7, 3e5, 401), np.random.default_rng(0)
    drift = gaussian_filter1d(random.normal(size=axis.points), 4)
    signal = 40 * lorentzian(4e6)(axis.values() - QUBIT) + 5 * drift / drift.std()
    setting.scans.append(Scan([Trace(0, axis, signal + random.normal(size=axis.points))]))
    assert lines_of(setting)[0][0].peak.significance < 10
    assert fine_enough({0: axis}, setting, [setting]) == {0: axis}


@pytest.mark.parametrize("purpose", ["scan", "arc"])
@pytest.mark.parametrize(("width", "height"), [(4e7, 15), (3e6, 6), (3e6, 0)])
def test_spectroscopy_is_scanned_as_asked(purpose, width, height):
    axes, setting = scanned(width, height, purpose)
    assert not list(refinements(axes, setting, []))
    assert fine_enough(axes, setting, [setting]) == axes
