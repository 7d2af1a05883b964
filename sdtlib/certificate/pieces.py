"""The pieces of a certificate, and the check that they prove what they claim. No optimiser is involved."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..common.errors import IllPosedError
from ..numerics.blocks import Repeated
from ..numerics.linear import Array
from ..numerics.peaks import EVERY_FREQUENCY, Band
from .cover import uncovered_point
from .family import Box, Family, channels_as_signals, scale_channels
from .folding import Folding
from .inequality import Blends, Multiplier, Node
from .sliding import Walls, along_walls, are_valid, wall_faces


class Rejected(ValueError):
    """A certificate does not prove its claim."""


@dataclass(frozen=True, eq=False)
class Piece:
    """Multipliers at rising frequencies, whose blends hold between them on one box, with channels scaled by `scale`.

    Each piece shows that no pole lies on its part of the axis. One that is `limited` also bounds the gain there:
    the word is that of the file format, and says nothing of a requirement's limit.
    With a `folding`, the piece is about the family of that. `receipts` spare the check a repetition, as `Blends` says.
    With `walls`, it is about only the part of the box and the band that lies within all of them.
    """

    box: Box
    limited: bool
    scale: Array
    nodes: tuple[Multiplier, ...]
    folding: Folding | None = None
    receipts: frozenset[bytes] = field(default=frozenset(), repr=False)
    walls: Walls = ()

    @property
    def band(self) -> Band:
        return self.nodes[0].frequency, self.nodes[-1].frequency


def check_pieces(family: Family, ranges: Box, pieces: Sequence[Piece], band: Band | None) -> float:
    """Raise `Rejected` unless every case in the ranges is stable. Return the gain proven on `band`, if one is given.

    The nominal case is stable, and the pieces show that no case has a pole on the axis or is ill-posed. Poles move
    continuously with the parameters, so none can have reached the right half-plane. For a family that is banded, only
    the claim about the poles on its part of the axis is made.
    """
    check_anchor(family, ranges)
    axis = family.axis
    may_have_poles = family.is_uncertain or (family.is_banded and not family.is_stable_at(family.nominal))
    if folding := pieces[0].folding if pieces else None:
        folded = folding.covering(family, ranges)
        if folded is None:
            raise Rejected("the angles of the proof do not stand for the parameters")
        family, ranges = folded, folding.box(ranges)
    for piece in pieces:
        _check_piece(family, piece, ranges.bound)
    limited = [piece for piece in pieces if piece.limited]
    for box in family.charted(ranges):
        if may_have_poles:
            check_cover(box, axis if family.states else (0.0, 0.0), pieces)
        if band:
            check_cover(box, band if family.states else (0.0, 0.0), limited)
    return float(max((node.level for piece in limited for node in piece.nodes), default=math.inf))


def check_anchor(family: Family, ranges: Box) -> None:
    """Raise `Rejected` unless the nominal case lies in the ranges, and is proven stable if the family is not banded."""
    if not ((ranges.low <= family.nominal) & (family.nominal <= ranges.high)).all() or not ranges.bound >= 0:
        raise Rejected("the ranges do not hold the nominal values")
    if not family.is_banded and not family.is_stable_at(family.nominal):
        raise Rejected("the nominal system is unstable, or its stability is lost in rounding")


def _check_piece(family: Family, piece: Piece, bound: float) -> None:
    if not piece.box.bound >= bound:
        raise Rejected("a piece is about smaller uncertain dynamics than the claim")
    chart, whole_turns = family.whole_turns(piece.box)
    is_unbounded = np.repeat(np.isin(np.arange(len(family.sizes)), whole_turns), np.array(family.sizes, int))
    check_structure(piece, family.sizes, family.blocks)
    for node in piece.nodes:
        if node.d[: family.order][is_unbounded].any() or any(
            is_unbounded[each.channels].any() for each in node.full_blocks
        ):
            raise Rejected("the scalings of a piece hold for only part of a turn")
    is_finite = family.states and all(math.isfinite(node.frequency) for node in piece.nodes)
    if piece.walls and not (is_finite and are_valid(family, piece.walls)):
        raise Rejected("a piece has a wall where none can be: walls need a plain parameter, states and a finite band")
    try:
        parts, corner = along_walls(channels_as_signals(family, chart, piece.limited), family, chart, piece.walls)
    except IllPosedError:
        raise Rejected("the system may be ill-posed at the centre of a piece") from None
    check_blends(Blends(scale_channels(parts, piece.scale), piece.receipts, corner=corner), piece.nodes)


def check_structure(piece: Piece, sizes: Sequence[int], blocks: Sequence[Repeated]) -> None:
    """Raise `Rejected` unless each node is a multiplier for real blocks of these `sizes`, then complex `blocks`."""
    scale = np.diag(piece.scale)
    if not (piece.scale > 0).all() or not _commutes(sizes, blocks, scale, 0 * scale):
        raise Rejected("the scale of a piece is not positive, or does not have the structure of the uncertainty")
    for node in piece.nodes:
        if not _commutes(sizes, blocks, node.d, node.g):
            raise Rejected(f"the scalings at {node.frequency:g} rad/s do not have the structure of the uncertainty")
        if not node.has_valid_signs:
            raise Rejected(f"the scalings at {node.frequency:g} rad/s do not have the signs that the inequality needs")
        _check_full_blocks(node, np.repeat(np.arange(len(sizes)), np.array(sizes, int)))


def _check_full_blocks(node: Multiplier, owners: Array) -> None:
    """Each full block must have channels of real parameters to itself, and be a multiplier for them."""
    if not node.full_blocks:
        return
    channels = np.concatenate([block.channels for block in node.full_blocks])
    place = f"a full block at {node.frequency:g} rad/s"
    if not ((channels >= 0) & (channels < len(owners))).all():
        raise Rejected(f"{place} is not on real parameters alone")
    if len(set(channels.tolist())) < len(channels) or node.d[channels].any() or node.g[channels].any():
        raise Rejected(f"{place} shares a channel with another, or with D or G")
    if not all(block.is_valid(owners) for block in node.full_blocks):
        raise Rejected(f"{place} is no multiplier for its parameters")


def check_blends(blends: Blends, nodes: Sequence[Node]) -> None:
    """Raise `Rejected` unless the blends of the nodes are positive from the first frequency to the last."""
    if not nodes:
        raise Rejected("a piece has no nodes")
    for low, high in itertools.pairwise(nodes) if len(nodes) > 1 else [(nodes[0], nodes[0])]:
        if not 0 <= low.frequency <= high.frequency or (low.frequency, high.frequency) == EVERY_FREQUENCY:
            raise Rejected("the frequencies of a piece are out of order")
        if not blends.proves(low, high):
            if failing := [node for node in (low, high) if not blends.proves(node, node)]:
                raise Rejected(f"the inequality does not hold at {failing[0].frequency:g} rad/s")
            raise Rejected(f"the inequality does not hold from {low.frequency:g} to {high.frequency:g} rad/s")


def _commutes(sizes: Sequence[int], blocks: Sequence[Repeated], d: Array, g: Array) -> bool:
    """Whether D and G are Hermitian and block-diagonal, with D the same for each row of a complex block and G zero."""
    wanted_d, wanted_g, start = np.zeros_like(d), np.zeros_like(g), 0
    for copies, size, is_real in [*((n, 1, True) for n in sizes), *((*block, False) for block in blocks)]:
        first, whole = slice(start, start + copies), slice(start, start + copies * size)
        wanted_d[whole, whole] = d[first, first] if size == 1 else np.kron(np.eye(size), d[first, first])
        if is_real:
            wanted_g[first, first] = g[first, first]
        start = whole.stop
    return len(d) == start and np.array_equal(d, wanted_d.conj().T) and np.array_equal(g, wanted_g.conj().T)


def check_cover(box: Box, band: Band, pieces: Sequence[Piece]) -> None:
    """Raise `Rejected` unless every point of the box and the band lies in some piece."""
    shape = len(pieces), len(box.low) + 1
    lows = np.array([np.r_[piece.box.low, piece.band[0]] for piece in pieces]).reshape(shape)
    highs = np.array([np.r_[piece.box.high, piece.band[1]] for piece in pieces]).reshape(shape)
    below, above = wall_faces([piece.walls for piece in pieces])
    endless = np.full(below.shape[1], math.inf)
    low, high = np.r_[-endless, box.low, band[0]], np.r_[endless, box.high, band[1]]
    point = uncovered_point(low, high, np.hstack([below, lows]), np.hstack([above, highs]))
    if point is not None:
        raise Rejected(f"no piece covers the frequencies from {point[-1]:g} rad/s for some parameter values")
