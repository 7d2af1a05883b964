"""The search for the worst step response of an uncertain system. Its stability is proven, and its figure is not."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...bounding.bounds import Bounds, named_case
from ...bounding.cells import Target
from ...bounding.search import Search
from ...certificate.family import Family
from ...certificate.norms import Case, Norm
from ...common.budget import Budget
from ...common.errors import UnsupportedError
from ...lft.system import UncertainSystem
from ...numerics.frozen import Frozen
from ...numerics.linear import Array
from ...numerics.peaks import Band
from ..hybrid.cases import DelayedCase, ExactCase, SampledCase
from ..worst_case.gain import WorstCase
from .criterion import Criterion, Trace
from .slopes import swings
from .steps import ContinuousStep, SampledStep, StepResponse

_STABILITY = Norm("stability")
_MOST_LATER_SWINGS = 4
"""Each climb of a settling time pushes one later swing out of the band."""


def exact_step(case: ExactCase) -> StepResponse:
    """Return the step response of a case of a loop with delays or samplers."""
    if isinstance(case, SampledCase):
        return SampledStep(case.periodic)
    assert isinstance(case, DelayedCase)
    return ContinuousStep(case.closed.parts)


class _ResponseSearch(Search):
    """Like the H2 norm, the figure is one number for each case. Uncertain dynamics are left at zero in it."""

    def __init__(self, family: Family, criterion: Criterion, seed: int) -> None:
        super().__init__(family, family.ranges(), Norm("h2"), seed=seed)
        self._criterion = criterion

    def _respond(self, point: Array) -> tuple[Case, Frozen, list[Trace]]:
        system = self._stable(point).signals(slice(self.family.extra, None))
        try:
            traces = self._criterion.traces(ContinuousStep(system.parts))
            return self._note(Case(point, max(map(self._criterion.value, traces)))), system, traces
        except UnsupportedError:  # The samples meet the same cause, and report it.
            return self._note(Case(point, 0.0)), system, []

    def _measure(self, point: Array, band: Band) -> tuple[Case, Array]:
        case, system, traces = self._respond(point)
        if self._criterion.kind == "settling" or not case.value:
            return case, np.zeros(len(point))
        return case, case.value * swings(system, self._criterion, traces, 0.0, 1)[0].slope

    def _climb(self, start: Array, frequency: float | None) -> None:
        """A settling time jumps. So the climb is on the highest swing after it, which is continuous."""
        if self._criterion.kind != "settling":
            return super()._climb(start, frequency)
        latest = self._respond(start)[0]

        def later_swing(point: Array, after: float) -> tuple[float, Array]:
            nonlocal latest
            case, system, traces = self._respond(point)
            latest = max(latest, case, key=lambda each: each.value)
            found = swings(system, self._criterion, traces, after, 1)
            return (math.log(max(found[0].height, 1e-300)), found[0].slope) if found else (0.0, np.zeros(len(point)))

        for _ in range(_MOST_LATER_SWINGS):
            before = latest
            for after in (before.value, 1.05 * before.value):  # The second looks past the swing that has just ended.
                if latest.value < 1.05 * before.value:
                    self._maximize(functools.partial(later_swing, after=after), latest.point, 1e-3)
            if latest.value <= 1.001 * before.value:
                break
        self.local_maxima.append(latest)


class WorstResponse(WorstCase):
    """`bounds` has the largest figure that was found, no upper bound, and the proof of stability."""

    def __init__(
        self, system: UncertainSystem, criterion: Criterion, target: Target, fixed: Mapping[str, float], seed: int
    ) -> None:
        super().__init__(system, replace(target, norm=_STABILITY), fixed, seed)
        self._search = _ResponseSearch(self._family, criterion, seed)
        self._search.visit(self._family.nominal)
        self._stable = WorstCase(system, Target(_STABILITY, target.tolerance), fixed, seed)

    @property
    def case(self) -> Case:
        return self._stable.case if self._stable.case.unstable else self._search.best

    def prove(self, budget: Budget) -> None:
        if not self.case.unstable:
            self._stable.prove(budget)

    def bounds(self) -> Bounds:
        case = self.case
        worst = self._others | named_case(self._family, case)
        if case.unstable:
            return Bounds(math.inf, math.inf, case.frequency, worst, False, stopped_by="unstable case")
        return replace(self._stable.bounds(), lower=case.value, upper=math.inf, frequency=None, worst=worst)
