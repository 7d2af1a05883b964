"""The states of a transfer matrix whose entries share poles only to within rounding.

Realised entry by entry, such a matrix has spare copies of its poles, which no feedback can move. Here each cluster of
poles is realised once, from the moments of the matrix on a circle around it. The rank of their Hankel matrix is the
number of states (Ho and Kalman 1966; for moments on a contour, Beyn 2012).
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import scipy.linalg
from scipy.sparse.csgraph import connected_components

from ..common.errors import ModelWarning
from ..numerics.linear import Array, equilibrate
from .core import Lft
from .variables import STATE

Polynomials = Sequence[Sequence[Array]]

_SAME_POLE = 1e-3
"""Poles this close, as a share of their size, form a cluster: rounding moves a fourfold root by 1e-4."""
_AT_ORIGIN = 1e-7
"""Poles below this share of the fastest form a cluster at zero: rounding moves a double integrator that far."""
_NOISE = 1e-9
"""A Hankel value below this share of the matrix's size on the circle is taken for the rounding of coefficients."""
_POINTS = 96
"""On a circle with all poles a factor of 1.5 away, the trapezoidal rule errs by 1.5 to the power of -96, or 1e-17."""
_CLEARANCE = 1.5
"""The circle around a cluster of poles stays this factor away from them, and from all other poles."""
_AGREEMENT = 1e-6
"""The smaller system must match the transfer matrix to this share of its size, or it is not used."""


@dataclass(frozen=True)
class _Cluster:
    """The poles within a circle. One with a complex centre stands for its mirror image too."""

    centre: complex
    radius: float

    def holds(self, poles: Array) -> Array:
        return np.abs(poles - self.centre) < self.radius


def without_spare_poles(lft: Lft, numerators: Polynomials, denominators: Polynomials, discrete: bool = False) -> Lft:
    """Return a realisation with fewer states than `lft`, if there is one. Warn if spare unstable ones may remain.

    If `discrete`, the variable is z - 1.
    """
    roots = [[np.roots(denominator) for denominator in row] for row in denominators]
    poles = np.concatenate([entry for row in roots for entry in row])
    if not lft.states:
        return lft
    clusters = _clusters(poles)
    parts = [_realize(cluster, numerators, denominators, roots) for cluster in clusters]
    a = scipy.linalg.block_diag(*(part[0] for part in parts))
    b, c = np.vstack([part[1] for part in parts]), np.hstack([part[2] for part in parts])
    if sum(len(part[0]) for part in parts) < lft.states and b.size:
        smaller = Lft(np.block([[a, b], [c, lft.nominal]]), (STATE,) * len(a))
        if _agrees(smaller, clusters, numerators, denominators):
            lft = smaller
    _warn_of_copies(lft, clusters, roots, discrete)
    return lft


def without_spare_discrete_poles(lft: Lft, numerators: Polynomials, denominators: Polynomials) -> Lft:
    """Do the same for functions of z. It is done in z - 1, since distinct slow poles crowd around z = 1."""
    identity = np.zeros(lft.matrix.shape)
    identity[: lft.states, : lft.states] = np.eye(lft.states)
    shifted = Lft(lft.matrix - identity, lft.channels)
    above, below = ([[_around_one(entry) for entry in row] for row in rows] for rows in (numerators, denominators))
    smaller = without_spare_poles(shifted, above, below, discrete=True)
    if smaller is shifted:
        return lft
    a, b, c, d = smaller.parts
    return Lft(np.block([[a + np.eye(len(a)), b], [c, d]]), smaller.channels)


def _around_one(polynomial: Array) -> Array:
    """Return the coefficients in z - 1. Their terms cancel, so they are summed exactly."""
    terms = list(enumerate(Fraction(repr(float(coefficient))) for coefficient in polynomial[::-1]))
    return np.array([float(sum(c * math.comb(n, k) for n, c in terms)) for k in reversed(range(len(terms)))])


def _clusters(poles: Array) -> list[_Cluster]:
    """Return circles that each hold a cluster well inside, and all other poles well outside."""
    sizes, distances = np.abs(poles), np.abs(poles[:, None] - poles)
    larger = np.maximum(sizes[:, None], sizes)
    linked = (distances <= _SAME_POLE * larger) | (larger <= _AT_ORIGIN * sizes.max())
    while True:
        count, owners = connected_components(linked)
        clusters = []
        for members in (owners == owner for owner in range(count)):
            centre = complex(poles[members].mean())
            offsets = np.abs(poles - centre)
            spread = offsets[members].max()
            gap = offsets[~members].min() if count > 1 else max(abs(centre), 4 * spread) or 1.0
            if gap < _CLEARANCE**2 * spread:
                linked[np.ix_(members, ~members & (offsets <= gap))] = True
                break
            if abs(centre.imag) < gap / 4:
                clusters.append(_Cluster(centre.real, gap / _CLEARANCE))
            elif centre.imag > 0:
                clusters.append(_Cluster(centre, gap / _CLEARANCE))
        else:
            return clusters


