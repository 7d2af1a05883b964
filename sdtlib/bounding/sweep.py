"""Covers one band of frequencies, for one box of parameters, with scalings that vary linearly between nodes."""

from __future__ import annotations

import contextlib
import itertools
import math
from dataclasses import dataclass, field, replace

import numpy as np

from ..certificate.family import Box, Family, channels_as_signals, scale_channels
from ..certificate.inequality import Multiplier, Parts, between, first_doubt, packed
from ..certificate.pieces import Piece
from ..common.budget import check_time
from ..common.errors import IllPosedError
from ..numerics.frozen import frequency_response
from ..numerics.linear import Array, nonzero
from ..numerics.peaks import Band
from .scalings import Attempt, channel_scale, prove_level
from .search import Case, Norm, Search

_TIGHTEST, _LOOSEST = 1e-7, 1e12
_FAINT = 1e-4
_MOST_NODES = 400
_FARTHEST = 1e20
"""The ratio to the given frequencies beyond which no node is put on the way to zero or to infinity."""
_MOST_SEARCHES = 3
_EDGE_STEPS = 2
"""How often the gap between a node that holds and one that fails is halved, to narrow what must be split."""
_COSTLY = 16, 32
"""From this size of a block, or of all together, a node costs so much that the sweep avoids those likely to fail."""
_HASTY_DEPTH = 16
_NARROWING = 3
"""A costly sweep searches, and looks for the edges of a gap, only each time that this many splits have been made."""


@dataclass(frozen=True)
class Target:
    """Turns the worst gain found into the level to prove: within `tolerance` of it, and under `limit` if possible."""

    norm: Norm
    tolerance: float
    limit: float | None = None

    def level(self, lower: float) -> float:
        level = lower * (1 + min(max(0.99 * self.tolerance, _TIGHTEST), _LOOSEST))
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

    It is `hopeless` if splitting will not help: the level fails even at the centre of the box, or to rounding.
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
    """Ends the sweep: a case is unstable, or the level is out of reach."""


def is_costly(family: Family) -> bool:
    return max(family.sizes, default=0) >= _COSTLY[0] or family.order + family.extra >= _COSTLY[1]


def sweep(task: Task) -> Outcome:
    """Prove the task's level on as much of its cell as possible. The level rises if a worse case turns up."""
    sweeper = _Sweeper(task)
    with contextlib.suppress(_Decided):
        sweeper.run()
        sweeper.outcome.gaps = [sweeper.advised(gap) for gap in sweeper.outcome.gaps]
    return sweeper.outcome


