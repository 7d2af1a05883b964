"""Tunes a model's tunables against its requirements, and proves the design once, at the end.

Tuning works on goals that stand for the requirements: a disk for gain and phase margins, and a continuous stand-in for
delays and samplers. After each search, the aim of such a goal is moved so that its requirements, evaluated as they are,
just keep their limits with the room that a proof needs.
"""

from __future__ import annotations

import contextlib
import math
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from ..analysis.hybrid.prover import search_reach
from ..bounding.bounds import StopReason, stop_reason
from ..common.budget import Budget
from ..common.errors import IllPosedError, UnsupportedError
from ..common.limits import Sense
from ..diagram.physics import Physics
from ..requirements.single_case import SingleCase
from ..synthesis.goals import Goal
from ..synthesis.tuner import DEFAULT_RESTARTS, Pace, Tuner
from ..synthesis.tuning import failure_message, remarks
from .jobs import Case, Job, nothing_known
from .schedule import BRIEF, Schedule
from .setup import Setup, check_values
from .verdicts import Verification

_TUNING_SHARE = {True: 0.6, False: 0.8}
"""Of the time that is left, with a proof to follow and with only a search."""
_PROOF_SHARE = 0.6
"""A design that resists its proof for this share of the time that is left is given up for one with more room."""
_MOST_ATTEMPTS = 8
_MOST_BACK_OFFS = 3
_MOST_REVIEWS = 12
"""After these, an aim only becomes stricter, so that it cannot swing for ever."""
_LARGE = 30
"""From this many states, tuning goes at the quick pace, and a proof is left more room."""
_QUICK = Pace(search_effort=0.2, last_search_effort=0.2, accuracy=1e-4, prunes=True, most_new_cases=2, most_work=7.0)
_SMALL_MARGIN_ROOM = 5e-4
"""Of the disk for a gain or phase margin of a small loop. Its proof is cheap, so the design stays near the optimum."""
_MOST_RELAXED = 2.0
"""An aim is at most this multiple of its goal's limit. Half the disk still keeps the loop from the critical point."""
_MOST_CASES = 4
"""A review evaluates a requirement in so many of the tuner's cases, and in as many of its own."""


@dataclass
class _Aim:
    """A hard goal, the requirements that it stands for, and the share of their limits that is left as `room`.

    `witnesses` are the worst cases that searches of those requirements have found.
    """

    goal: Goal
    names: list[str]
    is_exact: bool
    room: float = 0.0
    ceiling: float = math.inf
    witnesses: list[Case] = field(default_factory=list)


def tuning_goals(setup: Setup) -> list[tuple[Goal, list[str]]]:
    """Return each goal, with the requirements that it stands for. Margins at the same signal share the largest disk."""
    found: dict[object, tuple[Goal, list[str]]] = {}
    for name, requirement in setup.model.requirements.items() if setup.values else ():
        if goal := setup.goal(name):
            found |= {name: (goal, [name])} if goal.limit or requirement.minimize else {}
        elif goal := requirement.implying_goal(setup.system(name), name):
            key = (setup.owners[name], type(goal), requirement.at, requirement.together) if requirement.at else name
            other, names = found.get(key, (goal, []))
            found[key] = max(other, goal, key=lambda each: each.limit or 0.0), [*names, name]
    return list(found.values())


