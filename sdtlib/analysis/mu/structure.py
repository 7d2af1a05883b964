"""The block structure of a perturbation: reading it, and splitting a matrix into parts that do not interact."""

from __future__ import annotations

import numbers
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...common.errors import InvalidValueError, unknown_name
from ...numerics.blocks import Repeated, channel_count
from ...numerics.linear import Array, balance

_KINDS = ("real", "complex", "full")


@dataclass(frozen=True)
class Structure:
    """Real repeated scalars, then square complex blocks: the order of channels that `prove_level` takes."""

    sizes: tuple[int, ...]
    blocks: tuple[Repeated, ...]

    @property
    def reals(self) -> int:
        return sum(self.sizes)

    @property
    def order(self) -> int:
        return self.reals + channel_count(self.blocks)

    @property
    def is_repeated(self) -> bool:
        return any(rows.shape[1] > 1 for rows in self.channels)

    @cached_property
    def channels(self) -> list[Array]:
        """For each block, the indices of its channels, with a row for each of its rows and a column for each copy."""
        shapes = [*((copies, 1) for copies in self.sizes), *self.blocks]
        starts = np.cumsum([0, *(copies * size for copies, size in shapes)])
        return [start + np.arange(n * size).reshape(size, n) for start, (n, size) in zip(starts, shapes, strict=False)]

    @property
    def complex_channels(self) -> list[Array]:
        return self.channels[len(self.sizes) :]

    def spread(self, reals: Array, others: float) -> Array:
        """Return a value for each channel, from one for each real block and one for all the others."""
        return np.r_[np.repeat(reals, np.array(self.sizes, int)), np.full(self.order - self.reals, others)]

    def assemble(self, values: Sequence[Any]) -> Array:
        """Return the perturbation made of one copy of each block."""
        matrix = np.zeros((self.order, self.order), complex)
        for rows, value in zip(self.channels, values, strict=True):
            matrix[rows[:, None], rows[None, :]] = np.atleast_2d(value)[..., None]
        return matrix

    def commuting(self, matrix: Array) -> Array:
        """Return a matrix near this one that commutes exactly with every perturbation."""
        exact = np.zeros_like(matrix)
        for rows in self.channels:
            exact[rows[:, :, None], rows[:, None, :]] = matrix[np.ix_(rows[0], rows[0])]
        return exact


@dataclass(frozen=True)
class Part:
    """A balanced matrix whose mu, times `unit`, is that of one irreducible part of a larger one.

    Its blocks are those at `places` in the larger structure.
    """

    matrix: Array
    structure: Structure
    unit: float
    places: tuple[int, ...]


def irreducible_parts(matrix: Array, structure: Structure) -> Iterator[Part]:
    """Yield the diagonal blocks of the block-triangular form of a matrix: its mu is the largest of theirs.

    Scalings only approach this value as they grow without bound. Parts that are zero are left out.
    All scaling here is by powers of two, and so exact.
    """
    nodes = np.arange(structure.order)
    for rows in structure.channels:
        if len(rows) > 1:
            nodes[rows] = rows[0, 0]
    magnitude = np.zeros(matrix.shape)
    np.maximum.at(magnitude, (nodes[:, None], nodes), np.maximum(np.abs(matrix.real), np.abs(matrix.imag)))
    labels = connected_components(magnitude > 0, connection="strong")[1][nodes]
    for label in np.unique(labels):
        kept = np.flatnonzero(labels == label)
        if not matrix[np.ix_(kept, kept)].any():
            continue
        leaders, members = np.unique(nodes[kept], return_inverse=True)
        powers = np.frexp(balance(magnitude[np.ix_(leaders, leaders)], len(leaders))[members])[1]
        entries, shifts = matrix[np.ix_(kept, kept)], powers - powers[:, None]
        sizes = np.frexp(np.maximum(np.abs(entries.real), np.abs(entries.imag)))[1] + shifts
        top = int(sizes[entries != 0].max()) - 1
        part = np.ldexp(entries.real, shifts - top) + 1j * np.ldexp(entries.imag, shifts - top)
        copies = [int(np.sum(labels[rows[0]] == label)) for rows in structure.channels]
        places = tuple(index for index, count in enumerate(copies) if count)
        sizes = tuple(copies[index] for index in places if index < len(structure.sizes))
        blocks = tuple((copies[index], len(structure.channels[index])) for index in places[len(sizes) :])
        own = structure if len(kept) == len(matrix) else Structure(sizes, blocks)
        yield Part(part, own, float(np.ldexp(1.0, min(top, 1023))), places)


