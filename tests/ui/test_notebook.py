import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import qcodes_fluxcal as fc
from qcodes_fluxcal.model.verdict import Verdict
from qcodes_fluxcal.simulation import virtual_chip
from qcodes_fluxcal.ui.tables import with_error
from tests.plots.lab import NAMES


def test_a_calibration_shows_its_verdict_and_keeps_names_as_text():
    truth = virtual_chip(4, names=[*NAMES[:3], "<script>"]).truth
    page = truth.replace(verdict=Verdict(("<script> is off.",)))._repr_html_()
    assert ">bad<" in page
    assert "&lt;script&gt; is off." in page
    assert "<script>" not in page
    assert "$x^$" not in page
    assert "No validation has measured its error." in page


def test_a_large_calibration_stays_short():
    page = virtual_chip(100).truth._repr_html_()
    assert "80 more qubits" in page
    assert len(page) < 20_000


def test_a_result_says_that_its_error_includes_noise():
    data = xr.Dataset({"error": ("qubit", [1.0, 2.0], {"units": "Hz"})})
    summary = {"median_error": 2.5e5, "linewidth": float("nan"), "<new>": 3}
    page = fc.Result("validation", Verdict(), data, summary, run_id=7)._repr_html_()
    for text in ("run 7", ">good<", "measurement noise included", "250 kHz", "&lt;new&gt;"):
        assert text in page
    assert "nan" not in page


@settings(derandomize=True, deadline=None)
@given(st.floats(-1e3, 1e3), st.floats(1e-8, 10))
def test_rounding_loses_little_of_a_value_or_its_error(value, error):
    shown, spread = map(float, with_error(value, error).replace("−", "-").split("±"))
    assert shown == pytest.approx(value, abs=0.06 * error)
    assert spread == pytest.approx(error, rel=0.06)
