"""What a block diagram shows: boxes with labelled pins, and the wires between them."""

from __future__ import annotations

import unicodedata
from dataclasses import dataclass, field
from typing import Any

from ...blocks.base import ORIGIN, Block, MechanicalBlock
from ...common.errors import unknown_name
from ...diagram.linkage import GROUND
from ...diagram.model import Model
from ...diagram.subsystem import OUTPUT, Subsystem
from ...lft.expression import Tunable

_LONGEST = 28


@dataclass(eq=False)
class Pin:
    box: Box = field(repr=False)
    label: str
    mechanical: bool


@dataclass(eq=False)
class Box:
    """`kind` is "mechanical", "signal", "subsystem", "sum", "input" or "outside". Wires enter at the left."""

    name: str
    kind: str
    caption: str = ""
    uncertain: list[str] = field(default_factory=list)
    tunable: list[str] = field(default_factory=list)
    left: list[Pin] = field(default_factory=list)
    right: list[Pin] = field(default_factory=list)

    @property
    def lines(self) -> list[tuple[str, str]]:
        """The style and the text of each line above the pins."""
        lines = [("name", self.name), ("caption", self.caption)]
        lines += [("uncertain", _listed("\N{GREEK CAPITAL LETTER DELTA}", self.uncertain))]
        lines += [("tunable", _listed("tune", self.tunable))]
        return [(style, text) for style, text in lines if text]


@dataclass(eq=False)
class Wire:
    source: Pin
    targets: list[Pin] = field(default_factory=list)


def columns(text: str) -> int:
    """Return the width of a text in a fixed-width font."""
    return sum(2 if unicodedata.east_asian_width(character) in "WF" else 1 for character in text)


def _brief(text: str) -> str:
    return text if len(text) <= _LONGEST else text[: _LONGEST - 1] + "…"


def _listed(mark: str, names: list[str]) -> str:
    shown = next((n for n in range(len(names), 1, -1) if len(" ".join(names[:n])) <= _LONGEST - 14), 1)
    more = [f"+{len(names) - shown}"] if len(names) > shown else []
    return " ".join([mark, *map(_brief, names[:shown]), *more]) if names else ""


def _factor(coefficient: Any) -> str:
    if isinstance(coefficient, float | int):
        return "+" if coefficient == 1 else "\N{MINUS SIGN}" if coefficient == -1 else f"{coefficient:+.4g}"
    return str(coefficient).replace("**", "^").replace(" ", "")


def _block_box(name: str, block: Block, model: Model, path: str) -> Box:
    quantities = {quantity.name: quantity for quantity in block.quantities()}
    stem = f"{path.replace('.', '_')}_delta"  # Uncertain dynamics are made by their block, and named after it.
    quantities |= {other: quantity for other, quantity in model.quantities.items() if other.startswith(stem)}
    tunable = [other for other, quantity in quantities.items() if isinstance(quantity, Tunable)]
    uncertain = [other for other in quantities if other not in tunable]
    if isinstance(block, Subsystem):
        return Box(name, "subsystem", f"{len(block.blocks)} blocks", uncertain, tunable)
    kind = "mechanical" if isinstance(block, MechanicalBlock) else "signal"
    return Box(name, kind, getattr(block, "type_name", type(block).__name__), uncertain, tunable)


class Scene:
    """One level of a model: the whole, or the subsystem at the path `inside`."""

    def __init__(self, model: Model, inside: str = "") -> None:
        level: Any = model
        for name in inside.split(".") if inside else ():
            known = [other for other, block in level.blocks.items() if isinstance(block, Subsystem)]
            if name not in known:
                raise unknown_name("subsystem", name, known)
            level = level.blocks[name]
        self._level, self._prefix = level, inside and f"{inside}."
        self.boxes = {name: Box(name, "input", f"input, {size}") for name, size in level.inputs.items()}
        self.boxes |= {
            name: _block_box(name, block, model, self._prefix + name) for name, block in level.blocks.items()
        }
        self.boxes |= {name: Box(name, "sum") for name in level.signals if "." not in name}
        wires: dict[tuple[Box, str, bool], Wire] = {}
        for start, end, edge in model.graph.edges(data=True):
            names, mechanical = [self._local(start), self._local(end)], edge["kind"] == "mechanical"
            if names[0] == names[1] and (not names[0] or isinstance(level.blocks.get(names[0]), Subsystem)):
                continue
            if inside and not all(names):
                if not mechanical:
                    continue
                names = [
                    name or self._outside(edge[other]) for name, other in zip(names, ("target", "source"), strict=True)
                ]
            source, target = (self.boxes.setdefault(name, Box(GROUND, "outside")) for name in names)
            label = self._port(source, edge["source"])
            if (source, label, mechanical) not in wires:
                source.right.append(Pin(source, label, mechanical))
                wires[source, label, mechanical] = Wire(source.right[-1])
            words = [self._port(target, edge["target"])]
            for coefficient, subscript, slot in edge.get("terms", ()):
                words += [(f"{slot}: " if slot else "") + _factor(coefficient) + (subscript and f"[{subscript}]")]
            target.left.append(Pin(target, _brief(" ".join(filter(None, words))), mechanical))
            wires[source, label, mechanical].targets.append(target.left[-1])
        for box in self.boxes.values():
            if len(box.left) == 1:
                box.left[0].label = box.left[0].label.removesuffix("+").strip()
        self.wires = list(wires.values())

    def _local(self, path: str) -> str:
        return path.removeprefix(self._prefix).partition(".")[0] if path.startswith(self._prefix) else ""

    def _outside(self, port: str) -> str:
        """Add a box for where a connection from outside meets this port, and return its key."""
        label = _outer_name(self._level, port.removeprefix(self._prefix))
        self.boxes.setdefault(f".{label}", Box(label, "outside", "port"))
        return f".{label}"

    def _port(self, box: Box, path: str) -> str:
        if box.kind == "outside":
            return ""
        label = path.removeprefix(self._prefix + box.name).removeprefix(".")
        if isinstance(block := self._level.blocks.get(box.name), Subsystem):
            label = "" if label == OUTPUT else _outer_name(block, label)
        return _brief(label.replace(f"{ORIGIN}.", ""))


def _outer_name(subsystem: Subsystem, path: str) -> str:
    """Return a port, or a signal of a port, inside a subsystem by the name that it has outside."""
    head, _, rest = path.partition(".")
    if isinstance(inner := subsystem.blocks.get(head), Subsystem):
        path = f"{head}.{_outer_name(inner, rest)}"
    for name, target in subsystem.ports.items():
        full = target if "." in target else f"{target}.{ORIGIN}"
        if f"{path}.".startswith(f"{full}."):
            return name + path.removeprefix(full)
    return path
