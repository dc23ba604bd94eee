"""Each export is applied as its consumer would, and must move only the qubit that was meant."""

import base64
import csv
import io
import itertools
import json
import os

import numpy as np
import pytest
import xarray as xr

from qcodes_fluxcal.errors import FluxcalWarning, InputError
from qcodes_fluxcal.exchange.control_stacks import decode_qibocal_matrix
from qcodes_fluxcal.exchange.exports import FORMATS, export
from qcodes_fluxcal.exchange.imports import read_matrix
from qcodes_fluxcal.model.effects import ArcShape
from qcodes_fluxcal.model.verdict import Verdict
from qcodes_fluxcal.simulation.devices import virtual_chip

NAMES = [f"q{index}" for index in (10, 2, 7, 0, 11, 5, 1, 9, 3, 8, 6, 4)]
DC = virtual_chip(12, kind="planar", names=NAMES, extra_lines=1, seed=3).truth
PULSED = DC.replace(regime="pulsed")
SQUARE = virtual_chip(12, kind="planar", names=NAMES, seed=3).truth
WANTED = dict(zip(DC.lines, np.linspace(-0.2, 0.3, 13), strict=True))
"""What each line would be set to if there were no crosstalk."""
OPX = {line: ("con1", port) for line, port in zip(DC.lines[2:], range(10, 0, -1), strict=False)}
expects_caveats = pytest.mark.filterwarnings("ignore::qcodes_fluxcal.errors.FluxcalWarning")


def check_compensated(voltages, qubits=NAMES):
    flux, rest = DC.fluxes(voltages), DC.fluxes({})
    for name in qubits:
        moved = (flux[name] - rest[name]) * DC.period[NAMES.index(name)]
        assert moved == pytest.approx(WANTED[name], abs=1e-6)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "calibration.json"


def exported(calibration, format, path, **options):
    return json.loads(export(calibration, format, path, **options).read_text())


@pytest.mark.filterwarnings("error::qcodes_fluxcal.errors.FluxcalWarning")
@pytest.mark.parametrize("format", [format for format in FORMATS if format != "qblox"])
def test_the_right_regime_gives_no_warning(path, format):
    regime = "pulsed" if format == "qm" else "dc"
    assert export(virtual_chip(4).truth.replace(regime=regime), format, path).stat().st_size


def test_the_chip_is_a_hard_case():
    assert np.abs(SQUARE.matrix - SQUARE.matrix.T).max() > 0.1
    assert DC.period.min() < 0 < DC.period.max()


def test_csv(path):
    header, *rows = csv.reader(io.StringIO(export(DC, "csv", path).read_text()))
    assert (header[1:], [row[0] for row in rows]) == (list(DC.lines), NAMES)
    np.testing.assert_array_equal(np.array([row[1:] for row in rows], float), DC.matrix)


def test_names_stay_text_in_a_spreadsheet(path):
    risky = ["=1+1", "+a", "-b", "@c", "01", "1e3", "TRUE", "MAR1", "'d", "#e", "1-2"]
    calibration = virtual_chip(15, names=[*risky, 'é,;"x', "7", "total", "max"]).truth
    export(calibration, "csv", path)
    header, *rows = csv.reader(io.StringIO(path.read_text("utf-8-sig")))
    assert header[1:12] == [row[0] for row in rows[:11]] == [f"'{name}" for name in risky]
    np.testing.assert_array_equal(read_matrix(path, calibration.chip), calibration.matrix)


def test_netcdf(path):
    data = xr.load_dataset(export(DC, "netcdf", path), engine="h5netcdf").sortby("qubit", "line")
    voltage = xr.DataArray(list(WANTED.values()), {"line": list(WANTED)})
    flux = data.crosstalk @ voltage / data.period + data.offset
    assert flux.to_series().to_dict() == pytest.approx(DC.fluxes(WANTED))
    assert (data.regime, data.version) == ("dc", 1)


