"""Tables of modes."""

from __future__ import annotations

import math
import os
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..blocks.bodies import Mode
from ..blocks.values import measure
from ..common import units
from ..common.errors import FileError, ModelError, ModelWarning
from ..common.guard import entry_point
from ..lft.expression import Expression, Quantity
from .document import LARGEST
from .table import Row, is_number, read_table, split_title, unit_size

TABLES = (".csv", ".tsv")
_AXES = ("tx", "ty", "tz", "rx", "ry", "rz")
_COLUMNS = {"frequency": "frequency|freq|f|omega", "damping": "damping(ratio)?|zeta|xi"} | {
    axis: f"{axis}|{axis[0]}{index % 3 + 1}" for index, axis in enumerate(_AXES)
}


@entry_point
def load_modes(path: str | os.PathLike[str]) -> list[Mode]:
    r"""Read the `modes` of a flexible appendage from a CSV file.

    Parameters
    ----------
    path : str or Path
        A table whose header names the columns ``frequency [Hz]``, ``damping``, and the participation factors ``Tx`` to
        ``Rz``, in any order. Units stand in the header or in a row under it. Other columns, and titles above the
        header, are passed over.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> from pathlib import Path
    >>> table = "frequency [Hz],damping,Tx,Ty,Tz,Rx,Ry,Rz\n1.25,0.005,0,0,3.4,0,-7.4,0"
    >>> _ = Path("array.csv").write_text(table)
    >>> len(sdt.load_modes("array.csv"))
    1
    """
    table = read_table(Path(path), _find_header, LARGEST)
    if table is None:
        raise FileError("no row is a header such as: frequency [Hz], damping, Tx, Ty, Tz, Rx, Ry, Rz", source=str(path))
    columns, modes = _columns(table.header), []
    for row, cells in zip(table.rows, table.texts(list(columns.values())), strict=True):
        try:
            values = {
                name: _value(name, cell, table.units[columns[name]], row)
                for name, cell in zip(columns, cells, strict=True)
            }
            participation = tuple(values[axis] for axis in _AXES)
            modes.append(Mode(frequency=values["frequency"], damping=values["damping"], participation=participation))
        except ModelError as error:
            error.source = row.source
            raise
    return modes


def _find_header(rows: Sequence[Row]) -> int | None:
    for index, row in enumerate(rows):
        if len(columns := _columns(row)) > 2:
            if missing := [name for name in _COLUMNS if name not in columns]:
                raise row.error(f"the header has no column {', '.join(missing)}")
            return index
    return None


def _columns(header: Row) -> dict[str, int]:
    """Return the position of each known column."""
    columns: dict[str, int] = {}
    for position, cell in enumerate(header.cells):
        word = re.sub(r"[\s_]", "", split_title(cell)[0].lower())
        for name in (name for name, pattern in _COLUMNS.items() if re.fullmatch(pattern, word)):
            if name in columns:
                raise header.error(f"two columns hold the {name}")
            columns[name] = position
    return columns


def _value(name: str, cell: str, unit: str, row: Row) -> Any:
    """Return a cell as `Mode` takes it.

    The column's unit applies unless the cell, or a parameter in it, has its own.
    """
    if is_number(cell):
        if name == "frequency" and not unit:
            raise FileError("the frequency has no unit. Write [Hz] or [rad/s] in its header.")
        return f"{cell} {unit}" if unit else float(cell)
    if not unit or units.split(units.plain(cell)):
        return cell
    value, size = measure(cell)[0], unit_size(unit, None)
    if not isinstance(value, Expression):
        return f"{value!r} {unit}"
    if math.isclose(size, 1) or any(quantity.unit for quantity in value.quantities.values()):
        return value
    if isinstance(value, Quantity):
        cause = f"{cell} has no unit, and is read in SI, not in {unit}. Give the parameter its unit."
        warnings.warn(ModelWarning(cause, source=row.source), stacklevel=2)
        return value
    return value * size
