"""Motions that move no mass, such as that of a node between two springs, or of a wheel's housing on an isolator.

Such a motion has no acceleration of its own. With a damper it obeys an equation of first order, and with only a
spring it follows the others at once. A change of coordinates gives each of them a coordinate to itself.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..lft.core import Lft, constant
from ..lft.errors import IllPosedError
from ..lft.linear import Array, nonzero
from ..lft.reduction import reduce
from .kinematics import Kinematics
from .sampling import motion_samples, pivots, solutions

_SINGULAR = 1e-13


@dataclass(frozen=True)
class Coordinates:
    """`basis` maps these coordinates to the independent ones, and `indices` names them among those of all blocks.

    `orders` holds the highest derivative of each in the equations. A `cyclic` one may drift if nothing reads it.
    The `locked` rotors turn with their housings, which are free and have no inertia.
    """

    basis: Lft
    indices: Array
    orders: Array
    cyclic: Array
    locked: tuple[int, ...]


def separate(kinematics: Kinematics, matrices: Sequence[Lft]) -> Coordinates:
    """Choose the coordinates, given the stiffness, damping and mass matrices of all blocks."""
    motions, independent = kinematics.motions(), kinematics.independent
    rotors, cyclic = kinematics.marked("rotors"), kinematics.root + kinematics.marked("cyclic")
    locked: list[int] = []
    while True:
        kept = ~np.isin(independent, locked)
        indices, basis = independent[kept], constant(np.eye(len(independent))[:, kept])
        orders = np.full(len(indices), 2)
        group = np.flatnonzero(~np.isin(indices, kinematics.marked("imposed")))
        for order in (2, 1, 0):
            moving = (motions @ basis)[:, group]
            null = _null_space(matrices[order].nominal, motion_samples(moving)[0])
            last = np.isin(indices[group], rotors + kinematics.root)
            chosen = sorted(pivots(null.T, 0.0, [np.flatnonzero(~last).tolist(), np.flatnonzero(last).tolist()])[1])
            if not chosen:
                break
            others = np.delete(np.arange(len(group)), chosen).tolist()
            vectors = solutions(moving.T @ matrices[order] @ moving, others, others)
            identity = np.eye(len(indices))
            change = identity[:, group] @ vectors - identity[:, group[chosen]]
            basis = reduce(basis @ (identity + change @ identity[group[chosen]]))
            group = group[chosen]
            orders[group] = order - 1
        if (orders >= 0).all():
            return Coordinates(basis, indices, orders, np.isin(indices, cyclic) | (orders < 2), tuple(locked))
        # Nothing at all resists this motion. If a rotor takes part in it, the whole wheel turns as one.
        involved = independent[np.flatnonzero(np.abs(motion_samples(basis)[0][:, group[0]]) > 1e-9)].tolist()
        if not set(involved) & set(rotors):
            raise no_mass(kinematics, int(indices[group[0]]))
        locked.append(min(set(involved) & set(rotors)))
        cyclic += involved


def _null_space(matrix: Array, motions: Array) -> Array:
    """Return the combinations of `motions` on which `matrix` vanishes, in coordinates that are scaled by it."""
    scale = np.sqrt(nonzero(np.einsum("ij,ij->j", np.abs(motions), np.abs(matrix) @ np.abs(motions))))
    _, sizes, directions = np.linalg.svd(motions.T @ matrix @ motions / np.outer(scale, scale))
    null: Array = directions[sizes <= _SINGULAR].T
    return null


def no_mass(kinematics: Kinematics, index: int, when: str = "") -> IllPosedError:
    """Return the error for a coordinate that moves no mass."""
    name, local = kinematics.locate(index)
    what = f"{'mass along' if local < 3 else 'inertia about'} {'xyz'[local % 3]}"
    return IllPosedError(
        f"the structure has no {what if local < 6 else 'mass in one of the motions of this block'}{when}, "
        "so its acceleration has no value. Add some.",
        ("blocks", name),
    )
