"""A long table or a grid, as a block."""

import re
from collections import Counter

import numpy as np
import xarray as xr

from ...errors import InputError
from ...parsing.files import FilePath
from ...parsing.units import BIAS, FLUX, HERTZ
from ..headers import base_unit, role_of, unit_in
from ..sheets import Cell, Row, Sheet, is_number, read_sheet
from ..tables import (
    MOST_TITLE_ROWS,
    Table,
    headings_of,
    is_missing,
    is_unit_row,
    label,
    scale_power,
    scaled,
)
from .block import DETUNING, Block, is_qubit_frequency, words_in

AXIS_UNITS = (*HERTZ, *BIAS, *FLUX)


def from_table(
    path: FilePath, sheet: str | None, decimal: str | None, frequency_unit: str
) -> Block:
    """Return the columns of a text table or a workbook, or the axes and values of a grid."""
    rows = read_sheet(path, sheet)
    table = Table.under(rows, _find_header(rows, path), str(path), decimal)
    used = [c for c, text in enumerate(table.headings) if text or any(table.labels(c))]
    if sum(is_number(table.headings[column]) for column in used[1:]) >= max(2, len(used) / 2):
        return Block(_from_grid(table, used, frequency_unit))
    return Block(_from_columns(table, used))


def _is_value(cell: Cell) -> bool:
    return is_number(cell) or bool(re.fullmatch(r"\(?[-+\d.,eE ]+[ij]\)?", str(cell)))


def _find_header(sheet: Sheet, path: FilePath) -> int | None:
    """Return the index of the row above the first one that is numeric where the last ones are."""
    last = [row for row in sheet.rows[-50:] if any(map(_is_value, row.cells))]
    counts = Counter(c for row in last for c, cell in enumerate(row.cells) if _is_value(cell))
    numeric = sorted(column for column, count in counts.items() if count > len(last) / 2)

    def is_data(row: Row) -> bool:
        cells = [row.cells[column] if column < len(row.cells) else "" for column in numeric]
        return _is_value(cells[0]) and all(_is_value(cell) or is_missing(cell) for cell in cells)

    def is_words(row: Row) -> bool:
        texts = [label(cell) for cell in row.cells[numeric[0] : numeric[-1] + 1]]
        whole = len(row.cells) > numeric[-1] and all(texts[1:])
        return whole and not any(_is_value(text) or is_missing(text) for text in texts if text)

    rows = sheet.rows[:MOST_TITLE_ROWS] if len(numeric) > 1 else []
    data = [is_data(row) for row in rows]
    # A title may be a lone number, so the data begin where two such rows follow one another.
    first = next((index for index in range(len(data) - 1) if all(data[index : index + 2])), None)
    if first is None:
        raise InputError(
            f"{path} has no two columns of numbers. Give a table with headings such as "
            "'frequency (GHz), I, Q'."
        )
    # A faulty first row of data must not pass for the header, so a row of words comes first.
    words = [index for index in range(first) if is_words(rows[index])]
    header = words[-1] if words else first - 1
    if header > 0 and is_unit_row(rows[header]) and len(rows[header - 1].cells) > numeric[-1]:
        header -= 1
    if header < 0 or sum(text != "" for text in headings_of(rows[header])) < 2:
        del sheet.rows[:first]
        return None
    return header


def _from_columns(table: Table, used: list[int]) -> xr.Dataset:
    dataset = xr.Dataset()
    for column in used:
        heading, texts = table.headings[column], table.labels(column)
        if heading in dataset:
            raise InputError(f"{table.place(column)} repeats a heading. Rename one of the two.")
        # pandas leaves its index without a heading. Any other such column still counts.
        if heading in ("", " (unit)"):
            heading = "index" if column == 0 else f"column {column + 1}"
        if sum(map(_is_value, texts[:100])) * 2 < sum(not is_missing(t) for t in texts[:100]):
            dataset[heading] = "row", np.array(texts)
            continue
        # Units in the cells are applied here, and one in the heading is left for the caller.
        own = f"({table.cell_unit(column)})"
        if units := next((units for units in (HERTZ, BIAS, FLUX) if unit_in(own, units)), None):
            values = table.numbers(column, units, unit_in(heading, units))
            dataset[heading] = "row", values, {"units": base_unit(table.cell_unit(column))}
        else:
            dataset[heading] = "row", table.signal(column)
    return dataset


class _Header(Table):
    def place(self, column: int, row: int | None = None) -> str:
        where = "" if row is None else f", column {self.rows[row].number}"
        return f"{self.source}, header{where}"


def _from_grid(table: Table, used: list[int], frequency_unit: str) -> xr.Dataset:
    """Read a map whose first column and header are its axes. The corner says rows, then columns."""
    corner, source = table.headings[used[0]], table.source
    # The header as a table of its own, whose rows are numbered as the grid's columns.
    cells = [Row(column + 1, [table.headings[column]]) for column in used[1:]]
    across = _Header(source, [corner], cells, "", table.delimiter)
    across.decimal = table.decimal or table.sure_decimal
    described = f"{corner} {table.title}"
    unit = unit_in(described, HERTZ) or frequency_unit
    axes = [(table, used[0]), (across, 0)]
    carried = [unit_in(part.cell_unit(c), HERTZ) for part, c in axes]
    power = 0 if any(carried) else scale_power(unit, HERTZ, source)
    fits = [is_qubit_frequency(scaled(part.numbers(c, AXIS_UNITS), power)) for part, c in axes]
    said = role_of(re.split(r"\\|/| vs", corner)[0])
    if not any(fits) and said:
        # A detuning: only the corner can tell which axis it is.
        fits = [said == "frequency", said != "frequency"]
    if not any(fits):
        raise InputError(
            f"Neither axis of the grid in {source} holds qubit frequencies. Write the corner cell "
            r"as 'bias (V) \ frequency (GHz)', rows first, or give frequency_unit='GHz'."
        )
    if all(fits) and said is None:
        raise InputError(
            f"Either axis of the grid in {source} could be the frequency. Write the corner cell "
            r"as 'bias (V) \ frequency (GHz)', rows first."
        )
    order = -1 if fits[0] and (not fits[1] or said == "frequency") else 1
    (bias, bias_column), (frequency, frequency_column) = axes[::order]
    bias_unit = unit_in(corner, (*BIAS, *FLUX))
    is_detuning = bool(words_in(corner) & DETUNING)
    signal = np.column_stack([table.signal(column) for column in used[1:]])
    return xr.Dataset(
        {"signal": (("bias", "frequency")[::order], signal)},
        coords={
            "bias": (
                "bias",
                bias.numbers(bias_column, (*BIAS, *FLUX), bias_unit),
                {"units": base_unit(bias_unit or bias.cell_unit(bias_column))},
            ),
            "frequency": (
                "frequency",
                frequency.numbers(frequency_column, HERTZ, unit),
                {"units": "Hz" if unit or any(carried) else "", "detuning": is_detuning},
            ),
        },
    )
