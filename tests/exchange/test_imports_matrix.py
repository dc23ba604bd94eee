from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from qcodes_fluxcal.errors import FluxcalWarning, InputError
from qcodes_fluxcal.exchange.imports import read_matrix
from qcodes_fluxcal.model.chip import Chip

REAL = Path(__file__).parents[3] / "shared" / "realdata" / "qibolab_platforms"
QUBIT = {"f_max": 5e9, "period": 1.3}
CHIP = Chip(qubits={"q10": QUBIT, "q2": QUBIT})
MATRIX = [[1, 0.02], [-0.05, 1]]


@pytest.fixture
def read(tmp_path):
    def read(text, chip=CHIP, **options):
        (tmp_path / "matrix.csv").write_text(text)
        return read_matrix(tmp_path / "matrix.csv", chip, **options)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "1,0.02\n-0.05,1",
        ",0,1\n0,1,0.02\n1,-0.05,1",
        "# in percent\n100 2\n-5 100",
        "1;2\n1;0,02\n-0,05;1",
    ],
)
def test_a_matrix_with_no_names_needs_the_chips_order(read, text):
    with pytest.raises(InputError, match="chip_order=True"):
        read(text)
    np.testing.assert_allclose(read(text, chip_order=True), MATRIX)
    np.testing.assert_allclose(read(",q2,q10\nq10,0.02,1\nq2,1,-0.05", chip_order=True), MATRIX)
    with pytest.raises(InputError, match="3 rows of 3 numbers"):
        read("1,0,0\n0.1,1,0\n0,0,1", chip_order=True)


@pytest.mark.parametrize(
    "text",
    [
        ",q2,q10\nq10,0.02,1\nq2,1,-0.05",
        "q2,q10\nq10,0.02,1\nq2,1,-0.05",
        "Flux per volt of q2\n\nqubit\\line;Q10;Q2\nq2;0,04;-0,8\nq10;0,5;0,01",
        ",q10,q2\nq10,100,2\nq2,-5,100",
        ",q10,q2\nq10,100%,2%\nq2,-5 %,100 %",
        "crosstalk (%),q10,q2\nq10,-,2\nq2,-5,-",
        "crosstalk (%),q10,q2\nq10,-,2%\nq2,-5%,-",
        "in percent\n,q10,q2\nq10,1,2\nq2,-5,1",
        "All below 6 %\n,q10,q2\nq10,1,0.02\nq2,-0.05,1",
        "line\\qubit,q10,q2\nq10,1,-0.05\nq2,0.02,1",
        "line,qubit,S\nq2,q10,0.02\nq10,q2,-0.05\nq2,q2,1\nq10,q10,1",
    ],
)
def test_forms_of_one_matrix(read, text):
    matrix = read(text)
    assert matrix.dims == ("qubit", "line")
    np.testing.assert_allclose(matrix, MATRIX)


@pytest.mark.parametrize(
    ("text", "message", "remedy"),
    [
        (",q10,q2\nq10,1,2\nq2,-5,1", "5 times as much", {"percent": True}),
        (",q10,q2\nq10,0,0.02\nq2,-0.05,0", "no diagonal", {"percent": False}),
        ("source,q10,q2\nq10,1,-0.05\nq2,0.02,1", "rows or the columns", {"transpose": True}),
        ("S (%),q10,q2\nq10,1,0.02\nq2,-0.05,1", "speaks of percent", {"percent": False}),
        (",q10,q2\nq10,1,2%\nq2,-5,1", "row 3, column 2.*% sign", None),
        (",q10,q3\nq10,1,0.02\nq2,-0.05,1", "'q3'.*none for q2", None),
        (",q10,q2\nq10,1,0.02\nq10,-0.05,1", "second row for q10", None),
        (",q10,q2\nq10,0.8,0.02\nq2,-0.05,0", "row of q2 has no diagonal", None),
        ("inverse,q10,q2\nq10,1,0.02\nq2,-0.05,1", "'inverse'", None),
        (",q10,q2\nq10,1,x\nq2,-0.05,1", "row 2, column 3", None),
        ("1,0.02\n-0.05,1", "names the chip's lines", None),
    ],
)
def test_doubt_is_refused(read, text, message, remedy):
    with pytest.raises(InputError, match=message):
        read(text)
    if remedy:
        np.testing.assert_allclose(read(text, **remedy), MATRIX)


def test_what_the_file_lacks_is_zero(read):
    chip = Chip(qubits=CHIP.qubits, lines={"coil": {"range": (0, 1)}})
    with pytest.warns(FluxcalWarning, match="lacks 3 elements"):
        matrix = read(",q10,q2\nq10,1,0.02", chip)
    np.testing.assert_array_equal(matrix, [[1, 0.02, 0], [0, 1, 0]])


def test_workbook_with_numbers_for_names(tmp_path):
    pd.DataFrame(MATRIX, [1, 0], [1, 0]).to_excel(tmp_path / "matrix.xlsx")
    matrix = read_matrix(tmp_path / "matrix.xlsx", Chip(qubits={"0": QUBIT, "1": QUBIT}))
    np.testing.assert_array_equal(matrix, [[1, -0.05], [0.02, 1]])


def test_workbook_formatted_as_percent(tmp_path):
    book = openpyxl.Workbook()
    for row in (["crosstalk (%)", "q10", "q2"], ["q10", None, 0.02], ["q2", -0.05]):
        book.active.append(row)
    book.active["C2"].number_format = book.active["B3"].number_format = "0.0%"
    book.save(tmp_path / "matrix.xlsx")
    np.testing.assert_allclose(read_matrix(tmp_path / "matrix.xlsx", CHIP), MATRIX)


@pytest.mark.skipif(not REAL.is_dir(), reason="the measured matrices are absent")
def test_measured_matrices():
    paths = list(REAL.glob("*.csv"))
    assert paths
    for path in paths:
        frame = pd.read_csv(path, index_col=0)
        matrix = read_matrix(path, Chip(qubits=dict.fromkeys(frame.columns[::-1], QUBIT)))
        expected = frame.values / np.diag(frame.values)[:, None]
        np.testing.assert_allclose(matrix.values[::-1, ::-1], expected)
