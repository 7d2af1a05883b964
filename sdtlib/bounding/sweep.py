"""Covers one band of frequencies, for one box of parameters, with scalings that vary linearly between nodes."""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass, replace

import numpy as np

from ..certificate.family import Family
from ..certificate.inequality import packed
from ..certificate.norms import Norm
from ..common.budget import check_time
from ..common.errors import IllPosedError
from ..numerics.linear import Array, nonzero
from ..numerics.peaks import Band
from ..sdp.layout import Groups
from .cell_system import CellSystem
from .cells import Cell, Gap, Outcome, Remainder, Task, is_costly, node_work
from .climbing import Climbed, climb_again
from .cover_search import search_for
from .covering import CoverPolicy, Status, cover_band
from .diagnosis import Diagnosis
from .grouping import more_groups
from .ridges import far_sweeping, section
from .scalings import Attempt
from .search import MANY_STATES

_LARGE_BOXES, _DRAWS = 2, 4
"""Above this depth, and at a first diagnosis, so many cases are drawn from a relaxed solution. Otherwise one is."""
_NEAR_WITNESS = 0.98
"""A climb that reaches this share of the witness goes on to the very top."""
_HEAVY, _SHARING = 0.1, CoverPolicy(postpones_after=6)
"""Where a node takes this much work, a sweep leaves the rest of a long band to other tasks, which workers can share."""
_MOST_SEARCHES = 3
"""After this many local searches that find nothing worse, a sweep stops searching."""
_ROOMY, _LEAST_ROOM = 0.03, 0.007
"""With a tolerance of 3 % or more, a cell is split if its least level is within 0.7 % of the task's. With so little
room its band would take twice the nodes, and its tests would often be lost in rounding."""
_FAR_ABOVE, _NARROWING_PERIOD = 1.04, 3
"""A least level this far above the task's needs several splits, so it pays to narrow the band first. That is done at
every third diagnosis in a row, from the first, since it takes a few LMIs that fail."""
_OUT_OF_REACH = 1.5
"""Full blocks lowered the least level by a third at most. Further above, some range is too wide, and a diagnosis is no
guide to which: it gives no score to a parameter that sweeps a resonance."""
_SWEEPING_GAIN = 0.25
"""Such a parameter is split before any other if that closes this share of the gap to the task's level."""
_TRIED_SPLITS = 4
"""A cell that is narrowed also tries so many splits and takes the best, since scores within a full block are rough."""
_BARELY_FEASIBLE = 0.9
"""Where rounding is in the way and the least level is above this share of the task's, lack of room is to blame."""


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

        Where poles are costly, they are pushed only at a depth of 9, in case a hidden unstable one is in the way. Nor
        is any other search needed there once a cell is diagnosed, since each diagnosis has its own.
        """
        is_quick = is_costly(family) and cell.depth < 16 and not cell.failures
        has_many_poles = family.states >= MANY_STATES and cell.limited and not family.extra
        is_between = cell.depth % 3 > 0 or (has_many_poles and cell.diagnosed > 0)
        return cls(is_quick, is_quick and is_between, is_quick and has_many_poles and cell.depth != 9)


class _Decided(Exception):
    """Ends the sweep: a case is unstable, or the level is out of reach."""


def sweep(task: Task) -> Outcome:
    """Prove the task's level on as much of its cell as possible. The level rises if a worse case turns up."""
    sweeper = _Sweeper(task)
    with contextlib.suppress(_Decided):
        sweeper.run()
    return sweeper.outcome


