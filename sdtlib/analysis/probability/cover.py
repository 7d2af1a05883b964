"""Clears frequencies for a whole box with D,G scalings, which hold on far larger boxes than an expansion does.

Unlike a worst-case sweep, this keeps its level and goes on when the box holds violating or unstable cases.
"""

from __future__ import annotations

import contextlib
from dataclasses import dataclass

import numpy as np

from ...bounding.covering import CoverPolicy, Status, cover_band, sample_frequencies
from ...bounding.scalings import Attempt, prove_level
from ...certificate.family import Box, Family, channels_as_signals, scale_channels
from ...certificate.inequality import Blends
from ...common.budget import check_time
from ...common.errors import IllPosedError
from ...numerics.frozen import frequency_response
from ...numerics.linear import Array, balance
from ...numerics.modal import Parts, centers
from ...numerics.peaks import Band

_POLICY = CoverPolicy(wide_ratio=2.0)
"""Parts of a band are worth having here, so a wide one is looked into even if both its ends fail."""
_LONGEST_RUN = 100.0
"""Cells are joined into bands up to this ratio of their ends, over which one scaling of the channels serves."""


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
                kept += [[first, last, kind] for first, last in ((low, start), (end, high)) if first < last]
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
        self.steps = 0

    def run(self) -> None:
        task = self._task
        frequencies = sorted({*task.band, *(hint for hint in task.hints if task.band[0] < hint < task.band[1])})
        parts = channels_as_signals(task.family, task.box, task.limit is not None)
        scale = self._channel_scale(centers(parts), frequencies)
        self._blends = Blends(scale_channels(parts, scale), deadline=task.deadline)
        nodes = [self._node(frequency, None) for frequency in frequencies]
        for low, high, status in cover_band(nodes, self._node, self._join, _POLICY):
            if status is Status.PROVEN:
                is_joined = self.proven and self.proven[-1][1] == low.frequency
                self.proven.append((self.proven.pop()[0] if is_joined else low.frequency, high.frequency))

    def _channel_scale(self, parts: Parts, frequencies: list[float]) -> Array:
        order = self._task.family.order
        responses = [frequency_response(*parts, frequency) for frequency in sample_frequencies(frequencies)]
        magnitude = np.median(np.abs(responses), axis=0)
        magnitude[order:] /= self._level
        return balance(np.nan_to_num(magnitude), order)

    def _node(self, frequency: float, start: Array | None) -> Attempt:
        check_time(self._task.deadline)
        response = frequency_response(*centers(self._blends.parts), frequency)
        attempt = prove_level(response, self._task.family.sizes, frequency, self._level, start)
        self.steps += attempt.steps + 1
        return attempt

    def _join(self, low: Attempt, high: Attempt) -> float | None:
        assert low.multiplier and high.multiplier
        return self._blends.failing_share(low.multiplier, high.multiplier)
