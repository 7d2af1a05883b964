"""Dynamics that a model leaves out, known only by a bound on their gain."""

from __future__ import annotations

from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
import pydantic
from pydantic import Field

from ..common.errors import InvalidValueError, within
from ..lft.core import Lft, diagonal
from ..lft.expression import Dynamics
from ..lft.full_blocks import read_shape, unknown_system
from ..lft.realization import realize
from ..lft.variables import STATE
from .base import SignalBlock
from .loading import current_name
from .per_channel import EACH, Each, each, gains
from .record import check_name
from .values import Physical


class UnmodelledDynamics(SignalBlock):
    """An error ``weight * Δ``, where Δ is any stable system whose peak gain is at most 1.

    A multiplicative block passes its input on, with the error added. An additive block gives the error alone: feed it
    the input of the system in question, and add it to that system's output.

    Repetitions: 1 for each Δ, and those of the weight for each output.
    """

    type_name: ClassVar[str] = "uncertain_dynamics"

    weight: Annotated[Each, Physical(None, EACH, dynamic=True)] = Field(
        description="A number or a stable transfer function: one for all outputs, or a list with one for each."
    )
    form: Literal["multiplicative", "additive"] = Field(
        "multiplicative", description="Whether the output is the input plus the error, or the error alone."
    )
    structure: Literal["diagonal", "full"] = Field(
        "diagonal", description="An independent Δ on each channel, or one that may also couple the channels."
    )
    outputs: Annotated[int, Field(strict=True, ge=1, le=100)] | None = Field(
        None, description="For a full additive error, the number of outputs. By default, that of the inputs."
    )
    name: str | None = Field(
        None,
        description="Of Δ; diagonal ones add _0, _1, ... Blocks with one name share it. It is required in Python; "
        "in a model file the default is the block's name followed by _delta.",
    )

    @pydantic.model_validator(mode="before")
    @classmethod
    def _default_name(cls, given: dict[str, Any]) -> dict[str, Any]:
        return given | {"name": f"{name}_delta"} if given.get("name") is None and (name := current_name()) else given

    @pydantic.model_validator(mode="after")
    def _check(self) -> Self:
        if self.name is None:
            raise InvalidValueError("the uncertain dynamics need a name, such as name='actuator_delta'")
        check_name(self.name, "system", ("name",))
        if self.outputs and (self.form, self.structure) != ("additive", "full"):
            raise InvalidValueError("only a full additive error can change the number of channels", ("outputs",))
        with within("weight"):
            for weight in map(realize, self.weight if isinstance(self.weight, tuple) else [self.weight]):
                poles = np.linalg.eigvals(weight.opened(STATE).nominal[: weight.states, : weight.states])
                if (poles.real >= 0).any():
                    raise InvalidValueError("the weight must be stable: its poles count among those of every loop")
        return self

    def shape(self) -> tuple[int, None] | None:
        return (self.outputs, None) if self.outputs else None

    def transfer(self, channels: int) -> Lft:
        shape = read_shape((self.outputs or channels, channels))
        if self.structure == "full":
            unknowns = [Dynamics(str(self.name), shape)]
        else:
            unknowns = [Dynamics(f"{self.name}_{index}", (1, 1)) for index in range(channels)]
        error = gains(each(self, "weight", shape[0])) @ diagonal(list(map(unknown_system, unknowns)))
        return error + np.eye(channels) if self.form == "multiplicative" else error
