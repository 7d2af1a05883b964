"""A bound on a pointing error at a confidence, from bounds on its sources' gains. docs/theory/budgets.md derives it.

Theorem. Let the error on one axis be U + x, where U is a sum of independent symmetric unimodal terms (noises, and
constants with a distribution), and x is independent of U and is a sum of offsets, ramps and tones, whose phases may be
related in any way. If no term is larger than its effect says, then P(|U + x| > L) is at most `_Axis.failure(L)`.

Every distribution is put on a grid by rounding it away from safety, so a coarse grid can only raise the bound. The
sums are of terms of one sign, in floating point, and `_HEADROOM` is far above their rounding.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import scipy.fft
import scipy.special

from ..numerics.linear import Array

Interpretation = Literal["temporal", "ensemble", "mixed"]
Law = Literal["uniform", "normal"]
Shape = Literal["offset", "ramp", "tone", "noise", "uniform", "normal"]

HIGHEST_CONFIDENCE = 1 - 1e-7
_FAR = 7.5
"""A normal variable is cut off at so many deviations, beyond which it lies with a probability of 6.4e-14."""
_NEGLECTED = 1e-10
"""Added to every probability of failure. It covers the tails that are cut off, and the rounding of the FFT."""
_HEADROOM = 1 + 1e-4
"""With this, a checker that takes other grids need not find the same last digits."""
_GRID, _LEVELS, _MOST_CELLS, _PHASES = 2**13, 256, 512, 256
"""Points for the tail of U, levels of each random size, combinations of those, and steps of a phase. Each costs about
1/500 of the bound or less, for one source."""
_KNEES = np.geomspace(1, 1e-4, 17)
"""Where the convex majorant leaves the probability, as distances from the level, in shares of that level."""


def relative_variance(position: Array | float) -> Array:
    """Bound the variance of a relative error at a `position`, from 0 in the middle of its window to 1 at its ends.

    The unit is the squared H2 norm through the index's rational cover. A slow error sets the parabola, and a tone with
    1.43 periods in the window sets the floor.
    """
    return np.maximum(2.75 * np.square(position), 1.39)


def gaussian_factor(confidence: float, axes: int) -> float:
    """Return the multiple of its RMS within which the length of a Gaussian error stays with this probability.

    With several `axes` that depends on how the variance is shared among them. The worst sharing is an equal one among
    some of them (Székely and Bakirov 2003), for which the length has a chi distribution. Above 79 % that is one axis.
    """
    counts = np.arange(2, axes + 1)
    shared = np.sqrt(2 * scipy.special.gammaincinv(counts / 2, confidence) / counts)
    return float(shared.max(initial=math.sqrt(2) * scipy.special.erfinv(confidence)))


@dataclass(frozen=True)
class Draw:
    """The factor on a source in one member of the ensemble: `mean`, plus `spread` times a standard variable.

    That is uniform from -1 to 1, or normal with a deviation of 1.
    """

    law: Law
    mean: float
    spread: float

    def largest(self, sigmas: float) -> float:
        return abs(self.mean) + self.spread * (sigmas if self.law == "normal" else 1)

    def levels(self) -> tuple[Array, Array]:
        """Return levels of its magnitude, and the probability with which it lies between each and the one before."""
        top = self.largest(_FAR)
        edges = np.linspace(max(2 * abs(self.mean) - top, 0), top, _LEVELS + 1)
        above, below = ((sign * edges - self.mean) / self.spread for sign in (1, -1))
        law = scipy.special.ndtr if self.law == "normal" else lambda x: np.clip((x + 1) / 2, 0, 1)
        return edges[1:], np.maximum(np.diff(law(above) - law(below)), 0)


@dataclass(frozen=True)
class Effect:
    """A term of the error, whose size is `gain` times that of a `part`, or `gain` itself, times the `draw`, if any.

    The size of an "offset" is its magnitude, that of a "ramp" its last value, of a "tone" its amplitude, and of a
    "noise" its RMS. "uniform" and "normal" are constants with a mean of zero, by their half width and deviation.
    """

    shape: Shape
    part: str | None
    gain: float
    draw: str | None = None


@dataclass(frozen=True)
class Statistics:
    """What is asked of an error. Where a normal variable counts at its worst, that is at `sigmas` deviations.

    The variance of an error that `is_relative` to the mean over a window depends on the position in that window.
    """

    confidence: float
    interpretation: Interpretation
    sigmas: float
    is_relative: bool = False
    draws: Mapping[str, Draw] = field(default_factory=dict)

    def bound(self, effects: Sequence[Effect], sizes: Mapping[str, float]) -> float:
        """Return a level within which the error on one axis stays with the confidence."""
        return _Axis(self, effects, sizes).level(1 - self.confidence)

    def length_bound(self, axes: Sequence[Sequence[Effect]], sizes: Mapping[str, float]) -> float:
        """Return the same for the length of several axes, however they are correlated.

        It is the smaller of two bounds. One shares the probability of failure equally among the axes. The other adds
        the lengths of the bounded terms and of the Gaussian ones.
        """
        found = [_Axis(self, effects, sizes) for effects in axes]
        shared = math.hypot(*(axis.level((1 - self.confidence) / len(axes)) for axis in found))
        bounded, gaussian = (math.hypot(*each) for each in zip(*(axis.extremes() for axis in found), strict=True))
        return min(shared, (bounded + gaussian_factor(self.confidence, len(axes)) * gaussian) * _HEADROOM)


class _Axis:
    """The terms on one axis. Each source is a row (offset, ramp, tone, noise), under the name of its draw."""

    def __init__(self, asked: Statistics, effects: Sequence[Effect], sizes: Mapping[str, float]) -> None:
        self._asked, self._fixed, self._drawn = asked, np.zeros(4), dict[str, Array]()
        self._uniform, self._normal, self._varying = list[float](), 0.0, 0
        for effect in effects:
            size = effect.gain * (1.0 if effect.part is None else sizes[effect.part])
            if not 0 <= size < math.inf:
                raise ValueError(f"the size of an effect is {size}")
            self._add(effect, size)

    def _add(self, effect: Effect, size: float) -> None:
        shape, draw, is_temporal = effect.shape, effect.draw, self._asked.interpretation == "temporal"
        if shape == "normal":
            if is_temporal:
                raise ValueError("the worst of several normal constants does not follow from their deviation")
            self._normal = math.hypot(self._normal, size)
            return
        if shape == "uniform" and not is_temporal:
            self._uniform += [size] if size else []
            return
        if draw is not None and is_temporal:
            size, draw = size * self._asked.draws[draw].largest(self._asked.sigmas), None
        row = self._fixed if draw is None else self._drawn.setdefault(draw, np.zeros(4))
        column = ("offset", "ramp", "tone", "noise").index("offset" if shape == "uniform" else shape)
        row[column] = math.hypot(row[column], size) if shape == "noise" else row[column] + size
        self._varying += shape in ("ramp", "tone")

    def extremes(self) -> tuple[float, float]:
        """Return the largest sum of the bounded terms, and the largest deviation of the Gaussian ones."""
        draws = self._asked.draws
        if any(draws[name].law == "normal" for name in self._drawn):
            return math.inf, 0.0
        rows = np.array([self._fixed, *(row * draws[name].largest(1) for name, row in self._drawn.items())])
        bounded, noise = rows[:, :3].sum() + sum(self._uniform), math.hypot(*rows[:, 3]) * self._at_the_edge
        if self._asked.interpretation == "ensemble":
            return bounded + self._asked.sigmas * noise, self._normal
        return bounded, math.hypot(noise, self._normal)

    @property
    def _at_the_edge(self) -> float:
        return math.sqrt(relative_variance(1.0)) if self._asked.is_relative else 1.0

    def _cells(self, columns: list[int], add: Callable[[Array, Array], Array]) -> tuple[Array, Array]:
        """Return the joint distribution over the ensemble of some columns, summed over the sources."""
        cells, weights = self._fixed[None, columns], np.ones(1)
        for name, row in self._drawn.items():
            if row[columns].any():
                levels, chances = self._asked.draws[name].levels()
                cells, weights = _joined(cells, weights, levels[:, None] * row[columns], chances, add)
        return cells, weights

    def failure(self) -> tuple[Callable[[float], float], float]:
        """Return a bound on the probability that the error passes a level, and a level that it never passes."""
        cells, weights = self._cells([0, 1, 2], np.add)
        noises, chances = self._cells([3], np.hypot)
        if self._asked.interpretation == "ensemble":
            return self._over_the_ensemble(cells, weights, noises * self._at_the_edge * self._asked.sigmas, chances)
        if self._asked.is_relative:
            factors = np.sqrt(relative_variance(np.linspace(0, 1, 65)[1:]))[:, None]
            noises, chances = _joined(noises, chances, factors, np.full(64, 1 / 64), np.multiply)
        tail = _Tail(np.hypot(noises[:, 0], self._normal), chances, self._uniform)
        offset, ramp, tone = cells.T[:, :, None]
        time = np.linspace(0, 1, _PHASES + 1 if self._varying else 2)
        wave = np.sin(math.pi * (time - 0.5))
        # Both are largest at one of the ends of each step of the phase.
        together = _larger_end(np.abs(offset + ramp * time + tone * wave))
        alone = _larger_end(np.maximum(offset + ramp * time + tone * np.maximum(wave, 0), -tone * wave))

        def failure(level: float) -> float:
            passing = tail.passing(level, together)
            best = np.where(together.max(axis=1) <= level, passing.mean(axis=1), 1.0)
            for knee in level * (1 - _KNEES):
                hinge = np.maximum(together - knee, 0).mean(axis=1) / (level - knee)
                best = np.minimum(best, np.minimum(passing, tail.passing(level, knee)).mean(axis=1) + hinge)
            if self._varying == 1:
                best = np.minimum(best, tail.passing(level, alone).mean(axis=1))
            return float(weights @ best) + _NEGLECTED

        return failure, float(cells.sum(axis=1).max()) + tail.reach

    def _over_the_ensemble(
        self, cells: Array, weights: Array, noises: Array, chances: Array
    ) -> tuple[Callable[[float], float], float]:
        """At the worst time, all but the constants add their peaks, whatever the sign of those constants."""
        offset, tail = self._fixed[0], _Tail(np.array([self._normal]), np.ones(1), self._uniform)
        peaks, weights = _joined(np.maximum(cells.sum(axis=1)[:, None] - offset, 0), weights, noises, chances, np.add)

        def failure(level: float) -> float:
            return float(weights @ tail.passing(level - peaks[:, 0], offset)) + _NEGLECTED

        return failure, float(peaks.max()) + offset + tail.reach

    def level(self, allowed: float) -> float:
        """Return a level at which the bound on the probability of failure is at most `allowed`."""
        failure, reach = self.failure()
        low, high = 0.0, reach * (1 + 1e-9)
        if high and not failure(high) <= allowed:
            return math.inf
        while high - low > 1e-5 * high:
            middle = (low + high) / 2
            low, high = (low, middle) if failure(middle) <= allowed else (middle, high)
        return high * _HEADROOM


def _larger_end(values: Array) -> Array:
    return np.maximum(values[:, 1:], values[:, :-1])


def _joined(
    first: Array, weights: Array, second: Array, chances: Array, add: Callable[[Array, Array], Array]
) -> tuple[Array, Array]:
    """Return the distribution of two independent rows combined, rounded up to no more than `_MOST_CELLS` values."""
    cells, weights = add(first[:, None], second[None]).reshape(-1, first.shape[1]), np.outer(weights, chances).ravel()
    least = cells.min(axis=0)
    step = float((cells - least).sum(axis=1).max()) / (_MOST_CELLS - 2)
    if len(cells) <= _MOST_CELLS or not step:
        return cells, weights
    while True:
        counts = np.ceil((cells - least) / step).astype(int)
        keys = np.ravel_multi_index(tuple(counts.T), counts.max(axis=0) + 1)
        _, kept, places = np.unique(keys, return_index=True, return_inverse=True)
        if len(kept) <= _MOST_CELLS:
            return least + counts[kept] * step, np.bincount(places, weights)
        step *= 1.3


class _Tail:
    """Bounds P(U > t), for a mixture of Gaussians with these `deviations` plus uniform terms of these `half_widths`.

    Each term is rounded up to a grid. The true tail is convex for t >= 0, so it is below the chords between the nodes.
    """

    def __init__(self, deviations: Array, chances: Array, half_widths: Sequence[float]) -> None:
        widest = _FAR * float(deviations.max())
        self.reach = widest + sum(half_widths)
        self._nodes: Array = np.zeros(1)
        self._tail: Array = np.zeros(1)
        if not self.reach:
            return
        step, terms = self.reach / _GRID, list[Array]()
        for width in [widest, *half_widths]:
            count = math.ceil(width / step)
            nodes = np.arange(-count, count + 1) * step
            if not terms:
                below = sum(p * _normal_below(nodes, sigma) for sigma, p in zip(deviations, chances, strict=True))
            else:
                below = np.clip((nodes + width) / (2 * width), 0, 1)
            terms.append(np.diff(below, prepend=0))
        size = sum(len(term) - 1 for term in terms) + 1
        padded = scipy.fft.next_fast_len(size, real=True)
        masses = scipy.fft.irfft(math.prod(scipy.fft.rfft(term, padded) for term in terms), padded)
        beyond = np.maximum(masses[size // 2 + 1 : size], 0)
        self._tail = np.r_[np.cumsum(beyond[::-1])[::-1], 0]
        self._nodes = np.arange(len(self._tail)) * step
        self.reach = float(self._nodes[-1])

    def passing(self, level: Array | float, offset: Array | float) -> Array:
        """Bound P(|U + x| > level) for every |x| up to `offset`."""
        tails = sum(np.interp(level + sign * offset, self._nodes, self._tail) for sign in (1, -1))
        return np.where(np.asarray(offset) <= level, np.minimum(tails, 1), 1.0)


def _normal_below(nodes: Array, deviation: float) -> Array:
    return scipy.special.ndtr(nodes / deviation) if deviation else (nodes >= 0).astype(float)
