"""Linear matrix inequalities as sums of products, and their check in plain linear algebra."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...lft.linear import EPSILON, Array

_ROUNDING = 8 * EPSILON


@dataclass(frozen=True)
class Matrix:
    """A matrix whose entries are `factors` times the unknowns at `places`. The unknown 0 is the number 1."""

    places: Array
    factors: Array

    @classmethod
    def identity(cls, size: int, place: int = 0) -> Matrix:
        return cls(np.full((size, size), place), np.eye(size))

    def at(self, point: Array) -> Array:
        return np.asarray(self.factors * point[self.places])

    def spread(self, size: int) -> Matrix:
        """Return the Kronecker product with an identity."""
        return Matrix(np.kron(self.places, np.ones((size, size), int)), np.kron(self.factors, np.eye(size)))


class Unknowns:
    """Hands out places in one vector."""

    def __init__(self) -> None:
        self.count = 1

    def scalar(self) -> int:
        return int(self.full(1, 1).places[0, 0])

    def full(self, rows: int, columns: int) -> Matrix:
        self.count += rows * columns
        places = np.arange(self.count - rows * columns, self.count).reshape(rows, columns)
        return Matrix(places, np.ones((rows, columns)))

    def symmetric(self, size: int, sign: int = 1) -> Matrix:
        """Return a symmetric matrix or, if `sign` is -1, a skew one."""
        lower = np.tril_indices(size, min(sign, 0))
        places = np.zeros((size, size), int)
        places[lower] = self.full(1, len(lower[0])).places[0]
        below = np.tri(size, k=-1)
        return Matrix(np.maximum(places, places.T), below + sign * below.T + np.eye(size) * (sign > 0))


Term = tuple[Any, Matrix, Any]
"""``left @ matrix @ right.T``. The outer factors are arrays, stacks of arrays, or LFTs without states."""

Inequality = Sequence[Term]
"""The claim that the symmetric part of the sum of the terms is negative definite."""


def excess(inequality: Inequality, point: Array) -> Array:
    """Return a number that is negative only if the inequality holds, rounding included; one for each of a stack."""
    total: Any = 0.0
    sizes: Any = 0.0
    for left, matrix, right in inequality:
        value = matrix.at(point)
        total = total + left @ value @ right.swapaxes(-1, -2)
        sizes = sizes + np.abs(left) @ np.abs(value) @ np.abs(right).swapaxes(-1, -2)
    total, sizes = total + total.swapaxes(-1, -2), sizes + sizes.swapaxes(-1, -2)
    scale = np.sqrt(np.maximum(np.abs(np.diagonal(total, axis1=-2, axis2=-1)), 1e-100))
    scale = scale[..., :, None] * scale[..., None, :]
    depth = total.shape[-1] + max(sum(matrix.places.shape) for _, matrix, _ in inequality) + len(inequality)
    allowance = _ROUNDING * depth * np.max(np.sum(sizes / scale, axis=-1), axis=-1)
    largest = np.linalg.eigvalsh(np.nan_to_num(total / scale, posinf=0.0, neginf=0.0))[..., -1]
    return np.where(np.isfinite(allowance), largest + allowance, np.inf)


def holds(inequalities: Sequence[Inequality], point: Array) -> bool:
    return all(np.all(excess(inequality, point) < 0) for inequality in inequalities)


def parts(*sizes: int) -> list[Array]:
    """Return the matrices that place vectors of these sizes one below the other."""
    return np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1], axis=1)


def positive(matrix: Matrix) -> Inequality:
    identity = np.eye(len(matrix.places))
    return [(-identity, matrix, identity)]
