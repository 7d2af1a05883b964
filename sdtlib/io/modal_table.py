"""Tables of modes, as spreadsheets save them."""

from __future__ import annotations

import csv
import io
import os
import re
from pathlib import Path
from typing import Any

from ..blocks.bodies import Mode
from ..common.errors import FileError, ModelError
from ..lft.parser import NUMBER
from .document import LARGEST
from .files import read_text

TABLES = (".csv", ".tsv")
_AXES = ("tx", "ty", "tz", "rx", "ry", "rz")
_COLUMNS = {"frequency": "frequency|freq|f|omega", "damping": "damping(ratio)?|zeta|xi"} | {
    axis: f"{axis}|{axis[0]}{index % 3 + 1}" for index, axis in enumerate(_AXES)
}
_TITLE = re.compile(r"([^\[(]*?)(?:[\[(](.*)[\])]|[ _](Hz|rad/s|%))?", re.IGNORECASE)
_NUMBER = re.compile(rf"[-+]?{NUMBER}")


def load_modes(path: str | os.PathLike[str]) -> list[Mode]:
    """Read the `modes` of a flexible appendage from a CSV file.

    Its header names the columns ``frequency [Hz]``, ``damping``, and the participation factors ``Tx`` to ``Rz``, in any
    order and each with an optional unit. Other columns, rows above the header and empty rows are passed over.
    """
    text = read_text(Path(path), LARGEST)
    for delimiter in ",;\t":
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
        except csv.Error as error:
            raise FileError(f"this is not a table: {error}", source=f"{path}:{reader.line_num}") from None
        for index, (line, cells) in enumerate(rows):
            if len(columns := _header(cells, f"{path}:{line}")) > 2:
                if missing := [name for name in _COLUMNS if name not in columns]:
                    raise FileError(f"the header has no column {', '.join(missing)}", source=f"{path}:{line}")
                body = [(n, row) for n, row in rows[index + 1 :] if any(row) and not row[0].startswith("#")]
                if not body:
                    raise FileError("the table has no row below its header", source=f"{path}:{line}")
                commas = _has_decimal_commas(
                    [row[at] for _, row in body for at, _ in columns.values() if at < len(row)]
                )
                return [_mode(row, len(cells), columns, commas, f"{path}:{n}") for n, row in body]
    raise FileError("no row is a header such as: frequency [Hz], damping, Tx, Ty, Tz, Rx, Ry, Rz", source=str(path))


def _header(cells: list[str], source: str) -> dict[str, tuple[int, str]]:
    """Return the position and the unit of each known column."""
    columns: dict[str, tuple[int, str]] = {}
    for position, cell in enumerate(cells):
        if len(cell) < 100 and (match := _TITLE.fullmatch(" ".join(cell.split()))):
            word, unit = re.sub(r"[\s_]", "", match[1].lower()), (match[2] or match[3] or "").strip()
            for name in (name for name, pattern in _COLUMNS.items() if re.fullmatch(pattern, word)):
                if name in columns:
                    raise FileError(f"two columns hold the {name}", source=source)
                columns[name] = position, {"-": "", "1": "", "hz": "Hz", "rad/s": "rad/s"}.get(unit.lower(), unit)
    return columns


def _has_decimal_commas(cells: list[str]) -> bool:
    """Whether commas mark decimals: no number has a point, and some comma cannot be one that parts thousands."""
    plain = any("," in cell and not re.fullmatch(r"[-+]?[1-9][0-9]{0,2}(,[0-9]{3})+", cell) for cell in cells)
    return plain and not any(re.search(r"[0-9]\.[0-9]", cell) for cell in cells)


def _mode(cells: list[str], width: int, columns: dict[str, tuple[int, str]], commas: bool, source: str) -> Mode:
    if any(cells[width:]):
        raise FileError("the row is longer than the header. With decimal commas, part the cells by ;", source=source)
    values: dict[str, Any] = {}
    for name, (position, unit) in columns.items():
        cell = cells[position].replace("\N{MINUS SIGN}", "-") if position < len(cells) else ""
        cell = cell.replace(",", ".") if commas else cell
        if not cell or "," in cell:
            cause = f"it is unclear whether the comma in {cell!r} marks decimals" if cell else "the cell is empty"
            raise FileError(f"column {name}: {cause}. Write a plain number with a point.", source=source)
        if re.fullmatch(rf"\({NUMBER}\)", cell):
            raise FileError(f"column {name}: {cell} may be a negative number. Write it with a sign.", source=source)
        is_number = bool(_NUMBER.fullmatch(cell))
        if is_number and name == "frequency" and not unit:
            raise FileError("the frequency has no unit. Write [Hz] or [rad/s] in its header.", source=source)
        values[name] = f"{cell} {unit}" if is_number and unit else float(cell) if is_number else cell
    try:
        return Mode(
            frequency=values["frequency"],
            damping=values["damping"],
            participation=tuple(map(values.__getitem__, _AXES)),
        )
    except ModelError as error:
        error.source = source
        raise
