"""A scheduled controller at given tunables: its responses, and the gains and slopes of the loops that it closes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...certificate.family import Family
from ...common.errors import InvalidValueError
from ...lft.expression import Parameter
from ...lft.system import UncertainSystem
from ...lft.variables import STATE, Variable
from ...numerics.frozen import Frozen
from ...numerics.linear import Array, adjoint
from .plant import Samples, close_first, state_space


class Structure:
    """A controller as a matrix that depends on the tunables, whose first channels are the schedule's and the states."""

    def __init__(self, system: UncertainSystem, schedule: Parameter) -> None:
        lft = system.realization
        self.shape, self.states = system.shape, lft.states
        self.variable = Variable(schedule)
        self.repetitions = len(lft.groups.get(self.variable, ()))
        self._family = Family(lft.opened(STATE).opened(self.variable))
        self.names = [variable.name for variable in self._family.variables]
        if others := [name for name in self.names if name not in system.tunables]:
            raise InvalidValueError(
                f"the controller may depend on tunables and on {schedule.name} as such, not on {others[0]}"
            )

    def at(self, x: Array) -> Controller:
        return Controller(self, self._family.at(x, balanced=False))


@dataclass(frozen=True)
class Controller:
    """A structure at given tunables. `static` is its matrix, with the derivatives by them."""

    structure: Structure
    static: Frozen

    def _coordinates(self, schedule: Array) -> Array:
        """Return the gains of the schedule's channels, along a new last axis."""
        quantity = self.structure.variable.quantity
        coordinate = (np.asarray(schedule) - quantity.nominal) / quantity.scale
        return np.repeat(coordinate[..., None], self.structure.repetitions, axis=-1)

    def frozen(self, schedule: Array) -> Frozen:
        """Return the state space at one value of the schedule."""
        return state_space(close_first(self.static.matrix, self._coordinates(schedule)), self.structure.states)

    def responses(self, schedule: Array, frequency: Array) -> tuple[Array, Array]:
        """Return the response at each pair of a schedule and a frequency, and the resolvent of its inner channels."""
        integrators = np.repeat(1 / (1j * frequency[:, None]), self.structure.states, axis=1)
        gains, matrix = np.hstack([self._coordinates(schedule), integrators]), self.static.matrix
        n = gains.shape[1]
        inner = np.linalg.inv(np.eye(n) - gains[:, :, None] * matrix[:n, :n]) * gains[:, None, :]
        return matrix[n:, n:] + matrix[n:, :n] @ inner @ matrix[:n, n:], inner

    def loops(self, schedule: Array, samples: Samples) -> Loops:
        return Loops(self, *self.responses(schedule, samples.frequency), samples.response)


class Loops:
    """The closed loop T of each sample of a plant. `gains` has a row of singular values for each, largest first."""

    def __init__(self, controller: Controller, gain: Array, inner: Array, plants: Array) -> None:
        controls, measures = controller.structure.shape
        self._static, self._inner = controller.static, inner
        self._effect, self._loop = plants[:, :-measures, -controls:], plants[:, -measures:, -controls:]
        sensitivity = np.linalg.inv(np.eye(measures) - self._loop @ gain)
        self._measured = sensitivity @ plants[:, -measures:, :-controls]
        self._acting = self._effect @ gain @ sensitivity
        self._closed = plants[:, :-measures, :-controls] + self._acting @ plants[:, -measures:, :-controls]
        squares, outputs = np.linalg.eigh(self._closed @ adjoint(self._closed))
        self._outputs = adjoint(outputs[:, :, ::-1])
        # Smaller singular values than this are rounding of the Gram matrix, and must not be divided by.
        self.gains: Array = np.sqrt(np.maximum(squares[:, ::-1], 1e-16 * squares[:, -1:] + 1e-300))

    def changes(self) -> Array:
        """Return the derivative of u* T v by each tunable (columns), for each pair of singular vectors (rows).

        The rows are in the order of ``gains.ravel()``. The real part is the slope of the singular value.
        """
        static, inner, n = self._static, self._inner, self._inner.shape[1]
        # T changes by left dK right, where K is the controller's response.
        left = self._outputs @ (self._effect + self._acting @ self._loop)
        right = self._measured @ adjoint(self._outputs @ self._closed) / self.gains[:, None, :]
        left = np.concatenate([left @ static.matrix[n:, :n] @ inner, left], axis=2)
        right = np.concatenate([inner @ static.matrix[:n, n:] @ right, right], axis=1).swapaxes(1, 2)
        left, right = left.reshape(self.gains.size, -1), right.reshape(self.gains.size, -1)
        return np.asarray(((left @ static.left) * (right @ static.right.T)) @ static.members.T)
