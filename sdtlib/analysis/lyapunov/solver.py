"""Inequalities with dense coefficients for the interior-point method."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from ...common.budget import Budget
from ...numerics.linear import Array
from ...sdp.semidefinite import Constraint, Program, iterates
from .inequalities import Inequality, holds

_MOST_STEPS = 150
_STARTS = ((1e5, 1e2), (1e10, 1e5))
"""The sizes of the first multipliers and slacks. The method crawls if those of the solution are larger."""
_PULL = 0.1
"""The weight of the slacks' trace in the cost, relative to the barrier."""
_LEAST_REMAINING = 1e-30
"""An infeasibility that has shrunk this far with no full step will never vanish."""
_STALL = 20
"""The number of steps in which the infeasibility must halve."""


class _Dense(Program):
    """For each constraint, the places of its unknowns and the matrix that each of them multiplies."""

    def __init__(self, count: int, offsets: list[Array], used: list[Array], slopes: list[Array]) -> None:
        self.count, self.constraints = count, [Constraint(offset, ()) for offset in offsets]
        self._used, self._slopes = used, slopes
        self._rows = [slope.reshape(len(slope), offset.size) for slope, offset in zip(slopes, offsets, strict=True)]
        self._gram: Array | None = None

    def unpack(self, x: Array) -> list[Array]:
        return [np.r_[1.0, x]]

    def apply(self, x: Array) -> list[Array]:
        triples = zip(self._used, self._rows, self.constraints, strict=True)
        return [(x[used] @ rows).reshape(each.offset.shape) for used, rows, each in triples]

    def adjoint(self, duals: Sequence[Array]) -> Array:
        result = np.zeros(self.count)
        for used, rows, dual in zip(self._used, self._rows, duals, strict=True):
            result[used] += rows @ dual.ravel()
        return result

    def scaled(self, scalings: Sequence[Array]) -> Program:
        offsets = [s @ each.offset @ s.T for s, each in zip(scalings, self.constraints, strict=True)]
        slopes = [s @ slope @ np.ascontiguousarray(s.T) for s, slope in zip(scalings, self._slopes, strict=True)]
        return _Dense(self.count, offsets, self._used, slopes)

    def _products(self) -> Array:
        if self._gram is None:
            sums: dict[bytes, Array] = {}
            for used, rows, each in zip(self._used, self._rows, self.constraints, strict=True):
                size = len(each.offset)
                weights = (np.tri(size) + np.tri(size, k=-1)).ravel()
                half = rows[:, weights > 0] * np.sqrt(weights[weights > 0])
                sums[used.tobytes()] = sums.get(used.tobytes(), 0.0) + half @ half.T
            self._gram = np.zeros((self.count, self.count))
            for key, product in sums.items():
                used = np.frombuffer(key, np.intp)
                self._gram[np.ix_(used, used)] += product
        return self._gram

    def fill_gram(self, matrix: Array) -> None:
        matrix[:] = self._products()

    def gram_sizes(self) -> Array:
        return self._products().diagonal()


def _coefficients(inequality: Inequality) -> tuple[Array, Array, Array]:
    """Return the offset, the places and the slopes of the matrix that must be positive."""
    used = np.unique(np.concatenate([[0], *(matrix.places[matrix.factors != 0] for _, matrix, _ in inequality)]))
    size = len(inequality[0][0])
    total = np.zeros((len(used), size * size))
    for left, matrix, right in inequality:
        rows, columns = np.nonzero(matrix.factors)
        owners = np.searchsorted(used, matrix.places[rows, columns])
        gather = csr_array((matrix.factors[rows, columns], (owners, np.arange(len(rows)))), (len(used), len(rows)))
        total += gather @ (left.T[rows, :, None] * right.T[columns, None, :]).reshape(len(rows), size * size)
    stack = total.reshape(-1, size, size)
    stack = -(stack + stack.swapaxes(1, 2)) / 2
    return stack[0], (used[1:] - 1).astype(np.intp), stack[1:]


@dataclass(frozen=True)
class Solution:
    """The best `point` that passed the check, and the solver's last feasible one, which may only `guide` the scales.

    It `is_settled` if that one is near the optimum and passed too, so that better scales have nothing to add.
    """

    point: Array | None = None
    guide: Array | None = None
    is_settled: bool = False


def solve(inequalities: Sequence[Inequality], cost: Array, tolerance: float, budget: Budget) -> Solution:
    """Seek a point at which all inequalities hold, with ``cost @ point`` near its least, until time is over."""
    offsets, used, slopes = map(list, zip(*map(_coefficients, inequalities), strict=True))
    program = _Dense(len(cost) - 1, offsets, used, slopes)
    # With no constant terms, any multiple of a solution is one, so the size of the start does not matter.
    for start in _STARTS if any(offset.any() for offset in offsets) else _STARTS[:1]:
        points, guide = [], None
        with np.errstate(all="ignore"):
            for point, error, is_feasible in _path(program, cost[1:], *start, budget):
                points.append(point)
                guide, is_near = point if is_feasible else guide, error <= tolerance * (cost @ point)
                if (is_near or not cost.any()) and holds(inequalities, point):
                    return Solution(point, point, True)
                if is_near and is_feasible:
                    break
            # Earlier points are farther from the boundary, so one of them may pass.
            best = next((point for point in reversed(points) if holds(inequalities, point)), None)
        if guide is not None or best is not None:
            return Solution(best, best if guide is None else guide)
    return Solution()


def _path(
    program: _Dense, cost: Array, dual: float, slack: float, budget: Budget
) -> Iterator[tuple[Array, float, bool]]:
    """Yield points of the barrier ``trace(S) / slack - log det(S)``, each with its gap and whether it is feasible.

    Without the trace, unknowns that cost nothing grow until their rounding errors defeat the check. Its price falls
    with the gap, so the optimum stays where it is; `iterates` reads the prices anew at each step.
    """
    identities = [np.eye(len(each.offset)) for each in program.constraints]
    traces, order = program.adjoint(identities), sum(map(len, identities))
    prices, remaining = cost + _PULL * dual * traces, []
    steps = iterates(program, prices, [dual * one for one in identities], dual * slack)
    for step in itertools.islice(itertools.takewhile(lambda _: not budget.expired, steps), _MOST_STEPS):
        point = step.unknowns[0]
        remaining.append(step.remaining)
        prices[:] = cost + _PULL * step.gap / order / slack * traces
        if step.remaining < 1e-3:
            yield point, step.gap + abs((program.adjoint(step.duals) - cost) @ point[1:]), not step.remaining
        stalls = len(remaining) > _STALL and remaining[-1] > remaining[-_STALL] / 2
        if step.remaining and (stalls or step.remaining < _LEAST_REMAINING):
            return
