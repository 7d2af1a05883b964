"""Products, and a change of basis, in more than the precision of doubles, for stiff systems.

Beside a link 1e10 times stiffer, a soft spring is the difference of two entries that agree in ten digits. Ordinary
products would lose it in their rounding. Once the states are changed to the slow and the fast motions, each entry holds
one scale, and ordinary enclosures are sharp enough.
"""

from __future__ import annotations

import numpy as np

from .enclosure import (
    Enclosure,
    approximate_inverse,
    concatenate,
    enclose,
    product_in_groups,
    product_rounding,
    solve,
    upper_product,
    upward,
)
from .linear import EPSILON, Array

_SPLITTER = 2.0**27 + 1
"""Dekker's constant, which splits a double into two halves of 26 bits."""


def _two_sum(first: Array, second: Array) -> tuple[Array, Array]:
    """Return a rounded sum and its exact error (Knuth)."""
    total = first + second
    share = total - first
    return total, (first - (total - share)) + (second - share)


def _halves(value: Array) -> tuple[Array, Array]:
    large = _SPLITTER * value
    high = large - (large - value)
    return high, value - high


def _two_product(first: Array, second: Array) -> tuple[Array, Array]:
    """Return a rounded product and its exact error (Dekker 1971)."""
    product, (a, b), (c, d) = first * second, _halves(first), _halves(second)
    return product, b * d - (((product - a * c) - b * c) - a * d)


def accurate_product(left: Array, right: Array, plus: Array | float = 0.0) -> Enclosure:
    """Enclose the real matrix ``left @ right + plus`` as if it were computed in twice the precision, and then rounded.

    This is the algorithm Dot2 with its error bound (Ogita, Rump and Oishi 2005).
    """
    total, errors = np.zeros((2, len(left), right.shape[1]))
    total += plus
    for column, row in zip(left.T, right, strict=True):
        product, first = _two_product(column[:, None], row[None])
        total, second = _two_sum(total, product)
        errors += first + second
    center = total + errors
    sizes = upper_product(np.abs(left), np.abs(right)) + np.abs(plus)
    return Enclosure(center, upward(EPSILON * np.abs(center) + product_rounding(len(right)) ** 2 * sizes))


def _leading_digits(matrix: Array, axis: int, bits: int) -> tuple[Array, Array]:
    """Round a matrix to whole numbers of at most 2^bits, times a power of two for each row or column. Return both.

    Their product is exact, and so is its difference from the matrix. No product of two units underflows.
    """
    largest = np.abs(matrix).max(axis=axis, keepdims=True, initial=0)
    units = np.ldexp(1.0, np.maximum(np.frexp(largest)[1] - bits, -400))
    return np.rint(matrix / units), units


def split_product(left: Enclosure, right: Array) -> Enclosure:
    """Enclose the product of a real matrix and a complex one, with little more error than the rounding of the result.

    The leading digits of both factors are so few that every sum of their products is a whole number of at most 2⁵³, and
    so exact. Only the far smaller rest is rounded (Ozaki, Ogita, Oishi and Rump 2012). This takes three products of
    matrices, where `accurate_product` takes a pass over the result for each term.
    """
    parts = np.ascontiguousarray(right, complex).view(float)
    bits = (53 - len(parts).bit_length()) // 2
    (first, rows), (second, columns) = _leading_digits(left.center, 1, bits), _leading_digits(parts, 0, bits)
    rest = product_in_groups(Enclosure(first * rows), Enclosure(parts - second * columns))
    rest += product_in_groups(Enclosure(left.center - first * rows, left.radius), Enclosure(parts))
    whole = Enclosure(first @ second) * (rows * columns) + rest
    return Enclosure(whole.center.view(complex), upward(whole.radius[:, ::2] + whole.radius[:, 1::2]))


def change_basis(matrix: Enclosure | Array, basis: Array, start: int = 0) -> Enclosure:
    """Enclose a real matrix after the change of variables ``old = basis new`` in its rows and columns from `start` on.

    With T the identity that has `basis` at that place, the result is ``T⁻¹ matrix T``.
    """
    matrix, own = enclose(matrix), slice(start, start + len(basis))
    exact, turn = matrix.center, np.eye(len(basis), matrix.shape[1], start)
    turn[:, own] = basis
    untouched, spread = exact.copy(), matrix.radius.copy()
    untouched[:, own] = 0
    spread[:, own] = upper_product(spread[:, own], np.abs(basis))
    with np.errstate(all="ignore"):
        result = accurate_product(exact[:, own], turn, untouched).widened(spread)
        rows = approximate_inverse(basis) @ result.center[own]
        for _ in range(2):  # The second step removes the error of the first correction.
            residual = accurate_product(np.hstack([exact[own, own], -basis]), np.vstack([turn, rows]), untouched[own])
            solved = solve(basis, residual.widened(spread[own])) + rows
            rows = solved.center
    return concatenate([result[: own.start], solved, result[own.stop :]])
