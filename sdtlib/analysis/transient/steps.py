"""The step response of one stable case, from time zero until it has died out, with no duration to choose.

The response is marched with the exact transition matrix, in stages. The modal form only says which modes are still
visible: that sets the next time step, and bounds what is still to come.
"""

from __future__ import annotations

import math

import numpy as np
import scipy.linalg

from ...numerics.linear import Array, balance, rescale
from ...numerics.modal import Parts
from ...numerics.periodic import Periodic

_RADIANS_PER_STEP = 0.05
"""Of the fastest visible mode. A parabola through three such points has the height of its peak to about 1e-5."""
_LARGEST_RESIDUE = 1e12
"""Times the size of the state. A repeated pole has no finite residue, and with this one it counts for about 40 time
constants."""
_BETWEEN_POINTS = 1e-4
"""The share of its size by which a sampled loop's response may bulge between two points. Its outputs have corners, so
they are not interpolated."""
_MOST_POINTS = 256
"""Between two events of a sampled loop."""


class StepResponse:
    """The outputs for a unit step on each input in turn. Arrays are indexed by (time, output, input).

    `final` is the value that is approached, and `ripple` the distance from it that lasts, for each input.
    """

    final: Array
    ripple: Array
    is_smooth: bool
    _time = 0.0
    _rates: Array
    _residues: Array

    def stage(self, resolution: Array) -> tuple[Array, Array]:
        """Return the next times and outputs. A mode below the `resolution` of each input need not be followed."""
        raise NotImplementedError

    def _amplitudes(self) -> Array:
        return np.asarray(self._residues * np.exp(self._rates * self._time)[:, None])

    def remainder(self) -> Array:
        """Estimate, for each input, the largest distance from the steady response after the stages so far."""
        return np.asarray(self._amplitudes().sum(axis=0))


class ContinuousStep(StepResponse):
    is_smooth = True

    def __init__(self, parts: Parts) -> None:
        a, b, c, d = parts
        scale = balance(np.abs(a), len(a))
        self._a, self._c = rescale(a, scale), c * scale
        self._state = np.linalg.solve(self._a, b / scale[:, None])  # The departure from the steady state.
        self.final, self.ripple = d - self._c @ self._state, np.zeros(b.shape[1])
        poles, self._residues = _modes(self._a, self._c, self._state)
        self._rates, self._speeds = poles.real, np.abs(poles)

    def stage(self, resolution: Array) -> tuple[Array, Array]:
        is_visible = (self._amplitudes() > resolution / max(len(self._a), 1)).any(axis=1)
        step = _RADIANS_PER_STEP / (self._speeds[is_visible].max(initial=0) or self._speeds.max(initial=0) or 1.0)
        transition = scipy.linalg.expm(self._a * step) if len(self._a) else self._a
        outputs, self._state = _march(self._c, transition, self._state, 5)
        times, self._time = self._time + step * np.arange(len(outputs)), self._time + step * len(outputs)
        return times, outputs + self.final


