"""The Newton matrix of the LMIs for scalings, from entrywise products of small matrices.

Let V hold the rows U and Y of an LMI. A complex unknown c adds ``c V[p]* V[q]``, and its adjoint, to the slack. With
W = V V*, the inner product of two such terms needs only ``W[p, p'] W[q', q]`` and ``W[q, p'] W[q', p]``. So the
unknowns here are the entries of X = (D + jG) / 2, and the map from unknowns to slack is never formed.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.linalg import get_blas_funcs, get_lapack_funcs

from ..numerics.linear import Array, adjoint
from .layout import Layout

_CHUNK = 16000
"""The entries that are formed at once, so that their factors stay in the cache."""
_REGULARIZATIONS: dict[type, tuple[float, ...]] = {np.float32: (2e-6,), np.float64: (2e-15, 1e-13, 1e-11, 1e-8)}
"""The shares by which the diagonal is raised, in turn, until it has a factor. The first is some ten roundings."""
_NEGLIGIBLE = 1e-9
"""Smaller correlations between rows are dropped in single precision, where their products would underflow, slowly."""


class _Unknown(NamedTuple):
    """A number c, with the `terms` (p, q, sign) that it multiplies. `parts` lists which of Re c and Im c are free.

    `images` has, for each of those, the entries of the vector of unknowns that it moves, with their factors.
    """

    terms: list[tuple[int, int, int]]
    parts: tuple[int, ...]
    images: list[dict[int, float]]


def _scaling_unknowns(layout: Layout) -> Iterator[_Unknown]:
    """Yield the free entries of X. Without G it is Hermitian, and without D it is j times a Hermitian matrix."""
    order, count = layout.order, layout.count
    places = {
        entry: index for index, entry in enumerate(zip(layout.rows.tolist(), layout.columns.tolist(), strict=True))
    }

    def image(entries: list[tuple[int, int, complex]]) -> dict[int, float]:
        vector = np.zeros(count, complex)
        for row, column, value in entries:
            vector[places[column, row]] += 2 * value
        traces = layout.combine(vector)
        both = np.r_[traces.real, traces.imag]
        return {int(index): both[index] for index in np.flatnonzero(both)}

    for starts, size, has_d, has_g in layout.blocks:
        for a, b in np.ndindex(size, size):
            entries = [(start + a, start + b) for start in starts]
            terms = [(row, order + column, 1) for row, column in entries]
            if (has_d and has_g) or (a == b and has_d != has_g):
                parts = (0,) * has_d + (1,) * has_g
                yield _Unknown(terms, parts, [image([(*entry, 1j**part) for entry in entries]) for part in parts])
            elif a < b and has_d != has_g:
                sign = 1 if has_d else -1
                terms += [(order + row, column, sign) for row, column in entries]
                mirrored = (
                    [(r, c, x) for r, c in entries] + [(c, r, sign * np.conj(x)) for r, c in entries] for x in (1, 1j)
                )
                yield _Unknown(terms, (0, 1), [image(each) for each in mirrored])


def _full_block_unknowns(layout: Layout) -> Iterator[_Unknown]:
    for stack in layout.full_blocks:
        for rows, places in zip(stack.rows.tolist(), stack.places.tolist(), strict=True):
            for a, b in zip(*np.triu_indices(len(rows)), strict=True):
                images = [{places[a][b]: 1.0}, {places[b][a]: 1.0}] if a < b else [{places[a][a]: 2.0}]
                yield _Unknown([(rows[a], rows[b], 1)], (0, 1)[: len(images)], images)


class Assembly:
    """Where each term goes in the Newton matrix. Unknowns with one term and both parts free come first: the head."""

    def __init__(self, layout: Layout, scalars: int) -> None:
        self.layout = layout
        unknowns = [*_scaling_unknowns(layout), *_full_block_unknowns(layout)]
        head = [each for each in unknowns if len(each.terms) == 1 and len(each.parts) == 2]
        tail = [each for each in unknowns if len(each.terms) > 1 or len(each.parts) == 1]
        terms = np.array([term for each in head + tail for term in each.terms], int).reshape(-1, 3)
        self._head, (self._p, self._q) = len(head), terms.T[:2]
        self._is_mirrored, self._has_d = terms[:, 2] < 0, np.tile(layout.channel_has_d, 2)[self._p]
        self._tail_starts = np.cumsum([0, *(len(each.terms) for each in tail)])[:-1]
        self._tail_parts = np.array([2 * index + part for index, each in enumerate(tail) for part in each.parts], int)
        images = [image for each in head + tail for image in each.images]
        images += [{layout.size + index: 1.0} for index in range(scalars)]
        entries = [(row, column, value) for column, image in enumerate(images) for row, value in image.items()]
        rows, columns, values = np.array(entries).reshape(-1, 3).T
        shape = layout.size + scalars, len(images)
        self.spread = scipy.sparse.csr_array((values, (rows.astype(int), columns.astype(int))), shape)
        self.gather = self.spread.T.tocsr()
        stiffness = scipy.sparse.tril(self.gather @ (self.spread * np.r_[layout.is_stiff, np.zeros(scalars)][:, None]))
        self._stiff = stiffness.row * len(images) + stiffness.col, stiffness.data
        self._full_blocks = [self._places_of(stack.places) for stack in layout.full_blocks]

    def _places_of(self, unknowns: Array) -> tuple[Array, Array]:
        """Return the flat places in the matrix of the products of these unknowns, row by row, and their factors."""
        own = self.spread[unknowns.ravel()]
        places, factors = (each.reshape(len(unknowns), -1, 1) for each in (own.indices.astype(int), own.data))
        return places * self.spread.shape[1] + places.swapaxes(1, 2), factors * factors.swapaxes(1, 2)

    @functools.cached_property
    def _chunks(self) -> list[tuple[int, int, int, int]]:
        """Runs of rows of the head, each with the run of columns that holds the same blocks of D."""
        layout, head = self.layout, self._head
        owners = np.tile(layout.owner, 2)[self._p[:head]]
        with_d = int(np.count_nonzero(self._has_d[:head]))
        step = max(_CHUNK // max(head, 1), 8)
        runs = [(start, min(start + step, head)) for start in range(0, head, step)]
        return [(a, b, int(np.argmax(owners == owners[a])), min(b, with_d) if a < with_d else 0) for a, b in runs]

    def lower_triangle(self, v: Array, weight: Array, precision: type) -> Array:
        """Return the Gram matrix of the map to the slack with the rows `v`, plus that of D in the norm of `weight`."""
        dtype, head, order = np.result_type(precision, 1j), self._head, self.layout.order
        products = v @ adjoint(v)
        if precision is np.float32:
            sizes = np.sqrt(_NEGLIGIBLE * products.diagonal().real)
            products[np.abs(products) < sizes * sizes[:, None]] = 0
        main = self._factors(products.astype(dtype, copy=False), self._p, self._q)
        rows, columns = self._p % max(order, 1), self._q % max(order, 1)
        own = self._factors((weight * self.layout.channel_has_d).astype(dtype), rows, columns)
        matrix = np.zeros((self.spread.shape[1],) * 2, precision)
        for start, end, first, last in self._chunks:
            pure, mixed = _products(main, self._p[start:end], self._q[start:end], slice(end))
            if first < last:
                more = _products(own, rows[start:last], columns[start:last], slice(first, last))
                pure[: last - start, first:last] += more[0]
                mixed[: last - start, first:last] += more[1]
            _write_rows(pure, mixed, matrix[2 * start : 2 * end, : 2 * end])
        for terms, sums, parts, row in self._tail_chunks:
            pure, mixed = _products(main, self._p[terms], self._q[terms], slice(None))
            if self._has_d[terms].any():
                more = _products(own, rows[terms], columns[terms], slice(head, None))
                pure[:, head:] += more[0]
                mixed[:, head:] += more[1]
            summed = [(sums @ each.view(precision)).view(dtype) for each in (pure, mixed)]
            self._write_tail(summed, parts, matrix[row:])
        return matrix

    def _factors(self, products: Array, p: Array, q: Array) -> tuple[Array, Array]:
        left = products.take(p, axis=1).conj()
        left *= np.where(self._is_mirrored, -2, 2).astype(left.real.dtype)
        return left, products.take(q, axis=1)

    @functools.cached_property
    def _tail_chunks(self) -> list[tuple[slice, Array, Array, int]]:
        """Runs of unknowns of the tail: their terms, the sums of those, their free parts, and their first row."""
        head, parts, chunks = self._head, self._tail_parts, []
        starts, step = np.r_[self._tail_starts, len(self._p) - head], max(_CHUNK // max(len(self._p), 1), 8)
        for first in range(0, len(starts) - 1, step):
            own, (before, after) = (
                starts[first : first + step + 1],
                np.searchsorted(parts, [2 * first, 2 * (first + step)]),
            )
            terms, index = slice(head + own[0], head + own[-1]), np.arange(own[0], own[-1])
            sums = ((own[:-1, None] <= index) & (index < own[1:, None])) * np.where(self._is_mirrored[terms], -1, 1)
            chunks.append((terms, sums.astype(np.float32), parts[before:after] - 2 * first, 2 * head + int(before)))
        return chunks

    def _write_tail(self, products: list[Array], parts: Array, rows: Array) -> None:
        """Write some rows of the tail. The terms of each unknown are added up, and only its free parts are kept."""
        head, starts, free = self._head, self._tail_starts, 2 * self._head + self._tail_parts
        pure, mixed = (
            np.hstack([each[:, :head], np.add.reduceat(each[:, head:], starts, axis=1)]) for each in products
        )
        strip = np.empty((2 * len(pure), 2 * pure.shape[1]), rows.dtype)
        _write_rows(pure, mixed, strip)
        strip = strip[parts]
        rows[: len(parts), : 2 * head] = strip[:, : 2 * head]
        rows[: len(parts), 2 * head : 2 * head + len(free)] = strip[:, free]

    def add_local_terms(self, matrix: Array, stiffness: float, full_blocks: Sequence[Array]) -> None:
        """Add the stiffness, and for each stack of full blocks the curvature of its own constraints."""
        flat = matrix.ravel()
        flat[self._stiff[0]] += stiffness * self._stiff[1]
        for (places, factors), curvature in zip(self._full_blocks, full_blocks, strict=True):
            flat[places] += curvature * factors


assembly_of = functools.lru_cache(maxsize=16)(Assembly)


def _products(factors: tuple[Array, Array], p: Array, q: Array, columns: slice) -> tuple[Array, Array]:
    left, right = factors[0][:, columns], factors[1][:, columns]
    pure, mixed = left[p], left[q]
    pure *= right[q]
    mixed *= right[p]
    return pure, mixed


def _write_rows(pure: Array, mixed: Array, rows: Array) -> None:
    """Write the rows for the real and the imaginary part of each unknown. The columns alternate in the same way."""
    np.add(pure, mixed, out=rows[::2].view(pure.dtype))
    pure -= mixed
    np.multiply(pure, 1j, out=rows[1::2].view(pure.dtype))


class NewtonMatrix:
    """A factorised Newton matrix. It raises `LinAlgError` if rounding leaves it with no factor.

    The `scalar_rows` are its last rows, in the order of the vector of unknowns. The `full_blocks` are the results of
    `FullBlocks.curvature`. Single precision takes half the time, and damps the directions in which the matrix is weak.
    """

    def __init__(
        self,
        layout: Layout,
        v: Array,
        weight: Array,
        scalar_rows: Array,
        stiffness: float,
        full_blocks: Sequence[Array] = (),
        precision: type = np.float64,
    ) -> None:
        self._assembly = assembly = assembly_of(layout, len(scalar_rows))
        factorize, self._solve = get_lapack_funcs("potrf", dtype=precision), get_blas_funcs("trsv", dtype=precision)
        self.damped_share = 0.0
        for regularization in _REGULARIZATIONS[precision]:
            with np.errstate(over="ignore", invalid="ignore"):
                matrix = assembly.lower_triangle(v, weight, precision)
                assembly.add_local_terms(matrix, stiffness, full_blocks)
                for index, row in enumerate(scalar_rows, len(matrix) - len(scalar_rows)):
                    matrix[index] = assembly.gather @ row
                self._damping = regularization * matrix.diagonal().astype(float)
                np.fill_diagonal(matrix, matrix.diagonal() + self._damping)
            self._factor, failure = factorize(matrix.T, clean=0, overwrite_a=1)
            if not failure and np.isfinite(self._factor.diagonal()).all():
                return
        raise np.linalg.LinAlgError

    def solve(self, right: Array) -> Array:
        """Return the change of the unknowns. `damped_share` then has the share of its energy that is damping."""
        gathered = self._assembly.gather @ right
        free = self._solve(self._factor, self._solve(self._factor, gathered, trans=1)).astype(float)
        self.damped_share = float(self._damping @ free**2 / (gathered @ free or 1.0))
        return np.asarray(self._assembly.spread @ free)
