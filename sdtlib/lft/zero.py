"""Whether an LFT is the zero function."""

from __future__ import annotations

import hashlib

import numpy as np

from ..numerics.linear import Array
from .core import Lft
from .reduction import connected, minimize

_PRIMES = (2147483647, 2147483629, 2147483587, 2147483579, 2147483563, 2147483549)
"""The largest primes below 2³¹, so that a product of two residues fits a 64-bit integer."""


def is_zero_within_rounding(lft: Lft) -> bool:
    """Whether nothing is left of an LFT but terms that cancel to within their rounding, as `reduction` judges it."""
    return not lft.nominal.any() and not minimize(connected(lft)).order


def is_exactly_zero(lft: Lft) -> bool:
    """Whether the LFT, with its doubles taken as exact fractions, is zero for all values of its channels.

    That is so if no path of non-zero entries leads from an input to an output. Otherwise terms would have to cancel
    exactly, which is tested by evaluating the function in integers modulo six primes, each at a point drawn from a hash
    of the matrix. A rational function of degree n that is not zero vanishes at such a point with a chance of at most
    n / 2³¹ (Schwartz 1980), so with a thousand channels it passes all six with a chance below 1e-37.
    """
    if lft.nominal.any():
        return False
    lft = connected(lft)
    if not lft.order:
        return True
    if np.iscomplexobj(lft.matrix) or any(variable.in_full_block for variable in lft.variables):
        return False
    random = np.random.default_rng(list(hashlib.sha256(lft.matrix.tobytes()).digest()))
    for prime in _PRIMES:
        point = np.zeros(lft.order, np.int64)
        for group in lft.groups.values():
            point[group] = random.integers(1, prime)
        matrix = _residues(lft.matrix, prime)
        matrix[range(lft.order), range(lft.order)] -= point
        if not _has_zero_complement(matrix % prime, lft.order, prime):
            return False
    return True


def _residues(matrix: Array, prime: int) -> Array:
    """Return each double, which is an integer times a power of two, modulo a prime."""
    fractions, exponents = np.frexp(matrix)
    distinct, places = np.unique(exponents, return_inverse=True)
    powers = np.array([pow(2, int(exponent) - 53, prime) for exponent in distinct], np.int64)
    return np.asarray(np.ldexp(fractions, 53).astype(np.int64) % prime * powers[places].reshape(matrix.shape) % prime)


def _has_zero_complement(matrix: Array, order: int, prime: int) -> bool:
    """Eliminate the first `order` unknowns modulo a prime, and say whether that can be done and leaves only zeros."""
    for left in range(order, 0, -1):
        candidates = np.flatnonzero(matrix[:left, 0])
        if not len(candidates):
            return False
        matrix[[0, candidates[0]]] = matrix[[candidates[0], 0]]
        pivot_row = matrix[0, 1:] * pow(int(matrix[0, 0]), -1, prime) % prime
        matrix = (matrix[1:, 1:] - matrix[1:, :1] * pivot_row) % prime
    return not matrix.any()
