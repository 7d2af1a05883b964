"""A family over one box, as plain matrices, and the storage of its scalings."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...numerics.enclosure import Enclosure, concatenate
from ...numerics.linear import Array
from ..family import Box, Family


@dataclass(frozen=True)
class H2Plant:
    """The system ``(z, x', y) = matrix @ (w, x, u)``, closed by w = Δz with Δ real and diagonal in [-1, 1].

    `owner` holds the index of the parameter on each channel, in rising order. `links` is the pattern of non-zero
    entries in the family's own matrix. Recentring on a box adds entries, but no path from one signal to another.
    """

    enclosure: Enclosure
    links: Array
    owner: Array
    states: int

    @classmethod
    def of(cls, family: Family, box: Box, transposed: bool, enriched: bool = False) -> H2Plant:
        """Return the family over a box, or its transpose, which has the same H2 norm and the same poles."""
        matrix, links = family.enclosure(box), family.links.astype(float)
        owner = np.repeat(np.arange(len(family.sizes)), np.array(family.sizes, int))
        plant = cls(matrix.T, links.T, owner, family.states) if transposed else cls(matrix, links, owner, family.states)
        return plant.enriched(mixes_states=family.basis is not None) if enriched else plant

    @property
    def matrix(self) -> Array:
        return self.enclosure.center

    @property
    def order(self) -> int:
        return len(self.owner)

    @property
    def inputs(self) -> int:
        return self.matrix.shape[1] - self.order - self.states

    def enriched(self, mixes_states: bool = False) -> H2Plant:
        """Return the same system with more channels, which hold each parameter times each state and act on nothing.

        If the matrix is in a basis that `mixes_states`, each of its states may move with any of those of `links`.
        """
        parameters, n = np.unique(self.owner), self.order
        owner = np.r_[self.owner, np.repeat(parameters, self.states)]
        taps = np.tile(np.eye(self.states, self.matrix.shape[1], n), (len(parameters), 1))
        order, linked = np.argsort(owner, kind="stable"), taps.copy()
        if mixes_states:
            linked[:, n : n + self.states] = 1

        def with_taps(matrix: Enclosure, taps: Array) -> Enclosure:
            matrix = concatenate([matrix[:n], taps, matrix[n:]])
            matrix = concatenate([matrix[:, :n], np.zeros((len(matrix), len(taps))), matrix[:, n:]], axis=1)
            return matrix[np.ix_(*(np.r_[order, len(order) : size] for size in matrix.shape))]

        links = with_taps(Enclosure(self.links), linked).center
        return H2Plant(with_taps(self.enclosure, taps), links, owner[order], self.states)

    def pattern(self) -> H2Plant:
        """Return the plant whose entries are 1 on each link, so that its signals are positive wherever a path leads."""
        return H2Plant(Enclosure(self.links), self.links, self.owner, self.states)

    def respond(self, *signals: Enclosure | Array) -> tuple[Enclosure, Enclosure, Enclosure]:
        """Return z, x' and y from w, x and perhaps u. Each signal is a matrix, with a column for each free variable."""
        given = concatenate(signals)
        found, end = self.enclosure[:, : len(given)] @ given, self.order + self.states
        return found[: self.order], found[self.order : end], found[end:]

    def closed(self, point: Array) -> tuple[Array, Array]:
        """Estimate the maps from (x, u) to w and to (x', y) at a normalised point."""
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
