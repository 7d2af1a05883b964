"""What a discrete law does, computed with so many digits that its realisation does not matter."""

from __future__ import annotations

import decimal
from typing import Any

import numpy as np

from ...lft.core import Lft
from ...numerics.linear import Array

_DIGITS = decimal.Context(prec=60, traps=[])
"""A realisation that double precision can hold at all cancels under 20 digits."""
_SOLVES = 4
"""Each gains the digits that the matrix's condition number leaves of double precision."""
_CONVERGED = 1e-12
"""After a correction of this relative size, the error is about its square."""


def _exact(values: Any) -> Array:
    """Return an array of floats as one of decimals, with no rounding."""
    return np.asarray(np.frompyfunc(decimal.Decimal, 1, 1)(values))


class _Matrix:
    """A matrix that multiplies arrays of decimals, and skips its zeros."""

    def __init__(self, entries: Array) -> None:
        self._rows = [(_exact(row[row != 0]), np.flatnonzero(row)) for row in entries]

    def __matmul__(self, other: Array) -> Array:
        product = _exact(np.zeros((len(self._rows), *other.shape[1:])))
        for index, (entries, columns) in enumerate(self._rows):
            product[index] += entries @ other[columns]
        return np.asarray(product)


def time_response(law: Lft, inputs: Array, steps: Array) -> Array:
    """Return the outputs from rest, at the last of the `steps` for which each row of `inputs` is held."""
    matrix, state, outputs = _Matrix(law.matrix), _exact(np.zeros((law.order, 1))), []
    held = np.eye(law.matrix.shape[1])
    held[: law.order] = law.matrix[: law.order]
    with decimal.localcontext(_DIGITS):
        leaps = {count: np.linalg.matrix_power(_exact(held), count - 1) for count in set(steps.tolist()) - {1}}
        for sample, count in zip(inputs, steps, strict=True):
            signals = np.vstack([state, _exact(sample[:, None])])
            result = matrix @ (leaps[count] @ signals if count > 1 else signals)
            state = result[: law.order]
            outputs.append(result[law.order :, 0].astype(float))
    return np.array(outputs)


def frequency_response(law: Lft, points: Array) -> Array:
    """Return the transfer matrix at each of these values of z, by iterative refinement with long residuals."""
    matrix, count, inputs = _Matrix(law.matrix), law.order, law.shape[1]
    found = []
    with decimal.localcontext(_DIGITS):
        for point in points:
            shifted, (real, imaginary) = point * np.eye(count) - law.parts[0], _exact([point.real, point.imag])
            # The states and then the inputs, for each input: the real parts beside the imaginary ones.
            signals = _exact(np.eye(count + inputs, 2 * inputs, -count))
            for _ in range(_SOLVES):
                states = signals[:count]
                turned = np.hstack([-states[:, inputs:], states[:, :inputs]])
                residual = _complex((matrix @ signals)[:count] - real * states - imaginary * turned)
                step = np.linalg.solve(shifted, residual)
                signals[:count] += _exact(np.hstack([step.real, step.imag]))
                if np.abs(step).max(initial=0) <= _CONVERGED * np.abs(signals[:count].astype(float)).max(initial=0):
                    break
            found.append(_complex((matrix @ signals)[count:]))
    return np.array(found)


def _complex(halves: Array) -> Array:
    real, imaginary = np.hsplit(halves.astype(float), 2)
    return np.asarray(real + 1j * imaginary)
