"""Real driver classes on simulated backends, with the commands that those lack answered here."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from types import SimpleNamespace

import pytest
from qcodes.instrument import ChannelList, Instrument
from qcodes.instrument_drivers.Harvard.Decadac import HarvardDecadac
from qcodes.instrument_drivers.Keithley import Keithley2400, Keithley2450, Keithley2614B
from qcodes.instrument_drivers.QDev import QDevQDac
from qcodes.instrument_drivers.stahl import Stahl
from qcodes.instrument_drivers.yokogawa import YokogawaGS200
from qcodes.parameters import Parameter, create_on_off_val_mapping
from qcodes.validators import Ints, Numbers

from qcodes_fluxcal.instruments.qblox import spi_rack

GPIB = {"address": "GPIB::1::INSTR", "pyvisa_sim_file": "Yokogawa_GS200.yaml"}
SERIAL = {"address": "ASRL3", "pyvisa_sim_file": "stahl.yaml"}
CONTRIB = "qcodes_contrib_drivers.drivers."


@dataclass
class Rig:
    """One output. ``levels`` lists what the hardware was set to, the present level last.

    ``size`` is a usable level, and ``step`` the DAC's. Each optional action changes a setting:
    ``faults`` so that the output cannot follow, ``narrow`` to a range below ``size``, ``slow`` to
    a slew of ``size`` in four seconds, ``filter`` to 10 Hz, and ``overload`` into compliance.
    """

    parameter: Parameter
    levels: list[float]
    size: float = 3.0
    unit: str = "V"
    step: float = 1e-5
    faults: list[Callable] = field(default_factory=list)
    narrow: Callable | None = None
    slow: Callable | None = None
    filter: Callable | None = None
    overload: Callable | None = None


def scripted(driver, settings, level, **connection):
    """Return a driver whose ``KEY value`` and ``KEY?`` go to ``settings``, and its levels."""
    levels = [0.0]

    class Scripted(driver):
        def ask_raw(self, command):
            key = command.lstrip(":").removesuffix("?").removeprefix("print(").removesuffix(")")
            value = levels[-1] if key == level else ({"*IDN": "a,b,c,d"} | settings)[key]
            return str(value() if callable(value) else value)

        def write_raw(self, command):
            key, value = re.split("[ =]", command.lstrip(":"), maxsplit=1)
            if key == level:
                levels.append(float(value))
            else:
                settings[key] = value

    return Scripted("source", **(connection or GPIB)), levels


def recording(owner, method, index=-1):
    """Return the list of the levels that ``owner.method`` is called with."""
    levels, real = [0.0], getattr(owner, method)
    setattr(owner, method, lambda *values: (levels.append(values[index]), real(*values)))
    return levels


def changing(settings, key, value):
    return lambda: settings.update({key: value})


def gs200(output="voltage", mode="VOLT", reach=10.0, **details):
    settings = {"SOUR:FUNC": mode, "*OPT": "", "OUTPUT": 1, "SOUR:RANG": reach}
    source, levels = scripted(YokogawaGS200, settings, "SOUR:LEV")
    other = {"VOLT": "CURR", "CURR": "VOLT"}[mode]
    faults = [changing(settings, "OUTPUT", 0), changing(settings, "SOUR:FUNC", other)]
    narrow = changing(settings, "SOUR:RANG", reach / 10)
    return Rig(source.parameters[output], levels, faults=faults, narrow=narrow, **details)


def gs200_current():
    return gs200("output_level", "CURR", 0.01, size=3e-3, unit="A", step=1e-8)


def keithley2400():
    settings = {"SOUR:FUNC": "VOLT", "OUTP:STAT": 1, "SOUR:VOLT:RANG": 21, "SOUR:VOLT:RANG:AUTO": 0}
    source, levels = scripted(Keithley2400, settings, "SOUR:VOLT:LEV")
    settings["READ"] = lambda: f"{levels[-1] + 4e-3},1e-3"
    return Rig(
        source.volt,
        levels,
        faults=[changing(settings, "OUTP:STAT", 0), changing(settings, "SOUR:FUNC", "CURR")],
        narrow=changing(settings, "SOUR:VOLT:RANG", 2.1),
        overload=changing(settings, "READ", "0.5,1e-3"),
    )


def keithley2450():
    settings = {"*LANG": "SCPI", "SOUR:FUNC": "VOLT", "OUTP": 1, "SOUR:voltage:RANGe": 20}
    settings |= {"SOURce:voltage:RANGe:AUTO": 0, "SOUR:voltage:ILIM:TRIPped": 0}
    source, levels = scripted(Keithley2450, settings, "SOUR:voltage")
    return Rig(
        source.source.voltage,
        levels,
        faults=[changing(settings, "OUTP", 0), changing(settings, "SOUR:FUNC", "CURR")],
        narrow=changing(settings, "SOUR:voltage:RANGe", 2),
        overload=changing(settings, "SOUR:voltage:ILIM:TRIPped", 1),
    )


def keithley2600():
    meter = "smua.measure.v(), status.measurement.instrument.smua.condition"
    settings = {"localnode.model": "2614B", "smua.source.func": 1, "smua.source.output": 1}
    settings |= {"smua.source.rangev": 20, "smua.source.autorangev": 0}
    source, levels = scripted(Keithley2614B, settings, "smua.source.levelv")
    settings[meter] = lambda: f"{levels[-1] * 1.0002 + 4e-3}\t0"
    return Rig(
        source.smua.volt,
        levels,
        faults=[changing(settings, f"smua.source.{key}", 0) for key in ("output", "func")],
        narrow=changing(settings, "smua.source.rangev", 2),
        overload=changing(settings, meter, lambda: f"{levels[-1] * 0.999}\t2"),
    )


def qdac1_channels():
    """Return a QDAC-I with the driver's own channels and generators, and each channel's levels."""
    driver = pytest.importorskip(CONTRIB + "QDevil.QDAC1")
    levels = {number: [0.0] for number in range(1, 25)}

    class Unconnected(driver.QDac):
        def __init__(self):
            Instrument.__init__(self, "source")
            self.num_chans, self.channel_validator = 24, Ints(1, 24)
            self._reset_bookkeeping()
            channels = [driver.QDacChannel(self, f"chan{n:02}", n) for n in levels]
            self.add_submodule("channels", ChannelList(self, "all", driver.QDacChannel, channels))

        def write(self, message):
            for verb, number, *values in map(str.split, message.split(";")):
                if verb == "set" and not values:
                    self._write_response = str(levels[int(number)][-1])
                elif verb == "set" or (verb == "wav" and values[0] != "0"):
                    levels[int(number)].append(sum(map(float, values[-2:])))

        clear_read_queue = staticmethod(list)
        close = Instrument.close

    return Unconnected().channels, levels


def qdac1():
    (channel, *_), levels = qdac1_channels()
    return Rig(channel.v, levels[1], slow=lambda: channel.slope(0.75))


def qdev_qdac():
    levels, wave = [0.0], []

    class Scripted(QDevQDac):
        def write(self, message):
            for verb, *values in map(str.split, message.split(";")):
                if verb == "set":
                    levels.append(float(values[1]))
                elif verb == "wav":
                    wave[:] = map(float, values[2:])
                elif verb == "fun" and float(values[2]):
                    levels.append(sum(wave))

        def _update_cache(self, readcurrents):
            self.ch01.v.cache.set(levels[-1])
            self.ch01.vrange.cache.set(0)

        def _get_firmware_version(self):
            return 1.0

        def connect_message(self):
            pass

    source = Scripted("source", num_chans=8, **SERIAL)
    source.ch01.slope(100)
    faults = [lambda: source.channels.slope(1)]
    return Rig(source.ch01.v, levels, faults=faults, slow=lambda: source.ch01.slope(0.75))


def qdac2():
    driver = pytest.importorskip(CONTRIB + "QDevil.QDAC2").QDac2
    settings = {"*IDN": "QDevil,QDAC-II,1,11-1.14", "sour1:rang": "HIGH", "sour1:filt": "HIGH"}
    settings |= {"sour1:volt:slew": 2e7, "sour1:rang:low:min": -2.01, "sour1:rang:low:max": 1.99}
    source, levels = scripted(driver, settings, "sour1:volt")
    return Rig(
        source.ch01.dc_constant_V,
        levels,
        narrow=changing(settings, "sour1:rang", "LOW"),
        slow=changing(settings, "sour1:volt:slew", 0.75),
        filter=changing(settings, "sour1:filt", "DC"),
    )


def spi_dac(kind="D5a", output="voltage", spans=("range_4V_bi", "range_2V_bi"), **details):
    pytest.importorskip("qblox_instruments")
    dac = spi_rack("source", "dummy", {1: kind}, is_dummy=True).module1.dac0
    dac.span(spans[0])
    levels = recording(dac._api, f"set_{output}")
    return Rig(dac.parameters[output], levels, narrow=lambda: dac.span(spans[1]), **details)


def s4g():
    spans = ("range_max_bi", "range_min_bi")
    return spi_dac("S4g", "current", spans, size=0.03, unit="A", step=1e-9)


def cluster_module(kind):
    qblox = pytest.importorskip("qblox_instruments")
    return qblox.Cluster("source", dummy_cfg={2: qblox.ClusterType[kind]}).module2


def watched(parameter):
    levels = [0.0]
    parameter.on_set_callback = lambda _, value: levels.append(value)
    return levels


def qsm():
    channel = cluster_module("CLUSTER_QSM").io_channel0
    channel.source_mode("v_source")
    channel.slew_rate(1e4)
    return Rig(
        channel.coarse_voltage,
        watched(channel.coarse_voltage),
        faults=[lambda mode=mode: channel.source_mode(mode) for mode in ("ground", "i_source")],
        narrow=lambda: channel.set_safe_voltage_range(-1, 1),
        slow=lambda: channel.slew_rate(0.75),
        filter=lambda: channel.low_pass_filter_cutoff(10),
    )


def qcm():
    offset = cluster_module("CLUSTER_QCM").out0_offset
    offset(0.0)
    return Rig(offset, watched(offset), size=2.0)


def ivvi():
    driver = pytest.importorskip(CONTRIB + "QuTech.IVVI").IVVI
    levels, codes = [0.0], [b"\x80\x00"] * 4

    class Scripted(driver):
        def ask(self, message):
            if message[1] == 1:
                codes[message[2] - 1] = message[3:]
                levels.append(int.from_bytes(message[3:]) / 65535 * 4000 - 2000)
            return b"\0\0" + b"".join(codes)

    source = Scripted("source", numdacs=4, dac_step=50, dac_delay=0, **SERIAL)
    return Rig(source.dac1, levels, size=1500.0, unit="mV", step=4000 / 65535)


def qutech_d5a():
    driver = pytest.importorskip(CONTRIB + "QuTech.D5a").D5a

    def read(*arguments):  # The span is 4 V bipolar, and the code is the middle one.
        return [0, 0, 2, 0] if arguments[-1][0] >> 4 == 0b1100 else [0, 128, 0, 0]

    bus = SimpleNamespace(write_data=lambda *_: None, read_data=read)
    source = driver("source", bus, 1, mV=True, dac_step=100, inter_delay=0)

    def narrow():
        source.span1("2v bi")
        source.dac1.vals = Numbers(-9000, 9000)  # As the limits of a station file would.

    return Rig(source.dac1, watched(source.dac1), 3000.0, "mV", 8000 / 2**18, narrow=narrow)


def stahl():
    levels = [0.0]

    class Scripted(Stahl):
        def ask_raw(self, command):
            if " CH" in command:
                levels.append(float(command.split()[-1]) * 10 - 5)
                return chr(6)
            return "BS123 005 16 b" if command == "IDN" else f"{levels[-1] + 6e-4:+.5f} V"

    return Rig(Scripted("source", **SERIAL).channel[0].voltage, levels, step=1e-4)


def decadac():
    levels, codes = [0.0], [32768]

    class Scripted(HarvardDecadac):
        def ask_raw(self, command):
            if match := re.search(r"D(\d+);", command):
                codes.append(int(match[1]))
                levels.append(codes[-1] / 65535 * 10 - 5)
            is_query = command in ("p;", "e;", "k;")
            return f"p{codes[-1]}!" if is_query else command.replace(";", "!")

    return Rig(Scripted("source", **GPIB).channels[0].volt, levels, step=10 / 65535)


def sim928():
    driver = pytest.importorskip(CONTRIB + "StanfordResearchSystems.SIM928").SIM928
    levels = [0.0]

    class Scripted(driver):
        def ask_raw(self, command):
            return "2" if command == "CTCR?" else "a,b,c,d"

        def write_raw(self, command):
            if match := re.search('"VOLT (.*)"', command):
                levels.append(float(match[1]))

        def ask_module(self, slot, command):
            return str(levels[-1]) if command == "VOLT?" else "SRS,SIM928,1,1"

    return Rig(Scripted("source", **GPIB).volt_1, levels, step=1e-3)


def basel_likeness():
    """The Parameters of an LNHR DAC II channel, whose driver is in no package: 24 bits, cut off."""
    source, levels, per_volt = Instrument("source"), [0.0], 838860.75
    source.add_parameter(
        "voltage",
        unit="V",
        vals=Numbers(-10, 10),
        get_cmd=lambda: round(levels[-1], 6),
        set_cmd=lambda volts: levels.append(int((volts + 10) * per_volt) / per_volt - 10),
    )
    switch = create_on_off_val_mapping(on_val="ON", off_val="OFF")
    source.add_parameter("enable", set_cmd=None, val_mapping=switch, initial_value=True)
    return Rig(source.voltage, levels, faults=[lambda: source.enable(False)])


# Each rig with the adapter that should serve it.
RIGS = {
    qdac1: "QDac1",
    qdev_qdac: "QDevQDac",
    qdac2: "QDac2",
    spi_dac: "SpiDac",
    s4g: "SpiDac",
    qsm: "Qsm",
    qcm: "QcmOffset",
    gs200: "Gs200",
    gs200_current: "Gs200",
    keithley2400: "Keithley2400",
    keithley2450: "Keithley2450",
    keithley2600: "Keithley2600",
    ivvi: "Ivvi",
    qutech_d5a: "D5a",
    **dict.fromkeys((stahl, decadac, sim928, basel_likeness), "Source"),
}
