"""Tunes for all parameter values: optimise on a few cases, search for a worse one, add it, and go round again.

This is the inner relaxation of Apkarian, Dao and Noll (2015). A design is rejected by search alone: nothing is proven
here.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..analysis.worst_case.gain import WorstCase, search_all
from ..bounding.cells import Target
from ..common.arguments import finite
from ..common.budget import Budget
from ..common.errors import InvalidValueError, unknown_name, within
from ..lft.expression import Tunable, by_name
from ..numerics.linear import Array
from .cases import Cases
from .design import ALLOWANCE, Design, Iteration
from .goals import Goal
from .minimax import Space
from .stabilization import is_stable
from .starts import between

DEFAULT_RESTARTS = 4

_MOST_ROUNDS = 60
_H2_GAP = 1e-3
_SETTLED = 1e-4
"""A soft goal's cases are complete when the search raises its value by less than this share."""
_ON_BOUND = 1e-3
"""A tunable is on a bound if it is within this share of its size, now or at the start, from it."""
_RETREATS = (0.8, 0.5, 0.25, 0.1, 0.03)
"""The shares of the way from a design that keeps the limits to a better one that does not, as they are tried."""
_KNOWN_CASES_ONLY = 1e-9
"""A search with this effort draws no sample, and does not climb."""
_MANY_TUNABLES = 12
"""Beyond this, quasi-Newton steps alone learn the curvature too slowly, whatever the pace."""
_DISTANT = 0.4
"""A goal below this share of its aim in a tuned design rests, until the design has settled."""


@dataclass(frozen=True)
class Pace:
    """How thorough tuning is. The default suits small systems, for which thoroughness costs little."""

    search_effort: float = 0.5
    last_search_effort: float = 1.0
    """Of the search in each round, and of the one that confirms a design."""
    accuracy: float = 0.0
    """The share of the objective that is not worth a further step. Ten times that is not worth a further round."""
    prunes: bool = False
    """Whether cases and goals that are far from holding the design back are set aside."""
    most_new_cases: int | None = None
    """Of one goal in one round."""
    most_work: float = math.inf
    """No other start is tried once the descents have taken this work, in units of about a second."""


@dataclass(frozen=True)
class _Examined:
    """A design, with the largest ratio of a hard goal to its aim and the objective that a search has found."""

    x: Array
    excess: float
    objective: float
    history: tuple[Iteration, ...]

    def rank(self) -> tuple[float, float]:
        return max(self.excess, 1.0), self.objective


def read_start(tunables: Mapping[str, Tunable], start: Mapping[str, float]) -> dict[str, float]:
    """Return a value for each tunable: the one in `start`, which must lie in its range, or else its initial one."""
    for name, value in start.items():
        if name not in tunables:
            raise unknown_name("tunable", name, tunables)
        low, high = tunables[name].range
        if not low <= finite(value, name) <= high:
            raise InvalidValueError(f"{name} = {value:g} lies outside its range [{low:g}, {high:g}]")
    return {name: float(start.get(name, tunable.initial)) for name, tunable in tunables.items()}


def read_restarts(restarts: Any) -> int:
    if isinstance(restarts, bool) or not isinstance(restarts, int | np.integer) or restarts < 0:
        raise InvalidValueError(f"the number of restarts must be a whole number from 0 up, not {restarts!r}")
    return int(restarts)


