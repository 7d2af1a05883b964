"""A controller that runs on a computer."""

from __future__ import annotations

from typing import Annotated, ClassVar

from pydantic import Field

from ..lft.core import Lft
from .transfers import GainOrSystem, Transfer, pade
from .true_form import Sampling
from .values import Physical, Scalar


class SampledController(Transfer):
    """Samples its input, runs Tustin's form of `value` on the samples, and holds each result for one period.

    Linear analyses, `verify` among them, take it as `value` followed by the Padé approximation of a delay of
    ``period / 2 + delay``. That is close well below the Nyquist frequency, and leaves out aliasing.

    Repetitions: those of `value`, and `order` for the period and the delay, for each output.
    """

    type_name: ClassVar[str] = "sampled_controller"
    approximation: ClassVar[str] = "a continuous approximation, with no aliasing: the sampled loop itself is not proven"

    value: GainOrSystem = Field(1.0, description="The controller in continuous time, as for `transfer`.")
    period: Annotated[Scalar, Physical("s", sign="positive")] = Field(description="The time between samples.")
    delay: Annotated[Scalar, Physical("s", sign="non-negative")] = Field(
        0.0, description="The computing delay, from a sample to the change of the output."
    )
    order: int = Field(
        2, ge=1, le=20, strict=True, description="The states of the Padé approximation, for each output."
    )

    def law(self, channels: int) -> Lft:
        """Return the controller in continuous time, with no delay."""
        return super().transfer(channels)

    def true_form(self) -> Sampling:
        return Sampling(self.law, self.period, self.delay)

    def transfer(self, channels: int) -> Lft:
        law = self.law(channels)
        return pade(self.period / 2 + self.delay, self.order, law.shape[0]) @ law
