"""Stacks of Hermitian LMIs, one for each frequency, in real matrix unknowns, and their Newton matrix.

The Newton matrix of two unknowns is a sum over the frequencies of Kronecker products, which is one matrix product.
Nothing here is trusted.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import lapack

from ...common.budget import Budget
from ...numerics.linear import Array, adjoint
from ...sdp.cone import Cone
from ...sdp.predictor_corrector import descend
from ...sdp.semidefinite import solve_with_factor
from .forms import Unknown

_LEAST_CENTERING = 0.04
"""Short steps keep the point well inside the cones, where it is likely to hold between the frequencies too."""
_MOST_STEPS = 80
_FIRST_SLACKS = (0.1, 1e3)
"""A large start drifts far along directions that change little, and loses digits. A small one may stall."""
_DIVERGED = 1e13
"""A cost or a barrier this large means that the LMIs have no solution."""
_MOST_STALLS = 5


def _flat(factor: Array) -> Array:
    return factor.reshape(len(factor), -1, factor.shape[-1])


@dataclass(frozen=True)
class FrequencyLmis:
    """The LMIs ``offset + Hermitian part of the sum of left* X right > 0``.

    The axes of the factors `left` and `right` are the frequency, the term, the row and the column.
    """

    offset: Array
    terms: dict[Unknown, tuple[Array, Array]]

    def apply(self, x: Array) -> Array:
        half = sum(adjoint(_flat(left)) @ _flat(u.times(u.value(x), right)) for u, (left, right) in self.terms.items())
        return (half + adjoint(np.asarray(half))) / 2

    def add_adjoint(self, duals: Array, total: Array) -> None:
        for unknown, (left, right) in self.terms.items():
            weighted = (_flat(right) @ duals).reshape(right.shape)
            if unknown.is_diagonal:
                entries = (left.conj() * weighted).real.sum(axis=(0, 1, 3))
            else:
                entries = (left.conj() @ weighted.swapaxes(2, 3)).real.sum(axis=(0, 1))
            total[unknown.place] += unknown.gather @ entries.ravel()

    def scaled(self, scalings: Array) -> FrequencyLmis:
        """Return the cone in which each LMI S is replaced by ``scaling S scaling*``."""
        after = adjoint(scalings)
        terms = {
            unknown: ((_flat(left) @ after).reshape(left.shape), (_flat(right) @ after).reshape(right.shape))
            for unknown, (left, right) in self.terms.items()
        }
        return FrequencyLmis(scalings @ self.offset @ after, terms)

    def add_gram(self, matrix: Array) -> None:
        """Add the matrix of `add_adjoint` after `apply` to `matrix`."""
        for first, second in itertools.combinations_with_replacement(self.terms, 2):
            (left, right), (other_left, other_right) = self.terms[first], self.terms[second]
            diagonal = first.is_diagonal, second.is_diagonal
            block = _paired(_inner(left, other_left), _inner(right, other_right), diagonal, False)
            block += _paired(_inner(left, other_right), _inner(right, other_left), diagonal, True)
            block = second.gather @ (first.gather @ block).T / 2
            matrix[_places(second, first)] += block
            if first is not second:
                matrix[_places(first, second)] += block.T


def _places(down: Unknown, across: Unknown) -> Any:
    """Return the index of a block of the Newton matrix: slices where that is possible, since they are much faster."""
    places = down.place, across.place
    if all(place[-1] - place[0] == len(place) - 1 for place in places):
        return tuple(slice(place[0], place[-1] + 1) for place in places)
    return np.ix_(*places)


def _inner(first: Array, second: Array) -> Array:
    """Return the products of all rows, for each frequency and each pair of terms."""
    products = (_flat(first) @ adjoint(_flat(second))).reshape(*first.shape[:3], *second.shape[1:3])
    return products.swapaxes(2, 3).reshape(-1, first.shape[2], second.shape[2])


def _paired(lefts: Array, rights: Array, diagonal: tuple[bool, bool], crossed: bool) -> Array:
    """Return the real part of the sum of conj(lefts[a, c]) rights[b, d], in the row (a, b) and the column (c, d).

    If `crossed`, the column is (d, c). A diagonal unknown has only the entries with a = b, or with c = d.
    """
    if all(diagonal):
        return np.einsum("kac,kac->ac", lefts.real, rights.real) + np.einsum("kac,kac->ac", lefts.imag, rights.imag)
    lefts, rights = (np.concatenate([part.real, part.imag]) for part in (lefts, rights))
    if diagonal[0]:
        block = (lefts.transpose(1, 2, 0) @ rights.transpose(1, 0, 2))[:, None]
    elif diagonal[1]:
        block = (lefts.transpose(2, 1, 0) @ rights.transpose(2, 0, 1)).transpose(1, 2, 0)[..., None]
    else:
        product = lefts.reshape(len(lefts), -1).T @ rights.reshape(len(rights), -1)
        block = product.reshape(*lefts.shape[1:], *rights.shape[1:]).transpose(0, 2, 1, 3)
    return (block.swapaxes(2, 3) if crossed else block).reshape(block.shape[0] * block.shape[1], -1)


@dataclass(frozen=True)
class _Program:
    """All stacks of a problem, as `descend` takes them."""

    stacks: Sequence[FrequencyLmis]
    count: int

    @property
    def offsets(self) -> list[Array]:
        return [stack.offset for stack in self.stacks]

    def apply(self, x: Array) -> list[Array]:
        return [stack.apply(x) for stack in self.stacks]

    def adjoint(self, duals: Sequence[Array]) -> Array:
        total = np.zeros(self.count)
        for stack, dual in zip(self.stacks, duals, strict=True):
            stack.add_adjoint(dual, total)
        return total

    def scaled(self, scalings: Sequence[Array]) -> _Program:
        return _Program(
            [stack.scaled(scaling) for stack, scaling in zip(self.stacks, scalings, strict=True)], self.count
        )

    def newton_solver(self, work: Array) -> Callable[[Array], Array]:
        work.fill(0)
        for stack in self.stacks:
            stack.add_gram(work)
        sizes = work.diagonal().copy()
        # Multipliers often have more unknowns than effects, so the matrix may be singular far beyond rounding.
        for regularization in (1e-14, 1e-12, 1e-9, 1e-7, 1e-5, 1e-3):
            np.fill_diagonal(work, np.where(sizes > 0, sizes * (1 + regularization), 1e300))
            factor, failure = lapack.dpotrf(work.T, lower=1, clean=0)
            if not failure:
                return functools.partial(solve_with_factor, factor, lower=True)
        raise np.linalg.LinAlgError

    def holds(self, x: Array, scalings: Sequence[Array]) -> bool:
        """Whether x seems feasible, judged in scalings that make the slacks well conditioned."""
        scaled = self.scaled(scalings)
        return _are_positive([offset + linear for offset, linear in zip(scaled.offsets, scaled.apply(x), strict=True)])


def _are_positive(stacks: list[Array]) -> bool:
    try:
        for stack in stacks:
            np.linalg.cholesky(stack)
    except np.linalg.LinAlgError:
        return False
    return True


@dataclass(frozen=True)
class Solution:
    """A point well inside the cones, or None if none was found, and how hard each LMI of the first cone binds."""

    x: Array | None
    pressure: Array


def minimize(stacks: Sequence[FrequencyLmis], count: int, accuracy: float, enough: float, budget: Budget) -> Solution:
    """Return the most central iterate whose x[0] is within a relative `accuracy` of the least, or below `enough`."""
    for slack in _FIRST_SLACKS:
        if (solution := _descend(stacks, count, accuracy, enough, budget, slack)).x is not None:
            break
    return solution


def _descend(
    stacks: Sequence[FrequencyLmis], count: int, accuracy: float, enough: float, budget: Budget, first_slack: float
) -> Solution:
    program, feasible, stalls = _Program(stacks, count), [], 0
    cones = []
    for offset in program.offsets:
        scaling = np.broadcast_to(np.eye(offset.shape[1], dtype=complex) / first_slack**0.25, offset.shape)
        cones.append(Cone.centered(scaling, np.full(offset.shape[:2], first_slack**0.5)))
    order = sum(cone.spectrum.size for cone in cones)
    with np.errstate(all="ignore"):
        for point in itertools.islice(descend(program, np.eye(1, count)[0], cones, _LEAST_CENTERING), _MOST_STEPS):
            budget.check()
            stalls = stalls + 1 if point.length < 0.01 else 0
            if stalls > _MOST_STALLS or not abs(point.x[0]) + point.gap / order < _DIVERGED:
                break
            if program.holds(point.x, [cone.scaling for cone in cones]):
                feasible.append(point.x)
                if point.x[0] < enough or point.gap < accuracy * point.x[0]:
                    break
    least = min((point[0] for point in feasible), default=math.inf)
    chosen = next((point for point in feasible if point[0] <= least + accuracy * abs(least)), None)
    return Solution(chosen, np.einsum("kij,ki->k", np.abs(cones[0].scaling) ** 2, cones[0].spectrum))
