"""The H2 norm of a small system in exact rational arithmetic, for where enclosures in doubles are too wide."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from .linear import Array

MOST_STATES = 16
"""The work grows with the fifth power of the states, and is about a second here."""


def squared_h2_norm(a: Array, b: Array, c: Array) -> Fraction | None:
    """Return the squared H2 norm of a real system, with its doubles taken as exact; None if it is not stable."""
    a, b, c = (np.vectorize(Fraction, otypes=[object])(part) for part in (a, b, c))
    # The recursion of Faddeev and LeVerrier gives the characteristic polynomial, and the adjugate of sI - A.
    identity = np.eye(len(a), dtype=int).astype(object)
    denominator, numerators, adjugate = [Fraction(1)], [], identity
    for power in range(1, len(a) + 1):
        numerators.append((c @ adjugate @ b).ravel())
        product = a @ adjugate
        denominator.append(-np.trace(product) / power)
        adjugate = product + denominator[-1] * identity
    return _integral(denominator, np.array(numerators))


def _integral(denominator: Sequence[Fraction], numerators: Array) -> Fraction | None:
    """Sum the squared H2 norms of the columns of `numerators` over `denominator`, down Routh's table (Åström 1970)."""
    total, denominator = Fraction(0), list(denominator)
    while len(denominator) > 1:
        if denominator[1] <= 0:
            return None
        ratio, weights = denominator[0] / denominator[1], numerators[0] / denominator[1]
        total += sum(weights * weights) / (2 * ratio)
        odd = [value if index % 2 == 0 else 0 for index, value in enumerate(denominator[1:])]
        numerators = (numerators - np.outer(np.array(odd, object), weights))[1:]
        denominator = [x - ratio * y for x, y in itertools.zip_longest(denominator[1:], odd[1:], fillvalue=0)]
    return total
