"""The figure of a step response that is simulated, with the model's limits and other nonlinear blocks."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from ..analysis.transient.criterion import Criterion, Trace
from ..blocks.record import Record
from ..blocks.values import Physical, Scalar, nominal
from ..certificate.family import Family
from ..common.budget import Budget
from ..common.errors import IllPosedError, ModelError, UnsupportedError
from ..diagram.hybrid import stand_in
from ..numerics.frozen import frequency_response
from ..simulation.scenario import Scenario
from ..simulation.schedule import SimulationError
from .base import Subject

Span = Annotated[float, Physical("s", sign="positive", fixed=True)]


class SimulatedRun(Record):
    """How a step response is simulated."""

    duration: Span = Field(description="Of each run. The step comes at its start.")
    large_angles: bool = Field(False, strict=True, description="Whether the spacecraft turns by Euler's equations.")
    step: Span | None = Field(None, description="The time step, if not the default.")


@contextmanager
def _as_unsupported() -> Iterator[None]:
    """A simulation that is refused leaves its requirement undecided, so that the proofs before it are not lost."""
    try:
        yield
    except ModelError as error:
        raise UnsupportedError(f"it cannot be simulated: {error}".rstrip(".")) from None


class SimulatedFigure:
    """Gives the figure of a case. Its final value is that of the linear model, so a run that sticks has not settled."""

    def __init__(
        self,
        subject: Subject,
        run: SimulatedRun,
        criterion: Criterion,
        sizes: Sequence[Scalar],
        units: Sequence[Scalar],
    ) -> None:
        """`sizes` are the steps of the input channels, and `units` divide the output channels."""
        model, requirement = subject.model, subject.model.requirements[subject.name]
        self._held, self._step, self._criterion = dict(subject.held), run.step, criterion
        self._inputs, self._outputs = model.channels(requirement.inputs), model.channels(requirement.outputs)
        self._sizes, self._units = sizes, units
        self._family = Family.of(stand_in(model, subject.name).substitute(**subject.held)).without_dynamics
        inputs = dict.fromkeys(self._inputs, 0.0)
        with _as_unsupported():
            self._scenario = Scenario(model, run.duration, inputs, self._outputs, large_angles=run.large_angles)

    def __call__(self, case: Mapping[str, Any]) -> float | None:
        values = self._held | {name: value for name, value in case.items() if isinstance(value, float)}
        try:
            finals = frequency_response(*self._family.at(self._family.array(values)).parts, 0.0).real
        except (IllPosedError, np.linalg.LinAlgError):  # It is ill-posed, or has a pole at zero.
            return None
        figures = []
        for channel, size, final in zip(self._inputs, self._sizes, finals.T, strict=True):
            scenario = self._scenario.driven_by({channel: float(nominal(size, values))})
            with _as_unsupported():
                try:
                    run = scenario.run(values, self._step, None, 0, Budget(math.inf))
                except SimulationError as error:
                    if not error.has_diverged:
                        raise
                    return math.inf
            outputs = run.values[:, run.columns(self._outputs)] / nominal(self._units, values)
            figures.append(self._criterion.value(Trace(run.times, outputs, final, has_ended=False)))
        return max(figures)
