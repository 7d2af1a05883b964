"""Writes a controller as a part, for use in model files."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from ..common.errors import InvalidValueError
from ..common.guard import entry_point
from ..lft.system import as_system
from ..numerics.linear import Array
from .files import write_bytes


def _rows(key: str, matrix: Array) -> list[str]:
    return [f"    {key}:", *(f"      - {row}" for row in matrix.tolist())]


@entry_point
def save_controller(path: str | os.PathLike[str], controller: Any) -> None:
    """Write a system, to full precision, as a part with the key `input`. A model file uses its path as a block type.

    Parameters
    ----------
    path
        The file to write. If writing fails, the old one stays as it was.
    controller
        A system with nothing uncertain.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> sdt.save_controller("lead.yaml", sdt.tf([1, 1], [0.1, 1]))
    """
    system = as_system(controller)
    if system.quantities:
        raise InvalidValueError(f"the controller depends on {', '.join(system.quantities)}. Fix the values with at().")
    fixed = system.at()
    matrices = {key: getattr(fixed, key) for key in "ABCD"} if fixed.nstates else {"value": fixed.D}
    lines = [
        "format: 1",
        f"description: A controller of order {fixed.nstates}.",
        f"inputs: {{input: {fixed.ninputs}}}",
        "signals: {output: law}",
        "blocks:",
        "  law:",
        f"    type: {'state_space' if fixed.nstates else 'transfer'}",
        "    input: input",
        *(line for key, matrix in matrices.items() for line in _rows(key, matrix)),
    ]
    write_bytes(Path(path), "\n".join([*lines, ""]).encode())
