"""Proven bounds on the plant above the Nyquist frequency, and their sums over the aliases of a band below it."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from ...numerics.linear import Array
from ...numerics.peaks import Band

OVERLAP = 1e-9
"""The bands below and above the Nyquist frequency reach past it by this share and by twice that, to leave no gap."""
_ALIAS_ROUNDING = 1e-12
"""Each alias is moved outward by this share of itself, which is far more than the few roundings in it."""
_SUM_ROUNDING = 1e-10
"""Covers the rounding in a sum of some thousand positive terms."""
_CELLS = 64
"""A band is cut into so many cells. In each, every alias counts with the highest level that it meets."""
NEAR_ALIASES = 32
"""So many aliases on each side are added one by one, and the rest are bounded by an integral."""


@dataclass(frozen=True, eq=False)
class Weights:
    """Units for a transfer P: it is ``diag(rows / (s + corners)) E diag(columns)``, or with no corners ``rows``."""

    rows: Array
    columns: Array
    corners: Array = field(default_factory=lambda: np.zeros(0))


@dataclass(frozen=True, eq=False)
class Envelope:
    """In every case, the gain of E is at most each of `levels` between the matching two of `edges`.

    A level is infinite where nothing is proven. Where it is finite, the plant has no pole on the axis either.
    """

    weights: Weights
    edges: Array
    levels: Array

    def highest(self, low: Array, high: Array) -> Array:
        """Return the highest level in each of some bands, which is infinite if one is not within the edges."""
        meets = (self.edges[:-1] <= high[..., None]) & (low[..., None] <= self.edges[1:])
        found = np.where(meets, self.levels, 0.0).max(axis=-1, initial=0)
        return np.where((self.edges[0] <= low) & (high <= self.edges[-1]), found, math.inf)

    def alias_terms(self, band: Band, rate: float, power: int, corner: float) -> Array:
        """Bound ``level^power / (ω² + corner²)`` at the aliases k and -k, for each k from 1 (rows) and each cell."""
        cells, centers = np.linspace(*band, _CELLS + 1), rate * np.arange(1, NEAR_ALIASES + 1)[:, None]
        terms = np.zeros((NEAR_ALIASES, _CELLS))
        for low, high in ((centers + cells[:-1], centers + cells[1:]), (centers - cells[1:], centers - cells[:-1])):
            low, high = low * (1 - _ALIAS_ROUNDING), high * (1 + _ALIAS_ROUNDING)
            terms += self.highest(low, high) ** power / (low**2 + corner**2)
        return terms

    def alias_sum(self, band: Band, rate: float, kept: Collection[int], power: int, corner: float = 0.0) -> float:
        """Bound, for every ω in a band, the sum of ``level^power / ((ω + k rate)² + corner²)`` over k.

        The sum leaves out k = 0, and each k of `kept` with its negative. The band ends at the Nyquist frequency, half
        of `rate`. Far aliases are `rate` apart on each side, so in a stretch of one level their sum is at most twice
        the first term and twice the integral over `rate`.
        """
        is_counted = ~np.isin(np.arange(1, NEAR_ALIASES + 1), list(kept))
        total = float(self.alias_terms(band, rate, power, corner)[is_counted].sum(axis=0).max())
        start = rate * (NEAR_ALIASES + 0.5) * (1 - 2 * OVERLAP)
        if not (self.edges[0] <= start and self.edges[-1] == math.inf):
            return math.inf
        for low, high, level in zip(np.maximum(self.edges[:-1], start), self.edges[1:], self.levels, strict=True):
            if low < high:
                tangent = (1 - low / high) / (low + corner**2 / high)
                integral = math.atan(corner * tangent) / corner if corner else tangent
                total += 2 * level**power * (1 / (low**2 + corner**2) + integral / rate)
        return total * (1 + _SUM_ROUNDING)
