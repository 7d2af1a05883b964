"""The samples that a simulation keeps, and the errors with which it may end early."""

from __future__ import annotations

import math

import numpy as np

from ..numerics.linear import Array
from .plant import SimulatedPlant
from .schedule import SimulationError

DIVERGED = 1e30
"""No signal in SI comes near this size, and its square still has room in double precision."""
_MOST_STEPS, _MOST_NUMBERS = 20_000_000, 100_000_000
"""About a gigabyte."""


class Recording:
    """Of `count` steps, the first and then one in `every` is kept. `table` has a row for each, and `filled` are done.

    A row has the plant's recorded outputs, and then its inputs.
    """

    def __init__(self, plant: SimulatedPlant, duration: float, step: float, every: int) -> None:
        widths = 2 * sum(plant.lft.shape) + sum(2 * len(columns) for _, columns in plant.sources.values())
        # The past of delays and samplers around a linear plant, and the signals of sources, are stored for every step.
        stores_steps = plant.sources or (plant.only_clips and (plant.lags or plant.samplers))
        stored = duration / step / (1 if stores_steps else every)
        if stored > (most := min(_MOST_STEPS, _MOST_NUMBERS // widths)):
            remedy = "lengthen the step" if stores_steps else "lengthen the step or the interval between samples"
            raise SimulationError(
                f"{duration:g} s in steps of {step:.3g} s are {duration / step:.3g} steps, and with these signals at "
                f"most {most:.3g} fit. Shorten the duration, or {remedy}. The step cannot be longer than a delay or a "
                "sampling period, unless that block is kept linear."
            )
        intervals = max(math.ceil(duration / (step * every) - 1e-6), 1)
        self.duration, self.step, self.every, self.count = duration, step, every, intervals * every + 1
        self.table, self.filled = np.zeros((intervals + 1, len(plant.recorded) + len(plant.inputs))), 0

    def add(self, first: int, outputs: Array, inputs: Array) -> None:
        """Take the rows of the steps from `first` on, as far as they have not diverged."""
        is_sound = (np.abs(outputs) < DIVERGED).all(axis=1)
        sound = len(outputs) if is_sound.all() else int(is_sound.argmin())
        kept = slice(-first % self.every, sound, self.every)
        rows = np.hstack([outputs[kept], inputs[kept]])
        self.table[self.filled : self.filled + len(rows)] = rows
        self.filled += len(rows)
        if sound < len(outputs):
            raise self.divergence(first + sound)

    def divergence(self, step: int, cause: str = "the system is unstable") -> SimulationError:
        return SimulationError.of_divergence(f"by {step * self.step:g} s", cause)

    def out_of_time(self, step: int) -> SimulationError:
        return SimulationError(f"the time limit ran out at {step * self.step:g} s of {self.duration:g} s")
