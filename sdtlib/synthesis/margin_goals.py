"""Loop margins as goals: each is 1 over the peak gain of a few systems."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..analysis.margins.worst import Margin
from ..bounding.bounds import Bounds
from ..certificate.margins.check import reciprocal_above, reciprocal_below
from ..certificate.margins.kinds import opened, openings, read_square
from ..common.errors import InvalidValueError
from ..common.limits import all_met
from ..lft.build import append, feedback
from ..lft.expression import Tunable
from .goals import Goal, Hinf

_INSIDE = 1 - 1e-15
"""Keeps 1 over a gain at its limit from being rounded to below the margin that is asked for."""


@dataclass(frozen=True, init=False)
class DiskMargin(Goal):
    """The disk margin of the open `loop`, in negative feedback, or of the loop with this `sensitivity`.

    Its `limit` is the least margin allowed. As a soft goal, `weight` over the margin is lowered. The loops change one
    at a time, or all `together`: that margin is bounded through constant scalings, which are tuned too.

    Parameters
    ----------
    loop
        The open loop.
    limit
        The least disk margin that is allowed.
    sensitivity
        The sensitivity, in place of `loop`.
    together
        Whether all loops change at once.
    weight
        The numerator of the soft goal.
    name
        What messages and results call it.

    Examples
    --------
    >>> import sdtlib as sdt
    >>> gain = sdt.Tunable("gain", 1.5)
    >>> loop = gain / (sdt.s - 1)
    >>> round(sdt.tune(sdt.Hinf(gain), sdt.DiskMargin(loop, limit=1)).values["gain"], 2)
    3.0
    """

    kind: ClassVar[str] = "disk"
    together: bool = False

    def __init__(
        self,
        loop: Any = None,
        limit: float | None = None,
        *,
        sensitivity: Any = None,
        together: bool = False,
        weight: float = 1.0,
        name: str = "",
    ) -> None:
        if (loop is None) == (sensitivity is None):
            raise InvalidValueError("a margin needs either the open loop or its sensitivity")
        if sensitivity is None:
            loop = read_square(loop, "an open loop", discrete=True)
            sensitivity = feedback(np.eye(loop.ninputs), loop)
        super().__init__(read_square(sensitivity, "a sensitivity", discrete=True), limit, weight=weight, name=name)
        object.__setattr__(self, "together", bool(together))

    @property
    def _is_scaled(self) -> bool:
        return self.kind == "disk" and self.together and self.system.ninputs > 1

    def parts(self, name: str) -> Sequence[Goal]:
        size = self.system.ninputs
        system = self.system - np.eye(size) / 2 if self.kind == "disk" else self.system
        if self._is_scaled:
            scaling = append(1, *(Tunable(f"{name} scaling {i}", 1.0, range=(1e-6, 1e6)) for i in range(1, size)))
            system = scaling * system * scaling.inverse()
        limit = self.limit and _INSIDE / self.limit
        return [Hinf(opened(system, index), limit, weight=self.weight) for index in openings(system, self.together)]

    def combine(self, found: Sequence[Bounds]) -> Bounds:
        index = max(range(len(found)), key=lambda index: found[index].lower)
        worst, stable = found[index], all_met(bounds.stable for bounds in found)
        lower, upper = reciprocal_below(max(bounds.upper for bounds in found)), reciprocal_above(worst.lower)
        if self._is_scaled and stable is not False:  # A large scaled gain shows no change that destabilises.
            return Margin(lower, math.inf, None, None, stable, self.kind)
        return Margin(lower, upper, worst.frequency, worst.worst, stable, self.kind, index if len(found) > 1 else None)


class ModulusMargin(DiskMargin):
    """1 over the peak gain of the sensitivity."""

    kind: ClassVar[str] = "modulus"
