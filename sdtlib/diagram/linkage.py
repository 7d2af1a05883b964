"""The graph of mechanical connections."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import networkx as nx

from ..blocks.base import ORIGIN, TIP, MechanicalBlock, Mechanics
from ..blocks.record import check_name
from ..common.errors import InvalidValueError, Place, WiringError, unknown_name, within
from ..lft.core import size_text
from ..lft.expression import Dynamics
from .hierarchy import Hierarchy
from .terminals import PORT_SIGNALS, Port

GROUND = "ground"
"""In a connection, holds the port next to it still, wherever that is. A block of the same name takes precedence."""


class Joint(NamedTuple):
    """Two ports that move alike, parent first; None stands for the ground."""

    ports: tuple[Port | None, Port | None]
    place: Place


class Linkage:
    """Mechanical blocks, and which of their ports are joined.

    Of the `joints`, those in `tree` span the blocks, each of `loops` closes a loop, and `anchors` are to the ground.
    The `root` is the block from which the chains start; where they start at the ground, it is the first with mass.
    """

    def __init__(self, hierarchy: Hierarchy) -> None:
        self.blocks, self._subsystems = hierarchy.blocks, hierarchy.subsystems
        self.mechanics: dict[str, Mechanics] = {}
        for name, block in self.blocks.items():
            if isinstance(block, MechanicalBlock):
                with within("blocks", name):
                    self.mechanics[name] = _checked(block.mechanics())
        self._exposed: dict[str, Port] = {}
        for name, subsystem in sorted(self._subsystems.items(), key=lambda item: -item[0].count(".")):
            for port_name, target in subsystem.ports.items():
                with within("blocks", name, "ports", port_name):
                    self._exposed[f"{name}.{port_name}"] = self.port(f"{name}.{target}")
        self.joints: list[Joint] = []
        for level in hierarchy.levels:
            for row, chain in enumerate(level.connections):
                with within(*(place := level.place("connections", row))):
                    self.joints += [Joint(ports, place) for ports in self._pairs(chain, level.prefix)]
        self.tree, self.loops, self.anchors = list[Joint](), list[Joint](), list[Joint]()
        joined, children = nx.utils.UnionFind(self.mechanics), set()
        for joint in self.joints:
            parent, child = joint.ports
            if parent is None or child is None:
                self.anchors.append(joint)
            elif joined[parent.block] == joined[child.block]:
                self.loops.append(joint)
            else:
                self.tree.append(joint)
                joined.union(parent.block, child.block)
                children.add(child.block)
        named = [port.block for joint in self.joints for port in joint.ports if port] + list(self.mechanics)
        self.root = next((name for name in named if name not in children), None)
        if self.anchors and not self.mechanics[str(self.root)].mass.nominal.any():
            self.root = next((name for name in named if self.mechanics[name].mass.nominal.any()), self.root)
        for name in self.mechanics:
            if joined[name] != joined[self.root]:
                through = ", other than through the ground" if self.anchors else ""
                raise WiringError(
                    f"it is not attached to {self.root}{through}. Add it to a row of connections.", ("blocks", name)
                )

    def port(self, text: str) -> Port:
        """Return the port that ``block.port`` names; a bare block name stands for its origin."""
        block, name = self._split(text)
        if block in self._subsystems:
            if (full := f"{block}.{name}") in self._exposed:
                return self._exposed[full]
            inner = [known for known in (*self.mechanics, *self._subsystems) if known.rpartition(".")[0] == block]
            ports = [f"{block}.{known}" for known in self._subsystems[block].ports]
            raise unknown_name("block or port", full, ports + inner)
        if block in self.blocks and block not in self.mechanics:
            raise WiringError(f"{block} is a signal block, which has no ports: it is wired by its input and its name")
        if block not in self.mechanics:
            raise unknown_name("block", block, [*self.mechanics, *self._subsystems])
        if name not in self.mechanics[block].ports:
            raise unknown_name("port", text, (f"{block}.{known}" for known in self.mechanics[block].ports))
        return Port(block, name)

    def _split(self, text: str) -> tuple[str, str]:
        """Return the block or the subsystem that a text names, and the name of the port."""
        if text in self.blocks or text in self._subsystems:
            return text, ORIGIN
        block, *rest = text.split(".")
        while len(rest) > 1 and block in self._subsystems:
            block += f".{rest.pop(0)}"
        return block, ".".join(rest)

    def _pairs(self, chain: Sequence[str], prefix: str) -> list[tuple[Port | None, Port | None]]:
        if not isinstance(chain, list | tuple) or len(chain) < 2 or not all(isinstance(text, str) for text in chain):
            raise WiringError(f"a connection is a list of two or more names, such as [hub.P1, array], not {chain!r}")
        ports, exits = list[Port | None](), list[Port | None]()
        for index, text in enumerate(prefix + text for text in chain):
            bare = text in self.blocks or text in self._subsystems
            with within(index):
                port = None if text == prefix + GROUND and not bare else self.port(text)
            ports.append(port)
            exits.append(self._far_side(text) if port and (index or bare) else port)
        pairs = list(zip(exits, ports[1:], strict=False))
        for parent, child in pairs:
            if parent == child:
                raise WiringError(f"{parent or GROUND} is joined to itself")
        return pairs

    def _far_side(self, text: str) -> Port:
        block, name = self._split(text)
        if block in self._subsystems:
            passes = {ORIGIN, TIP} <= self._subsystems[block].ports.keys() and name in (ORIGIN, TIP)
        else:
            passes = getattr(self.blocks[block], "two_port", False)
        return self.port(f"{block}.{ORIGIN if name == TIP else TIP}" if passes else text)


def _checked(mechanics: Mechanics) -> Mechanics:
    """Refuse equations that do not fit together, as those of a user's own block class may."""
    size = mechanics.size
    shapes = {"mass": (mechanics.mass, size >= 6 and mechanics.mass.shape == (size, size))}
    shapes |= {f"port {name}": (lft, lft.shape == (6, size)) for name, lft in mechanics.ports.items()}
    shapes |= {f"input {name}": (lft, lft.shape[0] == size) for name, lft in mechanics.inputs.items()}
    shapes |= {f"output {n}": (o, o.shape[1] in (size, 2 * size, 3 * size)) for n, o in mechanics.outputs.items()}
    if mechanics.restoring:
        shapes["restoring"] = (mechanics.restoring, mechanics.restoring.shape == (size, 2 * size))
    for what, (lft, fits) in shapes.items():
        if not fits:
            raise InvalidValueError(f"wrong size: its {what} is {size_text(lft)}, and it has {size} coordinates")
        if lft.states:
            raise InvalidValueError(f"its {what} depends on s. Give the block more coordinates in place of that.")
        # The ranks and zeros of a structure are settled by sampling real values, which would miss these.
        if any(isinstance(variable.quantity, Dynamics) for variable in lft.variables):
            raise InvalidValueError(f"its {what} depends on uncertain dynamics, which only a signal block may hold")
    if ORIGIN not in mechanics.ports:
        raise InvalidValueError(f"it has no port {ORIGIN!r}")
    for index in (*mechanics.imposed.values(), *mechanics.cyclic, *mechanics.rotors):
        if not 6 <= index < size:
            raise InvalidValueError(f"it marks the coordinate {index}, which is not one of its internal ones")
    for name in mechanics.signals:
        if check_name(name, "signal") in PORT_SIGNALS or mechanics.signals.count(name) > 1:
            raise InvalidValueError(f"its signal {name!r} has the name of another, or of one that every port has")
    return mechanics
