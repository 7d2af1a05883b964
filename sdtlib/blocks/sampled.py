"""A controller that runs on a computer."""

from __future__ import annotations

import copy
import functools
import math
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, ClassVar

import numpy as np
import pydantic
from pydantic import Field

from ..common.errors import ImproperError, InvalidValueError, WiringError, within
from ..lft.control_law import ControlLaw
from ..lft.core import Lft, diagonal, repeat, stack
from ..lft.discretization import Method, check_rule
from ..lft.expression import Expression
from ..lft.improper import as_fractions
from ..lft.law_in_z import LawInZ, realize_fraction_in_z
from ..lft.realization import realize
from ..lft.system import UncertainSystem, as_system
from ..lft.time_base import common_period, read_period
from ..lft.variables import STATE
from .per_channel import OPTIONAL
from .record import Condition
from .system_value import read_system
from .transfers import Transfer, pade
from .true_form import Sampling
from .values import Matrix, Physical, Scalar, Vector, is_list, nominal

_ROLL_OFF = 1 / 8
"""The share of a period by which the lags that make a law proper delay it. They act far above the Nyquist frequency."""
_PERIOD = Physical("s", sign="positive")
_LAW = Physical(None, ((), (None,), (None, None)), dynamic=True, discrete=True)


def _allow_system(value: Any, read_gain: Any) -> Any:
    value = read_system(value) if isinstance(value, dict) else value
    if not hasattr(value, "ninputs"):
        return read_gain(value)
    if value.dt and hasattr(value, "den") and value.issiso():
        return UncertainSystem(realize_fraction_in_z(*as_fractions(value)[0][0]), dt=read_period(value.dt))
    try:
        return as_system(value, discrete=True)
    except ImproperError:
        if value.dt:
            raise
        rows = [[above / below for above, below in row] for row in as_fractions(value)]
        return read_gain(rows[0][0] if value.issiso() else rows)


@functools.lru_cache(maxsize=64)
def _control_law(value: Any) -> ControlLaw | LawInZ:
    if isinstance(value, UncertainSystem):
        return LawInZ([value.discrete_realization]) if value.dt else ControlLaw([value.realization])
    listed = value if is_list(value) else [value]
    parts = [listed] if is_list(listed[0]) else [[[entry]] for entry in listed]
    entries = [entry for part in parts for row in part for entry in row if isinstance(entry, Expression)]
    in_z = {entry.is_discrete for entry in entries if entry.is_dynamic}
    if len(in_z) > 1:
        raise WiringError("cannot mix time bases: some entries hold s, and others z. Give each kind its own block.")
    return LawInZ(parts) if any(in_z) else ControlLaw(parts)


