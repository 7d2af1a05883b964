"""The structured singular value of a constant matrix.

It was defined by Doyle (1982). The upper bound for real blocks is that of Fan, Tits and Doyle (1991).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...bounding.bounds import DEFAULT_TOLERANCE, read_tolerance
from ...common.budget import Budget
from ...common.display import Printable
from ...common.guard import entry_point
from ...numerics.linear import Array
from .alignment import align
from .branching import Branching
from .diagonal import Scalings, diagonal_scalings
from .lower import LowerBound
from .repeated import repeated_scalings
from .structure import Arrangement, Part, Structure, irreducible_parts, read_problem
from .upper import NEGLIGIBLE, UpperBound

_ACCURACY = 2e-5
"""The least accuracy of the best D,G scalings, whatever the tolerance."""
_CRITICAL = 3
"""Searches for a witness start from mixtures of so many of the upper bound's most critical directions."""
_SMALL = 12
"""Up to this order, splitting the real ranges is quick enough for every point of a sweep."""
_WIDE = 0.5
"""A gap that points to a poor witness, and so earns more starts."""
_STARTS, _BOXES = 16, 300
"""The searches for a witness, and the boxes of real blocks, that one matrix gets if there is no time limit."""
_PATIENCE = 30
"""How many times more boxes are tried where the user has set a time limit."""


@dataclass(frozen=True)
class Aim:
    """What is asked for, and the effort: `starts` of the search for a witness, and `boxes` for a small matrix.

    A large matrix gets fewer boxes, since each takes longer. If `is_quick`, it gets only the quick methods.
    """

    tolerance: float
    upper_only: bool
    seed: int
    starts: int
    boxes: int
    is_quick: bool = False

    @property
    def accuracy(self) -> float:
        return max(min(self.tolerance / 2, _ACCURACY), 1e-9)

    def is_thorough(self, structure: Structure) -> bool:
        return not self.is_quick or structure.order <= _SMALL


@dataclass(frozen=True, eq=False)
class Mu(Printable):
    """A structured singular value that is known to lie from `lower` to `upper`.

    `worst` is a perturbation with the structure and the norm 1 / `lower`, for which ``I - matrix @ worst`` is
    singular to rounding. It is None if `lower` is 0.
    """

    lower: float
    upper: float
    worst: Array | None = field(repr=False)

    def __str__(self) -> str:
        return f"from {self.lower:.7g} to {self.upper:.7g}"


@entry_point
def mu(
    matrix: Any,
    blocks: Any,
    *,
    upper_only: bool = False,
    tolerance: float = DEFAULT_TOLERANCE,
    time_limit: float | None = None,
    seed: int = 0,
) -> Mu:
    """Bound the structured singular value: 1 over the size of the least Δ for which I - MΔ is singular.

    Parameters
    ----------
    matrix
        M, real or complex.
    blocks
        The diagonal of Δ. ``("real", n)`` and ``("complex", n)`` are scalars repeated n times. ``("full", n)`` and
        ``("full", (rows, columns))`` are complex matrices.
    upper_only
        Give only the bound of the best D,G scalings, which is quicker. `lower` is then 0.
    tolerance
        The relative gap at which splitting the ranges of real blocks stops. Whatever its value, `upper` is at least
        as good as the best D,G scalings. The gap may stay wider: splitting takes a bounded effort, and does nothing
        for a gap that comes from the complex blocks.
    time_limit
        Seconds. Giving one also raises the bound on the effort.
    seed
        Seeds all that is random. The same seed gives the same result.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> round(sdt.mu([[0, 2], [8, 0]], [("complex", 1), ("complex", 1)]).upper, 2)
    4.0
    """
    entries, arrangement = read_problem(matrix, blocks)
    aim = Aim(read_tolerance(tolerance), upper_only, seed, _STARTS, _BOXES * (1 if time_limit is None else _PATIENCE))
    return bound_mu([entries], arrangement, aim, Budget(time_limit))[0]


def bound_mu(matrices: Sequence[Array], arrangement: Arrangement, aim: Aim, budget: Budget) -> list[Mu]:
    """Bound mu for each matrix. The quick methods take all at once; the slow ones then take what is left open."""
    wholes: list[list[_Problem]] = [[] for _ in matrices]
    groups: dict[Structure, list[_Problem]] = {}
    for whole, matrix in zip(wholes, matrices, strict=True):
        for part in irreducible_parts(arrangement.padded(matrix), arrangement.structure):
            whole.append(_Problem(part, whole, aim, budget.deadline))
            groups.setdefault(part.structure, []).append(whole[-1])
        whole.sort(key=lambda problem: -problem.upper)
    problems = [problem for whole in wholes for problem in whole]
    with budget.spending(), np.errstate(all="ignore"):
        for structure, group in groups.items():
            _scale_together(group, structure, aim, budget.deadline)
        for problem in problems:
            problem.descend()
        if not aim.upper_only:
            for structure, group in groups.items():
                _align_together(group, structure, aim, budget.deadline)
            for problem in problems:
                problem.climb()
            for problem in problems:
                problem.split()
    return [_combined(whole, arrangement) for whole in wholes]


