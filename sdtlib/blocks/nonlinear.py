"""Blocks that are not linear. Linear analyses take each as a gain; a simulation applies it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar

import numpy as np
import pydantic
from pydantic import Field

from ..common.errors import InvalidValueError
from ..lft.core import Lft, block, constant, repeat
from .base import SignalBlock
from .per_channel import EACH, Each, each
from .transfers import realize_gain
from .true_form import Clipping, Nonlinearity
from .values import Gain, Physical, Scalar, is_list


def corrected(linear: Lft) -> Lft:
    """Return the `Nonlinearity.around` of a law that reads the output of a linear system, and adds to it."""
    count = linear.shape[0]
    both = np.vstack([np.eye(count)] * 2) @ linear
    return block([[both, np.eye(2 * count, count)]])


class Saturation(SignalBlock):
    """Clips each channel at plus and minus `limit`.

    Linear analyses, `verify` among them, take it as a gain of 1: they hold only while the limit is not reached.

    Repetitions: none.
    """

    type_name: ClassVar[str] = "saturation"
    keeps_unit: ClassVar[bool] = True

    limit: Annotated[Each, Physical(None, EACH, "positive")] = Field(
        description="The largest output: one for all channels, or a list with one for each."
    )

    def transfer(self, channels: int) -> Lft:
        return constant(np.eye(len(each(self, "limit", channels))))

    def true_form(self) -> Clipping:
        return Clipping("limit", passes_small_signals=True)

    def left_out(self) -> str:
        return "the limit"


class DeadZone(SignalBlock):
    """Gives zero for an input within plus and minus `threshold`, and beyond that the excess.

    Linear analyses, `verify` among them, take it as a gain of 1: they hold only for signals far above the threshold.

    Repetitions: none.
    """

    type_name: ClassVar[str] = "dead_zone"
    keeps_unit: ClassVar[bool] = True

    threshold: Annotated[Each, Physical(None, EACH, "non-negative")] = Field(
        description="Half the width of the zone: one for all channels, or a list with one for each."
    )

    def transfer(self, channels: int) -> Lft:
        return constant(np.eye(len(each(self, "threshold", channels))))

    def true_form(self) -> Clipping:
        return Clipping("threshold", passes_small_signals=False)

    def left_out(self) -> str:
        return "the dead zone"


class RateLimiter(SignalBlock):
    """Follows each channel of its input, but changes no faster than `limit`. It starts from zero.

    Linear analyses, `verify` among them, take it as a gain of 1: they hold only while the limit is not reached.

    Repetitions: none.
    """

    type_name: ClassVar[str] = "rate_limiter"

    limit: Annotated[Each, Physical(None, EACH, "positive")] = Field(
        description="The largest change in a second: one for all channels, or a list with one for each."
    )

    def transfer(self, channels: int) -> Lft:
        return constant(np.eye(len(each(self, "limit", channels))))

    def true_form(self) -> Nonlinearity:
        return Nonlinearity("rate", lambda n: corrected(self.transfer(n)), lambda n: each(self, "limit", n))

    def left_out(self) -> str:
        return "the limit of rate"


class Quantizer(SignalBlock):
    """Rounds each channel to the nearest multiple of `step`.

    Linear analyses, `verify` among them, take it as a gain of 1: they see neither its error nor a limit cycle.

    Repetitions: none.
    """

    type_name: ClassVar[str] = "quantizer"

    step: Annotated[Each, Physical(None, EACH, "positive")] = Field(
        description="Between two levels: one for all channels, or a list with one for each."
    )

    def transfer(self, channels: int) -> Lft:
        return constant(np.eye(len(each(self, "step", channels))))

    def true_form(self) -> Nonlinearity:
        return Nonlinearity("quantize", lambda n: corrected(self.transfer(n)), lambda n: each(self, "step", n))

    def left_out(self) -> str:
        return "the rounding"


class Switch(SignalBlock):
    """Passes its input while the length of `condition` is at most `threshold`, and `otherwise` while it is larger.

    Linear analyses, `verify` among them, take the branch that holds at rest: a gain of 1 on the input.

    Inputs: `otherwise`, with as many channels as the input, and `condition`.

    Repetitions: none.
    """

    type_name: ClassVar[str] = "switch"

    threshold: Annotated[Scalar, Physical(None, sign="non-negative")] = Field(description="In the condition's unit.")
    condition_channels: int = Field(1, strict=True, ge=1, le=1000, description="How many channels `condition` has.")

    def further_inputs(self, channels: int) -> Mapping[str, int]:
        return {"otherwise": channels, "condition": self.condition_channels}

    def transfer(self, channels: int) -> Lft:
        return constant(np.eye(channels, 2 * channels + self.condition_channels))

    def true_form(self) -> Nonlinearity:
        return Nonlinearity("switch", lambda n: beside(self.transfer(n)), lambda n: [self.threshold])

    def left_out(self) -> str:
        return "the other branch"


def beside(linear: Lft) -> Lft:
    """Return the `Nonlinearity.around` of a law that reads all inputs of a linear system, and adds to its output."""
    outputs, inputs = linear.shape
    return block([[linear, np.eye(outputs)], [np.eye(inputs), np.zeros((inputs, outputs))]])


def _check_callable(function: Any) -> Any:
    if not callable(function):
        raise InvalidValueError(f"this takes a Python function, which a model file cannot hold, not {function!r}")
    return function


class Nonlinear(SignalBlock):
    """Your own static function, in Python. For a law with states, wire transfers such as 1/s around it.

    Linear analyses, `verify` among them, take it as its `gain`. A parameter there covers a range of slopes, each of
    them constant in time.

    Repetitions: those of the gain, for each channel.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> drag = sdt.Nonlinear(input="speed", function=lambda speed: speed * abs(speed), gain=0)
    >>> model = sdt.Model({"drag": drag, "speed": sdt.Transfer(input="push - drag", value="1/s")}, inputs={"push": 1})
    >>> round(float(sdt.simulate(model, 10, {"push": 4}, "speed")["speed"][-1]), 6)
    2.0
    """

    type_name: ClassVar[str] = "nonlinear"

    function: Annotated[Any, pydantic.PlainValidator(_check_callable)] = Field(
        description="Takes the input's channels as an array, and returns the output's. It must keep no memory."
    )
    gain: Gain = Field(
        description="Its linear form: a scalar for every channel, a list for a diagonal, or a list of rows."
    )

    def shape(self) -> tuple[int, int] | None:
        return realize_gain(self.gain).shape if is_list(self.gain) else None

    def transfer(self, channels: int) -> Lft:
        return repeat(realize_gain(self.gain), 1 if self.shape() else channels)

    def true_form(self) -> Nonlinearity:
        def around(channels: int) -> Lft:
            return beside(constant(np.zeros(self.transfer(channels).shape)))

        return Nonlinearity("function", around, closing=self.transfer, function=self.function)

    def left_out(self) -> str:
        return "the function"
