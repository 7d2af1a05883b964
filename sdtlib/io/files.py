"""Reading and writing files, with clear errors and no half-written results."""

from __future__ import annotations

import codecs
import hashlib
import os
import time
import uuid
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from pathlib import Path

from ..common.errors import FileError, ModelWarning

LARGEST_TEXT = 20_000_000
_ABANDONED_SECONDS = 30.0
"""A folder is locked for a few renames only, so a lock that lasts this long was left by a program that was killed."""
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


def named_file(folder: Path, name: str | os.PathLike[str]) -> Path:
    """Return the file that a model names, from `folder`. A backslash parts folders on every system, as on Windows."""
    return folder / name if os.path.lexists(folder / name) else folder / os.fspath(name).replace("\\", "/")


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


def prepare_folder(folder: Path, names: Iterable[str]) -> None:
    """Make a folder, and refuse it now, before any long work, if these files cannot be written into it."""
    make_directory(folder)
    for path in (folder / name for name in names):
        if os.path.isdir(path):
            raise FileError("cannot write the file: a folder has its name", source=str(path))
    with _staged(folder / "probe", b"probe", blamed=folder):
        pass


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        what = "write into the folder" if os.path.isdir(path) else "write the file"
        raise FileError(f"cannot {what}: {error.strerror}", source=str(path)) from None


@contextmanager
def _staged(path: Path, data: bytes, blamed: Path | None = None) -> Iterator[Path]:
    """Give a hidden file beside `path` that holds the data, and remove it afterwards if it is still there."""
    temporary = path.parent / f".{path.name}.{uuid.uuid4().hex}"
    try:
        with _writing(blamed or path):
            temporary.write_bytes(data)
        yield temporary
    finally:
        if os.path.lexists(temporary):
            temporary.unlink()


def write_bytes(path: Path, data: bytes) -> None:
    """Replace the file in one step, so that a failure leaves the old one as it was."""
    with _staged(path, data) as temporary, _writing(path):
        os.replace(temporary, path)


def write_together(folder: Path, contents: Mapping[str, bytes | None]) -> None:
    """Replace files that belong together, and remove those whose content is None. The last one is never missing.

    All are written out before any old one is touched, and the other old ones go before the last is replaced. So the
    files that exist are of one set, also if the program is killed, or if another writes to the same folder.
    """
    with ExitStack() as stack:
        staged = {
            name: stack.enter_context(_staged(folder / name, data))
            for name, data in contents.items()
            if data is not None
        }
        with _writing(folder), _locked(folder):
            for name in contents.keys() - list(staged)[-1:]:
                (folder / name).unlink(missing_ok=True)
            for name, temporary in reversed(staged.items()):
                os.replace(temporary, folder / name)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Keep other writers out, by a file that only one can create. That works on every system, and on network drives."""
    lock, waiting_since = folder / ".sdtlib.lock", time.monotonic()
    while True:
        try:
            lock.touch(exist_ok=False)
            break
        except FileExistsError:
            if time.monotonic() > waiting_since + _ABANDONED_SECONDS:
                lock.unlink(missing_ok=True)
                waiting_since = time.monotonic()
            time.sleep(0.05)
    try:
        yield
    finally:
        lock.unlink(missing_ok=True)
