import copy
import itertools
import json
import re
import sys
from pathlib import Path

import numpy as np
import pytest
import qcodes
from qcodes.instrument import Instrument
from qcodes.station import Station
from qcodes.utils import NumpyJSONEncoder

from qcodes_fluxcal.errors import FluxcalWarning, InputError, InstrumentError
from qcodes_fluxcal.instruments.initial_values import refuse_jumps
from qcodes_fluxcal.instruments.readout import FunctionReadout
from qcodes_fluxcal.instruments.station_file import load_station
from qcodes_fluxcal.model.chip import Chip
from qcodes_fluxcal.simulation.devices import virtual_chip

CONFIGS = Path(__file__).parents[2] / "instrument_configs"
ENTRIES = {
    "dac": "{type: qcodes.instrument_drivers.mock_instruments.DummyInstrument}",
    "rack": "{type: qcodes_fluxcal.FluxRack, init: "
    "{lines: {q0: dac.dac1, q1: dac.dac2}, limits: [-9, 9], max_step: 0.5}}",
    "readout": "{type: qcodes_fluxcal.simulation.MockReadout, init: {rack: rack}}",
}


def write(folder, entries=ENTRIES, encoding="utf-8", **changes):
    lines = [f"  {key}: {entry}" for key, entry in (entries | changes).items() if entry]
    path = folder / "lab #1 é.yaml"
    path.write_text("\n".join(["instruments:  # ±9 V", *lines]), encoding=encoding)
    return path


def dac_with(settings):
    return f"{ENTRIES['dac'][:-1]}, {settings}}}"


@pytest.mark.parametrize("path", sorted(CONFIGS.glob("*.station.yaml")), ids=lambda path: path.name)
def test_each_shipped_station_moves_scans_and_closes(path, clock):
    if not path.name.startswith("mock"):
        for package in ("qblox_instruments", "qcodes_contrib_drivers", "pyvisa_sim", "q1simulator"):
            pytest.importorskip(package)
    with load_station(path) as (station, rack, readout):
        names = list(station.components)
        targets = {line: high / 4 for line, (_, high) in rack.limits.items()}
        with rack.restoring() as found:
            readout.prepare(rack.apply(targets))
            assert rack.read() == pytest.approx(targets, rel=1e-4)
            assert readout.scan({"q1": np.linspace(4.8e9, 5e9, 7)})["q1"].shape == (7,)
        assert rack.read() == found
        assert "max_step" in json.dumps(station.snapshot(update=False), cls=NumpyJSONEncoder)
        if "drive" in names:
            assert (station.drive.frequency(), station.probe.frequency()) == (5e9, 7.18e9)
            assert readout.frequency_range == (1e6, 20e9)
    assert not any(map(Instrument.exist, names))


def test_the_mock_station_loads_in_plain_qcodes_and_matches_its_chip_file():
    station = Station(config_file=str(CONFIGS / "mock.station.yaml"), default=False)
    readout, rack = station.load_instrument("readout"), station.load_instrument("rack")
    chip = Chip.load(CONFIGS / "mock_chip.yaml")
    assert rack.line_names == chip.line_names
    assert chip.guess("f_max") == pytest.approx(readout.device.chip.guess("f_max"))
    assert chip.coupling_graph().strength == pytest.approx(
        readout.device.chip.coupling_graph().strength
    )


@pytest.mark.parametrize("order", list(itertools.permutations(ENTRIES)))
def test_any_order_loads_with_the_calibration_beside_the_file(tmp_path, order):
    virtual_chip(2).truth.save(tmp_path / "cal.json")
    virtual = "{type: qcodes_fluxcal.VirtualFlux, init: {rack: rack, calibration: cal.json}}"
    path = write(tmp_path, {"virtual": virtual} | {key: ENTRIES[key] for key in order})
    with load_station(path) as (station, rack, _):
        assert rack.read() == {"q0": 0, "q1": 0}
        station.virtual.q0.flux(0.1)
        assert station.dac.dac1() > 1


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_the_encoding_does_not_matter(tmp_path, encoding):
    with load_station(write(tmp_path, encoding=encoding)) as loaded:
        assert loaded.rack.limits["q1"] == (-9, 9)


