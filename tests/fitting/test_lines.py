import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from qcodes_fluxcal.errors import InputError
from qcodes_fluxcal.fitting.lines import fit_line, fit_lines, line_curves

WIDTH = 2e6
AXIS = 5e9 + np.linspace(-12e6, 12e6, 49)
CENTER = 5.0013e9


def line(center=CENTER, width=WIDTH, axis=AXIS):
    return 1 / (1 + (2 * (axis - center) / width) ** 2)


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j]


def fit_all(signals, axis=AXIS):
    return fit_lines([axis] * len(signals), signals)


def assert_covers(peaks, truth):
    pull = np.abs([peak.center for peak in peaks] - truth) / [peak.center_error for peak in peaks]
    assert np.mean(pull < 1) == pytest.approx(0.68, abs=0.05)
    assert np.mean(pull < 2) == pytest.approx(0.95, abs=0.03)


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.floats(-np.pi, np.pi), st.integers(-12, 12), st.floats(-30, 30), st.floats(-5, 5))
@example(0.0, 0, 0.3125, 0.0)
def test_angle_scale_winding_and_tilt_do_not_matter(angle, exponent, winding, tilt):
    ramp = np.linspace(0, 1, len(AXIS))
    signal = 200 + tilt * ramp + 25 * np.exp(1j * angle) * line() + noise(len(AXIS))
    fit = fit_line(AXIS, signal * 10.0**exponent * np.exp(1j * winding * ramp))
    assert fit.center == pytest.approx(CENTER, abs=0.1 * WIDTH)
    assert fit.width == pytest.approx(WIDTH, rel=0.25)
    assert fit.peaks[0].height == pytest.approx(25 * 10.0**exponent, rel=0.2, abs=0)


def test_a_response_in_phase_alone_that_wraps_at_pi():
    signal = np.exp(1j * (np.pi - 0.2 + 0.5 * line())) + 0.01 * noise(len(AXIS))
    assert fit_line(AXIS, signal).center == pytest.approx(CENTER, abs=0.05 * WIDTH)


@pytest.mark.parametrize("real", [False, True])
def test_errors_cover_for_peaks_and_dips_on_tilted_baselines(real):
    rng = np.random.default_rng(1)
    truth = 5e9 + rng.uniform(-6e6, 6e6, 1500)
    height = rng.uniform(8, 30, (1500, 1)) * rng.choice([-1, 1], (1500, 1))
    tilt = rng.uniform(-20, 20, (1500, 1)) * np.linspace(0, 1, len(AXIS))
    signals = height * line(truth[:, None]) + tilt + noise(1500, len(AXIS))
    fits = fit_all(signals.real if real else signals.astype(np.complex64))
    assert all(fit.found for fit in fits)
    assert (
        max(abs(fit.center - center) for fit, center in zip(fits, truth, strict=True)) < WIDTH / 2
    )
    assert_covers(fits, truth)


@pytest.mark.parametrize(("points", "real"), [(31, False), (61, True), (300, False)])
def test_noise_gives_no_peaks(points, real):
    signals = noise(4000, points) + np.linspace(0, 9, points)
    fits = fit_all(signals.real if real else signals, np.arange(points))
    assert sum(bool(fit.peaks) for fit in fits) <= 8
    assert "noise" in fits[0].reason
    assert np.isnan([fits[0].center, fits[0].center_error, fits[0].width]).all()


def test_a_line_beside_a_stronger_spur_is_listed_without_bias():
    rng = np.random.default_rng(2)
    spur = line(CENTER - rng.uniform(2, 3, (800, 1)) * WIDTH, rng.uniform(0.5, 2, (800, 1)) * WIDTH)
    signals = 10 * line() + 50 * np.exp(7j * rng.random((800, 1))) * spur + noise(800, len(AXIS))
    peaks = [fit.peaks[1] for fit in fit_all(signals) if len(fit.peaks) == 2]
    assert len(peaks) > 0.97 * 800
    assert np.mean([peak.center for peak in peaks]) == pytest.approx(CENTER, abs=0.01 * WIDTH)
    assert_covers(peaks, np.array(CENTER))


def test_an_even_doublet_is_listed_but_not_chosen_from():
    fit = fit_line(AXIS, 20 * (line() + line(CENTER - 5e6)) + noise(len(AXIS)))
    assert not fit.found
    assert "too alike" in fit.reason
    centers = sorted(peak.center for peak in fit.peaks)
    assert centers == pytest.approx([CENTER - 5e6, CENTER], abs=2e5)


