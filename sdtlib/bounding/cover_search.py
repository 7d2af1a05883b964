"""A quicker search for families whose only uncertain dynamics are the discs of a cover."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence

from ..certificate.family import Box, Family
from ..certificate.hybrid.delays import is_own_name
from ..certificate.norms import Norm
from ..common.budget import Budget
from ..common.errors import IllPosedError
from ..numerics.linear import Array
from .search import NEIGHBOURHOOD, Search, Unstable


class CoverSearch(Search):
    """Climbs without the discs, which are small and move a peak little, and adds them where that ends."""

    def __init__(self, family: Family, box: Box, norm: Norm, deadline: float = math.inf) -> None:
        super().__init__(family, box, norm, deadline)
        self._plain = Search(family.without_dynamics, box, norm, deadline)

    def _take_plain(self) -> None:
        if self._note(self._plain.best).unstable:
            raise Unstable

    def visit(self, point: Array) -> None:
        self._plain.visit(point)
        self._note(self._plain.best)

    def explore(self, starts: Sequence[Array] = (), effort: float = 1.0, budget: Budget | None = None) -> None:
        self._plain.explore(starts, effort, budget)
        self._note(self._plain.best)

    def follow(self, normalized: Array, frequency: float, chart: Box | None = None) -> None:
        plain, start = self._plain, self.family.point(chart or self.box, normalized)
        plain.follow(normalized, frequency, chart)
        with contextlib.suppress(Unstable, IllPosedError):
            self._take_plain()
            low, high = self.family.axis
            band = max(low, frequency / NEIGHBOURHOOD), min(high, frequency * NEIGHBOURHOOD)
            band = band if 0 < frequency < math.inf else (frequency, frequency)
            poles = self if self.norm.kind == "stability" else Search(self.family, self.box, Norm("stability"))
            try:
                for point in (start, plain.last_pushed):
                    poles._measure(point, band)
            finally:
                self._note(poles.best if poles.best.unstable else self.best)
            if self.norm.kind == "hinf":
                band = max(band[0], self.norm.band[0]), min(band[1], self.norm.band[1])
                for point in (start, plain.best.point) if band[0] <= band[1] else ():
                    self._measure(point, band)


def search_for(family: Family, box: Box, norm: Norm, deadline: float) -> Search:
    """Return the kind of search that suits the proof of a family."""
    is_cover = family.dynamics and all(is_own_name(quantity.name) for quantity in family.dynamics)
    return (CoverSearch if is_cover else Search)(family, box, norm, deadline)
