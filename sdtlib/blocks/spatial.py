"""Rigid-body algebra on six-vectors, linear part first."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..common.errors import InvalidValueError
from ..lft.core import Lft, diagonal, repeat
from ..lft.realization import realize
from ..numerics.linear import Array
from .record import Condition
from .values import Matrix, Scalar, Vector, is_list, nominal


def skew(vector: Any) -> Array:
    """Return the matrix that takes the cross product of `vector` with another."""
    x, y, z = vector
    return np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])


def transport(offset: Vector) -> Lft:
    """Map the twist at a point to the twist at `offset` from it, in the same frame."""
    return realize(np.block([[np.eye(3), -skew(offset)], [np.zeros((3, 3)), np.eye(3)]]))


def change_of_frame(axes: Lft) -> Lft:
    """Map a twist to the same twist in the frame whose axes are the columns of `axes`."""
    return repeat(axes.T, 2)


def square(entries: Vector | Matrix) -> Array:
    """Return a matrix that is given in full, or by its diagonal."""
    array = np.array(entries, dtype=object)
    return array if is_list(entries[0]) else np.diag(array)


def rigid_mass(mass: Scalar, inertia: Vector | Matrix, center_of_mass: Vector) -> Lft:
    """Return the 6x6 mass matrix at the origin of a body whose `inertia` is about its centre of mass."""
    to_center = transport(center_of_mass)
    return to_center.T @ diagonal([repeat(realize(mass), 3), realize(square(inertia))]) @ to_center


def check_symmetric(entries: Vector | Matrix) -> Vector | Matrix:
    """Refuse a matrix whose entries differ across the diagonal, for any value of the parameters."""
    matrix = square(entries)
    size = np.abs(nominal(matrix)).max()
    for row, column in zip(*np.triu_indices(len(matrix), 1), strict=True):
        difference = realize(matrix[row, column] - matrix[column, row])
        if difference.order or abs(difference.nominal.item()) > 1e-9 * size:
            raise InvalidValueError(f"the matrix is not symmetric: {matrix[row, column]} faces {matrix[column, row]}")
    return entries


def inertia_conditions(inertia: Vector | Matrix) -> Iterator[Condition]:
    """Yield that the principal moments are not negative, and, as a warning, that they fit a real body."""
    matrix = square(inertia)

    def moments(values: Mapping[str, float]) -> str:
        return ", ".join(f"{moment:.4g}" for moment in np.linalg.eigvalsh(nominal(matrix, values))) + " kg m^2"

    yield Condition(realize(matrix), ("inertia",), lambda values: f"a principal moment is negative ({moments(values)})")
    yield Condition(
        realize(np.diag([np.trace(matrix) / 2] * 3) - matrix),
        ("inertia",),
        lambda values: f"the principal moments ({moments(values)}) break the triangle inequality, as no real body does",
        fatal=False,
    )
