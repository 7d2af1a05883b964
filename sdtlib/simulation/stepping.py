"""The march through time: many steps at once while no limit is passed, and one at a time while one is."""

from __future__ import annotations

import numpy as np

from ..common.budget import Budget
from ..numerics.linear import Array
from .discrete import Stretch, stretches
from .drives import Drives
from .elements import Computer, Memory
from .plant import SimulatedPlant
from .recording import DIVERGED, Recording
from .schedule import Schedule


class March:
    """Takes the steps of a `recording`, for a plant whose only nonlinear elements clip."""

    def __init__(self, plant: SimulatedPlant, schedule: Schedule, links: Array, recording: Recording) -> None:
        step, count, self._recording = recording.step, recording.count, recording
        self._plant, self._schedule, self._step, self._count = plant, schedule, step, count
        self._memory = Memory(plant.lags, schedule, step, count)
        self._computers = [Computer(sampler, schedule, step, count) for sampler in plant.sampling_order(links)]
        row, column, limits = len(plant.outputs), len(plant.inputs), len(plant.limits.names)
        lags = sum(lag.channels for lag in plant.lags)
        self._limit_rows, self._limit_columns = slice(row, row + limits), slice(column, column + limits)
        self._lag_rows, self._lag_columns = (slice(end + limits, end + limits + lags) for end in (row, column))
        self._state = plant.start
        self._trusted = count if not limits else 1
        """How many steps to try at once, in the hope that they pass no limit. Zero while one is passed."""
        self._recorded = plant.recorded

    def run(self, drives: Drives, budget: Budget) -> None:
        plant, self._first = self._plant, 0
        straight = plant.lft.shape[1] - len(plant.inputs)
        for stretch in stretches(plant.lft, self._schedule, self._step, self._count, straight, bool(plant.period)):
            values, done = drives.values(self._first, stretch.length), 0
            self._outputs = np.zeros((stretch.length, len(self._recorded)))
            if plant.limits.names:
                plant.limits.check(stretch.columns(stretch.d, 0, self._limit_columns)[self._limit_rows])
            horizon = self._memory.prepare(self._first, stretch.length)
            while done < stretch.length and not budget.expired:
                done += self._take(stretch, done, values[done : done + min(horizon, self._trusted or 1)])
            self._recording.add(self._first, self._outputs[:done], values[:done, 0, : len(plant.inputs)])
            self._first += done
            if not (np.abs(self._state) < DIVERGED**4).all():
                raise self._recording.divergence(self._first)
            if done < stretch.length:
                raise self._recording.out_of_time(self._first)
            budget.report("simulating", self._first / self._count)

    def _take(self, stretch: Stretch, at: int, values: Array) -> int:
        """Take steps from the stretch's step `at`, at most one for each row of `values`, and return how many."""
        now = self._first + at
        for computer in self._computers:
            values = values[: computer.every - now % computer.every]
        if self._plant.lags:
            values[:, ::2, self._lag_columns] = self._memory.read(slice(at, at + len(values)))
        self._sample(stretch, at, values)
        if not self._trusted:
            states, starts, ends = self._limited_step(stretch, at, values)
        else:
            values[..., self._limit_columns] = 0
            states = stretch.advance(at, self._state, values)
            starts = stretch.outputs(at, states[:-1], values[:, 0])
            is_read = self._plant.lags or self._plant.limits.names
            ends = stretch.outputs(at + 1, states[1:], values[:, 2]) if is_read else starts
            if self._plant.limits.names:
                sizes = np.maximum(np.abs(starts[:, self._limit_rows]), np.abs(ends[:, self._limit_rows]))
                passed = (sizes > self._plant.limits.limits).any(axis=1)
                self._trusted = min(2 * self._trusted, self._count)
                if passed.any():
                    starts, ends, self._trusted = starts[: passed.argmax()], ends[: passed.argmax()], 0
        self._state = states[len(starts)]
        self._outputs[at : at + len(starts)] = starts[:, self._recorded]
        if self._plant.lags:
            self._memory.write(now, starts[:, self._lag_rows], ends[:, self._lag_rows])
        return len(starts)

    def _sample(self, stretch: Stretch, at: int, values: Array) -> None:
        """Run the controllers that are due, and put what all of them hold into `values`."""
        now = self._first + at
        if due := [computer for computer in self._computers if computer.due == now]:
            for computer in self._computers:
                values[0, 0, computer.sampler.columns] = computer.output(now)
            for computer in due:
                computer.run(now, self._settled(stretch, at, values)[0, computer.sampler.rows])
                values[0, 0, computer.sampler.columns] = computer.output(now)
        for computer in self._computers:
            values[..., computer.sampler.columns] = computer.means(now, len(values))[:, None]

    def _settled(self, stretch: Stretch, at: int, values: Array) -> Array:
        """Return the outputs at the start of a step, and put what the limits feed back there into `values`."""
        values[0, :, self._limit_columns] = 0
        outputs = stretch.outputs(at, self._state[None], values[:1, 0])
        if self._passes(outputs):
            direct = stretch.columns(stretch.d, 2 * at, self._limit_columns)
            fed = self._plant.limits.solve(outputs[0, self._limit_rows], direct[self._limit_rows])
            values[0, 0, self._limit_columns] = fed
            outputs += direct @ fed
        return outputs

    def _passes(self, outputs: Array) -> bool:
        limits = self._plant.limits.limits
        return bool(len(limits) and (np.abs(outputs[0, self._limit_rows]) > limits).any())

    def _limited_step(self, stretch: Stretch, at: int, values: Array) -> tuple[Array, Array, Array]:
        """Take one step, and solve for what the limits feed back at its end."""
        starts = self._settled(stretch, at, values)
        states = stretch.advance(at, self._state, values)
        ends = stretch.outputs(at + 1, states[1:], values[:, 2])
        if self._passes(ends):
            columns, offset = self._limit_columns, 2 * values.shape[2]
            pushes = stretch.columns(stretch.forcing, 2 * at + 1, slice(offset + columns.start, offset + columns.stop))
            gain = stretch.columns(stretch.c, 2 * at + 2, slice(None)) @ pushes
            gain += stretch.columns(stretch.d, 2 * at + 2, columns)
            fed = self._plant.limits.solve(ends[0, self._limit_rows], gain[self._limit_rows])
            states[1] += pushes @ fed
            ends += gain @ fed
        elif not self._passes(starts):
            self._trusted = 4
        return states, starts, ends
