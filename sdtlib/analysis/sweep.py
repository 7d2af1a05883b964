"""Covers one band of frequencies, for one box of parameters, with scalings that vary linearly between nodes."""

from __future__ import annotations

import contextlib
import itertools
import math
from dataclasses import dataclass, field, replace

import numpy as np

from ..lft.linear import Array
from .budget import check_time
from .family import Box, Family, channels_as_signals, scale_channels
from .frozen import frequency_response
from .inequality import Multiplier, Parts, between, first_doubt
from .peaks import Band
from .pieces import Piece
from .scalings import Attempt, channel_scale, prove_level
from .search import Case, Norm, Search

_TIGHTEST = 1e-7
_MOST_NODES = 400
_MOST_SEARCHES = 3
_EDGE_STEPS = 2
"""How often the gap between a node that holds and one that fails is halved, to narrow what must be split."""


@dataclass(frozen=True)
class Target:
    """Turns the worst gain found into the level to prove: within `tolerance` of it, and under `limit` if possible."""

    norm: Norm
    tolerance: float
    limit: float | None = None

    def level(self, lower: float) -> float:
        level = lower * (1 + max(0.99 * self.tolerance, _TIGHTEST))
        return min(level, self.limit) if self.limit and lower * (1 + _TIGHTEST) <= self.limit else level


@dataclass(frozen=True, eq=False)
class Cell:
    """A box and a band, with the gain proven there so far. If not `limited`, only stability is to be proven.

    `evidence` proves `bound`, on this cell or on a larger one.
    """

    box: Box
    band: Band
    limited: bool
    hints: tuple[float, ...] = ()
    bound: float = math.inf
    depth: int = 0
    failures: int = 0
    evidence: Piece | None = None


@dataclass(frozen=True)
class Task:
    family: Family
    cell: Cell
    level: float
    target: Target
    deadline: float


@dataclass(frozen=True)
class Gap:
    """A band that could not be covered, a frequency in it at which that showed, and each parameter's blame.

    It is `hopeless` if the level cannot be proven even at the centre of the box, so that splitting will not help.
    """

    band: Band
    frequency: float
    blame: Array
    hopeless: bool = False


@dataclass
class Outcome:
    """What a sweep proved at `level`, what it left, and the worst case that it met."""

    level: float
    scale: Array = field(default_factory=lambda: np.zeros(0))
    covered: list[tuple[Multiplier, Multiplier]] = field(default_factory=list)
    gaps: list[Gap] = field(default_factory=list)
    witness: Case | None = None


class _Decided(Exception):
    """An unstable case ends the sweep."""


def sweep(task: Task) -> Outcome:
    """Prove the task's level on as much of its cell as possible. The level rises if a worse case turns up."""
    sweeper = _Sweeper(task)
    with contextlib.suppress(_Decided):
        sweeper.run()
    return sweeper.outcome


class _Sweeper:
    def __init__(self, task: Task) -> None:
        self._task = task
        self._norm = task.target.norm if task.cell.limited else Norm("stability")
        self._search = Search(task.family, task.cell.box, self._norm, task.deadline)
        self._searches = self._nodes = 0
        self.outcome = Outcome(task.level)

    def run(self) -> None:
        family, cell = self._task.family, self._task.cell
        self._search.visit(cell.box.center)
        self._take_witness()
        low, high = cell.band
        frequencies = sorted({low, high, *(hint for hint in cell.hints if low < hint < high)})
        self._parts = self._balanced(channels_as_signals(family, cell.box, cell.limited), frequencies)
        nodes = [self._node(frequency, None) for frequency in frequencies]
        stack = [(*pair, _EDGE_STEPS) for pair in list(itertools.pairwise(nodes))[::-1] or [(nodes[0], nodes[0])]]
        while stack:
            stack += self._examine(*stack.pop())

    def _balanced(self, parts: Parts, frequencies: list[float]) -> Parts:
        """Scale the channels once for the whole band: multipliers at different frequencies must share a basis."""
        samples = frequencies + [between(low, high, 0.45) for low, high in itertools.pairwise(frequencies)]
        family = self._task.family
        magnitude = np.median([np.abs(frequency_response(*parts, frequency)) for frequency in samples], axis=0)
        magnitude[family.order + family.extra :] /= self.outcome.level
        self.outcome.scale = channel_scale(magnitude, family.sizes, family.blocks)
        return scale_channels(parts, self.outcome.scale)

    def _take_witness(self) -> bool:
        """Record the search's worst case, and return whether it raised the level."""
        self.outcome.witness = best = self._search.best
        if best.unstable:
            raise _Decided
        level = self._task.target.level(best.value)
        if not self._task.cell.limited or level <= self.outcome.level * (1 + 1e-9):
            return False
        self.outcome.level = level
        return True

    def _node(self, frequency: float, start: Array | None) -> Attempt:
        check_time(self._task.deadline)
        self._nodes += 1
        family = self._task.family
        response = frequency_response(*self._parts, frequency)
        attempt = prove_level(response, family.sizes, frequency, self.outcome.level, start, family.blocks)
        if attempt.multiplier is None and self._searches < _MOST_SEARCHES:
            self._search.follow(attempt.suspect, frequency)
            if self._take_witness():
                return self._node(frequency, None)
            self._searches += 1
        return attempt

    def _examine(self, low: Attempt, high: Attempt, edge_steps: int) -> list[tuple[Attempt, Attempt, int]]:
        """Settle the band between two nodes, or return its two parts, the lower one last."""
        check_time(self._task.deadline)
        share: float | None = 0.5
        if low.multiplier and high.multiplier:
            with contextlib.suppress(np.linalg.LinAlgError):
                flat = low is high or not self._task.family.states
                share = None if flat else first_doubt(self._parts, low.multiplier, high.multiplier)
        else:
            edge_steps = edge_steps - 1 if low.multiplier or high.multiplier else -1
        if share is None:
            assert low.multiplier and high.multiplier
            self.outcome.covered.append((low.multiplier, high.multiplier))
            return []
        share = min(max(share, 0.25), 0.75)
        frequency = between(low.frequency, high.frequency, share)
        if edge_steps < 0 or self._nodes > _MOST_NODES or not low.frequency * (1 + 1e-14) < frequency < high.frequency:
            self._leave(low, high)
            return []
        start = (1 - share) * low.unknowns + share * high.unknowns if low.multiplier and high.multiplier else None
        middle = self._node(frequency, start)
        return [(middle, high, edge_steps), (low, middle, edge_steps)]

    def _leave(self, low: Attempt, high: Attempt) -> None:
        failed = high if low.multiplier else low
        gap = Gap((low.frequency, high.frequency), failed.frequency, failed.blame)
        gaps = self.outcome.gaps
        if gaps and gaps[-1].band[1] == low.frequency:
            before = gaps.pop()
            gap = replace(before, band=(before.band[0], high.frequency), blame=before.blame + gap.blame)
        elif self._task.family.extra and not failed.multiplier:
            family = self._task.family
            center = frequency_response(*self._parts, failed.frequency)[family.order :, family.order :]
            attempt = prove_level(center, (), failed.frequency, self.outcome.level, None, family.blocks)
            gap = replace(gap, hopeless=attempt.multiplier is None)
        gaps.append(gap)
