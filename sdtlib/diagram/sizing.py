"""The mass of some blocks of a structure, and their stiffness and mass when they are clamped, as LFTs."""

from __future__ import annotations

import copy
from collections.abc import Sequence

import networkx as nx
import numpy as np

from ..common.errors import WiringError
from ..lft.core import Lft, constant, diagonal
from ..lft.reduction import reduce
from .kinematics import Kinematics
from .linkage import Joint, Linkage

_SINGULAR = 1e-12
"""A stiffness matrix with a unit diagonal is taken as singular if an eigenvalue is below this."""


def _members(linkage: Linkage, names: Sequence[str]) -> list[str]:
    """Return the mechanical blocks that these blocks, subsystems or ports stand for."""
    found = []
    for name in names:
        found += [block for block in linkage.mechanics if f"{block}.".startswith(f"{name}.")] or [
            linkage.port(name).block
        ]
    return list(dict.fromkeys(found))


def mass_of(linkage: Linkage, names: Sequence[str] | None) -> Lft:
    """Return the mass of these blocks or subsystems, or with None that of all."""
    members = list(linkage.mechanics) if names is None else _members(linkage, names)
    if not members:
        raise WiringError("the model has only signal blocks, and no mass")
    return reduce(sum((reduce(linkage.mechanics[name].mass[0, 0]) for name in members), constant(0.0)))


def clamped(linkage: Linkage, names: Sequence[str]) -> tuple[Lft, Lft]:
    """Return the stiffness and the mass of these blocks, joined as in the model, with the first port of `names` held.

    A coordinate whose motion is imposed, such as that of a stepper motor, is held too.
    """
    members, port, part = _members(linkage, names), linkage.port(names[0]), copy.copy(linkage)
    joints = [joint for joint in linkage.joints if all(end and end.block in members for end in joint.ports)]
    part.mechanics = {name: linkage.mechanics[name] for name in members}
    part.tree, part.loops, joined = [], [], nx.utils.UnionFind(members)
    for joint in joints:
        parent, child = (end.block for end in joint.ports if end)
        (part.loops if joined[parent] == joined[child] else part.tree).append(joint)
        joined.union(parent, child)
    for name in (name for name in members if joined[name] != joined[port.block]):
        raise WiringError(f"{name} is not attached to {port.block}. List the blocks between them too.")
    part.root, part.anchors = port.block, [Joint((None, port), ())]
    part.joints = joints + part.anchors
    kinematics = Kinematics(part)
    free = np.flatnonzero(~np.isin(kinematics.independent, kinematics.marked("imposed")))
    if not len(free):
        raise WiringError(f"{' with '.join(names)} is rigid, and has no frequency")
    motions, blocks = kinematics.motions()[:, free], part.mechanics.values()
    springs = diagonal(
        [each.restoring[:, : each.size] if each.restoring else np.zeros((each.size,) * 2) for each in blocks]
    )
    stiffness, mass = (reduce(motions.T @ each @ motions) for each in (springs, diagonal([m.mass for m in blocks])))
    sizes = np.sqrt(np.abs(stiffness.nominal.diagonal()))
    if not (sizes.all() and np.linalg.eigvalsh(stiffness.nominal / np.outer(sizes, sizes))[0] > _SINGULAR):
        raise WiringError(f"{' with '.join(names)} has a motion that no spring resists, so its first frequency is zero")
    return stiffness, mass
