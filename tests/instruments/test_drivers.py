"""The rack over real driver classes, on their simulated and dummy backends."""

import pytest

from qcodes_fluxcal.errors import InputError, InstrumentError, LimitError
from qcodes_fluxcal.instruments.qblox import spi_rack
from qcodes_fluxcal.instruments.rack import FluxRack


@pytest.fixture
def spi():
    pytest.importorskip("qblox_instruments")
    return spi_rack("spi", "dummy", {1: "D5a", 2: "S4g"}, is_dummy=True)


@pytest.fixture
def channel():
    """A QDAC-II channel. The simulator keeps its state between tests, so it is put back."""
    driver = pytest.importorskip("qcodes_contrib_drivers.drivers.QDevil.QDAC2")
    qdac = driver.QDac2(
        "qdac", "GPIB::1::INSTR", pyvisa_sim_file="qcodes_contrib_drivers.sims:QDAC2.yaml"
    )
    yield qdac.ch24
    qdac.ch24.dc_slew_rate_V_per_s(2e7)
    qdac.ch24.dc_constant_V(0.0)
    qdac.ch24.output_range("low")


def test_a_qdac_slew_is_waited_out_although_the_read_back_is_there_at_once(channel, clock):
    rack = FluxRack("rack", {"q0": channel.dc_constant_V}, (-20, 20), 0.5)
    assert rack.limits == {"q0": (-10, 10)}
    channel.dc_slew_rate_V_per_s(0.5)
    assert rack.duration({"q0": 0}, {"q0": 2}) == pytest.approx(4)
    assert rack.apply({"q0": 2.0}) == {"q0": 2.0}
    assert 4 <= clock.now < 4.2


def test_a_qdac_in_its_low_range_narrows_the_limits(channel, monkeypatch):
    monkeypatch.setattr(channel.output_low_range_minimum_V, "get", lambda: -2.01)
    monkeypatch.setattr(channel.output_low_range_maximum_V, "get", lambda: 1.99)
    rack = FluxRack("rack", {"q0": channel.dc_constant_V}, (-10, 10), 0.5)
    assert rack.limits == {"q0": (-2.01, 1.99)}
    channel.output_range("high")
    assert rack.limits == {"q0": (-10, 10)}


def test_qblox_spans_narrow_the_limits_and_are_asked_afresh(spi):
    volts, amperes = spi.module1.dac0, spi.module2.dac0
    lines = {"v": volts.voltage, "a": amperes.current}
    rack = FluxRack("rack", lines, {"v": (-10, 10), "a": (-1, 1)}, {"v": 0.5, "a": 1e-3})
    assert rack.units == {"v": "V", "a": "A"}
    assert rack.limits == {"v": (0, 4), "a": (0, 0.05)}
    volts.span("range_2V_bi")
    amperes.span("range_min_bi")
    assert rack.limits == {"v": (-2, 2), "a": (-0.025, 0.025)}
    with pytest.raises(LimitError):
        rack.apply({"a": 0.01, "v": 3.0})
    assert rack.read() == {"v": 0, "a": 0}


@pytest.mark.parametrize(("module", "output", "size"), [(1, "voltage", 1.0), (2, "current", 0.01)])
@pytest.mark.parametrize("fraction", [0.02, 0.1, 0.25, 1.0])
def test_qblox_ramps_of_any_length_arrive(spi, module, output, size, fraction):
    dac = spi.submodules[f"module{module}"].dac0
    dac.ramping_enabled(True)
    dac.ramp_max_step(0.1 * size)
    dac.ramp_rate(20 * size)
    rack = FluxRack("rack", {"q0": dac.parameters[output]}, (0, size), 0.4 * size)
    assert rack.apply({"q0": fraction * size}) == {"q0": fraction * size}
    assert dac.ramping_enabled()
    assert not dac.is_ramping()


def test_somebody_elses_qblox_ramp_ends_before_the_rack_notes_where_it_is(spi):
    dac = spi.module1.dac0
    dac.ramping_enabled(True)
    dac.ramp_rate(10)
    rack = FluxRack("rack", {"q0": dac.voltage}, (0, 4), 0.5)
    dac.voltage(1.0)
    with rack.restoring() as found:
        assert found == {"q0": 1.0}


def test_a_ramp_that_never_ends_is_an_error(spi, clock, monkeypatch):
    monkeypatch.setattr(spi.module1.dac0.is_ramping, "get", lambda: True)
    with pytest.raises(InstrumentError, match="says that it is ramping"):
        FluxRack("rack", {"q0": spi.module1.dac0.voltage}, (0, 4), 0.5).apply({"q0": 1})


def test_unknown_spi_modules_are_refused():
    with pytest.raises(InputError, match="D5a"):
        spi_rack("spi", "dummy", {1: "D4"}, is_dummy=True)
