"""The order of the work on the requirements of one design. Verdicts come first, and close bounds last.

1. Each requirement is searched briefly, and tries the bad cases of the others. That finds most violations.
2. Each limit that still stands is proven, and nothing tighter.
3. What has no bound yet, an objective or a violated requirement, gets one.
4. The bounds are tightened, as long as the whole study stays quick or a tolerance was asked for.
"""

from __future__ import annotations

import time
from collections.abc import Hashable, Mapping, Sequence

from ..analysis.margins.disks import sufficient_disk
from ..bounding.bounds import Bounds, StopReason, stop_reason
from ..common.budget import Budget
from ..requirements.composite import PartRequirement
from .jobs import Case, Job

BRIEF = 0.35
"""The effort of a first search: two climbs, from a third of the usual samples."""

_SEARCH_SHARE = 0.6
"""The first searches may take this share of the time. The proofs search too, wherever they fail."""
_SET_UP_SECONDS = 1.0
"""However short the time limit, requirements are set up and their nominal case is evaluated for this long."""
TRIFLING_WORK = 0.45
"""A proof this small goes straight to its tolerance, after a full search. Two stages would only double it."""
_PATIENCE = 4.0
"""A limit that takes this multiple of the usual work waits until the others have had their turn."""
_TIGHTENING_WORK = 10.0
"""With no tolerance given, bounds are tightened until all proofs together have taken about so many seconds."""
_FIRST_TOLERANCE = 0.25
"""Of a first bound for which a tight one would take too long."""
_MOST_SHARED = 2
"""Each requirement offers the others so many of its bad cases."""


