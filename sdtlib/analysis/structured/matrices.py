"""The structured singular value of a constant matrix."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...lft.linear import Array
from ..budget import Budget
from ..worst_case import DEFAULT_TOLERANCE, read_tolerance
from .branching import Branching
from .lower import LowerBound
from .structure import Arrangement, Part, irreducible_parts, read_problem
from .upper import NEGLIGIBLE, UpperBound

_ACCURACY = 2e-5
_STARTS = 16
_ATTEMPTS = 300
"""How many boxes are tried for a small matrix; a large one gets fewer, since each takes longer."""
_PATIENCE = 30
"""How many times more are tried where the user has set a time limit."""


@dataclass(frozen=True, eq=False)
class Mu:
    """A structured singular value that is known to lie from `lower` to `upper`.

    `worst` is a perturbation with the structure and the norm 1 / `lower`, for which ``I - matrix @ worst`` is
    singular to rounding. It is None if `lower` is 0.
    """

    lower: float
    upper: float
    worst: Array | None = field(repr=False)

    def __str__(self) -> str:
        return f"from {self.lower:.7g} to {self.upper:.7g}"


def mu(
    matrix: Any,
    blocks: Any,
    *,
    tolerance: float = DEFAULT_TOLERANCE,
    time_limit: float | None = None,
    seed: int = 0,
) -> Mu:
    """Bound the structured singular value: 1 over the size of the least Δ for which I - MΔ is singular.

    Parameters
    ----------
    blocks
        The diagonal of Δ. ``("real", n)`` and ``("complex", n)`` are scalars repeated n times. ``("full", n)`` and
        ``("full", (rows, columns))`` are complex matrices.
    tolerance
        The relative gap at which splitting the ranges of real blocks stops. Whatever its value, `upper` is at least
        as good as the best D,G scalings. The gap may stay wider: splitting takes a bounded effort, and does nothing
        for a gap that comes from the complex blocks.
    time_limit
        Seconds. Giving one also raises the bound on the effort.
    """
    entries, arrangement = read_problem(matrix, blocks)
    effort = 1 if time_limit is None else _PATIENCE
    return bound_mu(entries, arrangement, read_tolerance(tolerance), Budget(time_limit), effort, seed)


def bound_mu(matrix: Array, arrangement: Arrangement, tolerance: float, budget: Budget, effort: float, seed: int) -> Mu:
    """Bound mu. `effort` scales the number of boxes that may be tried."""
    structure = arrangement.structure
    problems = [_Problem(part, budget.deadline) for part in irreducible_parts(arrangement.padded(matrix), structure)]
    problems.sort(key=lambda problem: -problem.upper)

    def floor() -> float:
        return max((problem.lower for problem in problems), default=0.0)

    with budget.spending(), np.errstate(all="ignore"):
        for problem in problems:
            problem.scale(floor(), tolerance, seed)
        for problem in problems:
            problem.split(floor(), tolerance, effort)
    upper = max((problem.upper for problem in problems), default=0.0)
    if not floor():
        return Mu(0.0, upper, None)
    best = max(problems, key=lambda problem: problem.lower)
    found = dict(zip(best.part.places, best.search.witness or (), strict=True))
    values = [found.get(index, np.zeros((len(rows),) * 2)) for index, rows in enumerate(structure.channels)]
    worst = arrangement.restored(structure.assemble(values)) / best.part.unit
    return Mu(best.lower, max(upper, best.lower), worst)


class _Problem:
    """Both bounds for one irreducible part, in the units of the whole matrix."""

    def __init__(self, part: Part, deadline: float) -> None:
        self.part, self._deadline = part, deadline
        self.search = LowerBound(part.matrix, part.structure, deadline)
        self._scalings = UpperBound(part.matrix, part.structure)
        self._branching: Branching | None = None

    @property
    def lower(self) -> float:
        return float(self.search.level * self.part.unit)

    @property
    def upper(self) -> float:
        return float((self._branching or self._scalings).level * self.part.unit)

    def _is_within(self, floor: float, gap: float) -> bool:
        return self.upper <= max(floor, self.lower) * (1 + gap)

    def scale(self, floor: float, tolerance: float, seed: int) -> None:
        """Find the best scalings, and a witness. `floor` is a lower bound from another part."""
        search, scalings, count = self.search, self._scalings, len(self.part.structure.sizes)
        accuracy = max(min(tolerance / 2, _ACCURACY), 1e-9)
        if self.upper <= floor:
            return
        search.climb_from_reals(np.ones(count), scalings.level)
        scalings.descend(max(floor / self.part.unit, search.level), accuracy, self._deadline)
        if self._is_within(floor, 2 * accuracy):
            return
        inputs, random = scalings.critical_inputs(3), np.random.default_rng(seed)
        search.climb_from_input(inputs[:, 0], scalings.level)
        for index in range(_STARTS if scalings.level > NEGLIGIBLE else 0):
            if self._is_within(floor, tolerance if index > 3 else 2 * accuracy):
                return
            if index % 2 and count:
                search.climb_from_reals(random.uniform(-1.5, 1.5, count).clip(-1, 1), scalings.level)
            else:
                search.climb_from_input(inputs @ random.normal(size=(inputs.shape[1], 2)) @ [1, 1j], scalings.level)

    def split(self, floor: float, tolerance: float, effort: float) -> None:
        part = self.part
        if part.structure.sizes and not self._is_within(floor, tolerance):
            self._branching = Branching(part.matrix, part.structure, self._scalings.level, self.search)
            attempts = math.ceil(effort * _ATTEMPTS / max(1, part.structure.order / 12) ** 2)
            self._branching.run(floor / part.unit, tolerance, attempts, self._deadline)
