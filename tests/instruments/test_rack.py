import json
import signal

import numpy as np
import pytest
from qcodes.instrument_drivers.mock_instruments import DummyInstrument
from qcodes.parameters import DelegateParameter, Parameter, ScaledParameter
from qcodes.utils import NumpyJSONEncoder
from qcodes.validators import Multiples, Numbers, PermissiveMultiples

from qcodes_fluxcal.errors import InputError, InstrumentError, LimitError
from qcodes_fluxcal.instruments.rack import FluxRack
from tests.instruments.sources import Source, rack_over

pytestmark = pytest.mark.usefixtures("clock")


def test_lines_ramp_together_by_name_and_settle_once(clock):
    sources = {"q10": Source(1.0), "D 1": Source(-2.0), "0": Source(0.3)}
    rack = rack_over(sources, settle=0.25)
    assert rack.line_names == ("q10", "D 1", "0")
    assert rack.apply({"D 1": 2.0, "q10": 0.0}) == {"q10": 0.0, "D 1": 2.0, "0": 0.3}
    first, second = sources["q10"], sources["D 1"]
    assert np.allclose(1 - np.array(first.values), (np.array(second.values) + 2) / 4)
    assert all(a.order < b.order for a, b in zip(first.writes, second.writes[1:], strict=False))
    assert second.largest_step <= 0.5
    assert not sources["0"].writes
    assert clock.sleeps == [0.25]


def test_creating_inspecting_and_snapshots_move_nothing():
    source = Source(3.0)
    rack = rack_over({"a": source})
    assert rack.read() == {"a": 3.0}
    assert rack.units == {"a": "V"}
    assert rack.wiring() == {"a": source.parameter.full_name}
    rack.check({"a": 1})
    rack.duration({"a": 0}, {"a": 1})
    with rack.restoring():
        assert rack.snapshot(update=True)["latest"] == [3.0]
    assert not source.writes


@pytest.mark.parametrize(
    ("bad", "error", "words"),
    [
        ({"b": 10.001}, LimitError, "Line b .*outside its limits"),
        ({"b": 5.0}, LimitError, "narrowed by the driver"),
        ({"b": float("nan")}, InputError, "finite"),
        ({"b": "1"}, InputError, "plain number"),
        ({"b": True}, InputError, "plain number"),
        ({"b": 1j}, InputError, "plain number"),
        ({"b": np.ones(2)}, InputError, "plain number"),
        ({"c": 0.0}, InputError, "Unknown line 'c'"),
    ],
)
def test_the_whole_vector_is_checked_before_the_first_write(bad, error, words):
    sources = {"a": Source(), "b": Source(vals=Numbers(-4, 4))}
    rack = rack_over(sources)
    for call in (rack.check, rack.apply):
        with pytest.raises(error, match=words):
            call({"a": 1.0, **bad})
    assert not any(source.writes for source in sources.values())


def test_every_ramp_step_meets_the_validator_before_the_first_write():
    sources = {"a": Source(), "b": Source(vals=PermissiveMultiples(1.0))}
    with pytest.raises(LimitError, match="driver refuses"):
        rack_over(sources).apply({"a": 1.0, "b": 2.0})
    assert not any(source.writes for source in sources.values())
    with pytest.raises(LimitError, match="driver refuses"):
        rack_over({"a": Source(vals=Multiples(2))}).check({"a": 2.5})


@pytest.mark.parametrize(
    ("wrap", "limits"),
    [
        (lambda inner: DelegateParameter("d", source=inner, scale=-3.0), (-10 / 3, 2 / 3)),
        (
            lambda inner: DelegateParameter("d", source=inner, offset=1, vals=Numbers(-9, 4)),
            (-3, 4),
        ),
        (lambda inner: ScaledParameter(inner, division=7.0), (-2 / 7, 10 / 7)),
        (lambda inner: ScaledParameter(inner, gain=0.1), (-0.2, 1)),
    ],
)
def test_limits_see_through_dividers_and_their_ends_can_be_reached(wrap, limits):
    source = Source(vals=Numbers(-2, 10))
    rack = FluxRack("rack", {"a": wrap(source.parameter)}, (-10, 10), 0.5)
    assert rack.limits["a"] == pytest.approx(limits)
    for end in rack.limits["a"]:
        assert rack.apply({"a": end})["a"] == pytest.approx(end)
    assert rack.wiring()["a"].endswith(source.parameter.full_name)


def test_a_silent_clip_stops_the_ramp_at_once_and_the_rack_goes_back():
    sources = {"a": Source(0.1), "b": Source(clip=0.5)}
    rack = rack_over(sources, max_step=0.1)
    with pytest.raises(InstrumentError, match=r"Line b .* reads 0\.5 V.*clips"), rack.restoring():
        rack.apply({"a": 3.0, "b": 3.0})
    assert max(sources["b"].values) < 0.6
    assert rack.read() == {"a": 0.1, "b": 0.0}


