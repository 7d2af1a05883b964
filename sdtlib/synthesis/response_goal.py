"""A goal on the overshoot, the settling time or the peak of a step response."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

from ..analysis.transient.criterion import NEGLIGIBLE, Criterion
from ..analysis.transient.slopes import swings
from ..analysis.transient.steps import ContinuousStep
from ..analysis.transient.worst import WorstResponse
from ..analysis.worst_case.gain import WorstCase
from ..bounding.cells import Target
from ..certificate.norms import Norm
from ..common.errors import UnsupportedError
from ..numerics.frozen import Frozen
from .goals import Goal, Ratio

_MOST_SWINGS = 3
_INSIDE_BAND = 0.97
"""Tuning keeps late swings within this share of the band. One that just touched it would leave it in a case nearby, and
the settling time would jump by half a cycle."""


@dataclass(frozen=True, kw_only=True)
class Response(Goal):
    """The `criterion` of the step response of a continuous system, in the worst case that a search finds."""

    criterion: Criterion
    has_proof: ClassVar[bool] = False

    @property
    def norm(self) -> Norm:
        return Norm("stability")

    def ratios(self, system: Frozen, reference: float) -> list[Ratio]:
        """A settling time jumps, so its ratios are those of the swings after the time `reference` to the band."""
        criterion, start, unit = self.criterion, 0.0, reference
        if criterion.kind == "settling":
            criterion, start, unit = replace(criterion, within=_INSIDE_BAND * criterion.within), reference, 1.0
        try:
            found = swings(system, criterion, criterion.traces(ContinuousStep(system.parts)), start, _MOST_SWINGS)
        except UnsupportedError:  # Tuning is to stay away from a response that has no figure.
            return [Ratio(0, 0.0, -math.log(NEGLIGIBLE), 0 * system.members.sum(axis=1))]
        return [Ratio(s.channel, s.time, math.log(max(s.height / unit, NEGLIGIBLE)), s.slope) for s in found]

    def problem(self, target: Target, values: Mapping[str, float], seed: int) -> WorstCase:
        return WorstResponse(self.system, self.criterion, target, values, seed)