class _Sweeper:
    def __init__(self, task: Task) -> None:
        self._task = task
        self._norm = task.target.norm if task.cell.limited else Norm("stability")
        self._search = Search(task.family, task.cell.box, self._norm, task.deadline)
        self._searches = self._nodes = 0
        self._failures: list[Attempt] = []
        self._chart, self._whole_turns = task.family.whole_turns(task.cell.box)
        self._is_hasty = is_costly(task.family) and task.cell.depth < _HASTY_DEPTH and not task.cell.failures
        self._is_brief = self._is_hasty and task.cell.depth % _NARROWING > 0
        self.outcome = Outcome(task.level)

    def run(self) -> None:
        family, cell = self._task.family, self._task.cell
        self._search.visit(cell.box.center)
        self._take_witness()
        low, high = cell.band
        frequencies = sorted({low, high, *(hint for hint in cell.hints if low < hint < high)})
        inner = [frequency for frequency in frequencies if 0 < frequency < math.inf] or [1.0]
        self._reach = inner[0] / _FARTHEST, inner[-1] * _FARTHEST
        self._parts = self._balanced(channels_as_signals(family, self._chart, cell.limited), frequencies)
        known = {}
        if self._is_brief and cell.hints[0] in frequencies:
            known[cell.hints[0]] = hardest = self._node(cell.hints[0], None)
            if not hardest.multiplier:
                self.outcome.gaps.append(self._gap(cell.band, hardest))
                return
        nodes = [known.get(frequency) or self._node(frequency, None) for frequency in frequencies]
        stack = [(*pair, _EDGE_STEPS) for pair in list(itertools.pairwise(nodes))[::-1] or [(nodes[0], nodes[0])]]
        while stack:
            stack += self._examine(*stack.pop())

    def _balanced(self, parts: Parts, frequencies: list[float]) -> Parts:
        """Scale the channels once for the whole band: multipliers at different frequencies must share a basis."""
        samples = frequencies + [between(low, high, 0.45) for low, high in itertools.pairwise(frequencies)]
        family = self._task.family
        magnitude = np.median([np.abs(frequency_response(*parts, frequency)) for frequency in samples], axis=0)
        magnitude[family.order + family.extra :] /= self.outcome.level
        if self._task.cell.limited:
            # Balancing skips a channel that nothing drives or nothing sees, so close its loop faintly.
            links = magnitude * (1 - np.eye(*magnitude.shape))
            driven, seen = links[: family.order].max(axis=1), links[:, : family.order].max(axis=0)
            magnitude[: family.order, -1] += (driven == 0) * _FAINT / nonzero(seen)
            magnitude[-1, : family.order] += (seen == 0) * _FAINT / nonzero(driven)
        self.outcome.scale = channel_scale(magnitude, family.sizes, family.blocks)
        return scale_channels(parts, self.outcome.scale)

    def _take_witness(self) -> None:
        """Record the search's worst case, and raise the level to suit it."""
        self.outcome.witness = best = self._search.best
        if best.unstable:
            raise _Decided
        level = self._task.target.level(best.value)
        if self._task.cell.limited and level > self.outcome.level * (1 + 1e-9):
            self.outcome.level = level

    def _node(self, frequency: float, start: Array | None) -> Attempt:
        attempt = self._solve(frequency, start)
        self._failures += [attempt] * bool(attempt.blame.any())
        return attempt

    def _solve(self, frequency: float, start: Array | None) -> Attempt:
        self._nodes += 1
        attempt = self._attempt(frequency, start, self._whole_turns, self._is_hasty)
        if attempt.multiplier:
            return replace(attempt, multiplier=packed(attempt.multiplier))
        if self._searches >= _MOST_SEARCHES:
            return replace(attempt, blame=attempt.blame * (not self._whole_turns))
        is_unsure = self._is_hasty and not self._is_brief
        if self._whole_turns or is_unsure:
            # A second attempt shows whether haste or the whole turn is at fault, and else rates the angles too.
            second = self._attempt(frequency, None, (), self._is_brief)
            if second.multiplier and is_unsure and self._attempt(frequency, None, self._whole_turns, False).multiplier:
                self._is_hasty = False
                return self._solve(frequency, None)
            attempt = replace(second, multiplier=None)
            if second.multiplier:
                self._searches += 1
                return attempt
        level = self.outcome.level
        if not self._is_brief:
            self._search.follow(attempt.suspect, frequency, self._chart)
            self._take_witness()
        if self.outcome.level > level * (1 + self._is_hasty * self._task.target.tolerance / 10):
            return self._solve(frequency, None)
        self._searches += _MOST_SEARCHES if self._is_hasty else 1
        return attempt

    def _attempt(
        self, frequency: float, start: Array | None, unbounded: tuple[int, ...], hasty: bool, parts: Parts | None = None
    ) -> Attempt:
        family, level, deadline = self._task.family, self.outcome.level, self._task.deadline
        response = frequency_response(*(parts or self._parts), frequency)
        return prove_level(response, family.sizes, frequency, level, start, family.blocks, deadline, unbounded, hasty)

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
        if low is high:
            self._leave(low, high)
            return []
        share = min(max(share, 0.25), 0.75)
        frequency = between(low.frequency, high.frequency, share)
        is_spent = (
            not max(low.frequency * (1 + 1e-14), self._reach[0]) < frequency < min(high.frequency, self._reach[1])
        )
        if is_spent and low.multiplier and high.multiplier and (cell := self._task.cell).limited:
            # Between nodes that hold and cannot come closer, the doubt is rounding, which only a looser level removes.
            self.outcome.covered, self.outcome.gaps = [], [Gap(cell.band, cell.band[0], low.blame, hopeless=True)]
            raise _Decided
        if edge_steps < 0 or self._nodes > _MOST_NODES or is_spent:
            self._leave(low, high)
            return []
        start = (1 - share) * low.unknowns + share * high.unknowns if low.multiplier and high.multiplier else None
        middle = self._node(frequency, start)
        return [(middle, high, edge_steps), (low, middle, edge_steps)]

    def _leave(self, low: Attempt, high: Attempt) -> None:
        failed = high if low.multiplier else low
        gaps = self.outcome.gaps
        if gaps and gaps[-1].band[1] == low.frequency:
            before = gaps.pop()
            gaps.append(replace(before, band=(before.band[0], high.frequency), blame=before.blame + failed.blame))
        else:
            gaps.append(self._gap((low.frequency, high.frequency), failed))

    def _gap(self, band: Band, failed: Attempt) -> Gap:
        family, hopeless = self._task.family, False
        if family.extra and not failed.multiplier:
            center = frequency_response(*self._parts, failed.frequency)[family.order :, family.order :]
            hopeless = not prove_level(center, (), failed.frequency, self.outcome.level, None, family.blocks).multiplier
        return Gap(band, failed.frequency, failed.blame, hopeless)

    def advised(self, gap: Gap) -> Gap:
        """Return a gap with its hardest frequency.

        If one parameter alone explains it, and halving those most to blame would not close it, that one is blamed.
        """
        failures = [node for node in self._failures if gap.band[0] <= node.frequency <= gap.band[1]]
        if not (self._is_hasty and failures) or gap.hopeless:
            return gap
        hardest = max(failures, key=lambda node: node.shortfall)
        blamed, rival, blame = np.argsort(-hardest.blame)[:3], int(np.argmax(hardest.leverage)), hardest.blame.copy()
        is_open = rival != blamed[0] and rival not in self._whole_turns
        if is_open and self._holds_near(hardest, [rival], 0.02) and not self._holds_near(hardest, blamed, 0.5):
            blame[rival] = 2 * blame.max()
        return replace(gap, frequency=hardest.frequency, blame=blame)

    def _holds_near(self, failed: Attempt, indices: Array | list[int], share: float) -> bool:
        """Whether a failed node holds once some ranges are cut to this share, around their suspect values."""
        family, box = self._task.family, self._chart
        radius = np.where(np.isin(np.arange(len(box.low)), indices), share, 1.0) * box.radius
        center = np.clip(family.point(box, failed.suspect), box.low + radius, box.high - radius)
        try:
            parts = channels_as_signals(
                family, Box(center - radius, center + radius, box.bound), self._task.cell.limited
            )
            scaled = scale_channels(parts, self.outcome.scale)
            return self._attempt(failed.frequency, None, (), True, scaled).multiplier is not None
        except (IllPosedError, np.linalg.LinAlgError):
            return False
