"""Branch and bound: proves stability, and a gain, for every parameter value and every frequency.

The cells always cover the whole box and the whole axis from 0 to infinity. One point of the box is stable, and in a
proven cell no pole lies on the axis, so once all are proven every point is stable.

Each cell is proven by the D,G scalings of Fan, Tits and Doyle (1991). docs/theory/scalings.md has the derivation.
"""

from __future__ import annotations

import copy
import itertools
import math
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..certificate.family import Box, Family
from ..certificate.folding import Folding
from ..certificate.inequality import Multiplier
from ..certificate.norms import Case
from ..certificate.pieces import Piece
from ..common.budget import Budget
from ..numerics.grids import span
from ..numerics.linear import nonzero
from ..numerics.peaks import Band, cuts, joined_bands
from .angles import fold
from .cells import Cell, Gap, Outcome, Target, Task, first_boxes, first_edges, is_costly
from .ridges import Region, cut_range
from .splitting import SplitPolicy, open_region
from .sweep import sweep

_BATCH = 6
"""The cells that are swept at once. It does not depend on the workers, so neither does the result."""
_PATIENCE = 40
"""After this many splits, or half of the time, loose levels are proven first, so that the bound becomes finite."""
_WINDOW = 32
"""A costly proof keeps so many cells in work, and starts another whenever the oldest is done. That feeds 16 workers."""
_LONG_PATIENCE, _ROUGH = 150, 2.5
"""A costly proof goes on for this many splits before it gets a finite bound at this multiple of its goal."""
_LATE_IF_DECIDING = 0.85
"""A costly proof that aims at a limit waits for this share of the time, and not half, before it seeks any bound."""
_SPLITS_PER_STEP = 10
"""With each this many further splits, those loose levels are four times looser."""
_FAR_LIMIT, _VERDICT_DEPTH = 1.2, 12
"""A limit this far above the goal is proven first, down to this depth: the verdict matters more than the gap."""
_WHOLE_TURN_DEPTH = 6
"""Down to this depth, a costly proof splits other parameters before it splits a whole turn into two charts."""
_MOST_RETRIES = 16
"""How often a cell that cannot be split gets a looser level. The last is 1e17 times the goal."""
_NOISE = 1e-9
"""No level is tried below this share of the terms that add up to the response, since rounding decides there."""
_LEAST_LEVEL = 1e-100
"""The square of a level must not underflow."""


@dataclass(frozen=True)
class _State:
    """Replaced whole, so that an interruption never leaves a cell unaccounted for."""

    pending: tuple[Cell, ...]
    settled: float
    witness: Case
    pieces: tuple[Piece, ...] = ()