def check_qibocal(names, matrix, sweetspots):
    voltages = np.array([WANTED[name] for name in names])
    flux = matrix @ voltages - np.array(sweetspots) * np.diag(matrix)
    true = SQUARE.fluxes(dict(zip(names, voltages, strict=True)))
    signs = dict(zip(NAMES, np.sign(SQUARE.period), strict=True))
    assert (np.diag(matrix) > 0).all()
    np.testing.assert_allclose(flux, [true[name] * signs[name] for name in names])


@pytest.mark.parametrize("existing", [False, True])
def test_qibocal(path, existing):
    if existing:
        path.write_text(json.dumps({"single_qubits": {n: {"t1": [9, 1]} for n in sorted(NAMES)}}))
    content = exported(SQUARE, "qibocal", path)
    entries = content["single_qubits"]
    assert list(entries) == (sorted(NAMES) if existing else NAMES)
    assert ("t1" in entries["q0"]) == existing
    matrix = np.load(io.BytesIO(base64.standard_b64decode(content["flux_crosstalk_matrix"])))
    check_qibocal(list(entries), matrix, [e["qubit"]["sweetspot"] for e in entries.values()])


def emitted(crosstalk, ports):
    """An OPX output is the sum, over its crosstalk entries, of each source port's signal."""
    wanted = {port[-1]: WANTED[line] for line, port in ports.items()}
    return {
        line: sum(factor * wanted[int(source)] for source, factor in crosstalk(port[-1]).items())
        for line, port in ports.items()
    }


def test_qm(path):
    with pytest.warns(FluxcalWarning, match="placeholders"):
        content = exported(PULSED, "qm", path)
    outputs = content["controllers"]["con1"]["analog_outputs"]
    check_compensated(emitted(lambda port: outputs[str(port)]["crosstalk"], content["ports"]))


def test_qm_compensates_within_each_device(path):
    fem = {"q10": ("con2", 3, 8), "q2": ("con2", 3, 1)}
    with pytest.warns(FluxcalWarning, match="largest crosstalk left"):
        controllers = exported(PULSED, "qm", path, ports=OPX | fem)["controllers"]
    for ports, device in ((OPX, controllers["con1"]), (fem, controllers["con2"]["fems"]["3"])):
        outputs = {
            int(port): entry["crosstalk"] for port, entry in device["analog_outputs"].items()
        }
        check_compensated(emitted(outputs.get, ports), ports)


def test_qblox(path):
    with pytest.warns(FluxcalWarning, match="SuddenNetZeroPulse") as caught:
        content = exported(PULSED, "qblox", path, ports={"c0": "q0_q1:fl"})
    assert content["notes"] == [str(warning.message) for warning in caught]
    assert len(content["notes"]) == 1
    crosstalk, lines = content["hardware_options"]["crosstalk"], content["ports"]
    assert (lines["q2"], lines["c0"]) == ("q2:fl-cl0.baseband", "q0_q1:fl-cl0.baseband")
    order = sorted(lines, key=lines.get)
    inverse = np.linalg.inv([[crosstalk[lines[a]][lines[b]] for b in order] for a in order])
    check_compensated(dict(zip(order, [WANTED[line] for line in order] @ inverse, strict=True)))


def test_qdac2(path):
    content = exported(DC, "qdac2", path)
    virtual = [WANTED[line] for line, _ in content["contacts"]]
    check_compensated({line: np.dot(row, virtual) for line, row in content["correction"].items()})


def test_qdac2_driver_applies_it(path):
    driver = pytest.importorskip("qcodes_contrib_drivers.drivers.QDevil.QDAC2")
    channels = dict(zip(sorted(DC.lines), range(24, 0, -1), strict=False))
    content = exported(DC, "qdac2", path, ports=channels)
    simulation = "qcodes_contrib_drivers.sims:QDAC2.yaml"
    qdac = driver.QDac2("export_qdac", "GPIB::1::INSTR", pyvisa_sim_file=simulation)
    try:
        with qdac.arrange(dict(content["contacts"])) as arrangement:
            for contact, row in content["correction"].items():
                arrangement.initiate_correction(contact, row)
            arrangement.set_virtual_voltages(WANTED)
            voltages = {line: qdac.channel(n).dc_constant_V() for line, n in channels.items()}
            # The simulated instrument outlives this test.
            arrangement.set_virtual_voltages(dict.fromkeys(WANTED, 0.0))
    finally:
        qdac.close()
    check_compensated(voltages)


