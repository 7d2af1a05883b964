"""Bulk data cards, and the geometry that they give."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ...common.errors import FileError
from ...numerics.linear import Array
from ..files import record

LARGEST_FILE = 2_000_000_000
_MOST_INCLUDES = 1000
_DEEPEST = 20
_ON_AXIS = 1e-12
"""What rounding leaves of the distance from an axis, as a share of the coordinates."""
_NUMBER = re.compile(r"([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+))(?:[ED]([-+]?[0-9]+)|([-+][0-9]+))?", re.IGNORECASE)
_LOOSE_PARAMETER = re.compile(r"PARAM\*?[\s,]+([A-Z][A-Z0-9]{0,7})[\s,=]+([^\s,=]+)[\s,]*")
_INCLUDE = re.compile(r"""^[ \t]*INCLUDE[ \t]+(?:'([^']{1,1000})'|"([^"]{1,1000})"|(\S+))""", re.IGNORECASE | re.M)

Entry = float | str
"""A field of a card. A blank one is the empty text."""


def read_bytes(path: Path) -> bytes:
    """Return the content of a regular file that is not empty."""
    try:
        if not path.is_file():
            raise FileError("it is not a file" if path.exists() else "there is no such file")
        if path.stat().st_size > LARGEST_FILE:
            raise FileError("the file is over 2 GB. Ask for displacements at the ports only, and for no stresses.")
        data = path.read_bytes()
    except OSError as error:
        raise FileError(f"cannot read the file: {error.strerror}") from None
    if not data:
        raise FileError("the file is empty")
    record(path, data)
    return data


def number(text: str) -> float | None:
    """Read a number as NASTRAN writes it, such as 1.5E-3, 1.5D-3 or 1.5-3; return None for anything else."""
    match = _NUMBER.fullmatch(text) if len(text) <= 40 else None
    value = float(f"{match[1]}e{match[2] or match[3] or 0}") if match else math.nan
    return value if math.isfinite(value) else None


@dataclass(frozen=True)
class Card:
    """The fields that follow a card's name, counted from 0, with the continuation marks left out."""

    name: str
    fields: Sequence[Entry]

    def text(self, index: int) -> str:
        return str(self.fields[index]) if index < len(self.fields) else ""

    def real(self, index: int, default: float = 0.0) -> float:
        entry = self.fields[index] if index < len(self.fields) else ""
        if entry == "":
            return default
        if isinstance(entry, str) or not math.isfinite(entry):
            raise FileError(f"a {self.name} card has {entry!r} where a number belongs")
        return entry

    def integer(self, index: int, default: int = 0) -> int:
        return int(self.real(index, default))

    def vector(self, index: int) -> Array:
        return np.array([self.real(index + step) for step in range(3)])


@dataclass
class Deck:
    """Cards by name and identifier, and the value of each PARAM. `complete` says that no PARAM can be missing."""

    cards: dict[str, dict[int, Card]] = field(default_factory=dict)
    parameters: dict[str, Entry] = field(default_factory=dict)
    complete: bool = False
    _systems: dict[int, tuple[str, Array, Array]] = field(default_factory=dict, repr=False)

    def add(self, name: str, fields: Sequence[Entry]) -> None:
        if name == "PARAM" and len(fields) > 1:
            self.parameters[str(fields[0])] = fields[1]
        elif name == "GRDSET":
            self.cards[name] = {0: Card(name, fields)}
        elif fields and not isinstance(fields[0], str):
            card = Card(name, fields)
            self.cards.setdefault(name, {})[card.integer(0)] = card

    def find(self, name: str, identifier: int) -> Card | None:
        return self.cards.get(name, {}).get(identifier)

    def placement(self, grid: int) -> tuple[Array, Array] | None:
        """Return a grid's position, and the axes of its output as columns, in the basic system; None if unknown."""
        if (card := self.find("GRID", grid)) is None:
            return None
        defaults = self.find("GRDSET", 0) or Card("GRDSET", ())
        position = self._position(card.integer(1, defaults.integer(1)), card.vector(2), 0)
        kind, origin, axes = self._system(card.integer(5, defaults.integer(5)), 0)
        x, y, z = (position - origin) @ axes
        if math.hypot(x, y) <= _ON_AXIS * max(np.abs(position).max(), np.abs(origin).max()):
            kind = "R"  # On the axis no direction is radial, and NASTRAN takes the system's rectangular axes.
        around, down = math.atan2(y, x), math.atan2(math.hypot(x, y), z)
        radial = np.array([math.cos(around), math.sin(around), 0])
        tangent, up = np.array([-radial[1], radial[0], 0]), np.array([0, 0, 1.0])
        outward = math.sin(down) * radial + math.cos(down) * up
        local = {"R": np.eye(3), "C": [radial, tangent, up], "S": [outward, np.cross(tangent, outward), tangent]}
        return position, axes @ np.array(local[kind]).T

    def _position(self, system: int, coordinates: Array, depth: int) -> Array:
        kind, origin, axes = self._system(system, depth)
        radius, first, second = coordinates[0], *np.radians(coordinates[1:])
        if kind == "C":
            coordinates = np.array([radius * np.cos(first), radius * np.sin(first), coordinates[2]])
        elif kind == "S":
            coordinates = radius * np.r_[np.sin(first) * np.array([np.cos(second), np.sin(second)]), np.cos(first)]
        return origin + axes @ coordinates

    def _system(self, system: int, depth: int) -> tuple[str, Array, Array]:
        """Return the kind (R, C or S), the origin and the axes of a coordinate system."""
        if system == 0:
            return "R", np.zeros(3), np.eye(3)
        if system not in self._systems:
            card = next(filter(None, (self.find(f"CORD2{kind}", system) for kind in "RCS")), None)
            if card is None or depth > _DEEPEST:
                raise FileError(
                    f"coordinate system {system} is not defined by a chain of CORD2R, CORD2C or CORD2S cards. "
                    "Define it so, or use the basic system at the constrained grids and at the ports."
                )
            origin, on_z, in_plane = (self._position(card.integer(1), card.vector(i), depth + 1) for i in (2, 5, 8))
            y = np.cross(on_z - origin, in_plane - origin)
            if not y.any():
                raise FileError(f"the three points of coordinate system {system} are on one line")
            axes = np.column_stack([np.cross(y, on_z - origin), y, on_z - origin])
            self._systems[system] = card.name[-1], origin, axes / np.linalg.norm(axes, axis=0)
        return self._systems[system]