@pytest.mark.parametrize("bits", [12, 16, 20])
def test_dac_rounding_is_no_clip_and_no_output_step_exceeds_max_step(bits):
    source = Source(lsb=20 / 2**bits)
    rack = rack_over({"a": source})
    for target in (5.0, -3.33333, 10.0):
        assert rack.apply({"a": target})["a"] == source.output
        assert rack.setpoints() == {"a": target}
    assert np.abs(np.diff([write.before for write in source.writes])).max() <= 0.5


def test_a_noisy_source_needs_a_tolerance():
    source, random = Source(), np.random.default_rng(0)
    noisy = DelegateParameter(
        "noisy", source=source.parameter, get_parser=lambda v: v + random.uniform(0.02, 0.03)
    )
    with pytest.raises(InstrumentError, match="tolerance"):
        FluxRack("strict", {"a": noisy}, (-10, 10), 0.5).apply({"a": 1})
    FluxRack("lenient", {"a": noisy}, (-10, 10), 0.5, tolerance=0.05).apply({"a": 1})
    assert source.output == 1


def test_a_ramp_starts_from_the_source_and_not_from_a_stale_cache():
    source = Source(step=0.2)
    rack = rack_over({"a": source})
    rack.apply({"a": 1.0})
    source.move_by_hand(-4.0)
    rack.apply({"a": 1.2})
    assert source.largest_step <= 0.2 + 1e-12
    source.move_by_hand(2.0)
    assert rack.read() == {"a": 2.0}


@pytest.mark.parametrize(
    "keywords",
    [{"readable": False}, {"get_cmd": None}, {"readable": False, "initial_cache_value": 0}],
)
def test_a_source_that_cannot_be_read_needs_a_start(keywords):
    sources = {"a": Source(), "b": Source(4.0, **keywords)}
    with pytest.raises(InputError, match="start="):
        rack_over(sources).apply({"a": 1.0, "b": 0.1})
    assert not any(source.writes for source in sources.values())


@pytest.mark.parametrize("get_cmd", [False, None])
@pytest.mark.parametrize("step", [None, 0.1])
def test_a_stated_start_beats_an_older_cache_and_yields_to_later_writes(get_cmd, step):
    source = Source(4.0, get_cmd=get_cmd, initial_cache_value=-7.0, step=step)
    rack = rack_over({"a": source}, start={"a": 4.0})
    source.parameter.snapshot(update=True)
    assert rack.apply({"a": 2.0}) == {"a": 2.0}
    source.parameter(2.4)
    assert rack.read() == {"a": 2.4}
    rack.apply({"a": 0.0})
    assert source.output == 0
    assert source.largest_step <= 0.5


def test_a_readable_source_overrules_a_stated_start():
    source = Source(4.0)
    rack_over({"a": source}, start=0.0).apply({"a": 0.1})
    assert source.largest_step <= 0.5


def test_the_users_step_and_delays_stay_as_they_are():
    source = Source(step=0.2, inter_delay=1e-6, post_delay=2e-6)
    rack_over({"a": source}, settle=1.0).apply({"a": 1.0})
    parameter = source.parameter
    assert (parameter.step, parameter.inter_delay, parameter.post_delay) == (0.2, 1e-6, 2e-6)


def test_the_ramp_rate_holds_and_the_duration_predicts_it(clock):
    sources = {"volts": Source(clock=clock), "amperes": Source(clock=clock, unit="A")}
    rack = rack_over(
        sources,
        limits={"volts": (-10, 10), "amperes": (-0.01, 0.01)},
        max_step={"volts": 0.5, "amperes": 1e-3},
        ramp_rate={"amperes": 1e-3},
        settle=0.5,
    )
    end = {"volts": 1.0, "amperes": 0.004}
    assert rack.duration(rack.read(), end) == pytest.approx(4.5)
    rack.apply(end)
    assert clock.now == pytest.approx(4.5)
    times = [0, *(write.time for write in sources["amperes"].writes)]
    assert (np.diff([0, *sources["amperes"].values]) <= 1.000001e-3 * np.diff(times)).all()


def test_a_slow_source_of_unknown_kind_is_waited_for(clock):
    source = Source(clock=clock, slew=0.05)
    assert rack_over({"a": source}).apply({"a": 1.0}) == {"a": 1.0}
    assert source.largest_step <= 0.5


def test_a_line_found_outside_its_limits_is_left_alone():
    sources = {"a": Source(), "b": Source(3.0)}
    rack = rack_over(sources, limits=(-1, 1))
    with pytest.raises(LimitError, match="Line b was found at 3 V"), rack.restoring():
        rack.apply({"a": 1.0, "b": 0.0})
    assert not sources["a"].writes
    with rack.restoring():
        assert rack.apply({"a": 1.0}) == {"a": 1.0, "b": 3.0}
    assert not sources["b"].writes


def test_a_line_rounded_just_past_its_limit_can_move_and_come_back():
    source = Source(1.0001)
    rack = rack_over({"a": source}, limits=(-1, 1))
    with rack.restoring():
        rack.apply({"a": 0.0})
    assert max(source.values) == source.output == 1.0