def _scale_together(problems: list[_Problem], structure: Structure, aim: Aim, deadline: float) -> None:
    if not structure.is_repeated:
        matrices = np.array([problem.part.matrix for problem in problems])
        for problem, found in zip(
            problems, diagonal_scalings(matrices, structure, aim.accuracy, deadline), strict=True
        ):
            problem.adopt(found)


def _align_together(problems: list[_Problem], structure: Structure, aim: Aim, deadline: float) -> None:
    """Seek witnesses from the input at which the scalings are tightest, then from mixtures of the tightest few."""
    mixtures = np.random.default_rng(aim.seed).normal(size=(aim.starts + _STARTS, _CRITICAL, 2)) @ [1, 1j]
    gaps = 0.0, aim.tolerance, max(aim.tolerance, _WIDE)
    for gap, weights in zip(gaps, [np.eye(_CRITICAL)[:1], *np.split(mixtures, [aim.starts])], strict=True):
        owners, inputs = [], []
        for problem in problems:
            if problem.is_open(gap) and problem.scalings.level > NEGLIGIBLE:
                critical = problem.scalings.critical_inputs(_CRITICAL)
                owners += [problem] * len(weights)
                inputs += list(weights[:, : critical.shape[1]] @ critical.T)
        if owners:
            matrices = np.array([problem.part.matrix for problem in owners])
            levels = np.array([problem.scalings.level for problem in owners])
            found = align(matrices, structure, np.array(inputs), levels, deadline)
            for problem, candidate in zip(owners, found, strict=True):
                problem.search.offer(*candidate)


def _combined(problems: list[_Problem], arrangement: Arrangement) -> Mu:
    upper, structure = max((problem.upper for problem in problems), default=0.0), arrangement.structure
    if not any(problem.lower for problem in problems):
        return Mu(0.0, upper, None)
    best = max(problems, key=lambda problem: problem.lower)
    found = dict(zip(best.part.places, best.search.witness or (), strict=True))
    values = [found.get(index, np.zeros((len(rows),) * 2)) for index, rows in enumerate(structure.channels)]
    worst = arrangement.restored(structure.assemble(values)) / best.part.unit
    return Mu(best.lower, max(upper, best.lower), worst)


class _Problem:
    """Both bounds for one irreducible part, in the units of the whole matrix. `whole` lists all the parts."""

    def __init__(self, part: Part, whole: list[_Problem], aim: Aim, deadline: float) -> None:
        self.part, self._whole, self._aim, self._deadline = part, whole, aim, deadline
        self.search = LowerBound(part.matrix, part.structure, deadline)
        self.scalings, self._is_optimal = UpperBound(part.matrix, part.structure), False
        self._branching: Branching | None = None

    @property
    def lower(self) -> float:
        return float(self.search.level * self.part.unit)

    @property
    def upper(self) -> float:
        return float((self._branching or self.scalings).level * self.part.unit)

    @property
    def _floor(self) -> float:
        """The best lower bound of any part, in the units of this one."""
        return max(problem.lower for problem in self._whole) / self.part.unit

    def is_open(self, gap: float) -> bool:
        return self.scalings.level > self._floor * (1 + gap)

    def adopt(self, found: Scalings) -> None:
        """Take scalings. A quick search for a large matrix is content if rounding costs them half the tolerance."""
        self.scalings.offer(found.factor, found.g, found.level, self._aim.accuracy)
        loss = self._aim.accuracy if self._aim.is_thorough(self.part.structure) else self._aim.tolerance / 2
        self._is_optimal = found.is_optimal and self.scalings.level <= found.level * (1 + loss)

    def descend(self) -> None:
        """Find the best scalings, unless they are known."""
        part, accuracy = self.part, self._aim.accuracy
        if part.structure.is_repeated:
            self.adopt(repeated_scalings(part.matrix, part.structure, NEGLIGIBLE, accuracy, self._deadline))
        if not self._is_optimal:
            self.scalings.descend(accuracy, self._deadline)

    def climb(self) -> None:
        """Seek a witness by the slower ascent, which copes better with real or repeated blocks."""
        search, level, structure = self.search, self.scalings.level, self.part.structure
        count = len(structure.sizes)
        if self._floor and not ((count or structure.is_repeated) and self._aim.is_thorough(structure)):
            return
        inputs, random = self.scalings.critical_inputs(_CRITICAL), np.random.default_rng(self._aim.seed)
        for index in range(self._aim.starts + 1 if level > NEGLIGIBLE else 1):
            if not self.is_open(self._aim.tolerance if index > 1 else 2 * self._aim.accuracy):
                return
            if index % 2 and count:
                search.climb_from_reals(random.uniform(-1.5, 1.5, count).clip(-1, 1), level)
            else:
                mixture = random.normal(size=(inputs.shape[1], 2)) @ [1, 1j]
                search.climb_from_input(inputs @ mixture if index else inputs[:, 0], level)

    def split(self) -> None:
        part, aim = self.part, self._aim
        if part.structure.sizes and aim.is_thorough(part.structure) and self.is_open(aim.tolerance):
            self._branching = Branching(part.matrix, part.structure, self.scalings.level, self.search)
            attempts = math.ceil(aim.boxes / max(1, part.structure.order / _SMALL) ** 2)
            self._branching.run(self._floor, aim.tolerance, attempts, self._deadline)
