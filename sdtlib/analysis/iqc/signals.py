"""Signals as linear functions of the states and free inputs of one growing linear system."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...common.errors import InvalidValueError, WiringError
from ...lft.core import Lft
from ...lft.system import as_system
from ...numerics.frozen import unstable_pole
from ...numerics.linear import Array


class Network:
    """Variables, each either a free input or a state with its derivative."""

    def __init__(self) -> None:
        self.size = 0
        self._states: list[int] = []
        self._derivatives: list[Signal] = []

    def inputs(self, count: int) -> Signal:
        self.size += count
        return Signal(self, np.eye(count, self.size, self.size - count))

    def states(self, a: Array, drive: Signal) -> Signal:
        """Return x, where dx/dt = a x + drive."""
        x = self.inputs(len(a))
        self._states += range(self.size - len(a), self.size)
        self._derivatives.append(a @ x + drive)
        return x

    @property
    def order(self) -> Array:
        """The positions of the states, then those of the inputs."""
        states = np.array(self._states, int)
        return np.r_[states, np.delete(np.arange(self.size), states)]

    @property
    def dynamics(self) -> Array:
        """The derivatives of the states, as rows."""
        return np.vstack([np.zeros((0, self.size)), *(signal.rows for signal in self._derivatives)])


class Signal:
    """A vector signal. It can be added, indexed, multiplied by a number or a matrix, and filtered."""

    __array_ufunc__ = None

    def __init__(self, network: Network, rows: Array) -> None:
        self.network, self._rows = network, rows

    @property
    def rows(self) -> Array:
        return np.pad(self._rows, ((0, 0), (0, self.network.size - self._rows.shape[1])))

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, key: Any) -> Signal:
        return Signal(self.network, np.atleast_2d(self._rows[key]))

    def __add__(self, other: Signal) -> Signal:
        if len(self) != len(other):
            raise WiringError(f"cannot add signals of {len(self)} and {len(other)} channels")
        return Signal(self.network, self.rows + other.rows)

    def __mul__(self, factor: float) -> Signal:
        return Signal(self.network, factor * self._rows)

    __rmul__ = __mul__

    def __neg__(self) -> Signal:
        return self * -1.0

    def __sub__(self, other: Signal) -> Signal:
        return self + -other

    def __rmatmul__(self, matrix: Array) -> Signal:
        return Signal(self.network, matrix @ self._rows)

    def filtered(self, system: Any) -> Signal:
        """Pass each channel through a stable system with one input. Its first output comes first, for all channels."""
        lft = system if isinstance(system, Lft) else as_system(system).realization
        if lft.variables or lft.shape[1] != 1 or unstable_pole(lft.parts[0]) is not None:
            raise InvalidValueError("the filter of a multiplier must be stable and known, with one input")
        a, b, c, d = (np.kron(part, np.eye(len(self))) for part in lft.parts)
        return c @ self.network.states(a, b @ self) + d @ self

    def derivative(self) -> Signal | None:
        """Return the derivative, or None if an input passes straight to this signal."""
        dynamics, rows = self.network.dynamics, self.rows[:, self.network.order]
        return None if rows[:, len(dynamics) :].any() else Signal(self.network, rows[:, : len(dynamics)] @ dynamics)


def stacked(signals: Sequence[Signal]) -> Signal:
    return Signal(signals[0].network, np.vstack([signal.rows for signal in signals]))
