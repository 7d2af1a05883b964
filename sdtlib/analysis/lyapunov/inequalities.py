"""Linear matrix inequalities as sums of products, and their check in plain linear algebra."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...numerics.enclosure import Enclosure
from ...numerics.linear import EPSILON, Array
from ...numerics.positivity import is_positive_definite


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
        signs = np.ones((size, size)) if sign > 0 else below - below.T
        return Matrix(np.maximum(places, places.T), signs)


Term = tuple[Any, Matrix, Any]
"""``left @ matrix @ right.T``. The outer factors are arrays, stacks of arrays, or LFTs without states."""

Inequality = Sequence[Term]
"""The claim that the symmetric part of the sum of the terms is negative definite."""


def is_satisfied(inequality: Inequality, point: Array) -> Array:
    """Whether the inequality is proven, rounding included; one answer for each of a stack.

    Where rounding leaves a doubt, the sum is formed again in a basis that makes it about -I. Slow modes are then
    separated from fast ones before the products are taken, and no longer drown in their errors.
    """
    terms = [(Enclosure(left), matrix.at(point), Enclosure(right)) for left, matrix, right in inequality]
    with np.errstate(all="ignore"):
        total = _sum(terms)
        is_proven = is_positive_definite(-total)
        if is_proven.all() or not np.isfinite(total.center).all():
            return is_proven
        units = _units(total.center)
        values, vectors = np.linalg.eigh(total.center * units[..., :, None] * units[..., None, :])
        if not (values[..., -1] < 0)[~is_proven].any():
            return is_proven
        basis = (units[..., :, None] * vectors / np.sqrt(np.abs(values) + EPSILON)[..., None, :]).swapaxes(-1, -2)
        turned = [(basis @ left, value, basis @ right) for left, value, right in terms]
        return np.asarray(is_proven | is_positive_definite(-_sum(turned)))


def excess(inequality: Inequality, point: Array) -> Array:
    """Return a number that is negative only if the inequality is proven, and otherwise rates how badly it fails."""
    total = sum(left @ matrix.at(point) @ right.swapaxes(-1, -2) for left, matrix, right in inequality)
    total = np.nan_to_num(total + np.swapaxes(total, -1, -2), posinf=0.0, neginf=0.0)
    units = _units(total)
    size = np.abs(np.linalg.eigvalsh(total * units[..., :, None] * units[..., None, :])[..., -1]) + EPSILON
    return np.where(is_satisfied(inequality, point), -size, size)


def _units(matrices: Array) -> Array:
    return np.asarray(np.maximum(np.abs(np.diagonal(matrices, axis1=-2, axis2=-1)), 1e-100) ** -0.5)


def _sum(terms: list[tuple[Enclosure, Array, Enclosure]]) -> Enclosure:
    total: Any = sum(left @ value @ right.T for left, value, right in terms)
    return total + total.T


def holds(inequalities: Sequence[Inequality], point: Array) -> bool:
    return all(is_satisfied(inequality, point).all() for inequality in inequalities)


def parts(*sizes: int) -> list[Array]:
    """Return the matrices that place vectors of these sizes one below the other."""
    return np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1], axis=1)


def positive(matrix: Matrix) -> Inequality:
    identity = np.eye(len(matrix.places))
    return [(-identity, matrix, identity)]
