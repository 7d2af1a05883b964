"""Midpoint-radius arithmetic on arrays: every result encloses the exact one, whatever the rounding.

An `Enclosure` stands for all arrays within `radius` of `center`, entry by entry. The centre is computed in ordinary
floating point, by BLAS where it can be, and the radius takes up both the radii of the operands and a bound on that
rounding (Rump 1999; the bounds on sums and products are those of Higham 2002, chapter 3).

This assumes IEEE 754 doubles rounded to nearest, and matrix products that add up their terms in any order, but use no
method like Strassen's. Overflow gives infinity or NaN, which no test accepts. docs/theory/rounding.md has the details.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .linear import EPSILON, Array, adjoint

UNDERFLOW = 2.0**-500
"""Added to every radius. It exceeds all that underflow can lose, and its square is still a normal number."""
_LOST_UNDERFLOW = 2.0**-700
"""Added to a rounding term before that is multiplied, so that a large factor cannot magnify what underflow has lost."""
_SHORT_FORMULA = 32
"""No formula for a radius has more roundings than this, apart from the terms of its sums."""
_LONG_SUM = 64
"""From this length, it pays to count the zeros in the sums of a product."""
_MOST_ITERATIONS = 60
_INFLATION = 1.1
"""A fixed point is approached from above by enlarging each iterate this much, which serves loop gains below 0.9."""


def upward(value: Any, terms: int = 0) -> Any:
    """Return an upper bound on a nonnegative number that was computed from nonnegative ones, without subtraction.

    `terms` is the length of the longest sum in its formula.
    """
    return value * (1 + (terms + _SHORT_FORMULA) * EPSILON) + UNDERFLOW


def downward(value: Any, terms: int = 0) -> Any:
    """Return a lower bound on such a number."""
    return np.maximum(value * (1 - (terms + _SHORT_FORMULA) * EPSILON) - UNDERFLOW, 0.0)


def upper_product(left: Array, right: Array) -> Array:
    """Return an upper bound on the product of two nonnegative matrices."""
    return np.asarray(upward(left @ right, left.shape[-1]))


def product_rounding(terms: int) -> float:
    """Bound the error of a real or complex sum of this many products, relative to the sum of their moduli.

    Each part of a complex sum has 2n real terms, so the error is at most 2n √2 units of rounding, and ε is two units.
    """
    return 2 * (terms + 1) * EPSILON


class Enclosure:
    """All arrays within `radius` of `center`, entry by entry. For a complex entry that is a disc.

    The operators are NumPy's, with its broadcasting. A plain array or number mixes in as an exact value.

    >>> third = Enclosure(1.0) / 3
    >>> bool((3 * third - 1).magnitude < 1e-14)
    True
    """

    __array_ufunc__ = None
    __slots__ = ("_modulus", "center", "is_exact", "radius")

    def __init__(self, center: Any, radius: Any = None) -> None:
        self.center: Array = np.asarray(center)
        if self.center.dtype.char in "efF":  # Every bound here is for the rounding of doubles.
            self.center = self.center.astype(np.result_type(self.center, np.float64))
        self.is_exact = radius is None
        self.radius: Array = np.zeros(self.center.shape) if radius is None else np.asarray(radius)
        self._modulus: Array | None = None

    @classmethod
    def rounded(cls, value: Any, roundings: int = 1) -> Enclosure:
        """Enclose a value of which each entry was computed with a relative error of at most `roundings` times ε."""
        return cls(value, upward(roundings * EPSILON * np.abs(value)))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.center.shape

    def __len__(self) -> int:
        return len(self.center)

    @property
    def modulus(self) -> Array:
        """The modulus of the centre."""
        if self._modulus is None:
            self._modulus = np.abs(self.center)
        return self._modulus

    @property
    def magnitude(self) -> Array:
        """An upper bound on the modulus of each entry."""
        return np.asarray(upward(self.modulus + self.radius))

    @property
    def mignitude(self) -> Array:
        """A lower bound on the modulus of each entry."""
        return np.asarray(downward(downward(self.modulus) - self.radius))

    @property
    def upper(self) -> Array:
        """An upper bound on the real part of each entry."""
        return np.nextafter(self.center.real + self.radius, math.inf)

    @property
    def lower(self) -> Array:
        """A lower bound on the real part of each entry."""
        return np.nextafter(self.center.real - self.radius, -math.inf)

    def widened(self, error: Array | float) -> Enclosure:
        """Return the enclosure of all arrays within `error` of this one."""
        return Enclosure(self.center, upward(self.radius + error))

    def snapped(self) -> Enclosure:
        """Return a slightly wider enclosure, whose centre is zero wherever zero is possible."""
        is_noise = self.modulus <= self.radius
        return Enclosure(np.where(is_noise, 0, self.center), np.where(is_noise, self.magnitude, self.radius))

    def rearranged(self, move: Callable[[Array], Array]) -> Enclosure:
        """Apply a function that only moves, repeats or drops entries, or adds zeros."""
        return Enclosure(move(self.center), None if self.is_exact else move(self.radius))

    def __getitem__(self, key: Any) -> Enclosure:
        return self.rearranged(lambda array: array[key])

    def reshape(self, *shape: int) -> Enclosure:
        return self.rearranged(lambda array: array.reshape(shape))

    @property
    def T(self) -> Enclosure:
        """The transpose of a matrix, or of each in a stack."""
        return self.rearranged(lambda array: array.swapaxes(-1, -2))

    @property
    def H(self) -> Enclosure:
        """The conjugate transpose of a matrix, or of each in a stack."""
        return self.rearranged(adjoint)

    def __neg__(self) -> Enclosure:
        return Enclosure(-self.center, None if self.is_exact else self.radius)

    def __add__(self, other: Any) -> Enclosure:
        other = enclose(other)
        center = self.center + other.center
        return Enclosure(center, upward(self.radius + other.radius + EPSILON * np.abs(center)))

    __radd__ = __add__

    def __sub__(self, other: Any) -> Enclosure:
        return self + -enclose(other)

    def __rsub__(self, other: Any) -> Enclosure:
        return -self + other

    def __mul__(self, other: Any) -> Enclosure:
        return _product(np.multiply, self, enclose(other), 1, 1)

    __rmul__ = __mul__

    def __matmul__(self, other: Any) -> Enclosure:
        other = enclose(other)
        return _product(np.matmul, self, other, self.shape[-1], _nonzero_terms(self.center, other.center))

    def __rmatmul__(self, other: Any) -> Enclosure:
        return enclose(other) @ self

    def __truediv__(self, other: Any) -> Enclosure:
        return self * enclose(other).reciprocal()

    def reciprocal(self) -> Enclosure:
        """Return 1 over each entry. The radius is infinite where the entry may be zero."""
        with np.errstate(all="ignore"):
            # A complex division is accurate to less than 8 ε.
            return Enclosure(1 / self.center, upward((self.radius / self.mignitude + 8 * EPSILON) / self.modulus))


class Compared:
    """Some enclosures, as the key of a cache. It equals another only if every bit does."""

    def __init__(self, *enclosures: Enclosure) -> None:
        self.enclosures = enclosures
        arrays = (array for each in enclosures for array in (each.center, each.radius))
        self._bits = tuple((array.dtype, array.shape, array.tobytes()) for array in arrays)

    def __hash__(self) -> int:
        return hash(self._bits)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Compared) and self._bits == other._bits


def enclose(value: Any) -> Enclosure:
    """Return an exact array or number as an enclosure; an enclosure passes through."""
    return value if isinstance(value, Enclosure) else Enclosure(value)


def _nonzero_terms(left: Array, right: Array) -> int:
    """Bound the number of terms, other than zeros, in each entry of a product. Adding a zero causes no rounding."""
    if left.shape[-1] < _LONG_SUM or left.ndim != 2 or right.ndim != 2:
        return int(left.shape[-1])
    return int(min(np.count_nonzero(left, axis=1).max(initial=0), np.count_nonzero(right, axis=0).max(initial=0)))


def _product(
    times: Callable[[Array, Array], Array], left: Enclosure, right: Enclosure, terms: int, nonzero_terms: int
) -> Enclosure:
    radius = times(left.modulus, right.radius + product_rounding(nonzero_terms) * right.modulus + _LOST_UNDERFLOW)
    if not left.is_exact:
        radius = radius + times(left.radius, right.modulus + right.radius)
    return Enclosure(times(left.center, right.center), upward(radius, terms))


def product_in_groups(left: Enclosure, right: Enclosure) -> Enclosure:
    """Enclose a product of two matrices more tightly than ``@`` does, by adding up the terms of long sums in groups.

    With n terms in about √n groups, none passes through more than about 2√n roundings, where it could pass through n.
    """
    terms = left.shape[1]
    size = math.isqrt(terms) + 1
    starts = range(0, terms, size)
    if _nonzero_terms(left.center, right.center) < _LONG_SUM + size + len(starts):
        return left @ right

    def times(first: Array, second: Array) -> Array:
        return np.asarray(sum(first[:, start : start + size] @ second[start : start + size] for start in starts))

    return _product(times, left, right, terms, size + len(starts))


def concatenate(parts: Sequence[Enclosure | Array], axis: int = 0) -> Enclosure:
    """Join enclosures and exact arrays, like `numpy.concatenate`."""
    whole = [enclose(part) for part in parts]
    center = np.concatenate([part.center for part in whole], axis)
    if all(part.is_exact for part in whole):
        return Enclosure(center)
    return Enclosure(center, np.concatenate([part.radius for part in whole], axis))


def block(rows: Sequence[Sequence[Enclosure | Array]]) -> Enclosure:
    """Return the matrix of blocks that `rows` lists, like `numpy.block`."""
    return concatenate([concatenate(row, -1) for row in rows], -2)


def where(condition: Array, chosen: Enclosure, other: Enclosure) -> Enclosure:
    """Choose entry by entry, like `numpy.where`."""
    return Enclosure(np.where(condition, chosen.center, other.center), np.where(condition, chosen.radius, other.radius))


def row_norms(matrix: Enclosure) -> Array:
    """Return an upper bound on the Euclidean norm of each row."""
    return np.sqrt(upward(np.square(matrix.magnitude).sum(axis=-1), matrix.shape[-1]))


def series_bound(loop: Array, source: Array) -> Array:
    """Bound ``source + loop source + loop² source + ...`` for nonnegative matrices, or for stacks of them.

    A positive Y with ``source + loop Y < Y`` proves that the series converges, to less than Y (Perron and Frobenius).
    Where no such Y is found, the result is infinite.
    """
    trial = _INFLATION * upward(source)
    diverges = ~(loop.diagonal(0, -2, -1).max(axis=-1, initial=0) < 1)[..., None, None]
    for _ in range(_MOST_ITERATIONS):
        image = upward(source + loop @ trial, loop.shape[-1])
        is_proven = (image < trial).all(axis=(-2, -1), keepdims=True)
        if (is_proven | diverges).all():
            break
        trial = np.where(is_proven, trial, _INFLATION * image)
    return np.where(is_proven, image, math.inf)


class Solver:
    """Encloses the solution of ``matrix X = sides``. Its radius is finite only if every such matrix is invertible.

    With any approximate inverse R and solution X0, the error is ``R (sides - matrix X0) + (I - R matrix) error``
    (Krawczyk 1969), which `series_bound` bounds.
    """

    def __init__(self, matrix: Enclosure | Array) -> None:
        self._matrix = matrix = enclose(matrix)
        with np.errstate(all="ignore"):
            self._inverse = Enclosure(approximate_inverse(matrix.center))
            self._loop = (np.eye(matrix.shape[-1]) - self._inverse @ matrix).magnitude

    def estimate(self, sides: Array) -> Array:
        return np.asarray(self._inverse.center @ sides)

    def solve(self, sides: Enclosure | Array) -> Enclosure:
        sides, loop = enclose(sides), self._loop
        with np.errstate(all="ignore"):
            guess = self.estimate(sides.center)
            correction = self._inverse @ (sides - self._matrix @ guess)
            return (correction + guess).widened(upper_product(loop, series_bound(loop, correction.magnitude)))


def solve(matrix: Enclosure | Array, sides: Enclosure | Array) -> Enclosure:
    """Enclose the solution of one system of equations, as `Solver` does."""
    return Solver(matrix).solve(sides)


def approximate_inverse(matrices: Array) -> Array:
    """Invert a matrix, or a stack of them, in floating point. A singular one gives NaN."""
    try:
        return np.linalg.inv(matrices)
    except np.linalg.LinAlgError:
        if matrices.ndim == 2:
            return np.full_like(matrices, math.nan)
        return np.array([approximate_inverse(matrix) for matrix in matrices])
