"""Every frequency at which one case of a loop crosses 0 dB or -180 degrees, with the margin there."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.optimize.elementwise import find_minimum, find_root

from ...common.display import Printable
from ...numerics.linear import Array
from ..hybrid.crossings import Change
from .cases import LoopCase

_FARTHEST_FACTOR = 1e4
"""Gain margins beyond 80 dB are not listed. They come from the far tails of a response, and from undamped modes."""
_GRAZING = 0.05
"""A trace that turns back this near to a crossing, in nepers or radians, may have crossed between its points."""
_MISS = 1e-4
"""A change of sign that ends further than this from a crossing is a jump of the phase."""


@dataclass(frozen=True)
class Crossover:
    """A `frequency`, in rad/s, at which a change of one `channel` puts a pole of the closed loop on the axis.

    Where the gain crosses 0 dB, `kind` is "phase", and `margin` is the lag in radians that does it: a lead is negative.
    Where the phase crosses -180 degrees, `kind` is "gain", and `margin` is the factor: below 1, the gain must fall.
    """

    channel: int
    kind: Literal["gain", "phase"]
    frequency: float
    margin: float

    @property
    def signed(self) -> float:
        """The margin in dB or in degrees."""
        return 20 * math.log10(self.margin) if self.kind == "gain" else math.degrees(self.margin)

    def __str__(self) -> str:
        return f"{self.kind} margin {self.signed:+.2f} {'dB' if self.kind == 'gain' else 'deg'}"


@dataclass(frozen=True)
class Crossovers(Printable):
    """The crossovers of one case of a loop, by channel and by rising frequency. Iterate over it, or index it.

    `channels` names the channels. If the closed loop is not `stable`, no crossover is a margin of safety.
    """

    found: tuple[Crossover, ...]
    channels: tuple[str, ...]
    stable: bool

    def __iter__(self) -> Iterator[Crossover]:
        return iter(self.found)

    def __len__(self) -> int:
        return len(self.found)

    def __getitem__(self, index: int) -> Crossover:
        return self.found[index]

    def __str__(self) -> str:
        lines = [f"{self.channels[each.channel]} at {each.frequency:.4g} rad/s: {each}" for each in self]
        return "\n".join((lines or ["no crossover"]) + ([] if self.stable else ["The closed loop is unstable."]))


def find_crossovers(case: LoopCase, channels: Sequence[str]) -> Crossovers:
    """Return the crossovers of all the channels of a case."""
    found: list[Crossover] = []
    with np.errstate(all="ignore"):
        for frequency, channel, is_gain, value in (*_crossings(case), *_real_ends(case)):
            kind: Literal["gain", "phase"] = "gain" if is_gain else "phase"
            margin = 1 / abs(value) if is_gain else float(np.angle(-value))
            if is_gain and not 1 / _FARTHEST_FACTOR < margin < _FARTHEST_FACTOR:
                continue
            if exact := case.confirmed(Change(kind, channel, np.array([margin])), frequency):
                crossover = Crossover(channel, kind, exact[1], exact[0].values.item())
                found += [] if any(_is_same(crossover, other) for other in found) else [crossover]
    return Crossovers(tuple(sorted(found, key=lambda c: (c.channel, c.frequency))), tuple(channels), case.is_stable)


def _is_same(first: Crossover, second: Crossover) -> bool:
    pairs = (first.frequency, second.frequency), (first.margin, second.margin)
    is_alike = (first.channel, first.kind) == (second.channel, second.kind)
    return is_alike and all(math.isclose(*pair, rel_tol=1e-6) for pair in pairs)


def _levels(values: Array) -> Array:
    """Return log |L| for each channel, then the angle of -L for each. A crossover is a zero of one of these."""
    logarithms = np.log(-values)
    return np.hstack([logarithms.real, logarithms.imag])


def _crossings(case: LoopCase) -> Iterator[tuple[float, int, bool, complex]]:
    """Yield the frequency and the channel of each crossing, whether it gives a gain margin, and L there."""
    frequencies, values = case.trace
    levels, count = _levels(values), values.shape[1]

    def level(points: Array, columns: Array, signs: Array | float = 1.0) -> Array:
        return np.asarray(signs * _levels(case.responses(points))[np.arange(len(points)), columns.astype(int)])

    is_wrap = (np.abs(np.diff(levels, axis=0)) > math.pi) & (np.arange(2 * count) >= count)
    places, columns = np.nonzero((levels[:-1] * levels[1:] <= 0) & (levels[:-1] != levels[1:]) & ~is_wrap)
    low, high = frequencies[places], frequencies[places + 1]

    before, at, after = (np.sign(levels[1:-1]) * each for each in (levels[:-2], levels[1:-1], levels[2:]))
    # To reach zero between points, a parabola must rise on one side by more than it lacks.
    is_turn = (at < before) & (at <= after) & (at < np.minimum(_GRAZING, np.maximum(before, after) - at))
    turns, grazing = np.nonzero(is_turn & (at > 0))
    if len(turns):
        brackets = tuple(frequencies[turns + shift] for shift in range(3))
        nearest = find_minimum(level, brackets, args=(grazing, np.sign(levels[turns + 1, grazing])))
        is_crossed = nearest.f_x < 0
        low = np.r_[low, brackets[0][is_crossed], nearest.x[is_crossed]]
        high = np.r_[high, nearest.x[is_crossed], brackets[2][is_crossed]]
        columns = np.r_[columns, grazing[is_crossed], grazing[is_crossed]]
    if len(columns):
        roots = find_root(level, (low, high), args=(columns,), tolerances={"xrtol": 1e-11, "fatol": 1e-10})
        is_root = np.abs(roots.f_x) < _MISS
        points, columns = roots.x[is_root], columns[is_root].tolist()
        for point, column, row in zip(points.tolist(), columns, case.responses(points) if columns else (), strict=True):
            yield point, column % count, column >= count, row[column % count]


def _real_ends(case: LoopCase) -> Iterator[tuple[float, int, bool, complex]]:
    """A real loop is real at zero and at the Nyquist frequency, so its phase may end at -180 degrees there."""
    for frequency in (0.0, case.nyquist) if case.nyquist < math.inf else (0.0,):
        with contextlib.suppress(np.linalg.LinAlgError):
            for channel, value in enumerate(case.responses(np.array([frequency]))[0]):
                if abs(np.angle(-value)) < _MISS:
                    yield frequency, channel, True, value
