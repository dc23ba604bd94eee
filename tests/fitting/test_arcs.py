import numpy as np
import pytest
from scipy.optimize import curve_fit

from qcodes_fluxcal.errors import InputError
from qcodes_fluxcal.fitting.arcs import fit_arc
from qcodes_fluxcal.fitting.spectrum import fit_spectrum
from qcodes_fluxcal.model.transmon import transmon_frequency

F_MAX, CHARGING, ASYMMETRY, PERIOD, OFFSET = 4.9e9, 190e6, 0.35, 29.0, 0.13
SWEET_SPOT = -OFFSET * PERIOD
AXIS = np.linspace(4.0e9, 4.95e9, 500)


def sweep(low=-0.3, high=0.3, points=15):
    """Return the biases and frequencies of a sweep between two fluxes."""
    flux = np.linspace(low, high, points)
    return (flux - OFFSET) * PERIOD, transmon_frequency(flux, F_MAX, CHARGING, ASYMMETRY)


def jitter(points, seed=0):
    return np.random.default_rng(seed).normal(0, 0.5e6, points)


def ridge(center, axis=AXIS, width=4e6):
    return 1 / (1 + (2 * (axis - np.reshape(center, (-1, 1))) / width) ** 2)


def measured(signal):
    """Add noise, and a background that jumps from row to row."""
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(*signal.shape, 2)) @ [1, 1j]
    return signal + noise + rng.uniform(0, 200, (len(signal), 1))


def assert_arc(fit):
    assert fit.found, fit.reason
    assert fit.f_max == pytest.approx(F_MAX, abs=1e6)
    assert fit.sweet_spot == pytest.approx(SWEET_SPOT, abs=1e-3 * PERIOD)


def test_clean_centres_fit_as_well_as_least_squares_with_honest_errors():
    def model(bias, f_max, charging, asymmetry, period, offset):
        return transmon_frequency(bias / period + offset, f_max, charging, asymmetry)

    bias, truth = sweep()
    ours, plain, pulls = [], [], []
    for seed in range(80):
        centers = truth + jitter(15, seed)
        fit = fit_spectrum(bias, centers, np.full(15, 5e4))
        best = curve_fit(model, bias, centers / 1e9, [4.9, 0.19, 0.35, 29, 0.13], maxfev=9999)[0]
        ours.append(fit.frequency(bias) - truth)
        plain.append(model(bias, *best) * 1e9 - truth)
        pulls.append((fit.f_max - F_MAX) / fit.f_max_error)
        pulls.append((fit.sweet_spot - SWEET_SPOT) / fit.sweet_spot_error)
        assert fit.undetermined == ("charging_energy",)
    assert np.linalg.norm(ours) <= 1.02 * np.linalg.norm(plain)
    assert np.std(pulls) == pytest.approx(1, abs=0.25)


def test_outliers_and_gaps_are_left_out():
    bias, truth = sweep()
    centers = truth + jitter(15)
    centers[[1, 6, 9, 12]] += [-95e6, 12e6, np.nan, 300e6]
    fit = fit_spectrum(bias, centers)
    assert_arc(fit)
    assert np.flatnonzero(~fit.used).tolist() == [1, 6, 9, 12]


@pytest.mark.parametrize("sign", [1, -1])
def test_the_guess_sets_the_sign_and_the_covariance_matches_the_scatter(sign):
    bias, truth = sweep(-0.2, 0.45, 25)
    fits = [
        fit_spectrum(bias, truth + jitter(25, seed), 0.5e6, guess={"period": sign * 25})
        for seed in range(40)
    ]
    assert fits[0].period == pytest.approx(sign * PERIOD, abs=4 * fits[0].period_error)
    assert fits[0].offset == pytest.approx(sign * OFFSET, abs=4 * fits[0].offset_error)
    values = [(f.f_max, f.charging_energy, f.asymmetry**2, f.offset, 1 / f.period) for f in fits]
    miss = np.array(values) - [F_MAX, CHARGING, ASYMMETRY**2, sign * OFFSET, sign / PERIOD]
    squares = [m @ np.linalg.solve(f.covariance, m) for m, f in zip(miss, fits, strict=True)]
    assert 2.5 < np.mean(squares) < 6


@pytest.mark.parametrize(("low", "high", "branch"), [(0.05, 0.4, 0), (1.7, 2.2, 2), (-1.3, 1.4, 0)])
def test_the_sweet_spot_is_on_the_measured_branch(low, high, branch):
    bias, truth = sweep(low, high, 41)
    fit = fit_spectrum(bias, truth + jitter(41))
    assert fit.sweet_spot == pytest.approx(SWEET_SPOT + branch * PERIOD, abs=0.005 * PERIOD)
    assert fit.frequency(fit.sweet_spot) == pytest.approx(fit.f_max, abs=1)


