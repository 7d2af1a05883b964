"""A real symmetric matrix that is known only by a quadratic inequality, as in section 2.4 of the DEMETER paper.

It enters an LFT as a full block, as uncertain dynamics do. Only the Lyapunov methods know its set.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.linalg

from ..common.errors import InvalidValueError
from ..numerics.linear import EPSILON, Array
from .expression import Dynamics, Quantity

_ASYMMETRY = 64 * EPSILON
"""A matrix that was computed as a product may differ from its transpose by this share of its largest entry."""
_INSIDE = 1 - 1e-12
"""Points of the boundary are drawn in by this factor, so that rounding does not put them outside."""


class SymmetricMatrix(Dynamics):
    """The name of a constant matrix ``E = E'`` for which ``bound - E weight E`` is positive semidefinite."""

    def __init__(self, name: str, bound: Any, weight: Any = None) -> None:
        self.bound = _read_positive(bound, f"the bound of {name}")
        size = len(self.bound)
        self.weight = _read_positive(np.eye(size) if weight is None else weight, f"the weight of {name}")
        if len(self.weight) != size:
            raise InvalidValueError(f"the bound of {name} has {size} rows, and its weight has {len(self.weight)}")
        super().__init__(name, (size, size))

    def reach(self, value: Array) -> float:
        """Return the size of a symmetric matrix, in the norm that is 1 on the boundary of the set."""
        squares = scipy.linalg.eigvalsh(value @ self.weight @ value, self.bound)
        return float(np.sqrt(max(squares[-1], 0)))

    def on_boundary(self, random: np.random.Generator) -> Array:
        """Return a random point of the boundary: the matrix with ``E weight E = bound``, with random axes reversed."""
        half = symmetric_root(self.weight)
        largest = np.linalg.solve(half, np.linalg.solve(half, symmetric_root(half @ self.bound @ half)).T)
        axes = symmetric_root(largest) @ np.linalg.qr(random.normal(size=self.shape))[0]
        direction = axes * random.choice([-1.0, 1.0], len(axes)) @ axes.T
        direction = (direction + direction.T) / 2
        return np.asarray(direction * (_INSIDE / self.reach(direction)))

    def _key(self) -> tuple[str, bytes, bytes]:
        return self.name, self.bound.tobytes(), self.weight.tobytes()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SymmetricMatrix) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def describe(self) -> str:
        return f"UncertainSymmetricMatrix({self.name!r}, {self.bound.tolist()}, {self.weight.tolist()})"


def symmetric_root(matrix: Array) -> Array:
    """Return the symmetric square root of a positive semidefinite matrix."""
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray(vectors * np.sqrt(values.clip(0)) @ vectors.T)


def _read_positive(given: Any, what: str) -> Array:
    try:
        matrix = np.array(given, ndmin=2).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise InvalidValueError(f"{what} must be a matrix of real numbers, not {given!r}") from None
    if matrix.ndim != 2 or not matrix.size or matrix.shape != matrix.T.shape or not np.isfinite(matrix).all():
        raise InvalidValueError(f"{what} must be a square matrix of finite numbers")
    if np.abs(matrix - matrix.T).max() > _ASYMMETRY * np.abs(matrix).max() or np.linalg.eigvalsh(matrix)[0] <= 0:
        raise InvalidValueError(f"{what} must be symmetric and positive definite")
    matrix = (matrix + matrix.T) / 2
    matrix.flags.writeable = False
    return matrix


def refuse_symmetric(quantities: Iterable[Quantity]) -> None:
    """Stop a method that would take a symmetric matrix for dynamics with a gain of 1, which is another set."""
    for quantity in quantities:
        if isinstance(quantity, SymmetricMatrix):
            raise InvalidValueError(
                f"{quantity.name} is an uncertain symmetric matrix, which only lyapunov_bound, lyapunov_poles and a "
                f"deterministic state_feedback cover. Give it a value with substitute({quantity.name}=...), or make "
                "each of its entries a Parameter."
            )
