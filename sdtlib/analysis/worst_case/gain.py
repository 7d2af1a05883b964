"""Worst-case norms: a witness from a search, and a bound from a proof."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...bounding.bounds import (
    DEFAULT_TOLERANCE,
    Bounds,
    StopReason,
    is_within,
    named_case,
    nominal_parameters,
    read_tolerance,
    stop_reason,
)
from ...bounding.cells import USUAL_NODES, Target, node_work
from ...bounding.half_plane import HalfPlane
from ...bounding.proof import Proof
from ...bounding.search import MANY_STATES, Search
from ...certificate.certificate import Certificate, has_one_value
from ...certificate.family import Family
from ...certificate.norms import Case, Norm
from ...certificate.pieces import Rejected
from ...certificate.witness import attained
from ...common.arguments import finite
from ...common.budget import Budget, OutOfTime, Progress, Workers, one_thread
from ...common.guard import entry_point
from ...lft.system import UncertainSystem, as_system
from ...numerics.linear import Array
from ...numerics.peaks import Band, read_band
from ..h2.proof import H2Proof

SEARCH_SHARE = 0.7
"""The first search may take this share of the time. The proof searches too, wherever it fails."""
_H2_SHARE = 0.7
"""The rest of the time is kept for stability alone, in case the H2 norm gets no finite bound."""
_H2_NODES = 5.0
"""A majorant takes more nodes than a peak gain does, each is dearer, and a correction is fitted first."""
_NOMINAL_TOLERANCE = 1e-6
"""A system with nothing uncertain is bounded this tightly, since that costs little."""

_ONE_VALUE = 5e-10
"""The H2 norm of one system, or a static gain, is given as one number if its bounds are this close. That is less than
the slack with which a witness must break a limit."""

_SearchTask = tuple[Search, list[Array], float]


def _read_limit(limit: Any) -> float | None:
    return None if limit is None else finite(limit, "the limit")


class WorstCase:
    """The worst case of one norm, in two stages, so that a study can search all before it proves any."""

    def __init__(self, system: Any, target: Target, fixed: Mapping[str, float] | None = None, seed: int = 0) -> None:
        system = as_system(system)
        self._others = nominal_parameters(system, fixed or {})
        self._family = family = Family.of(system, fixed)
        self._target = target
        if not family.is_uncertain:
            self._target = replace(target, tolerance=min(target.tolerance, _NOMINAL_TOLERANCE))
        self._search = Search(family, family.ranges(), target.norm, seed=seed)
        self._search.visit(family.nominal)
        self._proof: Proof | None = None
        self._h2: H2Proof | None = None
        self._bounds: Bounds | None = None
        self._unfinished = stop_reason(False, None)

    @property
    def case(self) -> Case:
        found = [self._search.best, *(proof.witness for proof in (self._proof, self._h2) if proof)]
        return max(found, key=lambda case: (case.unstable, case.value))

    def cases_above(self, level: float) -> list[dict[str, Any]]:
        """Return the worst case and a few other local maxima, as far as they exceed `level`."""
        others = sorted(self._search.local_maxima, key=lambda case: -case.value)
        distinct = {round(math.log(case.value) * 1e4): case for case in others[::-1] if 0 < case.value < math.inf}
        found = [self.case, *list(distinct.values())[-3:]]
        if self.case.unstable:  # Dynamics that only just destabilise are enlarged, to leave no doubt.
            found = [replace(self.case, blocks=tuple(block / np.linalg.norm(block, 2) for block in self.case.blocks))]
        return [named_case(self._family, case) for case in found if case.unstable or case.value > level]

    def search_task(self, starts: Sequence[Mapping[str, Any]], effort: float, deadline: float) -> _SearchTask:
        """Evaluate the named points `starts` at once, and return the rest of the search, to be done anywhere."""
        points = [self._family.array(start) for start in starts]
        for index, point in enumerate(points):
            if not (index and time.time() >= deadline):
                self._search.visit(point)
        self._search.deadline, self._bounds = deadline, None
        return self._search, points, effort

    def adopt(self, search: Search) -> None:
        self._search, self._bounds = search, None

    def look(self, starts: Sequence[Mapping[str, Any]], effort: float, budget: Budget) -> None:
        """Search, also from the named points `starts`. With an `effort` of 1 the search is a full one."""
        search_all([(self, starts)], budget, effort)

    def bad_cases(self) -> list[dict[str, Any]]:
        return self.cases_above(0.0)

    @property
    def pass_work(self) -> float:
        """About the work of a proof that needs no split."""
        return USUAL_NODES * node_work(self._family) * (_H2_NODES if self._target.norm.kind == "h2" else 1)

    def prove_to(self, tolerance: float, budget: Budget) -> None:
        """Go on with the proof. If it was for another tolerance, a new one starts from its worst case."""
        if tolerance != self._target.tolerance and self._takes_tolerance:
            self._target = replace(self._target, tolerance=tolerance)
            self._restart()
        self.prove(budget)

    @property
    def _takes_tolerance(self) -> bool:
        return self._family.is_uncertain

    def _restart(self) -> None:
        self._search.keep(self.case)
        self._proof = self._h2 = None

    def prove(self, budget: Budget) -> None:
        """Go on with the proof. A finite bound on a norm includes stability; failing one, stability is proven alone."""
        family, target = self._family, self._target
        is_exact, self._bounds = has_one_value(family, target.norm), None
        if budget.is_spent or (budget.expired and family.states >= MANY_STATES):  # Even the set-up takes a while.
            self._unfinished = stop_reason(False, budget)
            return
        if target.norm.kind == "h2" and not is_exact:
            self._h2 = self._h2 or H2Proof(family, family.ranges(), target.tolerance, target.limit, self.case)
            with (early := budget.portion(_H2_SHARE)).spending():
                early.report("bounding the H2 norm")
                self._h2.run(early)
        with budget.spending():
            if not (self._h2 and self._h2.upper < math.inf):
                is_bounded = target.norm.kind == "hinf" and not is_exact
                aim = target if is_bounded else Target(Norm("stability"), target.tolerance)
                self._proof = self._proof or Proof(family, family.ranges(), aim, self.case)
                self._proof.run(budget)
            if self._h2 and not self.case.unstable:
                self._h2.run(budget)
        self._unfinished = stop_reason(False, budget, bool(self._proof and self._proof.met_rounding))

    def bounds(self) -> Bounds:
        """Return the bounds so far. The proven one is the checker's reading of the certificate, and nothing else."""
        if self._bounds is None:
            with one_thread():
                self._bounds = self._checked_bounds()
        return self._bounds

    def _certificate(self) -> Certificate | None:
        family, norm = self._family, self._target.norm
        if self._h2 and self._h2.upper < math.inf:
            return Certificate(family, norm, (), h2=self._h2.certificate(), receipts=self._h2.receipts)
        if self._proof and self._proof.upper < math.inf:
            return Certificate(family, norm, tuple(self._proof.pieces))
        return None

    def _checked_bounds(self) -> Bounds:
        case, family, target = self.case, self._family, self._target
        worst = self._others | named_case(family, case)
        if case.unstable:
            return Bounds(case.value, math.inf, case.frequency, worst, False, stopped_by="unstable case")
        lower = case.value if target.norm.kind == "stability" else attained(family, target.norm, case)
        unproven = Bounds(lower, math.inf, case.frequency, worst, None, stopped_by=self._unfinished)
        if (certificate := self._certificate()) is None:
            return unproven
        try:
            upper = certificate.check()
        except Rejected:
            return replace(unproven, stopped_by="rounding")
        if has_one_value(family, target.norm) and lower <= upper <= lower * (1 + _ONE_VALUE):
            lower = upper
        is_done = target.norm.kind == "stability" or is_within(lower, upper, target.tolerance)
        reason: StopReason = "tolerance" if is_done else self._unfinished
        if reason == "no progress" and not family.is_uncertain:
            reason = "rounding"
        return replace(unproven, lower=lower, upper=upper, stable=True, certificates=(certificate,), stopped_by=reason)

    def solve(self, budget: Budget) -> Bounds:
        with budget:
            search_all([(self, ())], budget.portion(SEARCH_SHARE))
            self.prove(budget)
        return self.bounds()


