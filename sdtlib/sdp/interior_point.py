"""A primal-dual interior-point method for the LMIs of D,G scalings.

The unknowns are block-diagonal Hermitian matrices D and G, and a few scalars t. With X = (D + jG) / 2, they must make

    S = offset + U* X Y + Y* X* U + sum of t[i] terms[i]

positive definite, with D and t positive. Groups of parameters may have full blocks in the place of D and G, with
constraints of their own. Nothing that this module returns is trusted: callers check it.

The scaling is that of Nesterov and Todd (1997), and the corrector that of Mehrotra (1992).
"""

from __future__ import annotations

import contextlib
import functools
import math
from dataclasses import dataclass

import numpy as np

from ..common.budget import check_time
from ..numerics.linear import Array, adjoint
from .cone import Cone
from .layout import Layout, bins
from .newton_matrix import NewtonMatrix

_MOST_STEPS = 50
_MOST_STALLS = 5
"""After so many short steps in a row, with little residual left, rounding has spoilt the Newton matrix."""
FINEST = 1e-11
"""The share of the first residual below which rounding decides whether the LMI is feasible."""
_MANY_UNKNOWNS, _MOST_DAMPING = 300, 0.003
"""From so many unknowns, the Newton matrix is in single precision until its damping takes this share of a step."""
_FAR_REACH = 2.0
"""A step that could be this many times longer is well inside the cones."""
_VERTEX_WEIGHT = 0.25
"""The weight of a vertex's constraint in the barrier, relative to that of D. A group has many of them."""


@dataclass(frozen=True)
class Program:
    """Minimise ``cost @ x + stiffness * |G|² / 2`` over x = (D, G, full blocks, t)."""

    layout: Layout
    u: Array
    y: Array
    terms: Array
    offset: Array
    cost: Array
    stiffness: float
    own_weight: float = 1.0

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
    """Return the linear part of S, in the precision of `u`."""
    count, size = layout.count, u.shape[1]
    half = u.conj().T @ (layout.unpack(x[:count] + 1j * x[count : 2 * count], u.dtype) @ y)
    for stack in layout.full_blocks:
        rows = np.hstack([u[stack.channels], y[stack.channels]])
        half += adjoint(rows.reshape(-1, size)) @ (stack.matrices(x).astype(u.dtype) @ rows).reshape(-1, size)
    for scalar, term in zip(x[layout.size :].tolist(), terms, strict=True):
        half += scalar * term
    return (half + half.conj().T) / 2


def _slack(program: Program, scaled: tuple[Array, Array, Array], cone: Cone, x: Array) -> Array:
    linear = _apply(program.layout, *scaled, x)
    return linear + cone.scaled(program.offset) if program.offset.any() else linear


class _Newton:
    """The linearised optimality conditions at one iterate. The cones are S, diag(D, t), and those of full blocks."""

    def __init__(self, program: Program, cones: list[Cone], x: Array, feasible: bool, precision: type) -> None:
        self._layout, self._cones = layout, (main, positive, *others) = program.layout, cones
        self._bins, scaling = bins(layout, len(program.terms)), adjoint(main.scaling)
        scaled = program.u @ scaling, program.y @ scaling, main.scaled(program.terms)
        self._u, self._y, self._terms = (each.astype(np.result_type(precision, 1j), copy=False) for each in scaled)
        self._u_adjoint, v = adjoint(self._u), np.vstack([self._u, self._y])
        self._full_blocks = [
            (stack, v[stack.rows], stack.frames(cone.scaling))
            for stack, cone in zip(layout.full_blocks, others, strict=True)
        ]
        self._residual = (
            0.0 if feasible else (_slack(program, scaled, main, x) - main.point).astype(v.dtype, copy=False)
        )
        self._gradient = program.cost.copy()
        self._gradient[: layout.size] += program.stiffness * layout.is_stiff * x[: layout.size]
        weight, scalar_weights = self._bins.split(adjoint(positive.scaling) @ positive.scaling)
        scalar_rows = np.array([self._adjoint(term) for term in self._terms]).reshape(-1, len(x))
        scalar_rows[:, layout.size :] += np.diag(scalar_weights**2)
        curvatures = [stack.curvature(frames) for stack, _, frames in self._full_blocks]
        self._matrix = NewtonMatrix(layout, v, weight, scalar_rows, program.stiffness, curvatures, precision)

    def _adjoint(self, matrix: Array) -> Array:
        matrix = matrix.astype(self._y.dtype, copy=False)
        traces = self._layout.traces(self._y @ matrix @ self._u_adjoint)
        parts = [traces.real, -traces.imag]
        for stack, rows, _ in self._full_blocks:
            weighted = (rows.reshape(-1, len(matrix)) @ matrix).reshape(rows.shape)
            parts.append(stack.traces(weighted @ adjoint(rows)).ravel())
        terms = self._terms.reshape(len(self._terms), matrix.size)
        return np.concatenate([*parts, (terms @ matrix.conj().ravel()).real], dtype=float)

    def direction(self, barrier: float, cost: float, residual: float, guide: _Step | None = None) -> _Step:
        """Aim at S Z = `barrier`, with the cost weighted by `cost`, and remove the share `residual` of the residual.

        The second-order term is taken from `guide`, an earlier direction.
        """
        layout, cones, (main, positive, *others) = self._layout, self._cones, self._cones
        corrections = (
            [min(guide.reach, 1.0) * s @ z.astype(s.dtype) for s, z in guide.changes] if guide else [None] * len(cones)
        )
        targets = [cone.target(barrier, correction) for cone, correction in zip(cones, corrections, strict=True)]
        left = float(residual) * self._residual
        right = self._adjoint(main.point + targets[0] - left) - cost * self._gradient
        pull = self._bins.traces(positive.unscaled(positive.point + targets[1]))
        right[: layout.count] += pull[: layout.count]
        right[layout.size :] += pull[layout.count :]
        for (stack, _, frames), cone, target in zip(self._full_blocks, others, targets[2:], strict=True):
            right[stack.places] += stack.traces(stack.moments(frames, cone.point + target))
        change = self._matrix.solve(right)
        slacks = [
            _apply(layout, self._u, self._y, self._terms, change) + left,
            positive.scaled(self._bins.stack(change)),
            *(stack.constraints(frames, stack.matrices(change)) for stack, _, frames in self._full_blocks),
        ]
        changes = [(slack, target - slack) for slack, target in zip(slacks, targets, strict=True)]
        return _Step(cones, change, changes, residual, self._matrix.damped_share)


