"""LMIs that repeat over a grid, held as stacks, for the solver in `sdp`."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...common.budget import Budget
from ...numerics.linear import Array, nonzero
from ...sdp.semidefinite import Constraint, Program, Term, Unknown, iterates

LEAST_GAIN = 1e-5
"""For a problem scaled to a gain near 1. A gain of zero could be neither approached to a relative gap nor proven."""
_MOST_STEPS = 80
_SLACK, _DUAL = 1e3, 1e4
"""The start must lie beyond the solution, or the solver stalls. Light damping and thin margins give large duals."""
_FEASIBLE = 1e-11
"""The share of the first infeasibility below which a point is tried."""
_PATIENCE, _STALLED = 8, 0.8
"""The LMIs are taken to be infeasible if so many steps leave this share of the infeasibility."""
_DIVERGED = 1e12
"""Likewise if the level has grown to this."""


def transposed(stack: Array) -> Array:
    return stack.swapaxes(-1, -2)


@dataclass(frozen=True)
class Stack:
    """``offset + level * slope + sum of terms > 0``, for each matrix along the first axis of every array."""

    offset: Array
    slope: Array
    terms: Sequence[Term]

    def linear(self, matrices: Sequence[Array], level: float) -> Array:
        half = level * self.slope + sum(transposed(t.left) @ matrices[t.unknown] @ t.right for t in self.terms)
        return (half + transposed(half)) / 2

    def sizes(self) -> Array:
        """Return the typical size of each diagonal entry, for unknowns near 1. Slow states have small ones."""
        sizes = np.abs(self.offset.diagonal(axis1=1, axis2=2)) + self.slope.diagonal(axis1=1, axis2=2)
        sizes = sizes + sum(np.linalg.norm(t.left, axis=1) * np.linalg.norm(t.right, axis=1) for t in self.terms)
        return nonzero(sizes)

    def value(self, matrices: Sequence[Array], level: float) -> Array:
        return self.offset + self.linear(matrices, level)


class GridProgram(Program):
    """Symmetric unknowns of these `sizes`, followed by the level."""

    def __init__(self, unknowns: Sequence[Unknown], stacks: Sequence[Stack]) -> None:
        super().__init__(unknowns, [Constraint(offset, ()) for stack in stacks for offset in stack.offset])
        self._stacks = stacks

    def _split(self, matrices: Sequence[Array]) -> list[Array]:
        remaining = iter(matrices)
        return [np.array(list(itertools.islice(remaining, len(stack.offset)))) for stack in self._stacks]

    def apply(self, x: Array) -> list[Array]:
        matrices = self.unpack(x)
        return [each for stack in self._stacks for each in stack.linear(matrices, matrices[-1].item())]

    def adjoint(self, duals: Sequence[Array]) -> Array:
        result = np.zeros(self.count)
        for stack, dual in zip(self._stacks, self._split(duals), strict=True):
            result[-1] += 2 * np.sum(stack.slope * dual)
            for term in stack.terms:
                product = (term.left @ dual @ transposed(term.right)).sum(axis=0)
                result[self.places[term.unknown]] += self.unknowns[term.unknown].adjoint(product)
        return result

    def scaled(self, scalings: Sequence[Array]) -> GridProgram:
        stacks = []
        for stack, left in zip(self._stacks, self._split(scalings), strict=True):
            right = transposed(left)
            terms = [Term(term.unknown, term.left @ right, term.right @ right) for term in stack.terms]
            stacks.append(Stack(left @ stack.offset @ right, left @ stack.slope @ right, terms))
        return GridProgram(self.unknowns, stacks)

    def gram_sizes(self) -> Array:
        sizes = np.zeros(self.count)
        for stack in self._stacks:
            sizes[-1] += 4 * np.sum(stack.slope**2)
            for term in stack.terms:
                products = np.sum(term.left**2, axis=2).T @ np.sum(term.right**2, axis=2)
                unknown = self.unknowns[term.unknown]
                sizes[self.places[term.unknown]] += (products + products.T)[unknown.rows, unknown.columns]
        return sizes

    def fill_gram(self, matrix: Array) -> None:
        matrix.fill(0)
        for stack in self._stacks:
            for first, second in itertools.product(stack.terms, repeat=2):
                if first.unknown >= second.unknown:
                    self._add_products(matrix[self.places[first.unknown], self.places[second.unknown]], first, second)
        matrix[-1] = self.adjoint([2 * slope for stack in self._stacks for slope in stack.slope])

    def _add_products(self, block: Array, first: Term, second: Term) -> None:
        """The sum over the grid of Kronecker products is one matrix product."""
        down, across = self.unknowns[first.unknown], self.unknowns[second.unknown]
        if not block.size:
            return
        others = [transposed(second.left), transposed(second.right)]
        lefts = np.concatenate([first.left @ other for other in others])
        rights = np.concatenate([first.right @ other for other in others[::-1]])
        products = lefts.reshape(len(lefts), -1).T @ rights.reshape(len(rights), -1)
        products = products.reshape(down.order, across.order, down.order, across.order)
        rows = products[down.rows, :, down.columns] + products[down.columns, :, down.rows]
        block += (rows[:, across.rows, across.columns] + rows[:, across.columns, across.rows]) / 2


@dataclass(frozen=True)
class Solution:
    matrices: list[Array]
    level: float


def descend(
    sizes: Sequence[int],
    stacks: Sequence[Stack],
    prices: Sequence[float],
    least: float,
    accuracy: float,
    budget: Budget,
) -> Iterator[Solution]:
    """Yield nearly feasible points of ever lower level, until the relative gap is `accuracy`. None is trusted.

    The trace of each unknown has a small price, which keeps it finite where the constraints do not.
    The level stays above `least`.
    """
    one = np.ones((1, 1, 1))
    stacks = [*stacks, Stack(-least * one, one, [])]
    program = GridProgram([Unknown([size], 1) for size in (*sizes, 1)], stacks)
    costs = zip(program.unknowns, (*prices, 1.0), strict=True)
    cost = np.concatenate([unknown.adjoint(price * np.eye(unknown.order)) for unknown, price in costs])
    duals = [np.diag(_DUAL / (row * len(program.constraints))) for stack in stacks for row in stack.sizes()]
    history = [math.inf] * _PATIENCE
    for iterate in itertools.islice(iterates(program, cost, duals, _SLACK * _DUAL), _MOST_STEPS):
        budget.check()
        level = iterate.unknowns[-1].item()
        if iterate.remaining < _FEASIBLE:
            yield Solution(iterate.unknowns[:-1], level)
            if iterate.gap < accuracy * level:
                return
        elif iterate.remaining > _STALLED * history[-_PATIENCE] or level > _DIVERGED:
            return
        history.append(iterate.remaining)


def slack(matrices: Array) -> Array:
    """Return the least eigenvalue of each symmetric matrix, once its diagonal is scaled to 1."""
    sizes = np.sqrt(np.abs(np.diagonal(matrices, axis1=-2, axis2=-1)) + 1e-300)
    return np.linalg.eigvalsh(matrices / sizes[..., None] / sizes[..., None, :])[..., 0]
