"""A family over one box, as plain matrices, and the storage of its scalings."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...numerics.enclosure import Enclosure, concatenate
from ...numerics.linear import Array
from ...numerics.peaks import EVERY_FREQUENCY, Band
from ..family import Box, Family


@dataclass(frozen=True)
class H2Plant:
    """The system ``(z, x', y) = matrix @ (w, x, u)``, closed by w = Δz, where Δ is block-diagonal of size at most 1.

    `owner` holds the index of the block on each channel, in rising order. The first `reals` blocks are parameters, real
    and diagonal. Each later one is a copy of uncertain dynamics, taken as a full complex block of its own. `links` is
    the pattern of non-zero entries in the family's own matrix. Recentring on a box adds entries, but no path from one
    signal to another. `axis` is that of the family.
    The parameters in `whole_turns` take every real value, and infinity.
    """

    enclosure: Enclosure
    links: Array
    owner: Array
    states: int
    reals: int
    axis: Band = EVERY_FREQUENCY
    whole_turns: tuple[int, ...] = ()

    @classmethod
    def of(cls, family: Family, box: Box, transposed: bool, enriched: bool = False) -> H2Plant:
        """Return the family over a box, or its transpose, which has the same H2 norm and the same poles."""
        channels, sizes, start = list(range(family.order)), list(family.sizes), family.order + family.states
        for copies, size in family.blocks:
            channels += [start + row * copies + copy for copy in range(copies) for row in range(size)]
            sizes, start = sizes + [size] * copies, start + copies * size
        first = [*channels, *range(family.order, family.order + family.states)]
        places = np.ix_(*(np.r_[first, start:size].astype(int) for size in family.links.shape))
        chart, whole_turns = family.whole_turns(box)
        matrix, links = family.enclosure(chart)[places], family.links[places].astype(float)
        owner = np.repeat(np.arange(len(sizes)), np.array(sizes, int))
        if transposed:
            matrix, links = matrix.T, links.T
        plant = cls(matrix, links, owner, family.states, len(family.sizes), family.axis, whole_turns)
        return plant.enriched(mixes_states=family.basis is not None) if enriched else plant

    @property
    def has_dynamics(self) -> bool:
        return bool((self.owner >= self.reals).any())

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
        return replace(self, enclosure=with_taps(self.enclosure, taps), links=links, owner=owner[order])

    def pattern(self) -> H2Plant:
        """Return the plant whose entries are 1 on each link, so that its signals are positive wherever a path leads."""
        return replace(self, enclosure=Enclosure(self.links))

    def respond(self, *signals: Enclosure | Array) -> tuple[Enclosure, Enclosure, Enclosure]:
        """Return z, x' and y from w, x and perhaps u. Each signal is a matrix, with a column for each free variable."""
        given = concatenate(signals)
        found, end = self.enclosure[:, : len(given)] @ given, self.order + self.states
        return found[: self.order], found[self.order : end], found[end:]

    def closed(self, point: Array) -> tuple[Array, Array]:
        """Estimate the maps from (x, u) to w and to (x', y) at a normalised point, with no uncertain dynamics."""
        top, bottom = np.split(self.matrix, [self.order])
        top = np.r_[point, 0.0][np.minimum(self.owner, self.reals), None] * top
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