@dataclass
class _Step:
    """A change of x, with the scaled changes of S and Z in each cone, that removes a share of the residual."""

    cones: list[Cone]
    change: Array
    changes: list[tuple[Array, Array]]
    residual: float
    damped_share: float

    @functools.cached_property
    def size(self) -> float:
        return max(float(np.linalg.norm(part)) for pair in self.changes for part in pair)

    @functools.cached_property
    def reach(self) -> float:
        """The longest step that stays inside all cones, up to `_FAR_REACH`."""
        reach = _FAR_REACH
        for cone, change in zip(self.cones, self.changes, strict=True):
            reach = cone.reach(*change, most=reach)
        return reach


class _Iterate:
    """The unknowns and both cones. The share `remaining` of the first residual of S is left."""

    def __init__(self, program: Program, x: Array, floor: float) -> None:
        self.program, self.x = program, x
        stacks = bins(program.layout, len(program.terms))
        self.cones = [Cone(program.slack(x), floor), Cone(stacks.stack(x) + stacks.padding, 0.0, program.own_weight)]
        for stack in program.layout.full_blocks:
            constraints = stack.constraints(stack.frames(), stack.matrices(x)) + stack.padding
            self.cones.append(
                Cone(constraints, 0.0, program.own_weight * np.where(stack.is_vertex, _VERTEX_WEIGHT, 1.0)[:, None])
            )
        self.remaining, self.steps = 1.0, 0
        self.is_single = len(x) >= _MANY_UNKNOWNS

    def newton(self) -> _Newton:
        self.steps += 1
        arguments = self.program, self.cones, self.x, self.remaining == 0
        if self.is_single:
            with contextlib.suppress(np.linalg.LinAlgError):
                return _Newton(*arguments, np.float32)
        self.is_single = False
        return _Newton(*arguments, np.float64)

    def advance(self, step: _Step, step_fraction: float) -> float:
        """Take the step, or the share `step_fraction` of the way to the boundary.

        Return the share of the residual left.
        """
        length = min(1.0, step_fraction * step.reach)
        for cone, (slack, multiplier) in zip(self.cones, step.changes, strict=True):
            cone.move(length * slack, length * multiplier, self.is_single)
        self.x = self.x + length * step.change
        self.is_single &= step.damped_share < _MOST_DAMPING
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
            if direct.size < 0.3 or (direct.size < near and direct.reach >= _FAR_REACH):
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


def minimize(
    program: Program,
    x: Array,
    accuracy: float,
    deadline: float = math.inf,
    of_interest: tuple[float, float] = (-math.inf, math.inf),
) -> Solution:
    """Minimise the cost to a relative `accuracy`, from any x with D and t positive.

    The search ends early at a cost above those `of_interest`, or at a nearly feasible point with one below them.
    """
    iterate = _Iterate(program, x, 1.0)
    with contextlib.suppress(np.linalg.LinAlgError):
        while iterate.steps < _MOST_STEPS and not program.cost @ iterate.x > of_interest[1]:
            squares = np.concatenate([cone.spectrum.ravel() for cone in iterate.cones]) ** 2
            cost = float(program.cost @ iterate.x)
            if iterate.remaining < 1e-3 * accuracy and (squares.sum() < accuracy * cost or cost < of_interest[0]):
                break
            check_time(deadline)
            newton = iterate.newton()
            affine = newton.direction(0, 1, 1)
            iterate.advance(newton.direction(squares.mean() * max(1 - affine.reach, 0.05) ** 2, 1, 1, affine), 0.97)
    return iterate.solution()
