"""The rows of cells in a text table or an xlsx workbook, and the kind of a data file."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, Literal, NamedTuple

from ..errors import FluxcalError, InputError
from ..parsing.files import FilePath, read_bytes, read_text
from ..parsing.names import list_names, require_known
from ..parsing.units import split_quantity

MOST_MEGABYTES = 1000
MOST_CELLS = 50_000_000
_ANY_SIZE = 10**9

Cell = str | float
"""Trimmed text, or a number that the file stores as one."""
Kind = Literal["text", "json", "xlsx", "npz", "netcdf", "database"]


class Row(NamedTuple):
    """A row that is not blank, with its number as an editor shows it."""

    number: int
    cells: list[Cell]


class Sheet(NamedTuple):
    """Rows, and the delimiter that split them; none for a workbook."""

    rows: list[Row]
    delimiter: str = ""


@contextmanager
def reading(path: FilePath, kind: str) -> Iterator[None]:
    """Turn whatever a library raises for a damaged file into an ``InputError``."""
    try:
        yield
    except FluxcalError:
        raise
    except Exception as error:
        raise InputError(
            f"Cannot read {path} as {kind} ({type(error).__name__}: {str(error)[:200]}). "
            "It may be damaged or cut short: save it again."
        ) from None


def check_cells(count: int, source: FilePath) -> None:
    """Raise if ``count`` values are past the limit."""
    if count > MOST_CELLS:
        raise InputError(f"{source} holds more than the limit of {MOST_CELLS:,} values. Split it.")


def kind_of(path: FilePath) -> Kind:
    """Return what a file is, by its content, since extensions are often wrong."""
    # Closing a database that this process has open would drop SQLite's locks on it, and another
    # process could then delete its write-ahead log. An open one has that log beside it.
    if Path(path).is_file() and Path(f"{Path(path).resolve()}-wal").exists():
        return "database"
    start = read_bytes(path, "file", _ANY_SIZE, first=200)
    if start.startswith(b"SQLite format 3"):
        return "database"
    if start.startswith((b"\x89HDF", b"CDF\x01", b"CDF\x02")):
        return "netcdf"
    if start.startswith(b"PK\x03\x04"):
        with reading(path, "xlsx or npz"), zipfile.ZipFile(path) as archive:
            members = {member.filename: member.file_size for member in archive.infolist()}
        if sum(members.values()) > MOST_MEGABYTES * 10**6:
            raise InputError(f"{path} unpacks past the limit of {MOST_MEGABYTES:,} MB. Split it.")
        if "[Content_Types].xml" in members:
            return "xlsx"
        if all(name.endswith(".npy") for name in members):
            return "npz"
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x93NUMPY", b"\x80", b"\x1f\x8b")):
        raise InputError(
            f"{path} is in a format that is not read, such as xls, ods, npy, gzip or pickle. "
            "Save it as CSV, xlsx, npz or netCDF."
        )
    return "json" if re.match(rb'[\xef\xbb\xbf\xfe\xff\0\s]*\{[\0\s]*"', start) else "text"


def is_number(cell: Cell) -> bool:
    """Whether a cell holds a number, with or without a unit."""
    return not isinstance(cell, str) or split_quantity(cell.strip("()")) is not None


def read_sheet(path: FilePath, sheet: str | None = None) -> Sheet:
    """Return the rows of a text table, or of the one ``sheet`` of a workbook that holds numbers."""
    kind = kind_of(path)
    if kind == "xlsx":
        return _read_workbook(path, sheet)
    if kind != "text":
        raise InputError(f"{path} is a {kind} file, not a table. Give CSV, TSV, xlsx or netCDF.")
    text = read_text(path, "table", MOST_MEGABYTES)
    if declared := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):
        delimiter, text = declared[1], text[declared.end() - 1 :]
    else:
        delimiter = _find_delimiter(text)
    check_cells(text.count("\n") + (text.count(delimiter) if delimiter != " " else 0), path)
    with reading(path, "a table"):
        return Sheet(_collect(_split(text, delimiter), path), delimiter)


def _split(text: str, delimiter: str) -> Iterator[tuple[int, list[Cell]]]:
    if delimiter == " ":
        # A unit in brackets belongs to the word before it.
        word = re.compile(r'"([^"]*)"|((?:#\s*)?\S+(?: [(\[][^\s\d()\[\]]+[)\]])?)')
        for number, line in enumerate(io.StringIO(text), 1):
            yield number, [quoted or plain for quoted, plain in word.findall(line)]
        return
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    for cells in reader:
        yield reader.line_num, [cell.strip() for cell in cells]


def _find_delimiter(text: str) -> str:
    """Return the delimiter under which the last lines are most nearly all numbers."""
    lines = [line[:500] for line in text[-200_000:].split("\n")[-60:] if line[:1] != "#"]

    def share_of_numbers(delimiter: str) -> float:
        total = 0.0
        for line in lines:
            cells = next(_split(line, delimiter), (0, []))[1]
            if len(cells) > 1 and (filled := [cell for cell in cells if cell]):
                total += sum(map(is_number, filled)) / len(filled)
        return total

    shares = {delimiter: share_of_numbers(delimiter) for delimiter in "\t;|, "}
    if not any(shares.values()):
        return max("\t;|,", key=text[:10_000].count)
    # Commas and spaces also occur inside cells, so they must win by a clear margin.
    return next(mark for mark, share in shares.items() if share >= 0.7 * max(shares.values()))


def _collect(rows: Iterable[tuple[int, list[Cell]]], path: FilePath) -> list[Row]:
    kept, count = [], 0
    for number, cells in rows:
        count += len(cells) + 1
        check_cells(count, path)
        if cells.count("") < len(cells):
            kept.append(Row(number, cells))
    return kept


def _read_workbook(path: FilePath, wanted: str | None) -> Sheet:
    sheets = _worksheets(path, wanted, results=False)
    if len(sheets) > 1:
        sheets = {name: rows for name, rows in sheets.items() if _holds_data(rows)} or sheets
    if len(sheets) != 1:
        raise InputError(f"{path} has the sheets {list_names(sheets)}. Choose one with sheet=.")
    ((name, rows),) = sheets.items()
    if any(isinstance(cell, str) and cell[:1] == "=" for row in rows for cell in row.cells):
        # A formula with no stored result stays text, so that it is refused and not taken as blank.
        results = dict(_worksheets(path, name, results=True)[name])
        for number, cells in rows:
            for index, result in enumerate(results.get(number, ())):
                cells[index] = cells[index] if result == "" else result
    return Sheet(rows)


def _holds_data(rows: list[Row]) -> bool:
    return sum(sum(map(is_number, row.cells[:20])) >= 2 for row in rows[-50:]) >= 2


def _worksheets(path: FilePath, wanted: str | None, results: bool) -> dict[str, list[Row]]:
    import openpyxl

    sheets = {}
    with reading(path, "xlsx"), Path(path).open("rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which are not used
        with closing(openpyxl.load_workbook(file, read_only=True, data_only=results)) as book:
            require_known([wanted] if wanted else [], book.sheetnames, "sheet")
            for sheet in book.worksheets:
                if sheet.title == wanted or (not wanted and sheet.sheet_state == "visible"):
                    sheet.reset_dimensions()  # some writers declare a wrong size
                    rows = ([_cell(cell) for cell in row] for row in sheet.rows)
                    sheets[sheet.title] = _collect(enumerate(rows, 1), path)
    return sheets


def _cell(cell: Any) -> Cell:
    value = cell.value
    if isinstance(value, int | float) and not isinstance(value, bool):
        is_percent = "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or "")
        return f"{value * 100:.15e}%" if is_percent else float(value)
    return "" if value is None else str(value).replace("\xa0", " ").strip()
