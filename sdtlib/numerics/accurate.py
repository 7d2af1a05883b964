"""A change of basis in about twice the precision of doubles, for stiff systems.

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
