"""The orbit that a structure flies on."""

from __future__ import annotations

from typing import ClassVar

import numpy as np
from pydantic import Field

from ..lft.core import constant
from .base import ORIGIN, MechanicalBlock, Mechanics
from .values import Frequency


class Orbit(MechanicalBlock):
    """Adds the orbit-rate and gravity-gradient torques of a circular orbit, for the inertia of the whole structure.

    At rest, the block's x points along the velocity, its z to nadir, and the orbit turns about its -y. Attach it to
    the hub, through a `dcm` or a `rotation` for any other pointing. All attitudes and rates are then relative to that
    turning frame.

    Repetitions: 6 for the rate on a rigid spacecraft, and at most 9 on any. The parameters of the masses and of the
    geometry are repeated several times more than with no orbit.
    """

    type_name: ClassVar[str] = "orbit"

    rate: Frequency = Field(description="The mean motion, 2 pi over the period.")
    gravity_gradient: bool = Field(True, strict=True, description="If false, only the orbit-rate terms are added.")

    def mechanics(self) -> Mechanics:
        return Mechanics({ORIGIN: constant(np.eye(6))}, constant(np.zeros((6, 6))))
