"""What overshoot, settling time and peak mean, and their values for one response."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...common.errors import UnsupportedError
from ...numerics.linear import Array
from .steps import StepResponse

Kind = Literal["overshoot", "settling", "peak"]

NEGLIGIBLE = 1e-7
"""The share of its size to which a response is followed. A final value below this share of the peak counts as zero."""
_MOST_POINTS = 4_000_000
"""A response with more takes seconds, which is too long for one of hundreds of cases."""


@dataclass(frozen=True)
class Trace:
    """The `outputs`, with a row for each of `times`, that one input causes.

    If the trace `has_ended`, all that comes after it is within `ripple` of `final`.
    """

    times: Array
    outputs: Array
    final: Array
    ripple: float = 0.0
    is_smooth: bool = False
    has_ended: bool = True

    def with_maxima(self, heights: Array) -> tuple[Array, Array]:
        """Return the times and some `heights`. If they are smooth, each local maximum moves to its parabola's top."""
        times = self.times
        inner = np.flatnonzero((heights[1:-1] > heights[:-2]) & (heights[1:-1] >= heights[2:])) + 1
        if not (self.is_smooth and len(inner)):
            return times, heights
        before, after = times[inner] - times[inner - 1], times[inner + 1] - times[inner]
        rise, fall = (heights[inner] - heights[inner - 1]) / before, (heights[inner + 1] - heights[inner]) / after
        slope, bend = (rise * after + fall * before) / (before + after), (fall - rise) / (before + after)
        times, heights = times.copy(), heights.copy()
        times[inner] -= slope / (2 * bend)
        heights[inner] -= slope**2 / (4 * bend)
        return times, heights


@dataclass(frozen=True)
class Criterion:
    """A figure of a response y with the final value f. Several outputs count as one vector, and |y| is its length.

    The "peak" is the largest |y|. The "overshoot" is the largest share by which y passes f, along f. The "settling"
    time is the last at which |y - f| is above the band. That is `within` itself if it `is_absolute`, and otherwise
    `within` times |f|, or times the peak if f is zero.
    """

    kind: Kind
    within: float = 0.02
    is_absolute: bool = False

    def band(self, final: Array, peak: float) -> float:
        size = float(np.linalg.norm(final))
        return self.within * (1.0 if self.is_absolute else size if size > NEGLIGIBLE * peak else peak)

    def heights(self, outputs: Array, final: Array, peak: float) -> Array:
        """Return, for each row of `outputs`, its length, its overshoot, or its distance from `final` over the band."""
        if self.kind == "peak" or not (peak or final.any()):
            return np.asarray(np.linalg.norm(outputs, axis=1))
        if self.kind == "settling":
            return np.asarray(np.linalg.norm(outputs - final, axis=1) / self.band(final, peak))
        if not np.linalg.norm(final) > NEGLIGIBLE * peak:
            raise UnsupportedError("the response returns to zero, so it has no overshoot. Limit its peak instead")
        return np.asarray((outputs - final) @ final / (final @ final))

    def curve(self, trace: Trace) -> tuple[Array, Array]:
        """Return times, and the `heights` of a trace at them."""
        return trace.with_maxima(self.heights(trace.outputs, trace.final, peak_of(trace)))

    def value(self, trace: Trace) -> float:
        """Return the figure. A response that has not settled by the end of its trace has an infinite settling time."""
        times, heights = self.curve(trace)
        if self.kind != "settling":
            at_end = np.linalg.norm(trace.final) if self.kind == "peak" and trace.has_ended else 0.0
            return float(max(heights.max(), at_end))
        if not len(outside := np.flatnonzero(heights > 1)):
            return 0.0
        if (last := outside[-1]) == len(times) - 1 or trace.ripple > self.band(trace.final, peak_of(trace)):
            return math.inf
        share = (heights[last] - 1) / (heights[last] - heights[last + 1])
        return float(times[last] + share * (times[last + 1] - times[last]))

    def traces(self, response: StepResponse) -> list[Trace]:
        """Follow a step response until nothing that is still to come can change its figure, for any input."""
        finals, stages = response.final.T, []
        sizes = np.linalg.norm(finals, axis=1)
        peaks, beyond, resolution, count = sizes, np.zeros(len(finals)), np.zeros(len(finals)), 0
        while count <= _MOST_POINTS:
            stages.append(response.stage(resolution))
            outputs = stages[-1][1]
            count, peaks = count + len(outputs), np.maximum(peaks, np.linalg.norm(outputs, axis=1).max(axis=0))
            if self.kind == "settling":
                bands = np.array([self.band(final, peak) for final, peak in zip(finals, peaks, strict=True)])
                # Tuning needs the swings that come near the band too, so they are followed down to half of it.
                harmless, resolution = bands / 2 - response.ripple, np.minimum(NEGLIGIBLE * peaks, 1e-3 * bands)
            else:
                along = np.einsum("toi,io->ti", outputs, finals).max(axis=0) / np.where(sizes > 0, sizes, 1)
                beyond = np.maximum(beyond, (peaks if self.kind == "peak" else along) - sizes)
                harmless, resolution = beyond - response.ripple, NEGLIGIBLE * peaks
            if (response.remainder() <= np.maximum(harmless, resolution)).all():
                stages.append(response.stage(resolution))  # So the trace ends inside the band, with no edge case.
                times, outputs = (np.concatenate(part) for part in zip(*stages, strict=True))
                return [
                    Trace(times, outputs[:, :, index], final, float(response.ripple[index]), response.is_smooth)
                    for index, final in enumerate(finals)
                ]
        raise UnsupportedError("the step response rings for too long to be followed to its end")

    def worst(self, response: StepResponse) -> float:
        """Return the largest figure of a step response, over its inputs."""
        return max(map(self.value, self.traces(response)))


def peak_of(trace: Trace) -> float:
    return float(np.sqrt(np.einsum("to,to->t", trace.outputs, trace.outputs).max()))
