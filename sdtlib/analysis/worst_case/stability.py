"""The stability margin: how far the parameters' ranges can grow before some case is unstable."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ...bounding.bounds import (
    DEFAULT_TOLERANCE,
    Bounds,
    is_within,
    named_case,
    nominal_parameters,
    read_tolerance,
    stop_reason,
)
from ...bounding.cells import Target
from ...bounding.half_plane import HalfPlane
from ...bounding.proof import Proof
from ...bounding.search import MANY_STATES, Search
from ...certificate.certificate import Certificate
from ...certificate.family import Family
from ...certificate.norms import Case, Norm
from ...common.budget import Budget, Progress, Workers
from ...common.guard import entry_point
from ...common.limits import Sense
from ...lft.system import UncertainSystem
from ...numerics.linear import Array, nonzero

LARGEST_MARGIN = 1024.0
"""The ranges are widened no further than this factor."""

_STEPS_BEYOND = (0.0, 1e-10, 1e-9, 1e-8, 1e-7)
"""Shares of a case's distance from the nominal. They are far below any tolerance of a margin."""
_STABILITY = Norm("stability")


@entry_point
def stability_margin(
    system: Any,
    *,
    tolerance: float = DEFAULT_TOLERANCE,
    time_limit: float | None = None,
    seed: int = 0,
    workers: Workers = 1,
    progress: Progress | None = None,
) -> Bounds:
    """Bound the factor by which all ranges can be widened, about the nominal values, with every case stable.

    A margin of 1.6 means stable for 160 % of the stated ranges. `lower` is proven. `upper` is the factor at which the
    case `worst` is unstable or ill-posed; it is infinite, and `worst` is None, if there is none up to 1024.
    `stable` is about the stated ranges.

    Parameters
    ----------
    system
        An `UncertainSystem`, or anything that `tf` converts.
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
    >>> gain = sdt.Parameter("gain", 4, plus_minus=2)
    >>> round(sdt.stability_margin(sdt.feedback(gain / (sdt.s + 1) ** 3)).upper, 6)
    2.0
    """
    plane = HalfPlane(system)
    with Budget(time_limit, workers, progress) as budget:
        found = find_stability_margin(plane.system(), budget, read_tolerance(tolerance), None, seed)
    return plane.restored(found, is_unstable=True)


def find_stability_margin(
    system: UncertainSystem, budget: Budget, tolerance: float, limit: float | None, seed: int
) -> Bounds:
    """With a `limit` that no unstable case rules out, the work goes on until at least that margin is proven."""
    margin = MarginSearch(Family.of(system), budget, seed)
    with budget.spending():
        margin.search()
        margin.prove(tolerance, limit or 0.0)
    (lower, certificates), (upper, case) = margin.proven, margin.found
    worst = None if case is None else nominal_parameters(system, {}) | named_case(margin.family, case)
    stable = False if upper <= 1 else True if lower >= 1 else None
    reason = stop_reason(lower >= LARGEST_MARGIN or is_within(lower, upper, tolerance), budget, not lower)
    bounds = min(lower, upper), upper, case.frequency if case else None, worst, stable
    return Bounds(*bounds, certificates=certificates, stopped_by=reason, sense=Sense.AT_LEAST)