class Schedule:
    """Runs `jobs`, which first try the `known` bad cases of their groups."""

    def __init__(
        self, jobs: Sequence[Job], budget: Budget, known: Mapping[Hashable, Sequence[Case]] | None = None
    ) -> None:
        self.jobs, self._budget, self._known = jobs, budget, known or {}
        self._first_work, self._started = budget.work, time.time()
        self._announced: set[Job] = set()
        self._finished: set[Job] = set()
        self._reasons: dict[Job, StopReason] = {}

    def search_only(self, effort: float) -> None:
        self.search(effort)
        for job in self._running():
            if not job.stages.pass_work:
                job.prove_to(job.tolerance, self._budget.with_effort(0.0))
        self._share()
        self._reasons = dict.fromkeys(self._running(), "no proof")

    def run(self) -> None:
        self.search(BRIEF, only_limits=True)
        self.decide()
        self.tighten()

    def bounds(self) -> dict[str, Bounds]:
        cut_short = stop_reason(False, self._budget) if self._budget.expired else None
        return {
            job.name: job.concluded(self._reasons.get(job, None if job in self._finished else cut_short))
            for job in self.jobs
        }

    def search(self, effort: float, only_limits: bool = False) -> None:
        """With `only_limits`, a large objective waits if its group has a limit, since no verdict rests on it."""
        budget, groups = self._budget.portion(_SEARCH_SHARE), {job.group for job in self._limited()}
        for index, job in enumerate(self.jobs):
            if self._budget.expired and time.time() > self._started + _SET_UP_SECONDS:
                break
            if not self._is_trifling(job) and only_limits and job.requirement.limit is None and job.group in groups:
                continue
            is_thorough = self._is_trifling(job) or not job.requirement.has_proof
            own = 0.0 if self._unstable_cases(job) else 1.0 if is_thorough else effort
            job.look(self._cases_for(job), own, budget.portion(min(2 / (len(self.jobs) - index), 1.0)))
        self._share()

    def _limited(self) -> list[Job]:
        return [job for job in self.jobs if job.requirement.limit is not None]

    def shortfall(self) -> tuple[int, int]:
        """Return how many requirements are violated, and how many limits are undecided."""
        return sum(job.met is False for job in self.jobs), sum(job.met is None for job in self._limited())

    def decide(self, time_share: float = 1.0) -> None:
        """Prove the limits: each with the usual work first, and then those that need more, in shares of the time."""
        budget = self._budget.portion(time_share)
        waiting = sorted((job for job in self._running() if job.requirement.limit is not None), key=_turn)
        for index, job in enumerate(waiting):
            if self._is_open(job) and self._is_trifling(job):
                self._tighten(job, budget.portion(1 / (len(waiting) - index)))
            elif self._is_open(job):
                job.decide(budget.with_effort(_PATIENCE * job.stages.pass_work))
            self._share()
        for _ in range(2):  # One that is done early leaves its time to the others.
            waiting = [job for job in waiting if self._is_open(job)]
            for index, job in enumerate(waiting):
                share = budget.portion(1 / (len(waiting) - index))
                job.look((), 1.0, share.portion(_SEARCH_SHARE))
                if self._is_open(job) and self._is_trifling(job):
                    self._tighten(job, share)
                elif self._is_open(job):
                    job.decide(share)
                self._share()

    def tighten(self) -> None:
        if any(not job.effort for job in self._running()):
            self.search(BRIEF)
        waiting = [job for job in self._running() if not job.has_bound]
        for index, job in enumerate(waiting):
            share = self._budget.portion(1 / (len(waiting) - index))
            if job.insists or self._can_afford(job):
                self._tighten(job, share)
            elif not (job.has_bound or share.expired):
                job.prove_to(max(_FIRST_TOLERANCE, job.tolerance), share)
            self._share()
        for _ in range(2):
            waiting = [job for job in self._running() if not (job.is_tight or job in self._finished)]
            waiting.sort(key=lambda job: (not job.insists, job.stages.pass_work))
            for index, job in enumerate(waiting):
                share = self._budget.portion(1 / (len(waiting) - index))
                if job.insists or job.met is None:
                    self._tighten(job, share)
                elif self._can_afford(job):
                    self._tighten(job, share.with_effort(max(self._work_left, _PATIENCE * job.stages.pass_work)))
                elif not share.expired:
                    self._reasons[job] = "verdict"
                self._share()

    def _tighten(self, job: Job, budget: Budget) -> None:
        if job in self._finished or self._budget.expired:
            return
        job.look((), 1.0, budget.portion(_SEARCH_SHARE))
        job.prove_to(job.tolerance, budget)
        if not budget.expired:
            self._finished.add(job)

    def _running(self) -> list[Job]:
        return [job for job in self.jobs if job.is_started]

    def _is_open(self, job: Job) -> bool:
        is_over = self._budget.expired or job in self._finished or job.bounds().stopped_by == "no method"
        return job.met is None and not is_over

    def _is_trifling(self, job: Job) -> bool:
        return job.stages.pass_work <= TRIFLING_WORK

    @property
    def _work_left(self) -> float:
        return _TIGHTENING_WORK - (self._budget.work - self._first_work)

    def _can_afford(self, job: Job) -> bool:
        return self._is_trifling(job) or job.stages.pass_work <= self._work_left

    def _others(self, job: Job) -> list[Job]:
        return [other for other in self._running() if other.group == job.group and other is not job]

    def _unstable_cases(self, job: Job) -> Sequence[Case]:
        found = (other.bounds() for other in self._others(job))
        return [each.worst for each in found if each.stable is False and each.worst][:1]

    def _cases_for(self, job: Job) -> Sequence[Case]:
        shared = [case for other in self._others(job) for case in other.stages.bad_cases()[:_MOST_SHARED]]
        return self._unstable_cases(job) or [*self._known.get(job.group, ()), *shared]

    def _share(self) -> None:
        """Let the open requirements try the bad cases of the others, and all an unstable one. Announce the verdicts."""
        for job in self._running():
            is_doomed = self._unstable_cases(job) and job.bounds().stable is not False
            is_at_stake = job.effort and job.requirement.limit is not None and self._is_open(job)
            if (is_doomed or is_at_stake) and not self._budget.expired:
                job.look(self._cases_for(job), 0.0, self._budget)
            is_final = job.met is False or (job.met and job.requirement.has_proof and job.requirement.limit is not None)
            if is_final and job not in self._announced and not isinstance(job.requirement, PartRequirement):
                self._announced.add(job)
                limits = sum(each.requirement.limit is not None or each.met is False for each in self.jobs)
                news = f"{job.name}: {'met' if job.met else 'violated'}"
                self._budget.announce(news, len(self._announced) / limits)


def _turn(job: Job) -> tuple[bool, float]:
    """Margins go first, and of those the one with the largest disk, since its proof may serve the others."""
    kind, limit = job.requirement.margin, job.requirement.limit or 0.0
    return not kind, -(sufficient_disk(kind, limit) or 0.0) if kind else job.stages.pass_work
