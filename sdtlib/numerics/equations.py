"""Lyapunov and Riccati equations, and the change of states that balances their solutions."""

from __future__ import annotations

import math

import numpy as np
import scipy.linalg

from .linear import EPSILON, Array, balance, hermitian, multiply, nonzero, rescale

_SLOWEST_DECAY = 1e-60
"""Stands for a pole at zero: slower than any physical one, while a double integrator's Gramian does not overflow."""
_CANCELLED = 1e-13
"""The share of its terms that is left of a weight which is zero, after the rotations and solves that made it."""


def gramian(a: Array, b: Array) -> Array:
    """Return W with ``a W + W a' + b b' = 0``: for a stable `a`, the covariance of the state under unit white noise.

    This is an estimate, with no bound on its error. It is huge, and not an error, where `a` has a pole on the axis.
    """
    return _SchurForm(a).gramian(b, transposed=False)


def gramians(a: Array, b: Array, c: Array) -> tuple[Array, Array]:
    """Return the controllability and the observability Gramian, for the price of one Schur form."""
    form = _SchurForm(a)
    return form.gramian(b, transposed=False), form.gramian(c.T, transposed=True)


class _SchurForm:
    """The balanced real Schur form of a matrix, on which Lyapunov equations are solved (Bartels and Stewart 1972)."""

    def __init__(self, a: Array) -> None:
        self._a = a
        if len(a):
            self._scale = balance(np.abs(a), len(a))
            self._triangle, self._basis = scipy.linalg.schur(rescale(a, self._scale))

    def gramian(self, b: Array, transposed: bool) -> Array:
        if not len(self._a):
            return np.zeros((0, 0))
        scale = 1 / self._scale if transposed else self._scale
        source = self._basis.T @ (b / scale[:, None])
        solution, shrinkage, has_moved_poles = scipy.linalg.lapack.dtrsyl(
            self._triangle, self._triangle, -source @ source.T, *("TN" if transposed else "NT")
        )
        if has_moved_poles:  # LAPACK moves a pole that is slow beside the others, which can make a variance negative.
            factor = gramian_factor(self._a.T if transposed else self._a, b)
            found = (factor @ factor.conj().T).real
        else:
            basis = self._basis * scale[:, None]
            found = basis @ (solution / shrinkage) @ basis.T
        return np.asarray((found + found.T) / 2)


def gramian_factor(a: Array, b: Array) -> Array:
    """Return a complex F such that ``F F*`` is the controllability Gramian of a stable `a` (Hammarling 1982).

    This is slower than solving for the Gramian, but keeps twice the range of sizes: slow poles beside fast ones, and
    terms that nearly cancel. A pole that rounding has put on or beyond the axis is taken to be just left of it.
    """
    if not len(a):
        return np.zeros((0, 0), complex)
    a, (scale, _) = scipy.linalg.matrix_balance(a, permute=False, separate=True)
    triangle, basis = scipy.linalg.schur(a, output="complex")
    poles = triangle.diagonal()
    decays = np.maximum(np.abs(poles.real), EPSILON * np.abs(poles) + _SLOWEST_DECAY)
    np.fill_diagonal(triangle, 1j * poles.imag - decays)
    source = basis.conj().T @ (b / scale[:, None])
    factor = np.zeros_like(triangle)
    for k in reversed(range(len(a))):
        factor[k, k] = size = np.linalg.norm(source[k]) / math.sqrt(2 * decays[k])
        if size and k:
            shifted = triangle[:k, :k] + triangle[k, k].conj() * np.eye(k)
            driven = triangle[:k, k] * size + source[:k] @ source[k].conj() / size
            factor[:k, k] = -scipy.linalg.solve_triangular(shifted, driven, check_finite=False)
            source[:k] -= np.outer(factor[:k, k], source[k] / size)
    return np.asarray(scale[:, None] * (basis @ factor))


