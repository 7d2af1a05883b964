"""Blocks that stand for a signal in linear analyses, and give the signal itself in a simulation."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from ..blocks.base import SignalBlock
from ..blocks.wheel_disturbance import WheelDisturbance
from ..common.errors import InvalidValueError
from ..numerics.linear import Array
from .schedule import Schedule


@runtime_checkable
class Source(Protocol):
    """A signal block with these methods is replaced by its time signal, and its inputs are not read."""

    def time_signal(self, times: Array, schedule: Schedule, seed: int) -> Array:
        """Return the smooth part of the output, with a row for each time."""

    def noise_densities(self, schedule: Schedule) -> Array:
        """Return the density of the white noise that adds to each channel."""

    def highest_frequency(self, schedule: Schedule) -> float:
        """Return the highest frequency of the smooth part, in rad/s."""


@dataclass(frozen=True)
class _Wheel:
    block: WheelDisturbance

    def time_signal(self, times: Array, schedule: Schedule, seed: int) -> Array:
        tones = self.block.model_copy(update={"broadband": (0.0,) * 6})
        for name in {quantity.name for tone in tones.tones for quantity in tone.quantities()} & schedule.varying.keys():
            raise InvalidValueError(f"{name} cannot vary during a simulation: of a wheel's values, only the speed can")
        held = {q.name: schedule.held[q.name] for q in tones.quantities() if q.name in schedule.held}
        return tones.wrench(times, schedule.history(tones.speed, times), seed, held)

    def noise_densities(self, schedule: Schedule) -> Array:
        return np.array([schedule.constant(density) for density in self.block.broadband])

    def highest_frequency(self, schedule: Schedule) -> float:
        speed = np.abs(schedule.history(self.block.speed, schedule.survey)).max()
        return float(speed * max(tone.number for tone in self.block.tones))


def as_source(block: SignalBlock) -> Source | None:
    if isinstance(block, Source):
        return block
    return _Wheel(block) if isinstance(block, WheelDisturbance) else None