def parse_cards(lines: Iterable[str]) -> Deck:
    """Read cards in the small, large or free field format."""
    deck = Deck(complete=True)
    name, fields = "", list[Entry]()
    for line in lines:
        line = line.partition("$")[0].expandtabs().upper().rstrip()
        if not line:
            continue
        if line.lstrip().startswith("PARAM") and "," in line:
            line = line.lstrip()
        if line.startswith("PARAM") and (loose := _LOOSE_PARAMETER.fullmatch(line)):
            line = f"PARAM,{loose[1]},{loose[2]}"
        if "," in line[:10]:
            head, *texts = line.split(",")
        else:
            head = line[:8]
            width = 16 if "*" in head else 8
            texts = [line[start : start + width] for start in range(8, 72, width)]
        head = head.strip()
        count = 4 if "*" in head else 8
        texts = texts[:count] if len(texts) <= count + 1 else texts
        if head[:1].isalpha():
            deck.add(name, fields)
            name, fields = head.rstrip("* "), []
        if name == "ENDDATA":
            break
        for text in map(str.strip, texts + [""] * (-len(texts) % count)):
            fields.append(text if (value := number(text)) is None else value)
    deck.add(name, fields)
    return deck


def case_control_parameter(line: str) -> dict[str, Entry]:
    """Return the PARAM on a line of the case control, if there is one. Commas, blanks or = may part its fields."""
    found = _LOOSE_PARAMETER.fullmatch(line.partition("$")[0].strip().upper())
    if not found:
        return {}
    return {found[1]: found[2] if (value := number(found[2])) is None else value}


def read_deck(path: Path) -> Deck:
    """Read an input deck, or only its bulk data, with the files that it includes."""
    lines = list(_lines(path, path.parent, [], 0))
    start = next((i + 1 for i, line in enumerate(lines) if re.match(r"\s*BEGIN\s+BULK", line, re.IGNORECASE)), 0)
    deck = parse_cards(lines[start:])
    for line in lines[:start]:
        deck.parameters |= case_control_parameter(line)
    deck.complete = start > 0
    if "GRID" not in deck.cards:
        raise FileError("there are no GRID cards in it, so it is not a NASTRAN deck")
    return deck


def _lines(path: Path, folder: Path, read: list[Path], depth: int) -> Iterator[str]:
    read.append(path)
    if depth > _DEEPEST or len(read) > _MOST_INCLUDES:
        raise FileError(f"the INCLUDE statements do not end: {path.name} includes itself, or there are too many")
    try:
        text = read_bytes(path).decode("latin-1")
    except FileError as error:
        raise FileError(f"it includes {path}: {error.cause}" if depth else error.cause) from None
    end = 0
    for match in _INCLUDE.finditer(text):
        yield from text[end : match.start()].splitlines()
        name = re.sub(r"\s*\n\s*", "", match[1] or match[2] or match[3]).replace("\\", "/")
        yield from _lines(folder / name if (folder / name).exists() else path.parent / name, folder, read, depth + 1)
        end = match.end()
    yield from text[end:].splitlines()
