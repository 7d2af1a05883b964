"""A controller whose entries are all tunable."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal, Self

import pydantic
from pydantic import Field

from ..common.arguments import read_count
from ..common.errors import InvalidValueError, within
from ..lft.core import Lft, repeat
from ..lft.expression import Quantity
from ..lft.system import UncertainSystem
from ..lft.tunable import LARGEST, tunable_state_space
from .base import SignalBlock
from .record import check_name
from .transfers import GainOrSystem, realize_gain
from .values import Physical, Scalar


class TunableController(SignalBlock):
    """A gain matrix or a state space whose entries are tunables, named such as `K_A_0_1` and `K_D_2_0`.

    It is `gain (C (s / frequency - A)^-1 B + D)`, and starts from `initial`, or else stable and with zero gain.

    Repetitions: for the `schedule`, `degree` times the `rank`, or times the number of states and outputs.
    """

    type_name: ClassVar[str] = "tunable_controller"

    name: str = Field(description="The stem of the tunables' names. Blocks that have the same one share them.")
    size: tuple[pydantic.StrictInt, pydantic.StrictInt] | None = Field(
        None, description="The numbers of outputs and inputs, unless `initial` gives them."
    )
    order: pydantic.StrictInt | None = Field(None, description="The number of states, with no `initial`; 0 by default.")
    initial: GainOrSystem | None = Field(None, description="The start, written as the value of a transfer.")
    form: Literal["full", "tridiagonal"] = Field("full", description="Which entries of A are tuned.")
    strictly_proper: bool = Field(False, strict=True, description="Whether D is held at zero.")
    frequency: Annotated[float, Physical("rad/s", sign="positive", fixed=True)] = Field(
        1.0, description="A typical frequency of its poles."
    )
    gain: Annotated[float, Physical(None, sign="positive", fixed=True)] = Field(1.0, description="A typical gain.")
    schedule: Annotated[Scalar, Physical(None)] | None = Field(
        None, description="A parameter, in which the matrices are polynomials."
    )
    degree: pydantic.StrictInt = Field(1, description="The degree of those polynomials.")
    rank: pydantic.StrictInt | None = Field(None, description="The largest rank of the part that varies.")

    @cached_property
    def _system(self) -> UncertainSystem:
        check_name(self.name, "tunable", ("name",))
        start: Any = self.size
        order: int | None = self.order or 0
        if self.initial is not None:
            with within("initial"):
                lft = realize_gain(self.initial)
            if self.size and lft.shape == (1, 1):
                lft = repeat(lft, read_count(self.size[0], "the number of outputs", 1, LARGEST))
            start, order = UncertainSystem(lft), None
            if self.size not in (None, start.shape) or self.order not in (None, start.nstates):
                raise InvalidValueError(
                    f"this is {start.noutputs}x{start.ninputs} with {start.nstates} states, unlike size or order",
                    ("initial",),
                )
        elif self.size is None:
            raise InvalidValueError("the key 'size' or 'initial' is missing")
        keys = ("form", "strictly_proper", "frequency", "gain", "schedule", "degree", "rank")
        return tunable_state_space(self.name, start, order, **{key: getattr(self, key) for key in keys})

    @pydantic.model_validator(mode="after")
    def _check(self) -> Self:
        self.shape()
        return self

    def quantities(self) -> Iterator[Quantity]:
        yield from self._system.quantities.values()

    def shape(self) -> tuple[int, int]:
        return self._system.shape

    def transfer(self, channels: int) -> Lft:
        return self._system.realization
