"""A family over one box, as plain matrices, and the storage of its scalings."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...numerics.linear import Array
from ..family import Box, Family


@dataclass(frozen=True)
class Plant:
    """The system ``(z, x', y) = matrix @ (w, x, u)``, closed by w = Δz with Δ real and diagonal in [-1, 1].

    `owner` holds the index of the parameter on each channel, in rising order.
    """

    matrix: Array
    owner: Array
    states: int

    @classmethod
    def of(cls, family: Family, box: Box, transposed: bool, enriched: bool = False) -> Plant:
        """Return the family over a box, or its transpose, which has the same H2 norm and the same poles."""
        matrix = family.over(box).matrix
        owner = np.repeat(np.arange(len(family.sizes)), np.array(family.sizes, int))
        plant = cls(matrix.T if transposed else matrix, owner, family.states)
        return plant.enriched() if enriched else plant

    @property
    def order(self) -> int:
        return len(self.owner)

    @property
    def inputs(self) -> int:
        return self.matrix.shape[1] - self.order - self.states

    @property
    def loop(self) -> Array:
        return self.matrix[: self.order, : self.order]

    def enriched(self) -> Plant:
        """Return the same system with more channels, which hold each parameter times each state and act on nothing."""
        parameters = np.unique(self.owner)
        owner = np.r_[self.owner, np.repeat(parameters, self.states)]
        taps = np.tile(np.eye(self.states, self.matrix.shape[1], self.order), (len(parameters), 1))
        matrix = np.vstack([self.matrix[: self.order], taps, self.matrix[self.order :]])
        matrix = np.hstack([matrix[:, : self.order], np.zeros((len(matrix), len(taps))), matrix[:, self.order :]])
        order = np.argsort(owner, kind="stable")
        rows, columns = (np.r_[order, len(order) : size] for size in matrix.shape)
        return Plant(matrix[np.ix_(rows, columns)], owner[order], self.states)

    def respond(self, w: Array, x: Array, u: Array | None = None) -> list[Array]:
        """Return z, x' and y. Each signal is a matrix, with a column for each free variable."""
        signals = np.vstack([w, x] if u is None else [w, x, u])
        return np.split(self.matrix[:, : len(signals)] @ signals, [self.order, self.order + self.states])

    def closed(self, point: Array) -> tuple[Array, Array]:
        """Return the maps from (x, u) to w and to (x', y) at a normalised point."""
        top, bottom = np.split(self.matrix, [self.order])
        top = point[self.owner, None] * top
        w = np.linalg.solve(np.eye(self.order) - top[:, : self.order], top[:, self.order :])
        return w, bottom[:, self.order :] + bottom[:, : self.order] @ w


def downstream(loop: Array, sources: Array) -> Array:
    """Return the channels to which a chain of non-zero entries of `loop` leads from the non-zero rows of `sources`."""
    found = sources.any(axis=1)
    for _ in range(len(loop)):
        found = found | loop[:, found].any(axis=1)
    return np.flatnonzero(found)


def pack(matrix: Array, owner: Array) -> Array:
    """Return the blocks of a Hermitian matrix as real numbers: real parts below the diagonal, imaginary above."""
    return (np.tril(matrix.real) + np.triu(matrix.imag, 1))[owner[:, None] == owner]


def unpack(entries: Array, owner: Array) -> Array:
    """Undo `pack`. Whatever the entries, the result is Hermitian and commutes with Δ."""
    blocks = owner[:, None] == owner
    if entries.shape != (blocks.sum(),):
        raise ValueError("the scalings do not fit the model's blocks")
    matrix = np.zeros(blocks.shape)
    matrix[blocks] = entries
    return np.tril(matrix) + np.tril(matrix, -1).T + 1j * (np.triu(matrix, 1) - np.triu(matrix, 1).T)
