"""Linear matrix inequalities as sums of products, and their check in plain linear algebra."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...numerics.linear import EPSILON, Array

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
    """Return a number that is negative only if the inequality holds, rounding included; one for each of a stack.

    Where rounding leaves a doubt, the sum is formed again in a basis that makes it about -I. Slow modes are then
    separated from fast ones before the products are taken, and no longer drown in their errors.
    """
    terms = [(left, matrix.at(point), right) for left, matrix, right in inequality]
    total = _sum(terms)
    sizes = _sum([(np.abs(left), np.abs(value), np.abs(right)) for left, value, right in terms])
    units = np.maximum(np.abs(np.diagonal(total, axis1=-2, axis2=-1)), 1e-100) ** -0.5
    scale = units[..., :, None] * units[..., None, :]
    noise = _ROUNDING * (total.shape[-1] + max(sum(value.shape) for _, value, _ in terms) + len(terms))
    largest, result = _largest(total * scale, noise * sizes * scale)
    if np.any((largest < 0) & (result >= 0)):
        values, vectors = np.linalg.eigh(np.nan_to_num(total * scale, posinf=0.0, neginf=0.0))
        basis = (units[..., :, None] * vectors / np.sqrt(np.abs(values) + EPSILON)[..., None, :]).swapaxes(-1, -2)
        result = np.minimum(result, _excess_in(basis, terms, noise))
    return result


def _excess_in(basis: Array, terms: list[tuple[Array, Array, Array]], noise: float) -> Array:
    turned, errors = [], []
    for left, value, right in terms:
        new_left, new_right = basis @ left, basis @ right
        left_error, right_error = (noise * np.abs(basis) @ np.abs(factor) for factor in (left, right))
        turned.append((new_left, value, new_right))
        errors.append((left_error, np.abs(value), np.abs(new_right) + right_error))
        errors.append((np.abs(new_left), np.abs(value), right_error))
    return _largest(_sum(turned), _sum(errors))[1]


def _sum(terms: list[tuple[Array, Array, Array]]) -> Array:
    total: Any = sum(left @ value @ right.swapaxes(-1, -2) for left, value, right in terms)
    return np.asarray(total + total.swapaxes(-1, -2))


def _largest(total: Array, errors: Array) -> tuple[Array, Array]:
    """Return the largest eigenvalue as computed, and a bound on it if each entry may be off by its error."""
    largest = np.linalg.eigvalsh(np.nan_to_num(total, posinf=0.0, neginf=0.0))[..., -1]
    allowance = np.max(np.sum(errors, axis=-1), axis=-1)
    return largest, np.where(np.isfinite(allowance), largest + allowance, np.inf)


def holds(inequalities: Sequence[Inequality], point: Array) -> bool:
    return all(np.all(excess(inequality, point) < 0) for inequality in inequalities)


def parts(*sizes: int) -> list[Array]:
    """Return the matrices that place vectors of these sizes one below the other."""
    return np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1], axis=1)


def positive(matrix: Matrix) -> Inequality:
    identity = np.eye(len(matrix.places))
    return [(-identity, matrix, identity)]
