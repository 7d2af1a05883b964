"""Tightens both bounds on mu by splitting the ranges of the real blocks.

This is branch and bound for mixed mu, after Newlin and Young (1997).
"""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass, replace

import numpy as np

from ...bounding.scalings import Attempt, channel_scale, prove_level
from ...bounding.splitting import SplitPolicy
from ...certificate.family import Box
from ...common.budget import check_time
from ...numerics.enclosure import Enclosure
from ...numerics.linear import Array, rescale
from .lower import LowerBound
from .structure import Structure
from .upper import NEGLIGIBLE, proves

_NARROWEST = 1e-7
"""A range this narrow, relative to the size of the perturbation, stands for one point."""
_SPLITTING = SplitPolicy(narrowest=_NARROWEST)


@dataclass(frozen=True, eq=False)
class _MuBox:
    """No perturbation of size up to 1 / `level`, with its real blocks in `box`, makes the loop singular.

    The complex blocks alone kept scalings from proving `blocked`, so splitting is of no use at that level.
    """

    box: Box
    level: float
    blocked: float = 0.0
    depth: int = 0


class Branching:
    """The cells always cover every value of the real blocks, so `level` is proven at any moment."""

    def __init__(self, matrix: Array, structure: Structure, level: float, lower: LowerBound) -> None:
        self._matrix, self._structure, self._lower = matrix, structure, lower
        everything = np.full(len(structure.sizes), math.inf)
        self._cells = [_MuBox(Box(-everything, everything), level)]

    @property
    def level(self) -> float:
        return max(cell.level for cell in self._cells)

    def run(self, floor: float, tolerance: float, attempts: int, deadline: float) -> None:
        """Work on the highest cell, until it is within `tolerance` of the witness or of `floor`, or cannot improve."""
        for _ in range(attempts):
            cell = max(self._cells, key=lambda cell: (cell.level, cell.depth))
            known = max(self._lower.level, floor, cell.blocked, NEGLIGIBLE)
            if cell.level <= known * (1 + tolerance):
                return
            check_time(deadline)
            # Steps part of the way leave a better bound behind if the effort runs out.
            goal = known * (1 + 0.99 * tolerance)
            trial = goal if cell.level < 1.03 * goal else max(goal * (cell.level / goal) ** 0.3, cell.level / 4)
            parts = self._refine(cell, trial)
            self._cells = [*(other for other in self._cells if other is not cell), *parts]

    def _refine(self, cell: _MuBox, trial: float) -> list[_MuBox]:
        box = Box(np.maximum(cell.box.low, -1 / trial), np.minimum(cell.box.high, 1 / trial))
        if (box.low > box.high).any():
            return [replace(cell, level=trial)]
        attempt = self._attempt(box.center, box.radius * (1 + 1e-12) + 1e-15 / trial, trial)
        if attempt and attempt.multiplier:
            return [replace(cell, level=trial)]
        suspect = box.center + box.radius * (attempt.suspect if attempt else 0)
        self._lower.climb_from_reals(suspect * trial, trial)
        if self._lower.level >= trial:
            return [cell]
        widths = box.radius * trial
        if widths.max() <= _NARROWEST or (cell.depth % 4 == 3 and self._is_blocked(suspect, trial)):
            return [replace(cell, blocked=trial)]
        scores = attempt.branching_scores if attempt else np.zeros(len(widths))
        chosen = np.arange(len(widths)) == _SPLITTING.choose(scores, widths, cell.depth)
        below = Box(cell.box.low, np.where(chosen, box.center, cell.box.high))
        above = Box(np.where(chosen, box.center, cell.box.low), cell.box.high)
        return [replace(cell, box=half, depth=cell.depth + 1) for half in (below, above)]

    def _is_blocked(self, point: Array, trial: float) -> bool:
        if not self._structure.blocks:
            return False
        attempt = self._attempt(point, np.full(len(point), _NARROWEST / trial), trial)
        return not (attempt and attempt.multiplier)

    def _attempt(self, center: Array, radius: Array, trial: float) -> Attempt | None:
        """Seek scalings for a box. They are checked on the matrix itself, so that no inverse is trusted."""
        structure, identity = self._structure, np.eye(len(self._matrix))
        inputs = identity - Enclosure(self._matrix) * structure.spread(center, 0.0)[:, None]
        outputs = Enclosure.rounded(structure.spread(radius, 1 / trial))[:, None] * self._matrix
        with contextlib.suppress(np.linalg.LinAlgError):
            response = outputs.center @ np.linalg.inv(inputs.center)
            scale = channel_scale(np.abs(response), structure.sizes, structure.blocks)
            attempt = prove_level(rescale(response, scale), structure.sizes, 0.0, 1.0, None, structure.blocks)
            if attempt.multiplier is None:
                return attempt
            d, g = (scaling / np.outer(scale, scale) for scaling in (attempt.multiplier.d, attempt.multiplier.g))
            if proves(structure, inputs, outputs, d, g, 1):
                return attempt
        return None
