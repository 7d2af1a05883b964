"""Proves a loose bound first and closer ones after it, so that a time limit leaves the best bound so far.

A proof has no finite bound until it is complete. On a large system, one that aims within a few percent of the worst
case takes hundreds of splits, where one that aims at three times that case often takes none.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

from ...bounding.bounds import Bounds, is_within
from ...bounding.cells import Target, is_costly
from ...certificate.family import Family
from ...certificate.norms import Norm
from ...common.budget import Budget
from .gain import SEARCH_SHARE, WorstCase, search_all

_LOOSEST = 2.0
"""The first relative gap. With no split, D,G scalings come within a factor of 3 on the flexible satellites tried."""
_AXIS_STEP = 4.0
"""Each proof over all frequencies aims at a gap this many times smaller. They start afresh, so there should be few."""


def tolerances(family: Family, tolerance: float, step: float) -> list[float]:
    """Return the gaps to aim at in turn, each `step` times less. A system whose proofs are cheap gets only the last."""
    count = math.floor(math.log(_LOOSEST / tolerance, step) + 0.5) if is_costly(family) else 0
    return [*(_LOOSEST / step**index for index in range(count)), tolerance]


class Tightening:
    """The worst case of one norm, proven to ever smaller tolerances. `bounds` has the best of each side."""

    def __init__(self, system: Any, norm: Norm, tolerance: float, seed: int = 0) -> None:
        family = Family.of(system)
        self._waiting, self.is_costly = tolerances(family, tolerance, _AXIS_STEP), is_costly(family)
        self._problem = WorstCase(system, Target(norm, self._waiting[0]), seed=seed)
        self._proven: Bounds | None = None

    @property
    def is_done(self) -> bool:
        return not self._waiting

    @property
    def bounds(self) -> Bounds:
        latest, proven = self._problem.bounds(), self._proven
        # A witness above an earlier bound would show that bound to be false, so it is then dropped.
        if proven is None or not latest.lower <= proven.upper < latest.upper:
            return latest
        return replace(latest, upper=proven.upper, stable=True, certificates=proven.certificates)

    def search(self, budget: Budget) -> None:
        search_all([(self._problem, ())], budget)

    def step(self, budget: Budget) -> None:
        """Work on the next tolerance. If the time runs out, the next call goes on with the same one."""
        self._problem.prove_to(self._waiting[0], budget)
        self._proven = found = self.bounds
        if found.stable is False:
            self._waiting = []
        elif not budget.expired:
            self._waiting = [gap for gap in self._waiting[1:] if not is_within(found.lower, found.upper, gap)]

    def solve(self, budget: Budget) -> Bounds:
        with budget:
            self.search(budget.portion(SEARCH_SHARE))
            while not (self.is_done or budget.expired):
                self.step(budget)
        return self.bounds
