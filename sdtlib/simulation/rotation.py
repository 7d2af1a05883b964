"""The rotation of the whole spacecraft: what a simulation reads of it, and what it adds at large angles.

The linear model already has ``H' + w x h = T``. H is the angular momentum about the centre of mass, in the root's axes,
less the momentum h of the wheels' steady spins, and w is the root's rate. Euler's equation lacks only ``-w x H``, which
is applied as a torque. The root's attitude becomes the rotation vector of its true attitude. Both corrections are of
second order, so the linear part stays exact for small motions.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..blocks.base import ORIGIN
from ..blocks.joints import Hinge
from ..blocks.orbit import Orbit
from ..common.errors import InvalidValueError
from ..diagram.structure import State, Structure
from ..diagram.terminals import Port, Terminal
from ..lft.core import Lft
from ..numerics.linear import Array

QUATERNION, MOMENTUM = "quaternion", "angular_momentum"
DERIVED = {QUATERNION: 4, MOMENTUM: 3}
"""The signals of the root that only a simulation has, with their numbers of channels."""
SMALL_ANGLE = math.radians(10)
"""Beyond this, the terms of second order that a linear model leaves out pass about a tenth of those that it has."""


def root_torque(structure: Structure) -> Terminal:
    return Terminal(Port(str(structure.linkage.root), ORIGIN), "torque", True, (0, 1, 2))


def check_free(structure: Structure | None, what: str) -> Structure:
    """Return a structure that flies freely in inertial space, or refuse `what` for any other."""
    if structure is None:
        raise InvalidValueError("the model has only signal blocks, and no structure that could turn", (what,))
    if structure.linkage.anchors:
        raise InvalidValueError("the structure is connected to the ground, so it cannot turn as a whole", (what,))
    if any(isinstance(block, Orbit) for block in structure.linkage.blocks.values()):
        raise InvalidValueError("an orbit block is linear about its own turning frame. Take it out for this", (what,))
    if structure.coordinates.idle or (structure.coordinates.orders[:6] < 2).any():
        raise InvalidValueError("the structure needs mass, and inertia about every axis", (what,))
    return structure


def root_states(states: list[State], root: str) -> Array:
    """Return which states move the structure as a whole."""
    return np.array([state.block == root and state.position < 6 for state in states], bool)


def small_angles(states: list[State], structure: Structure) -> dict[str, list[int]]:
    """Return the states of the root's attitude, and of each hinge that is no bearing, by what a warning calls them."""
    root, blocks = str(structure.linkage.root), structure.linkage.blocks
    angles: dict[str, list[int]] = {}
    for index, state in enumerate(states):
        is_hinge = isinstance(blocks[state.block], Hinge) and not getattr(blocks[state.block], "continuous", False)
        if not state.is_rate and state.block == root and 3 <= state.position < 6:
            angles.setdefault(f"{root}.attitude", []).append(index)
        elif not state.is_rate and is_hinge and state.position == 6:
            angles[f"{state.block}.angle"] = [index]
    return angles


@dataclass(frozen=True)
class Momentum:
    """The angular momentum about the centre of mass, in the root's axes, is `steady` plus `reading` of the states."""

    reading: Array
    steady: Array
    least_inertia: float

    @classmethod
    def of(cls, momenta: Lft, mass: Lft, attitude: list[int], values: Mapping[str, float]) -> Momentum:
        """Take it from the `Dynamics.root_momenta`, and from the rigid mass matrix at the root's origin."""
        at_origin, rigid = momenta.fix(values).nominal, mass.fix(values).nominal
        arm = np.linalg.solve(rigid[:3, :3], rigid[:3, 3:]).T
        reading = at_origin[3:] - arm @ at_origin[:3]
        # The attitude turns the steady momentum h: its columns hold the matrix of minus the cross product with h.
        turning, reading[:, attitude] = reading[:, attitude].copy(), 0
        steady = np.array([turning[1, 2], turning[2, 0], turning[0, 1]])
        return cls(reading, steady, float(np.linalg.eigvalsh(rigid[3:, 3:] - arm @ rigid[:3, 3:])[0]))

    def inertial(self, attitudes: Array, readings: Array, large_angles: bool) -> Array:
        """Return the momentum in inertial axes, for rows of attitudes and of what `reading` gave."""
        if not large_angles:
            return np.asarray(self.steady + readings + np.cross(attitudes, self.steady))
        turns, body = quaternions(attitudes), self.steady + readings
        across = 2 * np.cross(turns[:, 1:], body)
        return np.asarray(body + turns[:, :1] * across + np.cross(turns[:, 1:], across))


def quaternions(attitudes: Array) -> Array:
    """Return the quaternion, with its scalar first, of each row of rotation vectors."""
    angles = np.linalg.norm(attitudes, axis=1, keepdims=True)
    return np.hstack([np.cos(angles / 2), attitudes * np.sinc(angles / math.tau) / 2])
