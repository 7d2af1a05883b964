"""Lyapunov and Riccati equations, and the change of states that balances their solutions."""

from __future__ import annotations

import numpy as np
import scipy.linalg

from .linear import Array, balance, nonzero


def gramian(a: Array, b: Array) -> Array:
    """Return the covariance of the state of ``dx/dt = a x + b w``, for a stable `a` and unit white noise.

    LAPACK's solver moves a pole that is slow beside the others, and may then return a negative variance.
    """
    if not len(a):
        return np.zeros((0, 0))
    scale = balance(np.abs(a), len(a))
    triangle, basis = scipy.linalg.rsf2csf(*scipy.linalg.schur(a / scale[:, None] * scale))
    source = basis.conj().T @ (b / scale[:, None])
    solution, identity = -source @ source.conj().T, np.eye(len(a))
    for k in reversed(range(len(a))):
        driven = solution[:, k] - solution[:, k + 1 :] @ triangle[k, k + 1 :].conj()
        shifted = triangle + triangle[k, k].conj() * identity
        solution[:, k] = scipy.linalg.solve_triangular(shifted, driven, check_finite=False)
    found: Array = (basis @ solution @ basis.conj().T).real * np.outer(scale, scale)
    return (found + found.T) / 2


def riccati(a: Array, b: Array, cost: Array, balanced: bool = True) -> tuple[Array, Array]:
    """Return the matrix of the stationary cost, and the gain K of ``u = -K x``, where `cost` weighs (x, u).

    The cost may be indefinite. Where there is no solution, this raises `LinAlgError` or `ValueError`, or returns a
    wrong one: check what the gain does.
    """
    n, cost = len(a), (cost + cost.T) / 2
    q, cross, r = cost[:n, :n], cost[:n, n:], cost[n:, n:]
    solution = scipy.linalg.solve_continuous_are(a, b, q, r, s=cross, balanced=balanced) if n else a
    return solution, np.linalg.solve(r, b.T @ solution + cross.T)


def matrix_root(matrix: Array, floor: float = 0.0) -> Array:
    """Return F for which F F' is a semidefinite matrix, raised by `floor` times its size."""
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    return np.asarray(vectors * np.sqrt(values.clip(0) + floor * (values.max(initial=0) or 1.0)))


def balancing(reached: Array, seen: Array, floor: float = 0.0) -> tuple[Array, Array, Array]:
    """Return the right and left bases in which two Gramians are one diagonal, and that diagonal, which falls.

    With a `floor`, as in `matrix_root`, hidden states keep a finite scale. With none, their columns mean nothing.
    """
    right, left = matrix_root(reached, floor), matrix_root(seen, floor)
    u, values, vh = np.linalg.svd(left.T @ right)
    return right @ vh.T / np.sqrt(nonzero(values)), left @ u / np.sqrt(nonzero(values)), values
