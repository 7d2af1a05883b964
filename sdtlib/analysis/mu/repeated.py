"""The best D,G scalings for one matrix with repeated blocks, by the method of `diagonal`.

D is often singular to rounding at the optimum. So each step ends by moving its factor R into the matrix, and the next
starts from D = I. The steps are those of Nesterov and Todd, whose Newton matrix is quick to form.
"""

from __future__ import annotations

import contextlib
import math
import time

import numpy as np

from ...numerics.linear import Array, adjoint
from ...sdp.cone import Cone
from ...sdp.layout import layout_of
from ...sdp.newton_matrix import NewtonMatrix
from .diagonal import Scalings
from .structure import Structure

_MOST_STEPS = 80
_STEP_FRACTION = 0.9
"""The share of the way to the boundary that a step may go."""
_STIFFNESS = 1e-13
"""A cost on G that fades with the barrier. Without it, G grows without bound where M lacks full rank."""

_Direction = tuple[Array, list[tuple[Array, Array]], float]


def _cone(slack: Array, dual: Array) -> Cone:
    identity = np.eye(len(slack), dtype=complex)
    cone = Cone(identity, 0.0)
    cone.move(slack - identity, dual - identity)
    return cone


class _Descent:
    """Up to rounding, `factor` and `g` prove `level` after each step."""

    def __init__(self, matrix: Array, structure: Structure) -> None:
        self._matrix, self._structure = matrix, structure
        self._layout = layout_of(structure.sizes, structure.blocks)
        self._identity = np.eye(len(matrix), dtype=complex)
        self.factor, self.g, self.level = self._identity, 0 * self._identity, 1.1 * float(np.linalg.norm(matrix, 2))
        inverse = np.linalg.inv(self._slack())
        self._duals = [dual / np.trace(inverse).real for dual in (inverse, self._identity)]

    def _slack(self) -> Array:
        cross = 1j * self.g @ self._matrix
        return self.level**2 * self._identity - adjoint(self._matrix) @ self._matrix + cross + adjoint(cross)

    def step(self) -> float:
        """Move towards the optimum, and return an estimate of how far it was. The level is the unit meanwhile."""
        layout, identity, unit, count = self._layout, self._identity, self.level, self._layout.count
        main, own = cones = _cone(self._slack() / unit**2, self._duals[0]), _cone(identity, self._duals[1])
        u, y = ((identity + sign * self._matrix / unit) @ adjoint(main.scaling) for sign in (-1, 1))
        term, gap = main.scaled(identity), sum(float(np.sum(cone.spectrum**2)) for cone in cones)
        mean = gap / (2 * len(identity))

        def traces(first: Array, second: Array) -> Array:
            found = layout.traces(y @ first @ adjoint(u))
            return np.r_[found.real + layout.traces(own.unscaled(second)).real, -found.imag, np.vdot(term, first).real]

        weight, last_row = own.unscaled(identity), traces(term, 0 * term)[None]
        solve = NewtonMatrix(layout, np.vstack([u, y]), weight, last_row, mean * _STIFFNESS).solve
        pull = _STIFFNESS * np.r_[np.zeros(count), layout.traces(self.g / unit).real, 0.0]
        # The trace of the whole D, which is R* R, stays fixed.
        normal = np.r_[layout.traces(self.factor @ adjoint(self.factor)).real, np.zeros(count + 1)]
        across = solve(normal)

        def direction(barrier: float, corrections: list[Array] | list[None]) -> _Direction:
            targets = [cone.target(barrier, correction) for cone, correction in zip(cones, corrections, strict=True)]
            right = traces(main.point + targets[0], own.point + targets[1]) - barrier * pull
            right[-1] -= 1
            x = solve(right)
            x -= across * (normal @ x) / (normal @ across)
            half = adjoint(u) @ layout.unpack(x[:count] + 1j * x[count:-1]) @ y
            slacks = (half + adjoint(half)) / 2 + x[-1] * term, own.scaled(layout.unpack(x[:count]))
            changes = [(slack, target - slack) for slack, target in zip(slacks, targets, strict=True)]
            return x, changes, min(cone.reach(*change) for cone, change in zip(cones, changes, strict=True))

        guide, changes, reach = direction(0.0, [None, None])
        x, changes, reach = direction(mean * max(1 - reach, 0.15) ** 2, [min(reach, 1) * s @ z for s, z in changes])
        length = min(_STEP_FRACTION * reach, 1.0)
        duals = [cone.unscaled(cone.point + length * dual) for cone, (_, dual) in zip(cones, changes, strict=True)]
        self._advance(length * x, duals)
        return max(gap, abs(float(guide[-1])))

    def _advance(self, x: Array, duals: list[Array]) -> None:
        layout, unit = self._layout, self.level
        d = self._identity + layout.unpack(x[: layout.count])
        factor = self._structure.commuting(adjoint(np.linalg.cholesky(d)))
        inverse = np.linalg.inv(factor)
        square = 1 + float((x[-1] / np.linalg.eigvalsh(d)).max())
        if math.isnan(square):
            raise np.linalg.LinAlgError
        self._matrix, self.factor = factor @ self._matrix @ inverse, factor @ self.factor
        self.g = adjoint(inverse) @ (self.g + unit * layout.unpack(x[layout.count : -1])) @ inverse
        self.level = unit * math.sqrt(max(square, 0.0))
        self._duals = [factor @ duals[0] @ adjoint(factor), factor @ duals[1] @ adjoint(factor) / max(square, 1e-9)]


def repeated_scalings(matrix: Array, structure: Structure, floor: float, accuracy: float, deadline: float) -> Scalings:
    """Return scalings whose level is within `accuracy` of the least or of `floor`, or the last before the deadline."""
    descent, is_optimal = _Descent(matrix, structure), False
    with contextlib.suppress(np.linalg.LinAlgError):
        for _ in range(_MOST_STEPS):
            if is_optimal or time.time() >= deadline or descent.level <= floor * (1 + accuracy):
                break
            is_optimal = descent.step() < accuracy
    return Scalings(descent.factor, descent.g, descent.level, is_optimal)
