"""Dense linear algebra that tolerates bad scaling and keeps zeros exact.

Reduction decides ranks, so an entry that should be zero must not come out as rounding noise. The operations here
set to zero what is smaller than their own rounding error.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dgebal
from scipy.sparse import csr_array

from ..common.errors import IllPosedError, InvalidValueError

Array = NDArray[Any]

EPSILON = float(np.finfo(float).eps)
_NOISE = 16 * EPSILON
"""What the rounding of a sum typically stays below, as a share of its terms."""
_SINGULAR = 1e12
"""With a larger condition number, under four digits of an inverse are left."""
_LARGE = 3e7
"""The number of multiplications from which it pays to look for a sparse factor."""
_SPARSE = 0.03
"""With fewer non-zero entries than this share, a sparse product is the quicker one."""


def check_finite(matrix: Array) -> None:
    if not np.isfinite(matrix).all():
        raise InvalidValueError("the model's numbers are not finite, or too large to compute with")


def multiply(left: Array, right: Array, plus: Array | float = 0.0, tolerance: float = _NOISE) -> Array:
    """Return ``left @ right + plus``, with zeros where the terms cancel to within `tolerance`."""
    if left.ndim == right.ndim == 2 and left.size * right.shape[1] > _LARGE:
        left, right = _compressed(left), _compressed(right)
    with np.errstate(over="ignore", invalid="ignore"):
        sizes = _dense(abs(left) @ abs(right)) + np.abs(plus)
    check_finite(sizes)
    result: Array = _dense(left @ right) + plus
    result[np.abs(result) <= tolerance * sizes] = 0
    return result


def _compressed(matrix: Array) -> Any:
    """Return a matrix that is mostly zeros as a sparse one, and any other as it is."""
    filled = matrix != 0
    if np.count_nonzero(filled) > _SPARSE * matrix.size:
        return matrix
    check_finite(values := matrix[filled])
    return csr_array((values, np.divmod(np.flatnonzero(filled), matrix.shape[1])), shape=matrix.shape)


def _dense(matrix: Any) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else np.asarray(matrix.toarray())


def invert(matrix: Array, magnitude: Array | None = None) -> Array:
    """Return the inverse of `matrix`, or raise `IllPosedError` if rounding alone could make it singular.

    `magnitude` holds the sizes of the terms that were added to form each entry. The test does not depend on the
    scaling of rows or columns, so a gain of 1e9 outside a loop is no reason to refuse it.
    """
    if not matrix.size:
        return matrix.copy()
    magnitude = np.abs(matrix) if magnitude is None else magnitude
    with np.errstate(over="ignore"):
        scale = np.outer(*equilibrate(magnitude))
    check_finite(scale)
    matrix, magnitude = matrix * scale, magnitude * scale
    try:
        inverse = np.linalg.inv(matrix)
    except np.linalg.LinAlgError:
        raise IllPosedError("the equations have no unique solution") from None
    size = np.abs(inverse)
    if not np.isfinite(size).all() or (size * magnitude.T).sum(axis=1).max() > _SINGULAR:
        raise IllPosedError("the equations have no unique solution")
    identity = np.eye(len(matrix))
    inverse += inverse @ (identity - matrix @ inverse)
    error = size @ (2 * np.abs(identity - matrix @ inverse) + _NOISE * (magnitude @ size))
    inverse[np.abs(inverse) <= np.minimum(error, 64 * _NOISE * size.max(axis=0))] = 0
    return inverse * scale.T


def equilibrate(magnitude: Array) -> tuple[Array, Array]:
    """Return powers of two for the rows and the columns that bring the largest entry of each near 1."""
    rows, columns = np.ones(magnitude.shape[0]), np.ones(magnitude.shape[1])
    for _ in range(8):
        scaled = magnitude * rows[:, None] * columns
        rows /= np.sqrt(nonzero(scaled.max(axis=1, initial=0)))
        columns /= np.sqrt(nonzero(scaled.max(axis=0, initial=0)))
    return np.exp2(np.round(np.log2(rows))), np.exp2(np.round(np.log2(columns)))


def balance(magnitude: Array, size: int) -> Array:
    """Return powers of two `d` for the first `size` channels, so that ``magnitude / d[:, None] * d`` is balanced.

    The other rows and columns are outputs and inputs: they count as one more channel, whose scale stays 1.
    """
    square = np.zeros((size + 1, size + 1))
    square[:size, :size] = magnitude[:size, :size]
    square[:size, size] = magnitude[:size, size:].max(axis=1, initial=0)
    square[size, :size] = magnitude[size:, :size].max(axis=0, initial=0)
    np.fill_diagonal(square, 0)
    scale: Array = dgebal(square, scale=1, permute=0)[3]
    return scale[:size] / scale[size]


def rescale(matrix: Array, scale: Array) -> Array:
    """Return `matrix` after the change of variables that `balance` proposes."""
    matrix = matrix.copy()
    matrix[: len(scale)] /= scale[:, None]
    matrix[:, : len(scale)] *= scale
    return matrix


def nonzero(values: Array) -> Array:
    """Return `values` with 1 in place of 0, for use as divisors."""
    return np.where(values == 0, 1.0, values)


def adjoint(matrices: Array) -> Array:
    """Return the conjugate transpose of a matrix, or of each in a stack."""
    return matrices.conj().swapaxes(-1, -2)


def hermitian(matrices: Array) -> Array:
    return (matrices + adjoint(matrices)) / 2
