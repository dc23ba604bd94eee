"""Lines as labs get them: misshapen, in company, cut by the edge or on a moving background."""

import warnings
from dataclasses import astuple

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from qcodes_fluxcal.fitting.lines import fit_line, fit_lines, line_curves

QUBIT, MHZ = 5e9, 1e6


def lorentzian(detuning, width=1.0):
    return 1 / (1 + (2 * detuning / width) ** 2)


def rabi(half_turns):
    """Return the line of a square pulse, whose envelope has unit width."""
    return lambda d: np.sin(half_turns * np.pi / 2 * np.hypot(1, 2 * d)) ** 2 * lorentzian(d)


def fano(phase):
    return lambda d: (np.exp(1j * phase) / (1 + 2j * d)).real


SHAPES = {
    "gaussian": lambda d: np.exp(-2.77 * d**2),
    "flat top": lambda d: 1 / (1 + (2 * d) ** 6),
    "doublet": lambda d: lorentzian(d - 0.3, 0.46) + lorentzian(d + 0.3, 0.46),
    "pi pulse": lambda d: rabi(1)(0.8 * d),
    "split top": lambda d: 2 * rabi(2)(1.6 * d),
    "fringes": rabi(7.3),
    "long pulse": rabi(80),
}


def scans(shape, step, height, *, points=60, count=40, start=None, background=None):
    """Fit a shape, given in MHz from the qubit, on grids placed at random; half of them real."""
    rng = np.random.default_rng(0)
    axes, signals = [], []
    for index in range(count):
        span = step * (points - 1)
        first = rng.uniform(*(start or (-0.75 * span, -0.25 * span)))
        detuning = first + step * rng.uniform(0.9, 1.1) * np.arange(points)
        signal = height * shape(detuning) + rng.normal(size=(points, 2)) @ [1, 1j]
        if background:
            signal += background(rng, np.linspace(0, 1, points))
        axes.append(QUBIT + MHZ * detuning)
        signals.append(300 + (signal.real if index % 2 else signal * np.exp(7j * rng.random())))
    return fit_lines(axes, signals)


def misses(lines):
    return (np.array([line.center for line in lines]) - QUBIT) / MHZ


@pytest.mark.parametrize(
    ("name", "step", "scatter"),
    [
        ("gaussian", 0.45, 0.03),
        ("flat top", 0.45, 0.05),
        ("flat top", 0.12, 0.02),
        ("doublet", 0.4, 0.06),
        ("doublet", 0.12, 0.02),
        ("pi pulse", 0.45, 0.03),
        ("split top", 0.25, 0.1),
        ("split top", 0.12, 0.08),
        ("fringes", 0.12, 0.08),
        ("long pulse", 0.12, 0.18),
    ],
)
def test_a_misshapen_line_is_one_peak_at_its_centre_with_an_honest_error(name, step, scatter):
    fits = scans(SHAPES[name], step, 40)
    peaks = [fit.peaks[0] for fit in fits if len(fit.peaks) == 1]
    assert len(peaks) >= 37
    miss, error = misses(peaks), np.array([peak.center_error for peak in peaks]) / MHZ
    assert abs(miss.mean()) < scatter / 2
    assert miss.std() < scatter
    assert np.abs(miss).max() < 3.5 * scatter
    # Fringes near the sampling limit count as noise, even where they happen to cancel.
    assert (
        (0.1 if name in ("fringes", "split top") else 0.25)
        < miss.std() / np.sqrt(np.mean(error**2))
        < 1.5
    )
    assert 0.55 < np.median([peak.width for peak in peaks]) / MHZ < 1.7


@pytest.mark.parametrize("phase", [0.4, -0.8, 1.4])
def test_a_fano_line_is_placed_at_its_resonance(phase):
    fits = scans(fano(phase), 0.45, 30)
    miss = misses(fits)
    assert abs(miss.mean()) < 0.02
    assert np.abs(miss).max() < 0.25
    assert np.median([fit.width for fit in fits]) == pytest.approx(MHZ, rel=0.05)


@pytest.mark.parametrize("name", ["gaussian", "doublet", "pi pulse"])
def test_copies_and_echoes_stay_listed_with_their_heights(name):
    line = SHAPES[name]

    def company(d):
        return line(d / 4) + 0.7 * line((d - 100) / 4) + 0.12 * line((d + 55) / 4)

    for fit in scans(company, 1.5, 80, points=200, count=10, start=(-120, -100)):
        assert fit.center == pytest.approx(QUBIT, abs=0.3 * MHZ)
        assert misses(fit.peaks) == pytest.approx([0, 100, -55], abs=1)
        weights = np.array([peak.height * peak.width for peak in fit.peaks])
        assert weights / weights[0] == pytest.approx([1, 0.7, 0.12], rel=0.45)


