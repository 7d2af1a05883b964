"""Opens subsystems, so that a model is one diagram whose names are paths, such as ``wheels.unit_1.rotor``."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ..blocks.base import Block
from ..blocks.record import check_name
from ..blocks.values import Scalar
from ..common.errors import Place, WiringError
from .subsystem import Subsystem


@dataclass(frozen=True)
class Level:
    """The model itself, whose `name` is empty, or one use of a subsystem. Its sums may use `values`."""

    name: str
    blocks: Mapping[str, Block]
    connections: Sequence[Sequence[str]]
    inputs: Mapping[str, Any]
    signals: Mapping[str, Any]
    values: Mapping[str, Scalar]

    @property
    def prefix(self) -> str:
        """What turns a name of this level into a path."""
        return self.name and f"{self.name}."

    def place(self, section: str, key: str | int, *rest: str | int) -> Place:
        """Return the place in the whole model of an entry of this level."""
        if not self.name:
            return (section, key, *rest)
        if section == "blocks":
            return (section, f"{self.prefix}{key}", *rest)
        return ("blocks", self.name, section, key, *rest)

    def check_names(self, named: Sequence[str], signals: Sequence[str]) -> None:
        """Refuse a name that stands for two things. `named` are the named sums, and `signals` all that sums read."""
        owners: dict[str, str] = {}
        for section, names in {"blocks": self.blocks, "inputs": self.inputs, "signals": named}.items():
            for name in names:
                place = self.place(section, name)
                check_name(name, section.removesuffix("s"), place)
                if name in owners:
                    raise WiringError(f"the name {name!r} is already used under {owners[name]}", place)
                if name in signals and (name in self.values or name == "pi"):
                    meaning = "an argument" if self.name else "a parameter, a tunable, a constant"
                    raise WiringError(f"the name {name!r} already stands for {meaning} or pi", place)
                owners[name] = section


class Hierarchy:
    """The `levels` of a model, outermost first, with its `blocks` and its `subsystems` by their paths."""

    def __init__(self, top: Level) -> None:
        self.levels: list[Level] = []
        self.blocks: dict[str, Block] = {}
        self.subsystems: dict[str, Subsystem] = {}
        self._open(top)

    def _open(self, level: Level) -> None:
        self.levels.append(level)
        for name, block in level.blocks.items():
            path = level.prefix + check_name(name, "block", level.place("blocks", name))
            if isinstance(block, Subsystem):
                self.subsystems[path] = block
                self._open(Level(path, block.blocks, block.connections, block.inputs, block.signals, block.arguments))
            else:
                self.blocks[path] = block
