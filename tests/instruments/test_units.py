"""Prefixes convert and volts are never amperes, judged by what a virtual chip receives."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import yaml
from qcodes.parameters import DelegateParameter

import qcodes_fluxcal as fc
from qcodes_fluxcal.errors import InputError
from qcodes_fluxcal.model.conversion import converted
from qcodes_fluxcal.simulation import virtual_chip
from tests.instruments.sources import Source, rack_over, unique

FORMATS = Path(__file__).parents[1] / "formats"
PER_VOLT = {"V": 1, "mV": 1e3, "uV": 1e6}
WANTED = {"q0": 4.5e9, "q1": 4.2e9}


def chip_with(*periods):
    return fc.Chip(qubits={f"q{i}": {"f_max": 4.9e9, "period": p} for i, p in enumerate(periods)})


def rack_in(*units):
    """Return a rack in ``units``, and a function that gives the volts at its outputs."""
    sources = {f"q{index}": Source() for index in range(len(units))}
    lines = {
        name: DelegateParameter(name, source=source.parameter, scale=1 / PER_VOLT[unit], unit=unit)
        for (name, source), unit in zip(sources.items(), units, strict=True)
    }
    rack = fc.FluxRack(unique("rack"), lines, ("-10 V", "10 V"), "500 mV")
    return rack, lambda: {name: source.output for name, source in sources.items()}


def setup_of(chip, rack, measure=dict, database=None):
    return fc.Setup(chip, rack, fc.FunctionReadout(unique("readout"), measure), database)


def test_settings_with_units_are_converted_for_each_line(clock):
    sources = {"a": Source(clock=clock), "b": Source(100.0, unit="millivolt", readable=False)}
    keywords = {"ramp_rate": "0.5 V/s", "settle": "250 ms", "start": {"b": "0,1 V"}}
    rack = rack_over(sources, ("-1 V", "1500 mV"), "0.1 V", **keywords)
    assert rack.limits == {"a": (-1, 1.5), "b": (-1000, 1500)}
    assert rack.units == {"a": "V", "b": "mV"}
    rack.apply({"b": 1100})
    assert clock.now == pytest.approx(2.25)
    assert sources["b"].largest_step <= 100
    with pytest.raises(InputError, match="One max_step"):
        rack_over(sources, (-1000, 1000), "0.1 V")


def test_volts_against_amperes_are_refused_before_anything_moves():
    sources = {"q0": Source(unit="mA"), "q1": Source(unit="mA")}
    rack, chip = rack_over(sources), chip_with("2 mA", "29 V")
    calibration = fc.Calibration.from_chip(chip)
    for attempt in (
        lambda: setup_of(chip, rack),
        lambda: fc.VirtualFlux("virtual", rack, calibration),
        lambda: rack.apply(calibration.voltages(WANTED)),
        lambda: converted(calibration, rack.units),
    ):
        with pytest.raises(InputError, match="q1 is in V, but the line is in mA"):
            attempt()
    assert not any(source.writes for source in sources.values())


def test_plain_numbers_are_in_the_lines_unit_and_a_lost_prefix_is_pointed_out():
    rack, chip = rack_in("mV", "mV")[0], chip_with(29000, 28000)
    assert setup_of(chip, rack).chip is chip
    with pytest.warns(fc.FluxcalWarning, match=r"q1 \(29 mV\)"):
        setup_of(chip_with(29000, 29), rack)
    with pytest.warns(fc.FluxcalWarning, match="calibration states no unit"):
        fc.VirtualFlux("virtual", rack, fc.Calibration.load(FORMATS / "calibration_v1.json"))


def test_a_parameter_with_no_unit_takes_the_chips():
    rack = rack_over({"q0": Source(unit=""), "q1": Source(unit="")})
    assert setup_of(chip_with("2 mA", 29), rack).units() == {"q0": "A", "q1": ""}


def test_a_calibration_in_volts_serves_a_rack_in_other_prefixes():
    calibration = fc.Calibration.from_chip(chip_with("29 V", "-27 V"), [[1, 0.03], [-0.01, 1]])
    (rack, volts), voltages = rack_in("mV", "uV"), calibration.voltages(WANTED)
    rack.apply(voltages)
    assert volts() == pytest.approx(voltages)
    assert calibration.frequencies(rack.read()) == pytest.approx(WANTED)
    rack.apply(rack.read() | calibration.voltages({"q0": 4.4e9, "q1": 4.3e9}))
    fc.VirtualFlux("virtual", rack, calibration).q0.frequency(4.6e9)
    assert calibration.frequencies(volts()) == pytest.approx({"q0": 4.6e9, "q1": 4.3e9})
    voltages["q0"] *= 1000
    with pytest.raises(InputError, match="could be in V or in mV"):
        rack.apply(voltages)


def test_voltages_are_saved_like_any_dict():
    voltages = fc.Calibration.from_chip(chip_with("29 V", "27 V")).voltages(WANTED)
    assert yaml.safe_load(yaml.safe_dump(voltages)) == json.loads(json.dumps(voltages)) == voltages
    assert pickle.loads(pickle.dumps(voltages)).units == {"q0": "V", "q1": "V"}


@pytest.mark.parametrize("name", ["calibration_v1.json", "calibration_shared_v1.json"])
def test_a_converted_calibration_predicts_the_same_with_the_same_errors(name):
    old = fc.Calibration.load(FORMATS / name).replace(units={"q0": "V", "q1": "V"})
    new = converted(old, {"q0": "mV", "q1": "V"})
    there, here = {"q0": 5.0, "q1": -7.0}, {"q0": 5000.0, "q1": -7.0}
    assert new.frequencies(here) == pytest.approx(old.frequencies(there), abs=1)
    assert new.frequency_errors(here) == pytest.approx(old.frequency_errors(there))
    assert new.chip.guess("period") == pytest.approx(old.chip.guess("period") * [1000, 1])


def test_a_chip_in_volts_is_calibrated_on_lines_in_millivolts_and_microvolts(tmp_path):
    device, (rack, volts) = virtual_chip(2, seed=1, quiet=True), rack_in("mV", "uV")
    content = device.chip.to_dict()
    for qubit in content["qubits"].values():
        qubit["period"] = f"{qubit['period']} V"

    def measure(axes):
        return device.traces(np.array(list(volts().values())), axes)

    setup = setup_of(fc.Chip.from_dict(content), rack, measure, tmp_path / "lab.db")
    rows = str(fc.dry_run(setup)).splitlines()
    assert [row.split()[-1] for row in rows[:3]] == ["unit", "mV", "µV"]
    calibration = fc.calibrate(setup)
    assert calibration.verdict.good
    assert calibration.units == {"q0": "mV", "q1": "µV"}
    rack.apply(calibration.voltages(WANTED))
    assert device.truth.frequencies(volts()) == pytest.approx(WANTED, abs=5e5)
