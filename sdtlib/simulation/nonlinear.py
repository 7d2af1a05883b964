"""The march through time of a plant with large angles or other nonlinear laws, which `kernel` takes step by step."""

from __future__ import annotations

import ctypes
import graphlib
import math
from collections.abc import Sequence

import numpy as np

from ..common.budget import Budget
from ..common.errors import IllPosedError, InvalidValueError
from ..lft.variables import STATE
from ..numerics.linear import Array
from . import kernel, laws
from .discrete import exact_step
from .drives import Drives
from .elements import ON_STEP, Element
from .plant import SimulatedPlant
from .recording import DIVERGED, Recording
from .schedule import Schedule

_SUBSTEPS_AT_ONCE = 2048
"""Between two looks at the clock: some hundredths of a second, and inputs of about a megabyte."""
_DRIFT = 1e-7
"""The share by which the momentum may drift over a whole run. The method's error is about a⁴ / 120 for each radian,
with a the angle of a substep."""
_WIDEST_TURN, _NARROWEST_TURN = 0.05, 0.002
"""In radians, of a substep. Below the second, rounding adds more than shorter steps gain."""
_FASTEST = 1e3
"""In rad/s. No spacecraft turns so fast, and following one that did would take hours."""
_CALLBACK = ctypes.CFUNCTYPE(None, ctypes.c_int64)
_ROUNDING = 1e-12
"""A direct gain of an element on itself that is below this is what is left of 1 - 1."""