class Tuner:
    """`parts` has the cases of each goal, by name. A caller may change their aims and add to them between calls.

    `review` is called after each search. It may change the aims too, and returns whether the design must follow.
    `is_short` says that no values were found that keep the aims, and `conflict` then names the goals at fault.
    """

    def __init__(
        self,
        soft: Sequence[Goal],
        hard: Sequence[Goal],
        start: Mapping[str, float],
        tolerance: float,
        seed: int,
        restarts: int = DEFAULT_RESTARTS,
        allows: Callable[[Mapping[str, float]], bool] | None = None,
    ) -> None:
        self.named, minimized = _named(soft, hard)
        parts = {name: goal.parts(name) for name, goal in self.named.items()}
        self._tunables = _tunables([part for group in parts.values() for part in group])
        self._shown = _tunables(list(self.named.values()))
        if not self._shown:
            raise InvalidValueError("there is nothing to tune: no goal depends on a tunable")
        self.parts = {
            name: [
                Cases(part, name if len(group) == 1 else f"{name}, channel {index}", list(self._tunables))
                for index, part in enumerate(group)
            ]
            for name, group in parts.items()
        }
        self._goals = [cases for group in self.parts.values() for cases in group]
        self.soft = [cases for name, group in self.parts.items() if name in minimized for cases in group]
        self._hard = [cases for cases in self._goals if cases.goal.limit]
        self._tolerance, self._seed, self._restarts = tolerance, seed, restarts
        self.pace = Pace()
        self.review: Callable[[], bool] = lambda: False
        self.conflict: tuple[str, ...] = ()
        self.is_short = False

        tunables = self._tunables.values()
        low, high = np.array([tunable.range for tunable in tunables]).T
        floor = np.array([t.scale * (0.01 if t.initial and t.range[0] * t.range[1] >= 0 else 1) for t in tunables])
        self._space = Space(low, high, floor, lambda x: allows is None or allows(self._values(x)))
        self.start = np.array(list(read_start(self._tunables, start).values()))
        self.design = Design(self.soft, self._hard, self._space, self.start, Budget(), seed)
        self._problems: dict[Cases, WorstCase] = {}
        self._examined: tuple[dict[str, float], float] = {}, 0.0
        self._found: dict[Cases, float] = {}
        self._seen: list[_Examined] = []
        self._round = 0
        self._woken: set[Cases] = set()

    def _values(self, x: Array) -> dict[str, float]:
        return dict(zip(self._tunables, map(float, x), strict=True))

    @property
    def values(self) -> dict[str, float]:
        return {name: value for name, value in self._values(self.design.x).items() if name in self._shown}

    @property
    def on_bound(self) -> dict[str, str]:
        """The tunables that are at an end of their range, with which end."""
        x, space = self.design.x, self._space
        near = _ON_BOUND * np.maximum(space.scale(x), space.scale(self.start))
        sides = zip(self._tunables, x - space.low <= near, space.high - x <= near, strict=True)
        return {name: "lower" if low else "upper" for name, low, high in sides if (low or high) and name in self._shown}

    def worst(self, name: str) -> float:
        """Return the largest value of a goal's parts that the last search has found."""
        return max(self._found[cases] for cases in self.parts[name])

    def bad_cases(self, name: str) -> list[Mapping[str, Any]]:
        """Return the worst case of each part of a goal that the last search has found, worst first."""
        problems = sorted(
            (self._problems[c] for c in self.parts[name] if c in self._problems), key=lambda p: -p.case.value
        )
        return [case for problem in problems for case in problem.bad_cases()[:1]]

    def examine(self, budget: Budget, effort: float = 0.0, is_whole: bool = True) -> dict[Cases, WorstCase]:
        """Search each goal's worst case at the present values, unless that is done already with this effort."""
        values = self._values(self.design.x)
        if self._examined[0] != values:
            self._problems, self._examined = {}, (values, 0.0)
        wanted = [cases for cases in self._goals if is_whole or cases not in self.design.resting]
        searched = [c for c in wanted if c not in self._problems or effort > self._examined[1]]
        for cases in (cases for cases in wanted if cases not in self._problems):
            target = Target(cases.norm, self._tolerance, cases.goal.limit)
            if cases.norm.kind == "h2" and cases in self._hard:
                # Insisting on the limit could take all the time, where aiming a little lower takes none.
                target = Target(cases.norm, min(self._tolerance, _H2_GAP))
            self._problems[cases] = cases.goal.problem(target, values, self._seed + self._round)
        effort = effort or self.pace.last_search_effort
        search_all([(self._problems[cases], cases.points) for cases in searched], budget, effort)
        self._examined = values, max(effort, self._examined[1]) if searched else self._examined[1]
        self._found |= {cases: math.inf if p.case.unstable else p.case.value for cases, p in self._problems.items()}
        return self._problems

    def _rest(self) -> None:
        """Set the hard goals aside that are far from their aims, unless they have been woken before."""
        distant = {
            cases for cases in self._hard if self._found[cases] < _DISTANT * cases.aim and cases not in self.soft
        }
        if len(distant) < len(self._hard):
            self.design.resting |= distant - self._woken

    def wake(self, cases: Cases) -> bool:
        """Let a goal take part for good, and return whether it was resting."""
        was_resting = cases in self.design.resting
        self.design.resting.discard(cases)
        self._woken.add(cases)
        return was_resting

    def optimize(self, budget: Budget) -> bool:
        """Go round until no search finds a worse case, and return whether the design is within the aims."""
        design, pace = self.design, self.pace
        design.budget, design.accuracy = budget, pace.accuracy
        design.levels = not pace.prunes or len(self._tunables) > _MANY_TUNABLES
        if not self._round:
            self._rate(budget, pace.search_effort)
            for cases, problem in self._problems.items():
                for point in problem.cases_above(0.0)[: pace.most_new_cases]:
                    cases.add(point)
        while self._round < _MOST_ROUNDS:
            self._round += 1
            budget.report(f"tuning on {sum(len(cases.points) for cases in self._goals)} cases")
            self.is_short = not design.solve()
            if self.is_short:
                if not is_stable(self._goals, design.x):
                    return False
                if self._rate(budget, pace.search_effort, is_whole=True)[1]:
                    continue
                self.conflict = self._names(self._hard)
                self.conflict = self._names(design.conflict())
                return False
            if pace.prunes:
                design.prune()
            has_new_aims = self._rate(budget, pace.search_effort)[1]
            if pace.prunes:
                self._rest()
            if self.add_cases() or has_new_aims:
                continue
            budget.report("tuning from other starts")
            if design.explore(self._restarts, pace.most_work):
                continue
            has_new_aims = self._rate(budget, pace.last_search_effort, is_whole=True)[1]
            if not (self.add_cases() or has_new_aims):
                return True
        return False

    def _names(self, goals: Sequence[Cases]) -> tuple[str, ...]:
        return tuple(name for name, group in self.parts.items() if any(cases in goals for cases in group))

    def add_cases(self) -> bool:
        """Add the cases found that break an aim or raise the objective, and return whether there was one."""
        design, added = self.design, False
        objective = max((design.value(cases) * cases.goal.weight for cases in self.soft), default=math.inf)
        objective *= 1 + max(_SETTLED, 10 * self.pace.accuracy)
        for cases, problem in self._problems.items():
            allowed = objective / cases.goal.weight if cases in self.soft else math.inf
            allowed = min(allowed, cases.aim * (1 + cases.leeway - ALLOWANCE / 2))
            if points := problem.cases_above(allowed):
                added |= self.wake(cases) + sum(map(cases.add, points[: self.pace.most_new_cases])) > 0
        if added and any(p.case.unstable for p in self._problems.values()) and len(self._goals[0].points) > 4:
            design.clearance = min(2 * design.clearance, 0.01)
        return added

    def return_to_best(self, budget: Budget) -> None:
        """After tuning that did not come to its end, take the best design that a search has examined.

        The last one is examined too. If it breaks a limit that an earlier one keeps, so are some between the two.
        """
        design, last = self.design, self.design.x
        if not any(cases.goal.system.parameters or cases.goal.system.dynamics for cases in self._goals):
            return  # The cases are complete, so the last design is the best.
        design.budget = budget
        with budget.spending():
            self._rate(budget, _KNOWN_CASES_ONLY)
            with (share := budget.portion(0.3)).spending():
                self._rate(share, self.pace.search_effort)
            safe = min(self._seen, key=_Examined.rank)
            if safe.excess <= 1 and self._seen[-1].objective < safe.objective:
                self.add_cases()
                for way in _RETREATS:
                    design.move_to(between(safe.x, last, way).clip(self._space.low, self._space.high), design.history)
                    if self._space.allows(design.x) and self._rate(budget, _KNOWN_CASES_ONLY)[0].excess <= 1:
                        break
        best = min(reversed(self._seen), key=_Examined.rank, default=None)
        if best and not (self.is_short and best.excess > 1):
            design.move_to(best.x, best.history)
        else:
            design.move_to(last, design.history)

    def _rate(self, budget: Budget, effort: float, is_whole: bool = False) -> tuple[_Examined, bool]:
        """Examine the present design and review the aims. Return its record, and whether they have changed."""
        self.examine(budget, effort, is_whole)
        budget.check()
        has_changed, found, design = self.review(), self._found, self.design
        excess = max((found[cases] / (cases.aim * (1 + cases.leeway)) for cases in self._hard), default=0.0)
        objective = max((found[cases] * cases.goal.weight for cases in self.soft), default=0.0)
        record = _Examined(design.x, math.inf if math.inf in found.values() else excess, objective, design.history)
        self._seen = [*(each for each in self._seen if not np.array_equal(each.x, design.x)), record]
        return record, has_changed


