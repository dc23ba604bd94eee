"""A table under its header, and the numbers in its cells."""

import cmath
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import InputError
from ..model.arrays import Floats
from ..parsing.units import BIAS, FLUX, HERTZ, split_quantity, unit_power
from .headers import Names, role_of, vocabulary, words_of
from .sheets import Cell, Row, Sheet, is_number

MOST_TITLE_ROWS = 200

_MISSING = vocabulary(r"nan -nan na n/a n.a. <na> none null nil missing - -- – — ? . \n #n/a #nv")
_MISSING |= {"", "not found"}
_SUMMARIES = vocabulary("total totals sum subtotal mean average avg median std min max")
_OTHER_UNITS = vocabulary("db dbm deg ° degree degrees rad s a.u. au arb. - 1 % unit units")
_OTHER_UNITS |= {"radian", "radians", "dimensionless", "no unit"}


def label(cell: Cell) -> str:
    """Return a cell as a name. A workbook stores the name 3 as the number 3.0."""
    if isinstance(cell, str):
        return cell
    return str(int(cell)) if cell.is_integer() and abs(cell) < 1e15 else repr(cell)


def is_missing(cell: Cell) -> bool:
    """Whether a cell is blank, or says in another way that there is no value."""
    return isinstance(cell, str) and cell.casefold() in _MISSING


def is_unit_row(row: Row) -> bool:
    """Whether a row holds only units, as under the names in an Origin export."""
    texts = [label(cell).strip("#()[] ").casefold() for cell in row.cells if cell != ""]
    known = [unit_power(text, (*HERTZ, *BIAS, *FLUX)) is not None for text in texts]
    is_sure = any(known) or "1" not in texts
    return is_sure and all(k or t in _OTHER_UNITS for k, t in zip(known, texts, strict=True))


def headings_of(row: Row) -> list[str]:
    """Return a row as headings, without the comment sign that ``numpy.savetxt`` puts first."""
    first, *others = (" ".join(label(cell).split()) for cell in row.cells)
    return [first.lstrip("# "), *others]


def best_row(sheet: Sheet, score: Callable[[list[str]], int]) -> int | None:
    """Return the index of the first row that looks most like the header, if any does."""
    scores = [score(headings_of(row)) for row in sheet.rows[:MOST_TITLE_ROWS]]
    return int(np.argmax(scores)) if any(scores) else None