class SampledStep(StepResponse):
    """The step comes at a sampling instant. The outputs count between the samples too."""

    is_smooth = False

    def __init__(self, periodic: Periodic) -> None:
        cycle, size = periodic.cycle, periodic.cycle.size
        self._cycle, self._transition = cycle, periodic.transition[:size, :size]
        self._steady = np.eye(len(periodic.transition))[:, cycle.outer]
        self._steady[:size] = np.linalg.solve(np.eye(size) - self._transition, periodic.transition[:size, cycle.outer])
        self._state = -self._steady[:size]
        self._offsets, rows = self._readings(self._spacing())
        self._rows, self._lasting = rows[:, :, :size].reshape(-1, size), rows @ self._steady
        self.final = np.asarray(np.trapezoid(self._lasting, self._offsets, axis=0) / cycle.period)
        self.ripple = np.linalg.norm(self._lasting - self.final, axis=1).max(axis=0)
        poles, self._residues = _modes(self._transition, rows[:, :, :size], self._state)
        self._rates = np.log(np.maximum(np.abs(poles), 1e-300)) / cycle.period

    def _readings(self, spacing: float, derivative: int = 0) -> tuple[Array, Array]:
        """Return times within a period, and for each the map from the period's first state to the outputs."""
        cycle, offsets, rows, time = self._cycle, list[float](), [], 0.0
        so_far, scale = np.eye(len(self._steady)), balance(np.abs(cycle.flow), len(cycle.flow))
        for step in cycle.steps:
            if not isinstance(step, float):
                so_far = step @ so_far
                continue
            count = min(max(math.ceil(step / spacing), 1), _MOST_POINTS)
            move = rescale(scipy.linalg.expm(rescale(cycle.flow, scale) * (step / count)), 1 / scale)
            reading = cycle.outputs @ np.linalg.matrix_power(cycle.flow, derivative)
            for index in range(count + 1):
                offsets.append(time + step * index / count)
                rows.append(reading @ so_far[cycle.flowing])
                reading = reading @ move
            so_far[cycle.flowing] = np.linalg.matrix_power(move, count) @ so_far[cycle.flowing]
            time += step
        return np.array(offsets), np.array(rows)

    def _spacing(self) -> float:
        """Return the time between points, from the size and the curvature of the response over its first stage."""
        sizes = []
        for derivative in (0, 2):
            rows = self._readings(self._cycle.period / 3, derivative)[1].reshape(-1, len(self._steady))
            outputs = _march(rows[:, : len(self._state)], self._transition, self._state, 4)[0] + rows @ self._steady
            sizes.append(np.abs(outputs).max(axis=(0, 1)))
        curvature = (sizes[1][sizes[0] > 0] / sizes[0][sizes[0] > 0]).max(initial=0)
        return math.sqrt(8 * _BETWEEN_POINTS / curvature) if curvature else math.inf

    def stage(self, resolution: Array) -> tuple[Array, Array]:
        outputs, self._state = _march(self._rows, self._transition, self._state, 4)
        starts = self._time + self._cycle.period * np.arange(len(outputs))
        self._time += self._cycle.period * len(outputs)
        outputs = outputs.reshape(len(starts), *self._lasting.shape) + self._lasting
        return (starts[:, None] + self._offsets).ravel(), outputs.reshape(-1, *self.final.shape)


def _modes(a: Array, c: Array, state: Array) -> tuple[Array, Array]:
    """Return the poles, and the amplitude of each (rows) for each column of `state`: the largest, if `c` is a stack."""
    if not len(a):
        return np.zeros(0), np.zeros((0, state.shape[1]))
    poles, vectors = np.linalg.eig(a)
    most = _LARGEST_RESIDUE * np.linalg.norm(c) * np.linalg.norm(state, axis=0)
    try:
        shares = np.abs(np.linalg.solve(vectors, state))
    except np.linalg.LinAlgError:
        return poles, np.tile(most, (len(a), 1))
    seen = np.linalg.norm(c @ vectors, axis=-2).reshape(-1, len(a)).max(axis=0)
    with np.errstate(invalid="ignore", over="ignore"):
        return poles, np.fmin(seen[:, None] * shares, most)


def _march(rows: Array, transition: Array, state: Array, doublings: int) -> tuple[Array, Array]:
    """Return ``rows @ transition^k @ state`` for k below 4^doublings, and the state after them.

    Short steps act on the rows and long ones on the state, so the cost grows with the root of their number.
    """
    (outputs, _), inputs, count, states = rows.shape, state.shape[1], 2**doublings, state
    for _ in range(doublings):
        rows, transition = np.vstack([rows, rows @ transition]), transition @ transition
    for _ in range(doublings):
        states, transition = np.hstack([states, transition @ states]), transition @ transition
    table = (rows @ states).reshape(count, outputs, count, inputs)
    return table.transpose(2, 0, 1, 3).reshape(count * count, outputs, inputs), transition @ state
