"""Chooses which range of a box to halve, where scalings cannot prove the whole box."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..certificate.family import Family
from ..certificate.hybrid.delays import is_own_name
from ..common.budget import OpenRegion
from ..numerics.linear import Array
from ..numerics.peaks import Band


@dataclass(frozen=True)
class SplitPolicy:
    """The range with the highest branching score is halved, but every few splits the widest one is.

    Scores come from the dual of an LMI that failed, and are only a guess. The widest range has its turn so that all
    ranges shrink in the end, which is what makes branch and bound converge.
    """

    period: int = 4
    """Every so many levels of depth, the widest range is halved."""
    rivals: float = np.inf
    """At first only this many of the highest scores compete for being the widest, and one more with each level."""
    narrowest: float = 1e-9
    """A range is not halved below this share of the stated one."""

    def choose(self, scores: Array, widths: Array, depth: int) -> int | None:
        """Return the range to halve, given each one's `widths` as a share of its stated range; None if none can be."""
        scores = scores + 1e-9 * widths * (scores.max(initial=0) or 1)  # Among equal scores, the widest wins.
        if depth % self.period == self.period - 1:
            ranks = np.argsort(np.argsort(-scores))
            scores = np.where(ranks < self.rivals + depth, widths * (1 - 1e-6 * ranks), 0)
        scores = np.where(widths > self.narrowest, scores, 0)
        return int(np.argmax(scores)) if scores.any() else None


def open_region(family: Family, band: Band, scores: Array) -> OpenRegion:
    """Return a band that is left open, with up to three of the model's parameters that have the highest scores."""
    leaders = [index for index in np.argsort(-scores[: len(family.variables)]) if scores[index] > 0.1 * scores.max()]
    names = [family.variables[index].name for index in leaders]
    return OpenRegion((float(band[0]), float(band[1])), tuple(name for name in names if not is_own_name(name))[:3])