def _values(points: Array, numerators: Polynomials, denominators: Polynomials) -> Array:
    rows = [
        [np.polyval(above, points) / np.polyval(below, points) for above, below in zip(*row, strict=True)]
        for row in zip(numerators, denominators, strict=True)
    ]
    return np.moveaxis(np.array(rows), 2, 0)


def _realize(
    cluster: _Cluster, numerators: Polynomials, denominators: Polynomials, roots: Polynomials
) -> tuple[Array, Array, Array]:
    """Return real A, B and C for the part of the matrix that has its poles in a cluster."""
    depth = max(int(sum(cluster.holds(entry).sum() for entry in row)) for row in [*roots, *zip(*roots, strict=True)])
    depth = min(depth, _POINTS // 8)
    turns = np.exp(2j * np.pi * np.arange(2 * _POINTS) / (2 * _POINTS))
    values = _values(cluster.centre + cluster.radius * turns, numerators, denominators)
    rows, columns = equilibrate(np.abs(values).max(axis=0))
    moments: Array = np.fft.ifft(values * rows[:, None] * columns, axis=0)[1:]
    if not cluster.centre.imag:
        moments = moments.real
    hankel, shifted = (np.block([[moments[i + j + k] for j in range(depth)] for i in range(depth)]) for k in (0, 1))
    left, strengths, right = np.linalg.svd(hankel)
    rank = int((strengths > _NOISE).sum())
    left, right, root = left[:, :rank], right[:rank], np.sqrt(strengths[:rank])
    inner = (left / root).conj().T @ shifted @ (right.conj().T / root)
    inner[np.abs(inner) < _NOISE**1.5] = 0  # An integrator stays at zero.
    a = cluster.centre * np.eye(rank) + cluster.radius * inner
    b = cluster.radius * root[:, None] * right[:, : len(columns)] / columns
    c = left[: len(rows)] * root / rows[:, None]
    if not cluster.centre.imag:
        return a.real, b.real, c.real
    return (
        np.block([[a.real, -a.imag], [a.imag, a.real]]),
        np.vstack([b.real, b.imag]),
        2 * np.hstack([c.real, -c.imag]),
    )


def _agrees(lft: Lft, clusters: Sequence[_Cluster], numerators: Polynomials, denominators: Polynomials) -> bool:
    """Whether a realisation gives the matrix on each circle, and closer to the poles as well."""
    a, b, c, d = lft.parts
    for cluster in clusters:
        points = cluster.centre + cluster.radius * np.array([1, 0.1]) * np.exp(1j)
        for point, expected in zip(points, _values(points, numerators, denominators), strict=True):
            found = d + c @ np.linalg.solve(point * np.eye(len(a)) - a, b)
            scale = np.outer(*equilibrate(np.abs(expected)))
            if not (np.abs(found - expected) * scale <= _AGREEMENT).all():
                return False
    return True


def _warn_of_copies(lft: Lft, clusters: Sequence[_Cluster], roots: Polynomials, discrete: bool) -> None:
    """Warn of a pole that is not stable, is not exactly zero, and is kept more often than any one entry has it."""
    kept = np.linalg.eigvals(lft.parts[0])
    for cluster in clusters:
        counts = np.array([[cluster.holds(entry).sum() for entry in row] for row in roots])
        own = np.concatenate([entry[cluster.holds(entry)] for row in roots for entry in row])
        is_shared = max((counts > 0).sum(axis=0).max(), (counts > 0).sum(axis=1).max()) > 1
        growth = np.abs(own + 1) - 1 if discrete else own.real
        may_be_unstable = own.any() and (growth >= -_AT_ORIGIN * cluster.radius).any()
        if is_shared and may_be_unstable and (copies := cluster.holds(kept).sum()) > counts.max():
            pole = cluster.centre + 1 if discrete else cluster.centre
            cause = (
                f"the transfer matrix keeps {copies} copies of its pole near {pole:.4g}. If some are due to "
                "rounded coefficients, no feedback can move them. Give the system as a StateSpace."
            )
            warnings.warn(ModelWarning(cause), stacklevel=4)