def _tunables(goals: Sequence[Goal]) -> dict[str, Tunable]:
    """Goals share their tunables by name. Each has its own parameters, so several models may use the same names."""
    names = {name for goal in goals for name in goal.system.tunables}
    shared = by_name(q for goal in goals for name, q in goal.system.quantities.items() if name in names)
    return {name: quantity for name, quantity in shared.items() if isinstance(quantity, Tunable)}


def _named(soft: Sequence[Goal], hard: Sequence[Goal]) -> tuple[dict[str, Goal], set[str]]:
    """Return the goals by name, and the names of the soft ones."""
    given: dict[str, Goal] = {}
    named, minimized = {}, set()
    for title, goals in {"minimize": soft, "subject_to": hard}.items():
        for index, goal in enumerate(goals):
            with within(title, index):
                if not isinstance(goal, Goal):
                    raise InvalidValueError(f"this must be an H2 or Hinf goal, Poles or DiskMargin, not {goal!r}")
                if given.setdefault(name := goal.name or f"{title}[{index}]", goal) is not goal:
                    raise InvalidValueError(f"two goals are named {goal.name!r}")
                named[name] = goal if title == "minimize" else goal.as_hard()
                minimized |= {name} if title == "minimize" else set()
    if not named:
        raise InvalidValueError("there is no goal: give one to minimise, or one with a limit")
    return named, minimized
