"""The linear fractional transformation and its algebra."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..common.errors import WiringError
from ..numerics.linear import Array, balance, check_finite, invert, multiply, rescale
from .expression import Dynamics
from .variables import STATE, Channel, Variable


@dataclass(frozen=True, eq=False)
class Lft:
    """The matrix function ``d + c Δ (I - a Δ)⁻¹ b``, where ``matrix = [[a, b], [c, d]]``.

    Δ is diagonal, and `channels` labels its entries. Operators take arrays on either side; `@` is the matrix product
    and `*` scales by a number. No operation removes a channel: that is the job of `reduction.reduce`.
    """

    matrix: Array
    channels: tuple[Channel, ...] = ()

    __array_ufunc__ = None

    def __post_init__(self) -> None:
        check_finite(self.matrix)
        self.matrix.flags.writeable = False

    @property
    def order(self) -> int:
        return len(self.channels)

    @property
    def shape(self) -> tuple[int, int]:
        return self.matrix.shape[0] - self.order, self.matrix.shape[1] - self.order

    @property
    def parts(self) -> tuple[Array, Array, Array, Array]:
        n, matrix = self.order, self.matrix
        return matrix[:n, :n], matrix[:n, n:], matrix[n:, :n], matrix[n:, n:]

    @property
    def nominal(self) -> Array:
        """The value with every quantity nominal and, if there are states, at infinite frequency."""
        return self.parts[3]

    @cached_property
    def groups(self) -> Mapping[Channel, Array]:
        """The indices of the channels that carry each label."""
        found: dict[Channel, list[int]] = {}
        for index, channel in enumerate(self.channels):
            found.setdefault(channel, []).append(index)
        return {channel: np.array(indices) for channel, indices in found.items()}

    @property
    def variables(self) -> tuple[Variable, ...]:
        return tuple(channel for channel in self.groups if isinstance(channel, Variable))

    @property
    def states(self) -> int:
        return len(self.groups.get(STATE, ()))

    @property
    def T(self) -> Lft:
        return Lft(self.matrix.T, self.channels)

    def __getitem__(self, key: tuple[Any, Any]) -> Lft:
        n = self.order
        rows, columns = (n + np.atleast_1d(np.arange(size)[index]) for size, index in zip(self.shape, key, strict=True))
        return Lft(self.matrix[np.ix_(np.r_[:n, rows], np.r_[:n, columns])], self.channels)

    def __neg__(self) -> Lft:
        return self * -1.0

    def __mul__(self, factor: float) -> Lft:
        matrix = self.matrix.copy()
        matrix[self.order :] *= factor
        return Lft(matrix, self.channels)

    __rmul__ = __mul__

    def __add__(self, other: Lft | Array) -> Lft:
        other = constant(other)
        if self.shape != other.shape:
            raise WiringError(f"cannot add a {size_text(self)} system and a {size_text(other)} system")
        rows, columns = (np.eye(size) for size in self.shape)
        return np.hstack([rows, rows]) @ diagonal([self, other]) @ np.vstack([columns, columns])

    __radd__ = __add__

    def __sub__(self, other: Lft | Array) -> Lft:
        return self + -constant(other)

    def __rsub__(self, other: Array) -> Lft:
        return -self + other

    def __matmul__(self, other: Lft | Array) -> Lft:
        other = constant(other)
        if self.shape[1] != other.shape[0]:
            raise WiringError(f"cannot multiply a {size_text(self)} system by a {size_text(other)} system")
        n, k = self.order, other.order
        matrix = np.zeros((k + len(self.matrix), n + other.matrix.shape[1]))
        outer = np.r_[:k, k + n : matrix.shape[1]]
        matrix[:k, outer] = other.matrix[:k]
        matrix[k:, k : k + n] = self.matrix[:, :n]
        matrix[k:, outer] = multiply(self.matrix[:, n:], other.matrix[k:])
        return Lft(matrix, other.channels + self.channels)

    def __rmatmul__(self, other: Array) -> Lft:
        return constant(other) @ self

    def inverse(self) -> Lft:
        """Return the inverse, which needs the nominal value to be invertible."""
        if self.shape[0] != self.shape[1]:
            raise WiringError(f"cannot invert a {size_text(self)} system")
        return self.exchanged(self.shape[0])

    def exchanged(self, count: int) -> Lft:
        """Solve for the first `count` inputs: they become outputs, and the first `count` outputs become inputs."""
        pivot = slice(self.order, self.order + count)
        inverse = invert(self.matrix[pivot, pivot])
        solved = multiply(-inverse, self.matrix[pivot])
        solved[:, pivot] = inverse
        rest = self.matrix.copy()
        rest[:, pivot] = 0
        matrix = multiply(self.matrix[:, pivot], solved, rest)
        matrix[pivot] = solved
        return Lft(matrix, self.channels)

    def close(self, outputs: Iterable[int], inputs: Iterable[int]) -> Lft:
        """Feed each of `outputs` into the matching one of `inputs`, and drop both. All loops close in one solve."""
        rows, columns = (self.order + np.fromiter(indices, int) for indices in (outputs, inputs))
        return Lft(_close(self.matrix, rows, columns, np.ones(len(rows)), np.ones(len(rows))), self.channels)

    def fix(self, values: Mapping[str, float]) -> Lft:
        """Replace the named quantities by numbers."""
        fixed = {i: c for i, c in enumerate(self.channels) if isinstance(c, Variable) and c.name in values}
        charts = np.array([variable.chart(values[variable.name]) for variable in fixed.values()]).reshape(-1, 4)
        indices = np.fromiter(fixed, int)
        matrix = _close(self.matrix, indices, indices, charts[:, 2], charts[:, 0])
        return Lft(matrix, tuple(channel for index, channel in enumerate(self.channels) if index not in fixed))

    def opened(self, label: Channel) -> Lft:
        """Turn the channels of `label` into the first outputs and inputs: for states, this gives [[A, B], [C, D]]."""
        indices = self.groups.get(label, np.zeros(0, int))
        moved = self.permuted(np.r_[np.delete(np.arange(self.order), indices), indices])
        return Lft(moved.matrix, moved.channels[: self.order - len(indices)])

    def closed(self, label: Channel, count: int) -> Lft:
        """Turn the first `count` outputs and inputs into channels of `label`: the reverse of `opened`."""
        return Lft(self.matrix, self.channels + (label,) * count)

    def replace(self, scalars: Mapping[Variable, Lft]) -> Lft:
        """Put a 1x1 function in the place of each variable, all at once."""
        lft, parts = self, [constant(np.eye(self.shape[0]))]
        for label, scalar in scalars.items():
            parts.insert(0, repeat(scalar, len(self.groups[label])))
            lft = lft.opened(label)
        loop = range(self.order - lft.order)
        return (diagonal(parts) @ lft).close(loop, loop)

    def plug(self, quantity: Dynamics, value: Lft) -> Lft:
        """Put a system in the place of each copy of uncertain dynamics."""
        size, lft = max(quantity.shape), self
        for index in reversed(range(size)):
            lft = lft.opened(Variable(quantity, index=index))
        loop = np.arange(self.order - lft.order)
        padded = np.eye(size, quantity.shape[0]) @ value @ np.eye(quantity.shape[1], size)
        by_row = loop.reshape(-1, size).T.ravel()
        return (diagonal([repeat(padded, len(loop) // size)[by_row, by_row], np.eye(self.shape[0])]) @ lft).close(
            loop, loop
        )

    def permuted(self, order: Array) -> Lft:
        """Return the same function with its channels in another order."""
        rows, columns = (np.r_[order, self.order : size].astype(int) for size in self.matrix.shape)
        return Lft(self.matrix[np.ix_(rows, columns)], tuple(self.channels[index] for index in order))

    def grouped(self, labels: Sequence[Channel]) -> Lft:
        """Return the same function with its channels sorted in the order of `labels`."""
        return self.permuted(np.array([index for label in labels for index in self.groups.get(label, ())], int))

    def balanced(self) -> Lft:
        """Return the same function with its channels scaled, exactly, to similar sizes."""
        return Lft(rescale(self.matrix, balance(np.abs(self.matrix), self.order)), self.channels)


def _close(matrix: Array, rows: Array, columns: Array, numerators: Array, denominators: Array) -> Array:
    """Eliminate the loops ``denominator * input = numerator * output``."""
    other_rows, other_columns = np.delete(np.arange(len(matrix)), rows), np.delete(np.arange(matrix.shape[1]), columns)
    loop = numerators[:, None] * matrix[np.ix_(rows, columns)]
    inverse = invert(np.diag(denominators) - loop, np.diag(np.abs(denominators)) + np.abs(loop))
    inputs = multiply(inverse, numerators[:, None] * matrix[np.ix_(rows, other_columns)])
    return multiply(matrix[np.ix_(other_rows, columns)], inputs, matrix[np.ix_(other_rows, other_columns)])


def size_text(lft: Lft) -> str:
    return f"{lft.shape[0]}x{lft.shape[1]}"


def constant(value: Lft | Array | float) -> Lft:
    """Return a number or an array as an LFT with no channels; an LFT passes through."""
    return value if isinstance(value, Lft) else Lft(np.array(value, dtype=float, ndmin=2))


def coordinate(label: Channel) -> Lft:
    """Return the 1x1 function whose value is `label` itself."""
    return Lft(np.array([[0.0, 1.0], [1.0, 0.0]]), (label,))


def repeat(lft: Lft, count: int) -> Lft:
    """Return `count` copies of `lft` on a diagonal."""
    return diagonal([lft] * count)


def diagonal(parts: Sequence[Lft | Array]) -> Lft:
    """Return the block-diagonal arrangement of `parts`."""
    if not parts:
        return constant(np.zeros((0, 0)))
    lfts = [constant(part) for part in parts]
    channels = tuple(channel for lft in lfts for channel in lft.channels)
    size = [sum(lft.matrix.shape[axis] for lft in lfts) for axis in (0, 1)]
    matrix = np.zeros(size, np.result_type(*{lft.matrix.dtype for lft in lfts}))
    inner, rows, columns = slice(0), slice(len(channels)), slice(len(channels))
    for lft in lfts:
        inner = slice(inner.stop, inner.stop + lft.order)
        rows, columns = slice(rows.stop, rows.stop + lft.shape[0]), slice(columns.stop, columns.stop + lft.shape[1])
        matrix[inner, inner], matrix[inner, columns], matrix[rows, inner], matrix[rows, columns] = lft.parts
    return Lft(matrix, channels)


def stack(parts: Sequence[Lft | Array]) -> Lft:
    """Return `parts` one above the other, sharing their inputs."""
    lfts = [constant(part) for part in parts]
    if len({lft.shape[1] for lft in lfts}) != 1:
        raise WiringError(f"cannot concatenate systems whose sizes do not fit: {', '.join(map(size_text, lfts))}")
    whole = diagonal(lfts)
    inputs = np.vstack([lft.parts[1] for lft in lfts] + [lft.nominal for lft in lfts])
    return Lft(np.hstack([whole.matrix[:, : whole.order], inputs]), whole.channels)


def block(rows: Sequence[Sequence[Lft | Array]]) -> Lft:
    """Return the matrix of blocks that `rows` lists, like `numpy.block`."""
    for row in rows:
        if len({constant(part).shape[0] for part in row}) != 1:
            sizes = ", ".join(size_text(constant(part)) for part in row)
            raise WiringError(f"cannot concatenate systems whose sizes do not fit: {sizes}")
    return stack([stack([part.T for part in row]).T for row in rows])
