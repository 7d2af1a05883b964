"""Simulations and files: signals as CSV, and worst cases from a result.json."""

from __future__ import annotations

import csv
import io
import json
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..common.budget import Progress
from ..common.errors import FileError, InvalidValueError, ModelError, unknown_name
from ..diagram.model import Model
from ..simulation.replay import Replay, replay_case
from ..simulation.result import Simulation
from ..simulation.signals import TimeTable
from ..study.verdicts import Verification
from .files import read_text, write_bytes
from .results import RESULT


def save_csv(path: str | os.PathLike[str], simulation: Simulation) -> None:
    """Write a row for each time and a column for each channel, in SI, under one line of names."""
    # A spreadsheet would run a name that starts like a formula.
    names = [label if label[:1].isalnum() else f"'{label}" for label in ("time", *simulation.labels)]
    header, content = io.StringIO(), io.BytesIO()
    csv.writer(header, lineterminator="\n").writerow(" ".join(name.splitlines()) for name in names)
    content.write(header.getvalue().encode())
    np.savetxt(content, np.column_stack([simulation.times, simulation.values]), "%.12g", ",")
    write_bytes(Path(path), content.getvalue())


def load_table(path: Path) -> TimeTable:
    """Read times, then a column for each channel, from a CSV file that may start with a line of names."""
    rows = [row for row in csv.reader(read_text(path).splitlines()) if row]
    rows = rows[1:] if rows and rows[0][0].strip()[:1].isalpha() else rows
    try:
        table = np.array(rows, float)
        return TimeTable(table[:, 0], table[:, 1:])
    except ModelError as error:
        raise FileError(error.cause, source=str(path)) from None
    except (ValueError, IndexError):
        raise FileError("each row must have a time and the same number of values", source=str(path)) from None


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
    """
    if requirement not in model.requirements:
        raise unknown_name("requirement", requirement, model.requirements)
    if not isinstance(result, Verification | str | os.PathLike):
        raise InvalidValueError(f"the result must be that of verify, or the path of a result.json, not {result!r}")
    path = None if isinstance(result, Verification) else Path(result)
    path = path / RESULT if path and os.path.isdir(path) else path
    try:
        content = result.as_json() if isinstance(result, Verification) else json.loads(read_text(Path(str(path))))
        case = _case(content, requirement)
    except ModelError:
        raise
    except (AttributeError, LookupError, RecursionError, TypeError, ValueError) as error:
        raise FileError(f"this is not a whole result of sdtlib ({error})", source=str(path or "")) from None
    return replay_case(
        model, requirement, *case, duration=duration, step=step, seed=seed, time_limit=time_limit, progress=progress
    )


def _case(content: Mapping[str, Any], name: str) -> tuple[dict[str, Any], float, float | None]:
    import control

    if name not in content["requirements"]:
        raise unknown_name("requirement of the result", name, content["requirements"])
    claim, values = content["requirements"][name], {}
    for quantity, value in (content["values"] | content.get("fixed", {}) | claim["worst"]).items():
        if isinstance(value, Mapping):
            d, states = np.array(value["D"], float, ndmin=2), len(value["A"])
            shapes = {"A": (states, states), "B": (states, d.shape[1]), "C": (len(d), states)}
            value = control.ss(*(np.array(value[key], float).reshape(shape) for key, shape in shapes.items()), d, 0)
        values[quantity] = value
    lower, frequency = (math.inf if claim[key] is None else float(claim[key]) for key in ("lower", "frequency"))
    return values, lower, frequency
