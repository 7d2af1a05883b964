"""The values of a model's quantities during a simulation."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..blocks.values import Physical, Scalar, is_list, nominal
from ..common.errors import InvalidValueError, ModelError, ModelWarning, unknown_name, within
from ..lft.core import Lft
from ..lft.expression import Dynamics, Expression, Quantity
from ..lft.realization import realize
from ..lft.system import UncertainSystem
from ..lft.variables import Variable
from ..numerics.linear import Array
from .signals import Signal, WhiteNoise, as_signal, sample


class SimulationError(ModelError):
    """A simulation that diverges, or that would take too long. `partial` is the `Simulation` until then, or None."""

    partial: Any = None
    has_diverged = False

    @classmethod
    def of_divergence(cls, when: str, why: str = "the system is unstable") -> SimulationError:
        """Return the error for a run whose signals grow without bound.

        Parameters
        ----------
        when, why
            In words.
        """
        error = cls(f"the simulation diverges {when}: {why}")
        error.has_diverged = True
        return error


class Schedule:
    """Each quantity is `held` at a number or a system, by default its nominal value, or is `varying`."""

    def __init__(self, quantities: Mapping[str, Quantity], values: Any, duration: float) -> None:
        if not isinstance(values, Mapping):
            raise InvalidValueError("this must be a mapping from names to values", ("values",))
        self.duration = duration
        self.held: dict[str, Any] = {name: quantity.nominal for name, quantity in quantities.items()}
        self.varying: dict[str, Signal] = {}
        for name, value in values.items():
            if name not in quantities:
                raise unknown_name("parameter or tunable", name, quantities)
            with within("values", name):
                self._read(quantities[name], value)
        corners = [time for signal in self.varying.values() for time in signal.corners() if time < duration]
        self.survey = np.union1d(np.linspace(0, duration, 2001), corners)
        """Times at which to look for the extremes of what varies."""
        for name, history in self.at(self.survey).items():
            low, high = quantities[name].range
            if (excess := np.maximum(low - history, history - high)).max() > 1e-9 * quantities[name].scale:
                cause = f"{name} reaches {history[excess.argmax()]:g}, outside its range [{low:g}, {high:g}]"
                warnings.warn(ModelWarning(cause), stacklevel=3)

    def _read(self, quantity: Quantity, value: Any) -> None:
        if isinstance(quantity, Dynamics):
            self.held[quantity.name] = value
        elif isinstance(value, WhiteNoise):
            raise InvalidValueError("a parameter cannot be white noise: give a TimeTable of random values")
        elif isinstance(value, Signal) or callable(value) or is_list(value):
            if quantity.assumed_constant:
                raise InvalidValueError(
                    "it cannot vary: a factor with more zeros than poles took it for a constant when the system "
                    "was built. Give that factor a roll-off, such as s / (0.001*s + 1) in place of s."
                )
            self.varying[quantity.name] = as_signal(value, self.duration)
            del self.held[quantity.name]
        else:
            self.held[quantity.name] = Physical(quantity.unit or None, fixed=True).read(value)

    def at(self, times: Array, names: Iterable[str] | None = None) -> dict[str, Array]:
        """Return the history of each varying quantity, or of those among `names`."""
        histories = {}
        for name in self.varying if names is None else self.varying.keys() & names:
            with within("values", name):
                histories[name] = sample(self.varying[name], times, self.duration, 1)[:, 0]
        return histories

    def at_start(self) -> dict[str, float]:
        """Return the value of each varying quantity at time zero."""
        return {name: float(history[0]) for name, history in self.at(np.zeros(1)).items()}

    def hold(self, lft: Lft) -> Lft:
        """Return an LFT in which only states and varying quantities are left."""
        held = {variable.name: self.held[variable.name] for variable in lft.variables if variable.name in self.held}
        return (UncertainSystem(lft).substitute(**held).realization if held else lft).balanced()

    def varies(self, value: Scalar) -> bool:
        return isinstance(value, Expression) and bool(self.varying.keys() & value.quantities.keys())

    def constant(self, value: Scalar) -> float:
        """Return a block's value that cannot vary."""
        if self.varies(value):
            raise InvalidValueError(f"{value} cannot vary during a simulation")
        return float(nominal(value, self.held))

    def coordinates(self, lft: Lft, times: Array) -> Array:
        """Return the value of each channel of an LFT from `hold`, with a row for each time; states get zero."""
        histories = self.at(times, [variable.name for variable in lft.variables])
        columns = np.zeros((len(times), lft.order))
        for index, channel in enumerate(lft.channels):
            if isinstance(channel, Variable):
                offset = histories[channel.name] - channel.quantity.nominal
                columns[:, index] = np.tan(channel.turn * offset) if channel.turn else offset / channel.quantity.scale
        return columns

    def history(self, value: Scalar, times: Array) -> Array:
        """Return a block's value at each time."""
        if not self.varies(value):
            return np.full(len(times), self.constant(value))
        lft = realize(value).fix(self.held)
        (a, b, c, d), delta = lft.parts, self.coordinates(lft, times)
        try:
            inner = np.linalg.solve(np.eye(len(a)) - a * delta[:, None, :], b[None])[..., 0]
        except np.linalg.LinAlgError:
            raise InvalidValueError(f"{value} divides by zero during the simulation") from None
        return np.asarray(d[0, 0] + (delta * inner) @ c[0])
