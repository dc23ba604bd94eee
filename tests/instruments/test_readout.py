import numpy as np
import pytest
from pyvisa import VisaIOError
from pyvisa.constants import StatusCode

from qcodes_fluxcal.errors import InputError, InstrumentError, LimitError
from qcodes_fluxcal.instruments.readout import FunctionReadout, Readout

AXES = {"q10": np.linspace(4e9, 4.1e9, 5), "D 1": np.linspace(5e9, 5.1e9, 3)}
DRIVES = {"q10": 4e9, "D 1": 5e9}
DELAYS = {"q10": np.arange(5) * 1e-7, "D 1": np.arange(3) * 1e-7}


def echo(axes):
    return dict(axes)


def test_traces_come_by_name_and_share_no_memory_with_the_function():
    buffer = np.arange(3) * 1j

    def measure(axes):
        axes["q10"] /= 1e9
        return {"unasked": None, "D 1": buffer, "q10": [1, 2, 3, 4, 5]}

    traces = FunctionReadout("readout", measure).scan(AXES)
    buffer[:] = 0
    assert list(traces) == list(AXES)
    assert traces["q10"].dtype == float
    assert traces["D 1"].tolist() == [0, 1j, 2j]
    assert AXES["q10"][0] == 4e9


@pytest.mark.parametrize(
    "trace",
    [
        None,
        1.0,
        [1, 2],
        [[1, 2, 3]],
        [1, [2], 3],
        ["1", "2", "3"],
        [1, None, 3],
        [1, np.nan, 3],
        [1, complex(0, np.inf), 3],
        np.ma.array([1, 2, 3], mask=[0, 1, 0]),
        "absent",
    ],
)
def test_a_bad_trace_names_its_qubit(trace):
    traces = {"q10": np.ones(5)} | ({} if isinstance(trace, str) else {"D 1": trace})
    readout = FunctionReadout("readout", lambda axes: traces, ramsey=lambda *_: traces)
    with pytest.raises(InstrumentError, match="for D 1"):
        readout.scan(AXES)
    with pytest.raises(InstrumentError, match="for D 1"):
        readout.ramsey(DRIVES, DELAYS)


def test_a_forgotten_return_is_explained():
    with pytest.raises(InstrumentError, match="not a mapping"):
        FunctionReadout("readout", lambda axes: None).scan(AXES)


@pytest.mark.parametrize(
    ("error", "count", "calls", "words"),
    [
        (TimeoutError(), 2, 3, None),
        (VisaIOError(StatusCode.error_timeout), 1, 2, None),
        (TimeoutError(), 9, 3, "timed out in each of 3 tries"),
        (VisaIOError(StatusCode.error_connection_lost), 1, 1, "failed"),
        (KeyError("tone"), 1, 1, "failed.*tone"),
    ],
)
def test_only_time_outs_are_retried_and_not_for_ever(error, count, calls, words):
    made = []

    def measure(axes):
        made.append(axes)
        if len(made) <= count:
            raise error
        return axes

    readout = FunctionReadout("readout", measure, retries=2)
    if words is None:
        assert readout.scan(AXES).keys() == AXES.keys()
    else:
        with pytest.raises(InstrumentError, match=words) as caught:
            readout.scan(AXES)
        assert caught.value.__cause__ is error
    assert len(made) == calls


def test_ctrl_c_passes_through():
    def measure(axes):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        FunctionReadout("readout", measure).scan(AXES)


def test_nothing_is_driven_outside_the_range():
    made = []
    readout = FunctionReadout("readout", made.append, frequency_range=(3e9, 5.05e9))
    with pytest.raises(LimitError, match="D 1"):
        readout.scan(AXES)
    with pytest.raises(InputError, match="finite"):
        readout.scan({"q0": np.array([4e9, np.nan])})
    assert not made


def test_ramsey_is_optional():
    class Plain(Readout):
        def measure(self, axes):
            return axes

    class Pulsed(Plain):
        def measure_ramsey(self, drives, delays):
            return {qubit: drives[qubit] * delays[qubit] for qubit in drives}

    for readout in (Plain("plain"), FunctionReadout("function", echo)):
        assert not readout.supports_ramsey
        with pytest.raises(InputError, match="cannot measure Ramsey"):
            readout.ramsey(DRIVES, DELAYS)
    pulsed = Pulsed("pulsed")
    assert pulsed.supports_ramsey
    assert pulsed.ramsey(DRIVES, DELAYS)["D 1"] == pytest.approx([0, 500, 1000])
    with pytest.raises(InputError, match="one drive"):
        pulsed.ramsey({"q10": 4e9}, DELAYS)


def test_the_hook_gets_the_voltages_and_a_snapshot_measures_nothing():
    calls = []
    readout = FunctionReadout("readout", calls.append, prepare=calls.append, max_span=4e8)
    readout.prepare({"q0": 1.5})
    assert readout.snapshot(update=True)["max_span"] == 4e8
    assert calls == [{"q0": 1.5}]


@pytest.mark.parametrize(
    "keywords",
    [
        {"max_simultaneous": 0},
        {"max_span": 400},
        {"frequency_range": (4, 6)},
        {"retries": 1.5},
        {"seconds_per_step": -1},
        {"prepare": "retune"},
        {"measure": None},
    ],
)
def test_bad_settings_are_named(keywords):
    with pytest.raises(InputError, match=next(iter(keywords))):
        FunctionReadout("readout", **{"measure": echo, **keywords})


def test_an_error_names_the_users_innermost_line_and_not_the_librarys():
    def helper(axis):
        return np.linspace(0, 1, -len(axis))

    readout = FunctionReadout("readout", lambda axes: helper(axes["q"]), prepare=helper)
    place = rf"test_readout\.py, line {helper.__code__.co_firstlineno + 1}, in helper"
    with pytest.raises(InstrumentError, match=f"failed on q: ValueError.*{place}"):
        readout.scan({"q": [4e9]})
    with pytest.raises(InstrumentError, match=f"in prepare: .*{place}"), readout.blaming("prepare"):
        readout.prepare({"q": 0.0})
