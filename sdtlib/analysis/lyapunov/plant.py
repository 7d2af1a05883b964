"""A system as one matrix, and the coordinates in which its inequalities are well conditioned."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...common.errors import InvalidValueError
from ...lft.core import Lft
from ...lft.labels import select
from ...lft.reduction import minimize, without_spare_copies
from ...lft.system import UncertainSystem, as_system
from ...lft.variables import STATE
from ...numerics.equations import gramian
from ...numerics.linear import Array, balance, nonzero
from .criteria import Criterion, LmiRegion

_FASTEST = 10.0
"""The size of the fastest pole in scaled time."""


@dataclass(frozen=True)
class LyapunovPlant:
    """A system's matrix, with rows for the rates and outputs and columns for the states and inputs."""

    system: UncertainSystem
    matrix: Lft
    controls: Sequence[int] = ()

    @classmethod
    def of(cls, given: Any) -> LyapunovPlant:
        """Hold tunables at their values, and parameters whose range is a point."""
        system = as_system(given)
        held = [*system.tunables.values(), *(p for p in system.parameters.values() if p.range[0] == p.range[1])]
        system = system.substitute(**{quantity.name: quantity.nominal for quantity in held}) if held else system
        if not system.nstates:
            raise InvalidValueError("the system has no states, so it has no Lyapunov function")
        return cls(system, system.realization.opened(STATE))

    def rows(self, outputs: Any) -> list[int]:
        return self._after_states(outputs, self.system.output_labels, "output")

    def columns(self, inputs: Any) -> list[int]:
        return self._after_states(inputs, self.system.input_labels, "input")

    def _after_states(self, key: Any, labels: list[str], kind: str) -> list[int]:
        if not (found := select(key, labels, kind)):
            raise InvalidValueError(f"{key!r} selects no {kind}")
        return [self.system.nstates + index for index in found]

    def is_zero(self, rows: Sequence[int], columns: Sequence[int]) -> bool:
        part = minimize(without_spare_copies(self.matrix[list(rows), list(columns)]))
        return not (part.order or part.nominal.any())

    def is_infinite(self, criterion: Criterion) -> bool:
        return criterion.norm != "hinf" and not self.is_zero(
            self.rows(criterion.outputs), self.columns(criterion.inputs)
        )


@dataclass(frozen=True)
class Scales:
    """The state is `states` times the scaled one, and rates are divided by `rate`.

    `channels` holds the factors on the input and the output of each criterion.
    """

    states: Array
    rate: float
    channels: Array

    @classmethod
    def first(cls, plant: LyapunovPlant, criteria: Sequence[Criterion], rate: float) -> Scales:
        count, matrix = plant.system.nstates, plant.matrix.nominal
        weighted = np.abs(matrix)
        weighted[:count] /= rate
        states = np.diag(balance(weighted, count))
        if not plant.controls:
            states = states @ _decoupling(np.linalg.solve(states, matrix[:count, :count] @ states) / rate)
        sizes = [
            (
                np.linalg.norm(np.linalg.solve(states, matrix[:count, plant.columns(each.inputs)]))
                / (1 if each.norm == "impulse_to_peak" else rate**0.5),
                np.linalg.norm(matrix[plant.rows(each.outputs), :count] @ states)
                / (rate**0.5 if each.norm == "hinf" else 1),
            )
            for each in criteria
        ]
        return cls(states, rate, 1 / nonzero(np.reshape(sizes, (-1, 2))))

    def applied(self, lft: Lft) -> Lft:
        """Return a plant's matrix in the scaled state. Long numbers keep the digits that cancel in slow modes."""
        states = slice(lft.order, lft.order + len(self.states))
        matrix = lft.matrix.astype(np.longdouble)
        matrix[:, states] = matrix[:, states] @ self.states
        matrix[states] = divide(self.states, matrix[states])
        return Lft(matrix.astype(float), lft.channels)


def _decoupling(dynamics: Array) -> Array:
    """Return coordinates in which the identity is a Lyapunov matrix, and each state has its own rate of decay."""
    one = np.eye(len(dynamics))
    if np.linalg.eigvals(dynamics).real.max() > -1e-12:
        return one
    values, vectors = np.linalg.eigh(gramian(dynamics, one))
    return np.asarray(vectors * np.sqrt(values)) if values[0] > 0 else one


def unit_rate(dynamics: Array, region: LmiRegion | None) -> float:
    """Return the unit of rates that suits these poles, once they are moved into the region."""
    region, fastest = region or LmiRegion(), float(np.abs(np.linalg.eigvals(dynamics)).max())
    ceiling = min(region.frequency, max(region.fastest_decay, fastest))
    return (ceiling if ceiling < np.inf else max(fastest, region.decay)) / _FASTEST or 1.0


def divide(matrix: Array, right: Array) -> Array:
    """Return ``matrix⁻¹ right``, refined with residuals in long numbers."""
    result = np.zeros(right.shape, np.longdouble)
    for _ in range(3):
        result += np.linalg.solve(matrix, (right - matrix @ result).astype(float))
    return result