@dataclass
class Table:
    """Rows of equal length under ``headings``. ``title`` is the text above them."""

    source: str
    headings: list[str]
    rows: list[Row]
    title: str = ""
    delimiter: str = ""
    decimal: str | None = None

    @classmethod
    def under(
        cls,
        sheet: Sheet,
        index: int | None,
        source: str,
        decimal: str | None,
        names: Names | None = None,
    ) -> "Table":
        """Return the table whose header is row ``index``; None if it has no header."""
        if decimal not in (None, ".", ","):
            raise InputError(f"decimal is '.' or ',', got {decimal!r}.")
        above, rows = sheet.rows[: index or 0], sheet.rows[0 if index is None else index + 1 :]
        if index is None:
            headings = [f"column {number + 1}" for number in range(len(rows[-1].cells))]
        else:
            headings = headings_of(sheet.rows[index])
            rows = [row for row in rows if row.cells != sheet.rows[index].cells]
        if above and _is_group_row(above[-1]):
            headings = list(_under_groups(headings_of(above[-1]), headings))
        if rows and is_unit_row(rows[0]):
            for column, unit in enumerate(headings_of(rows.pop(0))[: len(headings)]):
                headings[column] += f" ({unit.strip('()[]')})" if unit.strip("-") else ""
        rows = [row for row in rows if not _is_remark(row, names)]
        while rows and _is_footer(rows[-1]):
            rows.pop()
        if not rows:
            raise InputError(f"{source} has no rows of data under its header. Check the file.")
        _make_even(rows, headings, source, sheet.delimiter)
        title = " ".join(label(cell) for row in above for cell in row.cells)
        return cls(source, headings, rows, title, sheet.delimiter, decimal)

    def place(self, column: int, row: int | None = None) -> str:
        """Return where a column or a cell is, for a message."""
        where = "" if row is None else f", row {self.rows[row].number}"
        return f"{self.source}{where}, {self.column_name(column)}"

    def column_name(self, column: int) -> str:
        """Return a column's number and heading, for a message."""
        return f"column {column + 1} ({self.headings[column][:60]!r})"

    def labels(self, column: int) -> list[str]:
        """Return a column as names."""
        return [label(row.cells[column]) for row in self.rows]

    def cell_unit(self, column: int) -> str:
        """Return the unit that the first number in a column carries, if any."""
        return next((parts[1] for t in self.labels(column) if (parts := split_quantity(t))), "")

    def numbers(self, column: int, units: tuple[str, ...] = (), unit: str = "") -> Floats:
        """Return a column in SI, NaN where blank.

        Cells may carry one of ``units``. Those that carry none are in ``unit``.
        """
        cells = [row.cells[column] for row in self.rows]
        power = scale_power(unit, units, self.place(column))
        with suppress(ValueError):
            plain = self._plain_numbers(cells)
            if not np.isinf(plain).any():
                return scaled(plain, power)
        values, bare, carried = np.empty(len(cells)), [], False
        for row, cell in enumerate(cells):
            try:
                values[row], own = self.quantity(cell, units)
            except InputError as error:
                raise InputError(f"{self.place(column, row)}: {error}") from None
            values[row] = scaled(values[row], power if own is None else own)
            carried |= bool(own)
            if own is None and abs(values[row]) > 0:
                bare.append(row)
        if carried and bare and not unit and units != ("%",):
            raise InputError(f"{self.place(column, bare[0])}: add the unit, as in the other cells.")
        return values

    def _plain_numbers(self, cells: list[Cell]) -> Floats:
        """Convert a column at once, or raise ``ValueError`` if its cells need a closer look."""
        if self._marks["comma"]:
            texts = list(map(label, cells))
            if self.sure_decimal != "," or any("." in text for text in texts):
                raise ValueError
            cells = [text.replace(",", ".") for text in texts]
        return np.array([cell if cell != "" else "nan" for cell in cells], dtype=float)

    def signal(self, column: int) -> Any:
        """Return a column of real numbers, or of complex ones such as ``1+2j``."""
        cells = [label(row.cells[column]).replace(" ", "") for row in self.rows]
        if not any(re.search(r"\d[ij]\)?$", cell) for cell in cells):
            return self.numbers(column, BIAS)
        values = np.full(len(cells), np.nan, dtype=complex)
        for row, cell in enumerate(cells):
            try:
                if not is_missing(cell):
                    values[row] = complex(re.sub(r"i(?=\)?$)", "j", cell).replace(",", "."))
            except ValueError:
                values[row] = np.inf
            if cmath.isinf(values[row]):
                raise InputError(f"{self.place(column, row)}: write {cell!r} in the form 1+2j.")
        return values

    def quantity(self, cell: Cell, units: tuple[str, ...]) -> tuple[float, int | None]:
        """Return a cell's number, and the power of ten of its own unit if it has one."""
        if is_missing(cell):
            return np.nan, None
        parts = split_quantity(cell.lstrip("'")) if isinstance(cell, str) else ({".": cell}, "")
        power = unit_power(parts[1], units) if parts and parts[1] else None
        if parts and (power is not None or not parts[1]):
            readings = {mark: float(number) for mark, number in parts[0].items()}
            ambiguous = len(set(readings.values())) > 1
            mark = self._decimal_mark(str(cell), readings) if ambiguous else next(iter(readings))
            if not np.isinf(readings[mark]):
                return readings[mark], power
        wanted = f"a number in {' or '.join(units)}" if units and parts else "a number"
        raise InputError(f"{label(cell)[:60]!r} is not {wanted}. Correct it, or leave it blank.")

    @cached_property
    def _marks(self) -> dict[str, set[str]]:
        """The marks that cells show beyond doubt to be "decimal", or to "group" thousands."""
        marks: dict[str, set[str]] = {"comma": set(), "decimal": set(), "group": set()}
        texts = [cell for row in self.rows for cell in row.cells if isinstance(cell, str)]
        if not any("," in text and is_number(text) for text in texts):
            return marks
        marks["comma"].add(",")
        for text in texts:
            if "," in marks["decimal"] and "." not in text and text.count(",") < 2:
                continue  # nothing more to learn from it
            parts = split_quantity(text)
            if parts and len(parts[0]) == 1 and not set(parts[1]) & set(" -/:"):
                (mark,) = parts[0]
                marks["decimal"].add(mark)
                marks["group"] |= set(text) & set(".,") - {mark}
        return marks

    @property
    def sure_decimal(self) -> str | None:
        """The decimal mark, if the cells leave no doubt about it."""
        return next(iter(self._marks["decimal"])) if len(self._marks["decimal"]) == 1 else None

    def _decimal_mark(self, text: str, readings: dict[str, float]) -> str:
        """Decide whether 4,900 or 4.900 has decimals, from how the other cells are written."""
        own, other = ",." if "," in text else ".,"
        decimal = self._marks["decimal"]
        if own in decimal and own not in self._marks["group"]:
            return own
        if self.decimal:
            return self.decimal
        if own == "." and not self._marks["comma"]:
            return own
        if decimal == {other} and own in self._marks["group"]:
            return other
        if not decimal and own == "," and self.delimiter == ";":
            return own
        raise InputError(
            f"{text!r} could mean {readings[own]:g} or {readings[other]:g}. "
            "Say which mark is the decimal one, with decimal=',' or decimal='.'."
        )


