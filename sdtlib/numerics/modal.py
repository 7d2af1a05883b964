"""A state space in modal coordinates, with a bound on what the change of coordinates leaves off the diagonal."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from .accurate import split_product
from .enclosure import Compared, Enclosure, Solver, enclose
from .linear import Array, balance, rescale

Parts = tuple[Array, Array, Array, Array]
"""The matrices A, B, C and D of a state space."""
EnclosedParts = tuple[Enclosure, Enclosure, Enclosure, Enclosure]

_WELL_CONDITIONED = 1e4
"""A pole with a larger condition number is one of a cluster: its eigenvector would cost too many digits."""
_CAUTIOUS = 1e3
"""That number for `modal_basis`, whose callers have fewer digits to spare."""
_SPLIT_PRODUCT_FROM = 40
"""From so many states, A times the modal basis is formed in extra precision: its long sums would cost too much."""
_NEGLIGIBLE = 1e-7
"""In the states of `modal_basis`, an entry below this share of the diagonal is taken for rounding."""


def enclose_parts(parts: Parts | EnclosedParts) -> EnclosedParts:
    a, b, c, d = map(enclose, parts)
    return a, b, c, d


def centers(parts: EnclosedParts) -> Parts:
    a, b, c, d = (part.center for part in parts)
    return a, b, c, d


@dataclass(frozen=True)
class Modes:
    """The system (a, b, c, d), whose first states are modes with these `poles`.

    The other states are the `cluster`: those whose poles are too close to be taken apart. Entry by entry, a lies
    within `coupling` of the block-diagonal matrix of the poles and the cluster.
    """

    a: Enclosure
    b: Enclosure
    c: Enclosure
    d: Enclosure
    count: int

    @property
    def poles(self) -> Array:
        return self.a.center.diagonal()[: self.count].astype(complex)

    @property
    def cluster(self) -> Enclosure:
        return self.a[self.count :, self.count :]

    @property
    def coupling(self) -> Array:
        coupling, modes = self.a.magnitude, np.arange(self.count)
        coupling[modes, modes] = self.a.radius[modes, modes]
        coupling[self.count :, self.count :] = 0
        return coupling

    @classmethod
    def as_given(cls, parts: EnclosedParts) -> Modes:
        """Return the system in its own coordinates, as one cluster."""
        return cls(*parts, 0)

    @classmethod
    def as_modal(cls, parts: EnclosedParts) -> Modes:
        """Return a system that is already in the states of `modal_basis`. Any count of its modes would be valid."""
        a = parts[0].modulus
        is_coupled = np.triu(a + a.T, 1) > _NEGLIGIBLE * np.sqrt(np.outer(a.diagonal(), a.diagonal()))
        return cls(*parts, int(np.r_[is_coupled.any(axis=1), True].argmax()))

    @classmethod
    def of(cls, parts: EnclosedParts, condition: float = _WELL_CONDITIONED) -> Modes | None:
        """Return the modal form, or None if there is none in floating point. Any invertible basis would be valid."""
        a, b, c, d = parts
        if not len(a) or not np.isfinite(a.center).all():
            return None
        with np.errstate(all="ignore"):
            if (found := _in_modal_basis(Compared(a), condition)) is None:
                return None
            scale, basis, solver, turned, count = found
            b = solver.solve(b * (1 / scale[:, None]))
            return cls(turned, b, (c * scale) @ basis, d, count) if np.isfinite(b.radius).all() else None

    def response(self, frequency: float, inputs: Array | None = None) -> Array:
        """Estimate the response at a finite frequency, without the coupling; or its product with some `inputs`."""
        (b, d), s = (
            (part.center if inputs is None else part.center @ inputs for part in (self.b, self.d)),
            1j * frequency,
        )
        states = b[: self.count] / (s - self.poles[:, None])
        if self.count < len(b):
            cluster = self.cluster.center
            states = np.vstack([states, np.linalg.solve(s * np.eye(len(cluster)) - cluster, b[self.count :])])
        return np.asarray(self.c.center @ states + d)


@functools.lru_cache(maxsize=8)
def _in_modal_basis(key: Compared, condition: float) -> tuple[Array, Array, Solver, Enclosure, int] | None:
    """Return a scale of the states, a modal basis for those, its solver, A in it, and the number of separate poles.

    All bands of a box have the same A, so the last few results are kept.
    """
    (given,) = key.enclosures
    scale = balance(given.modulus, len(given))
    a = given * (scale / scale[:, None])
    try:
        basis, count = _modal_basis(a.center, condition)
    except np.linalg.LinAlgError:
        return None
    # Only the small residual of the modal form is solved for, so that the rounding of the solve is small too.
    moved = split_product(a, basis) if len(a) >= _SPLIT_PRODUCT_FROM and np.isrealobj(a.center) else a @ basis
    solver, states = Solver(basis), np.arange(len(basis))
    is_kept = (states[:, None] == states) | (np.minimum(states[:, None], states) >= count)
    guess = np.where(is_kept, solver.estimate(moved.center), 0)
    turned = solver.solve(moved - Enclosure(basis) @ guess) + guess
    return (scale, basis, solver, turned, count) if np.isfinite(turned.radius).all() else None


def modal_basis(a: Array) -> Array:
    """Estimate states in which a matrix is diagonal, but for a triangle. They are the given ones if that fails."""
    if not np.isfinite(a).all():
        return np.eye(len(a))
    scale = balance(np.abs(a), len(a))
    try:
        return np.asarray(scale[:, None] * _modal_basis(rescale(a, scale), _CAUTIOUS)[0])
    except np.linalg.LinAlgError:
        return np.eye(len(a))


def _modal_basis(a: Array, condition: float) -> tuple[Array, int]:
    """Return the eigenvectors of the poles that stand apart, then Schur vectors of the others, and the first count."""
    _, left, right = scipy.linalg.eig(a, left=True, check_finite=False)
    is_apart = np.abs(np.sum(left.conj() * right, axis=0)) * condition > 1
    count = int(is_apart.sum())
    if count == len(a):
        return right, count
    # The invariant subspace of the cluster is orthogonal to the left eigenvectors of all other poles.
    others = np.linalg.qr(left[:, is_apart], mode="complete")[0][:, count:]
    _, turn = scipy.linalg.schur(others.conj().T @ a @ others, output="complex", check_finite=False)
    return np.hstack([right[:, is_apart], others @ turn]), count
