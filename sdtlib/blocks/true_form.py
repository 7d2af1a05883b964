"""What a signal block really is, where `transfer` is only its linear, finite and continuous stand-in.

A block returns one of these from `SignalBlock.true_form`. A simulation then applies it, and `iqc_gain` bounds it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from ..lft.core import Lft
from .values import Scalar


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
    """Runs Tustin's form of ``law(channels)`` every `period`, and holds each result from `delay` later, in seconds."""

    law: Callable[[int], Lft]
    period: Scalar
    delay: Scalar


TrueForm = Clipping | TrueDelay | Sampling
