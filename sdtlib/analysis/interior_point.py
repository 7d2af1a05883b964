"""A primal-dual interior-point method for the LMIs of D,G scalings.

The unknowns are block-diagonal Hermitian matrices D and G, and a few scalars t. With X = (D + jG) / 2, they must make

    S = offset + U* X Y + Y* X* U + sum of t[i] terms[i]

positive definite, with D and t positive. A general solver would form the map from unknowns to S; here the Newton
matrix comes from entrywise products of four small matrices, which is what makes it quick. Steps use the
Nesterov-Todd scaling and Mehrotra's corrector. Nothing that this module returns is trusted: callers check it.
"""

from __future__ import annotations

import contextlib
import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse
from scipy.linalg import lapack

from ..lft.linear import Array
from .budget import check_time

_ROOT_HALF = math.sqrt(0.5)
_MOST_STEPS = 50


class Layout:
    """Packs Hermitian blocks into real vectors: real, then imaginary parts above the diagonal, then the diagonal."""

    def __init__(self, real: tuple[int, ...], blocks: tuple[tuple[int, int], ...] = ()) -> None:
        """Lay out `real` repeated scalars, then complex `blocks`, each given as (copies, size)."""
        self.sizes = sizes = (*real, *(copies for copies, size in blocks for _ in range(size)))
        self.order = sum(sizes)
        self.owner = np.repeat(np.arange(len(sizes)), np.array(sizes, int))
        above, beside = np.nonzero(np.triu(self.owner[:, None] == self.owner, 1))
        self.pairs = len(above)
        self.rows = np.r_[above, beside, : self.order].astype(int)
        self.columns = np.r_[beside, above, : self.order].astype(int)
        self.count = len(self.rows)
        self.identity = (self.rows == self.columns).astype(float)
        self.free = self._free_unknowns(len(real), blocks) if blocks else None

    def _free_unknowns(self, reals: int, blocks: tuple[tuple[int, int], ...]) -> Any:
        """Return the sparse map from free unknowns to (D, G): a complex block has no G, and one D for all its rows."""
        owners = self.owner[self.rows]
        sources = np.r_[: self.count, np.where(owners < reals, self.count + np.arange(self.count), -1)]
        first = reals
        for _, size in blocks:
            for row in range(1, size):
                sources[np.flatnonzero(owners == first + row)] = np.flatnonzero(owners == first)
            first += size
        used = np.flatnonzero(sources >= 0)
        columns = np.unique(sources[used], return_inverse=True)[1]
        return scipy.sparse.csr_array((np.ones(len(used)), (used, columns)), shape=(2 * self.count, columns.max() + 1))

    def unpack(self, vector: Array) -> Array:
        """Return the matrix of a vector; the map is linear over complex numbers too."""
        real, imaginary = _ROOT_HALF * vector[: self.pairs], 1j * _ROOT_HALF * vector[self.pairs : 2 * self.pairs]
        matrix = np.zeros((self.order, self.order), complex)
        matrix[self.rows, self.columns] = np.concatenate([real + imaginary, real - imaginary, vector[2 * self.pairs :]])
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

    def product(self, first: Array, second: Array) -> Array:
        """Return trace(E first F second) for all single-entry matrices E (rows) and F (columns)."""
        result = first.take(self.rows, axis=1).take(self.columns, axis=0)
        result *= second.T.take(self.columns, axis=1).take(self.rows, axis=0)
        return result


layout = functools.lru_cache(maxsize=16)(Layout)


@dataclass(frozen=True)
class Program:
    """Minimise ``cost @ x + stiffness * |G|² / 2`` over x = (D, G, t)."""

    layout: Layout
    u: Array
    y: Array
    terms: Array
    offset: Array
    cost: Array
    stiffness: float

    def slack(self, x: Array) -> Array:
        return self.offset + _apply(self.layout, self.u, self.y, self.terms, x)


@dataclass(frozen=True)
class Solution:
    """The last iterate and the multiplier of S."""

    x: Array
    dual: Array
    steps: int


def _apply(layout: Layout, u: Array, y: Array, terms: Array, x: Array) -> Array:
    count = layout.count
    half = u.conj().T @ (layout.unpack(x[:count] + 1j * x[count : 2 * count]) @ y)
    return (half + half.conj().T) / 2 + (x[2 * count :] @ terms.reshape(len(terms), half.size)).reshape(half.shape)


def _positive(layout: Layout, x: Array) -> Array:
    """Return diag(D, t)."""
    matrix = np.diag(np.r_[np.zeros(layout.order), x[2 * layout.count :]].astype(complex))
    matrix[: layout.order, : layout.order] = layout.unpack(x[: layout.count])
    return matrix


