"""Experiments work in the level that is set, and in the rack's units."""

import numpy as np
import pytest
from qcodes.parameters import DelegateParameter

import qcodes_fluxcal as fc
from qcodes_fluxcal.simulation import virtual_chip
from tests.instruments.sources import Source, unique

WANTED = {"q0": 4.5e9, "q1": 4.3e9}


def test_a_meters_offset_is_not_learned_and_a_rack_in_millivolts_takes_over(tmp_path):
    device = virtual_chip(2, seed=1, kind="planar", quiet=True)
    sources = {name: Source() for name in device.chip.line_names}

    def volts():
        return {name: source.output for name, source in sources.items()}

    def setup_with(**wrapping):
        lines = {
            name: DelegateParameter(name, source=source.parameter, **wrapping)
            for name, source in sources.items()
        }
        rack = fc.FluxRack(unique("rack"), lines, ("-1 V", "1 V"), "0.1 V")
        readout = fc.FunctionReadout(
            unique("readout"), lambda axes: device.traces(np.array([*volts().values()]), axes)
        )
        return fc.Setup(device.chip, rack, readout, tmp_path / "lab.db")

    calibration = fc.calibrate(setup_with(get_parser=lambda level: level + 4e-4))
    assert device.truth.frequencies(calibration.voltages(WANTED)) == pytest.approx(WANTED, abs=3e5)
    assert volts() == pytest.approx({"q0": 0, "q1": 0}, abs=1e-12)

    with pytest.warns(fc.FluxcalWarning, match="no unit"):
        millivolts = setup_with(scale=1e-3, unit="mV")
    today = fc.recalibrate(millivolts, calibration)
    assert today.verdict.good
    assert today.units == {"q0": "mV", "q1": "mV"}
    millivolts.rack.apply(today.voltages(WANTED))
    assert device.truth.frequencies(volts()) == pytest.approx(WANTED, abs=5e5)
    assert np.abs(fc.compare(calibration, today)["period_change"]).max() < 1
