"""How the block-diagonal Hermitian unknowns of the scalings are held: as a real vector, or as a stack of matrices."""

from __future__ import annotations

import functools
import math

import numpy as np

from ..numerics.linear import Array

_ROOT_HALF = math.sqrt(0.5)
_CHUNK = 12000
"""The entries of the Newton matrix that are formed at once, so that their factors stay in the cache."""
_ONE_BIN = 16
"""Up to this order, a stack of smaller matrices is no quicker than one."""


class Layout:
    """Packs Hermitian blocks into real vectors: real, then imaginary parts above the diagonal, then the diagonal."""

    def __init__(
        self, real: tuple[int, ...], blocks: tuple[tuple[int, int], ...] = (), unbounded: tuple[int, ...] = ()
    ) -> None:
        """Lay out `real` repeated scalars, then complex `blocks`, each given as (copies, size).

        The real scalars at the positions `unbounded` may have any value, so their D is zero.
        """
        self.sizes = sizes = (*real, *(copies for copies, size in blocks for _ in range(size)))
        self.order = sum(sizes)
        self.owner = np.repeat(np.arange(len(sizes)), np.array(sizes, int))
        above, beside = np.nonzero(np.triu(self.owner[:, None] == self.owner, 1))
        self.pairs = len(above)
        self.rows = np.r_[above, beside, : self.order].astype(int)
        self.columns = np.r_[beside, above, : self.order].astype(int)
        self.count = len(self.rows)
        self.has_d = ~np.isin(self.owner[self.rows], unbounded)
        self.identity = ((self.rows == self.columns) & self.has_d).astype(float)
        self.sources = self._sources(len(real), blocks)

    def _sources(self, reals: int, blocks: tuple[tuple[int, int], ...]) -> Array:
        """Return for each entry of (D, G) the one that it copies, which is mostly itself, or -1 if it is zero.

        A complex block has no G, and one D for all its rows.
        """
        owners = self.owner[self.rows]
        sources = np.where(np.r_[self.has_d, owners < reals], np.arange(2 * self.count), -1)
        first = reals
        for _, size in blocks:
            for row in range(1, size):
                sources[np.flatnonzero(owners == first + row)] = np.flatnonzero(owners == first)
            first += size
        return sources

    def entries(self, vector: Array) -> Array:
        """Return the entries at `rows` and `columns` of the matrix of a vector; this is linear over complex numbers."""
        real, imaginary = _ROOT_HALF * vector[: self.pairs], 1j * _ROOT_HALF * vector[self.pairs : 2 * self.pairs]
        return np.concatenate([real + imaginary, real - imaginary, vector[2 * self.pairs :]])

    def unpack(self, vector: Array) -> Array:
        matrix = np.zeros((self.order, self.order), complex)
        matrix[self.rows, self.columns] = self.entries(vector)
        return matrix

    def traces(self, matrix: Array) -> Array:
        """Return the trace of `matrix` times each basis matrix."""
        return self.combine(matrix[self.columns, self.rows])

    def combine(self, entries: Array) -> Array:
        """Turn rows for single entries into rows for the Hermitian basis, in place."""
        return _combine(entries, self.pairs)

    def fill_newton(self, matrix: Array, u: Array, y: Array, weight: Array) -> None:
        """Write the lower triangle of the Gram matrix of the map from (D, G) to S, plus that of D with this weight.

        Its entries are sums of trace(E first F second), for single-entry matrices E and F, and each of these is a
        product of two numbers. The rows are formed a few at a time, so that they stay in the processor's cache.
        """
        count, cross = self.count, y @ u.conj().T
        pairs = (cross, cross / 2), (y @ y.conj().T, u @ u.conj().T / 2), (weight, weight)
        factors = [(first.take(self.rows, axis=1), second.T.take(self.columns, axis=1)) for first, second in pairs]
        for chunk, pairs_in_chunk in self._chunks:
            rows, columns = self.rows[chunk], self.columns[chunk]
            mixed, pure, own = (first.take(columns, axis=0) * second.take(rows, axis=0) for first, second in factors)
            difference = pure - mixed
            pure += mixed
            pure += own
            for form in (pure, difference):
                _combine(_combine(form, pairs_in_chunk).T, self.pairs)
            matrix[chunk, :count] = pure.real
            matrix[count + chunk, :count] = -pure.imag
            matrix[count + chunk, count : 2 * count] = difference.real

    @functools.cached_property
    def _chunks(self) -> list[tuple[Array, int]]:
        """Sets of unknowns that are laid out like the whole, each with its number of pairs."""
        parts = 1 + self.count**2 // _CHUNK
        above, diagonal = (np.array_split(np.arange(size), parts) for size in (self.pairs, self.order))
        return [(np.r_[a, self.pairs + a, 2 * self.pairs + d], len(a)) for a, d in zip(above, diagonal, strict=True)]


def _combine(entries: Array, pairs: int) -> Array:
    above, below = entries[:pairs], entries[pairs : 2 * pairs]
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
        """Return diag(D, t) from the unknowns (D, G, t), with zeros as padding."""
        count, stack = self._layout.count, np.zeros(self._shape, complex)
        stack.ravel()[self._places] = np.concatenate([self._layout.entries(x[:count]), x[2 * count :]])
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


class Unknowns:
    """The entries of (D, G, t) that are free. The others are zero, or copies of these."""

    def __init__(self, layout: Layout, scalars: int) -> None:
        sources = np.r_[layout.sources, 2 * layout.count + np.arange(scalars)]
        self._count, self._used = len(sources), np.flatnonzero(sources >= 0)
        self._free, self._origins = np.unique(sources[self._used], return_inverse=True)
        self._copies = np.setdiff1d(self._used, self._free)
        self._copied, owners = np.unique(np.searchsorted(self._free, sources[self._copies]), return_inverse=True)
        self._sums = (np.arange(len(self._copied))[:, None] == owners).astype(float)

    def restricted(self, matrix: Array) -> Array:
        """Return the lower triangle of a quadratic form in the free entries, from that of the form in all."""
        if len(self._free) == self._count:
            return matrix
        form, copies, copied = matrix.take(self._free, axis=0).take(self._free, axis=1), self._copies, self._copied
        if len(copies):
            rows = self._sums @ np.where(np.arange(self._count) <= copies[:, None], matrix[copies], matrix[:, copies].T)
            form[copied] += rows[:, self._free]
            form[:, copied] += rows[:, self._free].T
            form[np.ix_(copied, copied)] += rows[:, copies] @ self._sums.T
        return form

    def gathered(self, gradient: Array) -> Array:
        return np.bincount(self._origins, gradient[self._used]).astype(float)

    def spread(self, free: Array) -> Array:
        whole = np.zeros(self._count)
        whole[self._used] = free[self._origins]
        return whole


bins, unknowns = functools.lru_cache(maxsize=16)(Bins), functools.lru_cache(maxsize=16)(Unknowns)