@expects_caveats
@pytest.mark.parametrize("format", FORMATS)
def test_every_export_reads_back(path, format):
    shuffled = virtual_chip(12, kind="planar", names=sorted(NAMES)).chip
    matrix = read_matrix(export(SQUARE, format, path), shuffled)
    np.testing.assert_allclose(matrix.sel(qubit=NAMES, line=NAMES), SQUARE.matrix)


@expects_caveats
@pytest.mark.parametrize("format", FORMATS)
def test_an_excluded_row_is_never_passed_on(path, format):
    flawed = SQUARE.replace(excluded={"q7": "no line"}, verdict=Verdict(("Poor residuals.",)))
    with pytest.warns(FluxcalWarning) as caught:
        export(flawed, format, path)
    said = " ".join(str(warning.message) for warning in caught)
    assert "Poor residuals." in said
    assert "Not calibrated: q7" in said
    expected = np.nan_to_num(flawed.crosstalk.values)
    np.testing.assert_allclose(read_matrix(path, SQUARE.chip), expected)
    if format == "qdac2":
        assert json.loads(path.read_text())["correction"]["q7"] == pytest.approx(expected[2])


@expects_caveats
@pytest.mark.parametrize(
    ("calibration", "format", "message"),
    [
        (DC, "qm", "DC matrix"),
        (DC, "qblox", "DC matrix"),
        (PULSED, "qdac2", "pulsed matrix"),
        (PULSED, "qibocal", "pulsed matrix"),
        (DC, "qibocal", "no columns for c0"),
    ],
)
def test_caveats(path, calibration, format, message):
    with pytest.warns(FluxcalWarning) as caught:
        export(calibration, format, path)
    assert any(message in str(warning.message) for warning in caught)


def restated(calibration, units):
    """The same chip, calibrated with its lines in these units."""
    volts = np.array([{"mV": 1e-3, "uV": 1e-6}.get(units.get(n), 1) for n in calibration.lines])
    own = volts[: len(calibration.qubits)]
    matrix = calibration.matrix * (volts / own[:, None])
    return calibration.replace(matrix=matrix, period=calibration.period / own, units=units)


def numbers_in(content):
    if isinstance(content, dict | list):
        parts = content.values() if isinstance(content, dict) else content
        return [number for part in parts for number in numbers_in(part)]
    return [content] if isinstance(content, float) else []


MIXED = dict(zip(DC.lines, itertools.cycle(["mV", "V", "uV"])))


@expects_caveats
@pytest.mark.parametrize("units", [MIXED, dict.fromkeys(DC.lines, "mV")])
@pytest.mark.parametrize(
    ("format", "key"),
    [
        ("qm", "controllers"),
        ("qblox", "hardware_options"),
        ("qdac2", "correction"),
        ("qibocal", "single_qubits"),
    ],
)
def test_a_control_stack_gets_volts_whatever_the_prefixes(tmp_path, format, key, units):
    calibration = restated(DC, units)
    assert calibration.fluxes({"q10": 100}) == pytest.approx(DC.fluxes({"q10": 0.1}))
    content = exported(calibration, format, tmp_path / "prefixed.json")
    in_volts = exported(DC, format, tmp_path / "volts.json")
    assert len(numbers_in(content[key])) > 12
    assert numbers_in(content[key]) == pytest.approx(numbers_in(in_volts[key]))
    if format == "qibocal":
        assert decode_qibocal_matrix(content) == pytest.approx(decode_qibocal_matrix(in_volts))
    else:
        assert content["units"] == units
        np.testing.assert_array_equal(content["crosstalk"], calibration.matrix)