def lyapunov_solution(a: Array, source: Array) -> Array:
    """Estimate the Hermitian X with ``a X + X a* + source = 0``, for a complex `a` too. It is NaN if there is none.

    Unlike LAPACK's solver, this leaves a pole where it is, however slow it is beside the others.
    """
    try:
        triangle, basis = scipy.linalg.schur(a, output="complex")
        solution, identity = -basis.conj().T @ source @ basis, np.eye(len(a))
        for k in reversed(range(len(a))):
            driven = solution[:, k] - solution[:, k + 1 :] @ triangle[k, k + 1 :].conj()
            shifted = triangle + triangle[k, k].conj() * identity
            solution[:, k] = scipy.linalg.solve_triangular(shifted, driven, check_finite=False)
    except ValueError:
        return np.full(a.shape, math.nan)
    return hermitian(basis @ solution @ basis.conj().T)


def riccati(a: Array, b: Array, cost: Array, balanced: bool = True) -> tuple[Array, Array]:
    """Return the matrix of the stationary cost, and the gain K of ``u = -K x``, where `cost` weighs (x, u).

    The cost may be indefinite. Where there is no solution, this raises `LinAlgError` or `ValueError`, or returns a
    wrong one: check what the gain does.
    """
    n, cost = len(a), (cost + cost.T) / 2
    q, cross, r = cost[:n, :n], cost[:n, n:], cost[n:, n:]
    solution = scipy.linalg.solve_continuous_are(a, b, q, r, s=cross, balanced=balanced) if n else a
    return solution, np.linalg.solve(r, b.T @ solution + cross.T)


def riccati_by_schur(a: Array, b: Array, cost: Array) -> tuple[Array, Array]:
    """Return what `riccati` does, from the Schur form of the Hamiltonian matrix (Laub 1979).

    This inverts the weight of the inputs, which `riccati` avoids. In return, terms that cancel leave exact zeros, so a
    slow pole that the cost does not see stays on its own side of the axis.
    """
    n, cost = len(a), (cost + cost.T) / 2
    q, cross, r = cost[:n, :n], cost[:n, n:], cost[n:, n:]
    direct = np.linalg.solve(r, cross.T)
    rest, weight = multiply(-b, direct, a), multiply(-cross, direct, q, _CANCELLED)
    hamiltonian = np.block([[rest, -b @ np.linalg.solve(r, b.T)], [-weight, -rest.T]])
    if not weight.any() and (np.linalg.eigvals(rest).real < 0).all():
        return np.zeros((n, n)), direct
    scale = balance(np.abs(hamiltonian), 2 * n)
    _, basis, stable = scipy.linalg.schur(rescale(hamiltonian, scale), sort="lhp")
    if stable != n:
        raise np.linalg.LinAlgError("the Hamiltonian matrix has eigenvalues on the imaginary axis")
    basis = scale[:, None] * basis[:, :n]
    solution = hermitian(np.linalg.solve(basis[:n].T, basis[n:].T))
    return solution, np.linalg.solve(r, b.T @ solution + cross.T)


def matrix_root(matrix: Array, floor: float = 0.0) -> Array:
    """Return F for which F F' is a semidefinite matrix, raised by `floor` times its size."""
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    return np.asarray(vectors * np.sqrt(values.clip(0) + floor * (values.max(initial=0) or 1.0)))


def balancing(reached: Array, seen: Array, floor: float = 0.0) -> tuple[Array, Array, Array]:
    """Return the right and left bases in which two Gramians are one diagonal, and that diagonal, which falls.

    With a `floor`, as in `matrix_root`, hidden states keep a finite scale. With none, their columns mean nothing.
    """
    return balancing_of_factors(matrix_root(reached, floor), matrix_root(seen, floor))


def balancing_of_factors(right: Array, left: Array) -> tuple[Array, Array, Array]:
    """Return what `balancing` does, from factors of the two Gramians: the square-root method (Laub and others 1987)."""
    u, values, vh = np.linalg.svd(left.T @ right)
    return right @ vh.T / np.sqrt(nonzero(values)), left @ u / np.sqrt(nonzero(values)), values
