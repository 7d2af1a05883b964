"""Puts a saved witness back into its system, to see that it is a case of the model and does what is claimed.

This is done in floating point. It guards a verdict of "violated", and no "met" rests on it.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..certificate.family import Family
from ..certificate.pieces import Rejected
from ..common.errors import IllPosedError
from ..lft.expression import Dynamics, Parameter, Quantity
from ..lft.system import UncertainSystem
from ..numerics.frozen import Frozen
from ..numerics.peaks import FAR, find_peaks

AGREEMENT = 1e-6
"""The relative error allowed in a witness's value. The search and the replay round differently."""
ON_THE_BOUNDARY = 1e-4
"""The relative error allowed where a witness only just loses stability, which the search finds by bisection."""


def check_in_ranges(quantities: Mapping[str, Quantity], worst: Mapping[str, Any], factor: float = 1.0) -> None:
    """Raise `Rejected` unless a case lies within `factor` times the stated ranges."""
    for name, quantity in quantities.items():
        if isinstance(quantity, Dynamics) and not _peak_gain(worst.get(name, 0.0)) <= factor * (1 + AGREEMENT):
            raise Rejected(f"in the worst case, {name} is unstable or has a gain above {factor:g}")
        if isinstance(quantity, Parameter):
            if name not in worst:
                raise Rejected(f"the worst case has no value for {name}")
            low, high = (quantity.nominal + factor * (end - quantity.nominal) for end in quantity.range)
            rounding = 1e-12 * max(abs(low), abs(high))
            if not low - rounding <= worst[name] <= high + rounding:
                raise Rejected(f"the worst case has {name} = {worst[name]:g}, which is outside its range")


class Replayed:
    """The case `worst` of a system, which must lie within `factor` times the stated ranges."""

    def __init__(self, system: UncertainSystem, worst: Mapping[str, Any], factor: float = 1.0) -> None:
        check_in_ranges(system.quantities, worst, factor)
        dynamics = {name: worst.get(name, 0.0) for name in system.dynamics}
        self._has_dynamics = any(hasattr(value, "A") for value in dynamics.values())
        self.frozen: Frozen | None = None
        with contextlib.suppress(IllPosedError):
            self.family = Family.of(system.substitute(**dynamics) if dynamics else system)
            self.point = self.family.array(worst)
            self.frozen = self.family.at(self.point)

    def stable_system(self) -> Frozen:
        if self.frozen is None:
            raise Rejected("the worst case is ill-posed, and the result does not say so")
        return self.frozen

    def check_unstable(self, on_boundary: bool = False) -> None:
        """Raise `Rejected` unless the case is unstable, marginal or ill-posed."""
        if self.frozen is None or self.frozen.unstable_pole is not None:
            return
        if not ((on_boundary or self._has_dynamics) and is_about_to_cross(self.frozen.poles)):
            raise Rejected("the worst case is stable, though the result says that it is not")


def is_about_to_cross(poles: Any) -> bool:
    """Whether a pole is on the axis but for a last step. Near the origin or infinity, the others are its measure."""
    sizes = np.sort(np.abs(poles))
    is_extreme = len(sizes) > 1 and min(sizes[0] / sizes[1], sizes[-2] / sizes[-1]) < ON_THE_BOUNDARY
    return is_extreme or bool((poles.real >= -ON_THE_BOUNDARY * np.abs(poles)).any())


def _peak_gain(value: Any) -> float:
    if not hasattr(value, "A"):
        return float(abs(value))
    system = Frozen.of(value.A, value.B, value.C, value.D)
    if not system.states:
        return float(np.linalg.norm(value.D, 2))
    if system.unstable_pole is not None:
        return math.inf
    return float(system.gains(np.minimum(find_peaks(system), FAR)).max())
