"""The time response of a model or of a system."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..blocks.base import read_signals
from ..common.arguments import read_count
from ..common.budget import Budget, Progress, one_thread
from ..common.errors import InvalidValueError, within
from ..common.guard import entry_point
from ..diagram.model import Model
from ..lft.labels import stem
from ..lft.system import as_system
from .drives import Drives
from .plant import SimulatedPlant, model_plant, system_plant
from .result import Simulation
from .schedule import Schedule, SimulationError
from .signals import SPAN
from .step_size import check_step, default_step
from .stepping import March

_MOST_STEPS, _MOST_NUMBERS = 20_000_000, 100_000_000


@entry_point
def simulate(
    subject: Any,
    duration: float | str,
    inputs: Any = None,
    outputs: Any = None,
    *,
    values: Mapping[str, Any] | None = None,
    step: float | str | None = None,
    seed: int = 0,
    linear: str | Sequence[str] = (),
    time_limit: float | None = None,
    progress: Progress | None = None,
) -> Simulation:
    """Return the response from rest of a `Model`, an `UncertainSystem` or a python-control system.

    `inputs` maps signals to what is added to them: a `Step`, `Ramp`, `Sine`, `Chirp`, `TimeTable` or `WhiteNoise`, a
    constant, a function of time, an array of samples over the duration, or a list with one of these for each channel.
    `values` holds quantities at numbers, or varies them in the same ways; uncertain dynamics take a system.
    A model's saturations, delays, sampled controllers and wheel disturbances act as they truly do, except for the
    blocks named in `linear`, which keep the form that `verify` analyses. A discrete system steps by its period, and
    reads its inputs and its parameters at the samples.

    Parameters
    ----------
    subject
        The model or the system.
    duration
        In seconds, or a text with a unit.
    inputs
        What is added to each signal, in its SI unit.
    outputs
        The signals to record. By default, those of a model's requirements, or all of a system's.
    values
        What holds or varies each quantity, in SI.
    step
        The time step, in seconds, if not the default.
    seed
        Seeds all that is random. The same seed gives the same result.
    linear
        Names of blocks.
    time_limit
        Seconds, after which the work ends with what it has. The default is 600.
    progress
        Called with the name of each stage, and the share of it that is done or None.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> lag = sdt.tf([1], [1, sdt.Parameter("pole", 1, percent=50)])
    >>> round(float(sdt.simulate(lag, 2, sdt.Step(), values={"pole": 0.5})["y"][-1]), 6)  # 2 (1 - 1/e)
    1.264241
    """
    with within("duration"):
        span: float = SPAN.read(duration)
    seed, budget = read_count(seed, "the seed", 0), Budget(time_limit, progress=progress)
    if not isinstance(subject, Model) and not hasattr(subject, "ninputs"):
        raise InvalidValueError(f"simulate takes a Model, such as load returns, or a system, not {subject!r}")
    subject = subject if isinstance(subject, Model) else as_system(subject, discrete=True)
    given = inputs if isinstance(inputs, Mapping) else {} if inputs is None else {None: inputs}
    with one_thread(), np.errstate(over="ignore", invalid="ignore"):
        schedule = Schedule(subject.quantities, {} if values is None else values, span)
        plant = _plant(subject, list(given), outputs, schedule, read_signals(linear) if linear else ())
        links = plant.links(schedule)
        drives = Drives(plant, given, schedule, links)
        with within(*(() if step is None else ("step",))):
            interval: float = default_step(plant, drives, schedule) if step is None else SPAN.read(step)
        count = _count(plant, span, interval)
        if step is not None or plant.period:
            check_step(interval, plant, drives, span)
        march = March(plant, schedule, links, interval, count)
        drives.prepare(interval, count, seed)
        march.run(drives, budget)
    times = np.arange(count) * interval
    histories = schedule.at(times)
    table = np.column_stack([march.outputs, march.inputs, *histories.values()])
    times.flags.writeable = table.flags.writeable = False
    labels, columns = _input_labels(plant), [*range(len(plant.outputs))]
    columns += [len(plant.outputs) + column for column in labels.values()]
    columns += range(table.shape[1] - len(histories), table.shape[1])
    named = [*given, *(read_signals(outputs) if outputs is not None else ())] if isinstance(subject, Model) else []
    aliases = {name: subject.channels(name) for name in named}
    table = table if len(columns) == table.shape[1] else table[:, columns]
    return Simulation(times, table, tuple(plant.outputs), tuple(labels), tuple(histories), aliases)


def _plant(subject: Any, inputs: list[Any], outputs: Any, schedule: Schedule, linear: Sequence[str]) -> SimulatedPlant:
    if isinstance(subject, Model):
        if None in inputs:
            raise InvalidValueError("a model's inputs are a mapping from the names of signals", ("inputs",))
        return model_plant(subject, inputs, outputs, schedule, linear)
    if linear:
        raise InvalidValueError("only a model has blocks", ("linear",))
    plant = system_plant(subject, inputs, outputs, schedule)
    if not plant.inputs or not plant.outputs:
        raise InvalidValueError("a simulation starts at rest, and needs an input and an output")
    return plant


def _count(plant: SimulatedPlant, duration: float, step: float) -> int:
    """Return the number of samples, if they fit in memory."""
    widths = 2 * sum(plant.lft.shape) + sum(2 * len(columns) for _, columns in plant.sources.values())
    if duration / step > (most := min(_MOST_STEPS, _MOST_NUMBERS // widths)):
        raise SimulationError(
            f"{duration:g} s in steps of {step:.3g} s are {duration / step:.3g} steps, and with these signals at most "
            f"{most:.3g} fit. Shorten the duration, or lengthen the step. It cannot be longer than a delay or a "
            "sampling period, unless that block is kept linear."
        )
    return max(math.ceil(duration / step - 1e-6), 1) + 1


def _input_labels(plant: SimulatedPlant) -> dict[str, int]:
    """Return the column of each given input, under a name that nothing else has."""
    taken, labels = set(map(stem, plant.outputs)), dict[str, int]()
    for column in (column for columns in plant.columns.values() for column in columns):
        label = plant.inputs[column]
        label = f"input:{label}" if stem(label) in taken else label
        while label in labels:
            label = f"input:{label}"
        labels[label] = column
    return labels