class _Cone:
    """A slack S and its multiplier Z, held as ``scaling S scaling* = diag(spectrum) = scaling⁻* Z scaling⁻¹``."""

    def __init__(self, slack: Array, floor: float) -> None:
        """Start at Z = S⁻¹, with the eigenvalues of `slack` mirrored and raised to `floor`; 0 means it is positive."""
        size = np.ones(len(slack)) if floor else np.sqrt(slack.diagonal().real)
        values, vectors = np.linalg.eigh(slack / np.outer(size, size))
        values = np.maximum(np.abs(values), max(floor, 1e-14))
        self.spectrum = np.ones(len(slack))
        self.scaling = (vectors / np.sqrt(values)).conj().T / size

    def scaled(self, matrix: Array) -> Array:
        return self.scaling @ matrix @ self.scaling.conj().T

    def unscaled(self, multiplier: Array) -> Array:
        return self.scaling.conj().T @ multiplier @ self.scaling

    def reach(self, *changes: Array) -> float:
        """Return the longest step along all `changes` that stays positive."""
        root = 1 / np.sqrt(self.spectrum)
        lowest = np.linalg.eigvalsh(np.array(changes) * np.outer(root, root))[:, 0].min()
        return 1 / max(-float(lowest), 1e-9)

    def target(self, barrier: float, correction: Array | None = None) -> Array:
        """Return what the changes of S and Z must add up to, for their product to become `barrier`."""
        wanted = np.diag(barrier / self.spectrum - self.spectrum)
        if correction is None:
            return wanted
        return wanted - (correction + correction.conj().T) / (self.spectrum[:, None] + self.spectrum)

    def scale_multiplier(self, factor: float) -> None:
        self.spectrum = self.spectrum * factor**0.5
        self.scaling = self.scaling * factor**0.25

    def move(self, slack_change: Array, multiplier_change: Array) -> None:
        factor = np.linalg.cholesky(np.diag(self.spectrum) + slack_change)
        squares, vectors = np.linalg.eigh(factor.conj().T @ (np.diag(self.spectrum) + multiplier_change) @ factor)
        if not squares[0] > 0:
            raise np.linalg.LinAlgError
        self.spectrum = np.sqrt(squares)
        self.scaling = (vectors * np.sqrt(self.spectrum)).conj().T @ lapack.ztrtrs(factor, self.scaling, lower=1)[0]


class _Newton:
    """The linearised optimality conditions at one iterate."""

    def __init__(self, program: Program, cones: tuple[_Cone, _Cone], x: Array, feasible: bool) -> None:
        self._layout, self._cones = program.layout, cones
        main, positive = cones
        count = program.layout.count
        adjoint = main.scaling.conj().T
        self._u, self._y, self._terms = program.u @ adjoint, program.y @ adjoint, main.scaled(program.terms)
        self._residual = 0.0 if feasible else main.scaled(program.slack(x)) - np.diag(main.spectrum)
        self._gradient = program.cost.copy()
        self._gradient[count : 2 * count] += program.stiffness * x[count : 2 * count]
        self._factorize(program.stiffness, positive.scaling.conj().T @ positive.scaling)

    def _adjoint(self, matrix: Array) -> Array:
        traces = self._layout.traces(self._y @ matrix @ self._u.conj().T)
        terms = self._terms.reshape(len(self._terms), matrix.size)
        return np.concatenate([traces.real, -traces.imag, (terms @ matrix.conj().ravel()).real])

    def _factorize(self, stiffness: float, weight: Array) -> None:
        layout, u, y = self._layout, self._u, self._y
        count, order = layout.count, layout.order
        cross = y @ u.conj().T
        mixed, pure = layout.product(cross, cross / 2), layout.product(y @ y.conj().T, u @ u.conj().T / 2)
        difference = pure - mixed
        pure += mixed
        pure += layout.product(weight[:order, :order], weight[:order, :order])
        for form in (pure, difference):
            layout.combine(layout.combine(form).T)
        matrix = np.empty((2 * count + len(self._terms),) * 2)
        first, second, last = slice(count), slice(count, 2 * count), slice(2 * count, None)
        matrix[first, first], matrix[second, first], matrix[second, second] = pure.real, -pure.imag, difference.real
        for index, term in enumerate(self._terms):
            matrix[2 * count + index] = self._adjoint(term)
        added = np.zeros(len(matrix))
        added[second], added[last] = stiffness + 1e-15 * pure.real.diagonal(), weight.diagonal()[order:].real ** 2
        diagonal = matrix.diagonal() + added
        self._free = None
        if layout.free is not None:
            self._free = scipy.sparse.block_diag([layout.free, scipy.sparse.eye_array(len(self._terms))], format="csr")
            below = np.tril(matrix, -1)
            matrix = self._free.T @ (self._free.T @ (below + below.T + np.diag(diagonal))).T
            diagonal = matrix.diagonal().copy()
        for regularization in (1e-15, 1e-13, 1e-11, 1e-8):
            np.fill_diagonal(matrix, diagonal * (1 + regularization))
            self._factor, failure = lapack.dpotrf(matrix.T, lower=0, clean=0)
            if not failure:
                return
        raise np.linalg.LinAlgError

    def direction(self, barrier: float, cost: float, residual: float, guide: _Step | None = None) -> _Step:
        """Aim at S Z = `barrier`, with the cost weighted by `cost`, and remove the share `residual` of the residual.

        The second-order term is taken from `guide`, an earlier direction.
        """
        layout, (main, positive) = self._layout, self._cones
        corrections = [min(guide.reach, 1.0) * s @ z for s, z in guide.changes] if guide else [None, None]
        targets = [cone.target(barrier, correction) for cone, correction in zip(self._cones, corrections, strict=True)]
        right = self._adjoint(np.diag(main.spectrum) + targets[0] - residual * self._residual) - cost * self._gradient
        pull = positive.unscaled(np.diag(positive.spectrum) + targets[1])
        right[: layout.count] += layout.traces(pull).real
        right[2 * layout.count :] += pull.diagonal()[layout.order :].real
        change = lapack.dpotrs(self._factor, right if self._free is None else self._free.T @ right, lower=0)[0]
        change = change if self._free is None else self._free @ change
        slacks = [
            _apply(layout, self._u, self._y, self._terms, change) + residual * self._residual,
            positive.scaled(_positive(layout, change)),
        ]
        changes = [(slack, target - slack) for slack, target in zip(slacks, targets, strict=True)]
        return _Step(self._cones, change, changes, residual)


