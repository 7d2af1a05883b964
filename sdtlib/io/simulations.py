"""Simulations and files: signals as CSV, and worst cases from a result.json."""

from __future__ import annotations

import csv
import io
import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..common import units
from ..common.budget import Progress
from ..common.errors import FileError, InvalidValueError, ModelError, unknown_name
from ..common.guard import entry_point
from ..diagram.model import Model
from ..requirements.claim import Claim
from ..simulation.replay import Replay, replay_case
from ..simulation.result import Simulation
from ..simulation.signals import TimeTable
from ..study.verdicts import Verification
from .files import read_text, write_bytes
from .results import RESULT
from .table import Row, is_number, is_row_of_units, read_table, starts_with_number


@entry_point
def save_csv(path: str | os.PathLike[str], simulation: Simulation) -> None:
    """Write a row for each time and a column for each channel, in SI, under one line of names.

    Parameters
    ----------
    path
        The file to write. If writing fails, the old one stays as it was.
    simulation
        What `simulate` returned.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> run = sdt.simulate(sdt.tf([1], [1, 1]), 20, {"u": sdt.Sine(6.0)})
    >>> sdt.save_csv("signals.csv", run)
    """
    write_bytes(Path(path), csv_bytes(simulation))


def csv_bytes(simulation: Simulation) -> bytes:
    # A spreadsheet would run a name that starts like a formula.
    names = [label if label[:1].isalnum() else f"'{label}" for label in ("time", *simulation.labels)]
    header, content = io.StringIO(), io.BytesIO()
    csv.writer(header, lineterminator="\n").writerow(" ".join(name.splitlines()) for name in names)
    content.write(header.getvalue().encode())
    np.savetxt(content, np.column_stack([simulation.times, simulation.values]), "%.12g", ",")
    return content.getvalue()


def load_table(path: Path) -> TimeTable:
    """Read times, then a column for each channel, from a CSV file. A header and units are optional."""
    table = read_table(path, _find_header)
    if table is None or len(table.units) < 2:
        raise FileError("each row must have a time and the same number of values", source=str(path))
    expected = ["s", *[None] * (len(table.units) - 1)]
    numbers = []
    for row, cells in zip(table.rows, table.texts(range(len(expected))), strict=True):
        try:
            numbers.append([_number(*cell) for cell in zip(cells, table.units, expected, strict=True)])
        except ModelError as error:
            raise row.error(error.cause) from None
    try:
        return TimeTable(np.array(numbers)[:, 0], np.array(numbers)[:, 1:])
    except ModelError as error:
        raise FileError(error.cause, source=str(path)) from None


def _find_header(rows: Sequence[Row]) -> int | None:
    """Return the place of the names above the first row of numbers, and above its row of units, if it has one."""
    first = next((i for i, row in enumerate(rows) if len(row.cells) > 1 and starts_with_number(row.cells[0])), None)
    if first is None:
        return None
    above = [index for index in range(first) if len(rows[index].cells) > 1 or is_row_of_units(rows[index])]
    if len(above) > 1 and is_row_of_units(rows[above[-1]]):
        above.pop()
    if not above:
        if not all(row.cells[0].startswith("#") for row in rows[:first]):
            raise rows[first].error("a table with a title needs a header too, such as: time [s], torque [N m]")
        return -1
    name, *others = rows[above[-1]].cells
    if any(map(starts_with_number, others)) and not name.lower().startswith("t"):
        raise rows[above[-1]].error(f"{name!r} is no time, and the row is no header")
    return above[-1]


def _number(cell: str, unit: str, expected: str | None) -> float:
    if is_number(cell) and not unit:
        return float(cell)
    text = f"{cell} {unit}" if is_number(cell) else cell
    if expected is None and (measurement := units.split(units.plain(text))):
        units.refuse_lone_gram(measurement[1])
    return units.read_measurement(text, "a cell", expected)[0]


@entry_point
def replay(
    model: Model,
    requirement: str,
    result: Verification | str | os.PathLike[str],
    *,
    duration: float | str | None = None,
    step: float | str | None = None,
    seed: int = 0,
    time_limit: float | None = None,
    progress: Progress | None = None,
) -> Replay:
    """Simulate the worst case of a requirement, from what `verify` returned, or from its result.json or that folder.

    A peak gain is driven by a unit sine at the worst frequency and in the worst direction, and an H2 norm by unit white
    noise. The system is the scaled, linear one that `verify` analysed.

    Parameters
    ----------
    model
        A `Model`, as `load` returns it.
    requirement
        The requirement's name.
    result
        A `Verification`, or the path of a saved one.
    duration
        In seconds. By default, long enough to settle.
    step
        The time step, in seconds, if not the default.
    seed
        Seeds all that is random. The same seed gives the same result.
    time_limit
        Seconds, after which the work ends with what it has. The default is 600.
    progress
        Called with the name of each stage, and the share of it that is done or None.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> gain, pole = sdt.Tunable("g", 1, range=(0.5, 2)), sdt.Parameter("k", 2, percent=50)
    >>> lag = sdt.Transfer(input="u", value=gain / (sdt.s + pole))
    >>> peak = sdt.Requirement(norm="hinf", inputs="u", outputs="y", limit=1.5, minimize=True)
    >>> model = sdt.Model({"y": lag}, inputs={"u": 1}, requirements={"peak": peak})
    >>> played = sdt.replay(model, "peak", sdt.verify(model))
    >>> round(float(played.simulation["y"].max()), 1)
    1.0
    """
    if requirement not in model.requirements:
        raise unknown_name("requirement", requirement, model.requirements)
    if not isinstance(result, Verification | str | os.PathLike):
        raise InvalidValueError(f"the result must be that of verify, or the path of a result.json, not {result!r}")
    path = None if isinstance(result, Verification) else _result_file(result)
    try:
        case = _case(result.as_json() if isinstance(result, Verification) else read_result(result), requirement)
    except ModelError:
        raise
    except (AttributeError, LookupError, RecursionError, TypeError, ValueError) as error:
        raise FileError(f"this is not a whole result of sdtlib ({error})", source=str(path or "")) from None
    return replay_case(
        model, requirement, *case, duration=duration, step=step, seed=seed, time_limit=time_limit, progress=progress
    )


def _result_file(path: str | os.PathLike[str]) -> Path:
    return Path(path) / RESULT if os.path.isdir(path) else Path(path)


def read_result(path: str | os.PathLike[str]) -> Any:
    """Return the content of a result.json, or of the one in a folder."""
    text = read_text(file := _result_file(path))
    try:
        return json.loads(text)
    except (RecursionError, ValueError) as error:
        raise FileError(f"this is not a whole result of sdtlib ({error})", source=str(file)) from None


def _case(content: Mapping[str, Any], name: str) -> tuple[dict[str, Any], float, float | None]:
    if name not in content["requirements"]:
        raise unknown_name("requirement of the result", name, content["requirements"])
    claim = Claim.read(content["requirements"][name])
    return content["values"] | content.get("fixed", {}) | claim.worst, claim.lower, claim.frequency
