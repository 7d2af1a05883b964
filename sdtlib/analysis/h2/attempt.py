"""What one try at bounding a box is given, and what it returns."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...numerics.linear import Array, nonzero


@dataclass(frozen=True)
class Aim:
    """Squared norms: the worst one `found`, the `goal` that is enough, and the bound `known` already.

    Work is counted from the sizes of matrices, never timed.
    """

    found: float
    goal: float
    known: float
    allowance: float
    deadline: float


@dataclass
class Attempt:
    """A checked piece and its squared bound, if one was found, with advice from the relaxed problem.

    `suspect` is a normalised point at which the norm may be large. `branching_scores` rate how much splitting each
    range should help. `exhausted` says that the allowance of work ran out.
    """

    suspect: Array
    branching_scores: Array
    square: float = math.inf
    piece: dict[str, Array] | None = None
    work: float = 0.0
    exhausted: bool = False
    receipts: frozenset[bytes] = frozenset()

    def advise(self, moments: Array) -> None:
        """Take the one value of each parameter that fits the relaxed signals best, and score it by the misfit."""
        ww, wz, zz = np.nan_to_num(moments, posinf=0, neginf=0)
        self.suspect = np.clip(wz / nonzero(zz), -1, 1)
        self.branching_scores = np.maximum(ww - 2 * self.suspect * wz + self.suspect**2 * zz, 0)


def channel_moments(w: Array, z: Array, d: Array, dual: Array, owner: Array, count: int) -> Array:
    """Return the means of w* D w, z* D w and z* D z for each of `count` parameters, under the covariance `dual`."""
    products = [np.sum((d @ left @ dual) * right.conj(), axis=1).real for left, right in ((w, w), (w, z), (z, z))]
    return np.array([np.bincount(owner, product, count)[:count] for product in products], float)


def block_sizes(owner: Array) -> tuple[int, ...]:
    return tuple(int(size) for size in np.unique(owner, return_counts=True)[1])
