"""All that a simulation is given but the values and the seed, so that it can be run for many cases."""

from __future__ import annotations

import copy
import functools
import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..blocks.base import read_signals
from ..blocks.values import nominal
from ..common.budget import Budget, one_thread
from ..common.errors import InvalidValueError, ModelWarning, within
from ..diagram.model import Model
from ..lft.expression import Expression
from ..lft.labels import stem
from ..lft.system import as_system
from ..numerics.linear import Array
from . import rotation
from .diagram import OpenDiagram
from .drives import Drives
from .plant import SimulatedPlant, runs, system_plant
from .recording import Recording
from .result import Simulation
from .schedule import Schedule, SimulationError
from .signals import SPAN
from .step_size import check_step, default_step
from .stepping import March


def _warn(cause: str) -> None:
    warnings.warn(ModelWarning(cause), stacklevel=5)


class Scenario:
    """The arguments are those of `simulate`. It keeps no `Model`, so that it is light to send to a worker."""

    def __init__(
        self,
        subject: Any,
        duration: float | str,
        inputs: Any = None,
        outputs: Any = None,
        *,
        initial: Any = None,
        large_angles: bool = False,
        linear: Any = (),
    ) -> None:
        with within("duration"):
            self.duration: float = SPAN.read(duration)
        if not isinstance(subject, Model) and not hasattr(subject, "ninputs"):
            raise InvalidValueError(f"simulate takes a Model, such as load returns, or a system, not {subject!r}")
        if not isinstance(large_angles, bool):
            raise InvalidValueError(f"this must be True or False, not {large_angles!r}", ("large_angles",))
        given = inputs if isinstance(inputs, Mapping) else {} if inputs is None else {None: inputs}
        self._inputs: dict[Any, Any] = dict(given)
        self._outputs, self._initial, self._large_angles = outputs, initial, large_angles
        self._diagram: OpenDiagram | None = None
        if isinstance(subject, Model):
            if None in self._inputs:
                raise InvalidValueError("a model's inputs are a mapping from the names of signals", ("inputs",))
            kept = read_signals(linear) if linear else ()
            with one_thread():
                self._diagram = OpenDiagram(subject, list(self._inputs), outputs, initial, kept, large_angles)
            self.quantities = dict(next(iter(subject.configurations.values()), subject).quantities)
            self.quantities |= {name: each for name, each in subject.quantities.items() if name not in self.quantities}
            return
        if linear or large_angles:
            what = ("only a model has blocks", "linear") if linear else ("only a model has a body", "large_angles")
            raise InvalidValueError(what[0], what[1:])
        self._system = as_system(subject, discrete=True)
        self.quantities = dict(self._system.quantities)

    def _prepared(self, values: Any) -> tuple[SimulatedPlant, Schedule, Array, Drives]:
        schedule = Schedule(self.quantities, {} if values is None else values, self.duration)
        if self._diagram:
            plant = self._diagram.plant(schedule)
        else:
            plant = system_plant(self._system, list(self._inputs), self._outputs, self._initial, schedule)
        links = plant.links(schedule)
        return plant, schedule, links, Drives(plant, self._inputs, schedule, links)

    def default_step(self, values: Any, interval: float | None) -> float:
        """Return the step for a run that keeps only some of its samples."""
        with one_thread():
            plant, schedule, _, drives = self._prepared(values)
            return default_step(plant, drives, schedule, interval, is_thinned=True)

    def with_shortest_delays(self, cases: Sequence[Mapping[str, Any]]) -> list[Mapping[str, Any]]:
        """Return, for each delay that is uncertain, the case in which it is shortest."""

        def time_in(time: Expression, case: Mapping[str, Any]) -> float:
            return float(nominal(time, {name: value for name, value in case.items() if isinstance(value, float)}))

        times = [time for time in (self._diagram.delays if self._diagram else ()) if isinstance(time, Expression)]
        return [min(cases, key=functools.partial(time_in, time)) for time in times]

    def driven_by(self, inputs: Mapping[str, Any]) -> Scenario:
        """Return the same scenario with other signals on some of its inputs."""
        other = copy.copy(self)
        other._inputs = self._inputs | dict(inputs)
        return other

    def _recording(self, plant: SimulatedPlant, step: float, interval: float | None) -> Recording:
        every = round(interval / step) if interval else 1
        if interval and not (math.isclose(every * step, interval, rel_tol=1e-8) and interval <= self.duration):
            cause = f"it must be a multiple of the step, {step:g} s, and at most the duration"
            raise InvalidValueError(cause, ("interval",))
        return Recording(plant, self.duration, step, every)

    def empty(self, values: Any, step: float, interval: float) -> Simulation:
        """Return the times and the outputs that a run will have, with no step taken."""
        plant, schedule, _, _ = self._prepared(values)
        recording = self._recording(plant, step, interval)
        recording.filled = len(recording.table)
        whole = self._result(plant, schedule, recording)
        return replace(whole, values=whole.values[:, : len(whole.outputs)], inputs=(), parameters=())

    def run(
        self, values: Any, step: Any, interval: Any, seed: int, budget: Budget, warn: Callable[[str], None] = _warn
    ) -> Simulation:
        """Simulate one case. If that ends early, the `SimulationError` has what was computed.

        `warn` is told of the angles that have left their range.
        """
        with one_thread(), np.errstate(over="ignore", invalid="ignore"):
            plant, schedule, links, drives = self._prepared(values)
            apart = read_span("interval", interval)
            length = read_span("step", step) or default_step(plant, drives, schedule, apart, apart is not None)
            recording = self._recording(plant, length, apart)
            if step is not None or plant.period:
                check_step(length, plant, drives, self.duration)
            march = _march_for(plant)(plant, schedule, links, recording)
            drives.prepare(length, recording.count, seed)
            try:
                march.run(drives, budget)
            except SimulationError as error:
                error.partial = self._result(plant, schedule, recording) if recording.filled > 1 else None
                raise
        for cause in self._large_angles_in(plant, recording):
            warn(cause)
        return self._result(plant, schedule, recording)

    def _watched(self, plant: SimulatedPlant, recording: Recording) -> dict[str, Array]:
        sizes = {**plant.watch.angles, rotation.MOMENTUM: 3 if plant.watch.momentum else 0}
        table = recording.table[: recording.filled]
        return {name: table[:, columns] for name, columns in runs(sizes, len(plant.outputs)).items() if columns}

    def _large_angles_in(self, plant: SimulatedPlant, recording: Recording) -> Iterator[str]:
        watched, attitude = self._watched(plant, recording), f"{plant.watch.root}.attitude"
        for name in (name for name in plant.watch.angles if not (self._large_angles and name == attitude)):
            if (largest := np.linalg.norm(watched[name], axis=1).max()) > rotation.SMALL_ANGLE:
                remedy = "Simulate with large_angles." if name == attitude else "A joint stays linear about its rest."
                yield f"{name} reaches {math.degrees(largest):.3g} deg, and this model holds for small angles. {remedy}"

    def _derived(self, plant: SimulatedPlant, recording: Recording, label: str) -> Array:
        """Return a channel of the quaternion or of the angular momentum."""
        watched, momentum = self._watched(plant, recording), plant.watch.momentum
        attitudes, channel = watched[f"{plant.watch.root}.attitude"], int(label[-2])
        if momentum and stem(label).endswith(rotation.MOMENTUM):
            return momentum.inertial(attitudes, watched[rotation.MOMENTUM], self._large_angles)[:, channel]
        return rotation.quaternions(attitudes)[:, channel]

    def _result(self, plant: SimulatedPlant, schedule: Schedule, recording: Recording) -> Simulation:
        table, times = (
            recording.table[: recording.filled],
            np.arange(recording.filled) * recording.every * recording.step,
        )
        shown = dict(zip(plant.outputs, table.T, strict=False))
        if self._diagram:
            labels = self._diagram.labels
            columns = [shown[label] if label in shown else self._derived(plant, recording, label) for label in labels]
        else:
            labels, columns = plant.outputs, list(table.T[: len(plant.outputs)])
        inputs, histories = _input_labels(plant, labels), schedule.at(times)
        columns += [table[:, len(plant.recorded) + column] for column in inputs.values()]
        values = np.column_stack([*columns, *histories.values()])
        times.flags.writeable = values.flags.writeable = False
        aliases = self._diagram.signals if self._diagram else {}
        return Simulation(times, values, tuple(labels), tuple(inputs), tuple(histories), aliases)


def read_span(name: str, given: Any) -> float | None:
    with within(name):
        return None if given is None else float(SPAN.read(given))


def _march_for(plant: SimulatedPlant) -> Any:
    if plant.only_clips:
        return March
    from .nonlinear import NonlinearMarch  # Here, because loading the compiler takes half a second.

    return NonlinearMarch


def _input_labels(plant: SimulatedPlant, outputs: list[str]) -> dict[str, int]:
    """Return the column of each given input, under a name that nothing else has."""
    taken, labels = set(map(stem, outputs)), dict[str, int]()
    for column in (column for columns in plant.columns.values() for column in columns):
        label = plant.inputs[column]
        label = f"input:{label}" if stem(label) in taken else label
        while label in labels:
            label = f"input:{label}"
        labels[label] = column
    return labels
