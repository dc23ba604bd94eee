"""What must hold for every family of sources, judged by what reaches the simulated hardware."""

import math
import threading
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from qcodes.instrument import Instrument
from qcodes.parameters import DelegateParameter, ScaledParameter
from qcodes.validators import Enum

import qcodes_fluxcal as fc
from qcodes_fluxcal.errors import InputError, InstrumentError, LimitError
from qcodes_fluxcal.instruments.drivers import Driver
from tests.instruments import rigs
from tests.instruments.sources import unique


def rack_over(rig, parameter=None):
    limits = (-1.2 * rig.size, 1.2 * rig.size)
    return fc.FluxRack(unique("rack"), {"q0": parameter or rig.parameter}, limits, rig.size / 10)


@pytest.mark.parametrize("make", rigs.RIGS, ids=lambda make: make.__name__)
def test_conformance(make, clock):
    rig = make()
    rack, near = rack_over(rig), lambda level: pytest.approx(level, abs=rig.step)
    assert type(Driver(rig.parameter).source).__name__ == rigs.RIGS[make]
    assert rack.units == {"q0": rig.unit}
    rack.check({"q0": rig.size})
    assert len(rig.levels) == 1

    # Moves arrive in small steps, and what is learned on is the level.
    for target in (rig.size, 0.999 * rig.size, -0.377 * rig.size):
        rack.apply({"q0": target})
        assert rig.levels[-1] == near(target)
        assert rack.levels["q0"] == near(rig.levels[-1])
        assert rack.setpoints() == {"q0": target}

    # Nothing creeps, also if each run has a rack of its own that has yet to learn the level.
    found = rig.levels[-1]
    for fresh in (rack, *(rack_over(rig) for _ in range(5))):
        with fresh.restoring():
            fresh.apply({"q0": 0.0})
        assert rig.levels[-1] == near(found)
    assert np.abs(np.diff(rig.levels)).max() <= rig.size / 10
    rack.apply({"q0": 0.0})

    for change, seconds in ((rig.filter, math.log(1e5) / (2 * math.pi * 10)), (rig.slow, 4.0)):
        if change:
            change()
            before = clock.now
            rack.apply({"q0": rig.size})
            assert seconds <= clock.now - before < seconds + 0.4
            assert seconds <= rack.duration({}, {"q0": rig.size}) < seconds + 0.4
            rack.apply({"q0": 0.0})

    if rig.narrow:
        rig.narrow()
        writes = len(rig.levels)
        with pytest.raises(LimitError, match="narrowed by the driver"):
            rack.apply({"q0": rig.size})
        assert len(rig.levels) == writes


SWITCHED = (rigs.gs200, rigs.keithley2400, rigs.keithley2450, rigs.keithley2600, rigs.qsm)


@pytest.mark.parametrize(
    ("make", "fault"),
    [
        *product((rigs.basel_likeness, rigs.gs200_current, rigs.qdev_qdac), [0]),
        *product(SWITCHED, (0, 1)),
    ],
)
def test_an_output_that_is_off_or_in_another_mode_is_refused_before_any_write(make, fault, clock):
    rig = make()
    rack = rack_over(rig)
    rack.apply({"q0": rig.size / 2})
    rig.faults[fault]()
    writes = len(rig.levels)
    for call in (rack.check, rack.apply):
        with pytest.raises(
            InstrumentError, match=r"q0 .*(is off|not follow|eight ramp).*Nothing was"
        ):
            call({"q0": rig.size})
    assert len(rig.levels) == writes


@pytest.mark.parametrize("make", [rigs.keithley2400, rigs.keithley2450, rigs.keithley2600])
def test_compliance_is_noticed_and_the_level_goes_back(make, clock):
    rig = make()
    rack = rack_over(rig)
    rack.apply({"q0": 0.2})
    rig.overload()
    with pytest.raises(InstrumentError, match=r"compliance|clips"), rack.restoring():
        rack.apply({"q0": 2.0})
    assert rig.levels[-1] == 0.2


@pytest.mark.parametrize(
    "wrap",
    [
        lambda inner: DelegateParameter("divided", source=inner, scale=-4.0, offset=1.0, step=0.01),
        lambda inner: ScaledParameter(inner, division=4.0),
    ],
)
def test_the_level_and_the_range_are_seen_through_a_divider(wrap, clock):
    rig = rigs.keithley2600()
    rig.narrow()
    rack = rack_over(rig, wrap(rig.parameter))
    assert np.ptp(rack.limits["q0"]) == pytest.approx(1.0)
    assert rack.apply({"q0": 0.1})["q0"] == pytest.approx(0.1, abs=1e-12)