@pytest.mark.parametrize("turns", [0.5, 1, 3])
def test_side_lobes_are_not_peaks(turns):
    axis = 5e9 + np.linspace(-15e6, 15e6, 151)
    rabi = np.hypot(1, (axis - CENTER) / 1e6)
    fit = fit_line(axis, 50 * np.sin(turns * np.pi / 2 * rabi) ** 2 / rabi**2 + noise(151))
    assert len(fit.peaks) == 1
    assert fit.center == pytest.approx(CENTER, abs=1e5)


def test_a_search_scan_finds_a_line_one_step_wide():
    axis = 4e9 + np.arange(2500) * WIDTH
    fit = fit_line(axis, 12j * line(axis=axis) + noise(2500))
    assert abs(fit.center - CENTER) < 3 * fit.center_error < WIDTH


@pytest.mark.parametrize(
    ("shape", "word"),
    [
        (line(AXIS[0]), "edge"),
        (line(AXIS[-1] + WIDTH / 2), "edge"),
        (line(width=40e6), "wide"),
        (AXIS > CENTER, "jumps"),
    ],
)
def test_what_is_not_a_whole_line_is_refused(shape, word):
    fit = fit_line(AXIS, 60 * shape + noise(len(AXIS)))
    assert (fit.found, fit.peaks) == (False, ())
    assert word in fit.reason


def test_a_drifting_baseline_is_rarely_taken_for_a_line():
    signals = noise(100, 400) + 0.3 * noise(100, 400, seed=1).real.cumsum(axis=1)
    assert sum(fit.found for fit in fit_all(signals, np.arange(400))) <= 4


@pytest.mark.parametrize("signal", [np.zeros(49), np.full(49, 3.3j), AXIS, np.full(49, np.nan)])
def test_featureless_traces_are_refused(signal):
    fit = fit_line(AXIS, signal)
    assert not fit.found
    assert fit.reason


def test_shuffled_uneven_and_repeated_points_with_gaps():
    axis = np.concatenate([AXIS, AXIS[::3], CENTER + np.linspace(-1e6, 2e6, 30)])
    np.random.default_rng(0).shuffle(axis)
    signal = 7 - 20 * line(axis=axis) + noise(len(axis)).real
    signal[[3, 40]], axis[9] = (np.nan, np.inf), np.nan
    assert fit_line(list(axis), list(signal)).center == pytest.approx(CENTER, abs=1e5)


def test_a_result_does_not_depend_on_the_batch():
    axes = [5e9 + np.linspace(-12e6, 12e6, points) for points in (*range(5, 140, 3), 700)]
    signals = [
        (k % 3) * 9 * line(axis=axis) + (k % 2) * 30j * line(4.995e9, axis=axis) + noise(len(axis))
        for k, axis in enumerate(axes)
    ]
    for fit, axis, signal in zip(fit_lines(axes, signals), axes, signals, strict=True):
        assert repr(fit) == repr(fit_line(axis, signal))
    assert fit_lines([], []) == []


def test_curves_for_plots_point_up_and_follow_the_data():
    axis, data, model = line_curves(AXIS[::-1], (50 - 20j * line() + noise(len(AXIS)))[::-1])
    assert np.array_equal(axis, AXIS)
    assert np.abs(model - model.min() - 20 * line()).max() < 2
    assert np.std(data - model) == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize(
    ("frequency", "signal"),
    [(AXIS, AXIS[1:]), (AXIS, np.ones((49, 2))), (AXIS * 1j, AXIS), (AXIS, None), ("ab", "cd")],
)
def test_bad_input_is_named(frequency, signal):
    with pytest.raises(InputError, match=r"frequency|signal"):
        fit_line(frequency, signal)


def test_a_bad_batch_names_the_trace():
    with pytest.raises(InputError, match=r"signal\[1\]"):
        fit_lines([AXIS, AXIS], [AXIS, AXIS[1:]])
    with pytest.raises(InputError, match="equally long"):
        fit_lines([AXIS], [])


@pytest.mark.parametrize("points", [60, 200, 1000])
@pytest.mark.parametrize("ripple", [3, 30])
def test_a_ripple_neither_hides_a_line_nor_passes_for_one(points, ripple):
    rng = np.random.default_rng(3)
    axis = 5e9 + np.arange(points) * WIDTH / 2
    truth = rng.uniform(axis[6], axis[-7], 20)
    background = ripple * np.sin(axis / 1.6e7 + rng.uniform(0, 7, (20, 1))) + noise(20, points)
    fits = fit_all(background + 12 * np.exp(1j) * line(truth[:, None], axis=axis), axis)
    assert [fit.center for fit in fits] == pytest.approx(truth, abs=WIDTH / 4)
    assert sum(len(fit.peaks) for fit in fits) <= 21
    assert sum(fit.found for fit in fit_all(background, axis)) <= 1