class Proof:
    """A proof in progress. `upper` and `witness` are valid at any moment.

    `on_worse` gets each new worst case, and returns a level that is good enough. The goal is raised to that.
    """

    def __init__(
        self, family: Family, box: Box, target: Target, witness: Case, on_worse: Callable[[Case], float] | None = None
    ) -> None:
        self._original, self._ranges, self._on_worse = family, box, on_worse
        self._folding = folding = None if witness.unstable or family.is_banded else fold(family, box)
        self._given = witness
        if folding:
            witness = replace(witness, point=folding.angles(family, witness.point))
            family, box = folding.family, folding.box(box)
        self._family, self._box, self._target, self._first = family, box, target, witness
        self._splits, self._is_late = 0, False
        self._is_costly = self._may_bound_roughly = is_costly(family)
        self._splitting = SplitPolicy(period=8 if self._is_costly else 4, rivals=4)
        self.met_rounding = False
        self._hardest: Band | None = None
        self._scores = np.zeros(len(box.low))
        self._floor = self._least_level(witness)
        self._state = _State(tuple(self._first_cells(witness)), 0.0, witness)

    @property
    def witness(self) -> Case:
        return self._unfolded(self._state.witness)

    def _unfolded(self, case: Case) -> Case:
        if case is self._first or not self._folding:
            return self._given if case is self._first else case
        return replace(case, point=self._ranges.clip(self._folding.values(self._original, case.point)))

    @property
    def upper(self) -> float:
        """The proven bound: 0 if only stability was asked for, and infinite until stability is proven."""
        upper = max([self._state.settled, *(cell.bound for cell in self._state.pending)])
        return (
            math.inf
            if self.witness.unstable or (self._target.norm.kind == "hinf" and upper < self.witness.value)
            else upper
        )

    @property
    def pieces(self) -> list[Piece]:
        """What proves `upper`, once it is finite."""
        state = self._state
        pieces = dict.fromkeys([*state.pieces, *(piece for cell in state.pending for piece in cell.evidence)])
        return chained(pieces) if self._is_costly else list(pieces)

    def _least_level(self, witness: Case) -> float:
        if witness.unstable or self._target.norm.kind != "hinf":
            return 0.0
        system = self._family.at(witness.point).signals(slice(self._family.extra, None))
        return max(_NOISE * system.term_size(witness.frequency or self._target.norm.band[0]), _LEAST_LEVEL)

    def _first_cells(self, witness: Case) -> list[Cell]:
        family, norm = self._family, self._target.norm
        limited = norm.kind == "hinf"
        if witness.unstable or not (family.is_uncertain or limited):
            return []
        bands = [((0.0, 0.0), limited)]
        hints: tuple[float, ...] = ()
        if family.states:
            poles = family.at(witness.point).poles
            slowest, fastest = span(poles)
            edges = cuts(family.axis, [*norm.band, *(first_edges(family, poles) if family.is_uncertain else ())])
            bands = [(band, limited and norm.band[0] <= band[0] < norm.band[1]) for band in itertools.pairwise(edges)]
            if limited and norm.band[0] == norm.band[1]:
                bands.append((norm.band, True))
            hints = (witness.frequency or 0.0,) + (() if family.is_uncertain else (math.sqrt(slowest * fastest) * 1.3,))
        if self._is_costly:  # The band of the worst case has the longest chain of tasks after it.
            bands.sort(key=lambda each: not each[0][0] <= (witness.frequency or 0.0) <= each[0][1])
        boxes = first_boxes(family, self._box)
        return [Cell(box, band, gain, hints) for band, gain in bands if gain or family.is_uncertain for box in boxes]

    def run(self, budget: Budget, most_splits: float = math.inf) -> None:
        """Work until the target is proven, a case is unstable, the splits are used up, or the budget raises."""
        try:
            self._run(budget, most_splits)
        finally:
            if cells := self._unproven():
                budget.leave_open(open_region(self._family, self._hardest or cells[0].band, self._scores))

    def _run(self, budget: Budget, most_splits: float) -> None:
        late, done = budget.portion(_LATE_IF_DECIDING if self._is_deciding else 0.5).deadline, 0

        def goes_on() -> bool:
            if time.time() > late:
                self._splits, self._is_late = max(self._splits, _PATIENCE + 1), True
            return not self.witness.unstable and self._state.settled < math.inf and self._splits <= most_splits

        def task(cell: Cell) -> Task:
            return Task(self._family, cell, self._level(cell), self._target, budget.deadline)

        count = len(self._state.pending)
        while goes_on() and self._unproven():
            if self._needs_rough_bound:
                self._bound_roughly(budget, most_splits)
                continue
            tasks = [task(cell) for cell in self._unproven()[:count]]
            for index, outcome in enumerate(budget.map_proofs(sweep, tasks)):
                self._absorb(cell := tasks[index].cell, outcome)
                budget.spend(outcome.work)
                done += 1
                budget.report("proving", done / (done + len(self._state.pending)))
                if self.witness.unstable:
                    budget.leave_open(open_region(self._family, cell.band, self._scores))
                    return
                # A costly proof adds to the tasks that are being mapped, so that no worker waits for the last of them.
                if self._is_costly and goes_on() and not (self._needs_rough_bound or budget.expired):
                    running = [each.cell for each in tasks[index + 1 :]]
                    ready = [each for each in self._unproven() if each not in running]
                    tasks += map(task, ready[: max(_WINDOW - len(running), 0)])
            count = _WINDOW if self._is_costly else _BATCH

    @property
    def _is_deciding(self) -> bool:
        """Whether a costly proof aims at a limit. A looser bound would then take much time, and decide nothing."""
        return self._is_costly and self._goal(self.witness) == self._target.limit

    @property
    def _needs_rough_bound(self) -> bool:
        is_open = any(cell.limited and math.isinf(cell.bound) for cell in self._state.pending)
        return self._may_bound_roughly and is_open and self._splits > (_PATIENCE if self._is_late else _LONG_PATIENCE)

    def _bound_roughly(self, budget: Budget, most_splits: float) -> None:
        """Give the open cells a finite bound, from a proof of their bands that needs far fewer splits than they had."""
        self._may_bound_roughly, state = False, self._state
        cells = [cell for cell in state.pending if cell.limited and math.isinf(cell.bound)]
        rough, boxes = copy.copy(self), first_boxes(self._family, self._box)
        roots = []
        for band in joined_bands(cell.band for cell in cells):
            hints = tuple(cell.hints[0] for cell in cells if cell.hints and band[0] <= cell.hints[0] <= band[1])
            roots += [Cell(box, band, True, hints[-1:] or band[:1]) for box in boxes]
        rough._state, rough._splits, rough._is_late = replace(state, pending=tuple(roots), pieces=()), 0, True
        rough._floor = _ROUGH * self._goal(self.witness)
        try:
            rough._run(budget, most_splits)
        finally:
            bound = rough.upper
            evidence = tuple(rough.pieces) if bound < math.inf else ()
            pending = tuple(replace(c, bound=bound, evidence=evidence) if c in cells else c for c in state.pending)
            self._state = replace(state, pending=pending, witness=rough._state.witness)

    def _unproven(self) -> list[Cell]:
        """Return the open cells, the loosest first. A costly proof goes broadly, to find the worst case early."""
        goal, sign = max(self._goal(self.witness), self._state.settled), 1 if self._is_costly else -1
        cells = (cell for cell in self._state.pending if cell.bound > goal)
        return sorted(cells, key=lambda cell: (-cell.bound, sign * cell.depth if cell.limited else -cell.depth))

    def _goal(self, witness: Case) -> float:
        return max(self._target.level(witness.value), self._floor) if self._target.norm.kind == "hinf" else 0.0

    def _level(self, cell: Cell) -> float:
        """Return the goal, or a looser level: after a failure that no split helps, for a far limit, or once late."""
        if not cell.limited:
            return 1.0
        goal = level = max(self._goal(self.witness), self._state.settled)
        if cell.failures:
            return min(goal * (1 + min(self._target.tolerance, 0.01) * 2.0 ** (cell.failures**1.5 - 1)), cell.bound)
        if self._is_deciding and cell.bound < math.inf:
            return goal
        limit = self._target.limit or 0.0
        if _FAR_LIMIT * goal < limit < cell.bound and (cell.depth or self._is_costly) and cell.depth < _VERDICT_DEPTH:
            return limit
        if self._splits > _PATIENCE and (self._is_late or not self._is_costly):
            if math.isinf(cell.bound):
                steps = min((self._splits - _PATIENCE) // _SPLITS_PER_STEP, 20)
                loose = goal * 4.0 ** (1 + steps + min(cell.depth, 200) // 4)
            else:
                loose = min(goal + (cell.bound - goal) / 4, goal * (cell.bound / goal) ** 0.75)
            level = loose if loose > goal * (1 + min(self._target.tolerance, 0.01) / 4) else goal
            if goal < (self._target.limit or 0) < cell.bound < math.inf:
                level = min(level, self._target.limit or level)
        return level

    def _absorb(self, done: Cell, outcome: Outcome) -> None:
        state, cell = self._state, replace(done, resumed=None)
        witness = state.witness
        if outcome.witness and (outcome.witness.unstable or (cell.limited and outcome.witness.value > witness.value)):
            witness = outcome.witness
            if self._on_worse and not witness.unstable:
                self._floor = max(self._floor, self._on_worse(self._unfolded(witness)))
        settled, pieces, cells = state.settled, list(state.pieces), []
        if not witness.unstable:
            for piece in joined_pieces(cell, outcome, self._folding):
                bound = max(node.level for node in piece.nodes) if cell.limited else 0.0
                if cell.failures or bound <= max(self._goal(witness), settled):
                    settled = max(settled, bound)
                    pieces.append(piece)
                else:
                    cells.append(replace(cell, band=piece.band, bound=bound, evidence=(piece,)))
            for rest in outcome.remainders:
                cells.append(replace(cell, band=(rest.low.frequency, rest.high.frequency), resumed=rest))
            # If the goal has risen since the task began, a gap may close without a split.
            rise = 1 + min(self._target.tolerance, 0.1) / 3
            is_stale = self._is_costly and cell.limited and self._goal(witness) > rise * outcome.level
            for gap in outcome.gaps:
                if is_stale or gap.is_outdated:
                    cells.append(replace(cell, band=gap.band, hints=(gap.frequency,)))
                    continue
                cells += (parts := self._divide(cell, gap))
                if not parts:
                    settled = max(settled, cell.bound)
                    pieces += cell.evidence
        pending = (*(other for other in state.pending if other is not done), *cells)
        self._state = _State(pending, settled, witness, tuple(pieces))

    def _divide(self, cell: Cell, gap: Gap) -> list[Cell]:
        """Return the cells that take over a gap: two halves of its box, or the same with a looser level, or none."""
        hints = (gap.frequency, *cell.hints) if gap.needs_looser_level else (gap.frequency,)
        cell, scores = (
            replace(cell, band=gap.band, hints=hints, diagnosed=(cell.diagnosed + 1) * gap.is_diagnosed),
            gap.branching_scores,
        )
        self._hardest, self._scores = gap.band, self._scores + scores / (scores.max(initial=0) or 1.0)
        if cell.walls and not scores.any() and math.isinf(cell.bound):  # Perhaps the walls lose too much to rounding.
            return [replace(cell, walls=(), may_get_walls=False)]
        if gap.new_groups:
            return [replace(cell, groups=(*cell.groups, *gap.new_groups), depth=cell.depth + 1)]
        whole_turns = self._family.whole_turns(cell.box)[1]
        prefers_another = scores.any() and np.argmax(scores) not in whole_turns and not gap.needs_looser_level
        if whole_turns and not (prefers_another and cell.depth < _WHOLE_TURN_DEPTH and self._is_costly):
            return [replace(cell, box=box) for box in self._family.charted(cell.box)]
        widths = cell.box_at(gap.frequency).radius / nonzero(self._box.radius)
        widths[list(whole_turns)] = 0
        index = self._splitting.choose(scores, widths, cell.depth)
        may_split = not (cell.failures or gap.needs_looser_level)
        if index is not None and may_split and widths[np.argmax(scores)] > self._splitting.narrowest:
            self._splits += 1
            region = Region(cell.box, cell.band, cell.walls)
            parts = cut_range(self._family, region, index, gap.frequency, cell.may_get_walls)
            return [replace(cell, box=box, band=band, walls=walls, depth=cell.depth + 1) for box, band, walls in parts]
        self.met_rounding |= not scores.any()
        return [replace(cell, failures=cell.failures + 1)] if cell.limited and cell.failures < _MOST_RETRIES else []


def chained(pieces: Iterable[Piece]) -> list[Piece]:
    """Join the pieces that several tasks have made of one sweep, so that a check sets up their system only once."""

    def joint(piece: Piece, node: Multiplier) -> tuple[object, ...]:
        arrays = piece.box.low, piece.box.high, piece.scale, node.d, node.g, *(each.matrix for each in node.full_blocks)
        return piece.limited, piece.walls, node.frequency, node.weight, node.level, *(hash(a.tobytes()) for a in arrays)

    chains: list[Piece] = []
    ends: dict[tuple[object, ...], int] = {}
    for piece in sorted(pieces, key=lambda piece: piece.band):
        if (index := ends.pop(joint(piece, piece.nodes[0]), len(chains))) == len(chains):
            chains.append(piece)
        else:
            before = chains[index]
            chains[index] = replace(
                before, nodes=before.nodes + piece.nodes[1:], receipts=before.receipts | piece.receipts
            )
        ends[joint(piece, piece.nodes[-1])] = index
    return chains


def joined_pieces(cell: Cell, outcome: Outcome, folding: Folding | None) -> list[Piece]:
    """Join the covered bands that touch."""
    chains: list[list[Multiplier]] = []
    for low, high in outcome.covered:
        if not chains or chains[-1][-1] is not low:
            chains.append([low])
        if high is not low:
            chains[-1].append(high)
    whole = Piece(cell.box, cell.limited, outcome.scale, (), folding, outcome.receipts, cell.walls)
    return [replace(whole, nodes=tuple(chain)) for chain in chains]