@expects_caveats
@pytest.mark.parametrize("format", ["qm", "qblox", "qdac2", "qibocal"])
def test_a_control_stack_refuses_what_is_no_voltage(path, format):
    for unit, message in (("mA", "q7 had a current source"), ("I", "q7 had"), ("LSB", "convert")):
        with pytest.raises(InputError, match=message):
            export(DC.replace(units={"q0": "V", "q7": unit}), format, path)
    assert not path.exists()
    with pytest.warns(FluxcalWarning) as caught:
        export(DC.replace(units={"q7": "mV"}), format, path)
    assert any("is unknown" in str(warning.message) for warning in caught)


@expects_caveats
def test_a_current_line_on_another_instrument_is_no_obstacle(path):
    channels = {name: number for number, name in enumerate(NAMES, 1)}
    content = exported(DC.replace(units={"c0": "A"}), "qdac2", path, ports=channels)
    assert list(content["correction"].values()) == pytest.approx(np.linalg.inv(DC.matrix[:, :12]))


def test_tables_keep_each_lines_unit_and_state_it(path):
    truth = virtual_chip(2, names=["b", "a"], extra_lines=1).truth
    for units, words, period_unit in (
        ({"b": "mA", "a": "V"}, "units mA, V, unknown", ""),
        (dict.fromkeys(truth.lines, "mV"), "unit mV", "mV"),
    ):
        calibration = truth.replace(units=units)
        header = next(csv.reader(io.StringIO(export(calibration, "csv", path).read_text())))
        assert header[0].endswith(f"; {words})")
        np.testing.assert_array_equal(read_matrix(path, truth.chip), truth.matrix)
        data = xr.load_dataset(export(calibration, "netcdf", path), engine="h5netcdf")
        assert data.line_unit.to_series().to_dict() == {"c0": "", **units}
        assert data.period.attrs["units"] == period_unit
        np.testing.assert_array_equal(data.period, truth.period)
        np.testing.assert_array_equal(read_matrix(path, truth.chip), truth.matrix)


def test_a_singular_matrix(path):
    singular = virtual_chip(2).truth.replace(matrix=np.ones((2, 2)))
    for format in ("qm", "qblox", "qdac2"):
        with pytest.raises(InputError, match="singular"):
            export(singular, format, path)
    assert not path.exists()
    with pytest.warns(FluxcalWarning, match="singular"):
        export(singular, "csv", path)


@pytest.mark.parametrize(
    ("format", "ports", "message"),
    [
        ("qblx", None, "Did you mean 'qblox'"),
        ("csv", {"q0": 1}, "has no ports"),
        ("qdac2", {"q0": 25}, "channels 1 to 24"),
        ("qdac2", {"q0": 1, "q1": 1}, "given to 2 lines"),
        ("qm", {"q0": ("con1", 11)}, "1 to 10"),
        ("qm", {"q99": 1}, "Unknown line"),
        ("qblox", {"q0": "a-b-c"}, "hyphen"),
    ],
)
def test_bad_arguments(path, format, ports, message):
    with pytest.raises(InputError, match=message):
        export(DC, format, path, ports=ports)


def test_the_calibration_file_is_never_replaced(path):
    DC.save(path)
    with pytest.raises(InputError, match="would be lost"):
        export(DC, "qdac2", path)
    np.testing.assert_array_equal(read_matrix(path, DC.chip), DC.matrix)


@expects_caveats
@pytest.mark.parametrize("format", FORMATS)
def test_a_failed_write_leaves_the_old_file(path, format, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    path.write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="No space left"):
        export(DC, format, path)
    assert [file.read_text() for file in path.parent.iterdir()] == ["old"]


def test_a_format_that_holds_the_formula_alone_warns_of_an_arc_off_it(path):
    shape = ArcShape(low=4e9, high=5e9, coefficients=(3e6, 0, 0))
    with pytest.warns(FluxcalWarning, match="arcs of q7 depart from the formula"):
        export(SQUARE.replace(arc_shapes={"q7": shape}), "qibocal", path)
