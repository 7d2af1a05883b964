"""What drives a simulation from outside: the given inputs, and the blocks that are sources."""

from __future__ import annotations

import math
import warnings
import zlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..blocks.values import is_list
from ..common.errors import InvalidValueError, ModelWarning, Place, within
from ..numerics.linear import Array
from .plant import SimulatedPlant
from .schedule import Schedule
from .signals import Signal, WhiteNoise, as_signal, sample, step_for

_SIDES = np.array([1 + 1e-13, 1, 1 - 1e-13])
"""The ends of a step are read just inside it, so that a jump between two steps stays sharp."""


class Drives:
    """`signals` lists each with its place and its columns. `noises` has the density and the hold for some columns."""

    def __init__(self, plant: SimulatedPlant, inputs: Mapping[Any, Any], schedule: Schedule, links: Array) -> None:
        self._plant, self._schedule, self._links = plant, schedule, links
        self.signals: list[tuple[Place, Signal, list[int]]] = []
        self.noises: dict[int, tuple[float, float | None]] = {}
        for key, given in inputs.items():
            place, columns = ("inputs",) if key is None else ("inputs", key), plant.columns[key]
            with within(*place):
                self._read(place, given, columns)
            if plant.sources and not plant.lft.matrix[:, plant.lft.order + np.array(columns)].any():
                cause = f"it has no effect. The inputs of {', '.join(plant.sources)} count only in the linear form."
                warnings.warn(ModelWarning(cause, place), stacklevel=3)
        for name, (source, columns) in plant.sources.items():
            with within("blocks", name):
                for column, density in zip(columns, source.noise_densities(schedule), strict=True):
                    self._add_noise(column, WhiteNoise(float(density)))

    def _read(self, place: Place, given: Any, columns: list[int]) -> None:
        if is_list(given) and (not isinstance(given, np.ndarray) or given.shape == (len(columns),)):
            if len(given) != len(columns):
                raise InvalidValueError(
                    f"wrong size: a list has one signal for each channel, here {len(columns)}, not {len(given)}. "
                    "Give samples as a NumPy array or a TimeTable."
                )
            for entry, column in zip(given, columns, strict=True):
                self._read(place, entry, [column])
        elif isinstance(given, WhiteNoise):
            for column in columns:
                self._add_noise(column, given)
        else:
            self.signals.append((place, as_signal(given, self._schedule.duration), columns))

    def _add_noise(self, column: int, noise: WhiteNoise) -> None:
        """A sample of white noise has no finite variance, so a sampler gets the noise's mean over its period."""
        periods = [sampler.period for sampler in self._plant.samplers if self._links[sampler.rows, column].any()]
        if noise.density:
            self.noises[column] = noise.density, noise.hold or min(periods, default=None)

    def longest_steps(self) -> Iterator[float]:
        for place, signal, _ in self.signals:
            with within(*place):
                yield signal.longest_step(self._schedule.duration)
        yield from (step_for(source.highest_frequency(self._schedule)) for source, _ in self._plant.sources.values())

    def prepare(self, step: float, count: int, seed: int) -> None:
        """Seed the noise, and compute the sources. Each has its own stream, which other inputs do not change."""
        self._step, self._count, self._drawn, self._smooth = step, count, dict[int, _Noise](), []
        for column, (density, hold) in self.noises.items():
            labels, every = self._plant.inputs, round(hold / step) if hold else 1
            random = _stream(seed, f"{labels[column]} {labels[:column].count(labels[column])}")
            self._drawn[column] = _Noise(random, density / math.sqrt(every * step), every)
        for name, (source, columns) in self._plant.sources.items():
            times, own = np.arange(2 * count - 1) * (step / 2), int(_stream(seed, name).integers(2**32))
            with within("blocks", name):
                self._smooth.append((columns, source.time_signal(times, self._schedule, own)))

    def values(self, first: int, length: int) -> Array:
        """Return all inputs of the plant at the start, the middle and the end of some steps; the elements' are zero."""
        steps = np.arange(first, first + length)
        halves = np.minimum(2 * steps[:, None] + np.arange(3), 2 * self._count - 2)
        values, duration = np.zeros((length, 3, self._plant.lft.shape[1])), self._schedule.duration
        times = (halves * (self._step / 2) * _SIDES).ravel()
        for place, signal, columns in self.signals:
            with within(*place):
                values[..., columns] = sample(signal, times, duration, len(columns)).reshape(length, 3, -1)
        for columns, smooth in self._smooth:
            values[..., columns] = smooth[halves]
        for column, noise in self._drawn.items():
            values[..., column] += noise.at(steps)[:, None]
        return values


class _Noise:
    """Values that each last for `every` steps. They are drawn as they are needed, so the steps must come in order."""

    def __init__(self, random: np.random.Generator, deviation: float, every: int) -> None:
        self._random, self._deviation, self._every = random, deviation, every
        self._count, self._last = 0, 0.0

    def at(self, steps: Array) -> Array:
        numbers = steps // self._every
        drawn = np.r_[self._last, self._random.normal(0, self._deviation, numbers[-1] + 1 - self._count)]
        values: Array = drawn[numbers + 1 - self._count]
        self._count, self._last = numbers[-1] + 1, drawn[-1]
        return values


def _stream(seed: int, name: str) -> np.random.Generator:
    return np.random.default_rng([seed, zlib.crc32(name.encode())])
