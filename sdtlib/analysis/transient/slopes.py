"""The highest swings of a step response, and how they change with the quantities. Searches and tuning climb these."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from ...numerics.frozen import Frozen
from ...numerics.linear import Array
from .criterion import NEGLIGIBLE, Criterion, Trace, peak_of

_RIVAL = 0.8
"""Swings above this share of the highest can take over within one step of tuning."""


@dataclass(frozen=True)
class Swing:
    """A local maximum of `Criterion.heights`, for a step on the input `channel`, with its logarithm's `slope`."""

    channel: int
    time: float
    height: float
    slope: Array


def swings(system: Frozen, criterion: Criterion, traces: Sequence[Trace], start: float, most: int) -> list[Swing]:
    """Return up to `most` of the highest swings from the time `start` on, the highest first."""
    found = []
    for channel, trace in enumerate(traces):
        times, heights = criterion.curve(trace)
        is_later = times > start
        first = np.interp(start, times, heights)
        times, heights = np.r_[min(start, times[-1]), times[is_later]], np.r_[first, heights[is_later]]
        padded = np.pad(heights, 1, constant_values=-math.inf)
        tops = np.flatnonzero((heights > padded[:-2]) & (heights >= padded[2:]))
        found += [(heights[top], channel, times[top]) for top in tops[np.argsort(-heights[tops])[:most]]]
    found = sorted(found, reverse=True)[:most]
    return [
        Swing(channel, time, height, _slope(system, criterion, traces[channel], channel, time) / height)
        if height > NEGLIGIBLE * (peak_of(traces[channel]) if criterion.kind == "peak" else 1)
        else Swing(channel, time, 0.0, np.zeros(len(system.members)))
        for height, channel, time in found
        if height >= min(_RIVAL * found[0][0], found[0][0])
    ]


def _slope(system: Frozen, criterion: Criterion, trace: Trace, channel: int, time: float) -> Array:
    """Return the derivative of a height. Its time is taken as fixed, which at a maximum changes nothing."""
    final, peak = trace.final, peak_of(trace)
    output = np.array([np.interp(time, trace.times, column) for column in trace.outputs.T])
    if criterion.kind == "peak":
        return _output_slope(system, channel, time, output / np.linalg.norm(output))
    if criterion.kind == "overshoot":
        by_output = final / (final @ final)
        by_final = (output - 2 * (output @ by_output) * final) / (final @ final)
        return _output_slope(system, channel, time, by_output) + _output_slope(system, channel, math.inf, by_final)
    distance, band = float(np.linalg.norm(output - final)), criterion.band(final, peak)
    by_output = (output - final) / (distance * band)
    slope = _output_slope(system, channel, time, by_output) - _output_slope(system, channel, math.inf, by_output)
    if criterion.is_absolute:
        return slope
    highest = np.linalg.norm(trace.outputs, axis=1).argmax()
    is_of_final = np.linalg.norm(final) > NEGLIGIBLE * peak
    when, base = (math.inf, final) if is_of_final else (trace.times[highest], trace.outputs[highest])
    return slope - distance / band * _output_slope(system, channel, when, base / (base @ base))


def _output_slope(system: Frozen, channel: int, time: float, direction: Array) -> Array:
    """Return the derivative of ``direction @ y(time)``, by the adjoint of the exponential's Fréchet derivative."""
    (a, b, c, _), n = system.parts, system.states
    if math.isinf(time):
        return np.asarray(system.slopes(0.0, direction[:, None], np.eye(b.shape[1])[:, [channel]])[0])
    flow = np.vstack([np.column_stack([a, b[:, channel]]), np.zeros(n + 1)]) * time
    move, by_flow = scipy.linalg.expm_frechet(flow.T, np.outer(np.r_[direction @ c, 0], np.eye(n + 1)[n]) * time)
    by_matrix = np.vstack([by_flow[:n], np.outer(direction, move[n])])
    right = system.right[:, np.r_[:n, n + channel].astype(int)]
    return np.asarray(system.members @ np.sum((system.left.T @ by_matrix) * right, axis=1))
