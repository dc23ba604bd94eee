"""A coupler from one qubit's map: synthetic maps with known truth, and other labs' files."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qcodes_fluxcal.errors import InputError
from qcodes_fluxcal.fitting.coupler_curve import Curve
from qcodes_fluxcal.fitting.coupler_maps import fit_coupler

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"
MAPS = runpy.run_path(str(BENCHMARKS / "coupler_maps.py"))
MEASURED = runpy.run_path(str(BENCHMARKS / "measured_data.py"))


@pytest.mark.parametrize(
    ("kind", "seed"),
    [("many periods", 0), ("below", 1), ("tunable qubit", 8), ("spur and satellite", 9)],
)
def test_the_sweet_spot_the_period_and_the_crossings_are_found_with_no_guess(kind, seed):
    arrays, truth = MAPS["draw"](kind, seed)
    fit = fit_coupler(*arrays)
    assert MAPS["verdict"](fit, truth) == "right"
    misses, period = MAPS["misses"](fit, truth), truth["period"]
    assert abs(misses["sweet_spot"][0]) < 1e-3 * period
    assert fit.period == pytest.approx(period, rel=2e-3)
    assert fit.crossings == pytest.approx(truth["crossings"], abs=1e-3 * period)
    assert fit.coupling == pytest.approx(truth["coupling"], rel=0.1)
    assert (fit.side, "side" in fit.undetermined) == (truth["side"], False)
    assert np.median(np.abs(fit.frequency(arrays[0]) - fit.centers)[fit.used]) < 5e4


def test_what_a_map_leaves_open_is_said():
    arrays, truth = MAPS["draw"]("above", 3)
    fit = fit_coupler(*arrays)
    assert fit.period == pytest.approx(truth["period"], rel=0.02)
    assert {"f_max", "coupling"} <= set(fit.undetermined)
    assert not len(fit.crossings)
    arrays, truth = MAPS["draw"]("one dome", 201)
    fit = fit_coupler(*arrays)
    assert fit.sweet_spot == pytest.approx(truth["sweet_spot"], abs=0.01 * truth["period"])
    assert {"period", "side"} <= set(fit.undetermined)


def test_a_poor_guess_sets_only_the_sign_and_rows_may_come_in_any_order():
    (bias, frequency, signal), truth = MAPS["draw"]("crossing", 0)
    order = np.random.default_rng(0).permutation(len(bias))
    axes = [frequency] * len(bias)
    fit = fit_coupler(bias[order], axes, signal[order], guess={"period": -1.3 * truth["period"]})
    assert fit.period == pytest.approx(-truth["period"], rel=1e-3)
    assert fit.crossings == pytest.approx(truth["crossings"], abs=1e-3 * truth["period"])
    assert fit.sweet_spot / fit.period + fit.offset == pytest.approx(0, abs=1e-9)
    assert fit.coupler_frequency(fit.crossings) == pytest.approx(fit.qubit_frequency, abs=1e6)


@pytest.mark.parametrize(
    ("kind", "words"),
    [
        ("empty", "do not follow"),
        ("flat", "does not move"),
        ("crosstalk alone", "tilts or bends"),
        ("own arc", "fit_arc"),
    ],
)
def test_a_map_with_no_coupler_is_refused(kind, words):
    fit = fit_coupler(*MAPS["draw"](kind, 0)[0])
    assert not fit.found
    assert words in fit.reason
    assert np.isnan([fit.period, fit.frequency(0.0)]).all()


def test_bad_input_is_explained():
    (bias, frequency, signal), _ = MAPS["draw"]("crossing", 0)
    with pytest.raises(InputError, match="Give Hz"):
        fit_coupler(bias, frequency / 1e9, signal)
    with pytest.raises(InputError, match="one row for each bias"):
        fit_coupler(bias[1:], frequency, signal)
    assert "it takes 14" in fit_coupler(bias[:9], frequency, signal[:9]).reason
    assert "local oscillator" in fit_coupler(bias, frequency - frequency[0] + 1e8, signal).reason


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.floats(5.2e9, 8e9), st.floats(-3, 3), st.floats(0.2, 6), st.floats(-5e7, 5e7))
def test_every_crossing_is_listed_and_splits_the_modes_by_twice_the_coupling(
    f_max, flux, periods, slope
):
    curve = Curve(5e9, slope, 0, np.log(5e7), 1, f_max, 0.04, 2e8, flux, periods)
    crossings = curve.crossings_in_sweep()
    detuning = np.subtract(*curve.uncoupled(np.linspace(-0.5, 0.5, 5001)))
    assert len(crossings) == np.count_nonzero(np.diff(np.sign(detuning)))
    assert np.abs(np.subtract(*curve.modes(crossings))) == pytest.approx(1e8, rel=1e-3)


def test_measured_maps_give_their_references_and_two_qubits_agree_on_their_coupler():
    if not (MEASURED["FOLDER"] / "manifest.json").is_file():
        pytest.skip("the measured data in ../shared/realdata are absent")
    fits = {}
    for entry, arrays in MEASURED["load"](MEASURED["FOLDER"]):
        if entry["kind"] != "coupler_map":
            continue
        fit = fit_coupler(arrays["bias"], arrays["frequency_hz"], arrays["signal"])
        fits[Path(entry["file"]).stem], right = fit, entry["reference"]
        assert fit.found == (right["status"] == "line")
        if "crossing_bias" in right:
            crossings = pytest.approx(right["crossing_bias"], abs=right["crossing_tolerance"])
            assert fit.crossings == crossings
        if "coupler_period_bias" in right:
            expected = right["coupler_sweet_spot_bias"], right["coupler_period_bias"]
            assert (fit.sweet_spot, fit.period) == pytest.approx(
                expected, abs=right["bias_tolerance"]
            )
    first, second = fits["coupler_q06"], fits["coupler_q07"]
    assert abs(first.sweet_spot - second.sweet_spot) < 1e-3 * first.period
    assert first.period == pytest.approx(second.period, rel=1e-3)