def _explore(task: _SearchTask, budget: Budget | None = None) -> Search:
    search, points, effort = task
    with contextlib.suppress(OutOfTime):
        search.explore(points, effort, budget)
    return search


def search_all(
    problems: Sequence[tuple[WorstCase, Sequence[Mapping[str, float]]]], budget: Budget, effort: float = 1.0
) -> None:
    """Look for the worst case of each problem, also from the named points that come with it."""
    with budget.spending():
        tasks = [problem.search_task(starts, effort, budget.deadline) for problem, starts in problems]
        if tasks:
            budget.report("searching for worst cases")
        is_shared = len(tasks) == 1 and tasks[0][0].family.states >= MANY_STATES
        searches = [_explore(tasks[0], budget)] if is_shared else budget.map(_explore, tasks)
        for (problem, _), search in zip(problems, searches, strict=True):
            problem.adopt(search)


def prove_all(problems: Mapping[str, WorstCase], budget: Budget) -> None:
    """Prove each problem in its share of the time, then give what is left to those that are not done."""
    waiting = list(problems)
    for _ in range(2):
        unfinished = []
        for index, name in enumerate(waiting):
            problems[name].prove(share := budget.portion(1 / (len(waiting) - index), name))
            if share.expired:
                unfinished.append(name)
        # One that ended within its share may still have a stage that was cut short, so it goes on too, and first.
        waiting = [name for name in waiting if name not in unfinished] + unfinished


