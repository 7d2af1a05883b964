"""The inequality that proves a bound, and its check at a node and between two nodes. No optimiser is involved here.

Let M(jw) map (w, u) to (z, y), with w = Δz and Δ block-diagonal of size at most 1. A multiplier is the Hermitian form

    w* D w - z* D z + j (w* G z - z* G w) + t (|u|² - |y|² / level²),

where D ≥ 0 and G commute with Δ, G is zero on complex blocks, and t > 0. Its part in D and G is at most 0 whenever
w = Δz. So if the form is positive on the whole graph of M(jw), then no Δ puts a pole at jw, and the gain there is
below `level` (Fan, Tits and Doyle 1991). Where D is zero on a real block, that holds for all real values of the block,
and for infinity. A blend of two multipliers is a multiplier too, for the larger of their levels.

A few real parameters may share a `FullBlock` in the place of their D and G. That too is at most 0 whenever w = Δz.
"""

from __future__ import annotations

import collections
import functools
import hashlib
import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from ..numerics.bands import BandTest
from ..numerics.enclosure import Enclosure
from ..numerics.linear import Array
from ..numerics.modal import EnclosedParts, Parts, enclose_parts
from ..numerics.positivity import is_positive_definite, is_positive_on_graph
from .full_block import FullBlock

PACKED_ORDER = 48
"""From this number of channels on, only the entries in the blocks of D and G are kept, in memory and in files."""
_QUICK_SHARES = (0.5, 0.2, 0.8)
"""Most blends that fail do so at one of these shares of their band, which costs far less to see than a proof."""


class Node(Protocol):
    """A Hermitian form in the outputs and inputs of a system, meant for one frequency."""

    @property
    def frequency(self) -> float: ...

    def form(self, outputs: int, inputs: int) -> Enclosure: ...


@dataclass(frozen=True)
class Multiplier:
    """The scalings at one frequency. For stability alone, M has no u and y, and `weight` and `level` play no part."""

    frequency: float
    d: Array
    g: Array
    weight: float
    level: float
    full_blocks: tuple[FullBlock, ...] = field(default=(), kw_only=True)

    def form(self, outputs: int, inputs: int) -> Enclosure:
        """Return the Hermitian form, in the outputs of M followed by its inputs."""
        n = len(self.d)
        weights = np.r_[np.full(outputs, -self.weight / self.level / self.level), np.full(inputs, self.weight)]
        form = np.diag(weights.astype(complex))
        z, w = slice(n), slice(outputs, outputs + n)
        form[z, z], form[z, w], form[w, z], form[w, w] = -self.d, -1j * self.g, 1j * self.g, self.d
        for block in self.full_blocks:  # D and G are zero on its channels, as `check_structure` makes sure.
            places = np.r_[block.channels, outputs + block.channels]
            form[np.ix_(places, places)] = block.matrix
        return Enclosure.rounded(form, 2)

    @property
    def has_valid_signs(self) -> bool:
        """Whether t and the level are positive, and D is positive definite but for rows and columns of zeros."""
        d = self.d
        used = d.any(axis=0) | d.any(axis=1)
        return self.weight > 0 and self.level > 0 and bool(is_positive_definite(d[used][:, used]))


class PackedMultiplier(Multiplier):
    """A multiplier that keeps only the entries of D and G at some flat `places`. The others are zero."""

    order: int
    places: Array
    entries: Array

    def __init__(
        self,
        frequency: float,
        order: int,
        places: Array,
        entries: Array,
        weight: float,
        level: float,
        full_blocks: tuple[FullBlock, ...] = (),
    ):
        vars(self).update(frequency=frequency, order=order, places=places, entries=entries)
        vars(self).update(weight=weight, level=level, full_blocks=full_blocks)

    def __getattr__(self, name: str) -> Array:
        if name not in ("d", "g"):
            raise AttributeError(name)
        matrix = np.zeros((self.order, self.order), complex)
        matrix.ravel()[self.places] = self.entries[0 if name == "d" else 1]
        return matrix