class _Sweeper:
    def __init__(self, task: Task) -> None:
        self._task, cell = task, task.cell
        norm = task.target.norm if cell.limited else Norm("stability")
        self._search = search_for(task.family, section(cell.box, cell.walls, cell.band), norm, task.deadline)
        self._searches, self._has_seen_center = _MOST_SEARCHES * task.only_tries, task.only_tries
        self._failures: list[Attempt] = []
        self._effort = Effort(True, False) if task.only_tries else Effort.of(task.family, cell)
        self._is_coarse = self._effort.skip_barely_feasible
        self._may_diagnose = self._is_coarse and cell.limited and task.family.order > 0 and not task.only_tries
        self._diagnoses: dict[float, Diagnosis | None] = {}
        self.outcome = Outcome(task.level)

    def run(self) -> None:
        cell, outcome = self._task.cell, self.outcome
        low, high = cell.band
        frequencies = sorted({low, high, *(hint for hint in cell.hints if low < hint < high)})
        if frequencies == [0, math.inf]:
            frequencies.insert(1, 1.0)
        try:
            self._system = system = CellSystem(self._task, frequencies)
        except (IllPosedError, np.linalg.LinAlgError):
            self._give_up()
        try:
            outcome.scale = system.scale
            self._cover(frequencies)
            outcome.receipts = frozenset(system.blends.receipts)
            if outcome.gaps and not self._task.only_tries:
                self._visit_center()
                outcome.gaps = [self._advised(gap) for gap in outcome.gaps]
        except (IllPosedError, np.linalg.LinAlgError):
            self._give_up()
        finally:
            outcome.work = system.work

    @property
    def _has_room(self) -> bool:
        """Whether the level is known to lie well above the worst case, and diagnoses will show where it is too low."""
        target = self._task.target
        return self._may_diagnose and target.tolerance >= _ROOMY and self.outcome.level != target.limit

    def _cover(self, frequencies: list[float]) -> None:
        task, cell, known = self._task, self._task.cell, {}
        policy = _SHARING if node_work(task.family) >= _HEAVY and not task.only_tries else CoverPolicy()
        if cell.resumed:
            known = {node.frequency: node for node in (cell.resumed.low, cell.resumed.high)}
        elif self._effort.skip_local_search and cell.hints[0] in frequencies:
            known[cell.hints[0]] = hardest = self._hardest_node(cell.hints[0])
            if not (hardest.multiplier or self._should_narrow(hardest.frequency)):
                self.outcome.gaps.append(self._gap(cell.band, hardest))
                return
            self._searches += _MOST_SEARCHES * (not hardest.multiplier)
        nodes = [known.get(frequency) or self._node(frequency, None) for frequency in frequencies]
        for low, high, status in cover_band(nodes, self._node, self._join, policy):
            if status is Status.PROVEN and low.multiplier and high.multiplier:
                self.outcome.covered.append((low.multiplier, high.multiplier))
            elif status is Status.POSTPONED:
                self.outcome.remainders.append(Remainder(low, high, self._system.scale, self._system.costs))
            elif status is Status.OPEN:
                self._leave(low, high)
            elif self._system.may_gain_by_splitting(low.frequency, self.outcome.level):
                # Scalings that are lost in rounding are barely feasible, and so will the rest of the band be.
                scores = sum((node.branching_scores for node in self._failures), low.branching_scores)
                self.outcome.gaps.append(Gap((low.frequency, cell.band[1]), low.frequency, scores))
                return
            else:
                self._give_up()

    def _hardest_node(self, frequency: float) -> Attempt:
        """Solve the node at which the cell's parent failed. After a diagnosis, the next comes first."""
        if self._task.cell.diagnosed and self._may_diagnose and (found := self._diagnose(frequency)):
            if found.level > self.outcome.level * (1 - _LEAST_ROOM * self._has_room):
                self._failures.append(replace(found.attempt, shortfall=math.inf))
                self._has_seen_center |= self._effort.skip_poles
                return found.attempt
            self._is_coarse = False
        return self._node(frequency, None)

    def _should_narrow(self, frequency: float) -> bool:
        """Whether to cover the band around a failed node, so that the many boxes below need not each do so."""
        found = self._diagnoses.get(frequency)
        if found is None or self._task.cell.diagnosed % _NARROWING_PERIOD != 1:
            return False
        return found.level > _FAR_ABOVE * self.outcome.level and not self._new_groups(found)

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
        return self._system.blends.failing_share(low.multiplier, high.multiplier)

    def _node(self, frequency: float, start: Array | None) -> Attempt:
        attempt = self._solve(frequency, start)
        if attempt.branching_scores.any():
            self._failures.append(attempt)
        return attempt

    def _solve(self, frequency: float, start: Array | None) -> Attempt:
        """Solve the LMI at one frequency. If it fails, look for a worse case there, and try again if one turns up."""
        check_time(self._task.deadline)
        effort, system, level = self._effort, self._system, self.outcome.level
        attempt = system.attempt(frequency, level, start, self._is_coarse)
        if attempt.multiplier:
            return replace(attempt, multiplier=packed(attempt.multiplier))
        if self._visit_center():
            return self._solve(frequency, None)
        if self._searches >= _MOST_SEARCHES:
            # The scores of an LMI for a whole turn say nothing about the angle itself.
            return replace(attempt, branching_scores=0 * attempt.branching_scores) if system.whole_turns else attempt
        is_unsure = self._is_coarse and not (effort.skip_local_search or self._has_room)
        if system.whole_turns or is_unsure:
            # A second attempt shows whether the shortcut or the whole turn is at fault, and else rates the angles too.
            second = system.attempt_on_chart(frequency, level, self._is_coarse and not is_unsure)
            if second.multiplier and is_unsure and system.attempt(frequency, level, None, False).multiplier:
                self._effort, self._is_coarse = replace(effort, skip_barely_feasible=False), False
                return self._solve(frequency, None)
            attempt = replace(second, multiplier=None)
            if second.multiplier:
                self._searches += 1
                return attempt
        if effort.skip_barely_feasible and self._may_diagnose:
            self._climb_from(attempt)
        if not (effort.skip_local_search or effort.skip_poles):
            self._search.follow(attempt.suspect, frequency, system.chart_at(frequency))
            self._take_witness()
        worthwhile_rise = self._task.target.tolerance / 10 if effort.skip_barely_feasible else 0.0
        if self.outcome.level > level * (1 + worthwhile_rise):
            return self._solve(frequency, None)
        self._searches += _MOST_SEARCHES if effort.skip_barely_feasible else 1
        return attempt

    def _visit_center(self) -> bool:
        """Once something has failed, see whether the centre of the box is to blame. Return whether the level rose."""
        level = self.outcome.level
        if not self._has_seen_center:
            self._has_seen_center = True
            self._search.visit(self._search.box.center)
            self._take_witness()
        return self.outcome.level > level

    def _take_witness(self) -> None:
        """Record the search's worst case, and raise the level to suit it."""
        self.outcome.witness = best = self._search.best
        if best.unstable:
            raise _Decided
        level = self._task.target.level(best.value)
        if self._task.cell.limited and level > self.outcome.level * (1 + 1e-9):
            self.outcome.level = level

    @property
    def _worst_gain(self) -> float:
        """About that of the witness from which the level was made."""
        return self.outcome.level / (1 + min(self._task.target.tolerance, 1))

    def _climb_from(self, failed: Attempt) -> None:
        """Look quickly for a case that breaks the level, near the suspect of a failed node."""
        worthwhile, random = (
            self._worst_gain * (1 + self._task.target.tolerance / 10),
            np.random.default_rng(self._task.cell.depth),
        )
        first = self._system.climb(failed.suspect, failed.frequency)
        self._adopt(climb_again(self._system.climb, first, worthwhile, random))

    def _adopt(self, found: Climbed) -> None:
        if self._task.target.level(found.gain) > self.outcome.level:
            self._search.visit(self._task.family.point(self._system.chart_at(found.frequency), found.normalized))
            self._take_witness()

    def _diagnose(self, frequency: float) -> Diagnosis | None:
        """Find the least level at a frequency, unless it is out of reach. If it is too high, look for a worse case."""
        if frequency not in self._diagnoses:
            cell, sizes, system = self._task.cell, self._task.family.sizes, self._system
            found = system.diagnose(frequency, self.outcome.level)
            if found and found.level > self.outcome.level:
                random = np.random.default_rng(cell.depth)
                draws = range(_DRAWS if cell.depth < _LARGE_BOXES or not cell.diagnosed else 1)
                best = max(
                    (system.climb(found.drawn_case(sizes, random), frequency) for _ in draws),
                    key=lambda each: each.gain,
                )
                is_near = best.gain > _NEAR_WITNESS * self._worst_gain
                self._adopt(system.climb(best.normalized, best.frequency, True) if is_near else best)
            self._diagnoses[frequency] = found if found and found.level < _OUT_OF_REACH * self.outcome.level else None
        return self._diagnoses[frequency]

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
        is_in_doubt = self._task.family.extra > 0 and not (failed.multiplier or self._task.only_tries)
        fails_at_center = is_in_doubt and self._system.fails_at_center(failed.frequency, self.outcome.level)
        return Gap(band, failed.frequency, failed.branching_scores, fails_at_center)

    def _advised(self, gap: Gap) -> Gap:
        """Return a gap with its hardest frequency, and with what is most likely to close it.

        The branching scores miss a parameter that sweeps a resonance. It gets the highest score if it sweeps very far.
        In a large LMI it also does if it alone explains the gap, and halving the three leaders would not close that.
        """
        cell, system = self._task.cell, self._system
        failures = [node for node in self._failures if gap.band[0] <= node.frequency <= gap.band[1]]
        if gap.needs_looser_level:
            return gap
        if not failures:
            frequency = next((hint for hint in cell.hints if gap.band[0] <= hint <= gap.band[1]), gap.frequency)
            found = self._diagnose(frequency) if self._may_diagnose and not system.whole_turns else None
            return self._diagnosed(gap, found) if found and found.level > _BARELY_FEASIBLE * self.outcome.level else gap
        hardest, is_large = max(failures, key=lambda node: node.shortfall), self._effort.skip_barely_feasible
        walled = {wall.index for wall in cell.walls}
        scores, chart = hardest.branching_scores.copy(), system.chart_at(hardest.frequency)
        first = far_sweeping(self._task.family, chart, hardest.frequency, hardest.leverage, walled, is_large)
        may_diagnose = first is None and self._may_diagnose and np.argmax(scores) not in system.whole_turns
        if may_diagnose and (found := self._diagnose(hardest.frequency)):
            return self._diagnosed(gap, found)
        if is_large and self._may_diagnose and cell.depth < _LARGE_BOXES and hardest is not failures[0]:
            self._climb_from(hardest)
        leaders, rival, level = np.argsort(-scores)[:3], int(np.argmax(hardest.leverage)), self.outcome.level
        is_open = first is None and is_large and rival not in (leaders[0], *system.whole_turns, *walled)
        is_alone = is_open and system.holds_near(hardest, level, [rival], 0.02)
        if is_alone and not system.holds_near(hardest, level, leaders, 0.5):
            first = rival
        if first is not None:
            scores[first] = 2 * scores.max()
        elif not is_large:
            return gap
        return replace(gap, frequency=hardest.frequency, branching_scores=scores)

    def _new_groups(self, found: Diagnosis) -> Groups:
        scores, task = found.attempt.branching_scores, self._task
        return more_groups(task.family.sizes, scores, found.signals, task.cell.groups, self._system.whole_turns)

    def _sweeping_parameter(self, found: Diagnosis, leader: int, has_groups: bool) -> int | None:
        """Return a parameter that has walls, or most of the leverage, if a trial shows that it is worth a split."""
        leverage, level = found.attempt.leverage, self.outcome.level
        suspects = {wall.index for wall in self._task.cell.walls}
        suspects |= set(np.flatnonzero(leverage > np.abs(leverage).sum() / 2).tolist())
        suspects -= {*self._system.whole_turns, *([] if has_groups else [leader])}
        enough = found.level - _SWEEPING_GAIN * max(found.level - level, _LEAST_ROOM * level)
        return next((i for i in sorted(suspects) if self._system.level_on_half(found.attempt, level, i) < enough), None)

    def _diagnosed(self, gap: Gap, found: Diagnosis) -> Gap:
        frequency, scores, cell = found.attempt.frequency, found.attempt.branching_scores.copy(), self._task.cell
        # In a full block the scores overrate a second split of the same range.
        grouped = [index for group in cell.groups for index in group]
        scores[grouped] *= (cell.box_at(frequency).radius / nonzero(self._task.family.ranges().radius))[grouped]
        groups, leaders = (
            self._new_groups(found),
            [i for i in np.argsort(-scores)[:_TRIED_SPLITS].tolist() if i in grouped],
        )
        if (sweeping := self._sweeping_parameter(found, int(np.argmax(scores)), bool(groups))) is not None:
            groups, scores[sweeping] = (), 2 * scores.max()
        elif self._should_narrow(frequency) and len(leaders) > 1 and np.argmax(scores) in leaders:
            levels = [self._system.level_on_half(found.attempt, self.outcome.level, index) for index in leaders]
            scores[leaders[int(np.argmin(levels))]] = 2 * scores.max()
        is_outdated = max(self._task.level, found.level / (1 - _LEAST_ROOM)) < self.outcome.level
        advice = Gap(gap.band, frequency, scores, new_groups=groups, is_outdated=is_outdated)
        return replace(advice, is_diagnosed=True)
