"""The robust performance margin: how far the ranges can grow while the limit on the gain shrinks as much."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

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
from ...bounding.search import Search
from ...certificate.certificate import Certificate
from ...certificate.family import Family
from ...certificate.norms import Case, Norm
from ...common.arguments import finite
from ...common.budget import Budget, Progress, Workers
from ...common.errors import InvalidValueError
from ...common.guard import entry_point
from ...common.limits import Sense
from ...numerics.linear import Array
from ..worst_case.stability import LARGEST_MARGIN

_GAIN, _STABILITY = Norm("hinf"), Norm("stability")
_PRECISION = 1e-8
"""The relative width at which the bisection of a witness ends."""
_MOST_ROUNDS = 30
_MOST_FAILURES = 12


@entry_point
def performance_margin(
    system: Any,
    limit: float = 1.0,
    *,
    fixed_limit: bool = False,
    tolerance: float = DEFAULT_TOLERANCE,
    time_limit: float | None = None,
    seed: int = 0,
    workers: Workers = 1,
    progress: Progress | None = None,
) -> Bounds:
    """Bound the largest k for which, over k times the stated ranges, every case is stable with a gain up to limit / k.

    This is 1 over the peak of mu for robust performance, so the limit is met on the stated ranges if it exceeds 1.
    `lower` is proven at all frequencies. The case `worst` lies within `upper` times the ranges, and is unstable or
    has a gain of at least limit / `upper` at `frequency`. With `fixed_limit`, the limit stays as it is while the ranges
    grow.

    Parameters
    ----------
    system
        An `UncertainSystem`, or anything that `tf` converts.
    limit
        The largest peak gain that is allowed on the stated ranges.
    fixed_limit
        Whether the limit stays as it is, as in MATLAB's robgain, or is divided by k, as in mu.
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
    >>> round(sdt.performance_margin(lag, 2, fixed_limit=True).upper, 1)
    1.5
    """
    plane = HalfPlane(system)
    system, tolerance = plane.system(), read_tolerance(tolerance)
    if finite(limit, "the limit") <= 0:
        raise InvalidValueError(f"the limit is a gain above 0, not {limit!r}")
    with Budget(time_limit, workers, progress) as budget:
        margin = _Performance(Family.of(system), limit, bool(fixed_limit), budget, seed)
        with budget.spending():
            margin.search()
            margin.prove(tolerance if margin.family.is_uncertain else min(tolerance, 1e-6))
    (lower, certificates), (upper, case) = margin.proven, margin.found
    worst = None if case is None else nominal_parameters(system, {}) | named_case(margin.family, case)
    # A margin below 1 may come from the gain alone, which leaves stability open.
    is_stable = lower >= 1 or (lower > 0 and not margin.family.is_uncertain)
    stable = False if case and case.unstable and upper <= 1 else is_stable or None
    reason = stop_reason(lower >= LARGEST_MARGIN or is_within(lower, upper, tolerance), budget)
    bounds = min(lower, upper), upper, case.frequency if case else None, worst, stable
    found = Bounds(*bounds, certificates=certificates, stopped_by=reason, sense=Sense.AT_LEAST)
    return plane.restored(found, is_unstable=bool(case and case.unstable))


class _Performance:
    """`found` is the least factor with a case that fails, and `proven` the largest with a certificate."""

    def __init__(self, family: Family, limit: float, is_fixed: bool, budget: Budget, seed: int) -> None:
        self._is_fixed = is_fixed
        self.family, self._limit, self._budget, self._seed = family, limit, budget, seed
        self.proven: tuple[float, tuple[Certificate, ...]] = (0.0, ())
        nominal = self._visit(family.nominal, 0.0)
        self.found: tuple[float, Case | None] = math.inf, None
        if is_fixed and nominal.value > limit:
            self.found = 0.0, nominal
        elif nominal.value and not is_fixed:
            self.found = limit / nominal.value, nominal

    def _level(self, factor: float) -> float:
        """Return the gain that is allowed over `factor` times the ranges."""
        return self._limit if self._is_fixed else self._limit / factor

    def _visit(self, point: Array, factor: float) -> Case:
        for norm in (_STABILITY, _GAIN) if self.family.extra else (_GAIN,):
            search = Search(self.family, self.family.ranges(factor), norm)
            search.visit(point)
            if search.best.unstable:
                break
        return search.best

    def _explore(self, factor: float, starts: Sequence[Array], effort: float) -> Case:
        box = self.family.ranges(factor)
        search = Search(self.family, box, _GAIN, self._budget.deadline, self._seed)
        search.explore([box.clip(start) for start in starts], effort)
        return search.best

    def _pull_in(self, case: Case, factor: float) -> None:
        """Move a case that fails at `factor` towards the nominal while it fails, and search again just inside it."""
        nominal = self.family.nominal
        for _ in range(_MOST_ROUNDS):
            if not case.value >= self._level(factor):
                return
            direction, inside, outside = (case.point - nominal) / factor, 0.0, factor
            while outside - inside > _PRECISION * outside > 1e-20 * factor:
                self._budget.check()
                middle = min(inside + factor / 4, (inside + outside) / 2)
                if (trial := self._visit(nominal + middle * direction, middle)).value >= self._level(middle):
                    case, outside = trial, middle
                else:
                    inside = middle
            before = self.found[0]
            self.found = min(self.found, (outside, case), key=lambda found: found[0])
            if self.found[0] > before * (1 - 1e-5):
                return
            factor = self.found[0] * (1 - 1e-6)
            case = self._explore(factor, [case.point], 0.5)

    def search(self) -> None:
        self._budget.report("searching")
        factor = 1.0
        while self.family.is_uncertain and 0 < factor / 4 < min(self.found[0], LARGEST_MARGIN):
            self._pull_in(self._explore(size := min(factor, self.found[0]), [], 1.0), size)
            factor *= 4
        if self.family.is_uncertain and 0 < (size := self.found[0]) <= 1 / 4:
            self._pull_in(self._explore(size, [], 1.0), size)

    def prove(self, tolerance: float) -> None:
        """Prove ever larger factors, starting with an easy one so that stopping early still gives a bound."""
        unprovable, failures = math.inf, 0
        while failures < _MOST_FAILURES:
            lower, upper = self.proven[0], min(self.found[0], unprovable)
            goal = LARGEST_MARGIN if math.isinf(upper) else upper / (1 + max(0.99 * tolerance, 5e-7))
            needed = float(upper > 1 + 1e-6)
            if lower >= max(goal * (1 - 1e-3 * tolerance), needed):
                return
            factor = max(goal, needed) if lower else min(goal / 2, 1.0)
            if self._is_fixed and math.isinf(upper) and lower and self.family.is_uncertain:
                factor = min(factor, 4 * lower)
            if unprovable < self.found[0]:
                factor = min(factor, (lower + unprovable) / 2)
            level = self._level(factor)
            # No case is known at this factor, so one at half the level stands in, to make the proof aim at the level.
            start = Case(self.family.nominal, level / 2, self.found[1].frequency if self.found[1] else None)
            proof = Proof(self.family, self.family.ranges(factor), Target(_GAIN, 4.0, level), start)
            proof.run(self._budget)
            certificate = Certificate(self.family, _GAIN, tuple(proof.pieces), factor)
            if proof.upper <= level and certificate.is_valid() and certificate.check() <= level:
                self.proven = factor, (certificate,)
                continue
            self._pull_in(proof.witness, factor)
            if not self.found[0] <= factor:
                unprovable, failures = factor, failures + 1
