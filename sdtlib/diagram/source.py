"""Where in a file each part of a model was written."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field

from ..common.errors import ModelError, Place

_INSIDE = ("blocks", "connections", "inputs", "signals", "ports")


@dataclass(frozen=True)
class Source:
    """A file's name and the line of each place in it. A model built in Python has the empty source.

    `parts` holds the source of the definition of each subsystem among the blocks. `digests` has the SHA-256 of
    each file that was read for the model. If the model is one `configuration` of the file, each place says so.
    """

    file: str = ""
    lines: Mapping[Place, int] = field(default_factory=dict, repr=False)
    parts: Mapping[str, Source] = field(default_factory=dict)
    digests: Mapping[str, str] = field(default_factory=dict)
    configuration: str = ""

    def locate(self, place: Place) -> str:
        """Return ``file:line`` for the place, or for the nearest one around it that was written.

        For a place inside a subsystem, the line of each use comes first, and that of the definition last.
        """
        if len(place) > 1 and place[0] == "blocks":
            name, dot, rest = str(place[1]).partition(".")
            inner = ("blocks", rest, *place[2:]) if dot else place[2:]
            if name in self.parts and inner and inner[0] in _INSIDE:
                return ": ".join(filter(None, (self._line(("blocks", name)), self.parts[name].locate(inner))))
        return self._line(place)

    def _line(self, place: Place) -> str:
        known = (self.lines[place[:length]] for length in range(len(place), -1, -1) if place[:length] in self.lines)
        scope = f": in the configuration {self.configuration}" if self.configuration else ""
        return f"{self.file}:{next(known, 1)}{scope}" if self.file else ""

    @contextmanager
    def locating(self) -> Iterator[None]:
        """Add the file and line to any `ModelError` that the body raises."""
        try:
            yield
        except ModelError as error:
            error.source = error.source or self.locate(error.place)
            raise