@pytest.mark.parametrize("lands", [False, True])
@pytest.mark.parametrize("readable", [False, True])
@pytest.mark.parametrize("write", [0, 3])
@pytest.mark.parametrize(
    ("fault", "seen"), [(KeyboardInterrupt, KeyboardInterrupt), (OSError, InstrumentError)]
)
def test_an_interrupted_ramp_is_undone(fault, seen, write, readable, lands):
    sources = {"a": Source(1.0), "b": Source(-2.0, readable=readable)}
    rack = rack_over(sources, start={"b": -2.0})
    sources["b"].fault = write, fault(), lands
    with pytest.raises(seen), rack.restoring():
        rack.apply({"a": 5.0, "b": 5.0})
    assert [source.output for source in sources.values()] == [1.0, -2.0]
    assert max(source.largest_step for source in sources.values()) <= 0.5


def test_real_ctrl_c_cuts_no_write_short_and_does_not_stop_the_way_back():
    source, presses = Source(), [3, 6]

    def press_ctrl_c(value):
        if len(source.writes) in presses:
            signal.raise_signal(signal.SIGINT)
        source.parameter(value)

    parameter = Parameter("v", get_cmd=source.parameter.get, set_cmd=press_ctrl_c)
    rack = FluxRack("rack", {"a": parameter}, (-10, 10), 0.5)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt), rack.restoring():
            rack.apply({"a": 5.0})
    finally:
        signal.signal(signal.SIGINT, previous)
    assert np.argmax(source.values) == 3
    assert source.output == 0


def test_a_dead_source_hides_no_error_and_holds_no_other_line_back():
    sources = {"a": Source(1.0), "b": Source(), "c": Source(-1.0)}
    rack = rack_over(sources)

    def run(error):
        with rack.restoring():
            rack.apply(dict.fromkeys(sources, 4.0))
            sources["b"].broken = True
            if error:
                raise error

    with pytest.raises(ZeroDivisionError) as caught:
        run(ZeroDivisionError())
    assert "could not ramp back b (last at 4.0, found at 0.0)" in caught.value.__notes__[0]
    sources["b"].broken = False
    with pytest.raises(InstrumentError, match="could not ramp back b"):
        run(None)
    assert [source.output for source in sources.values()] == [1.0, 4.0, -1.0]


def test_a_passing_fault_on_the_way_back_is_tried_again():
    source = Source()
    rack = rack_over({"a": source})
    with rack.restoring():
        rack.apply({"a": 3.0})
        source.fault = 2, TimeoutError(), False
    assert source.output == 0


def test_paths_are_looked_up_late_and_survive_a_reconnect():
    rack = FluxRack("rack", {0: "dac.dac1"}, {0: [-1, 1]}, 0.5)
    with pytest.raises(InputError, match="No instrument named 'dac'"):
        rack.read()
    for target in (1.0, -1.0):
        dac = DummyInstrument("dac")
        rack.apply({"0": target})
        assert dac.dac1() == target
        dac.close()


@pytest.mark.parametrize("path", ["dac.dac9", "dac", "dac.close", "dac.__class__", "dac.dac1[0]"])
def test_a_wrong_path_is_named(path):
    dac = DummyInstrument("dac")
    with pytest.raises(InputError, match="line a"):
        FluxRack("rack", {"a": path, "b": dac.dac2}, (-1, 1), 0.5).read()


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"limits": (1, -1)}, "lower end first"),
        ({"limits": 10}, "pair"),
        ({"limits": (0, float("inf"))}, "finite"),
        ({"limits": {"a": (0, 1)}}, "Add it for b"),
        ({"max_step": 0}, "above zero"),
        ({"max_step": None}, "needs max_step"),
        ({"max_step": {"a": 1, "b": 1, 5: None}}, "Unknown line"),
        ({"ramp_rate": -1}, "above zero"),
        ({"settle": -1}, "zero or more"),
        ({"start": "0 A"}, "start of line a is in A, but the line is in V"),
        ({"max_step": "1 Hz"}, "a number in V or A"),
        ({"limits": "10"}, "pair"),
    ],
)
def test_bad_settings_are_refused(keywords, words):
    with pytest.raises(InputError, match=words):
        rack_over({"a": Source(), "b": Source()}, **keywords)


def test_wiring_that_cannot_be_meant_is_refused():
    volts = Source().parameter
    for lines, words in [
        ({"a": volts, "b": DelegateParameter("again", source=volts)}, "both wired"),
        ({"a": volts, "b": Source(unit="A").parameter}, "One max_step"),
        ({"a": Parameter("meter", get_cmd=lambda: 0.0)}, "cannot be set"),
        ({"a": 0.0}, "no brackets"),
        ([volts], "maps each line"),
    ]:
        with pytest.raises(InputError, match=words):
            FluxRack("rack", lines, (-1, 1), 0.1)


def test_a_thousand_lines_ramp_and_have_a_small_snapshot():
    rack = rack_over({f"q{index}": Source() for index in range(1000)}, max_step=0.25)
    targets = dict(zip(rack.line_names, np.linspace(-9.7, 9.7, 1000), strict=True))
    assert rack.apply(targets) == targets
    assert len(json.dumps(rack.snapshot(update=True), cls=NumpyJSONEncoder)) < 60_000
