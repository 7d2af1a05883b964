"""Branch and bound on the parameters. The cells always cover the box, and each has a bound for all frequencies.

docs/theory/h2.md derives the two kinds of bound on a box.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ...bounding.cells import first_boxes
from ...bounding.splitting import open_region
from ...certificate.family import Box, Family
from ...certificate.h2.check import Piece, as_arrays, norm_bound
from ...certificate.norms import Case
from ...common.budget import Budget
from ...common.errors import InvalidValueError
from ...numerics.linear import Array, nonzero
from .attempt import Aim
from .methods import Method, Outcome, Task, bound_box, suits_majorant

DEFAULT_EFFORT = 15.0
"""The work after which a finite bound is no longer tightened."""

_SECONDS_PER_WORK = 0.4
"""About what a unit of the work here takes on one core, and so what it counts in a `Budget`."""
_FIRST_BOUND = 4.0
"""This many times the effort may go into making the bound finite."""
_TIGHTEST = 1e-7
"""The least relative gap that is aimed at. Below it the LMI solver has too few digits."""
_NARROWEST = 1e-9
"""A range is not halved below this share of its width, where its ends would differ only in their last digits."""
_BATCH = 8
"""The boxes that are split at once. It does not depend on the workers, so neither does the result."""
_REVIEW = 4
"""At every depth that is a multiple of this, all methods are tried again."""
_STALL_WORK, _STALL_GROWTH, _STALL_SHARE = 2.0, 3.0, 0.9
"""Progress has stalled if, from some work on, three times the work leaves nine tenths of the gap."""


@dataclass(frozen=True)
class _BoundedBox:
    """A box with its squared bound. The piece that proves it may be that of a larger box.

    `branching_scores` are None until the box has been tried, and `work` is what trying a part of it is expected to
    take.
    """

    box: Box
    square: float = math.inf
    piece: Piece | None = None
    method: Method | None = None
    branching_scores: Array | None = None
    depth: int = 0
    work: float = 0.0
    exhausted: bool = False
    receipts: frozenset[bytes] = frozenset()


@dataclass(frozen=True)
class _State:
    """Replaced whole, so that an interruption never leaves a cell unaccounted for.

    `mark` holds the work and the gap when progress was last judged.
    """

    cells: tuple[_BoundedBox, ...]
    witness: Case
    work: float = 0.0
    mark: tuple[float, float] = (0.0, math.inf)
    stalled: bool = False


class H2Proof:
    """A proof in progress of a bound on the H2 norm over `box`. `upper` and `witness` are valid at any moment.

    Work stops once `upper` is within the relative `tolerance` of the witness, or progress stalls, or further splitting
    would exceed `effort`. Effort is counted from the sizes of matrices, never timed.
    While `limit` lies between the witness and `upper`, only the budget stops the work; and so it is until `upper` is
    finite, if the proof `needs_bound`. The ranges that `unsplit`
    marks are never halved.
    """

    def __init__(
        self,
        family: Family,
        box: Box,
        tolerance: float,
        limit: float | None,
        witness: Case,
        effort: float = DEFAULT_EFFORT,
        unsplit: Array | bool = False,
    ) -> None:
        if not effort > 0:
            raise InvalidValueError(f"the effort must be a number above 0, such as {DEFAULT_EFFORT:g}, not {effort!r}")
        self._family, self._box, self._unsplit = family, box, unsplit
        self._tolerance, self._limit, self._effort = tolerance, limit, effort
        self.needs_bound = False
        self._provable = family.is_strictly_proper
        boxes = first_boxes(family, box) if suits_majorant(family) else family.charted(box)
        self._state = _State(() if family.is_zero else tuple(_BoundedBox(part) for part in boxes), witness)

    @property
    def witness(self) -> Case:
        return self._state.witness

    @property
    def upper(self) -> float:
        """The proven bound. It is infinite until every cell has one, and if the witness contradicts it."""
        upper, witness = norm_bound(self._square()), self.witness
        return math.inf if witness.unstable or upper < witness.value * (1 - 1e-6) else max(upper, witness.value)

    def certificate(self) -> dict[str, Array]:
        """Return the arrays from which `check_h2` proves `upper` again."""
        if math.isinf(self.upper):
            raise InvalidValueError("no bound on the H2 norm is proven yet, so there is no certificate")
        pieces = {id(cell.piece): cell.piece for cell in self._state.cells if cell.piece}
        return as_arrays(self._family, list(pieces.values()), self.upper)

    @property
    def receipts(self) -> frozenset[bytes]:
        return frozenset().union(*(cell.receipts for cell in self._state.cells))

    @property
    def work(self) -> float:
        return self._state.work

    @property
    def is_exhausted(self) -> bool:
        """Whether some box has no bound only because its allowance of work ran out."""
        return any(cell.exhausted and math.isinf(cell.square) for cell in self._state.cells)

    def extend(self, effort: float) -> None:
        """Allow so much more work, also where the last allowance ran out or progress had stalled."""
        self._effort = self.work + effort
        cells = (
            replace(cell, exhausted=False, branching_scores=None) if cell.exhausted else cell
            for cell in self._state.cells
        )
        self._state = replace(self._state, cells=tuple(cells), stalled=False)

    def run(self, budget: Budget) -> None:
        """Work until one of the rules above stops it, a case is unstable, or the budget raises."""
        while not self._is_over() and (batch := self._next_batch()):
            tasks = [self._task(cell, budget.deadline) for cell in batch]
            for cell, outcome in zip(batch, budget.map_proofs(bound_box, tasks), strict=True):
                self._absorb(cell, outcome)
                budget.spend(_SECONDS_PER_WORK * outcome.work)
                budget.report("bounding the H2 norm")
                if self._is_undecided() or math.isinf(self.upper):
                    budget.leave_open(open_region(self._family, self._family.axis, outcome.attempt.branching_scores))
                if self._is_over():
                    return

    def _is_over(self) -> bool:
        """Whether no finite bound exists, or none is within reach."""
        return self.is_exhausted or not self._provable or self.witness.value == math.inf

    def _square(self) -> float:
        return max((cell.square for cell in self._state.cells), default=0.0)

    def _is_undecided(self) -> bool:
        return self._limit is not None and self.witness.value * (1 + _TIGHTEST) <= self._limit < self.upper

    def _goal(self) -> float:
        """Return the squared bound that is enough."""
        level = max(self.witness.value, 0) * (1 + max(0.99 * self._tolerance, _TIGHTEST))
        if self._limit is not None and self.witness.value * (1 + _TIGHTEST) <= self._limit:
            level = min(level, self._limit * (1 - 1e-12))
        return level**2

    def _allowance(self) -> float:
        if self._is_undecided() or (self.needs_bound and math.isinf(self._square())):
            return math.inf
        return self._effort * (_FIRST_BOUND if math.isinf(self._square()) else 1) - self._state.work

    def _next_batch(self) -> list[_BoundedBox]:
        """Return cells to try, after splitting the worst if that is worth the work."""
        state, goal, square = self._state, self._goal(), self._square()
        if square <= goal or (state.stalled and not self._is_undecided()):
            return []
        if fresh := [cell for cell in state.cells if cell.branching_scores is None and cell.square > goal]:
            return fresh
        # The bound is that of the worst cell, so it falls only if all the cells near it are improved.
        threshold = max(goal + 0.7 * (square - goal), math.nextafter(goal, math.inf))
        worst = [cell for cell in state.cells if cell.square >= min(threshold, square)]
        if any(cell.exhausted for cell in worst) or 2 * sum(cell.work for cell in worst) > self._allowance():
            return []
        chosen = sorted(worst, key=lambda cell: -cell.square)[:_BATCH]
        halves = [self._halves(cell) for cell in chosen]
        if not halves[0]:
            return []
        split = {id(cell) for cell, parts in zip(chosen, halves, strict=True) if parts}
        fresh = [part for parts in halves for part in parts]
        state = replace(state, cells=(*(cell for cell in state.cells if id(cell) not in split), *fresh))
        if square < math.inf and state.work >= max(_STALL_WORK, _STALL_GROWTH * state.mark[0]):
            gap = square - self.witness.value**2
            state = replace(state, mark=(state.work, gap), stalled=gap > _STALL_SHARE * state.mark[1])
        self._state = state
        return [] if state.stalled and not self._is_undecided() else fresh

    def _halves(self, cell: _BoundedBox) -> list[_BoundedBox]:
        """Halve a whole turn, or else the range with the highest score.

        Scores are only guesses, so width counts too: all ranges shrink in the end.
        """
        assert cell.branching_scores is not None
        if self._family.whole_turns(cell.box)[1]:
            return [
                replace(cell, box=box, branching_scores=None, method=None) for box in self._family.charted(cell.box)
            ]
        widths = np.where(self._unsplit, 0.0, cell.box.radius / nonzero(self._box.radius))
        scores = (
            (cell.branching_scores / (cell.branching_scores.max(initial=0) or 1) + 0.03)
            * np.sqrt(widths)
            * (widths > _NARROWEST)
        )
        boxes = cell.box.halves(int(np.argmax(scores))) if scores.any() else ()
        return [replace(cell, box=box, branching_scores=None, depth=cell.depth + 1) for box in boxes]

    def _task(self, cell: _BoundedBox, deadline: float) -> Task:
        allowance = max(self._allowance(), 3 * cell.work)
        aim = Aim(max(self.witness.value, 0) ** 2, self._goal(), cell.square, allowance, deadline)
        # A method that is costly and has worked is kept for good.
        method = cell.method if cell.depth % _REVIEW or cell.work > 1 else None
        return Task(self._family, cell.box, aim, method, cell.depth == 0)

    def _absorb(self, cell: _BoundedBox, outcome: Outcome) -> None:
        state, attempt = self._state, outcome.attempt
        work = attempt.work if outcome.method else outcome.work
        tried = replace(cell, branching_scores=attempt.branching_scores, method=outcome.method, work=work)
        if attempt.square < cell.square:
            tried = replace(tried, square=attempt.square, piece=attempt.piece, receipts=attempt.receipts)
        else:
            tried = replace(tried, exhausted=attempt.exhausted)
        self._state = replace(
            state,
            cells=tuple(tried if other is cell else other for other in state.cells),
            witness=max(state.witness, outcome.witness, key=lambda case: (case.unstable, case.value)),
            work=state.work + outcome.work,
        )
