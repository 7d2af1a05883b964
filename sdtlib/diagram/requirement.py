"""What a closed loop must achieve."""

from __future__ import annotations

from typing import Annotated, Any, Literal, Self

import pydantic
from pydantic import Field

from ..blocks.base import Signals
from ..blocks.record import Record
from ..blocks.values import Physical, Scalar, Vector, is_list
from ..lft.core import Lft, diagonal
from ..lft.errors import InvalidValueError, WiringError, within
from ..lft.realization import realize

Scale = Annotated[Scalar | Vector, Physical(None, ((), (None,)), dynamic=True)]
Positive = Annotated[float, Physical(None, sign="positive", fixed=True)]


class Requirement(Record):
    """A norm of the transfer between signals, in the worst case over all parameters.

    With a `limit` it is a hard goal, and with `minimize` a soft one. With neither it is only reported.
    """

    norm: Literal["hinf", "h2"] = Field(description="The peak gain, or the RMS response to unit white noise.")
    inputs: Signals = Field(alias="from", description="The signals to which the input is added.")
    outputs: Signals = Field(alias="to", description="The signals that are measured.")
    input_scale: Scale = Field(1.0, description="Multiplies the input: one value, or one for each channel.")
    output_scale: Scale = Field(1.0, description="Divides the output: one value, or one for each channel.")
    limit: Positive | None = Field(None, description="The largest value allowed.")
    minimize: bool = Field(False, strict=True, description="Whether tuning lowers it.")
    weight: Positive = Field(1.0, description="Tuning lowers the largest weighted value among the soft goals.")

    @pydantic.model_validator(mode="after")
    def _check_output_scale(self) -> Self:
        if 0 in _entries(self.output_scale, 1):
            raise InvalidValueError("the output is divided by its scale, which cannot be zero", ("output_scale",))
        return self

    def weights(self, outputs: int, inputs: int) -> tuple[Lft, Lft]:
        """Return the factors to put after and before a transfer with these numbers of channels."""
        with within("output_scale"):
            after = _diagonal([1 / entry for entry in _entries(self.output_scale, outputs)], outputs)
        with within("input_scale"):
            return after, _diagonal(_entries(self.input_scale, inputs), inputs)


def _entries(scale: Any, channels: int) -> list[Scalar]:
    return list(scale) if is_list(scale) else [scale] * channels


def _diagonal(entries: list[Scalar], channels: int) -> Lft:
    if len(entries) != channels:
        raise WiringError(f"wrong size: there are {len(entries)} values for {channels} channels")
    return diagonal([realize(entry) for entry in entries])
