"""The pieces of a certificate, and the check that they prove what they claim. No optimiser is involved."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..numerics.blocks import Repeated
from ..numerics.frozen import frequency_response
from ..numerics.linear import Array
from ..numerics.peaks import EVERY_FREQUENCY, Band
from .family import Box, Family, channels_as_signals, scale_channels
from .folding import Folding
from .inequality import Multiplier, Parts, first_doubt, holds


class Rejected(ValueError):
    """A certificate does not prove its claim."""


@dataclass(frozen=True, eq=False)
class Piece:
    """Multipliers at rising frequencies, whose blends hold between them on one box, with channels scaled by `scale`.

    Each piece shows that no pole lies on its part of the axis. One that is `limited` also bounds the gain there.
    With a `folding`, the piece is about the family of that.
    """

    box: Box
    limited: bool
    scale: Array
    nodes: tuple[Multiplier, ...]
    folding: Folding | None = None

    @property
    def band(self) -> Band:
        return self.nodes[0].frequency, self.nodes[-1].frequency


def check_pieces(family: Family, ranges: Box, pieces: Sequence[Piece], band: Band | None) -> float:
    """Raise `Rejected` unless every case in the ranges is stable. Return the gain proven on `band`, if one is given."""
    if family.at(family.nominal).unstable_pole is not None:
        raise Rejected("the nominal system is unstable")
    if folding := pieces[0].folding if pieces else None:
        if not folding.stands_for(family, ranges):
            raise Rejected("the angles of the proof do not stand for the parameters")
        family, ranges = folding.family, folding.box(ranges)
    for piece in pieces:
        _check_piece(family, piece, ranges.bound)
    limited = [piece for piece in pieces if piece.limited]
    for box in family.charted(ranges):
        if family.is_uncertain:
            check_cover(box, EVERY_FREQUENCY if family.states else (0.0, 0.0), pieces)
        if band:
            check_cover(box, band if family.states else (0.0, 0.0), limited)
    return max((node.level for piece in limited for node in piece.nodes), default=math.inf)


def _check_piece(family: Family, piece: Piece, bound: float) -> None:
    if not piece.box.bound >= bound or not np.all(piece.scale > 0):
        raise Rejected("a piece has an invalid box or scale")
    chart, whole_turns = family.whole_turns(piece.box)
    is_unbounded = np.repeat(np.isin(np.arange(len(family.sizes)), whole_turns), np.array(family.sizes, int))
    if any(node.d[: family.order][is_unbounded].any() for node in piece.nodes):
        raise Rejected("the scalings of a piece hold for only part of a turn")
    parts = scale_channels(channels_as_signals(family, chart, piece.limited), piece.scale)
    check_nodes(parts, piece.nodes, piece.scale, family.sizes, family.blocks)


def check_nodes(
    parts: Parts, nodes: Sequence[Multiplier], scale: Array, sizes: Sequence[int], blocks: Sequence[Repeated]
) -> None:
    """Raise `Rejected` unless the nodes and their blends hold for M, with real `sizes` and complex `blocks`."""
    for node in nodes:
        if not (_commutes(sizes, blocks, node.d, node.g) and _commutes(sizes, blocks, np.diag(scale), 0 * node.g)):
            raise Rejected(f"the scalings at {node.frequency:g} rad/s do not have the structure of the uncertainty")
        if not (node.level > 0 and holds(frequency_response(*parts, node.frequency), node)):
            raise Rejected(f"the scalings at {node.frequency:g} rad/s do not satisfy the inequality")
    for low, high in itertools.pairwise(nodes):
        if not 0 <= low.frequency < high.frequency or (low.frequency, high.frequency) == EVERY_FREQUENCY:
            raise Rejected("the frequencies of a piece are out of order")
        if len(parts[0]) and first_doubt(parts, low, high) is not None:
            raise Rejected(f"the scalings do not hold between {low.frequency:g} and {high.frequency:g} rad/s")


def _commutes(sizes: Sequence[int], blocks: Sequence[Repeated], d: Array, g: Array) -> bool:
    """Whether D and G are Hermitian and block-diagonal, with D the same for each row of a complex block and G zero."""
    wanted_d, wanted_g, start = np.zeros_like(d), np.zeros_like(g), 0
    for copies, size, is_real in [*((n, 1, True) for n in sizes), *((*block, False) for block in blocks)]:
        first, whole = slice(start, start + copies), slice(start, start + copies * size)
        wanted_d[whole, whole] = d[first, first] if size == 1 else np.kron(np.eye(size), d[first, first])
        wanted_g[first, first] = g[first, first] * is_real
        start = whole.stop
    return len(d) == start and np.array_equal(d, wanted_d.conj().T) and np.array_equal(g, wanted_g.conj().T)


def check_cover(box: Box, band: Band, pieces: Sequence[Piece]) -> None:
    """Raise `Rejected` unless every point of the box and the band lies in some piece."""
    pieces = [p for p in pieces if (p.box.low < box.high).all() and (p.box.high > box.low).all()]
    whole = [p for p in pieces if (p.box.low <= box.low).all() and (p.box.high >= box.high).all()]
    reached, is_covered = band[0], False
    for low, high in sorted(piece.band for piece in whole):
        if low <= reached <= high:
            reached, is_covered = high, True
    if is_covered and reached >= band[1]:
        return
    # The first frequencies that are left need smaller boxes. Halve the box where the largest of these ends.
    smaller = [
        p
        for p in pieces
        if p not in whole and p.band[0] <= reached <= p.band[1] and (p.band[1] > reached or band[1] == reached)
    ]
    if not smaller:
        raise Rejected(f"no piece covers the frequencies from {reached:g} rad/s for some parameter values")
    largest = max(smaller, key=lambda piece: np.prod(np.minimum(piece.box.radius / box.radius, 1)))
    cuts = np.array([(piece.box.low > box.low) | (piece.box.high < box.high) for piece in (largest, *smaller)])
    index = int(np.argmax(cuts[0] * cuts.sum(axis=0)))
    if not box.low[index] < box.center[index] < box.high[index]:
        raise Rejected("the boxes of the pieces leave a gap")
    for half in box.halves(index):
        check_cover(half, (reached, band[1]), pieces)
