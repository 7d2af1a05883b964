"""Covers one band of frequencies, for one box of parameters, with scalings that vary linearly between nodes."""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass, replace

import numpy as np

from ..certificate.family import Box, Family, channels_as_signals, scale_channels
from ..certificate.inequality import Blends, packed
from ..certificate.norms import Norm
from ..certificate.sliding import along_walls
from ..common.budget import check_time
from ..common.errors import IllPosedError
from ..numerics.bands import warped
from ..numerics.frozen import frequency_response
from ..numerics.linear import Array, nonzero
from ..numerics.modal import Parts, centers
from ..numerics.norm_bounds import enclose_response, gain_interval
from ..numerics.peaks import Band
from .cells import Cell, Gap, Outcome, Remainder, Task, is_costly, node_work
from .climbing import Climbed, climb, climb_again
from .cover_search import search_for
from .covering import CoverPolicy, Status, cover_band, sample_frequencies
from .ridges import far_sweeping, section, swept_widths
from .scalings import Attempt, channel_scale, prove_level
from .search import MANY_STATES

_FAINT = 1e-4
"""The loop gain given, for balancing only, to a channel that is in no loop."""
_SWEEPING_COST = 60.0
"""From 30 to 100 did about equally well on three large models. Far more leaves the blends too little room."""
_LARGE_BOXES, _NEAR_WITNESS = 2, 0.8
"""Above this depth, a climb that reaches this share of the witness is tried from other starts too. Further down, only
one that beats the witness is."""
_HEAVY, _SHARING = 0.1, CoverPolicy(postpones_after=12)
"""Where a node takes this much work, a sweep leaves the rest of a long band to other tasks, which workers can share."""
_MOST_SEARCHES = 3
"""After this many local searches that find nothing worse, a sweep stops searching."""


@dataclass(frozen=True)
class Effort:
    """Shortcuts for large LMIs. They may cost a split, and never validity."""

    skip_barely_feasible: bool
    """The solver gives up early, so it may miss scalings that only just exist."""
    skip_local_search: bool
    """A cell is split as soon as its hardest frequency fails, with no search and no look for the edges of the gap."""
    skip_poles: bool = False
    """A search only climbs the response, and does not push the poles, which are costly to find."""

    @classmethod
    def of(cls, family: Family, cell: Cell) -> Effort:
        """Shortcuts end at a depth of 16 or after a failure, and every third level has its local search.

        Where poles are costly, they are pushed only at a depth of 9, in case a hidden unstable one is in the way.
        """
        is_quick = is_costly(family) and cell.depth < 16 and not cell.failures
        has_many_poles = family.states >= MANY_STATES and cell.limited and not family.extra
        return cls(is_quick, is_quick and cell.depth % 3 > 0, is_quick and has_many_poles and cell.depth != 9)


class _Decided(Exception):
    """Ends the sweep: a case is unstable, or the level is out of reach."""


def sweep(task: Task) -> Outcome:
    """Prove the task's level on as much of its cell as possible. The level rises if a worse case turns up."""
    sweeper = _Sweeper(task)
    with contextlib.suppress(_Decided):
        sweeper.run()
        if not task.only_tries:
            sweeper.outcome.gaps = [sweeper.advised(gap) for gap in sweeper.outcome.gaps]
    return sweeper.outcome


