"""Saturations and dead zones. Linear analyses leave them out; a simulation applies them."""

from __future__ import annotations

from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from ..lft.core import Lft, constant
from .base import SignalBlock
from .per_channel import EACH, Each, each
from .true_form import Clipping
from .values import Physical


class Saturation(SignalBlock):
    """Clips each channel at plus and minus `limit`.

    Linear analyses, `verify` among them, take it as a gain of 1: they hold only while the limit is not reached.

    Repetitions: none.
    """

    type_name: ClassVar[str] = "saturation"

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

    threshold: Annotated[Each, Physical(None, EACH, "non-negative")] = Field(
        description="Half the width of the zone: one for all channels, or a list with one for each."
    )

    def transfer(self, channels: int) -> Lft:
        return constant(np.eye(len(each(self, "threshold", channels))))

    def true_form(self) -> Clipping:
        return Clipping("threshold", passes_small_signals=False)

    def left_out(self) -> str:
        return "the dead zone"
