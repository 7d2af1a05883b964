"""One pass over the frequencies, with no search and no split, that keeps whatever it proves.

It serves a sufficient condition that is cheap where it holds, and is not worth any effort where it does not.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence

from ..certificate.certificate import Certificate
from ..certificate.family import Family
from ..certificate.norms import Norm
from ..certificate.pieces import Piece
from ..common.budget import Budget
from ..numerics.peaks import Band, cuts
from .cells import Cell, Target, Task, first_boxes, first_edges
from .proof import joined_pieces
from .sweep import sweep

_STABILITY = Norm("stability")


def without(bands: Iterable[Band], removed: Iterable[Band]) -> list[Band]:
    """Return what is left of some bands, with its ends, once others are taken away."""
    left = list(bands)
    for start, end in removed:
        parts = (part for low, high in left for part in ((low, min(high, start)), (max(low, end), high)))
        left = [(low, high) for low, high in parts if low < high]
    return left


def screen(
    family: Family, bands: Sequence[Band], hint: float, budget: Budget, needs_all: bool = False
) -> list[Certificate]:
    """Return a certificate of no poles for each part of the `bands` on which scalings prove that at the first try.

    The frequency `hint` is likely to be hard. If the caller `needs_all`, the pass ends with none at the first gap.
    """
    pieces, gaps = first_try(family, bands, None, hint, budget, needs_all)
    return [
        Certificate(family.on_axis(band), _STABILITY, tuple(each for each in pieces if _overlap(each.band, band)))
        for band in without(bands, gaps)
    ]


def first_try(
    family: Family, bands: Sequence[Band], level: float | None, hint: float, budget: Budget, needs_all: bool = False
) -> tuple[list[Piece], list[Band]]:
    """Return the pieces that show no poles, and a gain below the `level` if there is one; and the gaps left."""
    if not (family.states and bands):
        return [], list(bands)
    edges, boxes = first_edges(family, family.at(family.nominal).poles), first_boxes(family, family.ranges())
    parts = [part for band in bands for part in itertools.pairwise(cuts(band, edges))]
    cells = [Cell(box, part, level is not None, (hint,)) for part in parts for box in boxes]
    cells.sort(key=lambda cell: not cell.band[0] <= hint <= cell.band[1])
    target = Target(_STABILITY if level is None else Norm("hinf", family.axis), 1.0)
    tasks = [Task(family, cell, level or 1.0, target, budget.deadline, only_tries=True) for cell in cells]
    pieces, gaps = list[Piece](), list[Band]()
    for index, (cell, outcome) in enumerate(zip(cells, budget.map_proofs(sweep, tasks), strict=True), 1):
        budget.spend(outcome.work)
        budget.report("proving", index / len(cells))
        pieces += (own := joined_pieces(cell, outcome, None))
        gaps += without([cell.band], (piece.band for piece in own))
        if gaps and needs_all:
            return [], list(bands)
    return pieces, without(bands, without(bands, gaps))


def _overlap(first: Band, second: Band) -> bool:
    return max(first[0], second[0]) < min(first[1], second[1])
