"""Resonances are found in any geometry, with honest errors, or refused."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qcodes_fluxcal.fitting.resonators import fit_resonator, fit_resonators

GEOMETRIES = {"notch": (1, -0.7), "reflection": (1, -1.5), "transmission": (0, 1)}
VIEWS = {"complex": np.asarray, "magnitude": np.abs, "dB": lambda s: 20 * np.log10(np.abs(s)) - 30}
AXIS = 7e9 + np.linspace(-5e6, 5e6, 41)


def passed(axis, centre, width=1e6, geometry="notch", skew=0.3, delay=1e-7):
    far, weight = GEOMETRIES[geometry]
    resonance = weight * np.exp(1j * skew) / (1 + 2j * (axis - centre) / width)
    return (far + resonance) * np.exp(-2j * np.pi * delay * axis)


def noise(random, shape, size=0.02):
    return random.normal(0, size, (*shape, 2)) @ [1, 1j]


@pytest.mark.parametrize("view", VIEWS)
@pytest.mark.parametrize("geometry", GEOMETRIES)
def test_errors_are_honest(geometry, view):
    random = np.random.default_rng(0)
    centres, skews = 7e9 + random.uniform(-2e6, 2e6, (60, 1)), random.uniform(-0.4, 0.4, (60, 1))
    traces = passed(AXIS, centres, 1e6, geometry, skews) + noise(random, (60, len(AXIS)))
    fits = fit_resonators([AXIS] * 60, VIEWS[view](traces))
    scores = np.array(
        [(f.center - c) / f.center_error for f, (c,) in zip(fits, centres, strict=True)]
    )
    assert 0.7 < scores.std() < 1.4
    assert np.abs(scores).max() < 4.5
    assert np.median([fit.width for fit in fits]) == pytest.approx(1e6, rel=0.05)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.sampled_from(list(GEOMETRIES)),
    st.floats(3e5, 2e7),
    st.floats(-5e-7, 5e-7),
    st.integers(-12, 12),
    st.booleans(),
)
def test_neither_cables_nor_units_nor_the_sign_of_the_phase_matter(
    geometry, width, delay, power, flip
):
    axis = 7e9 + width * np.linspace(-4, 5, 45)
    trace = passed(axis, 7e9, width, geometry, delay=delay) + noise(np.random.default_rng(1), (45,))
    fit = fit_resonator(axis, 10.0**power * (trace.conj() if flip else trace))
    assert fit.center == pytest.approx(7e9, abs=0.05 * width)


@pytest.mark.parametrize("view", ["complex", "magnitude"])
def test_a_neighbour_in_the_window_is_a_resonance_of_its_own(view):
    axis = 7e9 + np.linspace(-3e7, 3e7, 201)
    trace = passed(axis, 6.996e9) * passed(axis, 7.004e9, 2e6, skew=-0.2)
    fit = fit_resonator(axis, VIEWS[view](trace + noise(np.random.default_rng(2), (201,))))
    assert sorted(peak.center for peak in fit.peaks) == pytest.approx([6.996e9, 7.004e9], abs=6e4)


@pytest.mark.parametrize("view", VIEWS)
def test_noise_a_glitch_and_a_tail_are_refused(view):
    random = np.random.default_rng(3)
    traces = passed(AXIS, 0.0) + noise(random, (90, len(AXIS)))
    traces[30:60, 17] += 0.5
    traces[60:] += passed(AXIS, AXIS[-1] + 3e5) - passed(AXIS, 0.0)
    fits = fit_resonators([AXIS] * 90, VIEWS[view](traces))
    assert not any(fit.found for fit in fits)
    # In magnitude a tail is so short that it may pass for noise.
    assert view != "complex" or all(fit.cut_by_edge for fit in fits[60:])
    assert not fit_resonator(AXIS, np.ones(len(AXIS))).found
