import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qcodes_fluxcal import flux_waveforms
from qcodes_fluxcal.errors import InputError, LimitError
from qcodes_fluxcal.simulation import virtual_chip

DC = virtual_chip(4, kind="planar", names=["q10", "q2", "b", "a"], extra_lines=1).truth
PULSED = DC.replace(regime="pulsed", offset=[-0.2, 0.1, 0, 0.25], excluded={"a": "broken"})


def at(waveforms, sample):
    return waveforms.isel(time=sample).to_series().to_dict()


@settings(derandomize=True, deadline=None, max_examples=20)
@given(st.floats(-0.3, 0.3), st.integers(0, 100))
def test_only_the_pulsed_qubit_moves_at_any_sample(step, sample):
    waveforms = flux_waveforms(PULSED, flux={"q2": step}, limits=(-1, 1))
    envelope = np.sin(np.pi / 2 * min(sample / 5, (100 - sample) / 5, 1)) ** 2
    flux = PULSED.fluxes(at(waveforms, sample))
    assert [flux["q10"], flux["q2"], flux["b"]] == pytest.approx([-0.2, 0.1 + step * envelope, 0])
    assert waveforms.time[-1] == pytest.approx(100e-9)
    assert not waveforms.sel(line=["a", "c0"]).any()


def test_frequencies_are_reached_on_the_resting_side():
    target = PULSED.f_max[0] - 9e8
    waveforms = flux_waveforms(PULSED, frequencies={"q10": target}, flux={"b": 0.1}, limits=(-1, 1))
    flux = PULSED.fluxes(at(waveforms, 50))
    assert PULSED.frequencies(at(waveforms, 50))["q10"] == pytest.approx(target, abs=1)
    assert flux["q10"] < -0.2
    assert [flux["q2"], flux["b"]] == pytest.approx([0.1, 0.1])


@pytest.mark.parametrize(
    ("error", "message", "changes"),
    [
        (InputError, "needs a pulsed calibration", {"calibration": DC}),
        (LimitError, "outside its limits", {"limits": (-0.1, 0.1)}),
        (LimitError, "q10 would go", {"limits": {"q2": (-1, 1)}}),
        (LimitError, "outside its limits", {"limits": (np.nan, 1)}),
        (InputError, "100e-9", {"duration": 100}),
        (InputError, "half the duration", {"ramp": 60e-9}),
        (InputError, "not calibrated", {"flux": {"a": 0.1}}),
        (InputError, "flux quanta", {"flux": {"q2": 4.5e9}}),
        (InputError, "once", {"frequencies": {"q2": 4.5e9}}),
    ],
)
def test_bad_requests_are_refused(error, message, changes):
    request = {"calibration": PULSED, "flux": {"q2": 0.2}, "limits": (-1, 1)}
    with pytest.raises(error, match=message):
        flux_waveforms(**request | changes)