class MarginSearch:
    """`found` holds the least unstable factor and its case, and `proven` the largest stable one and its proof."""

    def __init__(self, family: Family, budget: Budget, seed: int) -> None:
        self.family, self._budget, self._seed = family, budget, seed
        self._stated = family.ranges()
        nominal = self._visit(family.nominal, 0.0)
        self.found: tuple[float, Case | None] = (0.0, nominal) if nominal.unstable else (math.inf, None)
        self.proven: tuple[float, tuple[Certificate, ...]] = (0.0, ())
        self._is_anchored = not nominal.unstable and family.is_stable_at(family.nominal)
        if self._is_anchored and not family.is_uncertain:
            self.proven = math.inf, (Certificate(family, _STABILITY, ()),)

    @property
    def lower(self) -> float:
        return self.proven[0]

    def _visit(self, point: Array, bound: float) -> Case:
        search = Search(self.family, replace(self._stated, bound=bound), _STABILITY)
        search.visit(point)
        return search.best

    def _factor(self, case: Case) -> float:
        nominal = self.family.nominal
        extents = np.where(case.point > nominal, self._stated.high, self._stated.low) - nominal
        return float(
            max([0.0, *(case.point - nominal) / nonzero(extents), *(np.linalg.norm(b, 2) for b in case.blocks)])
        )

    def _explore(self, factor: float, starts: list[Array], effort: float) -> Case:
        box = self.family.ranges(factor)
        search = Search(self.family, box, _STABILITY, self._budget.deadline, self._seed)
        shared = self._budget if self.family.states >= MANY_STATES else None
        search.explore([box.clip(start) for start in starts], effort, shared)
        return search.best

    def _pull_in(self, case: Case) -> None:
        """Move an unstable case towards the nominal as far as it stays unstable, and search again just inside it."""
        nominal = self.family.nominal
        while case.unstable:
            direction, size, inside, outside = case.point - nominal, self._factor(case), 0.0, 1.0
            while outside - inside > (1e-7 if self.family.extra else 1e-10) * outside > 1e-25:
                self._budget.check()
                share = min(inside + 0.125, (inside + outside) / 2)
                if (trial := self._visit(nominal + share * direction, share * size)).unstable:
                    case, outside = trial, share
                else:
                    inside = share
            before, case = self.found[0], self._proven_unstable(case)
            self.found = min(self.found, (self._factor(case), case), key=lambda found: found[0])
            if self.found[0] > before * (1 - 1e-5):
                return
            case = self._explore(self.found[0] * (1 - 1e-6), [case.point], 0.5)

    def _proven_unstable(self, case: Case) -> Case:
        """Move a case that bisection has left on the boundary a little further, to where it is proven unstable."""
        family, factor = self.family, self._factor(case)
        for step in _STEPS_BEYOND if not family.extra else ():
            point = case.point + step * (case.point - family.nominal)
            stays_in_range = factor > 1 or self._factor(replace(case, point=point)) <= 1
            if stays_in_range and family.is_unstable_at(point):
                return replace(case, point=point)
        return case

    def search(self) -> None:
        self._budget.report("searching")
        factor = 1.0
        while self.family.is_uncertain and self.found[0] == math.inf and factor <= LARGEST_MARGIN:
            self._pull_in(self._explore(factor, [], 1.0))
            factor *= 4

    def prove(self, tolerance: float, limit: float) -> None:
        """Prove ever larger factors, starting with easy ones so that stopping early still gives a bound."""
        unprovable = math.inf
        while self._is_anchored:
            upper = min(self.found[0], unprovable)
            goal = LARGEST_MARGIN if math.isinf(upper) else upper / (1 + max(0.99 * tolerance, 1e-6))
            # Deciding the stated ranges, or the limit, is worth more than the tolerance asks for.
            needed = max((end for end in (1.0, limit) if end * (1 + 1e-7) < upper), default=0.0)
            goal = max(goal, needed)
            if self.lower >= max(goal * (1 - 1e-3 * tolerance), needed) or goal < 1e-12:
                return
            factor = min(goal, max(4 * self.lower, 1.0)) if self.lower else min(goal / 2, 1.0)
            if unprovable < self.found[0] and factor > needed:
                factor = min(factor, (self.lower + unprovable) / 2)
            proof = Proof(
                self.family, self.family.ranges(factor), Target(_STABILITY, tolerance), Case(self.family.nominal, 0.0)
            )
            proof.run(self._budget)
            certificate = Certificate(self.family, _STABILITY, tuple(proof.pieces), factor)
            if proof.witness.unstable:
                self._pull_in(proof.witness)
            elif proof.upper == 0 and certificate.is_valid():
                self.proven = factor, (certificate,)
            else:
                unprovable = factor
