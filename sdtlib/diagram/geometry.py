"""Where the blocks of a structure are, and how they move in a mode."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..blocks.base import ORIGIN
from ..numerics.linear import Array, nonzero
from .properties import FreeMode, MassProperties
from .structure import Structure


@dataclass(frozen=True, eq=False)
class Placement:
    """A `position`, and `axes` as columns, in the root body's frame.

    `motion` is the small translation, then the small rotation, in a mode: complex amplitudes, in the same frame.
    """

    position: Array
    axes: Array
    motion: Array


@dataclass(frozen=True, eq=False)
class PlacedBlock:
    """A block's `ports`. If it has mass, `body` is at its centre, with its mean motion; `inertia` is in its axes."""

    ports: dict[str, Placement]
    body: Placement | None
    mass: float
    inertia: Array


def mode_shape(structure: Structure, values: Mapping[str, float], modes: Sequence[FreeMode], index: int) -> Array:
    """Return the amplitudes of the coordinates of all blocks in one of the structure's modes."""
    kinematics, coordinates, mode = structure.kinematics, structure.coordinates, modes[index]
    free = ~np.isin(coordinates.indices, kinematics.marked("imposed"))
    motions = (kinematics.motions() @ coordinates.basis).fix(values).nominal[:, free]
    pole = mode.frequency * complex(-mode.damping, np.sqrt(max(1 - mode.damping**2, 0)))
    terms = [pole**n * motions.T @ matrix.fix(values).nominal @ motions for n, matrix in enumerate(structure.matrices)]
    scale = 1 / np.sqrt(nonzero(np.abs(terms).sum(axis=0).diagonal()))
    twins = sum(np.allclose([*vars(other).values()], [*vars(mode).values()], 1e-7, 1e-10) for other in modes[:index])
    vector = np.linalg.svd(np.sum(terms, axis=0) * np.outer(scale, scale))[2][-1 - twins].conj()
    shape: Array = motions @ (scale * vector * np.exp(-1j * np.angle(vector[np.abs(vector).argmax()])))
    return shape


def _placement(rigid: Array, motion: Array) -> Placement:
    """Read a frame from the map of the root's displacement to its own, which is ``[[R', -R' [p]x], [0, R']]``."""
    axes = rigid[3:, 3:].T
    arm = -axes @ rigid[:3, 3:]
    return Placement(arm[[2, 0, 1], [1, 2, 0]], axes, np.r_[axes @ motion[:3], axes @ motion[3:]])


def place_blocks(structure: Structure, values: Mapping[str, float], shape: Array | None) -> dict[str, PlacedBlock]:
    rigid, placed = structure.kinematics.rigid().fix(values).nominal, {}
    for name, mechanics in structure.welding.original.mechanics.items():
        host, carried = structure.welding.hosts.get(name) or (name, np.eye(mechanics.size))
        columns = structure.kinematics.columns[host]
        moved = np.zeros(mechanics.size) if shape is None else carried @ shape[columns]
        maps = {port: lft.fix(values).nominal for port, lft in mechanics.ports.items()}
        ports = {port: _placement(matrix @ carried @ rigid[columns], matrix @ moved) for port, matrix in maps.items()}
        mass, origin, body = mechanics.mass.fix(values).nominal, ports[ORIGIN], None
        properties = MassProperties.of(mass[:6, :6])
        if properties.mass > 0:
            mean = moved[:6] + np.linalg.pinv(mass[:6, :6]) @ mass[:6, 6:] @ moved[6:]
            shift = mean[:3] + np.cross(mean[3:], properties.center_of_mass)
            motion = np.r_[origin.axes @ shift, origin.axes @ mean[3:]]
            body = Placement(origin.position + origin.axes @ properties.center_of_mass, origin.axes, motion)
        placed[name] = PlacedBlock(ports, body, properties.mass, properties.inertia)
    return placed
