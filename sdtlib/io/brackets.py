"""Matrices as MATLAB writes them, and lists whose commas may be decimal ones."""

from __future__ import annotations

import re
from typing import Any

from ..common import units
from ..common.errors import InvalidValueError
from ..common.units import NUMBER

DECIMAL_COMMA = (
    "a comma between two digits may be a decimal comma. Write decimals with a point, and a space after each comma."
)
_LARGEST = 100
_SIGNED = re.compile(rf"[-+]?{NUMBER}")
_OPERANDS = re.compile(r"(?<=[\w).])\s+(?=[\w(.])")
_GAP = re.compile(r"(?<=[\w).])\s+(?=[-+]?[\w(.])")


def read_matrix(text: str) -> list[Any] | None:
    """Return the entries, or the rows of entries, of a text in square brackets. None means that YAML reads it right.

    >>> read_matrix("[1 -2; a + b, 4]"), read_matrix("[0 0 2*x]"), read_matrix("[10 ms]")
    ([['1', '-2'], ['a + b', '4']], ['0', '0', '2*x'], None)
    """
    body = re.sub(r"(?<=\s)#.*", "", text).partition("[")[2].rpartition("]")[0]
    body = re.sub(r"\.\.\.[ \t]*\n", " ", body).replace("\N{MINUS SIGN}", "-").strip()
    _refuse_decimal_commas(body)
    if ";" not in body and ("," in body or not _has_gaps(body)):
        return None
    lines = [line for line in re.split("[;\n]", re.sub(r",\s*\n", ",", body)) if line.strip()]
    rows = [_entries(line) for line in lines]
    if len({len(row) for row in rows}) > 1:
        hint = f" Perhaps {DECIMAL_COMMA}" if re.search("[0-9],[0-9]", body) else ""
        raise InvalidValueError(f"wrong size: the rows have different lengths.{hint}")
    return rows[0] if len(rows) == 1 else rows


def read_call(text: str) -> list[Any] | None:
    """Return the matrix that ``eye(3)`` or ``diag([1 2 3])`` stands for, and None for any other text."""
    if match := re.fullmatch(r"eye\(\s*([0-9]{1,9})\s*\)", text):
        entries = ["1"] * min(int(match[1]), _LARGEST + 1)
    elif match := re.fullmatch(r"diag\(\s*\[([^][]*)\]\s*\)", text):
        _refuse_decimal_commas(match[1])
        entries = [entry for row in match[1].replace("\N{MINUS SIGN}", "-").split(";") for entry in _entries(row)]
    else:
        return None
    if not 0 < len(entries) <= _LARGEST:
        raise InvalidValueError(f"eye and diag make matrices of 1 to {_LARGEST} rows")
    return [["0"] * index + [entry] + ["0"] * (len(entries) - index - 1) for index, entry in enumerate(entries)]


def _refuse_decimal_commas(body: str) -> None:
    """Refuse ``0,5, 1`` and ``1,05``. In ``0,0,1`` and ``1,0; 0,1`` the commas plainly part entries."""
    if "." in body or not re.search("[0-9],[0-9]", body):
        return
    for row in body.split(";"):
        groups = [group for group in re.split(r",?\s+", row) if re.search("[0-9]", group)]
        mixed = len(groups) > 1 and all(group.count(",") <= 1 for group in groups)
        if re.search("[0-9],0[0-9]", row) or (mixed and re.search("[0-9],[0-9]", row)):
            raise InvalidValueError(DECIMAL_COMMA)


def _outside_brackets(text: str, pattern: re.Pattern[str]) -> list[str]:
    """Split `text` wherever `pattern` matches outside round brackets."""
    pieces, start, depth, seen = [], 0, 0, 0
    for match in pattern.finditer(text):
        depth, seen = depth + text.count("(", seen, match.start()) - text.count(")", seen, match.start()), match.start()
        if not depth and not re.match(r"(deg|rad)\b", text[match.end() : match.end() + 4]):
            pieces.append(text[start : match.start()])
            start = match.end()
    return [*pieces, text[start:]]


def _has_gaps(row: str) -> bool:
    """Whether spaces part entries, in a row that could otherwise be one expression or one number with its unit."""
    if len(words := row.split()) > 1 and all(map(_SIGNED.fullmatch, words)):
        return True
    return not units.split(units.plain(row)) and len(_outside_brackets(row, _OPERANDS)) > 1


def _entries(row: str) -> list[str]:
    if "," in row:
        return [entry.strip() for entry in row.strip().removesuffix(",").split(",")]
    return [row.strip()] if units.split(units.plain(row)) else _outside_brackets(row.strip(), _GAP)
