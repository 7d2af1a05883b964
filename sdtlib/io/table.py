"""The one reader of CSV tables, as spreadsheets save them. It drops no row and retypes no cell in silence."""

from __future__ import annotations

import csv
import io
import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from ..common import units
from ..common.errors import FileError, ModelError, ModelWarning
from .files import LARGEST_TEXT, read_text

_DELIMITERS = "\t;,"
"""The comma comes last, since beside the others it marks decimals."""
_TITLE = re.compile(r"(.*?)\s*(?:\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\)|[ _](k?Hz|rad/s|%|ms))?", re.IGNORECASE)
_NUMBER = re.compile(rf"[-+]?{units.NUMBER}")
_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}(,[0-9]{3})+")
_SPREADSHEET_ERROR = re.compile(r"#(#+|[A-Z/0]+[!?]|N/?A|NV)|Err:[0-9]+")
_MONTH = "(Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)"
_DATE = re.compile(rf"\d{{1,4}}([-/.])\d\d?\1\d{{1,4}}( .*)?|\d\d?[-. ]+{_MONTH}.*|{_MONTH}[-. ]+\d+|\d+:[\d:]+")
_NO_UNIT = ("", "-", "1", "\N{EN DASH}", "\N{EM DASH}")


@dataclass(frozen=True)
class Row:
    """The `cells` of one line. `source` names the file and the line, for messages."""

    source: str
    cells: tuple[str, ...]

    def error(self, cause: str) -> FileError:
        return FileError(cause, source=self.source)


@dataclass(frozen=True)
class Table:
    """A `header` of names, the unit of each column or an empty text, and the `rows` below, all of the same width."""

    header: Row
    units: tuple[str, ...]
    rows: tuple[Row, ...]

    def texts(self, columns: Sequence[int]) -> list[list[str]]:
        """Return these cells of each row, with a point for a decimal comma. Refuse a cell that has two readings."""
        used = [row.cells[column] for row in self.rows for column in columns]
        has_commas = any("," in cell and not _THOUSANDS.fullmatch(cell) for cell in used)
        has_points = any(re.search(r"[0-9]\.[0-9]", cell) for cell in used)
        return [[self._text(row, column, has_commas and not has_points) for column in columns] for row in self.rows]

    def _text(self, row: Row, column: int, decimal_commas: bool) -> str:
        cell = row.cells[column].replace(",", ".") if decimal_commas else row.cells[column]
        if not cell:
            cause = "the cell is empty. Write a plain number with a point."
        elif "," in cell:
            cause = f"it is unclear whether the comma in {cell!r} marks decimals. Write a plain number with a point."
        elif re.fullmatch(rf"\({units.NUMBER}\)", cell):
            cause = f"{cell} may be a negative number. Write it with a sign."
        elif _SPREADSHEET_ERROR.fullmatch(cell):
            cause = f"{cell} is a spreadsheet's mark of an error."
        elif _DATE.fullmatch(cell):
            cause = f"{cell} is a date or a time of day, into which a spreadsheet may have turned a number."
        else:
            return cell
        raise row.error(f"column {self.header.cells[column].lower() or column + 1}: {cause}")


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def starts_with_number(cell: str) -> bool:
    return bool(_NUMBER.match(cell))


def split_title(cell: str) -> tuple[str, str]:
    """Return the name and the unit of a heading such as ``time [ms]``. An index, as in ``y[0]``, is no unit."""
    match = _TITLE.fullmatch(cell) if len(cell) < 200 else None
    unit = next((group for group in match.groups()[1:] if group), "").strip() if match else ""
    if not match:
        return cell, ""
    return match[1], "" if unit.isdigit() else _standard(unit)


def _standard(unit: str) -> str:
    return "" if unit in _NO_UNIT else {"hz": "Hz", "khz": "kHz", "rad/s": "rad/s"}.get(unit.lower(), unit)


def read_table(
    path: Path, find_header: Callable[[Sequence[Row]], int | None], largest: int = LARGEST_TEXT
) -> Table | None:
    """Return the table in a file, or None if `find_header` finds none with any delimiter.

    `find_header` returns the place of the header among the rows that are not empty, or -1 if the data start at once.
    Rows above the header are titles.
    """
    text, failures = read_text(path, largest), []
    text = re.sub(r'" +(?=[\t;,]|$)', '"', text, flags=re.MULTILINE)
    for delimiter in _DELIMITERS:
        try:
            rows = _rows(path, text, delimiter)
        except FileError as error:  # Quotes are only in their places with the right delimiter.
            failures.append(error)
            continue
        if (start := find_header(rows)) is None:
            continue
        if start >= 0:
            return _table(rows[start], rows[start + 1 :])
        width = next(len(row.cells) for row in rows if not row.cells[0].startswith("#"))
        return _table(Row(str(path), ("",) * width), rows)
    if len(failures) == len(_DELIMITERS):
        raise failures[-1]
    return None


def _rows(path: Path, text: str, delimiter: str) -> list[Row]:
    reader, rows = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True), []
    try:
        for cells in reader:
            cleaned = [" ".join(cell.replace("\N{MINUS SIGN}", "-").replace("\ufeff", "").split()) for cell in cells]
            while cleaned and not cleaned[-1]:
                cleaned.pop()
            if cleaned:
                rows.append(Row(f"{path}:{reader.line_num}", tuple(cleaned)))
    except csv.Error as error:
        raise FileError(f"this is not a table: {error}", source=f"{path}:{reader.line_num}") from None
    return rows


def _table(header: Row, below: Sequence[Row]) -> Table:
    titles, width, rows = [split_title(cell) for cell in header.cells], len(header.cells), []
    for row in below:
        if _is_comment(row, width):
            continue
        if len(row.cells) > width:
            raise row.error("the row is longer than the header. With decimal commas, part the cells by ;")
        rows.append(Row(row.source, row.cells + ("",) * (width - len(row.cells))))
    found = [unit for _, unit in titles]
    if rows and is_row_of_units(rows[0]):
        for column, cell in enumerate((first := rows.pop(0)).cells):
            unit = _standard(_unbracketed(cell))
            if unit and found[column] and unit != found[column]:
                raise first.error(f"column {titles[column][0]} has two units, {found[column]} and {unit}")
            found[column] = found[column] or unit
    if not rows:
        raise header.error("the table has no row below its header")
    return Table(Row(header.source, tuple(name for name, _ in titles)), tuple(found), tuple(rows))


def _is_comment(row: Row, width: int) -> bool:
    first = row.cells[0]
    if not first.startswith("#") or _SPREADSHEET_ERROR.fullmatch(first):
        return False
    if len(row.cells) == width and sum(map(starts_with_number, row.cells)) >= max(width // 2, 1):
        cause = "the row starts with #, so it is passed over as a comment"
        warnings.warn(ModelWarning(cause, source=row.source), stacklevel=2)
    return True


def _unbracketed(cell: str) -> str:
    return cell[1:-1].strip() if cell[:1] + cell[-1:] in ("[]", "()") else cell


def is_row_of_units(row: Row) -> bool:
    cells = [_standard(_unbracketed(cell)) for cell in row.cells]
    return any(cells) and all(_is_unit(cell) for cell in cells if cell)


def _is_unit(text: str) -> bool:
    try:
        return not starts_with_number(text.removeprefix("1/")) and unit_size(text, "") > 0
    except ModelError:
        return False


def unit_size(text: str, expected: str | None) -> float:
    """Return the size of a column's unit in SI."""
    if (measurement := units.split(units.plain(f"1 {text}"))) is None:
        raise FileError(f"cannot read the unit {text!r}")
    return units.to_si(*measurement, expected)[0]
