"""Matrix polynomials on [-1, 1], computed in floating point, with a bound on the error of each row.

An `Enclosure` keeps a radius for each entry, which more than doubles the cost of a product. Here one number for each
row bounds the Euclidean length of its error, so that costs next to nothing. It rests on one fact: row i of a product
L R is a sum of rows of R, so its length is at most the sum over j of ``|L_ij|`` times the length of row j. The same
holds for the rounding of the product (Higham 2002, section 3.5).

Arrays are stacks. Their first axis runs over the members, and the second over the powers 1, x, x²...
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .enclosure import Enclosure, product_rounding, upward
from .linear import EPSILON, Array, adjoint


@dataclass(frozen=True)
class Polynomial:
    """Stands for a matrix function of x, each of whose rows is within `error` of that of the `terms`, on [-1, 1]."""

    terms: Array
    error: Array

    @classmethod
    def constant(cls, matrices: Array) -> Polynomial:
        return cls(matrices[:, None], np.zeros(matrices.shape[:2]))

    @cached_property
    def size(self) -> Array:
        """A bound on the sum, over the `terms`, of the length of each row."""
        squares = np.vecdot(self.terms, self.terms).real  # What underflows here has a root that `upward` covers.
        return np.asarray(upward(np.sqrt(squares).sum(axis=1), 2 * self.terms.shape[3] + self.terms.shape[1]))

    @property
    def largest(self) -> Array:
        """A bound on the length of each row of the function."""
        return np.asarray(upward(self.size + self.error))

    def rows(self, kept: slice) -> Polynomial:
        return Polynomial(self.terms[:, :, kept], self.error[:, kept])

    def __add__(self, other: Polynomial) -> Polynomial:
        """Add a polynomial whose degree is no higher."""
        terms = self.terms.astype(np.result_type(self.terms, other.terms))
        terms[:, : other.terms.shape[1]] += other.terms
        return Polynomial(terms, upward(self.error + other.error + EPSILON * (self.size + other.size)))


def stacked(parts: Sequence[Polynomial]) -> Polynomial:
    """Put polynomials of one degree on top of each other."""
    return Polynomial(
        np.concatenate([p.terms for p in parts], axis=2), np.concatenate([p.error for p in parts], axis=1)
    )


def _convolved(left: Array, right: Array) -> Array:
    if left.shape[1] == 1 or right.shape[1] == 1:
        return np.asarray(left @ right)
    powers, shape = right.shape[1], (left.shape[2], right.shape[3])
    terms = np.zeros((len(right), left.shape[1] + powers - 1, *shape), np.result_type(left, right))
    for power in range(left.shape[1]):
        terms[:, power : power + powers] += left[:, power, None] @ right
    return terms


def times(left: Enclosure, right: Polynomial) -> Polynomial:
    """Multiply from the left by one enclosed matrix, or by a stack of polynomials with enclosed coefficients."""
    center, modulus, radius = left.center, left.modulus, left.radius
    if center.ndim == 2:
        center = center[None, None]
    else:
        modulus, radius = modulus.sum(axis=1), radius.sum(axis=1)
    count = center.shape[3] + center.shape[1]
    error = (
        modulus @ (right.error + product_rounding(count) * right.size)[..., None] + radius @ right.largest[..., None]
    )
    return Polynomial(_convolved(center, right.terms), upward(error[..., 0], count))


def scaled(factors: Enclosure, right: Polynomial) -> Polynomial:
    """Multiply each row of a constant by a polynomial of its own."""
    modulus, radius = factors.modulus.sum(axis=1), factors.radius.sum(axis=1)
    error = modulus * (right.error + product_rounding(1) * right.size) + radius * right.largest
    return Polynomial(factors.center[..., None] * right.terms, upward(error, factors.shape[1]))


def inner_product(left: Polynomial, right: Polynomial) -> tuple[Array, Array, Array]:
    """Return the terms of ``left* right``, a bound on the sum of their norms, and one on the norm of their error.

    The product is a sum over the rows of matrices of rank one, whose norm is the product of two lengths.
    """
    count = left.terms.shape[2] + left.terms.shape[1]
    size, rounding = upward(np.vecdot(left.size, right.size), count), product_rounding(count)
    error = np.vecdot(left.error, right.largest) + np.vecdot(left.size, right.error) + rounding * size
    return _convolved(adjoint(left.terms), right.terms), upward(size + rounding * size), upward(error, count)
