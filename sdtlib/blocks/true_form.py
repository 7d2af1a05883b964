"""What a signal block really is, where `transfer` is only its linear, finite and continuous stand-in.

A block returns one of these from `SignalBlock.true_form`. A simulation then applies it. `iqc_gain` bounds a
`Clipping` and a `TrueDelay`.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from ..lft.control_law import ControlLaw
from ..lft.core import Lft, repeat
from ..lft.discretization import Method, not_rational
from ..lft.expression import Expression, Quantity
from ..lft.law_in_z import LawInZ
from .values import Scalar, nominal


@dataclass(frozen=True)
class Clipping:
    """Splits each channel at plus and minus the value of the block's field `key`, which has one or one for each
    channel.

    The output is the part within those levels, as in a saturation, or else the part beyond, as in a dead zone.
    """

    key: str
    passes_small_signals: bool


@dataclass(frozen=True)
class TrueDelay:
    """Delays each channel by `time`, in seconds."""

    time: Scalar


@dataclass(frozen=True)
class Sampling:
    """Runs a discrete law every `period`, and holds each result from `delay` later, in seconds.

    The law is ``law(channels)`` after the rule `method`, with the frequency `prewarp` in rad/s. A law that is in z, or
    has no state-space form in s, comes as `written`, for one channel or for all; `law` is then only a continuous
    stand-in. Either way, `discrete` gives what runs.
    """

    law: Callable[[int], Lft]
    period: Scalar
    delay: Scalar
    method: Method = "tustin"
    prewarp: Scalar | None = None
    written: ControlLaw | LawInZ | None = None
    _laws: dict[int, ControlLaw] = field(default_factory=dict, init=False, repr=False, compare=False)

    def discrete(self, channels: int, values: Mapping[str, float]) -> Lft:
        """Return the law that runs, for an input of this many channels, as an LFT whose states stand for 1/z.

        The quantities in `values` are fixed, and names that the law does not have are ignored. The other quantities
        stay as variables. `InvalidValueError` names those that cannot: any in the period or in the prewarp frequency,
        in a pole with "zoh", and in a law that has dynamics with "matched". The computing delay is not included.
        """
        period = _number(self.period, values, "the period")
        prewarp = None if self.prewarp is None else _number(self.prewarp, values, "the prewarp frequency")
        if self.written is None and channels not in self._laws:
            self._laws[channels] = ControlLaw([self.law(channels)])
        law = (self.written or self._laws[channels]).discrete(self.method, period, prewarp, values)
        return repeat(law, channels) if law.shape == (1, 1) and channels > 1 else law


def _number(value: Scalar, values: Mapping[str, float], what: str) -> float:
    if not isinstance(value, Expression):
        return value
    if left := value.quantities.keys() - values.keys():
        raise not_rational(what, left)
    return float(values[value.name] if isinstance(value, Quantity) else nominal(value, values))


Law = Literal["clip", "scale", "rate", "quantize", "switch", "wheel", "attitude error", "slew", "function", "rotation"]


@dataclass(frozen=True)
class Nonlinearity:
    """A linear system around a `law`, which reads its last outputs z and writes its last inputs w.

    ``around(channels)`` goes from the block's input, its further inputs and w, to its output and z. With w = 0 it is
    the block's `transfer`, unless `closing` gives the w of the linear form as a function of z. ``settings(channels)``
    lists the law's numbers. `simulation/laws.py` says what each law does with them.
    """

    law: Law
    around: Callable[[int], Lft]
    settings: Callable[[int], Sequence[Scalar]] = lambda channels: ()
    closing: Callable[[int], Lft] | None = None
    function: Callable[[Any], Any] | None = None


@dataclass(frozen=True)
class Motor:
    """The limits and the dry friction of a mechanical block's input `motor_torque`, which drives its output `speed`.

    That output is the change from the `steady_speed`. None is no limit.
    """

    max_torque: Scalar | None
    max_speed: Scalar | None
    dry_friction: Scalar | None
    steady_speed: Scalar
    inertia: Scalar


TrueForm = Clipping | TrueDelay | Sampling | Nonlinearity