def test_more_sloped_channels_than_ramp_generators_take_turns(clock, monkeypatch):
    channels, levels = rigs.qdac1_channels()
    clock.time = clock.monotonic
    for module in ("qcodes_fluxcal.instruments.sources.qdevil", type(channels[0]).__module__):
        monkeypatch.setattr(f"{module}.time", clock)
    lines = {f"q{index}": channel.v for index, channel in enumerate(channels[:17])}
    for channel in channels:
        channel.slope(0.1)
    channels[23].v(9.0)  # Holds a generator for 90 s.
    rack = fc.FluxRack("rack", lines, (-5, 5), 0.5)
    targets = dict.fromkeys(lines, 0.8)
    assert rack.duration({}, targets) == pytest.approx(3 * 8)
    rack.apply(targets)
    assert [levels[number][-1] for number in range(1, 18)] == pytest.approx([0.8] * 17)
    assert clock.now == pytest.approx(3 * 8, abs=0.2)
    for channel in channels[16:23]:
        channel.v(9.0)
    with pytest.raises(InstrumentError, match="all eight ramp generators"):
        rack.apply({"q0": 0.0})


def test_a_ramp_thread_that_has_died_does_not_strand_its_line(monkeypatch):
    rig = rigs.spi_dac()
    dac = rig.parameter.instrument
    dac.ramping_enabled(True)
    dac.ramp_rate(100)
    dac.ramp_max_step(0.02)
    real, countdown = dac._api.set_voltage, iter(range(30, -9999, -1))

    def fail_once(*arguments):
        if not next(countdown):
            raise OSError("a passing serial error")
        real(*arguments)

    dac._api.set_voltage = fail_once
    monkeypatch.setattr(threading, "excepthook", lambda _: None)
    rack = fc.FluxRack("rack", {"q0": dac.voltage}, (-4, 4), 0.2, patience=0.2)
    with pytest.raises(InstrumentError, match="was set to"), rack.restoring():
        rack.apply({"q0": 1.0})
    assert rig.levels[-1] == 0


def test_a_gs200_that_ramps_by_itself_is_not_waited_for_twice(clock):
    rig = rigs.gs200()
    source = rig.parameter.instrument
    source.ramp_mode("SOFTWARE")
    source.ramp_step(0.1)
    source.ramp_rate(300.0)
    rack = rack_over(rig)
    assert rack.duration({}, {"q0": 3.0}) == pytest.approx(0.01)
    assert rack.apply({"q0": 3.0}) == {"q0": 3.0}
    assert clock.now == 0


def test_a_change_of_unit_under_a_rack_is_refused():
    rig = rigs.qutech_d5a()
    rack = rack_over(rig)
    rig.parameter.instrument.set_dac_unit("V")
    with pytest.raises(InputError, match="was in mV and is now in V"):
        rack.apply({"q0": 3.0})


@pytest.mark.parametrize(
    ("value", "keywords", "off"),
    [("OFF", {}, True), (0, {"vals": Enum(0, 1)}, True), (0, {}, False), ("on", {}, False)],
)
def test_the_switch_of_an_unknown_driver_counts_only_if_it_is_clearly_one(value, keywords, off):
    source = Instrument("source")
    source.add_parameter("level", set_cmd=None, initial_value=0.0)
    source.add_parameter("output", set_cmd=None, initial_value=value, **keywords)
    assert bool(Driver(source.level).state().refusal) is off


def test_the_manuals_adapter_works():
    page = (Path(__file__).parents[2] / "docs" / "sources.md").read_text(encoding="utf-8")
    names = {}
    exec(page.split("```python")[1].split("```")[0], names)
    assert names["rack"].limits == {"q0": (-2, 2)}
    names["box"].relay("open")
    with pytest.raises(InstrumentError, match="is off"):
        names["rack"].apply({"q0": 1.0})


def test_a_labs_own_adapter_is_used_once_it_is_defined(clock):
    source, held = Instrument("source"), [0.25]
    source.add_parameter("homemade", get_cmd=lambda: held[-1] + 1e-3, set_cmd=held.append)

    class Homemade(fc.Source):
        outputs = "homemade"

        def state(self):
            return fc.SourceState(span=(-1, 1), rate=0.5)

        def level(self):
            return held[-1]

    rack = fc.FluxRack("rack", {"q0": source.homemade}, (-5, 5), 0.1)
    assert (rack.limits, rack.read()) == ({"q0": (-1, 1)}, {"q0": 0.25})
    assert rack.apply({"q0": -0.75}) == {"q0": -0.75}
    assert clock.now >= 2
