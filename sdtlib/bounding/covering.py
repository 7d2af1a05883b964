"""Covers a band of frequencies with nodes, by adding one wherever the blend of two neighbours is not proven.

Peak gains, margins, probabilities and H2 norms all use this loop. Each says how a node is solved and how two are
joined.
"""

from __future__ import annotations

import enum
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol, TypeVar

from ..numerics.bands import between
from ..numerics.linear import Array


class Solved(Protocol):
    """The outcome of the LMI at one frequency. Its `unknowns` start the solver at frequencies nearby."""

    @property
    def frequency(self) -> float: ...

    @property
    def is_feasible(self) -> bool: ...

    @property
    def unknowns(self) -> Array: ...


Node = TypeVar("Node", bound=Solved)


class Status(enum.Enum):
    PROVEN = "the blend of the two nodes is proven"
    OPEN = "a node is infeasible, or no more nodes may be added"
    ROUNDING = "both nodes are feasible, and only rounding is in the way"
    POSTPONED = "both nodes are feasible, and the work between them is left to another task"


@dataclass(frozen=True)
class CoverPolicy:
    """Where nodes are added, and when to stop. It can leave a band open, but cannot make a proof wrong."""

    most_nodes: int = 400
    postpones_after: float = math.inf
    """Once there are so many nodes, none is added between two feasible ones."""
    edge_steps: int = 2
    """How often the gap between a feasible node and an infeasible one is halved, to narrow what is left open."""
    wide_ratio: float = math.inf
    """A gap whose ends are further apart than this factor is halved freely, even if both are infeasible."""
    closest: float = 1e-14
    """The least relative distance between two nodes."""
    farthest: float = 1e20
    """On the way to zero or to infinity, no node goes further than this factor beyond the first ones."""
    least_share: float = 0.25
    """A new node goes where the blend failed, but at least this share of the way from either neighbour."""


def cover_band(
    first: Sequence[Node],
    solve: Callable[[float, Array | None], Node],
    join: Callable[[Node, Node], float | None],
    policy: CoverPolicy,
) -> Iterator[tuple[Node, Node, Status]]:
    """Yield neighbouring nodes in rising order, from the `first` ones and those added between them.

    `solve` takes a frequency and a start for the unknowns. `join` takes two feasible nodes, and returns None if their
    blend is proven, or else a share of the way at which it may fail: NaN if no node between them can help. A single
    node is joined with itself.
    """
    inner = [node.frequency for node in first if 0 < node.frequency < math.inf] or [1.0]
    lowest, highest, count = inner[0] / policy.farthest, inner[-1] * policy.farthest, len(first)
    pairs = list(itertools.pairwise(first)) or [(first[0], first[0])]
    stack = [(low, high, policy.edge_steps) for low, high in reversed(pairs)]
    while stack:
        low, high, edge_steps = stack.pop()
        are_feasible = low.is_feasible and high.is_feasible
        failing_share = join(low, high) if are_feasible else 0.5
        if failing_share is None:
            yield low, high, Status.PROVEN
            continue
        if math.isnan(failing_share):
            yield low, high, Status.ROUNDING
            continue
        is_wide = 0 < policy.wide_ratio * low.frequency < high.frequency < math.inf
        if not (are_feasible or is_wide):
            edge_steps = edge_steps - 1 if low.is_feasible or high.is_feasible else -1
        share = min(max(failing_share, policy.least_share), 1 - policy.least_share)
        frequency = between(low.frequency, high.frequency, share)
        if not max(low.frequency * (1 + policy.closest), lowest) < frequency < min(high.frequency, highest):
            yield low, high, Status.ROUNDING if are_feasible else Status.OPEN
        elif are_feasible and count >= policy.postpones_after:
            yield low, high, Status.POSTPONED
        elif edge_steps < 0 or count > policy.most_nodes:
            yield low, high, Status.OPEN
        else:
            middle = solve(frequency, (1 - share) * low.unknowns + share * high.unknowns if are_feasible else None)
            stack += [(middle, high, edge_steps), (low, middle, edge_steps)]
            count += 1


def sample_frequencies(frequencies: Sequence[float]) -> list[float]:
    """Return these frequencies and one between each two: off the middle, where a symmetric model may have a pole."""
    return [*frequencies, *(between(low, high, 0.45) for low, high in itertools.pairwise(frequencies))]
