"""The margins of one case of a hybrid loop: read from its sensitivity, then confirmed on its poles."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...certificate.hybrid.covers import held_channels
from ...certificate.hybrid.delays import LONGEST_LAG, fixed_delay
from ...certificate.hybrid.loop import HybridLoop
from ...common.errors import IllPosedError
from ...lft.core import Lft, diagonal
from ...numerics.linear import Array
from ...numerics.peaks import largest_singular_values, refine_maxima
from ...numerics.periodic import Periodic
from .cases import ExactCase, SampledCase, fixed_plant, rightmost_unstable
from .search import Finding, Measured

_SECANT_STEPS = 4
_MISS = 0.05
"""A factor further than this share from being real, or of size 1, comes from a change of sign that is no crossing."""
_NUDGE = 1e-6
"""The share of a frequency over which a crossing is followed into a case nearby."""
_FIRST_STEP = 1e-7
"""A change read from an exact sensitivity is within this share of the boundary of stability."""
_MOST_QUEUED = 20
"""A delay of more periods than this is given an approximant, which has fewer states than its queue."""


@dataclass(frozen=True)
class Change:
    """A change of some `kind` in one `channel`, or in all if that is None. `values` are those of `Margin.change`."""

    kind: str
    channel: int | None
    values: Array

    @property
    def extent(self) -> float:
        """Its size, or for a gain the logarithm of that. It is infinite for a change that does not exist."""
        if not np.isfinite(self.values).all():
            return math.inf
        if self.kind == "modulus":
            return float(np.linalg.norm(self.values, 2))
        return float(np.abs(np.log(self.values) if self.kind == "gain" else self.values).max())

    def scaled(self, share: float) -> Change:
        return replace(self, values=self.values**share if self.kind == "gain" else share * self.values)

    def in_all(self, count: int) -> Array:
        """Return the values for all of so many channels."""
        if self.channel is None:
            return self.values
        values = np.full(count, 1 if self.kind == "gain" else 0, self.values.dtype)
        values[self.channel] = self.values.item()
        return np.diag(values) if self.kind == "modulus" else values

    def feedback(self, count: int) -> Array:
        """Return X for which the change is ``w = X z``. A delay has none."""
        values = self.in_all(count)
        if self.kind == "modulus":
            return np.asarray(-values)
        if self.kind == "disk":
            return np.diag(values / (1 + values / 2))
        return np.diag(1 - 1 / values if self.kind == "gain" else -np.expm1(1j * values))


_Crossing = tuple[float, Change]
"""A frequency, and the change that puts a pole there."""


class MarginMeasure:
    """The measure whose value is 1 over the extent of the least change in one channel. Its detail is that change.

    At a cut between continuous signals of a sampled loop it leaves out the aliases, and is only a guide.
    """

    def __init__(self, loop: HybridLoop, kind: str, together: bool) -> None:
        self._kind, self._is_whole = kind, together and kind == "modulus"
        self._held = held_channels(loop, self._is_whole) if loop.samplers else None

    @np.errstate(divide="ignore", invalid="ignore")  # A sensitivity of exactly 1 gives no factor, and so no crossing.
    def __call__(self, case: ExactCase, near: Finding | None) -> Measured:
        if self._kind in ("modulus", "disk"):
            found = [self._peak(case, near.frequency if near else None)]
        elif near is not None and near.frequency is not None:
            found = [self._followed(case, near.frequency, near.detail.channel)]
        else:
            found = self._crossings(case)
        frequency, change = min(found, key=lambda each: each[1].extent, default=(None, None))
        if change is None or math.isinf(change.extent):
            return 0.0, None, None
        return 1 / max(change.extent, 1e-300), frequency, change

    def _sensitivity(self, case: ExactCase, frequencies: Array) -> Array:
        if isinstance(case, SampledCase) and self._held is not None:
            return case.sensitivity(frequencies)[:, self._held][:, :, self._held]
        return case.responses(frequencies)

    def _diagonals(self, case: ExactCase, frequencies: Array) -> Array:
        return self._sensitivity(case, frequencies).diagonal(axis1=1, axis2=2)

    def _peak(self, case: ExactCase, frequency: float | None) -> _Crossing:
        shift = 0.5 if self._kind == "disk" else 0.0

        def gains(frequencies: Array) -> Array:
            if self._is_whole:
                found = largest_singular_values(np.nan_to_num(self._sensitivity(case, frequencies.ravel())))
            else:
                found = np.nan_to_num(np.abs(self._diagonals(case, frequencies.ravel()) - shift)).max(axis=1)
            return np.asarray(found.reshape(frequencies.shape))

        if frequency is None:
            grid = np.r_[0.0, case.grid()]
            heights = gains(grid)
            top = np.array([heights.argmax()])
            ends = grid[np.maximum(top - 1, 0)], grid[np.minimum(top + 1, len(grid) - 1)]
            frequency = float(refine_maxima(gains, *ends, grid[top], heights[top])[1][0])
        response = np.nan_to_num(self._sensitivity(case, np.array([frequency]))[0])
        if self._is_whole:
            u, values, vh = np.linalg.svd(response)
            return frequency, Change("modulus", None, -np.outer(vh[0].conj(), u[:, 0].conj()) / values[0])
        channel = int(np.abs(response.diagonal() - shift).argmax())
        inverse = 1 / (response[channel, channel] - shift)
        return frequency, Change(self._kind, channel, np.array([inverse]) if shift else np.array([[-inverse]]))

    def _level(self, values: Array) -> Array:
        """The factor S / (S - 1) makes a loop singular. It is real where S is, and of size 1 where Re S is 1/2."""
        return np.asarray(values.imag if self._kind == "gain" else values.real - 0.5)

    def _crossings(self, case: ExactCase) -> list[_Crossing]:
        grid, found = case.grid(), []
        levels = self._level(self._diagonals(case, grid))
        places, channels = np.nonzero(levels[:-1] * levels[1:] < 0)
        low, high, below, above = grid[places], grid[places + 1], levels[places, channels], levels[places + 1, channels]
        for _ in range(_SECANT_STEPS if len(places) else 0):
            middle = low + (high - low) * np.nan_to_num(below / (below - above)).clip(0, 1)
            crossing = self._diagonals(case, middle)[np.arange(len(places)), channels]
            level = self._level(crossing)
            is_low = level * below > 0
            low, below = np.where(is_low, middle, low), np.where(is_low, level, below)
            high, above = np.where(is_low, high, middle), np.where(is_low, above, level)
            found = [self._crossing(*each) for each in zip(crossing, middle, channels.tolist(), strict=True)]
        for frequency in (0.0, _end_of_axis(case)) if self._kind == "gain" else ():  # A real system is real there.
            with contextlib.suppress(np.linalg.LinAlgError):
                real = self._diagonals(case, np.array([frequency]))[0]
                found += [self._crossing(value, frequency, channel) for channel, value in enumerate(real)]
        return found

    def _followed(self, case: ExactCase, frequency: float, channel: int) -> _Crossing:
        if not 0 < frequency < _end_of_axis(case) * (1 - 1e-9):
            return self._crossing(self._diagonals(case, np.array([frequency]))[0, channel], frequency, channel)
        pair = self._diagonals(case, frequency * np.array([1, 1 + _NUDGE]))[:, channel]
        share = float(self._level(pair[0]) / (self._level(pair[0]) - self._level(pair[1])))
        return self._crossing(pair[0] + share * (pair[1] - pair[0]), frequency * (1 + share * _NUDGE), channel)

    def _crossing(self, sensitivity: complex, frequency: float, channel: int) -> _Crossing:
        factor = np.complex128(sensitivity) / (sensitivity - 1)
        if self._kind == "gain":  # Beyond these factors, S is 0 or 1 but for rounding.
            is_crossing, value = 1e-9 < factor.real < 1e9 and abs(factor.imag) < _MISS * factor.real, factor.real
        else:
            lag = -np.angle(factor)
            is_crossing, value = (
                abs(abs(factor) - 1) < _MISS,
                lag if self._kind == "phase" else lag % math.tau / frequency,
            )
        return float(frequency), Change(self._kind, int(channel), np.array([value if is_crossing else math.nan]))


def _end_of_axis(case: ExactCase) -> float:
    return case.rate / 2 if isinstance(case, SampledCase) else math.inf


class ChangedCase:
    """One case of a loop that is cut for a margin, into which changes are put."""

    def __init__(self, loop: HybridLoop, case: Mapping[str, Any], reach: float) -> None:
        plant, self._values = fixed_plant(loop, case)
        self._loop, self._reach = loop, reach
        times = [delay.time.at(self._values) for delay in loop.delays]
        self._plant = loop.closed_by([fixed_delay(time, reach) for time in times], plant)
        self._longest, self._held = max(times, default=0.0), held_channels(loop) if loop.samplers else None

    def unstable_pole(self, change: Change) -> complex | None:
        """Return an unstable pole of the changed loop, if any. That of an ill-posed loop is at infinity."""
        loop, count, extra, longest = self._loop, self._loop.shape[0], None, self._longest
        try:
            if change.kind != "delay":
                plant = _closed(self._plant, change.feedback(count))
            elif (extra := self._computing_delays(change.in_all(count))) is not None:
                plant = self._plant[: loop.reads, : loop.writes]
            else:
                plant, longest = self._delayed(change.in_all(count)), max(longest, change.extent)
            if loop.samplers:
                return Periodic(loop.cycle(plant, self._values, extra)).unstable_pole(is_careful=False)
        except (IllPosedError, np.linalg.LinAlgError, OverflowError):
            return complex(0, math.inf)
        reach = min(self._reach, LONGEST_LAG / (longest or 1e-300))
        return rightmost_unstable(np.linalg.eigvals(plant.parts[0]), reach)

    def sampled_poles(self, change: Change) -> Array:
        """Return the poles of a sampled loop with a change that is no delay, as values of s."""
        plant = _closed(self._plant, change.feedback(self._loop.shape[0]))
        return Periodic(self._loop.cycle(plant, self._values)).poles

    def _computing_delays(self, delays: Array) -> Array | None:
        """Return the computing delays that do the same as delays in the cut, if there are any, and they are short."""
        loop = self._loop
        if self._held is None or delays.max() > _MOST_QUEUED * min(s.period.at(self._values) for s in loop.samplers):
            return None
        extra = np.zeros(loop.writes)
        extra[list(self._held)] = delays
        return extra

    def _delayed(self, delays: Array) -> Lft:
        reads, writes, count = self._loop.reads, self._loop.writes, len(delays)
        added = diagonal([fixed_delay(time, self._reach) for time in delays]) - np.eye(count)
        before = self._plant - diagonal([np.zeros((reads, writes)), np.eye(count)])
        return (diagonal([np.eye(reads), added]) @ before).close(reads + np.arange(count), writes + np.arange(count))

    def boundary(self, change: Change) -> tuple[Change, float] | None:
        """Return the multiple of a change, near to it, that only just makes the case unstable, and the frequency."""
        most = math.pi / change.extent if change.kind == "phase" else 4.0
        if (found := boundary(lambda share: self.unstable_pole(change.scaled(share)), most)) is None:
            return None
        change, pole = change.scaled(found[0]), found[1]
        if pole.imag < 0 and change.kind in ("phase", "disk", "modulus"):  # Its mirror image has a positive frequency.
            change = replace(change, values=-change.values if change.kind == "phase" else change.values.conj())
        return change, abs(pole.imag)


def boundary(unstable_pole: Callable[[float], complex | None], most: float) -> tuple[float, complex] | None:
    """Return a share, near 1 and at most `most`, that is unstable while one just below it is not; and its pole."""
    inside, outside, step = 1 - _FIRST_STEP, min(1 + _FIRST_STEP, most), _FIRST_STEP
    while (pole := unstable_pole(outside)) is None:
        if outside >= most:
            return None
        step *= 10
        inside, outside = outside, min(1 + step, most)
    while 0 < inside < 1 and (nearer := unstable_pole(inside)) is not None:
        step *= 10
        inside, outside, pole = max(1 - step, 0.0), inside, nearer
    while outside - inside > 3 * _FIRST_STEP * outside and outside > _FIRST_STEP:
        middle = (inside + outside) / 2
        if (nearer := unstable_pole(middle)) is None:
            inside = middle
        else:
            outside, pole = middle, nearer
    return outside, pole


def _closed(plant: Lft, feedback: Array) -> Lft:
    """Close the last outputs of a state space into its last inputs, through a matrix that may be complex."""
    n, matrix = len(feedback), plant.matrix
    passing = feedback @ np.linalg.solve(np.eye(n) - matrix[-n:, -n:] @ feedback, matrix[-n:, :-n])
    return Lft(matrix[:-n, :-n] + matrix[:-n, -n:] @ passing, plant.channels)
