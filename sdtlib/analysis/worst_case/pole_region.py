"""How far the poles of an uncertain system reach out of a region: a witness from a search, and a proof."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

from ...bounding.bounds import Bounds, is_within, stop_reason
from ...bounding.cells import Target
from ...bounding.search import Search
from ...certificate.certificate import Certificate
from ...certificate.family import Family
from ...certificate.norms import Case, Norm
from ...certificate.pole_region import Region
from ...common.budget import Budget
from ...common.errors import IllPosedError
from ...lft.system import UncertainSystem
from ...numerics.linear import Array
from ...numerics.peaks import Band
from .gain import WorstCase, search_all

_STABILITY = Norm("stability")
_MOST_LEVELS = 12


class _PoleSearch(Search):
    """Climbs the largest ratio. Like the H2 norm, that is one number for each case, with no peaks to follow."""

    def __init__(self, family: Family, region: Region, seed: int) -> None:
        super().__init__(family, family.ranges(), Norm("h2"), seed=seed)
        self._region = region

    def _measure(self, point: Array, band: Band) -> tuple[Case, Array]:
        _, size, ratio, gradient = max(self._region.ratios(self._stable(point)), key=lambda found: found[2])
        return self._note(Case(point, ratio, size)), ratio * gradient


class WorstPoles(WorstCase):
    """The largest ratio of any pole, over all parameter values."""

    def __init__(
        self,
        system: UncertainSystem,
        region: Region,
        target: Target,
        fixed: Mapping[str, float] | None = None,
        seed: int = 0,
    ) -> None:
        super().__init__(system, replace(target, norm=_STABILITY), fixed, seed)
        self._region, self._seed, self._target = region, seed, replace(target, norm=_STABILITY)
        self._search = _PoleSearch(self._family, region, seed)
        self._search.visit(self._family.nominal)
        self._system = system.substitute(**{k: v for k, v in (fixed or {}).items() if k in system.quantities})
        self._attempts: dict[float, list[WorstCase]] = {}
        self._proven: tuple[float, tuple[Certificate, ...]] = math.inf, ()

    def prove(self, budget: Budget) -> None:
        """Prove a loose level first, so that there is a bound if time runs out, and then the one that is asked for."""
        self._bounds = None
        self._prove_levels(budget)
        self._unfinished = stop_reason(False, budget)

    def _prove_levels(self, budget: Budget) -> None:
        with budget.spending():
            failed = 0.0
            for _ in range(_MOST_LEVELS):
                lower = self.case.value
                goal = self._target.level(lower)
                level = goal if goal > failed else lower + 4 * (failed - lower)
                if self.case.unstable or self._proven[0] <= level:
                    return
                if self._proven[0] == math.inf and self._family.is_uncertain and not failed:
                    level = max(level, 2 * lower)
                if not self._attempt(level, budget) and self.case.value < level:
                    failed = level
                budget.check()

    def _attempt(self, level: float, budget: Budget) -> bool:
        try:
            if level not in self._attempts:
                images = self._region.images(self._system, level)
                self._attempts[level] = [WorstCase(image, Target(_STABILITY, 1.0), seed=self._seed) for image in images]
        except IllPosedError:
            return False
        certificates: list[Certificate] = []
        for problem in self._attempts[level]:
            problem.prove(budget)
            bounds = problem.bounds()
            if bounds.stable is False:
                search_all([(self, [bounds.worst or {}])], budget, 0.5)
            if not bounds.stable:
                return False
            certificates += [replace(certificate, size=level) for certificate in bounds.certificates]
        self._proven = level, tuple(certificates)
        return True

    def bounds(self) -> Bounds:
        found = super().bounds()
        upper, certificates = self._proven
        if found.stable is False or not found.lower <= upper < math.inf:
            return found
        reason = "tolerance" if is_within(found.lower, upper, self._target.tolerance) else self._unfinished
        return replace(found, upper=upper, stable=True, certificates=certificates, stopped_by=reason)
