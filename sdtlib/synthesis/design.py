"""The best tunables for a finite set of cases: first stable, then within the limits, then as low as possible."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..common.budget import Budget, OutOfTime
from ..numerics.linear import Array, nonzero
from .cases import Cases
from .idle_poles import IdlePoles
from .leveling import Leveling
from .minimax import Minimax, Piece, Space, largest
from .responses import References, Responses
from .stabilization import is_stable, stabilize
from .starts import between, spread_over

ALLOWANCE = 1e-4
"""Limits are aimed at from this share inside, so that a proof has room."""
_RESTARTS = 4
_FINE, _COARSE = 2e-6, 3e-5
"""Gains in the objective's logarithm at which descents stop: with known curvature, and from a fresh start."""
_MOST_STEPS = 400
_FIRST_STEPS = 40
"""Quasi-Newton steps on peak gains: leveling goes on from there."""
_FEW = 3
"""So few tunables need no leveling."""
_MOST_FAILURES = 3
_NUDGE = 0.05
"""If new cases worsen the objective's logarithm by more than this, tuning is also tried from its anchor."""
_NOISE = 1e-11
"""Below this share of the strongest tunable's effect, that of another is taken for rounding."""
_SAMPLES_PER_START = 16
"""A sample costs as much as a third of a step, and a descent takes some fifty steps."""
_ACTIVE = 0.9
"""A case below this share of its goal's level is not worth evaluating at every step."""
_WORTHWHILE = 1e-3
"""A restart counts as better only if it gains this much in the logarithm, and does not just creep further."""


@dataclass(frozen=True)
class Iteration:
    """One step of tuning, on the number of `cases` known by then. New cases can raise both figures.

    `objective` is the largest weighted soft goal, and `constraint` the largest ratio of a hard goal to its limit.
    Each is None where it was not evaluated.
    """

    objective: float | None
    constraint: float | None
    cases: int


@dataclass(frozen=True)
class _Candidate:
    """Tunables, with the logarithms of the largest ratio of a norm to its limit and of the objective."""

    x: Array
    excess: float
    objective: float = math.inf
    curvature: Array | None = None
    history: tuple[Iteration, ...] = ()

    def rank(self) -> tuple[bool, float]:
        return (True, self.excess) if self.excess >= 0 else (False, self.objective)


def _trail(descents: Sequence[Minimax]) -> list[tuple[float, float]]:
    return [levels for index, descent in enumerate(descents) for levels in descent.trail[index > 0 :]]


