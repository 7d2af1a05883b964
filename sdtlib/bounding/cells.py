"""The units of work of a proof: a cell of parameters and frequencies, the task of proving it, and its outcome."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from ..certificate.family import Box, Family
from ..certificate.inequality import Multiplier
from ..certificate.norms import Case, Norm
from ..certificate.pieces import Piece
from ..certificate.sliding import Walls
from ..numerics.grids import resonant
from ..numerics.linear import Array
from ..numerics.peaks import Band, band_edges
from ..sdp.layout import Groups
from .ridges import section
from .scalings import Attempt

USUAL_NODES = 80
"""About so many nodes cover the axis of a flexible satellite, if no range is split. It only serves to plan the work."""

_TIGHTEST, _LOOSEST = 1e-7, 1e12
"""The range of the relative gap between a level and the witness. Below it the LMI solver has too few digits."""
_COSTLY = 16, 32
"""From this size of a block, or of all together, an LMI costs so much that a sweep takes shortcuts.
"""


@dataclass(frozen=True)
class Target:
    """Turns the worst gain found into the level to prove: within `tolerance` of it, and under `limit` if possible."""

    norm: Norm
    tolerance: float
    limit: float | None = None

    def level(self, lower: float) -> float:
        level = lower * (1 + min(max(0.99 * self.tolerance, _TIGHTEST), _LOOSEST))
        return min(level, self.limit) if self.limit and lower * (1 + _TIGHTEST) <= self.limit else level


@dataclass(frozen=True)
class Remainder:
    """A band that a sweep has left to another: the nodes at its ends, and the `scale` and `costs` that they have."""

    low: Attempt
    high: Attempt
    scale: Array
    costs: Array | None


@dataclass(frozen=True, eq=False)
class Cell:
    """A box and a band, with the gain proven there so far. If not `limited`, only stability is to be proven.

    `evidence` proves `bound`, on this cell or on a larger one. With `walls`, the cell is the part between them.
    Its `groups` of parameters have full blocks. `diagnosed` counts the diagnoses in a row that have led to it.
    """

    box: Box
    band: Band
    limited: bool
    hints: tuple[float, ...] = ()
    bound: float = math.inf
    depth: int = 0
    failures: int = 0
    evidence: tuple[Piece, ...] = ()
    walls: Walls = ()
    may_get_walls: bool = True
    resumed: Remainder | None = None
    groups: Groups = ()
    diagnosed: int = 0

    def box_at(self, frequency: float) -> Box:
        return section(self.box, self.walls, (frequency, frequency))


@dataclass(frozen=True)
class Task:
    """If it `only_tries`, whatever fails is left at once: nothing is searched, and no gap gets advice."""

    family: Family
    cell: Cell
    level: float
    target: Target
    deadline: float
    only_tries: bool = False


@dataclass(frozen=True)
class Gap:
    """A band that could not be covered, a frequency in it at which that showed, and each parameter's branching score.

    It `needs_looser_level` if splitting will not help: the level fails even at the centre of the box, or to rounding.
    If it `is_diagnosed`, it may have `new_groups` to try before any split. It `is_outdated` if the level has since
    risen so far that it may hold as it is.
    """

    band: Band
    frequency: float
    branching_scores: Array
    needs_looser_level: bool = False
    new_groups: Groups = ()
    is_diagnosed: bool = False
    is_outdated: bool = False


@dataclass
class Outcome:
    """What a sweep proved at `level`, what it left, and the worst case that it met."""

    level: float
    scale: Array = field(default_factory=lambda: np.zeros(0))
    covered: list[tuple[Multiplier, Multiplier]] = field(default_factory=list)
    gaps: list[Gap] = field(default_factory=list)
    remainders: list[Remainder] = field(default_factory=list)
    witness: Case | None = None
    receipts: frozenset[bytes] = frozenset()
    work: float = 0.0


def is_costly(family: Family) -> bool:
    return max(family.sizes, default=0) >= _COSTLY[0] or family.order + family.extra >= _COSTLY[1]


def node_work(family: Family) -> float:
    """Return the work of one node and of the test of its band. The formula is fitted to measured times."""
    channels = family.order + family.extra
    return 3e-3 + 1.1e-5 * channels**2 + 1.6e-6 * channels * family.states


def first_boxes(family: Family, box: Box) -> list[Box]:
    """Return the boxes that a proof starts from: the whole one, if its wide angles all make whole turns."""
    return [box] if len(family.charted(family.whole_turns(box)[0])) == 1 else family.charted(box)


def first_edges(family: Family, poles: Array) -> Array:
    """Return the frequencies at which a proof first cuts the axis.

    Each band starts with two LMIs from a cold start. Where those are costly, only the span of the resonances is cut.
    """
    resonances = resonant(poles[np.abs(poles) < 2 * family.axis[1]])
    return band_edges(resonances if is_costly(family) and len(resonances) else poles)
