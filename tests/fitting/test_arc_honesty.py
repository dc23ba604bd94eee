"""Whatever an arc fit calls determined is true, and what a physicist can read is not refused."""

import runpy
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from qcodes_fluxcal.errors import FluxcalError
from qcodes_fluxcal.fitting.arcs import fit_arc
from qcodes_fluxcal.fitting.spectrum import fit_spectrum
from qcodes_fluxcal.model.transmon import transmon_frequency

MAPS = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "arc_maps.py"))
F_MAX, PERIOD, SWEET_SPOT = 5.6e9, 0.8, 0.11
SHAPE = {"period", "offset", "asymmetry", "charging_energy"}


def sweep(low, high, rows):
    flux = np.linspace(low, high, rows)
    return SWEET_SPOT + PERIOD * flux, transmon_frequency(flux, F_MAX, 2e8, 0.25)


def ridge(axis, center, width):
    return 1 / (1 + (2 * (axis - np.reshape(center, (-1, 1))) / width) ** 2)


def measured(signal, seed=0):
    return signal + np.random.default_rng(seed).normal(size=(*signal.shape, 2)) @ [1, 1j]


def assert_top(fit, tolerance):
    assert fit.found, fit.reason
    assert fit.f_max == pytest.approx(F_MAX, abs=tolerance)
    assert fit.sweet_spot == pytest.approx(SWEET_SPOT, abs=2e-3 * PERIOD)


def test_no_likeness_of_a_measured_map_is_wrong_and_few_are_refused():
    score = Counter()
    for kind in MAPS["VISIBLE"] + MAPS["ARCLESS"]:
        for seed in range(2):
            scene = MAPS["make"](kind, seed)
            fit = fit_arc(scene.bias, scene.frequency, scene.signal, guess=scene.guess)
            score[result := MAPS["verdict"](kind, scene, fit)] += 1
            assert result != "wrong", (kind, seed)
    assert score["refused"] <= 1


@pytest.mark.parametrize("strays", [[0.33], [0.3, 0.32], [-0.3, 0.3]])
def test_a_period_does_not_rest_on_one_or_two_points(strays):
    bias, centers = sweep(-0.04, 0.04, 9)
    far = SWEET_SPOT + PERIOD * np.array(strays)
    for seed in range(4):
        noisy = centers + np.random.default_rng(seed).normal(0, 1e5, 9)
        fit = fit_spectrum([*bias, *far], [*noisy, *np.full(len(far), F_MAX - 15e6)], 1e5)
        assert_top(fit, 0.5e6)
        assert set(fit.undetermined) == SHAPE


def test_three_strays_do_not_stand_for_other_periods():
    bias, centers = sweep(-0.08, 0.08, 17)
    flux = np.array([-1.08, -1.07, 0.93])
    strays = transmon_frequency(flux, F_MAX, 2e8, np.sqrt(1 - (1 - 0.25**2) * 0.85**2))
    fit = fit_spectrum([*bias, *(SWEET_SPOT + 0.85 * PERIOD * flux)], [*centers, *strays], 3e5)
    assert_top(fit, 0.5e6)
    assert "period" in fit.undetermined


def test_five_points_fix_a_top_and_four_ask_for_more():
    bias, centers = sweep(-0.06, 0.07, 5)
    assert_top(fit_spectrum(bias, centers + np.array([1, -1, 0, 1, -1]) * 1e5, 1e5), 0.3e6)
    assert "measure more" in fit_spectrum(bias[1:], centers[1:], 1e5).reason


def test_random_points_seldom_form_an_arc():
    random = np.random.default_rng(0)
    tables = [random.uniform(5e9, 5.2e9, count) for count in (5, 6, 7, 9, 12) * 12]
    assert not any(fit_spectrum(np.arange(len(table)), table).found for table in tables)


@pytest.mark.parametrize("below", [90e6, 150e6, 240e6, 330e6])
def test_an_avoided_crossing_does_not_set_the_period(below):
    bias, bare = sweep(-0.14, 0.14, 25)
    detuning = bare - (F_MAX - below)
    dressed = bare + np.sign(detuning) * (np.hypot(detuning, 40e6) - np.abs(detuning)) / 2
    fit = fit_spectrum(bias, dressed + np.random.default_rng(0).normal(0, 1e5, 25), 1e5)
    assert_top(fit, dressed.max() - F_MAX + 1.5e6)
    assert "period" in fit.undetermined or fit.period == pytest.approx(PERIOD, rel=0.05)


def test_a_short_flank_has_no_top():
    bias, centers = sweep(0.04, 0.11, 16)
    for seed in range(5):
        fit = fit_spectrum(bias, centers + np.random.default_rng(seed).normal(0, 2e5, 16))
        assert "sweet spot" in fit.reason


@pytest.mark.parametrize("height", [1.5, 3, 10])
def test_the_two_photon_arc_yields_even_to_a_line_that_no_row_shows(height):
    bias, centers = sweep(-0.09, 0.08, 35)
    axis = F_MAX + np.arange(-220e6, 40e6, 1e6)
    signal = height * ridge(axis, centers, 8e6) + 12 * ridge(axis, centers - 97e6, 2e6)
    for seed in range(2):
        assert_top(fit_arc(bias, axis, measured(signal, seed)), 2e6)


