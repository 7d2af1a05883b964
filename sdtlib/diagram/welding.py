"""Welds rigid bodies to what carries them, so that a tree of many bodies has few coordinates.

The equations are dense in the coordinates of all blocks, six for each. A rigid body that is fixed to another block adds
only its mass and its ports to that block, and needs none of its own.
"""

from __future__ import annotations

import copy
from collections.abc import Collection, Iterator
from dataclasses import replace

import networkx as nx
import numpy as np

from ..blocks.base import Mechanics
from ..blocks.orbit import Orbit
from ..lft.core import Lft, diagonal
from ..lft.reduction import reduce
from ..numerics.linear import Array, invert, multiply
from .linkage import Joint, Linkage
from .terminals import Port

_FEW_BLOCKS = 60
"""Up to this many blocks take under 50 MB as they are, and are left so."""


class Welding:
    """`linkage` is the `original` with rigid bodies welded in, except those in `apart`.

    `hosts` gives for each welded body the block that now holds it, and the map from that block's coordinates to its
    own.
    """

    def __init__(self, original: Linkage, apart: Collection[str] = ()) -> None:
        self.original = self.linkage = original
        self.hosts: dict[str, tuple[str, Array]] = {}
        if len(original.mechanics) <= _FEW_BLOCKS:
            return
        closing = {port.block for joint in (*original.loops, *original.anchors) for port in joint.ports if port}
        gone = set()
        for joint, parent, child in self._outwards():
            if child.block not in closing and child.block not in apart and self._weld(parent, child):
                gone.add(joint)
        self.linkage = copy.copy(original)
        self.linkage.mechanics = self._merged()
        self.linkage.tree, self.linkage.joints = (
            [self._moved(joint) for joint in joints if joint not in gone] for joints in (original.tree, original.joints)
        )

    def port(self, port: Port) -> Port:
        """Return where a port of the original is in the welded linkage."""
        return Port(self.hosts[port.block][0], str(port)) if port.block in self.hosts else port

    def neighbourhood(self, port: Port) -> set[str]:
        """Return the blocks that must stay apart for the load through a port to be known."""
        joints = [joint for joint in self.original.joints if port in joint.ports]
        return {port.block} | {other.block for joint in joints for other in joint.ports if other}

    def _moved(self, joint: Joint) -> Joint:
        first, second = (port and self.port(port) for port in joint.ports)
        return Joint((first, second), joint.place)

    def _outwards(self) -> Iterator[tuple[Joint, Port, Port]]:
        """Yield the joints of the tree from the root outwards, each with its nearer and its further port."""
        graph = nx.Graph()
        for joint in self.original.tree:
            ports = {port.block: port for port in joint.ports if port}
            graph.add_edge(*ports, joint=joint, ports=ports)
        for near, far in nx.bfs_edges(graph, self.original.root):
            edge = graph.edges[near, far]
            yield edge["joint"], edge["ports"][near], edge["ports"][far]

    def _weld(self, parent: Port, child: Port) -> bool:
        """Weld a block if it is rigid and sits at a certain place, and say whether it was."""
        body = self.original.mechanics[child.block]
        near, far = self.original.mechanics[parent.block].ports[parent.name], body.ports[child.name]
        is_orbit = isinstance(self.original.blocks[child.block], Orbit)
        if body.size > 6 or body.restoring or body.signals or is_orbit or near.order or far.order:
            return False
        host, carried = self.hosts.get(parent.block, (parent.block, np.eye(near.shape[1])))
        self.hosts[child.block] = host, multiply(multiply(invert(far.nominal), near.nominal), carried)
        return True

    def _merged(self) -> dict[str, Mechanics]:
        blocks, merged = self.original.mechanics, {}
        for name in (name for name in blocks if name not in self.hosts):
            own = blocks[name]
            welded = {body: motion for body, (host, motion) in self.hosts.items() if host == name}
            masses = [own.mass, *(motion.T @ blocks[body].mass @ motion for body, motion in welded.items())]
            ports = {
                str(Port(body, port)): displacement @ motion
                for body, motion in welded.items()
                for port, displacement in blocks[body].ports.items()
            }
            merged[name] = replace(own, mass=_total(masses), ports={**own.ports, **ports}) if welded else own
        return merged


def _total(masses: list[Lft]) -> Lft:
    fixed = np.sum([mass.nominal for mass in masses if not mass.order], axis=0)
    uncertain = [mass for mass in masses if mass.order]
    if not uncertain:
        return Lft(fixed)
    size = masses[0].shape[0]
    spread = np.tile(np.eye(size), (len(uncertain), 1))
    return reduce(spread.T @ diagonal(uncertain) @ spread + fixed * np.ones((size, size)))
