import numpy as np
import openpyxl
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from qcodes_fluxcal.errors import FluxcalWarning, InputError
from qcodes_fluxcal.exchange import sheets
from qcodes_fluxcal.exchange.imports import read_layouts
from qcodes_fluxcal.model.chip import Chip

QUBIT = {"f_max": 5e9, "period": 29}
CHIP = Chip(qubits={"q10": QUBIT, "q1": QUBIT}, lines={"coil": {"range": (-1, 1)}})
VOLTAGES = np.array([[1.5, -2.25, 0.1], [-3.125, 4, 0.2], [0, 7.5, -0.3]])
FREQUENCIES = np.array([[4.887e9, 4.5e9], [4.25e9, np.nan], [4.9e9, 4.125e9]])
WIDE = """\
V_q1,q10 (GHz),V_coil,q1 (GHz),V_q10
-2.25,4.887,0.1,4.5,1.5
4,4.25,0.2,,-3.125
7.5,4.9,-0.3,4.125,0
"""
LONG = """\
layout,qubit,voltage (V),frequency (MHz)
10,q1,7.5,4125
2,q10,-3.125,4250
1,q1,-2.25,4500
1,coil,0.1,
2,q1,4,not found
1,q10,1.5,4887
10,Q10,0,4900
2,coil,0.2,
10,coil,-0.3,
"""
HEADER, BODY = WIDE.split("\n", 1)


def check(result):
    voltages, frequencies = result
    assert (voltages.dims, frequencies.dims) == (("layout", "line"), ("layout", "qubit"))
    assert list(voltages.line) == ["q10", "q1", "coil"]
    np.testing.assert_allclose(voltages, VOLTAGES, rtol=1e-14)
    np.testing.assert_allclose(frequencies, FREQUENCIES, rtol=1e-14)


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", chip=CHIP, **options):
        (tmp_path / "data.csv").write_bytes(text.encode(encoding))
        return read_layouts(tmp_path / "data.csv", chip, **options)

    return read


