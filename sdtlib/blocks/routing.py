"""Blocks that pick channels, or share a command out among actuators."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Annotated, ClassVar, Self

import numpy as np
import pydantic
from pydantic import Field

from ..common.errors import InvalidValueError, WiringError
from ..lft.core import Lft, block, constant
from .base import SignalBlock
from .frames import Axis, direction
from .nonlinear import corrected
from .per_channel import EACH, OPTIONAL, Each, each, gains
from .record import Condition
from .true_form import Nonlinearity
from .values import Physical

_FLAT = 1e-8
_NO_SPAN = "the wheels in use cannot give a torque about every axis. At least three must be out of one plane"


class Selector(SignalBlock):
    """Picks channels in any order. With a list of signals as its input, it stacks them first.

    Repetitions: none.
    """

    type_name: ClassVar[str] = "selector"

    channels: tuple[Annotated[int, Field(strict=True, ge=0)], ...] | None = Field(
        None, description="The channels of the input to pass on, counted from 0. With none, all of them."
    )

    @pydantic.field_validator("channels")
    @classmethod
    def _check_channels(cls, channels: tuple[int, ...] | None) -> tuple[int, ...] | None:
        if channels is not None and not 1 <= len(channels) <= 1000:
            raise InvalidValueError(f"wrong size: pick from 1 to 1000 channels, not {len(channels)}")
        return channels

    def shape(self) -> tuple[int, None] | None:
        return (len(self.channels), None) if self.channels else None

    def transfer(self, channels: int) -> Lft:
        picked = list(self.channels or range(channels))
        if max(picked) >= channels:
            raise WiringError(f"there is no channel {max(picked)}: the input has 0 to {channels - 1}", ("channels",))
        return constant(np.eye(channels)[picked])


class TorqueAllocation(SignalBlock):
    """Turns the torque wanted on the spacecraft into the `motor_torque` of each wheel, by weighted least squares.

    The output has one channel for each wheel. The axes are those that the software assumes: to study a misalignment,
    give plain numbers here and make only the wheel's mount uncertain.

    If one wheel's share is above its `limit`, a simulation scales all the shares down alike, which keeps the direction
    of the torque. Linear analyses, `verify` among them, leave the limit out.

    Repetitions: 1 for a weight, and twice those of an axis.
    """

    type_name: ClassVar[str] = "torque_allocation"

    axes: tuple[Axis, ...] = Field(description="The spin axis of each wheel, in the frame of the torque.")
    weights: Annotated[Each, Physical("", EACH, "non-negative")] = Field(
        1.0, description="The sum of squared torques over these is least. A wheel with the weight 0 is not used."
    )
    limit: Annotated[Each | None, Physical("N m", EACH, "positive"), OPTIONAL] = Field(
        None, description="The largest torque to ask of a wheel: one for all, or a list with one for each."
    )

    @pydantic.model_validator(mode="after")
    def _check_span(self) -> Self:
        strengths = np.linalg.eigvalsh(self._shares().nominal[:3]) if self.axes else np.zeros(1)
        if strengths[0] <= _FLAT * strengths[-1]:
            raise InvalidValueError(f"{_NO_SPAN}.", ("axes",))
        each(self, "limit", len(self.axes))
        return self

    def _shares(self) -> Lft:
        """Map a multiplier to the torque that the wheels give, ``A W A'``, and to the share of each, ``W A'``."""
        count, axes = len(self.axes), block([[direction(axis) for axis in self.axes]])
        return block([[axes], [np.eye(count)]]) @ gains(each(self, "weights", count)) @ axes.T

    def conditions(self) -> Iterator[Condition]:
        yield from super().conditions()
        yield Condition(self._shares()[:3, :], ("axes",), lambda values: _NO_SPAN, strict=True)

    def shape(self) -> tuple[int, int]:
        return len(self.axes), 3

    def transfer(self, channels: int) -> Lft:
        return -self._shares().exchanged(3)[3:, :]

    def true_form(self) -> Nonlinearity | None:
        if self.limit is None:
            return None
        limits = each(self, "limit", len(self.axes))
        return Nonlinearity("scale", lambda channels: corrected(self.transfer(channels)), lambda channels: limits)

    def left_out(self) -> str:
        return "" if self.limit is None else "the limit"