@pytest.mark.parametrize(
    ("below", "height", "width"), [(88, 4, 0.8), (107, 3, 3), (150, 2, 2), (100, 1, 16)]
)
def test_the_two_photon_line_is_listed_but_not_chosen(below, height, width):
    def pair(d):
        return lorentzian(d, 8) + height * lorentzian(d + below, width)

    for fit in scans(pair, 0.5, 20, points=600, count=6, start=(-210, -190)):
        assert fit.center == pytest.approx(QUBIT, abs=0.5 * MHZ)
        assert sorted(misses(fit.peaks)) == pytest.approx([-below, 0], abs=0.5)


def test_a_glitch_does_not_outrank_a_resolved_line():
    def glitch(d):
        return lorentzian(d) + 3 * (np.arange(len(d)) == 110)

    assert np.abs(misses(scans(glitch, 0.15, 10, points=120, start=(-8, -4)))).max() < 0.2


@pytest.mark.parametrize("name", ["gaussian", "pi pulse", "doublet"])
def test_a_cut_line_and_its_lobes_are_no_peaks_and_ask_for_a_wider_scan(name):
    def with_copy(d):
        return SHAPES[name](d) + 0.2 * lorentzian(d - 15)

    for fit in scans(with_copy, 0.4, 60, count=20, start=(-0.1, 0.2)):
        assert fit.cut_by_edge
        assert not fit.found
        assert misses(fit.peaks) == pytest.approx([15], abs=0.3)
    assert not any(fit.cut_by_edge for fit in scans(with_copy, 0.4, 60, count=10, start=(-5, -4)))


def test_a_broad_line_is_found_beside_a_rise_at_the_edge():
    def shape(d):
        return lorentzian(d, 33) + 1.4 * lorentzian(d + 52, 9)

    fits = scans(shape, 0.25, 12, points=400, count=8, start=(-50, -49))
    assert np.abs(misses(fits)).max() < 1.5


def random_walk(rng, time):
    return 4 * (rng.normal(size=(len(time), 2)) @ [1, 1j]).cumsum() / np.sqrt(len(time))


def bow(rng, time):
    return rng.uniform(-20, 20) * (time - 0.5) ** 2


def jump(rng, time):
    return rng.choice([-40, 15]) * (time > rng.uniform(0.1, 0.9))


@pytest.mark.parametrize("background", [None, random_walk, bow, jump])
@pytest.mark.parametrize("shape", [lorentzian, SHAPES["gaussian"], SHAPES["pi pulse"]])
def test_a_broad_line_is_not_taken_for_its_background(shape, background):
    miss = misses(scans(shape, 0.03, 25, points=200, count=8, background=background))
    assert np.isfinite(miss).sum() >= 7
    assert np.nanmax(np.abs(miss)) < 0.15


def test_weak_slow_drift_in_a_long_trace_is_no_line():
    def drift(rng, time):
        steps = rng.normal(size=(len(time) + 149, 2)) @ [1, 1j]
        return 0.3 * np.convolve(steps, np.ones(150) / np.sqrt(150), "valid")

    assert sum(fit.found for fit in scans(lorentzian, 0.5, 0, points=1000, background=drift)) <= 1


NUMBERS = st.floats(allow_nan=False, allow_infinity=False)
SAMPLES = NUMBERS | st.floats(-3, 3) | st.sampled_from([0, 1, 1e38, -1e308, 5e-324, 1e-300])


@st.composite
def arbitrary_traces(draw):
    points = draw(st.integers(8, 70))
    index = np.arange(points)
    axis = QUBIT + MHZ * index
    if draw(st.integers(0, 3)) == 0:
        axis = draw(arrays(float, points, elements=SAMPLES, unique=True))
    signal = draw(arrays(float, points, elements=SAMPLES))
    if draw(st.booleans()):
        shape = draw(st.sampled_from([*SHAPES.values(), fano(1), np.sign]))
        detuning = (index - draw(st.floats(-5, 75))) / draw(st.floats(0.1, 50))
        signal = signal / 4 + shape(detuning) / 4 * draw(SAMPLES)
    if draw(st.booleans()):
        signal = signal + 1j * draw(arrays(float, points, elements=SAMPLES))
    return axis, signal


@settings(derandomize=True, max_examples=50, deadline=None, phases=[Phase.generate])
@given(arbitrary_traces())
def test_any_finite_trace_gets_finite_numbers_and_no_warning(trace):
    with warnings.catch_warnings(action="error"):
        fit = fit_line(*trace)
        line_curves(*trace)
    assert fit.found != bool(fit.reason)
    for center, *others in map(astuple, fit.peaks):
        assert trace[0].min() <= center <= trace[0].max()
        assert np.isfinite(others).all()
        assert min(others) > 0


@pytest.mark.parametrize("seed", range(5))
def test_glitches_taller_than_the_line_do_not_crowd_it_out(seed):
    random, frequency = np.random.default_rng(seed), 5e9 + np.arange(-400, 400) * 1e6
    signal = 1 / (1 + ((frequency - 5.1e9) / 1.5e6) ** 2) + random.normal(0, 0.06, 800)
    signal[random.choice(np.arange(5, 480, 10), 12, replace=False)] += random.uniform(2, 5, 12)
    assert fit_line(frequency, signal).center == pytest.approx(5.1e9, abs=5e5)
