import json

import numpy as np
import pytest

from qcodes_fluxcal.errors import InputError
from qcodes_fluxcal.model.chip import Chip
from qcodes_fluxcal.simulation.devices import virtual_chip
from qcodes_fluxcal.simulation.mocks import MockRack, MockReadout, mock_instruments
from tests.instruments.sources import Source, rack_over


@pytest.mark.parametrize("bits", [6, 16, 20])
def test_the_dac_rounds_to_its_resolution(bits):
    step = 20 / 2**bits
    reached = MockRack("rack", ["a"], bits=bits).apply({"a": 3.21})["a"]
    assert reached == round(3.21 / step) * step


def test_the_line_shows_where_any_rack_has_put_it():
    device = virtual_chip(4, seed=2, names=["q10", "q2", "D 1", "0"])
    rack = rack_over({line: Source() for line in sorted(device.truth.lines)})
    readout = MockReadout("readout", rack, device)
    voltages = rack.apply({"q10": 7.0, "q2": -3.0, "0": 5.0})
    line = device.truth.frequencies(voltages, dressed=True)["q10"]
    axis = line + np.linspace(-50e6, 30e6, 161)
    trace = readout.scan({"q10": axis})["q10"]
    assert axis[np.abs(trace - trace.mean()).argmax()] == pytest.approx(line, abs=2e6)


def test_pairs_have_free_names_the_same_wiring_and_limits_that_suit_the_chip():
    flip, _ = mock_instruments(virtual_chip(2))
    planar, readout = mock_instruments(virtual_chip(2, kind="planar"), max_step=0.05)
    assert flip.name != planar.name
    assert flip.wiring() == planar.wiring()
    assert (flip.limits["q0"], planar.limits["q0"]) == ((-10, 10), (-1, 1))
    snapshot = json.dumps([planar.snapshot(update=True), readout.snapshot(update=True)])
    assert f"{readout.device.truth.f_max[0]:.0f}"[:6] not in snapshot
    assert len(snapshot) < 2500


def test_a_chip_is_drawn_for_the_racks_lines_or_to_match_a_chip_file():
    rack = MockRack("rack", ["b", "a", "coil"])
    by_rack = MockReadout("first", "rack", seed=4, max_simultaneous=2, noise=1e5)
    assert by_rack.device.truth.qubits == rack.line_names
    assert (by_rack.max_simultaneous, by_rack.device.noise) == (2, 1e5)
    qubits = {"a": {"f_max": "6.5 GHz", "period": "-2 mA"}, "b": {"f_max": 4e9, "period": 9}}
    chip = Chip.from_dict({"qubits": qubits, "lines": {"coil": {"range": [-1, 1]}}})
    truth = MockReadout("second", rack, chip=chip).device.truth
    assert truth.lines == ("a", "b", "coil")
    assert truth.f_max == pytest.approx([6.5e9, 4e9], abs=2e8)
    assert truth.period == pytest.approx([-2e-3, 9], rel=0.3)


def test_mistakes_are_explained():
    rack = MockRack("rack", 2)
    with pytest.raises(InputError, match="lacks the virtual chip's lines q2"):
        MockReadout("readout", rack, qubits=3).scan({"q0": np.array([4e9])})
    with pytest.raises(InputError, match="nosie"):
        MockReadout("misspelt", rack, nosie=1)
    with pytest.raises(InputError, match="either"):
        MockReadout("both", rack, virtual_chip(2), seed=1)
    with pytest.raises(InputError, match="different names"):
        MockRack("twice", ["a", "a"])