class _Sweeper:
    def __init__(self, task: Task) -> None:
        self._task, cell = task, task.cell
        self._norm = task.target.norm if task.cell.limited else Norm("stability")
        self._search = search_for(task.family, section(cell.box, cell.walls, cell.band), self._norm, task.deadline)
        self._searches, self._has_seen_center = _MOST_SEARCHES * task.only_tries, task.only_tries
        self._failures: list[Attempt] = []
        self._chart, self._whole_turns = task.family.whole_turns(task.cell.box)
        self._effort = Effort(True, False) if task.only_tries else Effort.of(task.family, task.cell)
        self.outcome = Outcome(task.level)

    def run(self) -> None:
        family, cell = self._task.family, self._task.cell
        (low, high), resumed = cell.band, cell.resumed
        frequencies = sorted({low, high, *(hint for hint in cell.hints if low < hint < high)})
        if frequencies == [0, math.inf]:
            frequencies.insert(1, 1.0)
        try:
            parts = channels_as_signals(family, self._chart, cell.limited)
            parts, self._corner = along_walls(parts, family, self._chart, cell.walls)
            self.outcome.scale = resumed.scale if resumed else self._channel_scale(centers(parts), frequencies)
            self._blends = Blends(scale_channels(parts, self.outcome.scale), (), self._task.deadline, self._corner)
            self._parts = centers(self._blends.parts)
            self._costs = resumed.costs if resumed else self._block_costs()
            self._cover(frequencies)
        except (IllPosedError, np.linalg.LinAlgError):
            self._give_up()
        self.outcome.receipts = frozenset(self._blends.receipts)
        if self.outcome.gaps:
            self._visit_center()

    def _block_costs(self) -> Array | None:
        """Keep D small for the parameters that sweep a resonance through the band.

        While the resonance is within the range, D must nearly vanish in one direction. Left to grow elsewhere, it
        would change so fast at the ends of the sweep that each would take some six more nodes.
        """
        family, (low, high) = self._task.family, self._task.cell.band
        if not (is_costly(family) and (modes := self._blends.test.modes)):
            return None
        widths = swept_widths(modes, family.sizes, (warped(low, self._corner), warped(high, self._corner)))
        return np.where(widths > 1, _SWEEPING_COST, 1.0)

    def _visit_center(self) -> bool:
        """Once something has failed, see whether the centre of the box is to blame. Return whether the level rose."""
        level = self.outcome.level
        if not self._has_seen_center:
            self._has_seen_center = True
            self._search.visit(self._search.box.center)
            self._take_witness()
        return self.outcome.level > level

    def _cover(self, frequencies: list[float]) -> None:
        task, cell, known = self._task, self._task.cell, {}
        policy = _SHARING if node_work(task.family) >= _HEAVY and not task.only_tries else CoverPolicy()
        if cell.resumed:
            known = {node.frequency: node for node in (cell.resumed.low, cell.resumed.high)}
        elif self._effort.skip_local_search and cell.hints[0] in frequencies:
            known[cell.hints[0]] = hardest = self._node(cell.hints[0], None)
            if not hardest.multiplier:
                self.outcome.gaps.append(self._gap(cell.band, hardest))
                return
        nodes = [known.get(frequency) or self._node(frequency, None) for frequency in frequencies]
        for low, high, status in cover_band(nodes, self._node, self._join, policy):
            if status is Status.PROVEN and low.multiplier and high.multiplier:
                self.outcome.covered.append((low.multiplier, high.multiplier))
            elif status is Status.POSTPONED:
                self.outcome.remainders.append(Remainder(low, high, self.outcome.scale, self._costs))
            elif status is Status.OPEN:
                self._leave(low, high)
            elif self._may_gain_by_splitting(low.frequency):
                # Scalings that are lost in rounding are barely feasible, and so will the rest of the band be.
                scores = sum((node.branching_scores for node in self._failures), low.branching_scores)
                self.outcome.gaps.append(Gap((low.frequency, cell.band[1]), low.frequency, scores))
                return
            else:
                self._give_up()

    def _may_gain_by_splitting(self, frequency: float) -> bool:
        """Whether the centre of the box has its gain proven at a frequency, so that a small enough box would too."""
        family = self._task.family
        response, channels = (
            enclose_response(self._blends.parts, warped(frequency, self._corner)),
            family.order + family.extra,
        )
        if not (family.order and (response.radius <= 1e-3 * response.modulus.max()).all()):
            return False
        lower, upper = gain_interval(response[channels:, channels:])
        return upper + 100 * (upper - lower) < self.outcome.level

    def _give_up(self) -> None:
        """End the sweep where rounding is in the way, which no split removes, but a looser level may."""
        cell = self._task.cell
        self.outcome.covered, self.outcome.remainders = [], []
        self._visit_center()
        self.outcome.gaps = [Gap(cell.band, cell.band[0], np.zeros(len(cell.box.low)), needs_looser_level=True)]
        raise _Decided

    def _join(self, low: Attempt, high: Attempt) -> float | None:
        check_time(self._task.deadline)
        assert low.multiplier and high.multiplier
        return self._blends.failing_share(low.multiplier, high.multiplier)

    def _channel_scale(self, parts: Parts, frequencies: list[float]) -> Array:
        """Scale the channels once for the whole band: multipliers at different frequencies must share a basis."""
        family = self._task.family
        responses = [frequency_response(*parts, warped(each, self._corner)) for each in sample_frequencies(frequencies)]
        magnitude = np.median(np.abs(responses), axis=0)
        if frequencies == [0] and family.states and self._corner is None:
            # An integrator cancels whole rows here. Balancing what rounding leaves of them would magnify it.
            usual = float(np.median(np.abs(np.linalg.eigvals(parts[0]))))
            magnitude += _FAINT * np.abs(frequency_response(*parts, usual))
        magnitude[family.order + family.extra :] /= self.outcome.level
        if self._task.cell.limited:
            # Balancing skips a channel that nothing drives or nothing sees, so close its loop faintly.
            links = magnitude * (1 - np.eye(*magnitude.shape))
            driven, seen = links[: family.order].max(axis=1), links[:, : family.order].max(axis=0)
            magnitude[: family.order, -1] += np.where(driven == 0, _FAINT / nonzero(seen), 0)
            magnitude[-1, : family.order] += np.where(seen == 0, _FAINT / nonzero(driven), 0)
        return channel_scale(magnitude, family.sizes, family.blocks)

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
        if attempt.branching_scores.any():
            self._failures.append(attempt)
        return attempt

    def _solve(self, frequency: float, start: Array | None) -> Attempt:
        """Solve the LMI at one frequency. If it fails, look for a worse case there, and try again if one turns up."""
        check_time(self._task.deadline)
        effort = self._effort
        attempt = self._attempt(frequency, start, self._whole_turns, effort.skip_barely_feasible)
        if attempt.multiplier:
            return replace(attempt, multiplier=packed(attempt.multiplier))
        if self._visit_center():
            return self._solve(frequency, None)
        if self._searches >= _MOST_SEARCHES:
            # The scores of an LMI for a whole turn say nothing about the angle itself.
            return replace(attempt, branching_scores=0 * attempt.branching_scores) if self._whole_turns else attempt
        is_unsure = effort.skip_barely_feasible and not effort.skip_local_search
        if self._whole_turns or is_unsure:
            # A second attempt shows whether the shortcut or the whole turn is at fault, and else rates the angles too.
            second = self._attempt(frequency, None, (), effort.skip_local_search)
            if second.multiplier and is_unsure and self._attempt(frequency, None, self._whole_turns, False).multiplier:
                self._effort = replace(effort, skip_barely_feasible=False)
                return self._solve(frequency, None)
            attempt = replace(second, multiplier=None)
            if second.multiplier:
                self._searches += 1
                return attempt
        level = self.outcome.level
        if effort.skip_barely_feasible and self._task.cell.limited:
            self._climb(attempt)
        if not (effort.skip_local_search or effort.skip_poles):
            self._search.follow(attempt.suspect, frequency, self._chart_at(frequency))
            self._take_witness()
        worthwhile_rise = self._task.target.tolerance / 10 if effort.skip_barely_feasible else 0.0
        if self.outcome.level > level * (1 + worthwhile_rise):
            return self._solve(frequency, None)
        self._searches += _MOST_SEARCHES if effort.skip_barely_feasible else 1
        return attempt

    def _climb(self, failed: Attempt) -> None:
        """Look quickly for a case that breaks the level, and take it as the witness if there is one."""
        task, family = self._task, self._task.family
        if not family.order:
            return

        def ascend(start: Array, frequency: float) -> Climbed:
            check_time(task.deadline)
            return climb(self._blends.test.estimate, family.sizes, family.extra, start, frequency, task.cell.band)

        found = ascend(failed.suspect, failed.frequency)
        witness = self.outcome.level / (1 + min(task.target.tolerance, 1))
        worthwhile = witness * (_NEAR_WITNESS if task.cell.depth < _LARGE_BOXES else 1 + task.target.tolerance / 10)
        found = climb_again(ascend, found, worthwhile, np.random.default_rng(task.cell.depth))
        if task.target.level(found.gain) > self.outcome.level:
            self._search.visit(family.point(self._chart_at(found.frequency), found.normalized))
            self._take_witness()

    def _attempt(
        self,
        frequency: float,
        start: Array | None,
        unbounded: tuple[int, ...],
        coarse: bool,
        parts: Parts | None = None,
    ) -> Attempt:
        family, level, deadline = self._task.family, self.outcome.level, self._task.deadline
        self.outcome.work += node_work(family)
        response = frequency_response(*parts, frequency) if parts else self._response(frequency)
        options = family.blocks, deadline, unbounded, coarse, self._costs
        return prove_level(response, family.sizes, frequency, level, start, *options)

    def _response(self, frequency: float) -> Array:
        return frequency_response(*self._parts, warped(frequency, self._corner))

    def _chart_at(self, frequency: float) -> Box:
        return section(self._chart, self._task.cell.walls, (frequency, frequency))

    def _leave(self, low: Attempt, high: Attempt) -> None:
        failed = high if low.multiplier else low
        gaps = self.outcome.gaps
        if gaps and gaps[-1].band[1] == low.frequency:
            before = gaps.pop()
            scores = before.branching_scores + failed.branching_scores
            gaps.append(replace(before, band=(before.band[0], high.frequency), branching_scores=scores))
        else:
            gaps.append(self._gap((low.frequency, high.frequency), failed))

    def _gap(self, band: Band, failed: Attempt) -> Gap:
        family, fails_at_center = self._task.family, False
        if family.extra and not (failed.multiplier or self._task.only_tries):
            center = self._response(failed.frequency)[family.order :, family.order :]
            attempt = prove_level(center, (), failed.frequency, self.outcome.level, None, family.blocks)
            fails_at_center = not attempt.is_feasible
        return Gap(band, failed.frequency, failed.branching_scores, fails_at_center)

    def advised(self, gap: Gap) -> Gap:
        """Return a gap with its hardest frequency.

        The branching scores miss a parameter that sweeps a resonance. It gets the highest score if it sweeps very far.
        In a large LMI it also does if it alone explains the gap, and halving the three leaders would not close that.
        """
        cell = self._task.cell
        failures = [node for node in self._failures if gap.band[0] <= node.frequency <= gap.band[1]]
        if not failures or gap.needs_looser_level:
            return gap
        hardest, is_large = max(failures, key=lambda node: node.shortfall), self._effort.skip_barely_feasible
        if is_large and cell.limited and cell.depth < _LARGE_BOXES and hardest is not failures[0]:
            self._climb(hardest)
        walled = {wall.index for wall in cell.walls}
        scores, chart = hardest.branching_scores.copy(), self._chart_at(hardest.frequency)
        first = far_sweeping(self._task.family, chart, hardest.frequency, hardest.leverage, walled, is_large)
        leaders, rival = np.argsort(-scores)[:3], int(np.argmax(hardest.leverage))
        is_open = first is None and is_large and rival not in (leaders[0], *self._whole_turns, *walled)
        if is_open and self._holds_near(hardest, [rival], 0.02) and not self._holds_near(hardest, leaders, 0.5):
            first = rival
        if first is not None:
            scores[first] = 2 * scores.max()
        elif not is_large:
            return gap
        return replace(gap, frequency=hardest.frequency, branching_scores=scores)

    def _holds_near(self, failed: Attempt, indices: Array | list[int], share: float) -> bool:
        """Whether a failed node holds once some ranges are cut to this share, around their suspect values."""
        family, box = self._task.family, self._chart_at(failed.frequency)
        radius = np.where(np.isin(np.arange(len(box.low)), indices), share, 1.0) * box.radius
        center = np.clip(family.point(box, failed.suspect), box.low + radius, box.high - radius)
        try:
            parts = channels_as_signals(
                family, Box(center - radius, center + radius, box.bound), self._task.cell.limited
            )
            scaled = centers(scale_channels(parts, self.outcome.scale))
            return self._attempt(failed.frequency, None, (), True, scaled).multiplier is not None
        except (IllPosedError, np.linalg.LinAlgError):
            return False