def scale_power(unit: str, units: tuple[str, ...], place: str) -> int:
    """Return the power of ten from ``unit`` to SI; zero if no unit is given."""
    try:
        power = unit_power(unit, units) if unit else 0
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    if power is None:
        raise InputError(f"{place}: the unit {unit!r} is not known. Use {' or '.join(units)}.")
    return power


def scaled(values: Any, power: int) -> Any:
    """Multiply by a power of ten. Dividing keeps 100 mV at exactly 0.1 V."""
    return values * 10.0**power if power >= 0 else values / 10.0**-power


def _is_group_row(row: Row) -> bool:
    """Whether a row only says, in two or more cells, which quantity lies under each."""
    groups = [label(cell) for cell in row.cells if cell != ""]
    roles = {role_of(text) if len(words_of(text)) <= 3 else None for text in groups}
    return roles == {"voltage", "frequency"}


def _under_groups(groups: Sequence[str], headings: Sequence[str]) -> Iterator[str]:
    group = ""
    for column, heading in enumerate(headings):
        group = "".join(groups[column : column + 1]) or group
        yield f"{group} {heading}".strip() if heading else ""


def _is_remark(row: Row, names: Names | None) -> bool:
    """Whether a row is a comment, a rule or a summary such as "Total"."""
    first = label(next(cell for cell in row.cells if cell != ""))
    if first[0].isdigit() or (names and names.match(first) == first):
        return False
    if first[0] == "#" and not re.fullmatch(r"#[A-Z/0]+[!?]|#N/?[AV]", first):
        return True
    return first.casefold().rstrip(":") in _SUMMARIES or (
        first[0] in "-=" and all(re.fullmatch(r"[-=+]{3,}|", label(cell)) for cell in row.cells)
    )


def _is_footer(row: Row) -> bool:
    return not any(is_number(cell) or (cell and is_missing(cell)) for cell in row.cells) and (
        len(row.cells) - row.cells.count("") <= 2
    )


def _make_even(rows: list[Row], headings: list[str], source: str, delimiter: str) -> None:
    """Pad short rows, and refuse those whose cells may have slipped into the wrong columns."""
    width = len(headings)
    if not delimiter:
        headings += [""] * (max(len(row.cells) for row in rows) - width)
        width = len(headings)
    named = max((column + 1 for column, heading in enumerate(headings) if heading), default=0)
    for number, cells in rows:
        spilt = delimiter and any(cell != "" for cell in cells[named:])
        if spilt or (delimiter == " " and len(cells) < width):
            raise InputError(
                f"{source}, row {number} has {len(cells)} cells under {named} headings. Give each "
                "column a heading, and use semicolons between numbers that have decimal commas."
            )
        cells[width:] = []
        cells += [""] * (width - len(cells))
