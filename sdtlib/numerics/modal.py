"""A state space in modal coordinates, with a bound on what the change of coordinates leaves off the diagonal."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from .enclosure import Enclosure, concatenate, enclose, solve
from .linear import Array, balance

Parts = tuple[Array, Array, Array, Array]
"""The matrices A, B, C and D of a state space."""
EnclosedParts = tuple[Enclosure, Enclosure, Enclosure, Enclosure]

_WELL_CONDITIONED = 1e4
"""A pole with a larger condition number is one of a cluster: its eigenvector would cost too many digits."""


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
    def of(cls, parts: EnclosedParts, condition: float = _WELL_CONDITIONED) -> Modes | None:
        """Return the modal form, or None if there is none in floating point. Any invertible basis would be valid."""
        a, b, c, d = parts
        if not len(a) or not np.isfinite(a.center).all():
            return None
        with np.errstate(all="ignore"):
            scale = balance(a.modulus, len(a))
            a, b, c = a * (scale / scale[:, None]), b * (1 / scale[:, None]), c * scale
            try:
                basis, count = _modal_basis(a.center, condition)
            except np.linalg.LinAlgError:
                return None
            turned = solve(basis, concatenate([a @ basis, b], axis=1))
            if not np.isfinite(turned.radius).all():
                return None
            return cls(turned[:, : len(a)], turned[:, len(a) :], c @ basis, d, count)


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