def test_the_guess_chooses_between_an_arc_and_its_copy():
    bias, centers = sweep(-0.1, 0.1, 21)
    axis = F_MAX + np.arange(-600e6, 50e6, 3e6)
    signal = measured(12 * ridge(axis, centers, 8e6) + 13 * ridge(axis, centers - 400e6, 8e6))
    assert "guess of f_max" in fit_arc(bias, axis, signal).reason
    assert_top(fit_arc(bias, axis, signal, guess={"f_max": F_MAX + 60e6}), 1e6)


@pytest.mark.parametrize(("height", "apart"), [(12, 160e6), (2.5, -400e6)])
def test_the_guess_finds_an_arc_below_its_copy_or_far_fainter_than_it(height, apart):
    bias, centers = sweep(-0.1, 0.1, 41)
    axis = F_MAX + np.arange(-600e6, 200e6, 3e6)
    signal = height * ridge(axis, centers, 8e6) + 13 * ridge(axis, centers + apart, 8e6)
    assert_top(fit_arc(bias, axis, measured(signal), guess={"f_max": F_MAX + 20e6}), 2e6)


def test_a_shallow_arc_is_read_but_a_resonator_of_the_same_depth_is_not():
    bias, centers = sweep(-0.012, 0.012, 41)
    axis = F_MAX + np.arange(-3e6, 2e6, 1e5)
    assert_top(fit_arc(bias, axis, measured(20 * ridge(axis, centers, 3e5))), 3e4)
    bias, qubit = sweep(-0.35, 0.35, 41)
    pull = 70e6**2 / (F_MAX + 1.2e9 - qubit)
    for top in (F_MAX, 60e6):
        signal = measured(20 * ridge(axis, F_MAX + pull - pull.max(), 3e5))
        assert "resonator" in fit_arc(bias, axis - F_MAX + top, signal).reason


def test_a_faint_arc_is_read_whatever_the_order_of_its_rows():
    bias, centers = sweep(-0.03, 0.025, 60)
    axis = F_MAX + np.arange(-14e6, 4e6, 4e5)
    order = np.random.default_rng(0).permutation(60)
    for seed in range(3):
        fit = fit_arc(bias[order], axis, measured(2.2 * ridge(axis, centers[order], 1e6), seed))
        assert_top(fit, 4e5)
        assert np.abs(fit.centers - centers[order])[fit.used].max() < 2e6


def test_a_fixed_line_that_shows_over_part_of_the_sweep_is_not_joined_to_the_arc():
    bias, centers = sweep(-0.05, 0.11, 24)
    axis = F_MAX + np.arange(-70e6, 40e6, 1e6)
    spur = 20 * ridge(axis, F_MAX + 15e6, 3e6) * (np.arange(24) > 13)[:, None]
    assert_top(fit_arc(bias, axis, measured(10 * ridge(axis, centers, 3e6) + spur)), 0.5e6)


def test_the_edge_of_a_line_that_fills_the_scan_is_not_taken_for_a_line():
    bias, centers = sweep(-0.05, 0.05, 40)
    axis = F_MAX + np.linspace(-22e6, 42e6, 100)
    for seed in range(3):
        saturated = 60 * np.tanh(3 * ridge(axis, centers, 14e6) ** 2)
        fit = fit_arc(bias, axis, measured(saturated, seed))
        assert not fit.found or fit.f_max == pytest.approx(F_MAX, abs=4e6)


FINITE = st.floats(allow_nan=False, allow_infinity=False)
GUESSES = st.dictionaries(
    st.sampled_from(["f_max", "period", "offset", "asymmetry", "charging_energy"]),
    FINITE | st.floats(0, 1) | st.floats(1e6, 1e11),
    max_size=2,
)


@st.composite
def damaged(draw, values):
    """Sound values, rescaled or with some replaced, or else arbitrary ones."""
    how = draw(st.integers(0, 5))
    if how == 0:
        return draw(arrays(float, values.shape, elements=FINITE))
    if how == 1:
        return values * 10.0 ** draw(st.integers(-20, 6) | st.integers(-320, 295))
    values = values.copy()
    for _ in range(draw(st.integers(0, 4)) if how == 2 else 0):
        other = FINITE | st.sampled_from(values.real.ravel().tolist())
        values.flat[draw(st.integers(0, values.size - 1))] = draw(other)
    return values


def assert_sound(function, *arguments, guess):
    try:
        fit = function(*arguments, guess=guess)
    except FluxcalError:
        return
    assert fit.found != bool(fit.reason)
    assert np.isfinite([fit.f_max, fit.sweet_spot_error, fit.period_error]).all() == fit.found


@settings(max_examples=80, derandomize=True, deadline=None)
@given(st.data(), st.integers(1, 14), st.integers(1, 40), GUESSES)
def test_any_finite_map_gives_a_result_or_a_clear_error(data, rows, columns, guess):
    bias, centers = sweep(-0.05, 0.06, rows)
    axis = F_MAX + np.linspace(-60e6, 15e6, columns)
    signal = data.draw(st.sampled_from([0, 3, 30])) * ridge(axis, centers, 5e6)
    signal = measured(signal) if data.draw(st.booleans()) else signal
    assert_sound(fit_arc, *(data.draw(damaged(v)) for v in (bias, axis, signal)), guess=guess)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.data(), st.integers(1, 14), GUESSES)
def test_any_finite_table_gives_a_result_or_a_clear_error(data, rows, guess):
    table = *sweep(-0.3, 0.2, rows), np.full(rows, 1e5)
    assert_sound(fit_spectrum, *(data.draw(damaged(v)) for v in table), guess=guess)
