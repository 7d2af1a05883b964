"""Compiled: what each nonlinear element writes, w, for what it reads, z. With w = 0 the plant is the linear model.

Every law takes z and w whole, the positions of its own channels in them, its settings `p` and its `memory`. Vectors
and quaternions are tuples, which cost nothing to make. Numba's cache does not notice changes here: touch `kernel.py`.
"""

from __future__ import annotations

import math
from typing import Any, get_args

from ..blocks.true_form import Law
from ..numerics.linear import Array

try:
    import numba
except ImportError:  # The same code then runs as it is, about twenty times slower.
    numba = None  # type: ignore[assignment]


def compiled(function: Any, cache: bool = False) -> Any:
    if numba is None:
        return function
    try:
        return numba.njit(function, error_model="numpy", cache=cache)
    except RuntimeError:  # There is nowhere to keep the cache.
        return numba.njit(function, error_model="numpy")


CODES = {law: code for code, law in enumerate(get_args(Law))}
CLIP, SCALE, RATE, QUANTIZE, SWITCH, WHEEL, ATTITUDE_ERROR, SLEW, FUNCTION, ROTATION = CODES.values()
MEMORY = 16
"""The most numbers that a law remembers, unless it has one for each channel."""

WHEEL_TIME = 0.1
"""In seconds. A wheel nears its top speed, and dry friction brings it to rest, with this time constant in the place of
a jump in torque, which would chatter from step to step. It is short beside the minute that a wheel takes to spin up."""
_SAME_TARGET = 1e-12
"""In radians. A smaller change of a slew's target is rounding."""

Vector = tuple[float, float, float]
Quaternion = tuple[float, float, float, float]


@compiled
def vector_at(values: Array, first: int) -> Vector:
    return values[first], values[first + 1], values[first + 2]


@compiled
def put(values: Array, first: int, vector: Vector) -> None:
    values[first], values[first + 1], values[first + 2] = vector


@compiled
def combined(first: Vector, factor: float, second: Vector) -> Vector:
    """Return ``first + factor * second``."""
    return first[0] + factor * second[0], first[1] + factor * second[1], first[2] + factor * second[2]


@compiled
def scaled(factor: float, vector: Vector) -> Vector:
    return factor * vector[0], factor * vector[1], factor * vector[2]


@compiled
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@compiled
def length(vector: Vector) -> float:
    return math.sqrt(dot(vector, vector))


@compiled
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@compiled
def _quaternion(rotation: Vector) -> Quaternion:
    angle = length(rotation)
    if not angle < math.inf:  # A run that diverges is ended by its caller, and not by the domain of a sine.
        return math.nan, math.nan, math.nan, math.nan
    factor = math.sin(angle / 2) / angle if angle else 0.5
    return math.cos(angle / 2), factor * rotation[0], factor * rotation[1], factor * rotation[2]


@compiled
def composed(first: Vector, second: Vector, near: Vector, period: float) -> Vector:
    """Return the rotation vector of the turn `first`, followed by `second` in the turned axes.

    Angles that differ by the `period` count as the same, and the one nearest to `near` is taken. 2 pi gives the same
    attitude, and 4 pi the same quaternion.
    """
    a, b = _quaternion(first), _quaternion(second)
    u, v = (a[1], a[2], a[3]), (b[1], b[2], b[3])
    vector = combined(combined(cross(u, v), a[0], v), b[0], u)
    sine = length(vector)
    if not sine > 0:
        return near
    axis, angle = scaled(1 / sine, vector), 2 * math.atan2(sine, a[0] * b[0] - dot(u, v))
    turns = (dot(axis, near) - angle) / period
    return scaled(angle + period * (turns + 0.5 - (turns + 0.5) % 1), axis)


