"""The probability of boxes, and of half-spaces within them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft

from ...numerics.linear import Array
from .distributions import Marginal

_BINS_PER_PARAMETER = 64
"""Each parameter is rounded by one bin, so together they lose at most 1/64 of a cut's range."""
_MOST_BINS = 1024


@dataclass(frozen=True)
class Law:
    """The joint distribution of a family's variables. `turns` holds the `turn` of each."""

    marginals: Sequence[Marginal]
    turns: Sequence[float]

    def of_boxes(self, low: Array, high: Array) -> Array:
        shares = [m.cumulative(high[:, i]) - m.cumulative(low[:, i]) for i, m in enumerate(self.marginals)]
        return np.prod(np.maximum(shares, 0), axis=0)

    def of_cuts(self, low: Array, high: Array, slopes: Array, thresholds: Array) -> Array:
        """Return a lower bound on the probability of the part of each box where ``slopes x < threshold``.

        Each term's drop from its highest value is rounded down to whole steps. The distribution of the sum of those
        is a convolution, whatever the marginals are.
        """
        reach = np.abs(slopes).sum(axis=1)
        masses = np.where(thresholds > reach, self.of_boxes(low, high), 0.0)
        crossed = (thresholds <= reach) & (thresholds > -reach)
        if not crossed.any():
            return masses
        low, high, slopes, reach, thresholds = (part[crossed] for part in (low, high, slopes, reach, thresholds))
        bins = min(_BINS_PER_PARAMETER * max(len(self.marginals), 2), _MOST_BINS)
        step = 2 * reach[:, None] / (bins - 1)
        spectrum = np.ones((len(low), bins // 2 + 1), complex)
        for index, (marginal, turn) in enumerate(zip(self.marginals, self.turns, strict=True)):
            slope, first, last = slopes[:, index, None], low[:, index, None], high[:, index, None]
            drops = step * np.arange(min(int((2 * np.abs(slope) / step).max()) + 2, bins + 1))
            edges = np.where(slope < 0, -1, 1) * np.maximum(1 - drops / np.maximum(np.abs(slope), 1e-9 * step), -1)
            radius = (last - first) / 2
            changes = np.arctan(edges * np.tan(turn * radius)) / turn if turn else edges * radius
            shares = marginal.cumulative(np.clip((first + last) / 2 + changes, first, last))
            spectrum *= scipy.fft.rfft(np.abs(np.diff(shares, axis=1)), bins)
        inside = step * np.arange(bins) > (reach - thresholds)[:, None] + 1e-9 * step
        masses[crossed] = np.maximum((scipy.fft.irfft(spectrum, bins) * inside).sum(axis=1), 0)
        return masses