@entry_point
def worst_case_gain(
    system: Any,
    band: Band | None = None,
    *,
    limit: float | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
    time_limit: float | None = None,
    seed: int = 0,
    workers: Workers = 1,
    progress: Progress | None = None,
) -> Bounds:
    """Bound the largest peak gain (H-infinity norm) over all parameter values.

    Parameters
    ----------
    system
        An `UncertainSystem` or a python-control system. Tunables stay at their initial values.
    band
        The frequencies, in rad/s, at which the gain counts. Stability is proven at all frequencies regardless.
        Those of a discrete system end at the Nyquist frequency.
    limit
        If no case above this value is found, work goes on until `upper` is at most this value.
    tolerance
        The relative gap between the bounds at which work stops.
    time_limit
        Seconds, 600 by default. After it, or after Ctrl-C, the bounds are still valid but may be further apart.
    seed
        Seeds all that is random. The same seed gives the same result.
    workers
        The number of local processes, or an executor such as that of a Dask client.
    progress
        Called with the name of each stage, and the share of it that is done or None.

    Returns
    -------
    Bounds
        `lower` is the gain of the case `worst`. `upper` is proven for every case and frequency, with no grid.
        Both are infinite if `worst` is unstable.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> pole = sdt.Parameter("pole", 2, range=(1, 5))
    >>> print(sdt.worst_case_gain(sdt.tf([3], [1, pole])))
    from 3 to 3.0297, at 0 rad/s with pole = 1
    """
    plane, band = HalfPlane(system), read_band(band)
    target = Target(Norm("hinf", plane.band(band)), read_tolerance(tolerance), _read_limit(limit))
    problem = WorstCase(plane.system(), target, seed=seed)
    return plane.restored(problem.solve(Budget(time_limit, workers, progress)), band)


@entry_point
def worst_case_h2(
    system: Any,
    *,
    limit: float | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
    time_limit: float | None = None,
    seed: int = 0,
    workers: Workers = 1,
    progress: Progress | None = None,
) -> Bounds:
    """Bound the largest H2 norm over all parameter values.

    `lower` is the norm of the case `worst`, and `upper` is proven. Uncertain dynamics count in `upper`, but are not
    searched for `lower`.
    On a large system the work stops once it gains little.
    The norm of a discrete system is the root sum of squares of its pulse response, with the direct term.

    Parameters
    ----------
    system
        An `UncertainSystem`, or anything that `tf` converts.
    limit
        A norm to decide: the proof aims below it, if no case is above.
    tolerance
        The relative gap between the bounds at which a proof stops.
    time_limit
        Seconds, after which the work ends with what it has. The default is 600.
    seed
        Seeds all that is random. The same seed gives the same result.
    workers
        The number of local processes, or an executor such as that of a Dask client.
    progress
        Called with the name of each stage, and the share of it that is done or None.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> lag = sdt.tf([1], [1, sdt.Parameter("k", 2, range=(1, 3))])
    >>> round(sdt.worst_case_h2(lag).lower, 4)
    0.7071
    """
    plane, target = HalfPlane(system), Target(Norm("h2"), read_tolerance(tolerance), _read_limit(limit))
    problem = WorstCase(plane.system("h2"), target, seed=seed)
    return plane.restored(problem.solve(Budget(time_limit, workers, progress)))


def _nominal(system: Any) -> UncertainSystem:
    converted: UncertainSystem = as_system(system, discrete=True)
    return converted.substitute(**nominal_parameters(converted, {}))


@entry_point
def hinf_norm(
    system: Any, band: Band | None = None, *, tolerance: float = DEFAULT_TOLERANCE, time_limit: float | None = None
) -> Bounds:
    """Bound the peak gain of the nominal system, to a relative gap of 1e-6 or less. It is infinite if unstable.

    Parameters
    ----------
    system
        An `UncertainSystem`, or anything that `tf` converts.
    band
        The lowest and the highest frequency that count, in rad/s. By default all do.
    tolerance
        The relative gap between the bounds at which a proof stops.
    time_limit
        Seconds, after which the work ends with what it has. The default is 600.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> round(sdt.hinf_norm(sdt.tf([[1 / (sdt.s + 1), 1 / (sdt.s + 1)]])).lower, 6)
    1.414214
    """
    return worst_case_gain(_nominal(system), band, tolerance=tolerance, time_limit=time_limit)


@entry_point
def h2_norm(system: Any, *, tolerance: float = DEFAULT_TOLERANCE, time_limit: float | None = None) -> Bounds:
    """Bound the H2 norm of the nominal system. Bounds that agree to nine digits are both given as the upper one.

    It is infinite if unstable, or if continuous and not strictly proper. That of a discrete system is the root sum of
    squares of its pulse response, with the direct term.

    Parameters
    ----------
    system
        An `UncertainSystem`, or anything that `tf` converts.
    tolerance
        The relative gap between the bounds at which a proof stops.
    time_limit
        Seconds, after which the work ends with what it has. The default is 600.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> round(sdt.h2_norm(sdt.tf([1], [1, 2])).upper, 6)
    0.5
    """
    return worst_case_h2(_nominal(system), tolerance=tolerance, time_limit=time_limit)