class Designer:
    def __init__(self, setup: Setup, goals: Sequence[tuple[Goal, list[str]]], restarts: int | None) -> None:
        self._setup, self._requirements, self._physics = (
            setup,
            setup.model.requirements,
            Physics(setup.model, setup.fixed),
        )
        soft = [goal for goal, names in goals if self._requirements[names[0]].minimize]
        used = {name for goal, _ in goals for name in goal.system.tunables}
        start = {name: value for name, value in setup.values.items() if name in used}
        options = DEFAULT_RESTARTS if restarts is None else restarts, self._physics.allows
        with setup.model.source.locating():
            self._tuner = Tuner(
                soft, [goal for goal, _ in goals if goal.limit], start, setup.tolerance, setup.seed, *options
            )
        self._is_large = any(goal.system.nstates >= _LARGE and goal.system.parameters for goal, _ in goals)
        if self._is_large:
            self._tuner.pace = _QUICK if restarts is None else replace(_QUICK, most_work=math.inf)
        self._aims = [self._first_aim(goal, names) for goal, names in goals if goal.limit]
        self._reviews, self._tuner.review = 0, self._review

    def _first_aim(self, goal: Goal, names: list[str]) -> _Aim:
        setup, name = self._setup, names[0]
        is_sampled = bool(setup.timed[name]) and bool(setup.loop(name, setup.values).samplers)
        is_implied = setup.goal(name) is None and any(self._requirements[each].asks_for_more for each in names)
        is_h2 = self._requirements[name].kind == "h2"
        aim = _Aim(goal, names, is_exact=not (is_implied or setup.timed[name]))
        if not goal.has_proof:
            return aim  # Room is for a proof. Here it could only rule out designs that keep the limit.
        if is_sampled or (self._is_large and (is_implied or is_h2)):
            aim.room = (0.02 if self._is_large else 0.01) * (2 if is_h2 else 1)
        elif is_implied:
            aim.room = _SMALL_MARGIN_ROOM
        self._set_aim(aim, self._level(aim) / (1 + aim.room))
        return aim

    def _level(self, aim: _Aim) -> float:
        return self._tuner.parts[aim.goal.name][0].aim

    def _set_aim(self, aim: _Aim, level: float) -> None:
        for cases in self._tuner.parts[aim.goal.name]:
            cases.aim, cases.leeway = min(level, aim.ceiling, _MOST_RELAXED * (cases.goal.limit or 0.0)), aim.room / 4

    @property
    def _values(self) -> dict[str, float]:
        return self._setup.values | self._tuner.values

    def _use(self, name: str, value: float) -> float:
        """Return the share of its limit that a requirement uses at a value, as the goal that stands for it measures."""
        requirement = self._requirements[name]
        assert requirement.limit
        if requirement.sense is Sense.AT_MOST:
            return value / requirement.limit
        return requirement.as_goal_limit(requirement.limit) / (requirement.as_goal_limit(value) or 1e-300)

    def _true_use(self, aim: _Aim) -> float | None:
        """Return the largest use by any requirement of an aim in its bad cases, or None if that cannot be said."""
        cases, uses = [*self._tuner.bad_cases(aim.goal.name)[:_MOST_CASES], *aim.witnesses[-_MOST_CASES:]], [0.0]
        with contextlib.suppress(UnsupportedError, IllPosedError):
            for name in aim.names:
                requirement, loop = self._requirements[name], self._setup.loop(name, self._values)
                if requirement.together and loop.shape[0] > 1 and requirement.margin != "modulus":
                    return None  # One case has no value that is cheap to find.
                reach = search_reach(loop) if loop.delays or loop.samplers else math.inf
                for case in cases:
                    single = SingleCase(
                        loop, {key: each for key, each in case.items() if key in loop.quantities}, reach
                    )
                    if (value := requirement.value_in(single, nothing_known(requirement.sense))) is None:
                        return None
                    uses.append(self._use(name, value))
        return max(uses) if 0 < max(uses) < math.inf else None

    def _review(self) -> bool:
        """Move the aims to where the requirements are just kept, and return whether the design must follow."""
        self._reviews += 1
        has_changed, tuner = False, self._tuner
        for aim in (aim for aim in self._aims if not aim.is_exact and aim.goal.has_proof):
            worst, level = tuner.worst(aim.goal.name), self._level(aim)
            if not 0.5 * level < worst < math.inf or (use := self._true_use(aim)) is None:
                continue
            wanted, leeway = worst / (use * (1 + aim.room)), max(aim.room / 2, 1e-3)
            may_relax = self._reviews <= _MOST_REVIEWS and (tuner.soft or tuner.is_short)
            if wanted < level * (1 - leeway) or (wanted > level * (1 + 2 * leeway) and may_relax):
                self._set_aim(aim, wanted)
                new = self._level(aim)
                has_changed |= worst > new * (1 + leeway) or (
                    new > level * (1 + leeway) and worst > level * (1 - leeway)
                )
        return has_changed

    def _correct(self, jobs: Mapping[str, Job]) -> bool:
        """Learn from searches of the requirements as they are. Return whether one is broken, and can be mended."""
        tuner, must_change = self._tuner, False
        for aim in self._aims:
            for name in aim.names:
                job, found = jobs[name], jobs[name].bounds()
                attained = job.requirement.sense.attained(found.lower, found.upper)
                use = math.inf if found.stable is False else self._use(name, attained)
                if found.worst is None or use * (1 + aim.room / 3) <= 1:
                    continue
                aim.witnesses.append(found.worst)
                is_new = [cases.add(found.worst) | tuner.wake(cases) for cases in tuner.parts[aim.goal.name]]
                worst = max(tuner.design.value(cases) for cases in tuner.parts[aim.goal.name])
                if worst < math.inf and not (aim.is_exact and worst > self._level(aim)):
                    aim.ceiling = min(self._level(aim), worst / (min(use, 1.3) * (1 + max(aim.room, 1e-3))))
                    self._set_aim(aim, aim.ceiling)
                    is_new.append(True)
                must_change |= any(is_new)
        return must_change

    def _back_off(self, jobs: Mapping[str, Job]) -> bool:
        """Leave more room to the limits that were not proven, and return whether tuning can do anything about them."""
        tuner, resisting = self._tuner, [job for job in jobs.values() if job.met is None and job.is_started]
        resisting = [job for job in resisting if job.bounds().stopped_by != "no method" and job.requirement.limit]
        names = {job.name for job in resisting}
        for aim in (aim for aim in self._aims if names & set(aim.names)):
            before, found = aim.room, [jobs[name].bounds() for name in aim.names if name in names]
            gaps = [each.upper / each.lower - 1 for each in found if each.certificates and 0 < each.lower < each.upper]
            aim.room = min(max(3 * before, 1.2 * max(gaps)) if gaps and max(gaps) < 1 else max(3 * before, 0.03), 0.5)
            aim.ceiling = min(self._level(aim), tuner.worst(aim.goal.name) * 1.1) * (1 + before) / (1 + aim.room)
            self._set_aim(aim, aim.ceiling)
        if any(job.bounds().stable is None for job in resisting):
            # A pole may be too near the axis for any proof. No descent moves it back, so one starts afresh.
            tuner.design.clearance = min(10 * tuner.design.clearance, 0.03)
            tuner.design.restart(tuner.start)
        return bool(resisting)

    def _known_cases(self) -> dict[Hashable, list[Case]]:
        known = defaultdict[Hashable, list[Case]](list)
        for name in self._tuner.named:
            known[self._setup.owners[name]] += self._tuner.bad_cases(name)[:2]
        return known

    def run(self, budget: Budget, prove: bool) -> Verification:
        tuner, early = self._tuner, self._setup.before_samples(budget)
        tried: list[tuple[dict[str, float], Schedule, StopReason, dict[str, str]]] = []
        back_offs = 0
        for _ in range(_MOST_ATTEMPTS):
            is_done = False
            with (share := early.portion(_TUNING_SHARE[prove])).spending():
                is_done = tuner.optimize(share)
            stopped_by = stop_reason(is_done, share)
            if not is_done:
                tuner.return_to_best(early.portion(0.6))
            jobs = {job.name: job for job in self._setup.jobs(self._values)}
            schedule = Schedule(list(jobs.values()), early, self._known_cases())
            tried.append((self._values, schedule, stopped_by, tuner.on_bound))
            schedule.search(BRIEF, only_limits=True) if prove else schedule.search_only(BRIEF)
            if is_done and not early.expired and self._correct(jobs):
                continue
            if not prove:
                break
            schedule.decide(_PROOF_SHARE if is_done and back_offs < _MOST_BACK_OFFS else 1.0)
            if early.expired or not is_done or all(job.met for job in jobs.values() if job.requirement.limit):
                break
            if not self._correct(jobs):
                back_offs += 1
                if back_offs > _MOST_BACK_OFFS or not self._back_off(jobs):
                    break
        values, schedule, stopped_by, on_bound = min(reversed(tried), key=lambda each: each[1].shortfall())
        if prove:
            schedule.decide()
            schedule.tighten()
        check_values(self._setup.model, self._setup.fixed | values)
        self._physics.warn_if_reached(values)
        return self._concluded(self._setup.result(values, schedule, budget), stopped_by, on_bound)

    def _concluded(self, result: Verification, stopped_by: StopReason, on_bound: dict[str, str]) -> Verification:
        verdicts, conflict, message = result.requirements, [], ""
        if any(verdicts[name].met is False for name in self._tuner.named) or any(
            verdicts[name].met is False for aim in self._aims for name in aim.names
        ):
            conflict = [name for aim in self._aims if aim.goal.name in self._tuner.conflict for name in aim.names]
            message = failure_message(conflict, any(verdict.stable is False for verdict in verdicts.values()))
        return replace(
            result,
            conflict=tuple(conflict),
            message=" ".join(filter(None, [message, remarks(stopped_by, on_bound)])),
            history=self._tuner.design.history,
            tuning_stopped_by=stopped_by,
            on_bound=on_bound,
        )
