"""Blocks for large manoeuvres: the profile of a slew, and the error of an attitude against a reference.

An attitude is a rotation vector here: its direction is the axis, and its length the angle.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal

import numpy as np
import pydantic
from pydantic import Field

from ..lft.core import Lft, constant
from .base import SignalBlock
from .nonlinear import beside
from .per_channel import OPTIONAL
from .spatial import check_symmetric, square
from .true_form import Nonlinearity
from .values import Inertia, Physical, Scalar


class AttitudeError(SignalBlock):
    """The shortest turn from the attitude at its input to the `reference`, as a rotation vector in the body's axes.

    Linear analyses, `verify` among them, take it as the reference less the input, and so does a simulation with no
    `large_angles`.

    Input: `reference`, with three channels.

    Repetitions: none.
    """

    type_name: ClassVar[str] = "attitude_error"

    def shape(self) -> tuple[int, int]:
        return 3, 3

    def further_inputs(self, channels: int) -> Mapping[str, int]:
        return {"reference": 3}

    def transfer(self, channels: int) -> Lft:
        return constant(np.hstack([-np.eye(3), np.eye(3)]))

    def true_form(self) -> Nonlinearity:
        return Nonlinearity("attitude error", lambda channels: beside(self.transfer(channels)))

    def left_out(self) -> str:
        return "the large angles"


class Slew(SignalBlock):
    """Turns each change of its input, the attitude that is wanted, into a rest-to-rest slew about a fixed axis.

    Its nine channels are the attitude to follow, `[0:3]`; its rate in the body's axes, `[3:6]`; and the torque to feed
    forward, `[6:9]`, which is `J a + w x J w` for the assumed `inertia`. A change that comes during a slew waits for
    its end.

    Linear analyses, `verify` among them, take no profile: the attitude is the input itself, and the rate and the torque
    are zero. The block is outside the loop, so that changes neither stability nor a margin.

    Repetitions: none.
    """

    type_name: ClassVar[str] = "slew"

    max_acceleration: Annotated[Scalar, Physical("rad/s^2", sign="positive")] = Field(
        description="The peak of the angular acceleration."
    )
    max_rate: Annotated[Scalar | None, Physical("rad/s", sign="positive"), OPTIONAL] = Field(
        None, description="The rate at which a long slew coasts. With none, it speeds up until half way."
    )
    profile: Literal["smooth", "bang_bang"] = Field(
        "smooth", description="The acceleration is a squared sine, which spares the flexible modes, or is constant."
    )
    inertia: Annotated[Inertia, pydantic.AfterValidator(check_symmetric)] = Field(
        (1.0, 1.0, 1.0), description="Of the whole spacecraft, as the software assumes it. By default 1 kg m^2."
    )

    def shape(self) -> tuple[int, int]:
        return 9, 3

    def transfer(self, channels: int) -> Lft:
        return constant(np.eye(9, 3))

    def true_form(self) -> Nonlinearity:
        rate, is_smooth = np.inf if self.max_rate is None else self.max_rate, float(self.profile == "smooth")
        settings = [self.max_acceleration, rate, is_smooth, *square(self.inertia).ravel()]
        return Nonlinearity("slew", lambda channels: beside(self.transfer(channels)), lambda channels: settings)

    def left_out(self) -> str:
        return "the profile"
