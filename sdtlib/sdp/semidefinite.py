"""Real LMIs whose unknowns are symmetric or skew matrices, and their Newton matrix.

Each constraint is ``offset + sum of sym(left' X right) > 0``. The Newton matrix comes from entrywise products of
the small factors. Nothing here is trusted.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from ..numerics.linear import Array
from .cone import Cone
from .predictor_corrector import descend

_LEAST_CENTERING = 0.01
"""Each step lowers the barrier by at most this factor, which keeps the iterates well inside the cones."""


def solve_with_factor(factor: Array, right: Array, lower: bool) -> Array:
    return np.asarray(lapack.dpotrs(factor, right, lower=lower)[0])


class Unknown:
    """A block-diagonal matrix, symmetric if `sign` is 1 and skew if it is -1, held as its lower triangle."""

    def __init__(self, sizes: Sequence[int], sign: int) -> None:
        owner = np.repeat(np.arange(len(sizes)), np.array(sizes, int))
        self.order, self.sign = len(owner), sign
        self.rows, self.columns = np.nonzero(np.tril(owner[:, None] == owner, min(sign, 0)))
        self.starts = np.searchsorted(self.rows, np.arange(self.order + 1))

    def unpack(self, vector: Array) -> Array:
        matrix = np.zeros((self.order, self.order))
        matrix[self.rows, self.columns] = vector
        return matrix + self.sign * matrix.T

    def adjoint(self, matrix: Array) -> Array:
        return (matrix + self.sign * matrix.T)[self.rows, self.columns]


@dataclass(frozen=True)
class Term:
    """The symmetric part of ``left' X right``, where X is the unknown with this index."""

    unknown: int
    left: Array
    right: Array


@dataclass(frozen=True)
class Constraint:
    offset: Array
    terms: Sequence[Term]


class Program:
    """The unknowns, laid end to end in one vector, and the constraints on them."""

    def __init__(self, unknowns: Sequence[Unknown], constraints: Sequence[Constraint]) -> None:
        self.unknowns, self.constraints = unknowns, constraints
        edges = [0, *itertools.accumulate(len(unknown.rows) for unknown in unknowns)]
        self.places, self.count = [slice(*pair) for pair in itertools.pairwise(edges)], edges[-1]

    @property
    def offsets(self) -> list[Array]:
        return [constraint.offset for constraint in self.constraints]

    def newton_solver(self, work: Array) -> Callable[[Array], Array]:
        """Factorise the Newton matrix, with the least addition to its diagonal that makes up for its rounding."""
        sizes = self.gram_sizes()
        for regularization in (1e-15, 1e-13, 1e-10):
            self.fill_gram(work)
            np.fill_diagonal(work, work.diagonal() + regularization * np.where(sizes > 0, sizes, 1e300))
            factor, failure = lapack.dpotrf(work.T, lower=0, clean=0, overwrite_a=1)
            if not failure:
                return functools.partial(solve_with_factor, factor, lower=False)
        raise np.linalg.LinAlgError

    def unpack(self, x: Array) -> list[Array]:
        return [unknown.unpack(x[place]) for unknown, place in zip(self.unknowns, self.places, strict=True)]

    def apply(self, x: Array) -> list[Array]:
        """Return the part of each constraint that is linear in the unknowns."""
        matrices = self.unpack(x)
        halves = [sum(t.left.T @ matrices[t.unknown] @ t.right for t in each.terms) for each in self.constraints]
        return [(half + np.transpose(half)) / 2 for half in halves]

    def adjoint(self, duals: Sequence[Array]) -> Array:
        result = np.zeros(self.count)
        for constraint, dual in zip(self.constraints, duals, strict=True):
            for term in constraint.terms:
                result[self.places[term.unknown]] += self.unknowns[term.unknown].adjoint(
                    term.left @ dual @ term.right.T
                )
        return result

    def scaled(self, scalings: Sequence[Array]) -> Program:
        """Return the program in which each constraint S is replaced by ``scaling S scaling'``."""
        constraints = [
            Constraint(s @ each.offset @ s.T, [Term(t.unknown, t.left @ s.T, t.right @ s.T) for t in each.terms])
            for each, s in zip(self.constraints, scalings, strict=True)
        ]
        return Program(self.unknowns, constraints)

    def fill_gram(self, matrix: Array) -> None:
        """Write the matrix of `adjoint` after `apply` into the lower triangle of `matrix`."""
        matrix.fill(0)
        for constraint in self.constraints:
            for first, second in itertools.product(constraint.terms, repeat=2):
                if first.unknown >= second.unknown:
                    self._add_products(matrix[self.places[first.unknown], self.places[second.unknown]], first, second)

    def gram_sizes(self) -> Array:
        """Return the diagonal that `fill_gram` would write if nothing cancelled, which sets its rounding error."""
        sizes = np.zeros(self.count)
        for term in (term for constraint in self.constraints for term in constraint.terms):
            products = np.outer(np.sum(term.left**2, axis=1), np.sum(term.right**2, axis=1))
            unknown = self.unknowns[term.unknown]
            sizes[self.places[term.unknown]] += (products + products.T)[unknown.rows, unknown.columns]
        return sizes

    def _add_products(self, block: Array, first: Term, second: Term) -> None:
        if not block.size:
            return
        down, across = self.unknowns[first.unknown], self.unknowns[second.unknown]
        rows, columns = across.rows, across.columns
        factors = np.empty((2, down.order, 4, len(rows)))
        for side, own in enumerate((first.left / 2, first.right)):
            left, right = own @ second.left.T, own @ second.right.T
            picks = [(left, rows), (right, columns), (left, columns), (right, rows)]
            for index, (product, entries) in enumerate(picks):
                factors[side, :, index ^ side] = product.take(entries, axis=1)
        factors[0, :, 2:] *= across.sign
        signs = np.array([1.0, down.sign])[:, None, None]
        for row, (start, stop) in enumerate(itertools.pairwise(down.starts)):
            if start < stop:
                width = stop if first.unknown == second.unknown else len(rows)
                partners = factors[::-1, down.columns[start] : down.columns[stop - 1] + 1, :, :width]
                block[start:stop, :width] += np.einsum("stf,sjtf->jf", signs * factors[:, row, :, :width], partners)


@dataclass(frozen=True)
class Iterate:
    """The unknowns, the multiplier of each constraint, and the duality gap.

    The share `remaining` of the first infeasibility is left.
    """

    unknowns: list[Array]
    duals: list[Array]
    gap: float
    remaining: float


def iterates(program: Program, cost: Array, duals: Sequence[Array], barrier: float) -> Iterator[Iterate]:
    """Yield ever better points for the least ``cost @ x``, until rounding stops progress.

    The start has the positive multipliers `duals`, and slacks that are `barrier` times their inverses.
    """
    try:
        factors = [np.linalg.cholesky(dual).T for dual in duals]
    except np.linalg.LinAlgError:
        return
    cones = [Cone.centered(factor / barrier**0.25, np.full(len(factor), barrier**0.5)) for factor in factors]
    for point in descend(program, cost, cones, _LEAST_CENTERING):
        yield Iterate(
            program.unpack(point.x), [cone.unscaled(cone.point) for cone in cones], point.gap, point.remaining
        )