@pytest.mark.parametrize("text", [WIDE, LONG], ids=["wide", "long"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "change",
    [
        str,
        str.upper,
        str.lower,
        lambda text: text.replace(",", ";").replace(".", ","),
        lambda text: text.replace(",", "\t").replace(".", ","),
        lambda text: "sep=;\n" + text.replace(",", ";"),
        lambda text: text.replace(",", " , ").replace("\n", "\r\n"),
        lambda text: f"Cooldown 7, q1 and q10\nDate:,2024\n,,,\n{text}\n,,,\nEnd of data\n",
        lambda text: "# " + text.replace("\n", ",\n\n").replace("-", "−"),
    ],
)
def test_files_as_people_save_them(read, text, encoding, change):
    check(read(change(text), encoding))


@pytest.mark.parametrize(
    "header",
    [
        "q1 voltage,q10 frequency [GHz],coil current (A),f_q1_GHz,Vq10",
        "q1,f(q10) / GHz,coil,Q1 freq in GHz,bias Q_10 (V)",
        "Qubit 1 (V),f01 q10 (GHz),V[coil],q1 measured (GHz),q10_V",
        f"{HEADER}\n-,,-,,-",
        "q1,q10,coil,q1,q10\nV,GHz,V,GHz,V",
        "voltage,frequency (GHz),voltage,frequency (GHz),voltage\nq1,q10,coil,q1,q10",
    ],
)
def test_headers_as_people_write_them(read, header):
    check(read(f"{header}\n{BODY}"))


def test_units_in_cells_and_further_columns(read):
    check(
        read(
            "q1 (mV);q10;coil;f_q1;q10;q1 error (MHz);note\n"
            "-2250;4,887 GHz;0,1;4,5e9;1,5;1;fine\n"
            "4 000;4250 MHz;0,2;n/a;-3,125;1;lost\n"
            "7.500,0;4,9 GHz;-0,3;4,125e9;0;1;\n"
        )
    )


@pytest.mark.parametrize(
    "text",
    [
        LONG,
        WIDE.replace("V_q1,", "q1 (V),"),
        WIDE.replace("-2.25,", "-2250 mV,").replace("\n4,", "\n4 V,").replace("7.5,", "7.5 V,"),
    ],
)
def test_voltages_take_the_chip_files_unit(read, text):
    def chip(**q1):
        return Chip(qubits={"q10": QUBIT, "q1": QUBIT | q1}, lines=CHIP.lines)

    voltages, _ = read(text, chip=chip(period="29 V", unit="mV"))
    np.testing.assert_allclose(voltages, VOLTAGES * [1, 1e3, 1])
    with pytest.raises(InputError, match="is in volts, but the chip file has q1 in amperes"):
        read(text, chip=chip(period="29 mA"))


def test_numpy_savetxt(read, tmp_path):
    header = "V_q10 V_q1 V_coil q10 (Hz) q1 (Hz)"
    np.savetxt(tmp_path / "data.txt", np.hstack([VOLTAGES, FREQUENCIES]), header=header)
    check(read_layouts(tmp_path / "data.txt", CHIP))


def test_one_value_a_row(read):
    rows = ["step,name,quantity,value,unit"]
    for step in range(3):
        for index, name in enumerate(CHIP.line_names):
            rows.append(f"{step},{name},bias,{VOLTAGES[step, index] * 1e3},mV")
            rows += [
                f"{step},{name},frequency,{f},Hz" for f in FREQUENCIES[step, index : index + 1]
            ]
    check(read("\n".join(rows)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (WIDE.replace("q1 (GHz)", "f_q1"), r"row 2, column 4 \('f_q1'\): 4.5 Hz.*GHz"),
        (WIDE.replace("4.25", "4.2S"), r"row 3, column 2.*'4.2S' is not a number"),
        (WIDE.replace("4.25", "inf"), "row 3, column 2"),
        (WIDE.replace("0.2", ""), "row 3, column 3.*voltage is missing"),
        (WIDE.replace("q1 (GHz)", "q1 (mHz)"), "Write MHz"),
        (WIDE.replace("q1 (GHz)", "q1 (Gz)"), "column 4.*not plainly"),
        (WIDE.replace("q1 (GHz)", "q1 target (GHz)"), "column 4.*not plainly"),
        (WIDE.replace("q1 (GHz)", "q7 (GHz)"), "column 4.*not plainly"),
        (WIDE.replace("V_coil", "V_q7"), "column 3.*not plainly"),
        (WIDE.replace("V_coil", "q1 (V)"), "second voltage column for q1"),
        (WIDE.replace("V_coil", "note"), "no voltages for coil"),
        (WIDE.replace("7.5", "7500"), "259 flux periods.*mV"),
        (WIDE.replace(".", ","), "row 2 has 10 cells under 5 headings"),
        (WIDE.replace("4.887", '"4,887"'), "row 2, column 2.*could mean 4.887 or 4887"),
        (HEADER, "no rows of data"),
        (BODY, "No row .* names the chip's qubits"),
        (LONG + "1,q1,3,4500\n", "row 11.*already has another voltage"),
        (LONG.replace("2,coil,0.2,\n", ""), "no voltage for coil in layout 2"),
        (LONG.replace("Q10", "q11"), "row 8.*'q11'"),
        (LONG.replace("layout", "when"), "needs a column 'layout'"),
    ],
)
def test_doubt_names_the_cell_or_column(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_keywords_settle_doubt(read):
    check(read(WIDE.replace("q1 (GHz)", "f_q1"), frequency_unit="GHz"))
    check(read(WIDE.replace("4.887", '"4,887"'), decimal=","))
    check(read(WIDE.replace("V_coil", "dac 3"), columns={"dac 3": "coil (V)"}))
    with pytest.warns(FluxcalWarning, match="no frequencies for q1"):
        assert read(WIDE, columns={"q1 (GHz)": None})[1].sel(qubit="q1").isnull().all()


def test_workbook(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "data.xlsx"
    book.active.append(["Notes on the cooldown"])
    sheet = book.create_sheet("run 1")
    for row in (["A title"], [], [None, *HEADER.split(",")]):
        sheet.append(row)
    for line in BODY.split():
        sheet.append([None, *(float(cell) if cell else "#N/A" for cell in line.split(","))])
    book.save(path)
    check(read_layouts(path, CHIP))
    book.copy_worksheet(sheet)["C4"] = "=1+1"
    book.save(path)
    check(read_layouts(path, CHIP, sheet="run 1"))
    with pytest.raises(InputError, match="Choose one with sheet="):
        read_layouts(path, CHIP)
    with pytest.raises(InputError, match=r"row 4, column 3.*'=1\+1'"):
        read_layouts(path, CHIP, sheet="run 1 Copy")
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(InputError, match="damaged"):
        read_layouts(path, CHIP)


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_netcdf_and_what_pandas_makes_of_it(tmp_path, engine):
    dataset = xr.Dataset(
        {
            "voltage": (("line", "layout"), VOLTAGES.T[::-1] * 1e3, {"units": "mV"}),
            "frequency": (("layout", "qubit"), FREQUENCIES),
        },
        {"line": ["coil", "q1", "q10"], "qubit": ["q10", "q1"]},
    )
    dataset.to_netcdf(tmp_path / "data.nc", engine=engine)
    check(read_layouts(tmp_path / "data.nc", CHIP))
    dataset.to_dataframe().to_csv(tmp_path / "data.csv")
    check(read_layouts(tmp_path / "data.csv", CHIP, voltage_unit="mV"))
    dataset.drop_vars("qubit").to_netcdf(tmp_path / "data.nc", engine=engine)
    with pytest.raises(InputError, match="no names along 'qubit'"):
        read_layouts(tmp_path / "data.nc", CHIP)


def test_size_limit(read, monkeypatch):
    monkeypatch.setattr(sheets, "MOST_CELLS", 10)
    with pytest.raises(InputError, match="limit of 10 values"):
        read(WIDE)


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.permutations(range(24)), st.sampled_from(["V_{} f_{}", "{}(V) {}[Hz]"]))
def test_columns_are_matched_by_name(tmp_path_factory, order, style):
    names = ["q10", "q2", "Q2", "q1", "q1_1", "q11", "0", "01", "1", "A", "B-1", "é"]
    chip = Chip(qubits=dict.fromkeys(names, QUBIT))
    headings = np.array([form.format(name) for form in style.split() for name in names])
    values = np.hstack([np.arange(24).reshape(2, 12) / 8, 4e9 + 1e6 * np.arange(24).reshape(2, 12)])
    path = tmp_path_factory.getbasetemp() / "shuffled.csv"
    header = ",".join(headings[order])
    np.savetxt(path, values[:, order], delimiter=",", header=header, encoding="utf-8")
    np.testing.assert_array_equal(np.hstack(read_layouts(path, chip)), values)
