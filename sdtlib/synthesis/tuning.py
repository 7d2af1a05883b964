"""Robust tuning of a fixed structure: optimise on a few cases, search for a worse one, add it, and prove the result.

This is the inner relaxation of Apkarian, Dao and Noll (2015).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..analysis.worst_case.gain import WorstCase, prove_all, search_all
from ..bounding.bounds import DEFAULT_TOLERANCE, Bounds, read_tolerance
from ..bounding.sweep import Target
from ..common.arguments import finite
from ..common.budget import Budget, Progress, Workers
from ..common.display import Printable
from ..common.errors import InvalidValueError, unknown_name, within
from ..common.guard import entry_point
from ..common.limits import all_met
from ..lft.expression import Tunable, by_name
from ..numerics.linear import Array
from .cases import Cases
from .design import ALLOWANCE, Design, Iteration
from .goals import Goal
from .minimax import Space
from .scaled import coverage
from .stabilization import is_stable

DEFAULT_RESTARTS = 4
_MOST_ROUNDS = 60
_MOST_PRINTED = 24
_H2_GAP = 1e-3
_SETTLED = 1e-4
"""A soft goal's cases are complete when the search raises its value by less than this share."""


@dataclass(frozen=True)
class Tuning(Printable):
    """The tuned `values`, and what is known of them.

    `objective` is the largest weighted soft goal that was found: an estimate from below, or None if there is no soft
    goal. `goals` has the bounds of each goal, by name. `met` is True if stability and every limit are proven, False if
    a case breaks one, and None otherwise. `conflict` names hard goals that no values were found to meet together.
    `history` has the objective and the worst constraint at each step.
    """

    values: dict[str, float]
    objective: float | None
    goals: dict[str, Bounds]
    met: bool | None
    conflict: tuple[str, ...]
    message: str
    history: tuple[Iteration, ...] = field(default=(), repr=False, compare=False)

    def __str__(self) -> str:
        values = ", ".join(f"{name} = {value:.6g}" for name, value in self.values.items())
        values = values if len(self.values) <= _MOST_PRINTED else f"{len(self.values)} tunables"
        return "\n".join([self.message, values, *(f"{name}: {bounds}" for name, bounds in self.goals.items())])


@entry_point
def tune(
    minimize: Goal | Sequence[Goal] = (),
    subject_to: Goal | Sequence[Goal] = (),
    *,
    start: Mapping[str, float] | None = None,
    restarts: int = DEFAULT_RESTARTS,
    prove: bool = True,
    tolerance: float = DEFAULT_TOLERANCE,
    time_limit: float | None = None,
    seed: int = 0,
    workers: Workers = 1,
    progress: Progress | None = None,
) -> Tuning:
    """Choose the tunables that lower the soft goals and keep the hard ones within their limits, for all parameters.

    The optimum is local, and the same seed gives the same result. An unstable start is stabilised first.

    Parameters
    ----------
    minimize, subject_to
        `H2`, `Hinf`, `Poles` and `DiskMargin` goals, which may be about different models. The largest weighted soft
        goal is lowered. A limit on a soft goal is kept too.
    start
        Values from which to start, in place of the initial ones.
    restarts
        How many random starts around the first optimum are tried, in search of a better one.
    prove
        Whether to certify the result, to `tolerance`. A case that the proof turns up goes back into the tuning.
    tolerance
        The relative gap between the bounds at which a proof stops.
    time_limit
        Seconds, 600 by default. After it, or after Ctrl-C, the best values so far are returned.
    seed
        Seeds all that is random. The same seed gives the same result.
    workers
        The number of local processes, or an executor such as that of a Dask client.
    progress
        Called with the name of each stage, and the share of it that is done or None.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> gain = sdt.Tunable("gain", 0.0)
    >>> pole = sdt.Parameter("pole", 1, percent=50)
    >>> error = sdt.feedback(1 / (sdt.s - pole), gain)
    >>> result = sdt.tune(minimize=[sdt.Hinf(gain)], subject_to=[sdt.Hinf(error, limit=0.5)])
    >>> round(result.values["gain"], 2), result.met
    (3.5, True)
    """
    soft, hard = ([goals] if isinstance(goals, Goal) else list(goals) for goals in (minimize, subject_to))
    with Budget(time_limit, workers, progress) as budget:
        return Tuner(soft, hard, start or {}, read_tolerance(tolerance), seed, restarts).run(budget, prove)


