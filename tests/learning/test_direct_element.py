import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qcodes_fluxcal.learning.direct import direct_element
from qcodes_fluxcal.model.transmon import transmon_frequency

SPECTRUM = {"f_max": 4.9e9, "charging_energy": 2e8, "asymmetry": 0.35}
VOLTAGES = np.linspace(-9, 9, 10)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.floats(-0.3, 0.3), st.sampled_from([-1.25, -0.2, 0.3, 0.75]), st.sampled_from([-29, 29]))
def test_an_element_is_recovered_on_any_slope(element, flux, period):
    frequencies = transmon_frequency(flux + element * VOLTAGES / period, **SPECTRUM)
    frequencies[3] = np.nan
    fit = direct_element(VOLTAGES, frequencies, **SPECTRUM, period=period, flux=flux + 0.04)
    assert (fit.value, fit.flux) == pytest.approx((element, flux), abs=1e-8)


def test_the_error_is_the_scatter():
    random = np.random.default_rng(0)
    exact = transmon_frequency(0.25 + 0.01 * VOLTAGES / 29, **SPECTRUM)
    fits = [
        direct_element(VOLTAGES, noisy, **SPECTRUM, period=29, flux=0.25, errors=5e5)
        for noisy in random.normal(exact, 5e5, (300, len(exact)))
    ]
    assert np.std([fit.value for fit in fits]) == pytest.approx(fits[0].error, rel=0.12)


def test_one_point_determines_nothing():
    assert np.isnan(direct_element([0, 1], [4e9, np.nan], **SPECTRUM, period=29, flux=0.2).value)
