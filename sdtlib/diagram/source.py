"""Where in a file each part of a model was written."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field

from ..lft.errors import ModelError, Place


@dataclass(frozen=True)
class Source:
    """A file's name and the line of each place in it. A model built in Python has the empty source."""

    file: str = ""
    lines: Mapping[Place, int] = field(default_factory=dict)

    def locate(self, place: Place) -> str:
        """Return ``file:line`` for the place, or for the nearest one around it that was written."""
        known = (self.lines[place[:length]] for length in range(len(place), -1, -1) if place[:length] in self.lines)
        return f"{self.file}:{next(known, 1)}" if self.file else ""

    @contextmanager
    def locating(self) -> Iterator[None]:
        """Add the file and line to any `ModelError` that the body raises."""
        try:
            yield
        except ModelError as error:
            error.source = error.source or self.locate(error.place)
            raise
