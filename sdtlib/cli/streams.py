"""Standard output and error that never end a run, whatever they can encode and whoever has stopped reading them."""

from __future__ import annotations

import contextlib
import errno
import os
from typing import Any, TextIO


class TolerantStream:
    """Escapes what the stream cannot encode. After an error, which is kept in `failure`, it drops all further text."""

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream or open(os.devnull, "w", encoding="utf-8")  # noqa: SIM115  (it lasts as long as the run)
        self.failure: OSError | None = None

    @property
    def has_lost_text(self) -> bool:
        """Whether text was lost that someone wanted.

        A closed pipe, which is EINVAL on Windows, means that nobody does.
        """
        return self.failure is not None and self.failure.errno not in (errno.EPIPE, errno.EINVAL)

    def write(self, text: str) -> int:
        if not isinstance(text, str):  # Click probes for a binary stream in this way.
            raise TypeError("only text can be written")
        encoding = getattr(self._stream, "encoding", None) or "utf-8"
        self._attempt(self._stream.write, text.encode(encoding, "backslashreplace").decode(encoding))
        return len(text)

    def flush(self) -> None:
        self._attempt(self._stream.flush)

    def _attempt(self, action: Any, *arguments: str) -> None:
        try:
            if self.failure is None:
                action(*arguments)
        except OSError as error:
            self.failure = error
            # Python flushes the stream again at exit, and would change the exit status if that failed.
            with contextlib.suppress(OSError, ValueError):
                os.dup2(os.open(os.devnull, os.O_WRONLY), self._stream.fileno())

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)
