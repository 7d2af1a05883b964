"""Bounds on the gain and the H2 norm of one system, which hold whatever the rounding."""

from __future__ import annotations

import math

import numpy as np

from .enclosure import Enclosure, downward, row_norms, solve, upward
from .equations import lyapunov_solution
from .linear import Array, balance, hermitian, nonzero
from .modal import EnclosedParts, Modes
from .positivity import is_positive_definite

Interval = tuple[float, float]
_UNKNOWN: Interval = (0.0, math.inf)


def enclose_response(parts: EnclosedParts, frequency: float) -> Enclosure:
    """Enclose ``C (jw - A)⁻¹ B + D``; the frequency may be infinite."""
    a, b, c, d = parts
    if math.isinf(frequency) or not len(a):
        return d
    with np.errstate(all="ignore"):
        return c @ solve(1j * frequency * np.eye(len(a)) - a, b) + d


def gain_interval(matrix: Enclosure) -> Interval:
    """Bound the largest singular value of every matrix in an enclosure."""
    if not matrix.center.any() and not matrix.radius.any():
        return 0.0, 0.0
    if not (matrix.magnitude < 2.0**1023).all():  # Neither infinite nor NaN, and with a power of two above it.
        return _UNKNOWN
    if matrix.shape == (1, 1) and not matrix.radius.any() and not matrix.center.imag.any():
        return float(matrix.modulus[0, 0]), float(matrix.modulus[0, 0])
    unit = 2.0 ** math.frexp(matrix.magnitude.max())[1]  # Squares neither overflow nor underflow in this unit.
    matrix = matrix * (1 / unit)
    _, values, vh = np.linalg.svd(matrix.center)
    image = (matrix @ vh[0].conj()[:, None]).mignitude
    lower = downward(np.sqrt(downward(np.square(image).sum(), len(image))) / row_norms(Enclosure(vh[:1]))[0])
    gram, excess = matrix.H @ matrix, 1e-14
    while not is_positive_definite((values[0] ** 2 + excess) * np.eye(len(gram)) - gram):
        excess *= 4
    return float(lower * unit), float(upward(np.sqrt(values[0] ** 2 + excess)) * unit)


def gain_bounds(matrices: Enclosure) -> Array:
    """Bound the largest singular value of each matrix of a stack from above, quickly, to about nine digits."""
    frobenius = row_norms(matrices.reshape(len(matrices), -1))
    if not matrices.center.size or not np.isfinite(frobenius).all():
        return frobenius
    gram = matrices.H @ matrices
    squares = np.linalg.eigvalsh(gram.center)[:, -1] * (1 + 1e-9) + 2 * gram.radius.sum(axis=2).max(axis=1)
    is_proven = is_positive_definite(squares[:, None, None] * np.eye(gram.shape[-1]) - gram)
    return np.where(is_proven, upward(np.sqrt(np.abs(squares))), frobenius)


def h2_interval(parts: EnclosedParts) -> Interval:
    """Bound the H2 norm, leaving out D, of every stable system in an enclosure."""
    if not len(parts[0]):
        return 0.0, 0.0
    with np.errstate(all="ignore"):
        forms = [modes for modes in (Modes.of(parts), Modes.as_given(parts)) if modes]
        found = [_squared_h2(modes.a, modes.b, modes.c) for modes in forms]
    lower, upper = max(ends[0] for ends in found), min(ends[1] for ends in found)
    return float(downward(math.sqrt(lower))), float(upward(math.sqrt(upper)))


def _squared_h2(a: Enclosure, b: Enclosure, c: Enclosure) -> Interval:
    """Bound ``trace C W C*``, where W is the controllability Gramian.

    Let X be any Hermitian matrix, with the residual ``R = A X + X A* + B B*``. Since A is stable, W - X is the solution
    of Lyapunov's equation for R, and that solution grows with R. So if ``-(A P + P A*) ± R`` is positive, W lies
    between X - P and X + P.
    """
    if not np.isfinite(a.magnitude).all():
        return _UNKNOWN
    scale = balance(np.block([[a.modulus, b.modulus], [c.modulus, np.zeros((len(c), b.shape[1]))]]), len(a))
    a, b, c = a * (scale / scale[:, None]), b * (1 / scale[:, None]), c * scale
    source = b @ b.H
    gramian = hermitian(lyapunov_solution(a.center, source.center))
    residual = _lyapunov_form(a, gramian) + source
    # This diagonal dominates the residual. It is weighed so that each state pays for it by its effect on the outputs.
    effects = np.abs(lyapunov_solution(a.center.conj().T, c.center.conj().T @ c.center).diagonal())
    weights = np.sqrt(nonzero(np.maximum(effects, 1e-20 * effects.max())))
    dominant = residual.magnitude @ weights / weights
    for floor in (0.0, 1e-6, 1.0):  # The residual of P may drown the smallest entries of that diagonal.
        costs = dominant * weights**2
        slack = hermitian(lyapunov_solution(a.center, np.diag(2 * dominant + floor * costs.max() / weights**2)))
        dissipation = -_lyapunov_form(a, slack)
        if is_positive_definite(dissipation - residual) and is_positive_definite(dissipation + residual):
            value, error = _trace(c, gramian), _trace(c, slack)
            return max(float((value - error).lower), 0.0), float((value + error).upper)
    return _UNKNOWN


def _lyapunov_form(a: Enclosure, solution: Array) -> Enclosure:
    half = a @ solution
    return half + half.H


def _trace(c: Enclosure, hermitian: Array) -> Enclosure:
    """Enclose ``trace C X C*``."""
    return ((c @ hermitian).reshape(1, -1) @ c.reshape(1, -1).H)[0, 0]
