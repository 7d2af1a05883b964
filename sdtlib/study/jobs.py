"""One requirement of one design on its way to a verdict: what has been tried, and the best bounds so far."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

from ..bounding.bounds import Bounds, StopReason, is_within
from ..bounding.stages import Stages
from ..common.budget import Budget, OpenRegion
from ..common.limits import Sense
from ..requirements.base import Requirement

Case = Mapping[str, Any]

_LOOSEST = 3.0
"""A proof gets no quicker from more room than this multiple of the worst value."""


class OneStage:
    """The `Stages` of a kind that only has one method for its `bounds`. Its search comes with its proof."""

    pass_work = 0.0

    def __init__(self, solve: Callable[[Budget], Bounds], sense: Sense) -> None:
        self._solve, self._found = solve, nothing_known(sense)

    def look(self, starts: Sequence[Case], effort: float, budget: Budget) -> None:
        pass

    def bad_cases(self) -> list[dict[str, Any]]:
        return [self._found.worst] if self._found.worst and self._found.stable is False else []

    def prove_to(self, tolerance: float, budget: Budget) -> None:
        self._found = self._solve(budget)

    def bounds(self) -> Bounds:
        return self._found


def nothing_known(sense: Sense) -> Bounds:
    return Bounds(0.0, math.inf, None, None, None, stopped_by="time limit", sense=sense)


class Job:
    """Jobs of one `group` are about the same diagram. One that `insists` was given its tolerance by the user."""

    def __init__(
        self,
        name: str,
        requirement: Requirement,
        group: Hashable,
        make: Callable[[], Stages],
        tolerance: float,
        insists: bool,
    ) -> None:
        self.name, self.requirement, self.group = name, requirement, group
        self.tolerance, self.insists, self._make = tolerance, insists, make
        self.is_started, self.effort = False, 0.0
        self.open_region: OpenRegion | None = None
        self._tried: list[Case] = []
        self._known: Bounds | None = None
        self._bounds: Bounds | None = None
        self._deciding: float | None = None

    @cached_property
    def stages(self) -> Stages:
        self.is_started = True
        return self._make()

    def look(self, starts: Sequence[Case], effort: float, budget: Budget) -> None:
        """Search from the `starts` that are new, and afresh too if no search has had this `effort`."""
        new = [case for case in starts if case not in self._tried]
        if new or effort > self.effort:
            self.stages.look(new, effort if effort > self.effort else 0.0, budget.portion(label=self.name))
            self._tried += [*new, *self.stages.bad_cases()]
            self.effort, self._bounds = max(self.effort, effort), None

    def decide(self, budget: Budget) -> None:
        """Prove the limit, and no more."""
        if self._deciding is None:
            limit, found = self.requirement.limit, self.bounds()
            room = limit / found.lower - 1 if limit and found.lower else _LOOSEST
            is_margin = self.requirement.sense is Sense.AT_LEAST
            self._deciding = math.inf if is_margin else max(min(room, _LOOSEST), self.tolerance)
        self.prove_to(self._deciding, budget)

    def prove_to(self, tolerance: float, budget: Budget) -> None:
        budget.leave_open(None)
        self.stages.prove_to(tolerance, budget.portion(label=self.name))
        self.open_region = budget.leave_open(None) or self.open_region
        self._bounds = None
        self.bounds()  # What this stage has found is kept before the next one starts.

    def bounds(self) -> Bounds:
        """Return the worst case so far with the best proof so far. Either may be that of an earlier stage."""
        if not self.is_started:
            return nothing_known(self.requirement.sense)
        if self._bounds is None:
            self._bounds = self._known = self._best(self.stages.bounds())
        return self._bounds

    def _best(self, found: Bounds) -> Bounds:
        """A stage may start afresh and be cut short, so it may know less than the last one."""
        sense, before = self.requirement.sense, self._known
        if before is None:
            return found

        def attained(bounds: Bounds) -> float:
            return sense.attained(bounds.lower, bounds.upper)

        def proven(bounds: Bounds) -> float:
            return sense.proven(bounds.lower, bounds.upper)

        if (before.stable is False) != (found.stable is False):
            return before if before.stable is False else found
        worst = before if sense.breaks(attained(before), attained(found), 0.0) else found
        if worst.stable is False:
            return worst
        # A proof that the witness contradicts counts for nothing.
        proofs = [each for each in (found, before) if each.certificates and sense.allows(attained(worst), proven(each))]
        best = (min if sense is Sense.AT_MOST else max)(proofs, key=proven, default=worst)
        lower, upper = sense.ordered(proven=proven(best), attained=attained(worst))
        merged = replace(worst, lower=lower, upper=upper, stable=best.stable, certificates=best.certificates)
        return replace(merged, stopped_by=found.stopped_by, reason=found.reason)

    @property
    def met(self) -> bool | None:
        """The verdict. For a kind with no proof, this is all that a search and a proof of stability can say."""
        found, limit = self.bounds(), self.requirement.limit
        verdict = found.meets(limit)
        return verdict if self.requirement.has_proof or verdict is False else found.stable

    @property
    def has_bound(self) -> bool:
        found = self.bounds()
        return found.stable is False or bool(found.certificates)

    @property
    def is_tight(self) -> bool:
        """Whether no further proof could be asked for."""
        found = self.bounds()
        if found.stable is False or found.stopped_by == "no method" or not self.requirement.has_proof:
            return self.has_bound or found.stopped_by == "no method"
        return (
            bool(found.certificates) and found.upper < math.inf and is_within(found.lower, found.upper, self.tolerance)
        )

    def concluded(self, stopped_by: StopReason | None) -> Bounds:
        """Return the bounds. If the study has cut the work short, it gives its own reason."""
        found = self.bounds()
        if found.stopped_by in ("unstable case", "no method"):
            return found
        if self.is_tight:
            return replace(found, stopped_by="tolerance")
        return replace(found, stopped_by=stopped_by or found.stopped_by)
