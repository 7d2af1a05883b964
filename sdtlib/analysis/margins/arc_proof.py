"""Branch and bound for a phase or a delay margin, over parameters, changes and frequency."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...bounding.cells import first_edges
from ...bounding.splitting import SplitPolicy, open_region
from ...certificate.family import Box, Family
from ...certificate.margins.arcs import Arcs, whole_boxes
from ...certificate.pieces import Piece
from ...common.budget import Budget
from ...numerics.bands import between
from ...numerics.linear import Array
from ...numerics.peaks import Band, cuts
from .arc_sweep import Gap, sweep_arcs, with_band

_BATCH = 4
"""The boxes that are swept at once. It does not depend on the workers, so neither does the result."""
_NARROWEST = 1e-7
"""A band is not halved below this relative width."""
_WIDEST_PHASE = 2.5
"""From this lag in rad, the arc of both signs is nearly a whole turn, and each sign gets its own."""


@dataclass(frozen=True, eq=False)
class _ArcBox:
    box: Box
    hint: float
    depth: int = 0

    @property
    def band(self) -> Band:
        return float(self.box.low[-1]), float(self.box.high[-1])


def prove_arcs(
    family: Family,
    kind: str,
    size: float,
    hint: float,
    budget: Budget,
    refutes: Callable[[Arcs, Gap], bool],
    period: float = 0.0,
) -> list[Piece] | None:
    """Return pieces that `check_arcs` accepts, or None. `refutes` may look for a witness wherever a gap is left."""
    boxes = whole_boxes(family, kind)
    radius, count = boxes[0].radius, len(family.sizes)
    for index in range(count, len(radius)) if kind == "phase" and size > _WIDEST_PHASE else ():
        boxes = [half for box in boxes for half in box.halves(index)]
    edges = cuts(family.axis, first_edges(family, family.at(family.nominal).poles))
    # The band of the witness comes first, since a better witness, which restarts the proof, is most likely there.
    bands = sorted(itertools.pairwise(edges), key=lambda band: band[0] <= hint < band[1])
    pending = [_ArcBox(Box(np.r_[box.low, a], np.r_[box.high, b]), hint) for a, b in bands for box in boxes]
    pieces: list[Piece] = []
    done = 0
    while pending:
        pending, batch = pending[:-_BATCH], pending[: -_BATCH - 1 : -1]
        tasks = [(Arcs(family, kind, size, cell.box, period), cell.hint, budget.deadline) for cell in batch]
        for cell, (arcs, *_), outcome in zip(batch, tasks, budget.map_proofs(sweep_arcs, tasks), strict=True):
            pieces += outcome.pieces
            budget.spend(outcome.work)
            for gap in outcome.gaps:
                budget.leave_open(open_region(family, gap.band, gap.branching_scores))
                parts = _shorten(cell, gap) if gap.needs_shorter_arcs else []
                if not parts and not (refutes(arcs, gap) or gap.fails_at_one_point):
                    parts = _divide(cell, gap, arcs, radius)
                if not parts:
                    return None
                pending += parts
            done += 1
            budget.report("proving", done / (done + len(pending) + len(batch)))
    return pieces


def _shorten(cell: _ArcBox, gap: Gap) -> list[_ArcBox]:
    """Return cells for the band of a gap whose arcs are shorter than those of its cell, if there can be any."""
    low, high = gap.band
    middle = between(low, high, 0.5)
    is_narrow = middle <= low * (1 + _NARROWEST)
    if high < cell.box.high[-1] * (1 - _NARROWEST) and (is_narrow or high < between(*cell.band, 0.5)):
        bands = [gap.band]
    elif not is_narrow and 1e-100 < middle < 1e100:
        bands = [(low, middle), (middle, high)]
    else:
        return []
    return [_ArcBox(with_band(cell.box, band), gap.frequency, cell.depth) for band in bands]


def _divide(cell: _ArcBox, gap: Gap, arcs: Arcs, radius: Array) -> list[_ArcBox]:
    """Return the two halves of a cell, for the band of a gap, or nothing if no range can be halved."""
    low, high = gap.band
    box = Box(cell.box.low[:-1], cell.box.high[:-1])
    widths = box.radius / radius
    # Scalings are exact for one arc alone, and no share of an endless turn is less than a disc.
    count = len(arcs.family.sizes)
    if len(widths) == count + 1 or (arcs.kind == "delay" and math.isinf(gap.frequency + arcs.size)):
        widths[count:] = 0
    index = SplitPolicy(narrowest=_NARROWEST).choose(gap.branching_scores, widths, cell.depth)
    if index is None:
        return []
    halves = [Box(np.r_[half.low, low], np.r_[half.high, high]) for half in box.halves(index)]
    return [_ArcBox(half, gap.frequency, cell.depth + 1) for half in halves]
