"""States in which the output of a system is no difference of large terms, as that of two nearly equal ones is."""

from __future__ import annotations

import numpy as np

from .frozen import frequency_response
from .linear import EPSILON, Array, balance, rescale
from .stability import is_stable

_MOST_STATES = 40
"""Beyond this, the chain of an output's derivatives is too ill-conditioned to be of use."""
_LOST = 1e-10
"""The states are changed where rounding would take this share of the peak gain, or of the squared H2 norm."""


def output_basis(matrix: Array, states: int) -> Array | None:
    """Return states that start with the output and its derivatives, or None if the given ones lose few digits.

    `matrix` is [[A, B], [C, D]]. Any basis is valid, since `accurate.change_basis` applies it with enclosures.
    """
    if not 1 < states <= _MOST_STATES or np.iscomplexobj(matrix) or len(matrix) == states:
        return None
    scale = balance(np.abs(matrix), states)
    matrix = rescale(matrix, scale)
    a, b, c, d = matrix[:states, :states], matrix[:states, states:], matrix[states:, :states], matrix[states:, states:]
    poles = np.linalg.eigvals(a)
    if not (poles.real < 0).all():
        return None
    frequencies = np.r_[0, np.abs(poles)]
    try:
        responses = np.array([frequency_response(a, b, np.eye(states), 0 * b, frequency) for frequency in frequencies])
    except np.linalg.LinAlgError:  # Rounding has moved a pole off the axis.
        return None
    with np.errstate(all="ignore"):
        terms, sums = (np.abs(c) @ np.abs(responses)).max(initial=0), np.abs(c @ responses + d).max(initial=0)
        cancellation, sharpness = terms / sums, (np.abs(poles) / -poles.real).max()
    if not (cancellation > 100 and EPSILON * cancellation * max(cancellation, sharpness) > _LOST and is_stable(a)):
        return None
    return np.asarray(scale[:, None] * _krylov_basis(a.T, c.T))


def _krylov_basis(a: Array, start: Array) -> Array:
    """Return an orthonormal basis whose first columns span start, a start, a² start... (Arnoldi 1951)."""
    basis, waiting = np.zeros((len(a), 0)), [*start.T]
    while basis.shape[1] < len(a):
        vector = waiting.pop(0) if waiting else np.eye(len(a))[np.argmin(np.square(basis).sum(axis=1))]
        size = np.linalg.norm(vector)
        for _ in range(3):
            vector = vector - basis @ (basis.T @ vector)
        if np.linalg.norm(vector) > 10 * EPSILON * size:
            basis = np.column_stack([basis, vector / np.linalg.norm(vector)])
            waiting.append(a @ basis[:, -1])
    return basis
