"""The proofs that a matrix is stable or unstable, and the states in which that can be decided for a stiff one."""

from __future__ import annotations

import math

import numpy as np
import scipy.linalg

from .accurate import change_basis
from .enclosure import Enclosure, downward, enclose, series_bound, upward
from .equations import lyapunov_solution
from .linear import EPSILON, Array, balance, hermitian, nonzero, rescale
from .modal import Modes
from .peaks import EVERY_FREQUENCY, Band, is_in_band
from .positivity import is_positive_definite

_DATA_ROUNDING = 16 * EPSILON
"""A pole that a change of this share in each entry could put on the axis is marginal: no digits are added for it."""
_STIFF = 1e-9
"""More digits are used where rounding the entries moves a pole by this share of its distance from the axis."""
_TIME_SCALE_GAP = 4.0
"""Poles whose sizes differ by this factor can be decoupled without losing digits."""
_MOST_SHEAR = 1e6
"""A change of states with larger entries would itself be too ill-conditioned to enclose."""


def is_stable(a: Enclosure | Array) -> bool:
    """Whether every matrix in an enclosure is proven to have all its eigenvalues left of the imaginary axis.

    False means that no proof was found. Eigenvectors only choose the coordinates of the two tests below.
    """
    a = enclose(a)
    if not len(a):
        return True
    if not np.isfinite(a.magnitude).all():
        return False
    nothing = Enclosure(np.zeros((len(a), 0)))
    with np.errstate(all="ignore"):
        modes = Modes.of((a, nothing, nothing.T, nothing[:0]))
        forms = [modes.a, a] if modes else [a]
        return any(map(_is_diagonally_dominant, forms)) or any(map(_has_lyapunov_function, forms))


def _is_diagonally_dominant(a: Enclosure) -> bool:
    """Gershgorin's test with the best scaling: in some units of the states, every disc is left of the axis."""
    decays, others = downward(-a.upper.diagonal()), a.magnitude
    np.fill_diagonal(others, 0)
    return bool(np.isfinite(series_bound(upward(others / decays[:, None]), np.ones((len(a), 1)))).all())


def _has_lyapunov_function(a: Enclosure) -> bool:
    """Whether a P from Lyapunov's equation is positive, and makes ``A P + P A*`` negative."""
    scale = balance(a.modulus, len(a))
    a = a * (scale / scale[:, None])
    p = hermitian(lyapunov_solution(a.center, np.eye(len(a))))
    half = a @ p
    return bool(is_positive_definite(p) and is_positive_definite(-(half + half.H)))


def is_unstable(a: Enclosure | Array) -> bool:
    """Whether every matrix in an enclosure is proven to have an eigenvalue right of the imaginary axis.

    If ``A P + P A*`` is negative, A has as many such eigenvalues as P has negative ones (Ostrowski and Schneider 1962).
    """
    a = enclose(a)
    if not len(a) or not np.isfinite(a.magnitude).all():
        return False
    nothing = Enclosure(np.zeros((len(a), 0)))
    with np.errstate(all="ignore"):
        modes = Modes.of((a, nothing, nothing.T, nothing[:0])) or Modes.as_given((a, nothing, nothing.T, nothing[:0]))
        cluster = modes.cluster.center
        rest = lyapunov_solution(cluster, np.eye(len(cluster))) if len(cluster) else cluster
        p = scipy.linalg.block_diag(np.diag(-0.5 / modes.poles.real), rest)
        half = modes.a @ p
        if not is_positive_definite(-(half + half.H)):
            return False
        direction = Enclosure(np.linalg.eigh(p)[1][:, :1])
        return bool((direction.H @ p @ direction).upper[0, 0] < 0)


def is_stable_as_given(a: Array) -> bool:
    """Whether a matrix is proven stable, with more digits if it is stiff, and not marginal."""
    basis = separating_basis(a)
    return is_stable(a if basis is None else change_basis(a, basis))


