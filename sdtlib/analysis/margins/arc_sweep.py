"""Covers the band of one box with scalings for arcs, and says how to divide what it cannot cover."""

from __future__ import annotations

import contextlib
import itertools
import math
from dataclasses import dataclass, field, replace

import numpy as np

from ...bounding.scalings import Attempt, channel_scale, prove_level
from ...certificate.family import Box
from ...certificate.inequality import between, first_doubt, holds
from ...certificate.margins.arcs import Arcs
from ...certificate.pieces import Piece
from ...common.budget import check_time
from ...common.errors import IllPosedError
from ...numerics.frozen import frequency_response
from ...numerics.linear import Array
from ...numerics.peaks import Band

_MOST_NODES = 400
_EDGE_STEPS = 2
_ONE_POINT = 1e-7


@dataclass(frozen=True)
class Gap:
    """A band that was not covered, with the `frequency` that showed it, and parameters and lags that may be to blame.

    `blame` rates each parameter and each channel. If `needs_shorter_arcs`, that frequency is proven with the arcs
    that a delay gives there and nowhere else. If `hopeless`, not even the suspect point alone is proven.
    """

    band: Band
    frequency: float
    point: Array
    lags: Array
    blame: Array
    needs_shorter_arcs: bool = False
    hopeless: bool = False


@dataclass
class Outcome:
    pieces: list[Piece] = field(default_factory=list)
    gaps: list[Gap] = field(default_factory=list)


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
        parts = arcs.system()
        samples = frequencies + [between(low, high, 0.45) for low, high in itertools.pairwise(frequencies)]
        magnitudes = [np.zeros(parts[3].shape)]
        for frequency in samples:
            with contextlib.suppress(np.linalg.LinAlgError):
                magnitudes.append(np.abs(arcs.seen(frequency_response(*parts, frequency))))
        self._scale = channel_scale(np.median(magnitudes[1:] or magnitudes, axis=0), arcs.sizes, arcs.blocks)
        self._parts = arcs.scaled(parts, self._scale)
        self._nodes = 0

    def node(self, frequency: float, start: Array | None = None) -> Attempt:
        check_time(self._deadline)
        self._nodes += 1
        arcs, nothing = self._arcs, np.zeros(len(self._arcs.sizes))
        with contextlib.suppress(np.linalg.LinAlgError):
            response = frequency_response(*self._parts, frequency)
            attempt = prove_level(arcs.seen(response), arcs.sizes, frequency, 1.0, start, arcs.blocks)
            if attempt.multiplier is None or holds(response, arcs.framed(attempt.multiplier)):
                return attempt
        return Attempt(frequency, None, nothing, nothing, nothing, 0)

    def run(self) -> Outcome:
        nodes = [self.node(frequency) for frequency in self._frequencies]
        stack = [(nodes[index - 1], nodes[index], _EDGE_STEPS) for index in range(len(nodes) - 1, 0, -1)]
        chains: list[tuple[bool, list[Attempt]]] = []
        while stack:
            low, high, edge_steps = stack.pop()
            share = self._doubt(low, high)
            if not (low.multiplier and high.multiplier):
                edge_steps = edge_steps - 1 if low.multiplier or high.multiplier else -1
            if share is not None and edge_steps >= 0 and self._nodes <= _MOST_NODES:
                frequency = between(low.frequency, high.frequency, share)
                if low.frequency * (1 + 1e-11) < frequency < high.frequency:
                    is_warm = low.multiplier and high.multiplier
                    middle = self.node(
                        frequency, (1 - share) * low.unknowns + share * high.unknowns if is_warm else None
                    )
                    stack += [(middle, high, edge_steps), (low, middle, edge_steps)]
                    continue
            if not chains or chains[-1][0] != (share is None):
                chains.append((share is None, [low]))
            chains[-1][1].append(high)
        outcome = Outcome()
        for is_covered, chain in chains:
            if is_covered:
                multipliers = tuple(node.multiplier for node in chain if node.multiplier)
                outcome.pieces.append(Piece(self._arcs.box, False, self._scale, multipliers))
            else:
                outcome.gaps.append(self._gap(chain))
        return outcome

    def _doubt(self, low: Attempt, high: Attempt) -> float | None:
        """Return None if the band between two nodes is proven, or else the share of the way at which to divide it."""
        check_time(self._deadline)
        if low.multiplier and high.multiplier:
            with contextlib.suppress(np.linalg.LinAlgError):
                ends = self._arcs.framed(low.multiplier), self._arcs.framed(high.multiplier)
                share = first_doubt(self._parts, *ends) if self._arcs.family.states else None
                return None if share is None else min(max(share, 0.25), 0.75)
        return 0.5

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
        suspect, blame = np.zeros((2, len(arcs.box.low) - 1))
        real = np.r_[np.full(count, True), ~arcs.is_disc]
        suspect[real], blame[real] = failed.suspect, failed.blame
        point = arcs.family.point(arcs.parameters, suspect[:count])
        lags = arcs.lags.center + 2 * np.arctan(suspect[count:] * np.tan(arcs.lags.radius / 2 * ~arcs.is_disc))
        if failed.multiplier:
            return Gap(band, frequency, point, lags, blame, needs_shorter_arcs=arcs is not self._arcs)
        hopeless = False
        if arcs.blocks:
            hopeless, lags = self._at_one_point(arcs, frequency, point, lags)
        return Gap(band, frequency, point, lags, blame, hopeless=hopeless)

    def _at_one_point(self, arcs: Arcs, frequency: float, point: Array, lags: Array) -> tuple[bool, Array]:
        """Return whether the complex blocks alone defeat the scalings, and the lags with the worst for each disc."""
        radius = _ONE_POINT * arcs.parameters.radius
        low, high = (
            np.r_[point + sign * radius, end[len(point) :]] for sign, end in ((-1, arcs.box.low), (1, arcs.box.high))
        )
        arcs = replace(arcs, box=Box(low, high))
        sweeper, reals, discs = _Sweeper(arcs, [frequency], self._deadline), sum(arcs.sizes), int(arcs.is_disc.sum())
        with contextlib.suppress(np.linalg.LinAlgError):
            rest = arcs.seen(frequency_response(*sweeper._parts, frequency))[reals:, reals:]
            lags = lags.copy()
            lags[arcs.is_disc] = np.angle(rest.diagonal()[len(rest) - discs :]) % (2 * math.pi)
            return prove_level(rest, (), frequency, 1.0, None, arcs.blocks).multiplier is None, lags
        return True, lags
