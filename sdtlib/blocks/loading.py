"""What a block may know of the file that it is read from."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

_LOADING: ContextVar[tuple[Path, str | None]] = ContextVar("loading", default=(Path(), None))


@contextmanager
def loading(folder: Path, name: str) -> Iterator[None]:
    """Tell the block that is being made its `name`, and the `folder` from which its file names start."""
    token = _LOADING.set((folder, name))
    try:
        yield
    finally:
        _LOADING.reset(token)


def current_folder() -> Path:
    """Return the folder of the file that is being read, or else the working directory."""
    return _LOADING.get()[0]


def current_name() -> str | None:
    """Return the name of the block that is being read; a block made in Python has none."""
    return _LOADING.get()[1]
