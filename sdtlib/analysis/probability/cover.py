"""Clears frequencies for a whole box with D,G scalings, which hold on far larger boxes than an expansion does.

Unlike a worst-case sweep, this keeps its level and goes on when the box holds violating or unstable cases.
"""

from __future__ import annotations

import contextlib
import itertools
import math
from dataclasses import dataclass

import numpy as np

from ...bounding.scalings import Attempt, prove_level
from ...certificate.family import Box, Family, channels_as_signals, scale_channels
from ...certificate.inequality import Parts, between, first_doubt
from ...common.budget import check_time
from ...common.errors import IllPosedError
from ...numerics.frozen import frequency_response
from ...numerics.linear import Array, balance
from ...numerics.peaks import Band

_MOST_NODES = 400
_EDGE_STEPS = 2
_LONGEST_RUN = 100.0
_WIDE = 2.0
"""A band with a failing end is halved freely while the ratio of its ends is above this."""


@dataclass(frozen=True)
class CoverTask:
    """Where in `band` has no case of `box` a pole, nor a gain of `limit` or more? `hints` are likely to fail."""

    family: Family
    box: Box
    band: Band
    limit: float | None
    hints: tuple[float, ...]
    deadline: float


def cover(task: CoverTask) -> tuple[list[Band], int]:
    """Return the bands that are proven, in rising order, and the number of steps that the solver took."""
    sweeper = _Cover(task)
    with contextlib.suppress(np.linalg.LinAlgError, IllPosedError), np.errstate(all="ignore"):
        sweeper.run()
    return sweeper.proven, sweeper.steps


def without(cells: Array, proven: list[Band], limited: bool) -> Array:
    """Return the cells (lowest frequency, highest, limited) less what is proven of those of one kind."""
    rows = cells.tolist()
    for start, end in proven:
        kept = []
        for low, high, kind in rows:
            if kind != limited or end < low or high < start:
                kept.append([low, high, kind])
            else:
                kept += [[low, start, kind]] * (low < start) + [[end, high, kind]] * (end < high)
        rows = kept
    return np.array(rows).reshape(-1, 3)


def runs(cells: Array) -> list[tuple[Band, bool]]:
    """Join neighbouring cells of one kind into bands, none of which runs from 0 to infinity."""
    bands: list[tuple[Band, bool]] = []
    for kind, low, high in sorted(cells[:, [2, 0, 1]].tolist()):
        if bands and bands[-1][1] == kind and bands[-1][0][1] == low and high <= _LONGEST_RUN * bands[-1][0][0]:
            low = bands.pop()[0][0]
        bands.append(((low, high), bool(kind)))
    return bands


class _Cover:
    def __init__(self, task: CoverTask) -> None:
        self._task, self._level = task, task.limit or 1.0
        self.proven: list[Band] = []
        self.steps = self._nodes = 0

    def run(self) -> None:
        task = self._task
        frequencies = sorted({*task.band, *(hint for hint in task.hints if task.band[0] < hint < task.band[1])})
        self._parts = self._balanced(channels_as_signals(task.family, task.box, task.limit is not None), frequencies)
        nodes = [self._node(frequency, None) for frequency in frequencies]
        stack = [(*pair, _EDGE_STEPS) for pair in list(itertools.pairwise(nodes))[::-1] or [(nodes[0], nodes[0])]]
        while stack and self._nodes < _MOST_NODES:
            stack += self._examine(*stack.pop())

    def _balanced(self, parts: Parts, frequencies: list[float]) -> Parts:
        samples = frequencies + [between(low, high, 0.45) for low, high in itertools.pairwise(frequencies)]
        order = self._task.family.order
        magnitude = np.median([np.abs(frequency_response(*parts, frequency)) for frequency in samples], axis=0)
        magnitude[order:] /= self._level
        return scale_channels(parts, balance(np.nan_to_num(magnitude), order))

    def _node(self, frequency: float, start: Array | None) -> Attempt:
        check_time(self._task.deadline)
        self._nodes += 1
        response = frequency_response(*self._parts, frequency)
        attempt = prove_level(response, self._task.family.sizes, frequency, self._level, start)
        self.steps += attempt.steps + 1
        return attempt

    def _examine(self, low: Attempt, high: Attempt, edge_steps: int) -> list[tuple[Attempt, Attempt, int]]:
        """Prove the band between two nodes, or give it up, or return its two parts, the lower one last."""
        share, start = 0.5, None
        if low.multiplier and high.multiplier:
            doubt = None if low is high else first_doubt(self._parts, low.multiplier, high.multiplier)
            if doubt is None:
                joined = self.proven and self.proven[-1][1] == low.frequency
                self.proven.append((self.proven.pop()[0] if joined else low.frequency, high.frequency))
                return []
            share = min(max(doubt, 0.25), 0.75)
            start = (1 - share) * low.unknowns + share * high.unknowns
        else:
            wide = 0 < _WIDE * low.frequency < high.frequency < math.inf
            edge_steps -= not wide
            if edge_steps < 0 or not (low.multiplier or high.multiplier or wide):
                return []
        frequency = between(low.frequency, high.frequency, share)
        if not low.frequency * (1 + 1e-14) < frequency < high.frequency:
            return []
        middle = self._node(frequency, start)
        return [(middle, high, edge_steps), (low, middle, edge_steps)]
