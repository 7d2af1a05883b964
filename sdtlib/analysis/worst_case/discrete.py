"""The worst cases of a discrete system in stages, as tuning needs them. The tunables are fixed before the map."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from typing import Any

from ...bounding.bounds import Bounds
from ...bounding.cells import Target
from ...bounding.half_plane import HalfPlane
from ...certificate.discrete_region import DiscreteRegion
from ...common.budget import Budget
from ...common.errors import IllPosedError
from ...lft.system import UncertainSystem
from .gain import WorstCase
from .pole_region import WorstPoles

_MOST_POLYGONS = 12
"""Each has a corner more than the one before. A pole that runs along the spiral could ask for corners without end."""


class DiscreteWorstCase(WorstCase):
    """The worst case of one norm. The band of `target` is warped; the results have true frequencies."""

    def __init__(self, system: UncertainSystem, target: Target, fixed: Mapping[str, float], seed: int) -> None:
        self._plane, self._fixed = HalfPlane(system), fixed
        super().__init__(self._plane.system(target.norm.kind, fixed), target, seed=seed)

    def cases_above(self, level: float) -> list[dict[str, Any]]:
        return [self._plane.case(values) for values in super().cases_above(level)]

    def bounds(self) -> Bounds:
        return self._plane.restored(super().bounds(), fixed=self._fixed)


class DiscreteWorstPoles(WorstPoles):
    """The largest ratio of any pole. The polygon that is proven gains a corner wherever a pole needs one."""

    _region: DiscreteRegion

    def __init__(
        self, system: UncertainSystem, region: DiscreteRegion, target: Target, fixed: Mapping[str, float], seed: int
    ) -> None:
        held = system.substitute(**{name: value for name, value in fixed.items() if name in system.quantities})
        self._plane = HalfPlane(held)
        super().__init__(self._plane.system(), region, target, seed=seed)
        self._system = held

    def _attempt(self, level: float, budget: Budget) -> bool:
        self._make_room([{}, self._family.named(self.case.point)], level)
        for _ in range(_MOST_POLYGONS):
            if super()._attempt(level, budget):
                return True
            found = (problem.bounds() for problem in self._attempts.get(level, ()))
            outside = [bounds.worst or {} for bounds in found if bounds.stable is False]
            if self.case.value >= level or not self._make_room(outside, level):
                break
        return False

    def _make_room(self, cases: list[dict[str, Any]], level: float) -> bool:
        """Add the corners that the poles of these cases need, and return whether there was one."""
        before = self._region
        for values in cases:
            with contextlib.suppress(IllPosedError):
                self._region = self._region.holding(self._system.at(**values).poles(), level)
        if self._region != before:
            self._attempts.clear()
        return self._region != before

    def bounds(self) -> Bounds:
        found = super().bounds()
        # The frequency of a stable case is the size of its equivalent pole, which is true already.
        return self._plane.restored(found) if found.stable is False else found