class NonlinearMarch:
    """Takes the steps of a `recording`. A step is split into substeps where the rotation needs that."""

    def __init__(self, plant: SimulatedPlant, schedule: Schedule, links: Array, recording: Recording) -> None:
        for name in schedule.varying:
            names = [element.name for element in plant.elements if element.law not in ("clip", "rotation")]
            cause = f"unless these blocks are kept linear: {', '.join(names)}" if names else "with large_angles"
            raise InvalidValueError(f"it cannot vary {cause}", ("values", name))
        self._plant, self._recording, self._state = plant, recording, plant.start
        self._row, self._column = len(plant.outputs), len(plant.inputs)
        self._reads = slice(self._row, plant.lft.shape[0] - plant.watch.size)
        self._writes = slice(self._column, plant.elements[-1].columns.stop)
        self._order = _in_order(plant.elements, plant.lft.nominal)
        self._elements, self._timed = self._tabulated(), self._delays_and_samplers(schedule, links)
        self._failure: BaseException | None = None

    def _tabulated(self) -> kernel.Elements:
        order, direct = self._order, self._plant.lft.nominal[:, self._writes]
        rest = slice(self._plant.elements[-1].rows.stop, self._reads.stop)
        places = [
            [laws.CODES[e.law], *_place(e.rows, self._row), *_place(e.columns, self._column), direct[e.rows].any()]
            for e in order
        ]
        places.append([-1, *_place(rest, self._row), 0, 0, direct[rest].any()])
        width = max(laws.MEMORY, *(len(element.settings) for element in order))
        settings, memory = np.zeros((2, len(order), width))
        for index, element in enumerate(order):
            settings[index, : len(element.settings)], memory[index, : len(element.start)] = (
                element.settings,
                element.start,
            )
        z, w = (np.zeros(part.stop - part.start) for part in (self._reads, self._writes))
        return kernel.Elements(np.array(places, np.int64), settings, memory, z, w)

    def _delays_and_samplers(self, schedule: Schedule, links: Array) -> kernel.Timed:
        plant, step = self._plant, self._recording.step
        delays = np.array([schedule.constant(lag.time) for lag in plant.lags]) / step
        delays = np.where(np.abs(delays - delays.round()) < ON_STEP, delays.round(), delays)
        for lag, delay in zip(plant.lags, delays, strict=True):
            if delay < 1:
                raise lag.too_short(delay * step, step)
        lags = np.repeat(np.minimum(delays, self._recording.count + 1), [lag.channels for lag in plant.lags])
        samplers, first = plant.sampling_order(links), self._writes.stop + len(lags)
        table, late = np.zeros((len(samplers), 8), np.int64), np.zeros(len(samplers))
        size = max((max(sampler.law.matrix.shape) for sampler in samplers), default=0)
        matrices = np.zeros((len(samplers), size, size))
        for index, sampler in enumerate(samplers):
            (wait, late[index]), matrix = sampler.wait(step), sampler.law.opened(STATE).nominal
            timing = round(sampler.period / step), min(wait, self._recording.count)
            own = sampler.law.states, not sampler.has_direct_term
            table[index] = *_place(sampler.rows, self._row), *_place(sampler.columns, first), *timing, *own
            matrices[index, : matrix.shape[0], : matrix.shape[1]] = matrix
        past = np.zeros((math.ceil(lags.max(initial=0)) + 2, 3, len(lags)))
        held = np.zeros(((2 * table[:, 4] + table[:, 5]).max(initial=0) + 2, plant.lft.shape[1] - first))
        return kernel.Timed(lags, past, table, late, matrices, np.zeros((len(samplers), size)), held)

    def _matrices(self, span: float) -> kernel.Matrices:
        (a, b, c, d), writes = self._plant.lft.parts, self._writes
        (n, m), outside = b.shape, d[self._reads].copy()
        outside[:, writes] = 0
        advance, half = exact_step(a, b, span, 0), exact_step(a, b, span / 2, 0)
        # Over the first half, an input from outside keeps its parabola. What the elements write is the straight line
        # that starts at its first value, and has its second as its mean.
        is_written = np.isin(np.arange(m), np.arange(m)[writes])
        own, parabola = [[1, 0, 0], [0, 1, 0], [-1, 2, 0]], [[1, 0, 0], [3 / 8, 3 / 4, -1 / 8], [0, 1, 0]]
        half[:, n:] = half[:, n:] @ (np.kron(own, np.diag(is_written)) + np.kron(parabola, np.diag(~is_written)))
        middle, end = c[self._reads] @ half, c[self._reads] @ advance
        middle[:, n + m : n + 2 * m] += outside
        end[:, n + 2 * m :] += outside
        turning = next((e.columns.start for e in self._order if e.law == "rotation"), None)
        impulses = np.zeros((n, 6)) if turning is None else b[:, turning + np.r_[:3, 6:9]]
        start, recorded = np.hstack([c[self._reads], outside]), np.hstack([c, d])[self._plant.recorded]
        parts = start, middle, end, advance, d[self._reads, writes], recorded, impulses
        return kernel.Matrices(*(np.array(part, float, order="C") for part in parts))

    def _pace(self, substeps: int) -> kernel.Pace:
        recording, momentum = self._recording, self._plant.watch.momentum
        span = recording.step / substeps
        turn = min(max((120 * _DRIFT * span / recording.duration) ** 0.2, _NARROWEST_TURN), _WIDEST_TURN)
        inertia = momentum.least_inertia if momentum else 1.0
        return kernel.Pace(recording.step, substeps, turn / span, inertia, recording.every, DIVERGED)

    def _call(self, index: int) -> None:
        """Run a user's function. An exception cannot pass through compiled code, so it is kept for later."""
        element, (_, row, reads, column, writes, _) = self._order[index], self._elements.places[index]
        output = self._elements.w[column : column + writes]
        try:
            output[:] = math.nan if self._failure else _output_of(element, self._elements.z[row : row + reads], writes)
        except BaseException as error:
            self._failure, output[:] = error, math.nan

    def run(self, drives: Drives, budget: Budget) -> None:
        recording, callback = self._recording, _CALLBACK(self._call)
        has_wheels = any(element.law == "wheel" for element in self._order)
        pace = self._pace(_power_of_two(recording.step / (laws.WHEEL_TIME / 2)) if has_wheels else 1)
        matrices, s = (
            self._matrices(pace.step / pace.substeps),
            np.r_[self._state, np.zeros(3 * self._plant.lft.shape[1])],
        )
        now, values, is_resumed = 0, np.zeros((0, 3, 0)), False
        while now < recording.count:
            if not len(values):
                values = drives.values(now, min(_SUBSTEPS_AT_ONCE, recording.count - now))
            batch = values[: max(_SUBSTEPS_AT_ONCE // pace.substeps, 1)]
            reached, status, rate = kernel.march(
                matrices, self._elements, self._timed, pace, s, batch, now, is_resumed, recording.table, callback
            )
            now, values, is_resumed = reached, values[reached - now :], status == kernel.TOO_LONG
            recording.filled = -(-(now + is_resumed) // recording.every)
            if self._failure:
                raise self._failure
            if status == kernel.DIVERGED:
                raise recording.divergence(now, "the system is unstable, or the step is too long for a nonlinear loop")
            if is_resumed and pace.fastest > _FASTEST:
                raise recording.divergence(now, f"the spacecraft turns at over {_FASTEST:g} rad/s")
            if is_resumed:  # A step that is far too long overstates the rate, so that is trusted only so far.
                pace = self._pace(pace.substeps * _power_of_two(min(rate / pace.fastest, 8)))
                matrices = self._matrices(pace.step / pace.substeps)
            if budget.expired and now < recording.count:
                raise recording.out_of_time(now)
            budget.report("simulating", now / recording.count)


def _power_of_two(least: float) -> int:
    return int(2 ** max(math.ceil(math.log2(least)), 0))


def _place(channels: slice, first: int) -> tuple[int, int]:
    return channels.start - first, channels.stop - channels.start


def _output_of(element: Element, inputs: Array, count: int) -> Array:
    """Return what a user's function gives. For an input that has diverged it is not called."""
    assert element.function
    if not (np.abs(inputs) < DIVERGED).all():
        return np.full(count, math.nan)
    given = element.function(inputs.copy())
    output = np.ravel(given)
    if output.dtype.kind not in "biuf" or output.size != count or not np.isfinite(output).all():
        cause = f"for the input {inputs}, its function gave {given!r}, and it must give {count} finite number"
        raise InvalidValueError(cause + ("s" if count > 1 else ""), ("blocks", element.name))
    return output


def _in_order(elements: Sequence[Element], direct: Array) -> list[Element]:
    """Return the elements, each after those whose results reach it at once."""
    order = graphlib.TopologicalSorter[int]()
    for index, reader in enumerate(elements):
        gains = [np.abs(direct[reader.rows, writer.columns]).max() for writer in elements]
        order.add(index, *(other for other, gain in enumerate(gains) if gain > _ROUNDING * (other == index)))
    try:
        return [elements[index] for index in order.static_order()]
    except graphlib.CycleError as error:
        names = ", ".join(dict.fromkeys(elements[index].name for index in error.args[1]))
        raise IllPosedError(f"{names} would have to read its own output. Add a lag or a delay to that loop.") from None