class Design:
    """Holds the present tunables `x`, which stay valid if the budget runs out.

    Poles keep a damping of `clearance`. A descent may stop once a step gains less than the share `accuracy`. `work`
    counts the evaluations of cases, in units of about a second. Unless it `levels`, only quasi-Newton steps are
    taken, which cost less than half as much. Goals that are `resting` are not evaluated.
    """

    def __init__(
        self, soft: Sequence[Cases], hard: Sequence[Cases], space: Space, x: Array, budget: Budget, seed: int
    ) -> None:
        self.soft, self.hard = soft, hard
        self.goals = list(dict.fromkeys([*soft, *hard]))
        self.clearance = 1e-4
        self._may_renew = self._may_scatter = bool(soft)
        self._anchor = x
        self._best = _Candidate(x, math.inf)
        self._space, self.budget = space, budget
        self.work, self.accuracy, self.levels = 0.0, 0.0, True
        self.resting: set[Cases] = set()
        self._pressures: list[tuple[float, float]] = []
        self._random = np.random.default_rng(seed)

    @property
    def x(self) -> Array:
        return self._best.x

    @property
    def history(self) -> tuple[Iteration, ...]:
        """The steps so far, without those of starts that led nowhere."""
        return self._best.history

    def _pieces(self, x: Array, soft: Mapping[Cases, float], hard: Mapping[Cases, float]) -> list[Piece] | None:
        """Return the goals `soft` and `hard`, each over its reference, or None if any case of any goal is unstable."""
        self.budget.check()
        pieces: list[Piece] = []
        for cases in (cases for cases in self.goals if cases not in self.resting):
            self.work += cases.work
            systems = cases.systems(x)
            if systems is None or any(system.unstable_pole is not None for system in systems):
                return None
            pieces += cases.norms(systems, "soft", soft[cases]) if cases in soft else ()
            pieces += cases.norms(systems, "hard", hard[cases]) if cases in hard else ()
            pieces += cases.guards(systems, self.clearance)
        return pieces if all(np.isfinite(piece.gradient).all() for piece in pieces) else None

    def _fitted(self, x: Array) -> Space:
        """Return the space, with the size of a typical change mended where it is far from what the loops respond to."""
        space = self._space
        loops, changes = np.max([cases.leverages(x) for cases in self.goals], axis=0)
        loops = np.where(loops * space.scale(x) > _NOISE * (loops * space.scale(x)).max(), loops, 0.0)
        is_weak = np.maximum(loops, changes) * space.scale(x) < 0.01
        is_coarse = (loops * space.floor > 10) & (space.floor > 10 * np.abs(x))
        fitting = 0.3 / nonzero(np.where(is_weak, np.maximum(loops, changes), loops))
        floor = np.where((loops > 0) & (is_weak | is_coarse), fitting, space.floor)
        if (is_raised := floor > np.maximum(space.floor, np.abs(x))).sum() > 1:
            # Two factors of a product are each weak while the other is small, but must not both make up for that.
            change = np.where(is_raised, floor * np.sin(1 + np.arange(len(x)) ** 2), 0.0)
            probe = np.clip(x + change, space.low, space.high)
            effects = np.max([cases.leverages(probe)[1] for cases in self.goals], axis=0) * floor
            floor = np.where(is_raised, np.maximum(floor / np.sqrt(np.maximum(effects, 1)), space.floor), floor)
        return replace(space, floor=floor)

    def _limits(self, goals: Sequence[Cases], factor: float = 1.0) -> dict[Cases, float]:
        return {cases: factor * cases.aim for cases in goals}

    def _stages(self, references: References, x: Array, curvature: Array | None) -> Iterator[tuple[Minimax, int]]:
        """Yield descents, each with its most steps, and each from where the one before has ended."""
        evaluate = functools.partial(self._pieces, soft=references["soft"], hard=references["hard"])
        descent = Minimax(evaluate, self._fitted(x), x, curvature)
        is_known = curvature is not None or not self.levels
        if is_known or len(x) <= _FEW or not any(cases.has_peaks for cases in references["soft"]):
            yield descent, _MOST_STEPS
            return
        yield descent, _FIRST_STEPS
        if descent.pieces:
            yield (leveling := Leveling(evaluate, self._fitted(descent.x), descent.x, references)), _MOST_STEPS
            self._pressures = leveling.pressures
            if leveling.was_hampered:
                yield Minimax(evaluate, self._fitted(leveling.x), leveling.x, descent.curvature), _MOST_STEPS

    def _run(
        self,
        stages: Iterable[tuple[Minimax, int]],
        outcome: Callable[[list[Minimax]], _Candidate],
        accuracy: float,
        good_enough: float = -math.inf,
        is_kept: bool = True,
    ) -> _Candidate:
        """Run descents. If one is cut short, what they have gained is not lost."""
        done: list[Minimax] = []
        try:
            for descent, most_steps in stages:
                done.append(descent)
                descent.run(max(accuracy, self.accuracy), most_steps, good_enough)
        except (OutOfTime, KeyboardInterrupt):
            if done and is_kept:
                self._consider(outcome(done))
            raise
        return outcome(done)

    def _iteration(self, objective: float | None, excess: float) -> Iteration:
        return Iteration(
            None if objective is None else math.exp(objective),
            math.exp(excess) if self.hard else None,
            sum(len(cases.points) for cases in self.goals),
        )

    def _approach(self, goals: Sequence[Cases], start: _Candidate) -> _Candidate:
        """Stabilise, then lower the largest ratio of a norm to its limit until it is below 1, or at its lowest."""
        x = stabilize(self.goals, self._fitted(start.x), start.x, self.budget)
        if x is None or not goals:
            return _Candidate(start.x if x is None else x, math.inf if x is None else -math.inf, history=start.history)

        def outcome(done: list[Minimax]) -> _Candidate:
            history = (*start.history, *(self._iteration(None, excess) for excess, _ in _trail(done)))
            return _Candidate(done[-1].x, largest(done[-1].pieces, "soft", math.inf), history=history)

        # A point that meets only some limits must never be kept.
        stages = self._stages({"soft": self._limits(goals), "hard": {}}, x, None)
        return self._run(stages, outcome, 1e-6, -ALLOWANCE, is_kept=len(goals) == len(self.hard))

    def _descend(self, start: _Candidate, aim: float, curvature: Array | None = None) -> _Candidate:
        """Lower the soft goals, with the logarithm of each hard goal over its limit held at `aim` or below."""

        def outcome(done: list[Minimax]) -> _Candidate:
            if not (trail := _trail(done)):
                return _Candidate(start.x, math.inf, history=start.history)
            history = (*start.history, *(self._iteration(soft, hard + aim) for soft, hard in trail))
            objective, excess = trail[-1]
            return _Candidate(done[-1].x, excess + aim, objective, done[0].curvature, history)

        references: References = {"soft": self._weights(), "hard": self._limits(self.hard, math.exp(aim))}
        return self._run(self._stages(references, start.x, curvature), outcome, _COARSE if curvature is None else _FINE)

    def _weights(self) -> dict[Cases, float]:
        return {cases: 1 / cases.goal.weight for cases in self.soft}

    def _revived(self) -> Array | None:
        """Return `x` with an idle pole moved to a frequency that holds the peak gains up, if there is such a pole."""
        references: References = {"soft": self._weights(), "hard": self._limits(self.hard)}
        is_short, level = self._best.rank()
        references = {"soft": references["hard"], "hard": {}} if is_short else references
        if not (self._pressures and math.isfinite(level) and any(cases.has_peaks for cases in references["soft"])):
            return None
        idle = IdlePoles(Responses(self.x, references, {"soft": level, "hard": 0.0}), self._fitted(self.x), self.x)
        if not len(idle.poles):
            return None
        frequencies, weights = np.transpose(self._pressures).clip(1e-300)
        frequency = self._random.choice(frequencies, p=weights / weights.sum()) * self._random.lognormal(0, 0.5)
        return idle.relocate(self._random.choice(idle.poles), frequency, self._random, self.budget)

    def _renew(self) -> bool:
        """Descend again with an idle pole moved, as long as that gains something, and say whether it has."""
        first, failures = self._best, 0
        is_short = first.excess >= 0
        while failures < _MOST_FAILURES and is_short == (self._best.excess >= 0):
            if (start := self._revived()) is None:
                break
            excess = self._best.excess - _WORTHWHILE
            has_gained = self._consider(self._from(start)) and not (is_short and self._best.excess > excess)
            failures = 0 if has_gained else failures + 1
        return self._best is not first

    def _from(self, start: Array) -> _Candidate:
        if not self._space.allows(start):
            return _Candidate(self.x, math.inf, history=self.history)
        x = stabilize(self.goals, self._fitted(start), start, self.budget)
        stable = _Candidate(start if x is None else x, math.inf, history=self.history)
        if x is None:
            return stable
        if self.soft:
            # The soft goals go first even from outside the limits: on their own, the limits reward extreme gains.
            stable = self._descend(stable, -ALLOWANCE)
            if stable.excess < -0.75 * ALLOWANCE:
                return stable
        nearest = self._approach(self.hard, stable)
        if nearest.excess >= 0 or not self.soft:
            return nearest
        return min(nearest, self._descend(nearest, max(nearest.excess, -ALLOWANCE)), key=_Candidate.rank)

    def _scattered(self, center: Array, spread: float) -> Array:
        """Return a random point around `center`. A sign may change only where the range allows it."""
        space = self._fitted(center)
        noise = spread * self._random.standard_normal((2, len(center)))
        shift = noise[1] * space.scale(center) * ((center == 0) | ((space.low < 0) & (space.high > 0)))
        moved = center * np.exp(noise[0]) + np.where(center == space.low, np.abs(shift), shift)
        return np.clip(moved, space.low, space.high)

    def _consider(self, candidate: _Candidate) -> bool:
        """Take the candidate if it is clearly better, since small gains are not worth new worst cases."""
        better = replace(candidate, objective=candidate.objective + _WORTHWHILE).rank() < self._best.rank()
        self._best = candidate if better else self._best
        return better

    def solve(self) -> bool:
        """Improve `x` for the present cases, and return whether it makes them all stable and within the limits."""
        pieces = self._pieces(self.x, self._limits(self.hard), {})
        shaken = not pieces or largest(pieces, "soft") > _NUDGE
        before, self._best = self._best, _Candidate(self.x, math.inf, history=self.history)
        self._best = self._from(self.x)
        # If new cases have upset the design, it may have strayed into a valley that only the old ones allowed.
        if before.x is not self._anchor and (shaken or self._best.objective > before.objective + _NUDGE):
            self._consider(self._from(self._anchor))
        if self._best.excess == math.inf and self._anchor.any():
            # Gains that are far too high are easier to stabilise from below.
            self._consider(self._from(np.clip(0.0, self._space.low, self._space.high)))
        if self._best.excess >= 0:
            self._renew()
        for attempt in range(3 * _RESTARTS):
            if self._best.excess < 0 or (attempt >= _RESTARTS and self._best.excess < math.inf):
                break
            self._consider(self._from(self._scattered(self._anchor, 0.5 * (1 + attempt % 4))))
        if self._best.excess < 0 and self._best.curvature is not None:
            polished = self._descend(self._best, -ALLOWANCE, self._best.curvature)
            self._best = polished if polished.excess < -0.75 * ALLOWANCE else self._best
        return self._best.excess < 0

    def explore(self, count: int, most_work: float = math.inf) -> bool:
        """Keep `x` as the point to fall back on, and say whether a descent from elsewhere did better.

        The first call moves idle poles. The first in which that gains nothing tries `count` other starts, as long as
        `work` is below `most_work`: in turn one from across the ranges, and one near `x`.
        """
        self._anchor = self.x
        may_renew, self._may_renew = self._may_renew, False
        if may_renew and self.work < most_work and self._renew():
            return True
        count, self._may_scatter = count if self._may_scatter else 0, False
        first, accuracy = self._best, self.accuracy
        distant = self._promising((count + 1) // 2) if count and self.work < most_work else []
        self.accuracy *= 10  # These descents only have to show which valley is the deepest.
        try:
            for index in range(count):
                if self.work < most_work:
                    start = distant.pop(0) if distant and index % 2 == 0 else self._scattered(self.x, 0.5)
                    self._consider(self._from(start if self.levels else self._stable_towards(start)))
        finally:
            self.accuracy = accuracy
        return self._best is not first

    def _stable_towards(self, start: Array) -> Array:
        """Return a stable point on the way from `x` to a start. On a large model, to stabilise that costs too much."""
        points = (between(self.x, start, share).clip(self._space.low, self._space.high) for share in (1, 0.5, 0.2))
        return next((point for point in points if is_stable(self.goals, point)), self.x)

    def _promising(self, count: int) -> list[Array]:
        """Return the best of some points that are spread over the ranges, judged by one case of each goal."""
        rated = []
        for x in spread_over(self._fitted(self._anchor), self._anchor, _SAMPLES_PER_START * count, self._random):
            self.budget.check()
            values = {cases: self._values(cases, x, slice(-1, None))[0] for cases in self.goals}
            if max(values.values()) < math.inf and self._space.allows(x):
                objective = max(values[cases] * cases.goal.weight for cases in self.soft)
                excess = max([1.0, *(values[cases] / cases.aim for cases in self.hard)])
                rated.append((objective * excess, x))
        return [x for _, x in sorted(rated, key=lambda pair: pair[0])[:count]]

    def move_to(self, x: Array, history: tuple[Iteration, ...]) -> None:
        self._best = _Candidate(x, math.inf, history=history)

    def restart(self, x: Array) -> None:
        """Go on from `x`, and forget the point to fall back on."""
        self._anchor = x
        self.move_to(x, self.history)

    def prune(self) -> None:
        """Drop the cases that are far from holding the design back. A search brings one back if it does again."""
        values = {cases: self._values(cases, self.x) for cases in self.goals}
        objective = max((max(values[cases]) * cases.goal.weight for cases in self.soft), default=math.inf)
        for cases, own in values.items():
            level = min(cases.aim, objective / cases.goal.weight if cases in self.soft else math.inf)
            cases.keep([value >= min(_ACTIVE * level, max(own)) for value in own])

    def _values(self, cases: Cases, x: Array, chosen: slice = slice(None)) -> list[float]:
        """Return the norm of a goal in each of the `chosen` cases, which is infinite if that is unstable."""
        count = len(cases.points[chosen])
        self.work += cases.work * count / len(cases.points)
        systems = cases.systems(x, chosen)
        if systems is None or any(system.unstable_pole is not None for system in systems):
            return [math.inf] * count
        return [math.exp(largest(list(cases.norms([system], "soft", 1.0)), "soft", -math.inf)) for system in systems]

    def value(self, cases: Cases) -> float:
        """Return the largest norm of a goal on its present cases."""
        return max(self._values(cases, self.x))

    def conflict(self) -> list[Cases]:
        """Return hard goals that were not met together, although they are as soon as any one of them is left out."""
        needed = list(self.hard)
        for cases in self.hard:
            others = [other for other in needed if other is not cases]
            if others and all(
                self._approach(others, _Candidate(x, math.inf)).excess >= 0 for x in (self.x, self._anchor)
            ):
                needed = others
        return needed
