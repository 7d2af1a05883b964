"""Reading and writing files, with clear errors and no half-written results."""

from __future__ import annotations

import codecs
import hashlib
import os
import uuid
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from ..common.errors import FileError, ModelWarning

LARGEST_TEXT = 20_000_000
_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_DIGESTS: ContextVar[dict[str, str]] = ContextVar("digests")


@contextmanager
def recording() -> Iterator[dict[str, str]]:
    """Gather the SHA-256 of each file that the body reads."""
    token = _DIGESTS.set({})
    try:
        yield _DIGESTS.get()
    finally:
        _DIGESTS.reset(token)


def record(path: Path, data: bytes) -> None:
    _DIGESTS.get({})[str(path)] = hashlib.sha256(data).hexdigest()


def read_text(path: Path, largest: int = LARGEST_TEXT) -> str:
    """Return a file's text, with plain line ends. It is UTF-8, UTF-16 or UTF-32 or, failing these, Windows-1252."""
    try:
        with path.open("rb") as stream:
            data = stream.read(largest + 1)
    except OSError as error:
        raise FileError(f"cannot read the file: {error.strerror}", source=str(path)) from None
    if len(data) > largest:
        raise FileError(f"the file is larger than the limit of {largest / 1e6:g} MB", source=str(path))
    record(path, data)
    unmarked = "utf-16-be" if data[:4:2] == b"\0\0" else "utf-16-le" if data[1:4:2] == b"\0\0" else ""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), unmarked)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        source = f"{path}:{data.count(10, 0, error.start) + 1}"
        if encoding:
            raise FileError(
                f"the file starts as {error.encoding}, but is not. Save it as UTF-8.", source=source
            ) from None
        # The degree sign, the micro sign and the middle dot have the same bytes in the other Windows code pages.
        text = data.decode("cp1252", "replace")
        warnings.warn(ModelWarning("the file is not UTF-8, so it is read as Windows-1252", source=source), stacklevel=2)
    return text.replace("\r\n", "\n").replace("\r", "\n")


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
