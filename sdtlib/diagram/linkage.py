"""The graph of mechanical connections."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import networkx as nx

from ..blocks.base import ORIGIN, TIP, Block, MechanicalBlock, Mechanics
from ..lft.errors import WiringError, unknown_name, within


class Port(NamedTuple):
    block: str
    name: str

    def __str__(self) -> str:
        return f"{self.block}.{self.name}"


class Linkage:
    """Mechanical blocks, and which of their ports are joined.

    `graph` has an edge from parent to child for each joint, with the two `ports` and the `place` in the model.
    The `root` is the block from which the chains start.
    """

    def __init__(self, blocks: Mapping[str, Block], connections: Sequence[Sequence[str]]) -> None:
        self._blocks = blocks
        self.mechanics: dict[str, Mechanics] = {}
        for name, block in blocks.items():
            if isinstance(block, MechanicalBlock):
                with within("blocks", name):
                    self.mechanics[name] = block.mechanics()
        self.graph = nx.MultiDiGraph()
        self.graph.add_nodes_from(self.mechanics)
        joined = nx.utils.UnionFind(self.mechanics)
        for row, chain in enumerate(connections):
            with within("connections", row):
                for parent, child in self._joints(chain):
                    if joined[parent.block] == joined[child.block]:
                        raise WiringError(
                            f"joining {parent} to {child} closes a loop, and the structure must be a tree"
                        )
                    joined.union(parent.block, child.block)
                    self.graph.add_edge(parent.block, child.block, ports=(parent, child), place=("connections", row))
        starts = [chain[0].partition(".")[0] for chain in connections] + list(self.mechanics)
        self.root = next((name for name in starts if not self.graph.in_degree(name)), None)
        for name in self.mechanics:
            if joined[name] != joined[self.root]:
                raise WiringError(
                    f"it is not attached to {self.root}. Add it to a row of connections.", ("blocks", name)
                )

    @property
    def joints(self) -> list[tuple[Port, Port]]:
        return [ports for _, _, ports in self.graph.edges(data="ports")]

    def port(self, text: str) -> Port:
        """Return the port that ``block.port`` names; a bare block name stands for its origin."""
        block, dot, name = text.partition(".")
        if block in self._blocks and block not in self.mechanics:
            raise WiringError(f"{block} is a signal block, which has no ports: it is wired by its input and its name")
        if block not in self.mechanics:
            raise unknown_name("block", block, self.mechanics)
        if dot and name not in self.mechanics[block].ports:
            raise unknown_name("port", text, (f"{block}.{known}" for known in self.mechanics[block].ports))
        return Port(block, name or ORIGIN)

    def _joints(self, chain: Sequence[str]) -> list[tuple[Port, Port]]:
        if not isinstance(chain, list | tuple) or len(chain) < 2 or not all(isinstance(text, str) for text in chain):
            raise WiringError(f"a connection is a list of two or more names, such as [hub.P1, array], not {chain!r}")
        ports = []
        for index, text in enumerate(chain):
            with within(index):
                ports.append(self.port(text))
        exits = [self._far_side(port) for port in ports]
        if "." in chain[0]:
            exits[0] = ports[0]
        return list(zip(exits, ports[1:], strict=False))

    def _far_side(self, port: Port) -> Port:
        if not getattr(self._blocks[port.block], "two_port", False):
            return port
        return Port(port.block, ORIGIN if port.name == TIP else TIP)
