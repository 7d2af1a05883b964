"""How the block-diagonal Hermitian unknowns of the scalings are held: as a real vector, or as a stack of matrices."""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ..numerics.linear import Array
from .full_blocks import FullBlocks

_ROOT_HALF = math.sqrt(0.5)
_ONE_BIN = 16
"""Up to this order, a stack of smaller matrices is no quicker than one."""


Groups = tuple[tuple[int, ...], ...]
"""Disjoint sets of real parameters, by position. Each has one full-block multiplier in the place of their D and G."""


class Block(NamedTuple):
    """One block of the scalings, which stands at each of the channels `starts`."""

    starts: tuple[int, ...]
    size: int
    has_d: bool
    has_g: bool


class Layout:
    """Packs Hermitian blocks into real vectors: real, then imaginary parts above the diagonal, then the diagonal.

    The unknowns are `count` numbers for D, as many for G, and then those of the `full_blocks`: `size` in all.
    """

    def __init__(
        self,
        real: tuple[int, ...],
        blocks: tuple[tuple[int, int], ...] = (),
        unbounded: tuple[int, ...] = (),
        groups: Groups = (),
    ) -> None:
        """Lay out `real` repeated scalars, then complex `blocks`, each given as (copies, size).

        The real scalars at the positions `unbounded` may have any value, so their D is zero. A complex block has no G,
        and one D for all its rows.
        """
        self.sizes = sizes = (*real, *(copies for copies, size in blocks for _ in range(size)))
        self.order = sum(sizes)
        self.owner = np.repeat(np.arange(len(sizes)), np.array(sizes, int))
        above, beside = np.nonzero(np.triu(self.owner[:, None] == self.owner, 1))
        self.pairs = len(above)
        self.rows = np.r_[above, beside, : self.order].astype(int)
        self.columns = np.r_[beside, above, : self.order].astype(int)
        self.count = len(self.rows)
        grouped = [index for group in groups for index in group]
        self.channel_has_d = ~np.isin(self.owner, [*unbounded, *grouped])
        self.has_d = self.channel_has_d[self.rows]
        self.identity = ((self.rows == self.columns) & self.has_d).astype(float)

        starts = np.cumsum([0, *sizes]).tolist()
        self.blocks = [Block((starts[i],), n, i not in unbounded, True) for i, n in enumerate(real) if i not in grouped]
        first = len(real)
        for copies, size in blocks:
            self.blocks.append(Block(tuple(starts[first : first + size]), copies, True, False))
            first += size
        self.full_blocks = self._stacks(groups)
        cross_terms = [np.broadcast_to(each.is_own_cross_term, each.places.shape).ravel() for each in self.full_blocks]
        self.is_stiff = np.concatenate([np.zeros(self.count), np.ones(self.count), *cross_terms])
        """Marks G, and what stands for it in the full blocks. No constraint of their own keeps these small."""
        self.size = len(self.is_stiff)

    def _stacks(self, groups: Groups) -> list[FullBlocks]:
        alike: dict[tuple[int, ...], list[Array]] = {}
        for group in groups:
            members = sorted(group, key=lambda index: self.sizes[index])
            channels = np.concatenate([np.flatnonzero(self.owner == index) for index in members])
            alike.setdefault(tuple(self.sizes[index] for index in members), []).append(channels)
        stacks, first = [], 2 * self.count
        for sizes, rows in alike.items():
            stacks.append(FullBlocks(sizes, np.array(rows), self.order, first))
            first += stacks[-1].places.size
        return stacks

    def entries(self, vector: Array) -> Array:
        """Return the entries at `rows` and `columns` of the matrix of a vector; this is linear over complex numbers."""
        real, imaginary = _ROOT_HALF * vector[: self.pairs], 1j * _ROOT_HALF * vector[self.pairs : 2 * self.pairs]
        return np.concatenate([real + imaginary, real - imaginary, vector[2 * self.pairs :]])

    def unpack(self, vector: Array, dtype: DTypeLike = complex) -> Array:
        matrix = np.zeros((self.order, self.order), dtype)
        matrix[self.rows, self.columns] = self.entries(vector)
        return matrix

    def traces(self, matrix: Array) -> Array:
        """Return the trace of `matrix` times each basis matrix."""
        return self.combine(matrix[self.columns, self.rows])

    def combine(self, entries: Array) -> Array:
        """Turn rows for single entries into rows for the Hermitian basis, in place."""
        above, below = entries[: self.pairs], entries[self.pairs : 2 * self.pairs]
        difference = above - below
        above += below
        above *= _ROOT_HALF
        np.multiply(difference, 1j * _ROOT_HALF, out=below)
        return entries


layout_of = functools.lru_cache(maxsize=16)(Layout)


class Bins:
    """Holds diag(D, t) as a stack of matrices of one size, each with a few whole blocks, and padded."""

    def __init__(self, layout: Layout, scalars: int) -> None:
        self._layout, sizes = layout, np.array([*layout.sizes, *(1,) * scalars], int)
        width = int(sizes.sum() if sizes.sum() <= _ONE_BIN else max(sizes.max(), _ONE_BIN // 4))
        filled, starts = [0], np.zeros(len(sizes), int)
        for block in np.argsort(-sizes, kind="stable"):
            index = next((i for i, used in enumerate(filled) if used + sizes[block] <= width), len(filled))
            if index == len(filled):
                filled.append(0)
            starts[block] = index * width + filled[index]
            filled[index] += sizes[block]
        slots = np.repeat(starts - (np.cumsum(sizes) - sizes), sizes) + np.arange(sizes.sum())
        self._shape = len(filled), width, width
        rows, columns, own = slots[layout.rows], slots[layout.columns], slots[layout.order :]
        self._places = np.r_[rows * width + columns % width, own * width + own % width]
        self._mirrored = np.r_[columns * width + rows % width, own * width + own % width]
        self.padding = np.eye(width) * (np.arange(width) >= np.array(filled)[:, None])[:, None]
        self.padding.ravel()[self._places[: layout.count][(layout.rows == layout.columns) & ~layout.has_d]] = 1

    def stack(self, x: Array) -> Array:
        """Return diag(D, t) from the unknowns, with zeros as padding."""
        count, stack = self._layout.count, np.zeros(self._shape, complex)
        stack.ravel()[self._places] = np.concatenate([self._layout.entries(x[:count]), x[self._layout.size :]])
        return stack

    def traces(self, stack: Array) -> Array:
        """Return the trace of a stack times each basis matrix of D, and then of t."""
        return self._layout.combine(stack.take(self._mirrored)).real

    def split(self, stack: Array) -> tuple[Array, Array]:
        """Return the part of a stack that goes with D, as one matrix, and the numbers that go with t."""
        layout, entries = self._layout, stack.take(self._places)
        matrix = np.zeros((layout.order, layout.order), complex)
        matrix[layout.rows, layout.columns] = entries[: layout.count]
        return matrix, entries[layout.count :].real


bins = functools.lru_cache(maxsize=16)(Bins)