def test_the_users_defaults_are_neither_used_nor_changed(tmp_path, monkeypatch):
    (tmp_path / "default.yaml").write_text("instruments: {}")
    monkeypatch.setitem(qcodes.config["station"], "default_file", str(tmp_path / "default.yaml"))
    monkeypatch.setattr(Station, "default", "theirs")
    config, search_path = copy.deepcopy(dict(qcodes.config.current_config)), list(sys.path)
    load_station(write(tmp_path)).close()
    assert Station.default == "theirs"
    assert (qcodes.config.current_config, sys.path) == (config, search_path)


def test_a_module_beside_the_file_can_make_the_readout(tmp_path):
    (tmp_path / "lab_readout.py").write_text(
        "from qcodes_fluxcal import FunctionReadout\n"
        "def make(name, station):\n"
        "    return FunctionReadout(name, lambda axes: {'q0': [station.dac.dac3() + 2]})\n"
    )
    with load_station(write(tmp_path, readout="{type: lab_readout.make}")) as loaded:
        assert loaded.readout.scan({"q0": [4e9]})["q0"] == [2]


def test_one_of_several_is_chosen_by_name(tmp_path):
    path = write(tmp_path, second=ENTRIES["readout"])
    with pytest.raises(InputError, match="more than one Readout: readout, second"):
        load_station(path)
    with pytest.raises(InputError, match="Did you mean 'second'"):
        load_station(path, readout="secnd")
    with load_station(path, readout="second") as loaded:
        assert loaded.readout.name == "second"


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"readout": None}, "has no Readout"),
        ({"dac": None}, "entry rack: .*No instrument named 'dac'"),
        ({"dac": "{type: qcodes.Nothing}"}, "cannot import the type of dac"),
        ({"dac": "{type: pathlib.Path}"}, "no QCoDeS instrument"),
        ({"dac": "{init: {}}"}, "'type' is a required"),
        ({"dac": "text"}, "not valid at instruments.dac"),
        ({"dac": "{type: [unclosed}"}, "line 2"),
        ({"dac": dac_with("parameter: {dac1: {limits: [0, 1]}}")}, "dac.*['`]parameter['`]"),
        ({"dac": dac_with("parameters: {dac9: {step: 1}}")}, "entry dac: .*dac9"),
        ({"dac": dac_with("parameters: {dac1: {initial_value: 5}}")}, "jump"),
        ({"dac": dac_with("add_parameters: {b: {source: dac2, initial_value: 5}}")}, "jump"),
        ({"rack": ENTRIES["rack"].replace("max_step", "maxstep")}, "entry rack: .*max_step"),
        ({"rack": ENTRIES["rack"].replace("0.5", "1,5")}, "entry rack"),
        ({"rack": ENTRIES["rack"].replace("0.5", "{q0: 1, q1: 1,5}")}, "Unknown line"),
        ({"rack": ENTRIES["rack"].replace("0.5", "5 mA")}, "in A, but the line is in V"),
        ({"rack": ENTRIES["rack"].replace("q1:", "q0:")}, "duplicate"),
    ],
)
def test_a_bad_file_is_explained_and_leaves_nothing_open(tmp_path, changes, words):
    with pytest.raises(InputError, match=words):
        load_station(write(tmp_path, **changes))
    assert not any(map(Instrument.exist, ENTRIES))


@pytest.mark.parametrize(
    "settings",
    [
        {"ch01": {"v": {"initial_value": 1}}},
        {"channels": {"v": {"initial_value": 1}}},
        {"parameters": {"channels[0].v": {"initial_value": 1}}},
        {"parameters": {"ch02.v": {"alias": "bias", "initial_value": 1}}},
    ],
)
def test_an_initial_value_on_a_line_is_found_under_its_other_names(settings):
    rack = {"init": {"lines": {"q0": "dac.ch01.v", "q1": "dac.ch02.bias"}}}
    harmless = {"ch09.v": {"initial_value": 1}, "ch01.slope": {"initial_value": 1}}
    refuse_jumps({"dac": {"parameters": harmless}, "rack": rack}, "The file")
    with pytest.raises(InputError, match="jump"):
        refuse_jumps({"dac": settings, "rack": rack}, "The file")


