"""Covers the band of one box with scalings for arcs, and says how to divide what it cannot cover."""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass, field, replace

import numpy as np

from ...bounding.cells import node_work
from ...bounding.covering import CoverPolicy, Status, cover_band, sample_frequencies
from ...bounding.scalings import Attempt, channel_scale, prove_level
from ...certificate.family import Box
from ...certificate.inequality import Blends, holds
from ...certificate.margins.arcs import Arcs
from ...certificate.pieces import Piece
from ...common.budget import check_time
from ...common.errors import IllPosedError
from ...numerics.frozen import frequency_response
from ...numerics.linear import Array
from ...numerics.modal import centers
from ...numerics.peaks import Band

_POLICY = CoverPolicy(closest=1e-11, farthest=1e100)
_ONE_POINT = 1e-7
"""A box of this relative size stands for a single case."""


@dataclass(frozen=True)
class Gap:
    """A band that was not covered, with the `frequency` that showed it, and parameters and lags that may be at fault.

    `branching_scores` rates each parameter and each channel. If `needs_shorter_arcs`, that frequency is proven with the
    arcs that a delay gives there and nowhere else. If `fails_at_one_point`, not even the suspect point alone is proven.
    """

    band: Band
    frequency: float
    point: Array
    lags: Array
    branching_scores: Array
    needs_shorter_arcs: bool = False
    fails_at_one_point: bool = False


@dataclass
class Outcome:
    pieces: list[Piece] = field(default_factory=list)
    gaps: list[Gap] = field(default_factory=list)
    work: float = 0.0


def with_band(box: Box, band: Band) -> Box:
    return Box(np.r_[box.low[:-1], band[0]], np.r_[box.high[:-1], band[1]])


def sweep_arcs(task: tuple[Arcs, float, float]) -> Outcome:
    """Sweep the band of a box, starting from its ends and from a frequency that is likely to be hard."""
    arcs, hint, deadline = task
    band = float(arcs.box.low[-1]), float(arcs.box.high[-1])
    frequencies = sorted({*band, *([hint] if band[0] < hint < band[1] else [])})
    try:
        return _Sweeper(arcs, frequencies, deadline).run()
    except (IllPosedError, np.linalg.LinAlgError):
        return Outcome([], [Gap(band, band[0], arcs.parameters.center, arcs.lags.center, 0 * arcs.box.low[:-1])])


