"""A controller that runs on a computer."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, ClassVar

import numpy as np
import pydantic
from pydantic import Field

from ..common.errors import ImproperError, within
from ..lft.control_law import ControlLaw
from ..lft.core import Lft, diagonal, repeat, stack
from ..lft.discretization import Method, check_rule
from ..lft.expression import Expression
from ..lft.improper import as_fractions
from ..lft.realization import realize
from ..lft.system import UncertainSystem, as_system
from ..lft.variables import STATE
from .record import Condition
from .transfers import Transfer, pade
from .true_form import Sampling
from .values import Gain, Physical, Scalar, is_list, nominal

_ROLL_OFF = 1 / 8
"""The share of a period by which the lags that make a law proper delay it. They act far above the Nyquist frequency."""


def _allow_system(value: Any, read_gain: Any) -> Any:
    if not hasattr(value, "ninputs"):
        return read_gain(value)
    try:
        return as_system(value)
    except ImproperError:
        rows = [[above / below for above, below in row] for row in as_fractions(value)]
        return read_gain(rows[0][0] if value.issiso() else rows)


@functools.lru_cache(maxsize=64)
def _control_law(value: Any) -> ControlLaw:
    if isinstance(value, UncertainSystem):
        return ControlLaw([value.realization])
    if not is_list(value):
        return ControlLaw([[[value]]])
    return ControlLaw([value] if is_list(value[0]) else [[[entry]] for entry in value])


class SampledController(Transfer):
    """Samples its input, runs the discrete form of `value` on the samples, and holds each result for one period.

    `method` is the rule that gives the discrete form, with T the period:

    - `tustin` puts (2/T) (z - 1)/(z + 1) for s. That moves a notch to a lower frequency, unless `prewarp` is at it.
    - `zoh` is exact at the samples for an input that is held between them.
    - `matched` moves each pole and zero p to exp(p T), and keeps the gain at low frequency. Zeros at infinity go to
      z = -1, and poles at infinity to z = 0. It takes a scalar or a diagonal.
    - `backward` puts (z - 1)/(T z) for s.

    Except with `zoh`, `value` may have more zeros than poles, as an ideal PD or PID has. **Tustin's rule gives such a
    law a pole at z = -1**: it rings at the Nyquist frequency, where its gain has no bound. Prefer `backward` or
    `matched`, or add a roll-off.

    Tuning and `Model.system` use a continuous stand-in: `value`, with the lag of its rule, followed by the Padé
    approximation of a delay of ``period / 2 + delay``. That is close well below the Nyquist frequency, and leaves out
    warping and aliasing.

    Repetitions: those of `value`, and `order` for the period and the delay, for each output.
    """

    type_name: ClassVar[str] = "sampled_controller"
    approximation: ClassVar[str] = "a continuous approximation, with no aliasing: the sampled loop itself is not proven"

    value: Annotated[Gain, pydantic.WrapValidator(_allow_system)] = Field(
        1.0, description="The controller, as for `transfer`. It may have more zeros than poles."
    )
    period: Annotated[Scalar, Physical("s", sign="positive")] = Field(description="The time between samples.")
    delay: Annotated[Scalar, Physical("s", sign="non-negative")] = Field(
        0.0, description="The computing delay, from a sample to the change of the output."
    )
    order: int = Field(
        2, ge=1, le=20, strict=True, description="The states of the Padé approximation, for each output."
    )
    method: Method = Field("tustin", description="The rule that turns a `value` in s into a law in z.")
    prewarp: Annotated[Scalar, Physical("rad/s", sign="positive")] | None = Field(
        None, description="The frequency at which Tustin's rule is exact, below the Nyquist frequency."
    )

    @pydantic.model_validator(mode="after")
    def _check_prewarp(self) -> SampledController:
        if self.prewarp is not None:
            with within("prewarp"):
                check_rule(self.method, nominal(self.period), nominal(self.prewarp))
        return self

    def __iter__(self) -> Any:
        """Leave out the rule if it is plain Tustin, so that results saved without it still fit the model's digest."""
        is_plain = self.method == "tustin" and self.prewarp is None
        return ((key, value) for key, value in super().__iter__() if not (is_plain and key in ("method", "prewarp")))

    def conditions(self) -> Iterator[Condition]:
        yield from super().conditions()
        if self.prewarp is not None and isinstance(room := math.pi - self.prewarp * self.period, Expression):
            yield Condition(realize(room), ("prewarp",), _reaches_nyquist, strict=True)

    def _written(self) -> ControlLaw:
        with within("value"):
            return _control_law(self.value)

    def law(self, channels: int) -> Lft:
        """Return the controller in continuous time, with no delay. An improper one gets a fast roll-off."""
        written = self._written()
        if not written.excess:
            return super().transfer(channels)
        with within("value"):
            return self._on_each(written.rolled_off(_ROLL_OFF * self.period / written.excess, alike=True), channels)

    def _on_each(self, law: Lft, channels: int) -> Lft:
        return repeat(law, 1 if self.shape() else channels)

    def true_form(self) -> Sampling:
        return Sampling(self.law, self.period, self.delay, self.method, self.prewarp, self._written())

    def transfer(self, channels: int) -> Lft:
        written, lag = self._written(), self.period / 2 + self.delay
        if self.method in ("zoh", "matched"):  # Refuse now what the rule cannot take.
            with within("method"):
                self.true_form().discrete(channels, {each.name: each.nominal for each in self.quantities()})
        if self.method == "backward":
            law = self._on_each(written.with_lagging_derivatives(realize(self.period / 2)), channels)
        elif self.method == "zoh":
            law = _with_late_states(self.law(channels), self.period / 2)
        elif self.method == "matched" and written.excess:
            law = self._on_each(written.rolled_off(self.period / 2), channels)
        elif written.excess:
            law, lag = self.law(channels), lag - _ROLL_OFF * self.period
        else:
            law = self.law(channels)
        return pade(lag, self.order, law.shape[0]) @ law


def _with_late_states(law: Lft, time: Scalar) -> Lft:
    """Delay what drives the states, as a hold does on average, and leave the direct term as it is."""
    count, matrices = law.states, law.opened(STATE)
    if not count:
        return law
    late = matrices[:count, :] @ diagonal([np.eye(count), pade(time, 1, law.shape[1])])
    return stack([late, matrices[count:, :]]).closed(STATE, count)


def _reaches_nyquist(values: Mapping[str, float]) -> str:
    return "it reaches the Nyquist frequency, and must stay below it"
