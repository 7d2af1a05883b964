"""A primal-dual interior-point method for the LMIs of D,G scalings.

The unknowns are block-diagonal Hermitian matrices D and G, and a few scalars t. With X = (D + jG) / 2, they must make

    S = offset + U* X Y + Y* X* U + sum of t[i] terms[i]

positive definite, with D and t positive. A general solver would form the map from unknowns to S; here the Newton
matrix comes from entrywise products of four small matrices, which is what makes it quick. Nothing that this module
returns is trusted: callers check it.

The scaling is that of Nesterov and Todd (1997), and the corrector that of Mehrotra (1992).
"""

from __future__ import annotations

import contextlib
import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from ..common.budget import check_time
from ..numerics.linear import Array, adjoint
from .cone import Cone
from .layout import Layout, bins, unknowns

_MOST_STEPS = 50
_MOST_STALLS = 5
"""After so many short steps in a row, with little residual left, rounding has spoilt the Newton matrix."""
FINEST = 1e-11
"""The share of the first residual below which rounding decides whether the LMI is feasible."""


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
    """The last iterate and the multiplier of S. The share `remaining` of the first residual of S is left."""

    x: Array
    dual: Array
    steps: int
    remaining: float = 0.0


def _apply(layout: Layout, u: Array, y: Array, terms: Array, x: Array) -> Array:
    count = layout.count
    half = u.conj().T @ (layout.unpack(x[:count] + 1j * x[count : 2 * count]) @ y)
    return (half + half.conj().T) / 2 + (x[2 * count :] @ terms.reshape(len(terms), half.size)).reshape(half.shape)


class _Newton:
    """The linearised optimality conditions at one iterate."""

    def __init__(self, program: Program, cones: tuple[Cone, Cone], x: Array, feasible: bool) -> None:
        self._layout, self._cones = program.layout, cones
        main, positive = cones
        count, self._bins = program.layout.count, bins(program.layout, len(program.terms))
        self._unknowns = unknowns(program.layout, len(program.terms))
        scaling = adjoint(main.scaling)
        self._u, self._y, self._terms = program.u @ scaling, program.y @ scaling, main.scaled(program.terms)
        self._u_adjoint = adjoint(self._u)
        self._residual = 0.0 if feasible else main.scaled(program.slack(x)) - main.point
        self._gradient = program.cost.copy()
        self._gradient[count : 2 * count] += program.stiffness * x[count : 2 * count]
        self._factorize(program.stiffness, *self._bins.split(adjoint(positive.scaling) @ positive.scaling))

    def _adjoint(self, matrix: Array) -> Array:
        traces = self._layout.traces(self._y @ matrix @ self._u_adjoint)
        terms = self._terms.reshape(len(self._terms), matrix.size)
        return np.concatenate([traces.real, -traces.imag, (terms @ matrix.conj().ravel()).real])

    def _factorize(self, stiffness: float, weight: Array, scalar_weights: Array) -> None:
        layout, count = self._layout, self._layout.count
        matrix = np.zeros((2 * count + len(self._terms),) * 2)
        layout.fill_newton(matrix, self._u, self._y, weight)
        for index, term in enumerate(self._terms):
            matrix[2 * count + index] = self._adjoint(term)
        added = np.concatenate([np.zeros(count), stiffness + 1e-15 * matrix.diagonal()[:count], scalar_weights**2])
        np.fill_diagonal(matrix, matrix.diagonal() + added)
        matrix = self._unknowns.restricted(matrix)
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
        right = self._adjoint(main.point + targets[0] - residual * self._residual) - cost * self._gradient
        pull = self._bins.traces(positive.unscaled(positive.point + targets[1]))
        right[: layout.count] += pull[: layout.count]
        right[2 * layout.count :] += pull[layout.count :]
        change = self._unknowns.spread(lapack.dpotrs(self._factor, self._unknowns.gathered(right), lower=0)[0])
        slacks = [
            _apply(layout, self._u, self._y, self._terms, change) + residual * self._residual,
            positive.scaled(self._bins.stack(change)),
        ]
        changes = [(slack, target - slack) for slack, target in zip(slacks, targets, strict=True)]
        return _Step(self._cones, change, changes, residual)


@dataclass
class _Step:
    """A change of x, with the scaled changes of S and Z in each cone, that removes a share of the residual."""

    cones: tuple[Cone, Cone]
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
        stacks = bins(program.layout, len(program.terms))
        self.cones = Cone(program.slack(x), floor), Cone(stacks.stack(x) + stacks.padding, 0.0)
        self.remaining, self.steps = 1.0, 0

    def newton(self) -> _Newton:
        self.steps += 1
        return _Newton(self.program, self.cones, self.x, self.remaining == 0)

    def advance(self, step: _Step, step_fraction: float) -> float:
        """Take the step, or the share `step_fraction` of the way to the boundary.

        Return the share of the residual left.
        """
        length = min(1.0, step_fraction * step.reach)
        for cone, (slack, multiplier) in zip(self.cones, step.changes, strict=True):
            cone.move(length * slack, length * multiplier)
        self.x = self.x + length * step.change
        self.remaining *= 1 - length * step.residual
        return 1 - length * step.residual

    def solution(self) -> Solution:
        return Solution(self.x, self.cones[0].unscaled(self.cones[0].point), self.steps, self.remaining)


def find_center(
    program: Program, x: Array, warm: bool, deadline: float = math.inf, resolution: float = FINEST
) -> Solution:
    """Minimise the cost minus the log-determinants of S, D and t, from any x with D and t positive.

    The result lies deep inside the feasible set and varies smoothly with the data, which is what lets two results
    be interpolated. A `warm` start is one that is nearly feasible. Where there is no solution, the iterate shrinks
    with the residual, and the search ends once the share `resolution` of that is left.
    """
    iterate = _Iterate(program, x, 1e-12 if warm else 1.0)
    near = len(program.offset) / 50  # In many dimensions, a longer step is still short along each of them.
    stalls = 0
    with contextlib.suppress(np.linalg.LinAlgError):
        while iterate.steps < _MOST_STEPS and stalls < _MOST_STALLS and not 0 < iterate.remaining < resolution:
            check_time(deadline)
            newton = iterate.newton()
            direct = newton.direction(1, 1, 1)
            if direct.size < 0.3 or (direct.size < near and direct.reach > 2):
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
            stalls = stalls + 1 if shrinkage > 0.8 and iterate.remaining < 1e-6 else 0
            for cone in iterate.cones:
                cone.scale_multiplier(1 / shrinkage)
    return iterate.solution()


def minimize(program: Program, x: Array, accuracy: float) -> Solution:
    """Minimise the cost to a relative `accuracy`, from any x with D and t positive."""
    iterate = _Iterate(program, x, 1.0)
    with contextlib.suppress(np.linalg.LinAlgError):
        while iterate.steps < _MOST_STEPS:
            squares = np.concatenate([cone.spectrum.ravel() for cone in iterate.cones]) ** 2
            if iterate.remaining < 1e-3 * accuracy and squares.sum() < accuracy * float(program.cost @ iterate.x):
                break
            newton = iterate.newton()
            affine = newton.direction(0, 1, 1)
            iterate.advance(newton.direction(squares.mean() * max(1 - affine.reach, 0.05) ** 2, 1, 1, affine), 0.97)
    return iterate.solution()
