"""Robust tuning of a fixed structure against goals, with a proof of the result."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ..analysis.worst_case.gain import prove_all
from ..bounding.bounds import DEFAULT_TOLERANCE, Bounds, StopReason, read_tolerance, stop_reason
from ..common.budget import Budget, Progress, Workers
from ..common.display import Printable
from ..common.guard import entry_point
from ..common.limits import all_met
from .cases import Cases
from .design import Iteration
from .goals import Goal
from .scaled import coverage
from .tuner import DEFAULT_RESTARTS, Tuner, read_restarts

_MOST_PRINTED = 24


@dataclass(frozen=True)
class Tuning(Printable):
    """The tuned `values`, and what is known of them.

    `objective` is the largest weighted soft goal that was found: an estimate from below, or None if there is no soft
    goal. `goals` has the bounds of each goal, by name. `met` is True if stability and every limit are proven, False if
    a case breaks one, and None otherwise. `conflict` names hard goals that no values were found to meet together.
    `history` has the objective and the worst constraint at each step. `stopped_by` is "tolerance" if the tuning came to
    its end, and else says what cut it short. `on_bound` says "lower" or "upper" for each tunable that is at an end of
    its range.
    """

    values: dict[str, float]
    objective: float | None
    goals: dict[str, Bounds]
    met: bool | None
    conflict: tuple[str, ...]
    message: str
    history: tuple[Iteration, ...] = field(default=(), repr=False, compare=False)
    stopped_by: StopReason = field(default="tolerance", repr=False, compare=False, kw_only=True)
    on_bound: dict[str, str] = field(default_factory=dict, repr=False, compare=False, kw_only=True)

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
        How many other starts are tried, in search of a better optimum: in turn across the ranges and near the first.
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
        tuner = Tuner(soft, hard, start or {}, read_tolerance(tolerance), seed, read_restarts(restarts))
        return _tuned(tuner, budget, prove)


def _tuned(tuner: Tuner, budget: Budget, prove: bool) -> Tuning:
    early = budget.portion(0.7 if prove else 0.95)
    with early.spending():
        while tuner.optimize(early) and prove:
            prove_all({cases.name: problem for cases, problem in tuner.examine(early).items()}, budget.portion(0.6))
            if not (tuner.add_cases() or _tighten_aims(tuner, early)):
                break
    was_cut_short = early.expired
    if was_cut_short or tuner.is_short:
        tuner.return_to_best(budget)
    problems = tuner.examine(budget)
    if prove:
        prove_all({cases.name: problem for cases, problem in problems.items()}, budget)
    found = {cases: problem.bounds() for cases, problem in problems.items()}
    return _result(tuner, found, stop_reason(False, early) if was_cut_short else "tolerance")


def _tighten_aims(tuner: Tuner, budget: Budget) -> bool:
    """Aim further inside the limits that were not proven, and return whether that is worth another round."""
    retry = False
    for cases, problem in tuner.examine(budget).items():
        bounds, limit = problem.bounds(), cases.goal.limit or math.inf
        upper = bounds.upper if cases.goal.has_proof else bounds.lower
        if upper > limit and cases.aim > 0.5 * limit:
            # Tuning is unlikely to change the gap, or the time that the proof takes, by much.
            gap = upper / (problem.case.value or upper) if upper < math.inf else 1.0
            retry |= upper < math.inf or cases.aim > 0.99 * limit
            cases.aim = min(cases.aim, limit / gap) * (0.999 if upper < math.inf else 0.98)
    return retry


def _result(tuner: Tuner, found: Mapping[Cases, Bounds], stopped_by: StopReason) -> Tuning:
    goals = {name: goal.combine([found[cases] for cases in tuner.parts[name]]) for name, goal in tuner.named.items()}
    met = all_met(bounds.meets(tuner.named[name].limit) for name, bounds in goals.items())
    is_short = any(bounds.meets(cases.goal.limit) is False for cases, bounds in found.items())
    conflict = tuner.conflict if is_short else ()
    if met is False:
        message = failure_message(conflict, any(bounds.stable is False for bounds in found.values()))
    elif met:
        proven = "Stability and every limit are proven for all parameter values."
        met, message = coverage([(name, tuner.named[name], goals[name]) for name in goals]) or (met, proven)
    else:
        message = "No case was found that breaks a limit, but that is not proven."
    objective = max((found[cases].lower * cases.goal.weight for cases in tuner.soft), default=None)
    message = " ".join(filter(None, [message, remarks(stopped_by, tuner.on_bound)]))
    extras: dict[str, Any] = {"stopped_by": stopped_by, "on_bound": tuner.on_bound}
    return Tuning(tuner.values, objective, goals, met, conflict, message, tuner.design.history, **extras)


def failure_message(conflict: Sequence[str], is_unstable: bool) -> str:
    """Say why tuning has ended with a limit broken."""
    if is_unstable:
        return "No values were found that keep every case stable. Widen the ranges or change the structure."
    if len(conflict) > 1:
        return f"These goals conflict: {', '.join(conflict)}. No values were found that meet them together."
    if conflict:
        return f"No values were found that meet {conflict[0]}, even on its own."
    return "Tuning stopped before it met every limit."


def remarks(stopped_by: StopReason | None, on_bound: Mapping[str, str]) -> str:
    """Say what may have kept tuning from a better design."""
    causes = {"time limit": "The time limit", "interrupt": "An interrupt", "lost workers": "The loss of its workers"}
    said = [f"{causes[stopped_by]} ended the tuning: these are the best values so far."] if stopped_by in causes else []
    if on_bound:
        ends = ", ".join(f"{name} ({side})" for name, side in on_bound.items())
        said.append(f"On a bound of its range: {ends}.")
    return " ".join(said)
