"""Control laws and filters."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, ClassVar, Self

import numpy as np
import pydantic
from pydantic import Field

from ..common.errors import InvalidValueError
from ..lft.build import ss
from ..lft.core import Lft, block, coordinate
from ..lft.realization import realize
from ..lft.variables import STATE
from .base import SignalBlock
from .per_channel import EACH, OPTIONAL, Each, each, side_by_side
from .true_form import Nonlinearity
from .values import Matrix, Physical, Scalar, nominal

AnyMatrix = Annotated[Matrix, Physical(None, ((None, None),))]


class StateSpace(SignalBlock):
    """The system ``x' = A x + B u, y = C x + D u``. All its states are kept, even those that nothing sees.

    Repetitions: for a parameter that enters linearly, the rank of its coefficient in ``[[A, B], [C, D]]``.
    """

    type_name: ClassVar[str] = "state_space"

    A: AnyMatrix = Field(description="States by states, as a list of rows.")
    B: AnyMatrix = Field(description="States by inputs.")
    C: AnyMatrix = Field(description="Outputs by states.")
    D: Annotated[Matrix | None, Physical(None, ((None, None),)), OPTIONAL] = Field(
        None, description="Outputs by inputs. With none, it is zero."
    )

    @pydantic.model_validator(mode="after")
    def _check_sizes(self) -> Self:
        states, (outputs, inputs) = len(self.A), self.shape()
        sizes = {"A": (states, states), "B": (states, inputs), "C": (outputs, states), "D": (outputs, inputs)}
        for key, (rows, columns) in sizes.items():
            if (matrix := getattr(self, key)) and (len(matrix), len(matrix[0])) != (rows, columns):
                raise InvalidValueError(
                    f"wrong size: it is {len(matrix)}x{len(matrix[0])}, where {rows}x{columns} is needed", (key,)
                )
        return self

    def shape(self) -> tuple[int, int]:
        return len(self.C), len(self.B[0])

    def transfer(self, channels: int) -> Lft:
        return ss(self.A, self.B, self.C, self.D or 0).realization


class Pid(SignalBlock):
    """The law ``proportional + integral / s + derivative s w / (s + w)``, with w the derivative's bandwidth.

    Each value is one for all channels, or a list with one for each. A gain that is the number 0 adds no state.

    With a `limit`, a simulation clips the output, and feeds what is clipped off back into the integral, over the
    `tracking_time`: anti-windup by back-calculation. Linear analyses, `verify` among them, leave the limit out.

    Input, with a `limit` or a `tracking_time`: `excess`, what an actuator further on was asked for less what it gave.
    It unwinds the integral in the same way.

    Repetitions: 1 for each value, for each channel.
    """

    type_name: ClassVar[str] = "pid"

    proportional: Annotated[Each, Physical(None, EACH)] = Field(0.0, description="The gain on the input.")
    integral: Annotated[Each, Physical(None, EACH)] = Field(0.0, description="The gain on its integral.")
    derivative: Annotated[Each, Physical(None, EACH)] = Field(0.0, description="The gain on its rate.")
    derivative_bandwidth: Annotated[Each | None, Physical("rad/s", EACH, "positive"), OPTIONAL] = Field(
        None, description="Of the first-order filter on the rate. A derivative gain needs it."
    )
    limit: Annotated[Each | None, Physical(None, EACH, "positive"), OPTIONAL] = Field(
        None, description="The largest output."
    )
    tracking_time: Annotated[Each | None, Physical("s", EACH, "positive"), OPTIONAL] = Field(
        None, description="The time constant of the anti-windup. By default, proportional / integral."
    )

    @pydantic.model_validator(mode="after")
    def _check_filter(self) -> Self:
        derivatives = self.derivative if isinstance(self.derivative, tuple) else (self.derivative,)
        if self.derivative_bandwidth is None and any(gain != 0 for gain in derivatives):
            raise InvalidValueError(
                "with no filter its gain has no bound. Add a derivative_bandwidth.", ("derivative",)
            )
        return self

    def further_inputs(self, channels: int) -> Mapping[str, int]:
        return {} if self.limit is None and self.tracking_time is None else {"excess": channels}

    def transfer(self, channels: int) -> Lft:
        keys = ("proportional", "integral", "derivative", "derivative_bandwidth")
        gains = [each(self, key, channels) for key in keys]
        if not self.further_inputs(channels):
            return side_by_side(list(map(_pid, *gains)))
        each(self, "limit", channels)
        return side_by_side(list(map(_unwinding_pid, *gains, each(self, "tracking_time", channels))))

    def _around_limit(self, channels: int) -> Lft:
        """What the limit adds to the output, ``clip(z) - z``, counts as a negative excess."""
        one, zero = np.eye(channels), np.zeros((channels, channels))
        law = self.transfer(channels) @ np.block([[one, zero, zero], [zero, one, -one]])
        return np.vstack([one, one]) @ law + np.block([[zero, zero, one], [zero, zero, zero]])

    def true_form(self) -> Nonlinearity | None:
        if self.limit is None:
            return None
        return Nonlinearity("clip", self._around_limit, lambda channels: each(self, "limit", channels))

    def left_out(self) -> str:
        return "" if self.limit is None else "the limit"


def _unwinding_pid(
    proportional: Scalar, integral: Scalar, derivative: Scalar, bandwidth: Scalar, time: Scalar | None
) -> Lft:
    """Return the law of one channel, from its input and its excess."""
    rest = _pid(proportional, 0.0, derivative, bandwidth) @ np.eye(1, 2)
    if integral == 0:
        return rest
    if time is None and not nominal(proportional) * nominal(integral) > 0:
        raise InvalidValueError("proportional / integral is no positive time, so give one", ("tracking_time",))
    unwinding = integral / proportional if time is None else 1 / time
    return rest + coordinate(STATE) @ block([[realize(integral), realize(-unwinding)]])


def _pid(proportional: Scalar, integral: Scalar, derivative: Scalar, bandwidth: Scalar) -> Lft:
    law = realize(proportional)
    if integral != 0:
        law += realize(integral) @ coordinate(STATE)
    if derivative != 0:
        # The filtered rate, w (u - x), is both the output and the derivative of x.
        law += realize(derivative) @ (np.ones((2, 1)) @ realize(bandwidth) @ np.array([[-1.0, 1.0]])).closed(STATE, 1)
    return law


class Notch(SignalBlock):
    """The filter ``(s^2 + 2 depth damping w s + w^2) / (s^2 + 2 damping w s + w^2)``, with w the frequency.

    Each value is one for all channels, or a list with one for each.

    Repetitions: 2 for the frequency, 1 for the depth and 1 for the damping ratio, for each channel.
    """

    type_name: ClassVar[str] = "notch"
    keeps_unit: ClassVar[bool] = True

    frequency: Annotated[Each, Physical("rad/s", EACH, "positive")] = Field(description="The centre of the notch.")
    depth: Annotated[Each, Physical("", EACH, "non-negative")] = Field(
        description="The gain at the centre: 0.1 lowers it by 20 dB, and 1 leaves the signal as it is."
    )
    damping: Annotated[Each, Physical("", EACH, "positive")] = Field(
        0.5, description="The damping ratio of the poles. A deep notch is 2 damping w wide at -3 dB."
    )

    def transfer(self, channels: int) -> Lft:
        keys = ("frequency", "depth", "damping")
        return side_by_side(list(map(_notch, *(each(self, key, channels) for key in keys))))


def _notch(frequency: Scalar, depth: Scalar, damping: Scalar) -> Lft:
    integrator = realize(frequency) @ coordinate(STATE)
    # The band-pass part, from its own value and the input.
    inner = realize(2 * damping) @ np.array([[-1.0, 1.0]]) - integrator @ np.eye(1, 2)
    band = (np.ones((2, 1)) @ integrator @ inner).close([0], [0])
    return realize(depth - 1) @ band + np.eye(1)