class _Sweeper:
    def __init__(self, arcs: Arcs, frequencies: list[float], deadline: float) -> None:
        self._arcs, self._frequencies, self._deadline = arcs, frequencies, deadline
        parts, self._work = arcs.system(), 0.0
        magnitudes = [np.zeros(parts[3].shape)]
        for frequency in sample_frequencies(frequencies):
            with contextlib.suppress(np.linalg.LinAlgError):
                magnitudes.append(np.abs(arcs.seen(frequency_response(*centers(parts), frequency))))
        self._scale = channel_scale(np.median(magnitudes[1:] or magnitudes, axis=0), arcs.sizes, arcs.blocks)
        self._blends = Blends(arcs.scaled(parts, self._scale), deadline=deadline)
        self._parts = centers(self._blends.parts)

    def node(self, frequency: float, start: Array | None = None) -> Attempt:
        check_time(self._deadline)
        self._work += node_work(self._arcs.family)
        arcs, nothing = self._arcs, np.zeros(len(self._arcs.sizes))
        with contextlib.suppress(np.linalg.LinAlgError):
            response = frequency_response(*self._parts, frequency)
            attempt = prove_level(arcs.seen(response), arcs.sizes, frequency, 1.0, start, arcs.blocks)
            if attempt.multiplier is None or holds(response, arcs.framed(attempt.multiplier)):
                return attempt
        return Attempt(frequency, None, nothing, nothing, nothing, 0)

    def run(self) -> Outcome:
        nodes = [self.node(frequency) for frequency in self._frequencies]
        chains: list[tuple[bool, list[Attempt]]] = []
        for low, high, status in cover_band(nodes, self.node, self._join, _POLICY):
            if not chains or chains[-1][0] != (status is Status.PROVEN):
                chains.append((status is Status.PROVEN, [low]))
            chains[-1][1].append(high)
        outcome, receipts = Outcome(work=self._work), frozenset(self._blends.receipts)
        for is_covered, chain in chains:
            if is_covered:
                multipliers = tuple(node.multiplier for node in chain if node.multiplier)
                outcome.pieces.append(Piece(self._arcs.box, False, self._scale, multipliers, receipts=receipts))
            else:
                outcome.gaps.append(self._gap(chain))
        return outcome

    def _join(self, low: Attempt, high: Attempt) -> float | None:
        check_time(self._deadline)
        assert low.multiplier and high.multiplier
        return self._blends.failing_share(self._arcs.framed(low.multiplier), self._arcs.framed(high.multiplier))

    def _gap(self, chain: list[Attempt]) -> Gap:
        arcs, count = self._arcs, len(self._arcs.family.sizes)
        failures = [node for node in chain if not node.multiplier] or chain
        failures = [node for node in failures if 0 < node.frequency < math.inf] or failures
        failed = failures[(len(failures) - 1) // 2]
        frequency, band = failed.frequency, (chain[0].frequency, chain[-1].frequency)
        if arcs.kind == "delay" and not frequency and arcs.size < math.inf:
            # No delay changes anything at zero frequency, so only the length of the arcs can be at fault.
            return Gap(band, frequency, arcs.parameters.center, arcs.lags.center, 0 * arcs.box.low[:-1], True)
        if arcs.kind == "delay" and frequency + arcs.size < math.inf:
            arcs = replace(arcs, box=with_band(arcs.box, (frequency, frequency)))
            failed = _Sweeper(arcs, [frequency], self._deadline).node(frequency)
        suspect, branching_scores = np.zeros((2, len(arcs.box.low) - 1))
        real = np.r_[np.full(count, True), ~arcs.is_disc]
        suspect[real], branching_scores[real] = failed.suspect, failed.branching_scores
        point = arcs.family.point(arcs.parameters, suspect[:count])
        lags = arcs.lags.center + 2 * np.arctan(suspect[count:] * np.tan(arcs.lags.radius / 2 * ~arcs.is_disc))
        if failed.multiplier:
            return Gap(band, frequency, point, lags, branching_scores, needs_shorter_arcs=arcs is not self._arcs)
        fails_at_one_point = False
        if arcs.blocks:
            fails_at_one_point, lags = self._at_one_point(arcs, frequency, point, lags)
        return Gap(band, frequency, point, lags, branching_scores, fails_at_one_point=fails_at_one_point)

    def _at_one_point(self, arcs: Arcs, frequency: float, point: Array, lags: Array) -> tuple[bool, Array]:
        """Return whether the complex blocks alone defeat the scalings, and the lags with the worst for each disc."""
        radius = _ONE_POINT * arcs.parameters.radius
        low, high = (
            np.r_[point + sign * radius, end[len(point) :]] for sign, end in ((-1, arcs.box.low), (1, arcs.box.high))
        )
        arcs = replace(arcs, box=Box(low, high))
        sweeper, reals, discs = _Sweeper(arcs, [frequency], self._deadline), sum(arcs.sizes), int(arcs.is_disc.sum())
        # Scalings are nearly exact for one arc beside complex blocks, so no split of that arc would help either.
        kept = (1,) if len(lags) == 1 and not discs else ()
        reals -= len(kept)
        with contextlib.suppress(np.linalg.LinAlgError):
            rest = arcs.seen(frequency_response(*sweeper._parts, frequency))[reals:, reals:]
            lags = lags.copy()
            lags[arcs.is_disc] = np.angle(rest.diagonal()[len(rest) - discs :]) % (2 * math.pi)
            return prove_level(rest, kept, frequency, 1.0, None, arcs.blocks).multiplier is None, lags
        return True, lags
