"""What a Lyapunov function is asked to prove."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from ...common.arguments import finite, read_choice
from ...common.errors import InvalidValueError
from ..probability.arguments import read_limit


@dataclass(frozen=True)
class Criterion:
    """A norm from `inputs` to `outputs`, given by name or position: "hinf", "h2" or "impulse_to_peak".

    The last is the largest length that the output reaches after an impulse of unit length, in any direction.
    With a `limit` the norm is kept below it. Otherwise `weight` times its bound is part of the sum that is lowered.

    Parameters
    ----------
    norm
        "hinf", "h2" or "impulse_to_peak".
    inputs
        Channels of the plant, by name or position.
    outputs
        Likewise.
    limit
        The largest value that is allowed, in the units of the system's gain.
    weight
        What the value is multiplied by, as a soft goal.
    """

    norm: str
    inputs: Any
    outputs: Any
    _: KW_ONLY
    limit: float | None = None
    weight: float = 1.0

    def __post_init__(self) -> None:
        read_choice(self.norm, "the norm", "hinf", "h2", "impulse_to_peak")
        read_limit(self.limit)
        if finite(self.weight, "a criterion's weight") <= 0:
            raise InvalidValueError(f"a criterion's weight must be above 0, not {self.weight!r}")

    def __str__(self) -> str:
        return f"{self.norm} from {self.inputs} to {self.outputs}"


@dataclass(frozen=True, kw_only=True)
class LmiRegion:
    """The poles whose real part lies between ``-fastest_decay`` and ``-decay``, whose damping ratio is above
    `damping`, and whose modulus is below `frequency`. Rates are in rad/s.

    Parameters
    ----------
    decay
        The least rate of decay, in rad/s.
    fastest_decay
        The largest rate of decay, in rad/s.
    damping
        The least damping ratio.
    frequency
        The largest modulus, in rad/s.

    Examples
    --------
    >>> LmiRegion(decay=1, damping=0.5).contains([-2 + 1j, -2 - 1j])
    True
    """

    decay: float = 0.0
    fastest_decay: float = math.inf
    damping: float = 0.0
    frequency: float = math.inf

    def __post_init__(self) -> None:
        if finite(self.decay, "the decay") < 0:
            raise InvalidValueError(f"the decay must not be negative, and is {self.decay!r}")
        if not 0 <= finite(self.damping, "the damping") < 1:
            raise InvalidValueError(f"the damping must be from 0 to below 1, not {self.damping!r}")
        for name, value in {"fastest_decay": self.fastest_decay, "frequency": self.frequency}.items():
            if value != math.inf and finite(value, name) <= self.decay:
                raise InvalidValueError(f"the region is empty: {name}, {value:g}, is not above the decay")

    def contains(self, poles: Any) -> bool:
        """Whether all these poles lie in the region.

        Parameters
        ----------
        poles
            Complex numbers, in rad/s.
        """
        rates, moduli = -np.real(poles), np.abs(poles)
        between = (rates > self.decay) & (rates < self.fastest_decay)
        return bool(np.all(between & (rates > self.damping * moduli) & (moduli < self.frequency)))


def read_region(region: Any) -> LmiRegion | None:
    if region is not None and not isinstance(region, LmiRegion):
        raise InvalidValueError(f"the region must be an LmiRegion, such as LmiRegion(decay=0.1), not {region!r}")
    return region
