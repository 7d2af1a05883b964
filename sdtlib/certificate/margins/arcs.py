"""The inequality that proves a phase or a delay margin, and the check of such a proof. No optimiser is involved.

At one frequency, a phase shift and a true delay both multiply a channel by a number on an arc of the unit circle.
With a the signal before the change and b the one after it, ``b = exp(-j (c + x)) a`` for an x in [-h, h] exactly if

    cos(h/2) (b - a exp(-jc)) = δ (-j sin(h/2)) (b + a exp(-jc))

for some real δ in [-1, 1]. So an arc is one more real block, and D,G scalings apply. One that goes all the way
round is covered by the disc, a complex block. A delay up to τ stays, on a band up to ω, on the arc from 0 to ωτ.

The box of a piece holds the parameters, then each channel's change as a share of the margin, then a band for which
the arcs are drawn. If the pieces cover all of these, no root crosses the axis as the change grows from zero. For a
delay the last band has discs, which keeps roots from coming in from infinity.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ...common.errors import IllPosedError
from ...numerics.bilinear import unwarped
from ...numerics.blocks import Repeated
from ...numerics.enclosure import Enclosure
from ...numerics.linear import Array
from ...numerics.modal import EnclosedParts
from ..family import Box, Family, channels_as_signals, scale_channels
from ..inequality import Blends, Multiplier
from ..pieces import Piece, Rejected, check_anchor, check_blends, check_cover, check_structure

_WHOLE_TURN = 0.999 * 2 * math.pi
"""An arc this long is covered by the disc, since its chart would be nearly singular."""
_WIDENING = 1e-12
"""Each arc is lengthened by this share of its lags, which is far more than the few roundings in them."""
_FRAME_ROUNDINGS = 16
"""Each entry of a frame is a product of at most three sines, cosines and exponentials, each good to 4 ε."""


@dataclass(frozen=True)
class FramedMultiplier(Multiplier):
    """Scalings for the signals (z, w) that `frame` makes of the outputs and inputs of M."""

    frame: Array = field(repr=False)

    def form(self, outputs: int, inputs: int) -> Enclosure:
        frame = Enclosure.rounded(self.frame, _FRAME_ROUNDINGS)
        return frame.H @ super().form(outputs, inputs) @ frame


@dataclass(frozen=True, eq=False)
class Arcs:
    """The phase lags that a "phase" or "delay" change of `size` gives on a piece's `box`. `family` describes S.

    The blocks are ordered: parameters, arcs, uncertain dynamics, discs. With a `period`, the family is the bilinear
    image of a discrete S, and a delay lags by the true frequency.
    """

    family: Family
    kind: str
    size: float
    box: Box
    period: float = 0.0

    @property
    def parameters(self) -> Box:
        count = len(self.family.sizes)
        return Box(self.box.low[:count], self.box.high[:count])

    @cached_property
    def lags(self) -> Box:
        count = len(self.family.sizes)
        low, high = self.box.low[count:-1], self.box.high[count:-1]
        if self.kind == "phase":
            return Box(low * self.size, high * self.size)
        if math.isinf(self.size) or math.isinf(self.box.high[-1]):
            return Box(0 * low, np.full(len(high), 2 * math.pi))
        slowest, fastest = (unwarped(end[-1], self.period) for end in (self.box.low, self.box.high))
        return Box(low * self.size * slowest, high * self.size * fastest)

    @cached_property
    def is_disc(self) -> Array:
        return ~(2 * self.lags.radius < _WHOLE_TURN)

    @property
    def sizes(self) -> tuple[int, ...]:
        return self.family.sizes + (1,) * int(np.sum(~self.is_disc))

    @property
    def blocks(self) -> tuple[Repeated, ...]:
        return self.family.blocks + ((1, 1),) * int(np.sum(self.is_disc))

    @cached_property
    def order(self) -> Array:
        """For each channel of the blocks, its place among the channels of M."""
        real, start = self.family.order, self.family.order + self.family.extra
        arcs, discs = (start + np.flatnonzero(chosen) for chosen in (~self.is_disc, self.is_disc))
        return np.r_[:real, arcs, real:start, discs].astype(int)

    @cached_property
    def frame(self) -> Array:
        """The map from the outputs and inputs of M to (z, w). In an opened channel b is y, and a is y - u."""
        count, start = len(self.order), self.family.order + self.family.extra
        frame = np.eye(2 * count, dtype=complex)
        after, before = np.array([1.0, 0.0]), np.array([1.0, -1.0])
        for index, (center, radius) in enumerate(zip(self.lags.center, self.lags.radius, strict=True)):
            half = (radius + _WIDENING * (radius + abs(center))) / 2
            # These are b + a exp(-jc) and b - a exp(-jc), in y and u, written so that no terms cancel.
            turn, half_turn = np.exp(-1j * center), np.exp(-0.5j * center)
            total = np.array([2 * math.cos(center / 2) * half_turn, -turn])
            difference = np.array([2j * math.sin(center / 2) * half_turn, turn])
            arc = -1j * math.sin(half) * total, math.cos(half) * difference
            both = [start + index, count + start + index]
            frame[np.ix_(both, both)] = (before, after) if self.is_disc[index] else arc
        return frame[np.r_[self.order, count + self.order]]

    def system(self) -> EnclosedParts:
        """Return M, whose last channels are the inputs and outputs of S."""
        return channels_as_signals(self.family, self.parameters, True)

    def scaled(self, parts: EnclosedParts, scale: Array) -> EnclosedParts:
        """Return M in the units `scale`, which is in the order of the blocks."""
        return scale_channels(parts, scale[np.argsort(self.order)])

    def seen(self, response: Array) -> Array:
        """Return the matrix from w to z, for a response of M."""
        z, w = np.split(self.frame @ np.vstack([response, np.eye(len(response))]), 2)
        return np.linalg.solve(w.T, z.T).T

    def framed(self, node: Multiplier) -> FramedMultiplier:
        return FramedMultiplier(node.frequency, node.d, node.g, 1.0, 1.0, self.frame)


def whole_boxes(family: Family, kind: str) -> list[Box]:
    """Return boxes that cover the stated ranges and all changes up to the margin."""
    ones = np.ones(family.lft.shape[0] - family.extra)
    least = -ones if kind == "phase" else 0 * ones
    return [Box(np.r_[box.low, least], np.r_[box.high, ones]) for box in family.charted(family.ranges())]


def check_arcs(family: Family, kind: str, size: float, pieces: Sequence[Piece], period: float = 0.0) -> None:
    """Raise `Rejected` unless every case of the loop stays stable under a phase shift or a delay up to `size`."""
    if not size > 0 or (kind == "phase" and size > math.pi):
        raise Rejected(f"{size:g} is not a {kind} margin that can be proven")
    check_anchor(family, family.ranges())
    boxes = whole_boxes(family, kind)
    for piece in pieces:
        if piece.box.low.shape != (len(boxes[0].low) + 1,):
            raise Rejected("a piece is not about a phase shift or a delay in these channels")
        _check_piece(Arcs(family, kind, size, piece.box, period), piece)
    flat = [replace(piece, box=Box(piece.box.low[:-1], piece.box.high[:-1])) for piece in pieces]
    for box in boxes:
        check_cover(box, family.axis, flat)


def _check_piece(arcs: Arcs, piece: Piece) -> None:
    box = piece.box
    if not piece.nodes or not (0 <= box.low[-1] <= piece.band[0] and piece.band[1] <= box.high[-1]):
        raise Rejected("a piece has nodes outside the band for which its arcs are drawn")
    if not (box.low < box.high).all():
        raise Rejected("a piece has an invalid box")
    if any(node.full_blocks for node in piece.nodes):
        raise Rejected("a piece for arcs has a full block")
    check_structure(piece, arcs.sizes, arcs.blocks)
    try:
        parts = arcs.scaled(arcs.system(), piece.scale)
    except IllPosedError as reason:
        raise Rejected(f"a piece has an invalid box: {reason}") from None
    check_blends(Blends(parts, piece.receipts), [arcs.framed(node) for node in piece.nodes])
