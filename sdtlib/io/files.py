"""Reading and writing files, with clear errors and no half-written results."""

from __future__ import annotations

import codecs
import os
import uuid
from pathlib import Path

from ..lft.errors import FileError

LARGEST_TEXT = 20_000_000
_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(path: Path, largest: int = LARGEST_TEXT) -> str:
    """Return the text of a UTF-8 file, or of one whose byte-order mark says UTF-16 or UTF-32, with plain line ends."""
    try:
        with path.open("rb") as stream:
            data = stream.read(largest + 1)
    except OSError as error:
        raise FileError(f"cannot read the file: {error.strerror}", source=str(path)) from None
    if len(data) > largest:
        raise FileError(f"the file is larger than the limit of {largest / 1e6:g} MB", source=str(path))
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8")
    try:
        return data.decode(encoding).replace("\r\n", "\n").replace("\r", "\n")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise FileError("the file is not UTF-8 text. Save it as UTF-8.", source=f"{path}:{line}") from None


def make_directory(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise FileError(f"cannot make the folder: {error.strerror}", source=str(path)) from None


def write_bytes(path: Path, data: bytes) -> None:
    """Replace the file in one step, so that a failure leaves the old one as it was."""
    temporary = path.parent / f".{path.name}.{uuid.uuid4().hex}"
    try:
        temporary.write_bytes(data)
        os.replace(temporary, path)
    except OSError as error:
        raise FileError(f"cannot write the file: {error.strerror}", source=str(path)) from None
    finally:
        if os.path.lexists(temporary):
            temporary.unlink()