@dataclass
class _Step:
    """A change of x, with the scaled changes of S and Z in each cone, that removes a share of the residual."""

    cones: tuple[_Cone, _Cone]
    change: Array
    changes: list[tuple[Array, Array]]
    residual: float

    @functools.cached_property
    def size(self) -> float:
        return max(float(np.linalg.norm(part)) for pair in self.changes for part in pair)

    @functools.cached_property
    def reach(self) -> float:
        return min(cone.reach(*change) for cone, change in zip(self.cones, self.changes, strict=True))


class _Iterate:
    """The unknowns and both cones. The share `remaining` of the first residual of S is left."""

    def __init__(self, program: Program, x: Array, floor: float) -> None:
        self.program, self.x = program, x
        self.cones = _Cone(program.slack(x), floor), _Cone(_positive(program.layout, x), 0.0)
        self.remaining, self.steps = 1.0, 0

    def newton(self) -> _Newton:
        self.steps += 1
        return _Newton(self.program, self.cones, self.x, self.remaining == 0)

    def advance(self, step: _Step, caution: float) -> float:
        """Take the step, or the share `caution` of the way to the boundary. Return the share of the residual left."""
        length = min(1.0, caution * step.reach)
        for cone, (slack, multiplier) in zip(self.cones, step.changes, strict=True):
            cone.move(length * slack, length * multiplier)
        self.x = self.x + length * step.change
        self.remaining *= 1 - length * step.residual
        return 1 - length * step.residual

    def solution(self) -> Solution:
        return Solution(self.x, self.cones[0].unscaled(np.diag(self.cones[0].spectrum)), self.steps)


def find_center(program: Program, x: Array, warm: bool, deadline: float = math.inf) -> Solution:
    """Minimise the cost minus the log-determinants of S, D and t, from any x with D and t positive.

    The result lies deep inside the feasible set and varies smoothly with the data, which is what lets two results
    be interpolated. A `warm` start is one that is nearly feasible.
    """
    iterate = _Iterate(program, x, 1e-12 if warm else 1.0)
    with contextlib.suppress(np.linalg.LinAlgError):
        while iterate.steps < _MOST_STEPS and not 0 < iterate.remaining < 1e-11:
            check_time(deadline)
            newton = iterate.newton()
            direct = newton.direction(1, 1, 1)
            if direct.size < 0.3:
                direct.reach = 1.0
                iterate.x = iterate.x + newton.direction(1, 1, 1, direct).change
                break
            if direct.reach > 0.7 or not iterate.remaining:
                corrected = newton.direction(1, 1, 1, direct)
                iterate.advance(corrected if corrected.reach > 0.5 * min(direct.reach, 1) else direct, 0.9)
                continue
            # Far from the centre, shrink barrier, cost and residual together, then scale the first two back to 1.
            affine = newton.direction(0, 0, 1)
            kept = max(1 - affine.reach, 0.2) ** 2
            shrinkage = iterate.advance(newton.direction(kept, kept, 1 - kept, affine), 0.9)
            for cone in iterate.cones:
                cone.scale_multiplier(1 / shrinkage)
    return iterate.solution()


def minimize(program: Program, x: Array, accuracy: float) -> Solution:
    """Minimise the cost to a relative `accuracy`, from any x with D and t positive."""
    iterate = _Iterate(program, x, 1.0)
    with contextlib.suppress(np.linalg.LinAlgError):
        while iterate.steps < _MOST_STEPS:
            squares = np.concatenate([cone.spectrum for cone in iterate.cones]) ** 2
            if iterate.remaining < 1e-3 * accuracy and squares.sum() < accuracy * float(program.cost @ iterate.x):
                break
            newton = iterate.newton()
            affine = newton.direction(0, 1, 1)
            iterate.advance(newton.direction(squares.mean() * max(1 - affine.reach, 0.05) ** 2, 1, 1, affine), 0.97)
    return iterate.solution()
