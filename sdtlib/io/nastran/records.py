"""The Fortran records of binary result files."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from ...common.errors import FileError


@dataclass(frozen=True)
class Records:
    """The content of each record, and the byte order of the file."""

    contents: list[memoryview]
    order: Literal["little", "big"]


def first_length(data: bytes) -> int:
    """Return the length that the first record would have, in whichever byte order makes it short."""
    return min(int.from_bytes(data[:4], "little"), int.from_bytes(data[:4], "big"))


def split_records(data: bytes) -> Records:
    """Split a file into records, each of which has its length before it and after it."""
    order: Literal["little", "big"] = "little" if data[0] else "big"
    view, contents, start = memoryview(data), [], 0
    while start < len(data):
        end = start + 4 + int.from_bytes(data[start : start + 4], order)
        if data[end : end + 4] != data[start : start + 4] or end + 4 > len(data):
            raise FileError(f"the file is cut short or damaged: the record at byte {start} does not end")
        contents.append(view[start + 4 : end])
        start = end + 4
    return Records(contents, order)