class Tuner:
    def __init__(
        self,
        soft: Sequence[Goal],
        hard: Sequence[Goal],
        start: Mapping[str, float],
        tolerance: float,
        seed: int,
        restarts: int = DEFAULT_RESTARTS,
        allows: Callable[[Mapping[str, float]], bool] | None = None,
        own: Mapping[str, float] | None = None,
        problems: Mapping[str, Callable[[Target, Mapping[str, float], int], WorstCase]] | None = None,
    ) -> None:
        """`own` has the tolerances of the goals, by name, that do not take `tolerance`.

        `problems` take the place of `Goal.problem`, by name. A goal's system may then be a stand-in for what is proven.
        """
        self._named, minimized = _named(soft, hard)
        parts = {name: goal.parts(name) for name, goal in self._named.items()}
        self._tunables = _tunables([part for group in parts.values() for part in group])
        self._shown = _tunables(list(self._named.values()))
        if not self._shown:
            raise InvalidValueError("there is nothing to tune: no goal depends on a tunable")
        self._owners = {
            Cases(part, name if len(group) == 1 else f"{name}, channel {index}", list(self._tunables)): name
            for name, group in parts.items()
            for index, part in enumerate(group)
        }
        self._goals, self._allows = list(self._owners), allows
        self._soft = [cases for cases, name in self._owners.items() if name in minimized]
        self._hard = [cases for cases in self._goals if cases.goal.limit]
        self._start, self._seed = self._read_start(start), seed
        self._tolerances = {cases: (own or {}).get(name, tolerance) for cases, name in self._owners.items()}
        self._restarts, self._makers = restarts, problems or {}
        self._fallback: tuple[dict[str, float], dict[Cases, WorstCase]] | None = None
        self._conflict: tuple[str, ...] = ()
        self._problems: tuple[dict[str, float], dict[Cases, WorstCase]] = ({}, {})

    def _read_start(self, start: Mapping[str, float]) -> list[float]:
        for name, value in start.items():
            if name not in self._tunables:
                raise unknown_name("tunable", name, self._tunables)
            low, high = self._tunables[name].range
            if not low <= finite(value, name) <= high:
                raise InvalidValueError(f"{name} = {value:g} lies outside its range [{low:g}, {high:g}]")
        return [float(start.get(name, tunable.initial)) for name, tunable in self._tunables.items()]

    def run(self, budget: Budget, prove: bool) -> Tuning:
        tunables = self._tunables.values()
        low, high = np.array([tunable.range for tunable in tunables]).T
        floor = np.array([t.scale * (0.01 if t.initial and t.range[0] * t.range[1] >= 0 else 1) for t in tunables])
        early = budget.portion(0.7 if prove else 0.95)
        space = Space(low, high, floor, lambda x: self._allows is None or self._allows(self._values(x)))
        design = Design(self._soft, self._hard, space, np.array(self._start), early, self._seed)
        with early.spending():
            self._alternate(design, early, budget if prove else None)
        # With nothing uncertain, the cases are complete, so a point from a search that was cut short is safe.
        if (
            early.expired
            and self._fallback
            and any(c.goal.system.parameters or c.goal.system.dynamics for c in self._goals)
        ):
            self._problems = self._fallback
            design.return_to_anchor()
        problems = self._examine(design, budget, self._seed)
        if prove:
            prove_all({cases.name: problem for cases, problem in problems.items()}, budget)
        return self._result(design, {cases: problem.bounds() for cases, problem in problems.items()})

    def _values(self, x: Array) -> dict[str, float]:
        return dict(zip(self._tunables, map(float, x), strict=True))

    def _examine(self, design: Design, budget: Budget, seed: int, effort: float = 1.0) -> dict[Cases, WorstCase]:
        """Search each goal's worst case at the present values, unless that is done already."""
        values = self._values(design.x)
        if self._problems[0] != values:
            problems = {}
            for cases in self._goals:
                target = Target(cases.norm, self._tolerances[cases], cases.goal.limit)
                if cases.norm.kind == "h2" and cases in self._hard:
                    # Insisting on the limit could take all the time, where aiming a little lower takes none.
                    target = Target(cases.norm, min(self._tolerances[cases], _H2_GAP))
                problems[cases] = self._makers.get(self._owners[cases], cases.goal.problem)(target, values, seed)
            search_all([(problem, cases.points) for cases, problem in problems.items()], budget, effort)
            self._problems = values, problems
        return self._problems[1]

    def _alternate(self, design: Design, budget: Budget, proving: Budget | None) -> None:
        for cases, problem in self._examine(design, budget, self._seed, 0.5).items():
            for point in problem.cases_above(0.0):
                cases.add(point)
        for index in range(1, _MOST_ROUNDS):
            budget.report(f"tuning on {sum(len(cases.points) for cases in self._goals)} cases")
            if not design.solve():
                if is_stable(self._goals, design.x):
                    self._conflict = self._names(self._hard)
                    self._conflict = self._names(design.conflict())
                return
            problems = self._examine(design, budget, self._seed + index, 0.5)
            if self._add_cases(design, problems):
                continue
            search_all([(problem, ()) for problem in problems.values()], budget, 1.0)
            if self._add_cases(design, problems):
                continue
            self._fallback = self._problems
            budget.report("tuning from other starts")
            if design.explore(self._restarts):
                continue
            if proving:
                prove_all({cases.name: problem for cases, problem in problems.items()}, proving.portion(0.6))
            if self._add_cases(design, problems):
                continue
            if not (proving and self._tighten_aims(problems)):
                return

    def _names(self, goals: Sequence[Cases]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self._owners[cases] for cases in goals))

    def _tighten_aims(self, problems: Mapping[Cases, WorstCase]) -> bool:
        """Aim further inside the limits that were not proven, and return whether that is worth another round."""
        retry = False
        for cases in self._hard:
            bounds, limit = problems[cases].bounds(), cases.goal.limit or math.inf
            upper = bounds.upper if cases.goal.has_proof else bounds.lower
            if upper > limit and cases.aim > 0.5 * limit:
                # Tuning is unlikely to change the gap, or the time that the proof takes, by much.
                gap = upper / (problems[cases].case.value or upper) if upper < math.inf else 1.0
                retry |= upper < math.inf or cases.aim > 0.99 * limit
                cases.aim = min(cases.aim, limit / gap) * (0.999 if upper < math.inf else 0.98)
        return retry

    def _add_cases(self, design: Design, problems: Mapping[Cases, WorstCase]) -> bool:
        """Add the cases found that break a limit or raise the objective, and return whether there was one."""
        objective = max((design.value(cases) * cases.goal.weight for cases in self._soft), default=math.inf)
        added = False
        for cases, problem in problems.items():
            allowed = objective * (1 + _SETTLED) / cases.goal.weight if cases in self._soft else math.inf
            allowed = min(allowed, cases.aim * (1 - ALLOWANCE / 2))
            added |= sum(cases.add(point) for point in problem.cases_above(allowed)) > 0
        if added and any(problem.case.unstable for problem in problems.values()) and len(self._goals[0].points) > 4:
            design.clearance = min(2 * design.clearance, 0.01)
        return added

    def _result(self, design: Design, found: Mapping[Cases, Bounds]) -> Tuning:
        goals = {
            name: goal.combine([bounds for cases, bounds in found.items() if self._owners[cases] == name])
            for name, goal in self._named.items()
        }
        met = all_met(bounds.meets(self._named[name].limit) for name, bounds in goals.items())
        is_short = any(bounds.meets(cases.goal.limit) is False for cases, bounds in found.items())
        conflict = self._conflict if is_short else ()
        if any(bounds.stable is False for bounds in found.values()):
            message = "No values were found that keep every case stable. Widen the ranges or change the structure."
        elif len(conflict) > 1:
            message = f"These goals conflict: {', '.join(conflict)}. No values were found that meet them together."
        elif conflict:
            message = f"No values were found that meet {conflict[0]}, even on its own."
        else:
            message = {
                True: "Stability and every limit are proven for all parameter values.",
                False: "Tuning stopped before it met every limit.",
                None: "No case was found that breaks a limit, but that is not proven.",
            }[met]
        if met:
            met, message = coverage([(name, self._named[name], goals[name]) for name in goals]) or (met, message)
        objective = max((found[cases].lower * cases.goal.weight for cases in self._soft), default=None)
        values = {name: value for name, value in self._values(design.x).items() if name in self._shown}
        return Tuning(values, objective, goals, met, conflict, message, design.history)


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