@dataclass(frozen=True)
class Arrangement:
    """Where the rows and the columns of a user's perturbation lie among the channels of a `Structure`."""

    structure: Structure
    rows: Array
    columns: Array

    @classmethod
    def of(cls, blocks: Sequence[tuple[bool, int, tuple[int, int]]]) -> Arrangement:
        """Arrange blocks given as (is real, copies, shape of one copy). One that is not square is padded."""
        order = sorted(range(len(blocks)), key=lambda index: not blocks[index][0])
        structure = Structure(
            tuple(copies for is_real, copies, _ in blocks if is_real),
            tuple((copies, max(shape)) for is_real, copies, shape in blocks if not is_real),
        )
        channels = dict(zip(order, structure.channels, strict=True))
        rows, columns = (
            np.concatenate([channels[index][: shape[axis]].T.ravel() for index, (*_, shape) in enumerate(blocks)])
            for axis in (0, 1)
        )
        return cls(structure, rows, columns)

    def padded(self, matrix: Array) -> Array:
        result = np.zeros((self.structure.order,) * 2, complex)
        result[np.ix_(self.columns, self.rows)] = matrix
        return result

    def restored(self, perturbation: Array) -> Array:
        return perturbation[np.ix_(self.rows, self.columns)]


def read_problem(matrix: Any, blocks: Any) -> tuple[Array, Arrangement]:
    """Return a user's matrix and the arrangement of the blocks, after checking both."""
    try:
        entries = np.array(matrix, dtype=complex, ndmin=2)
    except (TypeError, ValueError, OverflowError):
        raise InvalidValueError("mu takes a matrix of numbers; for a system, use mu_curve") from None
    if entries.ndim != 2 or not np.isfinite(entries).all():
        raise InvalidValueError("the matrix must have two dimensions and finite entries")
    if not isinstance(blocks, list | tuple) or not blocks:
        raise InvalidValueError(
            f"the structure is a list of blocks, such as [('real', 2), ('full', 1)], not {blocks!r}"
        )
    read = [_read_block(block) for block in blocks]
    rows, columns = (sum(copies * shape[axis] for _, copies, shape in read) for axis in (0, 1))
    if entries.shape != (columns, rows):
        raise InvalidValueError(
            f"the blocks make a {rows}x{columns} perturbation, which needs a {columns}x{rows} matrix, "
            f"not a {entries.shape[0]}x{entries.shape[1]} one"
        )
    return entries, Arrangement.of(read)


def _read_block(block: Any) -> tuple[bool, int, tuple[int, int]]:
    if not isinstance(block, list | tuple) or len(block) != 2:
        raise InvalidValueError(f"a block is a kind and a size, such as ('real', 2), not {block!r}")
    kind, size = block
    if not isinstance(kind, str) or kind not in _KINDS:
        raise unknown_name("kind of block", kind, _KINDS)
    shape = tuple(size) if kind == "full" and isinstance(size, list | tuple) else (size, size)
    if len(shape) != 2 or not all(isinstance(n, numbers.Integral) and n is not True and int(n) > 0 for n in shape):
        wanted = "a whole number from 1 up" + (", or (rows, columns)" if kind == "full" else "")
        raise InvalidValueError(f"the size of a {kind} block is {wanted}, not {size!r}")
    return (False, 1, (int(shape[0]), int(shape[1]))) if kind == "full" else (kind == "real", int(size), (1, 1))
