"""Motions that move no mass, such as that of a node between two springs, or of a wheel's housing on an isolator.

Such a motion has no acceleration of its own. With a damper it obeys an equation of first order, and with only a
spring it follows the others at once. A change of coordinates gives each of them a coordinate to itself.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..blocks.base import Mechanics
from ..common.errors import IllPosedError
from ..lft.core import Lft, constant, diagonal
from ..lft.reduction import reduce
from ..numerics.linear import Array, nonzero
from .kinematics import Kinematics
from .sampling import pivots, singular_case, solutions

_SINGULAR = 1e-13
"""A motion has no mass if its pivot in the scaled matrix is below this, which is the assembly's rounding."""
_UNFELT = 1e-9
"""A spring or a damper resists a massless motion only above this share. Motions are less accurate than the matrices."""


@dataclass(frozen=True)
class Coordinates:
    """`basis` maps these coordinates to the independent ones, and `indices` names them among those of all blocks.

    `orders` holds the highest derivative of each in the equations. A `cyclic` one may drift if nothing reads it.
    The `locked` rotors turn with their housings, which are free and have no inertia. The `idle` motions turn the
    whole structure about an axis that holds all its mass. Each is given in the independent coordinates, under the
    index of the one that is held still in its place.
    """

    basis: Lft
    indices: Array
    orders: Array
    cyclic: Array
    locked: tuple[int, ...]
    idle: Mapping[int, Lft]


def separate(kinematics: Kinematics) -> Coordinates:
    """Choose the coordinates, so that each motion with no mass, or with no damping either, is one of them."""
    motions, independent = kinematics.motions(), kinematics.independent
    rotors, cyclic = kinematics.marked("rotors"), kinematics.root + kinematics.marked("cyclic")
    locked: list[int] = []
    idle: dict[int, Lft] = {}
    while True:
        kept = ~np.isin(independent, [*locked, *idle])
        indices, basis = independent[kept], constant(np.eye(len(independent))[:, kept])
        orders = np.full(len(indices), 2)
        group = np.flatnonzero(~np.isin(indices, kinematics.marked("imposed")))
        for order in (2, 1, 0):
            moving = (motions @ basis)[:, group]
            felt = diagonal([_felt(mechanics, order) for mechanics in kinematics.linkage.mechanics.values()]) @ moving
            scaled = felt.nominal / nonzero(np.abs(moving.nominal).max(axis=0))
            if _is_definite(scaled.T @ scaled):
                break
            first = np.isin(indices[group], rotors + kinematics.root)
            preferences = [np.flatnonzero(first).tolist(), np.flatnonzero(~first).tolist()]
            rows, resisted = pivots(scaled, _UNFELT, preferences)
            chosen = np.delete(group, np.array(resisted, int))
            identity = np.eye(len(indices))
            vectors = solutions(felt, rows, resisted)
            if vectors.order and (case := singular_case(felt, rows, resisted)):
                raise IllPosedError(
                    f"one of its motions moves no mass, and that motion changes too much on the way to {case}. "
                    "Attach a body with inertia to it, such as the housing of a wheel.",
                    ("blocks", kinematics.locate(indices[chosen[0]])[0]),
                )
            change = identity[:, group] @ vectors - identity[:, chosen]
            basis = reduce(basis @ (identity + change @ identity[chosen]))
            group = chosen
            orders[group] = order - 1
        if (orders >= 0).all():
            return Coordinates(basis, indices, orders, np.isin(indices, cyclic) | (orders < 2), tuple(locked), idle)
        # Nothing at all resists this motion. If a rotor takes part in it, the whole wheel turns as one.
        involved = independent[np.abs(basis.nominal[:, group[0]]) > _UNFELT].tolist()
        if set(involved) <= set(kinematics.root) and len(idle) < 3:
            idle[int(indices[group[0]])] = basis[:, group[0]]
            continue
        if not set(involved) & set(rotors):
            raise no_mass(kinematics, int(indices[group[0]]))
        locked.append(min(set(involved) & set(rotors)))
        cyclic += involved


def _felt(mechanics: Mechanics, order: int) -> Lft:
    """Return rows of size 1 that vanish on the same motions as a block's stiffness (0), damping (1) or mass (2).

    With these in place of the matrices, the motions that are found owe nothing to the sizes of masses and springs.
    """
    size = mechanics.size
    matrix = mechanics.equations(order)
    if mechanics.per_unit_mass:  # This is symmetric again, and vanishes on the same motions.
        matrix = matrix.T @ matrix
    if order == 2 and _is_definite(matrix.nominal):
        return constant(np.eye(size))
    scale = np.sqrt(nonzero(np.abs(matrix.nominal.diagonal())))
    rows, columns = pivots(matrix.nominal / np.outer(scale, scale), _SINGULAR, [range(size)])
    rest = np.delete(np.arange(size), np.array(columns, int))
    null = solutions(matrix, rows, columns)
    return (np.eye(size) - null @ np.eye(size)[rest])[columns, :] if columns else constant(np.zeros((0, size)))


def _is_definite(matrix: Array) -> bool:
    """Whether a symmetric matrix is far from singular."""
    try:
        squares = np.linalg.cholesky(matrix).diagonal() ** 2
    except np.linalg.LinAlgError:
        return False
    return bool((squares > _UNFELT * np.maximum(matrix.diagonal(), _UNFELT)).all())


def no_mass(kinematics: Kinematics, index: int, when: str = "") -> IllPosedError:
    """Return the error for a coordinate that moves no mass."""
    name, local = kinematics.locate(index)
    what = f"{'mass along' if local < 3 else 'inertia about'} {'xyz'[local % 3]}"
    return IllPosedError(
        f"the structure has no {what if local < 6 else 'mass in one of the motions of this block'}{when}, "
        "so its acceleration has no value. Add some.",
        ("blocks", name),
    )
