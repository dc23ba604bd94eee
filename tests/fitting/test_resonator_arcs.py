"""A qubit's period and sweet spot from a map of its resonator."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qcodes_fluxcal as fc
from benchmarks.resonator_maps import ARCLESS, DOMES, PERIODIC, draw, score
from qcodes_fluxcal.errors import InputError
from qcodes_fluxcal.fitting import resonator_verdict as verdicts
from qcodes_fluxcal.fitting.resonator_arcs import EMPTY, TWO, fit_resonator_points

MEASURED = Path(__file__).parents[3] / "shared" / "realdata"


def dips(bias, frequency, *centres):
    signal = np.random.default_rng(0).normal(1, 0.02, (len(bias), len(frequency)))
    return signal - sum(0.6 / (1 + ((frequency - c[:, None]) / 3e5) ** 2) for c in centres)


def pulled(bias, period, sweet_spot, bare=7e9):
    qubit = 5e9 * np.abs(np.cos(np.pi * (bias - sweet_spot) / period)) ** 0.5
    return bare + 1e6 * qubit / (bare - qubit)


BIAS, FREQUENCY = np.linspace(-1, 1, 41), np.linspace(6.998e9, 7.012e9, 120)


@pytest.mark.parametrize("kind", sorted({*PERIODIC, *DOMES, *ARCLESS} - {"faint", "clipped"}))
def test_each_kind_of_map_is_fitted_or_refused_as_it_should_be(kind):
    truth = draw(kind, len(kind))  # Even seeds are complex, and odd ones magnitudes.
    fit = fc.fit_resonator_arc(*truth[:3])
    assert score(kind, truth, fit)[0] == "right", fit
    if kind in DOMES:
        assert (fit.undetermined, fit.period_error) == (("period", "offset"), np.inf)
    if kind in ("above", "crossing"):
        assert fit.crossing == (kind == "crossing")
        assert fit.period == pytest.approx(truth.period, rel=0.01)
    reasons = {"flat": verdicts.FLAT, "empty": EMPTY, "flank": verdicts.NO_TOP}
    assert fit.reason == reasons.get(kind, fit.reason)


@settings(max_examples=4, derandomize=True, deadline=None)
@given(st.floats(0.3, 1.3), st.floats(-0.45, 0.45), st.sampled_from([1e-3, -1, 30]))
def test_the_unit_and_the_order_of_the_biases_do_not_matter(period, offset, scale):
    bias = np.random.default_rng(1).permutation(BIAS)
    centres = pulled(bias, period, -offset * period) + np.random.default_rng(2).normal(0, 1e4, 41)
    fit = fit_resonator_points(scale * bias, centres, None, {"period": scale})
    assert fit.period == pytest.approx(scale * period, rel=0.01)
    assert fit.offset == pytest.approx(offset, abs=0.01)
    assert fit.frequency(scale * bias)[fit.used] == pytest.approx(centres[fit.used], abs=2e5)


def test_of_two_moving_resonators_a_guess_chooses_one():
    both = pulled(BIAS, 1.1, 0.1), pulled(BIAS, 1.4, -0.3, 7.007e9)
    signal = dips(BIAS, FREQUENCY, *both)
    assert fc.fit_resonator_arc(BIAS, FREQUENCY, signal).reason == TWO
    fit = fc.fit_resonator_arc(BIAS, FREQUENCY, signal, guess={"resonator": 7.011e9})
    assert (fit.period, fit.sweet_spot) == pytest.approx((1.4, -0.3), abs=0.01)
    assert fit.resonator == pytest.approx(both[1].max(), abs=5e4)


def test_rows_too_faint_by_themselves_are_added_up():
    bias = np.linspace(-1, 1, 90)
    signal = dips(bias, FREQUENCY, pulled(bias, 1.5, 0.2))
    signal += np.random.default_rng(3).normal(0, 0.25, signal.shape)
    fit = fc.fit_resonator_arc(bias, FREQUENCY, signal)
    assert np.isfinite(fit.centers).sum() <= 30
    assert (fit.period, fit.sweet_spot) == pytest.approx((1.5, 0.2), abs=0.04)


def test_a_source_that_clips_at_both_ends_gives_no_period():
    fit = fc.fit_resonator_arc(
        BIAS, FREQUENCY, dips(BIAS, FREQUENCY, pulled(BIAS.clip(-0.5, 0.5), 1.5, 0.1))
    )
    assert fit.sweet_spot == pytest.approx(0.1, abs=0.01)
    assert "period" in fit.undetermined


def test_a_period_of_three_steps_is_refused():
    fit = fit_resonator_points(BIAS, pulled(BIAS, 0.157, 0.02), None, {})
    assert fit.reason == verdicts.COARSE


@pytest.mark.parametrize("signal", [np.ones((41, 120)), np.full((41, 120), np.nan)])
def test_a_map_with_nothing_in_it_is_refused(signal):
    fit = fc.fit_resonator_arc(BIAS, FREQUENCY, signal)
    assert (fit.found, fit.reason, fit.used.sum()) == (False, EMPTY, 0)
    assert np.isnan(fit.frequency(BIAS)).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"frequency": FREQUENCY / 1e9}, "Give Hz"),
        ({"signal": np.ones((120, 41))}, "transpose"),
        ({"guess": {"resonator": 7.1}}, "Give Hz"),
        ({"guess": {"resonator": "7 GHz"}}, "must be a frequency"),
        ({"guess": {"perod": 1}}, "guess must be"),
    ],
)
def test_bad_input_is_named(change, message):
    arguments = {"bias": BIAS, "frequency": FREQUENCY, "signal": np.ones((41, 120))}
    with pytest.raises(InputError, match=message):
        fc.fit_resonator_arc(**arguments | change)


# The sweet spots and the period are model-labelled. In the last map, the source clipped.
@pytest.mark.skipif(not MEASURED.is_dir(), reason="The measured data are not beside the project.")
@pytest.mark.parametrize(
    ("file", "sweet_spot", "period"),
    [
        ("qibocal/native_resonator_flux_0.npz", 0.30, 1.27),
        ("qibocal/native_resonator_flux_b1.npz", -0.02, None),
        ("quantify/native_resonator_flux.hdf5", -0.05, None),
        ("qibocal/native_resonator_flux_b2.npz", np.nan, None),
    ],
)
def test_measured_maps(file, sweet_spot, period):
    with warnings.catch_warnings(action="ignore"):
        scan = fc.read_spectroscopy(MEASURED / file)
    fit = fc.fit_resonator_arc(scan.bias, scan.frequency, scan.signal)
    assert fit.sweet_spot == pytest.approx(sweet_spot, abs=0.015, nan_ok=True)
    assert (None if "period" in fit.undetermined else fit.period) == pytest.approx(period, abs=0.03)
