"""Transfer functions and delays."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Annotated, Any, ClassVar

import numpy as np
import pydantic
from pydantic import Field

from ..common.errors import within
from ..lft.core import Lft, constant, diagonal, repeat
from ..lft.expression import Quantity
from ..lft.realization import realize
from ..lft.system import UncertainSystem, as_system
from ..lft.variables import STATE
from .base import SignalBlock
from .record import Condition
from .system_value import read_system
from .true_form import TrueDelay
from .values import Gain, Physical, Scalar, is_list


def _allow_system(value: Any, read_gain: Any) -> Any:
    value = read_system(value) if isinstance(value, dict) else value
    return as_system(value) if hasattr(value, "ninputs") else read_gain(value)


GainOrSystem = Annotated[Gain, pydantic.WrapValidator(_allow_system)]


def realize_gain(value: Any) -> Lft:
    """Return a scalar as a 1x1 LFT, a list as a diagonal, and a list of rows as a matrix."""
    if isinstance(value, UncertainSystem):
        return value.realization
    return diagonal([realize(entry) for entry in value]) if is_list(value) and not is_list(value[0]) else realize(value)


class Transfer(SignalBlock):
    """A gain or a proper transfer function of `s`.

    Repetitions: those of the expression, for each channel.
    """

    type_name: ClassVar[str] = "transfer"

    value: GainOrSystem = Field(
        description="A scalar for every channel, a list for a diagonal, a list of rows, or in Python any system."
    )

    def quantities(self) -> Iterator[Quantity]:
        yield from self.value.quantities.values() if isinstance(self.value, UncertainSystem) else ()
        yield from super().quantities()

    def shape(self) -> tuple[int, int] | None:
        value: Any = self.value
        if isinstance(value, UncertainSystem):
            return None if value.shape == (1, 1) else value.shape
        return (len(value), len(value[0] if is_list(value[0]) else value)) if is_list(value) else None

    def transfer(self, channels: int) -> Lft:
        with within("value"):
            return repeat(realize_gain(self.value), 1 if self.shape() else channels)


class Delay(SignalBlock):
    """A delay on every channel. `verify` and a simulation take the true delay. Tuning and `Model.system` take its Padé
    approximation.

    Repetitions: `order` for the time, for each channel.
    """

    type_name: ClassVar[str] = "delay"
    keeps_unit: ClassVar[bool] = True

    time: Annotated[Scalar, Physical("s", sign="non-negative")] = Field(
        description="The delay. If it is uncertain, it must stay above zero."
    )
    order: int = Field(2, ge=1, le=20, strict=True, description="The number of states for each channel.")

    def conditions(self) -> Iterator[Condition]:
        yield from (replace(condition, strict=True, explain=_reaches_zero) for condition in super().conditions())

    def transfer(self, channels: int) -> Lft:
        if self.time == 0:
            return constant(np.eye(channels))
        with within("time"):
            return pade(self.time, self.order, channels)

    def true_form(self) -> TrueDelay | None:
        return None if self.time == 0 else TrueDelay(self.time)


def pade(time: Scalar, order: int, channels: int) -> Lft:
    """Return the Padé approximation of a delay that is not zero, on each channel."""
    # The continued fraction of tanh(sT/2) gives a tridiagonal realisation, well conditioned at any order.
    weights = 1 / np.sqrt(2 * np.arange(order) + 1.0)
    coupling = np.diag(weights[:-1] * weights[1:], 1) / 2
    first = np.eye(order, 1)
    a = np.linalg.inv(coupling - coupling.T - first @ first.T / 2)
    unit_delay = np.block([[a, -a @ first], [-first.T @ a, 1 + first.T @ a @ first]])
    rates = diagonal([repeat(realize(1 / time), order), np.eye(1)])
    return repeat((rates @ unit_delay).closed(STATE, order), channels)


def _reaches_zero(values: Mapping[str, float]) -> str:
    return "an uncertain delay must stay above zero, where the poles of its approximation are infinite"
