"""The primal-dual interior-point iteration that minimises a linear cost under LMIs.

Steps use the scaling of Nesterov and Todd (1997), and the predictor and corrector of Mehrotra (1992). Each family of
LMIs forms its own Newton matrix, which is where the time goes. Nothing here is trusted: callers check what comes out.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..numerics.linear import Array
from .cone import Cone

_STEP_FRACTION = 0.95
"""The share of the way to the boundary that a step may go. Nearer to it, the next step would be short."""


class Lmis(Protocol):
    """Constraints ``offset + linear part > 0``, each a Hermitian matrix or a stack, in `count` real unknowns."""

    @property
    def count(self) -> int: ...

    @property
    def offsets(self) -> Sequence[Array]: ...

    def apply(self, x: Array) -> list[Array]:
        """Return the linear part of each constraint."""

    def adjoint(self, duals: Sequence[Array]) -> Array:
        """Return the adjoint of `apply` at one matrix for each constraint."""

    def scaled(self, scalings: Sequence[Array]) -> Lmis:
        """Return the LMIs in which each constraint S is replaced by ``scaling S scaling*``."""

    def newton_solver(self, work: Array) -> Callable[[Array], Array]:
        """Factorise the matrix of `adjoint` after `apply`, in the space `work`; or raise `LinAlgError`."""


@dataclass(frozen=True)
class Point:
    """The unknowns after a step of the given `length`, with the slack and the multiplier of each constraint.

    The share `remaining` of the first infeasibility is left.
    """

    x: Array
    cones: Sequence[Cone]
    length: float
    remaining: float

    @property
    def gap(self) -> float:
        """The duality gap: about how far the cost can still fall."""
        return sum(float(np.sum(cone.spectrum**2)) for cone in self.cones)


@dataclass(frozen=True)
class _Step:
    """A change of x, of the scaled slacks and of the scaled multipliers, with the lengths that keep them positive."""

    change: Array
    slacks: list[Array]
    duals: list[Array]
    primal_length: float
    dual_length: float


def descend(lmis: Lmis, cost: Array, cones: Sequence[Cone], least_centering: float) -> Iterator[Point]:
    """Yield ever better points for the least ``cost @ x``, until rounding stops progress.

    The start is x = 0 with the given `cones`, which are moved in place. `cost` is read anew at each step. No step aims
    at less than `least_centering` times the present barrier.
    """
    x, remaining, work = np.zeros(lmis.count), 1.0, np.empty((lmis.count, lmis.count))
    try:
        while True:
            newton = _Newton(lmis.scaled([cone.scaling for cone in cones]), cones, cost, x, work)
            predictor = newton.direction(0.0)
            centering = max((1 - min(predictor.primal_length, predictor.dual_length)) ** 2, least_centering)
            barrier = np.concatenate([cone.spectrum.ravel() ** 2 for cone in cones]).mean()
            step = newton.direction(centering * barrier, predictor)
            x, remaining = x + step.primal_length * step.change, remaining * (1 - step.primal_length)
            if not np.isfinite(x).all():
                return
            for cone, slack, dual in zip(cones, step.slacks, step.duals, strict=True):
                cone.move(step.primal_length * slack, step.dual_length * dual)
            yield Point(x, cones, step.primal_length, remaining)
    except np.linalg.LinAlgError:
        return


class _Newton:
    """The linearised optimality conditions of scaled LMIs."""

    def __init__(self, lmis: Lmis, cones: Sequence[Cone], cost: Array, x: Array, work: Array) -> None:
        self._lmis, self._cones, self._cost = lmis, cones, cost
        parts = zip(lmis.offsets, lmis.apply(x), cones, strict=True)
        self._residuals = [offset + linear - cone.point for offset, linear, cone in parts]
        self._solve = lmis.newton_solver(work)

    def direction(self, barrier: float, predictor: _Step | None = None) -> _Step:
        """Aim at S Z = `barrier`, with the second-order term of the `predictor`."""
        cones, targets = self._cones, []
        for index, cone in enumerate(cones):
            correction = None
            if predictor:
                length = min(predictor.primal_length, predictor.dual_length)
                correction = length * predictor.slacks[index] @ predictor.duals[index]
            targets.append(cone.target(barrier, correction))
        wanted = [
            cone.point + target - residual
            for cone, target, residual in zip(cones, targets, self._residuals, strict=True)
        ]
        change = self._solve(self._lmis.adjoint(wanted) - self._cost)
        slacks = [linear + residual for linear, residual in zip(self._lmis.apply(change), self._residuals, strict=True)]
        duals = [target - slack for target, slack in zip(targets, slacks, strict=True)]
        lowest, highest = self._extremes(slacks)
        # With no barrier, each multiplier changes by minus the point and minus the slack's change.
        lowest_dual = self._extremes(duals)[0] if barrier else -1 - highest
        lengths = (_STEP_FRACTION / max(-value, _STEP_FRACTION) for value in (lowest, lowest_dual))
        return _Step(change, slacks, duals, *lengths)

    def _extremes(self, changes: Sequence[Array]) -> tuple[float, float]:
        """Return the least and the largest eigenvalue of the changes, relative to the points of their cones."""
        values = [np.linalg.eigvalsh(cone.relative(change)) for cone, change in zip(self._cones, changes, strict=True)]
        return min(float(each.min()) for each in values), max(float(each.max()) for each in values)