def test_the_top_of_an_arc_leaves_its_shape_undetermined():
    bias, truth = sweep(-0.06, 0.07)
    fit = fit_spectrum(bias, truth + jitter(15))
    assert_arc(fit)
    assert set(fit.undetermined) == {"period", "offset", "asymmetry", "charging_energy"}


@pytest.mark.parametrize(
    "centers",
    [
        np.full(15, 5e9),
        np.full(15, np.nan),
        5e9 + 100 * jitter(15),
        5e9 + 1e6 * np.arange(15) + jitter(15),
    ],
)
def test_centres_that_are_no_arc_are_refused(centers):
    fit = fit_spectrum(np.arange(15), centers)
    assert not fit.found
    assert fit.reason
    assert not fit.used.any()
    assert np.isnan(fit.frequency(0))


def test_an_arc_is_followed_past_stronger_lines_flips_and_empty_rows():
    bias, truth = sweep(-0.3, 0.25, 31)
    height = np.where(np.arange(31) % 7 == 3, 0, 12 * np.sign(bias + 5))[:, None]
    others = 50j * ridge(4.7e9) - 40 * ridge(4.45e9) + 20 * ridge(truth - CHARGING / 2, width=2e6)
    fit = fit_arc(bias, AXIS, measured(height * ridge(truth) + others))
    assert_arc(fit)
    assert not fit.used[3::7].any()
    assert np.abs(fit.centers - truth)[fit.used].max() < 2e6


def test_a_stronger_neighbour_that_drifts_is_not_followed():
    bias, truth = sweep(points=21)
    assert_arc(fit_arc(bias, AXIS, measured(10 * ridge(truth) + 30 * ridge(4.6e9 + 1e6 * bias))))


def test_hybridised_points_at_an_avoided_crossing_are_flagged():
    bias, truth = sweep(points=41)
    other = truth[8] + 1e6
    gap = np.hypot(truth - other, 12e6)
    signal = sum(
        10 * (1 + side * (truth - other) / gap)[:, None] * ridge((truth + other + side * gap) / 2)
        for side in (1, -1)
    )
    fit = fit_arc(bias, AXIS, measured(signal))
    assert_arc(fit)
    assert not fit.used[[8, 32]].any()


def test_ragged_scans_that_follow_the_line_in_any_order():
    bias, truth = sweep()
    order = np.random.default_rng(0).permutation(15)
    axes = [truth[k] + np.linspace(-15e6, 25e6, 31 + k) for k in order]
    rows = [measured(15 * ridge(truth[k], axis))[0] for k, axis in zip(order, axes, strict=True)]
    fit = fit_arc(bias[order], axes, rows)
    assert_arc(fit)
    assert fit.centers == pytest.approx(truth[order], abs=1e6)


def test_a_faint_arc_under_a_standing_wave():
    bias, truth = sweep(points=41)
    assert_arc(fit_arc(bias, AXIS, measured(4 * ridge(truth) + 20 * np.sin(AXIS / 7e6))))


def test_noise_a_flat_line_and_a_coupler_map_are_refused():
    bias = np.linspace(-0.7, 0.7, 81)
    axis = 4.9e9 + np.linspace(-15e6, 15e6, 101)
    pull = 60e6**2 / (4.9e9 - transmon_frequency(bias, 6.5e9, 2e8, 0.2))
    flat = ridge(np.full(81, 4.9e9), axis, 1e6)
    for signal, word in (
        (0 * flat, "0 biases"),
        (flat, "move"),
        (ridge(4.9e9 + pull, axis, 1e6), "coupler"),
    ):
        fit = fit_arc(bias, axis, measured(20 * signal))
        assert not fit.found
        assert word in fit.reason


@pytest.mark.parametrize(
    ("change", "word"),
    [
        ({"frequency": AXIS / 1e9}, "GHz"),
        ({"guess": {"charging_energy": 0.2}}, "GHz"),
        ({"guess": {"fmax": 5e9}}, "f_max"),
        ({"guess": {"period": 0}}, "period"),
        ({"signal": np.ones((500, 15))}, "transpose"),
        ({"signal": 3}, "map"),
        ({"bias": np.full(15, np.nan)}, "bias"),
    ],
)
def test_bad_maps_are_named(change, word):
    arguments = {"bias": np.arange(15), "frequency": AXIS, "signal": np.ones((15, 500))}
    with pytest.raises(InputError, match=word):
        fit_arc(**arguments | change)


def test_bad_centres_are_named():
    bias, truth = sweep()
    for arguments, word in (
        ((truth / 1e9,), "GHz"),
        ((truth[1:],), "shapes"),
        ((truth, -1), "negative"),
    ):
        with pytest.raises(InputError, match=word):
            fit_spectrum(bias, *arguments)