def packed(node: Multiplier) -> Multiplier:
    """Return the same multiplier in less memory, if it is large."""
    d, g = node.d, node.g
    if len(d) < PACKED_ORDER:
        return node
    places = np.flatnonzero((d != 0) | (g != 0)).astype(np.int32)
    entries = np.array([d.take(places), g.take(places)])
    return PackedMultiplier(node.frequency, len(d), places, entries, node.weight, node.level, node.full_blocks)


def holds(response: Enclosure | Array, multiplier: Multiplier, owners: Array | None = None) -> bool:
    """Whether the multiplier has valid signs, and proves its level for the matrix `response`.

    One with full blocks needs the `owners`: the parameter of each channel.
    """
    has_valid_blocks = all(owners is not None and block.is_valid(owners) for block in multiplier.full_blocks)
    is_valid = has_valid_blocks and multiplier.has_valid_signs
    return is_valid and is_positive_on_graph(response, multiplier.form(*response.shape))


class Blends:
    """Proves that the blend of two nodes is positive on the graph of one system, at both and at all between them.

    Each success leaves a receipt: a hash of the system, the forms and the band. A check that is handed the `receipts`
    of the proof's own tests need not repeat them, since any change in what is claimed changes the hash. Receipts are
    never written to a file or read from one. The `corner` is that of `BandTest`.
    """

    def __init__(
        self,
        parts: EnclosedParts,
        receipts: Iterable[bytes] = (),
        deadline: float = math.inf,
        corner: float | None = None,
    ) -> None:
        self.parts, self.corner, self.receipts = parts, corner, set(receipts)
        self.test = BandTest(parts, deadline, corner)
        self._recent = collections.deque[tuple[Node, tuple[Enclosure, bytes]]](maxlen=4)

    @functools.cached_property
    def _digest(self) -> bytes:
        return _hash(repr(self.corner).encode(), self.parts)

    def _form(self, node: Node) -> tuple[Enclosure, bytes]:
        """Return the form of a node and its hash. Neighbouring bands share a node, so the last few are kept."""
        for known, found in self._recent:
            if known is node:
                return found
        form = node.form(*self.parts[3].shape)
        self._recent.append((node, found := (form, _hash(b"", [form]))))
        return found

    def _prove(self, low: Node, high: Node) -> float | None:
        band, (first, first_hash), (last, last_hash) = (
            (low.frequency, high.frequency),
            self._form(low),
            self._form(high),
        )
        receipt = _hash(self._digest + first_hash + last_hash, [Enclosure(np.array(band, float))])
        share = None if receipt in self.receipts else self.test.unproven_share(band, (first, last))
        if share is None:
            self.receipts.add(receipt)
        return share

    def proves(self, low: Node, high: Node) -> bool:
        """Whether the system has no pole from one node to the other, and the blend is positive.

        They may be the same.
        """
        return self._prove(low, high) is None

    def failing_share(self, low: Node, high: Node) -> float | None:
        """Return None if `proves` holds, and otherwise a share of the way at which the blend may fail.

        The share is NaN if the nearer node is not proven by itself, so that no node between the two can help.
        """
        band, forms = (low.frequency, high.frequency), (self._form(low)[0], self._form(high)[0])
        for quick in _QUICK_SHARES if low is not high else ():
            if not self.test.looks_positive(band, forms, quick):
                return quick
        if (share := self._prove(low, high)) is None:
            return None
        nearer = low if share < 0.5 else high
        return share if self.proves(nearer, nearer) else math.nan


def _hash(start: bytes, enclosures: Iterable[Enclosure]) -> bytes:
    digest = hashlib.sha256(start)
    for enclosure in enclosures:
        for array in (enclosure.center, enclosure.radius):
            digest.update(f"{array.dtype}{array.shape}".encode() + array.tobytes())
    return digest.digest()


def failing_share(parts: Parts | EnclosedParts, low: Node, high: Node) -> float | None:
    """Test one band of a system, as `Blends.failing_share` does."""
    return Blends(enclose_parts(parts)).failing_share(low, high)
