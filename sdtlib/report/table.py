"""A table of plain text cells, which a terminal and a page both show."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Table:
    """The columns of figures are aligned on the right. Those of a table that `is_prose` are aligned on the left."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    is_prose: bool = False