class SampledController(Transfer):
    """Samples its input, runs the discrete form of `value` on the samples, and holds each result for one period.

    A `value` in z, such as ``(z - 0.9)/(z - 0.5)``, runs as it stands. In Python it may be a discrete system with the
    block's period. For a `value` in s, `method` is the rule that gives the discrete form, with T the period:

    - `tustin`, the default, puts (2/T) (z - 1)/(z + 1) for s. That moves a notch to a lower frequency, unless
      `prewarp` is at it.
    - `zoh` is exact at the samples for an input that is held between them.
    - `matched` moves each pole and zero p to exp(p T), and keeps the gain at low frequency. Zeros at infinity go to
      z = -1, and poles at infinity to z = 0. It takes a scalar or a diagonal.
    - `backward` puts (z - 1)/(T z) for s.

    Except with `zoh`, `value` may have more zeros than poles, as an ideal PD or PID has. **The default is then
    `backward`**, so `Kp + Kd*s` runs as Kp e[k] + Kd (e[k] - e[k - 1])/T. That rule makes a notch shallow, and
    `matched` does not. Tustin's rule, if `method` or `prewarp` asks for it, gives such a law a pole at z = -1, which
    rings at the Nyquist frequency for ever, and the model warns of it.

    Tuning and `Model.system` use a continuous stand-in: `value` with the lag of its rule or, for a law in z, the law
    in s whose Tustin form it is, followed by the Padé approximation of a delay of ``period / 2 + delay``. That is
    close well below the Nyquist frequency, and leaves out warping and aliasing.

    Repetitions: those of `value`, and `order` for the period and the delay, for each output.
    """

    type_name: ClassVar[str] = "sampled_controller"

    value: Annotated[Scalar | Vector | Matrix, _LAW, pydantic.WrapValidator(_allow_system)] = Field(
        1.0, description="The controller, as for `transfer`, or in z. In s it may have more zeros than poles."
    )
    period: Annotated[Scalar, _PERIOD] = Field(description="The time between samples.")
    delay: Annotated[Scalar, Physical("s", sign="non-negative")] = Field(
        0.0, description="The computing delay, from a sample to the change of the output."
    )
    order: int = Field(
        2, ge=1, le=20, strict=True, description="The states of the Padé approximation, for each output."
    )
    method: Method | None = Field(None, description="The rule that turns a `value` in s into a law in z.")
    prewarp: Annotated[Scalar | None, Physical("rad/s", sign="positive"), OPTIONAL] = Field(
        None, description="The frequency at which Tustin's rule is exact, below the Nyquist frequency."
    )

    @pydantic.model_validator(mode="before")
    @classmethod
    def _give_period(cls, given: Any) -> Any:
        """A python-control system with ``dt=True`` takes the block's period."""
        if not isinstance(given, dict) or getattr(given.get("value"), "dt", None) is not True or "period" not in given:
            return given
        system = copy.copy(given["value"])
        with within("period"):
            system.dt = float(nominal(_PERIOD.read(given["period"])))
        return given | {"value": system}

    @pydantic.model_validator(mode="after")
    def _check_rule(self) -> SampledController:
        if isinstance(self.value, UncertainSystem) and self.value.dt:
            self._check_period(self.value)
        for key in ("method", "prewarp"):
            if getattr(self, key) is not None and isinstance(self._written(), LawInZ):
                raise InvalidValueError("the law is in z already, so it takes no rule. Leave this key out.", (key,))
        if self.prewarp is not None:
            with within("prewarp"):
                check_rule(self._rule(), nominal(self.period), nominal(self.prewarp))
        return self

    def _check_period(self, system: UncertainSystem) -> None:
        has_period = f"the system has dt = {system.dt:.13g} s, and the block's period is"
        if isinstance(self.period, Expression):
            cause = f"{has_period} {self.period}, which may differ. Write the law as an expression of z."
            raise WiringError(cause, ("value",))
        try:
            common_period(system, given=self.period)
        except WiringError:
            raise WiringError(f"{has_period} {self.period:.13g} s. They must be equal.", ("value",)) from None

    def __iter__(self) -> Any:
        """Leave out a rule that is not given, so that such a model keeps the digest that its reports state."""
        return ((key, value) for key, value in super().__iter__() if value is not None)

    def conditions(self) -> Iterator[Condition]:
        yield from super().conditions()
        if self.prewarp is not None and isinstance(room := math.pi - self.prewarp * self.period, Expression):
            yield Condition(realize(room), ("prewarp",), _reaches_nyquist, strict=True)

    def notes(self) -> list[str]:
        if (self.method == "tustin" or self.prewarp is not None) and self._excess():
            return [
                "the law has more zeros than poles, so Tustin's rule gives it a pole at z = -1, which rings for ever. "
                "Use the method 'backward' or 'matched', or add a roll-off."
            ]
        return []

    def _written(self) -> ControlLaw | LawInZ:
        with within("value"):
            return _control_law(self.value)

    def _excess(self) -> int:
        return written.excess if isinstance(written := self._written(), ControlLaw) else 0

    def _rule(self) -> Method:
        return self.method or ("backward" if self.prewarp is None and self._excess() else "tustin")

    def law(self, channels: int) -> Lft:
        """Return the controller in continuous time, with no delay. An improper one gets a fast roll-off."""
        written = self._written()
        if isinstance(written, ControlLaw) and not written.excess:
            return super().transfer(channels)
        with within("value"):
            if isinstance(written, LawInZ):
                return self._on_each(written.continuous(realize(self.period)), channels)
            return self._on_each(written.rolled_off(_ROLL_OFF * self.period / written.excess, alike=True), channels)

    def _on_each(self, law: Lft, channels: int) -> Lft:
        return repeat(law, 1 if self.shape() else channels)

    def true_form(self) -> Sampling:
        return Sampling(self.law, self.period, self.delay, self._rule(), self.prewarp, self._written())

    def transfer(self, channels: int) -> Lft:
        written, rule, lag = self._written(), self._rule(), self.period / 2 + self.delay
        if rule in ("zoh", "matched"):  # Refuse now what the rule cannot take.
            with within("method"):
                self.true_form().discrete(channels, {each.name: each.nominal for each in self.quantities()})
        if isinstance(written, LawInZ):
            law = self.law(channels)
        elif rule == "backward":
            law = self._on_each(written.with_lagging_derivatives(realize(self.period / 2)), channels)
        elif rule == "zoh":
            law = _with_late_states(self.law(channels), self.period / 2)
        elif rule == "matched" and written.excess:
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