@compiled
def _clipped(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@compiled
def on_channels(
    law: int, z: Array, row: int, w: Array, column: int, count: int, p: Array, memory: Array, since: float
) -> None:
    """The laws with one setting for each channel. A rate limiter remembers its output of the time `since` ago."""
    excess = 1.0
    for i in range(count):
        value = z[row + i]
        if law == CLIP:
            w[column + i] = _clipped(value, -p[i], p[i]) - value
        elif law == RATE:
            w[column + i] = _clipped(value, memory[i] - p[i] * since, memory[i] + p[i] * since) - value
        elif law == QUANTIZE:
            w[column + i] = p[i] / 2 - (value + p[i] / 2) % p[i]
        else:
            excess = max(excess, abs(value) / p[i])
    if law == SCALE:
        for i in range(count):
            w[column + i] = (1 / excess - 1) * z[row + i]


@compiled
def switch(z: Array, row: int, reads: int, w: Array, column: int, count: int, threshold: float) -> None:
    """It reads the input, the other branch and the condition."""
    square = 0.0
    for i in range(row + 2 * count, row + reads):
        square += z[i] ** 2
    for i in range(count):
        w[column + i] = z[row + count + i] - z[row + i] if square > threshold**2 else 0.0


@compiled
def wheel(z: Array, row: int, w: Array, column: int, p: Array) -> None:
    """It reads the torque that is asked for and the change of speed. It writes the change of torque, and friction."""
    torque, top, friction, steady, gain = p[0], p[1], p[2], p[3], p[4] / WHEEL_TIME
    speed = steady + z[row + 1]
    low, high = -_clipped(gain * (top + speed), 0.0, torque), _clipped(gain * (top - speed), 0.0, torque)
    w[column] = _clipped(z[row], low, high) - z[row]
    w[column + 1] = _clipped(gain * steady, -friction, friction) - _clipped(gain * speed, -friction, friction)


@compiled
def attitude_error(z: Array, row: int, w: Array, column: int) -> None:
    attitude, reference = vector_at(z, row), vector_at(z, row + 3)
    error = composed(scaled(-1.0, attitude), reference, (0.0, 0.0, 0.0), 2 * math.pi)
    put(w, column, combined(error, -1.0, combined(reference, -1.0, attitude)))


@compiled
def _speeding_up(time: float, span: float, mean: float, is_smooth: float) -> Vector:
    """Return the angle, the rate and the acceleration at a time, for a `mean` acceleration over a `span` from rest."""
    inside, turn = min(time, span), 2 * math.pi / span
    rate = mean * (inside - is_smooth * math.sin(turn * inside) / turn)
    angle = mean * (inside**2 / 2 + is_smooth * (math.cos(turn * inside) - 1) / turn**2) + rate * (time - inside)
    return angle, rate, mean * (1 - is_smooth * math.cos(turn * inside)) if time < span else 0.0


@compiled
def slew(z: Array, row: int, w: Array, column: int, p: Array, memory: Array, time: float, since: float) -> None:
    """It remembers the slew under way: its target (0), origin (3) and turn (6), and the times of its start (9), of
    speeding up (10) and of its end (11). A new one starts only with a step.
    """
    wanted, target, mean = vector_at(z, row), vector_at(memory, 0), p[0] / (1 + p[2])
    change = combined(wanted, -1.0, target)
    if since == 0 and time >= memory[11] and length(change) > _SAME_TARGET:
        turn = composed(scaled(-1.0, target), wanted, change, 2 * math.pi)
        size = max(length(turn), _SAME_TARGET)
        top = min(p[1], math.sqrt(mean * size))
        put(memory, 3, target)
        put(memory, 6, turn)
        put(memory, 0, wanted)
        memory[9], memory[10], memory[11] = time, top / mean, time + top / mean + size / top
        target = wanted
    attitude, rate, torque = target, (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)
    if time < memory[11]:
        origin, turn = vector_at(memory, 3), vector_at(memory, 6)
        size = max(length(turn), _SAME_TARGET)
        # Slowing down mirrors speeding up.
        angle, speed, acceleration = _speeding_up(min(time - memory[9], memory[11] - time), memory[10], mean, p[2])
        if time - memory[9] >= memory[11] - time:
            angle, acceleration = size - angle, -acceleration
        axis = scaled(1 / size, turn)
        near = combined(origin, angle / size, combined(target, -1.0, origin))
        attitude, rate = composed(origin, scaled(angle, axis), near, 2 * math.pi), scaled(speed, axis)
        inertia = dot(vector_at(p, 3), axis), dot(vector_at(p, 6), axis), dot(vector_at(p, 9), axis)
        torque = combined(scaled(acceleration, inertia), speed, cross(rate, inertia))
    put(w, column, combined(attitude, -1.0, wanted))
    put(w, column + 3, rate)
    put(w, column + 6, torque)


@compiled
def rotation(z: Array, row: int, w: Array, column: int, memory: Array, since: float) -> None:
    """It reads the rate, the attitude's state and the momentum. It writes a torque, and corrections of the attitude.

    The state is the true attitude at the start of a step, which is remembered, plus the turn since then. The rate of
    that turn is the body's rate plus the terms of Bortz (1971), here to third order.
    """
    rate, state = vector_at(z, row), vector_at(z, row + 3)
    if since == 0:
        put(memory, 0, state)
    start = vector_at(memory, 0)
    turn = combined(state, -1.0, start)
    put(w, column, cross(vector_at(z, row + 6), rate))
    attitude = composed(start, turn, state, 4 * math.pi) if since else state
    put(w, column + 3, combined(attitude, -1.0, state))
    coning = cross(turn, rate)
    put(w, column + 6, combined(scaled(0.5, coning), 1 / 12, cross(turn, coning)))
