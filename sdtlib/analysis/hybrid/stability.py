"""The stability margin of a hybrid loop: each size is a proof of stability for wider ranges."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...bounding.bounds import Bounds, named_case, nominal_parameters
from ...certificate.family import Family
from ...certificate.hybrid.check import check_stability, descriptions
from ...certificate.hybrid.covers import Covers
from ...certificate.hybrid.loop import HybridLoop
from ...common.budget import Budget
from ...common.errors import IllPosedError, UnsupportedError
from ...common.limits import Sense
from ...lft.system import UncertainSystem
from ..worst_case.stability import MarginSearch
from .crossings import boundary
from .prover import Prover, Shared, search_reach
from .search import ExactSearch, Finding, nothing, samples_for
from .sizes import SEARCH_SHARE, Sizes


class HybridStability(Sizes):
    """`guide` is the loop's continuous stand-in. A case with a negative delay is no case, and so no witness."""

    def __init__(self, guide: UncertainSystem, loop: HybridLoop, limit: float | None, tolerance: float, seed: int):
        super().__init__("stability", max(limit or 0.0, 1.0), tolerance)
        self._guide, self._loop, self._seed = guide, loop, seed
        self._plain = ExactSearch(loop, nothing, search_reach(loop), seed)
        self._witness = self._plain.best if self._plain.best.unstable else None
        self.upper = 0.0 if self._witness else math.inf

    def solve(self, budget: Budget) -> Bounds:
        try:
            with budget.spending():
                searching = MarginSearch(Family.of(self._guide), early := budget.portion(SEARCH_SHARE), self._seed)
                with early.spending():
                    searching.search()
                if (case := searching.found[1]) is not None:
                    self._adopt(named_case(searching.family, case))
                self.climb(budget)
        except (UnsupportedError, IllPosedError) as error:
            self.reason = error.cause
        (lower, certificates), witness = self.proven, self._witness
        return Bounds(
            lower,
            self.upper,
            witness.frequency if witness else None,
            nominal_parameters(self._guide, {}) | dict(witness.case) if witness else None,
            False if self.upper <= 1 else True if lower >= 1 else None,
            certificates=tuple(certificates),
            stopped_by=self.stopped_by(budget),
            reason=self.reason,
            sense=Sense.AT_LEAST,
        )

    def _adopt(self, case: Mapping[str, Any]) -> None:
        """Move along the line from the nominal values through a case, to where stability is lost."""
        loop = self._loop
        centers = {name: loop.quantities[name].nominal for name in case if name in loop.used}
        times = [each.time for each in loop.delays] + [each.delay for each in loop.samplers]

        def moved(share: float) -> dict[str, Any]:
            return {name: share * (case[name] - center) + center for name, center in centers.items()}

        def unstable_pole(share: float) -> complex | None:
            values = loop.nominal | {name: each for name, each in moved(share).items() if not hasattr(each, "A")}
            try:
                if min(time.at(values) for time in times) < 0:
                    return None
                return self._plain.precise(moved(share)).unstable_pole()
            except (IllPosedError, OverflowError):
                return complex(0, math.inf)

        factor = _factor(loop, moved(1.0))
        if factor and (found := boundary(unstable_pole, 2.0)) and found[0] * factor < self.upper:
            self.upper, self._witness = found[0] * factor, Finding(moved(found[0]), math.inf, abs(found[1].imag), True)

    def attempt(self, size: float, budget: Budget) -> None:
        wider = self._loop.widened(size)
        search = ExactSearch(self._loop, nothing, self._plain.reach, self._seed, wider)
        search.explore(samples_for(self._loop), budget)
        covers = Covers(wider)
        found = [] if search.best.unstable else Prover(covers, search, Shared(), size).prove_stability(budget)
        if search.best.unstable:
            self._adopt(search.best.case)
        elif found:
            check_stability(covers, found)
            certificates = [replace(certificate, size=size) for certificate in (*found, *descriptions(wider))]
            self.proven = size if self._loop.used else math.inf, certificates


def _factor(loop: HybridLoop, case: Mapping[str, Any]) -> float:
    """Return the least multiple of the ranges that holds a case. Its dynamics are all-pass."""
    factors = [0.0]
    for name, value in case.items():
        quantity = loop.quantities[name]
        if hasattr(value, "A"):
            factors.append(float(np.linalg.norm(value.D, 2)))
        elif value != quantity.nominal:
            end = quantity.range[1] if value > quantity.nominal else quantity.range[0]
            factors.append((value - quantity.nominal) / (end - quantity.nominal))
    return max(factors)