def separating_basis(a: Array, band: Band = EVERY_FREQUENCY) -> Array | None:
    """Return states that keep the slow motions of a stiff matrix apart from the fast ones, or None if there is no need.

    It is also None if a pole is marginal: the sign of its real part then rests on the last digits of the entries,
    which the assembly of the model has rounded. Without more digits no enclosure proves such a pole stable.
    Only the poles whose sizes lie in the `band` count, for the need and for being marginal.
    """
    if len(a) < 2 or np.iscomplexobj(a) or not np.isfinite(a).all():
        return None
    with np.errstate(all="ignore"):
        try:
            scale = balance(np.abs(a), len(a))
            balanced = rescale(a, scale)
            poles, left, right = _eigenvectors(balanced)
            movements = EPSILON * np.sum((np.abs(left) @ np.abs(balanced)) * np.abs(right).T, axis=1)
            # In no basis does a pole move by less than ε times its size.
            needed = np.maximum(_STIFF * np.abs(poles.real), 100 * EPSILON * np.abs(poles))
            if not ((np.minimum(movements, pole_gaps(poles)) > needed) & is_in_band(poles, band)).any():
                return None
            basis = _slow_first(balanced)
            triangle = change_basis(balanced, basis).center
            poles, left, right = _eigenvectors(triangle)
            decoupling = _decoupling(triangle)
        except (np.linalg.LinAlgError, ValueError):
            return None
        left, right = left @ basis.T, basis @ right
        for index in np.flatnonzero((pole_gaps(poles) > np.abs(poles.real) / 4) & is_in_band(poles, band)):
            # The derivative of a simple pole by entry (i, j) is left[i] right[j]. Only its real part matters here.
            movement = _DATA_ROUNDING * np.abs(np.outer(left[index], right[:, index]).real * balanced).sum()
            if movement >= abs(poles[index].real):
                return None
        return np.asarray(scale[:, None] * (basis @ decoupling))


def _eigenvectors(a: Array) -> tuple[Array, Array, Array]:
    """Return the poles, their left eigenvectors as rows, and the right ones as columns, with products of 1."""
    poles, left, right = scipy.linalg.eig(a, left=True)
    return poles, left.conj().T / np.sum(left.conj() * right, axis=0)[:, None], right


def pole_gaps(poles: Array) -> Array:
    """Return the distance from each pole to the nearest other. A repeated pole has moved about that far, at most."""
    distances = np.abs(poles[:, None] - poles)
    np.fill_diagonal(distances, math.inf)
    return np.asarray(distances.min(axis=1, initial=math.inf))


def _decoupling(triangle: Array) -> Array:
    """Return states in which the fast motions of a matrix from `_slow_first` do not drive the slow ones either.

    An input that kicks a fast state hard then has no large terms that cancel in the slow ones.
    """
    size = len(triangle)
    sizes, basis = np.sort(np.abs(np.linalg.eigvals(triangle))), np.eye(size)
    for count in 1 + np.flatnonzero(sizes[1:] > _TIME_SCALE_GAP * sizes[:-1])[::-1]:
        slow, fast = slice(count), slice(count, size)
        step = np.eye(size)
        step[slow, fast] = scipy.linalg.solve_sylvester(
            triangle[slow, slow], -triangle[fast, fast], -triangle[slow, fast]
        )
        if np.abs(step).max() < _MOST_SHEAR:
            basis, triangle = basis @ step, (2 * np.eye(size) - step) @ triangle @ step
    return basis


def _slow_first(a: Array) -> Array:
    """Return real Schur vectors, ordered so that at each gap between time scales the slower poles come first."""
    triangle, basis = scipy.linalg.schur(a)
    sizes = np.sort(np.abs(np.linalg.eigvals(triangle)))
    for index in np.flatnonzero(sizes[1:] > _TIME_SCALE_GAP * sizes[:-1])[::-1]:
        cut = math.sqrt(nonzero(sizes[index] / sizes[index + 1]).clip(1e-4, 1 / _TIME_SCALE_GAP)) * sizes[index + 1]
        triangle, turn, _ = scipy.linalg.schur(triangle, sort=lambda x, y, cut=cut: math.hypot(x, y) < cut)
        basis = basis @ turn
    return np.asarray(basis)
