import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qcodes_fluxcal.errors import InputError
from qcodes_fluxcal.parsing.units import BIAS, HERTZ, parse_quantity


@pytest.mark.parametrize(
    "written",
    [
        *(4.9e9, np.float64(4.9e9), np.array(4.9e9), 4_900_000_000, "4.9e9", "4,9E+09", "4.9GHz"),
        *("4,9 GHz", "４．９ ghz", "4900 MHZ", "4900 mhz", "4 900 MHz", "4'900 MHz", "+4.9\xa0GHz"),
        *("4,900,000,000", "4.900.000.000", "4,900.0 MHz", "4.900,0 MHz", "4_900_000 kHz"),
    ],
)
def test_spellings_of_one_frequency(written):
    assert parse_quantity(written, HERTZ) == 4.9e9


@pytest.mark.parametrize("written", ["-1.2 mV", "−1,2 MV", "-1200 µA", "-1200 μV", "-.0012 volts"])
def test_spellings_of_one_bias(written):
    assert parse_quantity(written, BIAS) == -0.0012


@pytest.mark.parametrize(
    "written",
    [True, None, [1], "", "GHz", "4.9 V", "4.9 G", "4,9,1", "nan", np.inf, "1e999", "1-2"],
)
def test_what_is_no_frequency_is_refused(written):
    with pytest.raises(InputError, match="expected a number in Hz"):
        parse_quantity(written, HERTZ)


def test_millihertz_is_not_taken_for_megahertz():
    with pytest.raises(InputError, match="Write MHz"):
        parse_quantity("196 mHz", HERTZ)


def test_an_ambiguous_comma_needs_one_plausible_reading():
    assert parse_quantity("4,887 GHz", HERTZ, (1e8, 1e11)) == 4.887e9
    assert parse_quantity("4,887 MHz", HERTZ, (1e8, 1e11)) == 4.887e9
    with pytest.raises(InputError, match=r"could mean 1\.3 or 1300"):
        parse_quantity("1,300 V", BIAS)


@settings(derandomize=True)
@given(st.floats(allow_nan=False, allow_infinity=False))
def test_plain_numbers_are_kept_exactly(value):
    assert parse_quantity(value, BIAS) == value
    assert parse_quantity(f"{value:.17e}".replace(".", ","), BIAS) == value
