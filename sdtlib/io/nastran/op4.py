"""The OP4 file of matrices, binary or text, which pyyeti reads."""

from __future__ import annotations

import re
import struct
import tempfile
import warnings
from pathlib import Path

import numpy as np

from ...common.errors import FileError
from .records import first_length, split_records
from .results import Results

_TEXT_HEADER = re.compile(rb"(?: *-?[0-9]{1,16}\b){2} +[0-9]{1,2} +[1-4][A-Za-z]")
_NO_LETTER = re.compile(rb"([0-9]\.[0-9]*)[0-9]([-+][0-9]{3})")
"""Fortran prints an exponent of three digits with no E, as in 1.25-102."""


def _with_letter(number: re.Match[bytes]) -> bytes:
    """Put the E in the place of the last digit, since fields have a fixed width. No structure depends on that digit."""
    return number[1] + b"E" + number[2]


def is_op4(data: bytes) -> bool:
    return first_length(data) in (24, 48) or bool(_TEXT_HEADER.match(data[:80]))


def read_op4(path: Path, data: bytes) -> Results:
    """Return all the matrices of the file, as sparse ones."""
    try:
        with np.printoptions():  # Importing pyyeti would change how all of the user's arrays print.
            from pyyeti.nastran import op4
    except ImportError:
        raise FileError("an OP4 file needs pyyeti. Install it with: pip install 'sdtlib[nastran]'") from None
    if not (is_text := _TEXT_HEADER.match(data[:80])):
        split_records(data)
    try:
        with warnings.catch_warnings(action="ignore"), tempfile.TemporaryDirectory() as folder:
            if is_text and _NO_LETTER.search(data):
                (path := Path(folder, "matrices.op4")).write_bytes(_NO_LETTER.sub(_with_letter, data))
            names, matrices, _, _ = op4.load(str(path), into="list", sparse=True)
    except (ValueError, TypeError, LookupError, ArithmeticError, MemoryError, OSError, RuntimeError, struct.error):
        raise FileError("the file is cut short or damaged: its matrices cannot be read") from None
    results = Results(matrices={name.upper(): matrix for name, matrix in zip(names, matrices, strict=True)})
    if len(results.matrices) < len(names):
        raise FileError("two matrices have the same name. Write one body to a file.")
    return results