FAILING = "{type: qcodes.instrument_drivers.mock_instruments.DummyFailingInstrument}"


def test_a_needed_instrument_that_fails_to_open_is_named(tmp_path):
    with pytest.raises(InstrumentError, match="cannot open dac"):
        load_station(write(tmp_path, dac=FAILING))
    assert not any(map(Instrument.exist, ENTRIES))


@pytest.mark.parametrize(
    "entry", [FAILING, "{type: no_such_lab.Fridge}", dac_with("parameters: {dac9: {step: 1}}")]
)
def test_an_unused_entry_that_fails_is_left_out(tmp_path, entry):
    with pytest.warns(FluxcalWarning, match="other.*left out"):
        loaded = load_station(write(tmp_path, other=entry))
    assert set(loaded.station.components) == set(ENTRIES)
    assert not Instrument.exist("other")


def test_another_readout_never_stands_in_for_one_that_failed(tmp_path):
    path = write(tmp_path, real="{type: qcodes_fluxcal.TwoToneReadout}")
    for name in (None, "real"):
        with pytest.raises(InputError, match="entry real"):
            load_station(path, readout=name)
    with pytest.warns(FluxcalWarning, match="entry real"):
        assert load_station(path, readout="readout").readout.name == "readout"


def test_a_function_is_taken_only_from_a_module_beside_the_file(tmp_path):
    (tmp_path / "lab_hooks.py").write_text("size = 3\ndef twice(a): return {'q0': 2 * a['q0']}\n")

    def naming(text):
        entry = f"{{type: qcodes_fluxcal.FunctionReadout, init: {{measure: {text}}}}}"
        return write(tmp_path, readout=entry)

    with load_station(naming("lab_hooks.twice")) as loaded:
        assert loaded.readout.scan({"q0": [4e9]})["q0"] == [8e9]
    for text in ("colorsys.rgb_to_hls", "this.s", "twice", "lab_hooks.size", "lab_hooks.thrice"):
        with pytest.raises(InputError, match="beside the station file"):
            load_station(naming(text))
    assert "this" not in sys.modules
    with pytest.raises(InputError, match="must be a Python function"):
        FunctionReadout("text", "lab_hooks.twice")


@pytest.mark.parametrize(
    ("module", "code"),
    [
        ("lab_syntax", "x = 1\ndef make(name:\n"),
        ("lab_import", "x = 1\nimport no_such_lab\n"),
        ("lab_opening", "def make(name):\n    return {}['key']\n"),
    ],
)
def test_an_error_in_the_users_module_names_its_line(tmp_path, module, code):
    (tmp_path / f"{module}.py").write_text(code)
    with pytest.raises(InputError, match=rf"entry readout: .*{module}\.py, line 2"):
        load_station(write(tmp_path, readout=f"{{type: {module}.make}}"))


def test_an_open_instrument_of_the_same_name_is_left_open(tmp_path):
    theirs = Instrument("dac")
    with pytest.raises(InputError, match="open already"):
        load_station(write(tmp_path))
    assert Instrument.is_valid(theirs)


def test_a_missing_file_and_a_chip_file_are_explained(tmp_path):
    with pytest.raises(InputError, match="Cannot read the station file"):
        load_station(tmp_path / "absent.yaml")
    with pytest.raises(InputError, match="chip file"):
        load_station(CONFIGS / "mock_chip.yaml")


def test_the_manuals_examples_run(monkeypatch):
    monkeypatch.chdir(CONFIGS.parent)
    page = (CONFIGS.parent / "docs" / "station.md").read_text(encoding="utf-8")
    names = {}
    for example in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(example, names)
    assert names["dac"].ch2() == pytest.approx(names["rack"].read()["q1"])
    assert names["virtual"].q0.frequency() == pytest.approx(4.6e9)
    assert [len(trace) for trace in names["traces"].values()] == [5, 3]
