"""Compiled: the steps of a linear plant with nonlinear elements around it.

The method is an exponential Runge-Kutta method of order four (Krogstad 2005). The linear part is exact, so its
stiffness sets no limit on the step. Only what the elements write is approximated, as a parabola over each substep.

A vector `s` holds the state, and then all the plant's inputs at the start, the middle and the end of a substep. z holds
what the elements, the delays and the samplers read, and w what the elements write.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..numerics.linear import Array
from . import laws
from .laws import combined, compiled, cross, length, put, scaled, vector_at

DONE, TOO_LONG, DIVERGED = range(3)
"""Why `march` returns: its steps are taken, a step needs more substeps, or a number has grown without bound."""


class Matrices(NamedTuple):
    """For one length of substep. From `s`, they give z at the `middle` and at the `end`, and the state in `advance`.

    From its first two parts they give z at the `start`, and the outputs that are `recorded`. z lacks the `direct`
    share of w. `impulses` gives the change of the state for an impulse of torque, and for a change of the attitude.
    """

    start: Array
    middle: Array
    end: Array
    advance: Array
    direct: Array
    recorded: Array
    impulses: Array


class Elements(NamedTuple):
    """A row for each element, after those that feed it. `places` has its law, its first z and their number, its first w
    and their number, and whether another's w reaches it directly. The last row has no law, and the rest of z.
    """

    places: Array
    settings: Array
    memory: Array
    z: Array
    w: Array


class Timed(NamedTuple):
    """The delays and the samplers. `past` and `held` are rings, with a row for each of the last or the next steps.

    Each delayed channel has its delay in `lags`, in steps. A row of `samplers` has its first z and their number, its
    first held channel and their number, the steps in its period and in its wait, its number of states, and whether it
    works one sample ahead. Its result comes the share `late` of a step after that wait.
    """

    lags: Array
    past: Array
    samplers: Array
    late: Array
    laws: Array
    states: Array
    held: Array


class Pace(NamedTuple):
    """A `step` has so many `substeps`, which suit rates up to `fastest`. One step in `every` is recorded."""

    step: float
    substeps: int
    fastest: float
    least_inertia: float
    every: int
    largest: float


Callback = Callable[[int], None]


@compiled
def _evaluate(elements: Elements, direct: Array, time: float, since: float, callback: Callback) -> None:
    """Complete z, and compute w. `since` is the time since the start of the substep."""
    places, settings, memory, z, w = elements
    w[:] = 0
    for index in range(len(places)):
        law, row, reads = places[index, 0], places[index, 1], places[index, 2]
        column, writes = places[index, 3], places[index, 4]
        if places[index, 5]:
            for j in range(len(w)):
                if w[j]:
                    for i in range(row, row + reads):
                        z[i] += direct[i, j] * w[j]
        if law == laws.ROTATION:
            laws.rotation(z, row, w, column, memory[index], since)
        elif law == laws.WHEEL:
            laws.wheel(z, row, w, column, settings[index])
        elif law == laws.SLEW:
            laws.slew(z, row, w, column, settings[index], memory[index], time, since)
        elif law == laws.ATTITUDE_ERROR:
            laws.attitude_error(z, row, w, column)
        elif law == laws.SWITCH:
            laws.switch(z, row, reads, w, column, writes, settings[index, 0])
        elif law == laws.FUNCTION:
            callback(index)
        elif law >= 0:
            laws.on_channels(law, z, row, w, column, writes, settings[index], memory[index], since)


@compiled
def _parabola(start: float, middle: float, end: float, share: float) -> float:
    return start + share * (4 * middle - 3 * start - end + share * (2 * (start + end) - 4 * middle))


@compiled
def _read_delays(timed: Timed, now: int, inputs: Array, first: int) -> None:
    """Put the delayed values at the start, the middle and the end of a step into `inputs`, from its column `first`."""
    lags, past = timed.lags, timed.past
    for channel in range(len(lags)):
        for point in range(3):
            place = now + point / 2 - lags[channel]
            # A jump that falls on a step belongs to the start of that step, and not to the end of the one before.
            step = math.ceil(place) - 1 if point == 2 else math.floor(place)
            row = step % len(past)
            value = _parabola(past[row, 0, channel], past[row, 1, channel], past[row, 2, channel], place - step)
            inputs[point, first + channel] = value if step >= 0 else 0.0


@compiled
def _run_sampler(timed: Timed, index: int, now: int, z: Array) -> None:
    """Take a sample, and queue the result for the steps over which it is held."""
    place, law, state, held = timed.samplers[index], timed.laws[index], timed.states[index], timed.held
    row, reads, column, writes, every, count = place[0], place[1], place[2], place[3], place[4], place[6]
    for i in range(reads):
        state[count + i] = z[row + i]
    result = np.dot(law, state)
    for i in range(count):
        state[i] = result[i]
    start = now + place[5] + (1 if timed.late[index] else 0)
    if place[7]:
        result, start = np.dot(law, state), start + every
    for step in range(start, start + every):
        for i in range(writes):
            held[step % len(held), column + i] = result[count + i]


@compiled
def _hold(timed: Timed, now: int, inputs: Array, as_mean: bool) -> None:
    """Put the held values at the start of a step, or their means over it, into the last columns of `inputs`."""
    samplers, held = timed.samplers, timed.held
    first = inputs.shape[1] - held.shape[1]
    for index in range(len(samplers)):
        share = 1 - timed.late[index] if as_mean and timed.late[index] else 0.0
        for channel in range(samplers[index, 2], samplers[index, 2] + samplers[index, 3]):
            value = held[now % len(held), channel]
            value += share * (held[(now + 1) % len(held), channel] - value)
            for point in range(3):
                inputs[point, first + channel] = value


@compiled
def _copy(target: Array, first: int, values: Array) -> None:
    for i in range(len(values)):
        target[first + i] = values[i]


@compiled
def _substep(
    matrices: Matrices,
    elements: Elements,
    s: Array,
    given: int,
    time: float,
    span: float,
    stages: Array,
    callback: Callback,
) -> None:
    """Advance the state in `s`, whose inputs are in place but for w, which starts at the input `given`.

    The rows of `stages` get z, and then w, at the start, twice in the middle, and at the end.
    """
    z, w, n = elements.z, elements.w, len(matrices.advance)
    width, reads = (len(s) - n) // 3, len(z)
    start, middle, end = n + given, n + width + given, n + 2 * width + given
    for stage in range(4):
        if stage == 0:
            np.dot(matrices.start, s[: n + width], z)
        else:
            np.dot(matrices.end if stage == 3 else matrices.middle, s, z)
        since = span if stage == 3 else span / 2 if stage else 0.0
        _evaluate(elements, matrices.direct, time + since, since, callback)
        for i in range(reads):
            stages[stage, i] = z[i]
        for i in range(len(w)):
            stages[stage, reads + i] = w[i]
            s[start + i] = stages[0, reads + i]
            s[middle + i] = (stages[1, reads + i] + stages[2, reads + i]) / 2 if stage == 3 else w[i]
            s[end + i] = w[i] if stage == 3 else 2 * w[i] - s[start + i]
    _copy(s, 0, np.dot(matrices.advance, s))


@compiled
def _finish(
    matrices: Matrices, elements: Elements, s: Array, span: float, stages: Array, least_inertia: float
) -> float:
    """Let the laws remember the end of a substep. Return the rate at which the gyroscopic terms turn."""
    places, _, memory, z, w = elements
    n, fastest = len(matrices.advance), 0.0
    for index in range(len(places)):
        law, row, column = places[index, 0], places[index, 1], places[index, 3]
        if law == laws.RATE:
            for i in range(places[index, 4]):
                memory[index, i] = z[row + i] + w[column + i]
        elif law == laws.ROTATION:
            start, momentum = vector_at(memory[index], 0), vector_at(z, row + 6)
            fastest = length(vector_at(z, row)) + length(momentum) / least_inertia
            ended, impulses = np.zeros(3), np.zeros(6)
            for i in range(3):
                for j in range(n):
                    ended[i] += matrices.start[row + 3 + i, j] * s[j]
            state = vector_at(ended, 0)
            missed = turn = combined(state, -1.0, start)
            # The torque came from Simpson's rule on the rate, which misses fast vibration. The turn is its exact
            # integral, so the difference mends the momentum.
            for stage in range(4):
                rate = combined(vector_at(stages[stage], row), 1.0, vector_at(stages[stage], len(z) + column + 6))
                missed = combined(missed, -span / (3 if 0 < stage < 3 else 6), rate)
            put(impulses, 0, cross(momentum, missed))
            put(impulses, 3, combined(scaled(-1.0, state), 1.0, laws.composed(start, turn, state, 4 * math.pi)))
            for j in range(n):
                for i in range(6):
                    s[j] += matrices.impulses[j, i] * impulses[i]
    return fastest


def _march(
    matrices: Matrices,
    elements: Elements,
    timed: Timed,
    pace: Pace,
    s: Array,
    values: Array,
    first: int,
    is_resumed: bool,
    table: Array,
    callback: Callback,
) -> tuple[int, int, float]:
    """Take a step for each of `values`, the inputs from outside, from the step `first` on.

    Return the step that was reached, why it ended there, and the last rate of turning. If that step was `TOO_LONG`, it
    was undone, but its samples were taken and recorded: it is to be resumed.
    """
    z, w, memory, past = elements.z, elements.w, elements.memory, timed.past
    n, width, lags, shown = len(matrices.advance), values.shape[2], len(timed.lags), len(matrices.recorded)
    given, span = table.shape[1] - shown, pace.step / pace.substeps
    lag_row, stages, rate = elements.places[-1, 1], np.zeros((4, len(z) + len(w))), 0.0
    state_before, memory_before = np.zeros(n), memory.copy()
    for now in range(first, first + len(values)):
        inputs, time = values[now - first], now * pace.step
        _read_delays(timed, now, inputs, given + len(w))
        # Each sampler that is due reads the plant in turn, and last the recording does.
        for index in range(0 if is_resumed and now == first else len(timed.samplers) + 1):
            is_sampler = index < len(timed.samplers)
            if now % (timed.samplers[index, 4] if is_sampler else pace.every):
                continue
            _hold(timed, now, inputs, False)
            _copy(s, n, inputs[0])
            np.dot(matrices.start, s[: n + width], z)
            _evaluate(elements, matrices.direct, time, 0.0, callback)
            if is_sampler:
                _run_sampler(timed, index, now, z)
                continue
            _copy(s, n + given, w)
            row = table[now // pace.every]
            _copy(row, 0, np.dot(matrices.recorded, s[: n + width]))
            _copy(row, shown, inputs[0, :given])
            for value in row:
                if not abs(value) < pace.largest:
                    return now, DIVERGED, rate
        if now == (len(table) - 1) * pace.every:
            break
        _hold(timed, now, inputs, True)
        _copy(state_before, 0, s[:n])
        _copy(memory_before.reshape(-1), 0, memory.reshape(-1))
        for part in range(pace.substeps):
            for point in range(3):
                share = (part + point / 2) / pace.substeps
                for i in range(width):
                    s[n + point * width + i] = _parabola(inputs[0, i], inputs[1, i], inputs[2, i], share)
            _substep(matrices, elements, s, given, time + part * span, span, stages, callback)
            rate = _finish(matrices, elements, s, span, stages, pace.least_inertia)
            for channel in range(lags):
                column, ring = lag_row + channel, now % len(past)
                if part == 0:
                    past[ring, 0, channel] = stages[0, column]
                    past[ring, 1, channel] = (stages[1, column] + stages[2, column]) / 2
                if 2 * part == pace.substeps:
                    past[ring, 1, channel] = stages[0, column]
                past[ring, 2, channel] = stages[3, column]
            if rate > pace.fastest:
                _copy(s, 0, state_before)
                _copy(memory.reshape(-1), 0, memory_before.reshape(-1))
                return now, TOO_LONG, rate
        for i in range(n):
            if not abs(s[i]) < pace.largest**4:
                return now + 1, DIVERGED, rate
    return first + len(values), DONE, rate


march = compiled(_march, cache=True)
