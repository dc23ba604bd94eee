import numpy as np
import pytest
from qcodes.instrument_drivers.mock_instruments import MultiScalarParam
from qcodes.parameters import ManualParameter, Parameter
from qcodes.validators import Numbers

from qcodes_fluxcal.errors import InputError, LimitError
from qcodes_fluxcal.instruments.two_tone import TwoToneReadout

AXIS = np.linspace(4e9, 5e9, 3)


def source(low=1e9, high=8e9, unit="Hz"):
    return ManualParameter("frequency", unit=unit, vals=Numbers(low, high))


def meter(read):
    return Parameter("signal", get_cmd=read)


def test_each_qubit_is_swept_with_its_own_retuned_resonator_tone():
    drive, tone, events = source(), source(), []

    def retune(voltages):
        readout.resonators["q2"] = 7.2e9 + 1e6 * voltages["q2"]

    readout = TwoToneReadout(
        "readout",
        drive,
        meter(lambda: drive() + 1j * tone()),
        tone=tone,
        resonators={"q2": 7.2e9, "q10": 7.1e9},
        prepare=retune,
        select=lambda qubit, voltages: events.append((qubit, voltages, tone())),
    )
    assert (readout.max_simultaneous, readout.frequency_range) == (1, (1e9, 8e9))
    readout.prepare({"q2": 3.0})
    traces = readout.scan({"q10": AXIS, "q2": AXIS[:2]})
    assert traces["q10"].tolist() == (AXIS + 7.1e9j).tolist()
    assert traces["q2"].tolist() == (AXIS[:2] + 7.203e9j).tolist()
    assert events == [("q10", {"q2": 3.0}, 7.1e9), ("q2", {"q2": 3.0}, 7.203e9)]


def test_the_drive_waits_above_the_qubit_while_its_resonator_is_scanned():
    drive, tone = source(high=5.05e9), source()
    readout = TwoToneReadout("readout", drive, meter(lambda: drive() + 1j * tone()), tone=tone)
    readout.set_tones({"q0": 7e9})
    for drives, parked in ((AXIS[:2], 4.6e9), (AXIS, 5.05e9)):
        assert readout.scan({"q0": drives})["q0"].tolist() == (drives + 7e9j).tolist()
        trace = readout.scan_resonators({"q0": AXIS + 3e9})["q0"]
        assert trace.tolist() == (parked + 1j * (AXIS + 3e9)).tolist()
    with pytest.raises(InputError, match="'q1'"):
        readout.scan({"q1": AXIS})
    assert not TwoToneReadout("plain", drive, meter(lambda: 0)).supports_resonators


def test_qubits_can_have_their_own_sources_in_their_own_units():
    drives = {"a": source(2, 6, "GHz"), "b": source(3e9, 9e9)}
    readout = TwoToneReadout("readout", drives, {q: meter(d.get) for q, d in drives.items()})
    assert readout.frequency_range == (3e9, 6e9)
    traces = readout.scan({"a": AXIS, "b": AXIS})
    assert traces["a"].tolist() == [4, 4.5, 5]
    assert traces["b"].tolist() == AXIS.tolist()
    with pytest.raises(InputError, match="'c'"):
        readout.scan({"c": AXIS})


def test_a_sweep_that_its_source_would_refuse_is_not_begun():
    drives = {"a": source(2e9, 4.5e9), "b": source(6e9, 9e9)}
    with pytest.raises(LimitError, match=r"5\.0000 GHz for a"):
        TwoToneReadout("readout", drives, meter(lambda: 0)).scan({"a": AXIS})
    assert drives["a"]() is None


def test_the_stated_range_and_the_sources_are_intersected():
    signal = meter(lambda: 0)
    stated = TwoToneReadout("stated", source(), signal, frequency_range=(3e9, 12e9))
    assert stated.frequency_range == (3e9, 8e9)
    assert TwoToneReadout("free", ManualParameter("f"), signal).frequency_range is None


@pytest.mark.parametrize(
    ("reading", "pair"),
    [
        (np.array([9j, 11j]), None),
        ((0, 10), "iq"),
        ((np.zeros(2), np.array([9, 11])), "iq"),
        ((10, np.pi / 2), "magnitude_radians"),
        ((10, 90), "magnitude_degrees"),
        ((20, 90), "db_degrees"),
    ],
)
def test_signals_of_every_form_become_one_complex_number(reading, pair):
    readout = TwoToneReadout("readout", source(), meter(lambda: reading), pair=pair)
    assert readout.scan({"q0": AXIS})["q0"] == pytest.approx([10j] * 3)


def test_a_pair_is_never_guessed():
    with pytest.raises(InputError, match="pair"):
        TwoToneReadout("readout", source(), MultiScalarParam())
    with pytest.raises(InputError, match="pair"):
        TwoToneReadout("readout", source(), meter(lambda: (1, 2))).scan({"q0": AXIS})


def test_wrong_parameters_are_refused():
    signal = meter(lambda: 0)
    with pytest.raises(InputError, match="cannot be set"):
        TwoToneReadout("readout", signal, source())
    with pytest.raises(InputError, match="is in dBm"):
        TwoToneReadout("readout", source(unit="dBm"), signal)
    with pytest.raises(InputError, match="together with resonators"):
        TwoToneReadout("readout", source(), signal, resonators={"q0": 7.1e9})
    with pytest.raises(InputError, match="in Hz"):
        TwoToneReadout("readout", source(), signal, tone=source(), resonators={"q0": 7.1})
